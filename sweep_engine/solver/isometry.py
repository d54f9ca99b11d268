"""Making and reshaping isometries.

A recovery preserves the trace, Σ R†R = 1, exactly when its Kraus operators, stacked on top of each
other, form an isometry: a matrix with orthonormal columns (see `layout.py`). The optimisers step
off the isometries, and use these functions to return to them and to change the Kraus rank.
"""

import math

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.solver.layout import Layout

_LEAST_COVER = 1e-3
"""The operators that a truncation keeps must have Σ R†R above this in every direction. Otherwise
making them an isometry again would be ill conditioned."""
_FADED_WEIGHT = 0.3
"""An operator with less Tr(R†R) than this is hardly used. One that is has between 1 and d_L."""
_ROUGH_TOLERANCE = 0.003
"""The relative tolerance for telling whether a Cholesky factorisation worked at all. Long sums in
single precision are no more accurate than this."""
_FINE_TOLERANCE = 1e-12
"""The relative tolerance for a recovery that will be certified or handed out."""


def retract(device: Device, stack: Array) -> Array:
    """Make well-conditioned stacks isometries, as the Q of a QR decomposition by Cholesky.

    The early columns, which are the heavy components, move least. A failure raises nothing, since
    a GPU would have to wait to learn of it. The caller finds out later, with `is_isometry`.

    Args:
        device: where the stacks are.
        stack: (sectors, rows, columns) matrices whose columns are not far from orthonormal.

    Returns:
        Isometries of the same shape. A matrix for which this failed is NaN or meaningless.
    """
    return device.divide_by_root(stack, device.adjoint(stack) @ stack)


def is_isometry(
    squares: np.ndarray, columns: int, tolerance: float = _ROUGH_TOLERANCE
) -> np.ndarray:
    """Tell whether `retract` worked, by whether its columns have a mean squared length of 1.

    Args:
        squares: (blocks,) the sum of the squared entries of each block's stacks.
        columns: the number of columns in all sectors of one block together.
        tolerance: how far that mean may be from 1.

    Returns:
        A (blocks,) mask.
    """
    return np.asarray(np.abs(squares / columns - 1) < tolerance)


def orthonormalised(layout: Layout, recovery: Array) -> Array:
    """Make a recovery trace preserving to full precision, however ill conditioned it is.

    Args:
        layout: the layout of the blocks.
        recovery: V[sector, r, i, a] on the device, in double precision.

    Returns:
        An array of the same shape, whose stacks are the Q of the given stacks' QR decomposition.
    """
    device = layout.device
    stack = layout.stack(recovery)
    by_cholesky = retract(device, stack)
    squares = device.get(layout.squares(by_cholesky))
    worked = is_isometry(squares, layout.sectors * stack.shape[2], _FINE_TOLERANCE)
    if worked.all():
        return layout.from_stack(by_cholesky)
    by_qr, triangle = device.qr(stack)
    # Cholesky gives the triangle a positive diagonal. The same signs keep Q close to the stack.
    is_reversed = device.diagonal(triangle) < 0
    by_qr = layout.xp.where(is_reversed[:, None, :], -by_qr, by_qr)
    return layout.from_stack(layout.where(worked, by_cholesky, by_qr))


def mix(layout: Layout, recovery: Array, other: Array, share: float) -> Array:
    """Form the recovery that applies one of two at random.

    Args:
        layout: the layout of the blocks.
        recovery: V[sector, r, i, a], which is applied with the probability 1 − `share`.
        other: a recovery of any Kraus rank, which is applied with the probability `share`.
        share: a number between 0 and 1.

    Returns:
        A recovery with the Kraus operators of both.
    """
    return layout.xp.concat([math.sqrt(1 - share) * recovery, math.sqrt(share) * other], axis=1)


def truncate_kraus_rank(
    layout: Layout, recovery: Array, kraus_rank: int
) -> tuple[Array, np.ndarray]:
    """Keep a recovery's heaviest Kraus operators, and make them trace preserving again.

    The operators are first mixed by a unitary, which leaves the channel as it is.

    Args:
        layout: the layout of the blocks.
        recovery: V[sector, r, i, a] on the device.
        kraus_rank: how many operators each group keeps.

    Returns:
        The truncated recovery, and a (blocks,) mask of where it is valid. In the other blocks the
        operators kept miss some direction of the space, and the result must not be used.
    """
    device = layout.device
    operators = layout.operators(recovery)
    heaviest = device.leading_directions(operators @ device.adjoint(operators), kraus_rank)
    stack = layout.stack(layout.from_operators(device.adjoint(heaviest) @ operators))
    cover = device.adjoint(stack) @ stack

    is_covered = _exceed(device, cover, _LEAST_COVER).reshape(layout.blocks, -1).all(axis=1)
    return layout.from_stack(device.divide_by_root(stack, cover)), np.asarray(is_covered)


def uses_every_operator(layout: Layout, recovery: Array) -> np.ndarray:
    """Tell where a recovery may be held back by its Kraus rank.

    A recovery with more Kraus operators than it needs lets the spare ones fade.

    Args:
        layout: the layout of the blocks.
        recovery: V[sector, r, i, a] on the device.

    Returns:
        A (blocks,) mask of where, in some group, no mixture of the operators has faded.
    """
    operators = layout.operators(recovery)
    overlaps = operators @ layout.device.adjoint(operators)
    is_full = _exceed(layout.device, overlaps, _FADED_WEIGHT)
    return np.asarray(is_full.reshape(layout.blocks, -1).any(axis=1))


def _exceed(device: Device, matrices: Array, least: float) -> np.ndarray:
    """Return a mask of the Hermitian matrices whose eigenvalues all exceed `least`.

    Just then the difference has a Cholesky factor, whose squared entries add up to its trace. That
    test needs no eigenvalues.
    """
    xp = device.xp
    margin = matrices - least * device.eye(matrices.shape[1], matrices)
    cholesky_factor = device.divide_by_root(margin, margin)
    squares = device.squares(xp.reshape(cholesky_factor, (matrices.shape[0], -1)), -1)
    squares_per_trace = device.get(squares / xp.sum(device.diagonal(margin), axis=1))
    return np.asarray(np.abs(squares_per_trace - 1) < _ROUGH_TOLERANCE)
