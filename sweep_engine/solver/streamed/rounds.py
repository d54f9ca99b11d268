"""The plan for a streamed point: which blocks to compute, round by round, and how accurately.

A streamed point is made affordable by leaving out the light Kraus operators of each block. How
much weight may be left out depends on the infidelity, which is not known at first. So the work
goes in rounds, whose names the user sees:

1. "weighing" finds the weights of every block's Kraus operators, for the `TruncationTable`.
2. "surveying" solves the blocks with few operators, which gives a coarse lower bound on the
   infidelity. It is repeated with more operators until that bound is good enough.
3. "solving" keeps as many operators as the tolerance needs, given that lower bound.
4. "optimising" follows only if M truncates ρ. "solving" has then only found the eigenvalues and
   the Petz (transpose) recovery, and this round optimises on the components that M keeps.

No block is computed here. `rounds` is a generator that yields each `Round` and is sent one row of
numbers for each of its blocks. `blocks.py` computes the rows, in this process or on any MPI rank.
Each round follows from the rows of the earlier ones alone, so it does not matter who computes a
block, or when, or whether its row comes from the disk.

Rows are saved in users' stores under `Round.key`, so the key and these layouts must not change:

    a weighed block:  seconds | operators kept, for each choice | weight left out, for each choice
    a solved block:   the fields of `BlockSums` | seconds | eigenvalues, if they were requested

A row describes a single block, whatever its multiplicity.
"""

import hashlib
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweep_engine.routes.base import EXACT, BlockShapes
from sweep_engine.solver import cost
from sweep_engine.solver.bracket import BlockSums
from sweep_engine.solver.budget import BY_INFIDELITY, BY_WEIGHT, EVENLY, OPTIMISER
from sweep_engine.solver.settings import LEAST_GAP, Settings
from sweep_engine.solver.spectrum import AUTO_RESIDUAL, Spectra

VERSION = 1
"""The version of the rows. Raise it whenever a row's meaning changes, so that saved rows are not
mixed with new ones."""

SOLVED_ROW_WIDTH = len(BlockSums._fields) + 1
"""The number of columns in a solved block's row, not counting any eigenvalues."""
SUM_COLUMNS = slice(0, SOLVED_ROW_WIDTH - 1)
SOLVING_SECONDS_COLUMN = SOLVED_ROW_WIDTH - 1
EIGENVALUE_COLUMNS = slice(SOLVED_ROW_WIDTH, None)
WEIGHING_SECONDS_COLUMN = 0

_LEFT_OUT_SHARE = 0.88
"""The share of the tolerance that is spent on leaving out light operators; the optimiser has the
rest. Time falls almost in proportion to this share, and grows only as the logarithm of the rest."""
_OPTIMISER_SCALE = (1 - _LEFT_OUT_SHARE) / OPTIMISER
"""The factor on the tolerances that a block's `Budget` is given. A `Budget` hands the share
`OPTIMISER` on to the optimiser, which so ends up with 1 − `_LEFT_OUT_SHARE`."""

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

_CHOICE_RATIO = 1.06
"""The ratio of neighbouring choices of Kraus rank. A smaller one wastes fewer operators, and makes
the row of a weighed block longer."""
_LOG_PRICE_RANGE = (-12.0, 45.0)
"""The range searched for the price of weight, as log₁₀ of seconds per unit of probability."""
_PRICE_BISECTIONS = 18
"""This many bisections of that range fix the price to 0.05 %."""

_WEIGHING_SECONDS_PER_BLOCK = 1e-6
_WEIGHING_SECONDS_PER_OPERATOR = 3e-8


@dataclass(frozen=True)
class BlockRequest:
    """What is asked of every block of a round.

    Its `repr` goes into `Round.key`, so the names and the order of its fields must not change.

    Attributes:
        method: The optimiser's name, or None to weigh the block's Kraus operators.
        rtol: The tolerance relative to the block's own infidelity.
        spare: A further absolute tolerance on the infidelity, which all blocks share.
        cut: The smallest eigenvalue of ρ to keep, or None to keep them all.
        whole_ties: Whether equally heavy operators are kept or dropped together, so that
            degenerate eigenvalues of ρ stay degenerate. It matters only in weighing.
        eigenvalues: How many of the block's largest eigenvalues to append to its row.
        report: The further quantities that the user asked for, as in `Settings.report`.
    """

    method: str | None
    rtol: float = 0.0
    spare: float = 0.0
    cut: float | None = None
    whole_ties: bool = False
    eigenvalues: int = 0
    report: tuple[str, ...] = ()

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
        return self.spare * share, _OPTIMISER_SCALE * LEAST_GAP * share


