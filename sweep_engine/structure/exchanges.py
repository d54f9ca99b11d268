"""Permutations of the subsystems that leave each of some short codewords as it is.

`routes/products.py` solves only one of the blocks that they turn into each other. They are found by
placing one subsystem after another. A placement is given up as soon as the populations of the
placed subsystems differ from the original's. To miss a symmetry costs time and nothing else.
"""

from collections.abc import Sequence

import numpy as np

_ROUNDING = 1e-15
_POPULATION_ROUNDING = 1e-12
_MOST_PLACEMENTS = 5000


def generating_permutations(codewords: np.ndarray, kinds: Sequence[int]) -> list[list[int]]:
    """Find permutations that generate the symmetries of some codewords.

    Args:
        codewords: an array with one axis for each subsystem, and a last one for the codewords.
        kinds: a number for each subsystem. Only those with equal numbers may change places.

    Returns:
        Orders of the subsystems' axes in which the array is the same.
    """
    count = len(kinds)
    populations = np.abs(codewords) ** 2
    placements = 0

    def populations_of(subsystems: Sequence[int]) -> np.ndarray:
        return np.asarray(np.einsum(populations, [*range(count + 1)], [*subsystems, count]))

    wanted = [populations_of(range(placed)) for placed in range(count + 1)]

    def completed(order: list[int]) -> list[int] | None:
        nonlocal placements
        placements += 1
        if placements > _MOST_PLACEMENTS or kinds[order[-1]] != kinds[len(order) - 1]:
            return None
        if np.abs(populations_of(order) - wanted[len(order)]).max() > _POPULATION_ROUNDING:
            return None
        if len(order) == count:
            difference = codewords.transpose(*order, count) - codewords
            return order if np.abs(difference).max() <= _ROUNDING else None
        further = (completed([*order, each]) for each in range(count) if each not in order)
        return next(filter(None, further), None)

    # For each i < j, find one symmetry that fixes the subsystems before i, and puts j at i.
    # Together, those generate the group.
    found = (
        completed([*range(first), other])
        for first in reversed(range(count))
        for other in range(first + 1, count)
    )
    return [order for order in found if order]
