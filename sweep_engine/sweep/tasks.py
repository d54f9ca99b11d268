"""Computing one task: build ρ once, and solve it for each M."""

import functools
import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from threadpoolctl import ThreadpoolController

from sweep_engine.channels.noisy import NoisyCode
from sweep_engine.errors import InputError, StoreError, describe
from sweep_engine.inputs.functions import search_in
from sweep_engine.recovery.backend import CPU, Backend, is_device_full
from sweep_engine.recovery.problem import Problem
from sweep_engine.recovery.result import Result
from sweep_engine.store import saved
from sweep_engine.store.schema import FAILED, VARIABLES
from sweep_engine.sweep.entries import Entry, file_digest
from sweep_engine.sweep.job import Job, Sweep

_SMALL = 512
"""Up to this many levels, threads gain little. One thread gives the same bits on any layout."""


class InputChangedError(InputError):
    """A file no longer holds what the store's fingerprint says. It ends the run."""


@dataclass(frozen=True)
class Point:
    """What came of one M of a task."""

    m: int
    numbers: tuple[float, ...]
    """Each variable, then the status."""
    failure: str | None = None
    notes: tuple[str, ...] = ()


def failed(m: int, message: str) -> Point:
    return Point(m, (math.nan,) * len(VARIABLES) + (FAILED,), message[:2000])


def locate(sweep: Sweep, task: int) -> tuple[int, int, int]:
    pair, value = divmod(task, len(sweep.values))
    return pair // len(sweep.channels), pair % len(sweep.channels), value


class Computer:
    def __init__(self, job: Job, backend: Backend, threads: int | None) -> None:
        """`threads` is None where the user has set them."""
        self.job, self.backend = job, backend
        search_in(job.folders)
        self._pools = ThreadpoolController() if threads and threads > 1 else None
        self._imported: set[Entry] = set()
        self._fixed = functools.lru_cache(maxsize=8)(self._build)

    def _build(self, entry: Entry, **noise: Any) -> Any:
        if entry not in self._imported:
            for path, expected in entry.files.items():
                if file_digest(path) != expected:
                    raise InputChangedError(f"{path} changed during the run. Run again.")
        if entry.kind.open_ended:
            self._imported.add(entry)
        return entry.build(**noise)

    def _threads(self, noisy: NoisyCode) -> AbstractContextManager[Any]:
        if self._pools and noisy.code.physical_dim <= _SMALL:
            return self._pools.limit(limits=1)
        return nullcontext()

    def compute(self, number: int, task: int, ms: list[int]) -> Iterator[Point]:
        """Yield each point as soon as it is finished. Only trouble that ends the run is raised."""
        sweep, left = self.job.sweeps[number], list(ms)
        notes: tuple[str, ...] = ()
        backend = self.backend
        while left:
            try:
                for point in self._points(sweep, task, tuple(left), backend, notes):
                    left.remove(point.m)
                    yield point
            except (StoreError, InputChangedError):
                raise
            except (Exception, SystemExit, KeyboardInterrupt) as error:
                if backend is not CPU and is_device_full(error):
                    place = sweep.grid.describe(*locate(sweep, task))
                    backend, notes = CPU, (f"{place}: too big for the GPU; computed on the CPU",)
                else:
                    yield failed(left.pop(0), describe(error))

    def _points(
        self, sweep: Sweep, task: int, ms: tuple[int, ...], backend: Backend, notes: tuple[str, ...]
    ) -> Iterator[Point]:
        started = time.perf_counter()
        i, j, value = locate(sweep, task)
        code = self._fixed(sweep.codes[i])
        build = self._build if sweep.axis else self._fixed
        channel = build(sweep.channels[j], **sweep.noise(value))
        for entry, built in ((sweep.codes[i], code), (sweep.channels[j], channel)):
            notes += tuple(f"{entry.place}: {note}" for note in built.notes)
        noisy = NoisyCode(code, channel)
        with backend.active(), self._threads(noisy):
            problem = Problem.build(noisy, sweep.settings, backend)
            shared = (time.perf_counter() - started) / len(ms)
            for m in ms:
                result = problem.solve(sweep.ms[m])
                self._save(sweep, (i, j, value), m, result, first=m == ms[0])
                numbers = {name: getattr(result, name) for name in VARIABLES}
                numbers["seconds"] += shared
                yield Point(m, (*numbers.values(), result.status), None, notes)

    def _save(
        self, sweep: Sweep, place: tuple[int, int, int], m: int, result: Result, first: bool
    ) -> None:
        if "spectrum" in sweep.save and first:
            arrays = {"eigenvalues": result.spectrum}
            saved.save(self.job.store, "spectrum", sweep.grid.key(*place), arrays)
        if "recovery" in sweep.save:
            arrays = saved.from_recovery(result.recovery_blocks)
            saved.save(self.job.store, "recovery", sweep.grid.key(*place, m), arrays)