@dataclass(frozen=True, eq=False)
class Round:
    """Blocks that all get the same request, and may be computed anywhere and in any order.

    Attributes:
        activity: The round's name for the user, such as "weighing" or "solving".
        request: What is asked of each block.
        blocks: (blocks,) their numbers among the route's distinct blocks, slowest first.
        counts: (blocks,) how many of its heaviest Kraus operators each block keeps.
        seconds: (blocks,) the estimated time for each block on one core.
    """

    activity: str
    request: BlockRequest
    blocks: np.ndarray
    counts: np.ndarray
    seconds: np.ndarray

    @property
    def is_long(self) -> bool:
        """Whether this is one of the rounds that take most of the point's time."""
        return self.activity in ("solving", "optimising")

    @cached_property
    def key(self) -> str:
        """The name under which the rows are saved. For one point, equal keys mean equal rows."""
        request = repr(self.request).removeprefix("Block")  # Stores hold keys made from this text.
        text = f"{VERSION} {request}".encode() + self.blocks.tobytes() + self.counts.tobytes()
        return hashlib.sha256(text).hexdigest()[:16]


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


def kraus_rank_choices(block_shapes: BlockShapes) -> np.ndarray:
    """Return the choices of Kraus rank for a block: 0, 1, and geometrically up to all operators."""
    all_operators = block_shapes.sectors * block_shapes.levels
    exponents = np.arange(np.log(all_operators) / np.log(_CHOICE_RATIO))
    geometric = np.round(_CHOICE_RATIO**exponents).astype(int)
    return np.unique([0, *geometric, all_operators])


def _sums_in(rows: np.ndarray) -> BlockSums:
    """Name the columns of solved blocks' rows. Each field has the shape (blocks,)."""
    return BlockSums(*rows[:, SUM_COLUMNS].T)


def _solving_seconds(rows: np.ndarray) -> float:
    return rows[:, SOLVING_SECONDS_COLUMN].sum()


