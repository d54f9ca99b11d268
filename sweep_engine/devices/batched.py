"""QR and the singular value decomposition, from routines that a GPU runs on a whole stack at once.

cuSOLVER takes the matrices of a stack one after another for every QR, and for any SVD with a side
above 32. Products, Cholesky, triangular solves, inverses and `eigh` are batched at any size. Both
methods here are backward stable: neither squares the condition number.
"""

import numpy as np

from sweep_engine.devices.device import Array, Device

_SHIFTED_PASSES = 4
"""Each divides the condition number by 10⁵ or more."""
_NEWTON_STEPS = 10
"""Enough for any condition number that double precision can hold."""


def _with_full_rank(device: Device, matrices: Array, norms: Array) -> Array:
    """The matrices over `norms`, plus fixed noise as small as their rounding error."""
    xp, (_, rows, columns) = device.xp, matrices.shape
    noise = np.random.default_rng(0).normal(size=(rows, columns)) * (2e-16 / np.sqrt(rows))
    return matrices / xp.where(norms > 1e-150, norms, 1.0) + device.put(noise)


def _basis(device: Device, tall: Array) -> Array:
    """The Q of QR, for columns no longer than 1, by shifted Cholesky QR: Fukaya, Kannan,
    Nakatsukasa, Yamamoto and Yanagisawa, SIAM J. Sci. Comput. 42, A477 (2020)."""
    _, rows, columns = tall.shape
    shift = device.eye(columns, tall) * (4e-16 * columns * (rows + columns))
    for number in range(_SHIFTED_PASSES + 2):
        gram = device.adjoint(tall) @ tall
        tall = device.divide_by_root(tall, gram + shift if number < _SHIFTED_PASSES else gram)
    return tall


def qr(device: Device, matrices: Array) -> tuple[Array, Array]:
    xp, side = device.xp, min(matrices.shape[1:])
    leading = matrices[:, :, :side]
    norms = xp.sqrt(device.squares(leading, -2))[:, None, :]
    basis = _basis(device, _with_full_rank(device, leading, norms))
    return basis, xp.triu(device.adjoint(basis) @ matrices)


def _norms(device: Device, matrices: Array) -> Array:
    flat = device.xp.reshape(matrices, (matrices.shape[0], -1))
    return device.xp.sqrt(device.squares(flat, -1))[:, None, None]


def svd(device: Device, matrices: Array) -> tuple[Array, Array, Array]:
    """Through the polar decomposition A = WH, since the eigenvalues of H are the singular values.

    W comes from Newton's iteration, scaled by Frobenius norms: Higham, Functions of Matrices
    (2008), section 8.6.
    """
    xp, adjoint = device.xp, device.adjoint
    if matrices.shape[1] < matrices.shape[2]:
        right, values, left = svd(device, adjoint(matrices))
        return device.for_products(adjoint(left)), values, adjoint(right)
    regular = _with_full_rank(device, matrices, _norms(device, matrices))
    basis = _basis(device, regular)
    unitary = adjoint(basis) @ regular
    for _ in range(_NEWTON_STEPS):
        inverse = adjoint(xp.linalg.inv(unitary))
        scale = xp.sqrt(_norms(device, inverse) / _norms(device, unitary))
        unitary = unitary * (scale / 2) + inverse / (2 * scale)
    polar = basis @ unitary
    root = adjoint(polar) @ matrices
    root = root + adjoint(root)
    axes = device.eigenvectors(-root)
    values = device.diagonal(adjoint(axes) @ root @ axes) / 2
    return polar @ axes, xp.maximum(values, 0.0), adjoint(axes)
