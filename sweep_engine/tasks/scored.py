"""Points at which one particular recovery is scored, beside the best one.

That is so with `recovery`, with `designed_for`, and with the method "minimum_weight".
`solver/scoring/` does the work.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import ClassVar, Self

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.routes.base import Point, StreamedRoute
from sweep_engine.solver.bracket import CaseResults
from sweep_engine.solver.pipeline import solve_points
from sweep_engine.solver.scoring import points as scoring
from sweep_engine.solver.settings import Settings
from sweep_engine.tasks.base import Finished, PointInputs, Question
from sweep_engine.tasks.batched import BatchedSolve
from sweep_engine.tasks.stepping import ArchiveInMemory, finish_split_task
from sweep_engine.tasks.streamed import StreamedSolve


class ScoredRecovery(BatchedSolve):
    """The infidelity of one recovery, and the certified floor of all."""

    variables: ClassVar[Mapping[str, str]] = scoring.VARIABLES
    plain_solves = 2

    @classmethod
    def applies(cls, inputs: PointInputs) -> bool:
        return scoring.is_scored(inputs.channel, inputs.question.settings.method)

    @classmethod
    def finish_together(
        cls, tasks: Sequence[Self], wanted: np.ndarray, device: Device
    ) -> Iterator[Finished]:
        question = tasks[0].question
        points = [task.point for task in tasks]
        settings, ms, save = question.settings, question.ms, question.save
        optima = partial(_optima, device)
        return map(
            Finished, scoring.score_points(points, settings, device, ms, wanted, save, optima)
        )


def _optima(
    device: Device, points: Sequence[Point], settings: Settings, save: Sequence[str]
) -> Iterator[CaseResults]:
    """A streamed point is solved on this one MPI rank, as its decoder is."""
    is_streamed = np.array([isinstance(point.route, StreamedRoute) for point in points])
    held = np.flatnonzero(~is_streamed)
    for results in solve_points([points[n] for n in held.tolist()], settings, device, save=save):
        results.points = held[results.points]
        yield results
    for position in np.flatnonzero(is_streamed).tolist():
        task = StreamedSolve(PointInputs.of_point(points[position], Question(settings, save=save)))
        for finished in finish_split_task(task, np.ones(1, bool), device, ArchiveInMemory()):
            finished.results.points = np.array([position])
            yield finished.results
