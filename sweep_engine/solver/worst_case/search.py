"""Choosing the input states to try, and the bracket that their best recoveries give.

Let J(σ) be the least infidelity that any recovery has on the state σ. It is concave, and we want
its maximum. Each recovery that has been found gives a quadratic that lies above J everywhere, and
touches it at the state for which the recovery was made. So the least of the quadratics is a model
of J. It has J's kinks, which appear where the best recovery changes abruptly. It lacks the
curvature that comes from the recovery's gradual change, and BFGS learns that as a *metric*. The
next state is the maximum of the model with that curvature added. This is a variable-metric bundle
method.

The upper bound comes from mixing the recoveries, with the weights at the maximum of the model. The
mixture is one recovery, and its quadratic lies below its own tangent plane at any state. The
largest value of that plane over all states is a largest eigenvalue.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine.solver.settings import LEAST_GAP
from sweep_engine.solver.worst_case.interior_point import Maximum, maximise
from sweep_engine.solver.worst_case.quadratics import Quadratics, along, states_at

_MOST_TRIALS = 60
_MOST_TRIALS_PER_DIRECTION = 10
"""After the sum of these, a point ends as not converged. Its bracket still holds."""
_LEAST_KEPT = 10
_KEPT_PER_DIRECTION = 2
"""The model holds no more quadratics than the sum of these. The least used is dropped."""
_FIRST_CURVATURE = 2.0
"""The metric at the start, in units of the first infidelity."""
_LEAST_SHARE_OF_CENTRE = 0.1
"""As operators, a new state is at least this times the best one so far. So no state is ever
singular, and the boundary, at which J is steep, is approached gradually."""
_OPTIMISER_SHARE = 0.4
"""The share of the bracket's width for the certified gap of a recovery."""
_GAP_PER_EXPECTED_GAIN = 0.003
"""Far from the maximum, a recovery need only be certified to this share of the gain expected."""
_MODEL_ACCURACY = 0.02
"""The model's maximum is found to this share of the bracket's width."""
_FINEST_MODEL_ACCURACY = 1e-13
_ACCURACY_PER_LAST_GAIN = 1e-3
"""Far from the maximum, a step need only be found to this share of the last expected gain."""
_NEGLIGIBLE_COHERENCE = 0.01
"""Coherences below this share of the bracket's relative width are rounding error."""
_SOFTENING = 0.3
"""The metric is multiplied by this if it allows no gain, although the bracket is still open."""
_LEAST_CURVATURE_RATIO = 0.05
_MOST_CURVATURE_RATIO = 4.0
"""One update changes the metric's curvature along the step by a factor between these. Under weak
noise J is straight, and then falls off a cliff near the boundary. The cliff's curvature must not
hold back the steps on the straight part."""
_ROUNDING = 1e-14
"""The relative allowance for rounding in the upper bound."""
_TINY = 1e-300


@dataclass
class _Open:
    """What is known of the points whose brackets are still too wide.

    Attributes:
        points: their positions among all points.
        unit: the first infidelity of each. The model and the metric are in this unit.
        trial: (points, directions) the coordinates of the state that is being tried.
        centre: those of the best state so far.
        metric: (points, directions, directions).
        gaps: the certified gap that is asked of the recovery for `trial`.
        gain: what the model expects `trial` to gain on the centre.
    """

    points: np.ndarray
    unit: np.ndarray
    trial: np.ndarray
    centre: np.ndarray
    metric: np.ndarray
    gaps: np.ndarray
    gain: np.ndarray

    def select(self, mask: np.ndarray) -> "_Open":
        return _Open(**{name: values[mask] for name, values in vars(self).items()})


