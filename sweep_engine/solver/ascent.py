"""The steps of the default optimiser: an accelerated Reimpell–Werner fixed-point iteration.

`fixed_point.py` decides how many steps to take. The symbols are those of `objective.py`: V is the
recovery's stack, G the gradient of the fidelity, and Z the Hermitian part of V†G.

The plain iteration replaces V by the polar factor of G. That takes a singular value decomposition
in every step, and converges slowly. Three changes avoid both:

1. To first order, the polar step is the gradient along the isometries, in the metric Z. Here Z is
   replaced by its diagonal D in the principal basis, which needs no decomposition. In the *scaled
   variables* V√D, that metric is the Euclidean one.
2. Limited-memory BFGS (`lbfgs.py`) extrapolates from the last few steps in the scaled variables,
   with separate coefficients for each block.
3. A Cholesky factorisation makes the result an isometry again (`isometry.retract`).

Such a step may go downhill. One that takes a block's fidelity below all of its last three values is
taken back, and the next is shorter.

Fidelities and gains in this file are d_L² times the true ones, and slopes are d_L times.
"""

from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Array
from sweep_engine.solver.isometry import is_isometry, retract
from sweep_engine.solver.lbfgs import CHANGE_ROWS, GRADIENT_ROW, MEMORY, ROWS, History
from sweep_engine.solver.objective import Objective

_MOST_DRIFT = 1.5
"""D is raised once Z's diagonal outgrows it by this factor: from 2 on, steps would overshoot."""
_MEASURE_EVERY = 3
"""The drift and the mean metric change slowly, so after the first steps they are measured only
once in this many."""
_BACKTRACK = 0.4
"""A block's step is shortened by this factor for each step in a row that it has taken back."""
_MERIT_ROUNDING = 50
"""A fall of the merit within about this many rounding errors is no reason to take a step back."""
_LEAST_RELATIVE_METRIC = 100
"""D is at least this many times the squared precision, relative to the heaviest component's D.
Components that are lighter still hold only rounding error, which dividing by D would amplify."""
_LEAST_METRIC_POWER = 0.6
"""D is at least this power of the smallest normal number, so that an empty sector can be divided
by without overflow."""
_TINY = 1e-300
"""Added to a divisor that may be zero."""


class _Evaluation(NamedTuple):
    """The objective at one recovery. All arrays are on the device.

    Attributes:
        merit: (blocks,) what a step should raise: the fidelity, or else minus the infidelity.
        direction: (blocks, entries) the plain step from here, in the scaled variables.
        overlap: (sectors, components, components) the matrix V†G.
    """

    merit: Array
    direction: Array
    overlap: Array


