"""What a file holds once it has been parsed, whatever its format."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_engine.errors import InputError, suggest
from sweep_engine.inputs.containers import parts
from sweep_engine.inputs.containers.lines import Line
from sweep_engine.inputs.reading_log import ReadingLog

UNNAMED = ""
"""The name given to the array of a file that holds only one, with no name of its own."""
_MOST_CHARACTERS_OF_NAMES = 200
"""A message cuts its list of a file's arrays off at this length."""


@dataclass(frozen=True, eq=False)
class Table:
    """A matrix from a text, with the words that stood beside it. NumPy takes it as its numbers.

    Attributes:
        numbers: (rows, columns) real or complex numbers.
        row_labels: one label for each row, or nothing if the rows have none.
        column_names: one name for each column, or nothing if the columns have none.
    """

    numbers: np.ndarray
    row_labels: list[str] = field(default_factory=list)
    column_names: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numbers.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.numbers, dtype, copy=copy)


@dataclass(eq=False)
class Contents:
    """All that a file holds. A field of a record has a dotted name, such as "noise.K".

    Attributes:
        arrays: by name, each an array, a sparse matrix, a `Table`, or a list of those.
        texts: by name, the lines of each string or list of strings.
        numbers: by name, each single real number. These are often parameters.
        unreadable: the names of the variables that are neither numbers nor text.
        are_texts_bare: whether the texts are Pauli strings whose labels have been stripped.
        is_column_major: whether MATLAB, Octave or Julia wrote it. Their users count matrices along
            the last axis.
        has_complex_numbers: whether the format can hold them. JSON cannot.
        is_matrix_market: whether it is a Matrix Market file.
        comments: the comments of such a file, which may name a finite field.
    """

    arrays: dict[str, Any] = field(default_factory=dict)
    texts: dict[str, list[Line]] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    unreadable: list[str] = field(default_factory=list)
    are_texts_bare: bool = False
    is_column_major: bool = False
    has_complex_numbers: bool = True
    is_matrix_market: bool = False
    comments: str = ""

    def add(self, name: str, value: Any) -> None:
        """File a value under its name, by its sort. None stands for one that cannot be read."""
        if isinstance(value, np.ndarray) and value.dtype.kind in "SU":
            value = np.char.decode(value, errors="replace") if value.dtype.kind == "S" else value
            has_rows_of_letters = value.ndim == 2 and min(value.shape) > 1
            value = list(map(" ".join, value)) if has_rows_of_letters else value.ravel().tolist()
        if isinstance(value, str):
            value = [value]
        if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            self.texts[name] = [Line(number, text) for number, text in enumerate(value, 1)]
        elif _is_single_number(value) and name != "dims":
            self.numbers[name] = float(value.real.item())
        elif value is None:
            self.unreadable.append(name)
        else:
            self.arrays[name] = value

    def chosen_arrays(
        self, keys: tuple[str, ...] | None, reading_log: ReadingLog
    ) -> dict[str, Any]:
        """Give the arrays that the user's `key` names, or all, with their complex parts joined.

        Raises:
            InputError: if there are no arrays, or one of the keys names none.
        """
        if not self.arrays:
            others = list_names({**self.texts, **self.numbers})
            only = f", only text and single numbers ({others})" if others else ""
            raise InputError(f"it holds no arrays of numbers{only}.")
        if keys is None:
            return parts.joined_by_name(self.arrays, reading_log)
        available = {**parts.joined_by_name(self.arrays, ReadingLog()), **self.arrays}
        names = [full_name(key, available) for key in keys]
        for name in names:
            other_part = parts.other_part(name, self.arrays)
            if other_part and other_part not in names and np.any(self.arrays[other_part]):
                reading_log.notes.append(
                    f'"{name}" is read without "{other_part}", although they seem to be the real '
                    "and the imaginary part of one array"
                )
        return parts.joined_by_name({name: available[name] for name in names}, reading_log)


def labelled_table(value: Any) -> Any:
    """Make a `Table` of a pandas table or an xarray matrix, whose labels may list basis states."""
    if hasattr(value, "iloc") and hasattr(value, "columns"):
        axes = [value.index, value.columns]
    elif hasattr(value, "coords") and getattr(value, "ndim", 0) == 2:
        axes = [value.coords[dim].values if dim in value.coords else [] for dim in value.dims]
    else:
        return value
    row_labels, column_names = ([str(label) for label in axis] for axis in axes)
    return Table(np.asarray(value), row_labels, column_names)


def _is_single_number(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "biufc"


def full_name(key: str, available: dict[str, Any]) -> str:
    """Find the name that a key means. "K" also finds a record's field "noise.K", if only one is."""
    if key in available:
        return key
    fields = [name for name in available if name.endswith(f".{key}")]
    if len(fields) != 1:
        has_one_array = UNNAMED in available
        hint = "It holds one array: leave key out." if has_one_array else suggest(key, available)
        raise InputError(f'it has no array "{key}". {hint}')
    return fields[0]


def name_pattern(name: str) -> str:
    """Return a name with "#" for its index, so that "word0" and "word1" have the same pattern."""
    return re.sub(r"\d+|zero|one", "#", name.lower())


def list_names(named: dict[str, Any]) -> str:
    """List some names for a message."""
    return ", ".join(named)[:_MOST_CHARACTERS_OF_NAMES]
