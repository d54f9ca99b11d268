"""Computing a few unverified points again, as a run opens a store of an earlier release.

`store/older_formats.py` says which results are in doubt. To check them all would cost as much as
computing them anew. So this module picks a few quick points, spread over the codes and channels,
and `point_checks.py` checks those.
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_engine.abandoning import raise_if_abandoned
from sweep_engine.job.grid import Place
from sweep_engine.resume.point_checks import PointChecks
from sweep_engine.summaries import Summaries


class Effort(NamedTuple):
    """The most points to compute, and the seconds that they may take together."""

    points: int
    seconds: float


class Verdict(NamedTuple):
    """The outcome of checking one point at all its finished values of M.

    Attributes:
        point: the positions of its code, channel and noise value in the store.
        wrong: what is wrong with it in words, or None if it is right.
        summaries: what its inputs give now (see `summaries.py`), or None if it is wrong.
    """

    point: Place
    wrong: str | None
    summaries: Summaries | None


def _in_turn(points: np.ndarray, is_users: np.ndarray) -> tuple[np.ndarray, int]:
    """Reorder sorted rows (code, channel, noise value), so that the first few stand for all.

    Each pair of code and channel gets a turn before any gets its second. Its first turn is the
    middle of its noise values, since an end may be free of noise. Then come its highest and its
    lowest value, and all the rest follow by chance.

    An earlier release may have misread any of the user's own inputs, and then all its points are
    wrong. So one point of each of those comes before all others.

    Args:
        points: (points, 3) the rows.
        is_users: (points, 2) whether each one's code, and its channel, is the user's own.

    Returns:
        The rows in their new order, and how many of them come first for that reason.
    """
    _, first_rows, counts = np.unique(points[:, :2], axis=0, return_index=True, return_counts=True)
    turns = np.random.default_rng().uniform(3, 4, len(points))
    # Where a pair has fewer than three values, the earlier turn overwrites the later.
    turns[first_rows] = 2
    turns[first_rows + counts - 1] = 1
    turns[first_rows + counts // 2] = 0
    for dimension in range(2):
        middles = np.flatnonzero((turns <= 0) & is_users[:, dimension])
        _, first_of_each = np.unique(points[middles, dimension], return_index=True)
        turns[middles[first_of_each]] = -1
    return points[np.argsort(turns, kind="stable")], int(np.count_nonzero(turns < 0))


def spot_check(
    checks: PointChecks, cases: np.ndarray, users_inputs: list[list[int]], effort: Effort
) -> Iterator[Verdict]:
    """Check some points of a stored sweep.

    Args:
        checks: the checks of that sweep.
        cases: on its grid, a mask of the finished cases whose points may be chosen. The caller may
            clear more of it after each verdict.
        users_inputs: the positions of the user's own codes, and those of their own channels.
        effort: the limits. A point is expected to take as long as it did when it was stored.

    Yields:
        A verdict for each point that was checked. One whose check raises is passed over.
    """
    seconds = np.nansum(checks.stored("seconds"), axis=3)
    candidates = np.argwhere(cases.any(axis=3) & (seconds < effort.seconds))
    deadline = time.monotonic() + effort.seconds
    is_users = np.column_stack([np.isin(candidates[:, n], users_inputs[n]) for n in range(2)])
    in_turn, first_count = _in_turn(candidates, is_users)
    for point in map(tuple, in_turn[: max(effort.points, first_count)].tolist()):
        raise_if_abandoned()
        if time.monotonic() + seconds[point] > deadline or not cases[point].any():
            continue
        try:
            wrong = checks.everything(point)
            yield Verdict(point, wrong, None if wrong else checks.summaries(point))
        except (Exception, SystemExit):
            continue
