"""Rank 0's main thread: it hands out chunks of work, and collects the ranks' replies.

Each rank has one chunk at a time, and gets the next when it says that this one is done. Rank 0's
own worker thread is served like any other rank. `work_queue.py` chooses the chunks.
"""

import time
from collections.abc import Iterator
from typing import Protocol

from sweep_engine.engine.chunks import Chunk
from sweep_engine.engine.messages import Halt, Reply
from sweep_engine.engine.ranks import Ranks
from sweep_engine.engine.stopping import Stop
from sweep_engine.engine.work_queue import WorkQueue
from sweep_engine.engine.worker import Worker, heartbeat_seconds
from sweep_engine.errors import InputError
from sweep_engine.formatting import counted
from sweep_engine.notes import Note

_SHORTEST_PAUSE = 2e-4
_LONGEST_PAUSE = 0.01
"""Seconds between looks for messages. They grow while none come, to spare the worker's core."""
_PAUSE_ALONE = 0.05
"""With a single rank there are no messages to look for, and the worker wakes this thread."""
_HALT_SECONDS = 10.0
"""A rank that has not answered a halt by then is given up."""
_WATCH_SECONDS = 0.5
_MISSED_HEARTBEATS = 5
"""After so many, a rank counts as quiet, and its chunk goes to the others."""
_CROWDED = 1000
"""Chunks a second above which rank 0 stops computing: its two threads would slow each other."""
_SHORTEST_COUNT_SECONDS = 0.2
"""That rate is taken over at least this long, so that the first round of chunks does not count."""


class Sink(Protocol):
    """Where the results go."""

    @property
    def error(self) -> InputError | None:
        """Once set, the run must end."""

    def add(self, reply: Reply) -> None: ...

    def tick(self) -> None:
        """Is called often, for showing progress."""

    def hurry(self) -> None:
        """Save what has been added now, and not at the next regular time."""


