"""The form in which a route hands its blocks to the solver.

The *factor* of ρ is the array of noisy codewords, A[k, s, i] = ⟨s|E_k|codeword i⟩. A `Factor`
stands for that array at some points whose blocks have the same shapes, and says what was left out
of it. It delivers the blocks in `Batch`es, each of which is one dense array that
`solver/pca.py` decomposes in a single call.

A block may be split further, into *sectors*. If the codewords carry a charge that the noise shifts,
then the block's Kraus operators fall into groups and its output levels into as many sectors, such
that each group takes a given codeword into one sector only. The part of A with one sector and one
codeword is a *sub-block*. Only the sub-blocks are stored, since all else is zero. A route that
knows of no such charge has one sector in each block.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.routes.turning import Turn
from sweep_engine.structure.block_sets import BlockSet, Structure
from sweep_engine.structure.levels import BlockLevels


@dataclass(frozen=True, eq=False)
class Batch:
    """Blocks of one shape, which are solved together: the same blocks for each of some points.

    Attributes:
        points: (points,) the positions of the points in the list that the route was given.
        sub_blocks: (points · blocks · sectors, Kraus operators, d_L, output levels) the entries
            ⟨s|E_k|codeword i⟩ in the order [k, i, s], on the device. The first axis runs over the
            sectors fastest and over the points slowest. The entries are not scaled by the
            multiplicity or by d_L. Smaller blocks may be padded with zeros.
        multiplicities: (blocks,) the multiplicity of each block: how many equal blocks it stands
            for.
        sector_map: (blocks, sectors, d_L) the group of Kraus operators that takes codeword i into
            that sector; k counts within that group. For each block and codeword, this is a
            permutation of the groups. It is None if the blocks have one sector.
        levels: Which output levels the last axis stands for. Only a route that gives recoveries
            needs to say.
    """

    points: np.ndarray
    sub_blocks: Array
    multiplicities: np.ndarray
    sector_map: np.ndarray | None
    levels: BlockLevels | None = None


@dataclass(eq=False)
class Factor(ABC):
    """The blocks of some points, with bounds on what was left out in building them.

    Attributes:
        points: (points,) the positions of the points in the list that the route was given.
        missing_weight: (points,) the weight that was left out, Σ|A|²/d_L, or an upper bound on it.
            The best recovery may recover all of it or none, so it widens the bracket.
        cross_term_bound: (points,) how far interference between what was kept and what was left
            out can move the fidelity of any recovery. It is zero if only whole Kraus operators
            were left out, since those do not interfere.
        finest: Whether a smaller budget would change nothing, so that the solver need not build
            again. It is one flag for all points, or a mask of the shape (points,).
        distance: The distance between the codewords that were used and the code's own. It moves
            √(1 − F) by no more than itself.
        turn: How the codewords that were used are turned from the user's. The solver fills it in.
    """

    points: np.ndarray
    missing_weight: np.ndarray
    cross_term_bound: np.ndarray
    finest: bool | np.ndarray = field(default=False, kw_only=True)
    distance: float = field(default=0.0, kw_only=True)
    turn: Turn | None = field(default=None, kw_only=True)

    @abstractmethod
    def batches(self, device: Device) -> Iterator[Batch]:
        """Yield batches that together hold every block of every point once. Call it only once."""


@dataclass(eq=False)
class ReadyFactor(Factor):
    """A factor whose route has laid out the batches itself.

    Attributes:
        ready: The batches. They may come from a generator that builds each when it is needed.
    """

    ready: Iterable[Batch]

    def batches(self, device: Device) -> Iterator[Batch]:
        """Yield the batches as they were given."""
        return iter(self.ready)


@dataclass(eq=False)
class TermFactor(Factor):
    """A factor that is held as the values of its terms, and a table of where each term stands.

    Attributes:
        structure: The blocks, with the number of the term in each of their entries.
        terms: Arrays of the shape (points, some terms), on the device. Side by side, they hold the
            value of every term at every point.
    """

    structure: Structure
    terms: list[Array]

    def batches(self, device: Device) -> Iterator[Batch]:
        """Yield the batches, and build each only when it is asked for. This uses up `terms`."""
        # The structure counts the terms from 1, and writes 0 for an entry that is zero.
        zero_column = device.zeros((len(self.points), 1), self.terms[0])
        terms = device.join([zero_column, *self.terms], axis=1)
        self.terms = []  # The joined array replaces the pieces, whose memory is given back.
        for block_set in self.structure.sets:
            yield from self._batches_of_set(block_set, terms, device)

    def _batches_of_set(self, block_set: BlockSet, terms: Array, device: Device) -> Iterator[Batch]:
        """Cut a set of like blocks into batches of about `device.batch_numbers` entries.

        Which blocks of one point share a batch does not depend on the number of points.
        """
        xp = device.xp
        point_count = len(self.points)
        block_count, entries_per_block = block_set.index.shape
        blocks_per_batch = min(max(device.batch_numbers // entries_per_block, 1), block_count)
        points_per_batch = max(device.batch_numbers // (entries_per_block * block_count), 1)
        batch_shape = (-1, *block_set.shape[1:])

        for first_block in range(0, block_count, blocks_per_batch):
            blocks = slice(first_block, first_block + blocks_per_batch)
            term_index = device.put(block_set.index[blocks].ravel())
            sector_map = None if block_set.sector_map is None else block_set.sector_map[blocks]
            levels = BlockLevels(
                self.structure.levels, block_set.blocks[blocks], block_set.columns[blocks]
            )
            for first_point in range(0, point_count, points_per_batch):
                points = slice(first_point, min(first_point + points_per_batch, point_count))
                sub_blocks = xp.reshape(xp.take(terms[points, :], term_index, axis=1), batch_shape)
                yield Batch(
                    points=self.points[points],
                    sub_blocks=sub_blocks,
                    multiplicities=block_set.multiplicities[blocks],
                    sector_map=sector_map,
                    levels=levels,
                )
