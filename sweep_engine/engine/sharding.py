"""A run of one shard: which points are its own, and which the main store already holds."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.engine.schedule import costs_of
from sweep_engine.engine.shares import Shard, owners
from sweep_engine.errors import StoreError
from sweep_engine.formatting import counted
from sweep_engine.job.job import Job
from sweep_engine.notes import Note
from sweep_engine.resume.outlook import Flags, Outlook, look_at
from sweep_engine.resume.pending import Due
from sweep_engine.store.reader import Store, is_blank, rereading
from sweep_engine.store.shards import ShardRecord, results_digest


@dataclass
class ShardRun:
    """What makes a run that of a shard.

    Attributes:
        shard: its number, and how many there are.
        main_store: the store that the shards will be merged into, if that is known.
        skipped: how many of its points it leaves out, since that store holds them.
        notes: for the user.
    """

    shard: Shard
    main_store: Path | None
    skipped: int = 0
    notes: list[Note] = field(default_factory=list)
    _main: list[Outlook] = field(default_factory=list)
    _overruled: list[list[str]] = field(default_factory=list)
    """The main store's results that this run has found stale, as `ShardRecord.overruled`."""
    _recompute: bool = False

    def shares(self, guesses: list[np.ndarray]) -> list[np.ndarray]:
        """For each sweep, a mask [code, channel, noise, 1] of its points, from guessed seconds."""
        costs = [costs_of(each) for each in guesses]
        owner = owners(np.concatenate([each.ravel() for each in costs]), self.shard.total)
        masks = np.split(owner == self.shard.number, np.cumsum([x.size for x in costs])[:-1])
        return [mask.reshape(*each.shape, 1) for mask, each in zip(masks, costs, strict=True)]

    def look_at_the_main_store(self, job: Job, flags: Flags) -> None:
        """Only what can be read there, and still means the same, will be skipped."""
        self._recompute = flags.recompute
        if self.main_store is None or is_blank(self.main_store):
            return
        if self.main_store.resolve() == job.store.resolve():
            self.main_store = None
            return
        try:
            self._read_the_main_store(job, self.main_store, flags)
        except StoreError as error:
            self.notes.append(Note("note", f"no point is skipped, since {error}"))
            self._main = []
            self.main_store = None

    @rereading
    def _read_the_main_store(self, job: Job, path: Path, flags: Flags) -> None:
        store = Store(path, repair=flags.repair)
        flags = replace(flags, repair=True)  # A damaged point is simply not skipped.
        self._main = [look_at(job, sweep, store, flags) for sweep in job.sweeps]
        self._overruled = [
            [outlook.sweep.name, *name, results_digest(outlook.held.stored_sweep, name), reason]
            for outlook in self._main
            if outlook.held
            for name, reason in outlook.findings.changed.items()
        ]
        for outlook in self._main:
            self.notes += outlook.notes
            held = outlook.held
            if held and not flags.recompute and (held.stored_sweep.finished & ~held.valid).any():
                text = f"{path} holds results of other inputs, so the merge needs --recompute"
                self.notes.append(Note("note", f"{outlook.sweep.name}: {text}"))

    def leave_out_what_is_held(self, number: int, due: Due, share: np.ndarray) -> np.ndarray:
        """A mask of the points of one sweep that this shard answers for.

        Args:
            number, due: the sweep's position in the job, and what the shard's own store lacks.
            share: its mask from `shares`.
        """
        asked = np.broadcast_to(share, due.status.shape)
        if not self._main:
            return asked
        main = self._main[number]
        is_held = asked & due.cases & ~main.due.cases
        if self._recompute and main.held:  # Only the merge of a new result can verify an old one.
            is_held &= ~main.held.lay_out(main.held.stored_sweep.unverified, False)
        self.skipped += int(is_held.sum())
        return np.asarray(asked & ~is_held)

    def starts(self, number: int, due: Due) -> np.ndarray:
        """A search needs as many starts as the main store has, or its merge would be passed by."""
        return np.maximum(due.starts, self._main[number].due.starts) if self._main else due.starts

    def refuse_the_shard_of_another_store(self, store: Store | None) -> None:
        record = ShardRecord.read(store.attributes) if store else None
        if not (store and record and self.main_store):
            return
        other = record.main_store(store.path)
        if other and other != self.main_store.resolve():
            raise StoreError(
                f"{store.path} is a shard of {other}, and not of {self.main_store}. Choose another "
                "--store."
            )

    def record(self, store: Path, *, has_ended: bool) -> dict[str, Any]:
        """The attribute `shard` of its store."""
        main = ShardRecord.way_to(self.main_store, store)
        return ShardRecord(main, has_ended, self.skipped > 0, self._overruled).as_attribute()

    @property
    def skipping_note(self) -> list[Note]:
        text = f"{counted(self.skipped, 'more point')} of this share: already in {self.main_store}"
        return [Note("progress", text)] if self.skipped else []
