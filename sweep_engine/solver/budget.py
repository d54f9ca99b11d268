"""The error budget: how wide a point's bracket may be, and which part may use how much of that.

The user asks for a bracket no wider than `rtol` times the least infidelity, which is not yet known.
But the Petz (transpose) recovery is cheap, and the optimum has at least half its infidelity (Barnum
and Knill, J. Math. Phys. 43, 2097 (2002)). So a `Budget` is fixed from that, before any optimising.

Three things widen the bracket: what the route leaves out, the principal components that are
dropped, and the blocks' certified gaps. The last part is divided further, into a `Goal` for each
block. A block can then be solved with no knowledge of how the others fare.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine.solver.settings import LEAST_GAP

OPTIMISER = 0.85
"""The share of the bracket's width for the certified gaps of all blocks together."""
CONSTRUCTION = 0.1
"""The share of the bracket's width for what a route leaves out."""
STEEP_CONSTRUCTION = 0.8
"""That share on a route whose cost rises steeply with what it keeps. The optimiser gets less."""
DROPPED_COMPONENTS = 0.04
"""The share of the bracket's width for the components that M = "full" drops."""

# The optimiser's share is divided among the blocks by three rules, in these proportions.
BY_INFIDELITY = 0.75
"""Most goes to the blocks in proportion to their infidelity under the Petz recovery."""
BY_WEIGHT = 0.125
"""Some goes by weight, since even a block with no infidelity has rounding errors of that scale."""
EVENLY = 0.125
"""Some is divided evenly, so that a block that weighs nothing is not asked for a gap of zero."""

_DROPPED_SHARE_OF_CHANGE = 1e-3
"""Dropped components count as lost. Their weight is held to this share of the allowed change, so
that it cannot spoil an infidelity that is far below the least gap."""
_RESOLVED_CHANGE = 1e-13
"""A smaller change drowns in the rounding error of F. Steps are then judged by the infidelity that
is summed term by term."""
_NO_INFIDELITY = 1e-300
"""Stands in for an infidelity of zero, so that one can divide by it."""


@dataclass(frozen=True)
class Goal:
    """What an optimiser is asked for on each block of a batch, not counting its multiplicity.

    Attributes:
        gap: (blocks,) the certified gap to reach.
        change: (blocks,) how much further the infidelity may still be able to fall when the steps
            end. It is smaller than `gap` where the infidelity is too small to be certified to
            `rtol`, and equal to it otherwise.
        share: (blocks,) each block's share of what its point allows the optimiser.
        assumed_infidelity: (blocks,) the lower bound on the infidelity from which `gap` follows.
        gap_per_infidelity: (blocks,) how much `gap` may grow, for what the infidelity exceeds that.
        exact: whether steps must be judged by the infidelity summed without cancellation.
    """

    gap: np.ndarray
    change: np.ndarray
    share: np.ndarray
    assumed_infidelity: np.ndarray
    gap_per_infidelity: np.ndarray
    exact: bool

    def gap_at(self, infidelity: np.ndarray) -> np.ndarray:
        """Return the gap that will do for recoveries of this (blocks,) infidelity."""
        excess = np.maximum(infidelity - self.assumed_infidelity, 0)
        return np.asarray(self.gap + self.gap_per_infidelity * excess)

    def select(self, blocks: np.ndarray) -> "Goal":
        """Return the goal of the blocks at these positions."""
        arrays = self.gap, self.change, self.share, self.assumed_infidelity, self.gap_per_infidelity
        gap, change, share, assumed, per_infidelity = (array[blocks] for array in arrays)
        return Goal(gap, change, share, assumed, per_infidelity, self.exact)


