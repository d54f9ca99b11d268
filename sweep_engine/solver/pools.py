"""Blocks of one shape, gathered from any points and values of M, and optimised together.

Most blocks are small, and a step on one alone would spend its time on the overhead of calls. So
`cases.py` sorts the blocks of all its cases by shape, and each `Pool` runs an optimiser on many of
them as one batch. A *term* is one block of one case; a block is a term once for each value of M.

Where M drops components, the optimiser sees only those kept. Its recovery is then *completed* by
the Petz (transpose) recovery on the others, and is evaluated and certified again on the whole
block.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.solver import adam, fixed_point, user_basis
from sweep_engine.solver.budget import Goal
from sweep_engine.solver.iteration import Iterate, Optimiser, Outcome
from sweep_engine.solver.layout import Layout
from sweep_engine.solver.objective import Objective
from sweep_engine.solver.pca import Components, on_levels
from sweep_engine.solver.recovery import SolvedBlock

_SIZE_BITS = 5
"""A padded size has at most this many significant bits, so a large block grows by at most 1/16."""
_SMALLEST_SIZE = 4
"""Up to this many components are padded to this size. More are padded to a multiple of twice it."""
_SMALLEST_GPU_SIZE = 64
"""On a GPU, a step on this many components takes no longer than one on fewer."""
_NEARLY_ALL = 4
"""A padded size that is within this many of all the components becomes all of them."""


def _leave_alone(objective: Objective, start: Array, goal: Goal) -> Iterator[Outcome]:
    """The optimiser of method = "transpose", which takes no step and certifies nothing."""
    count = objective.layout.blocks
    yield Outcome(
        iterate=Iterate(np.arange(count), objective, start),
        steps=np.zeros(count, int),
        converged=np.ones(count, bool),
        gaps=np.full(count, np.inf),
    )


_OPTIMISERS: dict[str, Optimiser] = {
    "fixed_point": fixed_point.optimise,
    "adam_isometry": adam.optimise_isometry,
    "adam_unitary": adam.optimise_unitary,
    "transpose": _leave_alone,
}


def _divide_rounding_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def padded_sizes(kept: np.ndarray, available: int, device: Device) -> np.ndarray:
    """Round numbers of components up to a few standard sizes, so that more blocks share a pool.

    The padding is given the weight zero, so it does not change the problem.

    Args:
        kept: how many components are kept, as an array of integers.
        available: how many components a sector has in all.
        device: where the pools will be solved. A GPU gains from far fewer sizes than the CPU.

    Returns:
        How many components to carry, in the shape of `kept`.
    """
    if device.prefers_few_shapes:
        return np.asarray(
            np.minimum(device.padded(np.maximum(kept, _SMALLEST_GPU_SIZE)), available)
        )
    _, bit_lengths = np.frexp(kept)
    least_spacing = np.where(kept > _SMALLEST_SIZE, 2 * _SMALLEST_SIZE, _SMALLEST_SIZE)
    spacing = np.maximum(2 ** np.maximum(bit_lengths - _SIZE_BITS, 0), least_spacing)
    multiples = (kept + spacing - 1) // spacing
    sizes = np.maximum(multiples, 1) * spacing
    return np.where(sizes + _NEARLY_ALL >= available, available, sizes)


@dataclass(frozen=True, eq=False)
class Members:
    """Some terms whose blocks come from one decomposed batch. Indexing selects among them.

    Attributes:
        batch: the decomposed batch.
        blocks: (terms,) the position of each term's block in that batch. Positions may repeat.
        terms: (terms,) the number by which the caller knows each term.
        cuts: (terms,) the least eigenvalue that each keeps.
    """

    batch: Components
    blocks: np.ndarray
    terms: np.ndarray
    cuts: np.ndarray

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, which: slice | np.ndarray) -> "Members":
        return Members(self.batch, self.blocks[which], self.terms[which], self.cuts[which])


@dataclass(frozen=True, eq=False)
class SolvedTerms:
    """What some finished terms add to the sums of their cases, not counting their multiplicities.

    Attributes:
        terms: (terms,) their numbers, as in `Members`.
        principal: (terms,) the infidelity on the components kept.
        gap: (terms,) the certified gap on the components kept.
        infidelity: (terms,) that of the completed recovery on the whole block. It equals
            `principal` where the recovery was not completed.
        lower_bound: (terms,) the certified lower bound on the same components as `infidelity`.
        rates: (3, terms) the logical X, Y and Z parts of `infidelity`, or zeros if not asked for.
        steps: (terms,) the optimiser's steps.
        converged: (terms,) whether the optimiser met its own test.
        recoveries: each term's recovery, by its number. It is empty unless the axes were kept.
    """

    terms: np.ndarray
    principal: np.ndarray
    gap: np.ndarray
    infidelity: np.ndarray
    lower_bound: np.ndarray
    rates: np.ndarray
    steps: np.ndarray
    converged: np.ndarray
    recoveries: dict[int, SolvedBlock]


def portions(all_members: list[Members], size: int) -> Iterator[list[Members]]:
    """Divide terms of one shape into pools that are no larger than suits the device.

    Args:
        all_members: the terms.
        size: how many components each carries.

    Yields:
        The members of one pool at a time. The pools are about equally large.
    """
    batch = all_members[0].batch
    layout = batch.layout
    entries_per_term = layout.sectors * batch.petz.shape[1] * layout.dim * size
    most_terms = max(layout.device.batch_numbers // entries_per_term, 1)
    term_count = sum(len(members) for members in all_members)
    pool_count = _divide_rounding_up(term_count, most_terms)
    terms_per_pool = _divide_rounding_up(term_count, pool_count)

    portion = []
    room = terms_per_pool
    for remaining in all_members:
        while len(remaining):
            taken = remaining[:room]
            remaining = remaining[room:]
            portion.append(taken)
            room -= len(taken)
            if room == 0:
                yield portion
                portion = []
                room = terms_per_pool
    if portion:
        yield portion


class Pool:
    """Terms of one shape, which an optimiser treats as the blocks of one batch.

    Attributes:
        terms: (terms,) their numbers, as in `Members`.
        layout: their layout as one batch.
    """

    def __init__(self, all_members: list[Members], size: int) -> None:
        """Gather what the host knows of the terms. The large arrays are copied only by `solve`.

        Args:
            all_members: the terms, whose blocks must all have the same shape, dtype and turn.
            size: how many components the optimiser carries. No term may keep more.
        """
        self._all_members = all_members
        self._size = size
        self._selectors = []
        sector_maps = []
        eigenvalues = []
        for members in all_members:
            layout = members.batch.layout
            self._selectors.append(layout.selector(members.blocks))
            eigenvalues.append(members.batch.eigenvalues[members.blocks])
            if layout.sector_map is not None:
                sector_maps.append(layout.sector_map[members.blocks])

        self.terms = np.concatenate([members.terms for members in all_members])
        first_layout = all_members[0].batch.layout
        self._device = first_layout.device
        self._turn = all_members[0].batch.turn
        sector_map = np.concatenate(sector_maps) if sector_maps else None
        self.layout = Layout(self._device, len(self.terms), first_layout.dim, sector_map)

        # Both of these are (terms, sectors, components).
        self._eigenvalues = np.concatenate(eigenvalues)
        cuts = np.concatenate([members.cuts for members in all_members])
        self._is_kept = self._eigenvalues >= cuts[:, None, None]

    def solve(
        self, method: str, goal: Goal, should_complete: np.ndarray, *, with_rates: bool
    ) -> Iterator[SolvedTerms | None]:
        """Optimise every term on the components that it keeps.

        Args:
            method: the optimiser's name.
            goal: how close to its optimum each term must come.
            should_complete: a (terms,) mask of where the Petz recovery is to take over on the
                dropped components.
            with_rates: whether to compute logical Pauli rates.

        Yields:
            The terms as they finish, each once. A None says that those left are slow, so that the
            caller may turn to other pools first.
        """
        objective = self._truncated_objective()
        start = self._gather(lambda batch: batch.start) if method == "fixed_point" else self._petz
        is_dropped = (self._eigenvalues > 0) & ~self._is_kept
        needs_completion = should_complete & is_dropped.any(axis=(1, 2))
        for outcome in _OPTIMISERS[method](objective, start[..., : self._size], goal):
            if outcome is None:
                yield None
            else:
                yield self._evaluate(
                    outcome,
                    needs_completion[outcome.iterate.blocks],
                    optimised=method != "transpose",
                    with_rates=with_rates,
                )

    def _gather(self, array_of: Callable[[Components], Array]) -> Array:
        """Join the terms' parts of one of the arrays that each decomposed batch has."""
        pairs = zip(self._all_members, self._selectors, strict=True)
        return self._device.join([take(array_of(members.batch)) for members, take in pairs])

    @cached_property
    def _petz(self) -> Array:
        return self._gather(lambda batch: batch.petz)

    @cached_property
    def _singular_values(self) -> Array:
        """Σ[sector, 1, 1, a], so that the Petz recovery times this is the noisy codewords."""
        return self._gather(lambda batch: batch.singular_values)[:, None, None, :]

    def _as_factor(self, mask: np.ndarray) -> Array:
        """A mask (terms, sectors, components) as ones and zeros [sector, 1, 1, a] on the device."""
        return self._device.put(1.0 * mask.reshape(-1, 1, 1, mask.shape[2]))

    def _truncated_objective(self) -> Objective:
        size = self._size
        singular_values = self._singular_values[..., :size]
        if not self._is_kept[..., :size].all():
            singular_values = singular_values * self._as_factor(self._is_kept[..., :size])
        weights = (self._eigenvalues * self._is_kept).reshape(len(self.terms), -1).sum(axis=1)
        return Objective(self.layout, self._petz[..., :size] * singular_values, weights)

    def _evaluate(
        self, outcome: Outcome, needs_completion: np.ndarray, *, optimised: bool, with_rates: bool
    ) -> SolvedTerms:
        """Find the numbers of an outcome's blocks, and complete those in the mask."""
        iterate = outcome.iterate
        principal = iterate.objective.infidelities(iterate.recovery)
        gap = np.minimum(outcome.gaps, principal)  # No infidelity is below zero.
        infidelity = principal.copy()
        lower_bound = principal - gap
        rates = np.zeros((3, len(principal)))
        if with_rates:
            rates = user_basis.pauli_rates(iterate.objective, iterate.recovery, self._turn)
        with_recoveries = self._all_members[0].batch.axes is not None
        recoveries: dict[int, SolvedBlock] = {}

        if needs_completion.any():
            whole = self._completed(iterate.select(needs_completion), optimised=optimised)
            if with_rates:
                rates[:, needs_completion] = user_basis.pauli_rates(
                    whole.objective, whole.recovery, self._turn
                )
            infidelity[needs_completion] = whole.objective.infidelities(whole.recovery)
            if optimised:
                whole_gap = whole.objective.gaps(whole.recovery)
                lower_bound[needs_completion] = infidelity[needs_completion] - whole_gap
            else:
                lower_bound[needs_completion] = 0
            if with_recoveries:
                recoveries |= self._recoveries(whole, self._eigenvalues > 0)
        if with_recoveries and not needs_completion.all():
            recoveries |= self._recoveries(iterate.select(~needs_completion), self._is_kept)

        return SolvedTerms(
            terms=self.terms[iterate.blocks],
            principal=principal,
            gap=gap,
            infidelity=infidelity,
            lower_bound=lower_bound,
            rates=rates,
            steps=outcome.steps,
            converged=outcome.converged,
            recoveries=recoveries,
        )

    def _completed(self, iterate: Iterate, *, optimised: bool) -> Iterate:
        """The whole blocks, with the iterate's recovery where kept and the Petz recovery elsewhere.

        The two parts have separate Kraus operators, which destroys the coherence between them. So
        where nothing was `optimised`, the Petz recovery is taken in one piece instead.
        """
        layout, take = self.layout.select(iterate.blocks)
        petz = take(self._petz)
        kept = self._as_factor(self._is_kept[iterate.blocks])
        weights = self._eigenvalues[iterate.blocks].reshape(layout.blocks, -1).sum(axis=1)
        whole = Objective(layout, petz * take(self._singular_values), weights)
        if not optimised:
            return Iterate(iterate.blocks, whole, petz)

        sectors, petz_rank, dim, components = petz.shape
        rank = iterate.kraus_rank
        recovery = self._device.zeros((sectors, rank + petz_rank, dim, components), petz)
        recovery[:, :rank, :, : self._size] = iterate.recovery * kept[..., : self._size]
        recovery[:, rank:, ...] = petz * (1 - kept)
        return Iterate(iterate.blocks, whole, recovery)

    def _recoveries(self, iterate: Iterate, is_covered: np.ndarray) -> dict[int, SolvedBlock]:
        """Bring recoveries to the output levels and to the host, under their terms' numbers.

        The mask `is_covered`, (terms, sectors, components) over the whole pool, says on which
        components each recovery is meant to act.
        """
        layout, take = self.layout.select(iterate.blocks)
        size = iterate.components
        recovery = iterate.recovery * self._as_factor(is_covered[iterate.blocks, :, :size])
        axes = take(self._gather(lambda batch: batch.axes))[:, :size, :]
        sub_blocks = on_levels(layout, layout.stack(recovery), axes, self._turn)
        sector_map = None if self._turn else layout.sector_map

        origins = [
            (members.batch, block)
            for members in self._all_members
            for block in members.blocks.tolist()
        ]
        recoveries = {}
        for in_iterate, in_pool in enumerate(iterate.blocks.tolist()):
            batch, in_batch = origins[in_pool]
            assert batch.levels
            recoveries[int(self.terms[in_pool])] = SolvedBlock(
                sub_blocks=sub_blocks[in_iterate],
                sector_map=None if sector_map is None else sector_map[in_iterate],
                levels=batch.levels,
                position=in_batch % batch.blocks_per_point,
            )
        return recoveries
