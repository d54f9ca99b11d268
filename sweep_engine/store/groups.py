"""Writing a sweep's zarr group anew and swapping it in, so that no half-changed group is seen.

`opening.py` does this when a sweep is new, extended or merged, and `writer.py` when finished cases
get new numbers. The new group is built in the scratch folder, and is compared with the old one
before it takes its place. So neither a kill nor a mistake in building it loses a result.
"""

import shutil
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sweep_engine import __version__
from sweep_engine.errors import StoreError
from sweep_engine.job.code_sizes import as_coordinates, recorded_sizes
from sweep_engine.job.grid import Grid
from sweep_engine.job.schema import (
    ATTRIBUTE,
    CHUNK,
    METADATA_FOLDER,
    PENDING,
    STATUS_LEGEND,
    SUMMARIES,
)
from sweep_engine.store import disk
from sweep_engine.store.arrays import DurableStore, add_array, create_group
from sweep_engine.store.overlay import Overlay
from sweep_engine.store.reader import SweepReader
from sweep_engine.store.stored_sweep import StoredSweep


def write_group(
    root: Path,
    grid: Grid,
    variable: Callable[[str], np.ndarray],
    *,
    root_attributes: Mapping[str, Any],
    old: StoredSweep | None = None,
    may_change: np.ndarray | None = None,
    cases_per_zarr_chunk: int = CHUNK,
) -> None:
    """Build a sweep's group aside, check it against the one that it replaces, and swap it in.

    Args:
        root: the store, whose lock the caller holds.
        grid: the new group's grid.
        variable: given the name of a variable, or "status", returns its values on that grid.
        root_attributes: those of the store, which have the sizes of the codes.
        old: the sweep that is replaced, if there is one.
        may_change: on the old grid, a mask of the cases that need not come through unchanged.
        cases_per_zarr_chunk: the most cases in one zarr chunk.

    Raises:
        StoreError: if a finished case would be lost or changed. The old group then stays.
    """
    staged = disk.scratch(root)
    try:
        _build(root, staged, grid, variable, root_attributes, cases_per_zarr_chunk)
        if old is not None:
            new_reader = SweepReader(old.store, grid.name, folder=staged)
            _check_that_nothing_is_lost(old, new_reader, may_change)
        _swap_in(root, staged, root / grid.name)
    finally:
        shutil.rmtree(staged, ignore_errors=True)  # After a swap, this is the old group.


def renew_code_sizes(root: Path, grid: Grid, root_attributes: Mapping[str, Any]) -> None:
    """Copy the recorded sizes of a sweep's codes into its group, where plain xarray finds them.

    We ourselves read only the root's attribute. A group from an earlier release is left as it is.
    """
    for name, column in as_coordinates(grid, recorded_sizes(root_attributes, grid)).items():
        folder = root / grid.name / name
        if (folder / "zarr.json").is_file():
            array = zarr.open_array(DurableStore(folder, root), mode="r+", zarr_format=3)
            array[...] = np.array(column)


def tidy(root: Path) -> bool:
    """Undo a swap that a killed run left half done, and empty the scratch folder.

    Args:
        root: the store, whose lock the caller holds.

    Returns:
        Whether any group had been set aside for a swap.
    """
    set_aside = list((root / METADATA_FOLDER).glob("aside/*"))
    for old_group in set_aside:
        target = root / old_group.name
        if target.exists():  # The new group had already arrived.
            shutil.rmtree(old_group)
        else:
            old_group.rename(target)
    shutil.rmtree(root / METADATA_FOLDER / "scratch", ignore_errors=True)
    disk.make_folder(root / METADATA_FOLDER / "scratch")
    return bool(set_aside)


