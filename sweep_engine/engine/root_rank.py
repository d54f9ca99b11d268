"""MPI rank 0's part in a run: check the job, open the store, lead the computing, and close.

`runner.py` goes through these stages. While the `Coordinator` runs, `Recorder` takes its results.
"""

import datetime
import os
import platform
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sweep_engine.engine import crashes
from sweep_engine.engine.context import RunContext
from sweep_engine.engine.coordinator import Coordinator
from sweep_engine.engine.earlier_work import EarlierWork
from sweep_engine.engine.ledger import Ledger
from sweep_engine.engine.placement import Placement
from sweep_engine.engine.progress import Progress
from sweep_engine.engine.ranks import Ranks
from sweep_engine.engine.recorder import Recorder
from sweep_engine.engine.replies import failed_point
from sweep_engine.engine.schedule import DuePoints, Schedule, costs_of
from sweep_engine.engine.sharding import ShardRun
from sweep_engine.engine.sizing import Sizing, guess_seconds
from sweep_engine.engine.stopping import Stop, unless_stopped
from sweep_engine.engine.work_queue import WorkQueue
from sweep_engine.engine.worker import Worker
from sweep_engine.job.grid import places
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.schema import CHUNK, SAVED_ARRAYS
from sweep_engine.notes import Note
from sweep_engine.resume.outlook import Flags, JobPlan
from sweep_engine.resume.pending import Due
from sweep_engine.store import carried, disk, journal
from sweep_engine.store.input_notes import as_note
from sweep_engine.store.opening import OpenStore
from sweep_engine.store.reader import is_finished
from sweep_engine.store.saved import SavedArrays
from sweep_engine.store.shards import cases_per_zarr_chunk
from sweep_engine.store.unfinished import Unfinished
from sweep_engine.store.writer import Writer

_MOST_NAMED = 4
"""A stopped run names at most this many of each sweep's points that were under way."""
_OVERLONG_SHARE = 0.25
_OVERLONG_SECONDS = 1.0
"""A point has held a stopped run up if it took this share of the run, and at least this long."""
_RECORDED_PACKAGES = ("sweep_engine", "numpy", "scipy", "zarr", "mpi4py", "cupy")


def _guess_sweep(
    job: Job, sweep: Sweep, is_due: np.ndarray, on_gpus: bool, stop: Stop
) -> np.ndarray:
    """The seconds of each point [code, channel, noise]. What could not run is refused here."""
    guesses = []
    for sample in Sizing(job, sweep, on_gpus=on_gpus).samples(np.asarray(is_due.any(axis=3))):
        guesses.append(sample.guess)
        stop.raise_if_requested()
    return guess_seconds(sweep, guesses)


def _provenance(job: Job, ranks: Ranks, placements: list[Placement]) -> dict[str, Any]:
    """What the store records about a run."""
    loaded = [name for name in _RECORDED_PACKAGES if sys.modules.get(name)]
    versions = {name: sys.modules[name].__version__ for name in loaded}
    return {
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version(), **versions, "mpi": ranks.library},
        "ranks": ranks.size,
        "hosts": Counter(placement.host for placement in placements),
        "devices": Counter(placement.device for placement in placements),
        "slurm_job": os.environ.get("SLURM_JOB_ID"),
        "path": str(job.path.absolute()),
    }