class Coordinator:
    """Leads one run's computing.

    Args:
        ranks: those of the run.
        worker: rank 0's own.
        queue: the work to hand out.
        sink: takes the results.
        hosts: the name of each rank's host.
        stop: tells whether this process has been asked to end early.

    Attributes:
        stop_reason: why the run has ended early, if it has.
        error: the bad input or set-up that has ended it, if any.
        has_seen_a_crash: whether a child process has died on some rank.
        silent: the ranks that have not sent their last reply.
    """

    def __init__(
        self,
        ranks: Ranks,
        worker: Worker,
        queue: WorkQueue,
        sink: Sink,
        hosts: list[str],
        stop: Stop,
    ) -> None:
        self._ranks = ranks
        self._worker = worker
        self._queue = queue
        self._sink = sink
        self._hosts = hosts
        self._stop = stop
        self.stop_reason: str | None = None
        self.error: InputError | None = None
        self.has_seen_a_crash = False
        self.silent = set(range(1, ranks.size))

        now = time.monotonic()
        self._idle: list[int] = []
        self._chunks: dict[int, Chunk] = {}
        self._last_watched = now
        self._last_heard = [now] * ranks.size
        self._quiet: dict[int, bool] = {}
        """The ranks that have missed their heartbeats, and whether each had a chunk then."""
        self._own_chunk_since = now
        self._handed_out_meanwhile = 0
        self._is_resting = False
        """Whether rank 0 has no chunk because it is too busy coordinating."""

    def run(self) -> None:
        """Return when all is computed, or soon after a request to stop or an error."""
        for rank in range(self._ranks.size):
            self._assign(rank)
        pause = _SHORTEST_PAUSE
        while self._has_busy_ranks() and not (self.stop_reason or self.error):
            has_heard = False
            for rank, reply in self._replies():
                has_heard = True
                self._answer(rank, reply)
            self._sink.tick()
            self.stop_reason = self.stop_reason or self._stop.reason
            self.error = self.error or self._sink.error
            pause = _SHORTEST_PAUSE if has_heard else min(2 * pause, _LONGEST_PAUSE)
            if self._is_resting and pause == _LONGEST_PAUSE:
                self._is_resting = False
                self._assign(0)
            if not has_heard:
                self._watch_for_quiet_ranks()
                self._worker.attention.wait(pause if self._ranks.size > 1 else _PAUSE_ALONE)
        self._halt()

    def _has_busy_ranks(self) -> bool:
        return len(self._idle) + len(self._quiet) < self._ranks.size

    def _assign(self, rank: int) -> bool:
        """Send a rank its next chunk. If there is none, it becomes idle, and this is False."""
        chunk = self._queue.take(rank)
        if chunk is None:
            self._idle.append(rank)
            return False
        self._chunks[rank] = chunk
        self._handed_out_meanwhile += 1
        if chunk.is_isolated:  # It may yet end the whole run.
            self._sink.hurry()
        if rank == 0:
            self._handed_out_meanwhile = 0
            self._own_chunk_since = time.monotonic()
            self._worker.give(chunk)
        else:
            self._ranks.send(rank, chunk)
        return True

    def _wake_idle_ranks(self) -> None:
        while self._idle and self._assign(self._idle.pop()):
            pass

    def _replies(self, *, at_once: bool = False) -> Iterator[tuple[int, Reply]]:
        """Take in the replies that have arrived, up to one for each rank, and yield them."""
        if own_reply := self._worker.reply(at_once=at_once):
            self._take_in(0, own_reply)
            yield 0, own_reply
        for _ in range(self._ranks.size):
            received = self._ranks.receive()
            if received is None:
                break
            self._take_in(*received)
            yield received

    def _take_in(self, rank: int, reply: Reply) -> None:
        for news in (reply, *self._queue.take_in(rank, reply)):
            self._sink.add(news)
            self.stop_reason = self.stop_reason or news.stop
            self.error = self.error or news.error
        self._queue.forget_finished_tasks()
        if reply.is_last:
            self.silent.discard(rank)

    def _answer(self, rank: int, reply: Reply) -> None:
        """Hand out whatever work a reply has made room for, or has added."""
        done = reply.done
        self._last_heard[rank] = time.monotonic()
        if done and done.has_crashed:
            self.has_seen_a_crash = True
        if rank in self._quiet:
            # It is back. Its chunk has gone to others, but it takes no new one before that ends.
            had_a_chunk = self._quiet[rank]
            if done or not had_a_chunk:
                del self._quiet[rank]
                self._assign(rank)
        elif done:
            self._queue.chunk_has_ended(rank, self._chunks.pop(rank, None), reply)
            if rank == 0 and self._is_crowded():
                self._is_resting = True
            else:
                self._assign(rank)
        if reply.splits or reply.step_rows or (done and done.returned):
            self._wake_idle_ranks()

    def _is_crowded(self) -> bool:
        seconds = max(time.monotonic() - self._own_chunk_since, _SHORTEST_COUNT_SECONDS)
        return self._handed_out_meanwhile > _CROWDED * seconds

    def _watch_for_quiet_ranks(self) -> None:
        """Give the work of ranks that no longer answer to the others, as when a host fails."""
        now = time.monotonic()
        heartbeat = heartbeat_seconds(self._ranks.size)
        if now - self._last_watched < _WATCH_SECONDS:
            return
        if now - self._last_watched > heartbeat:  # This rank was held up itself.
            self._last_heard = [now] * self._ranks.size
        self._last_watched = now
        patience = _MISSED_HEARTBEATS * heartbeat
        watched = self.silent - self._quiet.keys()
        lost = [rank for rank in watched if self._last_heard[rank] < now - patience]
        if not lost:
            return
        for rank in lost:
            self._quiet[rank] = rank in self._chunks
            if chunk := self._chunks.pop(rank, None):
                self._queue.give_back(chunk)
        self._idle = [rank for rank in self._idle if rank not in self._quiet]
        hosts = ", ".join(sorted({self._hosts[rank] for rank in lost}))
        text = (
            f"no word for {patience:.0f} s from {counted(len(lost), 'rank')} on {hosts}; the "
            "others take over that work"
        )
        self._sink.add(Reply(notes=[Note("note", text)]))
        self._wake_idle_ranks()

    def _halt(self) -> None:
        """Tell all ranks to stop, and take in what they have finished."""
        self._worker.halt()
        for rank in self.silent:
            self._ranks.send(rank, Halt())
        list(self._replies(at_once=True))
        if self.stop_reason:  # The launcher may allow only a moment.
            self._sink.hurry()
        deadline = time.monotonic() + _HALT_SECONDS
        while self.silent - self._quiet.keys() and time.monotonic() < deadline:
            if not list(self._replies()):
                time.sleep(10 * _SHORTEST_PAUSE)
        list(self._replies(at_once=True))
