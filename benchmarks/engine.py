"""The engine around the solver: ranks, dispatch and the store."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.command import command, run_job
from benchmarks.measure import Row, duration
from sweep_engine import open_results
from sweep_engine.engine.launch import find_mpiexec
from sweep_engine.engine.schedule import TARGET_SECONDS
from sweep_engine.job.job_file import read_job
from sweep_engine.job.schema import COLUMNS
from sweep_engine.limits import format_bytes
from sweep_engine.resume.outlook import Flags, JobPlan
from sweep_engine.store.opening import OpenStore
from sweep_engine.store.writer import Writer

UNEVEN = """
[sweep.modes]
code = { kind = "gkp", delta = [0.15, 0.18, 0.22, 0.3, 0.4] }
channel = { kind = "thermal_loss", n_th = 1 }
eta = { start = 0.85, stop = 0.95, num = 11 }
[sweep.qubits]
code = ["leung", "steane", "surface_9"]
channel = "amplitude_damping"
gamma = { start = 0.01, stop = 0.6, num = 100 }
"""
SAVED = """
[sweep.s]
code = "leung"
channel = "amplitude_damping"
gamma = { start = 0.01, stop = 0.4, num = 10000 }
save = ["recovery"]
"""
CHEAP = """
[sweep.s]
code = "unencoded"
channel = "bit_flip"
p = {{ start = 0.01, stop = 0.4, num = {} }}
method = "transpose"
"""


def _million(folder: Path) -> Iterator[Row]:
    """The numbers are random, which compresses worst; they go through the real writer."""
    (path := folder / "million.toml").write_text(text := CHEAP.format(10**6))
    job = read_job(path, folder / "million.zarr")
    store = OpenStore(JobPlan(job, Flags()).store_plan)
    writer = Writer(store, [sweep.grid for sweep in job.sweeps])
    rows = np.random.default_rng(0).random((10**6, len(COLUMNS)))
    rows[:, 0], rows[:, 1], rows[:, -1] = 0, np.arange(10**6), 1
    writer.add(rows, {})
    writer.close()
    store.lock.release()
    files = sum(len(names) for _, _, names in os.walk(store.path))
    yield Row("10⁶ points", "files", f"{files:,}", "5,000", files < 5000)
    for measure, (seconds, peak) in {
        "status": command("status", store.path),
        "resume with nothing to do": run_job(folder, "million", text),
    }.items():
        text = f"{duration(seconds)}, {format_bytes(peak)}"
        yield Row("10⁶ points", measure, text, "a few s, 1 GB", seconds < 10 and peak < 1e9)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        one, two = (run_job(folder, f"uneven{ranks}", UNEVEN, ranks)[0] for ranks in (1, 2))
        text = f"{one / two:.2f}× ({duration(one)} to {duration(two)})"
        yield Row("uneven grid", "two ranks against one", text, "1.8×", one / two >= 1.8)
        for count in (10**4, 10**5, 10**6):
            wall, _ = run_job(folder, f"cheap{count}", CHEAP.format(count))
            solving = float(open_results(folder / f"cheap{count}.zarr")["seconds"].sum())
            each = (wall - solving) / count
            target: tuple[str, bool | None] = (
                ("0.05 ms", each <= 5e-5) if count > 10**4 else ("", None)
            )
            text = f"{duration(each)} a point, beside {duration(solving / count)} of solving"
            yield Row(f"{count:,} cheap points", "engine overhead", text, *target)
        yield from _million(folder)
        run_job(folder, "saved", SAVED)
        inodes = sum(1 for _ in (folder / "saved.zarr").rglob("*"))
        yield Row(
            "10⁴ saved recoveries", "inodes of the store", f"{inodes:,}", "10,000", inodes <= 10**4
        )

        words = [find_mpiexec(), "-n", "2", sys.executable, "-m", "benchmarks.dispatch", name]
        rate = float(subprocess.run(words, check=True, capture_output=True).stdout.split()[-1])
        yield Row("coordinator", "chunks of 20 results", f"{rate:,.0f} a second")
        ranks = rate * TARGET_SECONDS
        yield Row(
            "coordinator",
            "ranks fed on 50 ms tasks (a model)",
            f"{ranks:,.0f}",
            "4,000",
            ranks >= 4000,
        )
