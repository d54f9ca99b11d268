"""From a Choi matrix or a superoperator to Kraus operators, with their zeros kept."""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.limits import require_memory

MOST_NEGATIVE = 1e-4
"""A map that is further from completely positive is no channel. ODE solvers leave about 1e-6."""
_ROUNDING = 1e-15


class Decomposed(NamedTuple):
    operators: np.ndarray
    negative: float
    """The most weight that the negative eigenvalues, which are left out, have on any state."""


def _root(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns A and B with matrix = AA† − BB†. If B is empty, small rows keep their digits."""
    diagonal = matrix.diagonal().real
    if diagonal.min() > 1e-250:
        norms = np.sqrt(diagonal)[:, None]
        values, vectors = np.linalg.eigh(matrix / norms / norms.T)
        if values[0] > -100 * (noise := 2 * _ROUNDING * values[-1]):
            kept = values > max(noise, -2 * values[0])
            return norms * vectors[:, kept] * np.sqrt(values[kept]), vectors[:, :0]
    values, vectors = np.linalg.eigh(matrix)
    columns, noise = vectors * np.sqrt(np.abs(values)), _ROUNDING * np.abs(values).max()
    return columns[:, values > noise], columns[:, values < -noise]


def from_choi(choi: Any, inputs: int) -> Decomposed | None:
    """For the dense or sparse Σ |i⟩⟨j| ⊗ E(|i⟩⟨j|). None if it is not positive."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    choi, side = csr_array(choi), choi.shape[0]
    if not choi.nnz or abs(choi - choi.conj().T).max() > MOST_NEGATIVE:
        return None
    choi = (choi + choi.conj().T) / 2
    _, parts = connected_components(choi != 0, directed=False)
    rows, lacking = [], np.zeros((inputs, inputs), choi.dtype)
    for part in np.unique(parts[np.diff(choi.indptr) > 0]):
        own = np.flatnonzero(parts == part)
        require_memory(80.0 * len(own) * side, "The Choi matrix", "Use fewer levels.")
        roots = _root(choi[own][:, own].toarray())
        positive, negative = (np.zeros((root.shape[1], side), choi.dtype) for root in roots)
        positive[:, own], negative[:, own] = roots[0].T[::-1], roots[1].T
        stack = negative.reshape(-1, inputs, side // inputs).mT.reshape(-1, inputs)
        lacking += stack.conj().T @ stack
        rows.append(positive)
    weight = float(np.linalg.eigvalsh(lacking)[-1]) if lacking.any() else 0.0
    if weight > MOST_NEGATIVE or not sum(map(len, rows)):
        return None
    return Decomposed(np.concatenate(rows).reshape(-1, inputs, side // inputs).mT.copy(), weight)


def from_superoperator(matrix: Any) -> Decomposed | None:
    """For Σ conj(K) ⊗ K, which acts on the stacked columns of ρ."""
    from scipy.sparse import coo_array

    outputs, inputs = (math.isqrt(side) for side in matrix.shape)
    if (outputs**2, inputs**2) != matrix.shape:
        return None
    entries = coo_array(matrix)
    (b, a), (j, i) = np.divmod(entries.row, outputs), np.divmod(entries.col, inputs)
    places = i * outputs + a, j * outputs + b
    return from_choi(coo_array((entries.data, places), (inputs * outputs,) * 2), inputs)
