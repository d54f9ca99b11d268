"""The route for a large stabilizer code under damping, which builds a few blocks at a time.

Write basis states and sets of qubits as strings of bits. A Kraus operator of damping is a *pattern*
k, the set of qubits that decay. It takes a state x that contains k to y = x ⊕ k, so

    A[k, y, i] = ⟨y ⊕ k|codeword i⟩ · Π_{j ∈ k} √γ_j · Π_{j ∈ y} √(1 − γ_j)

if k and y have no qubit in common, and zero otherwise. The basis states of one codeword form a
coset of a linear space V of strings. Those of all codewords form a coset x₀ ⊕ W of a larger space
W, which is fixed by the stabilizers that are made of Z alone, the *Z checks*. So the patterns in
one coset o ⊕ W reach only the levels x₀ ⊕ o ⊕ W, and no other pattern does. Each coset of W, that
is each syndrome of the Z checks, is therefore a block. In the same way, the cosets of V within it
are the block's sectors, and its groups of Kraus operators.

Three things make such a point affordable. Blocks that a permutation of the qubits maps onto each
other are built once. Most patterns are light, so a block is built from its heaviest alone. And the
optimum depends only on the overlaps of the noisy codewords, so a block with few patterns is
replaced by a root of its Gram matrix, however many levels it has.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sweep_engine import limits
from sweep_engine.channels.stages import round_up
from sweep_engine.codes import Code
from sweep_engine.devices.device import Array, Device
from sweep_engine.identity import content_digest
from sweep_engine.pauli.gf2 import Basis, Products, span, transform
from sweep_engine.pauli.group import StabilizerGroup
from sweep_engine.pauli.operators import echelon_form
from sweep_engine.recent import Recent
from sweep_engine.routes.base import BlockShapes, Match, Size, StreamedRoute
from sweep_engine.routes.factor import Batch
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.qubit_noise import Damping, on_each_qubit, read_damping
from sweep_engine.structure.graphs import connect, ranks
from sweep_engine.structure.symmetries import find_symmetries, permuted

_FEWEST_QUBITS = 12
"""Smaller codes are faster on the general routes, which solve a whole noise axis in batches."""
_MOST_BATCHED_WORK = 2**31
"""A code is streamed if the cubes of its blocks' sides add up to more than this."""
_MOST_BATCHED_ENTRIES = 2**19
"""A code is also streamed if its factor has about this many non-zero entries, or more."""
_MOST_Z_CHECKS = 20
"""Each Z check doubles the number of blocks, and all of them must be listed."""
_REMEMBERED_GEOMETRIES = 4
"""So many codes keep their cosets and symmetries from one noise value to the next."""

_GRAM_BELOW_ROWS_PER_LEVEL = 0.8
"""A sector with more noisy codewords for each level would hardly shrink by its Gram matrix."""
_LEAST_SHRINKING_RATIO = 1e-2
"""Where damping shrinks the levels more unevenly than this, a Gram matrix loses digits."""
_DEPENDENCE_TOLERANCE = 1e-11
"""A noisy codeword counts as in the span of the others if less than this of its weight is not."""
_ENTRIES_AT_ONCE = 2**23
"""So many entries of the noisy codewords are held at once, on the way to their Gram matrix."""
_BYTES_PER_WRITTEN_ENTRY = 40.0
"""The memory for each entry of a block that is written out, with its masks and indices."""


def _count_z_checks(group: StabilizerGroup) -> int:
    return sum(not row.x for row in echelon_form(group.generators))


class _Extent(NamedTuple):
    """The number of blocks, equal ones included; the sectors of each; and the levels of those."""

    blocks: int
    sectors: int
    levels: int


