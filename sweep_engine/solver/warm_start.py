"""The cheap first part of the fixed-point optimiser: fewer Kraus operators, and single precision.

`fixed_point.py` calls `warm_start` once for a batch, and runs its certified rounds on the result.
Large blocks save time here in two ways. The starting recovery has as many Kraus operators as the
noise, while the best one usually has about (components / d_L), so the lighter ones are dropped.
And the first steps gain so much that single precision resolves them.

Neither can make a result wrong. The certificate is computed later, in double precision, and a block
whose Kraus rank was cut too far stalls and is restarted.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sweep_engine.solver.ascent import Ascent
from sweep_engine.solver.budget import Goal
from sweep_engine.solver.isometry import orthonormalised, truncate_kraus_rank
from sweep_engine.solver.iteration import Iterate, step_until_stopped
from sweep_engine.solver.objective import Objective

_TRUNCATE_FROM = 32
"""From this many components in a sector on, a lower Kraus rank saves more than it costs."""
_TRUNCATE_BELOW_SHARE = 0.8
"""The Kraus rank is truncated only if that leaves less than this share of the operators."""
_RANK_MARGIN = 1.2
_SPARE_OPERATORS = 3
"""A truncation keeps `_RANK_MARGIN` times the least possible Kraus rank, and this many operators
more. Both trade the cost of a step against the risk of a restart."""

_GPU_FROM = 64
"""On a GPU, a step on fewer components takes as long as its launches, however cheap it is made."""

_PROBE_FROM = 96
_PROBE_STEPS = 2
"""Sectors with at least `_PROBE_FROM` components take this many steps before they are truncated,
which shows better which operators matter."""

_SINGLE_FROM = 32
"""From this many components on, matrix products dominate a step, and single precision pays."""
_SINGLE_MOST_STEPS = 200
"""The most steps that a block takes in single precision."""
_SINGLE_PATIENCE = 25
"""A block whose gain has not fallen in so many steps is taken to have met the rounding error."""
_SINGLE_LEAST_GAIN = 1e-12
"""Single precision ends when a step would add less than this to a block of weight 1."""
_SINGLE_FINEST_GOAL = 1e-11
"""A block that must settle to less than this share of its weight uses double precision alone."""


class NearEnough(NamedTuple):
    """Where a block is expected to pass its certificate. Both fields have the shape (blocks,).

    Attributes:
        gain: what one more step may still add to the fidelity.
        slope: the size that the gradient may still have.
    """

    gain: np.ndarray
    slope: np.ndarray


@dataclass(eq=False)
class _SinglePrecisionRule:
    """When steps in single precision end. The arrays are (blocks,), and in the units of `Ascent`.

    Attributes:
        settled_gain, target_squared_slope: where a block is near enough to its optimum.
        earlier_gain: each block's gain when it was last looked at for progress.
        least_gain: the gain that single precision can no longer resolve.
        most_steps: the steps after which they end in any case.
    """

    settled_gain: np.ndarray
    target_squared_slope: np.ndarray
    earlier_gain: np.ndarray
    least_gain: float
    most_steps: int

    def is_met(self, ascent: Ascent) -> np.ndarray:
        is_flat = ascent.gain * ascent.mean_metric <= self.target_squared_slope
        is_near_enough = is_flat & (ascent.gain <= self.settled_gain)
        is_met = is_near_enough | (ascent.gain <= self.least_gain)
        if ascent.steps % _SINGLE_PATIENCE == 0:
            is_met |= ascent.gain >= self.earlier_gain
            self.earlier_gain = ascent.gain.copy()
        return np.asarray(is_met | (ascent.steps >= self.most_steps))

    def select(self, blocks: np.ndarray) -> "_SinglePrecisionRule":
        return replace(
            self,
            settled_gain=self.settled_gain[blocks],
            target_squared_slope=self.target_squared_slope[blocks],
            earlier_gain=self.earlier_gain[blocks],
        )


def warm_start(
    start: Iterate, goal: Goal, near_enough: NearEnough, steps: np.ndarray, most_steps: int
) -> Iterator[Iterate]:
    """Bring the blocks of a batch near their optimum by cheap means.

    Args:
        start: all blocks of the batch, with the recovery to start from.
        goal: how close to its optimum each block must come in the end.
        near_enough: where each block may stop.
        steps: (blocks,) the count of each block's steps. Those taken here are added to it in place.
        most_steps: the optimiser's limit on a block's steps.

    Yields:
        Iterates in double precision, which together hold each block once.
    """
    layout = start.objective.layout
    components = start.components
    # No channel needs more Kraus operators than one of them has entries.
    if start.kraus_rank > 2 * layout.dim * components:
        start = start.with_recovery(layout.compress(start.recovery))

    if layout.device.prefers_few_shapes and components < _GPU_FROM:
        yield start
        return

    enough_rank = _enough_kraus_rank(components, layout.dim)
    saves_enough = enough_rank < _TRUNCATE_BELOW_SHARE * start.kraus_rank
    truncated_rank = enough_rank if components >= _TRUNCATE_FROM and saves_enough else None

    weights = start.objective.weights
    has_coarse_goal = goal.change > _SINGLE_FINEST_GOAL * weights
    needs_steps = weights > goal.change
    in_single = (components >= _SINGLE_FROM) & has_coarse_goal & needs_steps
    if in_single.any():
        rule = _single_precision_rule(start.objective, near_enough, most_steps)
        yield from _by_single_precision(start.select(in_single), truncated_rank, rule, steps)
    if in_single.all():
        return
    in_double = start.select(~in_single)
    if truncated_rank is None:
        yield in_double
    else:
        yield from with_kraus_rank(in_double, truncated_rank)


def with_kraus_rank(iterate: Iterate, kraus_rank: int) -> Iterator[Iterate]:
    """Truncate the Kraus rank of those blocks that can do with fewer operators.

    Args:
        iterate: some blocks with their recoveries.
        kraus_rank: how many Kraus operators each group keeps.

    Yields:
        The blocks that were truncated, if any; and then, unchanged, those that could not be.
    """
    recovery, worked = truncate_kraus_rank(iterate.objective.layout, iterate.recovery, kraus_rank)
    if worked.any():
        yield iterate.with_recovery(recovery).select(worked)
    if not worked.all():
        yield iterate.select(~worked)


def _enough_kraus_rank(components: int, logical_dim: int) -> int:
    """Each operator has d_L rows, so Σ R†R = 1 takes at least components / d_L of them."""
    return math.ceil(_RANK_MARGIN * components / logical_dim) + _SPARE_OPERATORS


def _single_precision_rule(
    objective: Objective, near_enough: NearEnough, most_steps: int
) -> _SinglePrecisionRule:
    """The rule for all blocks of the batch, once each is scaled to the weight 1."""
    scale = objective.layout.dim**2
    weights = np.where(objective.weights > near_enough.gain, objective.weights, np.inf)
    return _SinglePrecisionRule(
        settled_gain=scale * near_enough.gain / weights,
        target_squared_slope=scale * (near_enough.slope / weights) ** 2,
        earlier_gain=np.full(len(weights), np.inf),
        least_gain=scale * _SINGLE_LEAST_GAIN,
        most_steps=min(_SINGLE_MOST_STEPS, most_steps),
    )


def _by_single_precision(
    start: Iterate, truncated_rank: int | None, rule: _SinglePrecisionRule, steps: np.ndarray
) -> Iterator[Iterate]:
    """Take the first steps in single precision, and yield the results in double precision."""
    singles = [_to_single_precision(start)]
    if truncated_rank is not None:
        if start.components >= _PROBE_FROM:
            singles = [_advance(singles[0], replace(rule, most_steps=_PROBE_STEPS), steps)]
        singles = list(with_kraus_rank(singles[0], truncated_rank))

    xp = start.objective.layout.xp
    for single in singles:
        recovery = xp.astype(_advance(single, rule, steps).recovery, start.recovery.dtype)
        double = start.select(np.isin(start.blocks, single.blocks))
        yield double.with_recovery(orthonormalised(double.objective.layout, recovery))


def _to_single_precision(iterate: Iterate) -> Iterate:
    """Each block is also scaled to the weight 1, so that a light one does not underflow."""
    objective = iterate.objective
    layout = objective.layout
    xp = layout.xp
    dtype = xp.complex64 if layout.device.is_complex(iterate.recovery) else xp.float32
    noisy = xp.astype(layout.scaled(objective.noisy, objective.weights**-0.5), dtype)
    single = Objective(layout, noisy, np.ones(layout.blocks))
    return Iterate(iterate.blocks, single, xp.astype(iterate.recovery, dtype))


def _advance(single: Iterate, rule: _SinglePrecisionRule, steps: np.ndarray) -> Iterate:
    """Step while single precision still resolves the gain, and add the steps taken to `steps`."""
    ascent = Ascent(single.objective, single.recovery, exact=False)
    stopped = step_until_stopped(ascent, rule.select(single.blocks))
    steps[single.blocks] += stopped.steps
    return single.with_recovery(stopped.recovery)
