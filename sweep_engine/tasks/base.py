"""What every kind of work offers to those who run it.

A task is the work of one point: one code under one channel, at all its values of M. There are two
ways to get it done.

- A `BatchableTask` is small. Many of them are finished together, on one MPI rank.
- A `SplitTask` is large. It goes in steps, and each step is a list of independent items, such as
  blocks or the starts of a search. Any MPI rank may compute any item, and gives one row of numbers
  for it. A `Director` reads the rows and decides on the next step. The engine saves the rows as
  they come, so a run that is killed loses little.

To add a kind of work, subclass one of the two in a new file, and list it in `kinds.py`. If it names
a `report`, users can ask for it by that name, and its `variables` reach stores and results.
tests/tasks/new_kinds.py has a small complete example of each of the two.

A task that needs a new key in job files, or a new sort of input such as the space of a search, also
needs `job/` to read that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from sweep_engine.channels import Channel
from sweep_engine.codes.code import describe
from sweep_engine.devices.device import Device
from sweep_engine.identity import content_digest
from sweep_engine.notes import Note
from sweep_engine.recent import Recent
from sweep_engine.routes.base import Point
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.selection import Router
from sweep_engine.solver import cost
from sweep_engine.solver.bracket import CaseResults
from sweep_engine.solver.route_choice import routed
from sweep_engine.solver.settings import Settings

_descriptions: Recent[str] = Recent(64)
"""Descriptions of stabilizer codes, by the digests of their groups. A distance is slow to find."""


@dataclass(frozen=True)
class Question:
    """What is asked about a point.

    Attributes:
        settings: the method, the tolerance, and the further variables to report.
        ms: the values of M, each a number of principal components, "auto" or "full".
        save: which of "spectrum" and "recovery" are to come with the numbers.
    """

    settings: Settings
    ms: Sequence[int | str] = ("full",)
    save: Sequence[str] = ()


class PointInputs:
    """All that a task is made from.

    Args:
        code: the `Router` of a code, which remembers its structure from point to point; or else
            whatever stands in the place of a code, such as the space of a search.
        channel: the noise.
        question: what is asked.
        point: the code under the channel, if its route has been chosen already.
    """

    __slots__ = ("_point", "channel", "code", "question")

    def __init__(
        self, code: Any, channel: Channel, question: Question, point: Point | None = None
    ) -> None:
        self.code = code
        self.channel = channel
        self.question = question
        self._point = point

    @classmethod
    def of_point(cls, point: Point, question: Question) -> Self:
        return cls(None, point.noisy.channel, question, point)

    @property
    def point(self) -> Point:
        """The code under the channel, on the route that suits the question."""
        if self._point is None:
            assert isinstance(self.code, Router)
            question = self.question
            self._point = routed(
                self.code, self.channel, question.settings, question.ms, question.save
            )
        return self._point


class Estimate(NamedTuple):
    """What a task is expected to cost.

    Attributes:
        seconds: its time on one core, for all its values of M.
        peak_bytes: the memory that an MPI rank needs to compute it on its CPU.
        bytes_beside_a_gpu: the memory that the rank needs if a GPU holds the solver's arrays.
    """

    seconds: float
    peak_bytes: float
    bytes_beside_a_gpu: float

    def times(self, count: float) -> "Estimate":
        """Return the estimate for doing the same work so many times, one after another."""
        return self._replace(seconds=count * self.seconds)


class Finished(NamedTuple):
    """Some finished cases. A case is a point at one M.

    Attributes:
        results: their variables and arrays. `results.points` are positions in the batch, and are
            all 0 for a split task. `results.numbers` must have all that `BlockSums.variables`
            gives, and the task's own `variables`. The arrays in `Question.save` must be there too.
        earlier_seconds: the computing time of earlier steps that is charged to these cases.
        effort: how hard the task has tried, if a later run may ask it to try harder. For a search
            this is the number of starts. It is part of the keys of the saved arrays.
    """

    results: CaseResults
    earlier_seconds: float = 0.0
    effort: int = 0


class Task(ABC):
    """The work of one point. It lives on the MPI rank that has built it, and is never pickled.

    Attributes:
        report: the name in a sweep's `report` by which users ask for this kind, if they do.
        variables: the further results that this kind gives, each with its description.
        caveat: what the user must be told about every result of this kind.
    """

    report: ClassVar[str | None] = None
    variables: ClassVar[Mapping[str, str]] = {}
    caveat: ClassVar[Note | None] = None

    def __init__(self, inputs: PointInputs) -> None:
        self.inputs = inputs
        self.question = inputs.question

    @classmethod
    @abstractmethod
    def applies(cls, inputs: PointInputs) -> bool:
        """Whether this is the kind of task for a point. The kinds are asked in their order."""

    @property
    def point(self) -> Point:
        """The code under its channel, by which the task is sized and described."""
        return self.inputs.point

    @property
    def noisy(self) -> NoisyCode:
        return self.point.noisy

    def describe_code(self) -> str:
        """How the user's code was read, such as "4 qubits, logical dimension 2"."""
        code = self.noisy.code
        if code.group is None:
            return describe(code)
        return _descriptions.get(content_digest([code.group]), lambda: describe(code))

    def describe_effort(self) -> str:
        """A few words for `plan`, such as "8 starts". Most tasks have none."""
        return ""

    def estimate(self) -> Estimate:
        """A quick guess, for which nothing large is built. Runs are scheduled by it."""
        route = self.point.route
        settings = self.question.settings
        size = route.quick_size(route.typical_budget(settings.rtol))
        peak_bytes = cost.peak_bytes(size, settings.method)
        return Estimate(
            seconds=cost.seconds(size, settings.method, len(self.question.ms)),
            peak_bytes=peak_bytes,
            bytes_beside_a_gpu=peak_bytes
            if size.streamed
            else cost.PROCESS_BYTES + size.host_bytes,
        )

    def measure(self, similar_points: int, *, may_solve: bool) -> Estimate:
        """A better estimate for `plan`, which may take a second or two on this machine's CPU.

        Args:
            similar_points: how many points lie on this one's noise axis, and may share its batch.
            may_solve: whether there is time to solve a small point whole.
        """
        return self.estimate()


