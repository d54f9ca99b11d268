"""Where the arrays live. This is the only module that knows about CuPy."""

import operator
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from sweep_engine.errors import InputError, TooLargeError

Array = Any
"""An array of the back end's namespace."""
_LEAF = 64
"""Triangular matrices up to this size are inverted directly."""


class DeviceFullError(TooLargeError):
    """The problem would not fit in the GPU's memory."""


@dataclass(frozen=True)
class Backend:
    name: str
    xp: Any
    """An array API namespace."""
    device: Any
    get: Callable[[Array], np.ndarray]
    """Copies to the host, and so waits for the device. The solver waits in no other way, except
    where a factorisation reports whether it succeeded."""
    active: Callable[[], AbstractContextManager[Any]] = nullcontext
    """The context in which a thread may compute."""
    identity: str = ""
    """The same for all ranks of a node that share this device."""
    memory: int | None = None

    def put(self, array: np.ndarray, dtype: Any = None) -> Array:
        return self.xp.asarray(array, dtype=dtype, device=self.device)

    def eye(self, size: int, like: Array) -> Array:
        return self.xp.eye(size, dtype=like.dtype, device=self.device)

    def adjoint(self, matrices: Array) -> Array:
        return (self.xp.conj(matrices) if self.is_complex(matrices) else matrices).mT

    def is_complex(self, array: Array) -> bool:
        return array.dtype in self._complex_types

    @cached_property
    def _complex_types(self) -> frozenset[Any]:
        types = self.xp.complex64, self.xp.complex128
        return frozenset(self.xp.empty(0, dtype=each, device=self.device).dtype for each in types)

    def triangular_factor(self, matrices: Array) -> Array:
        """The R of QR."""
        return self.xp.linalg.qr(matrices)[1]

    def inverse_cholesky(self, matrices: Array) -> Array:
        """L⁻¹ for each matrix LL†. Raises LinAlgError unless all are positive definite."""
        return self._invert_lower(self.xp.linalg.cholesky(matrices))

    def _invert_lower(self, lower: Array) -> Array:
        """By halves, so that nearly all the work is in products."""
        half = lower.shape[1] // 2
        if lower.shape[1] <= _LEAF:
            return self.xp.linalg.inv(lower)
        inverse = self.xp.zeros_like(lower)
        inverse[:, :half, :half] = top = self._invert_lower(lower[:, :half, :half])
        inverse[:, half:, half:] = bottom = self._invert_lower(lower[:, half:, half:])
        inverse[:, half:, :half] = -(bottom @ (lower[:, half:, :half] @ top))
        return inverse


class _Host(Backend):
    """Shortcuts that the array API has no words for."""

    def triangular_factor(self, matrices: Array) -> Array:
        return np.linalg.qr(matrices, mode="r")

    def inverse_cholesky(self, matrices: Array) -> Array:
        """The same from LAPACK, one by one: NumPy has no triangular inverse. SciPy has threads
        of its own that would compete with NumPy's, so large matrices go by halves."""
        count, size, _ = matrices.shape
        if count > 2 * size:
            return super().inverse_cholesky(matrices)
        if size > _LEAF:
            half, inverse = size // 2, np.zeros_like(matrices)
            inverse[:, :half, :half] = top = self.inverse_cholesky(matrices[:, :half, :half])
            below = matrices[:, half:, :half] @ self.adjoint(top)
            rest = matrices[:, half:, half:] - below @ self.adjoint(below)
            inverse[:, half:, half:] = bottom = self.inverse_cholesky(rest)
            inverse[:, half:, :half] = -(bottom @ (below @ top))
            return inverse
        factor, invert = _triangular_routines(matrices.dtype)
        inverse = np.empty_like(matrices)
        for number, matrix in enumerate(matrices):
            upper, failed = factor(matrix.T)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            inverse[number] = invert(upper, overwrite_c=True)[0].T
        return inverse


@cache
def _triangular_routines(dtype: np.dtype) -> Any:
    return get_lapack_funcs(("potrf", "trtri"), dtype=dtype)


# NumPy, without the Python wrappers of the calls that small problems make most.
_NUMPY = SimpleNamespace(**vars(np))
_NUMPY.reshape, _NUMPY.real = np.ndarray.reshape, operator.attrgetter("real")
CPU: Backend = _Host("cpu", _NUMPY, "cpu", np.asarray)


def gpu(local_rank: int = 0) -> Backend:
    """The GPU for this rank: its number on the node, modulo the devices that it can see."""
    # The default cache is in the home directory, which thousands of ranks may share over NFS.
    cache = Path(tempfile.gettempdir(), f"sweep-engine-cupy-{os.getuid()}")
    os.environ.setdefault("CUPY_CACHE_DIR", str(cache))
    try:
        import cupy
        import cupyx
        from array_api_compat import cupy as xp
    except ImportError as error:
        raise InputError(
            f"no GPU: CuPy cannot be imported ({str(error).strip().splitlines()[0]}). "
            "Install the cuda12 or cuda13 extra, or use the CPU."
        ) from None

    @contextmanager
    def active() -> Iterator[None]:
        with device, cupyx.errstate(linalg="raise"):  # both hold for one thread only
            try:
                yield
            finally:
                cupy.get_default_memory_pool().free_all_blocks()

    try:
        device = cupy.cuda.Device(local_rank % cupy.cuda.runtime.getDeviceCount())
        model = cupy.cuda.runtime.getDeviceProperties(device.id)["name"].decode()
        with active():  # CUDA's libraries are loaded on first use
            float(cupy.linalg.cholesky(cupy.eye(2) @ cupy.eye(2)).sum())
            memory = int(device.mem_info[1])
    except Exception as error:
        raise InputError(
            f"no GPU: CuPy cannot use one here ({' '.join(str(error).split())[:200]}). "
            "Ask the scheduler for a GPU, or use the CPU."
        ) from None
    name = f"gpu {device.id} ({model})"
    return Backend(name, xp, device, cupy.asnumpy, active, device.pci_bus_id, memory)


def choose(device: str, local_rank: int = 0) -> tuple[Backend, str]:
    """The back end for "auto", "cpu" or "gpu"; and, if "auto" found no GPU, the reason."""
    if device == "cpu":
        return CPU, ""
    try:
        return gpu(local_rank), ""
    except InputError as error:
        if device == "gpu":
            raise
        return CPU, str(error).rpartition("). ")[0] + ")"


def is_device_full(error: BaseException) -> bool:
    cupy = sys.modules.get("cupy")
    full = DeviceFullError if cupy is None else cupy.cuda.memory.OutOfMemoryError
    return isinstance(error, DeviceFullError | full)
