"""Splitting a block by the charges of its symmetries.

Suppose that a unitary U on a block's output levels commutes with its cost matrix C (see
`solver/objective.py`). Then C is block
diagonal in the eigenspaces of U, a recovery loses nothing by measuring U first, and each eigenspace
is a *part* that can be solved by itself. Several such unitaries that commute split the block
further. A *charge* is a choice of one eigenvalue for each: a character of the group that they
generate. The change of basis is exact, so the parts' certificates add up to one for the block.

Symmetries that do not commute with that group can still help in two ways. One that maps a charge
onto another shows that their parts are equal. And if C is real, a *mirror*, which squares to 1 and
takes a charge to its complex conjugate, gives a basis in which that part is real too.

Every symmetry here permutes the n levels, up to signs. It is held as a permutation of 2n points, in
which the point x stands for |x⟩ and the point n + x for −|x⟩. So `first[second]` is the product
that applies `second` and then `first`. `routes/cosets/` finds such symmetries, and uses the parts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_CHARGES = 32
"""No block is split into more parts than this."""
COMPLEX_COST = 4
"""A product of complex numbers takes four real ones."""
_FEWEST_LEVELS = 40
"""Parts with this many levels are not split further, since the calls would cost more than they
save."""
_SAME_VALUE = 1e-6
"""The values of characters are low roots of unity, so two that differ are far further apart."""


class Part(NamedTuple):
    """One eigenspace of a block, which may stand for several equal ones.

    Attributes:
        character: (elements,) the eigenvalue of each element of the commuting group.
        copies: how many equal parts it stands for.
        levels: the most levels that it has in any sector.
        is_real: whether its cost matrix is real, in the basis that `ChargeSplit.basis` gives.
        mirror: the symmetry that makes it real, if it needs one.
    """

    character: np.ndarray
    copies: int
    levels: int
    is_real: bool
    mirror: np.ndarray | None


class PartBasis(NamedTuple):
    """The basis B of one part in one sector, as two sparse matrices.

    The part's cost matrix is B†CB. Since C commutes with the symmetries, its rows at one level of
    each orbit are enough: B†CB = `from_representatives` · C[representatives, :] · `vectors`.

    Attributes:
        from_representatives: (levels of the part, representatives of the sector).
        vectors: (levels of the sector, levels of the part) B itself.
    """

    from_representatives: "csr_array"
    vectors: "csr_array"


@dataclass(frozen=True, eq=False)
class BlockSymmetries:
    """Some symmetries of one block, each of which keeps every sector.

    Attributes:
        elements: (symmetries, 2n) the signed permutations. They need not form a group.
        probes: points whose images suffice to tell any two products of symmetries apart.
        is_reached: (sectors, n / sectors) a mask of the levels that the noise can reach. The
            symmetries keep it.
        is_real: whether the cost matrix is real.
    """

    elements: np.ndarray
    probes: np.ndarray
    is_reached: np.ndarray
    is_real: bool

    @property
    def block_levels(self) -> int:
        return self.is_reached.size


@dataclass(frozen=True, eq=False)
class _CommutingGroup:
    """A commuting group of signed permutations that includes −1, with its possible charges.

    Attributes:
        elements: (order, 2n), the identity first.
        characters: (order / 2, order) all the characters that have the value −1 at −1.
        generators: the positions in `elements` of some that generate it, together with −1.
    """

    elements: np.ndarray
    characters: np.ndarray
    generators: list[int]

    @classmethod
    def of_signs(cls, levels: int) -> "_CommutingGroup":
        identity = np.arange(2 * levels, dtype=np.int32)
        return cls(np.array([identity, np.roll(identity, levels)]), np.array([[1, -1 + 0j]]), [])

    def extended(self, symmetry: np.ndarray, probes: np.ndarray) -> "_CommutingGroup":
        """Add a symmetry, unless it is in the group, fails to commute, or adds too many charges."""
        at_probes = self.elements[:, probes]
        if not np.array_equal(symmetry[at_probes], self.elements[:, symmetry[probes]]):
            return self
        # Find the least power of the symmetry that is in the group already.
        image = probes
        for power in range(1, MOST_CHARGES // len(self.characters) + 1):
            image = symmetry[image]
            (matches,) = np.nonzero((at_probes == image).all(axis=1))
            if len(matches):
                return self if power == 1 else self._with_root(symmetry, power, matches[0])
        return self

    def _with_root(self, root: np.ndarray, power: int, position: int) -> "_CommutingGroup":
        """Add a symmetry whose `power` is the element at `position`, and no lower power is any."""
        cosets = [self.elements]
        for _ in range(power - 1):
            cosets.append(root[cosets[-1]])
        # Each old character extends in `power` ways: by each root of its value at that element.
        angles = np.angle(self.characters[:, position, None]) + 2 * np.pi * np.arange(power)
        on_powers = np.exp(1j * angles[..., None] / power * np.arange(power))
        characters = on_powers[..., None] * self.characters[:, None, None, :]
        order = power * len(self.elements)
        generators = [*self.generators, len(self.elements)]
        return _CommutingGroup(np.concatenate(cosets), characters.reshape(-1, order), generators)

    def charge_with(self, values: np.ndarray) -> np.ndarray:
        """Find the charges that have these (charges, generators) values at the generators."""
        distances = np.abs(values[:, None, :] - self.characters[:, self.generators]).sum(axis=2)
        return np.asarray(distances.argmin(axis=1))

    def moved_charges(self, symmetry: np.ndarray, probes: np.ndarray) -> np.ndarray | None:
        """Give each charge's image under a symmetry h, or None if h does not keep the group."""
        times_symmetry = self.elements[:, symmetry[probes]]
        conjugates = []
        for generator in self.generators:  # Look for the element g′ with hg = g′h.
            wanted = symmetry[self.elements[generator, probes]]
            (matches,) = np.nonzero((times_symmetry == wanted).all(axis=1))
            if not len(matches):
                return None
            conjugates.append(matches[0])
        return self.charge_with(self.characters[:, conjugates])


