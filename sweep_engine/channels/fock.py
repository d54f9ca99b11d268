"""The elementary one-mode channels, in the Fock basis, for many noise values at once."""

import bisect
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betainc, gammaln

from sweep_engine.channels.stages import Shifts
from sweep_engine.devices.device import Array, Device

_NEGLIGIBLE = 1e-30
"""Probability, from the highest level, of all the operators that are left out."""
_NEVER = -1e200
"""Stands in for log 0: times 0 it is 0, and its exponential is 0."""


def _column(values: list[float], device: Device) -> Array:
    """One number for each stage, to broadcast over [stage, m, n]."""
    return device.put(np.array(values, float)[:, None, None])


def _log(value: float) -> float:
    return math.log(value) if value else _NEVER


def _log_factorials(count: int) -> np.ndarray:
    return np.asarray(gammaln(np.arange(count) + 1.0))


def _take(table: np.ndarray, index: Array, device: Device) -> Array:
    xp = device.xp
    return xp.reshape(xp.take(device.put(table), xp.reshape(index, (-1,)), axis=0), index.shape)


@dataclass(frozen=True)
class Attenuator(Shifts):
    """Pure loss: E_l|n⟩ = √(C(n, l) lost^l kept^(n−l)) |n − l⟩.

    Both fractions are given, because 1 − kept would round a tiny loss away.
    """

    dim: int
    kept: float
    lost: float

    @cached_property
    def count(self) -> int:
        def negligible(m: int) -> bool:
            return bool(betainc(m, self.dim - m, self.lost) < _NEGLIGIBLE)

        return 1 + bisect.bisect(range(1, self.dim), False, key=negligible)

    @cached_property
    def padded_count(self) -> int:
        return self.dim if self.dim <= 64 else min(super().padded_count, self.dim)

    @property
    def shifts(self) -> np.ndarray:
        return -np.arange(self.padded_count)

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        xp, count = device.xp, stages[0].padded_count
        factorials = _log_factorials(max(count, inputs))
        m, n = np.arange(count), np.arange(inputs)
        lost = np.array([_log(stage.lost) for stage in stages])[:, None] * m - factorials[:count]
        left = np.array([_log(stage.kept) for stage in stages])[:, None] * n - factorials[:inputs]
        # Entry count + n − m holds what depends on the photons left, and there are none below 0.
        left = device.put(np.hstack([np.full((len(stages), count), _NEVER), left]) / 2)
        places = xp.reshape(device.put(n + count) - device.put(m[:, None]), (-1,))
        logs = xp.reshape(xp.take(left, places, axis=1), (-1, count, inputs))
        logs += device.put(factorials[:inputs] / 2)
        logs += device.put(lost[:, :, None] / 2)
        return xp.exp(logs)


@dataclass(frozen=True)
class Amplifier(Shifts):
    """Gain G = 1 + added: E_m|n⟩ = √(C(n+m, m) (1 − 1/G)^m G^−(n+1)) |n + m⟩."""

    dim: int
    added: float

    @cached_property
    def count(self) -> int:
        def negligible(m: int) -> bool:
            return bool(betainc(m, self.dim, self.added / (1 + self.added)) < _NEGLIGIBLE)

        most = 64
        while not negligible(most):
            most *= 2
        return 1 + bisect.bisect(range(1, most), False, key=negligible)

    @property
    def output_dim(self) -> int:
        return self.dim + self.count - 1

    @property
    def shifts(self) -> np.ndarray:
        return np.arange(self.padded_count)

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        count = stages[0].padded_count
        factorials = _log_factorials(count + inputs)
        m, n = np.arange(count), np.arange(inputs)
        gain = np.array([math.log1p(stage.added) for stage in stages])[:, None]
        ratio = np.array([_log(stage.added / (1 + stage.added)) for stage in stages])[:, None]
        padding = m >= np.array([stage.count for stage in stages])[:, None]
        by_m = np.where(padding, _NEVER, ratio * m - factorials[:count])
        by_n = -gain * (n + 1) - factorials[:inputs]
        totals = _take(factorials / 2, device.put(n) + device.put(m[:, None]), device)
        logs = totals + device.put(by_n[:, None, :] / 2)
        logs += device.put(by_m[:, :, None] / 2)
        return device.xp.exp(logs)


