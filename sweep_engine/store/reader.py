"""Opening a store, and reading the variables of its sweeps.

Everything that looks at results starts with a `Store`, which gives a `SweepReader` for each sweep.
Reading takes no lock, so it works during a run. Two rules keep what is read consistent:

- A run writes a case's `status` last. So a reader takes `status` first, and believes a variable
  only where that status says that the case is finished.
- A run may swap a sweep's whole group for a new one. A reader notices that and raises
  `ReplacedError`, upon which a function marked `@rereading` starts again.

Variables are returned on the grid [code, channel, noise value, M], even if the sweep has no noise
axis on the disk.
"""

import functools
import itertools
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from sweep_engine.errors import StoreError, describe, suggest
from sweep_engine.inputs.text import resolve
from sweep_engine.job.grid import Grid, values_digest
from sweep_engine.job.job import Job
from sweep_engine.job.schema import (
    ATTRIBUTE,
    DONE,
    EXTRAS,
    FORMAT,
    METADATA_FOLDER,
    NOT_CONVERGED,
    PENDING,
    VARIABLES,
)
from sweep_engine.store.arrays import open_array
from sweep_engine.store.saved import SavedArrays
from sweep_engine.store.zipped import is_zipped, unpacked

_REPAIR_ADVICE = "Run its job with --repair to compute the damaged points again."
_REREADINGS = 20
_REREAD_PAUSE_SECONDS = 0.05
"""Together these let a reader wait about a second for a run to stop swapping groups."""
_METADATA_ERRORS = (OSError, ValueError, KeyError, TypeError)
"""What is raised by reading a zarr.json that is missing, damaged or not ours."""

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class ReplacedError(StoreError):
    """A run has swapped a sweep's group while it was being read."""


