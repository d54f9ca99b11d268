"""Choosing how to build each block of a streamed point, so that the point takes the least time.

Dropping Kraus operators of total weight w changes the fidelity by at most w, and a block's cost
grows with the cube of the number kept. A block can also be built *whole*, from its cost
matrix, which drops nothing, and is
cheap if it falls into small parts. Two sorts of round fill the table of these choices:

    a weighed block:  seconds | operators kept | weight left out
    a split block:    seconds | levels | copies | itemsizes

A weighed block has a column for each of `kraus_rank_choices` under each heading. A split block has
one for each possible part, with zeros where there is no such part.
"""

import copy

import numpy as np

from sweep_engine.routes.base import BlockShapes, PartShape, StreamedRoute
from sweep_engine.solver.streamed.items import Items, cost_matrix_seconds

SECONDS_COLUMN = 0

_CHOICE_RATIO = 1.06
"""The ratio of neighbouring choices of Kraus rank. A smaller one wastes fewer operators, and makes
the row of a weighed block longer."""
_LOG_PRICE_RANGE = (-12.0, 45.0)
"""The range searched for the price of weight, as log₁₀ of seconds per unit of probability."""
_PRICE_BISECTIONS = 18
"""This many bisections of that range fix the price to 0.05 %."""
_TIE_RTOL = 1e-12
"""Operators whose weights agree to this relative tolerance count as equally heavy."""


def kraus_rank_choices(block_shapes: BlockShapes) -> np.ndarray:
    """Return the choices of Kraus rank for a block: 0, 1, and geometrically up to all listed."""
    most_operators = block_shapes.listed_operators
    exponents = np.arange(np.log(most_operators) / np.log(_CHOICE_RATIO))
    geometric = np.round(_CHOICE_RATIO**exponents).astype(int)
    return np.unique([0, *geometric, most_operators])


def _extend_over_ties(kept: np.ndarray, weights: np.ndarray) -> None:
    """Raise each choice in `kept`, in place, to cover all operators as heavy as its lightest."""
    # The weights fall, and searchsorted needs a rising array, so they are negated.
    for block_kept, negated_weights in zip(kept, -weights, strict=True):
        choices = block_kept[1:]  # The first choice keeps nothing.
        threshold = negated_weights[choices - 1] * (1 - _TIE_RTOL)
        block_kept[1:] = np.searchsorted(negated_weights, threshold, "right") * (choices > 0)


def weigh_blocks(route: StreamedRoute, blocks: np.ndarray, *, keeps_ties: bool) -> np.ndarray:
    """Return the rows of weighed blocks, with their seconds still zero.

    Args:
        route: The point's route.
        blocks: (blocks,) their numbers among the route's distinct blocks.
        keeps_ties: Whether equally heavy operators must be kept or dropped together.
    """
    block_shapes = route.block_shapes()
    weights = route.operator_weights(blocks, block_shapes.listed_operators)
    listed = weights[:, :-1]
    kept = np.minimum(kraus_rank_choices(block_shapes), np.count_nonzero(listed, axis=1)[:, None])
    if keeps_ties:
        _extend_over_ties(kept, listed)
    # Summing from the lightest operator up keeps the relative accuracy of small sums.
    from_each_operator_on = weights[:, ::-1].cumsum(axis=1)[:, ::-1]
    dropped_weight = np.take_along_axis(from_each_operator_on, kept, axis=1)
    seconds = np.zeros((len(blocks), 1))
    return np.hstack([seconds, kept, dropped_weight])


def split_blocks(route: StreamedRoute, blocks: np.ndarray) -> np.ndarray:
    """Return the rows of some split blocks, given by their numbers. The seconds are still zero."""
    parts = np.zeros((len(blocks), len(PartShape._fields), route.block_shapes().most_parts))
    for of_block, block in zip(parts, blocks.tolist(), strict=True):
        for number, part_shape in enumerate(route.part_shapes(block)):
            of_block[:, number] = part_shape
    seconds = np.zeros((len(blocks), 1))
    return np.hstack([seconds, parts.reshape(len(blocks), -1)])


