"""What the coordinator and the ranks tell each other."""

from dataclasses import dataclass, field

import numpy as np

from sweep_engine.store.schema import COLUMNS


@dataclass(frozen=True, eq=False)
class Lot:
    """Tasks of one sweep, for one rank. A task is one ρ, with the values of M still wanted."""

    sweep: int
    tasks: np.ndarray
    """Flat indices into (code, channel, noise)."""
    wanted: np.ndarray
    """[task, M]"""
    costs: np.ndarray
    """The seconds that each is guessed to take."""
    suspect: bool = False
    """These were running when an earlier run died, so they get a process of their own."""

    def __len__(self) -> int:
        return len(self.tasks)

    def __getitem__(self, which: slice | np.ndarray) -> "Lot":
        return Lot(
            self.sweep, self.tasks[which], self.wanted[which], self.costs[which], self.suspect
        )

    def without(self, rows: np.ndarray) -> "Lot":
        """Less the points in the rows of a report."""
        points = self.tasks[:, None] * self.wanted.shape[1] + np.arange(self.wanted.shape[1])
        wanted = self.wanted & ~np.isin(points, rows[:, 1])
        return Lot(self.sweep, self.tasks, wanted, self.costs, self.suspect)[wanted.any(axis=1)]


@dataclass(frozen=True)
class Halt:
    """Send what is finished, and leave the rest."""


@dataclass(frozen=True, eq=False)
class Free:
    """The rank has ended its lot."""

    count: int
    guessed: float
    seconds: float
    """What those tasks really took."""
    returned: Lot | None = None
    """What it did not start, because the tasks were slower than foreseen."""


@dataclass(eq=False)
class Report:
    rows: np.ndarray = field(default_factory=lambda: np.empty((0, len(COLUMNS))))
    """Finished points of one sweep."""
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    free: Free | None = None
    stop: str | None = None
    """Why this rank asks for the run to stop early."""
    error: str | None = None
    """Bad input or set-up that ends the run."""
    last: bool = False
