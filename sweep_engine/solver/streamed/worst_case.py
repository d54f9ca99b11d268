"""The worst logical input of a streamed point: one round over all its blocks for each state tried.

A streamed route's noise commutes with the logical Z operators, and some permutations of the qubits
may exchange codewords. The least infidelity is concave in the state, and those symmetries keep it.
So the worst state can be taken diagonal, and equal on codewords that are exchanged. On such states,
blocks that are equal for the usual infidelity are equal too.

`worst_case/` has the search itself. An item's row is that of `rounds.py`, followed by the
coefficients of its recovery's quadratic.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from sweep_engine.routes.base import BlockShapes
from sweep_engine.routes.input_errors import InputErrors
from sweep_engine.solver.budget import BY_INFIDELITY, OPTIMISER
from sweep_engine.solver.settings import Settings
from sweep_engine.solver.streamed import rounds
from sweep_engine.solver.streamed.rounds import Round, WorstCaseRequest
from sweep_engine.solver.streamed.truncation import TruncationTable
from sweep_engine.solver.worst_case.points import WorstCases
from sweep_engine.solver.worst_case.quadratics import Quadratics, diagonal_directions
from sweep_engine.solver.worst_case.search import WorstInputSearch

_SEARCH_SHARE = 0.4
"""The share of the bracket's width for the search. The rest is for the operators left out."""
_TINY = 1e-300


def worst_case_rounds(
    block_shapes: BlockShapes, codeword_orbits: tuple[int, ...], errors: InputErrors, rtol: float
) -> Generator[Round, np.ndarray, tuple[WorstCases, float]]:
    """Lead the search for one point's worst case.

    Args:
        block_shapes: the sizes and multiplicities of the point's distinct blocks.
        codeword_orbits: as `StreamedRoute.codeword_orbits` gives them.
        errors: those of the point's input.
        rtol: how wide the bracket may be, relative to its lower end.

    Yields:
        Each round in turn. The caller sends back its rows.

    Returns:
        The bracket, and the computing time that it took in seconds.
    """
    # A state may give the operators that are left out up to d times their usual weight.
    finer_rtol = (1 - _SEARCH_SHARE) * rtol / block_shapes.logical_dim
    weighed = TruncationTable(block_shapes, (yield rounds.weighing(block_shapes, keeps_ties=False)))
    table, lower_bound, seconds = yield from rounds.survey(weighed, finer_rtol)
    planned = rounds.last_round(table, Settings(rtol=finer_rtol), lower_bound)

    directions = diagonal_directions(np.array(codeword_orbits))
    search = WorstInputSearch(directions, _SEARCH_SHARE * rtol, np.array([lower_bound]))
    mean_infidelity = lower_bound
    while len(search.open_points):
        # As in the "solving" round, most of the gap goes to the items by their own infidelity.
        gap = search.gaps.item() / OPTIMISER
        request = WorstCaseRequest(
            "fixed_point",
            rtol=BY_INFIDELITY * (gap / mean_infidelity if mean_infidelity else search.gap_rtol),
            spare=(1 - BY_INFIDELITY) * gap,
            populations=tuple(search.states[0].diagonal().real.tolist()),
            codeword_orbits=codeword_orbits,
        )
        trying = replace(planned, activity="searching", request=request)
        rows = yield trying
        seconds += rounds.solving_seconds(rows)
        totals = rounds.total(table, trying, rows)
        mean_infidelity = max(mean_infidelity, totals.petz.item() / 2)
        coefficients = trying.multiplicities(block_shapes) @ rows[:, rounds.FURTHER_COLUMNS]
        search.take_in(Quadratics.of_coefficients(coefficients[None], len(directions)), totals.gap)

    has_converged = search.has_converged & rounds.can_meet_the_tolerance(
        table, finer_rtol, max(2 * search.lower.item(), _TINY)
    )
    bracket = WorstCases(search.lower, search.upper, has_converged)
    return bracket.widened(totals.missing_weight, totals.cross_term_bound, [errors]), float(seconds)
