"""Labels that list which basis states a table of amplitudes has.

A table often lists only the states that occur: the Fock levels 0, 2, 4 and 6, or the bit strings
0000, 0011, 1100 and 1111. A label is either a *level*, which is one number, or has one number for
each subsystem. This module lists the ways to take some labels, and puts the rows in their places.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_engine import limits
from sweep_engine.inputs.objects import Dims

# Matches a label such as "3", "n3", "0011", "ket_0_4" or "0011>": a stem, and then its numbers.
_LABEL = re.compile(r"(?P<stem>\D*?)(?P<numbers>\d{1,30}(?:[_ ]\d{1,9})*)[>⟩]?")


class Placement(NamedTuple):
    """Where the rows of a table belong.

    Attributes:
        states: (rows, subsystems) the level of each subsystem, or (rows, 1) for plain levels.
        description: the labels in words.
        is_likely: whether labels that look like this are usually meant so.
    """

    states: np.ndarray
    description: str
    is_likely: bool = True

    def dims(self, given: Dims | None) -> Dims | None:
        """Give the sizes of the subsystems that hold these states, or None if `given` do not."""
        least = tuple((self.states.max(axis=0) + 1).tolist())
        if len(least) == 1:
            return (given or least) if least[0] <= math.prod(given or least) else None
        if not given:
            return (max(*least, 2),) * len(least)
        fits = len(given) == len(least) and all(np.greater_equal(given, least))
        return given if fits else None

    def placed(self, rows: np.ndarray, dims: Dims) -> np.ndarray:
        """Give (amplitudes, codewords) the whole table, with zeros for the states not listed."""
        limits.check_amplitudes(math.prod(dims) * rows.shape[1])
        is_one_number = self.states.shape[1] == 1
        indices = self.states[:, 0] if is_one_number else np.ravel_multi_index(self.states.T, dims)
        table = np.zeros((math.prod(dims), rows.shape[1]), rows.dtype)
        table[indices] = rows
        return table


def merely_count(labels: list[str]) -> bool:
    """Say whether the labels' numbers run 0, 1, 2, … or 1, 2, 3, …, and so move no row."""
    matches = [_LABEL.fullmatch(label) for label in labels]
    numbers = [match["numbers"] for match in matches if match and match["numbers"].isdigit()]
    values = list(map(int, numbers))
    are_kets = any(re.search("ket|[>⟩]", label) for label in labels)  # |1⟩ is never the first row.
    starts = [0] if are_kets else [0, 1]
    return any(values == list(range(start, start + len(labels))) for start in starts)


def from_labels(labels: list[str]) -> Iterator[Placement]:
    """Yield the ways to take some text labels as basis states. There are none for names."""
    matches = [match for label in labels if (match := _LABEL.fullmatch(label))]
    if len(matches) < len(labels) or len({match["stem"] for match in matches}) != 1:
        return
    numbers = [re.split("[_ ]", match["numbers"]) for match in matches]
    if len(set(map(len, numbers))) > 1 or len(set(map(tuple, numbers))) < len(numbers):
        return
    if len(numbers[0]) > 1:
        if max(len(number) for row in numbers for number in row) < 10:
            yield Placement(np.array(numbers, np.int64), "the levels of each subsystem")
        return
    strings = [row[0] for row in numbers]
    is_a_ket = bool(re.search("ket|[>⟩]", labels[0]))
    yield from _from_digits(strings, is_a_ket=is_a_ket)


def _from_digits(strings: list[str], *, is_a_ket: bool) -> Iterator[Placement]:
    """Digits such as "04" may be one level, or the levels of two modes."""
    has_one_width = len(set(map(len, strings))) == 1 and len(strings[0]) > 1
    are_bits = set("".join(strings)) <= {"0", "1"}
    if has_one_width:
        digits = np.array([list(string) for string in strings], np.int64)
        has_equal_sums = len(set(digits.sum(axis=1))) == 1
        has_leading_zero = any(string.startswith("0") for string in strings)
        is_likely = are_bits or has_equal_sums or (is_a_ket and has_leading_zero)
        description = "bit strings" if are_bits else "one digit for each subsystem"
        if is_likely or (has_leading_zero and digits[:, 0].any()):
            yield Placement(digits, description, is_likely)
        if is_likely:
            return
    if max(map(len, strings)) < 10:
        levels = np.array(strings, np.int64)[:, None]
        yield Placement(levels, "levels", is_likely=not has_one_width)


def from_columns(columns: np.ndarray) -> Iterator[Placement]:
    """Yield the ways to take some leading columns of a table, (rows, count), as basis states.

    They must be distinct whole numbers. A single column of levels must also rise.
    """
    are_whole = not columns.imag.any() and (columns.real % 1 == 0).all()
    if not are_whole or not 0 <= columns.real.min() <= columns.real.max() < 2**53:
        return
    states = columns.real.astype(np.int64)
    if len(np.unique(states, axis=0)) < len(states):
        return
    if states.shape[1] > 1:
        yield Placement(states, "the levels of each subsystem")
        return

    # A spreadsheet takes the leading zeros off bit strings, so that 0011 becomes 11.
    strings = list(map(str, states[:, 0].tolist()))
    width = max(map(len, strings))
    are_bits = width > 1 and set("".join(strings)) <= {"0", "1"}
    are_surely_bits = are_bits and (width > 2 or len(strings) == 4)
    if are_bits:
        digits = np.array([list(string.zfill(width)) for string in strings], np.int64)
        yield Placement(digits, f"strings of {width} bits", are_surely_bits)
    if (np.diff(states[:, 0]) > 0).all() and states.max() > 1 and not are_surely_bits:
        counts_from_one = states[0, 0] == 1 and states[-1, 0] == len(states)
        yield Placement(states - counts_from_one, "levels", is_likely=not are_bits)
