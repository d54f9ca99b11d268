"""Computing a lot, batch by batch, so that no point's trouble costs another its result."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from sweep_engine.blocks.route import Point
from sweep_engine.devices.choice import Devices
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.engine.batching import ENDS_THE_RUN, FAILS_A_POINT, Batcher
from sweep_engine.engine.messages import Lot, Report
from sweep_engine.engine.schedule import TARGET_SECONDS
from sweep_engine.errors import describe
from sweep_engine.inputs.functions import search_in
from sweep_engine.job.job import Job, Sweep
from sweep_engine.solver.cases import Results
from sweep_engine.solver.pipeline import solve_points
from sweep_engine.store import saved
from sweep_engine.store.schema import COLUMNS, FAILED

_GPU_SPEED = 4.0
"""How much faster than one core a GPU is taken to be, until a batch has shown it."""


def failed(job: Job, number: int, task: int, wanted: np.ndarray, message: str) -> Report:
    """For the values of M in the mask `wanted`."""
    sweep, ms = job.sweeps[number], np.flatnonzero(wanted)
    rows = np.full((len(ms), len(COLUMNS)), np.nan)
    rows[:, 0], rows[:, 1], rows[:, -1] = number, task * len(wanted) + ms, FAILED
    return Report(
        rows, {sweep.grid.key(*sweep.locate(task), m): message[:2000] for m in ms.tolist()}
    )


class Computer:
    def __init__(
        self,
        job: Job,
        devices: Devices,
        threads: int | None,
        announce: Callable[[Sweep, np.ndarray], None] = lambda sweep, tasks: None,
    ) -> None:
        """`threads` is None where the user has set them. `announce` is as for `Batcher`."""
        self.job, self.devices = job, devices
        search_in(job.folders)
        self._pools = ThreadpoolController() if threads and threads > 1 else None
        self._batcher, self._announce = Batcher(announce), announce
        self._speeds: dict[tuple[int, int, str], float] = {}
        """Seconds guessed over seconds taken, for the latest sweep, code, channel and device."""
        self._clock = 0.0

    def _threads(self, small: bool) -> AbstractContextManager[Any]:
        return self._pools.limit(limits=1) if self._pools and small else nullcontext()

    def compute(self, lot: Lot, send: Callable[[Report], None]) -> int:
        """One batch from the front of the lot. Returns its number of tasks, each of which has been
        sent. Only trouble that ends the run is raised."""
        sweep = self.job.sweeps[lot.sweep]
        device: Device = self.devices.gpu or CPU
        self._clock = time.perf_counter()
        key = lot.sweep, int(lot.tasks[0]) // len(sweep.values), device.name
        speed = self._speeds.get(key, 1.0 if device is CPU else _GPU_SPEED)
        batch = self._batcher.next(sweep, lot, device, TARGET_SECONDS * speed)
        send(Report(notes=list(batch.notes)))
        for position, message in batch.failures.items():
            send(
                failed(self.job, lot.sweep, int(lot.tasks[position]), lot.wanted[position], message)
            )
        if batch.points:
            started, own = self._clock, lot[np.array(batch.positions)]
            self._announce(sweep, own.tasks)
            device = CPU if batch.device is CPU else self.devices.pick(batch.step_flops)
            with self._threads(batch.small):
                for report in self._solve(own, batch.points, device):
                    send(report)
            measured = batch.guessed / (time.perf_counter() - started)
            if max(batch.guessed / speed, batch.guessed / measured) > 0.3 * TARGET_SECONDS:
                self._speeds = {key: min(measured, 4 * speed)}
        return batch.count

    def _solve(self, lot: Lot, points: list[Point], device: Device) -> Iterator[Report]:
        """After an error, what is left is tried in halves on the CPU, until the point to blame is
        alone. No number changes by that, since none depends on its batch."""
        sweep, wanted = self.job.sweeps[lot.sweep], lot.wanted.copy()
        try:
            with device.active():
                found = solve_points(
                    points, sweep.settings, device, sweep.ms, lot.wanted, sweep.save
                )
                for results in found:
                    report = self._report(lot, results)
                    wanted[results.points, results.ms] = False
                    yield report
            self.devices.succeeded(device)
            return
        except ENDS_THE_RUN:
            raise
        except FAILS_A_POINT as error:
            problem = describe(error)
            blame = error.with_traceback(None)  # which would hold on to the arrays
        left = np.flatnonzero(wanted.any(axis=1))
        if device is not CPU:
            yield Report(notes=[self.devices.failed(blame)])
            most = self._batcher.fitting_the_cpu(sweep, points)
            pieces = [(own, wanted[own]) for own in np.split(left, range(most, len(left), most))]
        elif len(left) > 1:
            pieces = [(own, wanted[own]) for own in np.array_split(left, 2)]
        elif np.count_nonzero(wanted) > 1:
            halves = np.array_split(np.flatnonzero(wanted[left[0]]), 2)
            pieces = [(left, np.isin(np.arange(len(sweep.ms)), ms)[None]) for ms in halves]
        else:
            pieces = []
            yield failed(self.job, lot.sweep, int(lot.tasks[left[0]]), wanted[left[0]], problem)
        for own, mask in pieces:
            piece = Lot(lot.sweep, lot.tasks[own], mask, lot.costs[own])
            yield from self._solve(piece, [points[n] for n in own.tolist()], CPU)

    def _report(self, lot: Lot, results: Results) -> Report:
        """Saves the arrays too. The time since the last report is divided evenly."""
        sweep, tasks = self.job.sweeps[lot.sweep], lot.tasks[results.points]
        for case, task in enumerate(tasks.tolist() if sweep.save else []):
            place, m = sweep.locate(task), int(results.ms[case])
            if results.spectra and m == np.argmax(lot.wanted[results.points[case]]):
                arrays = {"eigenvalues": np.repeat(*results.spectra[case])}
                saved.save(self.job.store, "spectrum", sweep.grid.key(*place), arrays)
            if results.recoveries:
                arrays = saved.from_recovery(results.recoveries[case].recovery())
                saved.save(self.job.store, "recovery", sweep.grid.key(*place, m), arrays)
        before, self._clock = self._clock, time.perf_counter()
        numbers = results.numbers | {
            "sweep": lot.sweep,
            "point": tasks * len(sweep.ms) + results.ms,
            "seconds": (self._clock - before) / len(tasks),
        }
        rows = np.empty((len(tasks), len(COLUMNS)))
        for column, name in enumerate(COLUMNS):
            rows[:, column] = numbers[name]
        return Report(rows)
