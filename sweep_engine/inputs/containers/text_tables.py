"""Finding the tables of numbers in a text, among its titles, headings and footers.

`literals` first takes out the matrices that are in brackets, and `data_rows` tells which other rows
are data. Rows of data that follow each other make one table, and the text just above it gives its
name and its header. `tables` then finishes each table.
"""

import csv
import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs.containers import formulas, printouts, tables
from sweep_engine.inputs.containers.cells import (
    QUOTE_OR_BRACKET,
    Row,
    split_into_rows,
    to_row,
    value_of,
    with_names_closed_up,
)
from sweep_engine.inputs.containers.contents import UNNAMED, Contents, Table, name_pattern
from sweep_engine.inputs.containers.data_rows import RowJudge, is_over_gf4
from sweep_engine.inputs.containers.lines import Line, without_comments
from sweep_engine.inputs.containers.literals import Literal, split_off_literals
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.parameters import show

_MOST_LINES_ABOVE_A_HEADER = 20
_MOST_LINES_REPORTED = 6
"""Further lines of text are counted, and not quoted."""
# Matches a header's last cell if that announces notes, as in 'zero,one,"Remarks"'.
_NOTES_HEADING = re.compile(
    r"""(?P<delimiter>[,;\t]) *["']?(?P<name>notes?|remarks?|comments?|descriptions?)["']? *$""",
    re.IGNORECASE,
)
# Matches "[[5,1,3]]", which gives a code's parameters.
_CODE_PARAMETERS = re.compile(r"\[\[ *(\d{1,9}) *, *(\d{1,9}) *(?:, *(\d{1,9}) *)?\]\]")
# Matches the name in "K0 =", "'K0':" or "Hx := Matrix(".
_ASSIGNED_NAME = re.compile(r"""([^\W\d][\w.]*)["']? *(?::=?|=|<-)""")
# Matches the start of a statement such as "V_1_5 = 1" or "V *= 2".
_ASSIGNMENT = re.compile(r"([^\W\d]\w*) *[-+*/]?= *[^\s\[{(]")
# Matches "(X|Z)" or "[Hz | Hx]", and gives the first letter.
_ORDER_OF_HALVES = re.compile(
    r"[(\[] *(?:H_?)?([XZ]) *\| *(?:H_?)?(?!\1)[XZ] *[)\]]", re.IGNORECASE
)
# Matches a quoted number with a decimal comma, as in a CSV file from a German spreadsheet.
_QUOTED_DECIMAL_COMMA = re.compile(r'"([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)"')


def parse(text: str, reading_log: ReadingLog, qudit_levels: int | None = None) -> Contents:
    """Parse a text of one or more tables or literals.

    Args:
        text: the whole input.
        reading_log: is told of every line or column that is left out.
        qudit_levels: for a check matrix, the number of values that an entry can have. It is None
            for codewords and channels, so it also tells which of the two a text is read for.

    Raises:
        InputError: if there is no table, or something looks like data and does not fit.
    """
    contents = Contents(numbers=stated_parameters(text))
    text = printouts.as_plain_tables(text)
    lines = _prepared_lines(without_notes(text, reading_log), qudit_levels)
    pieces = list(split_off_literals(lines, reading_log, is_complex=not qudit_levels))
    plain_lines = [piece for piece in pieces if isinstance(piece, Line)]
    literals = [piece for piece in pieces if isinstance(piece, Literal)]
    rows_of = _rows_by_line(plain_lines, qudit_levels)
    judge = RowJudge([row for rows in rows_of for row in rows], literals, qudit_levels)
    rows_in_turn = iter(rows_of)
    items = [
        item
        for piece in pieces
        for item in (next(rows_in_turn) if isinstance(piece, Line) else [piece])
    ]

    found: list[tuple[str, Any]] = []
    heading: Row | None = None
    texts: list[Line] = []
    for sort, group in groupby(items, judge.sort_of):
        members: list[Any] = list(group)
        if sort == "literal":
            for literal in members:
                value = _from_literal(literal, len(literals), qudit_levels, reading_log)
                found.append((_name(literal.before.text, heading), value))
                heading = None
            continue
        above, data, below = judge.trim(members, contents) if sort == "data" else (members, [], [])
        heading = above[-1] if above else heading
        for rows in _split_at_labels(data):
            # The first release took several rows on one line for a single row.
            reading_log.was_misread |= len(rows) > len({row.line.number for row in rows})
            table = tables.finish(rows, heading, qudit_levels, reading_log)
            is_named = len(rows) == 1 or not rows[-1].label
            found.append((_name(" ".join(rows[0].label) * is_named, heading), table))
            heading = below[-1] if below else None
        texts += [row.line for row in above + below]
    _check_assignments(texts, [name for name, _ in found], reading_log)
    report_text(texts, reading_log)

    if not found:
        raise InputError("there is no table of numbers.")
    for position, (name, value) in enumerate(found, 1):
        if qudit_levels and _says_that_z_comes_first(text):
            value = _with_z_columns_first(value, reading_log)
        if len(found) == 1:
            contents.arrays[UNNAMED] = value
        else:
            is_new = name and name not in contents.arrays
            contents.arrays[name if is_new else f"{name or 'table'}_{position}"] = value
    return contents


