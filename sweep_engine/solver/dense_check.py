"""The noisy codewords, and what a recovery makes of them, by plain dense algebra.

This uses none of the routes' structure and none of the optimisers' formulas, so it can check them:
`sweep-engine verify` evaluates saved recoveries here. The logical channel and the syndrome decoder
also use it, where they know no better way. It suits only small problems.
"""

import math
from collections.abc import Iterator

import numpy as np

from sweep_engine.channels.stages import Stage, images
from sweep_engine.devices.cpu import CPU
from sweep_engine.errors import TooLargeError
from sweep_engine.limits import format_bytes, memory_limit
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.solver.recovery import BlockRecovery

_MOST_ENTRIES = 2**26
"""The most entries that the noisy codewords may have, however much memory there is."""
_WORKING_BYTES_PER_ENTRY = 100
"""The memory that must be there for each entry, since several copies are held while compressing."""
_ZERO_ENTRY = 1e-17
"""A Kraus operator with no entry above this is left out."""
_COMPRESS_FROM = 3
"""Operators pile up until they are this many times as many as suffice, and are then compressed.
That trades memory against the number of QR decompositions."""
_OPERATORS_AT_ONCE = 256
"""This many of the noise's Kraus operators are multiplied by the recovery at a time."""


def noisy_codewords(noisy: NoisyCode) -> np.ndarray:
    """Apply the noise to the codewords, one subsystem and one stage at a time.

    Args:
        noisy: the code under its channel.

    Returns:
        (operators, output_dim, d_L) the noisy codewords A_k. They describe the same channel as the
        given Kraus operators, but are mixed so that there are no more than one of them has entries.

    Raises:
        TooLargeError: if they would be too large to hold.
    """
    _require_fit(noisy)
    codewords = noisy.code.mixture
    earlier_levels = 1  # The output dimension of the subsystems that have had their noise.
    for dim, stages in zip(noisy.dims, noisy.stages, strict=True):
        codewords = codewords.reshape(len(codewords), earlier_levels, dim, -1)
        for stage in stages:
            codewords = _after_stage(stage, codewords)
        earlier_levels *= codewords.shape[2]
    return codewords.reshape(len(codewords), -1, noisy.code.logical_dim)


def _require_fit(noisy: NoisyCode) -> None:
    entries_per_operator = noisy.output_dim * noisy.code.logical_dim
    kraus_rank = math.prod(float(stage.count) for stages in noisy.stages for stage in stages)
    entries = entries_per_operator * min(entries_per_operator, kraus_rank * noisy.code.gauge_dim)
    if entries > min(_MOST_ENTRIES, memory_limit() / _WORKING_BYTES_PER_ENTRY):
        raise TooLargeError(f"the noisy codewords would take {format_bytes(8 * entries)} in full.")


def _after_stage(stage: Stage, codewords: np.ndarray) -> np.ndarray:
    """Apply a stage to the axis `level` of codewords[k, earlier, level, later], and compress.

    With each operator k as one row of a matrix, the R of its QR decomposition is the same channel.
    """
    _, earlier_levels, _, later_levels = codewords.shape
    pile = []
    for image in images(stage, codewords):
        rows = image.reshape(len(image), -1)
        is_non_zero = np.abs(rows).max(axis=1) > _ZERO_ENTRY
        pile.append(rows[is_non_zero])
        if sum(map(len, pile)) > _COMPRESS_FROM * rows.shape[1]:
            pile = [np.linalg.qr(np.concatenate(pile), mode="r")]
    rows = np.concatenate(pile)
    if len(rows) > rows.shape[1]:
        rows = CPU.triangular_factor(rows)
    return rows.reshape(-1, earlier_levels, stage.output_dim, later_levels)


def logical_operators(recovery: BlockRecovery, words: np.ndarray) -> Iterator[np.ndarray]:
    """Multiply every Kraus operator of a recovery with every one of the noise.

    Args:
        recovery: the recovery. Levels that it does not cover give no products.
        words: (operators, output_dim, d_L) the noisy codewords, from `noisy_codewords`.

    Yields:
        The products R_r A_k, some at a time, as arrays (products, d_L, d_L).
    """
    if recovery.frame:
        words = recovery.frame.matrix().conj().T @ words
    for operators, levels in recovery.pieces():
        on_piece = words[:, levels]
        on_piece = on_piece[on_piece.any(axis=(1, 2))]
        for first in range(0, len(on_piece), _OPERATORS_AT_ONCE):
            products = np.tensordot(operators, on_piece[first : first + _OPERATORS_AT_ONCE], (2, 1))
            _, rows, _, columns = products.shape  # The axes are [r, i, k, j].
            yield products.transpose(0, 2, 1, 3).reshape(-1, rows, columns)


def infidelity(recovery: BlockRecovery, words: np.ndarray) -> float:
    """Evaluate 1 − Σ |Tr(R_r A_k)|² / d_L² as it stands, so that its error is absolute.

    Args:
        recovery: the recovery. Weight on levels that it does not cover counts as lost.
        words: (operators, output_dim, d_L) the noisy codewords, from `noisy_codewords`.

    Returns:
        The recovery's entanglement infidelity.
    """
    squared_traces = []
    for products in logical_operators(recovery, words):
        traces = np.trace(products, axis1=1, axis2=2)
        squared_traces.append(float(np.vdot(traces, traces).real))
    return 1 - sum(squared_traces) / words.shape[2] ** 2


def completeness_error(recovery: BlockRecovery) -> float:
    """Return by how much the largest eigenvalue of Σ R†R exceeds 1, or 0 if it does not.

    Only an excess is an error. What Σ R†R lacks is filled in when the recovery is written out.
    """
    largest_excess = 0.0
    for block in recovery.blocks:
        level_count = np.count_nonzero(block.levels[0] >= 0)
        if not level_count:  # All its levels were too light to be kept.
            continue
        stack = block.operators().reshape(-1, level_count)
        eigenvalues = np.linalg.eigvalsh(stack.conj().T @ stack)
        largest_excess = max(largest_excess, float(eigenvalues[-1] - 1))
    return largest_excess
