"""Finite-energy Gottesman–Kitaev–Preskill codes in the Fock basis."""

import functools
import math

import numpy as np

from sweep_engine.codes.bosonic import CUTOFF, check_levels, cut_off
from sweep_engine.codes.code import CODES, Code
from sweep_engine.errors import InputError
from sweep_engine.parameters import Choice, Number

_DELTA = Number("width of the peaks", 0.04, 1.5)


def _amplitudes(delta: float, form: str, lattice: str, dim: int) -> np.ndarray:
    """Unnormalised words (levels, dim), on enough levels to leave out less than 1e-26.

    Peak m sits at x = m√(2π/dim) and belongs to word m mod dim. The hexagonal lattice is the
    square one squeezed by (3/4)^(1/4) and sheared. In either form a peak is a Gaussian, whose
    amplitudes obey √(n+1) c[n+1] = drive · c[n] − squeeze · √n c[n−1].
    """
    levels = check_levels(math.ceil(30 / min(delta, 1 / delta) ** 2) + 40 + 4 * dim)
    step = math.sqrt(2 * math.pi / dim) * (0.75**0.25 if lattice == "hexagonal" else 1)
    reach = math.ceil((math.sqrt(2 * levels) + 10) / step)
    m = np.arange(-reach, reach + 1)
    x = m * step
    if form == "comb":
        squeeze = (1 - delta**2) / (1 + delta**2)
        drive = math.sqrt(2) * x / (1 + delta**2)
        log_scale = -(x**2) * (delta**2 + 1 / (1 + delta**2)) / 2
    else:
        squeeze = math.exp(-2 * delta**2)
        drive = math.sqrt(2) * x * math.exp(-(delta**2))
        log_scale = -(x**2) / 2

    peaks = np.empty((levels, len(m)))
    before, now, scale = np.zeros(len(m)), np.ones(len(m)), np.exp(log_scale)
    for n in range(levels):
        peaks[n] = now * scale
        before, now = now, (drive * now - squeeze * math.sqrt(n) * before) / math.sqrt(n + 1)
        if n % 32 == 31:  # far peaks start below the smallest float, so carry their exponent
            size = np.abs(before) + np.abs(now) + 1e-300
            before, now, log_scale = before / size, now / size, log_scale + np.log(size)
            scale = np.exp(log_scale)

    phases = np.exp(0.5j * np.pi * (m**2 % (4 * dim)) / dim) if lattice == "hexagonal" else 1.0
    words = peaks @ (phases * (m % dim == np.arange(dim)[:, None])).T
    words[1::2, 2 * np.arange(dim) % dim == 0] = 0  # these words are even functions, exactly
    return words


@functools.cache
def _delta_for(n_mean: float, form: str, lattice: str, dim: int, cutoff: int | str) -> float:
    """The Δ at which the code, as built, holds n_mean photons."""
    from scipy.optimize import brentq

    def excess(delta: float) -> float:
        return cut_off(_amplitudes(delta, form, lattice, dim), cutoff).mean_photons - n_mean

    low = high = (2 * n_mean + 1) ** -0.5
    for _ in range(8):
        low, high = max(low / 1.1, _DELTA.low), min(high * 1.1, 0.95)
        if excess(low) >= 0 >= excess(high):
            return float(brentq(excess, low, high, xtol=1e-15))
    raise InputError(
        f"no such GKP code has n_mean = {n_mean:g}: nearby ones hold {excess(high) + n_mean:.3g} "
        f"to {excess(low) + n_mean:.3g} photons. Change n_mean or the cutoff."
    )


@CODES.register(
    delta=_DELTA,
    n_mean=Number("mean photon number, in place of delta", 0.5, 250),
    form=Choice("the paper's wave function, or exp(−Δ²n) on the ideal code", ("comb", "envelope")),
    lattice=Choice("shape of the lattice", ("square", "hexagonal")),
    dim=Number("logical dimension", 2, 32, integer=True),
    cutoff=CUTOFF,
)
def gkp(
    delta: float | None = None,
    n_mean: float | None = None,
    form: str = "comb",
    lattice: str = "square",
    dim: int = 2,
    cutoff: int | str = "auto",
) -> Code:
    """Gottesman–Kitaev–Preskill grid code in one mode.

    The comb is ψ_μ(x) ∝ Σ_s exp(−Δ²x_s²/2) exp(−(x − x_s)²/2Δ²), x_s = (dim·s + μ)√(2π/dim).

    Args:
        delta: Δ, the width of the peaks. The code holds about 1/(2Δ²) photons.
        n_mean: the mean photon number, in place of `delta`.
        form: "comb" as above, or "envelope" for exp(−Δ²n) on the ideal code.
        lattice: "square" or "hexagonal".
        dim: the logical dimension.
        cutoff: the Fock levels kept. "auto" leaves out a weight of at most 1e-22.

    >>> gkp(n_mean=5, dim=3, cutoff=80)
    Code(bosonic, 5 photons, words of shape (80, 3))
    """
    if delta is None and n_mean is not None:
        delta = _delta_for(n_mean, form, lattice, dim, cutoff)
    elif delta is None or n_mean is not None:
        raise InputError("gkp needs exactly one of delta and n_mean.")
    return cut_off(_amplitudes(delta, form, lattice, dim), cutoff)
