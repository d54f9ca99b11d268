"""The one writer of a run's numbers. It saves on a timer, in a thread of its own.

MPI rank 0 hands it the rows of results that the ranks send in, and goes on without waiting for the
disk. No other process writes to a sweep, since two writers in one zarr chunk would lose values.
Each save writes failure messages first, then the variables, then `status`, and only then removes
the blocks of finished points. So after a kill, whatever `status` promises is there.
"""

import threading
from enum import Enum
from typing import Any

import numpy as np
import zarr

from sweep_engine.errors import StoreError, describe
from sweep_engine.job.code_sizes import CodeSize
from sweep_engine.job.grid import Grid
from sweep_engine.job.schema import COLUMNS
from sweep_engine.notes import Note
from sweep_engine.store import disk, groups, journal
from sweep_engine.store.arrays import DurableStore
from sweep_engine.store.opening import OpenStore
from sweep_engine.store.overlay import Overlay
from sweep_engine.store.reader import Store, SweepReader
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.unfinished import Unfinished

_SAVE_INTERVAL_SECONDS = 1.25
"""A shorter wait loses less work in a kill. A longer one rewrites each zarr chunk less often."""

Indices = tuple[np.ndarray, ...]
"""The positions of some cases along each dimension: code, channel, noise value and M."""
Columns = dict[str, np.ndarray]
"""The values of some cases, for each name in `COLUMNS`."""


class Change(Enum):
    """What a row of results does to its case."""

    NEW = "The case was not finished."
    REPORTS = "The case keeps its numbers, and gains those reports that are not NaN in the row."
    REPLACEMENT = "The case was finished, and all its variables change together."


class Writer:
    """Collects results in memory, and saves them. Making one starts its thread.

    Args:
        store: the store, which this process has locked.
        grids: the job's grid of each sweep. The store's grids may be larger.

    Attributes:
        remarks: what the run has said about its inputs. Callers may only append to it.
        code_sizes: those of the codes that have been built, by their identities.
        unfinished: the blocks of the points under way, which are saved along with the results.
        error: why saving has failed, if it has. Nothing more is written after that.
    """

    def __init__(self, store: OpenStore, grids: list[Grid]) -> None:
        self.remarks: list[Note] = []
        self.code_sizes: dict[str, CodeSize] = {}
        self.unfinished = Unfinished(store.path)
        self.error: StoreError | None = None
        self._store = store
        self._root = store.path
        self._job_grids = grids
        self._stored_grids = [stored_sweep.grid for stored_sweep in store.stored_sweeps]
        self._overlays = list(map(Overlay, grids, self._stored_grids))
        self._open_arrays: dict[tuple[str, str], Any] = {}
        self._recorded_remark_count = 0
        self._guard = threading.Lock()  # It protects the next two.
        self._rows: dict[Change, list[np.ndarray]] = {}
        self._messages: dict[str, str] = {}
        self._wake_up = threading.Event()
        self._is_closing = False
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._thread.start()

    def add(self, rows: np.ndarray, messages: dict[str, str], change: Change = Change.NEW) -> None:
        """Queue results for the next save.

        Args:
            rows: (cases, len(COLUMNS)) results. The column "sweep" is a position in the job, and
                "point" is the case's flat index in the job's grid of that sweep.
            messages: why any of these cases failed, by their keys.
            change: what the rows do to their cases.
        """
        if len(rows):
            with self._guard:
                self._rows.setdefault(change, []).append(rows)
                self._messages.update(messages)

    def hurry(self) -> None:
        """Start the next save at once, without waiting for it to end."""
        self._wake_up.set()

    def close(self) -> None:
        """Return when all that was added is on the disk, or `error` has been set."""
        self._is_closing = True
        self.hurry()
        self._thread.join()

    def _keep_saving(self) -> None:
        is_last_save = False
        while not is_last_save:
            self._wake_up.wait(_SAVE_INTERVAL_SECONDS)
            self._wake_up.clear()
            is_last_save = self._is_closing
            try:
                with disk.writing(self._root):
                    self._save_what_is_queued()
            except StoreError as error:
                self.error = error
                return
            except Exception as error:  # A zarr chunk may have been damaged during the run.
                self.error = StoreError(f"cannot update {self._root}: {describe(error)}.")
                return

    def _save_what_is_queued(self) -> None:
        # A point is marked finished only after its rows were added. Taking the marks first makes
        # sure that those rows are saved below, before the point's blocks are deleted.
        finished_keys = self.unfinished.take_finished()
        with self._guard:
            rows_by_change = self._rows
            messages = self._messages
            self._rows = {}
            self._messages = {}
        if rows_by_change or self.unfinished.has_news:
            self._store.lock.check()
        remarks = self.remarks.copy()
        if len(remarks) > self._recorded_remark_count:
            self._store.record_remarks(remarks)
            self._recorded_remark_count = len(remarks)
        self._store.record_code_sizes(self.code_sizes.copy())
        if messages:
            journal.record_failures(self._root, messages)
        for change, tables in rows_by_change.items():
            self._save_rows(np.concatenate(tables), change)
        self.unfinished.save(finished_keys)

    def _save_rows(self, rows: np.ndarray, change: Change) -> None:
        sweep_of_row = rows[:, COLUMNS.index("sweep")]
        for sweep in np.unique(sweep_of_row).astype(int).tolist():
            columns = dict(zip(COLUMNS, rows[sweep_of_row == sweep].T, strict=True))
            grid = self._stored_grids[sweep]
            where = self._on_the_stored_grid(sweep, columns["point"].astype(np.int64))
            if change is Change.REPLACEMENT:
                self._replace(grid, where, columns)
            elif change is Change.REPORTS:
                for name in grid.reported:
                    is_given = ~np.isnan(columns[name])
                    where_given = tuple(positions[is_given] for positions in where)
                    self._set(grid, name, where_given, columns[name][is_given])
            else:
                # NaN is written too, over whatever a killed run has left. Status comes last, since
                # it vouches for the rest.
                for name in (*grid.variables, "status"):
                    self._set(grid, name, where, columns[name])

    def _on_the_stored_grid(self, sweep: int, flat_indices: np.ndarray) -> Indices:
        on_the_job_grid = np.unravel_index(flat_indices, self._job_grids[sweep].shape)
        return tuple(map(np.take, self._overlays[sweep].positions, on_the_job_grid))

    def _set(self, grid: Grid, name: str, where: Indices, values: np.ndarray) -> None:
        if not len(values):
            return
        if (grid.name, name) not in self._open_arrays:
            folder = DurableStore(self._root / grid.name / name, self._root)
            self._open_arrays[grid.name, name] = zarr.open_array(folder, mode="r+", zarr_format=3)
        array = self._open_arrays[grid.name, name]
        array.set_coordinate_selection(grid.on_disk(where), values.astype(array.dtype))

    def _replace(self, grid: Grid, where: Indices, columns: Columns) -> None:
        """The whole group is swapped, so that neither a reader nor a kill meets half a case."""
        old = StoredSweep(SweepReader(Store(self._root), grid.name))
        replaced = np.zeros(grid.shape, bool)
        replaced[where] = True

        def variable(name: str) -> np.ndarray:
            values = old.status.copy() if name == "status" else old.read(name)
            values[where] = columns[name]
            return values

        cases_per_zarr_chunk = self._store.cases_per_zarr_chunk
        groups.write_group(
            self._root,
            grid,
            variable,
            root_attributes=self._store.attributes,
            old=old,
            may_change=replaced,
            cases_per_zarr_chunk=cases_per_zarr_chunk,
        )
        self._open_arrays.clear()
