"""Building blocks from their heaviest Kraus operators, many blocks of one shape at a time.

An operator with the pattern k takes the state u = x ⊕ k to the level x. With T_q(x|u) the
probability that qubit q goes from u to x,

    A[k, x, i] = ± √(probability of its Z's) · ⟨x ⊕ k|codeword i⟩ · Π_q √T_q(x_q | x_q ⊕ k_q).

This is computed as a factor of the row, a factor of the level, and a mask, which says that a qubit
that has decayed must end in |0⟩. Z's and excitations need one more factor each.

The optimum depends only on the overlaps of the noisy codewords. So a block with few operators is
replaced by a root of its Gram matrix, however many levels it has.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine import limits
from sweep_engine.devices.device import Array, Device
from sweep_engine.pauli.gf2 import Products, mask_of, parities
from sweep_engine.routes.cosets.cost_matrix import odds_of_flips
from sweep_engine.routes.cosets.geometry import Geometry
from sweep_engine.routes.cosets.operators import OperatorList
from sweep_engine.routes.qubit_noise import Relaxation
from sweep_engine.structure.graphs import ranks

ENTRIES_AT_ONCE = 2**23
"""At most this many entries of one block are held at once, on the way to its Gram matrix."""
_BATCHES_PER_STACK = 8
"""Blocks are built together until they have the entries of this many of the device's batches."""
_GRAM_BELOW_ROWS_PER_LEVEL = 0.8
"""With more noisy codewords per level than this, a root of the Gram matrix is hardly smaller."""
_LEAST_DAMPING_RATIO = 1e-2
"""Where the noise damps the levels more unevenly than this, a Gram matrix loses digits."""
_DEPENDENCE_TOLERANCE = 1e-11
"""A noisy codeword counts as in the span of the others if less than this of its weight is not."""
_BYTES_PER_WRITTEN_ENTRY = 40.0
"""The memory for each entry of a block that is written out, with its masks and indices."""


class _Rows(NamedTuple):
    """The rows of some blocks, on the host: one for each operator and codeword, in each sector.

    Attributes:
        pattern_index: (sectors, rows, 1) the index of the row's pattern.
        patterns: (sectors, rows, 1) that pattern as a string. A row of padding has all bits set.
        signs: (sectors, rows, 1) its Z's, as in `OperatorList`.
        row_factors: (sectors, rows, 1) its constant factor, which is zero for padding.
        outputs: (sectors, 1, levels) the string of each level.
        level_factors: (sectors, 1, levels) the amplitude Π √T(x|x) of staying in each level.
    """

    pattern_index: np.ndarray
    patterns: np.ndarray
    signs: np.ndarray
    row_factors: np.ndarray
    outputs: np.ndarray
    level_factors: np.ndarray


