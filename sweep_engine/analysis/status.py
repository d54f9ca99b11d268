"""A store's progress as text, for `sweep-engine status` and for the end of a merge.

A table counts the cases of each sweep by their status. The lines below it explain whatever is not
simply done: failures with their reasons, large points under way, and saved arrays that are missing.
No lock is taken, so this works during a run.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sweep_engine.analysis.shard_status import shard_lines
from sweep_engine.analysis.sources import Source
from sweep_engine.analysis.tables import doubt_notes
from sweep_engine.formatting import clock, columns, counted
from sweep_engine.job.grid import Grid, Place, places
from sweep_engine.job.schema import DONE, FAILED, NOT_CONVERGED, PENDING, STATUS_NAMES
from sweep_engine.store import journal, lock
from sweep_engine.store.older_formats import unverified_note
from sweep_engine.store.reader import Store, SweepReader, is_blank, is_finished, rereading
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.unfinished import PointProgress, read_progress

# These keep the report on a sweep short, however much has gone wrong.
_MOST_POINTS_LISTED = 16
_MOST_REASONS = 10
_EXAMPLES_PER_REASON = 3


@rereading
def status_lines(source: Source) -> list[str]:
    """Return the lines that describe the progress of a store, and of its shards.

    Raises:
        StoreError: The store is missing or damaged. Every variable is read, so damage is found.
    """
    path = source.path
    about_shards = shard_lines(path)
    if about_shards and is_blank(path):
        return [f"{path}: it will be made by the merge of its shards", *about_shards]
    store = source.open()
    sweeps = []
    for name in store.names:
        reader = store.sweep(name)
        sweeps.append((reader, reader.verify()))
    failure_messages = journal.read_failures(store.path)
    progress_by_key = read_progress(store.path)

    rows = [["sweep", "points", "done", "pending", "not converged", "failed"]]
    details: list[str] = []
    for reader, status in sweeps:
        rows.append(_row_of_counts(reader.grid, status))
        details += _details(reader, status, failure_messages, progress_by_key)
        details += store.stale_parts(reader.grid.name)
    writer = lock.holder(store.path) if store.path == store.given_path else None
    activity = f"a run is in progress ({writer})" if writer else "no run is in progress"
    return [f"{store.given_path}: {activity}", *columns(rows), *details, *about_shards]


def _row_of_counts(grid: Grid, status: np.ndarray) -> list[str]:
    by_status = np.bincount(status[grid.asked], minlength=len(STATUS_NAMES))
    counts = [by_status.sum(), *by_status[[DONE, PENDING, NOT_CONVERGED, FAILED]]]
    return [grid.name, *(f"{count:,}" for count in counts)]


def _details(
    reader: SweepReader,
    status: np.ndarray,
    failure_messages: dict[str, str],
    progress_by_key: dict[str, PointProgress],
) -> Iterator[str]:
    grid = reader.grid
    asked = grid.asked
    for note in reader.store.remarks(grid.name):
        yield f"{grid.name}: " + note.replace(f'sweep "{grid.name}": ', "", 1)
    yield from map(str, doubt_notes(reader))
    yield from _missing_or_unverified(StoredSweep(reader, status))
    yield from _stopped_unfinished(reader.store, grid, status)
    yield from _under_way(grid, status, progress_by_key)
    yield from _failed_or_not_converged(grid, np.where(asked, status, PENDING), failure_messages)
    retired_count = int(np.count_nonzero(is_finished(status) & ~asked))
    if retired_count:
        yield f"{grid.name}: also holds {counted(retired_count, 'point')} of earlier jobs"


def _missing_or_unverified(stored_sweep: StoredSweep) -> Iterator[str]:
    grid = stored_sweep.grid
    for kind in stored_sweep.store.attributes.get("saved", {}).get(grid.name, []):
        missing_count = int((stored_sweep.lacking(kind) & grid.asked).sum())
        if missing_count:
            yield f"{grid.name}: the saved {kind} of {counted(missing_count, 'point')} is missing"
    unverified_count = int(stored_sweep.unverified.sum())
    if unverified_count:
        yield str(unverified_note(grid.name, unverified_count))


def _stopped_unfinished(store: Store, grid: Grid, status: np.ndarray) -> Iterator[str]:
    """Name the pending points that took up most of a run, and were not done when it stopped."""
    seconds_spent = np.zeros(status.shape[:3])
    for marker_line, seconds in journal.read_overlong(store.path).items():
        located = journal.points_named(grid, marker_line)
        if located:
            points, _ = located
            seconds_spent[points] = seconds
    is_pending = (status == PENDING).any(axis=3)
    for point in np.argwhere((seconds_spent > 0) & is_pending)[:_MOST_POINTS_LISTED]:
        time_spent = clock(seconds_spent[tuple(point)])
        yield f"{grid.name}: {grid.describe(*point)}: was stopped unfinished after {time_spent}"


def _under_way(
    grid: Grid, status: np.ndarray, progress_by_key: dict[str, PointProgress]
) -> Iterator[str]:
    """Tell how far the large points have come, whose blocks are saved as they are solved."""
    lines = []
    for key, progress in progress_by_key.items():
        point = progress.place(grid, key)
        if point and not is_finished(status[point]).all():
            lines.append(f"{grid.name}: {grid.describe(*point)}: {progress}")
    yield from lines[:_MOST_POINTS_LISTED]
    if len(lines) > _MOST_POINTS_LISTED:
        yield f"{grid.name}: {len(lines) - _MOST_POINTS_LISTED:,} more large points are under way"


def _failed_or_not_converged(
    grid: Grid, status: np.ndarray, failure_messages: dict[str, str]
) -> Iterator[str]:
    cases_by_reason: dict[str, list[Place]] = defaultdict(list)
    for case in places(status == FAILED):
        message = failure_messages.get(grid.key(*case), "the reason is lost")
        cases_by_reason[f"failed: {message}"].append(case)
    not_converged = places(status == NOT_CONVERGED)
    if not_converged:
        cases_by_reason["not converged: the bracket holds, but is wider than asked"] = not_converged

    for reason, cases in list(cases_by_reason.items())[:_MOST_REASONS]:
        yield f"{grid.name}: {len(cases):,} {reason}"
        for case in cases[:_EXAMPLES_PER_REASON]:
            yield f"    {grid.describe(*case)}"
        if len(cases) > _EXAMPLES_PER_REASON:
            yield f"    and {len(cases) - _EXAMPLES_PER_REASON:,} more"
    unlisted_count = len(cases_by_reason) - _MOST_REASONS
    if unlisted_count > 0:
        yield f"{grid.name}: {unlisted_count:,} more reasons; `export` has them all"
