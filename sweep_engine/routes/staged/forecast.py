"""How large the staged route's arrays will be, estimated before anything is built.

The route's `quick_size` calls this, so that a point that would not fit in memory can be refused.
The forecast walks through the stages as the route does. But in place of the factor it follows only
the numbers of rows and levels, and the occupation of each subsystem's levels. That is enough to
predict what pruning will keep. The result is an estimate and not a bound, and no fidelity depends
on it.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.stages import Shifts, Stage
from sweep_engine.devices.cpu import CPU
from sweep_engine.routes.base import Shape, Size
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.staged.partial import BUFFER_ENTRIES, PILE_ROWS_PER_COLUMN
from sweep_engine.routes.staged.pruning import select, worth_pruning

_LARGEST_TABLE = 2**24
"""A stage with more amplitudes than this is not built just for a forecast."""
_PILE_ARRAYS = 3.5
"""How many arrays of a pile's size are allowed for, while it is joined and compressed."""
_TABLE_ARRAYS = 3.2
"""How many arrays of the size of a stage's table are allowed for, while it is built and pruned."""
_HOST_BYTES_PER_INDEX = 20
"""The memory of the wiring, for each pair of one of a stage's operators and a new column."""


class _StageForecast(NamedTuple):
    """What one stage is expected to do to its subsystem.

    Attributes:
        operators: How many of its Kraus operators are kept.
        levels: How many output levels are kept.
        occupation: The weight on each level, as far as it has been followed.
        is_diagonal: Whether the stage is known to move no level, as dephasing moves none.
    """

    operators: int
    levels: int
    occupation: np.ndarray
    is_diagonal: bool


def forecast(noisy: NoisyCode, budget: float) -> Size:
    """Estimate the size of one point on the staged route.

    Args:
        noisy: The code under its channel.
        budget: How far what is left out may move the fidelity.

    Returns:
        The peak memory, and one shape that stands for all the blocks.
    """
    code = noisy.code
    codewords = code.words
    part_count = _expected_parts(noisy)
    weights = (np.abs(codewords) ** 2).reshape(*noisy.dims, -1)

    # These follow the factor from stage to stage. The rows and columns are of all parts together.
    dims = [float(dim) for dim in noisy.dims]
    rows = float(code.gauge_dim)
    nonzero_columns = min(float(np.count_nonzero(codewords)) * code.gauge_dim, codewords.size)
    peak_entries = 0.0
    peak_indices = 0.0
    for subsystem, stages in enumerate(noisy.stages):
        by_level = np.moveaxis(weights, subsystem, 0)
        occupation = by_level.reshape(noisy.dims[subsystem], -1).sum(axis=1)
        for stage in stages:
            table_entries = float(stage.padded_count) * len(occupation)
            new_entries = stage.padded_count * rows * nonzero_columns
            outcome = _forecast_stage(stage, occupation, new_entries, budget)
            occupation = outcome.occupation
            dims[subsystem] = outcome.levels

            columns = math.prod(dims) * code.logical_dim
            if not outcome.is_diagonal:  # A diagonal stage leaves empty levels empty.
                nonzero_columns = columns
            part_width = columns / part_count
            new_rows = rows * outcome.operators
            piled_rows = min(new_rows / part_count, _tallest_pile(part_width))
            rows = min(new_rows, nonzero_columns)

            factor_entries = _PILE_ARRAYS * piled_rows * part_width + rows * part_width
            peak_entries = max(peak_entries, factor_entries, _TABLE_ARRAYS * table_entries)
            peak_indices = max(peak_indices, outcome.operators * columns)

    levels = min(math.prod(dims), nonzero_columns)
    shape: Shape = (part_count, 1, rows / part_count, code.logical_dim, levels / part_count)
    return Size(
        host_bytes=_HOST_BYTES_PER_INDEX * peak_indices,
        building_bytes=codewords.itemsize * peak_entries,
        shapes=[shape],
        itemsize=codewords.itemsize,
    )


def _expected_parts(noisy: NoisyCode) -> int:
    """Guess the number of parts. Codewords on every g-th level of a mode make g times as many."""
    steps_of_codewords = []
    for codeword in noisy.code.words.T:
        occupied_levels = np.unravel_index(np.flatnonzero(codeword), noisy.dims)
        steps_of_codewords.append(np.diff(occupied_levels))  # [subsystem, step]
    spacings = np.gcd.reduce(np.hstack(steps_of_codewords), axis=1)
    return int(np.maximum(spacings, 1).prod())


def _tallest_pile(width: float) -> float:
    """Give the most rows that `compress` holds: those that it lets pile up, and one more piece."""
    rows_per_piece = BUFFER_ENTRIES / width
    return max(PILE_ROWS_PER_COLUMN * width, rows_per_piece) + rows_per_piece


def _forecast_stage(
    stage: Stage, occupation: np.ndarray, new_entries: float, budget: float
) -> _StageForecast:
    """Predict one stage, which would make `new_entries` entries if nothing were left out."""
    input_dim = len(occupation)
    if not isinstance(stage, Shifts) or stage.padded_count * input_dim >= _LARGEST_TABLE:
        return _StageForecast(stage.padded_count, stage.output_dim, occupation, is_diagonal=False)
    is_diagonal = not stage.shifts.any()
    if worth_pruning(new_entries, input_dim):
        operators, occupation = _prune(stage, occupation, budget)
        return _StageForecast(operators, len(occupation), occupation, is_diagonal)
    levels = stage.levels_reached(input_dim)
    occupation = np.pad(occupation, (0, levels - input_dim))
    return _StageForecast(stage.padded_count, levels, occupation, is_diagonal)


def _prune(stage: Shifts, occupation: np.ndarray, budget: float) -> tuple[int, np.ndarray]:
    """Prune as if the factor had one row. Give the operators kept, and the occupation after."""
    input_dim = len(occupation)
    table = stage.tables([stage], input_dim, CPU)
    selection = select(CPU, table, stage.shifts, occupation[None, :, None], np.array([budget]))
    is_kept = selection.products[0, :, 0]
    levels = int(selection.levels[0])
    output_levels = np.maximum(stage.shifts[is_kept, None] + np.arange(input_dim), 0)
    moved_weights = table[0, is_kept] ** 2 * occupation
    new_occupation = np.bincount(output_levels.ravel(), moved_weights.ravel(), levels)
    return int(is_kept.sum()), new_occupation[:levels]
