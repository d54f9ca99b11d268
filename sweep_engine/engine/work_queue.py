"""All the work of a run that is still to go out. It knows nothing of processes.

It starts with the points, in the order of `schedule.py`. Whenever a rank replies that a point is a
split task, the items of that task's steps join the queue.
"""

import numpy as np

from sweep_engine.engine.chunks import Chunk, PointChunk, StepChunk
from sweep_engine.engine.earlier_work import EarlierWork
from sweep_engine.engine.messages import ChunkDone, Reply
from sweep_engine.engine.replies import ReplyMaker
from sweep_engine.engine.schedule import TARGET_SECONDS, Schedule
from sweep_engine.engine.split_progress import SplitProgress
from sweep_engine.job.job import Job
from sweep_engine.store.unfinished import PointProgress

_LEAST_SECONDS = 0.03
"""Towards the end of a step chunks shrink to this, since the next step waits for all of them."""
_LEAST_GPU_SPEED = 16.0
"""A GPU is given at least this many times one core's items. Its measured speed cannot show that it
wants more, since few items leave it waiting for kernel launches."""
_GROWTH = 4
"""The most by which one chunk may raise a rank's measured speed."""

PointName = tuple[int, int]
"""A sweep's position in the job, and a point's flat index."""


class WorkQueue:
    """The coordinator takes chunks from it, and tells it what has become of them.

    Args:
        job: what is being run.
        schedule: the order of its points.
        earlier: what earlier runs have left of split tasks.
        crash_lines: how often each line was left in an in-flight marker.
        rank_count: how many MPI ranks share the work.

    Attributes:
        has_computed_items: whether any item of a split task has been finished in this run.
    """

    def __init__(
        self,
        job: Job,
        schedule: Schedule,
        earlier: EarlierWork,
        crash_lines: dict[str, int],
        rank_count: int,
    ) -> None:
        self._job = job
        self._schedule = schedule
        self._earlier = earlier
        self._crash_lines = crash_lines
        self._rank_count = rank_count
        self._reply_maker = ReplyMaker(job)
        self._split_tasks: dict[PointName, SplitProgress] = {}
        self._task_of_rank: dict[int, PointName] = {}
        """The split task that each rank has built last."""
        self._last_point_chunk: dict[int, ChunkDone] = {}
        self._speed_on_items: dict[int, float] = {}
        """For each rank, the guessed seconds of items that it computes in one second."""
        self._finished_keys: list[str] = []
        self.has_computed_items = False

    def take(self, rank: int) -> Chunk | None:
        """The next chunk for a rank, or None if there is nothing for it now.

        A rank keeps to its own split task. It joins another's only when no point is left, because
        every rank that helps must first build that task's tables for itself.
        """
        last = self._last_point_chunk.pop(rank, None)
        if chunk := self._take_items(rank) or self._schedule.take(last):
            return chunk
        if self._split_tasks:
            tasks = self._split_tasks
            self._task_of_rank[rank] = max(tasks, key=lambda name: tasks[name].seconds_waiting)
        return self._take_items(rank)

    def _take_items(self, rank: int) -> StepChunk | None:
        if not self._split_tasks or rank not in self._task_of_rank:
            return None
        task = self._split_tasks.get(self._task_of_rank[rank])
        if not (task and task.has_waiting_items):
            return None
        speed = self._speed_on_items.get(rank, 1.0)
        # Half of a fair share leaves enough for the others to even out.
        half_share = task.seconds_waiting / (2 * self._rank_count)
        if self._rank_count == 1:
            half_share = np.inf
        return task.take(min(TARGET_SECONDS * speed, max(half_share, _LEAST_SECONDS * speed)))

    def give_back(self, chunk: Chunk) -> None:
        """Take back work that a rank has not started, or that has gone quiet with it."""
        if isinstance(chunk, PointChunk):
            self._schedule.give_back(chunk)
        elif task := self._split_tasks.get((chunk.sweep, chunk.point)):
            task.give_back(chunk)

    def chunk_has_ended(self, rank: int, chunk: Chunk | None, reply: Reply) -> None:
        """Learn the rank's speed from the reply with which it has ended a chunk.

        Args:
            rank: the rank that is now free.
            chunk: what it had been given.
            reply: its message, whose `done` is set. Any work that it returns is queued again.
        """
        done = reply.done
        assert done
        if done.returned:
            self.give_back(done.returned)
        if done.is_cleared:
            self._schedule.clear_one_chunk()
        if isinstance(chunk, StepChunk):
            if done.seconds > 2 * _LEAST_SECONDS:  # A shorter one is mostly overhead.
                most = _GROWTH * self._speed_on_items.get(rank, 1.0)
                self._speed_on_items[rank] = min(done.guessed_seconds / done.seconds, most)
            if done.on_gpu:
                measured = self._speed_on_items.get(rank, 1.0)
                self._speed_on_items[rank] = max(measured, _LEAST_GPU_SPEED)
        elif not reply.splits:  # Splitting a point takes far less time than was guessed for it.
            self._last_point_chunk[rank] = done

    def take_in(self, rank: int, reply: Reply) -> list[Reply]:
        """Take a reply's splits and rows. Returns the replies of the cases that they finish."""
        touched: dict[PointName, SplitProgress] = {}
        for split in reply.splits:
            name = split.sweep, split.point
            self._task_of_rank[rank] = name
            if name not in self._split_tasks:  # Otherwise a rank that had gone quiet is back.
                touched[name] = self._split_tasks[name] = SplitProgress(
                    self._job, split, self._earlier, self._reply_maker, self._crash_lines
                )
        for computed in reply.step_rows:
            name = computed.sweep, computed.point
            task = self._split_tasks.get(name)
            if task and task.is_at(computed.step_key):
                self.has_computed_items = True
                task.add(computed)
                touched[name] = task
        replies = []
        for name, task in touched.items():
            replies += task.advance()
            if task.step is None:
                del self._split_tasks[name]
                if not task.has_failed:
                    self._finished_keys.append(task.key)
        return replies

    def forget_finished_tasks(self) -> None:
        """Let their saved rows go. Call this only once their results are with the writer."""
        while self._finished_keys:
            self._earlier.unfinished.finish(self._finished_keys.pop())

    def progress(self) -> list[tuple[str, PointProgress]]:
        """The name of each split task that a rank is working on, and how far it is."""
        progress_by_key = self._earlier.unfinished.progress_by_key
        tasks = map(self._split_tasks.get, dict.fromkeys(self._task_of_rank.values()))
        return [
            (task.name, progress_by_key[task.key])
            for task in tasks
            if task and task.key in progress_by_key
        ]
