"""Where the cases of one grid lie in another, going by their labels and noise values.

A job, its store and the store's shards may each have a different grid for the same sweep. An
`Overlay` moves arrays and positions between two of them. It does not ask whether a label means the
same in both: `extension.py` does that.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sweep_engine.job.grid import Grid, Place

_ABSENT = -1
_Index = tuple[np.ndarray, ...]


def _label_positions(labels: Sequence[Hashable], among: Sequence[Hashable]) -> np.ndarray:
    position_of = {label: position for position, label in enumerate(among)}
    return np.array([position_of.get(label, _ABSENT) for label in labels], np.int64)


def _value_positions(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    positions = np.searchsorted(among, values).clip(max=len(among) - 1)
    return np.where(among[positions] == values, positions, _ABSENT)


class Overlay:
    """One grid laid over another. They share no case if their axis, method or tolerance differs.

    Args:
        source: the grid that is laid over the other.
        target: the grid beneath. Either may have entries that the other lacks.

    Attributes:
        positions: for each of the dimensions (code, channel, noise value, M), the position in the
            target of each of the source's entries, or −1 if the target lacks it.
    """

    def __init__(self, source: Grid, target: Grid) -> None:
        self._source_shape = source.shape
        self._target_shape = target.shape
        self.positions = [
            _label_positions(source.labels(0), target.labels(0)),
            _label_positions(source.labels(1), target.labels(1)),
            _value_positions(source.values, target.values),
            _label_positions(source.ms, target.ms),
        ]
        if source.settings != target.settings:
            self.positions = [np.full(size, _ABSENT) for size in source.shape]
        # These two indices pick the shared cases out of either grid, in the same order.
        self._in_source = np.ix_(*(np.flatnonzero(moved >= 0) for moved in self.positions))
        self._in_target = np.ix_(*(moved[moved >= 0] for moved in self.positions))
        self._is_the_same = source.shape == target.shape and all(
            np.array_equal(moved, np.arange(len(moved))) for moved in self.positions
        )

    def onto_target(self, values: np.ndarray, blank: Any) -> np.ndarray:
        """Copy an array from the source's grid to the target's.

        Args:
            values: [code, channel, noise value, M] on the source's grid.
            blank: the value for the cases that only the target has.
        """
        return self._copy(values, self._in_source, self._in_target, self._target_shape, blank)

    def onto_source(self, values: np.ndarray, blank: Any) -> np.ndarray:
        """Copy an array from the target's grid to the source's.

        Args:
            values: [code, channel, noise value, M] on the target's grid.
            blank: the value for the cases that only the source has.
        """
        return self._copy(values, self._in_target, self._in_source, self._source_shape, blank)

    def _copy(
        self, values: np.ndarray, read: _Index, written: _Index, shape: tuple[int, ...], blank: Any
    ) -> np.ndarray:
        if self._is_the_same:
            return values.copy()
        laid_out = np.full(shape, blank, values.dtype)
        laid_out[written] = values[read]
        return laid_out

    def place(self, place: Sequence[int]) -> Place | None:
        """Return where a point or a case of the source lies in the target, or None if nowhere."""
        dimensions = zip(self.positions, place, strict=False)  # A point has no M.
        in_target = tuple(int(moved[position]) for moved, position in dimensions)
        return None if _ABSENT in in_target else in_target
