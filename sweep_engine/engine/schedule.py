"""Which tasks go out next, and how many at once. It knows nothing of processes."""

import bisect
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from sweep_engine.engine.messages import Free, Lot

TARGET_SECONDS = 1.0
"""Cheap tasks go out in lots that take about this long: batches are large, and messages rare."""
_LEAST_SECONDS = 0.1
"""Towards the end lots shrink, so that the ranks end together. But small batches are slow."""
_MOST_TASKS = 8192
_MOST_SUSPECTS = 256
_DOUBTFUL, _OVERLONG = 1, 2


def costs_of(guesses: np.ndarray) -> np.ndarray:
    """A task that calls the user's function may take any time, so it counts as a whole lot."""
    return np.asarray(np.nan_to_num(guesses, nan=TARGET_SECONDS))


@dataclass(frozen=True, eq=False)
class Tasks:
    """Of one sweep."""

    pending: np.ndarray
    """A mask [task, M]."""
    guesses: np.ndarray
    """Seconds [..., noise value], or NaN where there is no telling."""
    strikes: np.ndarray
    """How many runs have died during each task."""
    rising: bool = True
    """Whether the noise grows along its axis."""
    overlong: np.ndarray | bool = False
    """A mask of the tasks that an earlier run was stopped in, after a long time."""

    def tiers(self) -> np.ndarray:
        """For each task, when its turn comes. One death casts doubt on its whole noise axis."""
        struck = (self.strikes > 0) & self.pending.any(axis=1)
        axes = struck.reshape(-1, self.guesses.shape[-1])
        doubtful = axes.any(axis=1).repeat(axes.shape[1])
        return np.where(self.overlong, _OVERLONG, _DOUBTFUL * doubtful)

    def in_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The tasks that are due, with strong noise first since it takes more steps; and the cost
        of the dearest task on each one's axis."""
        costs = costs_of(self.guesses).reshape(-1, self.guesses.shape[-1])
        tasks = np.arange(costs.size).reshape(costs.shape)[:, :: -1 if self.rising else 1].ravel()
        tasks = tasks[self.pending[tasks].any(axis=1)]
        return tasks, costs.max(axis=1)[tasks // costs.shape[1]]


class Schedule:
    def __init__(
        self, sweeps: list[Tasks], ranks: int, deaths: int = 1, isolate: bool = False
    ) -> None:
        """`deaths` runs in a row have died. With `isolate`, every lot goes to a child process."""
        self._sweeps, self._ranks, self._isolate = sweeps, ranks, isolate
        self._tiers = [sweep.tiers() for sweep in sweeps]
        self._costs = [costs_of(sweep.guesses).ravel() for sweep in sweeps]
        self._suspects: deque[Lot] = deque()
        """They wait for all that is not in doubt, which is then finished whatever they do."""
        tasks, classes = [], []
        for number, sweep in enumerate(sweeps):
            own, costs = sweep.in_order()
            strikes = sweep.strikes[own]
            for chosen, size in ((own[strikes == 1], _MOST_SUSPECTS), (own[strikes > 1], 1)):
                lots = (chosen[at : at + size] for at in range(0, len(chosen), size))
                self._suspects += (
                    replace(self._lot(number, each), suspect=True, struck=True) for each in lots
                )
            tasks.append(own[strikes == 0])
            # Costs within a factor of two count as equal, and a noise axis always stays together.
            classes.append(-np.log2(costs[strikes == 0]).astype(np.int16))
            classes[-1] += 1000 * self._tiers[number][tasks[-1]].astype(np.int16)
        self._unproved = len(self._suspects) + (bool(self._suspects) and deaths > 1)
        """Once all suspects have been computed with no crash, the death was not their doing."""
        order = np.argsort(np.concatenate(classes), kind="stable")
        self._tasks = np.concatenate(tasks)[order]
        self._owners = np.repeat(np.arange(len(tasks)), list(map(len, tasks)))[order]
        tiers = np.concatenate([x[own] for x, own in zip(self._tiers, tasks, strict=True)])[order]
        self._undoubted = int(np.count_nonzero(tiers == 0))
        changes = np.flatnonzero((np.diff(self._owners) != 0) | (np.diff(tiers) != 0))
        self._breaks = [*(changes + 1).tolist(), len(order)]
        self._left = sum(
            float(costs[own].sum()) for costs, own in zip(self._costs, tasks, strict=True)
        )
        self._next = 0
        self._returned: deque[Lot] = deque()

    def _lot(self, sweep: int, tasks: np.ndarray) -> Lot:
        return Lot(sweep, tasks, self._sweeps[sweep].pending[tasks], self._costs[sweep][tasks])

    def _count(self, sweep: int, tasks: np.ndarray, left: float, free: Free | None) -> int:
        """How many of the tasks to hand out, with so much cost left to share."""
        speed = free.guessed / max(free.seconds, 1e-6) if free and free.count else 1.0
        known = not np.isnan(self._sweeps[sweep].guesses.flat[tasks[0]])
        cost = TARGET_SECONDS * speed
        if self._ranks > 1:
            cost = min(cost, max(left / (2 * self._ranks), known * _LEAST_SECONDS * speed))
        most = _MOST_TASKS if known else min(4 * free.count if free else 1, _MOST_TASKS)
        most = min(most, int(2 * cost / self._costs[sweep][tasks[0]]) + 1)
        return max(
            int(np.searchsorted(self._costs[sweep][tasks[:most]].cumsum(), cost, "right")), 1
        )

    def give_back(self, lot: Lot) -> None:
        self._returned.append(lot)

    def take(self, free: Free | None = None) -> Lot | None:
        """The next lot for a rank, sized by how its last one went."""
        self._unproved -= bool(free and free.acquitted)
        if self._returned:
            lot = self._returned.popleft()
            count = self._count(lot.sweep, lot.tasks, float(lot.costs.sum()), free)
            count = min(count, -(-len(lot) // self._ranks))  # they may all be slow
            if count < len(lot):
                self._returned.appendleft(lot[count:])
            return lot[:count]
        if (start := self._next) < (self._undoubted if self._suspects else len(self._tasks)):
            end = self._breaks[bisect.bisect(self._breaks, start)]
            sweep, tasks = int(self._owners[start]), self._tasks[start:end]
            lot = self._lot(sweep, tasks[: self._count(sweep, tasks, self._left, free)])
            self._next, self._left = start + len(lot), self._left - float(lot.costs.sum())
            doubtful = self._unproved > 0 and start >= self._undoubted
            return replace(lot, suspect=True) if self._isolate or doubtful else lot
        return self._suspects.popleft() if self._suspects else None
