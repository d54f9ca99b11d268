"""Building a whole block from its cost matrix, without listing any Kraus operator.

The solver needs the noisy codewords only up to a unitary among the Kraus operators, and so only
their cost matrix, C[(i, x), (j, y)] = Σ_k ⟨x|E_k|ψ_i⟩* ⟨y|E_k|ψ_j⟩. The rows of any *root* of C,
that is of any matrix R with R†R = C, serve in their place.

Let T_q(x|u) be the probability that qubit q goes from u to x, and let D(x) = Π_q T_q(x_q|x_q). A
qubit keeps the coherence μ_q √(T_q(0|0) T_q(1|1)), where μ_q = 1 − 2·(probability of a phase flip).
Between the levels x and y = x ⊕ δ, the qubits of δ must have kept their coherence, and so cannot
have flipped. For the codewords ψ_i and ψ_j, that gives

    C[(i, x), (j, y)] = √(D(x) D(y)) · Π_{q ∈ δ} μ_q · Σ_k odds(x, k) ψ_i(x ⊕ k)* ψ_j(y ⊕ k).

The sum runs over the patterns k that avoid δ, and odds(x, k) = Π_{q ∈ k}
T_q(x_q|x̄_q)/T_q(x_q|x_q). For a stabilizer code, ψ_i(u)* ψ_j(u ⊕ δ) is c(δ)·(−1)^(s·u), for a
string s that depends on δ. So it is a product of one factor for x and one for k, and the sum is a
matrix product with a signed mask [δ, k]. Only about (3/4)ⁿ of that mask is not zero.

`structure/charges.py` splits C into parts, for which it needs only a few of its rows. All of this
runs on the host. Each entry has an error of about 1e-16 of its diagonal entries, so an infidelity
has an absolute error of about 1e-15, and a tiny one has few correct digits.
"""

from collections.abc import Sequence

import numpy as np

from sweep_engine import limits
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.padding import round_up
from sweep_engine.pauli.gf2 import Products
from sweep_engine.routes.base import BuiltPart
from sweep_engine.routes.cosets.geometry import Geometry
from sweep_engine.routes.qubit_noise import Relaxation

_HIGHEST_ODDS = 1e6
"""Up to these odds on each qubit, their product over all qubits is finite. Under relaxation towards
any temperature they are at most 1."""
_LEAST_PIVOT = 1e-13
"""The root leaves out what is below this share of C's diagonal. Its weight widens the bracket."""
_ROUNDING = 1e-14
"""The bracket is widened on both sides by this share of the weight, for the rounding of C."""
_BYTES_PER_MASK_ENTRY = 5
"""Every pair of a difference δ and a pattern is tested, however many symmetries there are."""
_WORKING_ARRAYS = 6
"""How many arrays of the size of one piece of C's rows are needed while it is computed."""


def can_be_written(noise: Sequence[Relaxation]) -> bool:
    """Say whether the formula for the cost matrix holds. It fails if a qubit is sure to flip."""
    return all(
        qubit.decay <= _HIGHEST_ODDS * qubit.stay_in_0
        and qubit.excitation <= _HIGHEST_ODDS * qubit.stay_in_1
        for qubit in noise
    )


def odds_of_flips(arriving: np.ndarray, staying: np.ndarray) -> np.ndarray:
    """Divide each qubit's chance of flipping into a state by that of staying there. 0/0 is 0."""
    return np.asarray(arriving / np.where(arriving > 0, staying, 1))


