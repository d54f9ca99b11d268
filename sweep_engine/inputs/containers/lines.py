"""The first step in parsing any text: limit its size, and strip its comments and its LaTeX.

Both `text_tables` and `pauli_text` start here. Each line keeps its number, so that a later error
can point to it.
"""

import re
import unicodedata
from typing import NamedTuple

from sweep_engine import limits
from sweep_engine.errors import InputError, TooLargeError

_MOST_CHARACTERS_PER_ENTRY = 10_000
"""This is far more than any number needs. It bounds the time that a regular expression can spend
on one entry."""
_MOST_LINES_OF_GENERATORS = 4 * limits.GENERATORS
"""This leaves room for comments and blank lines between the generators."""

# Matches the minus sign and the en dash, which typeset text has in place of "-".
_TYPESET_MINUS = re.compile("[−–]")
# Matches a zero-width space or a stray byte-order mark.
_INVISIBLE = re.compile("[\u200b\ufeff]")
# Matches what a spreadsheet writes for a failed formula, such as #NAME?, #N/A or #DIV/0!.
_SPREADSHEET_ERROR = re.compile(r"#(NAME\?|N/A\b|(DIV/0|VALUE|REF|NUM|NULL|ERROR)!)")
# Matches the start of a comment in Python, C or MATLAB, or a code fence of Markdown. Between two
# digits, "//" is Julia's fraction.
_COMMENT_START = re.compile(r"#|%|```|(?<!\d)//|//(?!\d)")
# Matches a comment of Mathematica's or of C's, which may span lines.
_BLOCK_COMMENT = re.compile(r"\(\*[^*]*\*\)|/\*[^*]*\*/")
# Matches a line that only draws a rule, such as "-----" or Markdown's "|---|:-:|".
_RULE = re.compile(r"[\s|:+]*[-=*─]{3}[-=*─\s|:+]*")

_LATEX_REPLACEMENTS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\\begin\{(array|tabular)\}(\[\w\])?\{[^{}]*\}", ""),
        (r"\\begin\{[pb]matrix\}", "["),
        (r"\\end\{[pb]matrix\}", "]"),
        (r"\\(begin|end|cline|label)\{[^{}]*\}(\[[\w!]*\])?", ""),
        (r"\\(left|right|[Bb]igg?[lr]?)\b(\\[{}]|[][().|])?", ""),
        (r"\\(hline|[a-z]+rule|centering|q?quad|nonumber)\b|\\[,;:!\[\]]|\$", " "),
        (r"\\(math[a-z]+|text[a-z]*)\{([^{}]*)\}", r"\2"),
        (r"\\(bar|overline) ?\{?([XZ])\}?", r"logical_\2"),
        (r"\\ket\{([^{}]*)\}", r"|\1>"),
        (r"\\sqrt ?(?:\{([^{}]*)\}|(\d))", r"sqrt(\1\2)"),
        (r"\\[dt]?frac(?:\{([^{}]*)\}|(\d))(?:\{([^{}]*)\}|(\d))", r"(\1\2)/(\3\4)"),
        (r"([_^])\{([^{}]*)\}", r"\1\2"),
        (r"\\sigma[_^]([xyzXYZ])", r"\1"),
        (r"\\otimes\b ?", "⊗"),
        (r"\\cdot\b", "·"),
        (r"\\omega\b", "w"),
        (r"\\rangle\b", ">"),
        (r"\\langle\b", "<"),
        (r"\\(vline|mid|vert)\b", "|"),
        (r"& *= *&?|= *&", "="),
    ]
]
"""LaTeX that only arranges a table is removed, and its symbols become plain ones."""
# Matches the two backslashes that end a row of LaTeX, with any extra spacing.
_LATEX_ROW_END = re.compile(r"\\\\(?:\[[\w. -]*\])?")
# Matches what shows a text to be LaTeX.
_LATEX = re.compile(r"&|\\(begin|sqrt|[dt]?frac|otimes|bar|overline|ket|langle|sigma)\b|[XYZ]_\{")


