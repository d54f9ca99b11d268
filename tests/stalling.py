"""The command, except that it hangs after so many blocks or starts of a point's last round.

A test can then kill it in the middle of a point, however fast the machine is:

    python stalling.py 20 run job.toml
"""

import sys
import threading
from dataclasses import replace

from sweep_engine.cli import main
from sweep_engine.engine.executor import Executor
from sweep_engine.engine.split_progress import SplitProgress

LIMIT = int(sys.argv.pop(1))
take, compute = SplitProgress.take, Executor.compute


def take_and_mark(task, seconds):
    if task.step.activity not in ("solving", "searching"):
        return take(task, seconds)
    chunk = take(task, 0.0)  # One item at a time.
    return replace(chunk, instructions="hang") if chunk.positions[0] >= LIMIT else chunk


def compute_or_hang(executor, chunk, send):
    if getattr(chunk, "instructions", None) == "hang":
        threading.Event().wait()
    return compute(executor, chunk, send)


SplitProgress.take, Executor.compute = take_and_mark, compute_or_hang
main()
