"""Kraus operators of the elementary one-mode channels, in the Fock basis."""

import bisect
import math

import numpy as np
from scipy.special import betainc, gammaln, xlogy

from sweep_engine.channels.stages import Shifts

_NEGLIGIBLE = 1e-30
"""Probability, from the highest level, of all the operators that are left out."""


def _log_binomial(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    factorials = gammaln(np.arange(top.max() + 1) + 1)
    return factorials[top] - factorials[bottom] - factorials[np.maximum(top - bottom, 0)]


def attenuator(dim: int, kept: float, lost: float) -> Shifts:
    """Pure loss: E_l|n⟩ = √(C(n, l) lost^l kept^(n−l)) |n − l⟩.

    Both fractions are given, because 1 − kept would round a tiny loss away.
    """
    count = 1 + bisect.bisect(
        range(1, dim), False, key=lambda m: bool(betainc(m, dim - m, lost) < _NEGLIGIBLE)
    )

    def compute() -> tuple[np.ndarray, np.ndarray]:
        m, n = np.arange(count)[:, None], np.arange(dim)
        logs = _log_binomial(n, m) + xlogy(m, lost) + xlogy(n, kept)[np.maximum(n - m, 0)]
        return -m[:, 0], np.exp(np.where(n >= m, logs / 2, -np.inf))

    return Shifts(count, dim, compute)


def amplifier(dim: int, added: float) -> Shifts:
    """Gain G = 1 + added: E_m|n⟩ = √(C(n+m, m) (1 − 1/G)^m G^−(n+1)) |n + m⟩."""
    ratio = added / (1 + added)
    count = 1 + bisect.bisect(
        range(1, 10**9), False, key=lambda m: bool(betainc(m, dim, ratio) < _NEGLIGIBLE)
    )

    def compute() -> tuple[np.ndarray, np.ndarray]:
        m, n = np.arange(count)[:, None], np.arange(dim)
        logs = _log_binomial(n + m, m) + xlogy(m, ratio) - (n + 1) * math.log1p(added)
        return m[:, 0], np.exp(logs / 2)

    return Shifts(count, dim + count - 1, compute)


def random_rotation(dim: int, sigma: float) -> Shifts:
    """Dephasing, as rotations by the angles 2πj/period with wrapped Gaussian weights.

    The sum gives exp(−σ²(m−n)²/2) repeated with that period, which is long enough to make the
    copies negligible. The rotations by ±θ are combined into the real cos(θn) and sin(θn).
    """
    sigma = min(max(sigma, 1e-100), 12.0)  # beyond these nothing changes
    period = 2 * math.ceil((dim + 12 / sigma) / 2) + 1
    last = min(period // 2, math.ceil(12 * sigma * period / (2 * math.pi)))

    def compute() -> tuple[np.ndarray, np.ndarray]:
        angles = 2 * np.pi / float(period) * np.arange(last + 1)
        windings = 2 * np.pi * np.arange(-math.floor(2 * sigma + 0.5), math.floor(2 * sigma + 1.5))
        weights = np.exp(-(((angles + windings[:, None]) / sigma) ** 2) / 2).sum(axis=0)
        weights[1:] *= 2
        roots = np.sqrt(weights / weights.sum())[:, None]
        phases = angles[:, None] * np.arange(dim)
        amplitudes = np.vstack([roots * np.cos(phases), (roots * np.sin(phases))[1:]])
        return np.zeros(len(amplitudes), int), amplitudes

    return Shifts(2 * last + 1, dim, compute)


def beam_splitter(dim: int, kept: float, lost: float, bath: np.ndarray) -> Shifts:
    """Mixing with a bath whose level n has the probability bath[n]: E_nm = √bath[n] ⟨m|U|n⟩.

    U is built for one total photon number N after another, from
    N|j, n⟩ = √j a†|j−1, n⟩ + √n b†|j, n−1⟩. Using both terms makes each step a contraction, so
    rounding errors do not grow as they do in the paper's one-sided recurrence.
    """
    levels = len(bath)
    output_dim = dim + levels - 1
    cos, sin = math.sqrt(kept), math.sqrt(lost)

    def compute() -> tuple[np.ndarray, np.ndarray]:
        n, m = np.arange(levels), np.arange(output_dim)
        amplitudes = np.zeros((levels, output_dim, dim))
        images = np.zeros((levels, output_dim))  # [n, m] = ⟨N − m, m|U|N − n, n⟩
        images[0, 0] = amplitudes[0, 0, 0] = 1
        for total in range(1, output_dim):
            into_mode = np.sqrt(np.maximum(total - m, 0)) * images
            into_bath = np.zeros_like(images)
            into_bath[:, 1:] = np.sqrt(m[1:]) * images[:, :-1]
            images = np.sqrt(np.maximum(total - n, 0))[:, None] * (
                cos * into_mode + sin * into_bath
            )
            images[1:] += np.sqrt(n[1:, None]) * (cos * into_bath - sin * into_mode)[:-1]
            images /= total
            inside = n[(n <= total) & (total - n < dim)]
            amplitudes[inside, :, total - inside] = images[inside]
        amplitudes *= np.sqrt(bath)[:, None, None]
        return (n[:, None] - m).ravel(), amplitudes.reshape(-1, dim)

    return Shifts(levels * output_dim, output_dim, compute)
