"""The factor's entries, with Kraus operators and output levels numbered and sorted into blocks."""

from dataclasses import dataclass

import numpy as np

from sweep_engine.channels.factor import Factor
from sweep_engine.recovery.graphs import compact, components


@dataclass(frozen=True, eq=False)
class Pattern:
    row: np.ndarray
    """For each entry, its Kraus operator."""
    column: np.ndarray
    """For each entry, its output level."""
    logical: np.ndarray
    values: np.ndarray
    row_block: np.ndarray
    column_block: np.ndarray
    logical_dim: int

    @property
    def blocks(self) -> int:
        return int(self.row_block.max()) + 1

    def restricted(self, chosen: np.ndarray) -> tuple["Pattern", np.ndarray, np.ndarray]:
        """The blocks in the mask `chosen`, renumbered; and the rows and columns that they own."""
        if chosen.all():
            return self, np.arange(len(self.row_block)), np.arange(len(self.column_block))
        entries = chosen[self.row_block][self.row]
        rows, row = compact(self.row[entries])
        columns, column = compact(self.column[entries])
        number = np.cumsum(chosen) - 1
        blocks = number[self.row_block[rows]], number[self.column_block[columns]]
        logical, values = self.logical[entries], self.values[entries]
        return Pattern(row, column, logical, values, *blocks, self.logical_dim), rows, columns


def _real_if_possible(row: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A Kraus operator's phase is free, so one that is real up to a phase counts as real."""
    if not np.iscomplexobj(values):
        return values
    angles = np.empty(int(row.max()) + 1)
    angles[row] = np.angle(values)
    turned = values * np.exp(-1j * angles)[row]
    return turned.real if (np.abs(turned.imag) <= 2e-15 * np.abs(values)).all() else values


def find_blocks(factor: Factor) -> tuple[Pattern, np.ndarray]:
    """The pattern, and the output level of each of its columns."""
    present = slice(None) if factor.values.all() else factor.values != 0
    _, row = compact(factor.kraus[present])
    levels, column = compact(factor.level[present])
    values = _real_if_possible(row, factor.values[present])
    blocks = components(row, column)
    return Pattern(
        row, column, factor.logical[present], values, *blocks, factor.logical_dim
    ), levels
