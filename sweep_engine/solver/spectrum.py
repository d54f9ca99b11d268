"""The eigenvalues of each point's ρ over all its blocks, and where M cuts them."""

from dataclasses import dataclass

import numpy as np

from sweep_engine.solver.principal import Components

AUTO_RESIDUAL = (0.01 / 4) ** 2
"""The paper's rule, 4√ε ≤ 0.01."""
_MULTIPLET = 1e-9
"""Eigenvalues closer than this, relatively, are kept or dropped together."""


@dataclass(frozen=True)
class Truncation:
    """For each point."""

    cut: np.ndarray
    """The smallest eigenvalue kept."""
    count: np.ndarray
    residual: np.ndarray


class Spectra:
    """Tables [point, eigenvalue], largest first, and padded with zeros."""

    def __init__(self, parts: list[Components], points: int) -> None:
        filled = np.zeros(points, np.int64)
        places = []
        for part in parts:
            own, size = part.point[:: part.per_point], part.eigenvalues[: part.per_point].size
            places.append((own[:, None], filled[own, None] + np.arange(size)))
            filled[own] += size
        values, copies = np.zeros((points, filled.max())), np.zeros((points, filled.max()), int)
        for part, place in zip(parts, places, strict=True):
            values[place] = part.eigenvalues.reshape(len(place[0]), -1)
            copies[place] = np.repeat(part.copies[: part.per_point], part.eigenvalues[0].size)
        self._rows = np.arange(points)
        order = self._rows[:, None], np.argsort(-values, axis=1, kind="stable")
        self._values = values = values[order]
        self._copies = copies[order] * (values > 0)
        self._counts = self._copies.cumsum(axis=1)
        self._tails = np.zeros_like(values)
        self._tails[:, :-1] = (values * self._copies)[:, :0:-1].cumsum(axis=1)[:, ::-1]
        self._ends = values > 0
        self._ends[:, :-1] &= values[:, 1:] < (1 - _MULTIPLET) * values[:, :-1]

    def distinct(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        """A point's non-zero eigenvalues, and how often each is repeated."""
        present = self._copies[point] > 0
        return self._values[point, present], self._copies[point, present]

    def _first(self, enough: np.ndarray) -> Truncation:
        """At the end of the first multiplet that is `enough`, or else of the last."""
        last = self._rows, np.argmax(self._ends & (enough | (self._tails == 0)), axis=1)
        return Truncation(self._values[last], self._counts[last], self._tails[last])

    def by_count(self, count: int) -> Truncation:
        return self._first(self._counts >= count)

    def by_residual(self, residuals: np.ndarray) -> Truncation:
        return self._first(self._tails <= residuals[:, None])