class Ascent:
    """The iteration on one batch of blocks. It is a `Stepper` for `iteration.step_until_stopped`.

    Every decision is taken for each block alone. Waiting for a GPU is slow, so a step brings all
    that the host needs across in one transfer, or in two if D is raised. Large arrays are updated
    in place where possible, to save allocations.

    Attributes:
        objective: the noisy codewords of the blocks that are still in the batch.
        layout: the layout of those blocks.
        stack: their current recoveries, V[sector, (r, i), a] on the device.
        gain: (blocks,) about what one plain step would add to each block's fidelity.
        mean_metric: (blocks,) the mean of D along that step. The slope ‖G − VZ‖ is about
            √(gain · mean_metric), and the certified gap is roughly proportional to it.
        steps: the number of steps so far, including those that were taken back.
        broken: a (blocks,) mask of where the last step gave no isometry, or None if nowhere. Such a
            block is back where it was, but must leave the batch, since its history is spoilt.
    """

    def __init__(self, objective: Objective, recovery: Array, *, exact: bool) -> None:
        """Evaluate the starting point.

        Args:
            objective: the blocks' noisy codewords. Their dtype sets the precision of the steps.
            recovery: the start V[sector, r, i, a], whose stacks must be isometries.
            exact: whether to judge steps by the infidelity summed without cancellation. That costs
                more, and is needed where the fidelity's rounding error would hide the gains.
        """
        layout = objective.layout
        self.objective = objective
        self.layout = layout
        self.stack = layout.stack(recovery)
        self.steps = 0
        self.broken: np.ndarray | None = None
        self._exact = exact
        self._device = layout.device
        self._xp = layout.xp

        merit, gradient, overlap = self._merit_gradient_and_overlap(self.stack)
        dual_diagonal = self._device.diagonal(overlap)
        self._real_dtype = dual_diagonal.dtype
        precision = float(self._xp.finfo(self._real_dtype).eps)
        self._merit_noise = _MERIT_ROUNDING * layout.dim * precision * np.sqrt(objective.weights)
        self._set_metric(self._first_metric(dual_diagonal))

        # The vectors of L-BFGS stay on the device, and `History` knows their inner products.
        entries = self.stack.size // layout.blocks
        self._vectors = self._device.zeros((layout.blocks, ROWS, entries), self.stack)
        self._history = History(layout.blocks)
        direction = self._direction(self.stack, gradient, overlap)
        self._vectors[:, GRADIENT_ROW, :] = direction

        measured = self._fetch(
            merit=merit,
            gain=layout.squares(direction),
            squared_slope=self._squared_slopes(direction),
        )
        if not all(np.isfinite(values).all() for values in measured.values()):
            raise FloatingPointError("the iteration gave a number that is not finite")
        self.gain = measured["gain"]
        self.mean_metric = measured["squared_slope"] / (self.gain + _TINY)
        self._recent_merits = [measured["merit"]] * 3
        """Each block's last three merits, the oldest first."""
        self._failures: np.ndarray | None = None
        """How many steps in a row each block has taken back, or None if all kept the last."""

    @property
    def infidelity(self) -> np.ndarray:
        """(blocks,) the infidelity of each block's current recovery, in true units."""
        merit = self._recent_merits[-1] / self.layout.dim**2
        return np.asarray(-merit if self._exact else self.objective.weights - merit)

    def keep(self, blocks: np.ndarray) -> None:
        """Go on with the blocks at these positions alone, which must include no broken one."""
        self.objective, take = self.objective.select(blocks)
        self.layout = self.objective.layout
        self.stack = take(self.stack)
        self.gain = self.gain[blocks]
        self.mean_metric = self.mean_metric[blocks]
        self.broken = None
        self._vectors = take(self._vectors)
        self._set_metric(take(self._metric))
        self._history.keep(blocks)
        self._recent_merits = [merits[blocks] for merits in self._recent_merits]
        self._merit_noise = self._merit_noise[blocks]
        if self._failures is not None:
            self._failures = self._failures[blocks]

    def step(self) -> None:
        """Propose a step for every block, and keep it wherever it does no harm."""
        layout = self.layout
        stack = self._propose()
        proposal = self._evaluate(stack)
        change = self._record_step(stack, proposal.direction)
        self.steps += 1

        wanted = {
            "merit": proposal.merit,
            "squared_norm": layout.squares(stack),
            "change_products": self._products_with(change),
            "gradient_products": self._products_with(proposal.direction),
        }
        is_measuring = self.steps < _MEASURE_EVERY or self.steps % _MEASURE_EVERY == 0
        if is_measuring:
            dual_diagonal = self._device.diagonal(proposal.overlap)[:, None, :]
            wanted["drift"] = self._xp.max(self._flat(dual_diagonal / self._metric), axis=1)
            wanted["squared_slope"] = self._squared_slopes(proposal.direction)
        measured = self._fetch(**wanted)
        self._history.add_newest(measured["change_products"], measured["gradient_products"])

        merit = measured["merit"]
        gain = measured["gradient_products"][:, GRADIENT_ROW]
        mean_metric = self.mean_metric
        if is_measuring:
            mean_metric = measured["squared_slope"] / (gain + _TINY)

        is_valid = is_isometry(measured["squared_norm"], layout.sectors * stack.shape[2])
        accepted = is_valid & (merit >= self._least_acceptable_merit())
        if accepted.all():
            self._failures = None
        else:
            rejected = ~accepted
            self.broken = None if is_valid.all() else ~is_valid
            self._take_back(rejected, proposal.direction, change, measured["change_products"])
            stack = layout.where(rejected, self.stack, stack)
            merit = np.where(rejected, self._recent_merits[-1], merit)
            gain = np.where(rejected, self.gain, gain)
            mean_metric = np.where(rejected, self.mean_metric, mean_metric)

        self.stack = stack
        self.gain = gain
        self.mean_metric = mean_metric
        self._recent_merits = [*self._recent_merits[1:], merit]
        if is_measuring:
            drifted = (measured["drift"] > _MOST_DRIFT) & is_valid
            if drifted.any():
                self._raise_metric(drifted, dual_diagonal)

    def _propose(self) -> Array:
        """The stack that the next step leads to."""
        xp = self._xp
        device = self._device
        if self.steps == 0:
            step = xp.asarray(self._vectors[:, GRADIENT_ROW, :], copy=True)
        else:
            coefficients = self._history.coefficients()
            if self._failures is not None:
                coefficients *= _BACKTRACK ** self._failures[:, None, None]
            step = device.put(coefficients, self._real_dtype) @ self._vectors
        step = xp.reshape(step, self.stack.shape)
        # Dividing by √D undoes the scaling. A column that would then be longer than 1 is cut to 1,
        # so that none turns by more than 45°. That also keeps the stack well conditioned.
        column_lengths = xp.sqrt(device.squares(step, -2))[:, None, :]
        step *= 1 / xp.maximum(column_lengths, self._root_metric)
        step += self.stack
        return retract(device, step)

    def _evaluate(self, stack: Array) -> _Evaluation:
        merit, gradient, overlap = self._merit_gradient_and_overlap(stack)
        return _Evaluation(merit, self._direction(stack, gradient, overlap), overlap)

    def _merit_gradient_and_overlap(self, stack: Array) -> tuple[Array, Array, Array]:
        objective = self.objective
        layout = self.layout
        recovery = layout.from_stack(stack)
        traces = objective.traces(recovery) if self._exact else None
        gradient = layout.stack(objective.gradient(recovery, traces))
        overlap = self._device.adjoint(stack) @ gradient
        if self._exact:
            merit = objective.exact_infidelities(recovery, traces) * -(layout.dim**2)
        else:
            merit = self._xp.sum(self._flat(self._device.diagonal(overlap)), axis=1)  # Tr V†G
        return merit, gradient, overlap

    def _direction(self, stack: Array, gradient: Array, overlap: Array) -> Array:
        """The plain step in the scaled variables, as (blocks, entries). It overwrites `gradient`.

        With O = V†G, and with D in place of Z, the polar factor of G differs from V to first order
        by (G − VO)/D + VΩ, where Ω_ab = (O − O†)_ab / (D_a + D_b). The first term leaves the span
        of V, and the second rotates within it. Times √D, that is G/√D + V·mixing.
        """
        gradient *= self._inverse_root_metric
        mixing = overlap * self._overlap_factor
        mixing -= self._device.adjoint(overlap) * self._rotation_factor
        gradient += stack @ mixing
        return self._flat(gradient)

    def _record_step(self, stack: Array, direction: Array) -> Array:
        """Store the step to `stack`, and the direction there. Returns how the direction fell."""
        vectors = self._vectors
        slot = self._history.next_slot()
        scaled_step = stack - self.stack
        scaled_step *= self._root_metric
        vectors[:, slot, :] = self._flat(scaled_step)
        change = vectors[:, GRADIENT_ROW, :] - direction
        vectors[:, CHANGE_ROWS.start + slot, :] = change
        vectors[:, GRADIENT_ROW, :] = direction
        return change

    def _least_acceptable_merit(self) -> np.ndarray:
        oldest, middle, newest = self._recent_merits
        lowest = np.minimum(np.minimum(oldest, middle), newest)
        # The merit is a sum of squares, so its rounding error grows as its square root.
        return lowest - self._merit_noise * np.sqrt(np.abs(lowest))

    def _take_back(
        self, rejected: np.ndarray, direction: Array, change: Array, change_products: np.ndarray
    ) -> None:
        """Return the rejected blocks to their previous direction.

        The failed step stays in the history, since it still shows the curvature. After a second
        failure in a row the history is misleading, and the block falls back on plain steps.
        """
        earlier_failures = 0 if self._failures is None else self._failures
        self._failures = np.where(rejected, earlier_failures + 1, 0)
        self._history.take_back(rejected, change_products)
        self._history.forget(self._failures > 1)
        self._vectors[:, GRADIENT_ROW, :] = self.layout.where(
            rejected, direction + change, direction
        )

    def _first_metric(self, dual_diagonal: Array) -> Array:
        """D[sector, 1, a] at the start, from Z's diagonal [sector, a]."""
        xp = self._xp
        layout = self.layout
        number_format = xp.finfo(self._real_dtype)
        # A component's own weight is the least that Z can have there at the optimum.
        component_weights = self._device.squares(layout.stack(self.objective.noisy), -2)
        metric = xp.maximum(dual_diagonal, component_weights / layout.dim)
        relative_least = _LEAST_RELATIVE_METRIC * float(number_format.eps) ** 2 * metric[:, :1]
        absolute_least = float(number_format.smallest_normal) ** _LEAST_METRIC_POWER
        return (metric + (relative_least + absolute_least))[:, None, :]

    def _set_metric(self, metric: Array) -> None:
        """Take D[sector, 1, a], and prepare the factors that `_direction` needs at every step."""
        self._metric = metric
        self._root_metric = self._xp.sqrt(metric)
        self._inverse_root_metric = 1 / self._root_metric
        self._rotation_factor = self._root_metric / (metric + metric.mT)  # √D_b / (D_a + D_b)
        self._overlap_factor = self._rotation_factor - self._inverse_root_metric

    def _raise_metric(self, drifted: np.ndarray, dual_diagonal: Array) -> None:
        """Raise D to Z's diagonal in the blocks of the mask `drifted`.

        That changes the scaled variables, so the remembered vectors are converted to the new ones:
        steps scale as √D, and gradients as 1/√D.
        """
        xp = self._xp
        layout = self.layout
        vectors = self._vectors
        old_root_metric = self._root_metric
        raised = xp.maximum(self._metric, dual_diagonal)
        self._set_metric(layout.where(drifted, raised, self._metric))

        factors = xp.broadcast_to(self._root_metric / old_root_metric, self.stack.shape)
        factors = xp.reshape(factors, (layout.blocks, 1, -1))
        vectors[:, :MEMORY, :] *= factors
        vectors[:, MEMORY:, :] /= factors

        blocks = drifted.nonzero()[0]
        converted = layout.selector(blocks)(vectors)
        gram = self._device.get(xp.real(converted @ self._device.adjoint(converted)))
        self._history.rescale(blocks, gram)
        self.gain[blocks] = gram[:, GRADIENT_ROW, GRADIENT_ROW]

    def _squared_slopes(self, direction: Array) -> Array:
        """‖direction · √D‖² for each block, which is about ‖G − VZ‖²."""
        xp = self._xp
        column_squares = self._device.squares(xp.reshape(direction, self.stack.shape), -2)
        return xp.sum(self._flat(column_squares * self._metric[:, 0, :]), axis=1)

    def _products_with(self, vector: Array) -> Array:
        """The real inner products of each block's remembered vectors with its own `vector`."""
        return self._xp.real(self._vectors @ self._device.adjoint(vector[:, None, :]))

    def _flat(self, array: Array) -> Array:
        return self._xp.reshape(array, (self.layout.blocks, -1))

    def _fetch(self, **arrays: Array) -> dict[str, np.ndarray]:
        """Bring small arrays to the host in one transfer, as (blocks,) or (blocks, n) floats."""
        tables = [self._flat(array) for array in arrays.values()]
        joined = self._device.get(self._xp.concat(tables, axis=1)).astype(float, copy=False)
        fetched = {}
        first = 0
        for name, table in zip(arrays, tables, strict=True):
            width = table.shape[1]
            fetched[name] = joined[:, first] if width == 1 else joined[:, first : first + width]
            first += width
        return fetched
