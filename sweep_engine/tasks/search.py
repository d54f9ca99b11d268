"""Points whose code is searched for, under that point's own channel.

The task has two steps. The items of the first are the starts of the search, and the director keeps
the best code among their rows. The second has one item, which solves that code like any other.
`search/` has the optimisation itself.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from sweep_engine.codes.search_space import CAVEAT, Search
from sweep_engine.devices.device import Device
from sweep_engine.formatting import counted
from sweep_engine.notes import Note
from sweep_engine.routes.base import Point
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.selection import Router
from sweep_engine.search.best import Best
from sweep_engine.search.problem import SearchProblem
from sweep_engine.solver import cost
from sweep_engine.tasks.base import (
    Archive,
    Estimate,
    Finished,
    PointInputs,
    SplitTask,
    Step,
    Steps,
    Workload,
)
from sweep_engine.tasks.batched import BatchedSolve
from sweep_engine.tasks.worst_case import BatchedWorstCase

_STARTS_KEY = "search-starts-v1"
"""It does not depend on the number of starts, so that saved ones serve when more are asked for."""
_SOLVE_KEY = "search-solve--v1"
_SOLVE_PER_START = 0.01
"""Solving the found code takes roughly this share of the time of one start."""


@dataclass(frozen=True, eq=False)
class _FinalSolve:
    """The instructions of the second step: the found code, and a mask [M] of the cases wanted."""

    best: Best
    wanted: np.ndarray


@dataclass(frozen=True, eq=False)
class _SearchDirector:
    space: Search
    seconds_per_start: float

    def steps(self, wanted: np.ndarray, archive: Archive) -> Steps:
        count, product = archive.recall()
        best = None if product is None else Best.from_arrays(product)
        if best is None or len(best.infidelities) < count:
            rows = yield Step(
                _STARTS_KEY,
                "searching",
                instructions=None,
                items=np.arange(count),
                seconds=np.full(count, self.seconds_per_start),
                known_rows=None if best is None else best.rows(),
            )
            best = Best.of(self.space, rows)
            product = best.arrays()
            del product["summaries"]  # The archive knows what the inputs were.
        assert product is not None
        archive.keep(product)
        if wanted.any():
            yield Step(
                _SOLVE_KEY,
                "solving",
                instructions=_FinalSolve(replace(best, space=self.space), wanted),
                items=np.arange(1),
                seconds=np.array([_SOLVE_PER_START * self.seconds_per_start]),
                is_saved=False,
            )


class CodeSearch(SplitTask):
    """The best code that some starts lead to, and then its best recovery."""

    caveat = Note("searched", CAVEAT)
    variables: ClassVar[Mapping[str, str]] = {
        "starts_tried": "starts of the search for the code",
        "starts_at_best": "how many of those reached the best value",
    }
    _found_solve: tuple[Best, BatchedSolve] | None = None

    @classmethod
    def applies(cls, inputs: PointInputs) -> bool:
        return isinstance(inputs.code, Search)

    @property
    def _space(self) -> Search:
        space: Search = self.inputs.code
        return space

    @cached_property
    def problem(self) -> SearchProblem:
        """Making it raises TooLargeError if the space is too large for this channel."""
        return SearchProblem(self._space, self.inputs.channel)

    def _solving(self, code_router: Router) -> BatchedSolve:
        inputs = PointInputs(code_router, self.inputs.channel, self.question)
        return (
            BatchedWorstCase(inputs) if BatchedWorstCase.applies(inputs) else BatchedSolve(inputs)
        )

    def _solving_found(self, best: Best) -> BatchedSolve:
        """The solve of the found code, which `workload` and `compute` share."""
        if self._found_solve is None or self._found_solve[0] is not best:
            self._found_solve = best, self._solving(Router(best.code))
        return self._found_solve[1]

    @cached_property
    def _typical_solve(self) -> BatchedSolve:
        """The solve of a code like those that are searched for, by which the task is sized."""
        return self._solving(Router(self._space.example()))

    @property
    def point(self) -> Point:
        return self._typical_solve.point

    @cached_property
    def noisy(self) -> NoisyCode:
        return NoisyCode(self._space.example(), self.inputs.channel)

    def describe_code(self) -> str:
        return self._space.start_reading

    def describe_effort(self) -> str:
        return counted(self._space.start_count, "start")

    def _with_the_search(self, solving: Estimate) -> Estimate:
        return solving._replace(
            seconds=solving.seconds + self.problem.seconds * self._space.start_count,
            peak_bytes=max(solving.peak_bytes, cost.PROCESS_BYTES + self.problem.memory),
        )

    def estimate(self) -> Estimate:
        _ = self.problem  # A space that is too large is refused as such, before any code in it.
        return self._with_the_search(self._typical_solve.estimate())

    def measure(self, similar_points: int, *, may_solve: bool) -> Estimate:
        solving = self._typical_solve.measure(similar_points, may_solve=may_solve)
        return self._with_the_search(solving)

    def director(self, device: Device) -> _SearchDirector:
        return _SearchDirector(self._space, self.problem.seconds)

    def workload(self, instructions: _FinalSolve | None, items: np.ndarray) -> Workload:
        if instructions is None:
            return Workload(self.problem.step_flops * len(items), needs_one_thread=True)
        solving = self._solving_found(instructions.best)
        route = solving.point.route
        size = route.size(route.typical_budget(self.question.settings.rtol))
        return Workload(cost.step_flops(size), solving.is_small)

    def compute(
        self,
        instructions: _FinalSolve | None,
        items: np.ndarray,
        device: Device,
        deliver: Callable[[Finished], None],
    ) -> np.ndarray:
        rtol = self.question.settings.rtol
        if instructions is None:
            return self.problem.compute(items, rtol, device)
        best = instructions.best
        solving = self._solving_found(best)
        for finished in solving.finish_together([solving], instructions.wanted[None], device):
            results = finished.results
            cases = len(results.ms)
            results.numbers["starts_tried"] = np.full(cases, len(best.infidelities))
            results.numbers["starts_at_best"] = np.full(cases, best.reached(rtol))
            # The time of the search is shared evenly among the values of M.
            search_seconds = best.seconds * cases / len(self.question.ms)
            deliver(Finished(results, search_seconds, effort=len(best.infidelities)))
        return np.zeros((1, 0))  # The director needs nothing from this step.
