"""Rank 0's part in a run: check the job, open the store, coordinate, and close."""

import datetime
import os
import platform
import sys
from collections import Counter
from typing import Any

import numpy as np

from sweep_engine.store import disk, journal
from sweep_engine.store.opening import OpenStore, preview
from sweep_engine.store.schema import FAILED
from sweep_engine.store.writer import Writer
from sweep_engine.sweep import backlog, stopping, survey
from sweep_engine.sweep.coordinator import Coordinator
from sweep_engine.sweep.job import Job
from sweep_engine.sweep.placement import Placement
from sweep_engine.sweep.progress import Progress
from sweep_engine.sweep.schedule import Schedule
from sweep_engine.sweep.tasks import failed, locate
from sweep_engine.sweep.worker import Worker
from sweep_engine.sweep.world import World


class StoppedEarlyError(Exception):
    """A request to stop came before any computing."""


def _costs(job: Job, pending: list[np.ndarray]) -> list[np.ndarray]:
    costs = []
    for sweep, mask in zip(job.sweeps, pending, strict=True):
        sizes = []
        for sample in survey.Survey(job, sweep).samples(np.asarray(mask.any(axis=3))):
            sizes.append((sample.code, sample.channel, sample.value, sample.size))
            if stopping.reason():
                raise StoppedEarlyError
        costs.append(survey.costs(sweep, sizes).ravel())
    return costs


def _provenance(world: World, placements: list[Placement]) -> dict[str, Any]:
    names = ("sweep_engine", "numpy", "scipy", "zarr", "mpi4py", "cupy")
    versions = {name: sys.modules[name].__version__ for name in names if name in sys.modules}
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version(), **versions, "mpi": world.library},
        "ranks": world.size,
        "hosts": Counter(p.host for p in placements),
        "devices": Counter(p.device for p in placements),
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
    }


class Lead:
    """Making one checks everything, and writes nothing unless all is well."""

    def __init__(self, job: Job, retry: bool, recompute: bool, repair: bool) -> None:
        self.job, grids = job, [sweep.grid for sweep in job.sweeps]
        # A first look, without the lock, tells which codes need not be built and checked.
        seen = preview(job.store, grids)
        self._costs = _costs(job, self._pending(seen, retry))
        self.store = OpenStore(job.store, grids, recompute, repair)
        self.status = [fit.status for fit in self.store.fits]
        try:
            self.pending = self._pending(self.status, retry)
            with disk.writing(job.store):
                strikes = journal.collect_strikes(job.store, forget=retry)
        except BaseException:
            self.store.lock.release()
            raise
        self._struck = backlog.find_struck(job, strikes)
        self.due = sum(int(mask.sum()) for mask in self.pending)
        self.computed = 0

    def _pending(self, statuses: list[np.ndarray], retry: bool) -> list[np.ndarray]:
        return [
            backlog.pending_points(self.job, sweep, status, retry)
            for sweep, status in zip(self.job.sweeps, statuses, strict=True)
        ]

    def record(self, world: World, placements: list[Placement]) -> None:
        if self.due or not self.store.is_recorded(self.job.text):
            self.store.record_run(self.job.text, _provenance(world, placements))

    def coordinate(self, world: World, worker: Worker) -> Coordinator:
        pending = [mask.reshape(-1, mask.shape[3]) for mask in self.pending]
        total = sum(float(c @ p.sum(axis=1)) for c, p in zip(self._costs, pending, strict=True))
        self._writer, self._progress = Writer(self.store), Progress(self.due, total)
        try:
            for (number, task), strikes in self._struck.items():
                if strikes >= backlog.MOST_STRIKES:
                    self._give_up(number, task, pending[number][task], strikes)
            schedule = Schedule(pending, self._costs, list(self._struck), world.size)
            coordinator = Coordinator(world, worker, schedule, self)
            coordinator.run()
        finally:
            self._writer.close()
            self._progress.close()
        coordinator.error = coordinator.error or self.error
        if not coordinator.silent:
            journal.clear_breadcrumbs(self.job.store)
        return coordinator

    def _give_up(self, number: int, task: int, wanted: np.ndarray, strikes: int) -> None:
        sweep = self.job.sweeps[number]
        message = f"{strikes} runs died while this point was being computed. Is it out of memory?"
        for m in np.flatnonzero(wanted).tolist():
            row = np.array([[number, task * len(sweep.ms) + m, *failed(m, message).numbers]])
            self.add(row, {sweep.grid.key(*locate(sweep, task), m): message}, [])
        wanted[:] = False

    @property
    def error(self) -> str | None:
        return str(self._writer.error) if self._writer.error else None

    def add(self, rows: np.ndarray, failures: dict[str, str], notes: list[str]) -> None:
        for note in notes:
            self._progress.note(f"note: {note}")
        if not len(rows):
            return
        self._writer.add(rows, failures)
        self.computed += len(rows)
        number, points = int(rows[0, 0]), rows[:, 1].astype(np.int64)  # a report has one sweep
        grid = self.job.sweeps[number].grid
        self.status[number].flat[points] = rows[:, -1]
        self._progress.advance(len(rows), float(self._costs[number][points // len(grid.ms)].sum()))
        if failures:
            point = points[rows[:, -1] == FAILED][0]
            place = [int(index) for index in np.unravel_index(point, grid.shape)]
            self._progress.note(f"failed: {grid.describe(*place)}: {failures[grid.key(*place)]}")

    def tick(self) -> None:
        self._progress.tick()

    def hurry(self) -> None:
        self._writer.hurry()