class _Geometry:
    """The cosets and the distinct blocks of a code: all that does not depend on the noise value.

    Attributes:
        origin: A basis state x₀ of codeword 0.
        strings: (sectors · levels,) the strings of W, with each coset of V in one stretch. The
            exclusive or of two indices is the index of the exclusive or of their strings.
        sector_map: (sectors, d_L) the group of patterns that takes each codeword into each sector.
        amplitudes: (d_L, levels) each codeword's amplitudes, in the order of `strings` on its own
            coset of V.
        has_equal_amplitudes: Whether all those amplitudes are the same number.
        offsets: (distinct blocks,) one pattern o from each distinct block.
        multiplicities: (distinct blocks,) how many equal blocks each stands for.
    """

    def __init__(self, group: StabilizerGroup, colours: tuple[int, ...]) -> None:
        """Find the geometry. `colours` labels the qubits, alike where their noise is the same."""
        states, amplitudes = group.support()
        self.origin = int(states[0, 0])

        # The basis spans V at first. One state of each codeword then extends it to W.
        basis = Basis(flip.x for flip in group.flips)
        levels = 2 ** len(basis)
        first_states = states[:, 0].tolist()
        first_indices = np.array([basis.add(state ^ self.origin) for state in first_states])
        self.strings = span(basis.strings)

        sectors = len(self.strings) // levels
        sector_of_codeword, first_level = np.divmod(first_indices, levels)
        self.sector_map = np.arange(sectors)[:, None] ^ sector_of_codeword
        order: np.ndarray = np.arange(levels) ^ first_level[:, None]
        self.amplitudes = np.take_along_axis(amplitudes, order, axis=1)
        self.has_equal_amplitudes = bool((amplitudes == amplitudes[0, 0]).all())
        self.offsets, self.multiplicities = self._distinct_blocks(group, colours, basis)

    def _distinct_blocks(
        self, group: StabilizerGroup, colours: tuple[int, ...], basis: Basis
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give a pattern from each orbit of blocks under the symmetries, and the orbit's size.

        `basis` spans W, and is extended here to all strings. A string's coordinates along the added
        directions are then the number of its block.
        """
        inside_bits = len(basis)
        for bit in range(group.qubits):
            basis.add(1 << bit)
        outside = basis.strings[inside_bits:]
        orbit_of_block = np.arange(2 ** len(outside))
        # The symmetries number the qubits by their bits, which is from the last to the first.
        symmetries = find_symmetries(group, colours[::-1], self.origin) if outside else []
        for symmetry in symmetries:
            # A permutation is linear, so the images of the directions give those of all blocks.
            image_of_block = span(
                basis.add(permuted(direction, symmetry)) >> inside_bits for direction in outside
            )
            orbit_count = int(orbit_of_block.max()) + 1
            joined = connect(orbit_of_block, orbit_of_block[image_of_block], orbit_count)
            orbit_of_block = joined[orbit_of_block]
        _, first_blocks, sizes = np.unique(orbit_of_block, return_index=True, return_counts=True)
        return span(outside)[first_blocks], sizes


class _NoisyCodewords:
    """The chosen noisy codewords of one block, which can be evaluated on any range of its levels.

    In each sector they are the rows of a matrix, with one row for each pair of a pattern and a
    codeword. Each row's constant factor Π √γ is kept apart, so that the Gram matrix is formed from
    rows of like size.

    Attributes:
        decay_factors: (sectors, rows, 1) each row's factor Π √γ, or zero for a row of padding.
        stay_factors: (sectors, 1, levels) each level's factor Π √(1 − γ).
    """

    def __init__(
        self,
        geometry: _Geometry,
        block: int,
        chosen: np.ndarray,
        decay_factor: Products,
        stay_factor: Products,
        device: Device,
    ) -> None:
        """Prepare the rows of a block.

        Args:
            geometry: The code's geometry.
            block: The number of the distinct block.
            chosen: (sectors, patterns, d_L) the patterns that take each codeword into each sector,
                as indices of `geometry.strings`, or −1 for padding.
            decay_factor: Gives Π √γ over the qubits of a string.
            stay_factor: Gives Π √(1 − γ) over the qubits of a string.
            device: Where the rows are to be evaluated.
        """
        sectors, _, logical_dim = chosen.shape
        offset = geometry.offsets[block]
        self._geometry = geometry
        self._device = device
        self._pattern_index = chosen.reshape(sectors, -1, 1)
        self._codeword_of_row = np.arange(self._pattern_index.shape[1])[:, None] % logical_dim

        is_pattern = self._pattern_index >= 0
        patterns = offset ^ geometry.strings[self._pattern_index]
        self._outputs = (geometry.origin ^ offset ^ geometry.strings).reshape(sectors, 1, -1)
        self.decay_factors = decay_factor(patterns) * is_pattern
        self.stay_factors = stay_factor(self._outputs)
        self._patterns = device.put(np.where(is_pattern, patterns, -1).astype(np.int32))

    def on_levels(self, levels: slice) -> tuple[Array, Array]:
        """Evaluate the rows on some levels, without their `decay_factors`.

        Returns:
            A mask (sectors, rows, levels) of the entries that are not zero, and an array that
            broadcasts to it with their values. Both are on the device.
        """
        geometry = self._geometry
        device = self._device
        xp = device.xp
        outputs = device.put(self._outputs[..., levels].astype(np.int32))
        stay_factors = device.put(self.stay_factors[..., levels])
        is_nonzero = xp.equal(xp.bitwise_and(self._patterns, outputs), 0)
        if geometry.has_equal_amplitudes:
            return is_nonzero, stay_factors * geometry.amplitudes[0, 0].item()

        # The state that decayed is y ⊕ k, so its index is the exclusive or of their indices.
        level_count = self._outputs.shape[2]
        row_index = self._codeword_of_row * level_count + self._pattern_index % level_count
        level_index = np.arange(level_count)[levels]
        sources = xp.reshape(device.put(row_index) ^ device.put(level_index), (-1,))
        amplitudes = xp.take(device.put(geometry.amplitudes.ravel()), sources, axis=0)
        return is_nonzero, stay_factors * xp.reshape(amplitudes, is_nonzero.shape)

    def matrices(self) -> Array:
        """Give (sectors, rows, columns) matrices whose rows have the noisy codewords' overlaps.

        The columns are the levels themselves, or fewer if going by the Gram matrix pays.
        """
        device = self._device
        sectors, rows, _ = self._pattern_index.shape
        level_count = self._outputs.shape[2]
        has_many_rows = rows >= _GRAM_BELOW_ROWS_PER_LEVEL * level_count
        stay_factors = self.stay_factors
        if has_many_rows or stay_factors.min() <= _LEAST_SHRINKING_RATIO * stay_factors.max():
            block_bytes = _BYTES_PER_WRITTEN_ENTRY * sectors * rows * level_count
            limits.require_memory(block_bytes, "A block", "Use a larger rtol.")
            is_nonzero, values = self.on_levels(slice(None))
            matrices = device.xp.where(is_nonzero, values, 0.0)
        else:
            step = max(_ENTRIES_AT_ONCE // (sectors * rows), 1)
            gram = sum(
                device.gram(*self.on_levels(slice(start, start + step)))
                for start in range(0, level_count, step)
            )
            roots, gram_ranks = device.root(gram, _DEPENDENCE_TOLERANCE)
            columns = min(int(round_up(gram_ranks.max())), rows)
            matrices = roots[:, :, :columns]
        return matrices * device.put(self.decay_factors)


class Cosets(StreamedRoute):
    """Builds any block of a stabilizer code under damping, from its heaviest patterns of decays.

    The structure key is the damping of each qubit, so each noise value has an instance of its own.
    What those instances have in common is kept on the class.

    Attributes:
        group: The code's stabilizer group.
    """

    name = "cosets"
    structure_key: tuple[Damping, ...]

    _geometries: ClassVar[Recent[_Geometry]] = Recent(_REMEMBERED_GEOMETRIES)
    _latest_weights: ClassVar[dict[Hashable, np.ndarray]] = {}
    """The patterns' weights for one point only, since they may take hundreds of megabytes."""

    def __init__(self, noisy: NoisyCode, structure_key: tuple[Damping, ...]) -> None:
        super().__init__(noisy, structure_key)
        assert noisy.code.group
        self.group = noisy.code.group
        self._stay_factor = Products(np.sqrt([damping.stay for damping in structure_key]))
        self._decay_factor = Products(np.sqrt([damping.decay for damping in structure_key]))

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept stabilizer codes without gauge qubits that are too large to solve in batches."""
        if not code.group or code.gauge_dim > 1:
            return False
        qubits = code.group.qubits
        if qubits < _FEWEST_QUBITS:
            return False
        z_checks = _count_z_checks(code.group)
        if z_checks > _MOST_Z_CHECKS:
            return False
        block_side = 2 ** (qubits - z_checks)
        work = 2**z_checks * block_side**3
        # A basis state with w ones can decay in 2^w ways, which is 1.5ⁿ on average.
        entries = block_side * 1.5**qubits
        return work > _MOST_BATCHED_WORK or entries > _MOST_BATCHED_ENTRIES

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept amplitude damping on each qubit. The qubits may have different rates."""
        dampings = on_each_qubit(noisy, read_damping)
        if not dampings:
            return None
        return Match(structure_key=dampings, noise=None)

    @cached_property
    def _extent(self) -> _Extent:
        blocks = 2 ** _count_z_checks(self.group)
        levels = 2 ** len(self.group.flips)
        return _Extent(blocks, sectors=2**self.group.qubits // (blocks * levels), levels=levels)

    @cached_property
    def _geometry(self) -> _Geometry:
        dampings = self.structure_key
        colours = tuple(dampings.index(damping) for damping in dampings)
        fingerprint = content_digest([self.group, colours])
        return self._geometries.get(fingerprint, lambda: _Geometry(self.group, colours))

    @property
    def _pattern_weights(self) -> np.ndarray:
        """(2ⁿ,) the probability of each pattern of decays, for the maximally mixed code state."""
        geometry = self._geometry
        key = (geometry, self.structure_key)
        weights = self._latest_weights.get(key)
        if weights is None:
            self.release()
            # That state is spread evenly over x₀ ⊕ W. Each qubit's matrix then turns the
            # probabilities of its being 0 or 1 into those of its not decaying or decaying.
            weights = np.zeros(2**self.group.qubits)
            weights[geometry.strings ^ geometry.origin] = 1 / len(geometry.strings)
            matrices = [
                np.array([[1, qubit.stay], [0, qubit.decay]]) for qubit in self.structure_key
            ]
            transform(weights, matrices)
            self._latest_weights[key] = weights
        return weights

    def release(self) -> None:
        """Give back the table of the patterns' weights."""
        self._latest_weights.clear()

    def first_budget(self, rtol: float) -> float:
        """Give the largest budget that any point could have: `rtol` of an infidelity of 1."""
        return rtol

    def quick_size(self, budget: float) -> Size:
        """Estimate an average block, as if each qubit were |1⟩ half of the time, independently."""
        extent = self._extent
        logical_dim = self.code.logical_dim
        qubits = self.group.qubits

        probability_of_decays = np.ones(1)
        for damping in self.structure_key:
            of_qubit = [1 - damping.decay / 2, damping.decay / 2]
            probability_of_decays = np.convolve(probability_of_decays, of_qubit)
        # Patterns with this many decays or more can be left out within the budget.
        too_many = np.count_nonzero(probability_of_decays[::-1].cumsum() > budget)
        patterns = sum(math.comb(qubits, decays) for decays in range(too_many))
        rows = max(patterns / extent.blocks / extent.sectors, 1)
        columns = min(extent.levels, rows * logical_dim)

        weight_numbers = 2**qubits
        orbit_numbers = 6 * extent.blocks
        coset_numbers = (4 * extent.sectors + 3 * logical_dim) * extent.levels
        gram_numbers = 3 * _ENTRIES_AT_ONCE
        host_bytes = 8.0 * (weight_numbers + orbit_numbers + coset_numbers + gram_numbers)
        shape = (extent.blocks, extent.sectors, rows, logical_dim, columns)
        return Size(host_bytes=host_bytes, building_bytes=0.0, shapes=[shape], streamed=True)

    def spectrum_bytes(self) -> float:
        """Allow for an eigenvalue for each of the 2ⁿ output levels."""
        return 8.0 * 2**self.group.qubits

    def recovery_bytes(self, optimal: bool) -> float:
        """Allow for a square matrix on each sector of each block."""
        return 8.0 * 2**self.group.qubits * self._extent.levels

    def block_shapes(self) -> BlockShapes:
        """List the distinct blocks. The first call for a code searches for its symmetries."""
        return BlockShapes(
            multiplicities=self._geometry.multiplicities,
            sectors=self._extent.sectors,
            logical_dim=self.code.logical_dim,
            levels=self._extent.levels,
            itemsize=self._geometry.amplitudes.itemsize,
        )

    def _weights_in(self, blocks: np.ndarray) -> np.ndarray:
        """Give the weights of the blocks' patterns, along a new last axis in the order of W."""
        return self._pattern_weights[self._geometry.offsets[blocks, None] ^ self._geometry.strings]

    def operator_weights(self, blocks: np.ndarray) -> np.ndarray:
        """Give the probabilities of the patterns as (blocks, patterns), the heaviest first."""
        return np.sort(self._weights_in(blocks), axis=1)[:, ::-1]

    def _heaviest_patterns(self, block: int, count: int) -> np.ndarray:
        """Choose the `count` heaviest patterns of a block.

        Returns:
            (groups, patterns) their indices in W, the heaviest of each group first. The groups are
            padded with −1 to a round length, so that like blocks can share a batch.
        """
        weights = self._weights_in(np.array(block))
        levels = self._extent.levels
        least_weight = np.partition(weights, -count)[-count]
        candidates = np.flatnonzero(weights >= least_weight)
        heaviest = candidates[np.argsort(-weights[candidates], kind="stable")[:count]]
        group = heaviest // levels
        place_in_group = ranks(group)
        padded_length = min(round_up(place_in_group.max() + 1), levels)
        by_group = np.full((self._extent.sectors, padded_length), -1)
        by_group[group, place_in_group] = heaviest
        return by_group

    def _sub_blocks(self, block: int, count: int, device: Device) -> Array:
        """Build a block from `count` patterns, as (sectors, patterns, d_L, columns)."""
        geometry = self._geometry
        chosen = self._heaviest_patterns(block, count)[geometry.sector_map].transpose(0, 2, 1)
        noisy_codewords = _NoisyCodewords(
            geometry, block, chosen, self._decay_factor, self._stay_factor, device
        )
        return device.xp.reshape(noisy_codewords.matrices(), (*chosen.shape, -1))

    def batches(self, blocks: np.ndarray, counts: np.ndarray, device: Device) -> Iterator[Batch]:
        """Build the blocks one by one, and yield those that come out in one shape together."""
        by_shape: dict[tuple[int, ...], dict[int, Array]] = defaultdict(dict)
        requests = zip(blocks.tolist(), counts.tolist(), strict=True)
        for position, (block, count) in enumerate(requests):
            sub_blocks = self._sub_blocks(block, count, device)
            by_shape[sub_blocks.shape][position] = sub_blocks
        sector_map = self._geometry.sector_map[None] if self._extent.sectors > 1 else None
        while by_shape:  # Each shape is popped, so that its memory is freed once it has served.
            _, by_position = by_shape.popitem()
            yield Batch(
                points=np.array(list(by_position)),
                sub_blocks=device.join(list(by_position.values())),
                multiplicities=np.ones(1),
                sector_map=sector_map,
            )
