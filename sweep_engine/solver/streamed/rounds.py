"""The plan for a streamed point: which blocks to compute, round by round, and how accurately.

A streamed point is made affordable by leaving out the light Kraus operators of some blocks, and by
splitting others into parts. How much weight may be left out depends on the infidelity, which is not
known at first. So the work goes in rounds, whose names the user sees:

1. "weighing" finds what each way to build each block would lose and cost (`truncation.py`).
   "splitting" adds the parts of whole blocks. Among many blocks it comes after "surveying", and
   looks only at those that would be slow.
2. "surveying" solves the blocks with few operators, which gives a coarse lower bound on the
   infidelity. It is repeated with more operators for as long as a better bound could save time.
3. "solving" keeps as much as the tolerance needs, given that lower bound.
4. "optimising" follows only if M truncates ρ. "solving" has then only found the eigenvalues and
   the Petz (transpose) recovery, and this round optimises on the components that M keeps.

For a tiny infidelity, steps 2 to 4 may be repeated without the parts.

No block is computed here. `rounds` is a generator that yields each `Round` and is sent one row of
numbers for each of its items. `blocks.py` computes the rows, in this process or on any MPI rank.
Each round follows from the rows of the earlier ones alone, so it does not matter who computes an
item, or when, or whether its row comes from the disk. The row of a solved item is

    the fields of `BlockSums` | seconds | eigenvalues, if they were requested

It describes a single block or part, whatever its multiplicity.
"""

import hashlib
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep_engine.routes.base import EXACT, BlockShapes
from sweep_engine.solver.bracket import BlockSums
from sweep_engine.solver.budget import BY_INFIDELITY, BY_WEIGHT, EVENLY, OPTIMISER
from sweep_engine.solver.settings import LEAST_GAP, Settings
from sweep_engine.solver.spectrum import AUTO_RESIDUAL, Spectra
from sweep_engine.solver.streamed import truncation
from sweep_engine.solver.streamed.items import NO_PART, Items
from sweep_engine.solver.streamed.truncation import TruncationTable

VERSION = 2
"""The version of the rows. Raise it whenever a row's meaning changes, so that saved rows are not
mixed with new ones."""

SOLVED_ROW_WIDTH = len(BlockSums._fields) + 1
"""The number of columns in a solved block's row, not counting any eigenvalues."""
SUM_COLUMNS = slice(0, SOLVED_ROW_WIDTH - 1)
SOLVING_SECONDS_COLUMN = SOLVED_ROW_WIDTH - 1
FURTHER_COLUMNS = slice(SOLVED_ROW_WIDTH, None)

_LEFT_OUT_SHARE = 0.88
"""The share of the tolerance that may be spent on leaving out light operators; the optimiser has
the rest. Time falls almost in proportion to this share, and grows only as the logarithm of the
rest."""
_LEAST_GAP_SHARE = 0.5
"""The optimiser's share of the smallest gap. The rest is for the rounding of whole blocks."""

_COARSE_RTOL = 0.1
"""The relative tolerance of the rounds that find the coarse lower bound."""
_FIRST_COARSE_WEIGHT = 0.3
"""The weight that the first coarse round may leave out."""
_COARSE_REFINEMENT = 30.0
"""A further coarse round may always leave out what the last one did, divided by this."""
_TRUSTED_WEIGHT_RATIO = 0.3
"""A coarse lower bound is good enough once the weight left out is at most this fraction of it.
Most of that weight can be corrected, so the true infidelity is not much higher."""
_MAX_COARSE_COST = 0.15
"""No coarse round may cost more than this fraction of the "solving" round."""

_RESOLVED_BY_WHOLE_BLOCKS = 1e-13
"""Whole blocks come from their cost matrices, and settle an infidelity no more finely than this."""
_AFFORDABLE_SECONDS = 30.0
"""A finer tolerance is met from Kraus operators instead, if they are guessed to take no longer."""
_AFFORDABLE_RATIO = 10.0
"""They may also take this many times as long as the whole blocks did."""