def rereading(read: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """Decorate a function, so that it starts again if a group is swapped while it reads.

    Args:
        read: it must open the store itself, and be safe to call several times.
    """

    @functools.wraps(read)
    def read_until_undisturbed(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        for _ in range(_REREADINGS):
            try:
                return read(*args, **kwargs)
            except ReplacedError:
                time.sleep(_REREAD_PAUSE_SECONDS)
        return read(*args, **kwargs)

    return read_until_undisturbed


def is_finished(status: np.ndarray) -> np.ndarray:
    """Return a mask of the cases that have a bracket: those that are done or not converged."""
    return np.asarray((status == DONE) | (status == NOT_CONVERGED))


def is_blank(path: Path) -> bool:
    """Tell whether a path is free for a new store: it holds at most the beginnings of one."""
    try:
        return {entry.name for entry in path.iterdir()} <= {METADATA_FOLDER, "lost+found"}
    except FileNotFoundError:
        return True
    except (OSError, ValueError):
        return False


class Store:
    """A store, with the sweeps and saved arrays that it had when they were first asked for.

    Args:
        path: the store's folder, or a zip archive of it.
        repair: whether to open a store whose root is damaged, which then has no attributes. Saved
            arrays that are damaged then count as absent.

    Attributes:
        given_path: the folder or the archive.
        path: the store's folder. That of an archive is a temporary copy.
        attributes: those of its root, such as the latest job and the record of its runs.
        version: the number of its format.
        saved: its spectra, recoveries and found codes.
        job: the job for which it is viewed, if it is: see `analysis/sources.py`.

    Raises:
        StoreError: if there is no store at the path, or one that this release cannot read.
    """

    job: Job | None = None

    def __init__(self, path: str | os.PathLike[str], *, repair: bool = False) -> None:
        self.given_path = resolve(Path(), Path(path))
        self.path = unpacked(self.given_path) if is_zipped(self.given_path) else self.given_path
        self.saved = SavedArrays(self.path, only_intact=repair)
        if is_blank(self.path):
            raise StoreError(f"there is no store at {self.path}: it does not exist, or is empty.")
        try:
            self.attributes = _read_attributes(self.path)
            self.version = self.attributes[ATTRIBUTE]["format"]
            is_too_new = self.version > FORMAT
        except PermissionError:
            raise StoreError(f"cannot read {self.path}: permission denied.") from None
        except _METADATA_ERRORS:
            if not (repair and _has_metadata_folder(self.path)):
                raise StoreError(_why_it_cannot_be_opened(self.path)) from None
            self.attributes = {}
            self.version = FORMAT
            return
        if is_too_new:
            raise StoreError(
                f"{self.path} has the newer format {self.version}; this sweep-engine reads up to "
                f"format {FORMAT}. Upgrade sweep-engine."
            )

    def folder(self, name: str) -> Path:
        """Return the folder of a sweep's group, even if a kill during a swap has left it aside."""
        usual = self.path / name
        aside = self.path / METADATA_FOLDER / "aside" / name
        return aside if aside.is_dir() and not usual.is_dir() else usual

    @functools.cached_property
    def entries(self) -> set[str]:
        """The names of all files and folders at the top of the store, whether ours or not."""
        set_aside = (self.path / METADATA_FOLDER).glob("aside/*")
        return {entry.name for entry in (*self.path.iterdir(), *set_aside)}

    @functools.cached_property
    def names(self) -> dict[str, None]:
        """The sweeps' names as an ordered set: those of the latest job first, in its order."""
        folders = map(self.folder, sorted(self.entries))
        present = dict.fromkeys(folder.name for folder in folders if _is_a_sweep(folder))
        of_the_job = [name for name in self.attributes.get("sweeps", []) if name in present]
        return dict.fromkeys(of_the_job) | present

    def pick(self, name: str | None) -> str:
        """Return the name of the sweep that the user means, or raise StoreError.

        Args:
            name: the name that the user gave. None will do if the store has only one sweep.
        """
        names = self.names
        if name is None and len(names) == 1:
            return next(iter(names))
        if name is None:
            raise StoreError(
                f"{self.given_path} has {len(names)} sweeps. Name one: {', '.join(names)}."
            )
        if name not in names:
            raise StoreError(f'{self.given_path} has no sweep "{name}". {suggest(name, names)}')
        return name

    @property
    def releases(self) -> list[str]:
        """The versions of sweep-engine whose runs have written to the store."""
        runs = self.attributes.get("runs", [])
        return sorted({run.get("versions", {}).get("sweep_engine", "unknown") for run in runs})

    def remarks(self, name: str) -> list[str]:
        """Return the stored lines that say how the inputs of the named sweep were read."""
        return list(self.attributes.get("inputs", {}).get(name, []))

    def stale_parts(self, name: str) -> list[str]:
        """Say which results of the named sweep are hidden. Only a job's view of a store has any."""
        return []

    def sweep(self, name: str | None) -> "SweepReader":
        """Open a sweep by its name. None will do if the store has only one."""
        return SweepReader(self, self.pick(name))


class Salvaged(NamedTuple):
    """As much of a variable as can be read.

    Attributes:
        values: [code, channel, noise value, M] with NaN, or a pending status, where it cannot.
        is_whole: whether no damage was met.
    """

    values: np.ndarray
    is_whole: bool


class SweepReader:
    """Reads the variables of one sweep's zarr group.

    Args:
        store: the store that has the sweep.
        name: the sweep's name.
        spare_values: noise values that stand in for a damaged noise axis, if they have the digest
            that the group records for it.
        folder: where the group lies, if it has not been swapped in yet.

    Attributes:
        store: the store that has the sweep.
        folder: where its group lies.
        grid: its axes and settings.

    Raises:
        StoreError: if the grid cannot be read.
    """

    def __init__(
        self,
        store: Store,
        name: str,
        spare_values: np.ndarray | None = None,
        folder: Path | None = None,
    ) -> None:
        self.store = store
        self.folder = folder or store.folder(name)
        self._name = name
        self._stamp_when_opened = _stamp(self.folder)
        self.grid = self._read_grid(spare_values)

    @property
    def was_replaced(self) -> bool:
        """Whether a run has swapped or moved the group since this reader was made."""
        was_gone_already = self._stamp_when_opened is None and not self.folder.is_dir()
        return was_gone_already or _stamp(self.folder) != self._stamp_when_opened

    def status(self) -> np.ndarray:
        """Return the status of each case, or raise StoreError if a part of it is damaged."""
        status, is_whole = self.salvage("status")
        if not is_whole:
            raise self._damage("a part of status cannot be read")
        return status

    def read(self, name: str, status: np.ndarray) -> np.ndarray:
        """Read one variable.

        Args:
            name: the variable's name.
            status: the result of `status`, which must have been read before this call.

        Returns:
            [code, channel, noise value, M] its values, with NaN at each case that is not finished.

        Raises:
            StoreError: if it is damaged, or lacks a number that every finished case must have.
        """
        values, is_whole = self.salvage(name)
        finished = is_finished(status)
        missing_count = np.count_nonzero(np.isnan(values) & finished)
        if (missing_count and name in VARIABLES) or not is_whole:
            raise self._damage(f"{name} cannot be read for {missing_count:,} finished points")
        values[~finished] = np.nan
        return values

    def salvage(self, name: str) -> Salvaged:
        """Read what can be read of a variable or of "status", without raising on damage."""
        salvaged = self._load(name)
        self._raise_if_replaced()
        if name == "status" and salvaged.values.min() < PENDING:
            # That is the fill value, which zarr gives for a chunk whose file is lost.
            return Salvaged(salvaged.values.clip(PENDING), is_whole=False)
        return salvaged

    def verify(self) -> np.ndarray:
        """Read every variable and coordinate, raise StoreError on damage, and return the status."""
        status = self.status()
        for name in self.grid.variables:
            self.read(name, status)
        for name, expected in self._coordinates_to_check().items():
            stored = self._read_coordinate(name)
            is_numeric = expected.dtype != object
            if stored is None or not np.array_equal(
                stored.astype(expected.dtype), expected, equal_nan=is_numeric
            ):
                self._raise_if_replaced()
                raise self._damage(f"the coordinate {name} cannot be read")
        return status

    def _damage(self, problem: str) -> StoreError:
        return StoreError(
            f'{self.store.path} is damaged: in sweep "{self._name}", {problem}. {_REPAIR_ADVICE}'
        )

    def _raise_if_replaced(self) -> None:
        """A swap can look like damage, so this is called before any damage is reported."""
        if self.was_replaced:
            raise ReplacedError(f"a run changed {self.store.path} while it was read. Try again.")

    def _read_grid(self, spare_values: np.ndarray | None) -> Grid:
        """The group's attribute holds all of the grid but its noise values, and their digest."""
        try:
            record = json.loads(_read_attributes(self.folder)[ATTRIBUTE])
            stored_values = self._read_coordinate(record["axis"]) if record["axis"] else np.zeros(1)
            for values in (stored_values, spare_values):
                if values is not None and values_digest(values) == record["values"]:
                    return Grid.from_record(self._name, record, values)
        except _METADATA_ERRORS as error:
            self._raise_if_replaced()
            raise self._damage(f"zarr.json cannot be read ({describe(error)})") from None
        self._raise_if_replaced()
        raise self._damage(f"the values of {record['axis']} cannot be read")

    def _read_coordinate(self, name: str) -> np.ndarray | None:
        try:
            return np.asarray(open_array(self.folder / name)[...])
        except Exception:  # Codecs raise many types on damaged bytes.
            return None

    def _load(self, name: str) -> Salvaged:
        grid = self.grid
        if name == "status":
            values = np.full(grid.shape, PENDING, np.int8)
        else:
            values = np.full(grid.shape, np.nan)
        if name in EXTRAS and name not in grid.extras:  # No job has asked for it.
            return Salvaged(values, is_whole=True)
        view_as_on_disk = values.reshape(grid.on_disk(grid.shape))
        is_whole = _read_into(view_as_on_disk, self.folder / name)
        return Salvaged(values, is_whole)

    def _coordinates_to_check(self) -> dict[str, np.ndarray]:
        """Return the expected values of each coordinate that must be on the disk.

        Formats 1 and 2 could have both `m` and `M`. A copy on a disk that ignores case has lost
        one of them, but both follow from the group's attribute, so neither is needed.
        """
        grid = self.grid
        coordinates = grid.coordinates() if grid.has_old_keys else grid.coordinates_on_disk()
        folded_names = [name.casefold() for name in coordinates]
        return {
            name: values
            for name, (_, values) in coordinates.items()
            if folded_names.count(name.casefold()) == 1
        }


def _read_attributes(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "zarr.json").read_bytes())["attributes"])


