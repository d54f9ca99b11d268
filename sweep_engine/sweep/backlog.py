"""What a store still lacks of a job."""

import itertools

import numpy as np

from sweep_engine.store import saved
from sweep_engine.store.reader import is_finished
from sweep_engine.store.schema import FAILED, PENDING
from sweep_engine.sweep.job import Job, Sweep

MOST_STRIKES = 6
"""A task is given up when this many runs have died during it, though it ran in isolation."""


def pending_points(job: Job, sweep: Sweep, status: np.ndarray, retry: bool = False) -> np.ndarray:
    """A mask over the grid. A finished point is due again if an array to save is missing."""
    pending = (status == PENDING) | ((status == FAILED) & retry)
    for kind in sweep.save:
        present = saved.present(job.store, kind)
        for i, j, value, m in np.argwhere(is_finished(status)).tolist():
            if sweep.grid.key(i, j, value, m if kind == "recovery" else None) not in present:
                pending[i, j, value, m] = True
    return np.asarray(pending)


def find_struck(job: Job, strikes: dict[str, int]) -> dict[tuple[int, int], int]:
    """The job's (sweep, task) for each breadcrumb that still names one, with its strikes."""
    found = {}
    for number, sweep in enumerate(job.sweeps):
        grid = sweep.grid
        for crumb, count in strikes.items():
            fields = crumb.split(" ", 3)
            if fields[3:] != [sweep.name]:
                continue
            codes = [i for i, item in enumerate(grid.codes) if item.fingerprint == fields[0]]
            channels = [j for j, item in enumerate(grid.channels) if item.fingerprint == fields[1]]
            values = np.flatnonzero(grid.values == float(fields[2]))
            for place in itertools.product(codes, channels, values):
                found[number, int(np.ravel_multi_index(place, grid.shape[:3]))] = count
    return found
