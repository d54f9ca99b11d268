"""Variables of MATLAB files, of any version, and of other HDF5 files.

A struct's fields get dotted names, a cell array is a list, and text is left out.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.limits import check_unpacked

Named = Iterator[tuple[str, Any]]
_DEEPEST = 16


def _cell(items: list[Any], shape: tuple[int, ...]) -> list[Any] | None:
    """The rows of a cell array with two columns stay pairs, as QETLAB's Kraus operators are."""
    if not items or any(item is None for item in items):
        return None
    if len(shape) == 2 and shape[0] > 1 and shape[1] == 2:
        return [items[at : at + 2] for at in range(0, len(items), 2)]
    return items


def _value(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return value
    if value.dtype == object:
        return _cell([_value(item) for item in value.ravel()], value.shape)
    return value if value.dtype.kind in "biufc" else None


def _variables(name: str, value: Any) -> Named:
    if not value.dtype.names:
        yield name, _value(value)
        return
    for field in value.dtype.names:
        if value.size == 1:
            yield from _variables(f"{name}.{field}", value[field].item())
        else:
            yield f"{name}.{field}", _value(value[field].ravel())


def read_matlab(path: Path) -> dict[str, Any]:
    """Up to version 7."""
    from scipy.io import loadmat, whosmat

    check_unpacked(sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)), path)
    content = {name: value for name, value in loadmat(path).items() if name[:2] != "__"}
    found = (each for name, value in content.items() for each in _variables(name, value))
    return {name: value for name, value in found if value is not None}


class _Hdf5:
    def __init__(self, path: Path, file: Any, from_matlab: bool) -> None:
        """MATLAB writes every array with its axes reversed."""
        self._path, self._file, self._reversed, self._bytes = path, file, from_matlab, 0.0

    def _count(self, numbers: float) -> None:
        self._bytes += 8 * numbers + 4096
        check_unpacked(self._bytes, self._path)

    def _numbers(self, node: Any) -> np.ndarray:
        if node.external or node.is_virtual:
            raise InputError(f"{self._path} refers to other files, which are not read.")
        self._count(node.size)
        data = np.asarray(node[()])
        if len(parts := data.dtype.names or ()) == 2:
            data = data[parts[0]] + 1j * data[parts[1]]
        return data.T if self._reversed else data

    def _sparse(self, group: Any) -> Any:
        from scipy.sparse import csc_array

        starts, rows = self._numbers(group["jc"]), int(group.attrs["MATLAB_sparse"])
        self._count(float(rows) * len(starts))
        if "data" not in group:
            return np.zeros((rows, len(starts) - 1))
        entries = self._numbers(group["data"]), self._numbers(group["ir"]).astype(np.int64)
        return csc_array((*entries, starts.astype(np.int64)), (rows, len(starts) - 1))

    def _value(self, node: Any, depth: int) -> Any:
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node)
        text = node.attrs.get("MATLAB_class") in (b"char", b"string", "char")
        if text or "MATLAB_empty" in node.attrs or not hasattr(node, "dtype") or depth > _DEEPEST:
            return None
        data = self._numbers(node)
        if data.dtype == object and self._reversed:
            items = [self._value(self._file[each], depth + 1) for each in data.ravel()]
            return _cell(items, data.shape)
        return data if data.dtype.kind in "biufc" else None

    def variables(self, group: Any, prefix: str = "") -> Named:
        import h5py

        for name in group:
            self._count(0)
            if name.startswith("#") or type(group.get(name, getlink=True)) is not h5py.HardLink:
                continue
            node = group[name]
            if not isinstance(node, h5py.Group) or "MATLAB_sparse" in node.attrs:
                yield prefix + name, self._value(node, 0)
            elif prefix.count(".") < _DEEPEST:
                yield from self.variables(node, f"{prefix}{name}.")


def read_hdf5(path: Path, from_matlab: bool) -> dict[str, Any]:
    """Version 7.3, or any other HDF5 file."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        found = _Hdf5(path, file, from_matlab).variables(file)
        return {name: value for name, value in found if value is not None}
