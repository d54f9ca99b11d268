"""Computing in a child process, so that a crash fails one point and ends no MPI rank.

Work that was under way when an earlier run died goes here. If the child dies, its chunk is halved
until the point to blame is alone. The child computes on the CPU, because a GPU in exclusive mode
would refuse a second process. This module is also the child's program.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple

from sweep_engine import limits, system
from sweep_engine.abandoning import raise_if_abandoned
from sweep_engine.devices.choice import Devices
from sweep_engine.engine import stopping
from sweep_engine.engine.chunks import Chunk
from sweep_engine.engine.crashes import name_chunk
from sweep_engine.engine.executor import Executor, Send
from sweep_engine.engine.placement import Placement, reserve_address_space
from sweep_engine.engine.ranks import without_launcher
from sweep_engine.engine.replies import failed_chunk
from sweep_engine.errors import InputError
from sweep_engine.job.job import Job

_TRIES_ALONE = 2
"""A point gets a second try, since its first death may have been someone else's doing."""


class _Child(NamedTuple):
    process: subprocess.Popen[bytes]
    pipe: Connection


def _how_it_ended(exit_status: int) -> str:
    if exit_status >= 0:
        return f"exited with status {exit_status}."
    hint = " Is it out of memory?" if exit_status == -signal.SIGKILL else ""
    return f"was killed by {signal.Signals(-exit_status).name}.{hint}"


def _start_child() -> _Child:
    our_end, its_end = Pipe()
    with its_end:
        command = [sys.executable, "-P", "-m", __name__, str(its_end.fileno())]
        command += sys.path  # Objects among a job's parameters need their classes.
        # In a session of its own, it is spared the signals that ask the rank to stop.
        process = subprocess.Popen(
            command, pass_fds=[its_end.fileno()], env=without_launcher(), start_new_session=True
        )
    return _Child(process, our_end)


class IsolatedExecutor:
    """Like an `Executor`, but in a child process, which is started when it is first needed.

    Attributes:
        crash_count: how many children have died.
    """

    def __init__(
        self, job: Job, placement: Placement, announce: Callable[[list[str]], None]
    ) -> None:
        self._job = job
        self._placement = placement
        self._announce = announce
        self._child: _Child | None = None
        self.crash_count = 0

    def close(self) -> None:
        if self._child:
            self._child.pipe.close()
            self._child.process.wait()

    def abandon(self) -> None:
        """End the child at once. Another thread may call this while a chunk is being computed."""
        if child := self._child:
            child.process.kill()

    def compute(self, chunk: Chunk, send: Send) -> int:
        """Answer every entry of a chunk, with its result or its failure. Returns their number."""
        left = chunk
        for _ in range(_TRIES_ALONE):
            was_alone = len(left) == 1
            left, exit_status = self._try(left, send)
            if not left:
                return len(chunk)
            if not was_alone:
                middle = len(left) // 2
                for half in (left[:middle], left[middle:]):
                    if half:
                        self.compute(half, send)
                return len(chunk)
        message = f"this point keeps ending its process, which {_how_it_ended(exit_status)}"
        send(failed_chunk(self._job, left, message))
        return len(chunk)

    def _try(self, chunk: Chunk, send: Send) -> tuple[Chunk, int]:
        """Returns what is left of the chunk, and the child's exit status if it has died."""
        raise_if_abandoned()
        is_new = self._child is None
        child = self._child = self._child or _start_child()
        self._announce(name_chunk(self._job, chunk))
        try:
            if is_new:
                child.pipe.send((self._job, self._placement))
            child.pipe.send(chunk)
            while chunk:
                reply = child.pipe.recv()
                if isinstance(reply, InputError):
                    raise reply
                chunk = reply.left_of(chunk)
                send(reply)
            return chunk, 0
        except (EOFError, OSError):
            self._child = None
            self.crash_count += 1
            child.pipe.close()
            exit_status = child.process.wait()
            raise_if_abandoned()
            return chunk, exit_status


def _be_the_child(pipe: Connection) -> None:
    stopping.Stop().listen_for_signals()  # Its rank answers those, and then ends it.
    stopping.die_with_parent()
    job, placement = pipe.recv()
    reserve_address_space(placement.threads)
    executor = Executor(job, Devices(), placement.threads)
    with limits.memory_limited_to(placement.memory):
        while True:
            chunk = pipe.recv()
            try:
                while chunk:
                    chunk = chunk[executor.compute(chunk, pipe.send) :]
            except InputError as error:
                pipe.send(error)


if __name__ == "__main__":
    system.extend_import_path(sys.argv[2:])
    try:
        _be_the_child(Connection(int(sys.argv[1])))
    except (EOFError, ConnectionError):
        os._exit(0)
