"""What the staged route may leave out of one stage, and how far that can move the fidelity.

A stage on a bosonic mode has many Kraus operators and many levels, and most carry next to nothing.
Two things are left out. A *product* of one of the stage's operators with one row of the factor is a
whole Kraus operator, so dropping it moves the fidelity by at most its weight. Cutting off the
highest output levels removes a part of each operator, which can also interfere with the rest.

`route.py` prunes with these functions, and `forecast.py` predicts that with them. Each point is
pruned within its own budget, whatever the other points do. Weights here are sums of |A|², so a
point's add up to d_L.
"""

from dataclasses import dataclass

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.devices.padding import round_up

LONG_TAIL_LEVELS = 64
"""A mode with more levels than this has many that hold next to nothing."""
_FEWEST_ENTRIES_TO_PRUNE = 2**17
"""A smaller stage is cheap anyway, and pruning would split its points into smaller batches."""
_FEWEST_LEVELS = 16
"""No subsystem is cut to fewer levels than this, since that would save little."""


@dataclass(frozen=True, eq=False)
class Selection:
    """What each point keeps of one stage, and what the rest costs it.

    Attributes:
        products: (points, operators of the stage, rows of the factor) a mask of those to build.
        levels: (points,) how many output levels of the subsystem to keep.
        missing_weight: (points,) the weight of the products and the levels that are left out.
        cross_term_bound: (points,) the bound on interference with the levels that are left out.
    """

    products: np.ndarray
    levels: np.ndarray
    missing_weight: np.ndarray
    cross_term_bound: np.ndarray


def worth_pruning(entries: float, levels: int) -> bool:
    """Say whether to prune a stage that makes so many entries, on a subsystem of so many levels."""
    return entries >= _FEWEST_ENTRIES_TO_PRUNE or levels > LONG_TAIL_LEVELS


def sum_per_point(values: np.ndarray) -> np.ndarray:
    """Sum an array of the shape (points, ...) over all axes but the first."""
    return np.asarray(values.reshape(len(values), -1).sum(axis=1))


def lightest(weights: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """Mark the smallest weights of each point that together stay within its budget.

    Args:
        weights: (points, ...) the weights.
        budgets: (points,) the most that the marked weights of each point may add up to.

    Returns:
        A mask of the shape of `weights`. Equal weights are all marked, or none of them is.
    """
    flat = weights.reshape(len(weights), -1)
    rising = np.sort(flat, axis=1)
    is_over_budget = rising.cumsum(axis=1) > budgets[:, None]
    least_kept = np.where(is_over_budget, rising, np.inf).min(axis=1)
    return np.asarray(flat < least_kept[:, None]).reshape(weights.shape)


def _cross_term_bound(kept: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    """Bound how far dropping a part of each Kraus operator moves F, beyond that part's weight.

    Up to a constant, F is a sum over the Kraus operators A of ‖t‖², where t_r = Tr(R_r A) for the
    recovery's operators R_r. Now t = t_kept + t_dropped, and the squared norm of each is at most
    the weight of its part. So each operator's cross term is at most 2√(kept · dropped).
    """
    return 2 * sum_per_point(np.sqrt(np.maximum(kept, 0) * dropped))


def select(
    device: Device, amplitudes: Array, shifts: np.ndarray, occupation: Array, budgets: np.ndarray
) -> Selection:
    """Choose the products and the output levels to keep, for a stage that shifts Fock levels.

    The stage's operators are E_m|n⟩ = amplitudes[m, n] |n + shifts[m]⟩.

    Args:
        device: Where `amplitudes` and `occupation` are.
        amplitudes: (points, operators, input levels) the stage's real amplitudes.
        shifts: (operators,) how far each operator moves the levels.
        occupation: (points, input levels, rows) the weight of each row of the factor on each level.
        budgets: (points,) what the dropped products may cost each point. The dropped levels may
            cost as much again.

    Returns:
        The choice for each point, on the host.
    """
    squares = amplitudes * amplitudes
    input_dim = amplitudes.shape[2]
    weights = device.get(squares @ occupation)  # [point, operator, row]
    is_kept = ~lightest(weights, budgets)
    weight_of_dropped_products = sum_per_point(weights * ~is_kept)

    # Only round numbers of levels are tried, so that neighbouring points tend to choose alike.
    reach = input_dim + int(shifts.max())
    candidates = np.arange(min(_FEWEST_LEVELS, reach), reach + 1)
    cutoffs = np.unique(np.minimum(round_up(candidates), reach))
    input_levels = device.put(np.arange(input_dim))

    # Each point bisects for its lowest cutoff. `high` always fits: the last one drops nothing.
    low = np.zeros(len(budgets), int)
    high = np.full(len(budgets), len(cutoffs) - 1)
    weight_of_dropped_levels = np.zeros(len(budgets))
    cross_term_bound = np.zeros(len(budgets))
    while (low < high).any():
        is_searching = low < high
        middle = (low + high) // 2
        lands_above = input_levels >= device.put(cutoffs[middle, None, None] - shifts[:, None])
        above = device.get(device.xp.where(lands_above, squares, 0.0) @ occupation) * is_kept
        trial_weight = sum_per_point(above)
        trial_cross_terms = _cross_term_bound(weights - above, above)
        fits = is_searching & (trial_weight + trial_cross_terms <= budgets)
        weight_of_dropped_levels = np.where(fits, trial_weight, weight_of_dropped_levels)
        cross_term_bound = np.where(fits, trial_cross_terms, cross_term_bound)
        low = np.where(is_searching & ~fits, middle + 1, low)
        high = np.where(fits, middle, high)
    return Selection(
        products=is_kept,
        levels=cutoffs[high],
        missing_weight=weight_of_dropped_products + weight_of_dropped_levels,
        cross_term_bound=cross_term_bound,
    )
