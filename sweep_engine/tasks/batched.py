"""Points that fit in memory whole. This is the usual kind of task.

The solver builds and optimises the blocks of many such points at once, so that the time goes into
large array operations and not into Python. Points with answers in closed form are of this kind too.
"""

import functools
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.solver import cost
from sweep_engine.solver.pipeline import solve_points
from sweep_engine.tasks.base import BatchableTask, BatchCost, Estimate, Finished, PointInputs

_LONGEST_TRIAL_SECONDS = 0.5
"""`plan` times a point by solving it, unless it is guessed to take longer than this."""
_TRIAL_BATCH_SECONDS = 0.03
"""A quick point is timed in a batch of about this length, since it is cheaper there than alone."""
_PROBE_SIDE = 500
"""The side of the matrices in the product by which this core's speed is measured."""


@functools.cache
def _slowness() -> float:
    """How many times slower this core is than the one that `solver/cost.py` was fitted on."""
    matrix = np.random.default_rng(0).normal(size=(_PROBE_SIDE, _PROBE_SIDE))
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        np.matmul(matrix, matrix)
        seconds.append(time.perf_counter() - started)
    return min(seconds) / (2 * _PROBE_SIDE**3 / cost.PRODUCT_FLOPS)


class BatchedSolve(BatchableTask):
    """The best recovery of a point that fits in memory.

    Attributes:
        plain_solves: about how many times as long as that the work of a subclass takes.
    """

    plain_solves: ClassVar[float] = 1

    @classmethod
    def applies(cls, inputs: PointInputs) -> bool:
        return True

    def batch_cost(self, device: Device) -> BatchCost:
        route = self.point.route
        settings = self.question.settings
        cases = len(self.question.ms)
        size = cost.checked_size(
            route, route.typical_budget(settings.rtol), settings.method, device
        )
        return BatchCost(
            seconds=self.plain_solves * cost.seconds(size, settings.method, cases),
            step_flops=cost.step_flops(size),  # The values of M are not all stepped together.
            device_bytes=cost.bytes_per_further_point(
                size, cases, "recovery" in self.question.save
            ),
            room=functools.partial(cost.batch_room_bytes, size, settings.method, device),
        )

    @classmethod
    def finish_together(
        cls, tasks: Sequence[Self], wanted: np.ndarray, device: Device
    ) -> Iterator[Finished]:
        question = tasks[0].question
        points = [task.point for task in tasks]
        solved = solve_points(points, question.settings, device, question.ms, wanted, question.save)
        return map(Finished, solved)

    def estimate(self) -> Estimate:
        return super().estimate().times(self.plain_solves)

    def measure(self, similar_points: int, *, may_solve: bool) -> Estimate:
        route = self.point.route
        settings = self.question.settings
        budget = route.typical_budget(settings.rtol)
        peak_bytes = cost.predict_peak_bytes(route, budget, settings.method)
        # Finding the blocks' shapes takes too long for a very large point.
        size = (
            route.quick_size(budget)
            if peak_bytes > cost.ANALYSE_BELOW_BYTES
            else route.size(budget)
        )
        seconds = cost.seconds(size, settings.method, len(self.question.ms)) * _slowness()
        seconds *= self.plain_solves
        if may_solve and seconds < _LONGEST_TRIAL_SECONDS:
            count = min(int(_TRIAL_BATCH_SECONDS / seconds), similar_points)
            with suppress(FloatingPointError):  # That is for the run to report.
                seconds = self._time_a_batch(1)  # This also finds the structure, which is kept.
                if count > 1:
                    seconds = self._time_a_batch(count) / count
        return Estimate(seconds, peak_bytes, cost.PROCESS_BYTES + size.host_bytes)

    def _time_a_batch(self, count: int) -> float:
        started = time.perf_counter()
        task = type(self)(PointInputs.of_point(self.point, replace(self.question, save=())))
        wanted = np.ones((count, len(self.question.ms)), bool)
        with CPU.active():
            for _ in self.finish_together([task] * count, wanted, CPU):
                pass
        return time.perf_counter() - started
