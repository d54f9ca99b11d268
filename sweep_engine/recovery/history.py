"""Limited-memory BFGS on the host, from inner products alone, for all blocks of a batch at once.

The vectors stay on the device, as the rows (steps, changes of the gradient, gradient). The
formula is the compact form of Byrd, Nocedal and Schnabel, Math. Program. 63, 129 (1994).
"""

import numpy as np

MEMORY = 4
"""Pairs of a step and its change of the gradient that are remembered."""
ROWS = 2 * MEMORY + 1
_STEPS, _CHANGES = slice(0, MEMORY), slice(MEMORY, -1)
_IDENTITY = np.eye(MEMORY)
_AGES = (np.arange(MEMORY)[:, None] - np.arange(MEMORY)) % MEMORY
_OLDER = _AGES[:, :, None] >= _AGES[:, None, :]
"""[newest slot, i, j]: whether pair i is at least as old as pair j."""


class History:
    def __init__(self, blocks: int) -> None:
        self.slot = 0
        """Of the newest pair."""
        self.gram = np.zeros((blocks, ROWS, ROWS))
        self._usable = np.zeros((blocks, ROWS))
        self._usable[:, -1] = 1
        self._scale = np.ones((blocks, 1, 1))

    def next_slot(self) -> int:
        self.slot = (self.slot + 1) % MEMORY
        return self.slot

    def add_newest(self, with_change: np.ndarray, with_gradient: np.ndarray) -> None:
        """From every row's products with the two newest. No other product of a step is needed.

        The pair counts if it shows the curvature of a maximum.
        """
        s, y = self.slot, self.slot + MEMORY
        self.gram[:, :, y] = self.gram[:, y, :] = with_change
        self.gram[:, :, -1] = with_gradient
        overlap, change = with_change[:, s], with_change[:, y]
        ratio = overlap / (change + 1e-300)
        usable = (overlap > 1e-200) & (ratio > 1e-6)
        self._usable[:, s] = self._usable[:, y] = usable
        self._scale[:, 0, 0] = np.maximum(np.minimum(ratio, 10.0) * usable, 1.0)

    def forget(self, blocks: np.ndarray) -> None:
        self._usable[blocks, :-1], self._scale[blocks] = 0, 1

    def coefficients(self) -> np.ndarray:
        """The next step as a sum of the rows: (blocks, 1, ROWS)."""
        usable, scale = self._usable[:, :, None], self._scale
        gram = self.gram * usable * usable.mT
        overlaps = gram[:, _STEPS, _CHANGES]
        inverse = np.linalg.inv(overlaps * _OLDER[self.slot] + _IDENTITY * (1 - usable[:, _STEPS]))
        first = inverse @ gram[:, _STEPS, -1:]
        second = (overlaps * _IDENTITY + scale * gram[:, _CHANGES, _CHANGES]) @ first
        second -= scale * gram[:, _CHANGES, -1:]
        return np.concatenate([inverse.mT @ second, -scale * first, scale], axis=1).mT
