"""Finishing one table of a text: taking off its header and its row labels, and reading its numbers.

The hard cases are headers and labels that are numbers themselves, as pandas writes them: "0,1" may
name two columns, or be the first amplitudes of two codewords. They are taken off here only if they
simply count, or are bit strings. Any other column of whole numbers stays, for the readings to
judge.
"""

import re

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.inputs.containers import parts
from sweep_engine.inputs.containers.cells import QUOTE_OR_BRACKET, Row, value_of
from sweep_engine.inputs.containers.contents import Table
from sweep_engine.inputs.reading_log import ReadingLog

_EQUAL_NORMS_RTOL = 1e-3
"""Columns whose norms agree this well count as normalised alike. It allows for rounded entries."""

# Matches in a column's name such as "Im", "0_imag" or "word1im", but not in "time".
_IMAGINARY_HEADING = re.compile(r"(^|[\W_\d])im", re.IGNORECASE)
STATES_HEADING = re.compile(
    "ns?|index|indices|(fock_?)?(levels?|states?)|basis|fock|photons", re.IGNORECASE
)
"""Matches the name of a column, or of an array, that lists basis states."""
# Matches any ASCII letter but the "e" of 1.0e+00.
_LETTER = re.compile("[A-Za-df-z]")
# Matches the ".", ".0" or ".000e+00" after a whole number that was printed as a float.
_ZERO_DECIMALS = re.compile(r"(?<=\d)\.0*([eE][+-]?0+)?(?![\d.])")


def finish(
    rows: list[Row], heading: Row | None, qudit_levels: int | None, reading_log: ReadingLog
) -> Table:
    """Make a table of some rows of data.

    Args:
        rows: at least one row.
        heading: the line of text just above them, which may be their header.
        qudit_levels: for a check matrix, the number of values that an entry can have.
        reading_log: is told of every row or column that is left out.

    Raises:
        InputError: if the rows differ in length, or empty cells make them doubtful.
    """
    largest_entry = (qudit_levels or 2) - 1
    has_digits = bool(qudit_levels and qudit_levels < 10)
    headers = _possible_headers(heading)
    if _first_row_names_the_columns(rows, largest_entry, is_check_matrix=bool(qudit_levels)):
        reading_log.assumed.append(f"line {rows[0].line.number} only names the columns")
        headers = [list(map(_as_label, rows[0].numbers))]
        rows = rows[1:]
    if any(row.remark for row in rows):
        reading_log.assumed.append("the words after the numbers are remarks, and are left out")
    rows = _without_empty_columns(rows)
    if not qudit_levels:
        rows, headers = _with_basis_states_first(rows, headers)

    labels = [" ".join(row.label).rstrip(":") for row in rows]
    if _first_column_labels_the_rows(rows, headers, largest_entry, has_digits=has_digits):
        labels = [
            f"{label} {_as_label(row.cells[0])}".strip()
            for label, row in zip(labels, rows, strict=True)
        ]
        rows = [row._replace(cells=row.cells[1:]) for row in rows]
    if all(labels):
        reading_log.assumed.append("the first column labels the rows")
    if has_digits:
        rows = [_with_one_digit_per_cell(row) for row in rows]
    if qudit_levels:
        limits.check_check_matrix(len(rows), len(rows[0].cells))
    numbers = _to_matrix(rows)

    # A header may have one more name, for the column of labels, or for that of the remarks.
    width = numbers.shape[1]
    names = next((header for header in headers if len(header) == width), [])
    for header in headers:
        if not names and len(header) == width + 1:
            has_remarks = any(row.remark for row in rows) and not all(labels)
            names = header[:-1] if has_remarks else header[1:]
    table = Table(numbers, labels if all(labels) else [], names)
    if qudit_levels:
        return table
    if rows[0].cells == ["0", "1"] and not names and len(rows) > 2:
        table = _without_header_0_1(table, reading_log)
    return _with_parts_joined(table, reading_log)


def is_numbering(cells: list[str]) -> bool:
    """Say whether the cells count up: as 0, 1, 2, …, as 1, 2, 3, …, or as 00, 01, 10, …."""
    count = len(cells)
    digits = len(cells[0])
    if cells == [f"{index:0{digits}b}" for index in range(count)]:
        return True
    values = [value_of(cell) for cell in cells]
    return values in (list(range(count)), list(range(1, count + 1)))


