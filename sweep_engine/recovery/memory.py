"""How much memory a point takes. The factors are fitted to measured peaks (benchmarks/)."""

import math

import numpy as np

from sweep_engine.channels import sparse, staged
from sweep_engine.channels.noisy import NoisyCode
from sweep_engine.limits import format_bytes, require_memory
from sweep_engine.recovery.backend import Backend, DeviceFullError
from sweep_engine.recovery.blocks import Batch, analyse

PROCESS = 100e6
"""Python and its libraries."""
_PER_ENTRY = 130
"""Bytes for each non-zero entry of the factor, while its structure is found."""
_REMEDY = "Use a smaller code or cutoff, fewer ranks on each node, or a node with more memory."

Shape = tuple[float, float, float, float]


def _for_solving(shapes: list[Shape], itemsize: int, method: str) -> float:
    """Every batch's decomposition stays; one batch at a time is optimised."""
    kept = working = 0.0
    for sectors, rows, dim, columns in shapes:
        compressing = 3 * sectors * rows * dim * columns
        rows = min(rows, dim * columns)
        size = min(columns, dim * rows)
        stack = sectors * rows * dim * size
        kept += 4 * stack + sectors * size * columns
        certificate = 2.5 * (dim * size) ** 2
        unitary = 12 * sectors * (rows * dim) ** 2 if method == "adam_unitary" else 0
        working = max(working, compressing, 12 * stack + certificate + unitary)
    return itemsize * (kept + working)


def for_batches(batches: list[Batch], method: str) -> float:
    entries = sum(batch.places.nbytes + batch.values.nbytes for batch in batches)
    return entries + _for_solving([b.shape for b in batches], batches[0].values.itemsize, method)


def _period(noisy: NoisyCode) -> int:
    """Words on every g-th level of a mode make g times as many sectors."""
    words = [np.unravel_index(np.flatnonzero(word), noisy.dims) for word in noisy.code.words.T]
    steps = np.hstack([np.diff(levels) for levels in words])
    return int(np.maximum(np.gcd.reduce(steps, axis=1), 1).prod())


def foreseen(noisy: NoisyCode, budget: float, method: str) -> float:
    """The part of a point's memory that is known without building anything."""
    code = noisy.code
    if code.group and noisy.route == "syndromes":
        return _PER_ENTRY * float(code.group.error_classes * code.logical_dim)
    if noisy.route == "sparse":
        return _PER_ENTRY * sparse.count_entries(code.words, noisy.dims, noisy.stages)
    if noisy.route == "whole":
        return _PER_ENTRY * float(noisy.stages[0][0].count * noisy.output_dim * code.logical_dim)
    piled, rows, levels = staged.forecast(code.words, noisy.dims, noisy.stages, budget)
    period, itemsize = _period(noisy), code.words.itemsize
    shape = (1, rows / period, code.logical_dim, levels / period)
    entries = period * math.prod(shape)
    solving = _for_solving([shape] * period, itemsize, method) + 16 * entries
    return max(2.2 * itemsize * piled, 0.7 * _PER_ENTRY * entries, solving)


def predict(noisy: NoisyCode, budget: float, method: str) -> float:
    """The peak of a rank. Where sizes depend on the structure, that is found, in seconds."""
    size = foreseen(noisy, budget, method)
    if noisy.route != "staged" and size < 4e9:
        size = max(size, for_batches(analyse(noisy.factor()).batches, method))
    return PROCESS + size


def require(size: float) -> None:
    require_memory(PROCESS + size, "this point", _REMEDY)


def require_for_batches(batches: list[Batch], method: str, backend: Backend) -> None:
    size = for_batches(batches, method)
    if backend.memory is None:
        require(size)
    elif size > backend.memory:
        raise DeviceFullError(
            f"this point needs about {format_bytes(size)}, and {backend.name} has "
            f"{format_bytes(backend.memory)}. Use the CPU."
        )
