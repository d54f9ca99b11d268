"""A recovery on the host: block by block, or as dense Kraus operators on the whole output space.

A recovery passes through three forms, each larger than the one before and made only on request:

1. `SolvedBlocks` is what the solver leaves: each block's matrices, and how to look up its levels.
2. `BlockRecovery` knows the output levels of every block. Stores keep large recoveries like this.
3. `BlockRecovery.kraus()` is one dense array, with Σ R†R = 1 on the whole space.

A *level* is a basis state of the channel's output. The noise reaches some directions of that space
with no weight worth counting. The block form leaves those out, and the dense form adds operators
for them, so that it is a channel.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sweep_engine.limits import require_memory
from sweep_engine.structure.levels import BlockLevels, SyndromeFrame

_ZERO_ENTRY = 1e-14
"""A Kraus operator with no entry above this is rounding error, and is left out."""
_PROJECTOR_TOLERANCE = 1e-13
"""A block's Σ R†R is repaired if one of its eigenvalues is further than this from 0 or 1."""


@dataclass(frozen=True, eq=False)
class Block:
    """The recovery on one block, and on all the blocks that equal it.

    Each group g and row r give one Kraus operator R. For each logical index i, take the sector s
    with sector_map[s, i] = g. Then ⟨i|R|levels[c, s, n]⟩ = sub_blocks[s, r, i, n], and all other
    entries are zero. Each of the equal blocks c has such operators of its own.

    Attributes:
        sub_blocks: (sectors, Kraus rank, d_L, n) the entries.
        sector_map: (sectors, d_L) the group of Kraus operators that meets each sector at each i.
        levels: (multiplicity, sectors, n) the output level of each column, or −1 for padding.
    """

    sub_blocks: np.ndarray
    sector_map: np.ndarray
    levels: np.ndarray

    def operators(self) -> np.ndarray:
        """Write out the block's non-zero Kraus operators.

        Returns:
            (operators, d_L, columns). In the equal block c, the columns are the output levels
            `levels[c][levels[c] >= 0]`.
        """
        sectors, kraus_rank, dim, width = self.sub_blocks.shape
        dense = np.zeros((sectors, kraus_rank, dim, sectors, width), self.sub_blocks.dtype)
        for (sector, i), group in np.ndenumerate(self.sector_map):
            dense[group, :, i, sector] = self.sub_blocks[sector, :, i]
        is_level = self.levels[0] >= 0
        operators = dense[..., is_level].reshape(sectors * kraus_rank, dim, -1)
        is_non_zero = (np.abs(operators) > _ZERO_ENTRY).any(axis=(1, 2))
        return np.asarray(operators[is_non_zero])


def pack(rows: np.ndarray, dim: int) -> np.ndarray:
    """Make Kraus operators whose Σ R†R is the projector onto some directions.

    Args:
        rows: (directions, levels) orthonormal rows.
        dim: the logical dimension d_L.

    Returns:
        (operators, d_L, levels): the rows, d_L at a time. Zeros fill up the last operator.
    """
    padding = -len(rows) % dim
    return np.pad(rows, ((0, padding), (0, 0))).reshape(-1, dim, rows.shape[1])


def _completed(operators: np.ndarray, dim: int) -> np.ndarray:
    """Add to a block's Kraus operators, whose Σ R†R is a projector, until it is the identity."""
    stack = operators.reshape(-1, operators.shape[2])
    coverage, directions = np.linalg.eigh(stack.conj().T @ stack)
    for_uncovered = pack(directions[:, coverage < 0.5].conj().T, dim)
    if np.abs(coverage - coverage.round()).max() > _PROJECTOR_TOLERANCE:
        # Rounding lets the lightest components point a little into the padding, which was cut off.
        # Each direction is scaled to a coverage of exactly 0 or 1, whichever is nearer.
        scales = (coverage >= 0.5) / np.sqrt(np.maximum(coverage, 0.5))
        operators = operators @ (directions * scales) @ directions.conj().T
    return np.concatenate([operators, for_uncovered])


