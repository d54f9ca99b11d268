"""The route for a small code whose subsystems each have many Kraus operators and output levels.

That is what a concatenation of bosonic codes is reduced to (`concatenation.py`). A Kraus operator
of the whole is a product of one for each subsystem. Their weights fall so steeply that few of the
products matter. So the subsystems get their noise one after another, and each time only the
heaviest products are kept. Those left out are whole Kraus operators, and count as missing weight.

The joint output space is never formed. Each subsystem's operators are a triangular root of their
Gram matrix, in which the heavy operators reach only the first few levels. So the products that are
kept reach only a few joint levels each, and just those are listed. Blocks that differ only by an
exchange of subsystems are solved once.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.stages import Matrices
from sweep_engine.codes import Code
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.devices.padding import round_up
from sweep_engine.identity import content_digest
from sweep_engine.limits import require_memory
from sweep_engine.routes.base import EXACT, BatchedRoute, Match, Point, Shape, Size
from sweep_engine.routes.factor import Batch, Factor, ReadyFactor
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.structure.exchanges import generating_permutations
from sweep_engine.structure.graphs import components, connect

_MOST_AMPLITUDES = 2**12
"""Each product holds a copy of the codewords, so those must be small."""
_FEWEST_OUTPUT_LEVELS = 2**12
"""A smaller output space is quicker on the general routes, which leave nothing out."""
_PRODUCTS_IN_A_SURVEY = 300
"""The first construction keeps about so many. That tells the infidelity, and so what is needed."""
_TYPICAL_BUDGET_PER_RTOL = 3e-4
"""A point is sized as if its infidelity were about 4e-4."""
_MOST_COUNTED = 2**18
"""An estimate counts no more products than this, which are far too many in any case."""
_EARLY_SHARE = 0.2
"""The share of the budget for all subsystems but the last, whose cut decides the blocks' size."""
_MOST_PRODUCTS_PADDED = 128
"""A larger block gains nothing from sharing its batch."""
_ARRAYS_IN_BUILDING = 3


class _Part(NamedTuple):
    """Products that share their output levels with no others, after some subsystems' noise.

    Attributes:
        entries: (products, joint levels so far, levels of the remaining subsystems · d_L).
        reaches: (products, joint levels so far) a mask of where they are not zero.
        blocks: for each subsystem so far, the block of its operators that they come from.
    """

    entries: np.ndarray
    reaches: np.ndarray
    blocks: tuple[int, ...]

    @classmethod
    def of(cls, entries: np.ndarray, blocks: tuple[int, ...] = ()) -> "_Part":
        return cls(entries, np.asarray(entries.any(axis=2)), blocks)


class _Subsystem:
    """The Kraus operators of one subsystem.

    Attributes:
        operators: (operators, outputs, inputs).
        reaches: (operators, outputs) a mask of the levels that each reaches.
        block: (operators,) operators with different numbers here share no level.
        effects: (operators, inputs²) each E†E.
    """

    def __init__(self, operators: np.ndarray) -> None:
        self.operators = operators[operators.any(axis=(1, 2))]
        self.reaches = np.asarray(self.operators.any(axis=2))
        self.block, _ = components(*np.nonzero(self.reaches))
        self.effects = (self.operators.conj().mT @ self.operators).reshape(len(self.operators), -1)

    @property
    def inputs(self) -> int:
        return int(self.operators.shape[2])

    @property
    def mean_weights(self) -> np.ndarray:
        """(operators,) the probability of each, on the maximally mixed state."""
        return np.asarray(np.linalg.norm(self.operators, axis=(1, 2)) ** 2 / self.inputs)

    def weights_after(self, part: _Part) -> np.ndarray:
        """Return (products, operators) Σ|A|² of each of a part's products times each operator."""
        entries = part.entries.reshape(*part.entries.shape[:2], self.inputs, -1)
        by_input = entries.transpose(0, 2, 1, 3).reshape(len(entries), self.inputs, -1)
        states = (by_input.conj() @ by_input.mT).reshape(len(entries), -1)
        return np.maximum((states @ self.effects.T).real, 0)

    def applied_to(self, part: _Part, is_kept: np.ndarray) -> Iterator[_Part]:
        """Yield the parts into which a mask (products, operators) of the further products falls."""
        entries = part.entries.reshape(*part.entries.shape[:2], self.inputs, -1)
        for block in np.unique(self.block[is_kept.any(axis=0)]).tolist():
            product, operator = np.nonzero(is_kept & (self.block == block))
            earlier_reach = part.reaches[product]
            own_reach = self.reaches[operator]
            earlier_level, level = np.nonzero(earlier_reach.T.astype("f4") @ own_reach.astype("f4"))
            shape = (len(product), len(level), entries.shape[3])
            joined = _zeros(shape, np.result_type(entries, self.operators))
            for state in range(self.inputs):
                amplitudes = self.operators[:, level, state][operator]
                joined += amplitudes[:, :, None] * entries[:, earlier_level, state][product]
            yield _Part.of(joined, (*part.blocks, block))