_MOST_BLOCKS_SPLIT_AT_ONCE = 256
"""Up to this many blocks are all split, before it is known which of them need it."""
_SPLITTING_SECONDS_PER_BLOCK = 5e-3
_WEIGHING_SECONDS_PER_BLOCK = 1e-6
_WEIGHING_SECONDS_PER_OPERATOR = 3e-8


@dataclass(frozen=True)
class BlockRequest:
    """What is asked of every block of a round.

    Attributes:
        method: The optimiser's name, or None to weigh the block's Kraus operators.
        rtol: The tolerance relative to the block's own infidelity.
        spare: A further absolute tolerance on the infidelity, which all blocks share.
        cut: The smallest eigenvalue of ρ to keep, or None to keep them all.
        keeps_ties: Whether equally heavy operators are kept or dropped together, so that
            degenerate eigenvalues of ρ stay degenerate. It matters only in weighing.
        splits: Whether to find the block's parts, in place of weighing it.
        eigenvalues: How many of the block's largest eigenvalues to append to its row.
        report: The further quantities that the user asked for, as in `Settings.report`.
    """

    method: str | None
    rtol: float = 0.0
    spare: float = 0.0
    cut: float | None = None
    keeps_ties: bool = False
    splits: bool = False
    eigenvalues: int = 0
    report: tuple[str, ...] = ()

    @property
    def further_columns(self) -> int:
        """How many numbers follow the seconds in a solved item's row."""
        return self.eigenvalues

    def budget_shares(
        self, weights: np.ndarray, even_shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Divide the point's absolute tolerances among blocks, partly by weight and partly evenly.

        Args:
            weights: (blocks,) the probability in each block.
            even_shares: (blocks,) the share that each block would get in an even division.

        Returns:
            Two arrays (blocks,): each block's part of `spare`, and its part of the smallest gap
            that a point is ever asked to certify.
        """
        share = (BY_WEIGHT * weights + EVENLY * even_shares) / (BY_WEIGHT + EVENLY)
        return self.spare * share, _LEAST_GAP_SHARE * LEAST_GAP * share


@dataclass(frozen=True)
class WorstCaseRequest(BlockRequest):
    """Asks for each block's best recovery for one logical state: see `worst_case.py`.

    Attributes:
        populations: The diagonal of that state, which has no other entries.
        codeword_orbits: The sets of codewords on which all states that are tried are constant.
    """

    populations: tuple[float, ...] = ()
    codeword_orbits: tuple[int, ...] = ()

    @property
    def further_columns(self) -> int:
        """The coefficients of a quadratic follow the usual columns."""
        direction_count = max(self.codeword_orbits)
        return 1 + direction_count + direction_count**2


@dataclass(frozen=True, eq=False)
class Round:
    """Blocks that all get the same request, and may be computed anywhere and in any order.

    Attributes:
        activity: The round's name for the user, such as "weighing" or "solving".
        request: What is asked of each block.
        items: The blocks and parts, the slowest first.
        seconds: (items,) the estimated time for each on one core.
    """

    activity: str
    request: BlockRequest
    items: Items
    seconds: np.ndarray

    def __len__(self) -> int:
        return len(self.seconds)

    @property
    def is_long(self) -> bool:
        """Whether this is one of the rounds that take most of the point's time."""
        return self.activity in ("solving", "optimising")

    @cached_property
    def key(self) -> str:
        """The name under which the rows are saved. For one point, equal keys mean equal rows."""
        text = f"{VERSION} {self.request!r}".encode() + np.array(self.items, np.int64).tobytes()
        return hashlib.sha256(text).hexdigest()[:16]

    def select(self, which: np.ndarray) -> "Round":
        """Return the same round for some of its items."""
        return replace(self, items=self.items.select(which), seconds=self.seconds[which])

    def multiplicities(self, block_shapes: BlockShapes) -> np.ndarray:
        """Return (items,) how many equal blocks or parts each item stands for."""
        return np.asarray(block_shapes.multiplicities[self.items.blocks] * self.items.copies)


@dataclass(frozen=True, eq=False)
class StreamedOutcome:
    """The result of all the rounds of one point at one M.

    Attributes:
        sums: The totals over all blocks, from which the bracket follows. Each has the shape (1,).
        seconds: The computing time of all rounds, added over all the processes that took part.
        spectrum: The non-zero eigenvalues of ρ and the multiplicity of each, if they were wanted.
    """

    sums: BlockSums
    seconds: float
    spectrum: tuple[np.ndarray, np.ndarray] | None


def _sums_in(rows: np.ndarray) -> BlockSums:
    """Name the columns of solved blocks' rows. Each field has the shape (blocks,)."""
    return BlockSums(*rows[:, SUM_COLUMNS].T)


def solving_seconds(rows: np.ndarray) -> float:
    """Add up the computing time in solved items' rows."""
    return rows[:, SOLVING_SECONDS_COLUMN].sum()


def _round_of(
    table: TruncationTable, activity: str, request: BlockRequest, choices: np.ndarray
) -> Round:
    items = table.items(choices)
    return Round(activity, request, items, items.seconds(table.block_shapes))


def total(table: TruncationTable, done: Round, rows: np.ndarray) -> BlockSums:
    """Add up a round's rows, each as often as its item's multiplicity.

    The order of the sum is the round's, so its bits do not depend on who computed what.

    Args:
        table: The point's truncation table.
        done: A round that solved items.
        rows: (items of the round, at least `SOLVED_ROW_WIDTH`) its rows.

    Returns:
        The point's totals, each of the shape (1,). The whole weight of the blocks that are not in
        the round counts as `missing_weight`.
    """
    multiplicities = done.multiplicities(table.block_shapes)
    by_item = _sums_in(rows)
    totals = BlockSums(*(np.sum(multiplicities * column, keepdims=True) for column in by_item))
    block_weights = table.block_shapes.multiplicities * table.weights
    return totals._replace(
        missing_weight=totals.missing_weight + np.delete(block_weights, done.items.blocks).sum(),
        steps=by_item.steps.max(initial=0, keepdims=True),
        failed=by_item.failed.max(initial=0, keepdims=True),
    )


def weighing(block_shapes: BlockShapes, keeps_ties: bool) -> Round:
    """Make the first round, whose rows fill the `TruncationTable`.

    Args:
        block_shapes: The sizes and multiplicities of the point's distinct blocks.
        keeps_ties: Whether equally heavy operators must be kept or dropped together.
    """
    blocks = np.arange(len(block_shapes.multiplicities))
    sorting_seconds = _WEIGHING_SECONDS_PER_OPERATOR * block_shapes.listed_operators
    return Round(
        activity="weighing",
        request=BlockRequest(method=None, keeps_ties=keeps_ties),
        items=Items.of_blocks(block_shapes, blocks, np.zeros_like(blocks)),
        seconds=np.full(len(blocks), _WEIGHING_SECONDS_PER_BLOCK + sorting_seconds),
    )


def _allowed_weight(rtol: float, lower_bound: float) -> float:
    """Return the weight that the final answer may leave out, given a bound on its infidelity."""
    return max(_LEFT_OUT_SHARE * rtol * lower_bound, EXACT)


def coarse_lower_bound(
    table: TruncationTable, rtol: float, most_seconds: float = np.inf
) -> Generator[Round, np.ndarray, tuple[float, float]]:
    """Find a coarse lower bound on the optimal infidelity, from cheap rounds with few operators.

    Leaving operators out can only lower the infidelity, so a lower bound for the operators that
    are kept is one for the whole channel.

    Args:
        table: The point's truncation table.
        rtol: The relative tolerance of the final answer.
        most_seconds: No round is made that is guessed to take longer.

    Yields:
        Rounds that keep more and more operators. Each must be answered by sending its rows.

    Returns:
        The lower bound, and the computing time that it took in seconds.
    """

    def final_seconds(infidelity: float) -> float:
        return table.seconds(table.choose(_allowed_weight(rtol, infidelity)))

    lower_bound = 0.0
    upper_bound = 1.0
    seconds = 0.0
    allowed_weight = _FIRST_COARSE_WEIGHT
    while allowed_weight > _allowed_weight(rtol, lower_bound):
        choices = table.choose(allowed_weight)
        as_things_stand = final_seconds(lower_bound)
        most_savings = as_things_stand - final_seconds(upper_bound)
        worthwhile_seconds = min(_MAX_COARSE_COST * as_things_stand, most_savings, most_seconds)
        if table.seconds(choices) >= worthwhile_seconds:
            break

        request = BlockRequest("fixed_point", rtol=_COARSE_RTOL, spare=_COARSE_RTOL * lower_bound)
        coarse_round = _round_of(table, "surveying", request, choices)
        rows = yield coarse_round
        seconds += solving_seconds(rows)
        totals = total(table, coarse_round, rows)
        lower_bound = max(lower_bound, totals.lower_bound.item())
        upper_bound = min(upper_bound, (totals.infidelity + totals.missing_weight).item())

        missing_weight = totals.missing_weight.item()
        trusted_weight = _TRUSTED_WEIGHT_RATIO * lower_bound
        if missing_weight <= trusted_weight:
            break
        allowed_weight = max(trusted_weight / 2, missing_weight / _COARSE_REFINEMENT)
    return lower_bound, seconds


def splitting(block_shapes: BlockShapes, blocks: np.ndarray) -> Round:
    """Make the round that finds the parts of some blocks, for `TruncationTable.with_splits`."""
    return Round(
        activity="splitting",
        request=BlockRequest(method=None, splits=True),
        items=Items.of_blocks(block_shapes, blocks, np.zeros_like(blocks)),
        seconds=np.full(len(blocks), _SPLITTING_SECONDS_PER_BLOCK),
    )


def splits_every_block(weighed: TruncationTable) -> bool:
    """Say whether the blocks are so few that all are split, before the coarse rounds."""
    return len(weighed.weights) <= _MOST_BLOCKS_SPLIT_AT_ONCE


def blocks_to_split(weighed: TruncationTable, rtol: float, lower_bound: float) -> np.ndarray:
    """List the blocks whose parts the "solving" round may use, given a bound on the infidelity."""
    if splits_every_block(weighed):
        return np.arange(len(weighed.weights))
    return weighed.worth_splitting(_allowed_weight(rtol, lower_bound))


def _split(
    weighed: TruncationTable, rtol: float, lower_bound: float
) -> Generator[Round, np.ndarray, tuple[TruncationTable, float]]:
    """Returns the table that knows the parts of `blocks_to_split`, and the seconds taken."""
    blocks = blocks_to_split(weighed, rtol, lower_bound)
    if not len(blocks):
        return weighed, 0.0
    rows = yield splitting(weighed.block_shapes, blocks)
    return weighed.with_splits(blocks, rows), rows[:, truncation.SECONDS_COLUMN].sum()


def survey(
    weighed: TruncationTable, rtol: float
) -> Generator[Round, np.ndarray, tuple[TruncationTable, float, float]]:
    """Learn all that the "solving" round is planned from.

    Args:
        weighed: The point's table, as the weighing round has filled it.
        rtol: The relative tolerance of the final answer.

    Yields:
        The "splitting" and "surveying" rounds. Each must be answered by sending its rows.

    Returns:
        The table with the parts of its blocks, a coarse lower bound on the infidelity, and the
        computing time that they took in seconds.
    """
    if splits_every_block(weighed):
        table, splitting_seconds = yield from _split(weighed, rtol, lower_bound=0.0)
        lower_bound, seconds = yield from coarse_lower_bound(table, rtol)
    else:
        lower_bound, seconds = yield from coarse_lower_bound(weighed, rtol)
        table, splitting_seconds = yield from _split(weighed, rtol, lower_bound)
    return table, lower_bound, seconds + splitting_seconds


def last_round(
    table: TruncationTable, settings: Settings, lower_bound: float, m: int | str = "full"
) -> Round:
    """Make the "solving" round, which keeps enough operators to meet the user's tolerance.

    Args:
        table: The point's truncation table.
        settings: The user's optimiser, tolerance and further quantities.
        lower_bound: A lower bound on the optimal infidelity. The higher it is, the more may be left
            out.
        m: The number M of principal components, or "auto" or "full".
    """
    # The weight left out counts towards the residual that M = "auto" allows, so it may use only a
    # small part of that.
    max_weight = AUTO_RESIDUAL / 10 if m == "auto" else 1
    choices = table.choose(min(_allowed_weight(settings.rtol, lower_bound), max_weight))

    # The optimiser has whatever share of the tolerance is not spent on that. A `Budget` hands the
    # share `OPTIMISER` of its tolerances on to the optimiser, so they are raised to make up for it.
    spent_share = min(table.dropped_weight(choices) / max(settings.rtol * lower_bound, EXACT), 1)
    optimiser_rtol = settings.rtol * min(max(1 - spent_share, 1 - _LEFT_OUT_SHARE) / OPTIMISER, 1)
    # Most of it goes to each item in proportion to its own infidelity. The rest is absolute, so
    # that items with almost no infidelity get some too.
    relative_share = BY_INFIDELITY if lower_bound else 1
    request = BlockRequest(
        settings.method,
        rtol=relative_share * optimiser_rtol,
        spare=(1 - relative_share) * optimiser_rtol * lower_bound,
        report=settings.report,
    )
    return _round_of(table, "solving", request, choices)


def _with_eigenvalues(solving: Round, block_shapes: BlockShapes, m: int | str) -> Round:
    """Return the "solving" round, changed so that it lists all the eigenvalues of each item."""
    items = solving.items
    ranks = np.minimum(
        items.operators * block_shapes.logical_dim, block_shapes.sectors * items.levels
    )
    request = replace(solving.request, eigenvalues=int(ranks.max()))
    if m != "full":
        # There is no point in optimising before it is known which components M keeps.
        request = replace(request, method="transpose")
    return replace(solving, request=request)


def _spectra_in(rows: np.ndarray, multiplicities: np.ndarray) -> Spectra:
    """Merge the eigenvalues in the items' rows into the spectrum of one point."""
    eigenvalues = rows[:, FURTHER_COLUMNS]
    repeats = multiplicities.repeat(eigenvalues.shape[1])
    return Spectra(eigenvalues.reshape(1, -1), repeats.astype(float))


def _optimise_above_cut(
    solving: Round, petz_rows: np.ndarray, cut: float
) -> Generator[Round, np.ndarray, np.ndarray]:
    """Optimise the blocks that have an eigenvalue of at least `cut`, on those components.

    The other blocks keep the Petz recovery, and all of their components count as dropped.

    Returns:
        (blocks, `SOLVED_ROW_WIDTH`) new rows for all the blocks of `solving`. Their seconds are
        those of this round alone.
    """
    eigenvalues = petz_rows[:, FURTHER_COLUMNS]
    reaches_cut = eigenvalues[:, 0] >= cut

    zeros = np.zeros(len(petz_rows))
    all_dropped = _sums_in(petz_rows)._replace(
        principal=zeros, gap=zeros, components=zeros, dropped=eigenvalues.sum(axis=1)
    )
    rows = np.array([*all_dropped, zeros]).T
    request = replace(solving.request, cut=cut)
    rows[reaches_cut] = yield replace(
        solving.select(reaches_cut), activity="optimising", request=request
    )
    return rows


def _solve(
    table: TruncationTable, solving: Round, m: int | str, *, with_spectrum: bool
) -> Generator[Round, np.ndarray, StreamedOutcome]:
    """Go through the "solving" round, and through "optimising" if M truncates."""
    m_truncates = m != "full"
    if not (with_spectrum or m_truncates):
        rows = yield solving
        return StreamedOutcome(total(table, solving, rows), solving_seconds(rows), None)

    rows = yield _with_eigenvalues(solving, table.block_shapes, m)
    seconds = solving_seconds(rows)
    spectra = _spectra_in(rows, solving.multiplicities(table.block_shapes))
    if m_truncates:
        # M counts components over all blocks, so only now is it known where it cuts.
        missing_weight = total(table, solving, rows).missing_weight
        cut = spectra.truncation(m, missing_weight, np.zeros(1)).cut.item()
        rows = yield from _optimise_above_cut(solving, rows, cut)
        seconds += solving_seconds(rows)
    spectrum = spectra.distinct(0) if with_spectrum else None
    return StreamedOutcome(total(table, solving, rows), seconds, spectrum)


def can_meet_the_tolerance(table: TruncationTable, rtol: float, infidelity: float) -> bool:
    """Whether the listed Kraus operators and the whole blocks can meet the tolerance at all."""
    allowed_weight = _allowed_weight(rtol, infidelity)
    return table.dropped_weight(table.choose(allowed_weight)) <= allowed_weight


def rounds(
    block_shapes: BlockShapes, settings: Settings, m: int | str, with_spectrum: bool
) -> Generator[Round, np.ndarray, StreamedOutcome]:
    """Lead one streamed point, at one M, through all its rounds.

    Args:
        block_shapes: The sizes and multiplicities of the point's distinct blocks.
        settings: The user's optimiser, tolerance and further quantities.
        m: The number M of principal components, or "auto" or "full".
        with_spectrum: Whether the outcome should hold the eigenvalues of ρ.

    Yields:
        Each round in turn. The caller sends back its rows, in the order of `Round.items`.

    Returns:
        The point's totals, its computing time and, if wanted, its spectrum.
    """
    rtol = settings.rtol
    rows = yield weighing(block_shapes, keeps_ties=m != "full")
    weighed = TruncationTable(block_shapes, rows)
    table, lower_bound, seconds = yield from survey(weighed, rtol)
    seconds += rows[:, truncation.SECONDS_COLUMN].sum()
    solving = last_round(table, settings, lower_bound, m)
    outcome = yield from _solve(table, solving, m, with_spectrum=with_spectrum)

    # A cost matrix cannot resolve a tiny infidelity. If the tolerance asks for that, the point is
    # solved again from Kraus operators alone, provided that they suffice and are affordable.
    has_whole_blocks = (solving.items.parts != NO_PART).any()
    if has_whole_blocks and rtol * outcome.sums.petz.item() < _RESOLVED_BY_WHOLE_BLOCKS:
        affordable_seconds = max(_AFFORDABLE_SECONDS, _AFFORDABLE_RATIO * solving.seconds.sum())
        most_seconds = _MAX_COARSE_COST * affordable_seconds
        lower_bound, coarse_seconds = yield from coarse_lower_bound(weighed, rtol, most_seconds)
        seconds += coarse_seconds
        solving = last_round(weighed, settings, lower_bound, m)
        if (
            can_meet_the_tolerance(weighed, rtol, lower_bound)
            and solving.seconds.sum() <= affordable_seconds
        ):
            seconds += outcome.seconds
            outcome = yield from _solve(weighed, solving, m, with_spectrum=with_spectrum)

    # Only so many operators are listed. If a block lacks too much even so, the bracket is true but
    # wider than was asked, and the point counts as not converged.
    totals = outcome.sums
    if not can_meet_the_tolerance(table, rtol, max(totals.petz.item(), LEAST_GAP / rtol)):
        totals = totals._replace(failed=np.ones(1))
    totals, _ = totals.or_in_phase(m == "auto" and settings.method != "transpose")
    return StreamedOutcome(totals, float(seconds + outcome.seconds), outcome.spectrum)
