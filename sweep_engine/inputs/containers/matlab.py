"""Parsing MATLAB's files up to version 7, through SciPy. Version 7.3 is HDF5: see `hdf5.py`.

A struct's fields get dotted names such as "noise.K", and a cell array becomes a list.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.limits import check_unpacked

_BYTES_PER_NUMBER = 8


def cell_array_to_list(items: list[Any], shape: tuple[int, ...]) -> list[Any] | None:
    """List a cell array's items, or return None unless all are numeric or all are text.

    The rows of a cell array with two columns stay pairs, which is how QETLAB gives a channel.

    Args:
        items: the items, row by row. One that could not be read is None.
        shape: the shape of the cell array.
    """
    are_text = [isinstance(item, str) for item in items]
    if not items or any(item is None for item in items) or any(are_text) != all(are_text):
        return None
    is_table_of_pairs = len(shape) == 2 and shape[0] > 1 and shape[1] == 2
    if is_table_of_pairs and not any(are_text):
        return [items[start : start + 2] for start in range(0, len(items), 2)]
    return items


def parse(path: Path) -> Contents:
    """Parse a MATLAB file of version 7 or earlier."""
    from scipy.io import loadmat, whosmat

    number_count = sum(math.prod(shape) for _, shape, _ in whosmat(path))
    check_unpacked(_BYTES_PER_NUMBER * number_count, path)
    contents = Contents(is_column_major=True)
    for top_name, loaded in loadmat(path).items():
        if not top_name.startswith("__"):  # SciPy adds entries such as "__header__".
            for name, value in _flatten_struct(top_name, loaded):
                contents.add(name, value)
    return contents


def _flatten_struct(name: str, loaded: Any) -> Iterator[tuple[str, Any]]:
    """Yield a variable as SciPy loaded it, or each of its fields if it is a struct."""
    if not loaded.dtype.names:
        yield name, _convert_loaded(loaded)
        return
    for field in loaded.dtype.names:
        if loaded.size == 1:
            yield from _flatten_struct(f"{name}.{field}", loaded[field].item())
        else:  # In an array of structs, each field becomes a list with one item for each struct.
            yield f"{name}.{field}", _convert_loaded(loaded[field].ravel())


def _convert_loaded(loaded: Any) -> Any:
    is_sparse = hasattr(loaded, "toarray")
    if is_sparse:
        return loaded
    is_cell_array = loaded.dtype == object
    if is_cell_array:
        return cell_array_to_list([_convert_loaded(item) for item in loaded.ravel()], loaded.shape)
    if loaded.dtype.kind == "U":
        return "\n".join(np.ravel(loaded))
    return loaded if loaded.dtype.kind in "biufc" else None
