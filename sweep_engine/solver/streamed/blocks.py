"""Computing the items of a streamed point, as the rounds of `rounds.py` request them.

An item is weighed, split or solved, and gives one row of numbers. To be solved, it goes through the
ordinary solver as if it were a point of its own, with its share of the whole point's error budget.

`tasks/streamed.py` calls `compute_items`, on whichever MPI rank has been given the items.
"""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.routes.base import BlockShapes, StreamedRoute
from sweep_engine.routes.factor import ReadyFactor
from sweep_engine.solver import cost
from sweep_engine.solver.bracket import BlockSums
from sweep_engine.solver.budget import OPTIMISER, Budget
from sweep_engine.solver.cases import Cases
from sweep_engine.solver.decomposition import Decomposition
from sweep_engine.solver.streamed import truncation
from sweep_engine.solver.streamed.items import NO_PART, Items
from sweep_engine.solver.streamed.rounds import (
    SOLVED_ROW_WIDTH,
    SOLVING_SECONDS_COLUMN,
    SUM_COLUMNS,
    BlockRequest,
    WorstCaseRequest,
)
from sweep_engine.solver.worst_case.quadratics import Quadratics, diagonal_directions
from sweep_engine.solver.worst_case.responses import Responder

_MAX_OPERATORS_IN_WEIGHING = 2**19
"""The most Kraus operators whose weights are held and sorted at once, which bounds the memory."""
_BATCHES_PER_CALL = 8
"""Enough items are built together to fill this many of the device's batches, so that those of the
same shape find each other."""
_MOST_ITEMS_PER_CALL = 512
"""However small they are, no more are built together, so that their rows are saved soon."""


class _Built(NamedTuple):
    """Some items that are ready to be decomposed.

    Attributes:
        factor: Their blocks, each as a point of its own.
        weights: (items,) the probability of each, with what was left out of it.
        shares_of_block: (items,) the share of its block that each would be, if all parts were
            equal.
    """

    factor: ReadyFactor
    weights: np.ndarray
    shares_of_block: np.ndarray


def _build_truncated(route: StreamedRoute, items: Items, device: Device) -> _Built:
    weights = np.zeros(len(items.blocks))
    missing_weight = np.zeros(len(items.blocks))
    for position, count in enumerate(items.operators.tolist()):
        (listed,) = route.operator_weights(items.blocks[position : position + 1], count)
        weights[position] = listed.sum()
        missing_weight[position] = listed[-1]
    cross_term_bound = np.zeros(len(weights))  # Whole Kraus operators are left out, so it is zero.
    batches = route.batches(items.blocks, items.operators, device)
    factor = ReadyFactor(np.arange(len(weights)), missing_weight, cross_term_bound, batches)
    return _Built(factor, weights, np.ones(len(weights)))


def _build_parts(route: StreamedRoute, items: Items, device: Device) -> _Built:
    parts = list(map(route.part, items.blocks.tolist(), items.parts.tolist()))
    by_shape = defaultdict(list)
    for position, part in enumerate(parts):
        by_shape[part.sub_blocks.shape, part.sub_blocks.dtype].append(position)
    batches = [
        route.batch(
            np.array(alike), device.put(np.concatenate([parts[n].sub_blocks for n in alike]))
        )
        for alike in by_shape.values()
    ]
    _, weights, missing_weight, rounding = zip(*parts, strict=True)
    positions = np.arange(len(parts))
    factor = ReadyFactor(positions, np.array(missing_weight), np.array(rounding), batches)
    all_copies = [sum(part.copies for part in route.part_shapes(b)) for b in items.blocks.tolist()]
    return _Built(factor, np.array(weights), 1 / np.array(all_copies))


def _decompose(
    route: StreamedRoute, request: BlockRequest, items: Items, device: Device
) -> Decomposition:
    """Build items of one sort and find their principal components."""
    assert request.method
    build = _build_truncated if items.parts[0] == NO_PART else _build_parts
    factor, weights, shares_of_block = build(route, items, device)
    multiplicities = route.block_shapes().multiplicities
    even_shares = shares_of_block / (len(multiplicities) * multiplicities[items.blocks])
    spare, least_gap = request.budget_shares(weights, even_shares)
    spare = spare + factor.cross_term_bound  # To settle more finely than its rounding is useless.

    def make_budget(petz_infidelity: np.ndarray, blocks_per_point: np.ndarray) -> Budget:
        budget = Budget(request.rtol, petz_infidelity, blocks_per_point, spare, least_gap)
        # Drop no components: those that could go are far lighter than what is already missing.
        budget.negligible = 0 * petz_infidelity
        return budget

    return Decomposition(
        len(weights),
        [(factor.points, factor)],
        request.method,
        make_budget,
        device,
        with_recoveries=False,
        report=request.report,
    )


