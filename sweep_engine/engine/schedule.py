"""Which tasks go out next, and how many at once. It knows nothing of processes."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from sweep_engine.engine.messages import Free, Lot

TARGET_SECONDS = 1.0
"""Cheap tasks go out in lots that take about this long: batches are large, and messages rare."""
_LEAST_SECONDS = 0.1
"""Towards the end lots shrink, so that the ranks end together. But small batches are slow."""
_MOST_TASKS = 8192
_MOST_SUSPECTS = 256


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

    def in_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The tasks that are due, with strong noise first since it takes more steps; and the cost
        of the dearest task on each one's axis."""
        costs = costs_of(self.guesses).reshape(-1, self.guesses.shape[-1])
        tasks = np.arange(costs.size).reshape(costs.shape)[:, :: -1 if self.rising else 1].ravel()
        tasks = tasks[self.pending[tasks].any(axis=1)]
        return tasks, costs.max(axis=1)[tasks // costs.shape[1]]


class Schedule:
    def __init__(self, sweeps: list[Tasks], ranks: int) -> None:
        self._sweeps, self._ranks = sweeps, ranks
        self._costs = [costs_of(sweep.guesses).ravel() for sweep in sweeps]
        self._suspects: deque[Lot] = deque()
        """They go last, so that whatever they do, everything else is finished."""
        tasks, classes = [], []
        for number, sweep in enumerate(sweeps):
            own, costs = sweep.in_order()
            strikes = sweep.strikes[own]
            for chosen, size in ((own[strikes == 1], _MOST_SUSPECTS), (own[strikes > 1], 1)):
                lots = (chosen[at : at + size] for at in range(0, len(chosen), size))
                self._suspects += (self._lot(number, each, suspect=True) for each in lots)
            tasks.append(own[strikes == 0])
            # Costs within a factor of two count as equal, and a noise axis always stays together.
            classes.append(-np.log2(costs[strikes == 0]).astype(np.int16))
        order = np.argsort(np.concatenate(classes), kind="stable")
        self._tasks = np.concatenate(tasks)[order]
        self._owners = np.repeat(np.arange(len(tasks)), list(map(len, tasks)))[order]
        self._breaks = np.append(np.flatnonzero(np.diff(self._owners)) + 1, len(order))
        self._left = sum(
            float(costs[own].sum()) for costs, own in zip(self._costs, tasks, strict=True)
        )
        self._next = 0
        self._returned: deque[Lot] = deque()

    def _lot(self, sweep: int, tasks: np.ndarray, suspect: bool = False) -> Lot:
        wanted = self._sweeps[sweep].pending[tasks]
        return Lot(sweep, tasks, wanted, self._costs[sweep][tasks], suspect)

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
        if self._returned:
            lot = self._returned.popleft()
            count = self._count(lot.sweep, lot.tasks, float(lot.costs.sum()), free)
            count = min(count, -(-len(lot) // self._ranks))  # they may all be slow
            if count < len(lot):
                self._returned.appendleft(lot[count:])
            return lot[:count]
        if (start := self._next) < len(self._tasks):
            end = self._breaks[np.searchsorted(self._breaks, start, side="right")]
            sweep, tasks = int(self._owners[start]), self._tasks[start:end]
            lot = self._lot(sweep, tasks[: self._count(sweep, tasks, self._left, free)])
            self._next, self._left = start + len(lot), self._left - float(lot.costs.sum())
            return lot
        return self._suspects.popleft() if self._suspects else None
