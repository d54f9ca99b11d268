"""The one writer of a store's numbers. It saves on a timer, in a thread of its own."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sweep_engine.errors import StoreError, describe
from sweep_engine.solver.settings import RATES
from sweep_engine.solver.sums import adding_up
from sweep_engine.store import disk, journal
from sweep_engine.store.arrays import DurableStore
from sweep_engine.store.opening import OpenStore
from sweep_engine.store.remarks import Remark
from sweep_engine.store.schema import COLUMNS, EXTRAS, KEEP
from sweep_engine.store.unfinished import Unfinished

INTERVAL = 1.25


class Writer:
    def __init__(self, store: OpenStore) -> None:
        self._store, self._root = store, Path(store.path)
        self._rows: list[np.ndarray] = []
        self._messages: dict[str, str] = {}
        self._arrays: dict[tuple[str, str], Any] = {}
        self._guard, self._due = threading.Lock(), threading.Event()
        self._closing = False
        self.remarks: list[Remark] = []
        """It only grows."""
        self._recorded = 0
        self.unfinished = Unfinished(self._root)
        self.error: StoreError | None = None
        """Once set, nothing more is written."""
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._thread.start()

    def add(self, rows: np.ndarray, messages: dict[str, str]) -> None:
        with self._guard:
            self._rows.append(rows)
            self._messages.update(messages)

    def hurry(self) -> None:
        self._due.set()

    def close(self) -> None:
        """Return when all that was added is on the disk."""
        self._closing = True
        self.hurry()
        self._thread.join()

    def _keep_saving(self) -> None:
        last = False
        while not last:
            self._due.wait(INTERVAL)
            self._due.clear()
            last, finished = self._closing, self.unfinished.take_finished()
            with self._guard:
                rows, messages, self._rows, self._messages = self._rows, self._messages, [], {}
            try:
                with disk.writing(self._root):
                    if rows or self.unfinished.has_news:
                        self._store.lock.check()
                    if len(remarks := self.remarks[:]) > self._recorded:
                        self._store.record_remarks(remarks)
                        self._recorded = len(remarks)
                    if rows:
                        self._save(np.concatenate(rows), messages)
                    self.unfinished.save(finished)
            except StoreError as error:
                self.error = error
                return
            except Exception as error:  # a chunk that was damaged during the run
                self.error = StoreError(f"cannot update {self._root}: {describe(error)}.")
                return

    def _array(self, sweep: str, name: str) -> Any:
        if (sweep, name) not in self._arrays:
            folder = DurableStore(self._root / sweep / name, self._root)
            self._arrays[sweep, name] = zarr.open_array(folder, mode="r+", zarr_format=3)
        return self._arrays[sweep, name]

    def _save(self, rows: np.ndarray, messages: dict[str, str]) -> None:
        if messages:
            journal.record_failures(self._root, messages)
        for number in np.unique(rows[:, 0]):
            own, fit = rows[rows[:, 0] == number], self._store.fits[int(number)]
            places = np.unravel_index(own[:, 1].astype(np.int64), fit.status.shape)
            grid = fit.extension.grid
            where = grid.on_disk(tuple(map(np.take, fit.extension.wanted, places)))
            columns = dict(zip(COLUMNS, own.T, strict=True))
            if (columns["status"] == KEEP).any():
                self._reconcile(grid.name, where, columns)
            for name in (*grid.variables, "status"):  # status last: it vouches for the rest
                chosen = ~np.isnan(columns[name]) if name in EXTRAS else columns["status"] != KEEP
                if chosen.any():
                    array, some = (
                        self._array(grid.name, name),
                        tuple(each[chosen] for each in where),
                    )
                    array.set_coordinate_selection(some, columns[name][chosen].astype(array.dtype))

    def _reconcile(
        self, sweep: str, where: tuple[np.ndarray, ...], columns: dict[str, np.ndarray]
    ) -> None:
        """Rates add up to the infidelity that is kept. One that is far worse is replaced."""
        stored, found = (
            self._array(sweep, "infidelity").get_coordinate_selection(where),
            columns["infidelity"],
        )
        better = (columns["status"] == KEEP) & (found < 0.9 * stored - 1e-12)
        columns["status"][better] = self._array(sweep, "status").get_coordinate_selection(where)[
            better
        ]
        kept = columns["status"] == KEEP
        rates = adding_up(np.array([columns[name][kept] for name in RATES]), stored[kept])
        for name, values in zip(RATES, rates, strict=True):
            columns[name][kept] = values
