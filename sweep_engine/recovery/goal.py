"""What an optimiser is asked for on one batch, and what it returns."""

from dataclasses import dataclass

from sweep_engine.recovery.backend import Array


@dataclass(frozen=True)
class Goal:
    gap: float
    """The certified gap to reach."""
    change: float
    """How far the loss may still be from settled. Less than `gap` for tiny infidelities."""
    exact: bool
    """Whether such changes would be lost in the rounding error of the fidelity."""
    share: float
    """The batch's share of the whole problem's tolerance."""


@dataclass(frozen=True)
class Outcome:
    recovery: Array
    steps: int
    converged: bool
    gap: float