def _check_assignments(lines: list[Line], names: list[str], reading_log: ReadingLog) -> None:
    """A line of a program may change a table, or make one more like it. That is no title."""
    names = [name for name in names if name.isidentifier()]
    for line in lines:
        assigned = _ASSIGNMENT.match(line.text)
        if not assigned or assigned[1].lower() in ("n", "k", "d"):
            continue
        target = assigned[1]
        if target in names:
            reading_log.notes.append(f"line {line.number} changes {target}, and is not applied")
        elif any(
            re.fullmatch(rf"{name}(_\d+)+", target) or name_pattern(name) == name_pattern(target)
            for name in names
        ):
            raise InputError(
                f"line {line.number} sets entries by a statement, which cannot be computed here. "
                "Write out the result."
            )


def _says_that_z_comes_first(text: str) -> bool:
    orders = {found[1].lower() for found in _ORDER_OF_HALVES.finditer(text)}
    return orders == {"z"}


def _with_z_columns_first(value: Any, reading_log: ReadingLog) -> Any:
    """Give a table the header that a title such as "(Z|X)" stands for."""
    if not isinstance(value, Table) or value.column_names or value.shape[1] % 2:
        return value
    reading_log.assumed.append("the text says (Z|X), so the Z half comes first")
    names = [f"{letter}{qubit + 1}" for letter in "zx" for qubit in range(value.shape[1] // 2)]
    return Table(value.numbers, value.row_labels, names)


def _split_at_labels(rows: list[Row]) -> Iterator[list[Row]]:
    """Among rows that mostly have no label, one such as "Hz:" starts a table of its own."""
    starts = [n for n, row in enumerate(rows) if row.label and row.label[-1].endswith(":")]
    if len(starts) == len(rows):
        starts = []
    for start, end in pairwise(sorted({0, *starts, len(rows)})):
        yield rows[start:end]


def count_rows_of_digits(text: str, qudit_levels: int) -> int:
    """Count the lines that could be rows of a check matrix, or of one over GF(4)."""
    lines = _prepared_lines(without_notes(text, ReadingLog()), qudit_levels)
    rows = [row for rows in _rows_by_line(lines, qudit_levels) for row in rows]
    judge = RowJudge(rows, [], qudit_levels)
    return sum(is_over_gf4(row) or judge.could_be_check(row) for row in rows)


def stated_parameters(text: str) -> dict[str, float]:
    """Give n, k and d, if the text has them once as [[n,k,d]] beside other lines."""
    stated = set(_CODE_PARAMETERS.findall(text))
    if len(stated) != 1 or _CODE_PARAMETERS.fullmatch(text.strip()):
        return {}
    return {name: float(value) for name, value in zip("nkd", stated.pop(), strict=True) if value}


def report_text(lines: list[Line], reading_log: ReadingLog) -> None:
    """Tell the user which lines were taken for text."""
    lines = list(dict.fromkeys(lines))
    for line in lines[:_MOST_LINES_REPORTED]:
        reading_log.assumed.append(f"line {line.number}, {show(line.text)}, is text and not data")
    if len(lines) > _MOST_LINES_REPORTED:
        reading_log.assumed.append(f"so are {len(lines) - _MOST_LINES_REPORTED} further lines")


def without_notes(text: str, reading_log: ReadingLog) -> str:
    """Cut off a table's last column if its heading is "notes", "comments" or the like.

    This must come before any other reading, since a note may hold separators and comment signs.

    Args:
        text: the whole input.
        reading_log: the log to which the dropped column is added.

    Returns:
        The text with the same number of lines, or unchanged if it has no such column.
    """
    lines = text.split("\n")
    for header_index, line in enumerate(lines[:_MOST_LINES_ABOVE_A_HEADER]):
        heading = _NOTES_HEADING.search(line)
        if not heading:
            continue
        delimiter = heading["delimiter"]
        rows = [_csv_cells(row, delimiter) for row in lines[header_index:]]
        notes_column = len(rows[0]) - 1
        notes = [row[notes_column].strip() for row in rows[1:] if len(row) > notes_column]
        if any(notes) and all(value_of(note) is not None for note in notes if note):
            return text  # They may be data under a careless heading.
        reading_log.assumed.append(
            f"the column {show(heading['name'])} holds notes, and is left out"
        )
        shortened = [delimiter.join(row[:notes_column]) for row in rows]
        return "\n".join(lines[:header_index] + shortened)
    return text


def _csv_cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter), [])
    except csv.Error:
        return line.split(delimiter)


