"""Making and reshaping isometries."""

import math

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.solver.layout import Layout

_LEAST_COVER = 1e-3
"""A thinned recovery must keep this much of every direction."""
_ROUGHLY = 0.003
"""Long sums in single precision are no better."""


def retract(device: Device, stack: Array) -> Array:
    """The Q of QR by Cholesky, for well-conditioned stacks. Early, heavy columns move least.

    Nothing waits to see whether it worked: `is_isometry` tells.
    """
    return device.divide_by_root(stack, device.adjoint(stack) @ stack)


def is_isometry(squares: np.ndarray, columns: int, tolerance: float = _ROUGHLY) -> np.ndarray:
    """Whether `retract` worked on each block, from the sum of its squares."""
    return np.asarray(np.abs(squares / columns - 1) < tolerance)


def orthonormalise(layout: Layout, stack: Array) -> Array:
    """Like `retract`, for any stack."""
    device, xp = layout.device, layout.xp
    found = retract(device, stack)
    sound = is_isometry(device.get(layout.squares(found)), layout.sectors * stack.shape[2], 1e-12)
    if sound.all():
        return found
    q, r = device.qr(stack)
    q = xp.where((device.diagonal(r) < 0)[:, None, :], -q, q)
    return layout.where(sound, found, q)


def polar(device: Device, matrices: Array) -> Array:
    left, _, right = device.svd(matrices)
    return left @ right


def mix(layout: Layout, recovery: Array, other: Array, share: float) -> Array:
    """The recovery that applies `other` with the probability `share`."""
    return layout.xp.concat([math.sqrt(1 - share) * recovery, math.sqrt(share) * other], axis=1)


def thin(layout: Layout, recovery: Array, rows: int) -> tuple[Array, np.ndarray]:
    """The `rows` heaviest Kraus operators of each group, made an isometry again; and a mask of the
    blocks where that worked. In the others, those operators miss a part of the space."""
    device, xp = layout.device, layout.xp
    operators = layout.operators(recovery)
    axes = device.eigenvectors(operators @ device.adjoint(operators))[:, :, -rows:]
    stack = layout.stack(layout.from_operators(device.adjoint(axes) @ operators))
    covered, size = device.adjoint(stack) @ stack, stack.shape[2]
    # Just where all directions are covered, this has a root whose squares sum to its trace.
    margin = covered - _LEAST_COVER * device.eye(size, stack)
    trial = device.divide_by_root(margin, margin)
    expected = xp.sum(xp.reshape(device.diagonal(margin), (layout.blocks, -1)), axis=1)
    sound = np.abs(device.get(layout.squares(trial) / expected) - 1) < _ROUGHLY
    return layout.from_stack(device.divide_by_root(stack, covered)), sound
