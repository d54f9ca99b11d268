"""What the routes and the solver ask of a device, written in terms of the array API alone.

A `Device` is an array namespace, the means to move arrays to it and back, and the linear algebra
that the solver needs. The versions here work with any conforming namespace. `cpu.py` and `gpu.py`
replace some of them with what is fastest on their hardware.

The linear algebra works on *stacks*: arrays (count, rows, columns) of independent matrices.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from sweep_engine.devices.padding import round_up, round_up_coarsely
from sweep_engine.errors import TooLargeError

Array = Any
"""An array of a device's namespace. An array that must be on the host is an `np.ndarray`."""

SMALLEST_DIVISOR = 1e-150
"""A smaller norm is treated as zero, since the square of its inverse could overflow."""


class DeviceFullError(TooLargeError):
    """The problem would not fit in the GPU's memory."""


class Device:
    """A place to keep arrays and to compute with them.

    On the CPU, what a method returns for one matrix never depends on the rest of its stack. That
    is why a point gets the same bits in any batch.

    Attributes:
        name: What messages call the device, such as "cpu".
        xp: Its array API namespace.
        handle: What that namespace takes as its `device` argument.
        get: A function that copies an array to the host, and so waits for the device.
        batch_numbers: Blocks are solved together until they hold this many numbers.
        prefers_few_shapes: Whether much padding is cheaper than another batch, as it is on a GPU.
    """

    batch_numbers = 2**23
    prefers_few_shapes = False

    def __init__(self, name: str, xp: Any, handle: Any, get: Callable[[Array], np.ndarray]) -> None:
        self.name = name
        self.xp = xp
        self.handle = handle
        self.get = get
        # NumPy and CuPy name scalar types here, which do not hash like their arrays' dtypes.
        self._complex_dtypes = frozenset(
            np.dtype(dtype) if isinstance(dtype, type) else dtype
            for dtype in (xp.complex64, xp.complex128)
        )

    def active(self) -> AbstractContextManager[Any]:
        """Return the context that a thread must enter before it computes on this device."""
        return nullcontext()

    def free_memory(self) -> int | None:
        """Return the bytes that this process may still use, or None if the memory is the host's."""
        return None

    def release(self) -> None:
        """Give back memory that was kept for reuse."""

    def padded(self, size: Any) -> Any:
        """Round sizes up, so that blocks of nearly equal size can share a batch on this device."""
        return round_up_coarsely(size) if self.prefers_few_shapes else round_up(size)

    def put(self, array: np.ndarray, dtype: Any = None) -> Array:
        """Bring a host array to the device, in `dtype` if given. The CPU may not copy it."""
        return self.xp.asarray(array, dtype=dtype, device=self.handle)

    def take(self, array: Array, index: np.ndarray, axis: int = 0) -> Array:
        """Select entries along an axis, by a one-dimensional integer index on the host."""
        return self.xp.take(array, self.put(index), axis=axis)

    def join(self, arrays: list[Array], axis: int = 0) -> Array:
        """Concatenate arrays. A single array is returned as it is, and not copied."""
        return arrays[0] if len(arrays) == 1 else self.xp.concat(arrays, axis=axis)

    def zeros(self, shape: tuple[int, ...], like: Array) -> Array:
        """Return zeros of this shape, with the dtype of `like`."""
        return self.xp.zeros(shape, dtype=like.dtype, device=self.handle)

    def eye(self, size: int, like: Array) -> Array:
        """Return the identity matrix (size, size), with the dtype of `like`."""
        return self.xp.eye(size, dtype=like.dtype, device=self.handle)

    def is_complex(self, array: Array) -> bool:
        """Whether the array has a complex dtype, in either precision."""
        return array.dtype in self._complex_dtypes

    def adjoint(self, matrices: Array) -> Array:
        """Return the conjugate transpose of each matrix. For real ones it may be a view."""
        return (self.xp.conj(matrices) if self.is_complex(matrices) else matrices).mT

    def diagonal(self, matrices: Array) -> Array:
        """Return (count, n): the real part of the diagonal of each matrix (n, n) of a stack."""
        return self.xp.real(self.xp.linalg.diagonal(matrices))

    def for_products(self, matrices: Array) -> Array:
        """Return the same matrices, laid out in memory so that products with them copy nothing."""
        return matrices

    def magnitudes(self, array: Array) -> Array:
        """Return the squared modulus |x|² of every entry, as a real array."""
        if self.is_complex(array):
            return self.xp.real(array * self.xp.conj(array))
        return array * array

    def squares(self, array: Array, axis: int) -> Array:
        """Return Σ|x|² along one axis, as a real array without that axis."""
        return self.xp.sum(self.magnitudes(array), axis=axis)

    def svd(self, matrices: Array) -> tuple[Array, Array, Array]:
        """Compute the thin singular value decomposition of each matrix.

        Args:
            matrices: (count, rows, columns). Let k be the smaller of rows and columns.

        Returns:
            U (count, rows, k), the singular values (count, k) from the largest down, and V†
            (count, k, columns).
        """
        return tuple(self.xp.linalg.svd(matrices, full_matrices=False))

    def polar(self, matrices: Array) -> Array:
        """Return the polar factor of each matrix M: the isometry W that maximises Re Tr(W†M)."""
        left, _, right = self.svd(matrices)
        return left @ right

    def inverse(self, matrices: Array) -> Array:
        """Return the inverse of each matrix. That of a singular one may be meaningless."""
        return self.xp.linalg.inv(matrices)

    def singular_values(self, matrices: Array) -> Array:
        """Return only the singular values of each matrix, which can be cheaper."""
        _, singular_values, _ = self.svd(matrices)
        return singular_values

    def qr(self, matrices: Array) -> tuple[Array, Array]:
        """Compute the thin QR decomposition of each matrix.

        Args:
            matrices: (count, rows, columns). Let k be the smaller of rows and columns.

        Returns:
            The isometry Q (count, rows, k), and the upper triangular R (count, k, columns).
        """
        return tuple(self.xp.linalg.qr(matrices))

    def triangular_factor(self, matrices: Array) -> Array:
        """Return only the R of each matrix's thin QR decomposition, which can be cheaper."""
        _, triangular = self.qr(matrices)
        return triangular

    def eigenvectors(self, matrices: Array) -> Array:
        """Return the eigenvectors of Hermitian matrices (count, n, n), as columns.

        They are ordered from the smallest eigenvalue up.
        """
        _, vectors = self.xp.linalg.eigh(matrices)
        return vectors

    def leading_directions(self, matrices: Array, count: int) -> Array:
        """Find orthonormal columns that span nearly the leading eigenvectors of each matrix.

        Args:
            matrices: (stack, n, n) positive semidefinite matrices, whose norms are about 1.
            count: How many columns to find.

        Returns:
            (stack, n, count). Columns beyond a matrix's rank may be zero.
        """
        return self.eigenvectors(matrices)[:, :, -count:]

    def eigenvalues(self, matrices: Array) -> Array:
        """Return (count, n): the eigenvalues of Hermitian matrices, from the smallest up."""
        return self.xp.linalg.eigvalsh(matrices)

    def gram(self, present: Array, values: Array) -> Array:
        """Compute the Gram matrices MM† of matrices M that are mostly zero.

        Args:
            present: (count, rows, columns) a mask of the entries of M that are not zero.
            values: The values of those entries, in an array that broadcasts to that shape.

        Returns:
            (count, rows, rows)
        """
        matrices = self.xp.where(present, values, 0.0)
        return matrices @ self.adjoint(matrices)

    def root(
        self, gram: Array, tolerance: float, diagonal: Array | None = None
    ) -> tuple[Array, np.ndarray]:
        """Factorise Gram matrices as LL†, with as few non-zero columns in L as their ranks allow.

        The matrices are first scaled to a unit diagonal, so that each row of L keeps its own
        relative accuracy, however light it is.

        Args:
            gram: (count, n, n) positive semidefinite matrices.
            tolerance: Directions with less weight than this, after that scaling, are left out.
            diagonal: (count, n) the scale of each row's errors, if it is not the matrix's diagonal.

        Returns:
            L (count, n, n), and on the host the rank of each, (count,). The columns of L beyond its
            rank are zero. L need not be triangular.
        """
        xp = self.xp
        if diagonal is None:
            diagonal = self.diagonal(gram)
        norms = xp.sqrt(xp.maximum(diagonal, 0.0))[:, :, None]
        inverse_norms = 1 / xp.where(norms > SMALLEST_DIVISOR, norms, xp.inf)
        root, ranks = self._unit_root(gram * inverse_norms * inverse_norms.mT, tolerance)
        return root * norms, ranks

    def _unit_root(self, gram: Array, tolerance: float) -> tuple[Array, np.ndarray]:
        """Do the work of `root`, for matrices that are already scaled to a unit diagonal."""
        xp = self.xp
        vectors = self.eigenvectors(-gram)  # The sign puts the largest eigenvalue first.
        eigenvalues = self.diagonal(self.adjoint(vectors) @ gram @ vectors)
        eigenvalues = xp.where(eigenvalues > tolerance, eigenvalues, 0.0)
        root = vectors * xp.sqrt(eigenvalues)[:, None, :]
        return root, np.count_nonzero(self.get(eigenvalues), axis=1)

    def divide_by_root(self, stack: Array, gram: Array) -> Array:
        """Compute stack · L⁻†, where LL† = gram is the Cholesky factorisation.

        With gram = stack† stack, this makes the columns orthonormal. It never raises, since a GPU
        would have to wait to find out whether it should.

        Args:
            stack: (count, rows, n)
            gram: (count, n, n) Hermitian matrices.

        Returns:
            (count, rows, n). Where `gram` is not positive definite, that matrix of the result is
            NaN or meaningless, and the caller must notice.
        """
        linalg = self.xp.linalg
        try:
            return self.adjoint(linalg.solve(linalg.cholesky(gram), self.adjoint(stack)))
        except np.linalg.LinAlgError:
            return stack * float("nan")
