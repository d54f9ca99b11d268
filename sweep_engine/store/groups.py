"""Writing a sweep's group anew and swapping it in, so that no half-resized group is ever seen."""

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sweep_engine.store import disk
from sweep_engine.store.arrays import add_array, create_group
from sweep_engine.store.grid import Grid
from sweep_engine.store.schema import ATTRIBUTE, BOOKS, STATUS_LEGEND


def write_group(root: Path, grid: Grid, source: Callable[[str], np.ndarray]) -> None:
    """`source` gives each variable by its name."""
    staged = disk.scratch(root)
    try:
        attributes = {"method": grid.method, "rtol": grid.rtol, ATTRIBUTE: grid.to_json()}
        group = create_group(staged, root, attributes)
        for name, (dim, values) in grid.coordinates().items():
            add_array(group, name, values, (dim,))
        for name, meaning in {**grid.variables, "status": STATUS_LEGEND}.items():
            data = source(name).reshape(grid.on_disk(grid.shape))
            about = {"description": meaning, "coordinates": " ".join(grid.parameter_names())}
            add_array(group, name, data, grid.dims, grid.on_disk(grid.chunks), about)
        _swap_in(root, staged, root / grid.name)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _swap_in(root: Path, staged: Path, target: Path) -> None:
    if not target.exists():
        staged.rename(target)
    elif not disk.exchange(staged, target):  # as on NFS and Lustre
        aside = root / BOOKS / "aside" / target.name
        disk.make_folder(aside.parent)
        target.rename(aside)
        staged.rename(target)
        aside.rename(staged)
    disk.sync_folder(root)


def tidy(root: Path) -> None:
    """Undo whatever a killed run left half done. Only the holder of the lock may call this."""
    for aside in (root / BOOKS).glob("aside/*"):
        if (root / aside.name).exists():
            shutil.rmtree(aside)
        else:
            aside.rename(root / aside.name)
    shutil.rmtree(root / BOOKS / "scratch", ignore_errors=True)
    disk.make_folder(root / BOOKS / "scratch")
