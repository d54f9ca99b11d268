"""The default method: when to step, when to ask for the certificate, and when to stop."""

import math

from sweep_engine.recovery.ascent import Ascent
from sweep_engine.recovery.backend import Array
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.goal import Goal, Outcome
from sweep_engine.recovery.isometry import mix, orthonormalise, thin

MOST_STEPS = 20_000
_THIN_FROM = 32
"""Sectors with this many components are worth a thin stack."""
_SINGLE_FROM = 96
"""From this many on, products dominate, and single precision pays for the early steps."""
_MOST_RESTARTS = 6


def _enough_rows(size: int, dim: int) -> int:
    """The best recovery has about size/d Kraus operators. The start has as many as the noise."""
    return math.ceil(1.2 * size / dim) + 3


def _approach(objective: Objective, start: Array, goal: Goal) -> tuple[Array, int]:
    """Cheap early steps: two on the whole stack, then on a thin one; and how many were taken."""
    layout, xp = objective.layout, objective.layout.xp
    _, rows, dim, size = start.shape
    enough, recovery, steps = _enough_rows(size, dim), start, 0
    thinning = size >= _THIN_FROM and enough < 0.8 * rows
    # Single precision resolves gains down to about 1e-13 of the weight.
    single = size >= _SINGLE_FROM and goal.change > 1e-11 * objective.weight > 1e-21
    near = 1e-12 * objective.weight
    if single:
        dtype = xp.complex64 if layout.backend.is_complex(start) else xp.float32
        objective = Objective(layout, xp.astype(objective.noisy, dtype))
        recovery = xp.astype(start, dtype)
    for most in [2] * thinning + [30] * single:
        ascent = Ascent(objective, recovery, goal.exact)
        while ascent.gain > near and steps < most:
            ascent.step()
            steps += 1
        recovery, arrived = ascent.recovery, ascent.gain <= near
        del ascent
        if arrived:
            break
        if most == 2:
            recovery = thin(layout, recovery, enough)
    if single and steps:
        stack = layout.stack(xp.astype(recovery, start.dtype))
        recovery = layout.from_stack(orthonormalise(layout.backend, stack))
    return recovery if steps else start, steps


def _converge(ascent: Ascent, goal: Goal, steps: int) -> tuple[Outcome, bool]:
    """Step until the goal is met, or until more steps stop shrinking the gap.

    On large sectors the certificate costs several steps, so it waits until it is likely to pass.
    """
    objective, layout = ascent.objective, ascent.layout
    cheap = ascent.stack.shape[2] < _THIN_FROM
    ratio, caution = (0.002, 0.5) if cheap else (0.4, 1.3)
    last_gap, last_slope, last_check = math.inf, math.inf, steps
    noise = 1e-29 * objective.weight * ascent.stack.shape[2]
    while True:
        gain, slope = ascent.gain, ascent.slope
        settled = gain <= max(0.01 * goal.change, noise)
        hopeful = settled and ratio * slope <= goal.gap
        flat = gain <= noise or slope < last_slope / 30 < math.inf
        overdue = steps - last_check >= 200 + steps // 4 or steps >= MOST_STEPS
        if hopeful or flat or overdue:
            recovery = layout.from_stack(orthonormalise(layout.backend, ascent.stack))
            gap = objective.gap(recovery)
            done = gap <= goal.gap and (settled or overdue)
            level = gain <= noise or ((slope < last_slope / 10 or overdue) and gap > last_gap / 2)
            stuck = gap > goal.gap and level
            if done or stuck or steps >= MOST_STEPS:
                return Outcome(recovery, steps, done, gap), stuck
            ratio, last_check = caution * gap / slope, steps
            if gap < last_gap / 2 or flat:
                last_gap, last_slope = gap, slope
        ascent.step()
        steps += 1


def optimise(objective: Objective, start: Array, goal: Goal) -> Outcome:
    layout, best = objective.layout, None
    recovery, steps = _approach(objective, start, goal)
    for _ in range(_MOST_RESTARTS):
        outcome, stuck = _converge(Ascent(objective, recovery, goal.exact), goal, steps)
        steps = outcome.steps
        if best is None or outcome.gap < best.gap or outcome.converged:
            best = outcome
        if not stuck or steps >= MOST_STEPS:
            break
        # A saddle, or too thin a stack. The start has the full rank, so it offers every way out.
        recovery = thin(layout, mix(layout, outcome.recovery, start, 1e-3), start.shape[1])
    assert best is not None
    return Outcome(best.recovery, steps, best.converged, best.gap)
