"""From a job file, or from Python arguments, to a grid of points that each have an identity.

A job has one or more sweeps. A sweep is a grid over codes, channels, the values of one noise
parameter, and the values of M, the number of principal components. A *point* is a code, a channel
and a noise value, and a *case* is a point at one M.

Reading a job:

- `job_file.py` reads a job file, whose TOML `toml_text.py` parses.
- `from_python.py` turns the arguments of `run_sweep` into the tables that a file would have.
- `one_point.py` does the same for the arguments of `sweep-engine solve`.
- `values.py` expands lists and ranges.
- `expansion.py` turns the table of a code or channel into one entry for each swept value.
- `labelling.py` gives each entry its label and its fingerprint.
- `axis.py` finds the noise axis among a sweep's keys, and checks its values.
- `scoring.py` reads `recovery` and `designed_for`, and joins them to the channels.
- `corners.py` finds the channels and points that no device can have.
- `folder.py` finds the job's input files and modules.

What comes of it:

- `job.py` has `Job` and `Sweep`, and `entries.py` has `Entry`, which can build its code or channel.
- `grid.py` has `Grid` and `InputSpec`, which describe a sweep and an entry to a store.
- `doubts.py` has what the user is told about a sweep before it runs.
- `code_sizes.py` measures the photons and subsystems of a code.
- `schema.py` names the variables and statuses that a store holds.
"""
