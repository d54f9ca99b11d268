"""The factor of ρ, A[k, s, i] = ⟨s|E_k|word i⟩, for points that have the same structure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep_engine.blocks.levels import BlockLevels, SyndromeFrame
from sweep_engine.blocks.structure import Structure
from sweep_engine.devices.device import Array, Device


@dataclass(frozen=True, eq=False)
class Batch:
    """Blocks of one shape: the same ones, for each of some points."""

    points: np.ndarray
    tiles: Array
    """[(point, block, sector), k, i, s]"""
    copies: np.ndarray
    """[block]: how many equal blocks it stands for."""
    owner: np.ndarray | None
    """[block, sector, i]: the group of Kraus operators in that tile. None if there is one."""
    levels: BlockLevels


@dataclass(eq=False)
class Factor:
    points: np.ndarray
    """Positions in the list that the route was given."""
    structure: Structure
    terms: list[Array]
    """[point, term] on the device, in pieces that lie side by side."""
    missing: np.ndarray
    """Weight left out in construction. It may or may not be recoverable."""
    slack: np.ndarray
    """Bound on how far interference with what was left out moves any recovery's fidelity."""
    frame: SyndromeFrame | None = None
    """The basis that the levels count, if it is not the computational one."""

    def batches(self, device: Device) -> Iterator[Batch]:
        """Each is built when it is asked for, and then the terms are used up.

        Which blocks of one point share a batch does not depend on the other points.
        """
        count, xp = len(self.points), device.xp
        terms = device.join([device.zeros((count, 1), self.terms[0]), *self.terms], axis=1)
        self.terms = []
        for like in self.structure.sets:
            blocks, numbers = like.index.shape
            step = min(max(device.batch_numbers // numbers, 1), blocks)
            stride = max(device.batch_numbers // (numbers * blocks), 1)
            for first in range(0, blocks, step):
                some = slice(first, first + step)
                index = device.put(like.index[some].ravel())
                owner = None if like.owner is None else like.owner[some]
                levels = BlockLevels(self.structure.levels, like.blocks[some], like.columns[some])
                for at in range(0, count, stride):
                    points = slice(at, min(at + stride, count))
                    tiles = xp.reshape(
                        xp.take(terms[points, :], index, axis=1), (-1, *like.shape[1:])
                    )
                    yield Batch(self.points[points], tiles, like.copies[some], owner, levels)
