"""Splitting a line of text into rows, and a row into its label, its numbers and a remark.

This is the syntax of a table. One set of rules covers CSV files and the matrices that NumPy,
MATLAB, Julia and Mathematica print. `text_tables` then decides which rows are data.
"""

import functools
import re
from itertools import groupby
from typing import NamedTuple

from sweep_engine.inputs.containers.formulas import parse_number
from sweep_engine.inputs.containers.lines import Line

QUOTE_OR_BRACKET = re.compile(r"""["'“”‘’\[\]{}()]""")
"""Matches one quotation mark, straight or curly, or one bracket of any kind."""

CALL_AROUND_MATRIX = re.compile(
    r"""
      ,\s*dtype\s*=\s*["']?[\w.]+["']?                      # ", dtype=uint8"
    | ,\s*shape=\([\d, ]*\)                                  # ", shape=(4, 10)"
    | (?<![\w.])[A-Za-z][\w.]*(\{[\w{},. ]*\})?(?=\(?[\[{])  # "np.array(", or "ComplexF64["
    """,
    re.VERBOSE,
)
"""Matches what a program has around the brackets of a matrix."""

# Matches a ket such as "|0,4>" or "|0011⟩".
_KET = re.compile(r"\| *(\d+(?:[, ] *\d+)*) *[>⟩]")
# Matches a bracket that touches a name, as in "chi(0)", "Re(zero)" or "K[0] =".
_BRACKET_OF_A_NAME = re.compile(
    r"(?<=[A-Za-z_])\(([\w^+-]*)\)|(?<=\w)[\[{(]([\w,: ]*)[\]})](?= *=)"
)
# Matches the number of a row in "3) 1 0", "(3) 1 0" or R's "[3,] 1 0", or a column's "[,3]".
_NUMBER_IN_BRACKETS = re.compile(r"^\(?(\d+)\)(?= +[\d.+\[-])|\[(\d+),\]|\[,(\d+)\]")
# Matches the middle of "[1, 0], [0, 1]".
_BETWEEN_LISTS = re.compile(r"[\]}] *[,;] *[\[{]")
# Matches the middle of "[1 0] [0 1]".
_BETWEEN_BRACKETS = re.compile(r"[\]}] *[\[{]")
# Matches in "1 0", "1,0" and "0110": in a matrix literal, each of those is a whole row.
_SEVERAL_CELLS_IN_LITERAL = re.compile(r"[\s,]|^[01]{2}")
# Matches in "1 0" and "0.5 -1", but not in "0,5": in a spreadsheet's file, that is one number.
_SEVERAL_CELLS_IN_SPREADSHEET = re.compile(r"[\d.j]\s+[\d.+-]")
# Matches the comma of "0,5".
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
# Matches a comma, semicolon or tab with any spaces around it, or else spaces alone.
_CELL_SEPARATOR = re.compile(r" *[,;\t] *| +")
# Matches the sign that ends a label.
_END_OF_LABEL = re.compile(r" *[=:]+")
# Matches a row such as "..11.1", with a dot for each zero.
_DOTS_AND_ONES = re.compile(r"[.1]{3,}|\.\.")

value_of = functools.lru_cache(maxsize=1024)(parse_number)
"""`parse_number`, which remembers the latest cells. A large table is often mostly zeros."""


class Row(NamedTuple):
    """One row of a text, which may or may not prove to be data.

    Attributes:
        line: the line that it comes from.
        label: the cells before its longest run of numbers.
        cells: that run, as text. An empty cell is an empty string.
        remark: the cells after it.
    """

    line: Line
    label: list[str]
    cells: list[str]
    remark: list[str]

    @property
    def numbers(self) -> list[str]:
        """The run's cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @property
    def all_cells(self) -> list[str]:
        """All its cells that are not empty."""
        return [*self.label, *self.numbers, *self.remark]


def with_names_closed_up(text: str) -> str:
    """Make one cell of each name that holds numbers, so that "chi(0)" becomes "chi_0"."""
    text = _KET.sub(lambda ket: " ket_" + re.sub("[, ]+", "_", ket[1]), text)
    text = _NUMBER_IN_BRACKETS.sub(lambda found: f"no_{found[found.lastindex or 0]}", text)
    return _BRACKET_OF_A_NAME.sub(
        lambda found: "_" + re.sub(r"[,: ]+", "_", found[1] or found[2] or "").strip("_"), text
    )


def split_into_rows(text: str, *, is_literal: bool, is_alone: bool = False) -> list[str]:
    """Split a line where its rows end, and take its brackets and quotes away.

    A semicolon ends a row in MATLAB's [1 0; 0 1], and a cell in a spreadsheet's 0,5;0,5. We take it
    to end a row if every piece holds several cells.

    Args:
        text: one line.
        is_literal: whether it looks like a matrix in a program, where a comma is never a decimal
            point.
        is_alone: whether no other line holds numbers. Then "[1 0] [0 1]" is two rows, and not one.
    """
    text = CALL_AROUND_MATRIX.sub(" ", text)
    lists = _BETWEEN_LISTS.split(text)
    if is_alone and len(lists) == 1:
        lists = _BETWEEN_BRACKETS.split(text)
    if len(lists) > 1:
        return [QUOTE_OR_BRACKET.sub(" ", row).strip(" ") for row in lists]

    text = QUOTE_OR_BRACKET.sub(" ", text).strip(" ")
    pieces = [piece.strip() for piece in text.split(";") if piece.strip()]
    several_cells = _SEVERAL_CELLS_IN_LITERAL if is_literal else _SEVERAL_CELLS_IN_SPREADSHEET
    if all(several_cells.search(piece) for piece in pieces):
        return pieces if ";" in text else [text]
    commas_are_decimal = ";" in text or "\t" in text.strip()
    return [_DECIMAL_COMMA.sub(".", text) if commas_are_decimal else text]


def split_into_cells(row: str) -> list[str]:
    """Split a row at commas, semicolons, tabs, spaces and the bar of [X|Z]. Empty cells stay."""
    return _CELL_SEPARATOR.split(row.replace("|", " ").strip(" "))


def to_row(line: Line, text: str, *, has_digits: bool) -> Row:
    """Split one row of a line into its label, its longest run of numbers, and a remark.

    Args:
        line: the line, for messages.
        text: the row, without brackets.
        has_digits: whether every entry is one digit, so that "..11" is four entries.
    """
    cells = split_into_cells(_END_OF_LABEL.sub(": ", text))
    if has_digits and sum(map(bool, cells)) <= 3:
        cells = [c.replace(".", "0") if _DOTS_AND_ONES.fullmatch(c) else c for c in cells]

    start = end = position = most_numbers = 0
    for is_run, group in groupby(cells, lambda cell: not cell or value_of(cell) is not None):
        run = list(group)
        count = sum(len(cell) if has_digits and cell.isdigit() else bool(cell) for cell in run)
        if is_run and count > most_numbers:
            start, end, most_numbers = position, position + len(run), count
        position += len(run)
    if not most_numbers:
        start = end = len(cells)
    label = [cell for cell in cells[:start] if cell]
    remark = [cell for cell in cells[end:] if cell]
    return Row(line, label, cells[start:end], remark)