class BatchCost(NamedTuple):
    """What one more point adds to a batch on some device.

    Attributes:
        seconds: a guess for one core.
        step_flops: the floating-point operations in one step of the optimiser. They decide whether
            the batch is worth sending to a GPU.
        device_bytes: the memory that it adds.
        room: gives the bytes that a batch which starts with this point may fill, as of now.
    """

    seconds: float
    step_flops: float
    device_bytes: float
    room: Callable[[], float]


class BatchableTask(Task):
    """A task that is finished in one go, together with others of its kind.

    A point's numbers must not depend on which others share its batch.
    """

    @property
    def cost_key(self) -> Hashable:
        """Tasks of one sweep with equal keys have equal costs. It must allow weak references."""
        return self.point.route

    @property
    def is_small(self) -> bool:
        """Whether more than one thread would gain little."""
        return self.point.route.is_small

    @abstractmethod
    def batch_cost(self, device: Device) -> BatchCost:
        """Return what this point adds to a batch on a device.

        Raises:
            TooLargeError: if it does not fit even alone. For a GPU that is a DeviceFullError.
        """

    @classmethod
    @abstractmethod
    def finish_together(
        cls, tasks: Sequence[Self], wanted: np.ndarray, device: Device
    ) -> Iterator[Finished]:
        """Yield each wanted case once, soon after it is finished.

        Args:
            tasks: the batch. They all have the same question.
            wanted: a mask [task, M] of the cases to compute.
            device: where to compute. It is active.
        """


@dataclass(frozen=True, eq=False)
class Step:
    """Independent items of a split task, which may be computed anywhere and in any order.

    Attributes:
        key: up to 32 ASCII characters with no space. Within one point, steps with equal keys must
            give equal rows for an item at the same position, since rows are saved under the key and
            used again.
        activity: one word for the user, such as "solving".
        instructions: what `SplitTask.compute` needs besides the items. It must pickle.
        items: an array with one entry along its first axis for each item. There is at least one.
        seconds: a guess for each item. The slowest should come first.
        is_long: whether the step takes most of the point's time, so that its pace tells how much
            time is left.
        is_saved: whether its rows are kept on the disk until the point is finished.
        known_rows: the rows of its first items, if the director has them already.
    """

    key: str
    activity: str
    instructions: Any
    items: np.ndarray
    seconds: np.ndarray
    is_long: bool = True
    is_saved: bool = True
    known_rows: np.ndarray | None = None

    def __post_init__(self) -> None:
        assert self.key.isascii() and len(self.key) <= 32 and " " not in self.key

    def __len__(self) -> int:
        return len(self.items)


class Archive(Protocol):
    """Where a task whose effort can be raised keeps what it has made.

    A store can keep only one sort of product: a found code, as the arrays of a `search.best.Best`.
    Its effort is the number of starts.
    """

    def recall(self) -> tuple[int, dict[str, np.ndarray] | None]:
        """The effort that is asked for now, and the product of the greatest effort so far."""

    def keep(self, product: dict[str, np.ndarray]) -> None:
        """On return, the product is safe."""


Steps = Generator[Step | Finished, np.ndarray, None]
"""After each `Step` it is sent that step's rows, as an array [item, number]."""


class Director(Protocol):
    """Decides on the steps of a split task. It is small, and is pickled to MPI rank 0.

    It computes nothing heavy, and calls no function of the user's. Its decisions depend only on the
    rows, so the result is the same whoever has computed them, and whenever.
    """

    def steps(self, wanted: np.ndarray, archive: Archive) -> Steps:
        """Lead the cases in the mask `wanted`[M] to their end.

        Each must be finished either here, or by `SplitTask.compute` in one of the steps.
        """


class Workload(NamedTuple):
    """What decides where some items are computed.

    Attributes:
        step_flops: as in `BatchCost`. None keeps the items on the CPU.
        needs_one_thread: whether BLAS must use one thread, as it must wherever the rows would
            otherwise depend on which MPI rank has computed them.
    """

    step_flops: float | None
    needs_one_thread: bool


class SplitTask(Task):
    """A task that goes in steps. Each MPI rank that helps builds its own copy."""

    @abstractmethod
    def director(self, device: Device) -> Director:
        """Return what decides on this task's steps.

        Raises:
            TooLargeError: if its items could not be computed on this device.
        """

    @abstractmethod
    def workload(self, instructions: Any, items: np.ndarray) -> Workload:
        """Return what decides on the device and the threads for some items of a step."""

    @abstractmethod
    def compute(
        self,
        instructions: Any,
        items: np.ndarray,
        device: Device,
        deliver: Callable[[Finished], None],
    ) -> np.ndarray:
        """Compute the first few of some items: as many as suit the device, and at least one.

        Args:
            instructions, items: those of a step, or a part of its items.
            device: where to compute. It is active.
            deliver: takes any cases that are finished here, and not by the director.

        Returns:
            Their rows, as an array of floats [item, number].
        """

    def release(self) -> None:
        """Give back the memory that was kept for further items."""
