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


def _advance(objective: Objective, recovery: Array, most: int) -> tuple[Array, int]:
    """At most so many steps, while single precision still resolves their gain."""
    ascent, steps = Ascent(objective, recovery, exact=False), 0
    while ascent.gain > 1e-12 * objective.weight and steps < most:
        ascent.step()
        steps += 1
    return ascent.recovery, steps


def _approach(objective: Objective, start: Array, goal: Goal) -> tuple[Array, int]:
    """A thin recovery to go on from, and the steps that it took."""
    layout, xp = objective.layout, objective.layout.xp
    _, rows, dim, size = start.shape
    enough = _enough_rows(size, dim)
    thinning = size >= _THIN_FROM and enough < 0.8 * rows
    if size < _SINGLE_FROM or not goal.change > 1e-11 * objective.weight > 1e-21:
        return thin(layout, start, enough) if thinning else start, 0

    dtype = xp.complex64 if layout.backend.is_complex(start) else xp.float32
    single, recovery = Objective(layout, xp.astype(objective.noisy, dtype)), xp.astype(start, dtype)
    first = 0
    if thinning:  # two steps show better which operators matter
        recovery, first = _advance(single, recovery, 2)
        recovery = thin(layout, recovery, enough) if first else recovery
    recovery, more = _advance(single, recovery, 30) if first or not thinning else (recovery, 0)
    if not first + more:
        return start, 0
    stack = layout.stack(xp.astype(recovery, start.dtype))
    return layout.from_stack(orthonormalise(layout.backend, stack)), first + more


def _converge(ascent: Ascent, goal: Goal, steps: int) -> tuple[Outcome, bool]:
    """Step until the goal is met, or until more steps stop shrinking the gap.

    On large sectors the certificate costs several steps, so it waits until it is likely to pass.
    """
    objective, layout = ascent.objective, ascent.layout
    size = ascent.stack.shape[2]
    ratio = 0.002 if size < _THIN_FROM else 0.15 if size < _SINGLE_FROM else 0.5
    caution = 0.5 if size < _THIN_FROM else 1.3
    last_gap, last_slope, last_check = math.inf, math.inf, steps
    noise = 1e-29 * objective.weight * size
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
