"""The principal components of ρ, block by block, and the two recoveries that need no optimiser.

ρ is the Gram matrix of all noisy codewords, over d_L, and is never formed. Its eigenvalues come
from the singular value decomposition W Σ P† of each sector's stack (see `layout.py`), as Σ²/d_L.
The rows of P† are the principal components, as vectors on the output levels. In their basis the
noisy codewords are W Σ, and keeping M components just means keeping the first columns.

The isometry W is itself a recovery: the Petz (transpose) recovery. `in_phase.py` improves on it.

`decomposition.py` makes one `Components` for each batch that a route builds, and `pools.py` takes
blocks from them to optimise.
"""

from collections.abc import Sequence

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.routes.factor import Batch
from sweep_engine.routes.turning import Turn
from sweep_engine.solver import user_basis
from sweep_engine.solver.in_phase import in_phase_recovery, qubit_fidelities
from sweep_engine.solver.layout import Layout
from sweep_engine.solver.objective import Objective
from sweep_engine.solver.recovery import SolvedBlock

PETZ_START_FROM_COMPONENTS = 32
"""From this size on, to find the in-phase recovery takes longer than the steps that it would
save."""
_CANCELLATION = 1e-5
"""An infidelity below this share of the weight would lose too many digits in a subtraction."""
_SINGULAR_ROUNDING = 2e-15
"""Singular values below this share of their sector's largest are rounding error, and count as 0."""


