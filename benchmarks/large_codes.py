"""Codes of 25 to 121 qubits: whole commands, beside what `plan` foresees."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.command import run_job
from benchmarks.measure import Row, best_of, duration, eigh_seconds, in_new_process
from sweep_engine import channels, codes, solve
from sweep_engine.engine.plan import forecast_job
from sweep_engine.job.job_file import read_job
from sweep_engine.limits import format_bytes
from sweep_engine.routes.base import StreamedRoute
from sweep_engine.routes.selection import Router

SURFACE, DAMPING = '{ kind = "surface", distance = 5 }', '"amplitude_damping"\ngamma = '
SPREAD = "surface 5, γ = 0.02, rtol 1e-4"


def _planned(job: Path) -> float:
    return forecast_job(read_job(job, job.with_suffix(".unused")))[2]


def run(device: str) -> Iterator[Row]:
    points = {
        SPREAD: (SURFACE, DAMPING + "0.02\nrtol = 1e-4", 50),
        "surface 5, depolarizing 0.1": (SURFACE, '"depolarizing"\np = 0.1', 10),
        "surface 5, erasure 0.3": (SURFACE, '"erasure"\np = 0.3', 3),
        "gnu on 121 qubits, γ = 0.1": ('{ kind = "gnu", g = 11, n = 11 }', DAMPING + "0.1", 5),
    }
    unit = eigh_seconds()
    yield Row("this machine", "one real 2048 × 2048 eigh, on the CPU", duration(unit))
    with tempfile.TemporaryDirectory() as folder:
        for number, (name, (code, channel, target)) in enumerate(points.items()):
            text = f"[sweep.s]\ncode = {code}\nchannel = {channel}"
            seconds, peak = run_job(Path(folder), str(number), text, device=device)
            took = f"{seconds / unit:.1f} eigh ({duration(seconds)})"
            yield Row(name, "time", took, f"{target} eigh", seconds <= target * unit)
            yield Row(name, "memory", format_bytes(peak), "2 GB", peak <= 2e9)
            store = Path(folder, f"{number}.zarr")
            ratio = in_new_process(_planned, store.with_suffix(".toml")) / _solving(store)
            yield Row(name, "plan over stored seconds", f"{ratio:.2f}", "⅓ to 3", 1 / 3 < ratio < 3)
            if name == SPREAD:
                two = run_job(Path(folder), "two", text, 2, device).seconds
                gain = f"{seconds / two:.2f}× ({duration(two)})"
                yield Row(name, "two ranks against one", gain, "1.8×", seconds / two >= 1.8)


def surface_code(device: str) -> Iterator[Row]:
    """The largest point under T1 and T2, on two MPI ranks."""
    from sweep_engine import open_results  # zarr imports CuPy, whose place the stand-in may need

    channel = '{ kind = "relaxation", t1 = 1, t2 = 1 }\ntime = 0.005\nrtol = 0.1'
    with tempfile.TemporaryDirectory() as folder:
        text = f"[sweep.s]\ncode = {SURFACE}\nchannel = {channel}"
        seconds, peak = run_job(Path(folder), "surface", text, 2, device)
        data = open_results(Path(folder, "surface.zarr"))
    name = "surface 5, T1/T2 for 0.005 T1, rtol 0.1"
    yield Row(name, "time on two ranks", duration(seconds), "an hour", seconds <= 3600)
    yield Row(name, "memory of one rank", format_bytes(peak))
    yield Row(
        name, "bracket", f"{data.infidelity_floor.item():.4e} to {data.infidelity.item():.4e}"
    )


def unequal(device: str) -> Iterator[Row]:
    """Symmetry makes blocks equal, and splits them, only under equal noise."""
    code = codes.color_17()
    rates = {"one rate": [0.1] * 17, "17 rates": np.linspace(0.08, 0.12, 17).tolist()}
    for name, gammas in rates.items():
        channel = channels.each([channels.amplitude_damping(gamma) for gamma in gammas])
        route = Router(code).point(channel).route
        assert isinstance(route, StreamedRoute)
        seconds = best_of(partial(solve, code, channel, device=device), 5)[0]
        blocks = len(route.block_shapes().multiplicities)
        yield Row("color_17, damping", name, f"{duration(seconds)}, {blocks} distinct blocks")


def _solving(store: Path) -> float:
    from sweep_engine import open_results  # zarr imports CuPy, whose place the stand-in may need

    return float(open_results(store)["seconds"].sum())
