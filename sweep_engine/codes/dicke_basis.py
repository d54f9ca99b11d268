"""The Dicke basis, in which permutation-invariant codes are held.

The Dicke state D_w of n qubits is the normalised sum of all C(n, w) bit strings with w ones. The
states D_0, …, D_n span everything that is invariant under permutations of the qubits, so such a
codeword needs n + 1 amplitudes and not 2ⁿ. This module converts between the two bases, for `Code`,
for the start of a search, and for the `spins` route.
"""

import math

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import TooLargeError


def check_qubits(qubits: int) -> None:
    """Raise `TooLargeError` if a permutation-invariant code may not have this many qubits."""
    if qubits > limits.SYMMETRIC_QUBITS:
        raise TooLargeError(
            f"a symmetric code on {qubits:,} qubits is too large. The limit is "
            f"{limits.SYMMETRIC_QUBITS} qubits."
        )


def binomials(qubits: int) -> np.ndarray:
    """Return C(n, w) for w = 0, …, n, where n = `qubits`: the number of bit strings in each D_w.

    They are floats, because they soon outgrow 64-bit integers.
    """
    return np.array([float(math.comb(qubits, ones)) for ones in range(qubits + 1)])


def expand(dicke: np.ndarray) -> np.ndarray:
    """Write codewords out in the computational basis.

    Args:
        dicke: (n + 1, d_L) the amplitudes on D_0, …, D_n.

    Returns:
        (2ⁿ, d_L) the amplitudes on all bit strings.

    Raises:
        TooLargeError: if that table would be too large.
    """
    qubits = len(dicke) - 1
    limits.check_amplitudes(2**qubits * dicke.shape[1])
    ones = np.bitwise_count(np.arange(2**qubits))
    amplitude_per_string = dicke / np.sqrt(binomials(qubits))[:, None]
    return np.asarray(amplitude_per_string[ones])


def project(states: np.ndarray, amplitudes: np.ndarray, qubits: int) -> tuple[np.ndarray, float]:
    """Project one codeword on the permutation-invariant subspace.

    The projection replaces each amplitude by the mean over all bit strings with as many ones.

    Args:
        states: (terms,) distinct bit strings, as integers. All others have the amplitude 0.
        amplitudes: (terms,) the codeword's amplitudes on those strings.
        qubits: the number n of qubits.

    Returns:
        The projection's (n + 1,) amplitudes on D_0, …, D_n, and the squared norm of the rest of
        the codeword. That norm is exactly 0 if the codeword is permutation-invariant.
    """
    ones = np.bitwise_count(states)
    all_strings = binomials(qubits)
    absent_strings = all_strings - np.bincount(ones, minlength=qubits + 1)

    # Each mean is one of its amplitudes plus the mean deviation from that one. Equal amplitudes
    # then have exactly their own value as their mean, which a plain sum would round.
    reference = np.zeros(qubits + 1, amplitudes.dtype)
    reference[ones] = amplitudes
    total_deviation = -absent_strings * reference
    np.add.at(total_deviation, ones, amplitudes - reference[ones])
    means = reference + total_deviation / all_strings

    rest_on_present = np.sum(np.abs(amplitudes - means[ones]) ** 2)
    rest_on_absent = absent_strings @ np.abs(means) ** 2
    return means * np.sqrt(all_strings), float(rest_on_present + rest_on_absent)


def state_of_a_qubit(dicke: np.ndarray) -> np.ndarray:
    """Return the state (2, 2) of any one qubit, in the mean over the codewords (n + 1, d_L)."""
    qubits = len(dicke) - 1
    share_of_ones = np.arange(qubits + 1)[:, None] / qubits
    # Each Dicke state is split into the first qubit and a Dicke state of the others.
    with_0 = (np.sqrt(1 - share_of_ones) * dicke)[:-1].ravel()
    with_1 = (np.sqrt(share_of_ones) * dicke)[1:].ravel()
    halves = np.array([with_0, with_1])
    return np.asarray(halves @ halves.conj().T / dicke.shape[1])
