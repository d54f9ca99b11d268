"""How `run` and `merge` open a store for writing: plan, lock, and then rebuild its sweeps.

That is all of a merge. A run then adds its results through `writer.py`. Either way a sweep is only
ever rebuilt by `groups.write_group`, which checks that no finished case is lost.

All that can be refused is refused while planning, which only reads. So a refusal changes nothing.
"""

import json
import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from sweep_engine.errors import StoreError
from sweep_engine.job.schema import ATTRIBUTE, CHUNK, FORMAT, METADATA_FOLDER
from sweep_engine.notes import Note
from sweep_engine.store import belongings, disk, groups, lock
from sweep_engine.store.arrays import DurableStore
from sweep_engine.store.input_notes import updated
from sweep_engine.store.reader import Store, SweepReader, is_blank, rereading
from sweep_engine.store.saved import SavedArrays
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.updating import Contribution, SweepUpdate
from sweep_engine.store.zipped import is_zipped


class StorePlan:
    """What is to change in a store. Making one takes no lock, and writes nothing.

    Args:
        path: the store, which need not exist.
        plan_sweeps: makes the updates from the store, or from None if there is none yet. It is
            called again if another run changes the store before this one gets the lock.
        repair: whether a damaged store is to be mended, and not refused.

    Attributes:
        store: the store as the plan has seen it, or None if there is none yet.
        updates: what each sweep is to hold.
        last_writer: the result of `lock.last_writer` just before the store was read.
    """

    def __init__(
        self,
        path: Path,
        plan_sweeps: Callable[[Store | None], list[SweepUpdate]],
        *,
        repair: bool = False,
    ) -> None:
        if is_zipped(path):
            raise StoreError(f"{path} is a zip archive, which can only be read. Unpack it first.")
        self.path = path
        self.repair = repair
        self._plan_sweeps = plan_sweeps
        self.renew()

    @rereading
    def renew(self) -> None:
        """Read the store as it is now, and make the plan from that."""
        self.last_writer = lock.last_writer(self.path)
        self.store = None if is_blank(self.path) else Store(self.path, repair=self.repair)
        self.updates = self._plan_sweeps(self.store)
        self._refuse_twin_names()

    def _refuse_twin_names(self) -> None:
        """On a Mac's disk, or any other that ignores case, sweeps `a` and `A` share a folder."""
        stored = self.store.names if self.store else []
        known = {name.casefold(): name for name in stored}
        for name in (update.grid.name for update in self.updates):
            twin = known.setdefault(name.casefold(), name)
            if twin != name and name not in stored:
                raise StoreError(
                    f'the sweeps "{twin}" and "{name}" differ only in case, and would share a '
                    "folder on some disks. Rename one."
                )


def _write_root(root: Path, attributes: dict[str, Any]) -> None:
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    disk.replace_file(root, root / "zarr.json", json.dumps(metadata, indent=1).encode())


def _empty_the_staging_folder(root: Path) -> None:
    """Remove the sweeps, arrays and blocks that a killed attempt to create the store has left."""
    for leftover in root.iterdir():
        if leftover.name == METADATA_FOLDER:  # It has this run's lock.
            continue
        if leftover.is_dir():
            shutil.rmtree(leftover)
        else:
            leftover.unlink()
    for name in ("saved", "blocks"):
        shutil.rmtree(root / METADATA_FOLDER / name, ignore_errors=True)


def _hide_the_metadata_folder(root: Path) -> None:
    """Make the metadata folder a scalar array to zarr, so that its readers do not look inside."""
    (root / METADATA_FOLDER / "zarr.json").unlink(missing_ok=True)
    folder = DurableStore(root / METADATA_FOLDER, root)
    zarr.create_array(folder, shape=(), dtype="int8", fill_value=FORMAT, dimension_names=())