class NoisyCodewords:
    """Builds blocks of one code, at one noise value, from lists of their Kraus operators."""

    def __init__(self, geometry: Geometry, noise: Sequence[Relaxation]) -> None:
        """`noise` is that of each qubit, starting with qubit 1."""
        self._geometry = geometry
        stay_in_0, excitation, decay, stay_in_1, _ = np.sqrt(noise).T
        is_excitable = excitation > 0
        self._only_decaying = mask_of(~is_excitable)
        self._is_excitable = bool(is_excitable.any())
        self._has_signs = not all(qubit.is_damping for qubit in noise)
        self._stay_in_0 = Products(stay_in_0)
        self._stay_in_1 = Products(stay_in_1)
        self._decay = Products(np.where(is_excitable, 1, decay))
        # For a qubit that can flip either way, a flip replaces a factor of the level.
        self._into_0 = Products(np.where(is_excitable, odds_of_flips(decay, stay_in_0), 1))
        self._into_1 = Products(np.where(is_excitable, odds_of_flips(excitation, stay_in_1), 1))

    def build(
        self, blocks: Sequence[int], lists: Sequence[OperatorList], device: Device
    ) -> Iterator[tuple[np.ndarray, Array]]:
        """Build some blocks. On the CPU, a block's entries do not depend on the others.

        Args:
            blocks: The numbers of the distinct blocks.
            lists: The operators that each is to keep.
            device: Where the blocks are to be held.

        Yields:
            The positions in `blocks` of some that have come out in one shape, and their entries
            (blocks · sectors, operators, d_L, columns). The columns are the levels themselves, or
            fewer if going by the Gram matrix pays.
        """
        geometry = self._geometry
        alike: dict[tuple[int, bool], dict[int, _Rows]] = defaultdict(dict)
        for position, (block, operators) in enumerate(zip(blocks, lists, strict=True)):
            rows = self._rows(block, operators, device)
            alike[rows.patterns.shape[1], self._suits_its_gram_matrix(rows)][position] = rows

        for (row_count, by_gram), rows_by_position in alike.items():
            entries_per_block = geometry.sectors * row_count * geometry.levels
            stack_size = max(_BATCHES_PER_STACK * device.batch_numbers // entries_per_block, 1)
            all_positions = np.array(list(rows_by_position))
            for first in range(0, len(all_positions), stack_size):
                positions = all_positions[first : first + stack_size]
                members = (rows_by_position[position] for position in positions.tolist())
                stack = _Rows(*map(np.concatenate, zip(*members, strict=True)))
                build = self._roots_of_gram_matrices if by_gram else self._written_out
                for chosen, matrices in build(stack, device):
                    shape = (matrices.shape[0], -1, len(geometry.amplitudes), matrices.shape[2])
                    yield positions[chosen], device.xp.reshape(matrices, shape)

    def _rows(self, block: int, operators: OperatorList, device: Device) -> _Rows:
        geometry = self._geometry
        # The groups are padded to a round length, so that like blocks can share a batch.
        group = operators.pattern // geometry.levels
        place_in_group = ranks(group)
        padded_length = int(device.padded(place_in_group.max() + 1))
        if not self._has_signs:
            padded_length = min(padded_length, geometry.levels)
        by_group = np.full((geometry.sectors, padded_length), -1)
        by_group[group, place_in_group] = np.arange(len(group))
        operator = by_group[geometry.sector_map].transpose(0, 2, 1).reshape(geometry.sectors, -1, 1)

        is_operator = operator >= 0
        pattern_index = operators.pattern[operator]
        patterns = geometry.offsets[block] ^ geometry.strings[pattern_index]
        row_factors = self._decay(patterns) * np.sqrt(operators.phase_probability[operator])
        outputs = geometry.outputs(block)[:, None, :]
        level_factors = self._stay_in_1(outputs)
        if self._is_excitable:
            level_factors *= self._stay_in_0.on_zeros(outputs)
        return _Rows(
            pattern_index=pattern_index,
            patterns=np.where(is_operator, patterns, -1),
            signs=operators.signs[operator],
            row_factors=row_factors * is_operator,
            outputs=outputs,
            level_factors=level_factors,
        )

    def _suits_its_gram_matrix(self, rows: _Rows) -> bool:
        has_few_rows = rows.patterns.shape[1] < _GRAM_BELOW_ROWS_PER_LEVEL * self._geometry.levels
        factors = rows.level_factors
        return bool(has_few_rows and factors.min() > _LEAST_DAMPING_RATIO * factors.max())

    def _written_out(self, rows: _Rows, device: Device) -> Iterator[tuple[slice, Array]]:
        block_bytes = _BYTES_PER_WRITTEN_ENTRY * rows.patterns.size * self._geometry.levels
        limits.require_memory(block_bytes, "A block", "Use a larger rtol.")
        is_nonzero, values = self._on_levels(rows, slice(None), device)
        yield slice(None), device.xp.where(is_nonzero, values, 0.0) * device.put(rows.row_factors)

    def _roots_of_gram_matrices(
        self, rows: _Rows, device: Device
    ) -> Iterator[tuple[np.ndarray, Array]]:
        """Replace each sector by a root of its Gram matrix. Yields blocks of equal rank together.

        The rows' constant factors come last, so that the Gram matrix has rows of like size.
        """
        sectors = self._geometry.sectors
        row_count = rows.patterns.shape[1]
        step = max(ENTRIES_AT_ONCE // (sectors * row_count), 1)
        grams = (
            device.gram(*self._on_levels(rows, slice(start, start + step), device))
            for start in range(0, self._geometry.levels, step)
        )
        roots, gram_ranks = device.root(sum(grams, next(grams)), _DEPENDENCE_TOLERANCE)
        roots *= device.put(rows.row_factors)
        columns = np.minimum(device.padded(gram_ranks.reshape(-1, sectors).max(axis=1)), row_count)
        for column_count in np.unique(columns).tolist():
            is_chosen = columns == column_count
            if is_chosen.all():
                chosen_roots = roots
            else:
                chosen_roots = device.take(roots, np.flatnonzero(is_chosen.repeat(sectors)))
            yield is_chosen, chosen_roots[:, :, :column_count]

    def _on_levels(self, rows: _Rows, levels: slice, device: Device) -> tuple[Array, Array]:
        """Evaluate the rows on some levels, without their constant factors.

        Returns:
            A mask (sectors, rows, levels) of the entries that are not zero, and an array that
            broadcasts to it with their values. Both are on the device.
        """
        geometry = self._geometry
        xp = device.xp
        outputs = rows.outputs[..., levels]
        must_be_zero = device.put((rows.patterns & self._only_decaying).astype(np.int32))
        is_nonzero = xp.equal(xp.bitwise_and(must_be_zero, device.put(outputs.astype(np.int32))), 0)
        level_index = device.put(np.arange(geometry.levels, dtype=np.int32)[levels])

        def look_up(table: np.ndarray, index: Array) -> Array:
            flat = xp.take(device.put(table.ravel()), xp.reshape(index, (-1,)), axis=0)
            return xp.reshape(flat, index.shape)

        level_factors = rows.level_factors[..., levels]
        if geometry.has_equal_amplitudes:
            values = device.put(level_factors * geometry.amplitudes[0, 0])
        else:
            codeword = np.arange(rows.patterns.shape[1])[:, None] % len(geometry.amplitudes)
            row_index = codeword * geometry.levels + rows.pattern_index % geometry.levels
            states = device.put(row_index.astype(np.int32)) ^ level_index
            values = device.put(level_factors) * look_up(geometry.amplitudes, states)
        if self._has_signs:
            sector = np.arange(len(outputs))[:, None, None] % geometry.sectors
            index = device.put((sector * geometry.levels).astype(np.int32)) + level_index
            sign_of_index = 1.0 - 2 * parities(np.arange(len(geometry.strings)))
            values = values * look_up(
                sign_of_index, device.put(rows.signs.astype(np.int32)) & index
            )
        if self._is_excitable:
            flipped = np.maximum(rows.patterns, 0)
            of_flips = self._into_0(flipped & ~outputs) * self._into_1(flipped & outputs)
            values = values * device.put(of_flips)
        return is_nonzero, values
