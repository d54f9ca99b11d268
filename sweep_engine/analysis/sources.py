"""What a command or a function is pointed at: a store, a zipped store, or a job file.

A store holds all that any job has ever left in it. A job file stands for its store as that job now
asks for it: with its codes, channels and noise values, in its order, and nothing else. `JobView`
presents that as a store, so every table and figure works on it unchanged.
"""

import dataclasses
import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep_engine.errors import InputError, StoreError
from sweep_engine.formatting import counted
from sweep_engine.inputs.text import resolve
from sweep_engine.job.grid import Grid
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.job_file import read_job
from sweep_engine.job.schema import PENDING, SUMMARIES
from sweep_engine.resume.former_names import with_stored_labels
from sweep_engine.resume.rechecking import Recheck
from sweep_engine.store.extension import Findings, changed_inputs, still_valid
from sweep_engine.store.overlay import Overlay
from sweep_engine.store.reader import Salvaged, Store, SweepReader, is_blank
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.zipped import is_zipped

_BYTES_LOOKED_AT = 2**16


class Source(NamedTuple):
    """Where results are to be read.

    Attributes:
        path: the store.
        job: the job whose points alone are wanted, if any.
        has_just_run: whether that job has just run. Its functions are then not called again.
    """

    path: Path
    job: Job | None = None
    has_just_run: bool = False

    def open(self) -> Store:
        """Open the store as it is now, or raise StoreError."""
        if self.job is None:
            return Store(self.path)
        if is_blank(self.path):
            raise StoreError(
                f"{self.job.path} has no store at {self.path}. Run the job first, or name its "
                "store with --store."
            )
        return JobView(self.path, self.job, calls_functions=not self.has_just_run)


def locate(path: str | os.PathLike[str] | Source, store: Path | None = None) -> Source:
    """Find out what a user's path is.

    Args:
        path: a store, a zip archive of one, or a job file. A job file is read, and so are its
            modules.
        store: for a job file, a store in place of its own.
    """
    if isinstance(path, Source):
        return path
    path = resolve(Path(), Path(path))
    if not _is_a_job_file(path):
        if store:
            raise InputError(f"--store goes with a job file, and {path} is none.")
        return Source(path)
    job = read_job(path, store)
    # The job has probably been run from its own folder, if its store is there and not here.
    beside_the_job = path.parent / job.store
    is_beside = not store and is_blank(job.store) and not is_blank(beside_the_job)
    return Source(beside_the_job if is_beside else job.store, job)


def _is_a_job_file(path: Path) -> bool:
    if path.suffix.lower() == ".toml":
        return not path.is_dir() and not is_zipped(path)
    with suppress(OSError), path.open("rb") as stream:
        start = stream.read(_BYTES_LOOKED_AT).replace(b"\0", b"")  # UTF-16 has those.
        return b"[sweep" in start.lower() and not is_zipped(path)
    return False


class JobView(Store):
    """A store, as one job now asks for it.

    A point that the store lacks is pending. So is one that it holds for other inputs than the
    job's.

    Args:
        path: the store.
        job: the job.
        calls_functions: whether to call the user's functions at a few points, as a run would, to
            notice an edit of what they read.
    """

    def __init__(self, path: Path, job: Job, *, calls_functions: bool) -> None:
        super().__init__(path)
        self.job = job
        self._whole = Store(path)
        self._calls_functions = calls_functions
        self._sweeps = {sweep.name: sweep for sweep in job.sweeps}
        self._readers: dict[str, _JobReader] = {}
        self.names = dict.fromkeys(self._sweeps)
        self.attributes = self.attributes | {
            "sweeps": list(self._sweeps),
            "saved": {sweep.name: list(sweep.save) for sweep in job.sweeps},
        }

    def sweep(self, name: str | None) -> "_JobReader":
        name = self.pick(name)
        if name not in self._readers:
            whole = self._whole
            stored = StoredSweep(whole.sweep(name)) if name in whole.names else None
            self._readers[name] = _JobReader(
                self, self._sweeps[name], stored, calls_functions=self._calls_functions
            )
        return self._readers[name]

    def remarks(self, name: str) -> list[str]:
        """Return the stored remarks, except on codes and channels that the job no longer has."""
        unasked = self.sweep(name).unasked_inputs
        lines = super().remarks(name)
        return [line for line in lines if not any(place in line for place in unasked)]

    def stale_parts(self, name: str) -> list[str]:
        return self.sweep(name).stale_parts


