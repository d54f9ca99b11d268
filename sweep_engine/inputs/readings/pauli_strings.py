"""Reading Pauli strings from text, into a `Generators` table.

A *dense* string has one letter for each subsystem, as in "-XZZXI". A *sparse* string numbers the
subsystems that it acts on, as in "X0*Z3", or "X1 Z2^-1" on qudits. The text may be typed by hand,
pasted from a paper, or printed by stim, Qiskit, NumPy or pandas.

`containers/pauli_text.py` has stripped all that is not a string. `tabulate_strings` splits its
lines into single strings, and enters the factors of each string in the table.
"""

import re
from typing import NamedTuple

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError, at
from sweep_engine.inputs.containers.lines import Line
from sweep_engine.inputs.decision import Fit, Reading, decide
from sweep_engine.inputs.generators import Generators
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.parameters import show

_MOST_CHARACTERS_PER_STRING = 40 * limits.QUBITS
"""A longer string is refused unread. This leaves room for a number and a power on each factor."""

# Matches one X, Y or Z, in either case.
_NON_IDENTITY = re.compile("[XYZxyz]")
# Matches a comma or a semicolon.
_COMMA = re.compile("[,;]")
# Matches the start of a factor in a sparse string, such as "X0" or "Z_3".
_NUMBERED_LETTER = re.compile(r"[IXYZ]_?\d", re.IGNORECASE)
# Matches a character that takes up one subsystem in a dense string: no sign, power or separator.
_DENSE_LETTER = re.compile(r"[^\s+\-\d^†*⊗,;]")
# Matches what may stand between the factors of one string, as in "X ⊗ Z" or "X1·Z2".
_BETWEEN_FACTORS = re.compile(r"[\s⊗·,;]")
# Matches "iXZ" or "-i*X0*Z3". A small i before capitals is a phase, and not the identity.
_STRING_WITH_PHASE_I = re.compile(r"[+-]?i[IXYZ_]*[XYZ][IXYZ_]*|[+-]?i\*?[XYZ]\d.*")
# Matches the "-", "+1*" or "-*" in front of a string, or nothing.
_COEFFICIENT = re.compile(r"(?P<sign>[+-]?)(?:1?\*)?")
_FACTOR = re.compile(
    r"""
    (?P<letter>[IXYZ_.])                        # "_" and "." stand for the identity
    (?:_?(?P<subsystem>\d{1,9}))?               # the "3" of Z3, or the "_3" of Z_3
    (?:\^(?P<power>-?\d{1,9})|(?P<dagger>†))?   # "^2", "^-1" or "†"
    \*?                                         # the "*" before the next factor
    """,
    re.VERBOSE,
)


class _Factor(NamedTuple):
    """One letter of a string. Its subsystem is the user's number for it, or None if it has none."""

    letter: str
    subsystem: int | None
    power: int


class _ParsedString(NamedTuple):
    """A string's sign, and its factors, of which there is at least one."""

    is_negative: bool
    factors: list[_Factor]

    @property
    def is_dense(self) -> bool:
        return self.factors[0].subsystem is None


def tabulate_strings(
    lines: list[Line],
    reading_log: ReadingLog,
    dim: int = 2,
    like: Generators | None = None,
    qubits: int | None = None,
) -> Generators:
    """Read Pauli strings. Whether they commute is not checked here.

    Args:
        lines: the bare text of the strings. Each line may hold several.
        reading_log: the log to which the choices made in reading are added.
        dim: the number of levels of each subsystem.
        like: the code's generators, if these are further operators such as logical ones. They then
            have as many subsystems, numbered in the same way.
        qubits: the number of subsystems, if the user gave it. Sparse strings leave it open.

    Returns:
        A table with one row for each Pauli string.
    """
    limits.check_generators(len(lines))
    known_subsystems = like.subsystems if like else qubits
    operators = _split_into_operators(lines, dim, known_subsystems, reading_log)
    table = _tabulate(operators, dim, known_subsystems, like.first if like else None)
    if table.first is not None and not like:
        reading_log.assumed.append(
            f"{table.subsystems} subsystems, counted from {table.first}; qubits sets how many"
        )
    return table


# Splitting the lines into single operators


def _split_into_operators(
    lines: list[Line], dim: int, known_subsystems: int | None, reading_log: ReadingLog
) -> list[Line]:
    """Return the text of each operator, with the number of its line."""
    items = [
        Line(line.number, item)
        for line in lines
        for row in _split_at_semicolons(line.text)
        for item in _split_at_commas(row)
    ]
    pieces_by_item = [_split_at_spaces(item.text) for item in items]
    could_split = any(len(pieces) > 1 for pieces in pieces_by_item)
    if not could_split or not _spaces_separate_operators(pieces_by_item, dim, known_subsystems):
        return items
    reading_log.was_misread = True
    reading_log.assumed.append("spaces separate the generators; leave them out within one")
    return [
        Line(item.number, piece)
        for item, pieces in zip(items, pieces_by_item, strict=True)
        for piece in pieces
    ]