def _zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    needed_bytes = _ARRAYS_IN_BUILDING * math.prod(shape) * dtype.itemsize
    require_memory(needed_bytes, "A block of this point", "Use a larger rtol, or a smaller code.")
    return np.zeros(shape, dtype)


def _least_kept(weights: np.ndarray, budget: float) -> float:
    """Return the least weight to keep, so that all lighter ones add up to at most the budget."""
    rising = np.sort(weights)
    dropped_count = int(np.searchsorted(rising.cumsum(), budget, "right"))
    return float(rising[min(dropped_count, len(rising) - 1)])


class Products(BatchedRoute):
    """Builds the factor from the heaviest products of the subsystems' Kraus operators.

    The structure key is a digest of the operators, so each noise value has an instance of its own.
    """

    name = "products"
    gives_recoveries = False
    has_steep_cost = True

    def __init__(self, noisy: NoisyCode, structure_key: Hashable) -> None:
        super().__init__(noisy, structure_key)
        distinct = {n: _Subsystem(noisy.stages[n][0].rephased_operators) for n in noisy.distinct}
        self._subsystems = [distinct[first] for first in noisy.alike]
        self._alike = noisy.alike

    @cached_property
    def _symmetries(self) -> list[list[int]]:
        codewords = np.moveaxis(self.code.mixture, 0, -1).reshape(*self.dims, -1)
        return generating_permutations(codewords, self._alike)

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept any code whose codewords are few and short."""
        return code.gauge_dim * code.physical_dim * code.logical_dim <= _MOST_AMPLITUDES

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept one stage on each of several subsystems, which puts out far more than it takes."""
        if len(noisy.dims) < 2 or noisy.output_dim < _FEWEST_OUTPUT_LEVELS:
            return None
        stages = [stage for subsystem in noisy.distinct for stage in noisy.stages[subsystem]]
        are_single = len(stages) == len(noisy.distinct)
        widens = noisy.output_dim > 2 ** len(noisy.dims) * noisy.code.physical_dim
        if not (are_single and widens and all(isinstance(stage, Matrices) for stage in stages)):
            return None
        return Match(content_digest(stage.operators for stage in stages), noise=None)

    def _budgets_of_subsystems(self, budget: float) -> list[float]:
        earlier_count = len(self._subsystems) - 1
        return [
            *[_EARLY_SHARE * budget / earlier_count] * earlier_count,
            (1 - _EARLY_SHARE) * budget,
        ]

    @cached_property
    def _budget_of_a_survey(self) -> float:
        weights = np.ones(1)
        left_out = 0.0
        for subsystem in self._subsystems:
            falling = -np.sort(-np.outer(weights, subsystem.mean_weights).ravel())
            weights = falling[:_PRODUCTS_IN_A_SURVEY]
            left_out += falling[_PRODUCTS_IN_A_SURVEY:].sum()
        return float(left_out)

    def first_budget(self, rtol: float) -> float:
        """Keep just enough products to learn the infidelity roughly."""
        return max(self._budget_of_a_survey, EXACT)

    def typical_budget(self, rtol: float) -> float:
        """Give the budget of a middling infidelity."""
        return max(min(_TYPICAL_BUDGET_PER_RTOL * rtol, self._budget_of_a_survey), EXACT)

    def quick_size(self, budget: float) -> Size:
        """Count the products in each block, as if the subsystems were independent."""
        weights = np.ones(1)
        blocks = np.zeros(1, int)
        budgets = self._budgets_of_subsystems(budget)
        for subsystem, its_budget in zip(self._subsystems, budgets, strict=True):
            weights = np.outer(weights[:_MOST_COUNTED], subsystem.mean_weights).ravel()
            blocks = (blocks[:_MOST_COUNTED, None] * len(subsystem.block) + subsystem.block).ravel()
            is_kept = weights >= _least_kept(weights, its_budget)
            weights = weights[is_kept]
            _, blocks = np.unique(blocks[is_kept], return_inverse=True)
        dim = self.code.logical_dim
        sizes, counts = np.unique(np.bincount(blocks) * self.code.gauge_dim, return_counts=True)
        shapes: list[Shape] = [
            (float(count), 1, float(size), dim, float(size * dim))
            for size, count in zip(sizes, counts, strict=True)
        ]
        is_real = self.code.is_real and all(np.isrealobj(s.operators) for s in self._subsystems)
        itemsize = 8 if is_real else 16
        entries = (counts * sizes.astype(float) ** 2).sum() * dim**2 * _ARRAYS_IN_BUILDING
        return Size(0.0, building_bytes=itemsize * entries, shapes=shapes, itemsize=itemsize)

    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        """Build each point by itself, on the host."""
        dim = self.code.logical_dim
        for position, budget in enumerate(budgets.tolist()):
            encoder = self.code.mixture.reshape(self.code.gauge_dim, 1, -1)
            parts = [_Part.of(encoder)]
            missing_weight = 0.0
            budgets_so_far = np.cumsum(self._budgets_of_subsystems(budget))
            for subsystem, budget_so_far in zip(self._subsystems, budgets_so_far, strict=True):
                weights = [subsystem.weights_after(part) for part in parts]
                every_weight = np.concatenate(weights).ravel()
                least = _least_kept(every_weight, dim * (budget_so_far - missing_weight))
                missing_weight += every_weight[every_weight < least].sum() / dim
                parts = [
                    further
                    for part, of_part in zip(parts, weights, strict=True)
                    for further in subsystem.applied_to(part, of_part >= least)
                ]
            point = np.array([position])
            batches = _as_batches(self._distinct(parts), point, device)
            yield ReadyFactor(point, np.array([missing_weight]), np.zeros(1), batches)

    def _distinct(self, parts: list[_Part]) -> list[tuple[_Part, int]]:
        """Keep one of the parts that exchanges turn into each other, with the number of those.

        Truncation may have kept other products in each. The heaviest stands for all of them, so
        that no more weight goes missing.
        """
        position_of = {part.blocks: position for position, part in enumerate(parts)}
        equal_pairs = [
            (position, position_of.get(tuple(blocks[each] for each in order), position))
            for blocks, position in position_of.items()
            for order in self._symmetries
        ]
        first, second = np.array(equal_pairs, int).reshape(-1, 2).T
        orbits: dict[int, list[_Part]] = {}
        for orbit, part in zip(connect(first, second, len(parts)).tolist(), parts, strict=True):
            orbits.setdefault(orbit, []).append(part)
        parts.clear()
        return [
            (max(equal, key=lambda part: float(np.linalg.norm(part.entries))), len(equal))
            for equal in orbits.values()
        ]


