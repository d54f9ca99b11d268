"""Permutations of the qubits that preserve a stabilizer code and its noise.

Such a permutation maps blocks onto equal blocks, so `routes/cosets/` solves only one block of
each orbit. That route's codes are too large for `equivalence.py`, which needs a list of entries.

The permutations are looked for among the automorphisms of the graph that joins the qubits to the
lightest stabilizers, by colour refinement and individualisation (McKay and Piperno, J. Symb.
Comput. 60, 94 (2014)). A qubit's *colour* is a hash of what sets it apart. Refinement hashes the
colours of its neighbours into it. Qubits that still share a colour form a *cell*; one of them is
then singled out, and refinement goes on. Any two ways to reach all-different colours suggest a
permutation: the one that matches equal colours.

The search only proposes. Each permutation is checked exactly, and one that is missed costs time
and nothing else. Qubits are numbered here by their bits in a basis state, from the lowest.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sweep_engine.pauli.gf2 import Basis, span
from sweep_engine.pauli.group import StabilizerGroup
from sweep_engine.pauli.operators import Pauli, echelon_form, eliminate
from sweep_engine.structure.graphs import connect, mix

_MAX_GENERATORS = 20
"""A subgroup with more generators has too many members to go through for the lightest."""
_MAX_CHECKS = 2000
"""The most stabilizers of one subgroup in the graph. More would slow down every refinement."""
_MAX_REFINEMENTS = 5000
"""After this many refinements, the search makes do with the symmetries that it has."""
_SAMPLE_SIZE = 512
"""So many random members stand for a group. They are almost surely all of one that has up to 64."""
_MIXING_ROUNDS = 12
"""A sample is multiplied by a shuffled copy of itself this often, which makes it nearly uniform."""


def permuted(string: int, permutation: Sequence[int]) -> int:
    """Return the bit string in which each bit b of `string` has moved to `permutation[b]`."""
    return sum((string >> bit & 1) << target for bit, target in enumerate(permutation))


def _lightest_members(generators: list[int], qubits: int) -> np.ndarray:
    """Return all members of a group up to the lowest Pauli weight at which they generate it.

    Unlike a list of generators, this set is mapped onto itself by every symmetry. A Pauli operator
    is given as one bit string, with its X part above its Z part.
    """
    members = span(generators)[1:]  # The first is the identity.
    weights = np.bitwise_count((members >> qubits | members) & (2**qubits - 1))
    generated = Basis()
    max_weight = 0
    for weight in np.unique(weights).tolist():
        is_complete = len(generated) == len(generators)
        if is_complete or np.count_nonzero(weights <= weight) > _MAX_CHECKS:
            break
        generated = Basis(generated.strings + members[weights == weight].tolist())
        max_weight = weight
    return np.asarray(members[weights <= max_weight])


def _z_checks(generators: list[Pauli]) -> list[int]:
    """Return the Z masks of generators of the subgroup that is made of Z's alone."""
    return [row.z for row in echelon_form(generators) if not row.x]


def _graph_checks(group: StabilizerGroup) -> np.ndarray:
    """Return the stabilizers that become nodes of the graph, as bit strings with X above Z."""
    qubits = group.qubits
    x_and_z_exchanged = [Pauli(qubits, pauli.z, pauli.x) for pauli in group.generators]
    z_type = _z_checks(group.generators)
    x_type = [mask << qubits for mask in _z_checks(x_and_z_exchanged)]
    subgroups = [z_type, x_type]
    is_css = len(z_type) + len(x_type) >= len(group.generators)
    if not is_css:
        subgroups.append([pauli.bits for pauli in group.generators])

    checks = [np.zeros(0, np.int64)]
    for generators in subgroups:
        if len(generators) <= _MAX_GENERATORS:
            checks.append(_lightest_members(generators, qubits))
    return np.concatenate(checks)


def _maps_into(permutation: list[int], paulis: list[Pauli], echelon_rows: list[Pauli]) -> bool:
    """Whether the permuted `paulis` all lie, up to sign, in the group that the rows generate."""
    for pauli in paulis:
        image = Pauli(pauli.qubits, permuted(pauli.x, permutation), permuted(pauli.z, permutation))
        if eliminate(image, echelon_rows).bits:
            return False
    return True


def _first_cell(colours: np.ndarray) -> list[int]:
    """Return the qubits of the lowest colour that several share, or none if all colours differ."""
    distinct_colours, counts = np.unique(colours, return_counts=True)
    shared_colours = distinct_colours[counts > 1]
    if not len(shared_colours):
        return []
    return np.flatnonzero(colours == shared_colours[0]).tolist()