class Budget:
    """The absolute tolerances of some points. Every attribute has the shape (points,).

    Attributes:
        change: how far the infidelity may be from the value at which it would settle.
        gap: how wide the bracket may be. This is `change`, but no less than can be certified.
        construction: how much of that width the route may cause by leaving things out.
        negligible: the weight of the principal components that M = "full" may drop.
        exact: whether steps must be judged by the infidelity summed without cancellation.
    """

    def __init__(
        self,
        rtol: float,
        transpose_loss: np.ndarray,
        blocks: np.ndarray,
        spare: np.ndarray | float = 0.0,
        least_gap: np.ndarray | float = LEAST_GAP,
        is_steep: np.ndarray | bool = False,
    ) -> None:
        """Fix the tolerances.

        `spare` and `least_gap` serve the blocks of a streamed point. Each of those is solved as a
        point of its own, and gets a share of the whole point's tolerances.

        Args:
            rtol: the tolerance relative to the least infidelity.
            transpose_loss: (points,) the infidelity of the Petz (transpose) recovery.
            blocks: (points,) the number of each point's distinct blocks.
            spare: an absolute tolerance that is added to the relative one.
            least_gap: the narrowest bracket that may be asked for.
            is_steep: (points,) a mask of those whose route has `has_steep_cost`.
        """
        is_steep = np.broadcast_to(is_steep, transpose_loss.shape)
        construction_share = np.where(is_steep, STEEP_CONSTRUCTION, CONSTRUCTION)
        self._optimiser_share = OPTIMISER - (construction_share - CONSTRUCTION)
        self._petz_infidelity = np.maximum(transpose_loss, _NO_INFIDELITY)
        self._block_counts = blocks
        self.change = rtol * transpose_loss / 2 + spare
        self.gap = np.maximum(self.change, least_gap)
        # A gap that has been raised to the least has used up all that a higher infidelity allows.
        may_grow = self.change >= least_gap
        self._gap_per_infidelity = self._optimiser_share * BY_INFIDELITY * rtol * may_grow
        self.construction = construction_share * self.change
        # Dropping the weight ε moves the lower bound by up to 2√ε (see `bracket.py`).
        within_gap = (DROPPED_COMPONENTS * self.gap / 2) ** 2
        self.negligible = np.minimum(within_gap, _DROPPED_SHARE_OF_CHANGE * self.change)
        self.exact = self._optimiser_share * self.change < _RESOLVED_CHANGE

    def shares(
        self,
        point: np.ndarray,
        multiplicity: np.ndarray,
        weight: np.ndarray,
        petz_infidelity: np.ndarray,
    ) -> np.ndarray:
        """Divide the optimiser's part of each point's budget among its blocks.

        Args:
            point: (blocks,) the point to which each block belongs.
            multiplicity: (blocks,) how many equal blocks each stands for.
            weight: (blocks,) the weight of one such block.
            petz_infidelity: (blocks,) the infidelity of one such block under the Petz recovery.

        Returns:
            (blocks,) shares. Times the multiplicities, those of a point of weight 1 add up to 1.
        """
        even_share = 1 / (self._block_counts[point] * multiplicity)
        point_infidelity = self._petz_infidelity[point]
        # If a point has no infidelity at all, that part must not be forfeited: in a streamed point,
        # the other two parts are less than the certificate's own allowance for rounding.
        by_infidelity = np.where(
            point_infidelity > _NO_INFIDELITY,
            BY_INFIDELITY * petz_infidelity / point_infidelity,
            BY_INFIDELITY * even_share,
        )
        return np.asarray(by_infidelity + BY_WEIGHT * weight + EVENLY * even_share)

    def goal(self, point: np.ndarray, share: np.ndarray, petz_infidelity: np.ndarray) -> Goal:
        """Turn the shares of a batch's blocks into absolute tolerances.

        Args:
            point: (blocks,) the point to which each block belongs. All must agree on `exact`.
            share: (blocks,) each block's share, from `shares`.
            petz_infidelity: (blocks,) each block's infidelity under the Petz recovery.

        Returns:
            The goal to hand to an optimiser.
        """
        share_of_width = self._optimiser_share[point] * share
        return Goal(
            gap=share_of_width * self.gap[point],
            change=share_of_width * self.change[point],
            share=share,
            assumed_infidelity=petz_infidelity / 2,
            gap_per_infidelity=self._gap_per_infidelity[point],
            exact=self.exact[point[0]],
        )
