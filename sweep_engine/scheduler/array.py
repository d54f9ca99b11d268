"""The merge that ends a Slurm job array.

Each member of an array computes one shard of the job into a store of its own. When all have ended,
for whatever reason, a last batch job calls `sweep-engine merge --array`, which comes here. Its exit
status speaks for the whole job, with the meanings that the status of `sweep-engine run` has.
"""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep_engine import exit_status
from sweep_engine.formatting import counted
from sweep_engine.job.grid import Grid
from sweep_engine.job.schema import FAILED, NOT_CONVERGED, PENDING
from sweep_engine.store import lock
from sweep_engine.store.merging import merge
from sweep_engine.store.overlay import Overlay
from sweep_engine.store.reader import Store, is_blank
from sweep_engine.store.shards import ShardRecord, shard_name

_MOST_SHARDS_LISTED = 20
"""A message lists this many shards by number, and counts the rest."""


class MergeReport(NamedTuple):
    """How a merge has ended.

    Attributes:
        status: The exit status: 0 if all is done, 1 if some results are in doubt, and 75 if the job
            is incomplete.
        lines: The explanation for the user.
    """

    status: int
    lines: list[str]


def merge_array(
    folder: Path, shard_count: int, output: Path, *, recompute: bool, repair: bool
) -> MergeReport:
    """Merge whatever an array's shards have finished, and remove them if that is the whole job.

    Args:
        folder: The folder that holds the shards.
        shard_count: How many shards there should be.
        output: The job's own store, which need not exist yet.
        recompute: Whether to replace the output's results where their inputs differ.
        repair: Whether to go on if the output is damaged.

    Returns:
        The exit status for the whole job, with its explanation.
    """
    paths = {number: folder / shard_name(number, shard_count) for number in range(shard_count)}
    absent = [number for number, path in paths.items() if is_blank(path)]
    shards = {number: Store(path) for number, path in paths.items() if not is_blank(path)}
    if not shards:
        line = f"{folder} holds no shard: none has started, or all were merged and removed."
        return MergeReport(exit_status.STOPPED, [line])
    unfinished = [number for number, shard in shards.items() if not _has_ended(shard)]

    shard_paths = [shard.path for shard in shards.values()]
    grids, warnings = merge(shard_paths, output, recompute=recompute, repair=repair)
    status_counts = _count_statuses(grids, output)
    pending_count = int(status_counts[PENDING])
    if absent or unfinished or pending_count:
        lines = _explain_incomplete_job(absent, unfinished, pending_count)
        return MergeReport(exit_status.STOPPED, [*warnings, *lines])
    if warnings:
        return MergeReport(
            exit_status.SOME_FAILED, [*warnings, f"The shards are kept in {folder}."]
        )

    failing = [number for number, shard in shards.items() if _has_failures(shard)]
    if not any(map(lock.is_held, shard_paths)):
        _remove_shards(folder, shard_paths)
    if failing:
        return MergeReport(
            exit_status.SOME_FAILED, [f"Shards in which points failed: {_listed(failing)}."]
        )
    if status_counts[FAILED] or status_counts[NOT_CONVERGED]:
        return MergeReport(exit_status.SOME_FAILED, [])
    return MergeReport(exit_status.ALL_DONE, [])


def _has_ended(shard: Store) -> bool:
    record = ShardRecord.read(shard.attributes)
    return bool(record and record.has_ended)


def _has_failures(shard: Store) -> bool:
    return any((shard.sweep(name).status() == FAILED).any() for name in shard.names)


def _count_statuses(grids: list[Grid], output: Path) -> np.ndarray:
    """Count the job's cases in the merged store, by status. Those of other jobs are left out."""
    store = Store(output)
    statuses = []
    for grid in grids:
        reader = store.sweep(grid.name)
        on_the_jobs_grid = Overlay(grid, reader.grid).onto_source(reader.status(), PENDING)
        statuses.append(on_the_jobs_grid[grid.asked])
    return np.bincount(np.concatenate(statuses), minlength=FAILED + 1)


def _explain_incomplete_job(
    absent: list[int], unfinished: list[int], pending_count: int
) -> list[str]:
    lines = []
    if absent:
        lines.append(f"Shards that are absent: {_listed(absent)}.")
    if unfinished:
        lines.append(f"Shards that are unfinished: {_listed(unfinished)}.")
    missing = f", with {counted(pending_count, 'point')} missing" if pending_count else ""
    lines.append(f"The job is incomplete{missing}. Submit it again to go on.")
    return lines


def _listed(shard_numbers: list[int]) -> str:
    text = ", ".join(map(str, shard_numbers[:_MOST_SHARDS_LISTED]))
    unlisted_count = len(shard_numbers) - _MOST_SHARDS_LISTED
    return f"{text} and {unlisted_count:,} more" if unlisted_count > 0 else text


def _remove_shards(folder: Path, shard_paths: list[Path]) -> None:
    for path in shard_paths:
        # Renaming comes first, so that a kill never leaves half a shard under a shard's name.
        renamed = path.rename(path.with_suffix(".merged"))
        shutil.rmtree(renamed, ignore_errors=True)
    if not any(folder.iterdir()):
        folder.rmdir()
