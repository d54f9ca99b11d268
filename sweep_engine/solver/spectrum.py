"""The eigenvalues of each point's ρ over all its blocks, and where a value of M cuts them.

M counts principal components over all blocks together, with their multiplicities. So the blocks'
eigenvalues are merged here into one sorted list for each point. M then becomes a threshold, which
each block can apply on its own: it keeps the components whose eigenvalue is at least that.

A cut never passes through a multiplet of equal eigenvalues. The basis within a multiplet is
arbitrary, so the result would depend on the linear algebra library. M is raised to its end instead.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine.limits import require_memory
from sweep_engine.solver.pca import Components

Cut = int | str | float
"""A value of M: a number of components, "auto" or "full". A float is the least eigenvalue kept."""
AUTO_RESIDUAL = (0.01 / 4) ** 2
"""The weight ε that M = "auto" may leave out. It is the paper's rule, 4√ε ≤ 0.01."""
_MULTIPLET_RTOL = 1e-9
"""Neighbouring eigenvalues that are closer than this, relatively, are kept or dropped together."""


@dataclass(frozen=True)
class Truncation:
    """Where one value of M cuts the spectra of some points.

    Attributes:
        cut: (points,) the threshold: eigenvalues at least this large are kept.
        count: (points,) the number of components kept, with their multiplicities.
        residual: (points,) the total weight of the components that are dropped.
    """

    cut: np.ndarray
    count: np.ndarray
    residual: np.ndarray


class Spectra:
    """The sorted eigenvalues of ρ for each of some points."""

    def __init__(self, values: np.ndarray, multiplicities: np.ndarray | float) -> None:
        """Sort the eigenvalues, and find the places at which they may be cut.

        Args:
            values: (points, n) the eigenvalues in any order, padded with zeros.
            multiplicities: how often each occurs, as one number or an array that broadcasts to
                `values`. These are floats, since they can be too large for an integer array.
        """
        self._points = np.arange(len(values))
        if isinstance(multiplicities, np.ndarray):
            falling_order = self._points[:, None], np.argsort(-values, axis=1, kind="stable")
            multiplicities = np.broadcast_to(multiplicities, values.shape)[falling_order]
            values = values[falling_order]
        else:
            values = np.sort(values, axis=1)[:, ::-1]

        # The tables below are all (points, n), with the largest eigenvalue first.
        self._values = values
        self._multiplicities = np.broadcast_to(multiplicities, values.shape)
        self._count_so_far = self._multiplicities.cumsum(axis=1)
        # The weight after each eigenvalue is added from the smallest up, to keep a tiny one exact.
        self._weight_after = np.zeros(values.shape)
        weights_from_last_to_second = (values * multiplicities)[:, :0:-1]
        np.cumsum(weights_from_last_to_second, axis=1, out=self._weight_after[:, -2::-1])
        self._ends_multiplet = values > 0
        self._ends_multiplet[:, :-1] &= values[:, 1:] < (1 - _MULTIPLET_RTOL) * values[:, :-1]

    @classmethod
    def of_batches(cls, batches: list[Components], point_count: int) -> "Spectra":
        """Merge the eigenvalues of all blocks, point by point.

        Args:
            batches: the decomposed blocks.
            point_count: the number of points that they belong to.

        Returns:
            The spectra of the points 0 to `point_count` − 1.
        """
        # Each batch gets the next free columns in the rows of its points.
        filled_columns = np.zeros(point_count, np.int64)
        places = []
        for batch in batches:
            points = batch.point[:: batch.blocks_per_point]
            width = batch.eigenvalues[: batch.blocks_per_point].size
            places.append((points[:, None], filled_columns[points, None] + np.arange(width)))
            filled_columns[points] += width

        values = np.zeros((point_count, filled_columns.max()))
        multiplicities = np.zeros(values.shape)
        for batch, (rows, columns) in zip(batches, places, strict=True):
            values[rows, columns] = batch.eigenvalues.reshape(len(rows), -1)
            values_per_block = batch.eigenvalues[0].size
            block_multiplicities = batch.multiplicity[: batch.blocks_per_point]
            multiplicities[rows, columns] = np.repeat(block_multiplicities, values_per_block)
        return cls(values, multiplicities)

    def distinct(self, point: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a point's non-zero eigenvalues, the largest first, and their multiplicities.

        Only the repeats that come from equal blocks are folded, so a value may still occur twice.
        """
        count = np.count_nonzero(self._values[point])
        return self._values[point, :count].copy(), self._multiplicities[point, :count].copy()

    def truncation(self, m: Cut, missing_weight: np.ndarray, negligible: np.ndarray) -> Truncation:
        """Find where one value of M cuts each point's spectrum.

        Args:
            m: an int keeps at least that many components, or all that there are. "auto" and "full"
                drop as much weight as each may. A float keeps the eigenvalues down to that value.
            missing_weight: (points,) the weight that construction left out, which "auto" counts as
                dropped already.
            negligible: (points,) the weight that "full" may drop.

        Returns:
            The threshold, and what lies on either side of it.
        """
        if isinstance(m, float):
            return self._at_eigenvalue(m)
        if isinstance(m, int):
            return self._at_first_multiplet(self._count_so_far >= m)
        droppable = AUTO_RESIDUAL - missing_weight if m == "auto" else negligible
        return self._at_first_multiplet(self._weight_after <= droppable[:, None])

    def _at_eigenvalue(self, least_eigenvalue: float) -> Truncation:
        # The threshold is a little lower, so that rounding drops no member of that multiplet.
        threshold = least_eigenvalue * (1 - _MULTIPLET_RTOL / 2)
        is_kept = self._values >= threshold
        dropped_weights = self._multiplicities * self._values * ~is_kept
        return Truncation(
            cut=np.full(len(is_kept), threshold),
            count=(self._multiplicities * is_kept).sum(axis=1),
            # Unlike `sum`, `cumsum` adds in order, so the padding cannot change the bits.
            residual=dropped_weights.cumsum(axis=1)[:, -1],
        )

    def _at_first_multiplet(self, is_enough: np.ndarray) -> Truncation:
        """Cut after the first multiplet at whose end the mask holds, or else after the last."""
        may_cut = self._ends_multiplet & (is_enough | (self._weight_after == 0))
        last_kept = self._points, np.argmax(may_cut, axis=1)
        return Truncation(
            cut=self._values[last_kept],
            count=self._count_so_far[last_kept],
            residual=self._weight_after[last_kept],
        )


def expanded(values: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """List each eigenvalue as often as it occurs.

    Args:
        values: (n,) the eigenvalues, from `Spectra.distinct`.
        repeats: (n,) their multiplicities.

    Returns:
        An array of `repeats.sum()` eigenvalues, in the same order.

    Raises:
        TooLargeError: if that array would not fit in memory.
    """
    spectrum_bytes = 8 * float(repeats.sum())
    remedy = "Its distinct eigenvalues are in `distinct_spectrum`."
    require_memory(spectrum_bytes, "The spectrum", remedy)
    return np.repeat(values, repeats.astype(np.int64))
