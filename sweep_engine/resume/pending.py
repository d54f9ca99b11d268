"""What a store still lacks of one sweep of a job.

`outlook.py` passes in what the store validly holds, and the engine computes the cases that come out
as `Due`. A finished case can be due too, if the job now asks more of it.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine.job.grid import places
from sweep_engine.job.job import Sweep
from sweep_engine.job.schema import FAILED, PENDING
from sweep_engine.store.updating import Contribution


@dataclass(frozen=True, eq=False)
class Due:
    """The cases to compute, by what their results will do.

    The masks do not overlap. They and `status` lie on the job's grid [code, channel, noise, M].

    Attributes:
        status: the status of each case in the store.
        new: a mask of the cases that are pending, or have failed and are to be tried again.
        replaced: a mask of the finished cases that get new numbers. Their search is to go on, or
            has lost its code, or they are unverified and are to be computed again.
        additions: a mask of the finished cases that keep their numbers, but lack a report or a
            saved array.
        starts: [code, channel, noise] how many starts each search must have. Those of an earlier
            run count, even if this job asks for fewer.
    """

    status: np.ndarray
    new: np.ndarray
    replaced: np.ndarray
    additions: np.ndarray
    starts: np.ndarray

    @property
    def cases(self) -> np.ndarray:
        """A mask of all the cases that are due, for any reason."""
        return np.asarray(self.new | self.replaced | self.additions)

    def within(self, mask: np.ndarray) -> "Due":
        """Return what is due among the cases in a mask, such as the share of one shard."""
        return Due(
            self.status, self.new & mask, self.replaced & mask, self.additions & mask, self.starts
        )


def _searches(sweep: Sweep, held: Contribution | None) -> tuple[np.ndarray, np.ndarray]:
    """Return `Due.starts`, and a mask of the finished cases whose search is to run again."""
    shape = sweep.grid.shape
    asked_starts = np.array([code.starts for code in sweep.codes])
    starts = np.broadcast_to(asked_starts[:, None, None], shape[:3])
    if held is None or not asked_starts.any():
        return starts, np.zeros(shape, bool)
    starts = starts.copy()
    stored = held.stored_sweep
    has_lost_its_code = np.zeros(stored.grid.shape, bool)
    searched = stored.grid.searched & stored.finished & held.valid
    for case in places(searched):
        point = held.overlay.place(case[:3])
        if point:
            codes_by_starts = stored.found_codes(case)
            has_lost_its_code[case] = stored.starts[case] not in codes_by_starts
            starts[point] = max(starts[point], stored.starts[case], *codes_by_starts)
    has_too_few_starts = held.finished & (held.starts < starts[..., None])
    return starts, has_too_few_starts | held.lay_out(has_lost_its_code, False)


def find_due(
    sweep: Sweep, held: Contribution | None, *, retry_failed: bool, replace_unverified: bool
) -> Due:
    """Find the cases of a sweep that a run must compute.

    Args:
        sweep: a job's sweep.
        held: what the store validly holds, laid out on that sweep's grid. None if it holds nothing.
        retry_failed: whether failed cases are due.
        replace_unverified: whether the unverified results of earlier releases are due.
    """
    shape = sweep.grid.shape
    status = np.full(shape, PENDING, np.int8) if held is None else held.status
    new = ((status == PENDING) | ((status == FAILED) & retry_failed)) & sweep.grid.asked
    starts, replaced = _searches(sweep, held)
    additions = np.zeros(shape, bool)
    if held is not None:
        if replace_unverified:
            replaced = replaced | held.unverified
        for kind in sweep.save:
            additions |= held.lay_out(held.stored_sweep.lacking(kind), False)
        for names in sweep.grid.report_groups:
            additions |= held.lay_out(held.stored_sweep.lacks_report(names[0]), False)
    return Due(status, new, replaced, additions & ~replaced, starts)
