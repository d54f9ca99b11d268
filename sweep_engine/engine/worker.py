"""The two threads of an MPI rank.

The worker thread computes. The main thread talks to MPI and answers signals, so results are passed
on and a stop is obeyed at once, however long a point takes. On rank 0 the main thread is the
coordinator. On every other rank it is `serve`.
"""

import queue
import threading
import time
from collections import deque

import numpy as np

from sweep_engine import limits
from sweep_engine.abandoning import Abandoned, abandoned_when
from sweep_engine.engine.chunks import Chunk
from sweep_engine.engine.executor import Executor
from sweep_engine.engine.isolation import IsolatedExecutor
from sweep_engine.engine.messages import ChunkDone, Halt, Reply
from sweep_engine.engine.placement import Placement
from sweep_engine.engine.ranks import Ranks
from sweep_engine.engine.schedule import TARGET_SECONDS
from sweep_engine.engine.stopping import Stop
from sweep_engine.errors import InputError
from sweep_engine.job.job import Job
from sweep_engine.notes import Note, NotesSeen
from sweep_engine.store.journal import InFlightMarker

REPLY_SECONDS = 1.25
"""Finished cases wait at most this long on their rank."""
_LONGEST_CHUNK_SECONDS = 2 * TARGET_SECONDS
"""After this, the rest of a chunk is returned, so that other ranks can share it."""
_LEAVING_SECONDS = 0.5
"""A halted run waits this long for its computing to end."""

# The main thread sleeps between looks for messages. It looks often while it expects a chunk, and
# ever more rarely after that, to leave the core to the worker.
_SHORTEST_PAUSE = 1e-4
_LONGEST_PAUSE = 0.05
_PAUSE_GROWTH = 1.15

_SHORTEST_HEARTBEAT_SECONDS = 3.0
_HEARTBEATS_PER_SECOND = 200
"""The most that the coordinator should get from all ranks together."""


def heartbeat_seconds(rank_count: int) -> float:
    """A rank with nothing to say sends an empty reply this often, to show that it lives."""
    return max(_SHORTEST_HEARTBEAT_SECONDS, rank_count / _HEARTBEATS_PER_SECOND)


class Worker:
    """A rank's worker thread. Making one starts it.

    Attributes:
        attention: is set when there is something to say that should not wait.
        last_replied: the `time.monotonic` of the last reply.
    """

    def __init__(self, job: Job, placement: Placement) -> None:
        self._job = job
        self._placement = placement
        self._chunks: queue.SimpleQueue[Chunk | None] = queue.SimpleQueue()
        self._events: deque[Reply | ChunkDone | BaseException] = deque()
        self._halted = threading.Event()
        self._isolated: IsolatedExecutor | None = None
        self._notes_sent = NotesSeen()
        self.attention = threading.Event()
        self.last_replied = time.monotonic()
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    # The main thread calls the methods below.

    def give(self, chunk: Chunk) -> None:
        self._chunks.put(chunk)

    def halt(self) -> None:
        """Give up the chunk under way, at the solver's next step."""
        self._halted.set()
        self._chunks.put(None)
        if self._isolated:
            self._isolated.abandon()

    def wait_until_idle(self) -> None:
        """Call it after `halt`. A user's function or a large factorisation may outlast the wait."""
        self._thread.join(_LEAVING_SECONDS)

    def reply(self, *, at_once: bool = False) -> Reply | None:
        """All that has happened since the last reply, or None if it is too soon to tell.

        An error in sweep-engine itself, which has ended the worker thread, is raised here.
        """
        is_due = self._events and time.monotonic() - self.last_replied > REPLY_SECONDS
        if not (at_once or is_due or self.attention.is_set()):
            return None
        self.attention.clear()
        self.last_replied = time.monotonic()
        reply = Reply()
        rows = [reply.rows]
        for _ in range(len(self._events)):
            event = self._events.popleft()
            if isinstance(event, ChunkDone):
                reply.done = event
            elif isinstance(event, InputError):
                reply.error = event
            elif isinstance(event, BaseException):
                raise event
            else:
                rows.append(event.rows)
                reply.failures |= event.failures
                reply.splits += event.splits
                reply.code_sizes |= event.code_sizes
                reply.step_rows += event.step_rows
                reply.notes += self._notes_sent.new_among(event.notes)
        reply.rows = np.concatenate(rows)
        return reply

    # The worker thread runs the methods below.

    def _work(self) -> None:
        marker = InFlightMarker(self._job.store, self._placement.rank)
        self._isolated = IsolatedExecutor(self._job, self._placement, marker.set)
        try:
            with limits.memory_limited_to(self._placement.memory), abandoned_when(self._halted):
                devices = self._placement.devices(self._tell)
                executor = Executor(self._job, devices, self._placement.threads, marker.set)
                while (chunk := self._chunks.get()) is not None:
                    done = self._compute(chunk, executor, self._isolated)
                    marker.set([])
                    self._events.append(done)
                    self.attention.set()
        except Abandoned:
            pass  # The in-flight marker stays, to tell what was under way.
        except BaseException as error:
            self._events.append(error)
            self.attention.set()
        finally:
            marker.close()
            self._isolated.close()

    def _tell(self, text: str) -> None:
        self._events.append(Reply(notes=[Note("note", text)]))

    def _compute(self, chunk: Chunk, executor: Executor, isolated: IsolatedExecutor) -> ChunkDone:
        started = time.monotonic()
        crashes_before = isolated.crash_count
        compute = isolated.compute if chunk.is_isolated else executor.compute
        count = 0
        while count < len(chunk):
            count += compute(chunk[count:], self._events.append)
            if self._halted.is_set() or time.monotonic() - started > _LONGEST_CHUNK_SECONDS:
                break
        has_crashed = isolated.crash_count > crashes_before
        return ChunkDone(
            count=count,
            guessed_seconds=float(chunk.seconds[:count].sum()),
            seconds=time.monotonic() - started,
            returned=chunk[count:] or None,
            is_cleared=chunk.was_in_a_crash and not has_crashed,
            has_crashed=has_crashed,
            on_gpu=executor.items_were_on_gpu,
        )


def serve(ranks: Ranks, worker: Worker, stop: Stop) -> None:
    """Pass chunks to the worker and its replies to rank 0, until the coordinator calls a halt.

    Args:
        ranks: those of the run. This is any but rank 0.
        worker: this rank's own.
        stop: tells whether this process has been asked to end, which rank 0 is then told.
    """
    pause = _SHORTEST_PAUSE
    has_asked_to_stop = False
    while True:
        if received := ranks.receive():
            _, message = received
            if isinstance(message, Halt):
                break
            worker.give(message)
            pause = _LONGEST_PAUSE
        stop_reason = None if has_asked_to_stop else stop.reason
        is_overdue = time.monotonic() - worker.last_replied > heartbeat_seconds(ranks.size)
        if reply := worker.reply(at_once=stop_reason is not None or is_overdue):
            reply.stop = stop_reason
            has_asked_to_stop |= stop_reason is not None
            ranks.send(0, reply)
            if reply.done or stop_reason:  # An answer is about to come.
                pause = _SHORTEST_PAUSE
        worker.attention.wait(pause)
        pause = min(_PAUSE_GROWTH * pause, _LONGEST_PAUSE)
    worker.halt()
    last_reply = worker.reply(at_once=True)
    assert last_reply is not None
    last_reply.is_last = True
    ranks.send(0, last_reply)
