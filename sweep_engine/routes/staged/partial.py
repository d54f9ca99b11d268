"""The factor while the staged route builds it, and the arithmetic on it.

The factor is a matrix with one row for each Kraus operator so far, and one column for each pair of
an output level and a codeword. It is held as *parts*, which are dense matrices on disjoint sets of
columns. `route.py` calls on this module to multiply the rows by a stage's operators, following the
index tables of `wiring.py`, and to keep the rows few. Mixing the rows by a unitary changes no
channel, which allows both an exact compression and the dropping of the lightest directions.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.devices.padding import round_up
from sweep_engine.routes.staged.pruning import lightest, sum_per_point
from sweep_engine.routes.staged.wiring import ColumnShape, Link
from sweep_engine.structure.graphs import ranks

BUFFER_ENTRIES = 2**22
"""So many entries are built at once for one point, and may pile up before they are compressed."""
PILE_ROWS_PER_COLUMN = 3
"""A pile is not compressed until it is this tall. A taller one takes more memory and fewer QRs."""
_MOST_UNROUNDED_ROWS = 4
"""A part that needs more rows than this keeps a round number, so that points share batches."""


class StageExtent(NamedTuple):
    """How many of a stage's Kraus operators are kept, and how many of its output levels."""

    operators: int
    levels: int


