"""Parsing the text files that Octave's `save` writes by default, often with the suffix .mat.

Each variable has a few lines such as "# name: K", "# type: matrix" and "# rows: 2", and then its
numbers. A matrix comes row by row. An array with a line "# ndims" comes as its sizes, and then
column by column. The items of a cell array or a struct follow it as variables of their own.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.inputs.containers.lines import check_size_of_table
from sweep_engine.inputs.containers.matlab import cell_array_to_list

_START_OF_A_VARIABLE = re.compile(r"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_NAME_LINE = re.compile(r"^[#%] name: ", re.MULTILINE)
# Matches a whole line such as "# rows: 5".
_SETTING = re.compile(r"^[#%] (\w+): *(.*?) *$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*\n?", re.MULTILINE)


def is_octave(text: str) -> bool:
    """Say whether a text holds a variable as Octave saves it."""
    return bool(_START_OF_A_VARIABLE.search(text))


def parse(text: str) -> Contents:
    """Parse a file of Octave's. Function handles, ranges and the like are passed over."""
    check_size_of_table(text)
    contents = Contents(is_column_major=True)
    _, *paragraphs = _NAME_LINE.split(text)
    variables = map(_Variable, paragraphs)
    for variable in variables:
        try:
            for name, value in variable.flattened(variables, depth=0):
                contents.add(name, value)
        except InputError:
            raise
        except (ValueError, KeyError, IndexError, OverflowError) as error:
            raise InputError(f"Octave's variable {variable.name} is damaged ({error}).") from None
    return contents


def _number(cell: str) -> complex:
    real, _, imaginary = cell.strip("()").partition(",")
    return complex(float(real), float(imaginary or 0))


class _Variable:
    """The lines of one variable, from its name up to that of the next, or of its first item."""

    def __init__(self, paragraph: str) -> None:
        name, _, rest = paragraph.partition("\n")
        self.name = name.strip()
        self._settings = dict(_SETTING.findall(rest))
        self._body = _COMMENT.sub("", rest)
        self._type = self._settings.get("type", "").removeprefix("global ")

    def flattened(self, later: Iterator["_Variable"], depth: int) -> list[tuple[str, Any]]:
        """Give its name and value, or those of its fields. Its items are taken from `later`."""
        if depth > limits.FILE_NESTING:
            raise limits.nested_too_deeply()
        if self._type in ("struct", "scalar struct"):
            fields = self._items(int(self._settings["length"]), later, depth)
            return [(f"{self.name}.{name}", value) for field in fields for name, value in field]
        if self._type == "cell":
            shape, _ = self._shape_and_cells()
            items = self._items(math.prod(shape), later, depth)
            by_row = np.arange(len(items)).reshape(shape, order="F").ravel().tolist()
            values = [items[n][0][1] if len(items[n]) == 1 else None for n in by_row]
            return [(self.name, cell_array_to_list(values, shape))]
        if self._type in ("string", "sq_string"):
            return [(self.name, self._body.strip("\n"))]
        if self._type.endswith(("matrix", "scalar")) or self._type == "bool":
            return [(self.name, self._array())]
        return [(self.name, None)]

    def _items(
        self, count: int, later: Iterator["_Variable"], depth: int
    ) -> list[list[tuple[str, Any]]]:
        items = []
        for _ in range(count):
            item = next(later, None)
            if item is None:
                raise ValueError(f"it promises {count} items")
            items.append(item.flattened(later, depth + 1))
        return items

    def _shape_and_cells(self) -> tuple[tuple[int, ...], list[str]]:
        cells = self._body.split()
        if "ndims" in self._settings:
            axes = int(self._settings["ndims"])
            return tuple(map(int, cells[:axes])), cells[axes:]
        if "size" in self._settings:
            return (int(self._settings["size"]),) * 2, cells
        if "rows" in self._settings:
            return (int(self._settings["rows"]), int(self._settings["columns"])), cells
        return (), cells

    def _array(self) -> np.ndarray:
        shape, cells = self._shape_and_cells()
        limits.check_unpacked(16.0 * math.prod(shape), Path(self.name))
        numbers = np.array([_number(cell) for cell in cells])
        if "complex" not in self._type:
            numbers = numbers.real
        if "matrix" in self._type and self._type.startswith(("sparse", "permutation")):
            return self._from_positions(shape, numbers)
        if "diagonal" in self._type:
            matrix = np.zeros(shape, numbers.dtype)
            np.fill_diagonal(matrix, numbers.reshape(min(shape)))
            return matrix
        return numbers.reshape(shape, order="F" if "ndims" in self._settings else "C")

    def _from_positions(self, shape: tuple[int, ...], numbers: np.ndarray) -> np.ndarray:
        """Fill a matrix from lines "row column value", or from a permutation. Both count from 1."""
        if "permutation" in self._type:
            counting = np.arange(1, shape[0] + 1)
            by_columns = self._settings["orient"] == "c"
            rows, columns = (numbers, counting) if by_columns else (counting, numbers)
            values = np.ones(shape[0])
        else:
            rows, columns, values = numbers.reshape(int(self._settings["nnz"]), 3).T
        positions = np.array([rows, columns]).real
        if not ((positions >= 1) & (positions <= max(shape))).all():
            raise ValueError("an entry lies outside the matrix")
        matrix = np.zeros(shape, numbers.dtype)
        matrix[tuple(positions.astype(np.int64) - 1)] = values
        return matrix
