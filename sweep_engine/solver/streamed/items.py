"""The items of a streamed point's rounds, and what each is expected to cost.

An item is either a block that is built from its heaviest Kraus operators, or one part of a block
that is built whole. Its description is a few integers, which is all that goes from rank to rank.
"""

from typing import NamedTuple

import numpy as np

from sweep_engine.devices.padding import round_up_coarsely
from sweep_engine.routes.base import BlockShapes, Size
from sweep_engine.solver import cost

NO_PART = -1
"""The `parts` entry of a block that is built from its heaviest Kraus operators."""

_UNEVEN_SECTORS = 1.2
"""How much the fullest sector of a block is taken to exceed the average, in Kraus operators."""
_SECONDS_PER_ITEM = 1e-3
_SECONDS_PER_PART = 1e-2
"""A part takes longer however small it is, since few others have its shape."""
_SECONDS_PER_FLOP = 2.5e-10
"""The whole work on an item, for each operation of one step. Such a block needs few steps, so its
decompositions count as much as they do."""
_FULL_RANK_SLOWNESS = 2.0
"""With dephasing or excitation, the optimiser needs so many more steps as to take this much
longer."""
_SMALL_MATRIX_SIDE = 200
"""Items with fewer components than this run at less than half of the full speed."""
_BUILDING_SECONDS_PER_ENTRY = 1e-9
_SECONDS_PER_MASK_ENTRY = 1e-8


def cost_matrix_seconds(shapes: BlockShapes) -> float:
    """Estimate the least time for a whole block's cost matrix, which comes before any part."""
    return _SECONDS_PER_PART + _SECONDS_PER_MASK_ENTRY * (shapes.sectors * shapes.levels) ** 2


class Items(NamedTuple):
    """Some blocks or parts. Every field is an array of integers, and all have the same shape.

    Attributes:
        blocks: The number of each one's block, among the route's distinct blocks.
        parts: The number of the part within that block, or `NO_PART`.
        operators: How many Kraus operators it has, in all its sectors together.
        levels: The number of its levels in each sector.
        copies: How many equal parts of its block it stands for.
        itemsizes: Bytes for each of its entries.
    """

    blocks: np.ndarray
    parts: np.ndarray
    operators: np.ndarray
    levels: np.ndarray
    copies: np.ndarray
    itemsizes: np.ndarray

    @classmethod
    def of_blocks(cls, shapes: BlockShapes, blocks: np.ndarray, operators: np.ndarray) -> "Items":
        """Describe blocks that keep so many of their heaviest Kraus operators."""
        fields = blocks, NO_PART, operators, shapes.levels, 1, shapes.itemsize
        return cls(*np.broadcast_arrays(*fields))

    def select(self, which: np.ndarray | slice) -> "Items":
        return Items(*(field[which] for field in self))

    def seconds(self, shapes: BlockShapes) -> np.ndarray:
        """Estimate the seconds that one core spends on each. One with no operator takes none.

        How each block is built is chosen by these estimates. So a change here moves results within
        their tolerance, and makes the saved rows of unfinished points useless.
        """
        stack_rows = self.operators * (shapes.logical_dim / shapes.sectors)
        components = np.minimum(stack_rows, self.levels)
        scale = shapes.sectors * cost.complex_work_factor(self.itemsizes)
        # A step has about 7 products of square matrices, and 4 with the whole stack.
        flops = components * (components + _SMALL_MATRIX_SIDE) * (7 * components + 4 * stack_rows)
        solving = _SECONDS_PER_FLOP * flops * (_FULL_RANK_SLOWNESS if shapes.has_full_rank else 1)
        building = _BUILDING_SECONDS_PER_ENTRY * stack_rows * shapes.levels
        overhead = np.where(self.parts == NO_PART, _SECONDS_PER_ITEM, _SECONDS_PER_PART)
        return np.asarray((self.operators > 0) * (overhead + scale * (solving + building)))

    def stack_size(self) -> int:
        """Count the items that a GPU would solve in one stack with the first."""
        is_part = self.parts != NO_PART
        operators = np.where(is_part, self.operators, round_up_coarsely(self.operators))
        return int(np.count_nonzero((operators == operators[0]) & (is_part == is_part[0])))

    def size(self, shapes: BlockShapes, position: int) -> Size:
        """Estimate the size of the item at one position, as if it were a point of its own."""
        rows = self.operators[position] / shapes.sectors
        levels = self.levels[position]
        columns = min(levels, rows * shapes.logical_dim)
        if self.parts[position] == NO_PART:
            rows = min(_UNEVEN_SECTORS * rows + 1, shapes.listed_operators / shapes.sectors)
        shape = (1, shapes.sectors, float(rows), shapes.logical_dim, float(columns))
        itemsize = int(self.itemsizes[position])
        return Size(host_bytes=0.0, building_bytes=0.0, shapes=[shape], itemsize=itemsize)
