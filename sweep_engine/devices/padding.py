"""The sizes to which arrays are padded, so that unequal ones can be computed as one stack."""

from typing import Any

import numpy as np

_SIGNIFICANT_BITS = 5
"""`round_up` keeps so many leading bits. Fewer would give larger batches, but more padding."""
_LEAST_COARSE_SIZE = 32
_LEAST_STEP_BITS = 2
"""`round_up` always gives a multiple of two to this power."""


def round_up(size: Any) -> Any:
    """Round sizes up to a coarse grid, so that points of nearly equal size can share a batch.

    The grid is fixed. Padding to the largest size in a batch would instead make a point's result
    depend on which other points are solved with it.

    Args:
        size: an integer, or an array of integers.

    Returns:
        The next multiple of 4. From 64 up the steps grow, but add at most a sixteenth.
    """
    _, bit_length = np.frexp(size)
    step = 2 ** np.maximum(bit_length - _SIGNIFICANT_BITS, _LEAST_STEP_BITS)
    return -(-size // step) * step


def round_up_coarsely(size: Any) -> Any:
    """Round sizes up to 32, 48, 64, 96, 128 and so on, for a GPU.

    There, padding costs little, while each further shape costs thousands of kernel launches.
    """
    _, bit_length = np.frexp(np.maximum(size, _LEAST_COARSE_SIZE))
    step = 2 ** (bit_length - 2)
    return np.maximum(-(-size // step) * step, _LEAST_COARSE_SIZE)