class OpenStore:
    """A store that this process alone may write to. Making one takes the lock, and writes the plan.

    Args:
        plan: what to change.
        cases_per_zarr_chunk: the most cases in one zarr chunk of a group that is written.

    Attributes:
        path: the store.
        lock: its lock, which the caller must release.
        attributes: those of the store's root.
        stored_sweeps: for each update of the plan, its sweep as it now is.
        has_changed: whether that differs from what the plan had first seen.
    """

    def __init__(self, plan: StorePlan, cases_per_zarr_chunk: int = CHUNK) -> None:
        self.path = plan.path
        self.cases_per_zarr_chunk = cases_per_zarr_chunk
        with disk.writing(self.path):
            # A new store is built in a staging folder, and appears with all its groups at once.
            target = self.path.resolve()
            is_staging = not target.exists()
            root = target.with_name(f".{target.name}.creating") if is_staging else target
            self.lock = self._take_the_lock(root, target)
            try:
                self._carry_out(plan, root, is_staging=is_staging)
                if is_staging:
                    self._move_in(root, target)
                self.stored_sweeps = self._settle(plan)
            except BaseException:
                self.lock.release()
                if is_staging and not lock.is_held(root):
                    shutil.rmtree(root, ignore_errors=True)
                raise

    def _take_the_lock(self, root: Path, target: Path) -> lock.Lock:
        try:
            disk.make_folder(root / METADATA_FOLDER)
            return lock.Lock(root, self.path)
        except FileNotFoundError:
            if root == target or not target.exists():
                raise
            # The staging folder has just been renamed to the target.
            raise StoreError(
                f"{self.path} is in use by another run, which has just made it."
            ) from None

    def _move_in(self, root: Path, target: Path) -> None:
        """Rename the staging folder to the store, unless another run has made that meanwhile."""
        self.lock.root = target
        if not is_blank(target):
            raise self.lock.in_use()
        root.rename(target)
        disk.sync_folder(target.parent)

    def _carry_out(self, plan: StorePlan, root: Path, *, is_staging: bool) -> None:
        """Write the sweeps that change, after planning again if the plan may be out of date."""
        was_untidy = groups.tidy(root)
        if is_staging:
            _empty_the_staging_folder(root)
        if plan.repair:
            SavedArrays(root).discard_damaged()
        is_as_planned = plan.last_writer is not None and plan.last_writer == self.lock.last_writer
        plan_is_outdated = was_untidy or plan.repair or not is_as_planned
        is_still_absent = is_staging and plan.store is None
        if plan_is_outdated and not is_still_absent:
            plan.renew()
        self.attributes = dict(plan.store.attributes) if plan.store else {}
        is_new = ATTRIBUTE not in self.attributes
        if is_new:
            _hide_the_metadata_folder(root)
        to_write = [update for update in plan.updates if update.must_be_written]
        version = {"format": FORMAT}
        if (to_write or is_new) and self.attributes.get(ATTRIBUTE) != version:
            self.attributes[ATTRIBUTE] = version
            _write_root(root, self.attributes)
        for update in to_write:
            self._apply(root, update)
        self.has_changed = plan_is_outdated or bool(to_write)

    def _apply(self, root: Path, update: SweepUpdate) -> None:
        """Write one update. In a merge, this may take two swaps of the group."""
        if update.stored and update.others:
            # What the store gives up goes first. New arrays may have the keys of the old ones, and
            # a kill must never leave them beside the old numbers.
            if update.drops_cases:
                self._write(root, SweepUpdate(update.grid, update.stored))
                stored_sweep = StoredSweep(SweepReader(Store(root), update.grid.name))
                stored = Contribution(stored_sweep, np.ones(update.grid.shape, bool), update.grid)
                update = SweepUpdate(update.grid, stored, update.others)
            assert update.stored
            SavedArrays(root).discard(belongings.unclaimed(update.stored.stored_sweep))
        self._write(root, update)

    def _write(self, root: Path, update: SweepUpdate) -> None:
        """Swap a sweep's group, in an order that leaves no case without its arrays at any time."""
        left_behind = belongings.left_behind(root, update)
        belongings.copy_in(root, update)
        self.lock.check()
        groups.write_group(
            root,
            update.grid,
            update.variable,
            old=update.stored.stored_sweep if update.stored else None,
            may_change=update.may_change if update.stored else None,
            root_attributes=self.attributes,
            cases_per_zarr_chunk=self.cases_per_zarr_chunk,
        )
        if left_behind:
            SavedArrays(root).discard(left_behind)

    def _settle(self, plan: StorePlan) -> list[StoredSweep]:
        """Return each sweep as it now is, and discard the arrays that may be stale."""
        store = plan.store if plan.store and not self.has_changed else Store(self.path)
        stored_sweeps = []
        for update in plan.updates:
            if update.stored and not self.has_changed:
                stored_sweeps.append(update.stored.stored_sweep)
            else:
                stored_sweeps.append(StoredSweep(SweepReader(store, update.grid.name)))
        store.saved.discard(
            {name for stored_sweep in stored_sweeps for name in belongings.unclaimed(stored_sweep)}
        )
        return stored_sweeps

    def update(self, **attributes: Any) -> None:
        """Set some attributes of the store's root."""
        self.attributes |= attributes
        with disk.writing(self.path):
            _write_root(self.path, self.attributes)

    def record_run(self, job: str, run: dict[str, Any], saves: dict[str, list[str]]) -> None:
        """Add this run to the attributes of the store's root.

        Args:
            job: the text of its job file.
            run: what is known of it, such as versions, hosts and devices. It must suit JSON.
            saves: for each sweep in the job's order, the kinds of arrays that it saves.
        """
        if self.attributes.get("job") != job:  # A run's record has the text only if that is new.
            run = {**run, "job": job}
        runs = [*self.attributes.get("runs", []), run]
        saved = self.attributes.get("saved", {}) | saves
        self.update(job=job, sweeps=list(saves), runs=runs, saved=saved)

    def record_code_sizes(self, sizes: Mapping[str, Sequence[Any]]) -> None:
        """Store the sizes of some codes, by their identities, and copy them into the sweeps."""
        recorded = self.attributes.get("code_sizes", {})
        updated_sizes = recorded | {identity: list(size) for identity, size in sizes.items()}
        if updated_sizes != recorded:
            self.update(code_sizes=updated_sizes)
            with disk.writing(self.path):
                for stored_sweep in self.stored_sweeps:
                    groups.renew_code_sizes(self.path, stored_sweep.grid, self.attributes)

    def record_remarks(self, remarks: list[Note]) -> None:
        """Store all of this run's remarks so far, in place of older ones on the same inputs."""
        kept = updated(self.attributes.get("inputs", {}), remarks)
        if kept != self.attributes.get("inputs", {}):
            self.update(inputs=kept)
