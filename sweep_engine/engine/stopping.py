"""Requests to stop early. This module imports nothing heavy: a signal may come at once."""

import contextvars
import os
import re
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from types import FrameType
from typing import TypeVar

from sweep_engine import system
from sweep_engine.abandoning import abandoned_when
from sweep_engine.errors import InputError

TIME_LIMIT = "the time limit"
_SIGNAL_NAMES = ("SIGUSR1", "SIGTERM", "SIGINT", "SIGHUP")
_LAUNCHER = "SWEEP_ENGINE_LAUNCHER"
"""The environment variable that tells ranks which process has started them."""
_WATCH_SECONDS = 0.5
_PATIENCE_SECONDS = 0.1
_SET_PARENT_DEATH_SIGNAL = 1
"""The number of that request in Linux's `prctl`."""

Answer = TypeVar("Answer")


class StoppedEarlyError(Exception):
    """A request to stop came before any computing."""


class Stop:
    """Whether one run has been asked to end early, by a signal or by its time limit."""

    def __init__(self) -> None:
        self._created = time.monotonic()
        self._requested: str | None = None
        self._deadline = float("inf")

    @property
    def reason(self) -> str | None:
        """None until the run should stop."""
        return self._requested or (TIME_LIMIT if self.elapsed() > self._deadline else None)

    def request(self, reason: str) -> None:
        self._requested = self._requested or reason

    def raise_if_requested(self) -> None:
        if self.reason:
            raise StoppedEarlyError

    def elapsed(self) -> float:
        return time.monotonic() - self._created

    def set_time_limit(self, seconds: float) -> None:
        """The seconds count from the creation of this object, less a margin for saving."""
        self._deadline = seconds - min(0.05 * seconds, 10)

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        name = signal.Signals(number).name
        # The process that started these ranks passes on every request as SIGUSR1, whatever it got.
        is_passed_on = name == "SIGUSR1" and _LAUNCHER in os.environ
        self.request("a signal" if is_passed_on else name)

    def listen_for_signals(self) -> None:
        """Take over the signals of a process that does nothing but this run."""
        for name in _SIGNAL_NAMES:
            number = getattr(signal, name, None)
            if number is None:
                continue
            under_nohup = name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
            if not under_nohup:
                signal.signal(number, self._on_signal)

    @contextmanager
    def on_interrupt(self) -> Iterator[None]:
        """Inside this block, Ctrl-C asks for a stop. Only the main thread gets signals."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        usual = signal.signal(signal.SIGINT, self._on_signal)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler if usual is None else usual)

    def watch_the_launcher(self) -> None:
        """Stop when the process that started these ranks has gone, so that none outlives it."""
        host, _, process_id = os.environ.get(_LAUNCHER, "").rpartition(":")
        if host != socket.gethostname():
            return

        def watch() -> None:
            while system.may_be_alive(int(process_id)):
                time.sleep(_WATCH_SECONDS)
            self.request("the end of the process that started it")

        threading.Thread(target=watch, daemon=True).start()


def unless_stopped(stop: Stop, work: Callable[[], Answer]) -> Answer:
    """Do some work that may take any time, in a thread that is left behind if a stop is asked for.

    Raises:
        StoppedEarlyError: in that case.
    """
    has_ended = threading.Event()
    future: Future[Answer] = Future()

    def work_and_tell() -> None:
        try:
            with abandoned_when(has_ended):
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(
        target=contextvars.copy_context().run, args=[work_and_tell], daemon=True
    ).start()
    try:
        while not wait([future], _PATIENCE_SECONDS).done:
            stop.raise_if_requested()
    finally:
        has_ended.set()
    return future.result()


def launcher_variable() -> dict[str, str]:
    """What ranks need in their environment to watch this process."""
    return {_LAUNCHER: f"{socket.gethostname()}:{os.getpid()}"}


def die_with_parent() -> None:
    """Have the system kill this process when its parent ends, where the system can."""
    if prctl := system.c_function("prctl"):
        prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def parse_duration(text: str, bare: int = 1) -> float:
    """Seconds from 1h30m, 90s, MM:SS, HH:MM:SS or D-HH[:MM[:SS]]. A plain number counts `bare`."""
    word, number = text.strip().lower().replace(" ", ""), r"\d+(?:\.\d+)?"
    units = {"d": 86400, "h": 3600, "m": 60, "s": 1}
    seconds = 0.0
    if re.fullmatch(number, word):
        seconds = float(word) * bare
    elif re.fullmatch(rf"(?:{number}(?:d|h|min|m|s))+", word):
        seconds = sum(float(n) * units[u] for n, u in re.findall(rf"({number})([dhms])", word))
    elif re.fullmatch(r"\d+-\d+(:\d+){0,2}|\d+(:\d+){1,2}", word):
        parts = [float(part) for part in re.split("[-:]", word)]
        scales = list(units.values())
        scales = scales if "-" in word else scales[-len(parts) :]
        seconds = sum(part * scale for part, scale in zip(parts, scales, strict=False))
    if not 0 < seconds < 1e9:
        raise InputError(
            f'"{text}" is no length of time. Write 90s, 30m, 2h, 01:30:00 or 1-12:00:00.'
        )
    return seconds
