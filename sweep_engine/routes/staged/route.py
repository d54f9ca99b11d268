"""The route for any code under any channel, which applies one stage of noise at a time.

Read the factor as a matrix with one row for each Kraus operator k, and one column for each pair of
an output level s and a codeword i. It starts as the single row of the codewords. A stage with the
operators E_m on one subsystem then replaces each row by one for each m:

    A'[(k, m), s, i] = Σ_n ⟨s|E_m|n⟩ A[k, n, i].

That alone would multiply the rows at every stage. But mixing the rows by a unitary changes no
channel, so after each stage a QR decomposition brings them down to at most the number of columns.
Rows that share no column are never mixed. So the zeros survive, and at the end `structure/` reads
the blocks from them.

In a large stage, three things are also left out and charged to the bracket: the lightest products
of an operator and a row, the highest output levels, and the lightest rows after compression. How
much is kept is each point's own choice, and points that choose alike stay in one batch.
"""

import dataclasses
import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.channels.stages import Shifts, Stage
from sweep_engine.codes import Code
from sweep_engine.devices.device import Array, Device
from sweep_engine.devices.padding import round_up
from sweep_engine.routes.base import EXACT, BatchedRoute, Match, Point, Size
from sweep_engine.routes.factor import Factor, TermFactor
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.staged.forecast import forecast
from sweep_engine.routes.staged.partial import PartialFactor, StageExtent, compress
from sweep_engine.routes.staged.pruning import LONG_TAIL_LEVELS, select, worth_pruning
from sweep_engine.routes.staged.wiring import Link, Wiring, wire
from sweep_engine.structure.block_sets import Structure, analyse
from sweep_engine.structure.graphs import components
from sweep_engine.structure.pattern import Entries

_MOST_CACHED_BYTES = 2**24
"""Index tables up to this size in all are kept for later batches. Further ones are made anew."""
_WIRING_BYTES_PER_SOURCE_BYTE = 3
"""A link holds its sources in 32 bits, and as many places of amplitudes in 64."""
_FIRST_BUDGET_PER_RTOL = 2e-5
"""The first budget is fine enough for infidelities from about 1e-3. Smaller ones are rebuilt."""
_BATCHES_PER_TABLE = 8
"""Points are built together until a stage's table has the entries of this many of the device's
batches. A larger table would not stay in the processor's cache."""
_CUTS_PER_STAGE = 3
"""A stage may leave out products, levels and rows, and each gets an equal share of the budget."""


class _EncoderPart(NamedTuple):
    """A part of the factor before any noise: its flat columns, and its (rows, columns) entries."""

    columns: np.ndarray
    entries: np.ndarray


