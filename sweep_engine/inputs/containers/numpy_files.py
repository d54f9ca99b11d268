"""Parsing NumPy's .npy and .npz files, and the .npz files of SciPy's sparse matrices."""

import math
import zipfile
from pathlib import Path

import numpy as np

from sweep_engine import limits
from sweep_engine.inputs.containers.contents import UNNAMED, Contents


def parse_npy(path: Path) -> Contents:
    """Parse a file of one array. The fields of a structured array count as arrays of their own."""
    limits.check_unpacked(path.stat().st_size, path)
    # Mapping the file first fails, with no allocation, if its header claims more than it holds.
    array = np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    contents = Contents()
    for name in array.dtype.names or [UNNAMED]:
        contents.add(name, array[name] if name else array)
    return contents


def parse_npz(path: Path) -> Contents:
    """Parse an archive of named arrays, or of one sparse matrix."""
    with zipfile.ZipFile(path) as archive:
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()), path)
    contents = Contents()
    with np.load(path, allow_pickle=False) as members:
        is_sparse_matrix = {"format", "shape", "data"} <= set(members)
        if is_sparse_matrix:
            from scipy.sparse import load_npz

            dense_bytes = 8 * math.prod(map(float, members["shape"]))
            limits.check_unpacked(dense_bytes, path)
            contents.add(UNNAMED, load_npz(path))
            return contents
        for name, array in members.items():
            if isinstance(array, np.ndarray):
                contents.add(name, array)
    return contents
