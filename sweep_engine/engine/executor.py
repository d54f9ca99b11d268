"""Computing chunks of work on one MPI rank's devices.

No point's trouble may cost another its result. So what fails on the GPU is tried again on the CPU,
and a batch that fails there is halved until the case to blame is alone. No number changes by that,
since none depends on its batch.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sweep_engine.devices.choice import COMPILING_NOTE, Devices
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.engine.batching import ENDS_THE_RUN, FAILS_A_POINT, Batcher, PointBatch
from sweep_engine.engine.building import TaskBuilder
from sweep_engine.engine.chunks import Chunk, PointChunk, StepChunk
from sweep_engine.engine.crashes import name_chunk
from sweep_engine.engine.messages import Reply, StepRows
from sweep_engine.engine.replies import ReplyMaker, failed_chunk, failed_point
from sweep_engine.engine.schedule import TARGET_SECONDS
from sweep_engine.engine.threads import one_blas_thread
from sweep_engine.errors import InputError, describe
from sweep_engine.job.job import Job
from sweep_engine.notes import Note, NotesSeen
from sweep_engine.tasks.base import BatchableTask, Finished, SplitTask

Send = Callable[[Reply], None]

_GPU_SPEED = 4.0
"""How much faster than one core a GPU is taken to be, until a batch has shown it."""
_GROWTH = 4
"""The most by which one batch may raise the measured speed."""
_TELLING_SECONDS = 0.3 * TARGET_SECONDS
"""A batch that is shorter than this, both as guessed and as measured, says little about speed."""


class _Batch(NamedTuple):
    """Points that are solved together, with their tasks and their summaries [point, 2]."""

    chunk: PointChunk
    tasks: list[BatchableTask]
    summaries: np.ndarray

    def part(self, positions: np.ndarray, wanted: np.ndarray) -> "_Batch":
        """Some of the points, for the cases in the mask `wanted`[position, M]."""
        chunk = replace(self.chunk[positions], wanted=wanted)
        tasks = [self.tasks[position] for position in positions.tolist()]
        return _Batch(chunk, tasks, self.summaries[positions])


class Executor:
    """Does the computing of one MPI rank, or of one child process.

    Args:
        job: what is being run.
        devices: the rank's CPU and GPU.
        threads: how many BLAS threads it has, or None where the user has set them.
        announce: is told the names of the work under way, before anything that could crash.
    """

    def __init__(
        self,
        job: Job,
        devices: Devices,
        threads: int | None,
        announce: Callable[[list[str]], None] = lambda lines: None,
    ) -> None:
        self._job = job
        self._devices = devices
        self._announce = announce
        self._reply_maker = ReplyMaker(job)
        self._builder = TaskBuilder()
        self._batcher = Batcher(self._builder, announce)
        self._notes_sent = NotesSeen()
        self._thread_pools = None
        if threads and threads > 1:
            import scipy.linalg  # noqa: F401 (its own threads are found only once it is loaded)

            self._thread_pools = ThreadpoolController()
        self._speeds: dict[tuple[int, int, str], float] = {}
        """Guessed over real seconds, for the latest sweep, pair of code and channel, and device."""
        self._clock = 0.0
        """When the time was last charged to finished cases."""
        self._split_task: tuple[tuple[int, int], SplitTask] | None = None
        """The sweep and point of the items that came last, and their task."""
        self.items_were_on_gpu = False
        """Whether the items that came last were computed on the GPU."""

    def compute(self, chunk: Chunk, send: Send) -> int:
        """Compute the first few entries of a chunk, and send their replies.

        Returns:
            How many entries have been answered. It is at least one.

        Raises:
            InputError: only for trouble that ends the whole run.
        """
        self._clock = time.perf_counter()
        if isinstance(chunk, PointChunk):
            return self._compute_points(chunk, send)
        return self._compute_items(chunk, send)

    def _threads(self, *, only_one: bool) -> AbstractContextManager[Any]:
        if self._thread_pools and only_one:
            return one_blas_thread(self._thread_pools)
        return nullcontext()

    def _seconds_since_last_charged(self) -> float:
        before = self._clock
        self._clock = time.perf_counter()
        return self._clock - before

    def _pick(self, step_flops: float, seconds: float, send: Send) -> Device:
        device = self._devices.pick(step_flops, seconds)
        if self._devices.starts_compiling(device):
            send(Reply(notes=[Note("progress", COMPILING_NOTE)]))
        return device

    def _gpu_has_failed(self, error: BaseException) -> Reply:
        # The traceback would hold on to the arrays that the GPU should give back.
        return Reply(notes=[Note("note", self._devices.failed(error.with_traceback(None)))])

    # Points

    def _compute_points(self, chunk: PointChunk, send: Send) -> int:
        self._release_the_split_task()
        started = self._clock
        sweep = self._job.sweeps[chunk.sweep]
        device: Device = self._devices.gpu or CPU
        speed_key = chunk.sweep, int(chunk.points[0]) // len(sweep.values), device.name
        speed = self._speeds.get(speed_key, 1.0 if device is CPU else _GPU_SPEED)
        batch = self._batcher.next_batch(sweep, chunk, device, TARGET_SECONDS * speed)
        notes = self._notes_sent.new_among(batch.notes)
        send(Reply(notes=notes, code_sizes=batch.code_sizes, splits=batch.splits))
        for position, message in batch.failures.items():
            send(failed_chunk(self._job, chunk[position : position + 1], message))
        if batch.tasks:
            self._solve_batch(chunk[np.array(batch.positions)], batch, send)
            seconds = time.perf_counter() - started
            if max(batch.guessed_seconds / speed, seconds) > _TELLING_SECONDS:
                self._speeds = {speed_key: min(batch.guessed_seconds / seconds, _GROWTH * speed)}
        return batch.count

    def _solve_batch(self, chunk: PointChunk, batch: PointBatch, send: Send) -> None:
        self._announce(name_chunk(self._job, chunk))
        device = batch.device
        if device is not CPU:
            device = self._pick(batch.step_flops, batch.guessed_seconds, send)
        with self._threads(only_one=batch.tasks[0].is_small):
            self._solve(_Batch(chunk, batch.tasks, np.array(batch.summaries)), device, send)

    def _solve(self, batch: _Batch, device: Device, send: Send) -> None:
        """Finish or fail every wanted case of a batch."""
        chunk = batch.chunk
        unfinished = chunk.wanted.copy()
        try:
            with device.active():
                kind = type(batch.tasks[0])
                for finished in kind.finish_together(batch.tasks, chunk.wanted, device):
                    seconds = self._seconds_since_last_charged()
                    reply = self._reply_maker.of_batch(chunk, batch.summaries, finished, seconds)
                    unfinished[finished.results.points, finished.results.ms] = False
                    send(reply)
            self._devices.succeeded(device)
            return
        except ENDS_THE_RUN:
            raise
        except FAILS_A_POINT as error:
            failure = error.with_traceback(None)
        if device is not CPU:
            send(self._gpu_has_failed(failure))
            parts = self._parts_for_the_cpu(batch, unfinished)
        elif np.count_nonzero(unfinished) > 1:
            parts = _halves(batch, unfinished)
        else:
            for position in np.flatnonzero(unfinished.any(axis=1)).tolist():
                point = int(chunk.points[position])
                wanted = unfinished[position]
                send(failed_point(self._job, chunk.sweep, point, wanted, describe(failure)))
            return
        for part in parts:
            self._solve(part, CPU, send)

    def _parts_for_the_cpu(self, batch: _Batch, unfinished: np.ndarray) -> Iterator[_Batch]:
        sweep = self._job.sweeps[batch.chunk.sweep]
        length = self._batcher.batch_length_on_the_cpu(sweep, batch.tasks)
        positions = np.flatnonzero(unfinished.any(axis=1))
        for start in range(0, len(positions), length):
            part = positions[start : start + length]
            yield batch.part(part, unfinished[part])

    # Items of split tasks

    def _task_of(self, chunk: StepChunk) -> SplitTask:
        name = chunk.sweep, chunk.point
        if self._split_task is None or self._split_task[0] != name:
            self._release_the_split_task()
            task, summaries = self._builder.build(self._job.sweeps[chunk.sweep], chunk.point)
            if not (isinstance(task, SplitTask) and summaries.agree_with(chunk.summaries)):
                raise InputError("its function has not given the same code and channel again.")
            self._split_task = name, task
        return self._split_task[1]

    def _release_the_split_task(self) -> None:
        if self._split_task:
            self._split_task[1].release()
            self._split_task = None

    def _compute_items(self, chunk: StepChunk, send: Send) -> int:
        self._announce(name_chunk(self._job, chunk))
        try:
            rows = self._rows_of(chunk, send)
        except ENDS_THE_RUN:
            raise
        except FAILS_A_POINT as error:
            send(failed_chunk(self._job, chunk, describe(error)))
            return len(chunk)
        positions = chunk.positions[: len(rows)]
        send(Reply(step_rows=[StepRows(chunk.sweep, chunk.point, chunk.step_key, positions, rows)]))
        return len(rows)

    def _rows_of(self, chunk: StepChunk, send: Send) -> np.ndarray:
        task = self._task_of(chunk)

        def deliver(finished: Finished) -> None:
            seconds = self._seconds_since_last_charged()
            send(self._reply_maker.of_split_task(chunk, finished, seconds))

        def compute_on(device: Device) -> np.ndarray:
            with device.active():
                return task.compute(chunk.instructions, chunk.items, device, deliver)

        workload = task.workload(chunk.instructions, chunk.items)
        device: Device = CPU
        if workload.step_flops is not None:
            device = self._pick(workload.step_flops, float(chunk.seconds.sum()), send)
        with self._threads(only_one=workload.needs_one_thread):
            if device is not CPU:
                try:
                    rows = compute_on(device)
                except ENDS_THE_RUN:
                    raise
                except FAILS_A_POINT as error:
                    send(self._gpu_has_failed(error))
                else:
                    self._devices.succeeded(device)
                    self.items_were_on_gpu = True
                    return rows
            self.items_were_on_gpu = False
            return compute_on(CPU)


def _halves(batch: _Batch, unfinished: np.ndarray) -> Iterator[_Batch]:
    """The unfinished points in two parts; or, if only one is left, its values of M in two parts."""
    positions = np.flatnonzero(unfinished.any(axis=1))
    if len(positions) > 1:
        for half in np.array_split(positions, 2):
            yield batch.part(half, unfinished[half])
        return
    for ms in np.array_split(np.flatnonzero(unfinished[positions[0]]), 2):
        wanted = np.zeros((1, unfinished.shape[1]), bool)
        wanted[0, ms] = True
        yield batch.part(positions, wanted)
