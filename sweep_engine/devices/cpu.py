"""The CPU as a `Device`, through NumPy, SciPy and LAPACK. Everything uses the one instance, `CPU`.

Most blocks are tiny, so the time of a call often matters more than its arithmetic. This module
therefore goes around NumPy's Python wrappers where it can. It chooses a factorisation by the size
of a matrix, and never by how many there are, so that a point gets the same bits in any batch.

SciPy is slow to import, so it is imported only where it is needed. `Device` documents the arguments
and the results of the methods.
"""

import importlib
import itertools
import operator
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.devices.device import Array, Device

_LOOP_FROM_SIDE = 12
"""From this side on, a Python loop over triangular solves beats NumPy's general inverse."""
_PANELS_FROM_SIDE = 65
"""From this side on, a Cholesky factor is made in panels, which leaves the large products to NumPy.
SciPy has threads of its own that would compete with NumPy's."""
_NARROWEST_PANEL = 56
_MOST_PANELS = 8
"""Narrow panels save operations, and wide ones run faster."""
_SPARSE_FROM_ENTRIES = 2**16
"""From this many entries in a matrix on, a sparse product is worth setting up."""
_LEAST_LEADING_WEIGHT = 1e-5
"""A direction with less weight than this is not resolved in single precision."""
_MAX_SPARSE_DENSITY = 0.1
"""If a larger fraction of the entries is non-zero, the dense product is used all the same."""

Routine = Callable[[np.ndarray], np.ndarray]


class _Lapack(NamedTuple):
    """Routines on a stack of matrices, in which a matrix that fails gives NaN and harms no other.

    Of a Hermitian matrix, they read only the lower triangle.
    """

    eigenvectors: Routine
    eigenvalues: Routine
    cholesky: Routine
    inverse: Routine


def _nan_on_failure(routine: Routine, *, gives_real_vectors: bool = False) -> Routine:
    """Wrap a function of `numpy.linalg`, which raises for the whole stack if one matrix fails."""

    def on_stack(matrices: np.ndarray) -> np.ndarray:
        try:
            return routine(matrices)
        except np.linalg.LinAlgError:
            if len(matrices) > 1:  # Bisect, to find the matrices that fail.
                return np.concatenate([on_stack(half) for half in np.array_split(matrices, 2)])
            like_result = matrices[:, 0].real if gives_real_vectors else matrices
            return np.full_like(like_result, np.nan)

    return on_stack


def _find_lapack() -> _Lapack:
    """Return the private routines behind `numpy.linalg`, or its public ones if those have moved.

    The public ones take longer to check a tiny stack than to factorise it, and compute single
    precision in double.
    """
    try:
        private = importlib.import_module("numpy.linalg._umath_linalg")
        eigh = private.eigh_lo
        return _Lapack(
            eigenvectors=lambda matrices: eigh(matrices)[1],
            eigenvalues=private.eigvalsh_lo,
            cholesky=private.cholesky_lo,
            inverse=private.inv,
        )
    except (ImportError, AttributeError):
        return _Lapack(
            eigenvectors=_nan_on_failure(lambda matrices: np.linalg.eigh(matrices).eigenvectors),
            eigenvalues=_nan_on_failure(np.linalg.eigvalsh, gives_real_vectors=True),
            cholesky=_nan_on_failure(np.linalg.cholesky),
            inverse=_nan_on_failure(np.linalg.inv),
        )


_LAPACK = _find_lapack()


class _TriangularRoutines(NamedTuple):
    """SciPy's bare wrappers for one matrix of one dtype.

    They can work in place only on a matrix in Fortran's order, which the transpose of an ordinary
    NumPy matrix is. They run in tight loops, so their flags are passed by position.

    Attributes:
        potrf: Cholesky: (matrix, lower, clean, overwrite) gives the factor, and 0 on success.
        trtri: The inverse of a triangular matrix: (matrix, lower, unit diagonal, overwrite).
        trsm: A triangular solve: (factor on the result, matrix, right-hand sides, from the right,
            lower, transposed, unit diagonal, overwrite).
    """

    potrf: Any
    trtri: Any
    trsm: Any


