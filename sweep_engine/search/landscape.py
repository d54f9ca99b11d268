"""The infidelity as a smooth function of the codewords, with its gradient, for many starts at once.

This is the function on which `starts.py` descends. The noise is built only once, by the ordinary
routes, on a basis of the whole search space. That gives each block's Kraus operators K_k. For
codewords V, the block then has A_k = K_k V, and its best recovery gives

    d_L² F = max over matrices T of 2 ‖G‖₁ − ‖T‖²,    G_r = Σ_k T_rk A_k,

since the polar factor R of G is the best recovery for T, and the *traces* T_rk = Tr(R_r A_k) are
the best T for R. So V and T can be optimised together, and nothing is solved within a step.

Codewords are rows here: they have the shape (starts, d_L, states). A gradient is the derivative
with respect to the complex conjugate, so a change δ moves the value by 2 Re ⟨gradient, δ⟩.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Array, Device
from sweep_engine.routes.base import BatchedRoute, Point
from sweep_engine.routes.factor import Batch

CONSTRUCTION_BUDGET = 1e-15
"""How far the route that builds the noise may move the fidelity by leaving things out."""
NEGLIGIBLE_WEIGHT = 1e-12
"""Kraus operators with less weight than this on every state are left out, and count as lost."""
_TINY = 1e-150
"""It keeps two zero singular values from causing a division by zero."""


def _joined_sectors(sub_blocks: np.ndarray, sector_map: np.ndarray) -> np.ndarray:
    """Turn one block's (sectors, rows, states, levels) into a plain (operators, states, levels)."""
    sectors, rows, states, levels = sub_blocks.shape
    dense = np.zeros((sectors, rows, states, sectors, levels), sub_blocks.dtype)
    for (sector, state), group in np.ndenumerate(sector_map):
        dense[group, :, state, sector] = sub_blocks[sector, :, state]
    return dense.reshape(sectors * rows, states, -1)


def _fewest_operators(block: np.ndarray) -> np.ndarray:
    """Return the same noise with orthogonal Kraus operators, and without the negligible ones."""
    _, norms, operators = np.linalg.svd(block.reshape(len(block), -1), full_matrices=False)
    kept = (norms[:, None] * operators)[norms**2 > NEGLIGIBLE_WEIGHT]
    return kept.reshape(-1, *block.shape[1:])


def _dense_blocks(batch: Batch) -> Iterator[np.ndarray]:
    """Yield each non-empty block as (states, operators, levels), with no sectors or padding.

    Sectors are of no use here, because the codewords of a search mix all basis states.
    """
    sub_blocks = batch.sub_blocks.reshape(
        len(batch.multiplicities), -1, *batch.sub_blocks.shape[1:]
    )
    states = sub_blocks.shape[3]
    one_sector = np.zeros((1, states), int)
    for position, multiplicity in enumerate(batch.multiplicities.tolist()):
        sector_map = one_sector if batch.sector_map is None else batch.sector_map[position]
        # The best fidelity is quadratic in the operators, so this scaling counts all equal blocks.
        block = _joined_sectors(sub_blocks[position], sector_map) * np.sqrt(multiplicity)
        level_is_reached = block.any(axis=(0, 1))
        if not level_is_reached.any():
            continue
        block = _fewest_operators(block[:, :, level_is_reached])
        if block.size:
            yield block.swapaxes(0, 1)


def noise_blocks(point: Point) -> list[np.ndarray]:
    """Build the noise on a whole search space, as dense blocks on the host.

    Args:
        point: The channel, on a code whose codewords are all the basis states of the space.

    Returns:
        For each shape of block, a complex array (blocks, states, operators, levels) of the
        amplitudes ⟨level|K_k|state⟩.
    """
    assert isinstance(point.route, BatchedRoute)
    blocks_by_shape: dict[tuple[int, ...], list[np.ndarray]] = defaultdict(list)
    for factor in point.route.factors([point], np.array([CONSTRUCTION_BUDGET]), CPU):
        for batch in factor.batches(CPU):
            for block in _dense_blocks(batch):
                blocks_by_shape[block.shape].append(block)
    return [np.array(blocks, complex) for blocks in blocks_by_shape.values()]


