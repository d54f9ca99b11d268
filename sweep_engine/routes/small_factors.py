"""The noisy codewords of a small space, written out in as few operators and levels as suffice.

Mixing the Kraus operators by a unitary changes no channel, and a change of the output basis changes
no optimum. Both are used here to leave out what is only rounding error. Operators or levels that
have no entry in common are never mixed, so the zeros that make blocks survive.

`concatenation.py` reduces an inner code's noise in this way, and `whole.py` a mixture's branches.
"""

import math
from collections.abc import Iterator

import numpy as np

from sweep_engine.channels.channel import PlacedChannel
from sweep_engine.channels.stages import images
from sweep_engine.devices.cpu import CPU
from sweep_engine.limits import require_memory
from sweep_engine.structure.graphs import components

_ROUNDING = 1e-15
"""A row that is this much smaller than the largest that it was mixed with is rounding error."""
_BYTES_PER_ENTRY = 48
"""Room for three complex arrays of noisy codewords."""


def noisy_codewords(placed: PlacedChannel, codewords: np.ndarray) -> np.ndarray:
    """Apply a channel to some codewords, one stage at a time.

    Args:
        placed: the channel, on the subsystems of the codewords.
        codewords: (levels, d_L).

    Returns:
        (operators, output levels, d_L) with no more operators than one of them has entries.

    Raises:
        TooLargeError: if they would not fit in memory.
    """
    factor = codewords[None]
    levels_before = 1
    for dim, stages in zip(placed.dims, placed.stages, strict=True):
        # The axes are [k, earlier subsystems, this subsystem, later subsystems and i].
        factor = factor.reshape(len(factor), levels_before, dim, -1)
        for stage in stages:
            entry_count = stage.count * factor.size * stage.output_dim / factor.shape[2]
            require_memory(
                _BYTES_PER_ENTRY * entry_count, "Writing out the noise", "Use a smaller code."
            )
            factor = np.concatenate(
                [image[image.any(axis=(1, 2, 3))] for image in images(stage, factor)]
            )
            if len(factor) > math.prod(factor.shape[1:]):
                factor = with_orthogonal_operators(factor)
        levels_before *= factor.shape[2]
    return factor.reshape(len(factor), -1, codewords.shape[1])


def _independent_parts(matrix: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the rows and the columns of each connected set of non-zero entries, by first row."""
    is_entry = matrix != 0
    part_of_row, _ = components(*np.nonzero(is_entry))
    used_rows = np.flatnonzero(is_entry.any(axis=1))
    for part in dict.fromkeys(part_of_row[used_rows].tolist()):
        rows = used_rows[part_of_row[used_rows] == part]
        yield rows, np.flatnonzero(is_entry[rows].any(axis=0))


def _spread(rows: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    """Put a part's rows into their columns, less the rows that are rounding error."""
    norms = np.linalg.norm(rows, axis=1)
    rows = rows[norms > _ROUNDING * norms.max()]
    spread = np.zeros((len(rows), width), rows.dtype)
    spread[:, columns] = rows
    return spread


def with_orthogonal_operators(factor: np.ndarray) -> np.ndarray:
    """Return the same channel in its canonical Kraus operators. The first axis counts those."""
    matrix = factor.reshape(len(factor), -1)
    pieces = []
    for rows, columns in _independent_parts(matrix):
        part = matrix[np.ix_(rows, columns)]
        if len(rows) > 1:
            _, norms, directions = np.linalg.svd(part, full_matrices=False)
            part = norms[:, None] * directions
        pieces.append(_spread(part, columns, matrix.shape[1]))
    return np.concatenate(pieces).reshape(-1, *factor.shape[1:])


def on_fewest_levels(factor: np.ndarray) -> np.ndarray:
    """Change the output basis, so that the heaviest operators reach the fewest levels.

    The noisy codewords, heaviest first, are made triangular. So they become the Cholesky root of
    their own Gram matrix, without the loss of digits that forming that matrix would bring.

    Args:
        factor: (operators, output levels, d_L).

    Returns:
        The same operators, on no more levels than operators times d_L.
    """
    operator_count, _, dim = factor.shape
    matrix = factor.transpose(1, 0, 2).reshape(-1, operator_count * dim)
    lightness = -np.linalg.norm(factor, axis=(1, 2)).repeat(dim)
    pieces = []
    for rows, columns in _independent_parts(matrix):
        columns = columns[np.argsort(lightness[columns], kind="stable")]
        triangle = CPU.triangular_factor(matrix[np.ix_(rows, columns)])
        phases = np.exp(-1j * np.angle(triangle.diagonal()))
        triangle *= (phases if np.iscomplexobj(triangle) else phases.real)[:, None]
        pieces.append(_spread(triangle, columns, matrix.shape[1]))
    levels = np.concatenate(pieces)
    # In this order, an operator that leaves the code alone is the identity on the first levels.
    levels = levels[np.argsort((levels != 0).argmax(axis=1), kind="stable")]
    return np.ascontiguousarray(levels.reshape(-1, operator_count, dim).transpose(1, 0, 2))
