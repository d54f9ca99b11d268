"""Maximising the least of some concave quadratics over the states σ, for many points at once.

The problem is: maximise t − (x − centre) · metric · (x − centre)/2, where t ≤ I_j(x) for each
quadratic j, and the state at x is at least `share` times that at the centre. It has only d_L²
unknowns, but is posed thousands of times in a sweep, where a general solver's overhead would be
most of the cost. So this is a plain primal-dual interior-point method on a stack of problems, with
the direction of Helmberg, Rendl, Vanderbei and Wolkowicz for the matrix constraint.

No bound rests on its accuracy: `search.py` certifies what comes out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine.solver.worst_case.quadratics import Quadratics, along, components, states_at

_MOST_STEPS = 60
_TO_THE_BOUNDARY = 0.98
"""A step goes at most this share of the way to the boundary of the feasible set."""
_LEAST_CENTRING = 0.02
"""After a full step, the next aims at this share of the present duality gap."""
_FIRST_SLACK = 0.3
"""The quadratics must be scaled so that their values are of order one."""
_RIDGE = 1e-15
"""This share of its diagonal is added to Newton's matrix, which may be singular to rounding."""


class Maximum(NamedTuple):
    """The solutions.

    Attributes:
        x: (points, directions) the coordinates of the best state.
        weights: (points, functions) the multiplier of each quadratic. They add up to 1.
    """

    x: np.ndarray
    weights: np.ndarray


@dataclass
class _Iterate:
    """The unknowns of every point, or a step in them.

    Attributes:
        x, t: as in the module's docstring.
        slacks: (points, functions) they tend to I_j(x) − t.
        weights: (points, functions) their multipliers.
        room: (points, d, d) the state at x, less its share of that at the centre.
        dual: (points, d, d) the multiplier of `room`.
    """

    x: np.ndarray
    t: np.ndarray
    slacks: np.ndarray
    weights: np.ndarray
    room: np.ndarray
    dual: np.ndarray

    def duality_gap(self) -> np.ndarray:
        of_matrices = (self.room * self.dual.conj()).real.sum(axis=(1, 2))
        return np.asarray((self.slacks * self.weights).sum(axis=1) + of_matrices)

    def longest_step(self, step: "_Iterate") -> np.ndarray:
        """Return (points,) the length, up to 1, of the step that keeps everything positive."""
        fastest_fall = np.maximum(-step.slacks / self.slacks, -step.weights / self.weights).max(1)
        values, vectors = np.linalg.eigh(np.stack([self.room, self.dual]))
        whitening = vectors / np.sqrt(np.abs(values))[..., None, :]
        relative = whitening.conj().mT @ np.stack([step.room, step.dual]) @ whitening
        fastest_fall = np.maximum(fastest_fall, -np.linalg.eigvalsh(relative)[..., 0].min(axis=0))
        return np.asarray(_TO_THE_BOUNDARY / np.maximum(fastest_fall, _TO_THE_BOUNDARY))

    def advance(self, step: "_Iterate", lengths: np.ndarray) -> None:
        for name, change in vars(step).items():
            getattr(self, name)[...] += lengths.reshape(-1, *[1] * (change.ndim - 1)) * change


def maximise(
    quadratics: Quadratics,
    directions: np.ndarray,
    centre: np.ndarray,
    metric: np.ndarray,
    share: float,
    accuracy: np.ndarray,
) -> Maximum:
    """Solve the problem of this module's docstring. No point's solution depends on the others.

    Args:
        quadratics: the functions I_j of each point.
        directions: (directions, d, d) those along which the state may move.
        centre: (points, directions) coordinates.
        metric: (points, directions, directions) positive semidefinite.
        share: from 0 up to, but not including, 1.
        accuracy: (points,) the duality gap at which to stop.
    """
    point_count, function_count = quadratics.constant.shape
    dim = directions.shape[1]
    x = share * centre
    values, _ = quadratics.at(x)
    t = values.min(axis=1) - _FIRST_SLACK
    slacks = values - t[:, None]
    now = _Iterate(
        x=x,
        t=t,
        slacks=slacks,
        weights=1 / (slacks * (1 / slacks).sum(axis=1, keepdims=True)),
        room=states_at(directions, x) - share * states_at(directions, centre),
        dual=np.tile(np.eye(dim, dtype=complex), (point_count, 1, 1)),
    )
    lengths = np.ones(point_count)
    is_open = np.ones(point_count, bool)
    for _ in range(_MOST_STEPS):
        values, gradients = quadratics.at(now.x)
        excess = values - now.t[:, None] - now.slacks
        gap = now.duality_gap()
        is_open &= gap + (now.weights * np.abs(excess)).sum(axis=1) > accuracy
        if not is_open.any():
            break
        centring = np.maximum((1 - lengths) ** 2, _LEAST_CENTRING)
        target = np.maximum(centring * gap, accuracy / 2) / (function_count + dim)
        curvature = metric + (now.weights[:, :, None, None] * quadratics.curvature).sum(axis=1)
        pull = (metric @ (centre - now.x)[:, :, None])[..., 0]
        step = _newton_step(now, directions, gradients, excess, curvature, pull, target)
        lengths = now.longest_step(step) * is_open
        now.advance(step, lengths)
    return Maximum(now.x, now.weights / now.weights.sum(axis=1, keepdims=True))


def _newton_step(
    now: _Iterate,
    directions: np.ndarray,
    gradients: np.ndarray,
    excess: np.ndarray,
    curvature: np.ndarray,
    pull: np.ndarray,
    target: np.ndarray,
) -> _Iterate:
    """Linearise the conditions for the optimum, with each slack times its multiplier = `target`.

    Args:
        now: the present unknowns.
        directions: (directions, d, d).
        gradients: (points, functions, directions) those of the quadratics.
        excess: (points, functions) by how much I_j(x) − t exceeds its slack.
        curvature: (points, directions, directions) that of the Lagrangian in x.
        pull: (points, directions) the gradient of the term with the metric.
        target: (points,).
    """
    point_count, function_count, count = gradients.shape
    # The unknowns of the linear system are x and then t.
    normals = np.concatenate([gradients, -np.ones((point_count, function_count, 1))], axis=2)
    stiffness = now.weights / now.slacks
    inverse_room = np.linalg.inv(now.room)
    sandwiches = now.dual[:, None] @ directions @ inverse_room[:, None]
    flat_directions = directions.reshape(count, -1).conj().T
    of_the_room = (sandwiches.reshape(point_count, count, -1) @ flat_directions).real

    matrix = (normals.mT * stiffness[:, None, :]) @ normals
    matrix[:, :count, :count] += curvature + of_the_room
    matrix *= 1 + _RIDGE * np.eye(count + 1)
    pushes = target[:, None] / now.slacks - stiffness * excess
    force = (pushes[:, None, :] @ normals)[:, 0]
    force[:, :count] += pull + target[:, None] * components(directions, inverse_room)
    force[:, count] += 1
    change = np.linalg.solve(matrix, force[:, :, None])

    slacks = excess + (normals @ change)[..., 0]
    room = along(directions, change[:, :count, 0])
    dual = (target[:, None, None] * np.eye(room.shape[1]) - now.dual @ room) @ inverse_room
    return _Iterate(
        x=change[:, :count, 0],
        t=change[:, count, 0],
        slacks=slacks,
        weights=target[:, None] / now.slacks - now.weights - stiffness * slacks,
        room=room,
        dual=(dual + dual.conj().mT) / 2 - now.dual,
    )
