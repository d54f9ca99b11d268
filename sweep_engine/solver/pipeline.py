"""The way into the solver: from points that fit in memory to their numbers, one or thousands.

Points in closed form go to `closed_form.py`. The others are built by their routes and decomposed
(`decomposition.py`), and then each is solved at each of its values of M (`cases.py`). Points that
are too large to hold go block by block instead: see `streamed/`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.errors import TooLargeError
from sweep_engine.routes.base import EXACT, BatchedRoute, ClosedRoute, Point, Route
from sweep_engine.routes.factor import Factor
from sweep_engine.solver import closed_form, cost, syndrome_decoder
from sweep_engine.solver.bracket import CaseResults
from sweep_engine.solver.budget import Budget
from sweep_engine.solver.cases import Cases
from sweep_engine.solver.decomposition import Decomposition
from sweep_engine.solver.recovery import SolvedBlocks
from sweep_engine.solver.settings import Settings

_REBUILD_SHARE = 0.5
"""A point that is built again may leave out this share of what its tolerance now allows. The margin
is there because its infidelity, and with it the allowance, may still fall."""
_STEEP_REBUILD_SHARE = 0.97
"""On a route with a steep cost, whole operators are added, which only raise the allowance."""
_LEAST_REFINEMENT = 4
"""Each rebuilding leaves out at least this many times less, so that there are only a few."""


def positions_by_route(points: Sequence[Point]) -> dict[Route, np.ndarray]:
    """Return the positions of the points that each route has."""
    positions: dict[Route, list[int]] = defaultdict(list)
    for position, point in enumerate(points):
        positions[point.route].append(position)
    return {route: np.array(of_route) for route, of_route in positions.items()}


def _build_factors(
    points: Sequence[Point], budgets: np.ndarray, method: str, device: Device
) -> Iterator[tuple[np.ndarray, Factor]]:
    """Yields each factor of ρ, after the positions of the points that its route was given."""
    for route, positions in positions_by_route(points).items():
        assert isinstance(route, BatchedRoute)
        cost.checked_size(route, float(budgets[positions].min()), method, device)
        of_route = [points[position] for position in positions.tolist()]
        for factor in route.factors(of_route, budgets[positions], device):
            factor.turn = of_route[0].turn
            yield positions, factor


def solve_cases(
    points: Sequence[Point],
    decomposition: Decomposition,
    settings: Settings,
    ms: Sequence[int | str],
    wanted: np.ndarray,
    save: Sequence[str],
) -> Iterator[CaseResults]:
    """Solve the wanted cases of decomposed points. The arguments are those of `solve_points`."""
    for solved in Cases(decomposition, ms, wanted).solve():
        noisy_codes = [points[position].noisy for position in solved.points.tolist()]
        variables = solved.sums.of(noisy_codes, settings.report)
        results = CaseResults(solved.points, solved.ms, variables)
        if "spectrum" in save:
            results.spectra = list(map(decomposition.spectra.distinct, solved.points))
        # There are no blocks unless the recoveries are to be saved.
        for blocks, noisy in zip(solved.blocks, noisy_codes, strict=False):
            results.recoveries.append(
                SolvedBlocks(blocks, noisy.code.logical_dim, noisy.output_dims)
            )
        yield results


def decompositions(
    points: Sequence[Point], settings: Settings, device: Device, *, with_axes: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray, Decomposition]]:
    """Build and decompose each ρ, no more finely than its tolerance needs.

    That tolerance is relative to the infidelity, which is only known afterwards. So a point that
    turns out to have left too much out is built again, in a later decomposition.

    Args:
        points: on batched routes.
        settings: the method, the tolerance, and the further variables to report.
        device: where to compute.
        with_axes: whether to keep what it takes to go back to the output levels.

    Yields:
        The positions of some points, a mask of those among them that are fine enough, and their
        decomposition. Every point is fine enough in just one.
    """
    budgets = np.array([point.route.first_budget(settings.rtol) for point in points])
    positions = np.arange(len(points))
    while len(positions):
        batch = [points[position] for position in positions.tolist()]
        is_steep = np.array([point.route.has_steep_cost for point in batch])
        decomposition = Decomposition(
            len(batch),
            _build_factors(batch, budgets, settings.method, device),
            settings.method,
            partial(Budget, settings.rtol, is_steep=is_steep),
            device,
            with_axes,
            settings.report,
        )
        allowed = decomposition.budget.construction
        can_be_finer = (budgets > EXACT) & ~decomposition.finest
        is_too_coarse = (decomposition.left_out > allowed) & can_be_finer
        if not is_too_coarse.all():
            yield positions, ~is_too_coarse, decomposition
        decomposition.batches.clear()  # Their memory is needed for the next.
        share = np.where(is_steep, _STEEP_REBUILD_SHARE, _REBUILD_SHARE)
        finer_budgets = np.minimum(share * allowed, budgets / _LEAST_REFINEMENT)
        budgets = np.maximum(finer_budgets[is_too_coarse], EXACT)
        positions = positions[is_too_coarse]


def _build_and_solve(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str],
    wanted: np.ndarray,
    save: Sequence[str],
) -> Iterator[CaseResults]:
    built = decompositions(points, settings, device, with_axes="recovery" in save)
    for positions, is_ready, decomposition in built:
        batch = [points[position] for position in positions.tolist()]
        ready = wanted[positions] & is_ready[:, None]
        for results in solve_cases(batch, decomposition, settings, ms, ready, save):
            results.points = positions[results.points]
            yield results


def _with_a_second_try(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str],
    wanted: np.ndarray,
    save: Sequence[str],
) -> Iterator[CaseResults]:
    """A GPU's batched routines lose a few digits, so the CPU retries what does not converge."""
    for results in _build_and_solve(points, settings, device, ms, wanted, save):
        has_converged = results.numbers["status"] == 1
        if device is CPU or has_converged.all():
            yield results
            continue
        if has_converged.any():
            yield results.select(np.flatnonzero(has_converged))
        for case in np.flatnonzero(~has_converged):
            first_try = results.select(np.array([case]))
            only_its_m = np.arange(len(ms)) == first_try.ms[:, None]
            try:
                with CPU.active():
                    point = points[first_try.points.item()]
                    (second_try,) = _build_and_solve([point], settings, CPU, ms, only_its_m, save)
            except TooLargeError:
                yield first_try
            else:
                yield replace(second_try, points=first_try.points)


