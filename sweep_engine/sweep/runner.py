"""A whole run, as every rank goes through it."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.store.schema import DONE, FAILED, NOT_CONVERGED, PENDING
from sweep_engine.sweep import stopping
from sweep_engine.sweep.job import Job, read_job
from sweep_engine.sweep.placement import Placement, summarise
from sweep_engine.sweep.progress import say
from sweep_engine.sweep.worker import Worker, serve
from sweep_engine.sweep.world import World

SWITCH_SECONDS = 2e-4
"""Two threads share the interpreter; the one that answers messages must not wait 5 ms for it."""


@dataclass(frozen=True)
class Options:
    job: Path
    store: Path | None = None
    retry_failed: bool = False
    recompute: bool = False
    repair: bool = False


def run(world: World, placement: Placement, options: Options, show: Callable[[Job], None]) -> int:
    """The exit status. Rank 0 calls `show` at the end, and raises InputError once all may leave."""
    sys.setswitchinterval(SWITCH_SECONDS)
    placements = world.gather(placement)
    if world.rank == 0:
        return _lead(world, placements, options, show)
    if job := world.broadcast(None):
        serve(world, Worker(job, placement))
    return 0


def _lead(
    world: World, placements: list[Placement], options: Options, show: Callable[[Job], None]
) -> int:
    from sweep_engine.sweep.lead import Lead, StoppedEarlyError  # only rank 0 imports zarr

    started, lead = time.monotonic(), None
    try:
        try:
            job = read_job(options.job, options.store)
            job = replace(job, store=job.store.absolute())  # a user's function may change folder
            if error := next((p.error for p in placements if p.error), None):
                raise InputError(error)
            limits.set_memory_limit(min(p.memory for p in placements))
            lead = Lead(job, options.retry_failed, options.recompute, options.repair)
            lead.record(world, placements)
        except StoppedEarlyError:
            world.broadcast(None)
            say(f"Stopped by {stopping.reason()}, before any computing. Run again to go on.")
            return stopping.STOPPED
        except InputError:
            world.broadcast(None)
            raise
        total = sum(status.size for status in lead.status)
        say(f"{job.path}: {total:,} points, {lead.due:,} to compute; store {job.store}")
        for line in summarise(placements):
            say(line)
        stop = None
        if world.broadcast(job if lead.due else None):
            coordinator = lead.coordinate(world, Worker(job, placements[0]))
            stop = coordinator.stop
            if coordinator.silent:
                say(f"{len(coordinator.silent)} ranks do not answer. Run again to go on.")
                world.abort(stopping.STOPPED)
            if coordinator.error:
                raise InputError(coordinator.error)
    finally:
        if lead:
            lead.store.lock.release()

    counts = sum(np.bincount(status.ravel(), minlength=4) for status in lead.status)
    spent = f"Computed {lead.computed:,} points in {time.monotonic() - started:.1f} s"
    if lead.computed < lead.due:
        left = lead.due - lead.computed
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
