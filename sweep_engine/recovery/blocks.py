"""From the factor to batches: distinct blocks, split into sectors and padded to common sizes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweep_engine.channels.factor import Factor
from sweep_engine.recovery.equivalence import find_equivalent
from sweep_engine.recovery.graphs import ranks
from sweep_engine.recovery.pattern import find_blocks
from sweep_engine.recovery.sectors import find_sectors

_CALL_COST = 2e5
"""The overhead of one more batch, in the units of `_cost`."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Blocks of one shape, as tiles[sector, k, i, s]. A block's sectors are consecutive."""

    shape: tuple[int, int, int, int]
    sectors_per_block: int
    copies: np.ndarray
    """For each block, how many equivalent blocks it stands for."""
    owner: np.ndarray | None
    """[sector, i]: the group of Kraus operators in that tile. None if blocks are not split."""
    places: np.ndarray
    values: np.ndarray
    columns: np.ndarray
    """[sector, s]: the rank of that column in its block, or −1 for padding."""
    blocks: np.ndarray

    def tiles(self) -> np.ndarray:
        dense = np.zeros(math.prod(self.shape), self.values.dtype)
        dense[self.places] = self.values
        return dense.reshape(self.shape)


@dataclass(frozen=True, eq=False)
class Structure:
    batches: list[Batch]
    levels: np.ndarray
    """Output levels, by block and then by rank."""
    starts: np.ndarray
    """Where each block begins in `levels`."""
    by_leader: np.ndarray
    leader_starts: np.ndarray

    def output_levels(self, batch: Batch, position: int) -> np.ndarray:
        """For a block of the batch, the levels [copy, sector, s], or −1 for padding."""
        size, block = batch.sectors_per_block, batch.blocks[position]
        columns = batch.columns[position * size : (position + 1) * size]
        copies = self.by_leader[self.leader_starts[block] :][: batch.copies[position]]
        return np.where(columns >= 0, self.levels[self.starts[copies, None, None] + columns], -1)


def _largest(block: np.ndarray, values: np.ndarray) -> np.ndarray:
    largest = np.zeros(int(block.max()) + 1, np.int64)
    np.maximum.at(largest, block, values + 1)
    return largest


def _cost(rows: int, columns: int, dim: int) -> float:
    return float(dim * (rows * columns + 16) * (columns + 4))


def _gather(shapes: np.ndarray, dim: int, most_numbers: int) -> list[tuple[np.ndarray, list[int]]]:
    """Sort blocks of the shapes (sectors, columns, rows) into batches, padding where that pays."""
    radix = int(shapes.max()) + 1
    distinct, kind = np.unique(shapes @ np.array([radix**2, radix, 1]), return_inverse=True)
    merged: list[tuple[list[np.ndarray], list[int]]] = []
    for number in range(len(distinct) - 1, -1, -1):
        members = np.flatnonzero(kind == number)
        sectors, columns, rows = shape = shapes[members[0]].tolist()
        if merged and merged[-1][1][0] == sectors:
            others, (_, wide, tall) = merged[-1]
            padded = _cost(max(rows, tall), wide, dim)
            waste = len(members) * (padded - _cost(rows, columns, dim))
            waste += sum(map(len, others)) * (padded - _cost(tall, wide, dim))
            if sectors * waste < _CALL_COST:
                merged[-1] = ([*others, members], [sectors, wide, max(rows, tall)])
                continue
        merged.append(([members], shape))
    batches = []
    for parts, shape in merged:
        members, step = np.concatenate(parts), max(1, most_numbers // (dim * math.prod(shape)))
        batches += [(members[at : at + step], shape) for at in range(0, len(members), step)]
    return batches


def _owners(
    sector: np.ndarray,
    logical: np.ndarray,
    group: np.ndarray,
    shape: tuple[int, ...],
    sectors_per_block: int,
) -> np.ndarray:
    """Each tile's group. Empty tiles take the groups of their block that are left over."""
    owner = np.full((shape[0], shape[2]), -1)
    owner[sector, logical] = group
    for first in range(0, shape[0], sectors_per_block):
        for groups in owner[first : first + sectors_per_block].T:
            groups[groups < 0] = np.setdiff1d(first + np.arange(sectors_per_block), groups)
    return owner


def analyse(factor: Factor, most_numbers: int = 2**17) -> Structure:
    """Find the problem's structure. A batch holds at most `most_numbers`, or else one block."""
    whole, levels = find_blocks(factor)
    dim = whole.logical_dim
    leader, column_rank = find_equivalent(whole)
    copies = np.bincount(leader, minlength=len(leader))
    pattern, _, columns = whole.restricted(copies > 0)
    originals = np.flatnonzero(copies)

    group, sector = find_sectors(pattern)
    row_block, column_block = pattern.row_block, pattern.column_block
    sectors = np.maximum(_largest(row_block, group), _largest(column_block, sector))
    first = np.cumsum(sectors) - sectors
    row_place = ranks(first[row_block] + group)
    column_place = ranks(first[column_block] + sector)
    shapes = np.stack(
        [sectors, _largest(column_block, column_place), _largest(row_block, row_place)], axis=1
    )
    gathered = _gather(shapes, dim, most_numbers)

    home = np.empty(pattern.blocks, np.int64)
    for number, (members, (size, _, _)) in enumerate(gathered):
        home[members], first[members] = number, size * np.arange(len(members))
    row_group, column_sector = first[row_block] + group, first[column_block] + sector
    column_home = home[column_block]

    batches = []
    for (members, (size, wide, tall)), entries, own in zip(
        gathered,
        _members(column_home[pattern.column], len(gathered)),
        _members(column_home, len(gathered)),
        strict=True,
    ):
        shape = (len(members) * size, tall, dim, wide)
        row, column = pattern.row[entries], pattern.column[entries]
        where, logical = column_sector[column], pattern.logical[entries]
        rank = np.full((shape[0], wide), -1)
        rank[column_sector[own], column_place[own]] = column_rank[columns[own]]
        batches.append(
            Batch(
                shape=shape,
                sectors_per_block=size,
                copies=copies[originals[members]],
                owner=_owners(where, logical, row_group[row], shape, size) if size > 1 else None,
                places=((where * tall + row_place[row]) * dim + logical) * wide
                + column_place[column],
                values=pattern.values[entries],
                columns=rank,
                blocks=originals[members],
            )
        )
    sizes = np.bincount(whole.column_block)
    starts = np.cumsum(sizes) - sizes
    ordered = np.empty_like(levels)
    ordered[starts[whole.column_block] + column_rank] = levels
    by_leader = np.argsort(leader, kind="stable")
    return Structure(batches, ordered, starts, by_leader, np.cumsum(copies) - copies)


def _members(home: np.ndarray, count: int) -> Sequence[np.ndarray | slice]:
    """For each of `count` homes, the items that live there."""
    if count == 1:
        return [slice(None)]
    order = np.argsort(home.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(home, minlength=count))[:-1])
