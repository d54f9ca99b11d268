"""The route `cosets` itself: when it applies, what it costs, and the blocks that it hands out.

The package's `__init__.py` explains the blocks, and the two ways to build them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from sweep_engine.codes import Code
from sweep_engine.devices.device import Array, Device
from sweep_engine.identity import content_digest
from sweep_engine.pauli.group import StabilizerGroup
from sweep_engine.pauli.operators import echelon_form
from sweep_engine.recent import Recent
from sweep_engine.routes.base import BlockShapes, BuiltPart, Match, PartShape, Size, StreamedRoute
from sweep_engine.routes.cosets.cost_matrix import CostMatrix, can_be_written
from sweep_engine.routes.cosets.geometry import Geometry, QubitKind
from sweep_engine.routes.cosets.noisy_codewords import ENTRIES_AT_ONCE, NoisyCodewords
from sweep_engine.routes.cosets.operators import KrausOperators, most_listed
from sweep_engine.routes.factor import Batch
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.qubit_noise import Relaxation, on_each_qubit, read_relaxation
from sweep_engine.structure.charges import COMPLEX_COST

_FEWEST_QUBITS = 8
"""Smaller codes are faster on the general routes, which solve a whole noise axis in batches."""
_FEWEST_QUBITS_WITH_SMALL_BLOCKS = 10
"""Below this, the general routes are still faster for a code whose blocks are small."""
_LEAST_SIDE_OF_SMALL_CODES = 64
"""A block with fewer levels than this counts as small there."""
_FEWEST_QUBITS_UNDER_DAMPING = 12
"""Under damping alone the general routes list few operators, and stay faster up to here."""
_MOST_BATCHED_WORK = 2**31
"""A damped code is streamed if the cubes of its blocks' sides add up to more than this."""
_MOST_BATCHED_ENTRIES = 2**19
"""A damped code is also streamed if its factor has about this many non-zero entries, or more."""
_LEAST_SPLIT_LEVELS = 256
"""A damped code whose sectors have at least this many levels is streamed if it splits well."""
_LEAST_SPLIT_GAIN = 4
"""It splits well if symmetries and real numbers cut its work by at least this factor."""
_MOST_Z_CHECKS = 20
"""Each Z check doubles the number of blocks, and all of them must be listed."""
_MOST_BLOCKS_IN_A_QUICK_SIZE = 2**12
"""With more blocks than this, finding the distinct ones takes too long for a first estimate."""
_REMEMBERED_GEOMETRIES = 4
"""So many codes keep their cosets and symmetries from one noise value to the next."""

Noise = tuple[Relaxation, ...]
"""The noise on each qubit, starting with qubit 1."""


