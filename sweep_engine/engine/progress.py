"""Progress: a bar on a terminal, and plain lines in a log."""

import os
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sweep_engine.columns import clock
from sweep_engine.engine.ranks import launcher_size

if TYPE_CHECKING:  # it imports NumPy, which must wait until its threads are set
    from sweep_engine.store.unfinished import Standing

TERMINAL = "SWEEP_ENGINE_TERMINAL"
"""The terminal's width, for ranks that `run -n` started: they see only a pipe."""
_MOST_NOTES, _MOST_STREAMED = 60, 3


def say(line: str) -> None:
    print(line, flush=True)


class Progress:
    def __init__(
        self, points: int, cost: float, streamed: Callable[[], list[tuple[str, "Standing"]]]
    ) -> None:
        """`streamed` tells how far the large points under way are."""
        self._points, self._cost, self._streamed = points, cost, streamed
        self._done, self._spent = 0, 0.0
        self._started = self._shown = time.monotonic()
        self._notes: set[str] = set()
        self._bar: Any = None
        width = int(os.environ.get(TERMINAL, "0"))
        # Open MPI gives its ranks a terminal even where their output goes to a log.
        if width or (sys.stdout.isatty() and launcher_size() == 1):
            from rich import console, progress, table

            self._bar = progress.Progress(
                progress.BarColumn(20),
                progress.TextColumn(
                    "{task.description}", markup=False, table_column=table.Column()
                ),
                console=console.Console(force_terminal=True, width=width or None),
                auto_refresh=False,
                transient=True,
            )
            self._task = self._bar.add_task(self._line(), total=points)
            self._bar.start()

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
        now = time.monotonic()
        if self._bar and now - self._shown > 0.2:
            shares = [each.share for _, each in self._streamed() if each.seconds_left is not None]
            done = self._done + sum(shares)
            self._bar.update(self._task, completed=done, description=self._line(), refresh=True)
            self._shown = now
        elif now - self._shown > min(3 + (now - self._started) / 4, 300):
            say(self._line())
            self._shown = now

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
