"""Finding the Kraus operators of a channel from its Choi matrix or its superoperator.

The Choi matrix is C = Σ |i⟩⟨j| ⊗ E(|i⟩⟨j|), with the input as the first factor. If C = AA†, then
each column of A, reshaped, is a Kraus operator of E. Every other matrix that describes a channel is
first rearranged into C.

One eigendecomposition of all of C would put rounding noise where the operators have zeros, and
would hide the structure that splits a problem into blocks. So we first split C into the sets of
indices that its nonzero entries connect, and factorise each of those on its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.inputs.decision import Defect
from sweep_engine.inputs.readings.kraus import MOST_EXCESS, MOST_PROJECTED, KrausOperators
from sweep_engine.limits import require_memory

MOST_NEGATIVE = 1e-4
"""A map that is further than this from Hermitian or from completely positive is no channel. The
bound admits the propagators of ODE solvers, which are off by about 1e-6."""
_ROUNDING = 1e-15
"""Eigenvalues below this fraction of the largest are rounding noise. It is a few times the
precision of float64."""
_SMALLEST_SCALABLE_DIAGONAL = 1e-250
"""A matrix with a smaller diagonal entry is not rescaled, since dividing by it could overflow."""
_NOISE_MARGIN = 100
"""A rescaled matrix counts as positive if no eigenvalue is below zero by so many times the noise.
Negative weight within this margin is dropped without being reported."""
_LARGEST_EXAMINED_SIDE = 1024
"""A larger matrix that fails is not diagonalised just to say by how much."""
_BYTES_PER_ENTRY = 80.0
"""This estimates the memory for factorising a part, for each entry of its rows of C. It is enough
for five complex arrays."""


class KrausDecomposition(NamedTuple):
    """The Kraus operators of a map that is completely positive, or nearly so.

    Attributes:
        operators: (operators, outputs, inputs) from the positive part of the Choi matrix.
        negative: the largest weight that the negative part, which is left out, has on any state.
    """

    operators: np.ndarray
    negative: float


def superoperator_as_tensor(matrix: np.ndarray) -> np.ndarray | None:
    """View a superoperator on the stacked columns of ρ as the tensor of a `ChoiMatrix`.

    Returns:
        None unless it has the shape (outputs², inputs²).
    """
    outputs, inputs = map(math.isqrt, matrix.shape)
    if (outputs**2, inputs**2) != matrix.shape:
        return None
    return matrix.reshape(outputs, outputs, inputs, inputs).transpose(3, 1, 2, 0)


@dataclass(frozen=True, eq=False)
class ChoiMatrix:
    """A linear map that may be a channel, held as its Choi matrix.

    Attributes:
        tensor: C with the axes (input ket, output ket, input bra, output bra).
        given_as, may_be_conjugate: as in `KrausOperators`.
        finish: a function that is still to be applied to its Kraus operators, if any.
    """

    tensor: np.ndarray
    given_as: str = ""
    finish: Callable[[np.ndarray], np.ndarray] | None = None
    may_be_conjugate: bool = False

    @property
    def _matrix(self) -> np.ndarray:
        inputs, outputs, _, _ = self.tensor.shape
        return self.tensor.reshape(inputs * outputs, -1)

    @cached_property
    def _traces(self) -> np.ndarray:
        """The eigenvalues of Σ K†K, whose transpose is the partial trace of C over the output."""
        with np.errstate(over="ignore", invalid="ignore"):
            partial_trace = np.einsum("iaja->ij", self.tensor)
        if not np.abs(partial_trace).max() < 1e100:
            return np.array([np.inf])
        return np.linalg.eigvalsh(partial_trace)

    @property
    def preserves_trace(self) -> bool:
        return bool(np.abs(self._traces - 1).max() < MOST_EXCESS)

    @property
    def raises_trace(self) -> bool:
        return bool(self._traces[-1] >= 1 + MOST_EXCESS)

    def _finished(self, operators: np.ndarray, **fields: float) -> KrausOperators:
        operators = self.finish(operators) if self.finish else operators
        return KrausOperators(
            operators, self.given_as, may_be_conjugate=self.may_be_conjugate, **fields
        )

    def kraus_operators(self) -> KrausOperators | None:
        """Factorise the map, or return None if it is not completely positive."""
        decomposed = from_choi(self._matrix, inputs=len(self.tensor))
        if decomposed is None:
            return None
        return self._finished(decomposed.operators, negative=decomposed.negative)

    def defect(self) -> Defect:
        """Say how far the map is from Hermitian, completely positive and trace preserving."""
        trace_error = float(np.abs(self._traces - 1).max())
        on_the_trace = f"its trace is off by {trace_error:.2g}"
        matrix = self._matrix
        is_worth_examining = len(matrix) <= _LARGEST_EXAMINED_SIDE or trace_error <= MOST_PROJECTED
        if not is_worth_examining or not np.abs(matrix).max() < 1e100:
            return Defect(max(trace_error, 1), on_the_trace)
        asymmetry = float(np.abs(matrix - matrix.conj().T).max())
        lowest = float(np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)[0])
        findings = [f"the lowest eigenvalue of its Choi matrix is {lowest:.2g}", on_the_trace]
        if asymmetry > MOST_NEGATIVE:
            findings.append(f"it is {asymmetry:.2g} from Hermitian")
        return Defect(max(-lowest, trace_error, asymmetry), ", and ".join(findings))

    def projected(self) -> KrausOperators | None:
        """Drop the negative eigenvalues, and rescale what is left so that it preserves trace.

        The change Δ of the Choi matrix moves the map by at most ‖Tr_output |Δ|‖ in the diamond
        norm: Nechita, Puchała, Pawela and Życzkowski, J. Math. Phys. 59, 052201 (2018).
        """
        matrix = self._matrix
        decomposed = from_choi(matrix, inputs=len(self.tensor), most_negative=np.inf)
        if decomposed is None or KrausOperators(decomposed.operators).defect().size > 0.5:
            return None
        operators = KrausOperators(decomposed.operators).projected().operators
        vectors = operators.mT.reshape(len(operators), -1)
        change = vectors.T @ vectors.conj() - (matrix + matrix.conj().T) / 2
        values, directions = np.linalg.eigh(change)
        size_of_change = (directions * np.abs(values)) @ directions.conj().T
        partial_trace = np.einsum("iaja->ij", size_of_change.reshape(self.tensor.shape))
        return self._finished(operators, shift=float(np.linalg.eigvalsh(partial_trace)[-1]))


def from_superoperator(matrix: Any) -> KrausDecomposition | None:
    """Find Kraus operators K for the matrix Σ conj(K) ⊗ K, which acts on the stacked columns of ρ.

    Args:
        matrix: (outputs², inputs²) dense or sparse.

    Returns:
        The operators, or None if the matrix has another shape or its map is not completely
        positive. Whether they preserve trace is not checked.
    """
    from scipy.sparse import coo_array

    outputs = math.isqrt(matrix.shape[0])
    inputs = math.isqrt(matrix.shape[1])
    if (outputs**2, inputs**2) != matrix.shape:
        return None
    # Both matrices hold the entries ⟨output ket| E(|input ket⟩⟨input bra|) |output bra⟩.
    entries = coo_array(matrix)
    output_bra, output_ket = np.divmod(entries.row, outputs)
    input_bra, input_ket = np.divmod(entries.col, inputs)
    choi_rows = input_ket * outputs + output_ket
    choi_columns = input_bra * outputs + output_bra
    side = inputs * outputs
    return from_choi(coo_array((entries.data, (choi_rows, choi_columns)), (side, side)), inputs)


def from_choi(
    choi: Any, inputs: int, most_negative: float = MOST_NEGATIVE
) -> KrausDecomposition | None:
    """Find Kraus operators for the Choi matrix Σ |i⟩⟨j| ⊗ E(|i⟩⟨j|).

    Args:
        choi: (inputs · outputs, inputs · outputs) dense or sparse.
        inputs: the number of levels that go into the channel.
        most_negative: how far the matrix may be from Hermitian and positive.

    Returns:
        The operators, or None if the matrix is zero, or is further than that from Hermitian or
        positive. Whether they preserve trace is not checked.
    """
    from scipy.sparse import csr_array

    choi = csr_array(choi)
    side = choi.shape[0]
    outputs = side // inputs
    if not choi.nnz or abs(choi - choi.conj().T).max() > most_negative:
        return None
    choi = (choi + choi.conj().T) / 2

    flat_operators_by_part = []
    negative_effect = np.zeros((inputs, inputs), choi.dtype)  # Σ B†B, over the negative part's B.
    for indices in _connected_parts(choi):
        needed_bytes = _BYTES_PER_ENTRY * len(indices) * side
        require_memory(needed_bytes, "The Choi matrix", "Use fewer levels.")
        positive_root, negative_root = _square_roots(choi[indices][:, indices].toarray())
        # The eigenvalues rise, so reversing the columns puts the largest first.
        flat_operators_by_part.append(_as_rows(positive_root[:, ::-1], indices, choi))
        negative_rows = _as_rows(negative_root, indices, choi)
        stacked = negative_rows.reshape(-1, inputs, outputs).mT.reshape(-1, inputs)
        negative_effect += stacked.conj().T @ stacked

    negative = float(np.linalg.eigvalsh(negative_effect)[-1]) if negative_effect.any() else 0.0
    if negative > most_negative or not sum(map(len, flat_operators_by_part)):
        return None
    operators = np.concatenate(flat_operators_by_part).reshape(-1, inputs, outputs).mT
    return KrausDecomposition(operators.copy(), negative)


def _connected_parts(choi: Any) -> list[np.ndarray]:
    """List the indices of each diagonal block of a CSR matrix, leaving out its empty rows."""
    from scipy.sparse.csgraph import connected_components

    _, part_of_index = connected_components(choi != 0, directed=False)
    has_entries = np.diff(choi.indptr) > 0
    return [np.flatnonzero(part_of_index == part) for part in np.unique(part_of_index[has_entries])]


def _as_rows(columns: np.ndarray, indices: np.ndarray, choi: Any) -> np.ndarray:
    """Turn vectors on a part's `indices` into rows of the whole Choi matrix's length."""
    rows = np.zeros((columns.shape[1], choi.shape[0]), choi.dtype)
    rows[:, indices] = columns.T
    return rows


def _square_roots(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find A and B with matrix = AA† − BB†, up to rounding. B often has no columns.

    An eigendecomposition is accurate only relative to the largest entry, and the entries for rare
    errors are far smaller. So we first try the matrix rescaled to a unit diagonal. If that is
    positive, its root, scaled back, keeps the digits of the small rows.
    """
    diagonal = matrix.diagonal().real
    if diagonal.min() > _SMALLEST_SCALABLE_DIAGONAL:
        scales = np.sqrt(diagonal)[:, None]
        values, vectors = np.linalg.eigh(matrix / scales / scales.T)
        noise = 2 * _ROUNDING * values[-1]
        if values[0] > -_NOISE_MARGIN * noise:
            # A negative eigenvalue shows how large the errors are, in the positive ones too.
            is_kept = values > max(noise, -2 * values[0])
            no_columns = vectors[:, :0]
            return scales * vectors[:, is_kept] * np.sqrt(values[is_kept]), no_columns

    values, vectors = np.linalg.eigh(matrix)
    columns = vectors * np.sqrt(np.abs(values))
    noise = _ROUNDING * np.abs(values).max()
    return columns[:, values > noise], columns[:, values < -noise]
