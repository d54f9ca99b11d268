"""Which device a batch goes to, and what happens when a GPU fails.

A GPU pays only for large batches, because each of its kernels takes time to launch. So with
`device = "auto"`, each batch goes to the CPU or to the GPU by its number of operations, and
only once the run is long enough to repay the compiling of those kernels. If the GPU
fails on a batch, the engine repeats that batch on the CPU and tells `Devices`, which decides
whether the GPU gets any more work.
"""

import os
import time

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.devices.gpu import Gpu, has_compiled_kernels, is_out_of_memory
from sweep_engine.errors import at, describe
from sweep_engine.parameters import Number

DEFAULT_GPU_FROM_FLOPS = 2e8
"""The floating-point operations in one step of a batch, from which "auto" takes the GPU. By a
model of an A100, the GPU gains 1.7 times at 3e8."""
GPU_FROM_VARIABLE = "SWEEP_ENGINE_GPU_FROM"
"""The environment variable that overrides that default. `doctor --device gpu` measures a value."""
_WORTH_COMPILING_SECONDS = 60.0
"""CuPy takes 15 to 25 s to compile a run's kernels. Less work than this is left to the CPU."""
COMPILING_NOTE = "the GPU's kernels are being compiled, which takes about 20 s once on each node"
_MAX_FAILURES = 3
"""A GPU is given up when it has failed on this many batches with no success in between."""


def gpu_from() -> float:
    """Return the operations in one step of a batch, from which "auto" takes the GPU.

    Raises:
        InputError: The environment variable is set, but not to a valid number.
    """
    setting = os.environ.get(GPU_FROM_VARIABLE) or DEFAULT_GPU_FROM_FLOPS
    with at("the environment"):
        rule = Number("operations in a step", 0, 1e300)
        return float(rule.parse(GPU_FROM_VARIABLE, setting))


def is_worth_compiling(seconds: float) -> bool:
    """Whether "auto" may start on a GPU, for work that takes so many seconds on one core.

    A user who has set the threshold has measured this GPU, and is not overruled.
    """
    is_users_choice = bool(os.environ.get(GPU_FROM_VARIABLE))
    return seconds >= _WORTH_COMPILING_SECONDS or is_users_choice or has_compiled_kernels()


class Devices:
    """An MPI rank's CPU, and its GPU if it has one.

    Args:
        own: The rank's GPU, or None.
        by_size: Whether small batches stay on the CPU. Otherwise the GPU takes every batch.

    Attributes:
        gpu: The GPU, or None if there is none or it has been given up.
    """

    def __init__(self, own: Gpu | None = None, by_size: bool = False) -> None:
        self.gpu = own
        self._gpu_from_flops = gpu_from() if own and by_size else 0.0
        self._failures = 0
        self._created = time.monotonic()
        self._may_compile = not by_size
        self._is_unused = True

    def pick(self, step_flops: float, seconds: float) -> Device:
        """Return the device for a batch.

        Args:
            step_flops: The floating-point operations in one step on it.
            seconds: A guess at its time on one core.
        """
        if not self.gpu or step_flops < self._gpu_from_flops:
            return CPU
        # A rank does not know how much work is to come, but a run that has been long stays so.
        seconds_so_far = time.monotonic() - self._created
        self._may_compile = self._may_compile or is_worth_compiling(seconds_so_far + seconds)
        return self.gpu if self._may_compile else CPU

    def starts_compiling(self, device: Device) -> bool:
        """Say whether work on this device will be held up by compiling. That is said only once."""
        if device is CPU or not self._is_unused:
            return False
        self._is_unused = False
        return not has_compiled_kernels()

    def succeeded(self, device: Device) -> None:
        """Record that `device` has finished a batch. That clears a GPU's count of failures."""
        if device is self.gpu:
            self._failures = 0

    def failed(self, error: BaseException) -> str:
        """Record that the GPU failed on work that the CPU could do.

        The GPU is given up if it now fails a small test, or has failed on several batches in a
        row. A batch that was merely too large for its memory does not count.

        Args:
            error: What the GPU raised.

        Returns:
            A note for the user.
        """
        assert self.gpu
        name = self.gpu.name
        was_too_large = is_out_of_memory(error)
        if not was_too_large:
            self._failures += 1
        try:
            # To empty the pool of a broken GPU would print a traceback for each of its blocks.
            if was_too_large:
                self.gpu.release()
            self.gpu.probe()
        except Exception:
            self._failures = _MAX_FAILURES

        if self._failures >= _MAX_FAILURES:
            self.gpu = None
            return f"{name} is given up ({describe(error)}); this rank goes on with its CPU"
        cause = "too big for the GPU" if was_too_large else f"{name} failed ({describe(error)})"
        return f"{cause}; computed on the CPU"
