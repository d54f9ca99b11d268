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
        queue.chunk_has_ended(0, chunk, Reply(done=ChunkDone(len(chunk), 1.0, 1.0)))
    host, state = time.perf_counter() - started, _driver.state
    assert all((reply.rows[:, -1] == 1).all() and not reply.notes for reply in replies)
    counts = state.counts
    return Count(counts["launches"], counts["waits"], host - state.seconds, state.kernel_seconds)


def run() -> Iterator[Row]:
    found = in_new_process(_count, ROOT / "jobs" / "paper.toml")
    yield Row("jobs/paper.toml", "launches", f"{found.launches:,}")
    yield Row("jobs/paper.toml", "waits", f"{found.waits:,}")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in GRIDS.items():
            (job := Path(folder, "job.toml")).write_text(f"[sweep.s]\n{text}")
            found = in_new_process(_count, job)
            share = found.host / (found.host + found.device)
            result = f"{share:.1%} ({duration(found.host)} beside {duration(found.device)})"
            yield Row(name, "share of time on the host", result, "10%", share <= 0.1)