class _Extent(NamedTuple):
    """The number of blocks, equal ones included; the sectors of each; and the levels of those."""

    blocks: int
    sectors: int
    levels: int

    @classmethod
    def of(cls, group: StabilizerGroup) -> "_Extent":
        blocks = 2 ** sum(not row.x for row in echelon_form(group.generators))
        levels = 2 ** len(group.flips)
        return cls(blocks, sectors=2**group.qubits // (blocks * levels), levels=levels)


def _is_too_large_to_batch(group: StabilizerGroup, extent: _Extent) -> bool:
    """Whether a code under damping alone would be slow on the general routes."""
    block_side = extent.sectors * extent.levels
    work = extent.blocks * block_side**3
    # A basis state with w ones can decay in 2^w ways, which is 1.5ⁿ on average.
    entries = block_side * 1.5**group.qubits
    is_large = work > _MOST_BATCHED_WORK or entries > _MOST_BATCHED_ENTRIES
    return is_large and group.qubits >= _FEWEST_QUBITS_UNDER_DAMPING


class Cosets(StreamedRoute):
    """Builds any block of a stabilizer code under noise that commutes with rotations about Z.

    The structure key is the noise on each qubit, so each noise value has an instance of its own.
    What those instances have in common is kept on the class.

    Attributes:
        group: The code's stabilizer group.
    """

    name = "cosets"
    structure_key: Noise

    _geometries: ClassVar[Recent[Geometry]] = Recent(_REMEMBERED_GEOMETRIES)
    # Each of these two may take hundreds of megabytes, so only the latest of all points is kept.
    _latest_operators: ClassVar[Recent[KrausOperators]] = Recent(1, frees_first=True)
    _latest_cost_matrix: ClassVar[Recent[CostMatrix]] = Recent(1, frees_first=True)

    def __init__(self, noisy: NoisyCode, structure_key: Noise) -> None:
        super().__init__(noisy, structure_key)
        assert noisy.code.group
        self.group = noisy.code.group
        self._extent = _Extent.of(self.group)
        self._is_damping = all(qubit.is_damping for qubit in structure_key)

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept stabilizer codes without gauge qubits, unless they are small."""
        if not code.group or code.gauge_dim > 1 or code.group.qubits < _FEWEST_QUBITS:
            return False
        return _Extent.of(code.group).blocks <= 2**_MOST_Z_CHECKS

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept relaxation on each qubit, where streaming pays. The rates may differ."""
        noise = on_each_qubit(noisy, read_relaxation)
        if not noise or not cls.pays(noisy.code, noise):
            return None
        return Match(structure_key=noise, noise=None)

    @classmethod
    def pays(cls, code: Code, noise: Noise) -> bool:
        """Say whether this route is faster than the general ones, for a code that it suits."""
        group = code.group
        assert group
        extent = _Extent.of(group)
        if not all(qubit.is_damping for qubit in noise):
            has_small_blocks = extent.sectors * extent.levels < _LEAST_SIDE_OF_SMALL_CODES
            is_small = group.qubits < _FEWEST_QUBITS_WITH_SMALL_BLOCKS and has_small_blocks
            return can_be_written(noise) and not is_small
        if _is_too_large_to_batch(group, extent):
            return True
        if extent.levels < _LEAST_SPLIT_LEVELS:
            return False
        whole_cost = extent.levels**3 * (1 if code.is_real else COMPLEX_COST)
        return _LEAST_SPLIT_GAIN * cls._geometry_of(group, noise).split(0).cost <= whole_cost

    @classmethod
    def _geometry_of(cls, group: StabilizerGroup, noise: Noise) -> Geometry:
        kinds = tuple(QubitKind(noise.index(qubit), not qubit.excitation) for qubit in noise)
        return cls._geometries.get(content_digest([group, kinds]), lambda: Geometry(group, kinds))

    @cached_property
    def _geometry(self) -> Geometry:
        return self._geometry_of(self.group, self.structure_key)

    @property
    def _operators(self) -> KrausOperators:
        inputs = self._geometry, self.structure_key
        return self._latest_operators.get(inputs, lambda: KrausOperators(*inputs))

    def release(self) -> None:
        """Give back the table of the patterns' weights, and the latest cost matrix."""
        self._latest_operators.clear()
        self._latest_cost_matrix.clear()

    @property
    def keeps_codewords_apart(self) -> bool:
        """That is so if the logical Z operators are made of Z's, which commute with the noise."""
        return self._extent.sectors == self.code.logical_dim

    def codeword_orbits(self) -> tuple[int, ...]:
        """Follow each codeword through the permutations of the qubits."""
        return tuple(self._geometry.codeword_orbits().tolist())

    def first_budget(self, rtol: float) -> float:
        """Give the largest budget that any point could have: `rtol` of an infidelity of 1."""
        return rtol

    def quick_size(self, budget: float) -> Size:
        """Estimate an average block, built in the way that makes it the smaller."""
        extent = self._extent
        logical_dim = self.code.logical_dim
        rows_per_level = 1 if self._is_damping else logical_dim
        operators = self._operators_needed(budget) / extent.blocks / extent.sectors
        rows = min(max(operators, 1), rows_per_level * extent.levels)
        columns = min(extent.levels, rows * logical_dim)
        blocks = extent.blocks
        if blocks <= _MOST_BLOCKS_IN_A_QUICK_SIZE:
            multiplicities = self._geometry.multiplicities
            blocks = len(multiplicities)
            parts = self.part_shapes(int(multiplicities.argmax()))
            part_levels = max((part.levels for part in parts), default=extent.levels)
            if part_levels < columns:
                blocks *= len(parts)
                rows = rows_per_level * part_levels
                columns = part_levels

        # The factors below count the arrays of each size that are held at once.
        weight_numbers = 2**self.group.qubits
        orbit_numbers = 6 * extent.blocks
        coset_numbers = (4 * extent.sectors + 3 * logical_dim) * extent.levels
        gram_numbers = 3 * min(ENTRIES_AT_ONCE, extent.sectors * logical_dim * extent.levels**2)
        host_bytes = 8.0 * (weight_numbers + orbit_numbers + coset_numbers + gram_numbers)
        shape = (blocks, extent.sectors, rows, logical_dim, columns)
        return Size(host_bytes=host_bytes, building_bytes=0.0, shapes=[shape], streamed=True)

    def _operators_needed(self, budget: float) -> float:
        """Count those that leave out `budget`, as if each qubit were |1⟩ half of the time."""
        qubits = self.group.qubits
        probability_of_errors = np.ones(1)
        kinds_of_error = 1
        for qubit in self.structure_key:
            error = min((qubit.decay + qubit.excitation) / 2 + qubit.phase_flip, 1)
            probability_of_errors = np.convolve(probability_of_errors, [1 - error, error])
            kinds_of_error = max(
                kinds_of_error, 1 + bool(qubit.excitation) + bool(qubit.phase_flip)
            )
        # Operators with this many errors or more can be left out within the budget.
        too_many = np.count_nonzero(probability_of_errors[::-1].cumsum() > budget)
        return sum(math.comb(qubits, errors) * kinds_of_error**errors for errors in range(too_many))

    def spectrum_bytes(self) -> float:
        """Allow for an eigenvalue for each of the 2ⁿ output levels."""
        return 8.0 * 2**self.group.qubits

    def recovery_bytes(self, optimal: bool) -> float:
        """Allow for a square matrix on each sector of each block."""
        return 8.0 * 2**self.group.qubits * self._extent.levels

    def block_shapes(self) -> BlockShapes:
        """List the distinct blocks. The first call for a code searches for its symmetries."""
        geometry = self._geometry
        return BlockShapes(
            multiplicities=geometry.multiplicities,
            sectors=geometry.sectors,
            logical_dim=self.code.logical_dim,
            levels=geometry.levels,
            itemsize=geometry.amplitudes.itemsize,
            listed_operators=most_listed(len(geometry.strings), self.structure_key),
            most_parts=geometry.most_parts,
            has_full_rank=not self._is_damping,
        )

    def operator_weights(self, blocks: np.ndarray, count: int) -> np.ndarray:
        """Give the probabilities of each block's `count` heaviest operators, and of the rest."""
        operators = self._operators
        return np.array([operators.weights(block, count) for block in blocks.tolist()])

    def batches(self, blocks: np.ndarray, counts: np.ndarray, device: Device) -> Iterator[Batch]:
        """Build the blocks, and yield those that come out in one shape together."""
        lists = list(map(self._operators.heaviest, blocks.tolist(), counts.tolist()))
        builder = NoisyCodewords(self._geometry, self.structure_key)
        by_shape: dict[tuple[int, ...], list[tuple[np.ndarray, Array]]] = defaultdict(list)
        for positions, sub_blocks in builder.build(blocks.tolist(), lists, device):
            by_shape[sub_blocks.shape[1:]].append((positions, sub_blocks))
        while by_shape:  # Each shape is popped, so that its memory is freed once it has served.
            all_positions, stacks = zip(*by_shape.popitem()[1], strict=True)
            yield self.batch(np.concatenate(all_positions), device.join(list(stacks)))

    def batch(self, positions: np.ndarray, sub_blocks: Array) -> Batch:
        """Lay out some blocks or parts of one shape, each as a point of its own."""
        sector_map = self._geometry.sector_map[None] if self._extent.sectors > 1 else None
        return Batch(positions, sub_blocks, multiplicities=np.ones(1), sector_map=sector_map)

    def part_shapes(self, block: int) -> list[PartShape]:
        """List the distinct parts into which the block's symmetries split it."""
        return [
            PartShape(part.levels, part.copies, itemsize=8 if part.is_real else 16)
            for part in self._geometry.split(block).parts
        ]

    def part(self, block: int, number: int) -> BuiltPart:
        """Build one part. The block's cost matrix is kept for the next."""
        inputs = self._geometry, self.structure_key, block
        return self._latest_cost_matrix.get(inputs, lambda: CostMatrix(*inputs)).part(number)
