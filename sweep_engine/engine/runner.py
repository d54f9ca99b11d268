"""A whole run, as every MPI rank goes through it.

Rank 0 reads the job and opens the store. Only if there is something to compute does it send the job
to the other ranks, which then serve it until it calls a halt. Rank 0 also says how it has gone.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sweep_engine import exit_status, limits
from sweep_engine.engine import outcome, stopping
from sweep_engine.engine.context import RunContext
from sweep_engine.engine.placement import Placement, summarise
from sweep_engine.engine.ranks import Ranks
from sweep_engine.engine.worker import Worker, serve
from sweep_engine.errors import InputError
from sweep_engine.formatting import counted
from sweep_engine.job.job import Job
from sweep_engine.job.job_file import read_job
from sweep_engine.job.schema import DONE, FAILED, NOT_CONVERGED, PENDING, STATUS_NAMES
from sweep_engine.store import lock
from sweep_engine.store.lock import LingeringLockError

if TYPE_CHECKING:
    from sweep_engine.engine.root_rank import RootRank

SWITCH_SECONDS = 2e-4
"""Two threads share the interpreter; the one that answers messages must not wait 5 ms for it."""
_MOST_NAMED = 8
"""A message names at most this many hosts or points."""


class _Ending(NamedTuple):
    """A run's exit status, and the word for its batch script unless that status is final."""

    status: int
    word: str | None = None


@dataclass(frozen=True)
class Options:
    """What to run. Most fields are the flags of `sweep-engine run`.

    Attributes:
        job: a job file, or a job that has been read.
        store: in place of the job's own.
        shard: such as "3/8", to compute only that share.
        main_store: for a shard with a `store` of its own, the store that it will be merged into.
        outcome: the file in which to tell a batch script how the run has ended.
        store_is_temporary: whether a Python caller has asked for no store.
    """

    job: Path | Job
    store: Path | None = None
    retry_failed: bool = False
    recompute: bool = False
    repair: bool = False
    shard: str | None = None
    main_store: Path | None = None
    outcome: Path | None = None
    store_is_temporary: bool = False


def run(
    ranks: Ranks,
    placement: Placement,
    options: Options | None,
    context: RunContext,
    show: Callable[[Job], None] = lambda job: None,
) -> int:
    """Compute what a job's store lacks. Every rank calls this.

    Args:
        ranks: those of this run.
        placement: this rank's share of its node.
        options: what to run. Only rank 0 needs them.
        context: how the run is stopped, and where its messages go.
        show: rank 0 calls it once nothing is left to compute.

    Returns:
        The exit status. Rank 0 raises any InputError only once all ranks may leave.
    """
    if ranks.size > 1:  # A single rank answers no messages, and may be the user's own process.
        sys.setswitchinterval(SWITCH_SECONDS)
    placements = ranks.gather(placement)
    if ranks.rank:
        _follow(ranks, placement, context)
        return 0
    assert options
    try:
        with limits.memory_limited_to(min(each.memory for each in placements)):
            ending = _lead(ranks, placements, options, context, show)
    except LingeringLockError as error:
        context.say(str(error))
        ending = _Ending(exit_status.STOPPED, outcome.AGAIN)
    except InputError:
        outcome.record(options.outcome, exit_status.BAD_INPUT)
        raise
    outcome.record(options.outcome, ending.word or ending.status)
    return ending.status


def _follow(ranks: Ranks, placement: Placement, context: RunContext) -> None:
    """The other side of `_invite`. Rank 0 sends None if there is nothing to compute."""
    invitation = ranks.broadcast(None)
    if invitation is None:
        return
    job, lock_token = invitation
    ranks.gather(lock.is_held_by(job.store, lock_token))
    all_see_the_store = ranks.broadcast(None)
    if all_see_the_store:
        serve(ranks, Worker(job, placement), context.stop)


def _invite(ranks: Ranks, placements: list[Placement], root: "RootRank", options: Options) -> None:
    """Every rank saves its own arrays, so each must see the very store that rank 0 has locked."""
    assert root.store
    ranks.broadcast((root.job, root.store.lock.token))
    answers = zip(placements, ranks.gather(True), strict=True)
    blind = {placement.host for placement, sees_the_store in answers if not sees_the_store}
    if ranks.broadcast(not blind):
        return
    if options.store_is_temporary:
        remedy = "Give store=, with a path on a file system that all hosts share."
    else:
        remedy = (
            "Put it on a file system that all hosts share, or give each host a --shard and merge "
            "them."
        )
    raise InputError(
        f"{', '.join(sorted(blind)[:_MOST_NAMED])} cannot see the store {root.job.store} that "
        f"{placements[0].host} has opened. {remedy}"
    )


