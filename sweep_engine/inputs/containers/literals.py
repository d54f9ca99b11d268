"""Finding the matrices and nested lists that a text holds in brackets.

A *literal* is a matrix as a program would have it: [[1, 0], [0, 1]] in Python, [1 0; 0 1] in MATLAB
and Julia, or {{1, 0}, {0, 1}} in Mathematica. It may span lines, be nested more deeply, and be
multiplied by a number. A single row in brackets is left in its line, since the lines around it may
hold further rows.

A call around a literal is never computed. One that only makes an array, as `np.array` does, is
passed over. One that is known to change the numbers is refused, and any other gets a warning.

The lines come from `formulas.py`, which writes the parentheses inside one number as « and ».
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.inputs.containers.cells import (
    CALL_AROUND_MATRIX,
    split_into_cells,
    split_into_rows,
    value_of,
)
from sweep_engine.inputs.containers.lines import Line
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.parameters import show

_BRACKET = re.compile(r"([\[\]{}])")
# Matches a lone imaginary unit, as in Mathematica's {0, I} or Julia's [0 im].
_LONE_UNIT = re.compile(r"(?<![\w.»*/])(I|im|i)(?![\w*/«])")
# Matches the dots with which MATLAB continues a row on the next line.
_CONTINUATION = re.compile(r"(?<=\S)[ \t]*\.\.\.\n")
# Matches what may be between the inner lists of a list.
_BETWEEN_INNER_LISTS = re.compile(r"""[\s,;()"']*""")
# Matches the "0.5*" before a literal, with any call that opens after it.
_FACTOR_BEFORE = re.compile(r"([^\s=:,(]+) *\* *(?:[\w.{}]*\(?)$")
# Matches a factor with no sign after it, as in Julia's "= 0.5[" or Mathematica's "Sqrt[0.1] {".
# A whole number that follows no "=" is left alone, since it may number a row or a table.
_IMPLIED_FACTOR_BEFORE = re.compile(
    r"(?:= *([^\s=:,(]+)|(?<![^\s{\[(,])([^\s=:,({\[]*(?:»|\.\d+)[\w/.«»]*)) *$"
)
# Matches the " Sqrt[0.1]" after a literal of Mathematica's.
_IMPLIED_FACTOR_AFTER = re.compile(r" *()([^\s,;)}]*»[^\s,;)}]*)")
# Matches the "/2" or "*0.5" after a literal, with any call that closes before it.
_FACTOR_AFTER = re.compile(r"[ )]*\.?([*/]) *([^\s,;)]+)")
# Matches an operation that would change a literal, such as a transposition or a sum.
_OPERATION_AFTER = re.compile(r"[ )]*(\.?'(?!\s*[,)])|\.[A-Za-z]|[-+*/@^])")
_OPERATION_BEFORE = re.compile(r"[-+*/@] *[\w.]*\(?$")
# Matches the "= g " in Mathematica's "K = g {{0, 1}, {0, 0}}", where g is a symbol.
_SYMBOL_BEFORE = re.compile(r"(?<==) *[^\W\d]\w* +$")
# Matches a parenthesis or a square bracket, with the name of any function that it calls.
_CALL_OR_BRACKET = re.compile(r"(\w*)(?:\{[\w{},. ]*\})?[!.]?[(\[]|[)\]]")
_CALLS_THAT_CHANGE_NUMBERS = re.compile(
    r"\w*(transpose|adjoint|conj|diag|kron|sqrt|flip|reverse|inverse)\w*|(matrix)?(exp|log)m?"
    r"|permutedims|inv|dag|dagger|abs|real|imag|re|im|sin|cos|rot90|roll|circshift|outer|dot|tensor_?product",
    re.IGNORECASE,
)
_CALLS_THAT_KEEP_NUMBERS = re.compile(
    r"\w*(array|matrix|matrixform|vector|tensor)|mat|sparse|full|qobj|operator|kraus|choi|superop"
    r"|ptm|chi|n|gf\d*|(u?int|float|complexf?)\d*|double|single|logical|bool|list|tuple|dict"
    r"|struct|append|push|print|stack",
    re.IGNORECASE,
)
# Matches the "4, 10," in Sage's matrix(GF(2), 4, 10, [ … ]), which gives the shape of a flat list.
_SHAPE_BEFORE = re.compile(r"\b(\d{1,9}) *, *(\d{1,9}) *, *$")
# Matches numbers with only spaces between them, which no call has.
_HAS_A_ROW = re.compile(r"(?<![\w.])[\d.]+[ \t]+[\d.]+[ \t]+[\d.]")
_LONGEST_CONTEXT = 200
"""At most this many characters on each side of a literal are looked at."""


