"""Stabilizer and subsystem codes on qudits of an odd prime dimension p.

X|j⟩ = |j + 1⟩ and Z|j⟩ = ω^j |j⟩, with ω = exp(2πi/p). A row (x, z, c) stands for ω^c X^x Z^z.
"""

import numpy as np

from sweep_engine.codes.code import Code
from sweep_engine.errors import InputError
from sweep_engine.inputs.generators import Generators
from sweep_engine.limits import check_amplitudes


class _Weyl:
    def __init__(self, qudits: int, dim: int) -> None:
        self.qudits, self.dim = qudits, dim
        self._places = dim ** np.arange(qudits)[::-1]

    def times(self, row: np.ndarray, other: np.ndarray, power: int) -> np.ndarray:
        """row · other^power"""
        n, power = self.qudits, power % self.dim
        product = row + power * other
        product[-1] += power * (row[n:-1] @ other[:n])
        product[-1] += power * (power - 1) // 2 * (other[n:-1] @ other[:n] % self.dim)
        return np.asarray(product % self.dim)

    def clash(self, first: np.ndarray, second: np.ndarray) -> int:
        n = self.qudits
        return int(first[:n] @ second[n:-1] - first[n:-1] @ second[:n]) % self.dim

    def echelon(self, rows: list[np.ndarray], signed: int) -> dict[int, np.ndarray]:
        """Independent rows by their first entry, which is 1. The first `signed` must agree."""
        found: dict[int, np.ndarray] = {}
        for number, row in enumerate(rows):
            while row[:-1].any() and (pivot := int(np.flatnonzero(row)[0])) in found:
                row = self.times(row, found[pivot], -int(row[pivot]))
            if row[:-1].any():
                found[pivot] = self.times(0 * row, row, pow(int(row[pivot]), -1, self.dim))
            elif row[-1] and number < signed:
                raise InputError(
                    f"generator {number + 1} is a phase times a product of earlier ones, so they "
                    "stabilise no state. Leave it out."
                )
        return found

    def split(self, rows: list[np.ndarray]) -> tuple[list[np.ndarray], ...]:
        """Their group's centre; and pairs that commute with all but each other."""
        left = sorted(rows, key=lambda row: bool(row[: self.qudits].any()))
        centre, fixed, flips = [], [], []
        while left:
            first = left.pop(0)
            at = next((at for at, row in enumerate(left) if self.clash(row, first)), None)
            if at is None:
                centre.append(first)
                continue
            fixed.append(first)
            flips.append(partner := left.pop(at))
            for clashing, mending in ((first, partner), (partner, first)):
                unit = pow(self.clash(mending, clashing), -1, self.dim)
                left = [self.times(row, mending, -self.clash(row, clashing) * unit) for row in left]
        return centre, fixed, flips

    def _dot(self, states: np.ndarray, powers: np.ndarray) -> np.ndarray:
        terms = (
            states // place * power
            for place, power in zip(self._places, powers, strict=True)
            if power
        )
        return np.asarray(sum(terms, 0 * states) % self.dim)

    def orbit(
        self, row: np.ndarray, states: np.ndarray, phases: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The images under each power of the row, along a new first axis."""
        found = [(states, phases)]
        for _ in range(self.dim - 1):
            phases = (phases + row[-1] + self._dot(states, row[self.qudits : -1])) % self.dim
            for place, shift in zip(self._places, row[: self.qudits], strict=True):
                digit = states // place % self.dim
                states = states + ((digit + shift) % self.dim - digit) * place
            found.append((states, phases))
        return np.array([each for each, _ in found]), np.array([each for _, each in found])

    def support(self, rows: dict[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The basis states [state, word], and the powers of ω on them."""
        states = np.arange(self.dim**self.qudits)
        for pivot, row in rows.items():
            if pivot < self.qudits:
                states = states[states // self._places[pivot] % self.dim == 0]
            else:
                states = states[
                    (self._dot(states, row[self.qudits : -1]) + row[-1]) % self.dim == 0
                ]
        words, phases = len(states), 0 * states
        for row in (row for pivot, row in rows.items() if pivot < self.qudits):
            states, phases = self.orbit(row, states, phases)
        return states.reshape(-1, words), phases.reshape(-1, words)


def _rows(given: Generators | None) -> list[np.ndarray]:
    return list(np.column_stack([given.x, given.z, 0 * given.x[:, 0]])) if given else []


def qudit_code(generators: Generators | None, gauge: Generators | None) -> Code:
    given = generators or gauge
    assert given
    qudits, dim = given.x.shape[1], given.dim
    check_amplitudes(dim ** (qudits + 1))
    weyl, stabilizers, loose = _Weyl(qudits, dim), _rows(generators), _rows(gauge)
    for number, row in enumerate(stabilizers, 1):
        others = np.array(stabilizers + loose)
        clashes = (others[:, :qudits] @ row[qudits:-1] - others[:, qudits:-1] @ row[:qudits]) % dim
        if clashes.any():
            other = int(np.flatnonzero(clashes)[0]) + 1
            named = f"generator {other}" if other <= len(stabilizers) else "a gauge generator"
            raise InputError(f"generator {number} does not commute with {named}, for dim = {dim}.")
    centre, fixed, flips = weyl.split(loose)
    signed = len(stabilizers) if generators and generators.negative is not None else 0
    rows = weyl.echelon(stabilizers + centre + fixed, signed)
    if not (logicals := qudits - len(rows)):
        raise InputError(f"the generators leave no logical qudit of the {qudits}.")
    check_amplitudes(dim ** (qudits + logicals + len(flips)))
    states, phases = weyl.support(rows)
    size, count = states.shape
    for flip in flips:
        states, phases = weyl.orbit(flip, states, phases)
    states, phases = states.reshape(-1, size, count), phases.reshape(-1, size, count)
    amplitudes = (np.exp(2j * np.pi * phases / dim) if phases.any() else 1.0 + phases) / size**0.5
    words = np.zeros((len(states), dim**qudits, count), amplitudes.dtype)
    words[np.arange(len(states))[:, None, None], states, np.arange(count)] = amplitudes
    summary = f"[[{qudits},{logicals}]]_{dim}" + f" with {len(flips)} gauge qudits" * bool(flips)
    return Code(words[0], (dim,) * qudits, gauge_words=words if flips else None, summary=summary)
