"""A stand-in for CuPy that sees the devices in CUDA_VISIBLE_DEVICES and computes with NumPy.

It serves only to test which device each rank takes. It says nothing about real GPUs.
"""

import contextlib
import os
import sys
from types import SimpleNamespace

import array_api_compat
import numpy as np

__version__ = "pretend"
_VISIBLE = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]


class Device(str, contextlib.nullcontext):
    mem_info = (2**33, 2**33)

    def __new__(cls, number):
        return super().__new__(cls, "cpu")  # the only device that NumPy accepts

    def __init__(self, number):
        contextlib.nullcontext.__init__(self)
        self.id, self.pci_bus_id = number, f"bus-{_VISIBLE[number]}"


def get_default_memory_pool():
    return SimpleNamespace(free_all_blocks=lambda: None)


eye, linalg, asnumpy = np.eye, np.linalg, np.asarray
cuda = SimpleNamespace(
    Device=Device,
    memory=SimpleNamespace(OutOfMemoryError=MemoryError),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: len(_VISIBLE), getDeviceProperties=lambda _: {"name": b"pretend"}
    ),
)
sys.modules["cupyx"] = SimpleNamespace(errstate=lambda **_: contextlib.nullcontext())
array_api_compat.cupy = np