class _SymmetrySearch:
    """The graph of one code, and the search for its automorphisms. See `find_symmetries`."""

    def __init__(self, group: StabilizerGroup, noise_colours: Sequence[int], state: int) -> None:
        self._group = group
        self._noise_colours = list(noise_colours)
        self._state = state
        self._refinements = 0
        self._stabilizers = echelon_form(group.generators)
        self._stabilizers_and_logical_z = echelon_form(group.generators + group.logical_z)
        self._z_checks = _z_checks(group.generators)

        qubits = group.qubits
        checks = _graph_checks(group)
        bits = checks[:, None] >> np.arange(2 * qubits) & 1
        letters = bits[:, :qubits] + 2 * bits[:, qubits:]  # 0, 1, 2, 3 for I, Z, X, Y
        self._edges = mix(letters) * (letters > 0)
        """(checks, qubits) a hash of the check's letter on the qubit, or 0 if it has none."""
        is_z_type = checks < 2**qubits
        has_minus_sign = np.bitwise_count(checks & state) & is_z_type
        self._check_colours = mix(has_minus_sign.astype(int))

    def _is_symmetry(self, permutation: list[int]) -> bool:
        """Check exactly that a permutation preserves the noise, the code and its logical basis.

        Signs that Z's can mend are ignored, since Z commutes with the noise. That leaves the signs
        of the checks made of Z's alone.
        """
        group = self._group
        if [self._noise_colours[target] for target in permutation] != self._noise_colours:
            return False
        if not _maps_into(permutation, group.generators, self._stabilizers):
            return False
        # The in-phase recovery depends on the codewords, and not only on their span.
        if not _maps_into(permutation, group.logical_z, self._stabilizers_and_logical_z):
            return False
        # The Pauli rates of a single logical qubit depend on its logical X too.
        if len(group.logical_x) <= 1:
            stabilizers_and_logical_x = echelon_form(group.generators + group.logical_x)
            if not _maps_into(permutation, group.logical_x, stabilizers_and_logical_x):
                return False
        flipped_bits = permuted(self._state, permutation) ^ self._state
        return not any((flipped_bits & check).bit_count() % 2 for check in self._z_checks)

    def _refined(self, colours: np.ndarray, singled_out: int | None = None) -> np.ndarray:
        """Give one qubit a colour of its own, if asked, and refine until no more colours split."""
        self._refinements += 1
        colours = mix(colours + (np.arange(len(colours)) == singled_out))
        previous_count = 0
        while True:
            count = len(set(colours.tolist()))
            if count <= previous_count:
                return colours
            previous_count = count
            # The products wrap modulo 2⁶⁴, and so hash each node's neighbours in any order.
            check_colours = mix(self._edges @ colours + self._check_colours)
            colours = mix(colours + check_colours @ self._edges)

    def _matching_symmetry(self, path: list[np.ndarray], colours: np.ndarray) -> list[int] | None:
        """Look depth first for a symmetry that takes the colouring `path[0]` to `colours`.

        Each further colouring of `path` singles out one more qubit, and in the last all differ.
        """
        if self._refinements > _MAX_REFINEMENTS:
            return None
        if not np.array_equal(np.sort(path[0]), np.sort(colours)):
            return None
        if len(path) == 1:
            place_of_colour = path[0].argsort().argsort()
            permutation = colours.argsort()[place_of_colour].tolist()
            return permutation if self._is_symmetry(permutation) else None
        for qubit in _first_cell(colours):
            symmetry = self._matching_symmetry(path[1:], self._refined(colours, qubit))
            if symmetry:
                return symmetry
        return None

    def _reference_path(self) -> list[np.ndarray]:
        """Return the colourings from singling out one qubit after another, until all differ."""
        path = [self._refined(mix(np.array(self._noise_colours)))]
        while True:
            cell = _first_cell(path[-1])
            if not cell:
                return path
            path.append(self._refined(path[-1], cell[0]))

    def generators(self) -> Iterator[list[int]]:
        """Yield symmetries, each of which joins two orbits of qubits that were separate."""
        path = self._reference_path()
        orbit = np.arange(len(self._noise_colours))
        # At each choice on the path, from the last, try to take the chosen qubit to the others.
        for depth in reversed(range(len(path) - 1)):
            chosen, *alternatives = _first_cell(path[depth])
            for alternative in alternatives:
                if orbit[alternative] == orbit[chosen]:
                    continue
                colours = self._refined(path[depth], alternative)
                symmetry = self._matching_symmetry(path[depth + 1 :], colours)
                if symmetry:
                    orbit = connect(orbit, orbit[symmetry], len(orbit))[orbit]
                    yield symmetry


def find_symmetries(group: StabilizerGroup, colours: Sequence[int], state: int) -> list[list[int]]:
    """Find permutations of the qubits that preserve a code and its noise.

    Args:
        group: The code's stabilizers and logical operators.
        colours: A label for each qubit's noise, from the lowest bit up. Qubits with different
            labels are never exchanged.
        state: Any computational basis state that occurs in a codeword, as a bit string. It fixes
            the signs of the checks made of Z's alone.

    Returns:
        Generators of a group of symmetries, which need not be the whole group. Each is a list that
        gives the new place of every bit, as `permuted` takes it.
    """
    return list(_SymmetrySearch(group, colours, state).generators())


def sample_of_group(generators: list[list[int]], qubits: int) -> np.ndarray:
    """Draw some members of a group of permutations. The draw is the same on every MPI rank.

    Args:
        generators: Permutations, as `find_symmetries` gives them. There may be none.
        qubits: The number of bits that they permute.

    Returns:
        (members, qubits) distinct permutations, the identity among them.
    """
    identity = np.arange(qubits)
    if not generators:
        return identity[None]
    random = np.random.default_rng(0)
    sample = np.resize([identity, *generators], (_SAMPLE_SIZE, qubits))
    for _ in range(_MIXING_ROUNDS):
        sample = np.take_along_axis(sample, random.permutation(sample), axis=1)
    sample = np.array([identity, *generators, *sample])
    _, first_places = np.unique(sample, axis=0, return_index=True)
    return np.asarray(sample[np.sort(first_places)])