def _as_batches(
    parts: list[tuple[_Part, int]], point: np.ndarray, device: Device
) -> Iterator[Batch]:
    """Pad small blocks, so that many have one shape, and yield those of each shape together."""
    by_shape: dict[tuple[int, int], list[tuple[np.ndarray, int]]] = {}
    while parts:  # Each is popped, so that its memory is freed once it has served.
        part, multiplicity = parts.pop()
        block = _on_few_levels(part)
        product_count, _, level_count = block.shape
        rows, columns = product_count, level_count
        if product_count <= _MOST_PRODUCTS_PADDED:
            rows, columns = int(round_up(rows)), int(round_up(columns))
        padding = ((0, rows - product_count), (0, 0), (0, columns - level_count))
        by_shape.setdefault((rows, columns), []).append((np.pad(block, padding), multiplicity))
    while by_shape:
        blocks, multiplicities = zip(*by_shape.popitem()[1], strict=True)
        stack = device.put(np.stack(blocks))
        yield Batch(point, stack, np.array(multiplicities, float), sector_map=None)


def _on_few_levels(part: _Part) -> np.ndarray:
    """Return a finished part as [k, i, level], with no more levels than pairs (k, i)."""
    by_level = part.entries[:, part.reaches.any(axis=0)].transpose(1, 0, 2)
    level_count, product_count, dim = by_level.shape
    matrix = by_level.reshape(level_count, -1)
    if level_count > product_count * dim:
        matrix = CPU.triangular_factor(matrix)
    return matrix.T.reshape(product_count, dim, -1)
