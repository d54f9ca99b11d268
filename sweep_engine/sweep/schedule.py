"""Which tasks go out next, and how many at once. It knows nothing of processes."""

from collections import deque

import numpy as np

from sweep_engine.sweep.messages import Assignment, Free

TARGET_SECONDS = 1.0
"""Cheap tasks go out in lots that take about this long, so that messages stay rare."""
_MOST_TASKS = 4096


class Schedule:
    def __init__(
        self,
        pending: list[np.ndarray],
        costs: list[np.ndarray],
        suspects: list[tuple[int, int]],
        ranks: int,
    ) -> None:
        """For each sweep, `pending` is a mask [task, M] and `costs` has a guess for each task."""
        self._pending, self._ranks = pending, ranks
        due = [np.asarray(mask.any(axis=1)) for mask in pending]
        # Suspects go last, so that whatever they do, everything else is finished.
        self._suspects = deque(
            self._assignment(sweep, np.array([task]), True)
            for sweep, task in suspects
            if due[sweep][task]
        )
        for sweep, task in suspects:
            due[sweep][task] = False
        tasks = [np.flatnonzero(mask) for mask in due]
        # Costs within a factor of two count as equal, which keeps neighbours in the store together.
        classes = np.concatenate(
            [-np.log2(cost[own]).astype(np.int16) for cost, own in zip(costs, tasks, strict=True)]
        )
        order = np.argsort(classes, kind="stable")
        self._tasks = np.concatenate(tasks)[order]
        self._sweeps = np.repeat(np.arange(len(tasks)), list(map(len, tasks)))[order]
        self._breaks = np.append(np.flatnonzero(np.diff(self._sweeps)) + 1, len(order))
        self._next = 0
        self._returned: deque[Assignment] = deque()

    def _assignment(self, sweep: int, tasks: np.ndarray, suspect: bool = False) -> Assignment:
        return Assignment(sweep, tasks, self._pending[sweep][tasks], suspect)

    def _lot(self, free: Free | None) -> int:
        if free is None or free.returned:
            return 1
        fitting = TARGET_SECONDS * free.count / max(free.seconds, 1e-6)
        fair = (len(self._tasks) - self._next) / (2 * self._ranks)
        return max(1, int(min(fitting, fair, 4 * free.count, _MOST_TASKS)))

    def give_back(self, assignment: Assignment) -> None:
        self._returned.append(assignment)

    def take(self, free: Free | None = None) -> Assignment | None:
        """The next lot for a rank, sized by how its last one went."""
        if self._returned:
            returned = self._returned.popleft()
            count = max(1, min(self._lot(free), len(returned.tasks) // (2 * self._ranks)))
            if rest := returned.after(count):
                self._returned.appendleft(rest)
            return self._assignment(returned.sweep, returned.tasks[:count])
        if self._next < len(self._tasks):
            start = self._next
            end = self._breaks[np.searchsorted(self._breaks, start, side="right")]
            self._next = min(start + self._lot(free), int(end))
            return self._assignment(int(self._sweeps[start]), self._tasks[start : self._next])
        return self._suspects.popleft() if self._suspects else None
