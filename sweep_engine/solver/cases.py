"""Solving decomposed points at each value of M, and adding up their blocks.

A *case* is one point at one value of M, and a *term* is one block of one case. `Cases` finds where
each M cuts, lists the terms, and sorts them by shape into pools (`pools.py`), which mix the terms
of many cases. Once all terms of a case are solved, it adds them up for `bracket.py`.

The terms of a case are always added in the same order, whenever each was finished. So a case gets
the same bits in any company.
"""

import time
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.solver.bracket import BlockSums
from sweep_engine.solver.decomposition import Decomposition
from sweep_engine.solver.pca import Components
from sweep_engine.solver.pools import Members, Pool, SolvedTerms, padded_sizes, portions
from sweep_engine.solver.recovery import SolvedBlock
from sweep_engine.solver.spectrum import Cut, Truncation

_REPORT_SECONDS = 0.5
"""Finished cases are passed on after the first pool that ends this long after the last report.
That trades the cost of adding up against how soon results can be saved."""

_RunningPool = Iterator[SolvedTerms | None]
"""What `Pool.solve` returns. It can be put aside, and resumed later."""


class Finished(NamedTuple):
    """Some cases whose blocks are all solved.

    Attributes:
        points: (cases,) each case's point in the decomposition.
        ms: (cases,) each case's position in the list of values of M.
        sums: the sums over each case's blocks.
        blocks: for each case, its recovery block by block. The list is empty unless the
            decomposition was made with recoveries.
    """

    points: np.ndarray
    ms: np.ndarray
    sums: BlockSums
    blocks: list[list[SolvedBlock]]


class _Terms(NamedTuple):
    """What is known of each term before it is solved. Every field has the shape (terms,).

    Attributes:
        case: the case to which the term belongs.
        multiplicity: how many equal blocks it stands for.
        petz_infidelity: its block's infidelity under the Petz (transpose) recovery.
        share: its share of the optimiser's budget.
    """

    case: np.ndarray
    multiplicity: np.ndarray
    petz_infidelity: np.ndarray
    share: np.ndarray


class _PoolKey(NamedTuple):
    """What terms must have in common to be optimised together.

    Attributes:
        size: the number of components that the optimiser carries.
        exact: whether steps are judged by the infidelity summed without cancellation.
        structure: the shapes and the dtype of the blocks' arrays, and the turn of their codewords.
    """

    size: int
    exact: bool
    structure: Hashable


def _structure_key(batch: Components) -> Hashable:
    level_count = None if batch.axes is None else batch.axes.shape[2]
    return batch.layout.sectors, batch.petz.shape[1:], batch.petz.dtype, level_count, id(batch.turn)


def _truncations(problem: Decomposition, ms: Sequence[Cut], wanted: np.ndarray) -> Truncation:
    """Where M cuts in each wanted case, in the order of M and then of the points."""
    cuts = []
    counts = []
    residuals = []
    for m in np.flatnonzero(wanted.any(axis=0)).tolist():
        truncation = problem.spectra.truncation(
            ms[m], problem.missing_weight, problem.budget.negligible
        )
        cuts.append(truncation.cut[wanted[:, m]])
        counts.append(truncation.count[wanted[:, m]])
        residuals.append(truncation.residual[wanted[:, m]])
    return Truncation(np.concatenate(cuts), np.concatenate(counts), np.concatenate(residuals))


