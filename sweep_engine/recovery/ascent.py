"""Accelerated steps of the Reimpell–Werner fixed-point iteration, V ← polar factor of G.

To first order that step is the Riemannian gradient in the metric Z. Here Z is replaced by its
diagonal D in the principal basis, which needs no decomposition; the steps are extrapolated by
limited-memory BFGS, each block with its own coefficients; and Cholesky restores the isometry.
A step that takes a block's fidelity below its last three values is taken back.
"""

import math
from collections import deque

import numpy as np

from sweep_engine.recovery.backend import Array
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.history import MEMORY, ROWS, History
from sweep_engine.recovery.isometry import orthonormalise

_DRIFT = 1.5
"""D is raised once Z's diagonal outgrows it by this factor: from 2 on, steps would overshoot."""


class Ascent:
    """The iteration on one batch, in the precision of `objective`.

    A step waits for the device once; or twice, if it is taken back or D is raised.
    """

    def __init__(self, objective: Objective, recovery: Array, exact: bool) -> None:
        """With `exact`, steps are judged by the loss summed without cancellation."""
        self.objective, self.exact = objective, exact
        self.layout = layout = objective.layout
        self.xp = xp = layout.xp
        self.stack = layout.stack(recovery)
        self._real = xp.real(recovery[:1, :1, :1, :1]).dtype
        precision = xp.finfo(self._real)
        self._noise = 50 * float(precision.eps) * np.sqrt(layout.backend.get(objective.weights))
        merit, gradient, overlap = self._evaluate(self.stack)

        # A component's own weight is the least that Z can have there at the optimum.
        least = self._column_squares(layout.stack(objective.noisy)) / layout.dim
        metric = xp.maximum(self._diagonal(overlap), least)
        floor = (
            100 * float(precision.eps) ** 2 * metric[:, :, :1]
            + float(precision.smallest_normal) ** 0.6
        )
        self._set_metric(metric + floor)
        shape = (layout.blocks, ROWS, self.stack.size // layout.blocks)
        self._rows = xp.zeros(shape, dtype=recovery.dtype, device=layout.backend.device)
        self._history, self._failures = History(layout.blocks), np.zeros(layout.blocks, int)
        self._rows[:, -1, :] = direction = self._direction(self.stack, gradient, overlap)
        found, _ = self._fetch([merit, layout.squares(direction)], overlap)
        self._merits = deque([found[:, 0]], maxlen=3)
        self._steps, self._damped = 0, False

    @property
    def recovery(self) -> Array:
        return self.layout.from_stack(self.stack)

    def _column_squares(self, stack: Array) -> Array:
        return self.xp.real(self.xp.vecdot(stack, stack, axis=-2))[:, None, :]

    def _set_metric(self, metric: Array) -> None:
        self._metric, self._root = metric, self.xp.sqrt(metric)
        self._inverse_root = 1 / self._root
        self._skew = self._root / (metric + metric.mT)
        self._own = self._skew - self._inverse_root

    def _evaluate(self, stack: Array) -> tuple[Array, Array, Array]:
        """Each block's merit, G and V†G."""
        layout, objective = self.layout, self.objective
        recovery = layout.from_stack(stack)
        traces = objective.traces(recovery)
        if self.exact:
            merit = -objective.exact_losses(recovery, traces)
        else:
            merit = objective.fidelities(traces)
        gradient = layout.stack(objective.gradient(traces))
        return merit, gradient, layout.backend.adjoint(stack) @ gradient

    def _diagonal(self, overlap: Array) -> Array:
        return self.xp.real(self.xp.linalg.diagonal(overlap))[:, None, :]

    def _direction(self, stack: Array, gradient: Array, overlap: Array) -> Array:
        """The plain step, in the variables V√D and with one row for each block."""
        adjoint = self.layout.backend.adjoint
        gradient *= self._inverse_root
        gradient += stack @ (overlap * self._own - adjoint(overlap) * self._skew)
        return self.xp.reshape(gradient, (self.layout.blocks, -1))

    def _fetch(self, scalars: list[Array], overlap: Array | None) -> tuple[np.ndarray, bool]:
        """All that the host needs, in one transfer: `scalars` side by side, and whether D drifted.

        The last of them is the direction's square. What changes slowly is measured only if
        `overlap` is given.
        """
        layout, xp, flat = self.layout, self.xp, (self.layout.blocks, -1)
        if overlap is not None:
            direction = xp.reshape(self._rows[:, -1, :], self.stack.shape)
            residuals = xp.reshape(self._column_squares(direction) * self._metric, flat)
            drifts = xp.reshape(self._diagonal(overlap) / self._metric, flat)
            scalars = [*scalars, xp.sum(residuals, axis=1), xp.max(drifts, axis=1)]
        together = xp.concat([xp.reshape(each, flat) for each in scalars], axis=1)
        found, drifted = layout.backend.get(together).astype(float, copy=False), False
        if overlap is not None:
            self._mean_metric = found[:, -2] / (found[:, -3] + 1e-300)
            found, drifted = found[:, :-2], bool(found[:, -1].max() > _DRIFT)
        self.gain = float(found[:, -1] @ layout.copies) / layout.dim**2
        """About what one plain step would add to the fidelity."""
        self.slope = float(np.sqrt(found[:, -1] * self._mean_metric) @ layout.copies) / layout.dim
        """About ‖G − VZ‖/d, to which the certified gap is roughly proportional."""
        if not math.isfinite(self.slope):
            raise FloatingPointError("the iteration gave a number that is not finite")
        return found, drifted

    def _products(self, vectors: Array) -> Array:
        """Of every row with one vector for each block."""
        return self.xp.real(self._rows @ self.layout.backend.adjoint(vectors[:, None, :]))

    def _propose(self) -> Array:
        backend, xp = self.layout.backend, self.xp
        coefficients = self._history.coefficients()
        if self._damped:
            coefficients *= 0.4 ** self._failures[:, None, None]
        step = xp.reshape(backend.put(coefficients, self._real) @ self._rows, self.stack.shape)
        # No column may turn by more than 45°, which also keeps the stack well conditioned.
        step *= 1 / xp.maximum(xp.sqrt(self._column_squares(step)), self._root)
        step += self.stack
        return orthonormalise(backend, step)

    def _raise_metric(self, diagonal: Array) -> None:
        """What is remembered keeps its meaning in the variables V."""
        xp, rows, before = self.xp, self._rows, self._inverse_root
        self._set_metric(xp.maximum(self._metric, diagonal))
        factors = xp.broadcast_to(self._root * before, self.stack.shape)
        factors = xp.reshape(factors, (self.layout.blocks, 1, -1))
        rows[:, :MEMORY, :] *= factors
        rows[:, MEMORY:, :] /= factors

    def step(self) -> None:
        xp, rows, history = self.xp, self._rows, self._history
        stack = self._propose()
        merit, gradient, overlap = self._evaluate(stack)
        direction, slot = self._direction(stack, gradient, overlap), history.next_slot()
        rows[:, slot, :] = xp.reshape((stack - self.stack) * self._root, direction.shape)
        rows[:, MEMORY + slot, :] = change = rows[:, -1, :] - direction
        rows[:, -1, :] = direction
        self._steps += 1
        due = self._steps < 4 or self._steps % 3 == 0 or self._damped
        scalars = [merit, self._products(change), self._products(direction)]
        found, drifted = self._fetch(scalars, overlap if due else None)
        merits = found[:, 0]
        history.add_newest(found[:, 1:-ROWS], found[:, -ROWS:])

        lowest = np.minimum.reduce(self._merits)
        worse = merits < lowest - self._noise * np.sqrt(np.abs(lowest))
        if rejected := bool(worse.any()):
            self._failures = (self._failures * self._damped + 1) * worse
            history.forget(self._failures > 1)
            back = self.layout.backend.put(worse[:, None])
            old, new = (xp.reshape(x, direction.shape) for x in (self.stack, stack))
            stack = xp.reshape(xp.where(back, old, new), stack.shape)
            rows[:, -1, :] = xp.where(back, direction + change, direction)
            merits = np.where(worse, self._merits[-1], merits)
        if drifted:
            self._raise_metric(self._diagonal(overlap))
        if rejected or drifted:
            gram = xp.real(rows @ self.layout.backend.adjoint(rows))
            history.gram = self._fetch([gram], overlap)[0].reshape(gram.shape).copy()
        self.stack, self._damped = stack, rejected
        self._merits.append(merits)
