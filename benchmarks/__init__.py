"""Speed, memory and scale. Run `python -m benchmarks --help` from the project's folder."""
