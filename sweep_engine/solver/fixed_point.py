"""The default optimiser: when to step, when to ask for the certificate, and when to give up.

`pools.py` calls `optimise` on a batch of blocks. The steps themselves are in `ascent.py`, and the
cheap first ones in `warm_start.py`. A block is done when its certified gap (`Objective.gaps`) has
reached its goal and its infidelity has settled.

The certificate diagonalises a large matrix, so it is not computed at every step. Two cheap numbers
stand in for it. The *gain* is about what one more step would add to the fidelity. The *slope* is
the size of the gradient along the isometries, and the gap is roughly proportional to it.

The work therefore goes in rounds:

1. Each block steps until its gain and slope suggest that its certificate will pass, and then waits.
2. All blocks are certified together, and those that pass are finished.
3. A block that fails has learnt its own ratio of gap to slope, and starts another round. It is
   first restarted with more Kraus operators if it uses all that it has, or if its slope has fallen
   while its gap has not.

Every decision is taken for each block alone, so a result does not depend on the rest of its batch.
"""

import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Array
from sweep_engine.solver.ascent import Ascent
from sweep_engine.solver.budget import Goal
from sweep_engine.solver.isometry import mix, orthonormalised, uses_every_operator
from sweep_engine.solver.iteration import Iterate, Outcome, step_until_stopped
from sweep_engine.solver.objective import Objective
from sweep_engine.solver.warm_start import NearEnough, warm_start, with_kraus_rank

MOST_STEPS = 20_000
"""A block that has taken this many steps ends as not converged. Its bracket still holds."""
_LONG_ROUND = 200
"""A round ends after this many steps, plus a quarter of those taken before it. A block that has
taken this many in all counts as slow, and lets other batches go first."""

_SETTLED_SHARE = 0.01
"""A block has settled when a step would gain this share of the change that its goal allows."""
_ROUNDING_GAIN = 1e-29
"""A gain below this, per component and per unit of weight, is rounding noise. A gain is the square
of a gradient, so this is a few hundred times the square of double precision."""

_FIRST_GAP_PER_SLOPE = 0.3
"""The ratio of gap to slope that is assumed until a failed certificate shows a block's own."""
_GAP_PER_SLOPE_MARGIN = 1.5
"""A measured ratio is raised by this factor, which trades a few steps for fewer certificates."""
_RECHECK_FALL = 30
"""A block is certified again, at the latest, once its slope has fallen by this factor."""
_STALL_FALL = 10
"""A block has stalled if its slope falls by this factor and its gap does not even halve."""

_MOST_RESTARTS = 5
"""A block that stalls again after this many restarts ends as not converged."""
_WIDENING = 1.6
"""A recovery that has no operator to spare gets this many times as many."""
_RESTART_SHARE = 1e-3
"""The probability with which a restart mixes the starting recovery in. More would offer a faster
way out of a saddle, and undo more of the progress."""

_TINY = 1e-300
"""Added to a divisor that may be zero."""


class _StoppingRule(NamedTuple):
    """When each block ends its round. Every field has one entry for each block.

    Gains and squared slopes are in the units of `Ascent`, which are d_L² times the true ones.

    Attributes:
        settled_gain: the gain at which the infidelity counts as settled.
        target_squared_slope: the squared slope at which the certificate is expected to pass.
        noise_gain: the gain at which further steps are useless.
        recheck_squared_slope: the squared slope at which to look whether the gap has fallen too.
        least_steps: the steps that the block must take in this round.
        most_steps: the steps after which its round ends in any case.
    """

    settled_gain: np.ndarray
    target_squared_slope: np.ndarray
    noise_gain: np.ndarray
    recheck_squared_slope: np.ndarray
    least_steps: np.ndarray
    most_steps: np.ndarray

    def is_met(self, ascent: Ascent) -> np.ndarray:
        squared_slope = ascent.gain * ascent.mean_metric
        has_settled = ascent.gain <= self.settled_gain
        is_likely_to_pass = has_settled & (squared_slope <= self.target_squared_slope)
        is_rounding_noise = ascent.gain <= self.noise_gain
        is_due_for_recheck = squared_slope < self.recheck_squared_slope
        is_ready = is_likely_to_pass | is_rounding_noise | is_due_for_recheck
        may_stop = self.least_steps <= ascent.steps
        must_stop = self.most_steps <= ascent.steps
        return np.asarray((is_ready & may_stop) | must_stop)

    def select(self, blocks: np.ndarray) -> "_StoppingRule":
        return _StoppingRule(*(limits[blocks] for limits in self))


