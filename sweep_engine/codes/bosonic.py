"""Rotation-symmetric codes in one bosonic mode: cat codes and binomial codes.

In both families the codewords occupy evenly spaced Fock levels, and successive ones of those levels
belong to codeword 0 and codeword 1 in turn. Losing fewer photons than the distance between the
levels moves a state out of the code space, where the loss can be detected.
"""

import math

import numpy as np

from sweep_engine.codes.code import CODES, Code
from sweep_engine.codes.fock_cutoff import CUTOFF, check_levels, cut_off, levels_of_coherent_state
from sweep_engine.errors import InputError
from sweep_engine.parameters import Number
from sweep_engine.special_functions import log_factorial

_ALPHA = Number("amplitude of the coherent states", 1e-3, 100)
_LEGS_PER_LEAST_ALPHA = 100
"""At α = legs/100, the codewords are all but the Fock states 0 and legs/2."""


@CODES.register(
    alpha=_ALPHA,
    legs=Number("number of coherent states, even", 2, 64, integer=True),
    cutoff=CUTOFF,
    n_mean=Number("mean photon number, in place of alpha", 0.5, 9000),
)
def cat(
    alpha: float | None = None,
    legs: int = 4,
    cutoff: int | str = "auto",
    *,
    n_mean: float | None = None,
) -> Code:
    """Cat code: a coherent state restricted to n ≡ 0, and to n ≡ legs/2 (mod legs).

    Each codeword is a superposition of `legs` coherent states, evenly spaced on a circle of radius
    α. In the Fock basis, codeword μ = 0, 1 is

        |μ⟩ ∝ Σ αⁿ/√n! |n⟩,  summed over n ≡ μ · legs/2 (mod legs).

    The code detects the loss of up to legs/2 − 1 photons. With two legs, the codewords are the
    even and odd cat states |α⟩ ± |−α⟩.

    Args:
        alpha: α, the real amplitude of the coherent states. The code holds about α² photons,
            unless α² is small beside `legs`.
        legs: the number of coherent states, which must be even.
        cutoff: the number of Fock levels kept. "auto" leaves out a weight of at most 1e-22.
        n_mean: the mean photon number, in place of `alpha`. It must be above legs/4, which the
            Fock states 0 and legs/2 hold on average.

    Returns:
        One logical qubit in one mode.

    Examples:
        >>> cat(2, cutoff=30)
        Code(bosonic, 4 photons, words of shape (30, 2))
    """
    if legs % 2:
        raise InputError(f"legs = {legs} must be even.")
    if alpha is None and n_mean is not None:
        alpha = _alpha_for_photons(n_mean, legs, cutoff)
    elif alpha is None or n_mean is not None:
        raise InputError("cat needs alpha (amplitude of the coherent states), or else n_mean.")
    return _cat_code(alpha, legs, cutoff)


def _alpha_for_photons(n_mean: float, legs: int, cutoff: int | str) -> float:
    """Find the α at which the code, as it is cut off, holds `n_mean` photons. They rise with α."""
    from scipy.optimize import brentq  # This import is slow, and few jobs need it.

    def photons(alpha: float) -> float:
        return _cat_code(alpha, legs, cutoff).mean_photons

    smallest = max(_ALPHA.low, legs / _LEGS_PER_LEAST_ALPHA)
    largest = math.sqrt(n_mean + legs)
    if not photons(smallest) <= n_mean <= photons(largest):
        raise InputError(
            f"no cat code with {legs} legs and this cutoff has n_mean = {n_mean:g}. It must be "
            f"above legs/4 = {legs / 4:g}, and well below the cutoff."
        )
    return float(brentq(lambda alpha: photons(alpha) - n_mean, smallest, largest, xtol=1e-15))


def _cat_code(alpha: float, legs: int, cutoff: int | str) -> Code:
    photons = np.arange(levels_of_coherent_state(alpha) + legs)[:, None]
    is_in_codeword = photons % legs == [0, legs // 2]

    # αⁿ and n! overflow, so work with logarithms and scale each codeword's largest amplitude to 1.
    log_amplitudes = photons * math.log(alpha) - log_factorial(photons) / 2
    log_amplitudes = np.where(is_in_codeword, log_amplitudes, -np.inf)
    return cut_off(np.exp(log_amplitudes - log_amplitudes.max(axis=0)), cutoff)


@CODES.register(
    order=Number("N: order of the errors corrected", 0, 500, integer=True),
    spacing=Number("S: photon losses detected", 0, 500, integer=True),
)
def binomial(order: int, spacing: int) -> Code:
    """Binomial code: amplitude √C(order+1, p) on level p·(spacing+1), by the parity of p.

    With N = `order` and S = `spacing`, codeword μ = 0, 1 is

        |μ⟩ = Σ √(C(N + 1, p) / 2^N) |p (S + 1)⟩,  summed over p ≡ μ (mod 2) from 0 to N + 1.

    The code holds (N + 1)(S + 1)/2 photons on average, and needs no cutoff. With N = S = L it
    corrects the loss of up to L photons.

    Args:
        order: N, the order of the errors that the code corrects: the two codewords agree in the
            first N moments of the photon number.
        spacing: S, the number of photon losses that the code detects. The occupied levels are
            S + 1 apart.

    Returns:
        One logical qubit in one mode of (N + 1)(S + 1) + 1 levels.

    Examples:
        >>> binomial(1, 1).words.T.round(3).tolist()
        [[0.707, 0.0, 0.0, 0.0, 0.707], [0.0, 0.0, 1.0, 0.0, 0.0]]
    """
    levels = check_levels((order + 1) * (spacing + 1) + 1)
    codewords = np.zeros((levels, 2))
    for p in range(order + 2):
        codewords[p * (spacing + 1), p % 2] = math.sqrt(math.comb(order + 1, p) / 2**order)
    return Code(codewords, dims=(levels,), bosonic=True)
