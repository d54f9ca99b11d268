"""The cosets of a stabilizer code, its distinct blocks, and the symmetries of each.

None of this depends on the noise value, so it is found once for a whole noise axis. The package's
`__init__.py` explains V, W, patterns and blocks.

Within a block, levels, patterns and the code's own basis states are all numbered by the *index* of
a string of W. With the block's offset o, the index j stands for the level x₀ ⊕ o ⊕ strings[j], for
the pattern o ⊕ strings[j], or for the basis state x₀ ⊕ strings[j]. The exclusive or of a level's
index and a pattern's is then that of the state which the pattern takes to that level.
"""

from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep_engine.pauli.gf2 import Basis, parities, span
from sweep_engine.pauli.group import StabilizerGroup
from sweep_engine.recent import Recent
from sweep_engine.routes.cosets.phase_gates import equivalent_groups, has_real_codewords
from sweep_engine.structure.charges import (
    COMPLEX_COST,
    MOST_CHARGES,
    BlockSymmetries,
    ChargeSplit,
    split_by_charges,
)
from sweep_engine.structure.graphs import connect
from sweep_engine.structure.symmetries import find_symmetries, sample_of_group

_MOST_SYMMETRIES_TRIED = 48
"""At most this many of the permutations that keep a block are tried, in splitting it."""
_REMEMBERED_ACTIONS = 128
"""So many permutations keep their action on W, which is the same in every block."""
_REMEMBERED_SPLITS = 128
"""So many blocks keep their splits. Each holds a few permutations of the block's levels."""


class QubitKind(NamedTuple):
    """All that the geometry must know of the noise on one qubit.

    Attributes:
        colour: A label, which is the same for qubits under the same noise.
        only_decays: Whether the noise never takes |0⟩ to |1⟩.
    """

    colour: int
    only_decays: bool


class KnownDecays(NamedTuple):
    """The qubits on which every pattern that is built for a block is the same, as bit masks.

    Call the qubits a and b *twins* if the code has the check +Z_a Z_b, and both are under the same
    noise, which never excites. If a block violates that check, then both were |1⟩ and just one has
    decayed. The output shows which, so the block falls into two halves. The other qubits are left
    in the same state either way, so each half in which b has decayed equals some half in which a
    has. Only the latter are built, and they count twice.

    Attributes:
        decayed: The first qubit of each such pair.
        spared: The second qubit of each.
    """

    decayed: int
    spared: int

    def allows(self, patterns: np.ndarray) -> np.ndarray:
        """Give a mask of the patterns, given as strings, that are in the half that is built."""
        return np.asarray(patterns & (self.decayed | self.spared) == self.decayed)

    def reaches(self, levels: np.ndarray) -> np.ndarray:
        """Give a mask of the levels, given as strings, that those patterns can reach."""
        return np.asarray(levels & (self.decayed | self.spared) == self.spared)


def _cheapest_form(
    group: StabilizerGroup, colours: list[int]
) -> tuple[StabilizerGroup, list[list[int]]]:
    """Choose the phase gates that leave the least work. Returns that form and its symmetries."""
    forms = equivalent_groups(group)
    origin = group.basis_state_of_codeword_0()
    candidates = [(form, find_symmetries(form, colours, origin)) for form in forms]

    def gain(candidate: tuple[StabilizerGroup, list[list[int]]]) -> int:
        form, symmetries = candidate
        permutation_count = len(sample_of_group(symmetries, group.qubits))
        return permutation_count * (COMPLEX_COST if has_real_codewords(form) else 1)

    return max(candidates, key=gain) if len(candidates) > 1 else candidates[0]