def _rows_for_a_state(decomposition: Decomposition, request: WorstCaseRequest) -> np.ndarray:
    """Return the rows of decomposed items, each with its best recovery for the request's state."""
    count = len(decomposition.missing_weight)
    zeros = np.zeros(count)
    states = np.tile(np.diag(request.populations), (count, 1, 1))
    allowed_gaps = OPTIMISER * decomposition.budget.gap
    responses = Responder(decomposition, zeros).respond(np.arange(count), states, allowed_gaps)
    sums = BlockSums(*[zeros] * len(BlockSums._fields))._replace(
        gap=responses.gaps,
        petz=decomposition.petz_infidelity,
        missing_weight=decomposition.missing_weight,
        cross_term_bound=decomposition.cross_term_bound,
    )
    directions = diagonal_directions(np.array(request.codeword_orbits))
    quadratics = Quadratics.of_errors(responses.error_matrices, directions)
    return np.column_stack([*sums, zeros, quadratics.coefficients()])


def _solve(route: StreamedRoute, request: BlockRequest, items: Items, device: Device) -> np.ndarray:
    """Return the rows of solved items, with their seconds still zero."""
    rows = np.zeros((len(items.blocks), SOLVED_ROW_WIDTH + request.further_columns))
    is_part = items.parts != NO_PART
    for positions in (np.flatnonzero(is_part), np.flatnonzero(~is_part)):
        if not len(positions):
            continue
        decomposition = _decompose(route, request, items.select(positions), device)
        if isinstance(request, WorstCaseRequest):
            rows[positions] = _rows_for_a_state(decomposition, request)
            continue
        every_item = np.ones((len(positions), 1), bool)
        for finished in Cases(decomposition, [request.cut or "full"], every_item).solve():
            rows[positions[finished.points], SUM_COLUMNS] = np.array(finished.sums).T
        for point, position in enumerate(positions if request.eigenvalues else ()):
            eigenvalues, _ = decomposition.spectra.distinct(point)
            largest = eigenvalues[: request.eigenvalues]
            rows[position, SOLVED_ROW_WIDTH : SOLVED_ROW_WIDTH + len(largest)] = largest
    return rows


def _count_that_fits(block_shapes: BlockShapes, items: Items, device: Device) -> int:
    """Return how many of the first items fill the device's batches, but at least one."""
    stack_rows = items.operators[:_MOST_ITEMS_PER_CALL] * block_shapes.logical_dim
    columns = np.minimum(stack_rows / block_shapes.sectors, items.levels[:_MOST_ITEMS_PER_CALL])
    room = _BATCHES_PER_CALL * device.batch_numbers
    return max(int(np.searchsorted((stack_rows * columns).cumsum(), room, "right")), 1)


def compute_items(
    route: StreamedRoute, request: BlockRequest, items: Items, device: Device
) -> np.ndarray:
    """Compute the first few of some items: as many as suit the device, and at least one.

    Args:
        route: The point's route, which builds the blocks.
        request: What is asked of each item.
        items: The blocks and parts, the slowest first.
        device: Where they are built and solved.

    Returns:
        (items computed, columns) one row for each. The caller asks again for the remaining items.

    Raises:
        TooLargeError: The first item does not fit in memory.
    """
    started = time.perf_counter()
    block_shapes = route.block_shapes()
    if request.splits:
        rows = truncation.split_blocks(route, items.blocks[:_MOST_ITEMS_PER_CALL])
        seconds_column = truncation.SECONDS_COLUMN
    elif request.method is None:
        taken = max(_MAX_OPERATORS_IN_WEIGHING // block_shapes.listed_operators, 1)
        rows = truncation.weigh_blocks(route, items.blocks[:taken], keeps_ties=request.keeps_ties)
        seconds_column = truncation.SECONDS_COLUMN
    else:
        cost.require_fit(items.size(block_shapes, 0), request.method, device)
        taken = _count_that_fits(block_shapes, items, device)
        rows = _solve(route, request, items.select(slice(taken)), device)
        # A GPU's batched routines lose a few digits, so what has not converged there goes to the
        # CPU.
        failed = np.flatnonzero(BlockSums(*rows[:, SUM_COLUMNS].T).failed)
        if len(failed) and device is not CPU:
            with CPU.active():
                rows[failed] = _solve(route, request, items.select(failed), CPU)
        seconds_column = SOLVING_SECONDS_COLUMN
    rows[:, seconds_column] = (time.perf_counter() - started) / len(rows)
    return rows
