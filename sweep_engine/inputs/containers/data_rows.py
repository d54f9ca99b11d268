"""Telling the rows of data in a text from its titles, footers and mistyped rows.

Each row is judged beside the *usual width*, which is that of most of the text's numbers. A row of
that width is data, whatever stands before it. A row of another width is text if it is mostly words.
If it is mostly numbers it is refused, since it is probably data with a slip in it.

The lines come from `formulas.py`, which writes the parentheses inside one number as « and ».
"""

import re
from collections import Counter
from collections.abc import Iterator

from sweep_engine.errors import InputError
from sweep_engine.inputs.containers import tables
from sweep_engine.inputs.containers.cells import (
    Row,
    value_of,
)
from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.inputs.containers.literals import Literal
from sweep_engine.parameters import show

_MOST_CHARACTERS_IN_TYPOS = 6
"""If several cells of a line are no numbers, and together are longer than this, they are taken for
the words of a title and not for mistyped numbers."""
_MOST_STATED_NUMBERS = 4
"""A line of sizes, such as "n,k,d" or "rows columns", has at most this many numbers."""
_MISSING_VALUES = ("null", "none", "missing", "nothing", "indeterminate")

# Matches in a cell that has three letters in a row, as "5qubit", or starts with no digit, as "x1".
_WORD = re.compile(r"[^\W\d_]{3}|^[^\d.+«-]|^\d_?L$")
# Matches the first cell of a remark: a word, or a name such as "g1". It is no mistyped number.
_START_OF_REMARK = re.compile(r"[^\W\d_]{2}[^«]*|[^\W\d_]_?\d+|[-=<]+[->]")
# Matches a title such as "eta=0.95, F=0.99" or "N = 1 S = 1".
_NAMED_VALUES = re.compile(r"([^\W\d]\w* *= *[^\s,;=\[{]+([\s,;]+|$)){2,}")
# Matches a date, such as 2026-12-24 or 24.12.2026, or a time of day.
_DATE_OR_TIME = re.compile(r"\d+([-./])\d+\1\d+(T[\d:.]+Z?)?|\d+:\d\d(:\d\d)?")
# Matches an element of GF(4) other than 0 and 1, as Magma, Sage or a paper writes it.
_GF4_ELEMENT = re.compile(r"[wωaα](\^?2|\+1|\u0304|bar)?|W|\$\.1(\^2)?")


def is_over_gf4(row: Row) -> bool:
    """Say whether a row holds elements of GF(4) such as w and w^2, beside 0 and 1."""
    cells = row.all_cells
    others = [cell for cell in cells if cell not in ("0", "1")]
    return len(cells) > 1 and bool(others) and all(map(_GF4_ELEMENT.fullmatch, others))