class Geometry:
    """The cosets and the distinct blocks of a code.

    Attributes:
        origin: A basis state x₀ of codeword 0.
        strings: (sectors · levels,) the strings of W, with each coset of V in one stretch.
        sectors: The number of cosets of V in W.
        levels: The number of strings in V, and so of levels in each sector.
        sector_of_codeword: (d_L,) the coset of V on which each codeword lies.
        sector_map: (sectors, d_L) the group of patterns that takes each codeword into each sector.
        amplitudes: (d_L, levels) each codeword's amplitudes, in the order of `strings` on its own
            coset of V. Phase gates may have been applied to some qubits (`phase_gates.py`).
        has_equal_amplitudes: Whether all those amplitudes are the same number.
        offsets: (distinct blocks,) one pattern o from each distinct block.
        multiplicities: (distinct blocks,) how many equal blocks each stands for.
        most_parts: A bound on the number of parts into which `split` divides any block.
    """

    def __init__(self, group: StabilizerGroup, kinds: tuple[QubitKind, ...]) -> None:
        """Find the geometry. `kinds` describes the noise on each qubit, starting with qubit 1."""
        kind_of_bit = kinds[::-1]
        group, symmetries = _cheapest_form(group, [kind.colour for kind in kind_of_bit])
        states, amplitudes = group.support()
        self.origin = int(states[0, 0])
        self._qubits = group.qubits

        # The basis spans V at first. One state of each codeword then extends it to W.
        basis = Basis(flip.x for flip in group.flips)
        self.levels = 2 ** len(basis)
        first_states = states[:, 0].tolist()
        first_indices = np.array([basis.add(state ^ self.origin) for state in first_states])
        self._directions = list(basis.strings)
        self.strings = span(self._directions)

        self.sectors = len(self.strings) // self.levels
        self.sector_of_codeword, first_level = np.divmod(first_indices, self.levels)
        self.sector_map = np.arange(self.sectors)[:, None] ^ self.sector_of_codeword
        level = np.arange(self.levels)
        self._support = self.sector_of_codeword[:, None] * self.levels + level
        order: np.ndarray = level ^ first_level[:, None]
        self.amplitudes = np.take_along_axis(amplitudes, order, axis=1)
        self.has_equal_amplitudes = bool((self.amplitudes == self.amplitudes[0, 0]).all())

        # Extended to all strings, the basis gives a string's index in its low coordinates, and the
        # number of its block in the high ones.
        self._coordinates_of_bit = np.array([basis.add(1 << bit) for bit in range(group.qubits)])
        outside = basis.strings[len(self._directions) :]
        self._twins = self._find_twins(kind_of_bit)
        self.offsets, orbit_sizes = self._distinct_blocks(symmetries, outside)
        violated_twins = sum((self.offsets >> a ^ self.offsets >> b) & 1 for a, b in self._twins)
        self.multiplicities = orbit_sizes << violated_twins

        self._symmetries = symmetries
        self._permutations = sample_of_group(symmetries, group.qubits)
        self.most_parts = min(len(self._permutations), MOST_CHARGES)
        self._splits: Recent[ChargeSplit] = Recent(_REMEMBERED_SPLITS)
        self._actions: Recent[np.ndarray | None] = Recent(_REMEMBERED_ACTIONS)

    def _coordinates(self, string: int, permutations: np.ndarray) -> np.ndarray:
        """Give (permutations,) the coordinates of a string's image under each permutation."""
        bits = [bit for bit in range(self._qubits) if string >> bit & 1]
        of_images = self._coordinates_of_bit[permutations[:, bits]]
        return np.asarray(np.bitwise_xor.reduce(of_images, axis=1))

    def _coordinates_of(self, string: int) -> int:
        return int(self._coordinates(string, np.arange(self._qubits)[None]).item())

    def _distinct_blocks(
        self, symmetries: list[list[int]], outside: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give a pattern from each orbit of blocks under the symmetries, and the orbit's size."""
        orbit_of_block = np.arange(2 ** len(outside))
        for symmetry in symmetries:
            # A permutation is linear, so the images of the directions give those of all blocks.
            as_sample = np.array([symmetry])
            images = [
                self._coordinates(self._with_twins_swapped(string, symmetry), as_sample).item()
                for string in outside
            ]
            image_of_block = span(images) >> len(self._directions)
            orbit_count = int(orbit_of_block.max()) + 1
            joined = connect(orbit_of_block, orbit_of_block[image_of_block], orbit_count)
            orbit_of_block = joined[orbit_of_block]
        _, first_blocks, sizes = np.unique(orbit_of_block, return_index=True, return_counts=True)
        return span(outside)[first_blocks], sizes

    def codeword_orbits(self) -> np.ndarray:
        """Give (d_L,) each codeword's orbit under the symmetries. Each needs its own sector."""
        codewords = np.arange(self.sectors)
        codeword_of_sector = np.argsort(self.sector_of_codeword)
        symmetries = np.array([range(self._qubits), *self._symmetries])
        images = []
        for string in self.strings[self.sector_of_codeword * self.levels].tolist():
            moved = self._coordinates(self.origin ^ string, symmetries)
            images.append(
                codeword_of_sector[(moved ^ self._coordinates_of(self.origin)) // self.levels]
            )
        return connect(codewords.repeat(len(symmetries)), np.concatenate(images), self.sectors)

    def _find_twins(self, kind_of_bit: tuple[QubitKind, ...]) -> list[tuple[int, int]]:
        """Find the twins' bits.

        Three or more qubits that are always equal are not paired. A symmetry could take one choice
        of pairs to another, and the blocks that it maps would then no longer be equal.
        """
        families = defaultdict(list)
        for bit, kind in enumerate(kind_of_bit):
            if kind.only_decays:
                values = tuple(string >> bit & 1 for string in (self.origin, *self._directions))
                families[kind, values].append(bit)
        return [(bits[0], bits[1]) for bits in families.values() if len(bits) == 2]

    def _with_twins_swapped(self, pattern: int, symmetry: list[int]) -> int:
        """Move a decay to the other twin, wherever the symmetry takes a first twin to a second."""
        for a, b in self._twins:
            is_violated = (pattern >> a ^ pattern >> b) & 1
            if is_violated and symmetry[a] > symmetry[b]:
                pattern ^= 1 << a | 1 << b
        return pattern

    def known_decays(self, block: int) -> KnownDecays:
        """Give the qubits whose fate is the same in all that is built of a distinct block."""
        offset = int(self.offsets[block])
        violated = [(a, b) for a, b in self._twins if (offset >> a ^ offset >> b) & 1]
        return KnownDecays(sum(1 << a for a, _ in violated), sum(1 << b for _, b in violated))

    def patterns(self, block: int) -> np.ndarray:
        """Give (sectors · levels,) the string of each pattern of a distinct block."""
        return np.asarray(self.offsets[block] ^ self.strings)

    def outputs(self, block: int) -> np.ndarray:
        """Give (sectors, levels) the string of each output level of a distinct block."""
        return (self.origin ^ self.patterns(block)).reshape(self.sectors, self.levels)

    def split(self, block: int) -> ChargeSplit:
        """Split a distinct block into parts, by the permutations of the qubits that keep it."""
        return self._splits.get(block, lambda: split_by_charges(self._symmetries_of(block)))

    def _symmetries_of(self, block: int) -> BlockSymmetries:
        index_count = len(self.strings)
        # A symmetry acts on the indices as an affine map, with a parity for its sign. So its values
        # at 0 and at the basis vectors fix it, and only those are compared.
        probes = np.array([0, *(1 << np.arange(len(self._directions)))])
        permutations = self._keeping(block)
        first_level = self.origin ^ int(self.offsets[block])
        shifts = self._coordinates(first_level, permutations) ^ self._coordinates_of(first_level)

        # Permutations that act alike on the levels count once, and any that does nothing not at
        # all.
        by_action = {}
        for permutation, shift in zip(permutations, shifts.tolist(), strict=True):
            action = self._actions.get(permutation.tobytes(), partial(self._action_of, permutation))
            if action is not None and ((action[probes] ^ shift) != probes).any():
                by_action[shift, action[probes].tobytes()] = action ^ shift
        images = np.array(list(by_action.values()), np.int32).reshape(-1, index_count)
        images_of_negatives = images ^ index_count  # The point index_count + x stands for −|x⟩.
        return BlockSymmetries(
            elements=np.hstack([images, images_of_negatives]),
            probes=probes,
            is_reached=self.known_decays(block).reaches(self.outputs(block)),
            is_real=not np.iscomplexobj(self.amplitudes),
        )

    def _keeping(self, block: int) -> np.ndarray:
        """Give some distinct permutations that keep a block's sectors.

        In a large group, few permutations of the sample keep the block. But whenever two take it to
        the same place, one of them followed by the inverse of the other does.
        """
        sample = self._permutations
        images = [self._coordinates(int(self.offsets[block]), sample) // self.levels]
        images += [self._coordinates(mask, sample) for mask in self.known_decays(block)]
        first_with_image: dict[tuple[int, ...], int] = {}
        firsts = [
            first_with_image.setdefault(tuple(image), position)
            for position, image in enumerate(np.transpose(images).tolist())
        ]
        keeping = np.take_along_axis(np.argsort(sample[firsts], axis=1), sample, axis=1)
        distinct = list(dict.fromkeys(map(tuple, keeping.tolist())))
        return np.array(distinct[:_MOST_SYMMETRIES_TRIED])

    def _action_of(self, permutation: np.ndarray) -> np.ndarray | None:
        """Express a permutation of the qubits as a signed permutation of the strings of W.

        It may be combined with Z on any qubits, since that commutes with the noise too. Together
        they must leave every codeword exactly as it is, up to one common phase. This is checked on
        the amplitudes themselves.

        Returns:
            The image of each index, plus the number of indices where the sign is negative. On the
            levels of a block, a constant shift comes on top. The result is None if the check fails.
        """
        index_count = len(self.strings)
        as_sample = permutation[None]
        linear = span(self._coordinates(string, as_sample).item() for string in self._directions)
        shift = self._coordinates(self.origin, as_sample) ^ self._coordinates_of(self.origin)
        moved_states = (linear ^ shift)[self._support]
        if not np.array_equal(moved_states // self.levels, self._support // self.levels):
            return None
        moved_amplitudes = np.take_along_axis(self.amplitudes, moved_states % self.levels, axis=1)
        ratios = np.sign(moved_amplitudes) * np.sign(self.amplitudes).conj()
        ratios = ratios * ratios[0, 0].conj()

        is_negative = np.zeros(index_count, int)
        is_negative[self._support] = ratios.real < 0
        directions = 1 << np.arange(len(self._directions))
        # Z's give each index the parity of its overlap with a mask, which the basis vectors fix.
        z_mask = directions @ is_negative[directions]
        sign_bits = parities(np.arange(index_count) & z_mask)
        if not np.array_equal(ratios, 1 - 2 * sign_bits[self._support]):
            return None
        return (linear + index_count * sign_bits).astype(np.int32)
