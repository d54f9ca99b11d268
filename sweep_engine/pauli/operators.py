"""Pauli operators on qubits, each held as two strings of bits and a phase.

Up to their phases, Pauli operators multiply as their strings add over GF(2). Questions about
independence and commutation are therefore linear algebra, which `gf2` does. This module adds the
phases. `group` builds stabilizer groups from these operators.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine.pauli.gf2 import reduce_by_rows

# Both "_" and "." stand for the identity.
_LETTER_TO_X_BIT = str.maketrans("IXYZ_.", "011000")
_LETTER_TO_Z_BIT = str.maketrans("IXYZ_.", "001100")
_POWERS_OF_I = (1, 1j, -1, -1j)

PAULI_MATRICES = {
    "I": np.eye(2),
    "X": np.eye(2)[::-1],
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1.0, -1.0]),
}


@dataclass(frozen=True)
class Pauli:
    """The operator i^phase · X^x Z^z.

    Since Y = iXZ, each Y adds 1 to the phase. For example, the string "XYZ" has x = 0b110,
    z = 0b011 and phase = 1.

    Attributes:
        qubits: the number of qubits that it acts on.
        x: the mask of the qubits on which X acts. Qubit 1 is the most significant bit.
        z: the mask of the qubits on which Z acts, before any X does.
        phase: the power of i, from 0 to 3.
    """

    qubits: int
    x: int
    z: int
    phase: int = 0

    @classmethod
    def hermitian(cls, qubits: int, x: int, z: int, negative: bool = False) -> "Pauli":
        """Return the tensor product of I, X, Y and Z with these masks, or minus it."""
        y_count = (x & z).bit_count()
        sign_phase = 2 if negative else 0
        return cls(qubits, x, z, (y_count + sign_phase) % 4)

    @classmethod
    def from_letters(cls, letters: str, negative: bool = False) -> "Pauli":
        """Return the operator that capital letters such as "XZZXI" spell, or minus it."""
        x = int(letters.translate(_LETTER_TO_X_BIT), 2)
        z = int(letters.translate(_LETTER_TO_Z_BIT), 2)
        return cls.hermitian(len(letters), x, z, negative)

    def __str__(self) -> str:
        """Spell a Hermitian operator, as in "-XYZ". A factor of ±i is not shown."""
        letters = ""
        for bit in reversed(range(self.qubits)):
            has_x = self.x >> bit & 1
            has_z = self.z >> bit & 1
            letters += "IXZY"[has_x + 2 * has_z]
        is_negative = (self.phase - letters.count("Y")) % 4 == 2
        return f"-{letters}" if is_negative else letters

    def __mul__(self, other: "Pauli") -> "Pauli":
        # Each Z of the left factor that moves past an X of the right one gives -1, which is i².
        swaps = (self.z & other.x).bit_count()
        phase = self.phase + other.phase + 2 * swaps
        return Pauli(self.qubits, self.x ^ other.x, self.z ^ other.z, phase % 4)

    @property
    def bits(self) -> int:
        """The string (x | z) of 2n bits. It is 0 exactly for multiples of the identity."""
        return self.x << self.qubits | self.z

    @property
    def is_hermitian(self) -> bool:
        """Whether the operator is ±1, and not ±i, times a tensor product of I, X, Y and Z."""
        y_count = (self.x & self.z).bit_count()
        return (self.phase - y_count) % 2 == 0

    def anticommutes(self, other: "Pauli") -> bool:
        """Say whether the two operators anticommute. If they do not, they commute."""
        anticommuting_qubits = (self.x & other.z) ^ (self.z & other.x)
        return anticommuting_qubits.bit_count() % 2 == 1

    def act(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Apply the operator P to basis states.

        Args:
            states: the indices of basis states, in an integer array of any shape.

        Returns:
            Arrays `images` and `factors` of that shape, with P|state⟩ = factor · |image⟩. The
            factors are real if the phase is even.
        """
        signs = 1.0 - 2 * (np.bitwise_count(states & self.z) & 1)
        return states ^ self.x, signs * _POWERS_OF_I[self.phase]


def eliminate(pauli: Pauli, echelon: list[Pauli]) -> Pauli:
    """Multiply an operator by rows of an echelon form until it has none of their leading bits.

    Args:
        pauli: the operator to reduce.
        echelon: operators as `echelon_form` returns them.

    Returns:
        The remainder, with its exact phase. Its `bits` are 0 exactly if `pauli` is a product of
        the rows, up to a phase.
    """
    _, positions = reduce_by_rows(pauli.bits, [row.bits for row in echelon])
    for position in positions:
        pauli = pauli * echelon[position]
    return pauli


def echelon_form(paulis: list[Pauli]) -> list[Pauli]:
    """Find independent generators, with distinct leading bits, of the group that `paulis` generate.

    Returns:
        The rows, in the order of the operators that they come from. Multiples of the identity are
        dropped. The X bits lead, so the rows with x ≠ 0 have independent X parts, and the other
        rows generate all the group's operators that are made of Z alone.
    """
    rows: list[Pauli] = []
    for pauli in paulis:
        remainder = eliminate(pauli, rows)
        if remainder.bits:
            rows.append(remainder)
    return rows


def commuting_with(paulis: list[Pauli], candidates: list[Pauli]) -> list[Pauli]:
    """Find the products of `candidates` that commute with every one of `paulis`.

    Returns:
        Generators of the group of those products. Each is Hermitian, and has the sign +.
    """
    for pauli in paulis:
        anticommuting = [candidate for candidate in candidates if candidate.anticommutes(pauli)]
        commuting = [candidate for candidate in candidates if not candidate.anticommutes(pauli)]
        # The product of two operators that anticommute with `pauli` commutes with it.
        products = [candidate * anticommuting[0] for candidate in anticommuting[1:]]
        candidates = commuting + products
    return [Pauli.hermitian(product.qubits, product.x, product.z) for product in candidates]


def single_qubit_paulis(qubits: int) -> list[Pauli]:
    """List Z on each qubit and then X on each, both from the last qubit to the first."""
    masks = [1 << bit for bit in range(qubits)]
    z_operators = [Pauli(qubits, x=0, z=mask) for mask in masks]
    x_operators = [Pauli(qubits, x=mask, z=0) for mask in masks]
    return z_operators + x_operators
