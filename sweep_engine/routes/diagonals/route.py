"""The route `diagonals` itself: when it applies, what it costs, and the blocks that it builds.

Suppose that codeword i lies on the levels n ≡ c_i modulo some *period* g, as those of a cat or a
GKP code do. The Kraus operators that add t photons, modulo g, are then one *group* in the sense of
`solver/layout.py`. They take codeword i to the levels x ≡ c_i + t. Each class of levels modulo g is
a sector. The sectors that the groups join form a block, and there are gcd(g, c_i − c_0) of those.

The cost matrix has an absolute error of about 1e-15, so a tiny infidelity has few correct digits. A
point whose error budget is below `_LEAST_BUDGET` is therefore built by the route `staged`.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.fock import PhotonExchange, RandomRotation
from sweep_engine.codes import Code
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.devices.padding import round_up
from sweep_engine.recent import Recent
from sweep_engine.routes.base import BatchedRoute, Match, Point, Size
from sweep_engine.routes.diagonals.levels import Cut, OutputTail
from sweep_engine.routes.diagonals.transport import STRIP_LEVELS, ModeStage, Transport
from sweep_engine.routes.factor import Batch, Factor, ReadyFactor
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.staged.route import Staged
from sweep_engine.structure.levels import BlockLevels, OutputLevels

_FEWEST_LEVELS = 128
"""A smaller mode is faster on the route `staged`, which builds a whole noise axis in batches."""
_LONGEST_PERIOD = 32
"""Codewords on sparser levels than this have many small blocks, which `staged` finds."""
_MOST_CODEWORDS = 4
"""With more codewords the cost matrix is large but of low rank, which only `staged` exploits."""
_LEAST_TRANSMISSIVITY = 1e-4
"""With stronger loss or gain than this, the scalings of a strip could leave the range of floats."""

_COARSE_FROM_LEVELS = 400
"""A mode with at least this many levels is first cut coarsely, which is quick. The solver then
knows the infidelity roughly, and has the point built again with just the levels that it needs."""
_COARSE_BUDGET = 0.1
"""The weight that the coarse cut may leave out."""
_TYPICAL_BUDGET_PER_RTOL = 4e-4
"""The solver allows a route about this much, at an infidelity of a per cent."""
_LEAST_BUDGET = 2e-13
"""A smaller budget is left to the route `staged`."""
_ROUNDING = 2e-14
"""The bracket is widened on both sides by this, for the rounding of the cost matrix."""
_COLUMNS_PER_STEP = 4
"""Each sector keeps a multiple of this many levels, so that neighbouring points may share a
batch."""
_ROOT_SHARE = 0.2
"""The share of the budget for what the root leaves out. The cut of the levels has the rest."""
_LEAST_RELATIVE_PIVOT = 1e-15
"""A pivot below this share of the largest would be rounding error."""
_COST_MATRICES_HELD = 4
"""How many arrays of the size of a point's cost matrices are allowed for, while it is built."""
_LARGEST_TABLE_BYTES = 2e9
"""Tables that need more than this are not built just to size a point."""
_TABLES_HELD = 6
"""How many arrays of the size of a stage's table are allowed for."""


class _Charges(NamedTuple):
    """Where the codewords lie: codeword i on the levels n ≡ `residues[i]` modulo `period`."""

    period: int
    residues: np.ndarray

    @classmethod
    def of(cls, codewords: np.ndarray) -> "_Charges":
        occupied = [np.flatnonzero(codeword) for codeword in codewords.T]
        period = int(np.gcd.reduce(np.concatenate([np.diff(levels) for levels in occupied])))
        return cls(period, np.array([levels[0] for levels in occupied]) % max(period, 1))

    @property
    def blocks(self) -> int:
        return math.gcd(self.period, *(self.residues - self.residues[0]).tolist())


def _is_moderate(stage: object) -> bool:
    if isinstance(stage, PhotonExchange):
        return _LEAST_TRANSMISSIVITY <= stage.transmissivity <= 1 / _LEAST_TRANSMISSIVITY
    return isinstance(stage, RandomRotation)


