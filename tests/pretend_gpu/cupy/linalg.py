"""What CuPy does with a stack of matrices, and when it waits.

`state.routines` lists (name, shape, how): "batched", "jacobi" or "looped". Failures are silent
unless `cupyx.errstate(linalg="raise")` holds in this thread, and that costs the waits.
"""

import numpy as np
from numpy.linalg import LinAlgError

from cupy import _driver
from cupy._arrays import ndarray, unwrap, wrap
from cupy._driver import state, thread

JACOBI_ERROR = 1e-15
"""For each row, relative to the norm. cuSOLVER's Jacobi has been reported at 4e-13 for side 400."""


def _run(name, function, matrices, how, launches, waits, *others):
    if not isinstance(matrices, ndarray):
        raise LinAlgError("cupy.linalg only supports cupy.ndarray")
    state.routines.append((name, matrices.shape, how))
    with _driver.call(name, launches, waits * (thread.linalg == "raise")):
        arrays = unwrap((matrices, *others))
        with _driver.computing():
            found = function(*arrays)
        return wrap(tuple(found) if isinstance(found, tuple) else found)


def _count(matrices):
    return int(np.prod(matrices.shape[:-2]))


def _cholesky(matrices):
    try:
        return np.linalg.cholesky(matrices)
    except LinAlgError:
        if thread.linalg == "raise":
            raise
    if matrices.ndim > 2:
        return np.stack([_cholesky(matrix) for matrix in matrices])
    return np.tril(matrices) + np.eye(len(matrices), dtype=matrices.dtype)  # finite, and wrong


def cholesky(matrices):
    return _run("cholesky", _cholesky, matrices, "batched", 7, 1)


def inv(matrices):
    return _run("inv", np.linalg.inv, matrices, "batched", 9, 2)


def solve(matrices, right):
    loop = _count(matrices) if matrices.shape[-1] > 256 else 1
    how = "looped" if loop > 1 else "batched"
    return _run("solve", np.linalg.solve, matrices, how, 9 * loop, loop, right)


def qr(matrices, mode="reduced"):
    launches = 7 + (1 if mode == "r" else 2) * _count(matrices)
    return _run(f"qr {mode}", lambda x: np.linalg.qr(x, mode), matrices, "looped", launches, 2)


def svd(matrices, full_matrices=True):
    looped = max(matrices.shape[-2:]) > 32
    how, launches = ("looped", 3 + _count(matrices)) if looped else ("jacobi", 4)
    return _run("svd", lambda x: np.linalg.svd(x, full_matrices), matrices, how, launches, 1)


def _as_jacobi(values):
    side = values.shape[-1]
    errors = np.random.default_rng(0).uniform(-1, 1, side) * JACOBI_ERROR * side * (side > 32)
    return (values + errors * np.abs(values).max(axis=-1, keepdims=True)).astype(values.dtype)


def eigh(matrices):
    how = "jacobi" if matrices.ndim > 2 else "looped"
    return _run("eigh", np.linalg.eigh, matrices, how, 4, 1)


def eigvalsh(matrices):
    if matrices.ndim == 2:
        return _run("eigvalsh", np.linalg.eigvalsh, matrices, "looped", 4, 1)
    return _run("eigvalsh", lambda x: _as_jacobi(np.linalg.eigvalsh(x)), matrices, "jacobi", 4, 1)


def lstsq(*_):
    raise NotImplementedError("array-api-compat imports it, and nothing calls it")


__all__ = ["LinAlgError", "cholesky", "eigh", "eigvalsh", "inv", "qr", "solve", "svd"]
