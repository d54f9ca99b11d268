"""The two ways to read a batch's arrays as matrices.

Noisy codewords and recoveries are both x[sector, row, i, a]: a row is a Kraus operator, i the
logical index and a the principal component. A sector's *stack* has the rows (row, i); that of a
recovery is an isometry. A group's *operators* have the columns (i, a), taken for each i from
the sector that the group meets. In a block that is not split, both are plain reshapes.
"""

import numpy as np

from sweep_engine.recovery.backend import Array, Backend
from sweep_engine.recovery.blocks import Batch


class Layout:
    def __init__(self, backend: Backend, batch: Batch) -> None:
        self.backend, self.xp = backend, backend.xp
        self.dim = batch.shape[2]
        self.blocks = len(batch.copies)
        self.copies = batch.copies
        self._owner = batch.owner
        self._indices: dict[tuple[int, bool], Array] = {}

    def _move(self, x: Array, to_groups: bool) -> Array:
        if self._owner is None:
            return x
        rows = x.shape[1]
        if (rows, to_groups) not in self._indices:
            source = np.argsort(self._owner, axis=0) if to_groups else self._owner
            index = (source[:, None] * rows + np.arange(rows)[:, None]) * self.dim
            self._indices[rows, to_groups] = self.backend.put((index + np.arange(self.dim)).ravel())
        flat = self.xp.reshape(x, (-1, x.shape[3]))
        return self.xp.reshape(self.xp.take(flat, self._indices[rows, to_groups], axis=0), x.shape)

    def by_group(self, x: Array) -> Array:
        """x[sector, row, i, a] as x[group, row, i, a]."""
        return self._move(x, True)

    def by_sector(self, x: Array) -> Array:
        return self._move(x, False)

    def stack(self, x: Array) -> Array:
        return self.xp.reshape(x, (x.shape[0], -1, x.shape[3]))

    def from_stack(self, stack: Array) -> Array:
        return self.xp.reshape(stack, (stack.shape[0], -1, self.dim, stack.shape[2]))

    def operators(self, x: Array) -> Array:
        return self.xp.reshape(self.by_group(x), (*x.shape[:2], -1))

    def from_operators(self, operators: Array) -> Array:
        return self.by_sector(self.xp.reshape(operators, (*operators.shape[:2], self.dim, -1)))

    def compress(self, x: Array) -> Array:
        """The same channel in at most as many operators as columns, in upper triangular form."""
        return self.from_operators(self.backend.triangular_factor(self.operators(x)))

    def squares(self, x: Array) -> Array:
        """Σ|x|² in each block."""
        flat = self.xp.reshape(x, (self.blocks, -1))
        return self.xp.real(self.xp.vecdot(flat, flat))

    def total(self, per_block: Array) -> float:
        """The sum over the blocks and their copies."""
        return float(self.backend.get(per_block) @ self.copies)
