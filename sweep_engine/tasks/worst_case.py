"""Points whose worst logical input is reported too, with report = "worst_case".

Each is solved as usual. `solver/worst_case/` then brackets its worst case, which is the same at
every M and for every method.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.routes.base import StreamedRoute
from sweep_engine.solver.streamed.worst_case import worst_case_rounds
from sweep_engine.solver.worst_case.points import VARIABLES, worst_cases
from sweep_engine.tasks.base import Archive, Estimate, Finished, PointInputs, Steps
from sweep_engine.tasks.batched import BatchedSolve
from sweep_engine.tasks.streamed import StreamedDirector, StreamedSolve, as_steps

_REPORT = "worst_case"
_PLAIN_SOLVES = 10
"""A guess. A symmetric code takes 2, and a qubit seldom more than 15."""


class BatchedWorstCase(BatchedSolve):
    """The usual bracket and that of the worst case, for a point that fits in memory."""

    report = _REPORT
    variables: ClassVar[Mapping[str, str]] = VARIABLES
    plain_solves = _PLAIN_SOLVES

    @classmethod
    def applies(cls, inputs: PointInputs) -> bool:
        return _REPORT in inputs.question.settings.report

    @classmethod
    def finish_together(
        cls, tasks: Sequence[Self], wanted: np.ndarray, device: Device
    ) -> Iterator[Finished]:
        found = worst_cases([task.point for task in tasks], tasks[0].question.settings.rtol, device)
        for finished in super().finish_together(tasks, wanted, device):
            found.add_to(finished.results, finished.results.points)
            yield finished


@dataclass(frozen=True, eq=False)
class _WorstCaseDirector:
    """Finds the worst case first, since each M is reported together with it."""

    plain: StreamedDirector
    codeword_orbits: tuple[int, ...]

    def steps(self, wanted: np.ndarray, archive: Archive) -> Steps:
        plain = self.plain
        rtol = plain.question.settings.rtol
        found, seconds = yield from as_steps(
            worst_case_rounds(plain.block_shapes, self.codeword_orbits, plain.input_errors, rtol)
        )
        for position in np.flatnonzero(wanted).tolist():
            finished = yield from plain.one_case(position, is_first=not wanted[:position].any())
            found.add_to(finished.results, finished.results.points)
            yield finished._replace(
                earlier_seconds=finished.earlier_seconds + seconds / wanted.sum()
            )


class StreamedWorstCase(StreamedSolve):
    """The same for a point whose blocks are held only a few at a time."""

    report = _REPORT
    variables: ClassVar[Mapping[str, str]] = VARIABLES

    @classmethod
    def applies(cls, inputs: PointInputs) -> bool:
        return BatchedWorstCase.applies(inputs) and isinstance(inputs.point.route, StreamedRoute)

    def director(self, device: Device) -> _WorstCaseDirector:  # type: ignore[override]
        return _WorstCaseDirector(super().director(device), self.route.codeword_orbits())

    def estimate(self) -> Estimate:
        return super().estimate().times(_PLAIN_SOLVES)

    def measure(self, similar_points: int, *, may_solve: bool) -> Estimate:
        return super().measure(similar_points, may_solve=may_solve).times(_PLAIN_SOLVES)
