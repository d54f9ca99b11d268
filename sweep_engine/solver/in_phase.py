"""The in-phase recovery: the Petz (transpose) recovery, with one unitary for each logical state.

Under the Petz recovery the matrix of traces t_rk is Σ_i √ρ_ii, up to a constant, where √ρ_ii is the
diagonal block of √ρ for the logical state i. Mixing the recovery's Kraus operators by a unitary U_i
that differs from one logical state to the next still gives a channel. Its fidelity is proportional
to ‖Σ_i U_i √ρ_ii‖², and the in-phase recovery chooses the U_i so that these terms line up.

Each U_i in turn is set to the best one against the sum of the other terms. That is a Procrustes
problem, whose solution is a polar factor. For a qubit one such step is exact, and gives the paper's
formula with the trace norm of √ρ_00 √ρ_11 (docs/method.md).

`pca.py` computes this recovery for every block. It is reported, and in small blocks the default
optimiser starts from it.
"""

from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.solver.layout import Layout
from sweep_engine.solver.objective import Objective

_MOST_PASSES = 100
"""The most passes over all logical states, for d_L ≥ 3. Stopping early still gives a recovery."""
_SETTLED_SHARE = 1e-9
"""A block has settled when a pass gains less than this share of its Petz infidelity."""
_FIDELITY_ROUNDING = 1e-15
"""A gain below this share of the fidelity is rounding error."""
_DEPENDENCE_TOLERANCE = 1e-15
"""A column counts as in the span of the others if less than this of its weight is not."""
_RELATIVE_TIE_BREAK = 1e-14
_ABSOLUTE_TIE_BREAK = 1e-290
"""This much of the Petz recovery is added to a Procrustes problem, relative to its largest entry
and absolutely. Directions that are too light to have a preference then stay as they were."""


class _PetzRows(NamedTuple):
    """The Petz recovery's rows [group, r, a] for one logical state, as the product frame · core.

    The frame is an isometry onto the span of their columns. Only the action of U_i on that span
    matters, so the Procrustes problem is no wider than the number of components.
    """

    frame: Array
    core: Array

    @classmethod
    def of(cls, device: Device, rows: Array) -> "_PetzRows":
        _, kraus_rank, components = rows.shape
        if kraus_rank > components:
            return cls(*device.qr(rows))
        return cls(device.eye(kraus_rank, rows), rows)

    def aligned(self, device: Device, noisy: Array, other_traces: Array) -> Array:
        """Return U_i times the rows, for the U_i that lines their traces up with the others'.

        Args:
            device: where the arrays are.
            noisy: the noisy codewords [group, k, a] of this logical state.
            other_traces: [group, r, k] what all other logical states add to the traces.
        """
        xp = device.xp
        target = other_traces @ (noisy @ device.adjoint(self.core))
        largest = xp.max(xp.reshape(xp.abs(target), (target.shape[0], -1)), axis=1)[:, None, None]
        tie_break = _RELATIVE_TIE_BREAK * largest + _ABSOLUTE_TIE_BREAK
        return device.polar(target + tie_break * self.frame) @ self.core


def in_phase_recovery(objective: Objective, petz: Array, petz_infidelity: np.ndarray) -> Array:
    """Find the in-phase recovery of every block of a batch.

    Args:
        objective: the blocks' noisy codewords, with all their components.
        petz: the Petz recovery V[sector, r, i, a], on the device.
        petz_infidelity: (blocks,) its infidelity, which sets the scale of a gain that matters.

    Returns:
        The in-phase recovery, in the shape of `petz`.
    """
    layout = objective.layout
    device = layout.device
    xp = layout.xp
    petz_by_group = layout.by_group(petz)
    noisy_by_group = xp.reshape(objective.operators, petz.shape)
    # For each logical state: the recovery's rows so far, and the noisy codewords.
    rows = [petz_by_group[:, :, i, :] for i in range(layout.dim)]
    noisy = [noisy_by_group[:, :, i, :] for i in range(layout.dim)]

    def traces_of(i: int) -> Array:
        return rows[i] @ device.adjoint(noisy[i])

    if layout.dim == 2:
        rows[1] = _PetzRows.of(device, rows[1]).aligned(device, noisy[1], traces_of(0))
        return layout.by_sector(xp.stack(rows, axis=2))

    petz_rows = [_PetzRows.of(device, rows[i]) for i in range(layout.dim)]
    traces = objective.traces(petz)
    fidelities = device.get(objective.fidelities(traces))
    best = petz_by_group
    is_improving = np.ones(layout.blocks, bool)
    for _ in range(_MOST_PASSES):
        for i in range(layout.dim):
            other_traces = traces - traces_of(i)
            rows[i] = petz_rows[i].aligned(device, noisy[i], other_traces)
            traces = other_traces + traces_of(i)
        # A block that has settled keeps its result, however long the rest of the batch goes on.
        best = layout.where(is_improving, xp.stack(rows, axis=2), best)
        previous_fidelities = fidelities
        fidelities = device.get(objective.fidelities(traces))
        least_gain = _SETTLED_SHARE * petz_infidelity + _FIDELITY_ROUNDING * fidelities
        is_improving &= fidelities - previous_fidelities > least_gain
        if not is_improving.any():
            break
    return layout.by_sector(best)


def qubit_fidelities(layout: Layout, scaled_petz: Array) -> np.ndarray:
    """Compute the in-phase fidelity of one logical qubit, without finding the recovery.

    This is the paper's formula, F = (‖T₀‖² + ‖T₁‖² + 2‖T₀T₁‖₁)/4. Here T_i = B_i B_i† is what the
    logical state i adds to the Petz recovery's traces, and B_i is its rows of W√Σ. With
    B_i†B_i = L_i L_i†, the trace norm is that of L₀† B₀†B₁ L₁, whose side is the number of
    components. The result is accurate to about 1e-15 of the block's weight.

    Args:
        layout: the layout of the blocks.
        scaled_petz: W√Σ[sector, k, i, a], on the device.

    Returns:
        (blocks,) on the host.
    """
    device = layout.device
    xp = layout.xp
    by_group = layout.by_group(scaled_petz)
    first = by_group[:, :, 0, :]
    second = by_group[:, :, 1, :]
    product = device.adjoint(first) @ second
    squared_norms = 0.0
    for rows in (first, second):
        gram = device.adjoint(rows) @ rows
        squared_norms = squared_norms + layout.squares(gram)
        root, _ = device.root(gram, _DEPENDENCE_TOLERANCE)
        product = device.adjoint(product) @ root  # Each turn multiplies the other side.
    trace_norms = xp.sum(xp.reshape(device.singular_values(product), (layout.blocks, -1)), axis=1)
    return np.asarray(device.get(squared_norms + 2 * trace_norms) / 4)