class WorstInputSearch:
    """The search of some points, which go in step. No point's numbers depend on the others.

    While `open_points` has any, find their best recoveries for `states` to within `gaps`, and hand
    what they do to `take_in`.

    Args:
        directions: (directions, d, d) along which the worst state is known to lie.
        rtol: how wide a bracket may be, relative to its lower end.
        least_infidelity: (points,) a lower bound for the maximally mixed state.

    Attributes:
        lower, upper: (points,) the bracket so far.
        has_converged: (points,) whether it is narrow enough.
        gap_rtol: the gap that is asked of a recovery at the end, relative to its infidelity.
    """

    def __init__(self, directions: np.ndarray, rtol: float, least_infidelity: np.ndarray) -> None:
        count = len(least_infidelity)
        size = len(directions)
        self.lower = np.zeros(count)
        self.upper = np.full(count, np.inf)
        self.has_converged = np.zeros(count, bool)
        self.gap_rtol = _OPTIMISER_SHARE * rtol
        self._directions = directions
        self._rtol = rtol
        self._trials_left = _MOST_TRIALS + _MOST_TRIALS_PER_DIRECTION * size
        self._model: Quadratics | None = None
        self._open = _Open(
            points=np.arange(count),
            unit=np.ones(count),
            trial=np.zeros((count, size)),
            centre=np.zeros((count, size)),
            metric=np.tile(_FIRST_CURVATURE * np.eye(size), (count, 1, 1)),
            gaps=_OPTIMISER_SHARE * self._allowed_width(least_infidelity),
            gain=np.ones(count),
        )
        self._last_trial = self._open.trial

    @property
    def open_points(self) -> np.ndarray:
        """The positions of the points that need a further recovery."""
        return self._open.points

    @property
    def states(self) -> np.ndarray:
        """(open points, d, d) the state for which each needs it."""
        return states_at(self._directions, self._open.trial)

    @property
    def gaps(self) -> np.ndarray:
        """(open points,) how close to the best it must be."""
        return self._open.gaps

    def _allowed_width(self, lower: np.ndarray) -> np.ndarray:
        return np.maximum(self._rtol * lower, 2 * LEAST_GAP)

    def take_in(self, quadratics: Quadratics, gaps: np.ndarray) -> None:
        """Narrow the brackets by the recoveries for `states`, and choose the next states.

        Args:
            quadratics: the infidelity of each open point's recovery.
            gaps: (open points,) by how much, at most, another recovery could do better there.
        """
        now = self._open
        if self._model is None:
            now.unit = np.maximum(quadratics.constant[:, 0], _TINY)
        newest = quadratics.divided_by(now.unit)
        reached = newest.at(now.trial)[0][:, 0] * now.unit
        self.lower[now.points] = np.maximum(self.lower[now.points], reached - gaps)
        self._learn_from(newest)
        self._lower_the_upper_bound(newest, Maximum(now.trial, np.ones((len(gaps), 1))), now)
        self._trials_left -= 1
        # With no direction to move in, only a closer look at the same state can help.
        now.gaps = _OPTIMISER_SHARE * self._allowed_width(self.lower[now.points])
        if self._close_finished_points() and len(self._directions):
            self._choose_next_states()
            self._close_finished_points()
        if not self._trials_left:
            self._open = self._open.select(np.zeros(len(self.open_points), bool))

    def _learn_from(self, newest: Quadratics) -> None:
        """Add a quadratic to the model, update the metric, and move the centre if that gains."""
        now = self._open
        if self._model is None:
            self._model = newest
            return
        self._model = self._model.joined_with(newest)
        # At one state, the gradients of the last two quadratics differ by the curvature of J that
        # the model lacks. That difference and the step are the secant pair of BFGS.
        step = now.trial - self._last_trial
        _, gradients = self._model.at(now.trial - step / 2)
        now.metric = _bfgs_update(now.metric, step, gradients[:, -2] - gradients[:, -1])
        at_trial, at_centre = (self._model.at(x)[0].min(axis=1) for x in (now.trial, now.centre))
        now.centre = np.where((at_trial >= at_centre)[:, None], now.trial, now.centre)

    def _choose_next_states(self) -> None:
        now = self._open
        model = self._model
        assert model
        width = self._allowed_width(self.lower[now.points]) / now.unit
        accuracy = np.maximum(_MODEL_ACCURACY * width, _FINEST_MODEL_ACCURACY)
        coarser = np.maximum(accuracy, _ACCURACY_PER_LAST_GAIN * now.gain)
        best = maximise(
            model, self._directions, now.centre, now.metric, _LEAST_SHARE_OF_CENTRE, coarser
        )
        self._lower_the_upper_bound(model, best, now)
        gain = model.at(best.x)[0].min(axis=1) - model.at(now.centre)[0].min(axis=1)

        # The model's own maximum gives the best upper bound, and is worth finding near the end.
        is_near = gain <= width
        if is_near.any():
            near = now.select(is_near)
            of_near = model.of_points(is_near)
            top = maximise(
                of_near, self._directions, near.centre, 0 * near.metric, 0, accuracy[is_near]
            )
            self._lower_the_upper_bound(of_near, top, near)
        now.metric = now.metric * np.where(gain <= accuracy, _SOFTENING, 1)[:, None, None]

        self._last_trial = now.trial
        now.trial = self._simplified(best.x, _NEGLIGIBLE_COHERENCE * self._rtol)
        now.gain = gain
        now.gaps = now.unit * np.maximum(_OPTIMISER_SHARE * width, _GAP_PER_EXPECTED_GAIN * gain)
        if best.weights.shape[1] >= _LEAST_KEPT + _KEPT_PER_DIRECTION * len(self._directions):
            usefulness = best.weights.copy()
            usefulness[:, -1] = np.inf  # The metric's next update needs the newest.
            self._model = model.of_functions(np.sort(np.argsort(usefulness)[:, 1:]))

    def _simplified(self, x: np.ndarray, negligible: float) -> np.ndarray:
        """Make the states real, or diagonal, if they nearly are. Such problems are cheaper."""
        directions = self._directions
        is_imaginary = directions.imag.any(axis=(1, 2))
        is_off_diagonal = ~np.diagonal(directions, axis1=1, axis2=2).any(axis=1)
        for is_of_sort in (is_imaginary, is_off_diagonal):
            is_rounding = np.abs(x * is_of_sort).max(axis=1, keepdims=True) < negligible
            x = np.where(is_rounding & is_of_sort, 0, x)
        return x

    def _lower_the_upper_bound(self, model: Quadratics, at: Maximum, of: _Open) -> None:
        """Certify the worst case of the recoveries' mixture, by its tangent plane at a state."""
        values, gradients = model.at(at.x)
        gradient = (at.weights[:, None, :] @ gradients)[:, 0]
        highest = np.linalg.eigvalsh(along(self._directions, gradient))[:, -1]
        rise = np.maximum(highest - (gradient * at.x).sum(axis=1), 0)
        bound = ((at.weights * values).sum(axis=1) + rise) * of.unit * (1 + _ROUNDING)
        self.upper[of.points] = np.fmin(self.upper[of.points], bound)

    def _close_finished_points(self) -> bool:
        """Returns whether any point is still open."""
        points = self.open_points
        lower = self.lower[points]
        is_open = self.upper[points] - lower > self._allowed_width(lower)
        self.has_converged[points] = ~is_open
        if not is_open.all():
            assert self._model
            self._open = self._open.select(is_open)
            self._model = self._model.of_points(is_open)
            self._last_trial = self._last_trial[is_open]
        return bool(is_open.any())


def _bfgs_update(metric: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Make each metric take its `step` to its `change`, within the limits on its curvature.

    This is the BFGS formula with Powell's damping.

    Args:
        metric: (points, directions, directions).
        step, change: (points, directions).
    """
    expected = (metric @ step[:, :, None])[..., 0]
    expected_curvature = (step * expected).sum(axis=1, keepdims=True) + _TINY
    curvature = (step * change).sum(axis=1, keepdims=True)
    excess = np.maximum(curvature / (_MOST_CURVATURE_RATIO * expected_curvature), 1)
    change = change / excess
    curvature = curvature / excess
    least_curvature = _LEAST_CURVATURE_RATIO * expected_curvature
    shortfall = np.maximum(expected_curvature - curvature, _TINY)
    trust = np.minimum((expected_curvature - least_curvature) / shortfall, 1)
    change = trust * change + (1 - trust) * expected
    gained = change / np.sqrt(np.maximum(curvature, least_curvature))
    lost = expected / np.sqrt(expected_curvature)
    return np.asarray(
        metric + gained[:, :, None] * gained[:, None, :] - lost[:, :, None] * lost[:, None, :]
    )
