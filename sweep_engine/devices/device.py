"""What construction and the solver ask of a device, in terms of the array API alone."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from sweep_engine.errors import TooLargeError

Array = Any
"""An array of a device's namespace. A stack of matrices has one leading axis."""


class DeviceFullError(TooLargeError):
    """The problem would not fit in the GPU's memory."""


class Device:
    """Subclasses replace the factorisations with what is fastest on their hardware.

    On the CPU, what a method returns for one matrix never depends on the rest of its stack.
    """

    batch_numbers = 2**23
    """Blocks are solved together up to this many numbers."""

    def __init__(self, name: str, xp: Any, handle: Any, get: Callable[[Array], np.ndarray]) -> None:
        self.name = name
        self.xp = xp
        """An array API namespace."""
        self.handle = handle
        """What that namespace calls this device."""
        self.get = get
        """Copies to the host, and so waits for the device."""
        kinds = xp.complex64, xp.complex128
        self._complex = frozenset(np.dtype(k) if isinstance(k, type) else k for k in kinds)

    def active(self) -> AbstractContextManager[Any]:
        """The context in which a thread may compute."""
        return nullcontext()

    def free_memory(self) -> int | None:
        """Bytes that this rank may still use, or None if they are the host's."""
        return None

    def release(self) -> None:
        """Give back memory that was kept for reuse."""

    def put(self, array: np.ndarray, dtype: Any = None) -> Array:
        return self.xp.asarray(array, dtype=dtype, device=self.handle)

    def take(self, array: Array, index: np.ndarray, axis: int = 0) -> Array:
        """Entries along an axis, by an index on the host."""
        return self.xp.take(array, self.put(index), axis=axis)

    def join(self, arrays: list[Array], axis: int = 0) -> Array:
        return arrays[0] if len(arrays) == 1 else self.xp.concat(arrays, axis=axis)

    def zeros(self, shape: tuple[int, ...], like: Array) -> Array:
        return self.xp.zeros(shape, dtype=like.dtype, device=self.handle)

    def eye(self, size: int, like: Array) -> Array:
        return self.xp.eye(size, dtype=like.dtype, device=self.handle)

    def is_complex(self, array: Array) -> bool:
        return array.dtype in self._complex

    def adjoint(self, matrices: Array) -> Array:
        return (self.xp.conj(matrices) if self.is_complex(matrices) else matrices).mT

    def diagonal(self, matrices: Array) -> Array:
        """Its real part."""
        return self.xp.real(self.xp.linalg.diagonal(matrices))

    def for_products(self, matrices: Array) -> Array:
        """The same matrices, laid out so that products with them copy nothing."""
        return matrices

    def magnitudes(self, array: Array) -> Array:
        """|x|², entry by entry."""
        xp = self.xp
        return xp.real(array * xp.conj(array)) if self.is_complex(array) else array * array

    def squares(self, array: Array, axis: int) -> Array:
        """Σ|x|² along one axis."""
        return self.xp.sum(self.magnitudes(array), axis=axis)

    def svd(self, matrices: Array) -> tuple[Array, Array, Array]:
        """U, the singular values from the largest down, and V†."""
        return tuple(self.xp.linalg.svd(matrices, full_matrices=False))

    def qr(self, matrices: Array) -> tuple[Array, Array]:
        return tuple(self.xp.linalg.qr(matrices))

    def triangular_factor(self, matrices: Array) -> Array:
        """The R of QR."""
        return self.qr(matrices)[1]

    def eigenvectors(self, matrices: Array) -> Array:
        """Of Hermitian matrices, as columns, from the smallest eigenvalue up."""
        return self.xp.linalg.eigh(matrices)[1]

    def eigenvalues(self, matrices: Array) -> Array:
        """Of Hermitian matrices, from the smallest up."""
        return self.xp.linalg.eigvalsh(matrices)

    def gram(self, present: Array, values: Array) -> Array:
        """MM†, where M has the `values` where the mask `present` holds, and is mostly zero."""
        matrices = self.xp.where(present, values, 0.0)
        return matrices @ self.adjoint(matrices)

    def root(self, gram: Array, tolerance: float) -> tuple[Array, np.ndarray]:
        """Square matrices L with LL† = gram, and their ranks; the later columns are zero.

        Each row keeps its own relative accuracy. What is below `tolerance` of it is left out.
        """
        xp = self.xp
        norms = xp.sqrt(xp.maximum(self.diagonal(gram), 0.0))[:, :, None]
        inverse = 1 / xp.where(norms > 1e-150, norms, xp.inf)
        root, ranks = self._unit_root(gram * inverse * inverse.mT, tolerance)
        return root * norms, ranks

    def _unit_root(self, gram: Array, tolerance: float) -> tuple[Array, np.ndarray]:
        xp, axes = self.xp, self.eigenvectors(-gram)
        values = self.diagonal(self.adjoint(axes) @ gram @ axes)
        values = xp.where(values > tolerance, values, 0.0)
        return axes * xp.sqrt(values)[:, None, :], np.count_nonzero(self.get(values), axis=1)

    def divide_by_root(self, stack: Array, gram: Array) -> Array:
        """stack · L⁻†, where LL† = gram. It does not raise, since a GPU would have to wait: where
        `gram` is not positive definite, that matrix of the result is NaN or meaningless."""
        linalg = self.xp.linalg
        try:
            return self.adjoint(linalg.solve(linalg.cholesky(gram), self.adjoint(stack)))
        except np.linalg.LinAlgError:
            return stack * float("nan")
