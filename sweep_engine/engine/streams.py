"""Points that are spread over ranks, as rank 0 sees them: whose blocks go out, and what comes back.

It knows nothing of processes. `solver/rounds.py` says what there is to do.
"""

import time
from collections.abc import Generator

import numpy as np

from sweep_engine.engine import suspects
from sweep_engine.engine.messages import BlockLot, BlockRows, Free, Opened, Report
from sweep_engine.engine.reports import failed, finished
from sweep_engine.engine.schedule import TARGET_SECONDS
from sweep_engine.errors import StoreError, describe
from sweep_engine.job.job import Job
from sweep_engine.solver.rounds import WIDTH, Round, rounds
from sweep_engine.solver.sums import Results
from sweep_engine.store.unfinished import Standing, Unfinished

_LEAST_SECONDS = 0.03
"""Towards the end of a round lots shrink to this, since the next round waits for all of them."""


class _Stream:
    """One point. Its values of M are finished in turn, and share the rounds that they can."""

    def __init__(
        self, job: Job, opened: Opened, saved: Unfinished, strikes: dict[str, int]
    ) -> None:
        self.job, self.opened, self._lines = job, opened, strikes
        self.sweep, self.wanted = job.sweeps[opened.sweep], opened.wanted.copy()
        self.place = self.sweep.locate(opened.task)
        self.key = self.sweep.grid.key(*self.place)
        self._tables = saved.read(self.key)
        self.reports: list[Report] = []
        self.round: Round | None = None
        self.lacking, self.waiting = np.zeros((2, 0), bool)
        """Of the round's blocks: those with no row, and among them those that no rank has."""
        self._steps = self._all_rounds()

    def _all_rounds(self) -> Generator[Round, np.ndarray, None]:
        sweep, opened = self.sweep, self.opened
        for number, m in enumerate(np.flatnonzero(self.wanted).tolist()):
            with_spectrum = "spectrum" in sweep.save and not number
            outcome = yield from rounds(opened.outline, sweep.settings, sweep.ms[m], with_spectrum)
            results = Results(
                np.zeros(1, int),
                np.array([m]),
                outcome.sums.variables([opened.margins], sweep.settings.report),
            )
            results.spectra = [outcome.spectrum] if outcome.spectrum else []
            tasks, wanted = np.array([opened.task]), self.wanted[None]
            self.reports.append(
                finished(self.job, opened.sweep, tasks, wanted, results, outcome.seconds)
            )
            self.wanted[m] = False

    def advance(self) -> None:
        """To the first round that lacks a row, if there is one."""
        while not (self.round and self.lacking.any()):
            try:
                self.round = now = self._steps.send(self._rows() if self.round else None)  # type: ignore[arg-type]
            except StopIteration:
                self.round = None
                return
            self.lacking = np.ones(len(now.blocks), bool)
            for table in self._tables[now.key]:
                self.lacking[table[:, 0].astype(int)] = False
            self.waiting = self.lacking.copy()
            self.strikes = suspects.count_block_strikes(self.key, now, self._lines)
            self._started, self._at_start = time.monotonic(), now.seconds[self.lacking].sum()
        if (strikes := self.strikes.alone[self.lacking].max()) >= suspects.MOST_STRIKES:
            self.fail(suspects.given_up(strikes))

    def _rows(self) -> np.ndarray:
        assert self.round
        if not len(self.round.blocks):
            return np.zeros((0, WIDTH + self.round.request.eigenvalues))
        table = np.concatenate(self._tables[self.round.key])
        return table[np.unique(table[:, 0], return_index=True)[1], 1:]

    def add(self, positions: np.ndarray, table: np.ndarray) -> None:
        assert self.round
        self._tables[self.round.key].append(table)
        self.lacking[positions] = self.waiting[positions] = False

    def fail(self, message: str) -> None:
        self.round = None
        self.reports.append(
            failed(self.job, self.opened.sweep, self.opened.task, self.wanted, message)
        )

    @property
    def seconds_waiting(self) -> float:
        return float(self.round.seconds @ self.waiting) if self.round else 0.0

    def take(self, seconds: float) -> BlockLot:
        """Blocks that were under way when two runs died get a process of their own."""
        assert self.round
        now, positions = self.round, np.flatnonzero(self.waiting)
        struck = np.minimum(self.strikes.all[positions], 3)
        count = np.searchsorted(now.seconds[positions].cumsum(), seconds, "right")
        alike = np.argmax(np.append(struck != struck[0], True)) if struck[0] < 3 else 1
        self.waiting[own := positions[: max(min(count, alike), 1)]] = False
        work = own, now.blocks[own], now.counts[own], now.seconds[own]
        opened = self.opened
        return BlockLot(opened.sweep, opened.task, now.key, now.request, *work, bool(struck[0] > 1))

    def standing(self) -> Standing:
        """The time left is at the pace of this round, in this run."""
        assert self.round
        now, grid, (i, j, value) = self.round, self.sweep.grid, self.place
        left, pace = float(now.seconds @ self.lacking), None
        if now.is_long and left < self._at_start:
            pace = (time.monotonic() - self._started) / (self._at_start - left)
        return Standing(
            sweep=grid.name,
            fingerprints=[grid.codes[i].fingerprint, grid.channels[j].fingerprint],
            value=float(grid.values[value]),
            stage=now.stage,
            done=len(now.blocks) - int(self.lacking.sum()),
            blocks=len(now.blocks),
            share=max(1 - left / float(now.seconds.sum()), 0.0),
            seconds_left=pace and float(pace * left),
        )


