"""What the coordinator and the ranks tell each other."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Assignment:
    """A task is one ρ, with all its values of M that are still wanted."""

    sweep: int
    tasks: np.ndarray
    """Flat indices into (code, channel, noise)."""
    wanted: np.ndarray
    """[task, M]"""
    suspect: bool = False
    """These were running when an earlier run died, so they get a process of their own."""

    def after(self, count: int) -> "Assignment | None":
        if count >= len(self.tasks):
            return None
        return Assignment(self.sweep, self.tasks[count:], self.wanted[count:], self.suspect)


@dataclass(frozen=True)
class Halt:
    """Send what is finished, and leave the rest."""


@dataclass(frozen=True, eq=False)
class Free:
    """The rank has ended its assignment."""

    count: int
    seconds: float
    returned: Assignment | None
    """What it did not start, because the tasks were slower than foreseen."""


@dataclass(eq=False)
class Report:
    rows: np.ndarray
    """With the columns (sweep, point, each variable, status)."""
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    free: Free | None = None
    stop: str | None = None
    """Why this rank asks for the run to stop early."""
    error: str | None = None
    """Bad input or set-up that ends the run."""
    last: bool = False