class _JobReader(SweepReader):
    """Reads a stored sweep on the grid of a job's.

    Attributes:
        job_sweep: the job's sweep.
        stale_parts: says what the store holds for other inputs or settings than the job's.
        unasked_inputs: the stored codes and channels that the job lacks, such as 'code "leung"'.
    """

    def __init__(
        self, view: JobView, sweep: Sweep, stored: StoredSweep | None, *, calls_functions: bool
    ) -> None:
        self.store = view
        self.grid = sweep.grid
        self.job_sweep = sweep
        self.stale_parts: list[str] = []
        self.unasked_inputs: list[str] = []
        self._name = sweep.name
        self._stored = stored
        if stored is None:
            return
        self.job_sweep = sweep = with_stored_labels(sweep, stored)
        findings = (
            Recheck(sweep, stored, thorough=False).findings if calls_functions else Findings()
        )
        self._is_valid = still_valid(stored, sweep.grid, findings)
        self._overlay = Overlay(sweep.grid, stored.grid)
        self.grid = _with_stored_records(sweep.grid, stored.grid, findings)
        self.stale_parts = self._describe_stale(stored, findings)
        for dimension, noun in enumerate(("code", "channel")):
            labels = set(stored.grid.labels(dimension)) - set(sweep.grid.labels(dimension))
            self.unasked_inputs += [f'{noun} "{label}"' for label in labels]

    def _describe_stale(self, stored: StoredSweep, findings: Findings) -> list[str]:
        wanted = self.job_sweep.grid
        stale_count = int((stored.finished & ~self._is_valid).sum())
        if not stale_count:
            return []
        changes = [
            f'{noun} "{label}" has changed ({change})'
            for (noun, label), change in changed_inputs(stored.grid, wanted, findings).items()
        ]
        if stored.grid.settings != wanted.settings:
            changes = ["its noise axis, method or rtol has changed"]
        cause = changes[0] if changes else "some numbers from an earlier release have proved wrong"
        return [
            f'sweep "{wanted.name}": {cause}, so the {counted(stale_count, "stored point")} of '
            "before are not shown. Run the job with --recompute"
        ]

    @property
    def was_replaced(self) -> bool:
        return bool(self._stored and self._stored.reader.was_replaced)

    def salvage(self, name: str) -> Salvaged:
        blank = PENDING if name == "status" else np.nan
        if self._stored is None:
            dtype = np.int8 if name == "status" else float
            return Salvaged(np.full(self.grid.shape, blank, dtype), is_whole=True)
        if name == "status":
            values, is_whole = self._stored.status, True
        else:
            values, is_whole = self._stored.reader.salvage(name)
        valid_values = np.where(self._is_valid, values, blank)
        return Salvaged(self._overlay.onto_source(valid_values, blank), is_whole)

    def verify(self) -> np.ndarray:
        if self._stored:
            self._stored.reader.verify()
        return self.status()


def _with_stored_records(wanted: Grid, stored: Grid, findings: Findings) -> Grid:
    """Return a job's grid with the store's own records, so that it finds the saved arrays."""
    changed = changed_inputs(stored, wanted, findings)
    specs = []
    for dimension, noun in enumerate(("code", "channel")):
        same = {s.label: s for s in stored.specs(dimension) if (noun, s.label) not in changed}
        specs.append([same.get(spec.label, spec) for spec in wanted.specs(dimension)])
    extras = {name for name in wanted.extras if name not in SUMMARIES}
    extras |= {name for name in stored.extras if name in SUMMARIES}
    codes, channels = specs
    return dataclasses.replace(
        wanted,
        codes=codes,
        channels=channels,
        extras=sorted(extras),
        has_old_keys=stored.has_old_keys,
    )