def _as_label(cell: str) -> str:
    """Write "3.0" as "3". Digits stay as they are, with any leading zeros."""
    return cell if cell.isdecimal() else f"{abs(value_of(cell) or 0):.0f}"


def _are_strings_of_digits(cells: list[str]) -> bool:
    """Say whether the cells are like 0000, 0011, 1100: no amplitude has a leading zero."""
    are_alike = len(set(map(len, cells))) == 1 and all(map(str.isdecimal, cells))
    return are_alike and len(cells[0]) > 1 and any(cell.startswith("0") for cell in cells)


def _possible_headers(heading: Row | None) -> list[list[str]]:
    """Split a heading into names: at its commas, semicolons or tabs alone, or at spaces too."""
    if heading is None:
        return []
    cells = re.split("[,;\t|]", QUOTE_OR_BRACKET.sub("", heading.line.text))
    return [[cell.strip() for cell in cells if cell.strip()], heading.all_cells]


def _first_row_names_the_columns(
    rows: list[Row], largest_entry: float, *, is_check_matrix: bool
) -> bool:
    top_cells = rows[0].numbers
    if len(rows) < 2 or len(top_cells) < 2:
        return False
    if is_numbering(top_cells) and len(top_cells) > largest_entry + 1:
        return True
    if not is_check_matrix and _are_strings_of_digits(top_cells):
        return True
    if not all(map(str.isdecimal, top_cells)) or len(set(top_cells)) < len(top_cells):
        return False
    # A short numbering could be data, unless the other rows have a label where this one has none.
    is_one_short = len(top_cells) + 1 == len(rows[1].numbers)
    if rows[0].label and STATES_HEADING.fullmatch(rows[0].label[0]) and is_one_short:
        return True
    has_corner = bool(rows[0].label) or not rows[0].cells[0]
    first_column = [row.cells[0] for row in rows[1:]]
    if is_one_short and all(map(str.isdecimal, first_column)):
        return has_corner or (is_numbering(top_cells) and is_numbering(first_column))
    return not rows[0].label and all(row.label for row in rows[1:]) and is_numbering(top_cells)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """Drop empty cells, if they fill whole columns. Any other would shift the rest of its row."""
    bare_rows = [row for row in rows if not row.label] or rows
    empty_columns = _gaps(bare_rows[0].cells)
    for row in rows:
        gaps = _gaps(row.cells)
        # The other rows may have empty cells under a label.
        is_behind_a_label = row.label and not bare_rows[0].label and not gaps
        if gaps != empty_columns and not is_behind_a_label:
            raise InputError(
                f"line {row.line.number} has empty cells in other places than the first row."
            )
    return [row._replace(cells=row.numbers) for row in rows]


def _gaps(cells: list[str]) -> list[int]:
    """List the columns of the empty cells that come before the last filled one."""
    last_filled = max(column for column, cell in enumerate(cells) if cell)
    return [column for column, cell in enumerate(cells[:last_filled]) if not cell]


def _with_basis_states_first(
    rows: list[Row], headers: list[list[str]]
) -> tuple[list[Row], list[list[str]]]:
    """Put a column such as "n" first and sort by it, as the readings expect of basis states."""
    for header in headers:
        columns = [n for n, name in enumerate(header) if STATES_HEADING.fullmatch(name)]
        if len(columns) != 1 or any(len(row.cells) != len(header) for row in rows):
            continue
        (column,) = columns
        states = [_ZERO_DECIMALS.sub("", row.cells[column]) for row in rows]
        if all(map(str.isdecimal, states)) and len(set(states)) == len(rows):
            rows = sorted(rows, key=lambda row: abs(value_of(row.cells[column]) or 0))
            order = [column, *(n for n in range(len(header)) if n != column)]
            rows = [row._replace(cells=[row.cells[n] for n in order]) for row in rows]
            return rows, [[header[n] for n in order]]
    return rows, headers