class RowJudge:
    """Tells rows of data from text, by the usual width of a text's rows."""

    def __init__(self, rows: list[Row], literals: list[Literal], qudit_levels: int | None) -> None:
        self._qudit_levels = qudit_levels
        numbers_by_width: Counter[int] = Counter()
        for row in rows:
            # A row with words in it counts for less, so that no title outweighs a small table.
            has_words = len(row.label) > 1 or row.remark
            numbers_by_width[self._width(row)] += self._width(row) * (1 if has_words else 4)
        for literal in literals:
            innermost = literal.nested
            while isinstance(innermost[0], list):
                innermost = innermost[0]
            numbers_by_width[len(innermost)] += 8 * len(innermost) * len(literal.nested)
        self._usual_width = max(numbers_by_width, key=numbers_by_width.__getitem__, default=0)
        full_rows = [row for row in rows if self._width(row) == self._usual_width]
        self._usual_labels = {self._pattern(row.label) for row in full_rows if row.label}
        self._rows_with_remarks = sum(bool(row.remark) for row in full_rows)

    @staticmethod
    def _pattern(label: list[str]) -> str:
        return re.sub(r"\d+", "", " ".join(label))

    def _entries(self, row: Row) -> Iterator[str]:
        """Yield a row's numbers. In a check matrix, "0110" is four."""
        levels = self._qudit_levels or 0
        for cell in row.numbers:
            is_row_of_digits = levels < 10 and cell.isdecimal() and int(max(cell)) < levels
            yield from cell if is_row_of_digits else [cell]

    def _width(self, row: Row) -> int:
        return sum(1 for _ in self._entries(row)) if self._qudit_levels else len(row.numbers)

    def _largest(self, row: Row) -> float:
        return max((abs(value_of(cell) or 0) for cell in self._entries(row)), default=0)

    def _exceeds_any_entry(self, row: Row) -> bool:
        return self._largest(row) > (self._qudit_levels or 2) - 1

    def could_be_check(self, row: Row) -> bool:
        """Whether a row is mostly numbers, of which all but perhaps a row number are entries."""
        rest = row._replace(cells=row.numbers[1:])
        is_wide = self._width(row) > max(len(row.label) + len(row.remark), 1)
        return is_wide and not self._exceeds_any_entry(rest if len(row.numbers) > 3 else row)

    def sort_of(self, item: Row | Literal) -> str:
        """Say whether an item is a "literal", "text" or "data"."""
        if isinstance(item, Literal):
            return "literal"
        if self._qudit_levels and is_over_gf4(item):
            raise InputError(
                f"line {item.line.number} is over GF(4), whose elements papers map to X, Y and Z "
                "in different ways. Write I for 0, and X, Y and Z for the other three. For a "
                "linear code, add each row times w."
            )
        return "data" if self._is_data(item) else "text"

    def _is_data(self, row: Row) -> bool:
        words = [*row.label, *row.remark]
        if not words:
            return True
        if "..." in words or "…" in words or "⋮" in words:
            raise InputError(f"line {row.line.number}: the table was printed with a part left out.")
        if _NAMED_VALUES.fullmatch(row.line.text):
            return False
        width = self._width(row)
        names_the_states = len(words) == 1 and tables.STATES_HEADING.fullmatch(row.all_cells[0])
        if names_the_states and 1 < width == self._usual_width - 1:
            return True  # `tables` will take "n,0,1" off as the header.
        is_full = width == self._usual_width > 0 or (
            bool(self._qudit_levels) and width > max(self._usual_width, 3)
        )
        if is_full and not _has_stray_numbers(row):
            return True
        if width and row.label and self._pattern(row.label) in self._usual_labels:
            return True  # It is labelled like the other rows, and so is one that is too short.
        # A row with as many cells as the others is a mistyped one, as with the letter O for 0.
        are_characters = width > 0 and all(len(cell) == 1 for cell in row.all_cells)
        has_gaps = len(row.all_cells) == self._usual_width and (
            value_of(row.all_cells[0]) is not None or (are_characters and self._usual_width > 3)
        )
        if (_is_title(row) or self._is_named_value(row)) and not (has_gaps and _has_no_word(words)):
            return False
        stray = next(cell for cell in words if value_of(cell) is None)
        if (
            not row.numbers
            and not any("«" in cell for cell in words)
            and len(words) == 1
            and words[0].endswith(":")
        ):
            return False
        if row.numbers and row.label and not row.remark and row.label[-1].endswith(":"):
            return True  # Its length will be refused.
        raise InputError(f"line {row.line.number}: {show(_as_typed(stray))} is not a number.")

    def _is_named_value(self, row: Row) -> bool:
        """Whether a row is like "n = 5", "Table 2" or "dims: 3 4": a word, and too few numbers."""
        words = [*row.label, *row.remark]
        if not all(_WORD.search(cell) or value_of(cell) is not None for cell in words):
            return False
        is_short = self._width(row) <= max(self._usual_width // 2, 1)
        is_named = bool(row.label) and value_of(row.label[0]) is None
        is_no_check = bool(self._qudit_levels) and self._exceeds_any_entry(row)
        return is_no_check or (is_short and is_named and (not row.remark or _is_title(row)))

    def trim(self, rows: list[Row], contents: Contents) -> tuple[list[Row], list[Row], list[Row]]:
        """Take off the ends of a run of rows what is not data after all.

        Returns:
            The rows above the data, the data, and the rows below. A line "n,k,d" among those is
            added to the `contents`' numbers.
        """
        start = 0
        end = len(rows)
        while start < end and self._is_text_at_an_end(rows[start], rows[start + 1 : end], contents):
            start += 1
        while start < end and self._is_text_at_an_end(
            rows[end - 1], rows[start : end - 1], contents
        ):
            end -= 1
        return rows[:start], rows[start:end], rows[end:]

    def _is_text_at_an_end(self, row: Row, others: list[Row], contents: Contents) -> bool:
        if row.label or row.remark:
            return self._is_title_of_full_width(row, others)
        return self._states_sizes(row, others, contents)

    def _is_title_of_full_width(self, row: Row, others: list[Row]) -> bool:
        """Judge a row with words, such as "made in 2024 12", beside rows that have none."""
        is_like_the_others = bool(others) and all(
            bool(other.label) == bool(row.label) for other in others[:2]
        )
        if is_like_the_others and (row.label or self._rows_with_remarks > 1):
            # A header such as "state,0,1" has a label too, which `tables` will notice.
            return False
        has_bracket = "[" in row.line.text or "{" in row.line.text
        width = self._width(row)
        if self._qudit_levels:
            return self._exceeds_any_entry(row) and not self.could_be_check(row)
        if has_bracket or (not row.label and not _is_title(row)):
            return False
        largest_of_others = max(map(self._largest, others[:100]), default=1)
        is_out_of_scale = self._largest(row) > 2 * max(largest_of_others, 1)
        if width > 2 and not is_out_of_scale:
            return False
        if _is_title(row) or width == 1 or (is_out_of_scale and width <= _MOST_STATED_NUMBERS):
            return True
        if tables.is_numbering(row.numbers):
            return False
        raise InputError(
            f"line {row.line.number}, {show(row.line.text)}, may be a row or a title. Put # before "
            "a title, or take the words off a row."
        )

    def _states_sizes(self, row: Row, others: list[Row], contents: Contents) -> bool:
        """Whether a row is a few whole numbers that give the size of the table or of its code."""
        cells = row.numbers
        is_short = len(cells) <= _MOST_STATED_NUMBERS and all(map(str.isdecimal, cells))
        if not is_short or not self._exceeds_any_entry(row) or tables.is_numbering(cells):
            return False
        width = self._usual_width
        has_full_width = self._width(row) == width
        if not others:  # It stands alone between lines of text.
            return not has_full_width
        sizes = [int(cell[:18]) for cell in cells]
        if sorted(sizes) == sorted([len(others), width]):
            return True
        if not self._qudit_levels:
            return not has_full_width and (len(others) in sizes or width in sizes)
        if sizes[0] not in (width, width / 2):
            return False
        if len(sizes) == 3:
            contents.numbers |= dict(zip("nkd", map(float, sizes), strict=True))
        return True


def _has_no_word(cells: list[str]) -> bool:
    """Whether the cells only mark missing values, as "NULL" does, or are numbers or slips."""
    return all(
        cell.lower() in _MISSING_VALUES or not re.search("[^\\W\\d]{3}", cell) for cell in cells
    )


def _as_typed(cell: str) -> str:
    return cell.replace("«", "(").replace("»", ")")


def _has_stray_numbers(row: Row) -> bool:
    """Whether a row's label or remark looks like more of its numbers, beyond a slip."""
    numbers_in_label = sum(value_of(cell) is not None for cell in row.label)
    ends_the_label = bool(row.label) and (row.label[-1].endswith(":") or "[" in row.line.text)
    if numbers_in_label and not ends_the_label:
        return True
    if any("«" in cell for cell in row.label) or (row.label and not _WORD.search(row.label[0])):
        return not ends_the_label and not re.search("[>⟩]", row.label[0])
    return bool(row.remark) and not _START_OF_REMARK.fullmatch(row.remark[0])


def _is_title(row: Row) -> bool:
    """Tell a title from a row of numbers with a typo, which must be refused and not skipped."""
    cells = row.all_cells
    if _DATE_OR_TIME.search(row.line.text) and len(row.numbers) <= 2:
        return True
    non_numbers = [cell for cell in cells if value_of(cell) is None]
    if not any(_WORD.search(cell) and "«" not in cell for cell in non_numbers):
        return False
    is_mostly_text = 2 * len(non_numbers) > len(cells)
    starts_with_words = value_of(cells[0]) is None and sum(map(str.isalpha, non_numbers)) > 1
    is_too_long_for_typos = (
        len(non_numbers) > 1 and sum(map(len, non_numbers)) > _MOST_CHARACTERS_IN_TYPOS
    )
    return is_mostly_text or is_too_long_for_typos or (starts_with_words and len(cells[0]) > 2)
