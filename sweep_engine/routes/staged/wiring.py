"""Where one stage of noise sends each entry of the factor: the staged route's index tables.

The staged route holds the factor as a matrix whose rows are Kraus operators. A *column* is a pair
of an output level and a codeword, written as one flat number. Most of that matrix is zero, so it is
kept as *parts*: dense matrices on disjoint sets of columns.

A stage makes one new row from each pair of an old row and one of the stage's operators. Each entry
of the new row is a sum of a few *terms*, each an old entry times an amplitude of the stage. `wire`
works out which those are, and how the new rows fall into parts. It looks at no values, so
`route.py` keeps its result for other noise values, and `partial.py` does the arithmetic.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine.structure.graphs import compact, components


class ColumnShape(NamedTuple):
    """How a flat column splits into three indices, around the subsystem on which a stage acts.

    Attributes:
        before: The number of levels of all earlier subsystems together.
        levels: The number of levels of the subsystem itself.
        after: The number of levels of all later subsystems together, times d_L.
    """

    before: int
    levels: int
    after: int


@dataclass(frozen=True, eq=False)
class Link:
    """The rows that some of a stage's operators make from one old part, within one new part.

    Attributes:
        part: The number of the old part.
        operators: (operators,) the numbers of the stage's operators.
        sources: (terms, operators, new columns) for each term of each new entry, the position of
            its old entry among the old part's columns. It is 0 if there is no such term.
        amplitudes: (terms, operators, new columns) for each term, 1 + the flat index of its
            amplitude in the stage's table. It is 0 if there is no such term.
    """

    part: int
    operators: np.ndarray
    sources: np.ndarray
    amplitudes: np.ndarray


@dataclass(frozen=True, eq=False)
class Wiring:
    """The parts of the factor after one stage, and how they are made from those before it.

    Attributes:
        columns: For each new part, its flat columns, rising.
        links: For each new part, the links that make its rows.
    """

    columns: list[np.ndarray]
    links: list[list[Link]]


def wire(
    columns: list[np.ndarray], shape: ColumnShape, moves: tuple[np.ndarray, np.ndarray]
) -> Wiring:
    """Work out the parts of the factor after one more stage.

    New rows are put in the same part only if a chain of shared columns joins them. So the parts
    stay as small as they can be, and the problem still splits into blocks at the end.

    Args:
        columns: For each old part, its flat columns.
        shape: How an old column splits around the subsystem on which the stage acts.
        moves: What the stage's `source_levels` gives. The first array has the input level of each
            term, and the second the flat index of its amplitude in the stage's table. Both have the
            shape (terms, operators, output levels), and are −1 where there is no such term.

    Returns:
        The new parts, with the index tables that make them.
    """
    input_levels, amplitude_places = moves
    _, operator_count, output_dim = input_levels.shape
    widths = [len(part_columns) for part_columns in columns]
    starts = np.cumsum([0, *widths])
    part_of_source = np.repeat(np.arange(len(columns)), widths)
    sources = _source_table(columns, shape, input_levels)
    new_parts = _find_new_parts(sources, part_of_source)

    links_of_parts = []
    for new_columns, row_sets in zip(new_parts.columns, new_parts.row_sets, strict=True):
        old_parts, operators = np.divmod(row_sets, operator_count)
        output_levels = new_columns // shape.after % output_dim
        links = []
        for old_part in dict.fromkeys(old_parts.tolist()):
            linked = operators[old_parts == old_part]
            positions = sources.take(linked, axis=1).take(new_columns, axis=2) - int(
                starts[old_part]
            )
            is_in_part = (positions >= 0) & (positions < widths[old_part])
            amplitudes = amplitude_places.take(linked, axis=1).take(output_levels, axis=2) + 1
            links.append(Link(old_part, linked, positions * is_in_part, amplitudes * is_in_part))
        links_of_parts.append(links)
    return Wiring(new_parts.columns, links_of_parts)


def _source_table(
    columns: list[np.ndarray], shape: ColumnShape, input_levels: np.ndarray
) -> np.ndarray:
    """Find the old column from which each term of each possible new column comes.

    Returns:
        (terms, operators, all new columns) the position of that column when the old parts' columns
        are laid end to end. It is −1 if there is no such term, or if no part has that column.
    """
    term_count, operator_count, _ = input_levels.shape
    old_columns = np.concatenate(columns)
    position = np.full(math.prod(shape), -1, np.int32)
    position[old_columns] = np.arange(len(old_columns))
    # One more level is appended, for the input level −1 of an absent term to point at.
    padded = np.full((shape.before, shape.levels + 1, shape.after), -1, np.int32)
    padded[:, :-1] = position.reshape(shape)
    sources = padded.take(input_levels, axis=1)  # [before, term, operator, output level, after]
    return sources.transpose(1, 2, 0, 3, 4).reshape(term_count, operator_count, -1)


class _NewParts(NamedTuple):
    """For each new part, its flat columns and its row sets.

    A *row set* is the rows that one operator makes from one old part. It is numbered as
    old part · operators + operator.
    """

    columns: list[np.ndarray]
    row_sets: list[np.ndarray]


def _find_new_parts(sources: np.ndarray, part_of_source: np.ndarray) -> _NewParts:
    """Find the components of the graph that joins each row set to the columns that it reaches."""
    _, operator_count, column_count = sources.shape
    edges = np.flatnonzero(sources >= 0)
    term_and_operator = edges // column_count
    row_sets, edge_row_set = compact(
        part_of_source[sources.ravel()[edges]] * operator_count + term_and_operator % operator_count
    )
    reached_columns, edge_column = compact(edges - term_and_operator * column_count)
    del edges, term_and_operator  # They are large, and the search needs as much memory again.
    part_of_row_set, part_of_column = components(edge_row_set, edge_column)
    return _NewParts(
        columns=[reached_columns[members] for members in _positions_by_label(part_of_column)],
        row_sets=[row_sets[members] for members in _positions_by_label(part_of_row_set)],
    )


def _positions_by_label(labels: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    ends = np.bincount(labels).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]
