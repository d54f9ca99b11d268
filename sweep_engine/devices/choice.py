"""Which device a batch goes to, and what happens when a GPU lets it down."""

import os

from sweep_engine.devices import gpu
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.errors import at, describe
from sweep_engine.parameters import Number

THRESHOLD = "SWEEP_ENGINE_GPU_FROM"
"""The variable that overrides `GPU_FROM`. `doctor --device gpu` measures its value."""
GPU_FROM = 2e7
"""Floating-point operations in one step of a batch, from which "auto" takes the GPU. On one core
they take about twice as long as launching a step's kernels is expected to."""
_MOST_FAULTS = 3


def gpu_from() -> float:
    with at("the environment"):
        rule = Number("operations in a step", 0, 1e300)
        return float(rule.parse(THRESHOLD, os.environ.get(THRESHOLD) or GPU_FROM))


class Devices:
    """A rank's CPU, and its GPU if it has one."""

    def __init__(self, own: gpu.Gpu | None = None, by_size: bool = False) -> None:
        """Without `by_size`, the GPU takes every batch."""
        self.gpu, self._from = own, gpu_from() if own and by_size else 0.0
        self._faults = 0

    def pick(self, step_flops: float) -> Device:
        return self.gpu if self.gpu and step_flops >= self._from else CPU

    def succeeded(self, device: Device) -> None:
        if device is self.gpu:
            self._faults = 0

    def failed(self, error: BaseException) -> str:
        """Take note that the GPU raised `error` on work that the CPU could do. Returns what to
        tell the user. A GPU that fails a probe, or several batches in a row, is given up."""
        assert self.gpu
        name, full = self.gpu.name, gpu.is_full(error)
        self._faults += not full
        try:
            self.gpu.release()
            self.gpu.probe()
        except Exception:
            self._faults = _MOST_FAULTS
        if self._faults >= _MOST_FAULTS:
            self.gpu = None
            return f"{name} is given up ({describe(error)}); this rank goes on with its CPU"
        cause = "too big for the GPU" if full else f"{name} failed ({describe(error)})"
        return f"{cause}; computed on the CPU"