class TruncationTable:
    """What each way to build each block would lose, and how long it would take.

    A *choice* is a column of the table. All but the last are numbers of Kraus operators, rising.
    The last is to build the block whole, which is open only to blocks that have been split.

    Args:
        block_shapes: The sizes and multiplicities of the point's distinct blocks.
        rows: The rows of the weighing round, one for each block.

    Attributes:
        weights: (blocks,) the whole probability in each block, not counting its multiplicity.
        beside_the_heaviest: (blocks,) the part of it that is not in the heaviest operator.
    """

    def __init__(self, block_shapes: BlockShapes, rows: np.ndarray) -> None:
        self.block_shapes = block_shapes
        kept, dropped_weight = np.split(rows[:, SECONDS_COLUMN + 1 :], 2, axis=1)
        # The first two choices keep no operator and one operator.
        self.weights = dropped_weight[:, 0]
        self.beside_the_heaviest = dropped_weight[:, 1]

        self._blocks = np.arange(len(rows))
        self._truncated = Items.of_blocks(
            block_shapes, self._blocks[:, None], kept.astype(np.int64)
        )
        self._parts = self._truncated.select(np.zeros(kept.shape, bool))
        never = np.full(len(rows), np.inf)
        self._seconds = np.column_stack([self._truncated.seconds(block_shapes), never])
        dropped_weight = np.pad(dropped_weight, ((0, 0), (0, 1)))
        self._dropped = dropped_weight * block_shapes.multiplicities[:, None]

    def with_splits(self, blocks: np.ndarray, rows: np.ndarray) -> "TruncationTable":
        """Return the table in which these blocks, with their split rows, may be built whole."""
        shapes = self.block_shapes
        columns = rows[:, SECONDS_COLUMN + 1 :].astype(np.int64)
        levels, copies, itemsizes = np.split(columns, len(PartShape._fields), axis=1)
        operators_per_level = shapes.logical_dim if shapes.has_full_rank else 1
        operators = operators_per_level * shapes.sectors * levels
        fields = blocks[:, None], np.arange(shapes.most_parts), operators, levels, copies, itemsizes
        parts = Items(*np.broadcast_arrays(*fields))

        table = copy.copy(self)
        table._parts = parts.select(levels > 0)
        table._seconds = self._seconds.copy()
        seconds = cost_matrix_seconds(shapes) + parts.seconds(shapes).sum(axis=1)
        table._seconds[blocks, -1] = np.where(levels.any(axis=1), seconds, np.inf)
        return table

    def worth_splitting(self, allowed_weight: float) -> np.ndarray:
        """List the blocks that might be faster whole, if so much weight may be left out."""
        choices = self.choose(allowed_weight)
        is_slow = self._seconds[self._blocks, choices] > cost_matrix_seconds(self.block_shapes)
        is_at_its_end = choices == self._truncated.blocks.shape[1] - 1
        return np.flatnonzero(is_slow | is_at_its_end)

    def choose(self, allowed_weight: float) -> np.ndarray:
        """Make the choices that take the least time and leave out little enough.

        This is the method of Lagrange multipliers. Dropped weight is given a price in seconds, and
        each block minimises its own time plus the price of what it drops. Bisection finds the
        lowest price at which the total dropped is allowed.

        Args:
            allowed_weight: The probability that all blocks together may leave out.

        Returns:
            (blocks,) each block's choice. If none leave out so little, they leave out the least.
        """

        def choices_at(log_price: float) -> np.ndarray:
            return np.asarray(np.argmin(self._seconds + 10**log_price * self._dropped, axis=1))

        low, high = _LOG_PRICE_RANGE
        for _ in range(_PRICE_BISECTIONS):
            log_price = (low + high) / 2
            if self.dropped_weight(choices_at(log_price)) <= allowed_weight:
                high = log_price
            else:
                low = log_price
        return choices_at(high)

    def dropped_weight(self, choices: np.ndarray) -> float:
        """Return the probability that these (blocks,) choices leave out in all."""
        return float(self._dropped[self._blocks, choices].sum())

    def seconds(self, choices: np.ndarray) -> float:
        """Estimate one core's total time for these (blocks,) choices."""
        return float(self._seconds[self._blocks, choices].sum())

    def items(self, choices: np.ndarray) -> Items:
        """List the blocks and parts that these (blocks,) choices build, the slowest first.

        The parts of one block stay together, since they come from one cost matrix.
        """
        is_whole = choices == self._seconds.shape[1] - 1
        is_chosen = np.arange(self._truncated.blocks.shape[1]) == choices[:, None]
        truncated = self._truncated.select(is_chosen & (self._truncated.operators > 0))
        parts = self._parts.select(is_whole[self._parts.blocks])
        items = Items(*map(np.concatenate, zip(truncated, parts, strict=True)))

        seconds = items.seconds(self.block_shapes)
        slowest_of_block = np.zeros(len(choices))
        np.maximum.at(slowest_of_block, items.blocks, seconds)
        return items.select(np.lexsort((-seconds, items.blocks, -slowest_of_block[items.blocks])))