@dataclass(frozen=True, eq=False)
class PartialFactor:
    """The factor after some of the stages, for points that have kept the same sizes so far.

    Attributes:
        device: Where the parts are.
        points: (points,) the positions of the points in the list that the route was given.
        dims: The present number of levels of each subsystem, and then d_L. A column is a flat index
            into an array of this shape.
        columns: For each part, its columns.
        parts: For each part, its entries, of the shape (points, rows, columns).
        missing_weight: (points,) the weight that has been left out, on a scale where the whole is
            d_L.
        cross_term_bound: (points,) the bound on interference with it, on the same scale.
        history: What was kept of each stage so far. That fixes the columns, so it serves as the key
            of the index tables.
    """

    device: Device
    points: np.ndarray
    dims: tuple[int, ...]
    columns: list[np.ndarray]
    parts: list[Array]
    missing_weight: np.ndarray
    cross_term_bound: np.ndarray
    history: tuple[StageExtent, ...] = ()

    def column_shape(self, subsystem: int) -> ColumnShape:
        """Say how a flat column splits around one subsystem."""
        return ColumnShape(
            before=math.prod(self.dims[:subsystem]),
            levels=self.dims[subsystem],
            after=math.prod(self.dims[subsystem + 1 :]),
        )

    def after_stage(
        self, subsystem: int, extent: StageExtent, columns: list[np.ndarray], parts: list[Array]
    ) -> "PartialFactor":
        """Record that one more stage has been applied.

        Args:
            subsystem: The subsystem on which the stage acted.
            extent: What was kept of the stage.
            columns: For each new part, its columns.
            parts: For each new part, its entries.

        Returns:
            The factor of the same points after that stage.
        """
        dims = (*self.dims[:subsystem], extent.levels, *self.dims[subsystem + 1 :])
        history = (*self.history, extent)
        return dataclasses.replace(self, dims=dims, columns=columns, parts=parts, history=history)

    def split(self, sizes: np.ndarray) -> Iterator[tuple["PartialFactor", np.ndarray, list[int]]]:
        """Split the points into groups that have chosen the same sizes.

        Args:
            sizes: (points, sizes) the integers that each point has chosen.

        Yields:
            For each group: its factor, the positions of its points within this factor, and its
            sizes. If all points agree, the factor is this very object, and nothing is copied.
        """
        if (sizes == sizes[0]).all():
            yield self, np.arange(len(sizes)), sizes[0].tolist()
            return
        distinct_sizes, group_of_point = np.unique(sizes, axis=0, return_inverse=True)
        for group, group_sizes in enumerate(distinct_sizes):
            members = np.flatnonzero(group_of_point.ravel() == group)
            group_factor = dataclasses.replace(
                self,
                points=self.points[members],
                parts=[self.device.take(part, members) for part in self.parts],
                missing_weight=self.missing_weight[members],
                cross_term_bound=self.cross_term_bound[members],
            )
            yield group_factor, members, group_sizes.tolist()

    def occupation(self, subsystem: int) -> Array:
        """Compute the weight of each row on each level of one subsystem.

        Returns:
            (points, levels, rows) the weights, on the device. The rows of all parts follow on.
        """
        device = self.device
        xp = device.xp
        shape = self.column_shape(subsystem)
        occupations = []
        for columns, part in zip(self.columns, self.parts, strict=True):
            row_count = part.shape[1]
            # Each level's columns are gathered and summed. The index counts them from 1, and is
            # padded with 0, which points at a column of zeros.
            level = columns // shape.after % shape.levels
            place_in_level = ranks(level)
            index = np.zeros((int(place_in_level.max()) + 1, shape.levels), np.int64)
            index[place_in_level, level] = 1 + np.arange(len(columns))

            squares = device.magnitudes(part).mT
            zeros = device.zeros((len(self.points), 1, row_count), squares)
            squares = device.join([zeros, squares], axis=1)
            gathered = device.take(squares, index.ravel(), axis=1)
            occupations.append(xp.sum(xp.reshape(gathered, (-1, *index.shape, row_count)), axis=1))
        return device.join(occupations, axis=2)

    def all_products(self, link: Link, table: Array) -> Iterator[Array]:
        """Apply each operator of a link to each row of its old part.

        Args:
            link: The operators, with their index tables.
            table: (points, 1 + amplitudes) the stage's amplitudes, flat and with a zero in front.

        Yields:
            The new rows as (points, rows, new columns), about `BUFFER_ENTRIES` at a time.
        """
        device = self.device
        part = self.parts[link.part]
        point_count, row_count, _ = part.shape
        new_width = link.sources.shape[2]
        operators_at_once = max(BUFFER_ENTRIES // (row_count * new_width), 1)
        for start in range(0, len(link.operators), operators_at_once):
            operators = slice(start, start + operators_at_once)
            indices = zip(link.sources[:, operators], link.amplitudes[:, operators], strict=True)
            terms = (
                device.take(part, sources.ravel(), axis=2)
                * device.take(table, amplitudes.ravel(), axis=1)[:, None, :]
                for sources, amplitudes in indices
            )
            # The sum starts from the first term, since starting from 0 would copy it.
            yield device.xp.reshape(sum(terms, next(terms)), (point_count, -1, new_width))

    def chosen_products(
        self, link: Link, table: Array, is_chosen: np.ndarray, padded_rows: int
    ) -> Iterator[Array]:
        """Apply only some operators of a link to some rows, which may differ from point to point.

        The stage must have one term in each entry, as a stage that shifts Fock levels has.

        Args:
            link: The operators, with their index tables.
            table: (points, 1 + amplitudes) the stage's amplitudes, flat and with a zero in front.
            is_chosen: (points, operators of the link, rows of its part) a mask of the products.
            padded_rows: How many rows to make in all. A point that chose fewer gets rows of zeros.

        Yields:
            The new rows as (points, rows, new columns), about `BUFFER_ENTRIES` at a time.
        """
        device = self.device
        xp = device.xp
        part = self.parts[link.part]
        point_count, row_count, old_width = part.shape
        _, operator_count, new_width = link.sources.shape

        # Each point's chosen products are sorted to the front. Those behind them serve as padding.
        flat_mask = is_chosen.reshape(point_count, -1)
        order = np.argsort(~flat_mask, axis=1, kind="stable")[:, :padded_rows]
        operator, old_row = np.divmod(order, row_count)
        is_wanted = np.take_along_axis(flat_mask, order, axis=1)
        point = np.arange(point_count)[:, None]

        amplitudes = device.take(table, link.amplitudes.ravel(), axis=1)
        amplitudes = xp.reshape(amplitudes, (point_count * operator_count, new_width))
        sources = device.put(link.sources[0])
        old_entries = xp.reshape(part, (-1,))
        rows_at_once = max(BUFFER_ENTRIES // new_width, 1)
        for start in range(0, padded_rows, rows_at_once):
            rows = np.s_[:, start : start + rows_at_once]
            row_starts = device.put(
                ((point * row_count + old_row[rows]) * old_width).reshape(-1, 1)
            )
            index = xp.reshape(device.take(sources, operator[rows].ravel()) + row_starts, (-1,))
            products = xp.reshape(xp.take(old_entries, index, axis=0), (-1, new_width))
            del index  # It is as large as the products, which are scaled in place for that reason.
            products *= device.take(amplitudes, (point * operator_count + operator[rows]).ravel())
            if not is_wanted[rows].all():
                products *= device.put(1.0 * is_wanted[rows].reshape(-1, 1))
            yield xp.reshape(products, (point_count, -1, new_width))

    def without_light_rows(self, budgets: np.ndarray) -> Iterator["PartialFactor"]:
        """Truncate the Kraus rank: turn each part to its principal axes, and drop the lightest.

        The turn is a unitary that is applied to the rows themselves, so it changes no channel even
        if the axes are inexact. What is charged is the weight of the very rows that are dropped.

        Args:
            budgets: (points,) the weight that each point may drop.

        Yields:
            One factor for each group of points that keep the same numbers of rows.
        """
        device = self.device
        parts = [_on_principal_axes(part, device) for part in self.parts]
        weights = device.get(device.join([device.squares(part, -1) for part in parts], axis=1))
        heights = np.array([part.shape[1] for part in parts])
        starts = heights.cumsum() - heights
        row_in_part = np.arange(heights.sum()) - np.repeat(starts, heights)

        # Each part keeps its rows up to the last heavy one, and at least one row.
        is_heavy = ~lightest(weights, budgets)
        needed = np.maximum.reduceat((row_in_part + 1) * is_heavy, starts, axis=1)  # [point, part]
        rounded = np.where(needed > _MOST_UNROUNDED_ROWS, round_up(needed), np.maximum(needed, 1))
        kept_rows = np.minimum(rounded, heights)
        is_dropped = row_in_part >= np.repeat(kept_rows, heights, axis=1)
        missing = self.missing_weight + sum_per_point(weights * is_dropped)

        turned = dataclasses.replace(self, parts=parts, missing_weight=missing)
        for group, _, group_rows in turned.split(kept_rows):
            cut = [part[:, :rows, :] for part, rows in zip(group.parts, group_rows, strict=True)]
            yield dataclasses.replace(group, parts=cut)


def _on_principal_axes(part: Array, device: Device) -> Array:
    """Mix the rows so that they are orthogonal. The minus sign puts the heaviest first."""
    if part.shape[1] <= 1:
        return part
    axes = device.eigenvectors(-(part @ device.adjoint(part)))
    return device.adjoint(axes) @ part


def compress(device: Device, pieces: Iterator[Array]) -> Array:
    """Stack rows of Kraus operators, and give the same channel in no more rows than columns.

    The R of a QR decomposition differs from the stack by an isometry on the rows, which changes no
    channel. The stack is compressed as it grows, so that it is never held whole.

    Args:
        device: Where the pieces are.
        pieces: Arrays of the shape (points, some rows, columns).

    Returns:
        (points, rows, columns) the compressed stack.
    """
    # The pile is rebound at each step, so that its pieces are freed before the QR needs memory.
    pile: list[Array] = []
    for piece in pieces:
        pile.append(piece)
        rows = sum(piled.shape[1] for piled in pile)
        columns = piece.shape[2]
        if rows > PILE_ROWS_PER_COLUMN * columns and rows * columns >= BUFFER_ENTRIES:
            pile = [device.join(pile, axis=1)]
            pile = [device.triangular_factor(pile[0])]
    stack = device.join(pile, axis=1)
    del pile
    _, rows, columns = stack.shape
    return device.triangular_factor(stack) if rows > columns else stack
