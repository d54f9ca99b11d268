"""The factor of ρ: the noisy codewords A[k, s, i] = ⟨s|E_k|word i⟩, by their non-zero entries."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class SyndromeFrame:
    """The output basis D_σ|word j⟩, in which Pauli noise on a stabilizer code is block diagonal.

    D_σ is the product of the errors X^x Z^z picked by the bits of the syndrome σ.
    """

    words: np.ndarray
    errors: np.ndarray
    """(generators, 2): the masks x and z, for the most significant bit first."""

    def matrix(self) -> np.ndarray:
        """The basis as columns, in the order (σ, j)."""
        states, basis = np.arange(len(self.words)), self.words
        for x, z in self.errors[::-1]:
            signs = 1.0 - 2 * (np.bitwise_count(states & z) & 1)
            basis = np.hstack([basis, (signs[:, None] * basis)[states ^ x]])
        return basis


@dataclass(frozen=True, eq=False)
class Factor:
    kraus: np.ndarray
    level: np.ndarray
    logical: np.ndarray
    values: np.ndarray
    output_dim: int
    logical_dim: int
    missing: float = 0.0
    """Weight left out in construction. It may or may not be recoverable."""
    slack: float = 0.0
    """Bound on how far interference with what was left out moves any recovery's fidelity."""
    tail: float = 0.0
    """Weight lost to the Fock cutoffs that define the problem."""
    frame: SyndromeFrame | None = None
    """The basis that `level` counts, if it is not the computational one."""

    @classmethod
    def from_dense(cls, noisy: np.ndarray) -> "Factor":
        """From the array A[k, s, i]."""
        _, output_dim, logical_dim = noisy.shape
        places = np.flatnonzero(noisy != 0)
        rows = places // logical_dim
        kraus = rows // output_dim
        level, logical = rows - kraus * output_dim, places - rows * logical_dim
        return cls(kraus, level, logical, noisy.ravel()[places], output_dim, logical_dim)


def interference(kept: np.ndarray, dropped: np.ndarray) -> float:
    """The most that dropping a part of each Kraus operator moves F, beyond that part's weight.

    F is a sum over operators of ‖t_kept + t_dropped‖², and each ‖t‖² is at most the weight of
    its part, so the cross terms are at most 2√(kept · dropped) each.
    """
    return 2 * float(np.sqrt(np.maximum(kept, 0) * dropped).sum())
