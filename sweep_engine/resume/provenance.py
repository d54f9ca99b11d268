"""Rebuilding the codes and channels behind a store's labels, from the jobs that it records.

A stored grid has only labels, parameters and digests. But the store also keeps the text of each job
that has run on it, and copies of their small files. Those texts are parsed again here, to get
entries that can be built. `verify` needs them, and so does the refining of a crossing.

The store may be a stranger's, and a job can name any function. So each caller says with a `Trust`
which functions may be imported.
"""

import json
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs.functions import Target, users_file_of
from sweep_engine.job.entries import GIVEN, Entry
from sweep_engine.job.expansion import read_entries
from sweep_engine.job.folder import JobFolder
from sweep_engine.job.grid import Grid
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.job_file import read_sweep, sweep_name
from sweep_engine.job.toml_text import parse_toml
from sweep_engine.job.values import as_list, by_canonical_key, canonical_table
from sweep_engine.solver.settings import Settings
from sweep_engine.store import carried
from sweep_engine.store.reader import Store


class InputUnavailableError(Exception):
    """Nothing is known to be wrong with an input, but it cannot be built here."""


class Trust(Enum):
    """Which of the functions that a store names may be imported and called."""

    NONE = "no function"
    LOCAL = "those in the user's own modules, outside the store"
    ALL = "also those in installed packages, and in the modules that the store carries"


class _RecordedJob(NamedTuple):
    """A job's text, where its file lay if that is known, and what the store carries for it."""

    text: str
    path: str | None
    carried: dict[str, dict[str, str]]


