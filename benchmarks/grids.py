"""Whole grids and single points, beside the last release."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.command import run_job
from benchmarks.last_release import COMMIT, compare_runs, compare_solves
from benchmarks.measure import Row, best_of, duration
from benchmarks.one_point import PointSpec

_DAMPING = 'channel = "amplitude_damping"\ngamma = {{ start = 0.001, stop = 0.5, num = {} }}'
PAPER_GKP = """
code = {{ kind = "gkp", delta = 0.2159, cutoff = 60 }}
channel = {{ kind = "thermal_loss", n_th = 1, env_levels = 9 }}
eta = {{ start = 0.6, stop = 0.99, num = {} }}
"""
_CAT = """
code = {{ kind = "cat", alpha = 2 }}
channel = "loss"
eta = {{ start = 0.6, stop = 0.999, num = {} }}
"""
GRIDS = {
    "leung, damping": ('code = "leung"\n' + _DAMPING, 20_000),
    "cat α = 2, loss": (_CAT, 10_000),
    "shor, damping": ('code = "shor"\n' + _DAMPING, 5_000),
    "five_qubit, damping": ('code = "five_qubit"\n' + _DAMPING, 5_000),
    "paper's GKP": (PAPER_GKP, 500),
}
POINTS = {
    "paper's GKP, η = 0.87": PointSpec(
        ("gkp", {"delta": 0.2159, "cutoff": 60}),
        ("thermal_loss", {"eta": 0.87, "n_th": 1, "env_levels": 9}),
    ),
    "shor, γ = 0.2": PointSpec(("shor", {}), ("amplitude_damping", {"gamma": 0.2})),
    "steane, γ = 0.9": PointSpec(("steane", {}), ("amplitude_damping", {"gamma": 0.9})),
    "leung, γ = 0.1": PointSpec(("leung", {}), ("amplitude_damping", {"gamma": 0.1})),
}
_MOST_SLOWDOWN = 1.1
"""Nothing may take longer than this, relative to the last release."""
_TARGETS = {"paper's GKP": 1 / 1.5}


def _agree(first: Path, second: Path) -> bool:
    """Whether the two brackets of every point overlap."""
    from sweep_engine import open_results  # zarr imports CuPy, whose place the stand-in may need

    old, new = open_results(first), open_results(second)
    lower_bound = np.maximum(old["infidelity_floor"].values, new["infidelity_floor"].values)
    return bool(
        (lower_bound <= np.minimum(old["infidelity"].values, new["infidelity"].values)).all()
    )


def _beside_the_release(problem: str, ratio: float, target: float = _MOST_SLOWDOWN) -> Row:
    return Row(
        problem,
        f"time over {COMMIT}'s",
        f"{ratio:.2f}",
        f"{target:.2f}",
        ratio <= target,
    )


def run(device: str) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        for name, (text, count) in GRIDS.items():
            job.write_text("[sweep.s]\n" + text.format(count))
            seconds, ratio = compare_runs(job, device)
            assert _agree(job.with_name("old.zarr"), job.with_name("new.zarr"))
            yield Row(name, f"{count:,} values, for each", duration(seconds / count))
            yield _beside_the_release(name, ratio, _TARGETS.get(name, _MOST_SLOWDOWN))
    for name, point in POINTS.items():
        seconds, ratio = compare_solves(point, device)
        yield Row(name, "one solve", duration(seconds))
        yield _beside_the_release(name, ratio)


def from_python(device: str) -> Iterator[Row]:
    """Whole processes, side by side, since a shared machine's speed drifts."""
    text, count = GRIDS["leung, damping"]
    script = (
        "import numpy, sweep_engine; sweep_engine.run_sweep('leung', 'amplitude_damping', "
        f"gamma=numpy.linspace(0.001, 0.5, {count}), device='{device}')"
    )
    call = partial(subprocess.run, [sys.executable, "-c", script], check=True, capture_output=True)
    times = []
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        for turn in range(5):
            beside = pool.submit(best_of, call, 0)
            ran = run_job(Path(folder), str(turn), "[sweep.s]\n" + text.format(count), 1, device)
            times.append((ran.seconds, beside.result()[0]))
    command, python = np.mean(times, axis=0)
    result = f"{python / command:.2f} ({duration(python)} beside {duration(command)})"
    yield Row(
        f"leung, {count:,} values",
        "run_sweep over run",
        result,
        "1.2",
        bool(python <= 1.2 * command),
    )
