"""What a job would compute, and at what size."""

from collections.abc import Iterator

import numpy as np

from sweep_engine import limits
from sweep_engine.codes import Code
from sweep_engine.columns import columns
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.pending import pending_points
from sweep_engine.job.sizing import Sample, Sizing
from sweep_engine.solver import cost
from sweep_engine.store.opening import fit
from sweep_engine.store.reader import Store, is_blank, is_finished
from sweep_engine.store.schema import FAILED

_MOST_ROWS = 24
_CHEAP_CLASSES = 2**22
"""The distance is found where there are at most this many classes of errors."""


def describe_code(code: Code) -> str:
    if group := code.group:
        distance = f",{group.distance()}" if group.error_classes <= _CHEAP_CLASSES else ""
        return f"[[{group.qubits},{len(group.logical_x)}{distance}]]"
    return f"{code.mean_photons:.3g} photons" if code.bosonic else "-"


def _largest(sizing: Sizing) -> list[Sample]:
    """For the largest pairs of code and channel, the largest sample."""
    kept: dict[tuple[int, int], Sample] = {}
    for sample in sizing.samples(np.ones(sizing.sweep.grid.shape[:3], bool)):
        pair = sample.code, sample.channel
        if pair not in kept or sample.memory > kept[pair].memory:
            kept[pair] = sample
        if len(kept) > _MOST_ROWS:
            del kept[min(kept, key=lambda pair: kept[pair].memory)]
    return [kept[pair] for pair in sorted(kept)]


def _sizes(job: Job, sweep: Sweep) -> tuple[list[str], float]:
    sizing, peak = Sizing(job, sweep, call_functions=True), 0.0
    rows: list[list[object]] = [["code", "", "d_S", "d_L", "channel", "memory"]]
    for sample in _largest(sizing):
        route, code = sample.point.route, sample.point.noisy.code
        size = cost.predict(route, route.first_budget(sweep.settings.rtol), sweep.settings.method)
        with sizing.at(sample.code, sample.channel, sample.value):
            cost.require(size)
        labels = sweep.codes[sample.code].item.label, sweep.channels[sample.channel].item.label
        shape = describe_code(code), code.physical_dim, code.logical_dim
        rows.append([labels[0], *shape, labels[1], limits.format_bytes(size)])
        peak = max(peak, size)
    lines = columns(rows, "  ")
    if more := len(sweep.codes) * len(sweep.channels) - len(rows) + 1:
        lines.append(f"  and {more:,} smaller pairs of code and channel")
    return lines + [f"  note: {note}" for note in sizing.notes], peak


def plan_lines(job: Job) -> Iterator[str]:
    store = None if is_blank(job.store) else Store(job.store)
    points = due = 0
    peak = 0.0
    for sweep in job.sweeps:
        status = fit(store, sweep.grid).status
        pending = int(pending_points(job, sweep, status).sum())
        names = ("code", "channel", sweep.axis, "M")
        axes = sweep.grid.on_disk(
            tuple(f"{name} {n}" for n, name in zip(status.shape, names, strict=True))
        )
        failures = f", {count:,} failed" if (count := np.count_nonzero(status == FAILED)) else ""
        yield (
            f"sweep {sweep.name}: {status.size:,} points ({', '.join(axes)}), "
            f"{is_finished(status).sum():,} done{failures}, {pending:,} to compute"
        )
        lines, size = _sizes(job, sweep)
        yield from lines
        points, due, peak = points + status.size, due + pending, max(peak, size)
    yield f"{points:,} points, {due:,} to compute; store {job.store}"
    fitting = max(int(limits.node_memory() // peak), 1)
    yield f"memory per rank: about {limits.format_bytes(peak)}; {fitting} would fit on this node"
