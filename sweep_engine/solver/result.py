"""What `solve` returns: the numbers of one point, with its recovery and spectrum on request.

The numbers are those that a store holds for a point, and `bracket.py` derives them. The arrays can
be far larger than the numbers and are often not wanted, so each is built when it is first read.
"""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sweep_engine.solver.recovery import BlockRecovery
from sweep_engine.solver.spectrum import expanded


class Arrays(Protocol):
    """The source of the arrays that a `Result` builds on request. `solve` supplies one."""

    @property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The non-zero eigenvalues of ρ, and how often each is repeated."""

    def recovery(self) -> BlockRecovery:
        """Return the recovery in block form, even if that takes solving the point again."""

    def logical_channel(self, recovery: Callable[[], BlockRecovery]) -> np.ndarray:
        """Return Kraus operators (k, d_L, d_L), calling `recovery` only if they need it."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best recovery found for one code under one channel, with certified bounds.

    F is the entanglement fidelity of encoding, noise and recovery together, where encoding and
    recovery are noiseless. The least possible 1 − F lies between `infidelity_floor` and
    `infidelity`. A result holds the same numbers as a store does, and can be pickled.

    Attributes:
        infidelity: 1 − F of the recovery found, on the whole space.
        infidelity_floor: the certified lower bound: no recovery on the whole space does better.
        infidelity_transpose: 1 − F of the Petz (transpose) recovery.
        infidelity_in_phase: 1 − F of the in-phase recovery, which improves on the Petz recovery by
            one unitary for each logical state.
        infidelity_principal: 1 − F of the optimum on the principal components kept, with the rest
            counted as lost.
        residual: ε, the weight of the components left out.
        pca_bound: ε + 4√(ε(1 − ε)), the paper's bound on the error of leaving them out.
        m_used: the number of components kept.
        cutoff_tail: the weight lost to the Fock cutoffs of code and bath.
        iterations: the most steps that any block took.
        seconds: the wall time taken.
        status: 1 if done. 2 if not converged; the bracket holds all the same.
        logical_dim: the number of codewords, d_L.
        notes: what was assumed or changed in the input, and anything doubtful in the result.
        coherent_information: that of the maximally mixed code state through the noise, in bits. It
            is None unless `report` asks for it.
        rate_x: the probability of a logical X error. The three rates add up to `infidelity`, and
            are None unless `report` asks for "pauli_rates".
        rate_y: the probability of a logical Y error.
        rate_z: the probability of a logical Z error.
        worst_infidelity: the infidelity of the worst logical input, under the recovery found for
            that. It is None unless `report` asks for "worst_case".
        worst_infidelity_floor: its certified lower bound.
        infidelity_optimal: that of the best recovery, where `infidelity` is the score of another.
            This and the next three are None without `recovery`, `designed_for` or "minimum_weight".
        gap_to_optimum: `infidelity` less `infidelity_floor`.
        lost_weight: the weight that the recovery does not bring back to the code.
        design_spread: by how much another recovery differs that is as good for `designed_for`.

    >>> from sweep_engine import channels, codes, solve
    >>> result = solve(codes.repetition(3), channels.bit_flip(0.1))
    >>> round(result.infidelity, 6), result.converged, result.recovery.shape[1:]
    (0.028, True, (2, 8))
    """

    infidelity: float
    infidelity_floor: float
    infidelity_transpose: float
    infidelity_in_phase: float
    infidelity_principal: float
    residual: float
    pca_bound: float
    m_used: int
    cutoff_tail: float
    iterations: int
    seconds: float
    status: int
    logical_dim: int
    notes: tuple[str, ...] = ()
    coherent_information: float | None = None
    rate_x: float | None = None
    rate_y: float | None = None
    rate_z: float | None = None
    worst_infidelity: float | None = None
    worst_infidelity_floor: float | None = None
    infidelity_optimal: float | None = None
    gap_to_optimum: float | None = None
    lost_weight: float | None = None
    design_spread: float | None = None
    arrays: InitVar[Arrays | None] = None
    further: InitVar[dict[str, float] | None] = None

    def __post_init__(self, arrays: Arrays | None, further: dict[str, float] | None) -> None:
        # The arrays are no field, so that a table made from results has their numbers alone. Nor
        # are the further variables of a kind of task. The class is frozen, hence `vars`.
        vars(self).update(further or {})
        vars(self)["_arrays"] = arrays

    def __repr__(self) -> str:
        gap = self.infidelity - self.infidelity_floor
        state = "" if self.converged else ", not converged"
        sort = "certified gap" if self.gap_to_optimum is None else "gap to the optimum"
        worst = "" if self.worst_infidelity is None else f", worst case {self.worst_infidelity:.7g}"
        return f"Result(infidelity={self.infidelity:.7g}, {sort} {gap:.1e}{worst}{state})"

    @property
    def _array_source(self) -> Arrays:
        arrays: Arrays = vars(self)["_arrays"]
        return arrays

    @property
    def distinct_spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The non-zero eigenvalues of ρ, largest first, and how often each is repeated.

        These two arrays fit in memory where `spectrum` may not.
        """
        return self._array_source.spectrum

    @cached_property
    def logical_channel(self) -> np.ndarray:
        """The Kraus operators (k, d_L, d_L) of encoding, noise and recovery together.

        Given as the channel of another `solve`, they concatenate two codes. The levels are then
        recovered one after the other, which can be far worse than `codes.concatenated`.
        """
        return self._array_source.logical_channel(lambda: self.recovery_blocks)

    @property
    def converged(self) -> bool:
        """Whether the optimiser met its stopping test. The bounds hold either way."""
        return self.status == 1

    @property
    def fidelity(self) -> float:
        """The entanglement fidelity F of the recovery found."""
        return 1 - self.infidelity

    @property
    def average_infidelity(self) -> float:
        """The infidelity averaged over pure logical states, (1 − F) d_L/(d_L + 1)."""
        return self.infidelity * self.logical_dim / (self.logical_dim + 1)

    @property
    def average_fidelity(self) -> float:
        """The fidelity averaged over pure logical states, (d_L F + 1)/(d_L + 1)."""
        return 1 - self.average_infidelity

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The non-zero eigenvalues of ρ, largest first."""
        return expanded(*self.distinct_spectrum)

    @cached_property
    def recovery_blocks(self) -> BlockRecovery:
        """The recovery in block form, which fits in memory where the dense one does not."""
        return self._array_source.recovery()

    @cached_property
    def recovery(self) -> np.ndarray:
        """The recovery as dense Kraus operators (r, d_L, d_out), with Σ R†R = 1."""
        return self.recovery_blocks.kraus()
