"""Accelerated steps of the Reimpell–Werner fixed-point iteration, V ← polar factor of G.

To first order that step is the Riemannian gradient in the metric Z. Here Z is replaced by its
diagonal D in the principal basis, which needs no decomposition; the steps are extrapolated by
limited-memory BFGS, each block with its own coefficients; and Cholesky restores the isometry.
A step that lowers a block's fidelity is taken back, so F never falls.
"""

import numpy as np

from sweep_engine.recovery.backend import Array
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.isometry import orthonormalise

MEMORY = 4
"""Pairs of steps and changes of the gradient that are remembered."""


def _coefficients(gram: np.ndarray, age: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The quasi-Newton step as a sum of the rows (steps, changes, gradient), for each block.

    This is the compact form of Byrd, Nocedal and Schnabel, Math. Program. 63, 129 (1994).
    """
    s, y = slice(0, MEMORY), slice(MEMORY, -1)
    both = valid[:, :, None] & valid[:, None, :]
    diagonal = np.diagonal(gram[:, s, y], axis1=1, axis2=2)
    inverse = np.linalg.inv(np.where(both & (age[:, None] >= age), gram[:, s, y], _IDENTITY))
    newest = np.argmin(age)
    curvature = np.where(valid[:, newest], gram[:, MEMORY + newest, MEMORY + newest], np.inf)
    scale = np.where(valid[:, newest], diagonal[:, newest] / curvature, 1.0)
    scale = np.minimum(np.maximum(scale, 0.5), 30.0)[:, None, None]
    valid = valid[:, :, None]
    first = inverse @ (gram[:, s, -1:] * valid)
    second = diagonal[:, :, None] * first + scale * (gram[:, y, y] @ first - gram[:, y, -1:])
    return np.concatenate([inverse.mT @ (second * valid), -scale * first, scale], axis=1).mT


_IDENTITY = np.eye(MEMORY)


class Ascent:
    """The state of the iteration on one batch. Each `step` waits for the device once, or twice
    if a block's step is taken back."""

    def __init__(self, objective: Objective, recovery: Array, exact: bool) -> None:
        """With `exact`, steps are judged by the loss summed without cancellation."""
        self.objective, self.exact = objective, exact
        self.layout = layout = objective.layout
        xp, backend = layout.xp, layout.backend
        self.stack = layout.stack(recovery)
        merit, gradient, overlap = self._evaluate(self.stack)

        noisy = layout.stack(objective.noisy)
        floor = xp.real(xp.vecdot(noisy, noisy, axis=-2)) / layout.dim
        metric = xp.maximum(xp.real(xp.linalg.diagonal(overlap)), floor)[:, None, :]
        metric = metric + (1e-30 * metric[:, :, :1] + 1e-200)
        self.root, self.inverse_root = xp.sqrt(metric), 1 / xp.sqrt(metric)
        self.skew = self.root / (metric + metric.mT)
        self.own = self.skew - self.inverse_root

        self.direction = self._direction(self.stack, gradient, overlap)
        shape = (layout.blocks, 2 * MEMORY + 1, self.direction.shape[1])
        self.history = xp.zeros(shape, dtype=recovery.dtype, device=backend.device)
        self.history[:, -1, :] = self.direction
        self.gram, self.merit = self._fetch(merit)
        self.weights = backend.get(objective.weights)
        self.age = np.arange(MEMORY)
        self.valid = np.zeros((layout.blocks, MEMORY), bool)
        self.failures = np.zeros(layout.blocks, int)

    @property
    def recovery(self) -> Array:
        return self.layout.from_stack(self.stack)

    @property
    def gains(self) -> np.ndarray:
        """For each block, about what one plain step would add to the fidelity."""
        return np.asarray(self.gram[:, -1, -1] / self.layout.dim**2)

    def _evaluate(self, stack: Array) -> tuple[Array, Array, Array]:
        layout, objective = self.layout, self.objective
        recovery = layout.from_stack(stack)
        traces = objective.traces(recovery)
        if self.exact:
            merit = -objective.exact_losses(recovery, traces)
        else:
            merit = objective.fidelities(traces)
        gradient = layout.stack(objective.gradient(traces))
        return merit, gradient, layout.backend.adjoint(stack) @ gradient

    def _direction(self, stack: Array, gradient: Array, overlap: Array) -> Array:
        """The plain step, in the variables V√D and with one row for each block."""
        gradient *= self.inverse_root
        gradient += stack @ (overlap * self.own - self.layout.backend.adjoint(overlap) * self.skew)
        return self.layout.xp.reshape(gradient, (self.layout.blocks, -1))

    def _fetch(self, merit: Array) -> tuple[np.ndarray, np.ndarray]:
        backend, xp = self.layout.backend, self.layout.xp
        gram = xp.real(self.history @ backend.adjoint(self.history))
        both = backend.get(
            xp.concat([xp.reshape(gram, (gram.shape[0], -1)), merit[:, None]], axis=1)
        )
        if not np.isfinite(both).all():
            raise FloatingPointError("the iteration gave a number that is not finite")
        return both[:, :-1].reshape(gram.shape), both[:, -1]

    def _propose(self) -> Array:
        backend, xp = self.layout.backend, self.layout.xp
        coefficients = _coefficients(self.gram, self.age, self.valid)
        coefficients *= 0.4 ** self.failures[:, None, None]
        step = xp.reshape(backend.put(coefficients) @ self.history, self.stack.shape)
        # No column may turn by more than 45°, which also keeps the stack well conditioned.
        lengths = xp.sqrt(xp.real(xp.vecdot(step, step, axis=-2)))[:, None, :]
        step *= 1 / xp.maximum(lengths, self.root)
        step += self.stack
        return orthonormalise(backend, step)

    def step(self) -> None:
        layout, xp = self.layout, self.layout.xp
        stack = self._propose()
        merit, gradient, overlap = self._evaluate(stack)
        direction = self._direction(stack, gradient, overlap)

        self.age = (self.age + 1) % MEMORY
        slot = int(np.argmin(self.age))
        self.history[:, slot, :] = xp.reshape((stack - self.stack) * self.root, direction.shape)
        self.history[:, MEMORY + slot, :] = self.direction - direction
        self.history[:, -1, :] = direction
        self.gram, merits = self._fetch(merit)
        lengths = np.sqrt(self.gram[:, slot, slot]) * np.sqrt(
            self.gram[:, MEMORY + slot, MEMORY + slot]
        )
        self.valid[:, slot] = self.gram[:, slot, MEMORY + slot] > 1e-6 * lengths + 1e-200

        noise = 1e-14 * np.sqrt(np.abs(self.merit)) * np.sqrt(self.weights)
        worse = merits < self.merit - noise
        self.failures = (self.failures + 1) * worse
        if worse.any():
            self.valid[self.failures > 1] = False
            back = layout.backend.put(worse[:, None])
            old, new = (xp.reshape(x, direction.shape) for x in (self.stack, stack))
            stack = xp.reshape(xp.where(back, old, new), stack.shape)
            self.history[:, -1, :] = direction = xp.where(back, self.direction, direction)
            self.gram, merits = self._fetch(merit)[0], np.where(worse, self.merit, merits)
        self.stack, self.direction, self.merit = stack, direction, merits