class Line(NamedTuple):
    """A line of an input, or a part of one.

    Attributes:
        number: the line's number in the input, counted from 1.
        text: what is left of the line at this stage of reading.
    """

    number: int
    text: str


def check_size_of_table(text: str) -> None:
    """Refuse a text that is too large to be parsed as numbers."""
    _check_size(text, limits.TABLE_CELLS, f"{limits.TABLE_CELLS:,} for a text file")


def check_size_of_generator_text(text: str) -> None:
    """Refuse a text that is too large to hold an allowed number of generators, in any format."""
    _check_size(text, _MOST_LINES_OF_GENERATORS, f"{limits.GENERATORS:,} generators")


def _check_size(text: str, most_lines: int, limit_in_words: str) -> None:
    """Refuse a text that is too large, by a quick count and before anything parses it.

    Args:
        text: the whole input.
        most_lines: the largest number of lines that is accepted.
        limit_in_words: how the message for too many lines goes on after "the limit is".

    Raises:
        TooLargeError: if there are too many lines or entries, or if an entry is too long.
    """
    line_count = text.count("\n")
    if line_count > most_lines:
        raise TooLargeError(f"{line_count:,} lines are too many; the limit is {limit_in_words}.")
    entries = text.replace(",", " ").replace(";", " ").split(maxsplit=limits.TABLE_CELLS)
    # Empty cells are not among the entries, so the separators are counted too.
    separator_count = max(text.count(separator) for separator in ",;\t")
    if max(len(entries), separator_count) > limits.TABLE_CELLS:
        raise TooLargeError(f"the limit for a text file is {limits.TABLE_CELLS:,} entries.")
    longest = max(map(len, entries), default=0)
    if longest > _MOST_CHARACTERS_PER_ENTRY:
        raise TooLargeError(
            f"an entry has {longest:,} characters; the limit is {_MOST_CHARACTERS_PER_ENTRY:,}."
        )


def without_comments(text: str) -> list[Line]:
    """List the lines that hold more than comments and separators, with their comments cut off.

    Typeset characters become plain ones: for example, "−X₁" becomes "-X1".

    Raises:
        InputError: if a spreadsheet has put an error such as #NAME? in a cell. It would otherwise
            pass for a comment, and the value would be lost without a word.
    """
    text = unicodedata.normalize("NFKC", text)
    text = _TYPESET_MINUS.sub("-", text)
    text = _INVISIBLE.sub(" ", text)
    text = _BLOCK_COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    is_latex = bool(_LATEX.search(text)) and ("\\" in text or "_{" in text or text.count("&") > 2)
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if failure := _SPREADSHEET_ERROR.search(line):
            raise InputError(
                f"line {number}: a spreadsheet has left {failure[0]} in place of a value."
            )
        before_comment = _COMMENT_START.split(line)[0]
        for row in _rows_of_latex(before_comment) if is_latex else [before_comment]:
            if row.strip(" ,;\t") and not _RULE.fullmatch(row):
                lines.append(Line(number, row.strip(" ")))
    return lines


def comment_lines(text: str) -> list[Line]:
    """List the lines that hold a comment alone, with the comment's text."""
    lines = (Line(number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    return [
        Line(line.number, line.text.lstrip("#%/ "))
        for line in lines
        if _COMMENT_START.match(line.text)
    ]


def _rows_of_latex(line: str) -> list[str]:
    """Rewrite a line as plain rows. An empty cell becomes a dot, which stands for 0 or for I."""
    rows = []
    for row in _LATEX_ROW_END.split(line):
        for pattern, replacement in _LATEX_REPLACEMENTS:
            row = pattern.sub(replacement, row)
        if "&" in row:
            row = re.sub(r"&\s*\]", "& .]", re.sub(r"\[\s*&", "[. &", row))
            row = " ".join(cell.strip() or "." for cell in row.split("&"))
        rows.append(row)
    return rows
