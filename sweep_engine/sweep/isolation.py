"""Suspect tasks run in a child process, so that a crash there fails one task and ends no rank."""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from multiprocessing.connection import Connection, Pipe

from sweep_engine.errors import InputError
from sweep_engine.sweep import stopping
from sweep_engine.sweep.job import Job
from sweep_engine.sweep.placement import Placement
from sweep_engine.sweep.tasks import Computer, Point, failed
from sweep_engine.sweep.world import without_launcher

_TRIES = 2
"""The first death may have been someone else's doing."""


class Isolated:
    def __init__(self, job: Job, placement: Placement) -> None:
        self._setup = job, placement
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None

    def _start(self) -> tuple[subprocess.Popen[bytes], Connection]:
        ours, theirs = Pipe()
        with theirs:
            command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
            # In a session of its own, it is spared the signals that ask the rank to stop.
            process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], env=without_launcher(), start_new_session=True
            )
        return process, ours

    def compute(self, number: int, task: int, ms: list[int]) -> Iterator[Point]:
        left = list(ms)
        for _ in range(_TRIES):
            fresh = self._child is None
            process, pipe = self._child = self._child or self._start()
            try:
                if fresh:
                    pipe.send(self._setup)
                pipe.send((number, task, left))
                while left:
                    if isinstance(point := pipe.recv(), InputError):
                        raise point
                    left.remove(point.m)
                    yield point
                return
            except (EOFError, OSError):
                self._child = None
                pipe.close()
                code = process.wait()
        how = (
            f"exited with status {code}"
            if code >= 0
            else f"was killed by {signal.Signals(-code).name}"
        )
        hint = " Is it out of memory?" if code == -signal.SIGKILL else ""
        for m in left:
            yield failed(m, f"this point keeps ending its process, which {how}.{hint}")


def _serve(pipe: Connection) -> None:
    stopping.listen()
    stopping.die_with_parent()
    job, placement = pipe.recv()
    computer = Computer(job, placement.activate(), placement.threads)
    while True:
        request = pipe.recv()
        try:
            for point in computer.compute(*request):
                pipe.send(point)
        except InputError as error:
            pipe.send(error)


if __name__ == "__main__":
    try:
        _serve(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        os._exit(0)
