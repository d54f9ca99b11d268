"""The table in which Pauli operators on qubits or qudits are held once they have been read.

Both `pauli_strings` and `check_matrices`, in `readings/`, produce this table. `codes` builds a
stabilizer code from it, and checks there that the operators commute.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine import limits
from sweep_engine.pauli.operators import Pauli, echelon_form


@dataclass(frozen=True, eq=False)
class Generators:
    """Pauli operators, given by the powers of X and Z on each subsystem.

    On a qubit, a 1 in both `x` and `z` means Y.

    Attributes:
        x: (operators, subsystems) the powers of X, as integers from 0 to dim − 1.
        z: (operators, subsystems) the powers of Z, as integers from 0 to dim − 1.
        dim: the number of levels of each subsystem, a prime.
        negative: (operators,) whether each has a minus sign. It is None for a check matrix, which
            has no signs.
        first: the number, 0 or 1, that sparse strings such as "X0*Z3" give to the first
            subsystem. It is None if no subsystem was named by a number.
    """

    x: np.ndarray
    z: np.ndarray
    dim: int = 2
    negative: np.ndarray | None = None
    first: int | None = None

    def __post_init__(self) -> None:
        limits.check_qubits(self.subsystems)
        limits.check_generators(len(self.x))

    @property
    def subsystems(self) -> int:
        """The number of qubits or qudits."""
        return int(self.x.shape[1])

    def paulis(self) -> list[Pauli]:
        """Convert each row to a Hermitian `Pauli`. The subsystems must be qubits."""
        qubits = self.subsystems
        bit_values = 1 << np.arange(qubits)[::-1]
        x_masks = (self.x @ bit_values).tolist()
        z_masks = (self.z @ bit_values).tolist()
        negative = np.zeros(len(self.x), bool) if self.negative is None else self.negative
        return [
            Pauli.hermitian(qubits, x_mask, z_mask, negative=bool(is_negative))
            for x_mask, z_mask, is_negative in zip(x_masks, z_masks, negative, strict=True)
        ]

    def untouched_subsystems(self) -> list[int]:
        """List the subsystems, counted from 1, on which every operator is the identity."""
        return (np.flatnonzero(~(self.x | self.z).any(axis=0)) + 1).tolist()

    def detect_every_single_error(self) -> bool:
        """Say whether, on each subsystem, two of the operators fail to commute with each other."""
        for x, z in zip(self.x.T, self.z.T, strict=True):
            first = int(np.argmax((x | z) > 0))
            if not ((x[first] * z - z[first] * x) % self.dim).any():
                return False
        return True

    def is_same_as(self, other: "Generators") -> bool:
        """Say whether two tables have the same entries."""
        return np.array_equal(self.x, other.x) and np.array_equal(self.z, other.z)

    def could_stabilise_a_code(self) -> bool:
        """Say whether the operators commute and, on qubits, leave at least one logical qubit.

        The readers use this to choose between two readings of an ambiguous input.
        """
        if self.dim > 2:
            symplectic_products = (self.x @ self.z.T - self.z @ self.x.T) % self.dim
            return not symplectic_products.any()
        independent = echelon_form(self.paulis())
        commute = not any(row.anticommutes(other) for row in independent for other in independent)
        return commute and len(independent) < self.subsystems
