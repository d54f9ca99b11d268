"""One GPU as a `Device`, through CuPy. No other module imports CuPy.

`engine/placement.py` calls `visible` to share a node's GPUs among its MPI ranks, and each rank then
opens its own as a `Gpu`. CuPy is imported only then, so a machine without it works as well.

A factorisation takes one of three ways, by the number and the size of its matrices:

- Small matrices go to CuPy as a stack, for cuSOLVER's batched routines.
- Large ones, or a few of middling size, go to cuSOLVER one by one.
- Where cuSOLVER would take many matrices one by one, `batched.py` stands in.

`Device` documents the arguments and the results of the methods.
"""

import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.devices import batched
from sweep_engine.devices.device import Array, Device, DeviceFullError
from sweep_engine.errors import InputError

CACHE_PARENTS = ("/var/tmp", "/tmp")
"""The folders in which compiled kernels may be kept, by preference. They are on the node's own
disk, and are not made anew for each job as $TMPDIR often is."""
_VISIBLE_DEVICES_VARIABLE = "CUDA_VISIBLE_DEVICES"
_OUT_OF_MEMORY_TEXTS = ("ALLOC_FAILED", "MemoryAllocation", "OUT_OF_MEMORY")
"""How the errors of CUDA and its libraries say that memory ran out."""
_MISSING_TOOLKIT = re.compile(
    r"lib(cu|nv)\w+\.so|(cublas|cusolver|nvrtc)\w*\.dll|CUDA headers|CUDA_PATH"
)
"""How CuPy says that it lacks a library or the headers of CUDA's toolkit."""
_TOOLKIT_ADVICE = (
    "CuPy needs CUDA's toolkit as well as its driver. Load your site's cuda module, or install "
    "cupy-cuda12x[ctk] or cupy-cuda13x[ctk]; or use the CPU."
)
_MAX_ERROR_CHARACTERS = 200
_KERNELS_OF_A_RUN = 64
"""A run needs about a hundred kernels. A cache with fewer files than this is as good as empty."""

_JACOBI_SIDE = 32
"""Up to this side, cuSOLVER's batched Jacobi routines are at their best."""
_LARGE_SIDE = 128
"""Beyond this side, Jacobi's eigenvalues lose digits that the certificate needs."""
_BUSY_SIDE = 512
"""Beyond this side, one matrix keeps the GPU busy."""
_FEW_MATRICES = 4
"""A stack of no more matrices than this gains little from batching."""

_STEP_BYTES_PER_NUMBER = 20 * 16
"""A step of the optimiser passes over some twenty arrays of a batch's size, in complex numbers."""
_MEMORY_MARGIN = 4
"""The free memory must be this many times what a step on a full batch needs."""


class NoGpuError(InputError):
    """No GPU can be used here.

    Attributes:
        reason: The message without its remedy, for a caller that goes on with the CPU.
    """

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}. {remedy}".strip())
        self.reason = reason


def _unusable_gpu_error(error: Exception) -> NoGpuError:
    on_one_line = " ".join(str(error).split())
    lacks_the_toolkit = _MISSING_TOOLKIT.search(on_one_line)
    return NoGpuError(
        f"no GPU: CuPy cannot use one here ({on_one_line[:_MAX_ERROR_CHARACTERS]})",
        _TOOLKIT_ADVICE if lacks_the_toolkit else "Ask the scheduler for a GPU, or use the CPU.",
    )


def _is_private_folder(folder: Path) -> bool:
    """Whether this is a real folder, and not a link, to which this user alone can write."""
    status = folder.lstat()
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return (
        stat.S_ISDIR(status.st_mode)
        and status.st_uid == os.getuid()
        and not others_can_write
        and os.access(folder, os.W_OK)
    )


