"""Requests to stop early. This module imports nothing heavy: a signal may come at once."""

import ctypes
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from sweep_engine.errors import InputError

STOPPED = 75
"""The exit status of a run that stopped early: EX_TEMPFAIL."""
TIME_LIMIT = "the time limit"
SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_started = time.monotonic()
_reason: str | None = None
_deadline = float("inf")


class StoppedEarlyError(Exception):
    """A request to stop came before any computing."""


def _note(number: int, frame: FrameType | None) -> None:
    global _reason
    _reason = _reason or signal.Signals(number).name


def listen() -> None:
    for number in SIGNALS:
        signal.signal(number, _note)


@contextmanager
def on_interrupt() -> Iterator[None]:
    """Meanwhile, Ctrl-C asks for a stop. Only the main thread gets signals."""
    global _reason
    main, _reason = threading.current_thread() is threading.main_thread(), None
    usual = signal.signal(signal.SIGINT, _note) if main else None
    try:
        yield
    finally:
        _reason = None
        if main:
            signal.signal(signal.SIGINT, signal.default_int_handler if usual is None else usual)


def elapsed() -> float:
    return time.monotonic() - _started


def set_time_limit(seconds: float) -> None:
    """Counted from the start of the process, less a margin for saving."""
    global _deadline
    _deadline = seconds - min(0.05 * seconds, 10)


def reason() -> str | None:
    return _reason or (TIME_LIMIT if elapsed() > _deadline else None)


def die_with_parent() -> None:
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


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
