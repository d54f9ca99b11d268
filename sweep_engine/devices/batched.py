"""QR and the singular value decomposition, from routines that a GPU runs on a whole stack at once.

cuSOLVER takes the matrices of a stack one after another for every QR, and for any SVD with a side
above 32. Products, Cholesky, triangular solves, inverses and `eigh` are batched at any size. So
`gpu.py` calls this module for stacks of many matrices.

Both methods here are backward stable: neither squares the condition number. Both take a fixed
number of steps, since testing for convergence would make the host wait for the GPU. Their constants
are for double precision.
"""

import numpy as np

from sweep_engine.devices.device import SMALLEST_DIVISOR, Array, Device

_ROUNDING = 2e-16
"""About the relative rounding error of double precision."""
_SHIFTED_PASSES = 4
"""Each shifted pass of Cholesky QR divides the condition number by 10⁵ or more."""
_PLAIN_PASSES = 2
"""These follow with no shift, and make the columns orthonormal to rounding error."""
_NEWTON_STEPS = 10
"""These are enough for any condition number that double precision can hold."""


def _frobenius_norms(device: Device, matrices: Array) -> Array:
    """Return (count, 1, 1), so that the norms broadcast against the matrices."""
    flat = device.xp.reshape(matrices, (matrices.shape[0], -1))
    return device.xp.sqrt(device.squares(flat, -1))[:, None, None]


def _normalised_with_full_rank(device: Device, matrices: Array, norms: Array) -> Array:
    """Divide the matrices by `norms`, and add fixed noise that is as small as their rounding error.

    Cholesky QR and Newton's iteration need a full rank, which the noise gives at no cost in
    accuracy.
    """
    _, rows, columns = matrices.shape
    noise = np.random.default_rng(0).normal(size=(rows, columns)) * (_ROUNDING / np.sqrt(rows))
    return matrices / device.xp.where(norms > SMALLEST_DIVISOR, norms, 1.0) + device.put(noise)


def _orthonormal_basis(device: Device, tall: Array) -> Array:
    """Return the Q of QR, for matrices of full rank whose columns are no longer than 1.

    This is shifted Cholesky QR: Fukaya, Kannan, Nakatsukasa, Yamamoto and Yanagisawa, SIAM J. Sci.
    Comput. 42, A477 (2020). The shift keeps the Gram matrix positive definite despite rounding.
    """
    _, rows, columns = tall.shape
    shift = device.eye(columns, tall) * (2 * _ROUNDING * columns * (rows + columns))
    for _ in range(_SHIFTED_PASSES):
        tall = device.divide_by_root(tall, device.adjoint(tall) @ tall + shift)
    for _ in range(_PLAIN_PASSES):
        tall = device.divide_by_root(tall, device.adjoint(tall) @ tall)
    return tall


def qr(device: Device, matrices: Array) -> tuple[Array, Array]:
    """Compute the thin QR decomposition of each matrix.

    Args:
        device: The device that holds the matrices.
        matrices: (count, rows, columns), of any rank. Let k be the smaller of rows and columns.

    Returns:
        The isometry Q (count, rows, k), and the upper triangular R (count, k, columns).
    """
    xp = device.xp
    leading_columns = matrices[:, :, : min(matrices.shape[1:])]  # Q depends on these alone.
    column_norms = xp.sqrt(device.squares(leading_columns, -2))[:, None, :]
    basis = _orthonormal_basis(
        device, _normalised_with_full_rank(device, leading_columns, column_norms)
    )
    return basis, xp.triu(device.adjoint(basis) @ matrices)


def polar_factor(device: Device, tall: Array) -> Array:
    """Return the isometry W of the polar decomposition A = WH.

    QR reduces A to a square matrix X. Newton's iteration X ← (μX + X⁻†/μ)/2, with μ from Frobenius
    norms, then makes X unitary: Higham, Functions of Matrices (2008), section 8.6.
    """
    xp = device.xp
    full_rank = _normalised_with_full_rank(device, tall, _frobenius_norms(device, tall))
    basis = _orthonormal_basis(device, full_rank)
    square = device.adjoint(basis) @ full_rank
    for _ in range(_NEWTON_STEPS):
        inverse = device.adjoint(device.inverse(square))
        scale = xp.sqrt(_frobenius_norms(device, inverse) / _frobenius_norms(device, square))
        square = square * (scale / 2) + inverse / (2 * scale)
    return basis @ square


def svd(device: Device, matrices: Array) -> tuple[Array, Array, Array]:
    """Compute the thin singular value decomposition, through the polar decomposition A = WH.

    If the Hermitian H is V S V†, then A = (WV) S V†.

    Args:
        device: The device that holds the matrices.
        matrices: (count, rows, columns), of any rank. Let k be the smaller of rows and columns.

    Returns:
        U (count, rows, k), the singular values (count, k) from the largest down, and V†
        (count, k, columns).
    """
    adjoint = device.adjoint
    _, rows, columns = matrices.shape
    if rows < columns:
        right, singular_values, left_adjoint = svd(device, adjoint(matrices))
        return device.for_products(adjoint(left_adjoint)), singular_values, adjoint(right)

    isometry = polar_factor(device, matrices)
    nearly_hermitian = adjoint(isometry) @ matrices
    twice_hermitian = nearly_hermitian + adjoint(nearly_hermitian)
    right = device.eigenvectors(-twice_hermitian)  # The sign puts the largest eigenvalue first.
    singular_values = device.diagonal(adjoint(right) @ twice_hermitian @ right) / 2
    return isometry @ right, device.xp.maximum(singular_values, 0.0), adjoint(right)
