"""What a run would ask of a GPU, counted on the tests' stand-in for CuPy. No GPU is needed."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.command import ROOT
from benchmarks.grids import PAPER_GKP
from benchmarks.measure import Row, duration, in_new_process
from sweep_engine.devices.choice import Devices
from sweep_engine.devices.gpu import Gpu
from sweep_engine.engine.earlier_work import EarlierWork
from sweep_engine.engine.executor import Executor
from sweep_engine.engine.messages import ChunkDone, Reply
from sweep_engine.engine.schedule import DuePoints, Schedule
from sweep_engine.engine.sizing import Sizing, guess_seconds
from sweep_engine.engine.work_queue import WorkQueue
from sweep_engine.job.job_file import read_job
from sweep_engine.store.unfinished import Unfinished

SECONDS_PER_LAUNCH = 5e-5
"""What CuPy's own dispatch costs the host. The stand-in has none."""
SURFACE = """
code = { kind = "surface", distance = 5 }
channel = "amplitude_damping"
gamma = 0.02
rtol = 1e-4
"""
GRIDS = {
    "paper's GKP grid": PAPER_GKP.format(40) + 'M = [20, 40, "auto", "full"]',
    "GKP, 30 photons, 10 values": """
        code = { kind = "gkp", delta = 0.128 }
        channel = { kind = "thermal_loss", n_th = 1 }
        eta = { start = 0.88, stop = 0.92, num = 10 }
    """,
    "color_17, 10 values": """
        code = "color_17"
        channel = "amplitude_damping"
        gamma = { start = 0.05, stop = 0.15, num = 10 }
    """,
}


class Count(NamedTuple):
    launches: int
    waits: int
    host: float
    device: float


def _count(path: Path) -> Count:
    """The job on one rank with --device gpu, from its schedule to its replies."""
    sys.path.insert(0, str(ROOT / "tests" / "pretend_gpu"))
    for name in [name for name in sys.modules if name.startswith("cupy")]:
        del sys.modules[name]  # zarr has imported the real CuPy, where that is installed.
    os.environ["CUDA_VISIBLE_DEVICES"] = "0"
    devices, job, replies = Devices(Gpu(0)), read_job(path), list[Reply]()
    from cupy import _driver

    _driver.reset()
    started, tasks = time.perf_counter(), []
    for sweep in job.sweeps:
        pending = np.ones(sweep.grid.shape, bool)
        samples = Sizing(job, sweep).samples(pending[..., 0])
        guesses = guess_seconds(sweep, [sample.guess for sample in samples])
        tasks.append(DuePoints(pending.reshape(guesses.size, -1), guesses, np.zeros(guesses.size)))
    executor = Executor(job, devices, 1)
    earlier = EarlierWork(job, [], [], Unfinished(job.store), None)
    queue = WorkQueue(job, Schedule(tasks, 1), earlier, {}, 1)

    def send(reply: Reply) -> None:
        replies.extend([reply, *queue.take_in(0, reply)])

    while chunk := queue.take(0):
        left = chunk
        while left:
            left = left[executor.compute(left, send) :]
        # The stand-in's speed is not a GPU's, so every chunk is said to take as long as guessed.
        done = ChunkDone(len(chunk), 1.0, 1.0, on_gpu=executor.items_were_on_gpu)
        queue.chunk_has_ended(0, chunk, Reply(done=done))
    host, state = time.perf_counter() - started, _driver.state
    assert all((reply.rows[:, -1] == 1).all() for reply in replies)
    assert not any(note.level == "note" for reply in replies for note in reply.notes)
    counts = state.counts
    return Count(counts["launches"], counts["waits"], host - state.seconds, state.kernel_seconds)


def _at_most(name: str, measure: str, count: int, target: int) -> Row:
    return Row(name, measure, f"{count:,}", f"{target:,}", count <= target)


def run() -> Iterator[Row]:
    paper = in_new_process(_count, ROOT / "jobs" / "paper.toml")
    yield _at_most("jobs/paper.toml", "launches", paper.launches, 6076)
    yield Row("jobs/paper.toml", "waits", f"{paper.waits:,}")
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.toml")
        job.write_text(f"[sweep.s]\n{SURFACE}")
        surface = in_new_process(_count, job)
        name = "surface 5, γ = 0.02, rtol 1e-4"
        yield _at_most(name, "launches", surface.launches, 62_906)
        yield _at_most(name, "waits", surface.waits, 2992)
        for name, text in GRIDS.items():
            job.write_text(f"[sweep.s]\n{text}")
            count = in_new_process(_count, job)
            host = count.host + SECONDS_PER_LAUNCH * count.launches
            share = host / (host + count.device)
            result = f"{share:.1%} ({duration(host)} beside {duration(count.device)})"
            yield Row(name, "share of time on the host", result)