@dataclass(frozen=True, eq=False)
class BlockRecovery:
    """A recovery in block form, which fits in memory where the dense one may not.

    Attributes:
        blocks: the recovery on each distinct block. No two of them share a level.
        logical_dim: d_L.
        output_dim: the dimension of the channel's output, on which the recovery acts.
        frame: the basis whose states the levels number, or None for the computational basis.
    """

    blocks: list[Block]
    logical_dim: int
    output_dim: int
    frame: SyndromeFrame | None = None

    def recovery(self) -> "BlockRecovery":
        """Return this recovery itself, so that it is also a `RecoverySource`."""
        return self

    @property
    def dense_numbers(self) -> int:
        """An upper bound on the number of entries of `kraus()`."""
        operator_count = 0
        for block in self.blocks:
            sectors, kraus_rank, _, _ = block.sub_blocks.shape
            operator_count += len(block.levels) * sectors * kraus_rank
        # Completing the recovery adds about one row for each level, at most.
        return (operator_count * self.logical_dim + self.output_dim) * self.output_dim

    def pieces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Go through the blocks one by one, with each of the equal ones separately.

        A level that is in no piece is never reached by the noise, to within the tolerance.

        Yields:
            Kraus operators (operators, d_L, n), and the (n,) levels on which they have Σ R†R = 1.
        """
        for block in self.blocks:
            if not (block.levels >= 0).any():  # All its levels were too light to be kept.
                continue
            operators = _completed(block.operators(), self.logical_dim)
            for levels in block.levels:
                yield operators, levels[levels >= 0]

    def kraus(self) -> np.ndarray:
        """Write the recovery out on the whole output space, in the computational basis.

        Returns:
            (operators, d_L, output_dim) Kraus operators, with Σ R†R = 1.

        Raises:
            TooLargeError: if they would not fit in memory.
        """
        entry_bytes = max(block.sub_blocks.itemsize for block in self.blocks)
        dense_bytes = entry_bytes * float(self.dense_numbers)
        require_memory(dense_bytes, "The dense recovery", "Use its block form.")

        dim = self.logical_dim
        pieces = list(self.pieces())
        used_levels = np.concatenate([levels for _, levels in pieces])
        unused_levels = np.setdiff1d(np.arange(self.output_dim), used_levels)
        piece_operators = sum(len(operators) for operators, _ in pieces)
        further_operators = math.ceil(len(unused_levels) / dim)
        dtype = np.result_type(*{operators.dtype for operators, _ in pieces})
        dense = np.zeros((piece_operators + further_operators, dim, self.output_dim), dtype)

        first = 0
        for operators, levels in pieces:
            dense[first : first + len(operators), :, levels] = operators
            first += len(operators)
        # Each unused level gets one row of the further operators.
        further_rows = piece_operators * dim + np.arange(len(unused_levels))
        dense.reshape(-1, self.output_dim)[further_rows, unused_levels] = 1
        if self.frame is None:
            return dense
        return dense @ self.frame.matrix().conj().T


def in_frame(
    pieces: list[tuple[np.ndarray, np.ndarray]],
    frame: SyndromeFrame,
    logical_dim: int,
    output_dim: int,
) -> BlockRecovery:
    """Assemble a recovery that is known in a stabilizer code's basis of syndromes.

    Args:
        pieces: pairs of Kraus operators (operators, d_L, n) and the levels (multiplicity, n) on
            which they act.
        frame: the basis whose states those levels number.
        logical_dim: d_L.
        output_dim: the dimension of the channel's output.

    Returns:
        The recovery, with one block of a single sector for each piece.
    """
    one_sector = np.zeros((1, logical_dim), int)
    blocks = [Block(operators[None], one_sector, levels[:, None]) for operators, levels in pieces]
    return BlockRecovery(blocks, logical_dim, output_dim, frame)


class RecoverySource(Protocol):
    """Anything that can build a recovery, and puts that work off until it is asked to."""

    def recovery(self) -> BlockRecovery:
        """Return the recovery in block form."""


@dataclass(frozen=True, eq=False)
class SolvedBlock:
    """One block's recovery as the solver leaves it, before its output levels are looked up.

    Attributes:
        sub_blocks: (sectors, Kraus rank, d_L, n) the complex conjugates of the recovery's entries.
        sector_map: (sectors, d_L) as in `Block`, or None if the block is not split.
        levels: the table of output levels of the batch that the block came from.
        position: the block's position in that table.
    """

    sub_blocks: np.ndarray
    sector_map: np.ndarray | None
    levels: BlockLevels
    position: int


@dataclass(frozen=True, eq=False)
class SolvedBlocks:
    """One case's recovery as the solver leaves it. This is a `RecoverySource`.

    Attributes:
        blocks: the recovery on each distinct block.
        logical_dim: d_L.
        output_dims: the dimension of each subsystem of the channel's output.
    """

    blocks: list[SolvedBlock]
    logical_dim: int
    output_dims: tuple[int, ...]

    def recovery(self) -> BlockRecovery:
        """Look up every block's output levels, and return the recovery in block form."""
        one_sector = np.zeros((1, self.logical_dim), int)
        blocks = []
        for solved in self.blocks:
            sectors, _, _, width = solved.sub_blocks.shape
            levels = solved.levels.of(solved.position, self.output_dims)
            blocks.append(
                Block(
                    sub_blocks=solved.sub_blocks.conj(),
                    sector_map=one_sector if solved.sector_map is None else solved.sector_map,
                    levels=levels.reshape(-1, sectors, width),  # The sectors may have been merged.
                )
            )
        return BlockRecovery(blocks, self.logical_dim, math.prod(self.output_dims))