def _open(
    ranks: Ranks, placements: list[Placement], options: Options, context: RunContext
) -> "RootRank":
    # Only rank 0 imports zarr.
    from sweep_engine.engine.root_rank import RootRank
    from sweep_engine.engine.sharding import ShardRun
    from sweep_engine.engine.shares import Shard
    from sweep_engine.resume.outlook import Flags

    job = options.job if isinstance(options.job, Job) else read_job(options.job, options.store)
    store = job.store
    shard_run = None
    if options.shard:
        shard = Shard.parse(options.shard)
        main_store = options.main_store
        if not (main_store or options.store):
            main_store = job.store
        store = options.store or shard.store(main_store or job.store)
        shard_run = ShardRun(shard, main_store and main_store.absolute())
    elif options.main_store:
        raise InputError("--main-store needs --shard.")
    job = replace(job, store=store.absolute())  # A user's function may change the working folder.
    if error := next(filter(None, (placement.error for placement in placements)), None):
        raise InputError(error)
    flags = Flags(options.retry_failed, options.recompute, options.repair)
    on_gpus = all(placement.gpu is not None for placement in placements)
    return RootRank(job, context, flags, on_gpus=on_gpus, shard_run=shard_run)


def _lead(
    ranks: Ranks,
    placements: list[Placement],
    options: Options,
    context: RunContext,
    show: Callable[[Job], None],
) -> _Ending:
    started = time.monotonic()
    try:
        root = _open(ranks, placements, options, context)
    except stopping.StoppedEarlyError:
        ranks.broadcast(None)
        context.say(f"Stopped by {context.stop.reason}, before any computing. Run again to go on.")
        return _Ending(exit_status.STOPPED, outcome.AGAIN)
    except InputError:
        ranks.broadcast(None)
        raise
    try:
        stop_reason, silent_hosts = _compute(ranks, placements, root, options, context)
    finally:
        root.close()
    seconds = time.monotonic() - started
    summary = f"Computed {counted(root.computed_count, 'point')} in {seconds:.1f} s"
    if root.computed_count < root.due_count:
        reason = stop_reason or "a rank that does not answer"
        ending = _Ending(exit_status.STOPPED, _explain_the_stop(root, reason, summary, context))
    else:
        show(root.job)
        ending = _Ending(_conclude(root, summary, context))
    if silent_hosts:  # MPI cannot end in good order without their ranks.
        context.say(f"Ranks on {', '.join(sorted(silent_hosts)[:_MOST_NAMED])} do not answer.")
        outcome.record(options.outcome, ending.word or ending.status)
        ranks.abort(ending.status)
    return ending


def _compute(
    ranks: Ranks,
    placements: list[Placement],
    root: "RootRank",
    options: Options,
    context: RunContext,
) -> tuple[str | None, set[str]]:
    """Returns why the run was stopped early, if it was, and the hosts whose ranks went silent."""
    try:
        root.record(ranks, placements)
    except InputError:
        ranks.broadcast(None)
        raise
    outcome.record(options.outcome, outcome.RUNNING)
    _introduce(root, placements, context)
    if not root.due_count:
        ranks.broadcast(None)
        return None, set()
    _invite(ranks, placements, root, options)
    coordinator = root.coordinate(ranks, Worker(root.job, placements[0]), placements)
    silent_hosts = {placements[rank].host for rank in coordinator.silent}
    if coordinator.error and not silent_hosts:
        raise coordinator.error
    root.record_the_shard()
    return coordinator.stop_reason, silent_hosts


def _introduce(root: "RootRank", placements: list[Placement], context: RunContext) -> None:
    job = root.job
    asked = counted(sum(int(mask.sum()) for mask in root.asked), "point")
    context.say(f"{job.path}: {asked}, {root.due_count:,} to compute; store {job.store}")
    for note in (*summarise(placements, always_explain=False), *root.opening_notes):
        context.tell(note)


def _explain_the_stop(root: "RootRank", reason: str, summary: str, context: RunContext) -> str:
    """Returns the word for the batch script."""
    left = root.due_count - root.computed_count
    context.say(f"Stopped by {reason}. {summary}; {left:,} are left. Run again to go on.")
    for name in root.in_flight[:_MOST_NAMED]:
        context.say(f"  was under way: {name}")
    has_had_its_whole_time = reason in (stopping.TIME_LIMIT, "SIGUSR1")
    if root.has_advanced or not has_had_its_whole_time:
        return outcome.AGAIN
    context.say("Nothing was finished. What was under way needs more time than this run had.")
    return outcome.STALLED


def _conclude(root: "RootRank", summary: str, context: RunContext) -> int:
    """Say how a run that has left nothing out has gone. Returns its exit status."""
    counts = np.zeros(len(STATUS_NAMES), int)
    for status, asked in zip(root.status, root.asked, strict=True):
        counts += np.bincount(status[asked], minlength=len(counts))
    assert not counts[PENDING]
    context.say(f"{summary}. {counts[DONE]:,} of {counts.sum():,} are done.")
    if counts[NOT_CONVERGED]:
        context.say(f"{counts[NOT_CONVERGED]:,} did not converge; their brackets still hold.")
    if incomplete := root.incomplete_count:
        context.say(f"{incomplete:,} keep their numbers, but what was to be added to them failed.")
    if counts[FAILED]:
        context.say(
            f"{counts[FAILED]:,} failed. `sweep-engine status {root.job.store}` gives the reasons, "
            "and --retry-failed tries them again."
        )
    return (
        exit_status.ALL_DONE
        if counts[DONE] == counts.sum() and not incomplete
        else exit_status.SOME_FAILED
    )
