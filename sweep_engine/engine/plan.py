"""What `sweep-engine plan` prints: what a job would compute, at what size, and in what time."""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sweep_engine import limits
from sweep_engine.codes import Code
from sweep_engine.devices.cpu import CPU
from sweep_engine.engine.sizing import Guess, Sample, Sizing, guess_seconds
from sweep_engine.formatting import columns, counted, duration
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.schema import FAILED
from sweep_engine.resume.outlook import Flags, JobPlan, Outlook
from sweep_engine.solver import cost
from sweep_engine.store.reader import is_finished
from sweep_engine.tasks.base import Estimate

_MOST_ROWS = 24
"""A sweep's table has the pairs of code and channel that need most memory, up to this many."""
_MOST_NOTES = 4 * _MOST_ROWS
_SOLVING_SECONDS = 10.0
"""For so long, a sweep's small points are timed by solving them."""
_HEADINGS = ["code", "", "d_S", "d_L", "channel", "route", "memory", "time"]


class Forecast(NamedTuple):
    """Lines for the user, the most memory that an MPI rank needs, and the time on one core."""

    lines: list[str]
    peak_bytes: float
    seconds: float


def _describe_size(code: Code) -> str:
    if code.group:
        return code.group.summary(with_distance=True)
    if code.summary:
        return code.summary
    if code.dicke is not None:
        return f"{len(code.dicke) - 1} qubits"
    return f"{code.mean_photons:.3g} photons" if code.bosonic else "-"


def _show_dimension(size: int) -> str:
    is_a_large_power_of_two = size >= 2**20 and size.bit_count() == 1
    return f"2^{size.bit_length() - 1}" if is_a_large_power_of_two else str(size)


def _largest_pairs(sizing: Sizing) -> tuple[list[list[Sample]], list[Guess]]:
    """The samples of the pairs of code and channel that need most memory, and all the guesses."""
    kept: dict[tuple[int, int], list[Sample]] = {}
    guesses = []
    samples = sizing.samples(np.ones(sizing.sweep.grid.shape[:3], bool))

    def peak_bytes(pair: tuple[int, int]) -> float:
        return max(sample.estimate.peak_bytes for sample in kept[pair])

    for pair, of_pair in itertools.groupby(samples, lambda sample: (sample.code, sample.channel)):
        kept[pair] = list(of_pair)
        guesses += [sample.guess for sample in kept[pair]]
        if len(kept) > _MOST_ROWS:
            del kept[min(kept, key=peak_bytes)]
    return [kept[pair] for pair in sorted(kept)], guesses


def _measure(sizing: Sizing, sample: Sample, *, may_solve: bool) -> Estimate:
    """It raises TooLargeError if the point would not fit."""
    with sizing.at(sample.code, sample.channel, sample.noise), threadpool_limits(1), CPU.active():
        estimate = sample.task.measure(len(sizing.sweep.values), may_solve=may_solve)
        cost.require_host_bytes(estimate.peak_bytes)
    return estimate


def _table_row(sweep: Sweep, samples: list[Sample], estimates: list[Estimate]) -> list[object]:
    """For one pair of code and channel. The route is that of its slowest noise value."""
    first = samples[0]
    code = first.task.noisy.code
    seconds = [estimate.seconds for estimate in estimates]
    slowest = samples[int(np.argmax(seconds))]
    return [
        sweep.codes[first.code].spec.label,
        first.task.describe_effort() or _describe_size(code),
        _show_dimension(code.physical_dim),
        code.logical_dim,
        sweep.channels[first.channel].spec.label,
        slowest.task.point.route.name,
        limits.format_bytes(max(estimate.peak_bytes for estimate in estimates)),
        duration(max(seconds)),
    ]


def _forecast_sweep(job: Job, sweep: Sweep, is_due: np.ndarray) -> Forecast:
    """Its table and its notes. `is_due` is a mask of the cases whose time is counted."""
    sizing = Sizing(job, sweep, call_functions=True)
    deadline = time.monotonic() + _SOLVING_SECONDS
    largest_pairs, guesses = _largest_pairs(sizing)
    seconds = guess_seconds(sweep, guesses)
    peak_bytes = 0.0
    rows: list[list[object]] = [[*_HEADINGS]]
    for samples in largest_pairs:
        estimates = [
            _measure(sizing, sample, may_solve=time.monotonic() < deadline) for sample in samples
        ]
        log_seconds = np.interp(
            range(len(sweep.values)),
            [sample.noise for sample in samples],
            np.log([estimate.seconds for estimate in estimates]),
        )
        seconds[samples[0].code, samples[0].channel] = np.exp(log_seconds)
        peak_bytes = max(peak_bytes, *(estimate.peak_bytes for estimate in estimates))
        rows.append(_table_row(sweep, samples, estimates))
    lines = columns(rows, "  ")
    if not_shown := len(sweep.codes) * len(sweep.channels) - len(largest_pairs):
        lines.append(f"  and {not_shown:,} smaller pairs of code and channel")
    lines += [f"  {note}" for note in sizing.seen.notes[:_MOST_NOTES]]
    return Forecast(lines, peak_bytes, float(np.nansum(seconds * is_due.mean(axis=3))))


def _heading(outlook: Outlook) -> str:
    sweep = outlook.sweep
    status = outlook.due.status
    names = ("code", "channel", sweep.axis, "M")
    sizes = tuple(f"{name} {size}" for name, size in zip(names, status.shape, strict=True))
    failed_count = np.count_nonzero(status == FAILED)
    failures = f", {failed_count:,} failed" if failed_count else ""
    return (
        f"sweep {sweep.name}: {counted(sweep.grid.asked.sum(), 'point')} "
        f"({', '.join(sweep.grid.on_disk(sizes))}), {is_finished(status).sum():,} done{failures}, "
        f"{outlook.due.cases.sum():,} to compute"
    )


def forecast_job(job: Job) -> Forecast:
    """The forecast of all that the job's store lacks. It raises whatever a run would refuse."""
    outlooks = JobPlan(job, Flags()).outlooks
    lines = []
    peak_bytes = 0.0
    seconds = 0.0
    for outlook in outlooks:
        forecast = _forecast_sweep(job, outlook.sweep, outlook.due.cases)
        lines += [_heading(outlook), *forecast.lines, *(f"  {note}" for note in outlook.notes)]
        peak_bytes = max(peak_bytes, forecast.peak_bytes)
        seconds += forecast.seconds
    total = sum(int(outlook.sweep.grid.asked.sum()) for outlook in outlooks)
    due = sum(int(outlook.due.cases.sum()) for outlook in outlooks)
    lines.append(f"{counted(total, 'point')}, {due:,} to compute; store {job.store}")
    return Forecast(lines, peak_bytes, seconds)


def plan_lines(job: Job) -> Iterator[str]:
    forecast = forecast_job(job)
    yield from forecast.lines
    yield f"time on one core: about {duration(forecast.seconds)}"
    fitting = max(int(limits.node_memory() // forecast.peak_bytes), 1)
    memory = limits.format_bytes(forecast.peak_bytes)
    yield f"memory per rank: about {memory}; {fitting} would fit on this node"
