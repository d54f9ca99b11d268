"""The one way from points to their numbers, for a single point as for thousands."""

from collections.abc import Iterator, Sequence

import numpy as np

from sweep_engine.blocks.route import EXACT, Point
from sweep_engine.devices.device import Device
from sweep_engine.solver.cases import Cases, Results
from sweep_engine.solver.problem import Problem
from sweep_engine.solver.settings import Settings


def solve_points(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str] = ("full",),
    wanted: np.ndarray | None = None,
    save: Sequence[str] = (),
) -> Iterator[Results]:
    """Yield each case in the mask wanted[point, M] once, soon after it is finished.

    `save` may name "spectrum" and "recovery". Call it within `device.active()`.

    Each ρ is built no more finely than its tolerance needs. That depends on the answer, so some
    are built twice.
    """
    wanted = np.ones((len(points), len(ms)), bool) if wanted is None else wanted
    budgets = np.array([point.route.first_budget(settings.rtol) for point in points])
    left = np.arange(len(points))
    while len(left):
        own = [points[number] for number in left.tolist()]
        problem = Problem(own, budgets, settings, device, "recovery" in save)
        allowed = problem.budget.construction
        coarse = (problem.missing + 2 * problem.slack > allowed) & (budgets > EXACT)
        if not coarse.all():
            for results in Cases(problem, ms, wanted[left] & ~coarse[:, None], save).solve():
                results.points = left[results.points]
                yield results
        del problem
        left, budgets = (
            left[coarse],
            np.maximum(np.minimum(0.4 * allowed, budgets / 4), EXACT)[coarse],
        )