def _split_at_semicolons(text: str) -> list[str]:
    """Split "X,X,I; I,X,X", in which commas stand between the factors, but not "X;X;I"."""
    pieces = [piece.strip(" ,") for piece in text.split(";") if piece.strip(" ,")]
    return pieces if any(_count_factors(piece) > 1 for piece in pieces) else [text]


def _split_at_commas(text: str) -> list[str]:
    """Split "XX, ZZ" and "X1 X2, Z3", but neither "X, Z" nor "X1, Z2": each is one operator."""
    pieces = [piece.strip() for piece in _COMMA.split(text) if piece.strip()]
    limits.check_generators(len(pieces))
    if _NUMBERED_LETTER.search(text):
        are_operators = any(_count_factors(piece) > 1 for piece in pieces)
    else:
        are_operators = _could_be_dense_strings(pieces)
    return pieces if are_operators else [text]


def _split_at_spaces(text: str) -> list[str]:
    """Split "XX ZZ" and "X1X2 Z1Z2", but neither "X Z" nor "X1X2 Z3": each is one operator."""
    pieces = text.split()
    limits.check_generators(len(pieces))
    if _NUMBERED_LETTER.search(text):
        are_operators = all(_count_factors(piece) > 1 for piece in pieces)
    else:
        are_operators = _could_be_dense_strings(pieces)
    return pieces if are_operators else [text]


def _could_be_dense_strings(pieces: list[str]) -> bool:
    lengths = {_count_factors(piece) for piece in pieces}
    return len(lengths) == 1 and min(lengths) > 1


def _count_factors(text: str) -> int:
    return len(_NUMBERED_LETTER.findall(text) or _DENSE_LETTER.findall(text))


def _spaces_separate_operators(
    pieces_by_item: list[list[str]], dim: int, known_subsystems: int | None
) -> bool:
    """Decide if spaces lie between operators, as in "ZZI IZZ", or within one, as in "XXX XXX III".

    Args:
        pieces_by_item: for each line, or each item between commas, its pieces between spaces.
        dim: the number of levels of each subsystem.
        known_subsystems: the number of subsystems, if it is known.

    Raises:
        InputError: if both readings give a code.
    """
    all_pieces = [piece for pieces in pieces_by_item for piece in pieces]
    if any(_NUMBERED_LETTER.search(piece) for piece in all_pieces):
        return True
    if known_subsystems:
        return _count_factors(all_pieces[0]) == known_subsystems

    # Nobody lists a generator twice on one line, or lists the identity.
    has_repeats = any(len(set(pieces)) < len(pieces) for pieces in pieces_by_item)
    has_identity = not all(_NON_IDENTITY.search(piece) for piece in all_pieces)
    if has_repeats or has_identity:
        return False
    if len(pieces_by_item) == 1:
        return True

    joined = ["".join(pieces) for pieces in pieces_by_item]
    readings = [
        Reading(
            False,
            "one generator",
            {"qubits": _count_factors(joined[0])},
            Fit.EXACT if _is_code(joined, dim) else Fit.LAST_RESORT,
        ),
        Reading(
            True,
            "several",
            {"qubits": _count_factors(all_pieces[0])},
            Fit.EXACT if _is_code(all_pieces, dim) else Fit.NONE,
        ),
    ]
    subject = show(" ".join(pieces_by_item[0]))
    return decide(readings, ReadingLog(), subject=subject, agree=lambda *_: False)


def _is_code(strings: list[str], dim: int) -> bool:
    operators = [Line(number, string) for number, string in enumerate(strings, 1)]
    try:
        return _tabulate(operators, dim).could_stabilise_a_code()
    except InputError:
        return False


# Entering the factors of each operator in the table