@dataclass(frozen=True)
class RandomRotation(Shifts):
    """Dephasing, as rotations by the angles 2πj/period with wrapped Gaussian weights.

    The sum gives exp(−σ²(m−n)²/2) repeated with that period, which is long enough to make the
    copies negligible. The rotations by ±θ are combined into the real cos(θn) and sin(θn).
    """

    dim: int
    sigma: float

    @property
    def _width(self) -> float:
        return min(max(self.sigma, 1e-100), 12.0)  # beyond these nothing changes

    @cached_property
    def _angles(self) -> np.ndarray:
        period = 2 * math.ceil((self.dim + 12 / self._width) / 2) + 1
        last = min(period // 2, math.ceil(12 * self._width * period / (2 * math.pi)))
        return 2 * np.pi / float(period) * np.arange(last + 1)

    @property
    def count(self) -> int:
        return 2 * len(self._angles) - 1

    @property
    def shifts(self) -> np.ndarray:
        return np.zeros(self.padded_count, int)

    def _waves(self) -> np.ndarray:
        """For each operator: its angle, and the amplitudes of its cosine and of its sine."""
        sigma, angles = self._width, self._angles
        windings = 2 * np.pi * np.arange(-math.floor(2 * sigma + 0.5), math.floor(2 * sigma + 1.5))
        weights = np.exp(-(((angles + windings[:, None]) / sigma) ** 2) / 2).sum(axis=0)
        weights[1:] *= 2
        roots, waves = np.sqrt(weights / weights.sum()), np.zeros((3, self.padded_count))
        waves[:2, : len(angles)] = angles, roots
        waves[::2, len(angles) : self.count] = angles[1:], roots[1:]
        return waves

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        xp = device.xp
        waves = device.put(np.stack([stage._waves() for stage in stages], axis=1)[..., None])
        phases = waves[0, ...] * device.put(np.arange(float(inputs)))
        return waves[1, ...] * xp.cos(phases) + waves[2, ...] * xp.sin(phases)


@dataclass(frozen=True)
class BeamSplitter(Shifts):
    """Mixing with a thermal bath of so many levels, in which level n has a probability p_n
    proportional to ratio^n: E_nm = √p_n ⟨m|U|n⟩.

    U is built for one total photon number N after another, from
    N|j, n⟩ = √j a†|j−1, n⟩ + √n b†|j, n−1⟩. Using both terms makes each step a contraction, so
    rounding errors do not grow as they do in the paper's one-sided recurrence.
    """

    dim: int
    kept: float
    lost: float
    ratio: float
    levels: int

    @property
    def count(self) -> int:
        return self.levels * self.output_dim

    @property
    def padded_count(self) -> int:
        return self.count

    @property
    def output_dim(self) -> int:
        return self.dim + self.levels - 1

    @property
    def form(self) -> Hashable:
        return type(self), self.dim, self.levels

    @property
    def shifts(self) -> np.ndarray:
        return (np.arange(self.levels)[:, None] - np.arange(self.output_dim)).ravel()

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        xp, levels, size = device.xp, stages[0].levels, stages[0].output_dim
        n, m, totals = np.arange(levels), np.arange(size), np.arange(inputs + levels - 1)[:, None]
        cos, sin = (
            _column([math.sqrt(getattr(stage, part)) for stage in stages], device)
            for part in ("kept", "lost")
        )
        into_mode = device.put(np.sqrt(np.maximum(totals - m, 0)))
        into_bath = device.put(np.sqrt(m))
        from_mode = device.put(
            (np.sqrt(np.maximum(totals - n, 0)) / np.maximum(totals, 1))[..., None]
        )
        from_bath = device.put((np.sqrt(n) / np.maximum(totals, 1))[:, 1:, None])
        # [stage, N, n, 1 + m] = ⟨N − m, m|U|N − n, n⟩
        images = device.zeros((len(stages), len(totals), levels, 1 + size), cos)
        images[:, 0, 0, 1] = 1.0
        for total in range(1, len(totals)):
            width = total + 1
            mode = images[:, total - 1, :, 1 : 1 + width] * into_mode[total, :width]
            bath = images[:, total - 1, :, :width] * into_bath[:width]
            image = (cos * mode + sin * bath) * from_mode[total, ...]
            image[:, 1:, :] += (cos * bath - sin * mode)[:, :-1, :] * from_bath[total, ...]
            images[:, total, :, 1 : 1 + width] = image
        rows = (n[:, None, None] + np.arange(inputs)) * levels + n[:, None, None]
        places = device.put(rows * (1 + size)) + device.put(1 + m[:, None])
        flat = xp.reshape(images, (len(stages), -1))
        found = xp.reshape(
            xp.take(flat, xp.reshape(places, (-1,)), axis=1), (len(stages), levels, -1)
        )
        bath = np.array([stage.ratio**n for stage in stages])
        found *= device.put(np.sqrt(bath / bath.sum(axis=1, keepdims=True))[:, :, None])
        return xp.reshape(found, (len(stages), -1, inputs))