def _build(
    root: Path,
    staged: Path,
    grid: Grid,
    variable: Callable[[str], np.ndarray],
    root_attributes: Mapping[str, Any],
    cases_per_zarr_chunk: int,
) -> None:
    group_attributes = {
        "method": grid.method,
        "rtol": grid.rtol,
        ATTRIBUTE: grid.to_json(),
        "sweep_engine_version": __version__,
    }
    group = create_group(staged, root, group_attributes)
    _refuse_names_that_the_disk_confuses(staged, grid)
    for name, (dim, values) in grid.coordinates_on_disk().items():
        add_array(group, name, values, (dim,))
    sizes = as_coordinates(grid, recorded_sizes(root_attributes, grid))
    for name, column in sizes.items():
        add_array(group, name, np.array(column), ("code",))
    # The attribute "coordinates" makes xarray take the parameters for coordinates, and not data.
    parameter_names = " ".join([*grid.parameter_names_on_disk().values(), *sizes])
    chunk_shape = grid.on_disk(grid.chunks(cases_per_zarr_chunk))
    for name, meaning in {**grid.variables, "status": STATUS_LEGEND}.items():
        values = variable(name).reshape(grid.on_disk(grid.shape))
        attributes = {"description": meaning, "coordinates": parameter_names}
        add_array(group, name, values, grid.dims, chunk_shape, attributes)


def _refuse_names_that_the_disk_confuses(group_folder: Path, grid: Grid) -> None:
    """A noise axis `m` and the dimension `M` would share a folder on a disk that ignores case."""
    folded_axis = str(grid.axis).casefold()
    names = (*grid.variables, "status", *grid.dims)
    twins = [name for name in names if name != grid.axis and name.casefold() == folded_axis]
    # The group has just written zarr.json. Only such a disk finds that file under capitals.
    if twins and (group_folder / "ZARR.JSON").exists():
        raise StoreError(
            f"this disk ignores case, so the noise axis {grid.axis} cannot lie beside {twins[0]}. "
            "Rename the parameter."
        )


def _check_that_nothing_is_lost(
    old: StoredSweep, new_reader: SweepReader, may_change: np.ndarray | None
) -> None:
    """Raise StoreError unless each finished case is in the new group, with all its numbers.

    Both groups are read from the disk again, so the check does not rest on how the new one was
    made. The summaries are exempt, since checking an older result changes them.
    """
    if not old.is_damaged:
        old = StoredSweep(old.reader)
    must_stay = old.finished if may_change is None else old.finished & ~may_change
    if not must_stay.any():
        return
    overlay = Overlay(old.grid, new_reader.grid)
    new_status = overlay.onto_source(new_reader.salvage("status").values, PENDING)
    is_lost = must_stay & (new_status != old.status)
    for name in old.grid.variables.keys() - set(SUMMARIES):
        before = old.read(name)
        after = overlay.onto_source(new_reader.salvage(name).values, np.nan)
        has_changed = ~np.isnan(before) & (before != after)
        if name in old.grid.reported:
            # A case with only some of the three rates may take all three from another store.
            has_changed &= ~old.lacks_report(name)
        is_lost |= must_stay & has_changed
    if is_lost.any():
        example = old.grid.describe(*np.argwhere(is_lost)[0].tolist())
        raise StoreError(
            f'sweep "{old.grid.name}" was written anew, but {int(is_lost.sum()):,} finished points '
            f"did not come through, such as {example}. "
            f"{old.store.path} keeps its old results. Check the disk, and try again."
        )


def _swap_in(root: Path, staged: Path, target: Path) -> None:
    """Move the staged group to `target`. Any group that was there ends up at `staged`."""
    if not target.exists():
        staged.rename(target)
    elif not disk.exchange(staged, target):
        # NFS and Lustre cannot swap in one step. If a kill comes between these renames, readers
        # find the old group where it was set aside, and the next run's `tidy` puts it back.
        aside = root / METADATA_FOLDER / "aside" / target.name
        disk.make_folder(aside.parent)
        target.rename(aside)
        staged.rename(target)
        aside.rename(staged)
    disk.sync_folder(root)
