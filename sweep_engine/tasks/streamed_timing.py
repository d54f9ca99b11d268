"""How long a streamed point will take on one core of this machine, for `plan`.

Its cost depends on how many Kraus operators each block must keep. That follows from the tolerance,
which is relative to an infidelity that is not known yet. So all blocks are weighed, the infidelity
is guessed from a sample of them, the blocks are split as in a run, and three typical items of the
resulting last round are timed.
"""

import dataclasses
import time
from collections.abc import Callable

import numpy as np

from sweep_engine.routes.base import StreamedRoute
from sweep_engine.solver import cost
from sweep_engine.solver.streamed import rounds
from sweep_engine.solver.streamed.items import NO_PART, Items
from sweep_engine.solver.streamed.rounds import Round
from sweep_engine.solver.streamed.truncation import TruncationTable, kraus_rank_choices
from sweep_engine.tasks.base import Estimate, Question

ComputeRound = Callable[[Round], np.ndarray]

_LONGEST_TRIAL_SECONDS = 0.5
"""A block is timed with fewer Kraus operators if it is guessed to take longer than this."""
_LONGEST_SAMPLE_SECONDS = 2.0
"""The sample's lower bound is not refined by any round that is guessed to take longer."""
_SAMPLED_BLOCKS = 40
_BY_IMPORTANCE = 0.7
"""This share of the sample follows the blocks' likely infidelity. The rest is spread evenly."""
_FIRST_GUESS = 0.1
"""The infidelity that is assumed if even the first round on the sample is too slow."""
_UNCORRECTED_SHARE = 0.15
"""The share of the dropped weight that is taken to be lost, in a guess from a coarse round."""
_TIMED_QUANTILES = [0.2, 0.5, 0.8]
"""Where the timed blocks lie in the cumulative time of the last round."""
_SLOWNESS_OF_PARTS = 2.5
"""Under dephasing, a large part takes this many times the steps of the block that stands in."""
_OTHER_ROUNDS = 1.1
"""The factor by which the coarse rounds add to the time of the last."""


def _sample(
    table: TruncationTable, weighing_rows: np.ndarray
) -> tuple[np.ndarray, TruncationTable]:
    """The numbers of some blocks that stand for all, and their table.

    This is systematic importance sampling. Each chosen block's multiplicity is divided by its
    chance of being chosen, so that sums over the sample estimate sums over all blocks.
    """
    multiplicities = table.block_shapes.multiplicities
    importance = multiplicities * np.sqrt(table.weights * table.beside_the_heaviest)
    order = np.argsort(-importance, kind="stable")
    if len(order) > _SAMPLED_BLOCKS:
        by_importance = _BY_IMPORTANCE * importance[order] / (importance.sum() or 1)
        evenly = (1 - _BY_IMPORTANCE) / len(order)
        chances = np.minimum(_SAMPLED_BLOCKS * (by_importance + evenly), 1)
    else:
        chances = np.ones(len(order))
    is_chosen = np.diff(np.floor(chances.cumsum() + 0.5), prepend=0) > 0
    blocks = order[is_chosen]
    reweighted = multiplicities[blocks] / chances[is_chosen]
    block_shapes = dataclasses.replace(table.block_shapes, multiplicities=reweighted)
    return blocks, TruncationTable(block_shapes, weighing_rows[blocks])


def _guess_infidelity(
    blocks: np.ndarray, sample: TruncationTable, rtol: float, compute_round: ComputeRound
) -> float:
    """The coarse lower bound of a real run, but on the sampled blocks, and stopped if slow."""
    coarse_rounds = rounds.coarse_lower_bound(sample, rtol)
    guess = _FIRST_GUESS
    try:
        round_ = next(coarse_rounds)
        while round_.seconds.sum() < _LONGEST_SAMPLE_SECONDS:
            items = round_.items._replace(blocks=blocks[round_.items.blocks])
            rows = compute_round(dataclasses.replace(round_, items=items))
            sums = rounds.total(sample, round_, rows)
            guess = (sums.lower_bound + _UNCORRECTED_SHARE * sums.missing_weight).item()
            round_ = coarse_rounds.send(rows)
    except StopIteration as end:
        lower_bound, _ = end.value
        return float(lower_bound)
    return guess


def _pace(table: TruncationTable, last_round: Round, compute_round: ComputeRound) -> float:
    """The seconds that this machine takes for one guessed second of the last round."""
    cumulative_share = last_round.seconds.cumsum() / last_round.seconds.sum()
    timed = np.unique(np.searchsorted(cumulative_share, _TIMED_QUANTILES))
    shapes = table.block_shapes
    items = last_round.items.select(timed)
    # A slow item is replaced by its block, with as many Kraus operators as are quick to solve.
    choices = kraus_rank_choices(shapes)
    is_quick = Items.of_blocks(shapes, choices, choices).seconds(shapes) <= _LONGEST_TRIAL_SECONDS
    stand_ins = Items.of_blocks(shapes, items.blocks, np.array(max(choices[is_quick].max(), 1)))
    is_slow = items.seconds(shapes) > _LONGEST_TRIAL_SECONDS
    has_slow_parts = shapes.has_full_rank and (is_slow & (items.parts != NO_PART)).any()
    items = Items(*np.where(is_slow, stand_ins, items))
    trial = dataclasses.replace(last_round, items=items, seconds=items.seconds(shapes))
    started = time.perf_counter()
    compute_round(trial)
    pace = (time.perf_counter() - started) / float(trial.seconds.sum())
    return pace * (_SLOWNESS_OF_PARTS if has_slow_parts else 1)


def measure_streamed_point(
    route: StreamedRoute, question: Question, compute_round: ComputeRound
) -> Estimate:
    """The cost of a point on a streamed route.

    Args:
        route: the point's own.
        question: what is asked of it.
        compute_round: gives the rows of a round, on the CPU.
    """
    settings = question.settings
    block_shapes = route.block_shapes()
    started = time.perf_counter()
    weighing_rows = compute_round(rounds.weighing(block_shapes, keeps_ties=False))
    weighing_seconds = time.perf_counter() - started

    table = TruncationTable(block_shapes, weighing_rows)
    blocks, sample = _sample(table, weighing_rows)
    if rounds.splits_every_block(table):
        split_rows = compute_round(rounds.splitting(block_shapes, blocks))
        sample = sample.with_splits(np.arange(len(blocks)), split_rows)
    infidelity = _guess_infidelity(blocks, sample, settings.rtol, compute_round)
    to_split = rounds.blocks_to_split(table, settings.rtol, infidelity)
    if len(to_split):
        table = table.with_splits(to_split, compute_round(rounds.splitting(block_shapes, to_split)))
    last_round = rounds.last_round(table, settings, infidelity)
    last_seconds = _pace(table, last_round, compute_round) * float(last_round.seconds.sum())

    largest_block = last_round.items.size(block_shapes, 0)
    largest_block = dataclasses.replace(largest_block, host_bytes=route.quick_size(1.0).host_bytes)
    peak_bytes = cost.peak_bytes(largest_block, settings.method)
    seconds = weighing_seconds + _OTHER_ROUNDS * last_seconds * len(question.ms)
    return Estimate(seconds, peak_bytes, peak_bytes)
