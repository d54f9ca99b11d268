"""Codes in two bosonic modes: dual rail, Chuang–Leung–Yamamoto, and the pair-cat code.

The state |m, n⟩ has m photons in the first mode and n in the second. The first mode is the more
significant, so with L levels in each mode that state is row m·L + n of the table of codewords.
"""

import math

import numpy as np

from sweep_engine.codes.code import CODES, Code
from sweep_engine.codes.fock_cutoff import (
    CUTOFF,
    automatic_cutoff,
    bosonic_code,
    levels_of_coherent_state,
    tail_weights,
)
from sweep_engine.codes.orthonormal import orthonormalise
from sweep_engine.limits import check_amplitudes
from sweep_engine.parameters import Number
from sweep_engine.special_functions import log_factorial


@CODES.register()
def dual_rail() -> Code:
    """One photon in either of two modes: |1, 0⟩ and |0, 1⟩.

    The code detects the loss of its photon, but cannot undo it. Under loss with the transmissivity
    η, its infidelity is therefore 1 − F = 3(1 − η)/4.

    Returns:
        One logical qubit in two modes of two levels each.

    Examples:
        >>> dual_rail()
        Code(bosonic, 1 photons, words of shape (4, 2))
    """
    # The levels are |0, 0⟩, |0, 1⟩, |1, 0⟩ and |1, 1⟩, in that order.
    return Code(np.eye(4)[:, [2, 1]], dims=(2, 2), bosonic=True)


@CODES.register()
def chuang_leung_yamamoto() -> Code:
    """Four photons in two modes, against one loss: |4, 0⟩ + |0, 4⟩, and |2, 2⟩.

    The codewords are (|4, 0⟩ + |0, 4⟩)/√2 and |2, 2⟩. They correct the loss of one photon from
    either mode. See Chuang, Leung and Yamamoto, Phys. Rev. A 56, 1114 (1997).

    Returns:
        One logical qubit in two modes of five levels each.

    Examples:
        >>> chuang_leung_yamamoto().dims
        (5, 5)
    """
    codewords = np.zeros((5, 5, 2))  # The axes are the first mode, the second, and the codeword.
    codewords[4, 0, 0] = math.sqrt(0.5)
    codewords[0, 4, 0] = math.sqrt(0.5)
    codewords[2, 2, 1] = 1
    return Code(codewords.reshape(-1, 2), dims=(5, 5), bosonic=True)


@CODES.register(
    alpha=Number("amplitude in each mode", 1e-2, 20),
    difference=Number("photons more in the second mode", 0, 100, integer=True),
    cutoff=CUTOFF,
)
def pair_cat(alpha: float, difference: int = 0, cutoff: int | str = "auto") -> Code:
    """Pair-cat code: two modes whose photon numbers differ by a fixed amount.

    With Δ = `difference`, codeword μ = 0, 1 is

        |μ⟩ ∝ Σ α^(2k + Δ) / √(k! (k + Δ)!) |k, k + Δ⟩,  summed over k ≡ μ (mod 2).

    A loss from one mode changes the difference, and so can be detected. See Albert and others,
    arXiv:1801.05897.

    Args:
        alpha: α, the real amplitude in each mode. For large α, each holds about α² photons.
        difference: Δ, the number of photons by which the second mode exceeds the first.
        cutoff: the number of Fock levels kept in each mode. "auto" leaves out a weight of at most
            1e-22.

    Returns:
        One logical qubit in two modes with equally many levels.

    Examples:
        >>> round(pair_cat(1.5).mean_photons, 4)
        3.9639
    """
    amplitudes = _pair_amplitudes(alpha, difference)
    tails = tail_weights((amplitudes**2).mean(axis=1))
    levels = automatic_cutoff(tails) + difference if cutoff == "auto" else int(cutoff)
    check_amplitudes(2 * levels**2)

    # The second mode has more photons, so it is the one that meets the cutoff.
    kept_pairs = np.arange(min(levels - difference, len(amplitudes)))
    truncated = np.zeros((levels, levels, 2))
    truncated[kept_pairs, kept_pairs + difference] = amplitudes[kept_pairs]
    codewords = orthonormalise(truncated.reshape(-1, 2), "Use a larger cutoff.")
    return bosonic_code(codewords, (levels, levels), tail=float(tails[len(kept_pairs)]))


def _pair_amplitudes(alpha: float, difference: int) -> np.ndarray:
    """Return the normalised pair-cat codewords, with row k for the state |k, k + difference⟩."""
    pairs = np.arange(levels_of_coherent_state(alpha))[:, None]
    is_in_codeword = pairs % 2 == [0, 1]

    # The powers and factorials overflow, so work with logarithms.
    log_factorials = log_factorial(pairs) + log_factorial(pairs + difference)
    log_amplitudes = 2 * pairs * math.log(alpha) - log_factorials / 2
    log_amplitudes = np.where(is_in_codeword, log_amplitudes, -np.inf)
    return orthonormalise(np.exp(log_amplitudes - log_amplitudes.max(axis=0)))
