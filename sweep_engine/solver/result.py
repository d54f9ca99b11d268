"""What is known about one point."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sweep_engine.solver.recovery import BlockRecovery
from sweep_engine.solver.spectrum import expanded


class Arrays(Protocol):
    """What a result finds only when it is asked for."""

    @property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]: ...

    def recovery(self) -> BlockRecovery: ...

    def logical_channel(self, recovery: Callable[[], BlockRecovery]) -> np.ndarray: ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The store's numbers for one point, and the recovery. It is plain data, and pickles.

    F is the entanglement fidelity, and the least possible 1 − F lies between `infidelity_floor`
    and `infidelity`.

    Attributes:
        infidelity: 1 − F of the recovery found, on the whole space.
        infidelity_floor: certified: no recovery on the whole space does better.
        infidelity_transpose: 1 − F of the transpose channel.
        infidelity_in_phase: 1 − F of the in-phase recovery.
        infidelity_principal: 1 − F of the optimum on the components kept, with the rest counted
            as lost.
        residual: ε, the weight of the components left out.
        pca_bound: ε + 4√(ε(1 − ε)), the paper's bound on the error of leaving them out.
        m_used: the number of components kept.
        cutoff_tail: the weight lost to the Fock cutoffs of code and bath.
        iterations: the most steps that any block took.
        seconds: wall time.
        status: 1 if done. 2 if not converged; the bracket holds all the same.
        logical_dim: d_L.
        notes: what was assumed or changed in the input, and anything doubtful in the result.
        coherent_information, rate_x, rate_y, rate_z: None unless `report` asks for them.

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
    arrays: InitVar[Arrays | None] = None

    def __post_init__(self, arrays: Arrays | None) -> None:
        vars(self)["_arrays"] = arrays  # no field, so that a table of results has numbers alone

    def __repr__(self) -> str:
        gap, state = (
            self.infidelity - self.infidelity_floor,
            "" if self.converged else ", not converged",
        )
        return f"Result(infidelity={self.infidelity:.7g}, certified gap {gap:.1e}{state})"

    @property
    def _own(self) -> Arrays:
        arrays: Arrays = vars(self)["_arrays"]
        return arrays

    @property
    def distinct_spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """ρ's eigenvalues, and how often each occurs. It fits where `spectrum` may not."""
        return self._own.spectrum

    @cached_property
    def logical_channel(self) -> np.ndarray:
        """Kraus operators (k, d_L, d_L) of the noise and then the recovery. As the channel of
        another `solve`, they concatenate two codes."""
        return self._own.logical_channel(lambda: self.recovery_blocks)

    @property
    def converged(self) -> bool:
        return self.status == 1

    @property
    def fidelity(self) -> float:
        return 1 - self.infidelity

    @property
    def average_infidelity(self) -> float:
        return self.infidelity * self.logical_dim / (self.logical_dim + 1)

    @property
    def average_fidelity(self) -> float:
        """Over pure logical states: (d_L F + 1)/(d_L + 1)."""
        return 1 - self.average_infidelity

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The non-zero eigenvalues of ρ, largest first."""
        return expanded(*self.distinct_spectrum)

    @cached_property
    def recovery_blocks(self) -> BlockRecovery:
        """The recovery in block form, which fits in memory where the dense one does not."""
        return self._own.recovery()

    @cached_property
    def recovery(self) -> np.ndarray:
        """Kraus operators (r, d_L, d_out), with Σ R†R = 1."""
        return self.recovery_blocks.kraus()
