"""What is left after a recovery: the errors in the products L = R_r A_k, block by block.

Each L is a d_L × d_L matrix. Its part along the identity adds to the fidelity, and the rest, E, is
a logical error. Sums over the E have no cancellation, so a small infidelity keeps its digits.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Array, Device

_ENTRIES_AT_ONCE = 2**21
"""About so many entries of one block's products are held at a time."""


def products(device: Device, recovery: Array, noisy: Array) -> Iterator[Array]:
    """Multiply each of a recovery's Kraus operators by each of the noise's.

    Args:
        device: where the arrays are.
        recovery: V[block, r, i, a], the complex conjugates of the entries ⟨i|R_r|a⟩.
        noisy: A[block, k, j, a], the entries ⟨a|A_k|j⟩.

    Yields:
        L[block, (r, k), (i, j)] for a few r at a time, on the device.
    """
    xp = device.xp
    blocks, noise_rank, dim, width = noisy.shape
    columns = xp.reshape(noisy, (blocks, -1, width)).mT
    at_once = max(_ENTRIES_AT_ONCE // (noise_rank * dim**2), 1)
    for first in range(0, recovery.shape[1], at_once):
        some = recovery[:, first : min(first + at_once, recovery.shape[1]), ...]
        rows = device.adjoint(xp.reshape(some, (blocks, -1, width))).mT
        product = xp.reshape(rows @ columns, (blocks, -1, dim, noise_rank, dim))
        yield xp.reshape(xp.permute_dims(product, (0, 1, 3, 2, 4)), (blocks, -1, dim**2))


def error_matrices(device: Device, recovery: Array, noisy: Array) -> np.ndarray:
    """Return (blocks, d², d²) on the host: χ[(i, j), (i', j')] = Σ conj(E_ij) E_i'j'.

    The arguments are those of `products`.
    """
    dim = noisy.shape[2]
    identity = np.eye(dim).ravel()
    less_the_identity = device.put(np.eye(dim**2) - np.outer(identity, identity) / dim)
    total = 0.0
    for operators in products(device, recovery, noisy):
        errors = operators @ less_the_identity
        total = total + device.adjoint(errors) @ errors
    return device.get(total)


class ErrorSums(NamedTuple):
    """Sums over the products of each block, on the host.

    Attributes:
        weight: (blocks,) Σ‖L‖²/d, the probability that the recovery gives a logical state.
        errors: (blocks,) Σ‖E‖²/d, which is that weight less the fidelity.
        rates: (3, blocks) the parts of `errors` that are X, Y and Z, or zeros unless d = 2.
    """

    weight: np.ndarray
    errors: np.ndarray
    rates: np.ndarray


def error_sums(device: Device, recovery: Array, noisy: Array) -> ErrorSums:
    """Add up what a recovery does to each block. The arguments are those of `products`."""
    xp = device.xp
    blocks, _, dim, _ = noisy.shape
    sums = np.zeros((5, blocks))
    for operators in products(device, recovery, noisy):
        diagonal = operators[:, :, :: dim + 1]
        mean = xp.sum(diagonal, axis=2, keepdims=True) / dim
        fidelity = device.squares(mean[:, :, 0], 1)
        operators[:, :, :: dim + 1] = diagonal - mean
        errors = device.squares(xp.reshape(operators, (blocks, -1)), 1) / dim
        terms = [fidelity + errors, errors]
        if dim == 2:
            upper, lower = operators[:, :, 1], operators[:, :, 2]
            paulis = ((upper + lower) / 2, (upper - lower) / 2, operators[:, :, 0])
            terms += [device.squares(coefficients, 1) for coefficients in paulis]
        sums[: len(terms)] += device.get(xp.stack(terms))
    return ErrorSums(sums[0], sums[1], sums[2:])