class Staged(BatchedRoute):
    """Builds the factor stage by stage, and compresses it as it grows.

    The structure key says where the operators of each distinct subsystem's stages are not zero. The
    amplitudes are read from each point's own stages, so `Point.noise` is None.
    """

    name = "staged"
    takes_turned_codewords = True

    def __init__(self, noisy: NoisyCode, structure_key: Hashable) -> None:
        super().__init__(noisy, structure_key)
        self._example = noisy
        self._index_tables: dict[Hashable, Any] = {}
        self._cached_bytes = 0
        self._size_of_budget: dict[float, Size] = {}

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept every code, subsystem codes included."""
        return True

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match:
        """Accept every channel."""
        structure_key = tuple(
            tuple(stage.structure_key for stage in noisy.stages[subsystem])
            for subsystem in noisy.distinct
        )
        return Match(structure_key, noise=None)

    def first_budget(self, rtol: float) -> float:
        """Start coarsely where long tails in Fock space make that pay, and exactly elsewhere."""
        if max(self.dims) <= LONG_TAIL_LEVELS:
            return EXACT
        return max(_FIRST_BUDGET_PER_RTOL * rtol, EXACT)

    def quick_size(self, budget: float) -> Size:
        """Forecast the size of the first point that had this structure key, to stand for all."""
        if budget not in self._size_of_budget:
            self._size_of_budget[budget] = forecast(self._example, budget)
        return self._size_of_budget[budget]

    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        """Apply every stage, and yield a factor for each group of points that pruned alike."""
        example = self._example
        largest_table = max(
            stage.padded_count * example.dims[subsystem]
            for subsystem in example.distinct
            for stage in example.stages[subsystem]
        )
        points_at_once = max(_BATCHES_PER_TABLE * device.batch_numbers // largest_table, 1)
        for first in range(0, len(points), points_at_once):
            chosen = slice(first, first + points_at_once)
            for factor in self._factors_together(points[chosen], budgets[chosen], device):
                factor.points = factor.points + first
                yield factor

    def _factors_together(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        stage_count = sum(len(stages) for stages in self._example.stages)
        # The weights of a partial factor add up to d_L, and not to 1.
        budgets_per_cut = budgets * self.code.logical_dim / (_CUTS_PER_STAGE * stage_count)
        groups = [self._before_the_noise(len(points), device)]
        for subsystem, example_stages in enumerate(self._example.stages):
            for step in range(len(example_stages)):
                stage_of_point = [point.stages[subsystem][step] for point in points]
                groups = [
                    advanced
                    for group in groups
                    for advanced in self._apply(group, subsystem, stage_of_point, budgets_per_cut)
                ]
        while groups:  # Each group is popped, so that its memory is freed once it has served.
            yield self._finish(groups.pop())

    @cached_property
    def _encoder_parts(self) -> list[_EncoderPart]:
        """The codewords as one row, or for a subsystem code as one row for each gauge state.

        A row runs over (level, codeword). Rows that share no non-zero column go into separate
        parts, since compressing them together would fill in the zeros that later make blocks.
        """
        rows = self.code.mixture.reshape(self.code.gauge_dim, -1)
        if len(rows) > 1:
            part_of_row, _ = components(*np.nonzero(rows))
        else:
            part_of_row = np.zeros(1)
        parts = []
        for part in np.unique(part_of_row):
            part_rows = rows[part_of_row == part]
            columns = np.flatnonzero(part_rows.any(axis=0))
            parts.append(_EncoderPart(columns, part_rows[:, columns]))
        return parts

    def _before_the_noise(self, point_count: int, device: Device) -> PartialFactor:
        encoder = self._encoder_parts
        zeros = np.zeros(point_count)
        return PartialFactor(
            device=device,
            points=np.arange(point_count),
            dims=(*self.dims, self.code.logical_dim),
            columns=[part.columns for part in encoder],
            parts=[device.put(np.tile(part.entries, (point_count, 1, 1))) for part in encoder],
            missing_weight=zeros,
            cross_term_bound=zeros,
        )

    def _apply(
        self,
        partial: PartialFactor,
        subsystem: int,
        stage_of_point: list[Stage],
        budgets: np.ndarray,
    ) -> Iterator[PartialFactor]:
        """Apply one stage to a group of points, and prune if the stage is large.

        Args:
            partial: The group's factor so far.
            subsystem: The subsystem on which the stage acts.
            stage_of_point: The stage for all points that the route was given, in this group or not.
            budgets: The budget of one cut, also for all points that the route was given.

        Yields:
            The factor after the stage, for each subgroup of points that pruned alike.
        """
        stages = [stage_of_point[point] for point in partial.points.tolist()]
        stage = stages[0]  # All have their zeros in the same places. The table has their values.
        input_dim = partial.dims[subsystem]
        table = stage.tables(stages, input_dim, partial.device)
        old_entries = sum(math.prod(part.shape[1:]) for part in partial.parts)
        if not worth_pruning(stage.padded_count * old_entries, input_dim):
            yield self._apply_in_full(partial, subsystem, stage, table)
            return
        if isinstance(stage, Shifts):
            group_budgets = budgets[partial.points]
            groups = list(self._apply_pruned(partial, subsystem, stage, table, group_budgets))
        else:
            groups = [self._apply_in_full(partial, subsystem, stage, table)]
        del table  # It may be as large as the factor, and the truncation needs the room.
        while groups:
            group = groups.pop()
            yield from group.without_light_rows(budgets[group.points])

    def _apply_in_full(
        self, partial: PartialFactor, subsystem: int, stage: Stage, table: Array
    ) -> PartialFactor:
        """Apply every operator of a stage to every row, and keep every level that is reached."""
        extent = StageExtent(stage.padded_count, stage.levels_reached(partial.dims[subsystem]))
        wiring = self._wiring(partial, subsystem, stage, extent)
        table = _flat_with_zero(table, partial.device)
        parts = []
        for links in wiring.links:
            pieces = (piece for link in links for piece in partial.all_products(link, table))
            parts.append(compress(partial.device, pieces))
        return partial.after_stage(subsystem, extent, wiring.columns, parts)

    def _apply_pruned(
        self,
        partial: PartialFactor,
        subsystem: int,
        stage: Shifts,
        table: Array,
        budgets: np.ndarray,
    ) -> Iterator[PartialFactor]:
        """Apply a stage that shifts Fock levels, without its lightest products and highest levels.

        The points are split twice. Those that keep the same operators and levels share a wiring.
        Among them, those that keep as many products in each link, after rounding, share arrays.
        """
        device = partial.device
        selection = select(device, table, stage.shifts, partial.occupation(subsystem), budgets)
        partial = dataclasses.replace(
            partial,
            missing_weight=partial.missing_weight + selection.missing_weight,
            cross_term_bound=partial.cross_term_bound + selection.cross_term_bound,
        )
        # A point needs the stage's operators up to the last one that is in any of its products.
        is_used = selection.products.any(axis=2)
        operators_needed = (is_used * np.arange(1, stage.padded_count + 1)).max(axis=1)
        operator_counts = np.minimum(round_up(operators_needed), stage.padded_count)
        extents = np.stack([operator_counts, selection.levels], axis=1)
        table = _flat_with_zero(table, device)

        for group, members, (operator_count, levels) in partial.split(extents):
            extent = StageExtent(operator_count, levels)
            wiring = self._wiring(group, subsystem, stage, extent)
            masks = _masks_by_link(selection.products[members], group, wiring)
            row_counts = np.stack([_padded_row_counts(mask) for mask in masks.values()], axis=1)
            for subgroup, submembers, rows_of_links in group.split(row_counts):
                has_all_points = subgroup is partial
                amplitudes = table if has_all_points else device.take(table, members[submembers])
                # These are generators, so nothing is built until `compress` asks for it.
                products = {
                    link: subgroup.chosen_products(link, amplitudes, mask[submembers], rows)
                    for (link, mask), rows in zip(masks.items(), rows_of_links, strict=True)
                }
                parts = [
                    compress(device, (piece for link in links for piece in products[link]))
                    for links in wiring.links
                ]
                yield subgroup.after_stage(subsystem, extent, wiring.columns, parts)

    def _finish(self, partial: PartialFactor) -> Factor:
        """Hand over a factor to which all stages have been applied. Each entry is a term."""
        xp = partial.device.xp
        logical_dim = self.code.logical_dim
        terms = [xp.reshape(part, (len(partial.points), -1)) for part in partial.parts]
        return TermFactor(
            points=partial.points,
            missing_weight=partial.missing_weight / logical_dim,
            cross_term_bound=partial.cross_term_bound / logical_dim,
            structure=self._structure(partial),
            terms=terms,
        )

    def _cache(self, key: Hashable, index_table: Wiring | Structure, table_bytes: int) -> None:
        if self._cached_bytes + table_bytes <= _MOST_CACHED_BYTES:
            self._index_tables[key] = index_table
            self._cached_bytes += table_bytes

    def _wiring(
        self, partial: PartialFactor, subsystem: int, stage: Stage, extent: StageExtent
    ) -> Wiring:
        """Look up or work out the index tables of the next stage."""
        key = (*partial.history, extent)
        wiring = self._index_tables.get(key)
        if wiring is None:
            moves = stage.source_levels(extent.operators, partial.dims[subsystem], extent.levels)
            wiring = wire(partial.columns, partial.column_shape(subsystem), moves)
            source_bytes = sum(link.sources.nbytes for links in wiring.links for link in links)
            self._cache(key, wiring, _WIRING_BYTES_PER_SOURCE_BYTE * source_bytes)
        return wiring

    def _structure(self, partial: PartialFactor) -> Structure:
        """Look up or find the blocks of a finished factor."""
        heights = np.array([part.shape[1] for part in partial.parts])
        key = (partial.history, heights.tobytes())
        structure = self._index_tables.get(key)
        if structure is None:
            structure = analyse(_first_row_entries(partial, heights))
            self._cache(key, structure, structure.nbytes)
        return structure


def _first_row_entries(partial: PartialFactor, heights: np.ndarray) -> Entries:
    """List the entries of each part's first row. Parts are dense, so it stands for all their rows.

    The terms count all entries of all parts, row by row. So those of a part's first row come after
    the lower rows of all earlier parts.
    """
    output_dims = partial.dims[:-1]
    logical_dim = partial.dims[-1]
    widths = np.array([len(columns) for columns in partial.columns])
    part = np.repeat(np.arange(len(widths)), widths)
    level, logical = np.divmod(np.concatenate(partial.columns), logical_dim)
    in_lower_rows = (heights - 1) * widths
    in_earlier_lower_rows = in_lower_rows.cumsum() - in_lower_rows
    term = np.arange(len(part)) + in_earlier_lower_rows[part]
    itemsize = 16 if partial.device.is_complex(partial.parts[0]) else 8
    return Entries(part, level, logical, term, output_dims, logical_dim, itemsize, heights)


def _masks_by_link(
    is_chosen: np.ndarray, partial: PartialFactor, wiring: Wiring
) -> dict[Link, np.ndarray]:
    """Cut a mask (points, operators, rows of all parts) into each link's operators and rows."""
    starts = np.cumsum([0] + [part.shape[1] for part in partial.parts])
    return {
        link: is_chosen[:, link.operators, starts[link.part] : starts[link.part + 1]]
        for links in wiring.links
        for link in links
    }


def _padded_row_counts(is_chosen: np.ndarray) -> np.ndarray:
    """Round up each point's number of chosen products, to at least one and at most all."""
    chosen_counts = is_chosen.sum(axis=(1, 2))
    return np.clip(round_up(chosen_counts), 1, is_chosen[0].size)


def _flat_with_zero(table: Array, device: Device) -> Array:
    """Flatten each point's amplitudes, and put a zero in front for the terms that are absent."""
    point_count = table.shape[0]
    flat = device.xp.reshape(table, (point_count, -1))
    return device.join([device.zeros((point_count, 1), flat), flat], axis=1)
