"""Points whose blocks have answers in closed form. What is left is to cut at M, and to add up."""

from collections.abc import Iterator, Sequence

import numpy as np

from sweep_engine.blocks.route import EXACT, ClosedRoute, Point
from sweep_engine.devices.device import Device
from sweep_engine.solver import cost
from sweep_engine.solver.budget import Budget
from sweep_engine.solver.recovery import Block, BlockRecovery
from sweep_engine.solver.settings import Settings
from sweep_engine.solver.spectrum import Spectra
from sweep_engine.solver.sums import Results, Sums

_ROUNDING = 2e-14
"""Relative, since no term cancels another."""


def _recovery(
    route: ClosedRoute, point: Point, optimal: np.ndarray, in_phase: bool
) -> BlockRecovery:
    pieces, frame = route.recovery(point, optimal, in_phase)
    dim = point.noisy.code.logical_dim
    unsplit = np.zeros((1, dim), int)
    blocks = [Block(operators[None], unsplit, levels[:, None]) for operators, levels in pieces]
    return BlockRecovery(blocks, dim, point.noisy.output_dim, frame)


def solve(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str],
    wanted: np.ndarray,
    save: Sequence[str],
) -> Iterator[Results]:
    """Like `solve_points`, for points of one route. Every optimiser gets the optimum."""
    route, nothing = points[0].route, np.zeros(len(points))
    assert isinstance(route, ClosedRoute)
    cost.checked_size(route, EXACT, settings.method, device)
    found, optimising = route.answers(points, device), settings.method != "transpose"
    spectra = Spectra(found.eigenvalues, found.repeats)
    optimum, transpose = found.optimum.sum(axis=1), found.transpose.sum(axis=1)
    negligible = Budget(settings.rtol, transpose, nothing).negligible
    best, in_phase = found.optimum if optimising else found.transpose, found.in_phase.sum(axis=1)
    for m in np.flatnonzero(wanted.any(axis=0)).tolist():
        cut, own = spectra.truncation(ms[m], nothing, negligible), np.flatnonzero(wanted[:, m])
        kept = found.eigenvalues >= cut.cut[:, None]
        principal = (best * kept).sum(axis=1)
        whole = ms[m] == "full"  # the rest is then optimised too: that costs nothing
        sums = Sums(
            loss=best.sum(axis=1) if whole else principal + (found.transpose * ~kept).sum(axis=1),
            floor=optimum * (1 - _ROUNDING),
            principal=principal,
            gap=principal,
            transpose=transpose,
            in_phase=in_phase,
            dropped=cut.residual,
            components=cut.count,
            missing=nothing,
            slack=nothing,
            steps=nothing,
            failed=nothing,
        )
        sums, aligned = sums.or_in_phase(optimising and ms[m] == "auto")
        numbers = Sums(*(each[own] for each in sums)).of([points[n].noisy for n in own.tolist()])
        results = Results(own, np.full(len(own), m), numbers)
        if "spectrum" in save:
            results.spectra = list(map(spectra.distinct, own.tolist()))
        if "recovery" in save:
            optimal = (kept | whole) & optimising
            results.recoveries = [
                _recovery(route, points[n], optimal[n], aligned[n]) for n in own.tolist()
            ]
        yield results
