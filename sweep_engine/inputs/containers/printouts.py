"""Undoing the ways in which programs and people spread one table over a page.

`text_tables.py` calls this first. Every line keeps its number, for later messages.
"""

import re

from sweep_engine.errors import InputError

# Matches the backslash with which Mathematica continues a long number on the next line.
_CONTINUED_NUMBER = re.compile(r"(?<=[\d.`])\\\n([^\n]*)")
# Matches the heading of one part of a wide matrix that MATLAB or Octave displays.
_COLUMNS = re.compile(r" *Columns? (\d+)( (through|and) \d+)?:? *")
# Matches a comment that names one codeword, as "# zero" or "# word 1" does.
_NAME_OF_A_WORD = re.compile(
    r"^[#%] *((?:logical )?(?:zero|one)|(?:code)?word[ _]?\d+) *:? *$", re.IGNORECASE | re.MULTILINE
)


def as_plain_tables(text: str) -> str:
    """Join what a program has wrapped, and make headings of the comments that name codewords."""
    text = _CONTINUED_NUMBER.sub(lambda rest: f"{rest[1]}\n", text)
    if len(_NAME_OF_A_WORD.findall(text)) > 1:
        text = _NAME_OF_A_WORD.sub(lambda name: name[1].replace(" ", "_"), text)
    return _with_columns_joined(text) if "Column" in text else text


def _with_columns_joined(text: str) -> str:
    """Append the rows under "Columns 4 through 5" to those under "Columns 1 through 3"."""
    lines = text.split("\n")
    first_rows: list[int] = []
    for position, line in enumerate(lines):
        heading = _COLUMNS.fullmatch(line)
        if not heading:
            continue
        rows = _next_paragraph(lines, position + 1)
        lines[position] = ""
        if heading[1] == "1":
            first_rows = rows
        elif len(rows) != len(first_rows):
            raise InputError(f"line {position + 1}: these columns have another number of rows.")
        else:
            for first_row, row in zip(first_rows, rows, strict=True):
                lines[first_row] += f" {lines[row]}"
                lines[row] = ""
    return "\n".join(lines)


def _next_paragraph(lines: list[str], start: int) -> list[int]:
    """Give the positions of the first run of lines from `start` on that are not blank."""
    positions: list[int] = []
    for position in range(start, len(lines)):
        if _COLUMNS.fullmatch(lines[position]) or (positions and not lines[position].strip()):
            break
        if lines[position].strip():
            positions.append(position)
    return positions
