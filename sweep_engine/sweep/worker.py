"""A rank's computing. It has a thread of its own, so that the main thread can always pass on
results and stop at once, however long a point takes."""

import queue
import threading
import time
from collections import deque

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.store.journal import Breadcrumb
from sweep_engine.store.schema import VARIABLES
from sweep_engine.sweep import stopping
from sweep_engine.sweep.isolation import Isolated
from sweep_engine.sweep.job import Job
from sweep_engine.sweep.messages import Assignment, Free, Halt, Report
from sweep_engine.sweep.placement import Placement
from sweep_engine.sweep.schedule import TARGET_SECONDS
from sweep_engine.sweep.tasks import Computer, Point, locate
from sweep_engine.sweep.world import World

REPORT_SECONDS = 1.25
"""Finished points wait at most this long on their rank."""
_BUSY_PAUSE = 0.05


def crumb_of(job: Job, number: int, task: int) -> str:
    """Names a task by its labels' meaning, with its noise value to find it again."""
    sweep = job.sweeps[number]
    i, j, value = locate(sweep, task)
    codes, channels = sweep.grid.codes, sweep.grid.channels
    noise = float(sweep.values[value])
    return f"{codes[i].fingerprint} {channels[j].fingerprint} {noise!r} {sweep.name}"


class Worker:
    def __init__(self, job: Job, placement: Placement) -> None:
        self._job, self._placement = job, placement
        self._assignments: queue.SimpleQueue[Assignment] = queue.SimpleQueue()
        self._events: deque[tuple[int, int, Point] | Free | BaseException] = deque()
        self._reported, self._halted = time.monotonic(), False
        self._noted: set[str] = set()
        self.attention = threading.Event()
        """Set when there is something that should not wait."""
        threading.Thread(target=self._work, daemon=True).start()

    def give(self, assignment: Assignment) -> None:
        self._assignments.put(assignment)

    def halt(self) -> None:
        self._halted = True

    def _work(self) -> None:
        try:
            job, placement = self._job, self._placement
            computer = Computer(job, placement.activate(), placement.threads)
            isolated, crumb = Isolated(job, placement), Breadcrumb(job.store, placement.rank)
            while True:
                assignment = self._assignments.get()
                compute = isolated.compute if assignment.suspect else computer.compute
                number, started, count = assignment.sweep, time.monotonic(), 0
                for task, wanted in zip(assignment.tasks.tolist(), assignment.wanted, strict=True):
                    crumb.set(crumb_of(job, number, task))
                    for point in compute(number, task, np.flatnonzero(wanted).tolist()):
                        self._events.append((number, task, point))
                    count += 1
                    if self._halted or time.monotonic() - started > 2 * TARGET_SECONDS:
                        break
                crumb.set("")
                self._events.append(
                    Free(count, time.monotonic() - started, assignment.after(count))
                )
                self.attention.set()
        except BaseException as error:
            self._events.append(error)
            self.attention.set()

    def report(self, now: bool = False) -> Report | None:
        """What has happened since the last report, if it is time to tell."""
        due = self._events and time.monotonic() - self._reported > REPORT_SECONDS
        if not (now or due or self.attention.is_set()):
            return None
        self.attention.clear()
        self._reported = time.monotonic()
        report, rows = Report(np.empty(0)), []
        for _ in range(len(self._events)):
            event = self._events.popleft()
            if isinstance(event, Free):
                report.free = event
            elif isinstance(event, InputError):
                report.error = str(event)
            elif isinstance(event, BaseException):
                raise event
            else:
                number, task, point = event
                sweep = self._job.sweeps[number]
                rows.append((number, task * len(sweep.ms) + point.m, *point.numbers))
                if point.failure:
                    report.failures[sweep.grid.key(*locate(sweep, task), point.m)] = point.failure
                report.notes += [note for note in point.notes if note not in self._noted]
                self._noted.update(point.notes)
        report.rows = np.array(rows, float).reshape(-1, len(VARIABLES) + 3)
        return report


def serve(world: World, worker: Worker) -> None:
    """The main thread of every rank but 0, until the coordinator calls a halt."""
    pause, asked_to_stop = 1e-4, False
    while True:
        received = world.receive()
        if received and isinstance(received[1], Halt):
            break
        if received:
            worker.give(received[1])
            pause = _BUSY_PAUSE
        reason = None if asked_to_stop else stopping.reason()
        if report := worker.report(now=reason is not None):
            report.stop, asked_to_stop = reason, asked_to_stop or reason is not None
            world.send(0, report)
            pause = 1e-4 if report.free or reason else pause
        worker.attention.wait(pause)
        pause = min(1.15 * pause, _BUSY_PAUSE)
    worker.halt()
    report = worker.report(now=True)
    assert report is not None
    report.last = True
    world.send(0, report)
