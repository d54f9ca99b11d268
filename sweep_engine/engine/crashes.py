"""Finding the work that was under way when a run died.

Before a rank starts on anything that could end its process, it writes that work's name to its
in-flight marker, a small file in the store. A run that ends in good order removes the markers. The
next run counts those that are left (`store/journal.py`), and this file turns their lines back into
points and items. What happens to them depends on their crash count:

    crashes  a point (`schedule.py`)                      an item (`split_progress.py`)
    1        goes last, in a child process, with others   goes out as usual
    2        goes last, in a child process, alone         goes to a child process
    3        the same                                     goes to a child process alone
    6        fails, if it was alone each time             fails its point, likewise

The other points on a crashed point's noise axis also go to a child process, unless all the crashed
points have passed by then and only one run has died. When two runs in a row have died, a run with
no GPU computes everything in child processes. A point that kills its child twice alone fails.
"""

import re
from dataclasses import dataclass

import numpy as np

from sweep_engine.engine.chunks import Chunk, PointChunk
from sweep_engine.job.job import Job, Sweep
from sweep_engine.store import journal
from sweep_engine.tasks.base import Step

MOST_CRASHES = 6
"""A point is given up when this many runs have died during it alone, though it was isolated."""


def name_points(sweep: Sweep, points: np.ndarray) -> list[str]:
    """Lines for an in-flight marker: one for each stretch of a noise axis among these points.

    A line has the identities of the code and the channel, and not their positions, so that an
    edited job still finds its points. `journal.points_named` reads it.
    """
    pairs, noise_positions = np.divmod(points, len(sweep.values))
    firsts = np.flatnonzero(np.diff(pairs, prepend=-1))
    lowest = np.minimum.reduceat(noise_positions, firsts)
    highest = np.maximum.reduceat(noise_positions, firsts)
    lines = []
    for point, low, high in zip(points[firsts].tolist(), lowest, highest, strict=True):
        code, channel, _ = sweep.locate(point)
        noise = repr(float(sweep.values[low]))
        if len(points) > 1:  # A single value says that the rank was computing nothing else.
            noise += f":{float(sweep.values[high])!r}"
        identities = sweep.codes[code].spec.identity, sweep.channels[channel].spec.identity
        lines.append(" ".join([*identities, noise, sweep.name]))
    return lines


def name_chunk(job: Job, chunk: Chunk) -> list[str]:
    """Lines for an in-flight marker.

    Items are named by their point, their step and the range of their positions. So a long point is
    not blamed for runs that died at different items of it.
    """
    sweep = job.sweeps[chunk.sweep]
    if isinstance(chunk, PointChunk):
        return name_points(sweep, chunk.points)
    point_key = sweep.grid.key(*sweep.locate(chunk.point))
    return [f"{point_key} {chunk.step_key} {chunk.positions.min()}:{chunk.positions.max()}"]


def giving_up(crash_count: int) -> str:
    """The message with which a point fails."""
    return f"{crash_count} runs died while this point was being computed. Is it out of memory?"


@dataclass(frozen=True)
class CrashCounts:
    """For each point of a sweep, or each item of a step, how many runs have died during it.

    Attributes:
        total: all of those runs.
        alone: those in which its rank was computing nothing else.
    """

    total: np.ndarray
    alone: np.ndarray


def crashes_of_points(sweep: Sweep, counts_by_line: dict[str, int]) -> CrashCounts:
    """`counts_by_line` says how often each line was left in an in-flight marker."""
    total = np.zeros(sweep.grid.shape[:3], np.int32)
    alone = np.zeros_like(total)
    for line, count in counts_by_line.items():
        if named := journal.points_named(sweep.grid, line):
            where, was_alone = named
            total[where] += count
            if was_alone:
                alone[where] += count
    return CrashCounts(total.ravel(), alone.ravel())


def crashes_of_items(point_key: str, step: Step, counts_by_line: dict[str, int]) -> CrashCounts:
    """The crash counts of a step's items.

    Args:
        point_key: the identity of the step's point.
        step: the step.
        counts_by_line: how often each line was left in an in-flight marker.
    """
    total = np.zeros(len(step), np.int32)
    alone = np.zeros_like(total)
    for line, count in counts_by_line.items():
        if match := re.fullmatch(rf"{point_key} {re.escape(step.key)} (\d+):(\d+)", line):
            first = int(match[1])
            last = int(match[2])
            total[first : last + 1] += count
            if first == last:
                alone[first : last + 1] += count
    return CrashCounts(total, alone)
