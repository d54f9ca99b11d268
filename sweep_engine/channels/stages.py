"""Sets of Kraus operators on one subsystem. A channel is a sequence of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_engine.limits import require_memory


@dataclass(frozen=True, eq=False)
class Matrices:
    """Operators given in full, as (count, output_dim, input_dim)."""

    operators: np.ndarray

    @property
    def count(self) -> int:
        return self.operators.shape[0]

    @property
    def output_dim(self) -> int:
        return self.operators.shape[1]


@dataclass(frozen=True, eq=False)
class Shifts:
    """Operators that move Fock levels: E_m|n⟩ = amplitudes[m, n] · |n + shifts[m]⟩.

    The amplitudes are computed on first use, so sizes are known before anything is allocated.
    """

    count: int
    output_dim: int
    compute: Callable[[], tuple[np.ndarray, np.ndarray]]
    """Returns the shifts and the amplitudes."""

    @cached_property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        return self.compute()

    @property
    def operators(self) -> np.ndarray:
        shifts, amplitudes = self.table
        require_memory(
            8.0 * amplitudes.size * self.output_dim, "The Kraus stack", "Use fewer levels."
        )
        dense = np.zeros((self.count, self.output_dim, amplitudes.shape[1]))
        m, n = np.nonzero(amplitudes)
        dense[m, n + shifts[m], n] = amplitudes[m, n]
        return dense


Stage = Matrices | Shifts
