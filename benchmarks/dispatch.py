"""How many chunks a second the coordinator turns around. Run on two ranks.

Rank 0 is the real thing: schedule, store, and a worker that computes while it may. Rank 1 plays a
crowd of ranks, each of which answers at once that its points took 50 ms each.
"""

import sys
import time
from pathlib import Path

import numpy as np

from sweep_engine.engine.context import RunContext
from sweep_engine.engine.messages import ChunkDone, Halt, Reply
from sweep_engine.engine.placement import place
from sweep_engine.engine.ranks import Ranks, join
from sweep_engine.engine.root_rank import RootRank
from sweep_engine.engine.runner import SWITCH_SECONDS
from sweep_engine.engine.worker import Worker
from sweep_engine.job.job_file import read_job
from sweep_engine.job.schema import COLUMNS
from sweep_engine.resume.outlook import Flags

CROWD, SECONDS, TASK = 64, 13.0, 0.05
SETTLING = 5.0
"""Seconds that are not counted. In those, rank 0 ends its own first chunk."""
JOB = """
[sweep.s]
code = { kind = "gkp", delta = 0.2159, cutoff = 60 }
channel = { kind = "thermal_loss", n_th = 1, env_levels = 9 }
eta = { start = 0.8, stop = 0.9, num = 2000000 }
"""


def crowd(ranks: Ranks) -> float:
    chunks, times = 0, list[float]()
    while True:
        if (received := ranks.receive()) is None:
            continue
        if isinstance(chunk := received[1], Halt):
            ranks.send(0, Reply(is_last=True))
            steady = [when for when in times if when > times[0] + SETTLING]
            return len(steady) / (steady[-1] - steady[0])
        count = len(chunk.points)
        rows = np.random.default_rng(chunks).random((count, len(COLUMNS)))
        rows[:, 0], rows[:, 1], rows[:, -1] = 0, chunk.points, 1
        done = ChunkDone(count, float(chunk.seconds.sum()), count * TASK)
        ranks.send(0, Reply(rows, done=done))
        for _ in range(0 if chunks else CROWD - 1):
            ranks.send(0, Reply(rows[:0], done=done))
        chunks += 1
        times.append(time.perf_counter())


def main(folder: Path) -> None:
    ranks = join()
    placement = place(ranks, "cpu")
    sys.setswitchinterval(SWITCH_SECONDS)
    if ranks.rank:
        ranks.gather(crowd(ranks))
    else:
        (folder / "dispatch.toml").write_text(JOB)
        job = read_job(folder / "dispatch.toml", folder / "dispatch.zarr")
        context = RunContext()
        root = RootRank(job, context, Flags())
        context.stop.set_time_limit(context.stop.elapsed() + SECONDS)
        root.coordinate(ranks, Worker(job, placement), [placement] * 2)
        print(ranks.gather(None)[1])
    ranks.leave(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
