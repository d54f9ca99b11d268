"""How many output levels of a mode to keep, and how far the others can move the fidelity.

Cutting off the high levels removes a part of each Kraus operator. That costs the weight of those
parts, and a cross term of at most 2√(kept · dropped) for each operator (`staged/pruning.py`). By
the Cauchy–Schwarz inequality, the bound still holds if operators are lumped together. So they are
lumped by the photons lost or gained in one stage, which needs only the levels' populations.

Only states with many photons reach the high levels. They typically lose or gain many, which is rare
for the code as a whole, and so the operators that matter there are light. So the cross term is not
much more than the weight, and far less than its square root.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep_engine.channels.fock import PhotonExchange

_TINY = 1e-300
"""Stands in for the population of an empty level, so that one can divide by it."""


class Cut(NamedTuple):
    """Where the output is cut off, and what that costs.

    Attributes:
        levels: How many output levels are kept.
        missing_weight: The probability of all the others.
        cross_term_bound: The bound on interference with them.
    """

    levels: int
    missing_weight: float
    cross_term_bound: float


class _Step:
    """One stage, acting on the populations that enter it.

    Attributes:
        entering: (inputs,) the populations of the levels before the stage.
        joint: (operators, inputs) the probability of each level, and of its exchanging m photons.
        operator_weights: (operators,) the probability of exchanging m photons.
    """

    def __init__(self, stage: PhotonExchange, entering: np.ndarray) -> None:
        self._is_gain = stage.direction > 0
        self.entering = entering
        self.joint = stage.probabilities(len(entering))
        self.joint *= entering
        self.operator_weights = self.joint.sum(axis=1)

    def leaving(self) -> np.ndarray:
        """Give the populations after the stage."""
        count, inputs = self.joint.shape
        populations = np.zeros(inputs + count - 1)
        for m, of_operator in enumerate(self.joint):
            start = m if self._is_gain else count - 1 - m
            populations[start : start + inputs] += of_operator
        return populations if self._is_gain else populations[count - 1 :]

    def lowest_reaching(self, level: int) -> int:
        """Give the lowest input level that can end on this level or a higher one."""
        return max(level - len(self.joint), 0) if self._is_gain else level

    def at_outputs(self, by_output: np.ndarray) -> np.ndarray:
        """View a function of the output level as one of (operators, inputs)."""
        count, inputs = self.joint.shape
        if self._is_gain:
            return sliding_window_view(by_output, inputs)
        return sliding_window_view(np.pad(by_output, (count - 1, 0)), inputs)[::-1]


class OutputTail:
    """The weight of a mode's high output levels, and the operators that reach them.

    Args:
        stages: The stages of loss and gain, in order. Dephasing moves no population.
        populations: (input levels,) those of the maximally mixed code state.
    """

    def __init__(self, stages: Sequence[PhotonExchange], populations: np.ndarray) -> None:
        self._steps = []
        for stage in stages:
            self._steps.append(_Step(stage, populations))
            populations = self._steps[-1].leaving()
        self._levels = len(populations)
        self._weight_from = np.append(populations[::-1].cumsum()[::-1], 0)

    def _cut_at(self, levels: int) -> Cut:
        # This goes backwards, with the chance that each level ends above the cut.
        ends_above = 1.0 * (np.arange(self._levels) >= levels)
        cross_term_bound = np.inf
        for step in reversed(self._steps):
            first = step.lowest_reaching(int(np.argmax(ends_above > 0)))
            chances = step.at_outputs(ends_above)[:, first:]
            dropped = np.vecdot(step.joint[:, first:], chances)
            kept = np.maximum(step.operator_weights - dropped, 0)
            cross_term_bound = min(cross_term_bound, 2 * np.sqrt(kept * dropped).sum())
            if step is not self._steps[0]:
                above = np.einsum("mn,mn->n", step.joint[:, first:], chances)
                ends_above = np.pad(above / np.maximum(step.entering[first:], _TINY), (first, 0))
        return Cut(levels, float(self._weight_from[levels]), cross_term_bound)

    def cut(self, budget: float, step: int) -> Cut:
        """Find the fewest output levels whose cost is within a budget.

        Args:
            budget: How far the cut may widen the bracket: its weight, and twice its cross term.
            step: Only multiples of this are tried, and all the levels.
        """
        cutoffs = np.append(np.arange(step, self._levels, step), self._levels)
        # The cost is at least the weight w, and at most w + 4√w. The bisection runs between the
        # first cutoffs at which these two fit the budget.
        weights = self._weight_from[cutoffs]
        low = int(np.argmax(weights <= budget))
        high = int(np.argmax(weights + 4 * np.sqrt(weights) <= budget))
        best = Cut(int(cutoffs[high]), weights[high], 2 * np.sqrt(weights[high]))
        while low < high:
            middle = (low + high) // 2
            cut = self._cut_at(int(cutoffs[middle]))
            if cut.missing_weight + 2 * cut.cross_term_bound <= budget:
                high = middle
                best = cut
            else:
                low = middle + 1
        return best