class ChargeSplit:
    """A block's parts under one commuting group of its symmetries. `split_by_charges` makes it.

    Attributes:
        representatives: for each sector, one level of each orbit, counted over the whole block.
        parts: the distinct parts that are not empty.
    """

    def __init__(self, symmetries: BlockSymmetries, group: _CommutingGroup) -> None:
        self._symmetries = symmetries
        self._group = group
        levels = symmetries.block_levels
        least_in_orbit = (group.elements[:, :levels] % levels).min(axis=0)
        is_representative = (least_in_orbit == np.arange(levels)) & symmetries.is_reached.ravel()
        sectors = np.arange(levels).reshape(symmetries.is_reached.shape)
        self.representatives = [sector[is_representative[sector]] for sector in sectors]
        self.parts = self._distinct_parts()

    @cached_property
    def cost(self) -> float:
        """A measure of the work on all its parts, for comparing splits."""
        return sum((1 if part.is_real else COMPLEX_COST) * part.levels**3 for part in self.parts)

    def _has_charge(self, characters: np.ndarray, sector: int) -> np.ndarray:
        """A mask (characters, representatives) of the orbits that have a vector of each charge.

        An orbit has one exactly if the character is 1 on all elements that fix its representative.
        Otherwise the character's sum over those elements is 0.
        """
        representatives = self.representatives[sector]
        is_fixed = self._group.elements[:, representatives] == representatives
        return np.asarray((characters @ is_fixed).real > _SAME_VALUE)

    def _distinct_parts(self) -> list[Part]:
        group = self._group
        symmetries = self._symmetries
        probes = symmetries.probes
        charges = np.arange(len(group.characters))
        conjugate = group.charge_with(group.characters[:, group.generators].conj())

        # Equal parts are joined under the lowest of their charges.
        moves = [conjugate] if symmetries.is_real else []
        mirrors: dict[int, np.ndarray] = {}
        for symmetry in symmetries.elements:
            moved = group.moved_charges(symmetry, probes)
            if moved is None:
                continue
            moves.append(moved)
            if symmetries.is_real and np.array_equal(symmetry[symmetry[probes]], probes):
                for charge in charges[(moved == conjugate) & (conjugate != charges)].tolist():
                    mirrors.setdefault(charge, symmetry)
        leader = _lowest_in_orbit(moves, len(charges))

        sectors = range(len(self.representatives))
        sizes = np.max([self._has_charge(group.characters, s).sum(axis=1) for s in sectors], axis=0)
        parts = []
        for charge in np.unique(leader[sizes > 0]).tolist():
            mirror = mirrors.get(charge)
            is_real = symmetries.is_real and (conjugate[charge] == charge or mirror is not None)
            copies = np.count_nonzero(leader == charge)
            parts.append(
                Part(group.characters[charge], int(copies), int(sizes[charge]), is_real, mirror)
            )
        return parts

    def basis(self, part: Part, sector: int) -> PartBasis:
        """Give an orthonormal basis of a part within one sector. It may have no vector at all."""
        from scipy.sparse import coo_array  # This import is slow, and few jobs need it.

        sector_levels = self._symmetries.is_reached.shape[1]
        has_charge = self._has_charge(part.character[None], sector)[0]
        representatives = self.representatives[sector][has_charge]
        count = len(representatives)
        images = self._group.elements[:, representatives]  # [element, orbit]

        # An orbit's vector is Σ_g χ(g)* g|representative⟩. Each signed point occurs as often as the
        # representative is fixed, and so does the opposite point, which gives an equal term.
        times_fixed = np.count_nonzero(images == representatives, axis=0)
        orbit_sizes = len(images) / (2 * times_fixed)
        signs = np.where(images < self._symmetries.block_levels, 1, -1)
        terms = part.character.conj()[:, None] * signs / (2 * times_fixed * np.sqrt(orbit_sizes))
        if part.is_real and part.mirror is None:
            terms = terms.real
        orbits = np.broadcast_to(np.arange(count), images.shape)
        places = (images % sector_levels).ravel(), orbits.ravel()
        vectors = coo_array((terms.ravel(), places), (sector_levels, count)).tocsr()

        # A vector of this charge has the component √(orbit size) · (its entry at the
        # representative).
        places = np.arange(count), np.flatnonzero(has_charge)
        components = coo_array((np.sqrt(orbit_sizes), places), (count, len(has_charge))).tocsr()
        if part.mirror is None:
            return PartBasis(components, vectors)
        to_real = _real_combinations(self._mirrored(vectors, part.mirror, sector))
        return PartBasis(to_real.conj().T.tocsr() @ components, vectors @ to_real)

    def _mirrored(self, vectors: "csr_array", mirror: np.ndarray, sector: int) -> "csr_array":
        """The matrix, among these vectors, of the mirror combined with complex conjugation."""
        from scipy.sparse import coo_array

        sector_levels = vectors.shape[0]
        sources = np.arange(sector_levels)
        images = mirror[sector * sector_levels + sources]
        signs = np.where(images < self._symmetries.block_levels, 1.0, -1.0)
        matrix = coo_array((signs, (images % sector_levels, sources)), (sector_levels,) * 2)
        conjugates = vectors.conj()
        return (conjugates.T @ (matrix @ conjugates)).tocsr()