class _NoiseSet:
    """The noise blocks of one shape, on the device.

    Its arrays hold one matrix for each start and block, in either of two views. As *operators*, a
    matrix has a row for each Kraus operator, and the columns (logical index, level). As a *stack*,
    it has the rows (operator, logical index), and a column for each level. The stack of a recovery
    is an isometry.

    Attributes:
        blocks: The number of blocks.
        noise_rank: The number of Kraus operators in each block.
        recovery_rank: The number of Kraus operators that its recovery gets. The best recovery needs
            no more than the noise has, or than there are levels.
    """

    def __init__(self, noise: np.ndarray, logical_dim: int, device: Device) -> None:
        self.blocks, states, self.noise_rank, self._levels = noise.shape
        self.recovery_rank = min(self.noise_rank, self._levels)
        self._logical_dim = logical_dim
        self._xp = device.xp
        # As one matrix from states to (block, operator, level), the noise takes a single product.
        matrix = noise.swapaxes(0, 1).reshape(states, -1)
        self._noise = device.put(matrix)
        self._noise_adjoint = device.put(matrix.conj().T.copy())

    def apply(self, codewords: Array) -> Array:
        """Return the noisy codewords A_k, as operators, for codewords (starts, d_L, states)."""
        xp = self._xp
        dim = self._logical_dim
        noisy = xp.reshape(
            codewords @ self._noise, (-1, dim, self.blocks * self.noise_rank, self._levels)
        )
        noisy = xp.permute_dims(noisy, (0, 2, 1, 3))
        return xp.reshape(noisy, (-1, self.noise_rank, dim * self._levels))

    def pull_back(self, gradient: Array) -> Array:
        """Apply the adjoint of `apply`: from a gradient by the A_k to one by the codewords."""
        xp = self._xp
        dim = self._logical_dim
        gradient = xp.reshape(gradient, (-1, self.blocks * self.noise_rank, dim, self._levels))
        gradient = xp.permute_dims(gradient, (0, 2, 1, 3))
        return xp.reshape(gradient, (gradient.shape[0], dim, -1)) @ self._noise_adjoint

    def as_stack(self, operators: Array) -> Array:
        return self._xp.reshape(operators, (operators.shape[0], -1, self._levels))

    def as_operators(self, stack: Array) -> Array:
        return self._xp.reshape(stack, (stack.shape[0], -1, self._logical_dim * stack.shape[2]))

    def by_start(self, array: Array) -> Array:
        """Flatten an array whose first axis is (start, block) into one row for each start."""
        return self._xp.reshape(array, (array.shape[0] // self.blocks, -1))


class Landscape:
    """The infidelity of any codewords under one channel. Arguments and results are on the host.

    Args:
        noise: The channel on the search space, from `noise_blocks`.
        logical_dim: The number of codewords, d_L.
        device: Where the products and the decompositions are computed.
    """

    def __init__(self, noise: list[np.ndarray], logical_dim: int, device: Device) -> None:
        self._sets = [_NoiseSet(blocks, logical_dim, device) for blocks in noise]
        self._logical_dim = logical_dim
        self._device = device

    def _petz_terms(self, noise: _NoiseSet, codewords: Array) -> tuple[Array, Array]:
        """Return one set's part of d_L² F under the Petz recovery, and half of its gradient."""
        device = self._device
        adjoint = device.adjoint
        # If the stack of the A_k is U S W†, that of the Petz recovery is its polar factor U W†. In
        # the basis W of the levels, they are simply U S and U.
        left, singular_values, right = device.svd(noise.as_stack(noise.apply(codewords)))
        recovery = noise.as_operators(left)
        noisy = noise.as_operators(left * singular_values[:, None, :])

        # The traces are T = R A†. Their product with R is taken in the cheaper order.
        if noise.noise_rank < recovery.shape[2]:
            traces_times_recovery = (recovery @ adjoint(noisy)) @ recovery
        else:
            traces_times_recovery = recovery @ (adjoint(noisy) @ recovery)
        traces_times_recovery = device.xp.reshape(traces_times_recovery, left.shape)

        # d_L² F = ‖T‖² = Tr(S U† T R).
        overlap = adjoint(left) @ traces_times_recovery
        by_component = device.diagonal(overlap) * singular_values
        fidelity = device.xp.sum(noise.by_start(by_component), axis=1)

        # T is a partial trace of √(AA†). In its own eigenbasis, the derivative of a matrix square
        # root divides the entry (a, b) by s_a + s_b.
        column = singular_values[:, :, None]
        root_derivative = column / (column + column.mT + _TINY)
        by_noisy = traces_times_recovery - left @ (overlap * root_derivative)
        return fidelity, noise.pull_back(noise.as_operators(by_noisy @ right))

    def petz(self, codewords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the infidelity under the Petz (transpose) recovery, which needs no T.

        It lies between the optimal infidelity and twice that.

        Args:
            codewords: (starts, d_L, states) orthonormal rows.

        Returns:
            (starts,) the infidelity, and (starts, d_L, states) its gradient.
        """
        device = self._device
        on_device = device.put(codewords)
        fidelity: Array = 0.0
        gradient: Array = 0.0
        for noise in self._sets:
            set_fidelity, set_gradient = self._petz_terms(noise, on_device)
            fidelity = fidelity + set_fidelity
            gradient = gradient + set_gradient
        dim_squared = self._logical_dim**2
        return 1 - device.get(fidelity) / dim_squared, device.get(gradient) * (-2 / dim_squared)

    def petz_traces(self, codewords: np.ndarray) -> np.ndarray:
        """Return the T of the Petz recovery, from which a descent on `joint` begins.

        Args:
            codewords: (starts, d_L, states) orthonormal rows.

        Returns:
            (starts, entries) the matrices T of all blocks, flattened and laid side by side.
        """
        device = self._device
        on_device = device.put(codewords)
        traces_by_set = []
        for noise in self._sets:
            noisy = noise.apply(on_device)
            recovery = noise.as_operators(device.polar(noise.as_stack(noisy)))
            traces = recovery @ device.adjoint(noisy)
            if noise.recovery_rank < noise.noise_rank:
                # Mixing the recovery's operators changes nothing. Keep the heaviest mixtures.
                _, singular_values, right = device.svd(traces)
                traces = (singular_values[:, :, None] * right)[:, : noise.recovery_rank, :]
            traces_by_set.append(noise.by_start(traces))
        return np.asarray(device.get(device.join(traces_by_set, axis=1)))

    def joint(
        self, codewords: np.ndarray, traces: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Evaluate 1 − (2 ‖G‖₁ − ‖T‖²)/d_L², whose minimum over T is the optimal infidelity.

        Args:
            codewords: (starts, d_L, states) orthonormal rows.
            traces: (starts, entries) the matrices T, laid out as by `petz_traces`.

        Returns:
            (starts,) an infidelity that some recovery reaches or beats; then its gradient by the
            codewords; and its gradient by T. Each gradient has its argument's shape.
        """
        device = self._device
        xp = device.xp
        device_codewords = device.put(codewords)
        all_traces = device.put(traces)

        trace_norm: Array = 0.0  # ‖G‖₁, summed over the blocks
        by_codewords: Array = 0.0
        best_traces = []
        offset = 0
        for noise in self._sets:
            noisy = noise.apply(device_codewords)
            entries = noise.blocks * noise.recovery_rank * noise.noise_rank
            set_traces = xp.reshape(
                all_traces[:, offset : offset + entries],
                (-1, noise.recovery_rank, noise.noise_rank),
            )
            offset += entries

            # The polar factor of G is both the best recovery for T and the gradient of 2 ‖G‖₁.
            left, singular_values, right = device.svd(noise.as_stack(set_traces @ noisy))
            recovery = noise.as_operators(left @ right)
            trace_norm = trace_norm + xp.sum(noise.by_start(singular_values), axis=1)
            by_codewords = by_codewords + noise.pull_back(device.adjoint(set_traces) @ recovery)
            best_traces.append(noise.by_start(recovery @ device.adjoint(noisy)))

        scale = self._logical_dim**-2.0
        scaled_fidelity = device.get(2 * trace_norm - device.squares(all_traces, -1))
        by_traces = device.get(all_traces - device.join(best_traces, axis=1))
        return 1 - scale * scaled_fidelity, -scale * device.get(by_codewords), scale * by_traces
