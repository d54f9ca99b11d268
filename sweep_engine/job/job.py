"""A job, as it has been read and checked."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.job.entries import Entry
from sweep_engine.solver.settings import Settings
from sweep_engine.store.grid import Grid
from sweep_engine.store.schema import OF_SEARCHES


@dataclass(frozen=True, eq=False)
class Sweep:
    name: str
    codes: list[Entry]
    channels: list[Entry]
    axis: str | None
    values: np.ndarray
    """Integers if they were typed as such, for a function of the user's."""
    ms: list[int | str]
    settings: Settings
    save: tuple[str, ...]

    @cached_property
    def grid(self) -> Grid:
        codes, channels = ([e.item for e in entries] for entries in (self.codes, self.channels))
        values, ms = self.values.astype(float), list(map(str, self.ms))
        method, rtol = self.settings.method, self.settings.rtol
        extras = sorted(
            {
                *self.settings.variables,
                *(x for code in self.codes if code.starts for x in OF_SEARCHES),
            }
        )
        return Grid(self.name, codes, channels, self.axis, values, ms, method, rtol, extras=extras)

    def locate(self, task: int) -> tuple[int, int, int]:
        """A task is one ρ: a flat index into (code, channel, noise)."""
        pair, value = divmod(task, len(self.values))
        return pair // len(self.channels), pair % len(self.channels), value

    def noise(self, position: int) -> dict[str, Any]:
        return {self.axis: self.values[position].item()} if self.axis else {}


@dataclass(frozen=True, eq=False)
class Job:
    path: Path
    text: str
    store: Path
    sweeps: list[Sweep]
    folders: list[Path]
    """Where the user's modules are looked for, in order."""
    inputs: dict[str, Path]
    """Each input path as typed, and the file that it means."""
    names_store: bool = False
