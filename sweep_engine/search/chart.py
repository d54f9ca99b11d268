"""Orthonormal words from any complex matrix X, within a limit on their photons.

V is the polar factor of X exp(−tn), with the least t ≥ 0 that meets the limit.
"""

import numpy as np

_MOST_STEPS = 200


def _polar(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """And the (YY†)^(-1/2) that makes it."""
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right, (left / np.maximum(values, 1e-150)[:, None, :]) @ left.conj().mT


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.vecdot(first.reshape(len(first), -1), second.reshape(len(first), -1)).real)


class Chart:
    """At some matrices [start, i, state]."""

    def __init__(self, free: np.ndarray, photons: np.ndarray, limit: float | None) -> None:
        self._free, self._photons = free, photons - photons.min()
        self._move(np.zeros(len(free)))
        if limit is not None:
            self._meet(limit - photons.min())

    def _move(self, tilts: np.ndarray) -> None:
        self._tilts, self._factors = tilts, np.exp(-tilts[:, None, None] * self._photons)
        self.words, self._root = _polar(self._free * self._factors)

    def _across(self, gradient: np.ndarray) -> np.ndarray:
        """The part that leads out of the code space, which alone matters."""
        return np.asarray(gradient - (gradient @ self.words.conj().mT) @ self.words)

    def _meet(self, limit: float) -> None:
        """By Newton's method on the logarithm of the photon number, kept within a bracket."""
        low, high = np.zeros(len(self._free)), np.full(len(self._free), np.inf)
        for _ in range(_MOST_STEPS):
            weighted, tilts, dim = self.words * self._photons, self._tilts, self.words.shape[1]
            mean = _dot(self.words, weighted) / dim
            done = (mean <= limit) & (
                (tilts == 0) | (mean >= limit * (1 - 4e-14)) | (high - low < 1e-14)
            )
            if done.all():
                return
            low, high = np.where(mean > limit, tilts, low), np.where(mean > limit, high, tilts)
            slope = 2 * _dot(self._across(weighted), weighted) / dim
            step = np.log(mean / (limit * (1 - 2e-14))) * mean / (slope + 1e-300)
            guess = tilts + np.minimum(step, 1.0)
            guess = np.where(
                (guess > low) & (guess < high), guess, np.minimum((low + high) / 2, low + 1)
            )
            self._move(np.where(done, tilts, guess))

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """Of a function of the code space."""
        across = self._across(gradient)
        if self._tilts.any():  # t follows X, so as to stay on the limit
            rising = self._across(self.words * self._photons)
            share = _dot(across, rising) / (_dot(rising, rising) + 1e-300) * (self._tilts > 0)
            across = across - share[:, None, None] * rising
        return np.asarray((self._root @ across) * self._factors)