def _prepared_lines(text: str, qudit_levels: int | None) -> list[Line]:
    """List the lines, with each number and each name rewritten as one cell."""
    lines = without_comments(text)
    with_pairs = any(formulas.has_pairs(line.text) for line in lines)
    may_have_decimal_commas = not qudit_levels and not re.search(r"\d\.\d", text)
    prepared = []
    for number, line in lines:
        if len(lines) > 1:
            line = _CODE_PARAMETERS.sub(_as_word, line)
        if may_have_decimal_commas:
            line = _QUOTED_DECIMAL_COMMA.sub(r"\1.\2", line)
            is_spaced = len(line) < 1000 and re.fullmatch(r"[\d, -]+", line) and ", " not in line
            if is_spaced and re.search(r"\d,\d\d", line) and " " in line:
                line = line.replace(",", ".")
        line = formulas.as_single_cells(line, with_pairs=with_pairs)
        prepared.append(Line(number, with_names_closed_up(line)))
    return prepared


def _as_word(parameters: re.Match[str]) -> str:
    """Make a word of [[n,k,d]], unless it can only be a matrix of one row."""
    n, k = int(parameters[1]), int(parameters[2])
    return f"⟦{'·'.join(filter(None, parameters.groups()))}⟧" if 0 <= k < n > 2 else parameters[0]


def _rows_by_line(lines: list[Line], qudit_levels: int | None) -> list[list[Row]]:
    is_alone = sum(bool(re.search(r"\d[\s,;]+[\d.+-]|[01]{2}", line.text)) for line in lines) <= 1
    has_digits = bool(qudit_levels and qudit_levels < 10)
    rows_by_line = []
    for line in lines:
        is_literal = is_alone or "[" in line.text
        texts = split_into_rows(line.text, is_literal=is_literal, is_alone=is_alone)
        rows = [to_row(line, text, has_digits=has_digits) for text in texts]
        rows_by_line.append([row for row in rows if row.all_cells])
    return rows_by_line


def _name(before: str, heading: Row | None) -> str:
    """Name a table by what it is assigned to, or else by the heading above it."""
    if assigned := _ASSIGNED_NAME.findall(before):
        return str(assigned[0] if "(" in before else assigned[-1])
    text = heading.line.text if heading else ""
    return QUOTE_OR_BRACKET.sub("", text).strip(" \t=:,")[:40]


def _from_literal(
    literal: Literal, literal_count: int, qudit_levels: int | None, reading_log: ReadingLog
) -> Any:
    nested = literal.nested
    is_matrix = isinstance(nested[0], list) and all(isinstance(row[0], str) for row in nested)
    if not is_matrix or not all(isinstance(row, list) for row in nested):
        return np.atleast_2d(literal.array())
    is_ragged = len(set(map(len, nested))) > 1
    if literal.may_be_vector and not qudit_levels and (is_ragged or literal_count > 1):
        return literal._replace(nested=[[cell for row in nested for cell in row]]).array()
    if literal.factor != 1:
        return literal.array()
    rows = [Row(literal.before, [], cells, []) for cells in nested]
    return tables.finish(rows, None, qudit_levels, reading_log)
