"""Building each code once before a run: to refuse what cannot work, and to see what is costly."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweep_engine.channels.noisy import NoisyCode
from sweep_engine.errors import InputError, at, describe
from sweep_engine.parameters import show
from sweep_engine.recovery import memory
from sweep_engine.sweep.entries import Entry
from sweep_engine.sweep.job import Job, Sweep

_MOST_PAIRS = 500
"""With more pairs of code and channel, only the first and last channel of each kind are sized."""
_UNKNOWN = 1e7


def _probes(sweep: Sweep) -> list[int]:
    """The ends, and the middle: no noise and total noise both make small problems."""
    return sorted({0, len(sweep.values) // 2, len(sweep.values) - 1})


@dataclass(frozen=True, eq=False)
class Sample:
    """A code under a channel, at one of the places on the noise axis that are looked at."""

    code: int
    channel: int
    value: int
    noisy: NoisyCode
    size: float


@dataclass
class Survey:
    """With `call_functions`, the user's functions are called too. A run does not call them up
    front: one that raises or crashes must fail its own points, not the job."""

    job: Job
    sweep: Sweep
    call_functions: bool = False
    notes: dict[str, None] = field(default_factory=dict)

    def _build(self, entry: Entry, noise: dict[str, Any]) -> Any:
        if entry.kind.open_ended and not self.call_functions:
            return None
        with at(entry.place):
            try:
                built = entry.build(**noise)
            except (Exception, SystemExit) as error:
                if not entry.kind.open_ended:
                    raise
                raise InputError(describe(error)) from None
        self.notes.update(dict.fromkeys(f"{entry.place}: {note}" for note in built.notes))
        return built

    def at(self, *point: int) -> AbstractContextManager[None]:
        place = f"{self.job.path}, sweep {show(self.sweep.name)}"
        return at(f"{place}: {self.sweep.grid.describe(*point)}" if point else place)

    def samples(self, pending: np.ndarray) -> Iterator[Sample]:
        """`pending` is a mask over (code, channel, noise)."""
        sweep = self.sweep
        sized = set(range(len(sweep.channels)))
        if len(sweep.codes) * len(sweep.channels) > _MOST_PAIRS:
            first = {e.item.kind: j for j, e in reversed(list(enumerate(sweep.channels)))}
            last = {e.item.kind: j for j, e in enumerate(sweep.channels)}
            files = (j for j, entry in enumerate(sweep.channels) if entry.files)
            sized = {*first.values(), *last.values(), *files}
        with self.at():
            channels = {
                (j, value): self._build(sweep.channels[j], sweep.noise(value))
                for j in np.flatnonzero(pending.any(axis=(0, 2))).tolist()
                for value in _probes(sweep)
            }
            for i in np.flatnonzero(pending.any(axis=(1, 2))).tolist():
                code = self._build(sweep.codes[i], {})
                for (j, value), channel in channels.items():
                    if code and channel and j in sized:
                        with at(sweep.grid.describe(i, j, value)):
                            noisy = NoisyCode(code, channel)
                            budget = noisy.first_budget(sweep.settings.rtol)
                            size = memory.foreseen(noisy, budget, sweep.settings.method)
                            if pending[i, j].any():
                                memory.require(size)
                        yield Sample(i, j, value, noisy, size)


def costs(sweep: Sweep, samples: list[tuple[int, int, int, float]]) -> np.ndarray:
    """A guess at the relative time of each (code, channel, noise), from (i, j, value, size)."""
    probes = _probes(sweep)
    sizes = np.full((len(sweep.codes), len(sweep.channels), len(probes)), np.nan)
    for i, j, value, size in samples:
        sizes[i, j, probes.index(value)] = size
    for row in sizes:
        row[np.isnan(row)] = _UNKNOWN if np.isnan(row).all() else np.nanmax(row)
    logs = 1.3 * np.log(sizes + 1e5)
    logs[..., 0 if sweep.axis == "eta" else -1] += 0.7  # strong noise takes more steps
    along = np.arange(len(sweep.values))
    return np.asarray(np.exp(logs @ [np.interp(along, probes, row) for row in np.eye(len(probes))]))
