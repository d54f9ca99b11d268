"""What a store still lacks of a job."""

import numpy as np

from sweep_engine.job.job import Job, Sweep
from sweep_engine.store import saved
from sweep_engine.store.reader import is_finished
from sweep_engine.store.schema import FAILED, PENDING


def pending_points(job: Job, sweep: Sweep, status: np.ndarray, retry: bool = False) -> np.ndarray:
    """A mask over the grid. A finished point is due again if an array to save is missing."""
    pending = (status == PENDING) | ((status == FAILED) & retry)
    for kind in sweep.save:
        pending |= saved.lacking(job.store, sweep.grid, is_finished(status), kind)
    return np.asarray(pending)