def _lowest_in_orbit(permutations: list[np.ndarray], count: int) -> np.ndarray:
    """For each of `count` things, the lowest that products of the permutations take it to."""
    lowest = np.arange(count)
    while True:
        lower = np.min([lowest, *(lowest[permutation] for permutation in permutations)], axis=0)
        if np.array_equal(lower, lowest):
            return lowest
        lowest = lower


def _real_combinations(mirrored: "csr_array") -> "csr_array":
    """Find a unitary whose columns an antiunitary J, with J² = 1, leaves as they are.

    A Hermitian matrix that commutes with J is real in that basis. J takes each basis vector v to a
    phase times another, and `mirrored` holds those phases. A pair gives (v + Jv)/√2 and
    i(v − Jv)/√2. A vector that J takes to itself needs only half of its phase.
    """
    from scipy.sparse import coo_array

    entries = mirrored.tocoo()
    is_first = entries.col < entries.row
    is_alone = entries.col == entries.row
    first = entries.col[is_first]
    second = entries.row[is_first]
    phases = entries.data[is_first]
    alone = entries.col[is_alone]
    ones = np.ones(len(first))

    rows = np.concatenate([first, second, first, second, alone])
    columns = np.concatenate([first, first, second, second, alone])
    of_pairs = np.concatenate([ones, phases, 1j * ones, -1j * phases]) / np.sqrt(2)
    values = np.concatenate([of_pairs, np.sqrt(entries.data[is_alone])])
    return coo_array((values, (rows, columns)), mirrored.shape).tocsr()


def _orders(symmetries: BlockSymmetries) -> np.ndarray:
    """The order of each symmetry up to a sign, or 0 if that exceeds `MOST_CHARGES`."""
    orders = np.zeros(len(symmetries.elements), int)
    images = np.tile(symmetries.probes, (len(orders), 1))
    for power in range(1, MOST_CHARGES + 1):
        images = np.take_along_axis(symmetries.elements, images, axis=1)
        is_back = (images % symmetries.block_levels == symmetries.probes).all(axis=1)
        orders[is_back & (orders == 0)] = power
    return orders


def split_by_charges(symmetries: BlockSymmetries) -> ChargeSplit:
    """Choose the commuting group whose parts are the cheapest to solve.

    The search is greedy. It starts from one symmetry of each order, and adds all others that
    commute with those that it has. A poor choice costs time and nothing else.
    """
    signs = _CommutingGroup.of_signs(symmetries.block_levels)
    if not len(symmetries.elements):
        return ChargeSplit(symmetries, signs)
    orders = _orders(symmetries)
    highest_first = symmetries.elements[np.argsort(-orders, kind="stable")]
    distinct_orders, first_of_order = np.unique(orders, return_index=True)
    most_charges = symmetries.is_reached.sum(axis=1).max() / _FEWEST_LEVELS
    groups = []
    for start in symmetries.elements[first_of_order[distinct_orders > 1]]:
        group = signs
        for symmetry in (start, *highest_first):
            if len(group.characters) < most_charges:
                group = group.extended(symmetry, symmetries.probes)
        groups.append(group)
    splits = [ChargeSplit(symmetries, group) for group in groups or [signs]]
    return min(splits, key=lambda split: split.cost)