class RootRank:
    """Rank 0's side of one run.

    Making one checks the whole job, and only then opens its store.

    Args:
        job: what to run.
        context: how the run is stopped, and where its messages go.
        flags: what the user allows it to compute again.
        on_gpus: whether every rank has a GPU.
        shard_run: if it is to compute only one shard of the job.

    Attributes:
        job: with any labels that it has taken over from the store.
        store: the open store. It is None if that is read-only, and holds all that is asked.
        asked: for each sweep, a mask of the cases that this run answers for.
        due_count: how many of those need computing.
        has_advanced: whether any case, or any item of a split task, has been finished.
        in_flight: the names of some points that were under way when the run stopped.
    """

    def __init__(
        self,
        job: Job,
        context: RunContext,
        flags: Flags,
        *,
        on_gpus: bool = False,
        shard_run: ShardRun | None = None,
    ) -> None:
        self._context = context
        self._flags = flags
        self._shard_run = shard_run
        self._recorder: Recorder | None = None
        self.store: OpenStore | None = None
        self.has_advanced = False
        self.in_flight: list[str] = []

        stop = context.stop
        self._plan = JobPlan(job, flags, partial(unless_stopped, stop))
        if shard_run:
            shard_run.refuse_the_shard_of_another_store(self._plan.store_plan.store)
            unless_stopped(stop, lambda: shard_run.look_at_the_main_store(job, flags))
        # Only what is due is built and sized. But the shares of shards depend on the whole job.
        self._guessed_seconds = [
            _guess_sweep(job, sweep, outlook.due.cases | bool(shard_run), on_gpus, stop)
            for sweep, outlook in zip(job.sweeps, self._plan.outlooks, strict=True)
        ]
        if not self._is_read_only_and_complete(job):
            cases_per_file = cases_per_zarr_chunk(shard_run.shard.total) if shard_run else CHUNK
            self.store = OpenStore(self._plan.store_plan, cases_per_file)
        try:
            self.job = replace(job, sweeps=[outlook.sweep for outlook in self._plan.outlooks])
            self._choose_the_cases()
            if self.store:
                self._tidy_the_store(self.store)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self.store:
            self.store.lock.release()

    # Opening

    def _is_read_only_and_complete(self, job: Job) -> bool:
        if self._flags.repair or any(outlook.due.cases.any() for outlook in self._plan.outlooks):
            return False
        return not os.access(job.store, os.W_OK)

    def _choose_the_cases(self) -> None:
        self._dues: list[Due] = [outlook.due for outlook in self._plan.outlooks]
        self.asked = [sweep.grid.asked for sweep in self.job.sweeps]
        if shard_run := self._shard_run:
            for number, share in enumerate(shard_run.shares(self._guessed_seconds)):
                due = self._dues[number]
                self.asked[number] &= shard_run.leave_out_what_is_held(number, due, share)
                starts = shard_run.starts(number, due)
                self._dues[number] = replace(due.within(self.asked[number]), starts=starts)
        self.due_count = sum(int(due.cases.sum()) for due in self._dues)

    def _tidy_the_store(self, store: OpenStore) -> None:
        with disk.writing(self.job.store):
            forget = self._flags.retry_failed
            self._crash_lines = journal.collect_crash_counts(self.job.store, forget=forget)
            self._drop_stale_rows(store)
            self._drop_arrays_to_be_replaced()

    def _drop_stale_rows(self, store: OpenStore) -> None:
        """Drop the saved rows of points that have changed, or were finished just before a kill."""
        unfinished = Unfinished(self.job.store)
        numbers = {sweep.name: number for number, sweep in enumerate(self.job.sweeps)}
        stale_keys = []
        for key, progress in unfinished.progress_by_key.items():
            if progress.sweep not in numbers:
                continue
            number = numbers[progress.sweep]
            stored_grid = store.stored_sweeps[number].grid
            stored_place = progress.place(stored_grid, key)
            if stored_place is None:
                stale_keys.append(key)
            elif place := self.job.sweeps[number].grid.find(*stored_grid.name_of(stored_place)):
                due = self._dues[number]
                if is_finished(due.status[place]).all() and not due.cases[place].any():
                    stale_keys.append(key)
        unfinished.save(stale_keys)

    def _drop_arrays_to_be_replaced(self) -> None:
        """A case's new arrays have the keys of its old ones, unless its task's effort has risen."""
        names = set()
        for sweep, due in zip(self.job.sweeps, self._dues, strict=True):
            for case in places(due.replaced):
                effort = int(due.starts[case[:3]])
                names |= {(kind, sweep.grid.array_key(kind, case, effort)) for kind in SAVED_ARRAYS}
        if names:
            SavedArrays(self.job.store).discard(names)

    @property
    def opening_notes(self) -> list[Note]:
        """What to tell the user at the start.

        A sweep that has nothing to compute builds no input, so its stored notes are repeated.
        """
        notes = [*self._shard_run.skipping_note, *self._shard_run.notes] if self._shard_run else []
        for outlook, due in zip(self._plan.outlooks, self._dues, strict=True):
            notes += outlook.notes
            if outlook.held and not due.cases.any():
                notes += map(as_note, outlook.held.stored_sweep.store.remarks(outlook.sweep.name))
        return list(dict.fromkeys(notes))

    def record(self, ranks: Ranks, placements: list[Placement]) -> None:
        """Put the job's text and this run's provenance in the store, unless nothing is new."""
        if self.store:
            self._record_the_run(self.store, _provenance(self.job, ranks, placements))
        self.record_the_shard()

    def _record_the_run(self, store: OpenStore, run: dict[str, Any]) -> None:
        copies = carried.gather(self.job)
        with disk.writing(store.path):
            carried.save(store.path, copies.contents)
        carried_so_far = [earlier.get("carried") for earlier in store.attributes.get("runs", [])]
        has_new_copies = bool(copies.record) and copies.record not in carried_so_far
        if self.due_count or has_new_copies or store.attributes.get("job") != self.job.text:
            saves = {sweep.name: list(sweep.save) for sweep in self.job.sweeps}
            run |= {"carried": copies.record} if copies.record else {}
            store.record_run(self.job.text, run, saves)
            for note in copies.notes:
                self._context.tell(note)

    def record_the_shard(self) -> None:
        """If this run is a shard, put in its store whether it has ended."""
        if self.store and self._shard_run:
            has_ended = self.computed_count == self.due_count
            record = self._shard_run.record(self.job.store, has_ended=has_ended)
            if record != self.store.attributes.get("shard"):
                self.store.update(shard=record)

    # How far the run is

    @property
    def computed_count(self) -> int:
        return self._recorder.computed_count if self._recorder else 0

    @property
    def status(self) -> list[np.ndarray]:
        """For each sweep, the status of each case on the job's grid."""
        if self._recorder:
            return [ledger.status for ledger in self._recorder.ledgers]
        return [due.status for due in self._dues]

    @property
    def incomplete_count(self) -> int:
        """How many finished cases did not get the reports or arrays that were to be added."""
        return sum(ledger.incomplete for ledger in self._recorder.ledgers) if self._recorder else 0

    # Computing

    def coordinate(self, ranks: Ranks, worker: Worker, placements: list[Placement]) -> Coordinator:
        """Compute what is due, until all is done or the run must stop.

        Args:
            ranks: those of the run. All the others must be serving by now.
            worker: rank 0's own.
            placements: what each rank may use.

        Returns:
            The coordinator, whose attributes tell how it has ended.
        """
        assert self.store
        started = time.time()
        stored_sweeps = self.store.stored_sweeps
        ledgers = [
            Ledger(outlook, due, stored_sweep, recompute=self._flags.recompute)
            for outlook, due, stored_sweep in zip(
                self._plan.outlooks, self._dues, stored_sweeps, strict=True
            )
        ]
        seconds = [costs_of(guessed).ravel() for guessed in self._guessed_seconds]
        total_seconds = sum(
            float(of_points @ due.cases.sum(axis=3).ravel())
            for of_points, due in zip(seconds, self._dues, strict=True)
        )
        progress = Progress(self._context, self.due_count, total_seconds)
        writer = Writer(self.store, [sweep.grid for sweep in self.job.sweeps])
        recorder = self._recorder = Recorder(self.job, ledgers, writer, progress, seconds)
        try:
            main_store = self._shard_run.main_store if self._shard_run else None
            earlier = EarlierWork(
                self.job, self._dues, stored_sweeps, writer.unfinished, main_store
            )
            schedule = self._schedule(recorder, placements)
            queue = WorkQueue(self.job, schedule, earlier, self._crash_lines, ranks.size)
            progress.split_tasks = queue.progress
            hosts = [placement.host for placement in placements]
            coordinator = Coordinator(ranks, worker, queue, recorder, hosts, self._context.stop)
            coordinator.run()
        finally:
            worker.halt()
            writer.close()
            worker.wait_until_idle()
            progress.close()
        coordinator.error = coordinator.error or recorder.error
        self.has_advanced = bool(recorder.computed_count or queue.has_computed_items)
        with suppress(OSError):  # A full disk has been reported already.
            saved = SavedArrays(self.job.store)
            saved.discard_records(set().union(*(ledger.stale_records(saved) for ledger in ledgers)))
            self._record_the_end(coordinator, ledgers, time.time() - started)
        return coordinator

    def _due_points(self, number: int, recorder: Recorder, overlong: dict[str, int]) -> DuePoints:
        """What is to be scheduled of one sweep. Points that keep ending runs are failed here."""
        sweep = self.job.sweeps[number]
        wanted = self._dues[number].cases.reshape(-1, len(sweep.ms))
        crash_counts = crashes.crashes_of_points(sweep, self._crash_lines)
        for point in np.flatnonzero(crash_counts.alone >= crashes.MOST_CRASHES).tolist():
            message = crashes.giving_up(int(crash_counts.alone[point]))
            recorder.add(failed_point(self.job, number, point, wanted[point], message))
            wanted[point] = False
        return DuePoints(
            wanted,
            self._guessed_seconds[number],
            crash_counts.total,
            noise_rises=sweep.axis != "eta",  # A transmissivity falls with the noise.
            is_overlong=crashes.crashes_of_points(sweep, overlong).total > 0,
        )

    def _schedule(self, recorder: Recorder, placements: list[Placement]) -> Schedule:
        overlong = dict.fromkeys(journal.read_overlong(self.job.store), 1)
        sweeps = [self._due_points(n, recorder, overlong) for n in range(len(self.job.sweeps))]
        deaths = self._crash_lines.get(journal.DEATHS, 0)
        # A child process has no GPU, so ranks that have one isolate only what is in doubt.
        isolate_all = deaths > 1 and all(placement.gpu is None for placement in placements)
        return Schedule(sweeps, len(placements), deaths, isolate_all=isolate_all)

    def _record_the_end(
        self, coordinator: Coordinator, ledgers: list[Ledger], run_seconds: float
    ) -> None:
        """Name what was under way. Whatever has held this run up goes last in the next."""
        now = time.time()
        seconds_by_line = {
            line: now - since for line, since in journal.read_markers(self.job.store)
        }
        # In a run that finished nothing, whatever was under way is to blame, however short it was.
        limit = -np.inf
        if self.has_advanced:
            limit = max(_OVERLONG_SHARE * run_seconds, _OVERLONG_SECONDS)
        overlong = {
            line: max(seconds, 1e-3) for line, seconds in seconds_by_line.items() if seconds > limit
        }
        for sweep, ledger in zip(self.job.sweeps, ledgers, strict=True):
            counts = crashes.crashes_of_points(sweep, dict.fromkeys(seconds_by_line, 1))
            is_open = ledger.open.reshape(len(counts.total), -1).any(axis=1)
            points = np.flatnonzero((counts.total > 0) & is_open)[:_MOST_NAMED].tolist()
            self.in_flight += [sweep.grid.describe(*sweep.locate(point)) for point in points]
        journal.record_end(self.job.store, overlong, coordinator.has_seen_a_crash)
