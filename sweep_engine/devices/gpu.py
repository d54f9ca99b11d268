"""One GPU, through CuPy. No other module imports it.

What CuPy does with a stack of matrices decides which routine is called here; see docs/method.md.
"""

import os
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.devices import batched
from sweep_engine.devices.device import Array, Device, DeviceFullError
from sweep_engine.errors import InputError

CACHE_PARENTS = ("/var/tmp", "/tmp")
"""On the node's own disk, and not made anew for each job as $TMPDIR often is."""
_JACOBI_SIDE = 32
"""Up to here cuSOLVER's batched Jacobi routines are at their best."""
_LARGE_SIDE = 128
"""Beyond this, one matrix keeps the GPU busy, and Jacobi's eigenvalues lose digits."""
_FEW = 4
_VISIBLE = "CUDA_VISIBLE_DEVICES"


class NoGpuError(InputError):
    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}. {remedy}".strip())
        self.reason = reason


def _cannot_use(error: Exception) -> NoGpuError:
    return NoGpuError(
        f"no GPU: CuPy cannot use one here ({' '.join(str(error).split())[:200]})",
        "Ask the scheduler for a GPU, or use the CPU.",
    )


def kernel_cache() -> Path:
    """A folder that only this user can write to: CuPy runs the code that it finds there. Its own
    choice is in the home directory, which thousands of ranks may share over NFS."""
    for parent in CACHE_PARENTS:
        folder = Path(parent, f"sweep-engine-cupy-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            found = folder.lstat()
            ours = found.st_uid == os.getuid() and not found.st_mode & 0o022
            if stat.S_ISDIR(found.st_mode) and ours and os.access(folder, os.W_OK):
                return folder
    return Path(tempfile.mkdtemp(prefix="sweep-engine-cupy-"))


def _import_cupy() -> Any:
    from importlib.util import find_spec

    try:
        if "CUPY_CACHE_DIR" not in os.environ and "cupy" not in sys.modules and find_spec("cupy"):
            os.environ["CUPY_CACHE_DIR"] = str(kernel_cache())
        import cupy
    except Exception as error:  # it makes its cache folder, and loads libraries
        sys.modules.setdefault("cupy", None)  # type: ignore[arg-type]  # zarr would try again
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise NoGpuError(
            f"no GPU: CuPy cannot be imported ({reason})",
            "Install the cuda12 or cuda13 extra, or use the CPU.",
        ) from None
    return cupy


def _slices() -> list[str]:
    """The MIG slices that this process is offered. CUDA would show it only the first."""
    names = [name.strip() for name in os.environ.get(_VISIBLE, "").split(",")]
    return names if any(name.startswith("MIG-") for name in names) else []


def visible() -> list[str]:
    """A name for each GPU that this process may take, which is the same for all ranks of a node.
    No GPU is opened."""
    cupy = _import_cupy()
    if slices := _slices():
        return slices
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        if not count:
            raise RuntimeError("it sees no device")
        return [cupy.cuda.Device(number).pci_bus_id for number in range(count)]
    except Exception as error:
        raise _cannot_use(error) from None


def is_full(error: BaseException) -> bool:
    """Whether the GPU ran out of memory, in CuPy's pool or inside a CUDA library."""
    words = ("ALLOC_FAILED", "MemoryAllocation", "OUT_OF_MEMORY")
    return (
        isinstance(error, DeviceFullError)
        or type(error).__name__ == "OutOfMemoryError"
        or any(word in str(error) for word in words)
    )


class Gpu(Device):
    def __init__(self, number: int | None = None, sharing: int = 1) -> None:
        """Open that one of the `visible` GPUs and no other, or else the thread's current one.
        `sharing` ranks use it."""
        if number is not None and (slices := _slices()):  # CUDA reads this at its first call
            os.environ[_VISIBLE], number = slices[number % len(slices)], 0
        self._cupy = cupy = _import_cupy()
        self._sharing = sharing
        try:
            import cupyx
            import cupyx.scipy.linalg
            from array_api_compat import cupy as xp

            self._cupyx = cupyx
            number = cupy.cuda.runtime.getDevice() if number is None else number
            model = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
            super().__init__(f"gpu {number} ({model})", xp, cupy.cuda.Device(number), cupy.asnumpy)
            self.probe()
            # The steps on a pool pass over some twenty arrays of this size, in complex numbers.
            self.batch_numbers = min(self.batch_numbers, self.free_memory() // (4 * 20 * 16))
        except Exception as error:
            raise _cannot_use(error) from None

    @contextmanager
    def active(self) -> Iterator[None]:
        # Both hold for one thread only. Leaving `with device` would select GPU 0, and open it.
        self.handle.use()
        with self._cupyx.errstate(linalg="raise"):
            yield

    def probe(self) -> None:
        """Raise unless the GPU gets a small factorisation right. It loads CUDA's libraries."""
        with self.active():
            matrix = self.put(np.array([[2.0, 0.0], [1.0, 3.0]]))
            found = self.get(self.xp.linalg.cholesky(matrix @ matrix.mT))
        if not np.allclose(found, [[2, 0], [1, 3]]):
            raise RuntimeError("it computes wrong numbers")

    def versions(self) -> str:
        runtime = self._cupy.cuda.runtime
        return (
            f"CuPy {self._cupy.__version__}, CUDA runtime {runtime.runtimeGetVersion()}, "
            f"driver {runtime.driverGetVersion()}"
        )

    def free_memory(self) -> int:
        with self.active():
            pool, (free, total) = self._cupy.get_default_memory_pool(), self.handle.mem_info
            return int(min(free + pool.free_bytes(), total // self._sharing - pool.used_bytes()))

    def release(self) -> None:
        with self.active():
            self._cupy.get_default_memory_pool().free_all_blocks()

    def for_products(self, matrices: Array) -> Array:
        return self._cupy.ascontiguousarray(matrices)

    def _one_by_one(self, routine: Callable[..., Any], *stacks: Array) -> Any:
        """Two-dimensional arrays get cuSOLVER's routines for one large matrix."""
        found = [routine(*(stack[n, ...] for stack in stacks)) for n in range(stacks[0].shape[0])]
        if isinstance(found[0], tuple):
            return tuple(self.xp.stack(each) for each in zip(*found, strict=True))
        return self.xp.stack(found)

    def _suits_a_loop(self, matrices: Array) -> bool:
        count, side = matrices.shape[0], min(matrices.shape[1:])
        return bool(side > _LARGE_SIDE or (side > _JACOBI_SIDE and count <= _FEW))

    def _is_many(self, matrices: Array) -> bool:
        return matrices.shape[0] > _FEW and not self._suits_a_loop(matrices)

    def svd(self, matrices: Array) -> tuple[Array, Array, Array]:
        if max(matrices.shape[1:]) > _JACOBI_SIDE and self._is_many(matrices):
            return batched.svd(self, matrices)
        left, values, right = super().svd(matrices)
        return self.for_products(left), values, right

    def qr(self, matrices: Array) -> tuple[Array, Array]:
        return batched.qr(self, matrices) if self._is_many(matrices) else super().qr(matrices)

    def triangular_factor(self, matrices: Array) -> Array:
        if self._is_many(matrices):
            return batched.qr(self, matrices)[1]
        return self._cupy.linalg.qr(matrices, mode="r")

    def eigenvectors(self, matrices: Array) -> Array:
        routine = super().eigenvectors
        loop = self._suits_a_loop(matrices)
        return self._one_by_one(routine, matrices) if loop else routine(matrices)

    def eigenvalues(self, matrices: Array) -> Array:
        routine = super().eigenvalues
        loop = self._suits_a_loop(matrices)
        return self._one_by_one(routine, matrices) if loop else routine(matrices)

    def divide_by_root(self, stack: Array, gram: Array) -> Array:
        def divide(stack: Array, gram: Array) -> Array:
            lower = self._cupy.linalg.cholesky(gram)
            solve = self._cupyx.scipy.linalg.solve_triangular
            return self.adjoint(solve(lower, self.adjoint(stack), lower=True, check_finite=False))

        with self._cupyx.errstate(linalg="ignore"):  # to report a failure, CuPy would wait
            if gram.shape[1] > _LARGE_SIDE and gram.shape[0] <= _FEW:
                return self._one_by_one(divide, stack, gram)
            return self.for_products(divide(stack, gram))