def _decode_syndromes(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str],
    wanted: np.ndarray,
    save: Sequence[str],
) -> Iterator[CaseResults]:
    """The bounds and the spectrum come as for the Petz recovery. The decoder then replaces it."""
    petz = replace(settings, method="transpose")
    other_arrays = [kind for kind in save if kind != "recovery"]
    for results in _build_and_solve(points, petz, device, ms, wanted, other_arrays):
        noisy_codes = [points[position].noisy for position in results.points]
        syndrome_decoder.decode(results, noisy_codes, "recovery" in save)
        yield results


def solve_points(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str] = ("full",),
    wanted: np.ndarray | None = None,
    save: Sequence[str] = (),
) -> Iterator[CaseResults]:
    """Yield each wanted case once, soon after it is finished. Call it within `device.active()`.

    Args:
        points: on batched or closed routes. `tasks.driver.finish_points` takes any.
        settings: the method, the tolerance, and the further variables to report.
        device: where to compute.
        ms: the values of M.
        wanted: a mask [point, M] of the cases. By default all are wanted.
        save: which of "spectrum" and "recovery" are to come with the numbers.
    """
    if wanted is None:
        wanted = np.ones((len(points), len(ms)), bool)
    groups = []
    to_build = []
    for route, positions in positions_by_route(points).items():
        if isinstance(route, ClosedRoute):
            groups.append((closed_form.solve, positions))
        else:
            to_build.append(positions)
    if to_build:
        solve_built = _decode_syndromes if settings.method == "syndrome" else _with_a_second_try
        groups.append((solve_built, np.sort(np.concatenate(to_build))))
    for solve, positions in groups:
        group = [points[position] for position in positions.tolist()]
        for results in solve(group, settings, device, ms, wanted[positions], save):
            results.points = positions[results.points]
            yield results
