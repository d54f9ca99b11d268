"""Reading a store. It takes no lock, so it works during a run."""

import itertools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.errors import StoreError, describe, suggest
from sweep_engine.inputs.text import resolve
from sweep_engine.store import saved
from sweep_engine.store.arrays import open_array
from sweep_engine.store.grid import Grid, values_digest
from sweep_engine.store.schema import (
    ATTRIBUTE,
    BOOKS,
    DONE,
    EXTRAS,
    FORMAT,
    NOT_CONVERGED,
    VARIABLES,
)

REPAIR = "Run its job with --repair to compute the damaged points again."


def is_finished(status: np.ndarray) -> np.ndarray:
    return np.asarray((status == DONE) | (status == NOT_CONVERGED))


def is_blank(path: Path) -> bool:
    """Whether nothing is there but, at most, the beginnings of a store."""
    try:
        return {entry.name for entry in path.iterdir()} <= {BOOKS, "lost+found"}
    except FileNotFoundError:
        return True
    except (OSError, ValueError):
        return False


def _attributes(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "zarr.json").read_bytes())["attributes"])


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path = resolve(Path(), Path(path))
        if is_blank(path):
            raise StoreError(f"there is no store at {path}: it does not exist, or is empty.")
        foreign = f"{path} is not a sweep-engine store, and is left alone. Choose another path."
        try:
            self.attributes = _attributes(path)
            self.version = version = self.attributes[ATTRIBUTE]["format"]
            newer = version > FORMAT
        except PermissionError:
            raise StoreError(f"cannot read {path}: permission denied.") from None
        except (OSError, ValueError, KeyError, TypeError):
            if os.path.isdir(path / BOOKS):  # noqa: PTH112 (Path.is_dir can raise)
                raise StoreError(
                    f"{path} is damaged: its zarr.json cannot be read. Run its job with --repair."
                ) from None
            if os.path.isdir(path.parent / BOOKS):  # noqa: PTH112
                foreign = f"{path} is not a store, but a part of the store {path.parent}."
            raise StoreError(foreign) from None
        if newer:
            raise StoreError(
                f"{path} has the newer format {version}; this sweep-engine reads up to format "
                f"{FORMAT}. Upgrade sweep-engine."
            )

    def folder(self, name: str) -> Path:
        """A run that was killed while it swapped a group in may have left it set aside."""
        aside = self.path / BOOKS / "aside" / name
        return aside if aside.is_dir() and not (self.path / name).is_dir() else self.path / name

    @property
    def names(self) -> list[str]:
        """The sweeps, in the order of the latest job."""
        folders = [*self.path.iterdir(), *(self.path / BOOKS).glob("aside/*")]
        found = sorted({f.name for f in folders if (f / "status").is_dir() or _is_ours(f)})
        return [
            n for n in dict.fromkeys([*self.attributes.get("sweeps", []), *found]) if n in found
        ]

    def pick(self, name: str | None) -> str:
        names = self.names
        if name is None and len(names) == 1:
            return names[0]
        if name is None:
            raise StoreError(f"{self.path} has {len(names)} sweeps. Name one: {', '.join(names)}.")
        if name not in names:
            raise StoreError(f'{self.path} has no sweep "{name}". {suggest(name, names)}')
        return name

    def lacking(self, grid: Grid, status: np.ndarray, kind: str) -> np.ndarray:
        """A mask of the finished points that have no saved array of that kind."""
        return saved.lacking(self.path, grid, is_finished(status), kind)

    def remarks(self, name: str) -> list[str]:
        """How a sweep's inputs were read."""
        return list(self.attributes.get("inputs", {}).get(name, []))

    def sweep(self, name: str | None) -> "SweepReader":
        return SweepReader(self, self.pick(name))


def _is_ours(folder: Path) -> bool:
    try:
        return ATTRIBUTE in _attributes(folder)
    except (OSError, ValueError, KeyError, TypeError):
        return False


class SweepReader:
    def __init__(self, store: Store, name: str, spare_values: np.ndarray | None = None) -> None:
        """`spare_values` stand in for a damaged noise axis, if they are provably the same."""
        self.store, self.folder = store, store.folder(name)
        self._place = f'{store.path} is damaged: in sweep "{name}",'
        try:
            record = json.loads(_attributes(self.folder)[ATTRIBUTE])
            values = self._coordinate(record["axis"]) if record["axis"] else np.zeros(1)
            for candidate in (values, spare_values):
                if candidate is not None and values_digest(candidate) == record["values"]:
                    self.grid = Grid.from_record(name, record, candidate)
                    return
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StoreError(
                f"{self._place} zarr.json cannot be read ({describe(error)}). {REPAIR}"
            ) from None
        raise StoreError(f"{self._place} the values of {record['axis']} cannot be read. {REPAIR}")

    def _coordinate(self, name: str) -> np.ndarray | None:
        try:
            return np.asarray(open_array(self.folder / name)[...])
        except Exception:  # codecs raise many types on damaged bytes
            return None

    def salvage(self, name: str) -> tuple[np.ndarray, bool]:
        """A variable, blank where it cannot be read; and whether all of it could be."""
        data, whole = self._load(name)
        if name == "status" and data.min() < 0:  # its fill value, where a chunk is lost
            return data.clip(0), False
        return data, whole

    def _load(self, name: str) -> tuple[np.ndarray, bool]:
        grid = self.grid
        data = np.zeros(grid.shape, np.int8) if name == "status" else np.full(grid.shape, np.nan)
        view = data.reshape(grid.on_disk(grid.shape))
        if name in EXTRAS and name not in grid.extras:
            return data, True
        try:
            array = open_array(self.folder / name)
            if array.shape != view.shape:
                return data, False
        except Exception:
            return data, False
        try:
            view[...] = array[...]
            return data, True
        except Exception:
            sizes = zip(array.shape, array.chunks, strict=True)
            slices = [[slice(at, at + step) for at in range(0, size, step)] for size, step in sizes]
        for chunk in itertools.product(*slices):
            try:
                view[chunk] = array[chunk]
            except Exception:
                continue
        return data, False

    def status(self) -> np.ndarray:
        status, whole = self.salvage("status")
        if not whole:
            raise StoreError(f"{self._place} a part of status cannot be read. {REPAIR}")
        return status

    def read(self, name: str, status: np.ndarray) -> np.ndarray:
        """A variable, with NaN wherever `status`, which was read first, does not vouch for it."""
        data, whole = self.salvage(name)
        finished = is_finished(status)
        lost = np.count_nonzero(np.isnan(data) & finished)
        if (lost and name in VARIABLES) or not whole:
            raise StoreError(
                f"{self._place} {name} cannot be read for {lost:,} finished points. {REPAIR}"
            )
        data[~finished] = np.nan
        return data

    def verify(self) -> np.ndarray:
        """Read everything, and return the status."""
        status = self.status()
        for name in self.grid.variables:
            self.read(name, status)
        for name, (_, values) in self.grid.coordinates().items():
            found = self._coordinate(name)
            if found is None or not np.array_equal(
                found.astype(values.dtype), values, equal_nan=values.dtype != object
            ):
                raise StoreError(f"{self._place} the coordinate {name} cannot be read. {REPAIR}")
        return status
