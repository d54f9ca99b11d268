"""The paper's two optimisers: Adam on the isometry, and Adam on the whole unitary.

Both start from the transpose channel and stop by the paper's rule, not by the certificate.
"""

import math
from typing import Protocol

import numpy as np

from sweep_engine.recovery.backend import Array
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.goal import Goal, Outcome
from sweep_engine.recovery.isometry import orthonormalise

RULE = 1e-7
"""Stop when a step changes the fidelity by less than this."""
MOST_STEPS = 20_000
_CALM_STEPS = 10
"""The rule must hold this many times in a row: Adam oscillates, and pauses at every turn."""
_PATIENCE = 25


class Chart(Protocol):
    """Coordinates around the current recovery, with the environment's gauge taken out."""

    def pull_back(self, recovery: Array, gradient: Array) -> Array:
        """The gradient in these coordinates, from the gradient in the recovery's entries."""

    def move(self, recovery: Array, step: Array) -> Array: ...


class IsometryChart:
    """A unitary on the environment makes the matrix of operators upper triangular. Steps keep
    that form, and so does the QR retraction."""

    def __init__(self, objective: Objective) -> None:
        self.layout = layout = objective.layout
        groups, rows, columns = objective.operators.shape
        upper = np.broadcast_to(np.triu(np.ones((rows, columns))), (groups, rows, columns))
        self.free = layout.from_operators(layout.backend.put(upper.copy()))
        size = objective.noisy.shape[3]
        self.half = layout.backend.put(np.triu(np.ones((size, size))) - np.eye(size) / 2)

    def pull_back(self, recovery: Array, gradient: Array) -> Array:
        layout, adjoint = self.layout, self.layout.backend.adjoint
        stack = layout.stack(recovery)
        upper = (adjoint(stack) @ layout.stack(gradient)) * self.half
        return (gradient - layout.from_stack(stack @ (upper + adjoint(upper)))) * self.free

    def move(self, recovery: Array, step: Array) -> Array:
        layout = self.layout
        return layout.from_stack(orthonormalise(layout.backend, layout.stack(recovery + step)))


class UnitaryChart:
    """U ← (1 − Ω/2)⁻¹(1 + Ω/2) U, for anti-Hermitian Ω with no part of the form Ω_E ⊗ 1."""

    def __init__(self, objective: Objective) -> None:
        self.layout = objective.layout

    def horizontal(self, generator: Array) -> Array:
        layout, xp, dim = self.layout, self.layout.xp, self.layout.dim
        own = [slice(i, None, dim) for i in range(dim)]
        diagonal = layout.by_group(xp.stack([generator[:, i, i] for i in own], axis=2))
        gauge = xp.broadcast_to(xp.sum(diagonal, axis=2, keepdims=True) / dim, diagonal.shape)
        gauge, generator = layout.by_sector(gauge), xp.asarray(generator, copy=True)
        for i, rows in enumerate(own):
            generator[:, rows, rows] -= gauge[:, :, i, :]
        return generator

    def pull_back(self, recovery: Array, gradient: Array) -> Array:
        layout, adjoint = self.layout, self.layout.backend.adjoint
        outer = layout.stack(gradient) @ adjoint(layout.stack(recovery))
        return self.horizontal((outer - adjoint(outer)) / 2)

    def move(self, recovery: Array, step: Array) -> Array:
        layout, half = self.layout, self.horizontal(step) / 2
        stack, identity = layout.stack(recovery), layout.backend.eye(half.shape[1], half)
        return layout.from_stack(layout.xp.linalg.solve(identity - half, stack + half @ stack))


def _adam(objective: Objective, chart: Chart, recovery: Array, goal: Goal) -> Outcome:
    """Kingma and Ba, arXiv:1412.6980, with the rate halved whenever progress stalls."""
    layout, xp = objective.layout, objective.layout.xp
    rate = 0.3 / math.sqrt(recovery.shape[1] * layout.dim)
    first = second = 0.0
    best, highest, previous, calm, waited = recovery, -1.0, -1.0, 0, 0
    for steps in range(MOST_STEPS):
        traces = objective.traces(recovery)
        fidelity = layout.total(objective.fidelities(traces))
        calm = (calm + 1) * (abs(fidelity - previous) < RULE * goal.share)
        previous, waited = fidelity, waited + 1
        if fidelity > highest:
            best, highest, waited = recovery, fidelity, 0
        if calm == _CALM_STEPS:
            break
        if waited == _PATIENCE:
            rate, waited = rate / 2, 0
        slope = chart.pull_back(recovery, objective.gradient(traces) * (2 / layout.dim**2))
        first = 0.9 * first + 0.1 * slope
        second = 0.999 * second + 0.001 * xp.abs(slope) ** 2
        scale = xp.sqrt(second / (1 - 0.999 ** (steps + 1))) + 1e-8 * objective.weight
        recovery = chart.move(recovery, first * (rate / (1 - 0.9 ** (steps + 1))) / scale)
    best = layout.from_stack(orthonormalise(layout.backend, layout.stack(best)))
    return Outcome(best, steps, calm == _CALM_STEPS, objective.gap(best))


def optimise_isometry(objective: Objective, start: Array, goal: Goal) -> Outcome:
    objective = objective.compressed()
    return _adam(objective, IsometryChart(objective), objective.layout.compress(start), goal)


def optimise_unitary(objective: Objective, start: Array, goal: Goal) -> Outcome:
    return _adam(objective, UnitaryChart(objective), start, goal)
