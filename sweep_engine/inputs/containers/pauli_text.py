"""Finding the Pauli strings in a text, and sorting them under their headings.

The text may be typed by hand, pasted from a paper, or printed by stim, Qiskit, Cirq, NumPy or
pandas. Labels, quotes and brackets are stripped here, and titles and footers are left out. A line
that holds a whole Pauli string is never left out. Nor is one that is nearly a Pauli string, since
it is probably mistyped: it is passed on, and `readings/pauli_strings.py` refuses it.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from sweep_engine.errors import InputError
from sweep_engine.inputs.containers import text_tables
from sweep_engine.inputs.containers.cells import QUOTE_OR_BRACKET
from sweep_engine.inputs.containers.contents import UNNAMED, Contents
from sweep_engine.inputs.containers.lines import Line, comment_lines, without_comments
from sweep_engine.inputs.reading_log import ReadingLog

_MOST_TYPOS = 2
"""A line with more letters than this, besides I, X, Y and Z, is text."""

_LOOKALIKES = str.maketrans("\u0399\u03a7\u03a5\u0396\u0406\u0425", "IXYZIX")
"""Greek and Cyrillic capitals that look like ours, and that text copied from a PDF may have."""

# Matches the ", coeffs=[1.+0.j, 1.+0.j]" that Qiskit prints for a SparsePauliOp.
_COEFFICIENTS = re.compile(r",\s*coeffs=\[(?P<values>[^]]*)\]")
# Matches the "stim.PauliString" of stim.PauliString("+XZ"), and other such names of classes.
_CLASS_NAME = re.compile(
    r"(?<![\w.])(\w+\.)*((Dense)?PauliString|PauliList|SparsePauliOp|Pauli|array) *(?=\()"
)
# Matches NumPy's ", dtype='<U5'", or Cirq's ", coefficient=(1+0j)".
_PRINTED_SETTING = re.compile(r", *dtype=[^\s,)]+|, *coefficient=\(?1(\+0j)?\)?")
# Matches a factor as Cirq and PennyLane print it: "X(q(3))" or "X(3)".
_FACTOR_AS_CALL = re.compile(r"(?<![A-Za-z])(?:Pauli)?([IXYZ])\((?:q\((\d+)\)|(\d+))\)")
# Matches a typeset power, such as the "⁻¹" of Z₂⁻¹.
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
# Matches the two middle quotes and the space in ['XX' 'ZZ'], as NumPy prints an array of strings.
_SPACE_BETWEEN_QUOTES = re.compile(r"""(?<=[\w.])["'][ \t]+["']""")
# Matches the middle of "[X, X], [Z, Z]".
_BETWEEN_LISTS = re.compile(r"[\]}] *, *[\[{]")
# Matches the angle brackets around a group's generators, the bars of a table, and Julia's S"…".
_OTHER_PUNCTUATION = re.compile(r'[<>⟨⟩|]|\b[SP](?=")')
# Matches a label in front of a string that has no colon. A name must not start with I, X, Y or Z.
_PLAIN_LABEL = re.compile(
    r"""
    (
        [A-HJ-Wa-hj-w]\w*\d\s*[,;\s]   # "g1," or "g1 "
      | \d+\.?[\s,;]+(?!\s*\*)         # "3," or "3.", but not the coefficient in "1 * XZ"
      | (?:logical_[XZ]|[XZ]_?L|[XZ]\u0304)(?:_?\d+)?[\s,;]   # "X_L"
    )\s*
    """,
    re.VERBOSE,
)
# Matches a label such as "chi(0)" or "g[3]".
_LABEL_WITH_A_BRACKET = re.compile(r"^\s*([A-HJ-Wa-hj-w]\w*)[(\[](\d+)[)\]]")
# Matches the separator before a further label on the same line, as in "g1 = XX, g2 = ZZ".
_BEFORE_ANOTHER_LABEL = re.compile(r"[,;](?=\s*[^\W\d][\w\u0304]*\s*[:=])")
# Matches a line of stim that measures products of Pauli operators.
_MEASUREMENT = re.compile(r"\s*MPP(\([^)]*\))?\s+(.*)")
# Matches any letter but I, X, Y and Z, in either case.
_OTHER_LETTER = re.compile(r"[^\W\d_IXYZixyz]")
# Matches one X, Y or Z, in either case.
_NON_IDENTITY = re.compile("[XYZxyz]")
# Matches a dense string of at least two capitals, with no space in it.
_DENSE_WORD = re.compile(r"(?<![\w.*])[+-]?(?=[I_]*[XYZ])[IXYZ_]{2,}(?![\w*-])")
# Matches a sparse string of at least two factors, such as "X0*Z3" or "X1 X2".
_SPARSE_WORD = re.compile(r"(?<![\w.*])[+-]?[XYZ]_?\d+(?: ?\*? ?[XYZ]_?\d+)+(?!\w)")
# Matches a label such as "g1" or "S_2".
_GENERATOR_LABEL = re.compile(r"[gsm]_?\d+", re.IGNORECASE)
_GAUGE_HEADING = re.compile(r"\W*gauge( (generators|operators|group))?\W*", re.IGNORECASE)
# Matches in a line such as "x1,x2,z1,z2".
_COLUMN_NAME = re.compile(r"([xz])_?(\d+)")

_ROLES = [
    (role, re.compile(pattern, re.IGNORECASE))
    for role, pattern in [
        ("destabilizers", r"destab"),
        ("gauge", r"^\W*(the )?gauge"),
        (
            "logical_x",
            r"^\W*(logicals?[\W_]*(op\w*[\W_]*)?x|x[\W_]*(logical|bar|l(?![a-z]))|l_?x|x\u0304)",
        ),
        (
            "logical_z",
            r"^\W*(logicals?[\W_]*(op\w*[\W_]*)?z(?!ero)|z[\W_]*(logical|bar|l(?![a-z]))|l_?z|z\u0304)",
        ),
        (
            "logicals",
            r"^\W*(the )?(logicals?|observables?|normali[sz]er)([\W_]*+(op\w*|pauli\w*|\d+))*+\W*$",
        ),
        ("generators", r"stab|generat|check"),
    ]
]
"""What a heading, a label or the name of an array says that the strings under it are."""


def role_of(name: str) -> str | None:
    """Say what a name announces, as one of the roles above, or None if it does not say."""
    return next((role for role, pattern in _ROLES if pattern.search(name[:80])), None)


class _Piece(NamedTuple):
    """A line, or a part of one: its label, if any, and the rest without quotes and brackets."""

    line: Line
    label: str
    rest: str

    @property
    def is_strings(self) -> bool:
        """Whether the rest is Pauli strings, or so nearly that it must be mistyped ones."""
        other_letters = len(_OTHER_LETTER.findall(self.rest))
        own_letters = len(re.findall("[IXYZixyz_]", self.rest))
        if not other_letters:
            return bool(own_letters)
        return other_letters <= _MOST_TYPOS and own_letters >= other_letters + (len(self.rest) < 3)


def holds_pauli_strings(text: str, qudit_levels: int) -> bool:
    """Tell a text of Pauli strings from one with a check matrix, by which it has more rows of.

    Raises:
        InputError: if it holds the header of a check matrix, and nothing else.
    """
    pieces = _pieces(text_tables.without_notes(text, ReadingLog()))
    if len(pieces) == 1 and _is_header_of_a_check_matrix(pieces[0].rest):
        raise InputError("there is the header of a check matrix, and no row under it.")
    string_count = sum(
        (piece.is_strings and len(piece.rest) > 1 and not re.search(r"\s\d\s", piece.rest))
        or bool(_DENSE_WORD.search(piece.rest) and not re.search(r"\d\W+\d", piece.rest))
        for piece in pieces
    )
    row_count = text_tables.count_rows_of_digits(text, qudit_levels)
    if string_count or row_count:
        return string_count > row_count
    return any(piece.is_strings for piece in pieces) or not re.search(r"\d", text)


def _is_header_of_a_check_matrix(text: str) -> bool:
    """Such a line could be sparse strings, but no code has both X and Z of every qubit."""
    names = [_COLUMN_NAME.fullmatch(name) for name in re.split(r"[\s,;]+", text.lower())]
    x_qubits = {name[2] for name in names if name and name[1] == "x"}
    z_qubits = {name[2] for name in names if name and name[1] == "z"}
    return len(x_qubits) > 1 and x_qubits == z_qubits and len(names) == 2 * len(x_qubits)


def parse(text: str, reading_log: ReadingLog) -> Contents:
    """Sort the Pauli strings of a text by what their labels or headings say that they are.

    Returns:
        Contents whose texts are named by role: "" for the generators, "logical_x", "logical_z",
        "logicals", "gauge" or "destabilizers". A line may still hold several strings.
    """
    contents = Contents(numbers=text_tables.stated_parameters(text), are_texts_bare=True)
    pieces = _pieces(text_tables.without_notes(text, reading_log))
    finder = _StringFinder(pieces)
    headings = _comments_that_are_headings(text, pieces, finder)
    role = "generators"
    role_is_from_a_label = False
    left_out = []
    for piece in pieces:
        while headings and headings[0].number < piece.line.number:
            role = role_of(headings.pop(0).text) or role
            role_is_from_a_label = False
        strings = finder.strings_in(piece)
        words = piece.label if strings == [piece.rest] else f"{piece.label} {piece.rest}"
        for string in strings:
            words = words.replace(string, " ")
        named_role = role_of(words.strip())
        if not strings:
            is_heading = not re.search(r"\d", piece.rest) and len(words.split()) < 5
            role = named_role if named_role and (is_heading or named_role == "generators") else role
            role_is_from_a_label &= not named_role
            left_out.append(piece.line)
            continue
        # A label such as "Logical X:" holds until the next one, which may be "g3". Under a
        # heading, "g3" says nothing, since gauge operators are called so too.
        if role_is_from_a_label and role != "gauge" and _GENERATOR_LABEL.fullmatch(piece.label):
            role = "generators"
        role = named_role or role
        role_is_from_a_label |= bool(named_role)
        name = UNNAMED if role == "generators" else role
        contents.texts.setdefault(name, []).extend(Line(piece.line.number, s) for s in strings)
    text_tables.report_text(left_out, reading_log)
    if not contents.texts:
        raise InputError("there are no Pauli strings.")
    for name, lines in contents.texts.items():
        contents.texts[name] = _without_bullets(lines, reading_log)
    return contents


def _without_bullets(lines: list[Line], reading_log: ReadingLog) -> list[Line]:
    """A dash and a space before every string make a list, as in YAML or Markdown."""
    if len(lines) < 2 or not all(re.match("- +", line.text) for line in lines):
        return lines
    reading_log.notes.append(
        'the "- " before every string is taken for the dash of a list. If it is a minus sign, '
        "write it with no space"
    )
    return [line._replace(text=line.text[1:].lstrip()) for line in lines]


def _comments_that_are_headings(
    text: str, pieces: list[_Piece], finder: "_StringFinder"
) -> list[Line]:
    """A comment above the first string may only be a title, such as "# gauge colour code".

    It counts as a heading if it says no more than a heading does, or if another follows.
    """
    first_line = next((piece.line.number for piece in pieces if finder.strings_in(piece)), 0)
    comments = [line for line in comment_lines(text) if role_of(line.text)]
    above = [line for line in comments if line.number < first_line]
    later = comments[len(above) :]
    return [line for line in above[-1:] if later or _GAUGE_HEADING.fullmatch(line.text)] + later


def _pieces(text: str) -> list[_Piece]:
    lines = without_comments(_without_printed_classes(text))
    pieces = [piece for line in lines for piece in _pieces_of_line(line)]
    return _with_empty_cells_as_identities([piece for piece in pieces if piece.label or piece.rest])


def _pieces_of_line(line: Line) -> Iterator[_Piece]:
    if measurement := _MEASUREMENT.fullmatch(line.text):
        for product in measurement[2].split():
            yield _Piece(line, "", product.replace("!", "-"))
        return
    text = _LABEL_WITH_A_BRACKET.sub(r"\1\2:", line.text)
    text = _OTHER_PUNCTUATION.sub(" ", _BETWEEN_LISTS.sub(";", text))
    for assignment in _BEFORE_ANOTHER_LABEL.split(QUOTE_OR_BRACKET.sub(" ", text)):
        label, _, rest = assignment.replace("=", ":").rpartition(":")
        if _DENSE_WORD.fullmatch(label.strip()) and not _DENSE_WORD.search(rest) and rest.strip():
            label, rest = "", assignment.replace(":", " ").replace("=", " ")  # "XZZX: a remark"
        rest = rest.strip(" ")
        if not label and (plain_label := _PLAIN_LABEL.match(rest.lstrip(",;\t "))):
            label = plain_label[0]
            rest = rest.lstrip(",;\t ")[plain_label.end() :]
        yield _Piece(line, label.strip(" ,;\t"), rest)


def _with_empty_cells_as_identities(pieces: list[_Piece]) -> list[_Piece]:
    """Fill the empty cells of a spreadsheet with one letter in each, and strip all other rows."""
    stripped = [piece._replace(rest=piece.rest.strip(" \t,;")) for piece in pieces]
    rows = {
        position: [cell.strip() for cell in re.split("[,;\t]", piece.rest)]
        for position, piece in enumerate(pieces)
        if stripped[position].is_strings
    }
    is_grid = len({len(row) for row in rows.values()}) == 1 and len(rows) > 1
    if not is_grid or any(len(cell) > 1 for row in rows.values() for cell in row):
        return stripped
    is_used = [any(column) for column in zip(*rows.values(), strict=True)]
    for position, row in rows.items():
        letters = [cell or "I" for cell, used in zip(row, is_used, strict=True) if used]
        stripped[position] = stripped[position]._replace(rest=" ".join(letters))
    return stripped


def _without_printed_classes(text: str) -> str:
    """Remove what other packages print around their strings, and mark typeset powers."""
    if coefficients := _COEFFICIENTS.search(text):
        if any(value.strip() != "1.+0.j" for value in coefficients["values"].split(",")):
            raise InputError(
                "the coefficients are not all 1. Put the signs in front of the strings."
            )
        text = text.replace(coefficients[0], "")
    text = re.sub("(?<!`)`(?!`)", " ", text.translate(_LOOKALIKES))  # Markdown's code spans.
    text = _PRINTED_SETTING.sub("", _CLASS_NAME.sub("", text))
    text = _FACTOR_AS_CALL.sub(r"\1\2\3", text).replace(" @ ", "*")
    # `without_comments` will make plain digits of superscripts, and Z₁² must not become Z12.
    text = _SUPERSCRIPT.sub(r"^\g<0>", text)
    return _SPACE_BETWEEN_QUOTES.sub(",", text)


def _letters(text: str) -> str:
    return re.sub("[^IXYZ_.]", "", text.upper()).replace("_", "I").replace(".", "I")


class _StringFinder:
    """Finds the Pauli strings in each piece of a text, knowing what the plain lines look like.

    A *plain* line holds Pauli strings and nothing else. The plain lines show whether the strings
    are sparse, as X0*Z3 is, or dense, and then how many letters they have. In any other line, only
    a word of just that form is a string. So "XZZXI" in a sentence is found, and "IZ" is not.
    """

    def __init__(self, pieces: list[_Piece]) -> None:
        plain = [piece.rest for piece in pieces if piece.is_strings and len(piece.rest) > 1]
        self._known = {_letters(string) for rest in plain for string in (rest, *rest.split(","))}
        is_sparse = any(re.search(r"[XYZ]_?\d", rest) for rest in plain)
        words = [word for piece in pieces for word in _DENSE_WORD.findall(piece.rest)]
        are_spaced = bool(plain) and not any(map(_DENSE_WORD.search, plain))
        lengths = Counter(map(len, map(_letters, plain if are_spaced else words)))
        self._is_alone = len(pieces) == 1
        # The commonest number of letters of a dense string, or 0 if the strings are sparse.
        self._length = 0 if is_sparse or not lengths else lengths.most_common(1)[0][0]
        self._pattern = _SPARSE_WORD
        if self._length:
            further = rf"(?:[ ,⊗]*[IXYZ_]){{{min(self._length, 1000) - 1}}}"
            self._pattern = re.compile(rf"(?<![\w.*])[+-]?[IXYZ_]{further}(?![\w*-])")

    def strings_in(self, piece: _Piece) -> list[str]:
        """Give the text of a piece's strings. There are none in a title or a footer."""
        if piece.is_strings:
            is_lone_letter = len(piece.rest) == 1 and self._length > 1  # Such as the heading "X".
            is_in_a_title = (
                len(_OTHER_LETTER.findall(piece.label)) > _MOST_TYPOS
                and not role_of(piece.label)
                and not re.search(r"\d", piece.label)
                and 0 < len(_letters(piece.rest)) < self._length
            )
            if is_lone_letter or is_in_a_title:
                return []
            found = self._pattern.findall(piece.rest) if _OTHER_LETTER.search(piece.rest) else []
            has_remark = len(found) == 1 and piece.rest.startswith(f"{found[0]} ")
            return found if has_remark else [piece.rest]
        found = [s for s in self._pattern.findall(piece.rest) if _NON_IDENTITY.search(s)]
        if self._length:  # A title may name a string that is also in the list.
            found = [string for string in found if _letters(string) not in self._known]
        if not found and self._is_alone and piece.rest:
            return [piece.rest]  # It will be refused, with what is wrong in it.
        return found
