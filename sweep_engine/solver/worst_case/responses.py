"""The best recovery of each block for one logical input state σ, and what it does to all others.

The fidelity for σ is Σ |Tr(R_r A_k σ)|². That is the usual fidelity of the noisy codewords d·A_k σ.
They are no channel, but neither the optimiser nor its certificate needs one. So each block is
decomposed and optimised anew with σ multiplied in, and its recovery is then applied to the
codewords as they are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Array
from sweep_engine.solver import fixed_point, user_basis
from sweep_engine.solver.budget import Goal
from sweep_engine.solver.decomposition import Decomposition
from sweep_engine.solver.in_phase import in_phase_recovery
from sweep_engine.solver.layout import Layout
from sweep_engine.solver.logical_errors import error_matrices
from sweep_engine.solver.objective import Objective
from sweep_engine.solver.pca import PETZ_START_FROM_COMPONENTS
from sweep_engine.solver.pools import padded_sizes


class Responses(NamedTuple):
    """What the best recoveries of some points do, added up over each point's blocks.

    Attributes:
        error_matrices: (points, d², d²) as `quadratics.py` defines them.
        gaps: (points,) by how much, at most, another recovery could do better on the given state.
    """

    error_matrices: np.ndarray
    gaps: np.ndarray


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Blocks of one shape.

    Attributes:
        layout: their sectors.
        noisy: their noisy codewords A[sector, k, i, a], on the device.
        point, multiplicity: (blocks,) as in `Components`.
        share: (blocks,) each one's share of its point's gap.
    """

    layout: Layout
    noisy: Array
    point: np.ndarray
    multiplicity: np.ndarray
    share: np.ndarray

    def select(self, mask: np.ndarray) -> "_Blocks":
        layout, take = self.layout.select(np.flatnonzero(mask))
        of_blocks = (self.point[mask], self.multiplicity[mask], self.share[mask])
        return _Blocks(layout, take(self.noisy), *of_blocks)

    def merged(self) -> "_Blocks":
        """Return the same blocks with one sector each, as a state with coherences needs them."""
        noisy = user_basis.merged(self.layout, self.noisy)
        layout = user_basis.merged_layout(self.layout)
        return _Blocks(layout, noisy, self.point, self.multiplicity, self.share)


class Responder:
    """Finds the best recoveries of some decomposed points, for one state after another.

    Args:
        decomposition: the points. The states are in the basis of its own codewords.
        negligible: (points,) the weight of the lightest components that may be left out.

    Attributes:
        dropped: (points,) the weight of those that have been.
    """

    def __init__(self, decomposition: Decomposition, negligible: np.ndarray) -> None:
        truncation = decomposition.spectra.truncation("full", 0 * negligible, negligible)
        self.dropped = truncation.residual
        self._all_blocks: list[_Blocks] = []
        for batch in decomposition.batches:
            layout = batch.layout
            is_kept = batch.eigenvalues >= truncation.cut[batch.point, None, None]
            mask = layout.device.put(1.0 * is_kept.reshape(-1, is_kept.shape[2]))
            noisy = batch.petz * (batch.singular_values * mask)[:, None, None, :]
            share = decomposition.budget.shares(
                batch.point, batch.multiplicity, batch.weights, batch.petz_infidelity
            )
            # As in `cases.py`, the blocks of one point carry as many components as the largest.
            most_kept = is_kept.sum(axis=2).reshape(-1, batch.blocks_per_point * layout.sectors)
            sizes = padded_sizes(most_kept.max(axis=1), is_kept.shape[2], layout.device)
            for size in np.unique(sizes).tolist():
                blocks = _Blocks(layout, noisy[..., :size], batch.point, batch.multiplicity, share)
                has_this_size = (sizes == size).repeat(batch.blocks_per_point)
                self._all_blocks.append(blocks.select(has_this_size))

    def respond(self, points: np.ndarray, states: np.ndarray, gaps: np.ndarray) -> Responses:
        """Optimise the recoveries of some points.

        Args:
            points: their numbers in the decomposition, rising.
            states: (points, d, d) the logical input state of each.
            gaps: (points,) the certified gap to reach.
        """
        dim = states.shape[1]
        has_coherences = (states * (1 - np.eye(dim))).any(axis=(1, 2))
        is_complex = np.asarray(states.imag.any(axis=(1, 2)))
        sorts = has_coherences.astype(int) + is_complex  # Diagonal, real or complex.

        sums = Responses(np.zeros((len(points), dim**2, dim**2), complex), np.zeros(len(points)))
        for sort in np.unique(sorts).tolist():
            of_this_sort = states if is_complex[sorts == sort].any() else states.real
            for blocks in self._blocks_of(points[sorts == sort], merges_sectors=sort > 0):
                position = np.searchsorted(points, blocks.point)
                allowed_gaps = gaps[position] * blocks.share
                of_blocks = _best_recoveries(blocks, of_this_sort[position], allowed_gaps)
                np.add.at(sums.gaps, position, blocks.multiplicity * of_blocks.gaps)
                counted_matrices = blocks.multiplicity[:, None, None] * of_blocks.error_matrices
                np.add.at(sums.error_matrices, position, counted_matrices)
        return sums

    def _blocks_of(self, points: np.ndarray, *, merges_sectors: bool) -> Iterator[_Blocks]:
        for blocks in self._all_blocks:
            is_wanted = np.isin(blocks.point, points)
            if is_wanted.any():
                wanted = blocks.select(is_wanted)
                yield wanted.merged() if merges_sectors else wanted


def _best_recoveries(blocks: _Blocks, states: np.ndarray, gaps: np.ndarray) -> Responses:
    """Optimise each block for its state (blocks, d, d), to its gap (blocks,)."""
    layout = blocks.layout
    device = layout.device
    dim = layout.dim
    of_sectors = device.put(dim * states.mT.repeat(layout.sectors, axis=0))
    weighted = of_sectors[:, None, ...] @ blocks.noisy
    left, singular_values, axes = device.svd(layout.stack(weighted))
    start = layout.from_stack(left)
    weights = device.get(layout.squares(singular_values)) / dim
    objective = Objective(layout, start * singular_values[:, None, None, :], weights)
    if singular_values.shape[1] < PETZ_START_FROM_COMPONENTS:
        start = in_phase_recovery(objective, start, objective.infidelities(start))

    zeros = np.zeros(layout.blocks)
    goal = Goal(gaps, gaps, blocks.share, zeros, zeros, exact=False)
    found = Responses(np.zeros((layout.blocks, dim**2, dim**2), complex), zeros.copy())
    for outcome in filter(None, fixed_point.optimise(objective, start, goal)):
        done = outcome.iterate.blocks
        done_layout, take = layout.select(done)
        recovery = done_layout.from_stack(done_layout.stack(outcome.iterate.recovery) @ take(axes))
        found.gaps[done] = outcome.gaps
        found.error_matrices[done] = error_matrices(
            device,
            user_basis.merged(done_layout, recovery),
            user_basis.merged(done_layout, take(blocks.noisy)),
        )
    return found
