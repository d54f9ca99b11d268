"""What each result does to its case in the store. Rank 0 keeps one ledger for each sweep.

Most results are new. But a finished case is also computed again as an *addition*, when it lacks a
variable that `report` asks for, or a saved array. It then keeps its numbers, and gains the rest
only if the new computation has found the same infidelity.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from sweep_engine.engine.messages import CASE_COLUMN, STATUS_COLUMN, InputChangedError
from sweep_engine.job.grid import NOUNS, Place
from sweep_engine.job.schema import COLUMNS, FAILED, SAVED_ARRAYS, SUMMARIES
from sweep_engine.notes import Note
from sweep_engine.resume.outlook import Outlook
from sweep_engine.resume.pending import Due
from sweep_engine.solver.agreement import agree
from sweep_engine.solver.bracket import rates_adding_up_to
from sweep_engine.solver.settings import RATES
from sweep_engine.store import packs
from sweep_engine.store.saved import SavedArrays
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.updating import Contribution
from sweep_engine.store.writer import Change
from sweep_engine.summaries import differ

_INFIDELITY_COLUMN = COLUMNS.index("infidelity")


def _case_numbers(rows: np.ndarray) -> np.ndarray:
    return rows[:, CASE_COLUMN].astype(np.int64)


class _SummariesSeen:
    """What the functions of one dimension's entries have returned, in the store and in this run."""

    def __init__(self, outlook: Outlook, stored: Contribution, dimension: int) -> None:
        self._sweep = sweep = outlook.sweep
        self._dimension = dimension
        entries = sweep.entries(dimension)
        self._varies = np.array([entry.varies(sweep.axis) for entry in entries])
        earlier = np.fmax.reduce(stored.read(SUMMARIES[dimension]), axis=(1 - dimension, 3))
        earlier[~self._varies, 0] = np.fmax.reduce(earlier[~self._varies], axis=1)
        earlier[[entry.input in outlook.random_inputs for entry in entries]] = np.nan
        self._earlier = earlier
        self._in_this_run = np.full_like(earlier, np.nan)
        """Both are [entry, noise value]. An entry that does not vary has only the first value."""

    def check(self, rows: np.ndarray) -> Iterator[Note]:
        """Raise if a function has been edited since the earlier runs, and warn if it wavers."""
        place = np.unravel_index(_case_numbers(rows), self._sweep.grid.shape)
        positions = place[self._dimension]
        where = positions, place[2] * self._varies[positions]
        summaries = rows[:, COLUMNS.index(SUMMARIES[self._dimension])]
        entries = self._sweep.entries(self._dimension)
        edited = positions[differ(self._earlier[where], summaries)]
        if len(edited):
            raise InputChangedError(
                f'sweep "{self._sweep.name}": {entries[edited[0]].place} changed (its function now '
                "returns other values than for the points in the store), so the run has stopped. "
                "Run with --recompute to replace those points, or keep them by another label."
            )
        seen = self._in_this_run
        seen[where] = np.where(np.isnan(seen[where]), summaries, seen[where])
        for position in np.unique(positions[differ(seen[where], summaries)]):
            yield Note(
                "warning",
                f"{entries[position].place}: its function has returned different values for the "
                "same arguments, so its points do not belong together. Give it a seed, and leave "
                "its data files alone during a run",
            )


