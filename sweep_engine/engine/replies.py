"""Replies of cases that are finished or have failed.

A finished case's numbers travel to rank 0 as one row. Its spectrum and recovery are too large for
that, so the rank that has computed them saves them itself, before it replies the numbers.
"""

from collections.abc import Iterator

import numpy as np

from sweep_engine.abandoning import raise_if_abandoned
from sweep_engine.engine.chunks import Chunk, PointChunk, StepChunk
from sweep_engine.engine.messages import (
    CASE_COLUMN,
    STATUS_COLUMN,
    SWEEP_COLUMN,
    Reply,
    StepRows,
    TaskSplit,
)
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.schema import COLUMNS, FAILED, SUMMARIES, VARIABLES
from sweep_engine.solver.spectrum import expanded
from sweep_engine.store.packs import Arrays, PackWriter
from sweep_engine.store.recoveries import from_recovery
from sweep_engine.tasks.base import Finished

_LONGEST_MESSAGE = 2000
_REQUIRED = {*VARIABLES, "status"} - {"seconds"}
"""A store would take a finished case that lacked one of these for damaged."""
_SECONDS_COLUMN = COLUMNS.index("seconds")


def failed_point(job: Job, number: int, point: int, wanted: np.ndarray, message: str) -> Reply:
    """The reply that a point has failed.

    Args:
        job, number: the job, and the position of the point's sweep in it.
        point: its flat index.
        wanted: a mask [M] of the cases that fail.
        message: why.
    """
    sweep = job.sweeps[number]
    ms = np.flatnonzero(wanted)
    rows = np.full((len(ms), len(COLUMNS)), np.nan)
    rows[:, SWEEP_COLUMN] = number
    rows[:, CASE_COLUMN] = point * len(wanted) + ms
    rows[:, STATUS_COLUMN] = FAILED
    keys = (sweep.grid.key(*sweep.locate(point), m) for m in ms.tolist())
    return Reply(rows, dict.fromkeys(keys, message[:_LONGEST_MESSAGE]))


def failed_chunk(job: Job, chunk: Chunk, message: str) -> Reply:
    """The reply that a chunk's first point has failed, or the point that its items belong to.

    Args:
        job: what is being run.
        chunk: the work that has failed.
        message: why.
    """
    if isinstance(chunk, PointChunk):
        return failed_point(job, chunk.sweep, int(chunk.points[0]), chunk.wanted[0], message)
    rows = StepRows(chunk.sweep, chunk.point, chunk.step_key, chunk.positions, np.empty(0), message)
    return Reply(step_rows=[rows])


class ReplyMaker:
    """Turns finished cases into replies, and saves their arrays in a pack file of its own."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._pack = PackWriter(job.store)

    def of_batch(
        self, chunk: PointChunk, summaries: np.ndarray, finished: Finished, seconds: float
    ) -> Reply:
        """The reply of some cases of a batch. On return their arrays are on the disk.

        Args:
            chunk: the points of the batch, in its order.
            summaries: [point, 2] those of each point's code and channel: see `summaries.py`.
            finished: the cases.
            seconds: the time that they have just taken together.
        """
        sweep = self._job.sweeps[chunk.sweep]
        results = finished.results
        if lacking := _REQUIRED - results.numbers.keys():
            raise RuntimeError(f"its task has not given {', '.join(sorted(lacking))}")
        if sweep.save:
            raise_if_abandoned()  # A run that has ended may no longer hold the store's lock.
            self._pack.save(_named_arrays(sweep, chunk, finished))
        variables = results.numbers | dict(zip(SUMMARIES, summaries[results.points].T, strict=True))
        rows = np.empty((len(results.ms), len(COLUMNS)))
        for column, name in enumerate(COLUMNS):
            rows[:, column] = variables.get(name, np.nan)
        rows[:, SWEEP_COLUMN] = chunk.sweep
        rows[:, CASE_COLUMN] = chunk.points[results.points] * len(sweep.ms) + results.ms
        rows[:, _SECONDS_COLUMN] = (seconds + finished.earlier_seconds) / len(rows)
        return Reply(rows)

    def of_split_task(
        self, task: TaskSplit | StepChunk, finished: Finished, seconds: float
    ) -> Reply:
        """The reply of some cases of a split task. On return their arrays are on the disk.

        Args:
            task: any message that names the task's point, its wanted cases and its summaries.
            finished, seconds: as for `of_batch`.
        """
        chunk = PointChunk(task.sweep, np.array([task.point]), task.wanted[None], np.zeros(1))
        return self.of_batch(chunk, np.array([task.summaries]), finished, seconds)


def _named_arrays(
    sweep: Sweep, chunk: PointChunk, finished: Finished
) -> Iterator[tuple[str, str, Arrays]]:
    """Yields the kind, the key and the arrays of each spectrum and recovery that is to be saved."""
    results = finished.results
    for case, position in enumerate(results.points.tolist()):
        m = int(results.ms[case])
        place = (*sweep.locate(int(chunk.points[position])), m)
        # A point's values of M share one spectrum, which is saved with the first that is wanted.
        if results.spectra and m == np.argmax(chunk.wanted[position]):
            spectrum = {"eigenvalues": expanded(*results.spectra[case])}
            yield "spectrum", sweep.grid.array_key("spectrum", place, finished.effort), spectrum
        if "recovery" in sweep.save:
            recovery = from_recovery(results.recoveries[case].recovery())
            yield "recovery", sweep.grid.array_key("recovery", place, finished.effort), recovery
