"""Building the first points of a chunk, until they make a batch that fits the time and the memory.

A batch also ends at a point that cannot be batched. That is a split task, and goes back to the
coordinator.
"""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from sweep_engine.abandoning import raise_if_abandoned
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device, DeviceFullError
from sweep_engine.engine.building import BuiltTask, TaskBuilder
from sweep_engine.engine.chunks import PointChunk
from sweep_engine.engine.crashes import name_points
from sweep_engine.engine.input_notes import notes_on_inputs
from sweep_engine.engine.messages import InputChangedError, TaskSplit
from sweep_engine.engine.schedule import TARGET_SECONDS
from sweep_engine.errors import StoreError, TooLargeError, describe
from sweep_engine.job.code_sizes import CodeSize, size_of
from sweep_engine.job.entries import Entry
from sweep_engine.job.job import Sweep
from sweep_engine.notes import Note
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.summaries import Summaries
from sweep_engine.tasks.base import BatchableTask, BatchCost, SplitTask

ENDS_THE_RUN = StoreError, InputChangedError
FAILS_A_POINT = Exception, SystemExit, KeyboardInterrupt
"""A user's function may raise any of these. Catch `ENDS_THE_RUN` first."""

_BUILDING_SECONDS = 0.5
"""A batch is solved once its inputs have taken this long to build, so that results keep coming."""
_CALLS_PER_POINT_AT_RISK = 8
"""A user's function may hang or crash, and the points built before it in the batch are then lost.
So a batch may hold one point for every so many calls that have returned."""


@dataclass(eq=False)
class PointBatch:
    """What has become of the first points of a chunk.

    Attributes:
        device: the one that the batch was sized for.
        count: how many of the chunk's points it accounts for: batched, failed or split.
        tasks: those to finish together. They are all of one kind.
        positions: where each of the tasks lies in the chunk.
        summaries: of each task's inputs.
        failures: why points could not be built, by their positions in the chunk.
        splits: the last point, if it is a split task.
        notes: for the user, without repeats.
        guessed_seconds, step_flops: the sums of the tasks' costs.
        free_bytes: the memory that further tasks may take.
        is_closed: whether it takes no further point.
    """

    device: Device
    count: int = 0
    tasks: list[BatchableTask] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)
    summaries: list[Summaries] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    splits: list[TaskSplit] = field(default_factory=list)
    notes: dict[Note, None] = field(default_factory=dict)
    code_sizes: dict[str, CodeSize] = field(default_factory=dict)
    guessed_seconds: float = 0.0
    step_flops: float = 0.0
    free_bytes: float = 0.0
    is_closed: bool = False

    def has_room_for(self, task: BatchableTask, cost: BatchCost, seconds: float) -> bool:
        if not self.tasks:
            return True
        first = self.tasks[0]
        is_alike = type(task) is type(first) and task.is_small == first.is_small
        is_in_time = self.guessed_seconds + cost.seconds <= seconds
        return is_alike and is_in_time and cost.device_bytes <= self.free_bytes

    def add(self, task: BatchableTask, summaries: Summaries, cost: BatchCost) -> None:
        """Add the chunk's next point."""
        if not self.tasks:
            self.free_bytes = cost.room()
        self.tasks.append(task)
        self.positions.append(self.count)
        self.summaries.append(summaries)
        self.count += 1
        self.free_bytes -= cost.device_bytes
        self.guessed_seconds += cost.seconds
        self.step_flops += cost.step_flops


