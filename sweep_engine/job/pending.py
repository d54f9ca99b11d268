"""What a store still lacks of a job."""

import numpy as np

from sweep_engine.job.job import Job, Sweep
from sweep_engine.store import saved
from sweep_engine.store.opening import Fit
from sweep_engine.store.reader import is_finished
from sweep_engine.store.schema import FAILED, PENDING


def pending_points(job: Job, sweep: Sweep, status: np.ndarray, retry: bool = False) -> np.ndarray:
    """A mask over the grid. A finished point is due again if an array to save is missing."""
    pending = (status == PENDING) | ((status == FAILED) & retry)
    for kind in sweep.save:
        pending |= saved.lacking(job.store, sweep.grid, is_finished(status), kind)
    return np.asarray(pending)


def short_of_starts(job: Job, sweep: Sweep, found: Fit) -> np.ndarray:
    """A mask of the finished points whose search is to go on, or whose words are missing."""
    mask = is_finished(found.status) & sweep.grid.searched
    tried = found.own("starts_tried") if mask.any() else mask
    for i, j, value in np.argwhere(mask.any(axis=3)).tolist():
        known = max(saved.found_codes(job.store, sweep.grid.key(i, j, value)), default=0)
        mask[i, j, value] &= (tried[i, j, value] != known) | (known < sweep.codes[i].starts)
    return np.asarray(mask)