class Literal(NamedTuple):
    """One matrix or nested list.

    Attributes:
        before: the text that leads up to it on its first line, such as "H = np.array(".
        nested: its cells as text, in lists that are nested as they were.
        factor: the number by which it is multiplied.
        may_be_vector: whether it is a flat list that was perhaps only wrapped over several lines.
    """

    before: Line
    nested: list[Any]
    factor: complex
    may_be_vector: bool

    def array(self) -> np.ndarray:
        """Convert the cells to numbers.

        Raises:
            InputError: if the lists are ragged.
        """
        try:
            cells = np.array(self.nested, str)
        except ValueError:
            raise InputError(f"line {self.before.number}: the rows differ in length.") from None
        numbers = np.array([value_of(cell) for cell in cells.ravel().tolist()], complex)
        with np.errstate(all="ignore"):  # An infinity is refused later, with its position.
            numbers = self.factor * numbers.reshape(cells.shape)
        return numbers if numbers.imag.any() else numbers.real


class _Group(NamedTuple):
    """A pair of brackets: where it starts and ends in the text, and the pairs just inside it."""

    start: int
    end: int
    inner: list["_Group"]


def _outermost_groups(text: str) -> list[_Group]:
    """Find the brackets that are closed again. One that never is, as in a title, is passed over."""
    outermost: list[_Group] = []
    open_groups: list[_Group] = []
    for bracket in _BRACKET.finditer(text):
        if bracket[0] in "[{":
            open_groups.append(_Group(bracket.start(), 0, []))
            if len(open_groups) > 2 * limits.FILE_NESTING:
                raise limits.nested_too_deeply()
        elif open_groups:
            group = open_groups.pop()._replace(end=bracket.end())
            (open_groups[-1].inner if open_groups else outermost).append(group)
    return outermost + [group for unclosed in open_groups for group in unclosed.inner]


def _cells_of(row: str, *, is_complex: bool) -> list[str] | None:
    cells = split_into_cells((_LONE_UNIT.sub("1j", row) if is_complex else row).strip(" \t,;"))
    return cells if all(cell and value_of(cell) is not None for cell in cells) else None


def _nested(text: str, group: _Group, *, is_inner: bool, is_complex: bool) -> list[Any] | None:
    """Parse a group into nested lists of cells. Return None if it holds anything but numbers."""
    if group.inner:
        ends = [group.start + 1, *(inner.end for inner in group.inner)]
        starts = [*(inner.start for inner in group.inner), group.end - 1]
        for end, start in zip(ends, starts, strict=True):
            between = CALL_AROUND_MATRIX.sub("", text[end : start + 1])[:-1]
            if not _BETWEEN_INNER_LISTS.fullmatch(between):
                return None
        items = [_nested(text, g, is_inner=True, is_complex=is_complex) for g in group.inner]
        is_a_call = len(items) == 1 and text[group.start] + text[group.inner[0].start] == "[{"
        if is_a_call:  # As in Mathematica's SparseArray[{{1, 0}, {0, 1}}].
            return items[0]
        return None if None in items else items

    inside = _CONTINUATION.sub(" ", text[group.start + 1 : group.end - 1])
    if is_inner and ";" not in inside:  # A long row of a list of lists may be wrapped.
        inside = re.sub(r"\s+", " ", inside)
    row_texts = [
        row
        for line in inside.split("\n")
        for row in split_into_rows(line, is_literal=True)
        if row.strip(" \t,;")
    ]
    rows = [_cells_of(row, is_complex=is_complex) for row in row_texts]
    if not rows or None in rows:
        return None
    return rows[0] if len(rows) == 1 else rows


def _factor(before: str, after: str, line_number: int) -> tuple[complex, int]:
    """Give the number that multiplies a literal, and how much of the text after it that takes."""
    factor: complex = 1
    length = 0
    if leading := _leading_factor(before):
        factor, before = leading
    trailing = _FACTOR_AFTER.match(after) or _IMPLIED_FACTOR_AFTER.match(after)
    if trailing and (value := value_of(trailing[2])):
        factor *= 1 / value if trailing[1] == "/" else value
        length = trailing.end()
    operation = _OPERATION_BEFORE.search(before) or _OPERATION_AFTER.match(after[length:])
    if operation and before.strip() not in ("-", "*"):  # Those are the bullets of a list.
        raise _cannot_compute(operation[0].strip(), line_number)
    return factor, length


