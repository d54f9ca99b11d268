"""Where arrays live: the CPU, or one GPU. Only `gpu.py` knows about CuPy."""
