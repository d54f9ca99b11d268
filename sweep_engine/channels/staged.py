"""The factor one subsystem and one stage at a time, compressed as it grows.

The working array is A[k, before, level, after]: Kraus operator, the subsystems before the one
being hit, its level, and the subsystems after it together with the logical index.
"""

import bisect
import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np

from sweep_engine.channels.compression import compress, lightest
from sweep_engine.channels.factor import Factor, interference
from sweep_engine.channels.stages import Shifts, Stage

BUFFER = 2**24
"""Numbers that may pile up before a compression is worth its while."""


@dataclasses.dataclass
class Selection:
    """The part of a stage's output that is worth building, and the cost of leaving out the rest."""

    pairs: np.ndarray
    """A mask over (operator of the stage, row of the working array)."""
    levels: int
    missing: float
    slack: float


def select(stage: Shifts, occupation: np.ndarray, budget: float) -> Selection:
    """Leave out the lightest products and the highest levels, each within `budget`."""
    shifts, amplitudes = stage.table
    squares = amplitudes[:, : occupation.shape[1]] ** 2
    weights = squares @ occupation.T
    dropped = lightest(weights, budget)
    used = ~dropped.all(axis=1)
    squares, kept = squares[used], ~dropped[used]
    targets = shifts[used, None] + np.arange(occupation.shape[1])

    def price(levels: int) -> tuple[float, float]:
        above = (((targets >= levels) * squares) @ occupation.T)[kept]
        return float(above.sum()), interference(weights[used][kept] - above, above)

    levels = int(targets[squares > 0].max()) + 1
    if levels > 16:
        levels = 1 + bisect.bisect(range(1, levels), False, key=lambda n: sum(price(n)) <= budget)
    above, slack = price(levels)
    return Selection(~dropped, levels, float(weights[dropped].sum()) + above, slack)


def _shifted(stage: Shifts, noisy: np.ndarray, selection: Selection) -> Iterator[np.ndarray]:
    shifts, amplitudes = stage.table
    _, before, levels, after = noisy.shape
    for m in np.flatnonzero(selection.pairs.any(axis=1)):
        shift = shifts[m]
        low, high = max(0, -shift), min(levels, selection.levels - shift)
        if low < high:
            rows = noisy[selection.pairs[m], :, low:high]
            moved = np.zeros((len(rows), before, selection.levels, after), noisy.dtype)
            moved[:, :, low + shift : high + shift] = rows * amplitudes[m, low:high, None]
            yield moved


def _collect(pieces: Iterable[np.ndarray], budget: float) -> tuple[np.ndarray, float]:
    pile: list[np.ndarray] = []
    count = 0
    for piece in pieces:
        pile.append(piece.reshape(len(piece), -1))
        count, columns = count + len(piece), pile[0].shape[1]
        if count > 3 * columns and count * columns > BUFFER:
            pile = [np.concatenate(pile)]
            pile = [compress(pile[0])[0]]
            count = len(pile[0])
    pile = [np.concatenate(pile)]
    return compress(pile[0], budget)


def propagate(
    words: np.ndarray, dims: tuple[int, ...], stages: list[list[Stage]], budget: float
) -> Factor:
    """Apply every stage. All that is left out moves the fidelity by at most `budget`."""
    logical_dim = words.shape[1]
    share = budget * logical_dim / (3 * sum(map(len, stages)))
    noisy: np.ndarray = words.reshape(1, -1)
    sizes = list(dims)
    missing = slack = 0.0
    for place, sequence in enumerate(stages):
        for stage in sequence:
            noisy = noisy.reshape(len(noisy), math.prod(sizes[:place]), sizes[place], -1)
            if isinstance(stage, Shifts):
                selection = select(stage, (np.abs(noisy) ** 2).sum(axis=(1, 3)), share)
                missing, slack = missing + selection.missing, slack + selection.slack
                pieces, sizes[place] = _shifted(stage, noisy, selection), selection.levels
            else:
                pieces = (operator @ noisy for operator in stage.operators)
                sizes[place] = stage.output_dim
            noisy, dropped = _collect(pieces, share)
            missing += dropped
    factor = Factor.from_dense(noisy.reshape(len(noisy), -1, logical_dim))
    output_dims = [sequence[-1].output_dim for sequence in stages]
    return dataclasses.replace(
        factor,
        level=np.ravel_multi_index(np.unravel_index(factor.level, sizes), output_dims),
        output_dim=math.prod(output_dims),
        missing=missing / logical_dim,
        slack=slack / logical_dim,
    )


def forecast(
    words: np.ndarray, dims: tuple[int, ...], stages: list[list[Stage]], budget: float
) -> tuple[float, float, float]:
    """About how many numbers `propagate` holds at most, and its result's operators and levels."""
    weights = (np.abs(words) ** 2).reshape(*dims, -1)
    reached = float(np.count_nonzero(words))
    rows, peak, sizes = 1.0, 0.0, [float(dim) for dim in dims]
    for place, sequence in enumerate(stages):
        occupation = np.moveaxis(weights, place, 0).reshape(dims[place], -1).sum(axis=1)
        for stage in sequence:
            count, levels = stage.count, stage.output_dim
            table = float(count) * len(occupation)
            if isinstance(stage, Shifts) and table < BUFFER * 4:
                selection = select(stage, occupation[None], budget)
                shifts, amplitudes = stage.table
                targets = np.maximum(shifts[:, None] + np.arange(len(occupation)), 0)
                moved = amplitudes[:, : len(occupation)] ** 2 * occupation
                count, levels = int(selection.pairs.sum()), selection.levels
                occupation = np.bincount(targets.ravel(), moved.ravel(), levels)[:levels]
            sizes[place] = levels
            columns = math.prod(sizes) * words.shape[1]
            diagonal = isinstance(stage, Shifts) and table < BUFFER * 4 and not stage.table[0].any()
            reached = reached if diagonal else columns  # dephasing leaves empty levels empty
            piled = min(rows * count, max(3 * columns, BUFFER / columns) + rows)
            rows, peak = min(rows * count, reached), max(peak, piled * columns, 2 * table)
    return peak, rows, min(math.prod(sizes), reached)
