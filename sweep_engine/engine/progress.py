"""Progress: a bar on a terminal, and plain lines in a log."""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sweep_engine.columns import clock
from sweep_engine.engine import bars
from sweep_engine.engine.ranks import launcher_size

if TYPE_CHECKING:  # it imports NumPy, which must wait until its threads are set
    from sweep_engine.store.unfinished import Standing

TERMINAL = "SWEEP_ENGINE_TERMINAL"
"""The terminal's width, for ranks that `run -n` started: they see only a pipe."""
_MOST_NOTES, _MOST_STREAMED = 60, 3


@dataclass
class Audience:
    """A run that Python has started speaks to its caller."""

    hear: Callable[[str], None] | None = None
    bar: Callable[[], bars.Bar] | None = None


AUDIENCE = Audience()


def say(line: str) -> None:
    if AUDIENCE.hear:
        AUDIENCE.hear(line)
    else:
        print(line, flush=True)


def _bar() -> bars.Bar:
    if AUDIENCE.bar:
        return AUDIENCE.bar()
    width = int(os.environ.get(TERMINAL, "0"))
    # Open MPI gives its ranks a terminal even where their output goes to a log.
    on_terminal = width or (sys.stdout.isatty() and launcher_size() == 1)
    return bars.Terminal(width or None) if on_terminal else bars.Lines()


class Progress:
    def __init__(
        self, points: int, cost: float, streamed: Callable[[], list[tuple[str, "Standing"]]]
    ) -> None:
        """`streamed` tells how far the large points under way are."""
        self._points, self._cost, self._streamed = points, cost, streamed
        self._done, self._spent = 0, 0.0
        self._started = self._shown = time.monotonic()
        self._notes: set[str] = set()
        self._bar = _bar()

    def advance(self, points: int, cost: float) -> None:
        self._done, self._spent = self._done + points, self._spent + cost

    def note(self, text: str) -> None:
        if text not in self._notes and len(self._notes) <= _MOST_NOTES:
            self._notes.add(text)
            say(text if len(self._notes) <= _MOST_NOTES else "(further notes are not shown)")

    def _line(self) -> str:
        elapsed = time.monotonic() - self._started
        line = f"{self._done:,}/{self._points:,} points, {clock(elapsed)} elapsed"
        under_way = self._streamed()
        if self._spent:
            streamed = (standing.seconds_left or 0 for _, standing in under_way)
            line += (
                f", about {clock(max(elapsed * (self._cost / self._spent - 1), 0, *streamed))} left"
            )
        lines = [f"  {name}: {standing}" for name, standing in under_way[:_MOST_STREAMED]]
        if (more := len(under_way) - len(lines)) > 0:
            lines.append(f"  and {more:,} more large points")
        return "\n".join([line, *lines])

    def tick(self) -> None:
        if (now := time.monotonic()) - self._shown > 0.2:
            shares = [each.share for _, each in self._streamed() if each.seconds_left is not None]
            self._bar.show((self._done + sum(shares)) / self._points, self._line())
            self._shown = now

    def close(self) -> None:
        self._bar.close()