def kernel_cache() -> Path:
    """Return a folder on this node for CuPy's compiled kernels, and make it if need be.

    CuPy's own choice is in the home directory, which thousands of MPI ranks may share over NFS.
    CuPy runs the code that it finds in the folder, so no other user may be able to write there.
    """
    for parent in CACHE_PARENTS:
        folder = Path(parent, f"sweep-engine-cupy-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            if _is_private_folder(folder):
                return folder
    return Path(tempfile.mkdtemp(prefix="sweep-engine-cupy-"))


def has_compiled_kernels() -> bool:
    """Whether earlier runs on this node have left CuPy's kernels in its cache."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR", "~/.cupy/kernel_cache")).expanduser()
    with suppress(OSError):
        return len(list(islice(folder.iterdir(), _KERNELS_OF_A_RUN))) == _KERNELS_OF_A_RUN
    return False


def _import_cupy() -> Any:
    """Return the module `cupy`, with our kernel cache unless the user has chosen one."""
    from importlib.util import find_spec

    try:
        cache_is_chosen = "CUPY_CACHE_DIR" in os.environ or "cupy" in sys.modules
        if not cache_is_chosen and find_spec("cupy"):
            os.environ["CUPY_CACHE_DIR"] = str(kernel_cache())
        import cupy
    except Exception as error:  # The import makes a folder and loads libraries, so anything goes.
        # None marks the module as missing. Otherwise zarr would try to import it again.
        sys.modules.setdefault("cupy", None)  # type: ignore[arg-type]
        reason = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise NoGpuError(
            f"no GPU: CuPy cannot be imported ({reason})",
            "Install the cuda12 or cuda13 extra, or use the CPU.",
        ) from None
    return cupy


def _mig_slices() -> list[str]:
    """Return the slices of multi-instance GPUs (MIG) that this process is offered, if any.

    They are read from the environment, because CUDA would show a process only the first.
    """
    names = [name.strip() for name in os.environ.get(_VISIBLE_DEVICES_VARIABLE, "").split(",")]
    return names if any(name.startswith("MIG-") for name in names) else []


def visible() -> list[str]:
    """List the GPUs that this process may take, without opening any.

    Returns:
        A name for each GPU. All MPI ranks of a node have the same name for the same GPU, so they
        can tell which of them share one.

    Raises:
        NoGpuError: CuPy cannot be imported, or sees no GPU.
    """
    cupy = _import_cupy()
    slices = _mig_slices()
    if slices:
        return slices
    try:
        count = cupy.cuda.runtime.getDeviceCount()
        if not count:
            raise RuntimeError("it sees no device")
        return [cupy.cuda.Device(number).pci_bus_id for number in range(count)]
    except Exception as error:
        raise _unusable_gpu_error(error) from None


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an error says that the GPU is full: by our estimate, in CuPy's pool, or in CUDA."""
    return (
        isinstance(error, DeviceFullError)
        or type(error).__name__ == "OutOfMemoryError"
        or any(text in str(error) for text in _OUT_OF_MEMORY_TEXTS)
    )


def _suits_a_loop(matrices: Array) -> bool:
    """Whether the matrices are best taken one by one: they are large, or few and not small."""
    side = min(matrices.shape[1:])
    are_few = matrices.shape[0] <= _FEW_MATRICES
    return bool(side > _BUSY_SIDE or (side > _JACOBI_SIDE and are_few))


def _suits_batching(matrices: Array) -> bool:
    """Whether the matrices are many, and too small for one of them to keep the GPU busy."""
    return matrices.shape[0] > _FEW_MATRICES and not _suits_a_loop(matrices)


class Gpu(Device):
    """One GPU. Making this object opens that GPU and no other, and tests it.

    Args:
        number: Its position in the list that `visible` gives. By default it is the calling thread's
            current GPU.
        sharing: How many MPI ranks use this GPU. Each may take an equal part of its memory.

    Raises:
        NoGpuError: CuPy cannot be imported, or the GPU cannot be opened, or it fails the test.
    """

    prefers_few_shapes = True

    def __init__(self, number: int | None = None, sharing: int = 1) -> None:
        slices = _mig_slices()
        if number is not None and slices:
            # Make the chosen slice the only one. CUDA reads this variable at its first call.
            os.environ[_VISIBLE_DEVICES_VARIABLE] = slices[number % len(slices)]
            number = 0
        cupy = _import_cupy()
        self._cupy = cupy
        self._sharing = sharing
        try:
            import cupyx
            import cupyx.scipy.linalg
            from array_api_compat import cupy as xp

            self._cupyx = cupyx
            if number is None:
                number = cupy.cuda.runtime.getDevice()
            model = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
            super().__init__(f"gpu {number} ({model})", xp, cupy.cuda.Device(number), cupy.asnumpy)
            self.probe()
            numbers_that_fit = self.free_memory() // (_MEMORY_MARGIN * _STEP_BYTES_PER_NUMBER)
            self.batch_numbers = min(self.batch_numbers, numbers_that_fit)
        except Exception as error:
            raise _unusable_gpu_error(error) from None

    @contextmanager
    def active(self) -> Iterator[None]:
        # Both settings hold for the calling thread only. The GPU is selected for good, because
        # leaving a block `with self.handle` would select GPU 0, and open it.
        self.handle.use()
        with self._cupyx.errstate(linalg="raise"):
            yield

    def probe(self) -> None:
        """Raise unless the GPU gets a small factorisation right. This loads CUDA's libraries."""
        expected = np.array([[2.0, 0.0], [1.0, 3.0]])
        with self.active():
            lower = self.put(expected)
            computed = self.get(self.xp.linalg.cholesky(lower @ lower.mT))
        if not np.allclose(computed, expected):
            raise RuntimeError("it computes wrong numbers")

    def versions(self) -> str:
        """Return a line with the versions of CuPy, of the CUDA runtime and of the driver."""
        runtime = self._cupy.cuda.runtime
        return (
            f"CuPy {self._cupy.__version__}, CUDA runtime {runtime.runtimeGetVersion()}, "
            f"driver {runtime.driverGetVersion()}"
        )

    def free_memory(self) -> int:
        with self.active():
            pool = self._cupy.get_default_memory_pool()
            free_bytes, total_bytes = self.handle.mem_info
            # CUDA counts what CuPy's pool keeps for reuse as taken, but we can have it.
            obtainable_bytes = free_bytes + pool.free_bytes()
            rest_of_share_bytes = total_bytes // self._sharing - pool.used_bytes()
            return int(min(obtainable_bytes, rest_of_share_bytes))

    def release(self) -> None:
        with self.active():
            self._cupy.get_default_memory_pool().free_all_blocks()

    def for_products(self, matrices: Array) -> Array:
        return self._cupy.ascontiguousarray(matrices)

    def inverse(self, matrices: Array) -> Array:
        # To report a singular matrix, CuPy would have to wait for the GPU.
        with self._cupyx.errstate(linalg="ignore"):
            return super().inverse(matrices)

    def polar(self, matrices: Array) -> Array:
        _, rows, columns = matrices.shape
        if rows >= columns and rows > _JACOBI_SIDE and _suits_batching(matrices):
            return batched.polar_factor(self, matrices)
        return super().polar(matrices)

    def _one_by_one(self, routine: Callable[..., Array], *stacks: Array) -> Array:
        """Call `routine` on two-dimensional arrays, which get cuSOLVER's code for one matrix."""
        results = []
        for position in range(stacks[0].shape[0]):
            matrices = [stack[position, ...] for stack in stacks]
            results.append(routine(*matrices))
        return self.xp.stack(results)

    def svd(self, matrices: Array) -> tuple[Array, Array, Array]:
        if max(matrices.shape[1:]) > _JACOBI_SIDE and _suits_batching(matrices):
            return batched.svd(self, matrices)
        left, singular_values, right = super().svd(matrices)
        return self.for_products(left), singular_values, right

    def qr(self, matrices: Array) -> tuple[Array, Array]:
        if _suits_batching(matrices):
            return batched.qr(self, matrices)
        return super().qr(matrices)

    def triangular_factor(self, matrices: Array) -> Array:
        if _suits_batching(matrices):
            _, triangular = batched.qr(self, matrices)
            return triangular
        return self._cupy.linalg.qr(matrices, mode="r")

    def eigenvectors(self, matrices: Array) -> Array:
        if _suits_a_loop(matrices):
            return self._one_by_one(super().eigenvectors, matrices)
        return super().eigenvectors(matrices)

    def eigenvalues(self, matrices: Array) -> Array:
        if _suits_a_loop(matrices) or matrices.shape[1] > _LARGE_SIDE:
            return self._one_by_one(super().eigenvalues, matrices)
        return super().eigenvalues(matrices)

    def _divide_by_cholesky(self, stack: Array, gram: Array) -> Array:
        """Compute stack · L⁻† as (L⁻¹ stack†)†, for single matrices or for stacks."""
        lower = self._cupy.linalg.cholesky(gram)
        solve = self._cupyx.scipy.linalg.solve_triangular
        return self.adjoint(solve(lower, self.adjoint(stack), lower=True, check_finite=False))

    def divide_by_root(self, stack: Array, gram: Array) -> Array:
        count, side, _ = gram.shape
        # To report a failed factorisation, CuPy would have to wait for the GPU.
        with self._cupyx.errstate(linalg="ignore"):
            if side > _LARGE_SIDE and count <= _FEW_MATRICES:
                return self._one_by_one(self._divide_by_cholesky, stack, gram)
            return self.for_products(self._divide_by_cholesky(stack, gram))