class Ledger:
    """Sorts the rows of one sweep's results for the writer.

    Args:
        outlook, due: the sweep, and what this run computes of it.
        stored_sweep: the sweep in the store, before this run has written any result.
        recompute: whether a result that contradicts the stored one replaces it.

    Attributes:
        status: of each case on the job's grid, with the results so far.
        open: a flat mask of the cases that are due, and have no result yet.
        incomplete: how many finished cases did not get what was to be added to them.
        notes: for the user. The caller takes them away.
    """

    def __init__(
        self, outlook: Outlook, due: Due, stored_sweep: StoredSweep, *, recompute: bool
    ) -> None:
        self._grid = grid = outlook.sweep.grid
        self._due = due
        self._recompute = recompute
        stored = Contribution(stored_sweep, np.broadcast_to(True, stored_sweep.grid.shape), grid)
        self.status = due.status.copy()
        self.open = due.cases.flatten()
        self.incomplete = 0
        self.notes: list[Note] = []
        self._refused: list[Place] = []
        self._overruled: list[Place] = []
        """The finished cases whose new results were dropped, and those whose old ones were."""
        self._earlier_records: packs.Index = {}
        self._summaries = []
        self._infidelity = np.empty(0)
        self._lacks_report: dict[tuple[str, ...], np.ndarray] = {}
        if outlook.sweep.calls_user and self.open.any():
            self._summaries = [_SummariesSeen(outlook, stored, x) for x in range(len(NOUNS))]
        if due.additions.any():
            self._infidelity = stored.read("infidelity").ravel()
            self._earlier_records = SavedArrays(stored_sweep.store.path).records
            for names in grid.report_groups:
                lacking = stored_sweep.lacks_report(names[0])
                self._lacks_report[names] = stored.lay_out(lacking, False).ravel()

    def place_of(self, case: int) -> Place:
        return tuple(map(int, np.unravel_index(case, self._grid.shape)))

    def still_open(self, rows: np.ndarray) -> np.ndarray:
        """Those rows whose cases have no result yet. A rank that had gone quiet may bring some."""
        return np.asarray(rows[self.open[_case_numbers(rows)]])

    def enter(self, rows: np.ndarray) -> dict[Change, np.ndarray]:
        """The rows for the writer, by what they do. They must be `still_open`.

        The case was due as    and its row             so the row is
        new                     has any status          NEW
        replaced                has not failed          a REPLACEMENT
        an addition             agrees with the store   REPORTS
        an addition             contradicts the store   a REPLACEMENT with --recompute, else dropped
        """
        cases = _case_numbers(rows)
        is_addition = self._due.additions.ravel()[cases]
        try:
            for summaries in self._summaries:
                self.notes += summaries.check(rows)
        except InputChangedError:
            self._refused += map(self.place_of, cases[is_addition])
            raise
        self.open[cases] = False
        is_new = self._due.new.ravel()[cases]
        has_failed = rows[:, STATUS_COLUMN] == FAILED
        self.incomplete += int(np.count_nonzero(has_failed & ~is_new))
        replaces = ~is_new & ~is_addition & ~has_failed
        agrees = is_addition & ~has_failed
        if agrees.any():
            agrees[agrees] = self._agree(rows[agrees])
        contradicts = is_addition & ~has_failed & ~agrees
        for row in rows[contradicts]:
            self._settle_contradiction(row)
        replaces |= contradicts & self._recompute
        takes_the_status = is_new | replaces
        self.status.flat[cases[takes_the_status]] = rows[takes_the_status, STATUS_COLUMN]
        return {
            Change.NEW: rows[is_new],
            Change.REPORTS: self._only_what_is_lacking(rows[agrees]),
            Change.REPLACEMENT: rows[replaces],
        }

    def _agree(self, rows: np.ndarray) -> np.ndarray:
        cases = _case_numbers(rows)
        rough = self._grid.is_rough[cases % len(self._grid.ms)]
        return agree(self._infidelity[cases], rows[:, _INFIDELITY_COLUMN], self._grid.rtol, rough)

    def _only_what_is_lacking(self, rows: np.ndarray) -> np.ndarray:
        cases = _case_numbers(rows)
        reports = np.full_like(rows, np.nan)
        reports[:, : CASE_COLUMN + 1] = rows[:, : CASE_COLUMN + 1]
        for names, is_lacking in self._lacks_report.items():
            columns = list(map(COLUMNS.index, names))
            values = rows[:, columns].T
            if names == RATES:
                values = rates_adding_up_to(values, self._infidelity[cases])
            reports[:, columns] = np.where(is_lacking[cases], values, np.nan).T
        return reports

    def _settle_contradiction(self, row: np.ndarray) -> None:
        case = int(row[CASE_COLUMN])
        place = self.place_of(case)
        if self._recompute:
            self._overruled.append(place)
            return
        self.incomplete += 1
        self._refused.append(place)
        text = (
            f"{self._grid.describe(*place)}: computed again for its reports or arrays, it gives "
            f"{row[_INFIDELITY_COLUMN]:.9e}, and the store has {self._infidelity[case]:.9e}. "
            "Nothing is added to it. --recompute replaces it"
        )
        self.notes.append(Note("warning", text))

    def stale_records(self, saved: SavedArrays) -> set[packs.Record]:
        """Once the run has ended: the arrays of whichever side has lost a contradiction."""
        records = set()
        for places, are_earlier in ((self._refused, False), (self._overruled, True)):
            for place, kind in itertools.product(places, SAVED_ARRAYS):
                name = kind, self._grid.array_key(kind, place, int(self._due.starts[place[:3]]))
                earlier = self._earlier_records.get(name, [])
                records |= {x for x in saved.records.get(name, []) if (x in earlier) == are_earlier}
        return records
