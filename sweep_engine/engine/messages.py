"""What the MPI ranks tell the coordinator, and how it tells them to stop.

The coordinator sends chunks of work (`chunks.py`), and at the end a `Halt`. A rank answers only
with `Reply` objects, each of which gathers whatever has happened since its last.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep_engine.engine.chunks import Chunk, PointChunk
from sweep_engine.errors import InputError
from sweep_engine.job.code_sizes import CodeSize
from sweep_engine.job.schema import COLUMNS
from sweep_engine.notes import Note
from sweep_engine.summaries import Summaries
from sweep_engine.tasks.base import Director

SWEEP_COLUMN = COLUMNS.index("sweep")
CASE_COLUMN = COLUMNS.index("point")
STATUS_COLUMN = COLUMNS.index("status")


class InputChangedError(InputError):
    """An input is no longer what the store's results were computed from. It ends the run."""


@dataclass(frozen=True)
class Halt:
    """Asks a rank to send what it has finished, and to leave the rest."""


@dataclass(frozen=True, eq=False)
class TaskSplit:
    """A point has turned out to be a `SplitTask`, whose steps the coordinator is to hand out.

    Only a worker can learn this, since it may have to call the user's functions to build the point.

    Attributes:
        sweep, point: the sweep's position in the job, and the point's flat index.
        wanted: a mask [M] of the cases to compute.
        director: decides on the steps.
        summaries: of the inputs that the worker has built.
    """

    sweep: int
    point: int
    wanted: np.ndarray
    director: Director
    summaries: Summaries


@dataclass(frozen=True, eq=False)
class StepRows:
    """The outcome of some items of a step.

    Attributes:
        sweep, point, step_key, positions: as in the `StepChunk` that they were part of.
        rows: [item, number].
        error: why there are no rows. It fails the whole point.
    """

    sweep: int
    point: int
    step_key: str
    positions: np.ndarray
    rows: np.ndarray
    error: str | None = None


@dataclass(frozen=True, eq=False)
class ChunkDone:
    """A rank has ended its chunk, and is free for another.

    Attributes:
        count: how many of the chunk's entries it has computed.
        guessed_seconds: what those were guessed to take.
        seconds: what they really took.
        returned: the entries that it did not start, because the others were slower than guessed.
        is_cleared: whether the chunk was in an earlier crash, and has now run without one.
        has_crashed: whether a child process has died on it.
        on_gpu: whether the last items of a split task that the rank computed were on its GPU.
    """

    count: int
    guessed_seconds: float
    seconds: float
    returned: Chunk | None = None
    is_cleared: bool = False
    has_crashed: bool = False
    on_gpu: bool = False


def _no_rows() -> np.ndarray:
    return np.empty((0, len(COLUMNS)))


@dataclass(eq=False)
class Reply:
    """News from a rank. Any of its fields may be empty.

    Attributes:
        rows: [case, column] the cases that are finished or have failed, all of one sweep. The
            columns are `COLUMNS`.
        failures: why cases have failed, by their keys.
        notes: for the user.
        code_sizes: those of the codes that the rank has newly built, by their identities.
        splits: the points that are for the coordinator to direct.
        step_rows: the items of split tasks that have been computed.
        done: set if the rank has ended its chunk.
        stop: why this rank asks for the run to stop early.
        error: bad input or set-up that ends the run.
        is_last: whether this answers a `Halt`.
    """

    rows: np.ndarray = field(default_factory=_no_rows)
    failures: dict[str, str] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    code_sizes: dict[str, CodeSize] = field(default_factory=dict)
    splits: list[TaskSplit] = field(default_factory=list)
    step_rows: list[StepRows] = field(default_factory=list)
    done: ChunkDone | None = None
    stop: str | None = None
    error: InputError | None = None
    is_last: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Empty fields are left out, since the coordinator unpickles thousands in a second."""
        others = {name: value for name, value in vars(self).items() if name != "rows" and value}
        return _unpickle_reply, (self.rows.tobytes(), others)

    def left_of(self, chunk: Chunk) -> Chunk:
        """The part of a chunk that this reply does not answer."""
        if not isinstance(chunk, PointChunk):
            computed = [position for part in self.step_rows for position in part.positions.tolist()]
            return chunk[~np.isin(chunk.positions, computed)]
        cases_per_point = chunk.wanted.shape[1]
        cases = chunk.points[:, None] * cases_per_point + np.arange(cases_per_point)
        wanted = chunk.wanted & ~np.isin(cases, self.rows[:, CASE_COLUMN])
        wanted[np.isin(chunk.points, [split.point for split in self.splits])] = False
        return replace(chunk, wanted=wanted)[wanted.any(axis=1)]


def _unpickle_reply(rows: bytes, others: dict[str, Any]) -> Reply:
    return Reply(np.frombuffer(rows).reshape(-1, len(COLUMNS)), **others)
