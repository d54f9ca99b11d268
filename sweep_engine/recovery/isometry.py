"""Making and reshaping isometries."""

import math

import numpy as np

from sweep_engine.recovery.backend import Array, Backend
from sweep_engine.recovery.layout import Layout


def householder(backend: Backend, stack: Array) -> Array:
    """The Q of a QR factorisation whose R has no negative diagonal entry."""
    xp = backend.xp
    q, r = xp.linalg.qr(stack)
    return xp.where((xp.real(xp.linalg.diagonal(r)) < 0)[:, None, :], -q, q)


def orthonormalise(backend: Backend, stack: Array) -> Array:
    """The same Q by Cholesky, for well-conditioned stacks. Early, heavy columns move least."""
    try:
        inverse = backend.inverse_cholesky(backend.adjoint(stack) @ stack)
    except np.linalg.LinAlgError:
        return householder(backend, stack)
    return stack @ backend.adjoint(inverse)


def polar(backend: Backend, matrices: Array) -> Array:
    left, _, right = backend.xp.linalg.svd(matrices, full_matrices=False)
    return left @ right


def mix(layout: Layout, recovery: Array, other: Array, share: float) -> Array:
    """The recovery that applies `other` with the probability `share`."""
    return layout.xp.concat([math.sqrt(1 - share) * recovery, math.sqrt(share) * other], axis=1)


def thin(layout: Layout, recovery: Array, rows: int) -> Array:
    """The `rows` heaviest Kraus operators of each group, or all if those miss part of the space."""
    backend, xp = layout.backend, layout.xp
    operators = layout.operators(recovery)
    axes = xp.linalg.eigh(operators @ backend.adjoint(operators))[1][:, :, -rows:]
    stack = layout.stack(layout.from_operators(backend.adjoint(axes) @ operators))
    covered = backend.adjoint(stack) @ stack
    try:
        xp.linalg.cholesky(covered - 1e-3 * backend.eye(stack.shape[2], stack))
    except np.linalg.LinAlgError:
        return recovery
    return layout.from_stack(orthonormalise(backend, stack))