class TruncationTable:
    """How much probability each block loses if only its heaviest Kraus operators are kept.

    Dropping operators of total weight w changes the fidelity by at most w, and a block's cost grows
    with the cube of the number kept. This table lets us trade the one against the other.

    Args:
        block_shapes: The sizes and multiplicities of the point's distinct blocks.
        rows: (blocks, 1 + 2 choices) the rows of the weighing round.

    Attributes:
        kept: (blocks, choices) numbers of operators among which each block may choose, rising.
        dropped_weight: (blocks, choices) the probability left out by each choice.
        weights: (blocks,) the whole probability in each block, not counting its multiplicity.
        beside_the_heaviest: (blocks,) the part of it that is not in the heaviest operator.
    """

    def __init__(self, block_shapes: BlockShapes, rows: np.ndarray) -> None:
        kept, dropped_weight = np.split(rows[:, WEIGHING_SECONDS_COLUMN + 1 :], 2, axis=1)
        self.block_shapes = block_shapes
        self.kept = kept.astype(np.int64)
        self.dropped_weight = dropped_weight
        # The first two choices keep no operator and one operator.
        self.weights = dropped_weight[:, 0]
        self.beside_the_heaviest = dropped_weight[:, 1]
        self._seconds_of_choice = cost.block_seconds(block_shapes, kept)

    def counts(self, allowed: float) -> np.ndarray:
        """Choose the Kraus ranks that take the least time and leave out little enough.

        This is the method of Lagrange multipliers. Dropped weight is given a price in seconds, and
        each block minimises its own time plus the price of what it drops. Bisection finds the
        lowest price at which the total dropped is allowed.

        Args:
            allowed: The probability that all blocks together may leave out.

        Returns:
            (blocks,) the number of operators that each block keeps. It is 0 for a block that is
            left out whole.
        """
        dropped = self.dropped_weight * self.block_shapes.multiplicities[:, None]
        blocks = np.arange(len(dropped))
        best_choice = np.full(len(dropped), -1)  # If no price is high enough, keep everything.
        low, high = _LOG_PRICE_RANGE
        for _ in range(_PRICE_BISECTIONS):
            log_price = (low + high) / 2
            choice = np.argmin(self._seconds_of_choice + 10**log_price * dropped, axis=1)
            if dropped[blocks, choice].sum() <= allowed:
                high = log_price
                best_choice = choice
            else:
                low = log_price
        return np.asarray(self.kept[blocks, best_choice])

    def seconds(self, counts: np.ndarray) -> float:
        """Estimate one core's total time for blocks that keep `counts` (blocks,) operators."""
        return float(cost.block_seconds(self.block_shapes, counts).sum())

    def round(self, activity: str, request: BlockRequest, counts: np.ndarray) -> Round:
        """Make the round of the blocks that keep any operators, with the largest first.

        Args:
            activity: The round's name for the user.
            request: What is asked of each block.
            counts: (blocks,) the number of operators kept, for every block of the table.
        """
        largest_first = np.argsort(-counts, kind="stable")
        blocks = largest_first[: np.count_nonzero(counts)]
        seconds = cost.block_seconds(self.block_shapes, counts[blocks])
        return Round(activity, request, blocks, counts[blocks], seconds)

    def total(self, done: Round, rows: np.ndarray) -> BlockSums:
        """Add up a round's rows, each as often as its block's multiplicity.

        The order of the sum is the round's, so its bits do not depend on who computed what.

        Args:
            done: A round that solved blocks.
            rows: (blocks of the round, at least `SOLVED_ROW_WIDTH`) its rows.

        Returns:
            The point's totals, each of the shape (1,). The whole weight of the blocks that are
            not in the round counts as `missing_weight`.
        """
        multiplicities = self.block_shapes.multiplicities
        by_block = _sums_in(rows)
        totals = BlockSums(
            *(np.sum(multiplicities[done.blocks] * column, keepdims=True) for column in by_block)
        )
        skipped_weight = np.delete(multiplicities * self.weights, done.blocks).sum()
        return totals._replace(
            missing_weight=totals.missing_weight + skipped_weight,
            steps=by_block.steps.max(initial=0, keepdims=True),
            failed=by_block.failed.max(initial=0, keepdims=True),
        )


def weighing(block_shapes: BlockShapes, whole_ties: bool) -> Round:
    """Make the first round, whose rows fill the `TruncationTable`.

    Args:
        block_shapes: The sizes and multiplicities of the point's distinct blocks.
        whole_ties: Whether equally heavy operators must be kept or dropped together.
    """
    blocks = np.arange(len(block_shapes.multiplicities))
    sorting_seconds = _WEIGHING_SECONDS_PER_OPERATOR * block_shapes.sectors * block_shapes.levels
    return Round(
        activity="weighing",
        request=BlockRequest(method=None, whole_ties=whole_ties),
        blocks=blocks,
        counts=np.zeros_like(blocks),
        seconds=np.full(len(blocks), _WEIGHING_SECONDS_PER_BLOCK + sorting_seconds),
    )


def _allowed_weight(rtol: float, lower_bound: float) -> float:
    """Return the weight that the final answer may leave out, given a bound on its infidelity."""
    return max(_LEFT_OUT_SHARE * rtol * lower_bound, EXACT)


