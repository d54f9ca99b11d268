"""Turning noisy codewords and recoveries back into the user's logical basis.

A route may have been given turned codewords (`routes/turning.py`). The fidelities of the Petz and
the optimal recovery do not depend on that. The in-phase recovery, the logical error rates and the
recovery itself do, so they are found from the arrays that come from here.

In the user's basis, a Kraus operator takes each codeword into several of a block's sectors. So the
sectors and the groups are merged, and the block is no longer split.
"""

import numpy as np

from sweep_engine.devices.device import Array
from sweep_engine.routes.turning import Turn
from sweep_engine.solver.layout import Layout
from sweep_engine.solver.objective import Objective


def merged_layout(layout: Layout) -> Layout:
    """Return the layout of the same blocks, each with a single sector."""
    return Layout(layout.device, layout.blocks, layout.dim, None)


def mixed_back(layout: Layout, array: Array, turn: Turn) -> Array:
    """Undo a turn's mixing, but not its phases. That keeps a real array real, where it can be.

    This is A[…, i] = Σ_j conj(mixing[i, j]) · A_turned[…, j], for the user's codeword i and the
    turned codeword j. The index a counts a sector's principal components.

    Args:
        layout: the layout of the blocks in the turned basis.
        array: noisy codewords or a recovery, [sector, k, i, a] on the device.
        turn: the turn of the codewords.

    Returns:
        [block, (group, k), i, (sector, a)] on the device.
    """
    xp = layout.xp
    _, kraus_rank, dim, components = array.shape
    sectors = layout.sectors
    mixing = np.eye(dim) if turn.mixing is None else turn.mixing
    sector_map = np.zeros((1, 1, dim), int) if layout.sector_map is None else layout.sector_map
    # In each sector, a group of Kraus operators brings only some of the turned codewords.
    group_brings_codeword = sector_map[:, :, None, None, :] == np.arange(sectors)[:, None, None]
    coefficients = group_brings_codeword * mixing.conj()
    coefficients = coefficients.reshape(-1, sectors * dim, dim)  # [sector, (group, i), j]

    by_codeword = xp.reshape(xp.permute_dims(array, (0, 2, 1, 3)), (array.shape[0], dim, -1))
    mixed = layout.device.put(coefficients) @ by_codeword
    mixed = xp.reshape(mixed, (layout.blocks, sectors, sectors, dim, kraus_rank, components))
    mixed = xp.permute_dims(mixed, (0, 2, 4, 3, 1, 5))
    return xp.reshape(mixed, (layout.blocks, sectors * kraus_rank, dim, sectors * components))


def merged(layout: Layout, array: Array) -> Array:
    """Merge the sectors of some blocks, with no turn. See `mixed_back` for the axes."""
    if layout.sector_map is None:
        return array
    return mixed_back(layout, array, Turn(np.ones(layout.dim), mixing=None, distance=0.0))


def turned_back(layout: Layout, array: Array, turn: Turn) -> Array:
    """Undo a whole turn. The arguments and the result are those of `mixed_back`."""
    return mixed_back(layout, array, turn) * layout.device.put(turn.phases.conj()[:, None])


def along_the_diagonal(layout: Layout, matrices: Array) -> Array:
    """Join each block's matrices [sector, a, b] as [block, (sector, a), (sector, b)]."""
    xp = layout.xp
    _, rows, columns = matrices.shape
    sectors = layout.sectors
    by_block = xp.reshape(matrices, (layout.blocks, sectors, rows, 1, columns))
    joined = by_block * layout.device.put(np.eye(sectors)[:, None, :, None])
    return xp.reshape(joined, (layout.blocks, sectors * rows, sectors * columns))


def objective_turned_back(objective: Objective, turn: Turn) -> Objective:
    """Return the objective of the same blocks, for the user's own codewords."""
    noisy = turned_back(objective.layout, objective.noisy, turn)
    return Objective(merged_layout(objective.layout), noisy, objective.weights)


def pauli_rates(objective: Objective, recovery: Array, turn: Turn | None) -> np.ndarray:
    """Return `Objective.pauli_rates` for the user's codewords, from arrays in the turned basis."""
    if turn:
        recovery = turned_back(objective.layout, recovery, turn)
        objective = objective_turned_back(objective, turn)
    return objective.pauli_rates(recovery)