class _RoundPlan(NamedTuple):
    """What a round asks of each block, in true units. Every field has one entry for each block.

    Attributes:
        goal: the certified gap to reach.
        target_slope: the slope at which the gap is expected to be that small.
        settled_gain: the gain at which the infidelity counts as settled.
        noise_gain: the gain that cannot be told from rounding error.
        is_negligible: whether the block is so light that any recovery will do.
        reference_gap: the gap at the earlier certificate against which progress is judged. It is
            infinite if there has been none since the start or the last restart.
        reference_slope: the slope at that certificate, or infinity likewise.
        recheck_slope: the slope below which the block is certified again, or 0 for no such limit.
        most_steps: the steps after which the round ends in any case.
    """

    goal: Goal
    target_slope: np.ndarray
    settled_gain: np.ndarray
    noise_gain: np.ndarray
    is_negligible: np.ndarray
    reference_gap: np.ndarray
    reference_slope: np.ndarray
    recheck_slope: np.ndarray
    most_steps: np.ndarray

    def stopping_rule(self, logical_dim: int) -> _StoppingRule:
        scale = logical_dim**2
        has_failed_before = np.isfinite(self.reference_gap)
        return _StoppingRule(
            settled_gain=self.settled_gain * scale,
            target_squared_slope=self.target_slope**2 * scale,
            noise_gain=np.where(self.is_negligible, np.inf, self.noise_gain) * scale,
            recheck_squared_slope=self.recheck_slope**2 * scale,
            # Without a step, the certificate that failed would only fail again.
            least_steps=has_failed_before.astype(int),
            most_steps=self.most_steps,
        )


class _Progress(NamedTuple):
    """Where each block stands after a round, in true units, and what follows from that.

    Attributes:
        plan: what the round asked for.
        steps: (blocks,) the steps taken in this round.
        gain: (blocks,) about what one more step would add to the fidelity.
        slope: (blocks,) the size of the gradient.
        gap: (blocks,) the certified distance from the optimum.
        goal_gap: (blocks,) the gap that will do, at the infidelity that has been reached.
    """

    plan: _RoundPlan
    steps: np.ndarray
    gain: np.ndarray
    slope: np.ndarray
    gap: np.ndarray
    goal_gap: np.ndarray

    @property
    def ran_out_of_steps(self) -> np.ndarray:
        return self.steps >= self.plan.most_steps

    @property
    def is_rounding_noise(self) -> np.ndarray:
        return self.gain <= self.plan.noise_gain

    def has_converged(self) -> np.ndarray:
        is_certified = self.gap <= self.goal_gap
        has_settled = self.gain <= self.plan.settled_gain
        return self.plan.is_negligible | (is_certified & (has_settled | self.ran_out_of_steps))

    def has_stalled(self) -> np.ndarray:
        """Where the gradient has all but vanished, or a whole round has passed, while the certified
        gap has stayed. That is the sign of a saddle, or of too low a Kraus rank."""
        has_flattened = self.slope < self.plan.reference_slope / _STALL_FALL
        gap_has_stayed = self.gap > self.plan.reference_gap / 2
        steps_were_in_vain = (has_flattened | self.ran_out_of_steps) & gap_has_stayed
        misses_goal = self.gap > self.goal_gap
        return misses_goal & (self.is_rounding_noise | steps_were_in_vain)

    def is_new_reference(self) -> np.ndarray:
        """Where later rounds are judged against this certificate. Elsewhere the older one stays,
        so that a stall shows even if it builds up over many short rounds."""
        gap_has_halved = self.gap < self.plan.reference_gap / 2
        was_recheck = self.slope < self.plan.recheck_slope
        return gap_has_halved | self.is_rounding_noise | was_recheck


