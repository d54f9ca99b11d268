"""Where the coordinator's replies go: results to the store's writer, and notes to the user."""

import numpy as np

from sweep_engine.engine.ledger import Ledger
from sweep_engine.engine.messages import (
    CASE_COLUMN,
    STATUS_COLUMN,
    SWEEP_COLUMN,
    InputChangedError,
    Reply,
)
from sweep_engine.engine.progress import Progress
from sweep_engine.errors import InputError
from sweep_engine.job.job import Job
from sweep_engine.job.schema import FAILED
from sweep_engine.notes import Note, NotesSeen
from sweep_engine.store.writer import Writer


class Recorder:
    """The `Sink` of a run.

    Args:
        job: what is being run.
        ledgers: for each sweep, what decides what a result does to its case in the store.
        writer: saves the results.
        progress: shows how far the run is, and passes notes on.
        guessed_seconds: for each sweep, those of each point by its flat index.

    Attributes:
        computed_count: how many due cases have got a result or a failure.
    """

    def __init__(
        self,
        job: Job,
        ledgers: list[Ledger],
        writer: Writer,
        progress: Progress,
        guessed_seconds: list[np.ndarray],
    ) -> None:
        self._job = job
        self._writer = writer
        self._progress = progress
        self._guessed_seconds = guessed_seconds
        self._notes_seen = NotesSeen()
        self._changed_input: InputChangedError | None = None
        self.ledgers = ledgers
        self.computed_count = 0

    @property
    def error(self) -> InputError | None:
        return self._writer.error or self._changed_input

    def add(self, reply: Reply) -> None:
        for note in self._notes_seen.new_among(reply.notes):
            self._progress.tell(note)
            if note.sweep:
                self._writer.remarks.append(note)
        sizes = self._writer.code_sizes
        for identity, size in reply.code_sizes.items():
            sizes[identity] = size.common_with(sizes.get(identity, size))
        if len(reply.rows):
            self._add_rows(int(reply.rows[0, SWEEP_COLUMN]), reply)

    def _add_rows(self, number: int, reply: Reply) -> None:
        ledger = self.ledgers[number]
        grid = self._job.sweeps[number].grid
        rows = ledger.still_open(reply.rows)
        try:
            changes = ledger.enter(rows)
        except InputChangedError as error:
            self._changed_input = error
            return
        for change, changed_rows in changes.items():
            self._writer.add(changed_rows, reply.failures, change)
        cases = rows[:, CASE_COLUMN].astype(np.int64)
        self.computed_count += len(rows)
        seconds = self._guessed_seconds[number][cases // len(grid.ms)].sum()
        self._progress.advance(len(rows), float(seconds))
        failed_cases = cases[rows[:, STATUS_COLUMN] == FAILED]
        if len(failed_cases):  # One is enough to show. `status` has them all.
            place = ledger.place_of(failed_cases[0])
            message = reply.failures[grid.key(*place)]
            self._progress.tell(Note("failed", f"{grid.describe(*place)}: {message}"))
        while ledger.notes:
            self._progress.tell(ledger.notes.pop(0))

    def tick(self) -> None:
        self._progress.tick()

    def hurry(self) -> None:
        self._writer.hurry()
