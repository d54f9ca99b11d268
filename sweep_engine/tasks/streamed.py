"""Points that are too large to hold, such as the 25-qubit surface code under damping.

Their route builds any of their blocks on request, so the blocks are the items of each step.
`solver/streamed/rounds.py` decides what to do with them, round by round, and
`solver/streamed/blocks.py` does it. This file only presents the two as a task.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.routes.base import BlockShapes, StreamedRoute
from sweep_engine.routes.input_errors import InputErrors
from sweep_engine.solver import cost
from sweep_engine.solver.bracket import CaseResults
from sweep_engine.solver.streamed.blocks import compute_items
from sweep_engine.solver.streamed.items import Items
from sweep_engine.solver.streamed.rounds import SOLVED_ROW_WIDTH, BlockRequest, Round, rounds
from sweep_engine.tasks.base import (
    Archive,
    Estimate,
    Finished,
    PointInputs,
    Question,
    SplitTask,
    Step,
    Steps,
    Workload,
)
from sweep_engine.tasks.stepping import compute_step
from sweep_engine.tasks.streamed_timing import measure_streamed_point

Answer = TypeVar("Answer")


def _step_of(round_: Round) -> Step:
    items = np.column_stack(round_.items)
    return Step(round_.key, round_.activity, round_.request, items, round_.seconds, round_.is_long)


def _no_rows(round_: Round) -> np.ndarray:
    return np.zeros((0, SOLVED_ROW_WIDTH + round_.request.further_columns))


def as_steps(
    all_rounds: Generator[Round, np.ndarray, Answer],
) -> Generator[Step, np.ndarray, Answer]:
    """The same generator, yielding steps. A round with no blocks needs none."""
    try:
        round_ = next(all_rounds)
        while True:
            rows = (yield _step_of(round_)) if len(round_) else _no_rows(round_)
            round_ = all_rounds.send(rows)
    except StopIteration as end:
        answer: Answer = end.value
        return answer


@dataclass(frozen=True, eq=False)
class StreamedDirector:
    """Finishes the values of M in turn. They share the rounds whose keys are equal."""

    block_shapes: BlockShapes
    input_errors: InputErrors
    question: Question

    def steps(self, wanted: np.ndarray, archive: Archive) -> Steps:
        for position in np.flatnonzero(wanted).tolist():
            yield (yield from self.one_case(position, is_first=not wanted[:position].any()))

    def one_case(self, position: int, *, is_first: bool) -> Generator[Step, np.ndarray, Finished]:
        """Lead the M at this position to its end. The first that is wanted brings the spectrum."""
        settings = self.question.settings
        with_spectrum = is_first and "spectrum" in self.question.save
        outcome = yield from as_steps(
            rounds(self.block_shapes, settings, self.question.ms[position], with_spectrum)
        )
        variables = outcome.sums.variables([self.input_errors], settings.report)
        spectra = [outcome.spectrum] if outcome.spectrum else []
        results = CaseResults(np.zeros(1, int), np.array([position]), variables, spectra)
        return Finished(results, earlier_seconds=outcome.seconds)


class StreamedSolve(SplitTask):
    """The best recovery of a point whose blocks are held only a few at a time."""

    @classmethod
    def applies(cls, inputs: PointInputs) -> bool:
        return isinstance(inputs.point.route, StreamedRoute)

    @property
    def route(self) -> StreamedRoute:
        """The point's route."""
        route = self.point.route
        assert isinstance(route, StreamedRoute)
        return route

    def director(self, device: Device) -> StreamedDirector:
        route = self.route
        settings = self.question.settings
        cost.checked_size(route, route.typical_budget(settings.rtol), settings.method, device)
        return StreamedDirector(route.block_shapes(), self.noisy.input_errors, self.question)

    def workload(self, instructions: BlockRequest, items: np.ndarray) -> Workload:
        block_shapes = self.route.block_shapes()
        step_flops = None
        if instructions.method is not None:  # Blocks are weighed on the host.
            chosen = Items(*items.T)
            step_flops = chosen.stack_size() * cost.step_flops(chosen.size(block_shapes, 0))
        # A point of a single item goes to one MPI rank, which may as well use all its threads.
        has_one_item = len(block_shapes.multiplicities) == block_shapes.most_parts == 1
        return Workload(step_flops, needs_one_thread=not has_one_item)

    def compute(
        self,
        instructions: BlockRequest,
        items: np.ndarray,
        device: Device,
        deliver: Callable[[Finished], None],
    ) -> np.ndarray:
        return compute_items(self.route, instructions, Items(*items.T), device)

    def release(self) -> None:
        self.route.release()

    def measure(self, similar_points: int, *, may_solve: bool) -> Estimate:
        def compute_round(round_: Round) -> np.ndarray:
            if not len(round_):
                return _no_rows(round_)
            return compute_step(self, _step_of(round_), CPU)

        try:
            return measure_streamed_point(self.route, self.question, compute_round)
        finally:
            self.release()