class _FixedPointRun:
    """The optimisation of one batch, with all that is remembered about its blocks between rounds.

    The blocks split into several iterates as they go, because they come to differ in Kraus rank.
    The arrays here always cover the whole batch, and `Iterate.blocks` indexes them.

    Attributes:
        steps: (blocks,) the steps that each block has taken so far.
    """

    def __init__(self, objective: Objective, start: Array, goal: Goal) -> None:
        count = objective.layout.blocks
        self.steps = np.zeros(count, int)
        self._start = Iterate(np.arange(count), objective, start)
        self._goal = goal
        self._restarts = np.zeros(count, int)
        self._gap_per_slope = np.full(count, _FIRST_GAP_PER_SLOPE)
        self._reference_gap = np.full(count, np.inf)
        self._reference_slope = np.full(count, np.inf)

    def first_iterates(self) -> Iterator[Iterate]:
        plan = self._plan_round(self._start, np.zeros(len(self.steps)))
        near_enough = NearEnough(plan.settled_gain, plan.target_slope)
        return warm_start(self._start, self._goal, near_enough, self.steps, MOST_STEPS)

    def round(self, iterate: Iterate) -> tuple[Outcome | None, list[Iterate]]:
        """Step and certify some blocks once.

        Returns:
            The outcome of the blocks that have ended, if any have, and the iterates that go on.
        """
        blocks = iterate.blocks
        ascent = Ascent(iterate.objective, iterate.recovery, exact=self._goal.exact)
        # Before any step, the infidelity says little about where it will end.
        plan = self._plan_round(iterate, ascent.infidelity * (self.steps[blocks] > 0))
        iterate, progress = _step_and_certify(iterate, ascent, plan)
        del ascent  # It holds many copies of the recovery.
        self.steps[blocks] += progress.steps
        steps = self.steps[blocks]

        converged = progress.has_converged()
        if converged.all():
            return Outcome(iterate, steps, converged, progress.gap), []

        stalled = ~converged & progress.has_stalled()
        has_no_restart_left = self._restarts[blocks] == _MOST_RESTARTS
        is_too_late_to_restart = steps > MOST_STEPS - _LONG_ROUND
        given_up = stalled & (has_no_restart_left | is_too_late_to_restart)
        ended = converged | given_up | (steps >= MOST_STEPS)
        restarting = ~ended & stalled
        widening = ~ended & ~stalled & self._needs_more_operators(iterate, progress)
        continuing = ~ended & ~stalled & ~widening
        self._remember(blocks, progress, stalled | widening)

        unfinished = []
        if continuing.any():
            unfinished.append(iterate.select(continuing))
        if restarting.any():
            unfinished.extend(self._restart(iterate.select(restarting), self._start.kraus_rank))
        if widening.any():
            wider_rank = min(math.ceil(_WIDENING * iterate.kraus_rank), self._start.kraus_rank)
            unfinished.extend(self._restart(iterate.select(widening), wider_rank))
        if not ended.any():
            return None, unfinished
        outcome = Outcome(
            iterate.select(ended), steps[ended], converged[ended], progress.gap[ended]
        )
        return outcome, unfinished

    def _plan_round(self, iterate: Iterate, infidelity: np.ndarray) -> _RoundPlan:
        blocks = iterate.blocks
        goal = self._goal.select(blocks)
        weights = iterate.objective.weights
        steps_so_far = self.steps[blocks]
        reference_slope = self._reference_slope[blocks]
        noise_gain = _ROUNDING_GAIN * weights * iterate.components
        return _RoundPlan(
            goal=goal,
            target_slope=goal.gap_at(infidelity) / self._gap_per_slope[blocks],
            settled_gain=np.maximum(_SETTLED_SHARE * goal.change, noise_gain),
            noise_gain=noise_gain,
            is_negligible=weights <= goal.change,
            reference_gap=self._reference_gap[blocks],
            reference_slope=reference_slope,
            recheck_slope=np.where(np.isinf(reference_slope), 0, reference_slope / _RECHECK_FALL),
            most_steps=np.minimum(_LONG_ROUND + steps_so_far // 4, MOST_STEPS - steps_so_far),
        )

    def _remember(self, blocks: np.ndarray, progress: _Progress, stalled: np.ndarray) -> None:
        """Keep what this certificate showed. Stalled blocks forget it, since they start anew."""
        gap_per_slope = _GAP_PER_SLOPE_MARGIN * progress.gap / (progress.slope + _TINY)
        self._gap_per_slope[blocks] = np.where(stalled, _FIRST_GAP_PER_SLOPE, gap_per_slope)

        is_new_reference = progress.is_new_reference()
        gap = np.where(is_new_reference, progress.gap, progress.plan.reference_gap)
        slope = np.where(is_new_reference, progress.slope, progress.plan.reference_slope)
        self._reference_gap[blocks] = np.where(stalled, np.inf, gap)
        self._reference_slope[blocks] = np.where(stalled, np.inf, slope)

    def _needs_more_operators(self, iterate: Iterate, progress: _Progress) -> np.ndarray:
        """Where a truncated recovery has missed its goal, and has no Kraus operator to spare."""
        misses_goal = progress.gap > progress.goal_gap
        may_restart = self._restarts[iterate.blocks] < _MOST_RESTARTS - 1
        if iterate.kraus_rank >= self._start.kraus_rank or not (misses_goal & may_restart).any():
            return np.zeros(len(misses_goal), bool)
        is_full = uses_every_operator(iterate.objective.layout, iterate.recovery)
        return np.asarray(misses_goal & may_restart & is_full)

    def _restart(self, iterate: Iterate, kraus_rank: int) -> Iterator[Iterate]:
        """Mix a little of the starting recovery into some blocks, and give them this Kraus rank.

        Steps never raise the Kraus rank. The start has as many Kraus operators as the noise, so it
        brings back the directions that a truncation lost, and it moves a block off a saddle.
        """
        self._restarts[iterate.blocks] += 1
        take = self._start.objective.layout.selector(iterate.blocks)
        start = take(self._start.recovery)
        mixed = mix(iterate.objective.layout, iterate.recovery, start, _RESTART_SHARE)
        return with_kraus_rank(iterate.with_recovery(mixed), kraus_rank)


def _step_and_certify(
    iterate: Iterate, ascent: Ascent, plan: _RoundPlan
) -> tuple[Iterate, _Progress]:
    objective = iterate.objective
    layout = objective.layout
    stopped = step_until_stopped(
        ascent,
        plan.stopping_rule(layout.dim),
        lambda at: {"gain": at.gain, "mean_metric": at.mean_metric, "infidelity": at.infidelity},
    )
    # The bounds hold for a true channel, so the recovery is made one to full precision.
    recovery = orthonormalised(layout, stopped.recovery)
    gap = objective.gaps(recovery)
    gain = stopped.measures["gain"] / layout.dim**2
    slope = np.sqrt(gain * stopped.measures["mean_metric"])
    if not np.isfinite(gap).all():
        raise FloatingPointError("the certificate gave a number that is not finite")
    goal_gap = plan.goal.gap_at(stopped.measures["infidelity"])
    progress = _Progress(plan, stopped.steps, gain, slope, gap, goal_gap)
    return iterate.with_recovery(recovery), progress


def optimise(objective: Objective, start: Array, goal: Goal) -> Iterator[Outcome | None]:
    """Find and certify the best recovery of every block of a batch.

    Args:
        objective: the blocks' noisy codewords.
        start: the recovery V[sector, r, i, a] to start from, on the device.
        goal: how close to its optimum each block must come.

    Yields:
        Outcomes, which together hold each block once. A None says that the next round is one of
        slow blocks, so that the caller may turn to other batches first.
    """
    run = _FixedPointRun(objective, start, goal)
    waiting = deque(run.first_iterates())
    while waiting:
        next_is_slow = run.steps[waiting[0].blocks].max() >= _LONG_ROUND
        if next_is_slow:
            yield None
        outcome, unfinished = run.round(waiting.popleft())
        waiting.extend(unfinished)
        if outcome:
            yield outcome
