"""The Dicke basis: D_w is the normalised sum of all strings of n bits with w ones."""

import math

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import TooLargeError


def check_qubits(qubits: int) -> None:
    if qubits > limits.SYMMETRIC_QUBITS:
        raise TooLargeError(
            f"a symmetric code on {qubits:,} qubits is too large. The limit is "
            f"{limits.SYMMETRIC_QUBITS} qubits."
        )


def binomials(qubits: int) -> np.ndarray:
    return np.array([float(math.comb(qubits, ones)) for ones in range(qubits + 1)])


def expand(dicke: np.ndarray) -> np.ndarray:
    """From (n + 1, d_L) to (2ⁿ, d_L)."""
    qubits = len(dicke) - 1
    limits.check_amplitudes(2**qubits * dicke.shape[1])
    ones = np.bitwise_count(np.arange(2**qubits))
    return np.asarray((dicke / np.sqrt(binomials(qubits))[:, None])[ones])


def project(states: np.ndarray, amplitudes: np.ndarray, qubits: int) -> tuple[np.ndarray, float]:
    """The symmetric part of a word with these amplitudes on these states, and the squared norm of
    the rest. Differences are taken first, so a symmetric word leaves exactly nothing."""
    ones, sizes = np.bitwise_count(states), binomials(qubits)
    example = np.zeros(qubits + 1, amplitudes.dtype)
    example[ones] = amplitudes
    absent, differences = (
        sizes - np.bincount(ones, minlength=qubits + 1),
        amplitudes - example[ones],
    )
    total = -absent * example
    np.add.at(total, ones, differences)
    mean = example + total / sizes
    rest = np.sum(np.abs(amplitudes - mean[ones]) ** 2) + absent @ np.abs(mean) ** 2
    return mean * np.sqrt(sizes), float(rest)