class RecordedJobs:
    """The jobs that a store records, as far as they can still be read.

    Args:
        store: the store.
        trust: which functions may be imported.
        beside: a job file beside which to look for the files and modules that the jobs name. By
            default they are looked for where each job was, in the working folder, and in the
            folder above that of the store.
        own_job: a job of the user's own, which is asked first, and is always trusted.
    """

    def __init__(
        self, store: Store, trust: Trust, beside: Path | None = None, own_job: Job | None = None
    ) -> None:
        self._store = store
        self._trust = trust
        self._beside = beside
        self._own_sweeps = own_job.sweeps if own_job else []
        self._sweeps: dict[tuple[str, bool], list[Sweep]] = {}
        self._obstacles: dict[tuple[str, bool], list[str]] = defaultdict(list)
        """Why codes or channels could not be read. Both tables go by the name of the sweep, and by
        whether it was read from the store's copies."""
        self._entries: dict[tuple[str, int, int], tuple[Sweep, Entry]] = {}

    def entry(self, grid: Grid, dimension: int, position: int) -> tuple[Sweep, Entry]:
        """Find a stored code or channel in the recorded jobs.

        The user's own files count before the store's copies, so that an edit of them is noticed.
        That is so with `Trust.LOCAL`. With the others, the copies come first.

        Args:
            grid: the stored sweep's grid.
            dimension: 0 for a code, and 1 for a channel.
            position: where it lies along that dimension.

        Returns:
            The sweep of a job that has it, and its entry there.

        Raises:
            InputUnavailableError: if no job that can be read has its label.
            InputError: if the label no longer means what it did.
        """
        key = grid.name, dimension, position
        if key not in self._entries:
            self._entries[key] = self._find(grid, dimension, position)
        return self._entries[key]

    def pair(self, grid: Grid, code: int, channel: int) -> Sweep:
        """Return a sweep of only the code and channel at these positions, on the grid's axes."""
        _, code_entry = self.entry(grid, 0, code)
        sweep, channel_entry = self.entry(grid, 1, channel)
        return sweep.of_a_stored_pair(grid, code_entry, channel_entry)

    def _find(self, grid: Grid, dimension: int, position: int) -> tuple[Sweep, Entry]:
        spec = grid.specs(dimension)[position]
        copies_first = self._trust is not Trust.LOCAL
        changed = None
        for sweeps in self._sweeps_in_turn(grid, copies_first=copies_first):
            for sweep in sweeps:
                entry = sweep.by_label[dimension].get(spec.label)
                if entry and not entry.spec.differs(spec):
                    return sweep, entry
                changed = changed or entry
            if changed and not copies_first:
                break
        if changed:
            raise InputError(f"the files of {changed.place} have changed since it was computed.")
        if spec.kind == GIVEN.name:
            raise InputUnavailableError(
                f'"{spec.label}" was an array or an object in Python, which a store does not keep'
            )
        obstacles = self._obstacles[grid.name, True] + self._obstacles[grid.name, False]
        sources = [
            str(spec.parameters[key]) for key in ("target", "path") if key in spec.parameters
        ]
        own = [text for text in obstacles if any(Path(name).name in text for name in sources)]
        obstacle = [*own, *obstacles, "no job that the store records has them"][0]
        raise InputUnavailableError(f"its inputs cannot be built: {obstacle.rstrip('.')}")

    def _sweeps_in_turn(self, grid: Grid, *, copies_first: bool) -> Iterator[list[Sweep]]:
        yield [sweep for sweep in self._own_sweeps if sweep.name == grid.name]
        for from_copies in (copies_first, not copies_first):
            if (grid.name, from_copies) not in self._sweeps:
                self._sweeps[grid.name, from_copies] = list(self._read(grid, from_copies))
            yield self._sweeps[grid.name, from_copies]

    def _read(self, grid: Grid, from_copies: bool) -> Iterator[Sweep]:
        """Yield what can be read of a sweep in each job, from one folder after another."""
        for job in self._jobs:
            table = _table_of_sweep(job.text, grid.name)
            if table is None:
                continue
            for folder in self._copies(job) if from_copies else self._local_folders(job):
                sweep, obstacles = _readable_part(table, grid, folder)
                yield sweep
                if not obstacles:
                    break
                self._obstacles[grid.name, from_copies] += obstacles

    @cached_property
    def _jobs(self) -> list[_RecordedJob]:
        """Each job once, the most recently introduced first, with the last path recorded for it."""
        jobs: dict[tuple[str, str], _RecordedJob] = {}
        text = ""
        for run in self._store.attributes.get("runs", []):
            text = run.get("job", text)  # A run records the text only if it has changed.
            key = text, json.dumps(run.get("carried"))
            path = run.get("path") or (jobs[key].path if key in jobs else None)
            jobs[key] = _RecordedJob(text, path, run.get("carried", {}))
        latest = self._store.attributes.get("job", text)
        if not any(job.text == latest for job in jobs.values()):
            jobs[latest, ""] = _RecordedJob(latest, None, {})
        return list(jobs.values())[::-1]

    def _local_folders(self, job: _RecordedJob) -> Iterator[JobFolder]:
        """Yield the folders in which the job's files may be, the likeliest first."""
        # A job's default store is results/NAME.zarr beside it, which explains the last guess.
        folders = [Path.cwd(), self._store.given_path.absolute().parent.parent]
        if job.path:
            folders.insert(0, Path(job.path).parent)
        if self._beside:
            folders = [self._beside.absolute().parent]
        for folder in dict.fromkeys(folders):
            yield JobFolder(folder, partial(self._check_target, job, is_a_copy=False))

    def _copies(self, job: _RecordedJob) -> Iterator[JobFolder]:
        if job.carried:
            folder = Path(tempfile.mkdtemp(prefix="sweep-engine-"))
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            carried.lay_out(self._store.path, job.carried, folder)
            yield JobFolder(folder, partial(self._check_target, job, is_a_copy=True))

    def _check_target(self, job: _RecordedJob, target: Target, *, is_a_copy: bool) -> None:
        """Raise an InputError unless the function may be imported."""
        if self._trust is Trust.ALL:
            return
        if self._trust is Trust.NONE:
            raise InputError(f"{target} is not called from a store. Give the job file instead.")
        file = None if is_a_copy else users_file_of(target)
        if file and not file.resolve().is_relative_to(self._store.path.resolve()):
            return
        if job.carried.get("modules"):
            remedy = "give --trust to run the modules that the store carries"
        else:
            remedy = "give --trust to import it from an installed package"
        raise InputError(
            f"{target} is in no module of yours. Give --job, or if you trust the store, {remedy}."
        )


def _readable_part(table: dict[str, Any], grid: Grid, folder: JobFolder) -> tuple[Sweep, list[str]]:
    """Return a sweep without the codes and channels that cannot be read, and why each cannot."""
    fields = by_canonical_key(table)
    readable: dict[str, list[Any]] = {"code": [], "channel": []}
    obstacles = []
    for noun, kept in readable.items():
        for spec in as_list(fields.pop(noun).value if noun in fields else []):
            try:
                entries = read_entries(noun, spec, folder)
            except InputError as error:
                obstacles.append(str(error).removeprefix(f"{noun}: "))
                continue
            # A channel stays a table, since the sweep may have further parameters for it.
            kept += entries if noun == "code" else [spec]
    codes = readable["code"]
    readable_table = dict(fields.values()) | readable | {"code": codes or "unencoded"}
    try:
        return read_sweep(grid.name, readable_table, folder), obstacles
    except InputError:
        return Sweep(grid.name, codes, [], grid.axis, np.zeros(1), [], Settings(), ()), obstacles


def _table_of_sweep(text: str, name: str) -> dict[str, Any] | None:
    with suppress(InputError, KeyError, AttributeError):
        for typed_name, table in canonical_table(parse_toml(text))["sweep"].items():
            if sweep_name(typed_name) == name and canonical_table(table):
                return dict(table)
    return None