def _tabulate(
    operators: list[Line],
    dim: int,
    known_subsystems: int | None = None,
    known_first: int | None = None,
) -> Generators:
    """Build the table from the text of each operator.

    Args:
        operators: the text of each operator, with the number of its line.
        dim: the number of levels of each subsystem.
        known_subsystems: the number of subsystems, or None to take it from the strings.
        known_first: the user's number for the first subsystem, or None to take it from the strings.
    """
    limits.check_generators(len(operators))
    strings = []
    for operator in operators:
        with at(f"line {operator.number}"):
            strings.append(_parse_string(operator.text))
    first = _first_subsystem(strings) if known_first is None else known_first
    subsystems = known_subsystems or _count_subsystems(strings, first)
    limits.check_qubits(subsystems)

    x = np.zeros((len(strings), subsystems), np.int64)
    z = np.zeros((len(strings), subsystems), np.int64)
    for row, (operator, string) in enumerate(zip(operators, strings, strict=True)):
        subject = f"line {operator.number}: {show(operator.text)}"
        _check_string(string, subject, subsystems, dim)
        x[row], z[row] = _powers_of_x_and_z(string, subject, subsystems, first, dim)
    negative = np.array([string.is_negative for string in strings])
    return Generators(x, z, dim, negative, first)


def _parse_string(text: str) -> _ParsedString:
    compact = _BETWEEN_FACTORS.sub("", text)
    if len(compact) > _MOST_CHARACTERS_PER_STRING:
        limits.check_qubits(len(compact))
    if _STRING_WITH_PHASE_I.fullmatch(compact):
        raise InputError(f"{show(text)} has the phase i, so it is not Hermitian.")
    coefficient = _COEFFICIENT.match(compact)
    assert coefficient  # The pattern also matches the empty string.
    product = compact[coefficient.end() :].upper()
    stray_characters = _FACTOR.sub("", product)
    if stray_characters or not product:
        reason = f"it holds {stray_characters[0]!r}" if stray_characters else "it has no letters"
        raise InputError(f"{show(text)} is no Pauli string: {reason}. Use I, X, Y, Z and a sign.")
    factors = [_to_factor(match) for match in _FACTOR.finditer(product)]
    return _ParsedString(is_negative=coefficient["sign"] == "-", factors=factors)


def _to_factor(match: re.Match[str]) -> _Factor:
    subsystem = int(match["subsystem"]) if match["subsystem"] else None
    power = -1 if match["dagger"] else int(match["power"] or 1)
    return _Factor(match["letter"], subsystem, power)


def _named_subsystems(strings: list[_ParsedString]) -> set[int]:
    return {
        factor.subsystem
        for string in strings
        for factor in string.factors
        if factor.subsystem is not None
    }


def _first_subsystem(strings: list[_ParsedString]) -> int | None:
    """Count from 1, unless some string names subsystem 0. Return None if none names any."""
    named = _named_subsystems(strings)
    if not named:
        return None
    return 0 if 0 in named else 1


def _count_subsystems(strings: list[_ParsedString], first: int | None) -> int:
    """Take the length of the first dense string, or else count to the last subsystem named."""
    for string in strings:
        if string.is_dense:
            return len(string.factors)
    return max(_named_subsystems(strings)) + 1 - (first or 0)


def _check_string(string: _ParsedString, subject: str, subsystems: int, dim: int) -> None:
    """Check a string as a whole. Messages start with `subject`, which quotes it and its line."""
    is_numbered = [factor.subsystem is not None for factor in string.factors]
    if any(is_numbered) and not all(is_numbered):
        raise InputError(f"{subject} numbers only some of its letters. A power is written Z^2.")
    if string.is_dense and len(string.factors) != subsystems:
        raise InputError(f"{subject} has {len(string.factors)} qubits, and not {subsystems}.")
    has_y = any(factor.letter == "Y" for factor in string.factors)
    if dim > 2 and (string.is_negative or has_y):
        raise InputError(f"{subject} is on qudits, which have no sign and no Y. Write X1 Z1.")


def _powers_of_x_and_z(
    string: _ParsedString, subject: str, subsystems: int, first: int | None, dim: int
) -> tuple[list[int], list[int]]:
    """Return a string's rows of the X and Z tables. Messages start with `subject`."""
    x_powers = [0] * subsystems
    z_powers = [0] * subsystems
    for position, factor in enumerate(string.factors):
        column = position if factor.subsystem is None else factor.subsystem - (first or 0)
        if not 0 <= column < subsystems:
            raise InputError(
                f"{subject} names subsystem {factor.subsystem}, of {subsystems} counted from "
                f"{first}."
            )
        # Qudits have no Y, so there a Z may follow an X on the same subsystem.
        may_follow_x = dim > 2 and factor.letter == "Z"
        if z_powers[column] or (x_powers[column] and not may_follow_x):
            raise InputError(
                f"{subject} names {factor.subsystem} twice. Separate generators by commas."
            )
        if dim == 2 and factor.power != 1:
            raise InputError(f"{subject} has a power, as on qudits. Give their dim.")
        if factor.letter in "XY":
            x_powers[column] = factor.power % dim
        if factor.letter in "ZY":
            z_powers[column] = factor.power % dim
    return x_powers, z_powers
