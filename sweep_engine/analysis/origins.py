"""From a sweep's results back to the codes and channels that gave them.

A dataset keeps an `Origin` in the `encoding` of its coordinate `code`, where it outlasts `sel` and
`where`. With that, `crossings` can compute further points. The sizes of the codes of older stores
are also found here. Neither ever calls a function that only a store names.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep_engine.errors import InputError
from sweep_engine.job.code_sizes import CodeSize, as_coordinates, recorded_sizes, size_of
from sweep_engine.job.grid import Grid
from sweep_engine.job.job import Job, Sweep
from sweep_engine.resume.provenance import InputUnavailableError, RecordedJobs, Trust
from sweep_engine.store.reader import Store, SweepReader

ORIGIN = "sweep_engine_origin"
"""The key in that `encoding`."""


class Origin:
    """Where a dataset comes from.

    Args:
        store: the path of its store, which may have been a temporary one.
        grid: its grid.
        job: the job that has asked for it, if that is at hand.
    """

    def __init__(self, store: Path, grid: Grid, job: Job | None = None) -> None:
        self._store = store
        self._grid = grid
        self._job = job
        self._recorded: RecordedJobs | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """The job is left behind, since it may hold a function that cannot be pickled."""
        return Origin, (self._store, self._grid)

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self

    def pair(self, code: str, channel: str) -> Sweep:
        """Return a sweep of one code and one channel, given their labels.

        Raises:
            InputError: if they cannot be built.
        """
        grid = self._grid
        for sweep in self._job.sweeps if self._job else []:
            codes, channels = sweep.by_label
            if sweep.name == grid.name and code in codes and channel in channels:
                return sweep.of_a_stored_pair(grid, codes[code], channels[channel])
        if code not in grid.labels(0) or channel not in grid.labels(1):
            raise InputError(f"the sweep has no {code} under {channel}.")
        if self._recorded is None:
            self._recorded = RecordedJobs(Store(self._store), Trust.NONE, own_job=self._job)
        try:
            return self._recorded.pair(
                grid, grid.labels(0).index(code), grid.labels(1).index(channel)
            )
        except InputUnavailableError as error:
            raise InputError(f"{code} under {channel}: {error}.") from None


def size_coordinates(reader: SweepReader) -> dict[str, list[float]]:
    """Return `mean_photons` and `subsystems` of a sweep's codes, with NaN where they are unknown.

    A code whose size no run has recorded is built again, unless that needs a user's function.
    """
    grid = reader.grid
    sizes = recorded_sizes(reader.store.attributes, grid)
    recorded_jobs = RecordedJobs(reader.store, Trust.NONE, own_job=reader.store.job)
    for position, size in enumerate(sizes):
        if size is None:
            with suppress(InputError, InputUnavailableError, OSError, MemoryError):
                sizes[position] = _size_by_rebuilding(recorded_jobs, grid, position)
    return as_coordinates(grid, sizes)


def _size_by_rebuilding(recorded_jobs: RecordedJobs, grid: Grid, position: int) -> CodeSize | None:
    sweep, entry = recorded_jobs.entry(grid, 0, position)
    if entry.calls_user:
        return None
    noise = sweep.noise_at(float(grid.values[0]))
    built = entry.build(noise)
    code = built.example() if entry.starts else built
    if code.dims:
        return size_of(entry, code, code.dims)
    _, channel = recorded_jobs.entry(grid, 1, 0)  # It decides what the subsystems are.
    if channel.calls_user:
        return None
    return size_of(entry, code, channel.build(noise).subsystems(code))
