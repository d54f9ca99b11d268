"""Where arrays live and are factorised: on the CPU, or on one GPU.

The routes, the solver and the search are written once, against `Device` and the array API.

- `device.py` defines `Device`, with a portable version of every routine.
- `cpu.py` replaces some of them with faster calls to NumPy, SciPy and LAPACK.
- `gpu.py` finds and opens GPUs. It is the only module that imports CuPy.
- `batched.py` builds QR and the SVD from routines that a GPU can run on many matrices at once.
- `padding.py` has the sizes to which unequal arrays are padded.
- `choice.py` picks the device for each batch, and gives up a GPU that keeps failing.
- `checks.py` compares a device's routines with NumPy, for `sweep-engine doctor`.
"""