def _first_column_labels_the_rows(
    rows: list[Row], headers: list[list[str]], largest_entry: float, *, has_digits: bool
) -> bool:
    width = len(rows[0].cells)
    if width < 2:
        return False
    first_column = [row.cells[0] for row in rows]
    if not has_digits and _are_strings_of_digits(first_column):
        return True
    if not is_numbering(first_column):
        return False
    if has_digits and len(first_column[0]) > 1 and len(rows[0].cells[1]) == len(first_column[0]):
        return False  # It is the X half of rows such as 00|11 and 01|10.
    is_too_large_for_data = max(abs(value_of(cell) or 0) for cell in first_column) > largest_entry
    has_no_heading = any(len(header) + 1 == width for header in headers)
    return len(rows) > largest_entry + 1 or has_no_heading or (has_digits and is_too_large_for_data)


def _with_one_digit_per_cell(row: Row) -> Row:
    """Split a cell such as "0110" into four, and check that any bar stands in the row's middle."""
    text = row.line.text
    if text.count("|") == 1 and ";" not in text and not _LETTER.search(text):
        x_half, z_half = (
            len(re.findall(r"[\d.]", _ZERO_DECIMALS.sub("", h))) for h in text.split("|")
        )
        width = sum(len(cell) if cell.isdigit() else 1 for cell in row.cells)
        if x_half != z_half and z_half not in (width, width / 2):
            raise InputError(f"line {row.line.number}: the X and Z halves differ in length.")
    cells: list[str] = []
    for cell in row.cells:
        cells += list(cell) if cell.isdigit() else [cell]
    limits.check_check_matrix(rows=1, columns=len(cells))
    return row._replace(cells=cells)


def _to_matrix(rows: list[Row]) -> np.ndarray:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(f"line {row.line.number} has {len(row.cells)} entries, not {width}.")
    matrix = np.array([[value_of(cell) for cell in row.cells] for row in rows], complex)
    return matrix if matrix.imag.any() else matrix.real


def _without_header_0_1(table: Table, reading_log: ReadingLog) -> Table:
    """Drop a first row "0,1" if it is a header: if the two columns have equal norms without it."""
    if _columns_have_equal_norms(table.numbers[1:]):
        reading_log.assumed.append("the first line only names the columns")
        return Table(table.numbers[1:], table.row_labels[1:])
    if not _columns_have_equal_norms(table.numbers):
        raise InputError('the first line, "0,1", may be a header. Name the columns in words.')
    return table


def _columns_have_equal_norms(matrix: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        norms = np.linalg.norm(matrix, axis=0)
        return np.allclose(norms, norms[0], rtol=_EQUAL_NORMS_RTOL)


def _with_parts_joined(table: Table, reading_log: ReadingLog) -> Table:
    """Join the columns, or the rows, that are named as real and imaginary parts."""
    if np.iscomplexobj(table.numbers):
        return table
    by_columns = _joined_columns(table.numbers, table.column_names)
    by_rows = _joined_columns(table.numbers.T, table.row_labels)
    if by_columns:
        reading_log.assumed.append("the header names real and imaginary parts, which are joined")
        return Table(by_columns[0], table.row_labels, by_columns[1])
    if by_rows:
        reading_log.assumed.append("the labels name real and imaginary parts, which are joined")
        return Table(by_rows[0].T, by_rows[1], table.column_names)
    return table


def _joined_columns(numbers: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]] | None:
    """Give the joined columns and their names, or None if the names show no parts."""
    partner = {real: imaginary for real, (imaginary, _) in parts.pairs_among(names).items()}
    imaginary_columns = [n for n, name in enumerate(names) if _IMAGINARY_HEADING.search(name)]
    if len(partner) < len(imaginary_columns):
        # The names may repeat, as in "n, re, im, re, im". Then the parts pair up in their order.
        real_columns = [n for n in range(len(names)) if n not in imaginary_columns]
        if len(real_columns) - len(imaginary_columns) not in (0, 1):
            return None
        partner = dict(zip(real_columns[::-1], imaginary_columns[::-1], strict=False))
    if not partner:
        return None
    kept = [n for n in range(len(names)) if n not in partner.values()]
    columns = [numbers[:, n] + (1j * numbers[:, partner[n]] if n in partner else 0) for n in kept]
    return np.column_stack(columns), [names[n] for n in kept]