def _disjoint_pairs(differences: np.ndarray, patterns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give the positions, in both arrays of strings, of all pairs that share no qubit."""
    overlaps = differences[:, None].astype(np.int32) & patterns.astype(np.int32)
    return np.divmod(np.flatnonzero(overlaps == 0), len(patterns))


class CostMatrix:
    """One block's cost matrix, held as its rows at one level of each orbit of its symmetries."""

    def __init__(self, geometry: Geometry, noise: Sequence[Relaxation], block: int) -> None:
        """Compute the rows of a distinct block. `noise` is that of each qubit, from qubit 1 on."""
        self._geometry = geometry
        self._block = block
        self._split = geometry.split(block)
        stay_in_0, excitation, decay, stay_in_1, phase_flip = np.array(noise).T
        self._odds_into_0 = Products(odds_of_flips(decay, stay_in_0))
        self._odds_into_1 = Products(odds_of_flips(excitation, stay_in_1))
        self._coherence = Products(1 - 2 * phase_flip)
        self._outputs = geometry.outputs(block)
        stays = Products(stay_in_1)(self._outputs) * Products(stay_in_0).on_zeros(self._outputs)
        self._root_of_stay = np.sqrt(stays)

        logical_dim = len(geometry.amplitudes)
        pieces = geometry.sectors * logical_dim * (logical_dim + 1) / 2 + _WORKING_ARRAYS
        piece_entries = max(map(len, self._split.representatives)) * geometry.levels
        row_bytes = geometry.amplitudes.itemsize * pieces * piece_entries
        mask_bytes = _BYTES_PER_MASK_ENTRY * geometry.levels**2
        limits.require_memory(row_bytes + mask_bytes, "A block's cost matrix", "Use a larger rtol.")

        self._pieces: dict[tuple[int, int, int], np.ndarray] = {}
        """By (group, i, j), for i ≤ j: C[(i, x), (j, y)] as [y, x], for the representatives x."""
        for group in range(geometry.sectors):
            self._add_pieces(group)

    def _sector(self, group: int, codeword: int) -> int:
        return group ^ int(self._geometry.sector_of_codeword[codeword])

    def _add_pieces(self, group: int) -> None:
        """Compute the *pieces* of one group of Kraus operators: one for each pair of codewords.

        Levels, differences δ and patterns k all go by their indices (see `geometry.py`).
        """
        from scipy.sparse import csr_array  # This import is slow, and few jobs need it.

        geometry = self._geometry
        levels = geometry.levels
        patterns = geometry.patterns(self._block)[group * levels : (group + 1) * levels]
        pattern_index = np.flatnonzero(geometry.known_decays(self._block).allows(patterns))
        patterns = patterns[pattern_index]
        differences = geometry.strings.reshape(-1, levels)
        level_index = np.arange(levels)[:, None]
        phases = np.sign(geometry.amplitudes)
        # For each coset of differences, the positions of all pairs (δ, k) that share no qubit.
        disjoint_pairs: dict[int, tuple[np.ndarray, ...]] = {}

        for i in range(len(phases)):
            sector = self._sector(group, i)
            representatives = self._split.representatives[sector] % levels
            outputs = self._outputs[sector, representatives]
            odds = self._odds_into_0(patterns[:, None] & ~outputs)  # [k, x]
            odds *= self._odds_into_1(patterns[:, None] & outputs)
            odds *= self._root_of_stay[sector, representatives] / levels
            for j in range(i, len(phases)):
                other_sector = self._sector(group, j)
                coset = sector ^ other_sector
                if coset not in disjoint_pairs:
                    disjoint_pairs[coset] = _disjoint_pairs(differences[coset], patterns)
                delta, pattern = disjoint_pairs[coset]

                # With f(u) = ψ_i(u)* ψ_j(u ⊕ δ), the parity gives f(x ⊕ k) = f(x) f(k) / f(0).
                k = pattern_index[pattern]
                f_of_k = phases[i, k].conj() * phases[j, k ^ delta]
                f_of_0 = phases[i, 0].conj() * phases[j, delta]
                mask_values = (f_of_k / f_of_0).real * self._coherence(differences[coset])[delta]
                mask = csr_array((mask_values, (delta, pattern)), (levels, len(patterns)))
                # The product is [δ, x]. Reading it at δ = x ⊕ y makes it [y, x].
                sums = np.take_along_axis(mask @ odds, level_index ^ representatives, axis=0)
                of_y = phases[j] * self._root_of_stay[other_sector]
                piece = sums * of_y[:, None]
                piece *= phases[i, representatives].conj()
                self._pieces[group, i, j] = piece

    def part(self, number: int) -> BuiltPart:
        """Build one of the block's distinct parts, from a root of its cost matrix."""
        geometry = self._geometry
        logical_dim = len(geometry.amplitudes)
        matrices, diagonals = self._matrices_of_part(number)
        # The rounding errors are those of C itself, so its diagonal sets the scale, and not the
        # part's. That may be far smaller, or even zero.
        roots, ranks = CPU.root(matrices, _LEAST_PIVOT, diagonals)
        kraus_rank = min(int(round_up(max(ranks.max(), 1))), roots.shape[2])
        roots = roots[:, :, :kraus_rank]

        weights = CPU.diagonal(matrices)
        left_out = np.maximum(weights - CPU.squares(roots, -1), 0)
        is_complete = ranks == np.count_nonzero(diagonals, axis=1)
        by_group = CPU.adjoint(roots).reshape(geometry.sectors, kraus_rank, logical_dim, -1)
        by_sector = [by_group[geometry.sector_map[:, i], :, i] for i in range(logical_dim)]
        return BuiltPart(
            sub_blocks=np.stack(by_sector, axis=2),
            weight=max(weights.sum(), 0) / logical_dim,
            missing_weight=left_out[~is_complete].sum() / logical_dim,
            rounding=_ROUNDING * diagonals.sum() / logical_dim,
        )

    def _matrices_of_part(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the part's cost matrix [group, (i, a), (j, b)], and C's diagonal [group, (i, a)]."""
        geometry = self._geometry
        split = self._split
        part = split.parts[number]
        bases = [split.basis(part, sector) for sector in range(geometry.sectors)]
        logical_dim = len(geometry.amplitudes)
        side = int(round_up(part.levels)) if len(split.parts) > 1 else part.levels
        shape = (geometry.sectors, logical_dim, side)
        matrices = np.zeros((*shape, logical_dim, side), float if part.is_real else complex)
        diagonals = np.zeros(shape)
        for (group, i, j), piece in self._pieces.items():
            sector = self._sector(group, i)
            components = bases[sector].from_representatives
            entries = components @ (bases[self._sector(group, j)].vectors.T @ piece).T
            entries = entries.real if part.is_real else entries
            rows, columns = entries.shape
            matrices[group, i, :rows, j, :columns] = entries
            matrices[group, j, :columns, i, :rows] = entries.conj().T
            if i == j:
                representatives = split.representatives[sector] % geometry.levels
                diagonal = piece[representatives, np.arange(len(representatives))].real
                # The diagonal is constant on each orbit, and on the two that a mirror joins.
                shares = abs(components)
                diagonals[group, i, :rows] = (shares @ diagonal) / shares.sum(axis=1)
        flat_side = logical_dim * side
        return matrices.reshape(-1, flat_side, flat_side), diagonals.reshape(-1, flat_side)
