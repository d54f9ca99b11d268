"""A whole run, as every rank goes through it."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sweep_engine import limits
from sweep_engine.columns import counted
from sweep_engine.engine import stopping
from sweep_engine.engine.placement import Placement, summarise
from sweep_engine.engine.progress import say
from sweep_engine.engine.ranks import Ranks
from sweep_engine.engine.worker import Worker, serve
from sweep_engine.errors import InputError
from sweep_engine.job.job import Job
from sweep_engine.job.reading import read_job
from sweep_engine.store.schema import DONE, FAILED, NOT_CONVERGED, PENDING

SWITCH_SECONDS = 2e-4
"""Two threads share the interpreter; the one that answers messages must not wait 5 ms for it."""


@dataclass(frozen=True)
class Options:
    job: Path
    store: Path | None = None
    retry_failed: bool = False
    recompute: bool = False
    repair: bool = False


def run(ranks: Ranks, placement: Placement, options: Options, show: Callable[[Job], None]) -> int:
    """The exit status. Rank 0 calls `show` at the end, and raises InputError once all may leave."""
    sys.setswitchinterval(SWITCH_SECONDS)
    placements = ranks.gather(placement)
    if ranks.rank == 0:
        return _coordinate(ranks, placements, options, show)
    if job := ranks.broadcast(None):
        serve(ranks, Worker(job, placement))
    return 0


def _coordinate(
    ranks: Ranks, placements: list[Placement], options: Options, show: Callable[[Job], None]
) -> int:
    from sweep_engine.engine.root_rank import (  # only rank 0 imports zarr
        RootRank,
        StoppedEarlyError,
    )

    started, root = time.monotonic(), None
    try:
        try:
            job = read_job(options.job, options.store)
            job = replace(job, store=job.store.absolute())  # a user's function may change folder
            if error := next((p.error for p in placements if p.error), None):
                raise InputError(error)
            limits.set_memory_limit(min(p.memory for p in placements))
            on_gpus = all(p.gpu is not None for p in placements)
            root = RootRank(job, options.retry_failed, options.recompute, options.repair, on_gpus)
            root.record(ranks, placements)
        except StoppedEarlyError:
            ranks.broadcast(None)
            say(f"Stopped by {stopping.reason()}, before any computing. Run again to go on.")
            return stopping.STOPPED
        except InputError:
            ranks.broadcast(None)
            raise
        total = sum(status.size for status in root.status)
        say(f"{job.path}: {counted(total, 'point')}, {root.due:,} to compute; store {job.store}")
        for line in summarise(placements):
            say(line)
        for sweep, pending in zip(job.sweeps, root.pending, strict=True):
            for line in [] if pending.any() else root.store.remarks(sweep.name):
                say(line)
        stop = None
        if ranks.broadcast(job if root.due else None):
            coordinator = root.coordinate(ranks, Worker(job, placements[0]))
            stop = coordinator.stop
            if coordinator.silent:
                say(f"{len(coordinator.silent)} ranks do not answer. Run again to go on.")
                ranks.abort(stopping.STOPPED)
            if coordinator.error:
                raise InputError(coordinator.error)
    finally:
        if root:
            root.store.lock.release()

    counts = sum(np.bincount(status.ravel(), minlength=4) for status in root.status)
    spent = f"Computed {counted(root.computed, 'point')} in {time.monotonic() - started:.1f} s"
    if root.computed < root.due:
        left = root.due - root.computed
        say(f"Stopped by {stop}. {spent}; {left:,} are left. Run again to go on.")
        return stopping.STOPPED
    show(job)
    return _conclude(job, np.asarray(counts), spent)


def _conclude(job: Job, counts: np.ndarray, spent: str) -> int:
    assert not counts[PENDING]
    say(f"{spent}. {counts[DONE]:,} of {counts.sum():,} are done.")
    if counts[NOT_CONVERGED]:
        say(f"{counts[NOT_CONVERGED]:,} did not converge; their brackets still hold.")
    if counts[FAILED]:
        say(
            f"{counts[FAILED]:,} failed. `sweep-engine status {job.store}` gives the reasons, and "
            "--retry-failed tries them again."
        )
    return 0 if counts[DONE] == counts.sum() else 1