def _leading_factor(before: str) -> tuple[complex, str] | None:
    """Give the number that ends the text before a literal, and the text before that number."""
    found = _FACTOR_BEFORE.search(before) or _IMPLIED_FACTOR_BEFORE.search(before)
    value = value_of(found[found.lastindex or 0]) if found else None
    return (value, before[: found.start()]) if found and value is not None else None


def _cannot_compute(operation: str, line_number: int) -> InputError:
    return InputError(
        f"line {line_number}: {show(operation)} changes the matrix, and cannot be computed here. "
        "Write out the result."
    )


def _check_calls(lead_up: str, line_number: int, reading_log: ReadingLog) -> None:
    """Look at the calls that are open at the end of `lead_up`, a literal's first bracket."""
    open_calls: list[str] = []
    for found in _CALL_OR_BRACKET.finditer(lead_up):
        if found[0] in ")]":
            del open_calls[-1:]
        else:
            open_calls.append(found[1])
    names = [name for name in open_calls if name[:1].isalpha()]
    if lead_up.endswith("{") and (symbol := _SYMBOL_BEFORE.search(lead_up[:-1])):
        names.append(symbol[0].strip())
    for name in names:
        if _CALLS_THAT_CHANGE_NUMBERS.fullmatch(name):
            raise _cannot_compute(name, line_number)
        if not _CALLS_THAT_KEEP_NUMBERS.fullmatch(name):
            reading_log.notes.append(
                f"{show(name)} stands before the numbers, and is not applied to them. If it "
                "changes them, write out the result"
            )


def _in_stated_shape(cells: list[str], before: str) -> list[Any]:
    shape = _SHAPE_BEFORE.search(before)
    if not shape or int(shape[1]) * int(shape[2]) != len(cells):
        return cells
    columns = int(shape[2])
    return [cells[start : start + columns] for start in range(0, len(cells), columns)]


def split_off_literals(
    lines: list[Line], reading_log: ReadingLog, *, is_complex: bool
) -> Iterator[Line | Literal]:
    """Yield a text's literals, and the lines and pieces of lines around them, in their order.

    Args:
        lines: the lines, in which each number is one cell.
        reading_log: is told of any unknown call around a literal.
        is_complex: whether a lone "I" in a literal is the imaginary unit.
    """
    text = "\n".join(line.text for line in lines)
    line_starts = np.cumsum([0, *(len(line.text) + 1 for line in lines)])

    def line_number(position: int) -> int:
        return lines[int(np.searchsorted(line_starts, position, "right")) - 1].number

    def lines_between(start: int, end: int) -> Iterator[Line]:
        for piece in text[start:end].split("\n"):
            if piece.strip(" \t,;)]}"):
                yield Line(line_number(start), piece)
            start += len(piece) + 1

    done = 0
    pending = _outermost_groups(text)[::-1]
    while pending:
        group = pending.pop()
        nested = _nested(text, group, is_inner=False, is_complex=is_complex)
        if nested is None:  # It may be a record, or a list of calls, with literals inside.
            pending += group.inner[::-1]
            continue
        line_start = max(text.rfind("\n", done, group.start) + 1, done)
        before = text[max(line_start, group.start - _LONGEST_CONTEXT) : group.start]
        after = text[group.end : group.end + _LONGEST_CONTEXT].partition("\n")[0]
        is_flat = isinstance(nested[0], str)
        is_an_index = is_flat and (len(nested) == 1 or re.match(" *[=:]", after))
        if not is_an_index:
            lead_up = text[max(group.start - _LONGEST_CONTEXT, 0) : group.start + 1]
            _check_calls(lead_up, line_number(group.start), reading_log)
            inside = text[group.start + 1 : group.end]
            for call in _CALL_OR_BRACKET.finditer(inside):  # As in [fliplr([1 0]), [0 1]].
                _check_calls(call[0], line_number(group.start), reading_log)
        is_scaled = (
            _FACTOR_BEFORE.search(before)
            or ("=" in before and _leading_factor(before))
            or _FACTOR_AFTER.match(after)
            or _IMPLIED_FACTOR_AFTER.match(after)
        )
        if is_flat:
            nested = _in_stated_shape(nested, before)
            if isinstance(nested[0], str) and not is_scaled:
                continue
        factor, length = _factor(before, after, line_number(group.start))
        if _HAS_A_ROW.search(before):
            raise InputError(f"line {line_number(group.start)} has numbers before its bracket.")
        inside = text[group.start : group.end]
        may_be_vector = not group.inner and ";" not in inside and bool(re.search(", *\n", inside))
        yield from lines_between(done, line_start)
        yield Literal(Line(line_number(group.start), before), nested, factor, may_be_vector)
        done = group.end + length
    yield from lines_between(done, len(text))
