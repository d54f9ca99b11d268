"""A store's results as CSV, with one row for each case, that is for each point and M.

`sweep-engine export` writes this table. Numbers keep every digit, and what has not been computed is
left blank. Several sweeps share one header, so a column that a sweep lacks is blank in its rows.
"""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TextIO

import numpy as np
import xarray as xr

from sweep_engine import __version__
from sweep_engine.analysis.origins import size_coordinates
from sweep_engine.job.code_sizes import CodeSize
from sweep_engine.job.grid import Grid
from sweep_engine.job.schema import COUNTS, FAILED, PENDING, VARIABLES
from sweep_engine.store import journal
from sweep_engine.store.reader import Store, SweepReader

_VERSION_COLUMN = "sweep_engine_version"
_ROWS_AT_ONCE = 50_000
"""Rows are made in groups, since as Python objects they take far more memory than as arrays."""

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_MISREAD_BY_SPREADSHEETS = re.compile(
    "|".join(
        [
            r"[=+\-@\t].*",  # A formula.
            r"[\d\s.,:/eE%+-]*\d[\s%]*",  # A number, or a date or time in digits.
            r"true|false",
            rf"{_MONTH}[\s./-]*\d[\d\s,./-]*",  # A date such as "May 5".
            rf"\d+[\s./-]*{_MONTH}[\d\s,./-]*",  # A date such as "5 May".
            r"[\d:]+ ?[ap]m",  # A time of day.
            r"[$€£][\d.,]+",  # A sum of money.
        ]
    ),
    re.IGNORECASE | re.DOTALL,
)


def as_text(label: str) -> str:
    """Return a label as a cell that a spreadsheet will leave as text.

    An apostrophe in front stops it from running =A1, or from turning 1-2 into a date.
    """
    return f"'{label}" if _MISREAD_BY_SPREADSHEETS.fullmatch(label) else label


def write_rows(header: Sequence[str], rows: Iterable[Sequence[Any]], stream: TextIO) -> None:
    """Write a small table as CSV. Text stays text in a spreadsheet, and NaN is left blank."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(
            as_text(cell) if isinstance(cell, str) else cell if cell == cell else "" for cell in row
        )


def rows_of(
    data: xr.Dataset, columns: Sequence[str], needed: str
) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Return a header, and a row for each place at which the variable `needed` has a number.

    The rows hold the sweep's name, the dataset's dimensions, and then the columns.
    """
    sizes = data[needed].sizes
    names = list(dict.fromkeys([*map(str, sizes), *columns]))
    has_a_number = data[needed].notnull().values
    table = [data[name].variable.set_dims(sizes).values[has_a_number].tolist() for name in names]
    return ["sweep", *names], [(data.attrs["sweep"], *row) for row in zip(*table, strict=True)]


class _SweepResults(NamedTuple):
    """A sweep's grid, and each of its results and its status as (code, channel, noise, M)."""

    grid: Grid
    variables: dict[str, np.ndarray]
    code_sizes: dict[str, list[float]]


class CsvTable:
    """The results of a store, ready to be written as CSV.

    Everything is read and checked when the table is made, so that damage never leaves half a file.

    Args:
        store: The store to export.
        sweep: The name of one sweep, or None for all.

    Attributes:
        header: The names of the columns.
        is_ascii: Whether the header and all names and labels are plain ASCII.
    """

    def __init__(self, store: Store, sweep: str | None) -> None:
        names = store.names if sweep is None else [sweep]
        self._sweeps = [_read_results(store.sweep(name)) for name in names]
        self._failure_messages = journal.read_failures(store.path)
        grids = [results.grid for results in self._sweeps]
        self.header = _header(grids)
        labels = [grid.name + spec.label for grid in grids for spec in grid.codes + grid.channels]
        self.is_ascii = "".join([*labels, *self.header]).isascii()

    def write(self, stream: TextIO) -> None:
        """Write the header and all the rows to a text stream."""
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(self.header)
        for results in self._sweeps:
            writer.writerows(self._rows(results))

    def _rows(self, results: _SweepResults) -> Iterator[tuple[Any, ...]]:
        grid = results.grid
        status = results.variables["status"]
        dims = ["code", "channel", grid.axis, "M"]
        coordinate_cells = {
            name: (dims.index(dim), np.array(_cells(name, values), object))
            for name, (dim, values) in grid.coordinates().items()
        }
        for name, column in results.code_sizes.items():
            coordinate_cells[name] = 0, np.array(_cells(name, np.array(column)), object)
        # A case that only an earlier job asked for gets a row only if something came of it.
        cases = np.flatnonzero(grid.asked | (status != PENDING))
        for start in range(0, len(cases), _ROWS_AT_ONCE):
            group = cases[start : start + _ROWS_AT_ONCE]
            indices = np.unravel_index(group, grid.shape)
            columns = {
                name: _cells(name, array[indices]) for name, array in results.variables.items()
            }
            for name, (dimension, cells) in coordinate_cells.items():
                columns[name] = cells[indices[dimension]].tolist()
            columns["sweep"] = [as_text(grid.name)] * len(group)
            columns["message"] = self._message_cells(grid, indices, status[indices])
            columns[_VERSION_COLUMN] = [__version__] * len(group)
            blanks = [""] * len(group)
            yield from zip(*(columns.get(name, blanks) for name in self.header), strict=True)

    def _message_cells(
        self, grid: Grid, indices: tuple[np.ndarray, ...], status: np.ndarray
    ) -> list[str]:
        cells = [""] * len(status)
        for row in np.flatnonzero(status == FAILED):
            key = grid.key(*(index[row] for index in indices))
            cells[row] = as_text(self._failure_messages.get(key, ""))
        return cells


def _read_results(reader: SweepReader) -> _SweepResults:
    status = reader.status()
    variables = {name: reader.read(name, status) for name in reader.grid.results}
    return _SweepResults(reader.grid, variables | {"status": status}, size_coordinates(reader))


def _header(grids: list[Grid]) -> list[str]:
    names = ["sweep", "code", "channel"]
    names += [grid.axis for grid in grids if grid.axis]
    names += ["M", *VARIABLES, "status"]
    names += [name for grid in grids for name in grid.results]
    names += [name for grid in grids for name in grid.parameter_names()]
    names += [*CodeSize._fields, "message", _VERSION_COLUMN]
    return list(dict.fromkeys(names))


def _cells(name: str, values: np.ndarray) -> list[Any]:
    """Floats stay floats, because Python prints the fewest digits that read back exactly."""
    if values.dtype == object:
        # M is text in a store, but a spreadsheet may well read its numbers as numbers.
        return values.tolist() if name == "M" else [as_text(text) for text in values]
    convert = int if name in (*COUNTS, "status", "subsystems") else float
    return ["" if math.isnan(value) else convert(value) for value in values.tolist()]
