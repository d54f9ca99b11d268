"""Parsing HDF5 files, including those of MATLAB 7.3 and of Julia's JLD2 and JLD.

MATLAB and Julia store arrays column by column, so HDF5 shows their axes reversed. Both put a header
in front of the file, by which they are recognised, and the axes are then put back. Without that, an
operator that lowers would be read as one that raises.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.inputs.containers.matlab import cell_array_to_list
from sweep_engine.limits import FILE_NESTING, check_unpacked

SIGNATURE = b"\x89HDF\r\n\x1a\n"
HEADER_BYTES = 512
"""MATLAB and Julia put a header of this size before the signature."""

_COLUMN_MAJOR_HEADERS = (b"MATLAB", b"HDF5-based Julia", b"Julia data file")
_BOOKKEEPING_GROUPS = ("#", "_types", "_refs", "_creator", "_require")
"""Groups whose names start so hold the items of cell arrays, or Julia's types."""
_JULIA_SPARSE_FIELDS = ("m", "n", "colptr", "rowval", "nzval")
_BYTES_PER_NUMBER = 8
_BYTES_PER_NODE = 4096
"""Each node of an HDF5 file is counted as taking this much more. The limit on a file's unpacked
size then also ends the reading of a huge number of empty nodes."""


def parse(path: Path, header: bytes) -> Contents:
    """Parse an HDF5 file, whose first bytes are given. Links to other files are never followed."""
    import h5py

    contents = Contents(is_column_major=header.startswith(_COLUMN_MAJOR_HEADERS))
    with h5py.File(path, "r", locking=False) as file:
        reader = _Reader(path, file, is_column_major=contents.is_column_major)
        for name, value in reader.variables(file):
            contents.add(name, value)
    return contents


class _Reader:
    """Walks through an open HDF5 file, and refuses it as soon as it would unpack to too much."""

    def __init__(self, path: Path, file: Any, *, is_column_major: bool) -> None:
        self._path = path
        self._file = file
        self._is_column_major = is_column_major
        self._unpacked_bytes = 0.0

    def variables(self, group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
        """Yield the names and values in a group and its subgroups, with `prefix` before each name.

        The value is None for a variable that is neither numbers nor text.
        """
        import h5py

        for name in group:
            self._count_node(number_count=0)
            is_link_to_elsewhere = type(group.get(name, getlink=True)) is not h5py.HardLink
            if is_link_to_elsewhere or name.startswith(_BOOKKEEPING_GROUPS):
                continue
            node = group[name]
            is_struct = isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs
            if not is_struct:
                yield prefix + name, self._read_value(node, depth=0)
            elif prefix.count(".") < FILE_NESTING:  # A group can contain itself.
                yield from self.variables(node, f"{prefix}{name}.")

    def _count_node(self, number_count: float) -> None:
        self._unpacked_bytes += _BYTES_PER_NUMBER * number_count + _BYTES_PER_NODE
        check_unpacked(self._unpacked_bytes, self._path)

    def _read_value(self, node: Any, depth: int) -> Any:
        """Return an array, a sparse matrix, a text or a list, or None for anything else."""
        import h5py

        if "MATLAB_sparse" in node.attrs:
            return self._read_matlab_sparse(node)
        is_empty = "MATLAB_empty" in node.attrs or getattr(node, "shape", None) is None
        matlab_class = node.attrs.get("MATLAB_class")
        if is_empty or matlab_class == b"string" or depth > FILE_NESTING:
            return None
        data = self._read_dataset(node)
        if matlab_class in (b"char", "char"):
            return "\n".join("".join(map(chr, row)) for row in np.atleast_2d(data))
        if h5py.check_string_dtype(node.dtype):
            return data.astype(bytes) if data.ndim else data.item().decode(errors="replace")
        if h5py.check_ref_dtype(node.dtype):
            items = [self._read_value(self._file[item], depth + 1) for item in data.ravel()]
            return cell_array_to_list(items, data.shape)
        if data.dtype.names:
            return self._read_record(data, depth)
        return data if data.dtype.kind in "biufc" else None

    def _read_dataset(self, dataset: Any) -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{self._path} refers to other files, which are not read.")
        self._count_node(dataset.size * max(dataset.dtype.itemsize / _BYTES_PER_NUMBER, 1))
        data = np.asarray(dataset[()])
        return data.T if self._is_column_major else data

    def _read_record(self, data: np.ndarray, depth: int) -> Any:
        """Read complex numbers, or one of Julia's sparse matrices. Any other record gives None."""
        from scipy.sparse import csc_array

        names = data.dtype.names or ()
        if tuple(name[0].lower() for name in names) == ("r", "i"):
            real_name, imaginary_name = names
            return data[real_name] + 1j * data[imaginary_name]
        if names != _JULIA_SPARSE_FIELDS or data.ndim:
            return None
        rows, columns, *references = data.item()
        self._count_node(float(rows) * columns)
        column_starts, row_numbers, values = (
            self._read_value(self._file[reference], depth + 1) for reference in references
        )
        return _checked(csc_array((values, row_numbers - 1, column_starts - 1), (rows, columns)))

    def _read_matlab_sparse(self, group: Any) -> Any:
        """Read a matrix that MATLAB stored by compressed columns."""
        from scipy.sparse import csc_array

        column_starts = self._read_dataset(group["jc"]).astype(np.int64)
        row_count = int(group.attrs["MATLAB_sparse"])
        # It counts at its dense size, since it will be written out.
        self._count_node(float(row_count) * len(column_starts))
        shape = (row_count, len(column_starts) - 1)
        if "data" not in group:
            return np.zeros(shape)
        values = self._read_value(group["data"], depth=0)
        row_indices = self._read_dataset(group["ir"]).astype(np.int64)
        return _checked(csc_array((values, row_indices, column_starts), shape))


def _checked(sparse_matrix: Any) -> Any:
    """Raise a ValueError if an index is out of range, which SciPy would otherwise not notice."""
    sparse_matrix.check_format(full_check=True)
    return sparse_matrix
