"""One split task, as rank 0 sees it: which of its items have rows, and which are still to go out.

It does for MPI ranks what `tasks/driver.py` does in one process. It sends the task's director the
rows of each step, whether they come from a rank or from an earlier run, and gets the next step.
"""

import time

import numpy as np

from sweep_engine.engine import crashes
from sweep_engine.engine.chunks import StepChunk
from sweep_engine.engine.earlier_work import EarlierWork
from sweep_engine.engine.messages import Reply, StepRows, TaskSplit
from sweep_engine.engine.replies import ReplyMaker, failed_point
from sweep_engine.errors import StoreError, describe
from sweep_engine.job.job import Job
from sweep_engine.store.unfinished import PointProgress, Tables
from sweep_engine.tasks.base import Finished, Step

_ISOLATED_FROM = 2
"""Items that were in this many crashes are computed in a child process."""
_ALONE_FROM = 3
"""Items that were in this many crashes go out one by one."""


class SplitProgress:
    """The state of one split task.

    Args:
        job: what is being run.
        split: the worker's message about the task.
        earlier: what earlier runs have left, and where this one's rows are saved.
        reply_maker: makes the replies of the cases that the director finishes.
        crash_lines: how often each line was left in an in-flight marker.

    Attributes:
        key: the identity of its point.
        step: the step under way. It is None before the first and after the last.
        has_failed: whether it has ended without its results.
    """

    def __init__(
        self,
        job: Job,
        split: TaskSplit,
        earlier: EarlierWork,
        reply_maker: ReplyMaker,
        crash_lines: dict[str, int],
    ) -> None:
        self._job = job
        self._split = split
        self._earlier = earlier
        self._reply_maker = reply_maker
        self._crash_lines = crash_lines
        self._grid = job.sweeps[split.sweep].grid
        self._place = job.sweeps[split.sweep].locate(split.point)
        self.key = self._grid.key(*self._place)
        self.step: Step | None = None
        self.has_failed = False
        self._steps = split.director.steps(split.wanted, earlier.archive(split))
        self._unfinished_cases = split.wanted.copy()
        self._replies: list[Reply] = []
        self._tables: Tables | None = None
        """By the keys of steps, arrays whose rows are an item's position and then its numbers."""
        self._lacks_a_row = np.zeros(0, bool)
        self._is_waiting = np.zeros(0, bool)
        """Masks over the step's items: those with no row, and among them those that no rank has."""

    @property
    def name(self) -> str:
        return self._grid.describe(*self._place)

    def advance(self) -> list[Reply]:
        """Go on to the first step that lacks a row, or to the end. Returns what that finishes."""
        try:
            if self._tables is None:
                self._tables = self._earlier.saved_rows(self.key, self._split.summaries)
                self._resume_the_director(None)
            while self.step and not self._lacks_a_row.any():
                self._resume_the_director(self._rows_of(self.step))
            self._give_up_after_many_crashes()
        except StoreError as error:
            self._end_in_failure(Reply(error=error))
        except Exception as error:  # A director's trouble must cost no other point its result.
            self._fail(describe(error))
        if self.step and self.step.is_saved:
            self._earlier.unfinished.set_progress(self.key, self._progress(self.step))
        replies = self._replies
        self._replies = []
        return replies

    def _resume_the_director(self, rows: np.ndarray | None) -> None:
        try:
            event = next(self._steps) if rows is None else self._steps.send(rows)
            while isinstance(event, Finished):
                self._reply(event)
                event = next(self._steps)
        except StopIteration:
            self.step = None
        else:
            self._begin(event)

    def _reply(self, finished: Finished) -> None:
        split = self._split
        self._replies.append(self._reply_maker.of_split_task(split, finished, seconds=0.0))
        self._unfinished_cases[finished.results.ms] = False

    def _begin(self, step: Step) -> None:
        assert self._tables is not None
        self.step = step
        # An earlier run may have asked for more items under the same key.
        tables = [table[table[:, 0] < len(step)] for table in self._tables[step.key]]
        if step.known_rows is not None:
            tables.append(np.column_stack([np.arange(len(step.known_rows)), step.known_rows]))
        self._tables[step.key] = tables
        self._lacks_a_row = np.ones(len(step), bool)
        for table in tables:
            self._lacks_a_row[table[:, 0].astype(int)] = False
        self._is_waiting = self._lacks_a_row.copy()
        self._crashes = crashes.crashes_of_items(self.key, step, self._crash_lines)
        self._started = time.monotonic()
        self._lacked_at_the_start = self._lacks_a_row.copy()

    def _rows_of(self, step: Step) -> np.ndarray:
        """In the order of the items. An item that was computed twice keeps its first row."""
        assert self._tables is not None
        table = np.concatenate(self._tables[step.key])
        _, first_occurrences = np.unique(table[:, 0], return_index=True)
        return table[first_occurrences, 1:]

    def _give_up_after_many_crashes(self) -> None:
        if self.step:
            crash_count = int(self._crashes.alone[self._lacks_a_row].max())
            if crash_count >= crashes.MOST_CRASHES:
                self._fail(crashes.giving_up(crash_count))

    def _fail(self, message: str) -> None:
        split = self._split
        wanted = self._unfinished_cases
        self._end_in_failure(failed_point(self._job, split.sweep, split.point, wanted, message))

    def _end_in_failure(self, reply: Reply) -> None:
        self.step = None
        self.has_failed = True
        self._replies.append(reply)

    def is_at(self, step_key: str) -> bool:
        """Whether this is still the step under way. A rank that had gone quiet may be behind."""
        return self.step is not None and self.step.key == step_key

    def add(self, computed: StepRows) -> None:
        """Take in rows of the step under way, and have them saved. Call `advance` afterwards."""
        assert self.step and self._tables is not None
        if computed.error:
            self._fail(computed.error)
            return
        table = np.column_stack([computed.positions, computed.rows])
        self._tables[self.step.key].append(table)
        self._lacks_a_row[computed.positions] = False
        self._is_waiting[computed.positions] = False
        if self.step.is_saved:
            self._earlier.unfinished.set_progress(self.key, self._progress(self.step))
            self._earlier.unfinished.add(self.key, self.step.key, table)

    def give_back(self, chunk: StepChunk) -> None:
        if self.is_at(chunk.step_key):
            self._is_waiting[chunk.positions] = self._lacks_a_row[chunk.positions]

    @property
    def has_waiting_items(self) -> bool:
        return bool(self.step and self._is_waiting.any())

    @property
    def seconds_waiting(self) -> float:
        """The guessed time of the items that no rank has."""
        return float(self.step.seconds @ self._is_waiting) if self.step else 0.0

    def take(self, seconds: float) -> StepChunk:
        """The first waiting items: as many as are guessed to take so long, and at least one."""
        step = self.step
        assert step
        positions = np.flatnonzero(self._is_waiting)
        length = int(np.searchsorted(step.seconds[positions].cumsum(), seconds, "right"))
        # A chunk's items have all been in equally many crashes.
        crash_counts = np.minimum(self._crashes.total[positions], _ALONE_FROM)
        alike = int(np.argmax(np.append(crash_counts != crash_counts[0], True)))
        if crash_counts[0] >= _ALONE_FROM:
            alike = 1
        positions = positions[: max(min(length, alike), 1)]
        self._is_waiting[positions] = False
        return StepChunk(
            sweep=self._split.sweep,
            point=self._split.point,
            wanted=self._split.wanted,
            summaries=self._split.summaries,
            step_key=step.key,
            instructions=step.instructions,
            positions=positions,
            items=step.items[positions],
            seconds=step.seconds[positions],
            is_isolated=bool(crash_counts[0] >= _ISOLATED_FROM),
        )

    def _progress(self, step: Step) -> PointProgress:
        """How far the step is. The time left is at the pace that it has had in this run."""
        code, channel, noise = self._place
        guessed_left = float(step.seconds @ self._lacks_a_row)
        seconds_left = None
        guessed_done = float(step.seconds @ (self._lacked_at_the_start & ~self._lacks_a_row))
        if step.is_long and guessed_done:
            pace = (time.monotonic() - self._started) / guessed_done
            seconds_left = pace * guessed_left
        return PointProgress(
            sweep=self._grid.name,
            fingerprints=[self._grid.codes[code].identity, self._grid.channels[channel].identity],
            value=float(self._grid.values[noise]),
            stage=step.activity,
            done=len(step) - int(self._lacks_a_row.sum()),
            blocks=len(step),
            share=float(step.seconds @ ~self._lacks_a_row / step.seconds.sum()),
            seconds_left=seconds_left,
        )