class Diagonals(BatchedRoute):
    """Builds the cost matrix of one mode diagonal by diagonal, on the host, one point at a time.

    The structure key is that of the route `staged`. `Point.noise` is None.
    """

    name = "diagonals"
    takes_turned_codewords = True

    def __init__(self, noisy: NoisyCode, structure_key: Hashable) -> None:
        super().__init__(noisy, structure_key)
        self._example = noisy
        self._staged = Staged(noisy, structure_key)
        self._charges = _Charges.of(self.code.words)
        self._populations = (np.abs(self.code.words) ** 2).mean(axis=1)
        self._latest_tail: Recent[OutputTail] = Recent(1, frees_first=True)
        self._size_of_budget: dict[float, Size] = {}

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept a few codewords on many levels, which may be those of one mode."""
        is_one_system = code.dims is None or len(code.dims) == 1
        is_large = is_one_system and code.physical_dim >= _FEWEST_LEVELS
        return is_large and code.gauge_dim == 1 and code.logical_dim <= _MOST_CODEWORDS

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept loss, gain and dephasing in several stages. A single one has few operators."""
        stages = noisy.stages[0]
        if len(noisy.dims) > 1 or len(stages) < 2 or not all(map(_is_moderate, stages)):
            return None
        moves_photons = any(isinstance(stage, PhotonExchange) for stage in stages)
        if not (moves_photons and 0 < _Charges.of(noisy.code.words).period <= _LONGEST_PERIOD):
            return None
        return Staged.match(noisy)

    def first_budget(self, rtol: float) -> float:
        """Start coarsely in a large mode, to learn how many levels the answer needs."""
        is_large = self.code.physical_dim >= _COARSE_FROM_LEVELS
        return _COARSE_BUDGET if is_large else self._staged.first_budget(rtol)

    def typical_budget(self, rtol: float) -> float:
        """Give the budget of a point with an infidelity of a per cent."""
        return max(_TYPICAL_BUDGET_PER_RTOL * rtol, _LEAST_BUDGET)

    def _cut(self, noisy: NoisyCode, budget: float) -> Cut:
        exchanges = [stage for stage in noisy.stages[0] if isinstance(stage, PhotonExchange)]
        tail = self._latest_tail.get(
            tuple(exchanges), lambda: OutputTail(exchanges, self._populations)
        )
        allowed = (1 - _ROOT_SHARE) * budget - 2 * _ROUNDING
        return tail.cut(allowed, step=_COLUMNS_PER_STEP * self._charges.period)

    def quick_size(self, budget: float) -> Size:
        """Size the first point that had this structure key, to stand for all."""
        if budget < _LEAST_BUDGET:
            return self._staged.quick_size(budget)
        if budget not in self._size_of_budget:
            self._size_of_budget[budget] = self._size(budget)
        return self._size_of_budget[budget]

    def _size(self, budget: float) -> Size:
        stages = self._example.stages[0]
        exchanges = [stage for stage in stages if isinstance(stage, PhotonExchange)]
        table_bytes = 8.0 * _TABLES_HELD * max(stage.count * stage.dim for stage in exchanges)
        if table_bytes > _LARGEST_TABLE_BYTES:
            levels = self._example.output_dim
        else:
            levels = self._cut(self._example, budget).levels
        period = self._charges.period
        logical_dim = self.code.logical_dim
        columns = math.ceil(levels / period)
        products = math.prod(float(stage.count) for stage in stages)
        rows = min(logical_dim * columns, products / period)
        itemsize = self.code.words.itemsize
        matrix_bytes = _COST_MATRICES_HELD * itemsize * period * (logical_dim * columns) ** 2
        blocks = self._charges.blocks
        shape = (blocks, period // blocks, rows, logical_dim, columns)
        return Size(0.0, max(table_bytes, matrix_bytes), [shape], itemsize)

    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        """Yield a factor for each point, or for each group of those that are left to `staged`."""
        is_too_fine = budgets < _LEAST_BUDGET
        for position in np.flatnonzero(~is_too_fine).tolist():
            yield self._factor(points[position].noisy, position, budgets[position], device)
        too_fine = np.flatnonzero(is_too_fine)
        if len(too_fine):
            for factor in self._staged.factors(
                [points[n] for n in too_fine.tolist()], budgets[too_fine], device
            ):
                factor.points = too_fine[factor.points]
                yield factor

    def _factor(self, noisy: NoisyCode, position: int, budget: float, device: Device) -> Factor:
        cut = self._cut(noisy, budget)
        if budget < _COARSE_BUDGET:
            # The tail's tables are large. Only after a coarse cut will they be needed again.
            self._latest_tail.clear()
        stages: list[ModeStage] = noisy.stages[0]  # type: ignore[assignment]
        matrices = self._cost_matrices(Transport(stages, cut.levels), cut.levels)
        logical_dim = self.code.logical_dim

        # The root takes the heaviest rows first, until all that are left are light enough.
        weights = CPU.diagonal(matrices).copy()
        tolerance = _ROOT_SHARE * budget * logical_dim / weights.size
        tolerance = max(tolerance, _LEAST_RELATIVE_PIVOT * weights.max())
        roots, ranks = CPU.root(matrices, tolerance, diagonal=np.ones(weights.shape))
        del matrices
        left_out = np.maximum(weights - CPU.squares(roots, -1), 0).sum() / logical_dim

        positions = np.array([position])
        batches = [
            self._batch(block, roots, ranks, cut.levels, positions, device)
            for block in range(self._charges.blocks)
        ]
        return ReadyFactor(
            points=positions,
            missing_weight=np.array([cut.missing_weight + left_out]),
            cross_term_bound=np.array([cut.cross_term_bound + _ROUNDING]),
            ready=batches,
        )

    def _cost_matrices(self, transport: Transport, levels: int) -> np.ndarray:
        """Give each group's cost matrix C[group, (i, a), (j, b)], on the lowest output levels.

        The index a stands for the level x = a · period + (c_i + group) mod period.
        """
        period, residues = self._charges
        codewords = self.code.words[: transport.inputs]
        inputs, logical_dim = codewords.shape
        side = math.ceil(levels / period)
        width = logical_dim * side
        # The row of each (x, i) in its group's matrix, and the flat index at which that row starts.
        # Levels past the cut lead to one spare entry at the end.
        level = np.arange(levels + STRIP_LEVELS)[:, None]
        spare = period * width**2
        column_of = np.where(level < levels, np.arange(logical_dim) * side + level // period, spare)
        row_start = ((level - residues) % period * width + column_of) * width
        entries = np.zeros(spare + 1, codewords.dtype)

        # C[(i, x), (j, y)] is the output's entry (x, y) for the input conj(|i⟩⟨j|). These are all
        # the diagonals s ≥ 0 of those inputs that are not zero, ordered by s.
        all_offsets = np.arange(min(levels, inputs))[:, None, None]
        is_nonzero = (all_offsets - residues + residues[:, None]) % period == 0
        diagonals = np.argwhere(is_nonzero)
        padded = np.pad(codewords, ((0, STRIP_LEVELS), (0, 0)))
        for first in range(0, len(all_offsets), STRIP_LEVELS):
            offsets, i, j = diagonals[diagonals[:, 0] // STRIP_LEVELS == first // STRIP_LEVELS].T
            if not len(offsets):
                continue
            n = np.arange(inputs - offsets[0])[:, None]
            moved = transport.apply(padded[n, i].conj() * padded[n + offsets, j], offsets)

            x = np.arange(min(len(moved), levels - offsets[0]))[:, None]
            y = x + offsets
            # C is Hermitian, so each diagonal s > 0 also gives the one at −s.
            entries[np.minimum(row_start[x, i] + column_of[y, j], spare)] = moved[: len(x)]
            entries[np.minimum(row_start[y, j] + column_of[x, i], spare)] = moved[: len(x)].conj()
        return entries[:spare].reshape(period, width, width)

    def _batch(
        self,
        block: int,
        roots: np.ndarray,
        ranks: np.ndarray,
        levels: int,
        positions: np.ndarray,
        device: Device,
    ) -> Batch:
        """Lay out one block, from the roots [group, (i, a), k] of all groups' cost matrices."""
        period, residues = self._charges
        blocks = self._charges.blocks
        logical_dim = self.code.logical_dim
        # Sector number σ of this block has the levels x ≡ σ · blocks + block.
        sector_residues = np.arange(block, period, blocks)
        groups = (sector_residues[:, None] - residues) % period  # [sector, i]
        kraus_rank = min(int(round_up(max(ranks[groups].max(), 1))), roots.shape[2])
        by_codeword = roots.reshape(period, logical_dim, -1, roots.shape[2])
        sub_blocks = by_codeword[
            groups, np.arange(logical_dim), :, :kraus_rank
        ]  # [sector, i, a, k]
        sub_blocks = np.ascontiguousarray(sub_blocks.conj().transpose(0, 3, 1, 2))

        column_levels = sector_residues[:, None] + period * np.arange(sub_blocks.shape[3])
        columns = np.where(column_levels < levels, column_levels // blocks, -1)
        own_levels = np.arange(block, levels, blocks)
        only_block = np.zeros(1, int)
        output_levels = OutputLevels(own_levels, (levels,), 0 * own_levels, leader=only_block)
        return Batch(
            points=positions,
            sub_blocks=device.put(sub_blocks),
            multiplicities=np.ones(1),
            sector_map=(groups // blocks)[None] if period > blocks else None,
            levels=BlockLevels(output_levels, only_block, columns[None]),
        )