@cache
def _triangular_routines(dtype: np.dtype) -> _TriangularRoutines:
    from scipy.linalg import get_blas_funcs, get_lapack_funcs

    potrf, trtri = get_lapack_funcs(("potrf", "trtri"), dtype=dtype)
    return _TriangularRoutines(potrf, trtri, get_blas_funcs("trsm", dtype=dtype))


def _divide_one_by_one(stack: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Compute stack · L⁻† by one Cholesky factorisation and one triangular solve for each."""
    potrf, _, trsm = _triangular_routines(gram.dtype)
    quotients = stack.copy()
    # On the transposes, in place: gramᵀ has the factor L*, and (stack L⁻†)ᵀ = (L*)⁻¹ stackᵀ.
    for lower, transposed in zip(gram.copy().mT, quotients.mT, strict=True):
        _, failed = potrf(lower, True, False, True)
        if failed:
            transposed[:] = np.nan
        else:
            trsm(1.0, lower, transposed, 0, 1, 0, 0, 1)
    return quotients


def _inverse_root_one_by_one(matrices: np.ndarray) -> np.ndarray:
    potrf, trtri, _ = _triangular_routines(matrices.dtype)
    inverses = matrices.copy()
    # On the transposes, in place: an upper triangle there is the lower triangle of the result.
    for upper in inverses.mT:
        _, failed = potrf(upper, False, True, True)
        if failed:
            upper[:] = np.nan
        else:
            trtri(upper, False, False, True)
    return inverses


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    """Return L⁻¹ for each small matrix LL†, with NaN for one that is not positive definite."""
    if matrices.shape[1] < _LOOP_FROM_SIDE:
        return _LAPACK.inverse(_LAPACK.cholesky(matrices))
    return _inverse_root_one_by_one(matrices)


def _divide_by_panels(stack: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """Compute stack · L⁻† a few columns at a time, so that no product is with a triangle's zeros.

    L itself is gram · L⁻†. So if `gram` is put on top of `stack`, one recurrence gives both: each
    panel of columns loses what the earlier ones contribute, and is divided by its own small root.
    """
    side = gram.shape[1]
    panel_count = min(-(-side // _NARROWEST_PANEL), _MOST_PANELS)
    edges = np.linspace(0, side, panel_count + 1).astype(int).tolist()
    both = np.concatenate([gram, stack], axis=1)
    for start, stop in itertools.pairwise(edges):
        panel = both[:, start:, start:stop]
        if start:
            panel -= both[:, start:, :start] @ both[:, start:stop, :start].conj().mT
        inverse = _inverse_root(panel[:, : stop - start])
        panel[:, stop - start :] = panel[:, stop - start :] @ inverse.conj().mT
    return both[:, side:].copy()


def _sparse_gram(present: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return MM† for one matrix M, which has the `values` where the mask `present` holds."""
    from scipy.sparse import csr_array

    rows, columns = present.shape
    flat_places = np.flatnonzero(present)
    row_offsets = np.arange(rows + 1) * columns
    row_starts = np.searchsorted(flat_places, row_offsets)
    row = np.arange(rows).repeat(np.diff(row_starts))
    column = flat_places - row_offsets[row]
    matrix = csr_array((values[row, column], column, row_starts), present.shape)
    return (matrix @ matrix.conj(copy=False).T).toarray()


def _sure_svd(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    from scipy.linalg import svd

    try:
        return tuple(np.linalg.svd(matrix, full_matrices=False))
    except np.linalg.LinAlgError:
        return tuple(svd(matrix, full_matrices=False, lapack_driver="gesvd"))


def _numpy_without_wrappers() -> SimpleNamespace:
    """Return NumPy's namespace, with the calls that small problems make most replaced by C ones.

    Unlike `np.sum` and `np.max`, these `sum` and `max` reduce only axis 0 if they are given none.
    """
    xp = SimpleNamespace(**vars(np))
    xp.reshape = np.ndarray.reshape
    xp.real = operator.attrgetter("real")
    xp.take = np.ndarray.take
    xp.sum = np.add.reduce
    xp.max = np.maximum.reduce
    return xp


class Cpu(Device):
    """The host's processor and memory. Its arrays are NumPy arrays."""

    batch_numbers = 2**17
    """A step passes over some twenty arrays of this size, which should stay in the cache."""

    def __init__(self) -> None:
        super().__init__(name="cpu", xp=_numpy_without_wrappers(), handle="cpu", get=np.asarray)

    def active(self) -> AbstractContextManager[Any]:
        # A failed factorisation gives NaN. The solver looks for that, so NumPy need not warn.
        return np.errstate(invalid="ignore")

    def put(self, array: np.ndarray, dtype: Any = None) -> Array:
        return np.asarray(array, dtype)

    def take(self, array: Array, index: np.ndarray, axis: int = 0) -> Array:
        return array.take(index, axis)

    def adjoint(self, matrices: Array) -> Array:
        return matrices.conj().mT

    def diagonal(self, matrices: Array) -> Array:
        return matrices.diagonal(0, 1, 2).real  # The main diagonal, of the axes 1 and 2.

    def squares(self, array: Array, axis: int) -> Array:
        return self.xp.vecdot(array, array, axis=axis).real

    def svd(self, matrices: Array) -> tuple[Array, Array, Array]:
        """LAPACK's fast method fails on a rare matrix. Just that one then gets the slow method."""
        try:
            return super().svd(matrices)
        except np.linalg.LinAlgError:
            if not np.isfinite(matrices).all():
                raise
        left, singular_values, right = map(np.stack, zip(*map(_sure_svd, matrices), strict=True))
        return left, singular_values, right

    def singular_values(self, matrices: Array) -> Array:
        return np.linalg.svdvals(matrices)

    def triangular_factor(self, matrices: Array) -> Array:
        return np.linalg.qr(matrices, mode="r")

    def eigenvectors(self, matrices: Array) -> Array:
        return _LAPACK.eigenvectors(matrices)

    def leading_directions(self, matrices: Array, count: int) -> Array:
        """The first columns of a pivoted Cholesky factor serve, at a fraction of the cost."""
        roots, _ = self._unit_root(matrices, _LEAST_LEADING_WEIGHT, count)
        overlaps = self.adjoint(roots) @ roots
        overlaps += _LEAST_LEADING_WEIGHT * self.eye(count, overlaps)
        return self.divide_by_root(roots, overlaps)

    def eigenvalues(self, matrices: Array) -> Array:
        return _LAPACK.eigenvalues(matrices)

    def gram(self, present: Array, values: Array) -> Array:
        _, rows, columns = present.shape
        if rows * columns < _SPARSE_FROM_ENTRIES:
            return super().gram(present, values)
        grams = []
        for mask, entries in zip(present, np.broadcast_to(values, present.shape), strict=True):
            is_sparse = np.count_nonzero(mask) <= _MAX_SPARSE_DENSITY * mask.size
            grams.append(_sparse_gram(mask, entries) if is_sparse else super().gram(mask, entries))
        return np.array(grams)

    def _unit_root(
        self, gram: Array, tolerance: float, most_columns: int | None = None
    ) -> tuple[Array, np.ndarray]:
        """Use Cholesky with pivoting, which stops at the rank and needs no eigenvectors."""
        from scipy.linalg import get_lapack_funcs

        pivoted_cholesky = get_lapack_funcs("pstrf", dtype=gram.dtype)
        count, side, _ = gram.shape
        columns = most_columns or side
        is_in_triangle = np.tri(side, columns, dtype=bool)
        roots = np.zeros((count, side, columns), gram.dtype)
        ranks = np.zeros(count, int)
        # LAPACK would take one pivot even from a matrix that is all rounding error.
        for position in np.flatnonzero(self.diagonal(gram).max(axis=1) > tolerance).tolist():
            lower, pivots, rank, _ = pivoted_cholesky(gram[position], tol=tolerance, lower=True)
            rank = ranks[position] = min(rank, columns)
            triangle = lower[:, :rank] * is_in_triangle[:, :rank]
            roots[position, pivots - 1, :rank] = triangle  # LAPACK counts from 1.
        return roots, ranks

    def divide_by_root(self, stack: Array, gram: Array) -> Array:
        side = gram.shape[1]
        if side < _LOOP_FROM_SIDE:
            return stack @ _inverse_root(gram).conj().mT
        if side < _PANELS_FROM_SIDE:
            return _divide_one_by_one(stack, gram)
        return _divide_by_panels(stack, gram)


CPU = Cpu()
