"""The bracket on the worst case of batched and closed points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.routes.base import ClosedRoute, Point
from sweep_engine.routes.input_errors import InputErrors
from sweep_engine.solver import closed_form
from sweep_engine.solver.bracket import CaseResults, InputErrorColumns, unless_converged
from sweep_engine.solver.pipeline import decompositions, positions_by_route
from sweep_engine.solver.settings import Settings
from sweep_engine.solver.worst_case.quadratics import Quadratics, all_directions
from sweep_engine.solver.worst_case.responses import Responder
from sweep_engine.solver.worst_case.search import WorstInputSearch

VARIABLES = {
    "worst_infidelity": "1 - F of the worst logical input, for the recovery found for that",
    "worst_infidelity_floor": "certified: every recovery has an input that is this bad",
}
MOST_CODEWORDS = 16
"""The search has d_L² − 1 unknowns, and its steps cost the cube of that."""
SEARCH_SHARE = 0.85
"""The share of the bracket's width for the search. The rest is for all that is left out."""


class WorstCases(NamedTuple):
    """Brackets on the least infidelity of the worst input. Each field has the shape (points,)."""

    lower: np.ndarray
    upper: np.ndarray
    has_converged: np.ndarray

    def widened(
        self, lost: np.ndarray, shift: np.ndarray, input_errors: Sequence[InputErrors]
    ) -> "WorstCases":
        """Allow for what was left out, and for the errors of the input, as `bracket.py` does.

        All of those were measured on the maximally mixed state. As operators, σ ≤ 1 = d · (1/d).
        So a weight counts up to d times, and a distance √d times. The fidelity for σ is d²
        times the usual one of the operators σR, so any other bound on a fidelity counts d² times.

        Args:
            lost: (points,) the weight that no recovery was made for.
            shift: (points,) how far any fidelity may have been moved, either way.
            input_errors: those of each point.
        """
        errors = InputErrorColumns.of(input_errors)
        dim = errors.logical_dim
        errors = errors._replace(distance=np.sqrt(dim) * errors.distance)
        shift = dim**2 * (shift + errors.rounding)
        lower = self.lower - shift
        lower = lower - errors.distance_shift(lower) - dim**2 * errors.negative
        upper = self.upper + dim * lost + shift
        upper = upper + errors.distance_shift(upper) + dim * errors.lacking
        return self._replace(lower=np.maximum(lower, 0), upper=np.minimum(upper, 1))

    def add_to(self, results: CaseResults, points: np.ndarray) -> None:
        """Put the brackets of these points (cases,) into the variables of some finished cases.

        The usual floor is one for the worst case too, since the mixed state is one of the inputs.
        """
        numbers = results.numbers
        lower = np.maximum(self.lower[points], numbers["infidelity_floor"])
        numbers["worst_infidelity_floor"] = lower
        numbers["worst_infidelity"] = np.maximum(self.upper[points], lower)
        numbers["status"] = unless_converged(numbers["status"], self.has_converged[points])


def worst_cases(points: Sequence[Point], rtol: float, device: Device) -> WorstCases:
    """Bracket the worst case of some points. Call it within `device.active()`.

    Args:
        points: on batched or closed routes.
        rtol: how wide each bracket may be, relative to its lower end.
        device: where to compute.
    """
    found = WorstCases(np.zeros(len(points)), np.ones(len(points)), np.zeros(len(points), bool))
    positions_by_sort: dict[tuple[bool, int], list[int]] = {}
    for route, positions in positions_by_route(points).items():
        sort = isinstance(route, ClosedRoute), route.code.logical_dim
        positions_by_sort.setdefault(sort, []).extend(positions.tolist())
    for (is_closed, _), of_sort in positions_by_sort.items():
        solve = _in_closed_form if is_closed else _by_searching
        for column, values in zip(
            found, solve([points[n] for n in of_sort], rtol, device), strict=True
        ):
            column[of_sort] = values
    return found


def _in_closed_form(points: list[Point], rtol: float, device: Device) -> WorstCases:
    """The best recovery leaves a Pauli channel, for which no state is worse than the mixed one."""
    optimum = np.zeros(len(points))
    for route, positions in positions_by_route(points).items():
        assert isinstance(route, ClosedRoute)
        optimum[positions] = route.answers([points[n] for n in positions], device).optimum.sum(1)
    exact = WorstCases(optimum * (1 - closed_form.ROUNDING), optimum, np.ones(len(points), bool))
    return exact.widened(0 * optimum, 0 * optimum, [point.noisy.input_errors for point in points])


def _by_searching(points: list[Point], rtol: float, device: Device) -> WorstCases:
    dim = points[0].noisy.code.logical_dim
    found = WorstCases(np.zeros(len(points)), np.ones(len(points)), np.zeros(len(points), bool))
    directions = all_directions(dim)
    finer = Settings("transpose", rtol / dim**2)  # What is left out counts d² times.
    for positions, is_ready, decomposition in decompositions(points, finer, device):
        ready = np.flatnonzero(is_ready)
        # `finer` has lowered what is negligible by d², which dropped components do not need.
        responder = Responder(decomposition, dim**2 * decomposition.budget.negligible)
        petz_bound = decomposition.petz_infidelity[ready] / 2
        search = WorstInputSearch(directions, SEARCH_SHARE * rtol, petz_bound)
        while len(search.open_points):
            open_points = ready[search.open_points]
            error_matrices, gaps = responder.respond(open_points, search.states, search.gaps)
            search.take_in(Quadratics.of_errors(error_matrices, directions), gaps)

        dropped = responder.dropped[ready]
        lower = search.lower - 2 * np.sqrt(dim * dropped)  # See step 2 of `bracket.py`.
        bracket = WorstCases(lower, search.upper, search.has_converged).widened(
            lost=decomposition.missing_weight[ready] + dropped,
            shift=decomposition.cross_term_bound[ready],
            input_errors=[points[n].noisy.input_errors for n in positions[ready].tolist()],
        )
        for column, values in zip(found, bracket, strict=True):
            column[positions[ready]] = values
    return found