class Cases:
    """The work of solving some decomposed points at some values of M. Call `solve` once."""

    def __init__(self, problem: Decomposition, ms: Sequence[Cut], wanted: np.ndarray) -> None:
        """List the cases and their terms. Nothing is optimised yet.

        Args:
            problem: the decomposed points.
            ms: the values of M.
            wanted: a (points, len(ms)) mask of the cases to solve, with at least one.
        """
        self._problem = problem

        # For each case. They are numbered in the order of M, and then of the points.
        self._m_position, self._point = np.nonzero(wanted.T)
        case_count = len(self._point)
        self._truncation = _truncations(problem, ms, wanted)
        # A negligible dropped weight is simply counted as lost. More is left to the Petz recovery.
        self._is_completed = self._truncation.residual > problem.budget.negligible[self._point]
        is_auto = np.array([m == "auto" for m in ms])[self._m_position]
        # An optimiser that has started elsewhere may stop short of it, within the tolerance.
        is_full = np.array([m == "full" for m in ms])[self._m_position]
        started_elsewhere = ~problem.starts_in_phase[self._point] & (
            problem.method == "fixed_point"
        )
        is_auto &= problem.method != "transpose"
        self._may_use_in_phase = is_auto | (is_full & started_elsewhere)

        case_numbers = np.full(wanted.T.shape, -1)
        case_numbers[self._m_position, self._point] = np.arange(case_count)
        self._members: dict[_PoolKey, list[Members]] = defaultdict(list)
        self._terms = self._list_terms(case_numbers)

        # For each term, filled in as it is solved. `SolvedTerms` says what each means.
        term_count = len(self._terms.case)
        self._principal = np.zeros(term_count)
        self._gap = np.zeros(term_count)
        self._infidelity = np.zeros(term_count)
        self._lower_bound = np.zeros(term_count)
        self._rates = np.zeros((3, term_count))

        # For each case, updated as its terms are solved.
        self._steps = np.zeros(case_count, int)
        self._failed = np.zeros(case_count, int)
        self._unsolved_terms = np.bincount(self._terms.case)
        self._is_unreported = np.ones(case_count, bool)
        self._recoveries_by_term: dict[int, dict[int, SolvedBlock]] = defaultdict(dict)

    def _list_terms(self, case_numbers: np.ndarray) -> _Terms:
        """Number the terms batch by batch, and put each among the members of its pool.

        `case_numbers` is a table (len(ms), points), with −1 where a case is not wanted.
        """
        terms_by_batch = []
        first_term = 0
        for batch in self._problem.batches:
            per_point = batch.blocks_per_point
            cases_of_batch = case_numbers[:, batch.point[::per_point]]
            m_position, point_position = np.nonzero(cases_of_batch >= 0)
            if not len(m_position):
                continue
            # Each of these cases has one term for every block that its point has in this batch.
            case = cases_of_batch[m_position, point_position].repeat(per_point)
            blocks = (point_position[:, None] * per_point + np.arange(per_point)).ravel()
            terms = first_term + np.arange(len(blocks))
            first_term += len(blocks)
            self._sort_into_pools(Members(batch, blocks, terms, self._truncation.cut[case]))

            multiplicity = batch.multiplicity[blocks]
            petz_infidelity = batch.petz_infidelity[blocks]
            share = self._problem.budget.shares(
                batch.point[blocks], multiplicity, batch.weights[blocks], petz_infidelity
            )
            terms_by_batch.append(_Terms(case, multiplicity, petz_infidelity, share))
        return _Terms(*(np.concatenate(pieces) for pieces in zip(*terms_by_batch, strict=True)))

    def _sort_into_pools(self, members: Members) -> None:
        """File one batch's terms, which come case by case, under their pools' keys."""
        batch = members.batch
        is_kept = batch.eigenvalues[members.blocks] >= members.cuts[:, None, None]
        kept_per_sector = is_kept.sum(axis=2)
        # All terms of one case in this batch carry as many components as the largest needs.
        case_count = len(members) // batch.blocks_per_point
        most_kept = kept_per_sector.reshape(case_count, -1).max(axis=1)
        sizes = padded_sizes(most_kept, batch.eigenvalues.shape[2], batch.layout.device)
        sizes = sizes.repeat(batch.blocks_per_point)
        is_exact = self._problem.budget.exact[batch.point[members.blocks]]

        structure = _structure_key(batch)
        kinds = 2 * sizes + is_exact  # One integer for each pair of a size and a flag.
        for kind in set(kinds.tolist()):
            size, exact = divmod(kind, 2)
            self._members[_PoolKey(size, bool(exact), structure)].append(members[kinds == kind])

    def solve(self) -> Iterator[Finished]:
        """Optimise all terms. A pool that turns out to be slow waits until the others have run.

        Yields:
            Every wanted case once, soon after its last term is solved.
        """
        slow_pools: deque[_RunningPool] = deque()
        last_report = time.monotonic()
        for pool in self._pools_in_turn(slow_pools):
            for solved in pool:
                if solved is None:
                    slow_pools.append(pool)
                    break
                self._take_in(solved)
            if slow_pools or time.monotonic() - last_report > _REPORT_SECONDS:
                yield from self._report_finished()
                last_report = time.monotonic()
        yield from self._report_finished()

    def _pools_in_turn(self, slow_pools: deque[_RunningPool]) -> Iterator[_RunningPool]:
        """Start each pool, and then resume those that the caller keeps putting in the queue."""
        for key, all_members in self._members.items():
            for portion in portions(all_members, key.size):
                yield self._start(Pool(portion, key.size))
        while slow_pools:
            yield slow_pools.popleft()

    def _start(self, pool: Pool) -> _RunningPool:
        problem = self._problem
        case = self._terms.case[pool.terms]
        goal = problem.budget.goal(
            self._point[case],
            self._terms.share[pool.terms],
            self._terms.petz_infidelity[pool.terms],
        )
        should_complete = self._is_completed[case]
        return pool.solve(problem.method, goal, should_complete, with_rates=problem.with_rates)

    def _take_in(self, solved: SolvedTerms) -> None:
        terms = solved.terms
        self._principal[terms] = solved.principal
        self._gap[terms] = solved.gap
        self._infidelity[terms] = solved.infidelity
        # Half the Petz recovery's infidelity is a lower bound too, in each block on its own.
        petz_bound = self._terms.petz_infidelity[terms] / 2
        self._lower_bound[terms] = np.maximum(solved.lower_bound, petz_bound)
        self._rates[:, terms] = solved.rates

        case = self._terms.case[terms]
        np.maximum.at(self._steps, case, solved.steps)
        self._failed[case[~solved.converged]] = 1
        np.subtract.at(self._unsolved_terms, case, 1)
        for term, recovery in solved.recoveries.items():
            self._recoveries_by_term[int(self._terms.case[term])][term] = recovery

    def _report_finished(self) -> Iterator[Finished]:
        """Yield the cases that have been finished since the last report, if there are any."""
        cases = np.flatnonzero(self._is_unreported & (self._unsolved_terms == 0))
        if not len(cases):
            return
        self._is_unreported[cases] = False
        sums, uses_in_phase = self._sums(cases).or_in_phase(self._may_use_in_phase[cases])
        recoveries = self._pop_recoveries(cases, uses_in_phase)
        yield Finished(self._point[cases], self._m_position[cases], sums, recoveries)

    def _sums(self, cases: np.ndarray) -> BlockSums:
        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(self._terms.case, self._terms.multiplicity * values)[cases]

        problem = self._problem
        point = self._point[cases]
        principal = total(self._principal)
        dropped = self._truncation.residual[cases]
        is_completed = self._is_completed[cases]
        # The blocks' certificates bound the whole problem only if they saw every component.
        is_certified_whole = is_completed | (dropped == 0)
        rate_x, rate_y, rate_z = self._rates
        in_phase_rate_x, in_phase_rate_y, in_phase_rate_z = problem.in_phase_rates[:, point]
        return BlockSums(
            infidelity=np.where(is_completed, total(self._infidelity), principal + dropped),
            lower_bound=total(self._lower_bound) * is_certified_whole,
            principal=principal,
            gap=total(self._gap),
            petz=problem.petz_infidelity[point],
            in_phase=problem.in_phase_infidelity[point],
            dropped=dropped,
            components=self._truncation.count[cases],
            missing_weight=problem.missing_weight[point],
            cross_term_bound=problem.cross_term_bound[point],
            information=problem.information[point],
            rate_x=total(rate_x),
            rate_y=total(rate_y),
            rate_z=total(rate_z),
            in_phase_rate_x=in_phase_rate_x,
            in_phase_rate_y=in_phase_rate_y,
            in_phase_rate_z=in_phase_rate_z,
            steps=self._steps[cases],
            failed=self._failed[cases],
        )

    def _pop_recoveries(
        self, cases: np.ndarray, uses_in_phase: np.ndarray
    ) -> list[list[SolvedBlock]]:
        """Hand over each case's recovery and forget it. The list is empty if none are kept."""
        if not self._recoveries_by_term:
            return []
        recoveries = []
        for case, is_in_phase in zip(cases.tolist(), uses_in_phase.tolist(), strict=True):
            by_term = self._recoveries_by_term.pop(case)
            if is_in_phase:
                blocks = []
                for batch in self._problem.batches:
                    blocks.extend(batch.in_phase_blocks(self._point[case]))
            else:
                blocks = [by_term[term] for term in sorted(by_term)]
            recoveries.append(blocks)
        return recoveries
