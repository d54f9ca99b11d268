"""The default method: when to step, when to ask for the certificate, and when to stop."""

import math

import numpy as np

from sweep_engine.recovery.ascent import Ascent
from sweep_engine.recovery.backend import Array
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.goal import Goal, Outcome
from sweep_engine.recovery.isometry import mix, orthonormalise, thin

MOST_STEPS = 20_000
_THIN_FROM = 96
"""Sectors with this many components are worth a thin stack."""
_MOST_RESTARTS = 6


def _enough_rows(size: int, dim: int) -> int:
    """The best recovery has about size/d Kraus operators. The start has as many as the noise."""
    return math.ceil(1.2 * size / dim) + 3


def _converge(ascent: Ascent, goal: Goal, steps: int) -> tuple[Outcome, bool]:
    """Step until the goal is met, or until more steps stop shrinking the gap.

    The gap is of first order in the gradient, so √gain predicts it, and the certificate, which
    costs several steps, is computed only when it is likely to pass.
    """
    objective, layout = ascent.objective, ascent.layout
    ratio, last_gap, last_slope, last_check = 0.02, math.inf, math.inf, steps
    noise = 1e-29 * objective.weight * ascent.stack.shape[2]
    while True:
        gain = float(ascent.gains @ layout.copies)
        slope = float(np.sqrt(ascent.gains * ascent.weights) @ layout.copies)
        settled = gain <= max(0.01 * goal.change, noise)
        hopeful = settled and ratio * slope <= goal.gap
        flat = gain <= noise or slope < last_slope / 100 < math.inf
        overdue = steps - last_check >= 200 + steps // 4 or steps >= MOST_STEPS
        if hopeful or flat or overdue:
            recovery = layout.from_stack(orthonormalise(layout.backend, ascent.stack))
            gap = objective.gap(recovery)
            done = gap <= goal.gap and (settled or overdue)
            stuck = gap > goal.gap and (gain <= noise or ((flat or overdue) and gap > last_gap / 2))
            if done or stuck or steps >= MOST_STEPS:
                return Outcome(recovery, steps, done, gap), stuck
            ratio, last_gap, last_slope, last_check = 1.3 * gap / slope, gap, slope, steps
        ascent.step()
        steps += 1


def optimise(objective: Objective, start: Array, goal: Goal) -> Outcome:
    layout = objective.layout
    _, rows, dim, size = start.shape
    recovery, steps = start, 0
    enough = _enough_rows(size, dim)
    if size >= _THIN_FROM and enough < 0.8 * rows:
        ascent = Ascent(objective, start, goal.exact)
        if float(ascent.gains @ layout.copies) > goal.change:
            ascent.step()
            recovery, steps = thin(layout, ascent.recovery, enough), 1
        del ascent

    best = None
    for _ in range(_MOST_RESTARTS):
        outcome, stuck = _converge(Ascent(objective, recovery, goal.exact), goal, steps)
        steps = outcome.steps
        if best is None or outcome.gap < best.gap or outcome.converged:
            best = outcome
        if not stuck or steps >= MOST_STEPS:
            break
        # A saddle, or too thin a stack. The start has the full rank, so it offers every way out.
        recovery = thin(layout, mix(layout, outcome.recovery, start, 1e-3), rows)
    assert best is not None
    return Outcome(best.recovery, steps, best.converged, best.gap)
