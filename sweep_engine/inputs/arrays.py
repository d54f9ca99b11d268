"""Numeric arrays from NumPy and MATLAB files and from Python objects. Nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError, TooLargeError, suggest
from sweep_engine.inputs.text import find_file


def _check_size(size: float, path: Path) -> None:
    if size > limits.ARRAY_BYTES:
        raise TooLargeError(
            f"{path} unpacks to {limits.format_bytes(size)}; the limit is "
            f"{limits.format_bytes(limits.ARRAY_BYTES)}."
        )


def _read_numpy(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        magic = stream.read(6)
    if magic == b"\x93NUMPY":
        return {"": np.array(np.load(path, mmap_mode="r", allow_pickle=False))}
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is not a .npy, .npz or .mat file (pickles are never read).")
    with zipfile.ZipFile(path) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), path)
    with np.load(path, allow_pickle=False) as content:
        if {"format", "shape", "data"} <= set(content):
            from scipy.sparse import load_npz

            _check_size(8 * math.prod(map(float, content["shape"])), path)
            return {"": load_npz(path)}
        return dict(content)


def _read_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        _check_size(sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)), path)
        content = loadmat(path)
    except NotImplementedError:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it with save(..., '-v7').") from None
    return {
        name: list(value.ravel()) if value.dtype == object else value  # a cell array is a list
        for name, value in content.items()
        if not name.startswith("__")
    }


def read_arrays(path: Path, keys: tuple[str, ...] | None = None) -> dict[str, Any]:
    """The arrays of a .npy, .npz (dense or SciPy sparse) or .mat file, or those named."""
    path = find_file(path)
    try:
        arrays = _read_matlab(path) if path.suffix.lower() == ".mat" else _read_numpy(path)
    except InputError:
        raise
    except Exception as error:  # the readers raise many types on damaged files
        if "object" in str(error).lower():
            raise InputError(
                f"{path} holds pickled Python objects, which are never read. "
                "Save a plain numeric array, such as np.array([word.full() for word in words])."
            ) from None
        raise InputError(f"cannot read {path}: the file is damaged ({error}).") from None
    if not arrays:
        raise InputError(f"{path} holds no arrays.")
    if keys is None:
        return arrays
    for key in keys:
        if key not in arrays:
            hint = "It holds one array: leave key out." if "" in arrays else suggest(key, arrays)
            raise InputError(f'{path} has no array "{key}". {hint}')
    return {key: arrays[key] for key in keys}


def ask_for_key(path: Path, arrays: dict[str, Any]) -> InputError:
    names = ", ".join(arrays)
    return InputError(f'{path} holds several arrays ({names}). Choose with key = "{min(arrays)}".')


def is_qutip(value: Any) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def _plain(value: Any) -> Any:
    if is_qutip(value):
        return value.full()
    if hasattr(value, "toarray"):
        return value.toarray()
    if hasattr(value, "__cuda_array_interface__"):
        return value.get()
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return [_plain(item) for item in value]
    return value


def to_array(value: Any, what: str) -> np.ndarray:
    """Finite float64 or complex128 numbers, from arrays, sparse matrices or QuTiP objects."""
    try:
        array = np.asarray(_plain(value))
    except (ValueError, TypeError):
        shapes = sorted({str(getattr(item, "shape", "?")) for item in value})
        raise InputError(f"the {what} differ in size: {' and '.join(shapes)}.") from None
    if array.dtype.kind not in "biufc" or array.size == 0:
        raise InputError(f"the {what} must be numbers; got {array.size} of type {array.dtype}.")
    if not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(array))
        raise InputError(
            f"the {what} hold {len(bad)} NaN or infinite values, the first at {bad[0].tolist()}."
        )
    if array.dtype.kind == "c" and array.imag.any():
        return array.astype(np.complex128, copy=False)
    return array.real.astype(np.float64, copy=False)