def coarse_lower_bound(
    table: TruncationTable, rtol: float
) -> Generator[Round, np.ndarray, tuple[float, float]]:
    """Find a coarse lower bound on the optimal infidelity, from cheap rounds with few operators.

    Leaving operators out can only lower the infidelity, so a lower bound for the operators that
    are kept is one for the whole channel.

    Args:
        table: The point's truncation table.
        rtol: The relative tolerance of the final answer.

    Yields:
        Rounds that keep more and more operators. Each must be answered by sending its rows.

    Returns:
        The lower bound, and the computing time that it took in seconds.
    """
    lower_bound = 0.0
    seconds = 0.0
    allowed_weight = _FIRST_COARSE_WEIGHT
    while allowed_weight > _allowed_weight(rtol, lower_bound):
        counts = table.counts(allowed_weight)
        final_counts = table.counts(_allowed_weight(rtol, lower_bound))
        if table.seconds(counts) > _MAX_COARSE_COST * table.seconds(final_counts):
            break

        request = BlockRequest("fixed_point", rtol=_COARSE_RTOL, spare=_COARSE_RTOL * lower_bound)
        coarse_round = table.round("surveying", request, counts)
        rows = yield coarse_round
        seconds += _solving_seconds(rows)
        totals = table.total(coarse_round, rows)
        lower_bound = max(lower_bound, totals.lower_bound.item())

        missing_weight = totals.missing_weight.item()
        trusted_weight = _TRUSTED_WEIGHT_RATIO * lower_bound
        if missing_weight <= trusted_weight:
            break
        allowed_weight = max(trusted_weight / 2, missing_weight / _COARSE_REFINEMENT)
    return lower_bound, seconds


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
    allowed_weight = min(_allowed_weight(settings.rtol, lower_bound), max_weight)

    # Most of the optimiser's tolerance goes to each block in proportion to its own infidelity.
    # The rest is absolute, so that blocks with almost no infidelity get some too.
    optimiser_rtol = _OPTIMISER_SCALE * settings.rtol
    request = BlockRequest(
        settings.method,
        rtol=BY_INFIDELITY * optimiser_rtol,
        spare=(1 - BY_INFIDELITY) * optimiser_rtol * lower_bound,
        report=settings.report,
    )
    return table.round("solving", request, table.counts(allowed_weight))


def _with_eigenvalues(solving: Round, block_shapes: BlockShapes, m: int | str) -> Round:
    """Return the "solving" round, changed so that it lists all the eigenvalues of each block."""
    max_rank = min(
        solving.counts.max() * block_shapes.logical_dim,
        block_shapes.sectors * block_shapes.levels,
    )
    request = replace(solving.request, eigenvalues=int(max_rank))
    if m != "full":
        # There is no point in optimising before it is known which components M keeps.
        request = replace(request, method="transpose")
    return replace(solving, request=request)


def _spectra_in(rows: np.ndarray, multiplicities: np.ndarray) -> Spectra:
    """Merge the eigenvalues in the blocks' rows into the spectrum of one point."""
    eigenvalues = rows[:, EIGENVALUE_COLUMNS]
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
    eigenvalues = petz_rows[:, EIGENVALUE_COLUMNS]
    reaches_cut = eigenvalues[:, 0] >= cut

    zeros = np.zeros(len(petz_rows))
    all_dropped = _sums_in(petz_rows)._replace(
        principal=zeros, gap=zeros, components=zeros, dropped=eigenvalues.sum(axis=1)
    )
    rows = np.array([*all_dropped, zeros]).T
    rows[reaches_cut] = yield Round(
        activity="optimising",
        request=replace(solving.request, cut=cut),
        blocks=solving.blocks[reaches_cut],
        counts=solving.counts[reaches_cut],
        seconds=solving.seconds[reaches_cut],
    )
    return rows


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
        Each round in turn. The caller sends back its rows, in the order of `Round.blocks`.

    Returns:
        The point's totals, its computing time and, if wanted, its spectrum.
    """
    m_truncates = m != "full"
    rows = yield weighing(block_shapes, whole_ties=m_truncates)
    table = TruncationTable(block_shapes, rows)
    seconds = rows[:, WEIGHING_SECONDS_COLUMN].sum()

    lower_bound, coarse_seconds = yield from coarse_lower_bound(table, settings.rtol)
    solving = last_round(table, settings, lower_bound, m)

    spectrum = None
    if with_spectrum or m_truncates:
        rows = yield _with_eigenvalues(solving, block_shapes, m)
        spectra = _spectra_in(rows, block_shapes.multiplicities[solving.blocks])
        if m_truncates:
            # M counts components over all blocks, so only now is it known where it cuts.
            missing_weight = table.total(solving, rows).missing_weight
            cut = spectra.truncation(m, missing_weight, np.zeros(1)).cut.item()
            seconds += _solving_seconds(rows)
            rows = yield from _optimise_above_cut(solving, rows, cut)
        if with_spectrum:
            spectrum = spectra.distinct(0)
    else:
        rows = yield solving
    seconds += coarse_seconds + _solving_seconds(rows)

    may_use_in_phase = m == "auto" and settings.method != "transpose"
    totals, _ = table.total(solving, rows).or_in_phase(may_use_in_phase)
    return StreamedOutcome(totals, float(seconds), spectrum)
