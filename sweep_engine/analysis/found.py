"""The codes that a sweep's searches have found, and files of their words."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sweep_engine.errors import InputError, at
from sweep_engine.search.best import Best
from sweep_engine.store import saved
from sweep_engine.store.reader import Store, SweepReader

Place = tuple[int, int, int]


def searched_points(reader: SweepReader) -> dict[Place, float]:
    """The finished ones, with their numbers of starts."""
    tried = np.nan_to_num(reader.read("starts_tried", reader.status())).max(axis=3)
    return {(i, j, value): tried[i, j, value] for i, j, value in np.argwhere(tried).tolist()}


def best_at(reader: SweepReader, place: Place, starts: float) -> Best:
    with at(f"{reader.grid.name}: {reader.grid.describe(*place)}"):
        return Best.from_arrays(
            saved.found_code(reader.store.path, reader.grid.key(*place), starts)
        )


def write_words(store: Store, sweep: str | None, folder: Path) -> Iterator[Path]:
    """One file for each point, which `kind = "file"` reads. The end of its name is unique."""
    readers = [store.sweep(name) for name in (store.names if sweep is None else [sweep])]
    points = [(reader, *each) for reader in readers for each in searched_points(reader).items()]
    if not points:
        raise InputError(f"{store.path} has no finished search, so there are no words to write.")
    folder.mkdir(parents=True, exist_ok=True)
    for reader, place, starts in points:
        code, grid = best_at(reader, place, starts).code, reader.grid
        name = re.sub(r"[^A-Za-z0-9.=]+", "_", f"{grid.name} {grid.describe(*place)}").strip("._")
        path = folder / f"{name[:160]}_{grid.key(*place)[:6]}.npz"
        if code.dicke is None:
            np.savez_compressed(path, words=code.words, dims=np.array(code.dims))
        else:
            np.savez_compressed(path, dicke_words=code.dicke)
        yield path
