"""A stand-in for CuPy 14 that computes with NumPy, obeys CuPy's rules, and counts.

The real array-api-compat runs on top of it. The rules were read from CuPy's source, and the costs
are lower bounds: a library routine counts as one launch. It says nothing about a real GPU's speed.
`_driver.py` has the devices, faults and counts, and `linalg.py` what is really batched.
"""

import os
from pathlib import Path

import numpy as _np

from cupy import _driver, cuda, fft, linalg  # noqa: F401
from cupy._arrays import kernel, ndarray

__version__ = "pretend"
Path(os.environ.get("CUPY_CACHE_DIR", "~/.cupy")).expanduser().mkdir(parents=True, exist_ok=True)

_ABSENT = {"vecdot", "matrix_transpose", "linalg", "fft", "test"}
_FREE = {"real", "imag", "broadcast_to", "diagonal", "empty", "moveaxis", "transpose"}


def _launches(name):
    if name in ("concat", "concatenate", "stack"):
        return lambda found, arrays, *_, **__: len([each for each in arrays if each.size])
    if name in ("reshape", "ascontiguousarray"):
        return lambda found, array, *_, **__: int(not _np.may_share_memory(found, array))
    return 2 if name == "eye" else int(name not in _FREE)


for _name in set(_np.__all__) - _ABSENT - {"ndarray", "__version__"}:
    _value = getattr(_np, _name)
    _is_function = callable(_value) and not isinstance(_value, type)
    globals()[_name] = kernel(_name, _value, _launches(_name)) if _is_function else _value

_copy = kernel("copy", _np.array)


def asarray(source, dtype=None):
    if isinstance(source, ndarray):
        return source if dtype in (None, source.dtype) else source.astype(dtype)
    with _driver.call("upload", launches=0), _driver.computing():
        return ndarray(_np.array(source, dtype, order="C"))


def array(source, dtype=None, copy=True):
    return _copy(source, dtype) if copy and isinstance(source, ndarray) else asarray(source, dtype)


def asnumpy(source):
    return source.get()


def get_default_memory_pool():
    return _driver.pool


__all__ = [name for name in globals() if not name.startswith("_") and name not in ("os", "Path")]