class Batcher:
    """Cuts the chunks of one MPI rank into batches.

    Args:
        builder: makes each point's task.
        announce: is told the names of the points under way, before anything that could crash.
    """

    def __init__(self, builder: TaskBuilder, announce: Callable[[list[str]], None]) -> None:
        self._builder = builder
        self._announce = announce
        self._costs: WeakKeyDictionary[Hashable, dict[Hashable, BatchCost]] = WeakKeyDictionary()
        self._spare: dict[tuple[str, int], BuiltTask] = {}
        """A task that was built but did not fit in its batch, by its sweep's name and its point."""
        self._calls_of_functions = 0
        self._code_sizes: dict[str, CodeSize] = {}
        self._last_measured: tuple[Entry, tuple[int, ...]] | None = None

    def _cost(self, sweep: Sweep, task: BatchableTask, device: Device) -> BatchCost:
        known = self._costs.setdefault(task.cost_key, {})
        key = sweep.name, type(task), device is CPU
        if key not in known:
            known[key] = task.batch_cost(device)
        return known[key]

    def batch_length_on_the_cpu(self, sweep: Sweep, tasks: list[BatchableTask]) -> int:
        """How many tasks of a batch that was sized for the GPU may go together on the CPU."""
        distinct = {task.cost_key: task for task in tasks}.values()
        try:
            costs = [self._cost(sweep, task, CPU) for task in distinct]
        except TooLargeError:
            return 1
        fitting_the_memory = min(c.room() for c in costs) / max(c.device_bytes for c in costs)
        fitting_the_time = TARGET_SECONDS / max(cost.seconds for cost in costs)
        return max(int(min(fitting_the_memory, fitting_the_time)), 1)

    def next_batch(
        self, sweep: Sweep, chunk: PointChunk, device: Device, seconds: float
    ) -> PointBatch:
        """A batch of as many of the chunk's first points as are guessed to take `seconds`.

        It accounts for at least one point. Only errors that end the run are raised.

        Args:
            sweep, chunk: a sweep, and some of its points.
            device: the one whose memory the batch must fit.
            seconds: the guessed time on one core at which the batch is full.
        """
        batch = PointBatch(device)
        deadline = time.monotonic() + _BUILDING_SECONDS
        most_points = len(chunk)
        last_pair = None
        for position, point in enumerate(chunk.points.tolist()):
            raise_if_abandoned()
            pair = sweep.locate(point)[:2]
            is_a_new_pair = pair != last_pair
            last_pair = pair
            code = sweep.codes[pair[0]]
            builds_the_code = is_a_new_pair or bool(code.followed)
            calls_user = sweep.channels[pair[1]].calls_user or (code.calls_user and builds_the_code)
            if calls_user:
                trusted = 1 + self._calls_of_functions // _CALLS_PER_POINT_AT_RISK
                most_points = min(most_points, trusted)
            if position and (position >= most_points or time.monotonic() > deadline):
                break
            if calls_user or is_a_new_pair:
                self._announce(name_points(sweep, chunk.points[position : position + 1]))
            self._calls_of_functions += calls_user
            try:
                self._add_point(batch, sweep, chunk, point, pair, seconds)
            except ENDS_THE_RUN:
                raise
            except FAILS_A_POINT as error:
                batch.failures[position] = describe(error)
                batch.count = position + 1
            if batch.is_closed or batch.guessed_seconds >= seconds:
                break
        return batch

    def _add_point(
        self,
        batch: PointBatch,
        sweep: Sweep,
        chunk: PointChunk,
        point: int,
        pair: tuple[int, ...],
        seconds: float,
    ) -> None:
        """Build the chunk's next point, and add it to the batch or else close the batch."""
        built = self._spare.pop((sweep.name, point), None) or self._builder.build(sweep, point)
        task = built.task
        for note in notes_on_inputs(
            sweep.name, sweep.codes[pair[0]], sweep.channels[pair[1]], task
        ):
            batch.notes[note] = None
        self._measure_the_code(batch, sweep.codes[pair[0]], task.noisy)
        if isinstance(task, SplitTask):
            wanted = chunk.wanted[batch.count]
            batch.splits.append(
                TaskSplit(chunk.sweep, point, wanted, task.director(CPU), built.summaries)
            )
            batch.count += 1
            batch.is_closed = True
            return
        assert isinstance(task, BatchableTask)
        cost: BatchCost | None
        try:
            cost = self._cost(sweep, task, batch.device)
        except DeviceFullError:
            cost = None if batch.tasks else self._move_to_the_cpu(batch, sweep, point, task)
        if cost and batch.has_room_for(task, cost, seconds):
            batch.add(task, built.summaries, cost)
        else:
            self._spare = {(sweep.name, point): built}
            batch.is_closed = True

    def _measure_the_code(self, batch: PointBatch, entry: Entry, noisy: NoisyCode) -> None:
        """Report a code's size, unless this rank has. Channels may divide a code differently."""
        if self._last_measured == (entry, noisy.dims):
            return
        self._last_measured = entry, noisy.dims
        identity = entry.spec.identity
        size = size_of(entry, noisy.code, noisy.dims)
        known = self._code_sizes.get(identity)
        size = size.common_with(known or size)
        if size != known:
            self._code_sizes[identity] = batch.code_sizes[identity] = size

    def _move_to_the_cpu(
        self, batch: PointBatch, sweep: Sweep, point: int, task: BatchableTask
    ) -> BatchCost:
        """Make an empty batch one for the CPU, with this point alone."""
        cost = self._cost(sweep, task, CPU)
        batch.device = CPU
        batch.is_closed = True
        place = sweep.grid.describe(*sweep.locate(point))
        batch.notes[Note("note", f"{place}: too big for the GPU; computed on the CPU")] = None
        return cost