def _has_metadata_folder(path: Path) -> bool:
    return os.path.isdir(path / METADATA_FOLDER)  # noqa: PTH112 (Path.is_dir can raise)


def _why_it_cannot_be_opened(path: Path) -> str:
    """Return the message for a path that has no readable zarr.json of ours."""
    if _has_metadata_folder(path):
        return f"{path} is damaged: its zarr.json cannot be read. Run its job with --repair."
    if _has_metadata_folder(path.parent):
        return f"{path} is not a store, but a part of the store {path.parent}."
    return f"{path} is not a sweep-engine store, and is left alone. Choose another path."


def _is_a_sweep(folder: Path) -> bool:
    """Either of two signs will do, so that a damaged sweep is still known for one."""
    if (folder / "status").is_dir():
        return True
    try:
        return ATTRIBUTE in _read_attributes(folder)
    except _METADATA_ERRORS:
        return False


def _stamp(group_folder: Path) -> tuple[int, int] | None:
    """Return what tells a group from one that takes its place, or None if it has no zarr.json."""
    try:
        stat = (group_folder / "zarr.json").stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_mtime_ns


def _read_into(target: np.ndarray, array_folder: Path) -> bool:
    """Copy every readable chunk of a zarr array into `target`, and tell whether all were."""
    try:
        array = open_array(array_folder)
        if array.shape != target.shape:
            return False
    except Exception:  # Zarr and its codecs raise many types on damaged bytes.
        return False
    try:
        target[...] = array[...]
    except Exception:
        for chunk in _chunk_slices(array.shape, array.chunks):
            try:
                target[chunk] = array[chunk]
            except Exception:
                continue
        return False
    return True


def _chunk_slices(
    shape: tuple[int, ...], chunk_shape: tuple[int, ...]
) -> Iterator[tuple[slice, ...]]:
    slices_by_dimension = [
        [slice(start, start + step) for start in range(0, size, step)]
        for size, step in zip(shape, chunk_shape, strict=True)
    ]
    return itertools.product(*slices_by_dimension)
