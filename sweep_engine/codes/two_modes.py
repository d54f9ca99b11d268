"""Codes in two bosonic modes. The first mode is the more significant."""

import math

import numpy as np
from scipy.special import gammaln

from sweep_engine.codes.bosonic import AUTO_TAIL, CUTOFF, bosonic_code
from sweep_engine.codes.code import CODES, Code, orthonormalise
from sweep_engine.limits import check_amplitudes
from sweep_engine.parameters import Number


@CODES.register()
def dual_rail() -> Code:
    """One photon in either of two modes: |1, 0⟩ and |0, 1⟩.

    It detects a loss, but cannot undo it: 1 − F = 3(1 − η)/4.

    >>> dual_rail()
    Code(bosonic, 1 photons, words of shape (4, 2))
    """
    return Code(np.eye(4)[:, [2, 1]], dims=(2, 2), bosonic=True)


@CODES.register()
def chuang_leung_yamamoto() -> Code:
    """Four photons in two modes, against one loss: |4, 0⟩ + |0, 4⟩, and |2, 2⟩.

    Chuang, Leung and Yamamoto, Phys. Rev. A 56, 1114 (1997).

    >>> chuang_leung_yamamoto().dims
    (5, 5)
    """
    words = np.zeros((5, 5, 2))
    words[4, 0, 0] = words[0, 4, 0] = math.sqrt(0.5)
    words[2, 2, 1] = 1
    return Code(words.reshape(-1, 2), dims=(5, 5), bosonic=True)


@CODES.register(
    alpha=Number("amplitude in each mode", 1e-2, 20),
    difference=Number("photons more in the second mode", 0, 100, integer=True),
    cutoff=CUTOFF,
)
def pair_cat(alpha: float, difference: int = 0, cutoff: int | str = "auto") -> Code:
    """Pair-cat code: two modes whose photon numbers differ by a fixed amount.

    Word μ has amplitudes ∝ α^(2k+Δ)/√(k! (k+Δ)!) on |k, k + Δ⟩ for k ≡ μ (mod 2)
    (Albert and others, arXiv:1801.05897).

    Args:
        alpha: α.
        difference: Δ.
        cutoff: the Fock levels kept in each mode. "auto" leaves out a weight of at most 1e-22.

    >>> round(pair_cat(1.5).mean_photons, 4)
    3.9639
    """
    k = np.arange(math.ceil(alpha**2 + 12 * alpha) + 40)[:, None]
    logs = 2 * k * math.log(alpha) - (gammaln(k + 1) + gammaln(k + difference + 1)) / 2
    logs = np.where(k % 2 == [0, 1], logs, -np.inf)
    amplitudes = orthonormalise(np.exp(logs - logs.max(axis=0)))
    tails = np.append(np.cumsum((amplitudes**2).mean(axis=1)[::-1])[::-1], 0.0)
    levels = int(np.argmax(tails <= AUTO_TAIL)) + difference if cutoff == "auto" else int(cutoff)
    check_amplitudes(2 * levels**2)
    kept, words = np.arange(min(levels - difference, len(k))), np.zeros((levels, levels, 2))
    words[kept, kept + difference] = amplitudes[kept]
    words = orthonormalise(words.reshape(-1, 2), "Use a larger cutoff.")
    return bosonic_code(words, (levels, levels), float(tails[len(kept)]))
