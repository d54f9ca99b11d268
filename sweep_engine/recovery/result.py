"""What is known about one point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweep_engine.recovery.operators import BlockRecovery


@dataclass(frozen=True, eq=False)
class Result:
    """The store's numbers for one point, and the recovery. F is the entanglement fidelity."""

    infidelity: float
    """1 − F of the recovery found, on the whole space."""
    infidelity_floor: float
    """Certified: no recovery on the whole space does better."""
    infidelity_transpose: float
    infidelity_in_phase: float
    infidelity_principal: float
    """1 − F of the optimum on the components kept, with the rest counted as lost."""
    residual: float
    """ε, the weight of the components left out."""
    pca_bound: float
    m_used: int
    cutoff_tail: float
    iterations: int
    """The most steps that any block took."""
    seconds: float
    status: int
    """1 if done. 2 if not converged; the bracket holds all the same."""
    logical_dim: int
    _eigenvalues: Callable[[], np.ndarray] = field(repr=False)
    _blocks: Callable[[], BlockRecovery] = field(repr=False)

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
        return self._eigenvalues()

    @cached_property
    def recovery_blocks(self) -> BlockRecovery:
        """The recovery in block form, which fits in memory where the dense one does not."""
        return self._blocks()

    @cached_property
    def recovery(self) -> np.ndarray:
        """Kraus operators (r, d_L, d_out), with Σ R†R = 1."""
        return self.recovery_blocks.kraus()