class Streams:
    def __init__(self, job: Job, saved: Unfinished, strikes: dict[str, int], ranks: int) -> None:
        self._job, self._saved, self._strikes, self._ranks = job, saved, strikes, ranks
        self._open: dict[tuple[int, int], _Stream] = {}
        self._latest: dict[int, tuple[int, int]] = {}
        """The point whose tables each rank has built."""
        self._speeds: dict[int, float] = {}
        self._complete: list[str] = []
        self.advanced = False
        """Whether any block has been finished."""

    def take_in(self, rank: int, report: Report) -> list[Report]:
        """Returns the reports of points that this finishes."""
        touched = {}
        for opened in report.opened:
            self._latest[rank] = point = opened.sweep, opened.task
            if point not in self._open:  # or else a rank that had gone quiet is back
                stream = _Stream(self._job, opened, self._saved, self._strikes)
                self._open[point] = touched[point] = stream
        for rows in report.blocks:
            found = self._open.get(point := (rows.sweep, rows.task))
            if found and found.round and found.round.key == rows.round:
                self.advanced = True
                self._add(found, rows)
                touched[point] = found
        return [each for point, stream in touched.items() for each in self._advance(point, stream)]

    def _add(self, stream: _Stream, rows: BlockRows) -> None:
        if rows.error:
            stream.fail(rows.error)
            return
        table = np.column_stack([rows.positions, rows.rows])
        stream.add(rows.positions, table)
        self._saved.stand(stream.key, stream.standing())
        self._saved.add(stream.key, rows.round, table)

    def _advance(self, point: tuple[int, int], stream: _Stream) -> list[Report]:
        try:
            if not stream.reports:
                stream.advance()
        except StoreError as error:
            stream.reports.append(Report(error=str(error)))
            stream.round = None
        except (FloatingPointError, MemoryError) as error:
            stream.fail(describe(error))
        if stream.round:
            self._saved.stand(stream.key, stream.standing())
        else:
            del self._open[point]
            self._complete += [] if stream.wanted.any() else [stream.key]
        reports, stream.reports = stream.reports, []
        return reports

    def forget_finished(self) -> None:
        """Their blocks are no longer needed, now that their reports are with the writer."""
        while self._complete:
            self._saved.finish(self._complete.pop())

    def ended(self, rank: int, free: Free) -> None:
        """The rank has ended a lot of blocks."""
        if free.seconds > 2 * _LEAST_SECONDS:
            self._speeds[rank] = min(free.guessed / free.seconds, 4 * self._speeds.get(rank, 1.0))
        if isinstance(lot := free.returned, BlockLot):
            stream = self._open.get((lot.sweep, lot.task))
            if stream and stream.round and stream.round.key == lot.round:
                stream.waiting[lot.positions] = stream.lacking[lot.positions]

    def take(self, rank: int, joining: bool) -> BlockLot | None:
        """From the rank's own point; or, if it is `joining`, from the one with most to do."""
        stream = self._open.get(self._latest.get(rank, (-1, -1)))
        if joining and self._open:
            self._latest[rank] = max(self._open, key=lambda p: self._open[p].seconds_waiting)
            stream = self._open[self._latest[rank]]
        if not (stream and stream.waiting.any()):
            return None
        speed = self._speeds.get(rank, 1.0)
        share = stream.seconds_waiting / (2 * self._ranks) if self._ranks > 1 else np.inf
        return stream.take(min(TARGET_SECONDS * speed, max(share, _LEAST_SECONDS * speed)))

    def standings(self) -> list[tuple[str, Standing]]:
        """Of the points that ranks are working on, each with its name."""
        streams = (self._open[p] for p in dict.fromkeys(self._latest.values()) if p in self._open)
        return [(s.sweep.grid.describe(*s.place), self._saved.standings[s.key]) for s in streams]
