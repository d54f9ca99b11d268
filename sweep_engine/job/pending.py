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
        present = saved.present(job.store, kind)
        for i, j, value, m in np.argwhere(is_finished(status)).tolist():
            if sweep.grid.key(i, j, value, m if kind == "recovery" else None) not in present:
                pending[i, j, value, m] = True
    return np.asarray(pending)
