"""Parsing JSON into named arrays, texts and numbers.

Nested lists of numbers become arrays. A complex number may be a string such as "0.5+0.5j", or a
record with the fields "re" and "im". A pair [re, im] looks like one more axis, so it is left for
the readings to recognise. A record with "indices", "indptr" and "shape" is a sparse matrix.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.inputs.containers import parts
from sweep_engine.inputs.containers.contents import UNNAMED, Contents
from sweep_engine.inputs.containers.formulas import parse_number
from sweep_engine.inputs.containers.lines import check_size_of_table
from sweep_engine.inputs.reading_log import ReadingLog

# Matches the start of a record, or of a list of records.
_RECORD_START = re.compile(r'[\s\[]*\{\s*"[^"\n]*"\s*:')
# Matches the start of lists that are nested three deep. A flatter one is read as a table.
_DEEP_LIST_START = re.compile(r"\s*\[\s*\[\s*\[")
# Matches a row of bits such as "0110", which is text although it could be a number.
_ROW_OF_BITS = re.compile(r"\d{2,}")


def parse_if_json(text: str) -> Contents | None:
    """Parse a text if it is JSON with a record or deep lists in it, and otherwise return None.

    Raises:
        InputError: if it starts as a record does, and is not valid JSON.
    """
    is_record = _RECORD_START.match(text)
    if not is_record and not _DEEP_LIST_START.match(text):
        return None
    check_size_of_table(text)
    try:
        top = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise limits.nested_too_deeply() from None
    except InputError:
        raise
    except ValueError as error:
        if is_record:
            raise InputError(f"this is not valid JSON: {error}.") from None
        return None
    contents = Contents(has_complex_numbers=False)
    for name, value in _flattened(UNNAMED, _converted(top, depth=0)):
        contents.add(name, value)
    return contents


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for name, value in pairs:
        if name in record:
            raise InputError(f'the name "{name}" stands twice in one record.')
        record[name] = value
    return record


def _converted(value: Any, depth: int) -> Any:
    """Turn all that is numbers into arrays. Records, texts and ragged lists stay as they are."""
    if depth > limits.FILE_NESTING:
        raise limits.nested_too_deeply()
    if isinstance(value, dict):
        return _from_record({name: _converted(item, depth + 1) for name, item in value.items()})
    if isinstance(value, list):
        if all(type(item) is float for item in value):  # This is the common case, and quick.
            return np.array(value)
        return _from_list([_converted(item, depth + 1) for item in value])
    if isinstance(value, int | float):
        return np.array(parse_number(str(value)))
    if isinstance(value, str) and not _ROW_OF_BITS.fullmatch(value):
        number = parse_number(value.strip("() ").replace(" ", ""))
        is_a_list_of_numbers = re.search(r"\d +\d", value)
        return value if number is None or is_a_list_of_numbers else np.array(number)
    return value


def _real_if_possible(array: np.ndarray) -> np.ndarray:
    return array if array.imag.any() else array.real


def _from_list(items: list[Any]) -> Any:
    are_arrays = all(isinstance(item, np.ndarray) for item in items)
    if are_arrays and len({item.shape for item in items}) == 1:
        return _real_if_possible(np.array(items))
    are_rows_of_letters = all(
        isinstance(item, list) and all(isinstance(cell, str) and len(cell) == 1 for cell in item)
        for item in items
    )
    return list(map(" ".join, items)) if are_rows_of_letters else items


def _from_record(record: dict[str, Any]) -> Any:
    if {"indices", "indptr", "shape"} <= record.keys():
        return _sparse_matrix(record)
    if len(record) == 2 and all(isinstance(value, np.ndarray) for value in record.values()):
        arrays = {name: _real_if_possible(value) for name, value in record.items()}
        joined = parts.joined_by_name(arrays, ReadingLog())
        if joined.keys() == {UNNAMED}:
            return np.asarray(joined[UNNAMED])
    return record


def _sparse_matrix(record: dict[str, Any]) -> Any:
    """Read a matrix by compressed rows, or by columns if it says so. Without data it holds ones."""
    from scipy.sparse import csc_array, csr_array

    try:
        rows, columns = map(int, record["shape"])
        limits.check_unpacked(8.0 * rows * columns, Path("a sparse matrix"))
        indices, starts = (record[name].astype(np.int64) for name in ("indices", "indptr"))
        values = record.get("data", np.ones(len(indices)))
        is_by_columns = record.get("format") == "csc" or len(starts) != rows + 1
        kind = csc_array if is_by_columns else csr_array
        matrix = kind((values, indices, starts), (rows, columns))
        matrix.check_format(full_check=True)
    except InputError:
        raise
    except (ValueError, TypeError, AttributeError, OverflowError, RuntimeWarning) as error:
        raise InputError(f"indices, indptr and shape make no sparse matrix: {error}.") from None
    return matrix


def _holds_records(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_holds_records, value))
    return isinstance(value, dict)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield a value under its name, or its fields under theirs. Records in a list count from 0."""
    if not _holds_records(value):
        yield name, value
        return
    for field, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _flattened(f"{name}.{field}" if name else str(field), item)