class Components:
    """One batch of blocks in its principal basis, with its Petz and in-phase recoveries.

    The batch has the same distinct blocks for each of some points. An axis `blocks` runs over all
    of them, point by point. No number here is multiplied by a block's multiplicity.

    Attributes:
        layout: how the blocks are split into sectors.
        blocks_per_point: how many of the blocks belong to each point.
        point: (blocks,) the point to which each block belongs.
        multiplicity: (blocks,) how many equal blocks each stands for.
        levels: which output levels the blocks lie on, if the route knows that.
        singular_values: Σ[sector, a] on the device, the largest first.
        axes: P†[sector, a, level] on the device, or None if no recovery will be handed out.
        eigenvalues: (blocks, sectors, components) the eigenvalues of ρ, on the host.
        weights: (blocks,) the sum of each block's eigenvalues.
        petz: the Petz recovery W[sector, k, i, a], on the device.
        petz_infidelity: (blocks,) its infidelity.
        turn: how the codewords of all these arrays are turned from the user's, if they are.
        start: the recovery from which the default optimiser starts.
        starts_in_phase: whether that is always the in-phase recovery of the user's own codewords.
        in_phase_infidelity: (blocks,) that recovery's infidelity, or the Petz recovery's if less.
        information: (blocks,) each block's term of the coherent information in bits, or zeros if
            that is not to be reported.
        in_phase_rates: (3, blocks) the in-phase recovery's logical X, Y and Z rates, or zeros if
            they are not to be reported.
    """

    def __init__(
        self,
        device: Device,
        batch: Batch,
        points: np.ndarray,
        report: Sequence[str],
        turn: Turn | None = None,
        *,
        with_axes: bool,
    ) -> None:
        """Decompose a batch, and evaluate both recoveries.

        Args:
            device: where the batch is.
            batch: the blocks, as a route built them.
            points: the numbers by which the caller knows the batch's points.
            report: which of "coherent_information" and "pauli_rates" to compute.
            turn: how the route's codewords are turned from the user's, if they are.
            with_axes: whether to keep P†, which only a recovery on the output levels needs.
        """
        sub_blocks = batch.sub_blocks
        _, kraus_rank, dim, level_count = sub_blocks.shape
        self.levels = batch.levels
        self.turn = turn
        self.blocks_per_point = len(batch.multiplicities)
        self.point = points.repeat(self.blocks_per_point)
        self.multiplicity = np.tile(batch.multiplicities, len(points))
        sector_map = None
        if batch.sector_map is not None:
            sector_map = np.tile(batch.sector_map, (len(points), 1, 1))
        layout = Layout(device, len(self.point), dim, sector_map)
        self.layout = layout

        if kraus_rank > dim * level_count:  # More operators than one has entries are never needed.
            sub_blocks = layout.compress(sub_blocks)
        left, singular_values, axes = device.svd(layout.stack(sub_blocks))
        self.axes: Array | None = axes if with_axes else None
        self.petz = layout.from_stack(left)
        is_resolved = singular_values > _SINGULAR_ROUNDING * singular_values[:, :1]
        self.singular_values = device.xp.where(is_resolved, singular_values, 0.0)
        on_host = device.get(self.singular_values).reshape(layout.blocks, layout.sectors, -1)
        self.eigenvalues = on_host**2 / dim
        self.weights = self.eigenvalues.reshape(layout.blocks, -1).sum(axis=1)
        if not np.isfinite(self.weights).all():
            raise FloatingPointError("the noisy codewords hold a number that is not finite")

        objective = self._objective()
        self.petz_infidelity = objective.infidelities(self.petz)
        self.information = np.zeros(layout.blocks)
        if "coherent_information" in report:
            self.information = self._coherent_information(objective)

        # The in-phase recovery depends on the logical basis, but not on the codewords' phases.
        is_mixed = turn is not None and turn.mixing is not None
        # On a GPU, the formula for its infidelity takes more launches than the recovery itself.
        is_large = singular_values.shape[1] >= PETZ_START_FROM_COMPONENTS
        is_large_qubit = dim == 2 and is_large and not device.prefers_few_shapes
        self.starts_in_phase = not (is_mixed or is_large_qubit)
        if is_large_qubit:
            self.start = self.petz
        else:
            self.start, self.in_phase_infidelity = self._aligned(objective, self.petz)
        del objective
        if not self.starts_in_phase:
            self.in_phase_infidelity = self._in_phase_infidelity()
        self.in_phase_rates = np.zeros((3, layout.blocks))
        if "pauli_rates" in report:
            objective, in_phase = self._in_phase()
            self.in_phase_rates = objective.pauli_rates(in_phase)

    def _objective(self) -> Objective:
        noisy = self.petz * self.singular_values[:, None, None, :]
        return Objective(self.layout, noisy, self.weights)

    def _aligned(self, objective: Objective, petz: Array) -> tuple[Array, np.ndarray]:
        """The in-phase recovery and its infidelity, or the Petz recovery where that is no worse."""
        in_phase = in_phase_recovery(objective, petz, self.petz_infidelity)
        infidelity = objective.infidelities(in_phase)
        better = objective.layout.where(infidelity < self.petz_infidelity, in_phase, petz)
        return better, np.minimum(infidelity, self.petz_infidelity)

    def _in_phase(self) -> tuple[Objective, Array]:
        """The objective and the in-phase recovery for the user's own codewords.

        If those were turned, the sectors of both are merged.
        """
        objective = self._objective()
        recovery = self.start if self.starts_in_phase else self.petz
        if self.turn:
            objective = user_basis.objective_turned_back(objective, self.turn)
            recovery = user_basis.turned_back(self.layout, recovery, self.turn)
        if not self.starts_in_phase:
            recovery, _ = self._aligned(objective, recovery)
        return objective, recovery

    def _in_phase_infidelity(self) -> np.ndarray:
        """A qubit has a quick formula, which serves where subtracting it loses few digits."""
        layout = self.layout
        infidelity = np.zeros(layout.blocks)
        if layout.dim == 2:
            scaled_petz = self.petz * layout.xp.sqrt(self.singular_values)[:, None, None, :]
            if self.turn and self.turn.mixing is not None:
                scaled_petz = user_basis.mixed_back(layout, scaled_petz, self.turn)
                layout = user_basis.merged_layout(layout)
            infidelity = self.weights - qubit_fidelities(layout, scaled_petz)
        cancels = infidelity < _CANCELLATION * self.weights
        if cancels.any():
            objective, in_phase = self._in_phase()
            infidelity = np.where(cancels, objective.infidelities(in_phase), infidelity)
            if not self.turn:  # It is at hand now, and is nearly optimal where the noise is weak.
                self.start = self.layout.where(cancels, in_phase, self.petz)
        return np.asarray(np.minimum(infidelity, self.petz_infidelity))

    def _coherent_information(self, objective: Objective) -> np.ndarray:
        """The entropy of the output minus that of the environment, for the maximally mixed input.

        The output has the spectrum of ρ. The environment's state is the Gram matrix of the noisy
        codewords' Kraus operators, over d_L.
        """
        layout = self.layout
        _, singular_values, _ = layout.device.svd(objective.operators)
        environment = layout.device.get(singular_values) ** 2 / layout.dim
        return _entropies(self.eigenvalues, layout.blocks) - _entropies(environment, layout.blocks)

    def in_phase_blocks(self, point: int) -> list[SolvedBlock]:
        """Bring one point's in-phase recovery to the host. The axes must have been kept.

        Args:
            point: the point's number, as in the attribute `point`.

        Returns:
            The recovery on the output levels, for each block that the point has in this batch.
        """
        blocks = np.flatnonzero(self.point == point)
        if not len(blocks):
            return []
        assert self.levels
        layout, take = self.layout.select(blocks)
        has_weight = take(self.singular_values) > 0
        mask = layout.xp.astype(has_weight, self.singular_values.dtype)[:, None, :]
        axes = take(self.axes) * mask.mT
        in_phase = take(self._in_phase()[1])
        if self.turn:  # The recovery has its sectors merged, so their axes go along a diagonal.
            axes = user_basis.along_the_diagonal(layout, axes)
            layout = user_basis.merged_layout(layout)
        sub_blocks = on_levels(layout, layout.stack(in_phase), axes)
        solved = []
        for position in range(len(blocks)):
            sector_map = None if layout.sector_map is None else layout.sector_map[position]
            solved.append(SolvedBlock(sub_blocks[position], sector_map, self.levels, position))
        return solved


def on_levels(layout: Layout, stack: Array, axes: Array, turn: Turn | None = None) -> np.ndarray:
    """Take a recovery from the principal basis back to the output levels, and to the host.

    Args:
        layout: the layout of the blocks.
        stack: the recovery V[sector, (r, i), a], on the device.
        axes: the same components as vectors, P†[sector, a, level], on the device.
        turn: a turn of the codewords to undo. That merges the sectors into one.

    Returns:
        (blocks, sectors, Kraus rank, d_L, levels) on the host.
    """
    recovery = layout.from_stack(stack @ axes)
    if turn:
        recovery = user_basis.turned_back(layout, recovery, turn)
    on_host = layout.device.get(recovery)
    return on_host.reshape(layout.blocks, -1, *on_host.shape[1:])


def _entropies(eigenvalues: np.ndarray, blocks: int) -> np.ndarray:
    """−Σ λ log₂ λ in each block, where 0 log 0 = 0."""
    terms = eigenvalues * np.log2(eigenvalues + (eigenvalues == 0))
    return np.asarray(-terms.reshape(blocks, -1).sum(axis=1))
