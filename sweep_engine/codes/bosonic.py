"""Rotation-symmetric codes in one mode, and the Fock cutoff that all bosonic codes share."""

import math

import numpy as np
from scipy.special import gammaln

from sweep_engine import limits
from sweep_engine.codes.code import CODES, Code, orthonormalise
from sweep_engine.errors import InputError, TooLargeError
from sweep_engine.parameters import Number

CUTOFF = Number("Fock levels kept", 2, limits.FOCK_LEVELS, integer=True, words=("auto",))
AUTO_TAIL = 1e-22
"""Weight that cutoff = "auto" drops. It moves √(1 − F) by about its square root at most."""


_NOTICEABLE = 1e-6


def check_levels(levels: int) -> int:
    if levels > limits.FOCK_LEVELS:
        raise TooLargeError(
            f"this code needs {levels:,} Fock levels; the limit is {limits.FOCK_LEVELS:,}. "
            "Use fewer photons."
        )
    return levels


def cut_off(amplitudes: np.ndarray, cutoff: int | str) -> Code:
    """Keep the first `cutoff` levels of words given on enough levels to hold all their weight."""
    weights = np.abs(amplitudes) ** 2
    tails = np.append(np.cumsum((weights / weights.sum(axis=0))[::-1].mean(axis=1))[::-1], 0.0)
    levels = int(np.argmax(tails <= AUTO_TAIL)) if cutoff == "auto" else int(cutoff)
    kept = np.zeros((levels, amplitudes.shape[1]), amplitudes.dtype)
    kept[: len(amplitudes)] = amplitudes[:levels]
    words = orthonormalise(kept, "Use more photons, or a larger cutoff.")
    return bosonic_code(words, (levels,), float(tails[min(levels, len(weights))]))


def bosonic_code(words: np.ndarray, dims: tuple[int, ...], tail: float) -> Code:
    note = (
        f"cutoff = {dims[0]} loses {tail:.2g} of the code's weight, so the results are those of "
        "the truncated code. Raise it, or leave it out"
    )
    return Code(words, dims=dims, bosonic=True, tail=tail, notes=(note,) * (tail > _NOTICEABLE))


@CODES.register(
    alpha=Number("amplitude of the coherent states", 1e-3, 100),
    legs=Number("number of coherent states, even", 2, 64, integer=True),
    cutoff=CUTOFF,
)
def cat(alpha: float, legs: int = 4, cutoff: int | str = "auto") -> Code:
    """Cat code: a coherent state restricted to n ≡ 0, and to n ≡ legs/2 (mod legs).

    Word μ has amplitudes ∝ αⁿ/√n! on the levels n ≡ μ · legs/2 (mod legs).

    Args:
        alpha: α, the amplitude of the coherent states. The code holds about α² photons.
        legs: the number of coherent states, which is even.
        cutoff: the Fock levels kept. "auto" leaves out a weight of at most 1e-22.

    >>> cat(2, cutoff=30)
    Code(bosonic, 4 photons, words of shape (30, 2))
    """
    if legs % 2:
        raise InputError(f"legs = {legs} must be even.")
    n = np.arange(math.ceil(alpha**2 + 12 * alpha) + 40 + legs)[:, None]
    logs = n * math.log(alpha) - gammaln(n + 1) / 2
    logs = np.where(n % legs == [0, legs // 2], logs, -np.inf)
    return cut_off(np.exp(logs - logs.max(axis=0)), cutoff)


@CODES.register(
    order=Number("N: order of the errors corrected", 0, 500, integer=True),
    spacing=Number("S: photon losses detected", 0, 500, integer=True),
)
def binomial(order: int, spacing: int) -> Code:
    """Binomial code: amplitude √C(order+1, p) on level p·(spacing+1), by the parity of p.

    Args:
        order: N, the order of the errors that it corrects.
        spacing: S, the photon losses that it detects.

    >>> binomial(1, 1).words.T.round(3).tolist()
    [[0.707, 0.0, 0.0, 0.0, 0.707], [0.0, 0.0, 1.0, 0.0, 0.0]]
    """
    words = np.zeros((check_levels((order + 1) * (spacing + 1) + 1), 2))
    for p in range(order + 2):
        words[p * (spacing + 1), p % 2] = math.sqrt(math.comb(order + 1, p) / 2**order)
    return Code(words, dims=(len(words),), bosonic=True)
