"""The pretend devices of this process, their faults, and what has been asked of them.

CUDA_VISIBLE_DEVICES lists the devices. With PRETEND_GPU_LOCKS set to a folder they are in exclusive
mode: each takes one process, whose id is left there. PRETEND_GPU_BREAKS_AFTER=N makes every launch
after the Nth fail, as on a card that has fallen off the bus.
"""

import fcntl
import os
import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace


class CUDARuntimeError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class _Thread(threading.local):
    device, linalg = 0, "ignore"


thread, state = _Thread(), SimpleNamespace()


def reset():
    state.visible = None
    state.opened = {}
    state.counts, state.routines, state.forms = Counter(), [], set()
    state.seconds = state.kernel_seconds = 0.0
    state.free = state.total = 2**34
    state.breaks_after = int(os.environ.get("PRETEND_GPU_BREAKS_AFTER", 2**62))
    state.faults = {}
    """For the name of a call, an error that it raises once."""
    thread.device = 0


reset()
pool = SimpleNamespace(
    free_all_blocks=lambda: state.counts.update(["pool emptied"]),
    free_bytes=lambda: 0,
    used_bytes=lambda: 0,
)


def visible():
    """CUDA reads the variable at its first call, and shows one MIG slice at most."""
    if state.visible is None:
        names = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]
        state.visible = names[:1] if names and names[0].startswith("MIG-") else names
    if not state.visible:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return state.visible


def select(number):
    """Like cudaSetDevice since CUDA 12, this makes a context at once."""
    name = visible()[number]
    if name not in state.opened:
        lock = None
        if folder := os.environ.get("PRETEND_GPU_LOCKS"):
            lock = Path(folder, f"gpu-{name}").open("a")  # noqa: SIM115 (held to the end)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CUDARuntimeError("cudaErrorDevicesUnavailable: it is busy") from None
            print(os.getpid(), file=lock, flush=True)
        state.opened[name] = lock
    thread.device = number


def begin(name):
    select(thread.device)
    if state.counts["launches"] > state.breaks_after:
        raise CUDARuntimeError("cudaErrorIllegalAddress: an illegal memory access was encountered")
    if state.faults and name in state.faults:
        raise state.faults.pop(name)


@contextmanager
def call(name, launches=1, waits=0):
    started = perf_counter()
    begin(name)
    state.counts.update({name: 1, "launches": launches, "waits": waits})
    try:
        yield
    finally:
        state.seconds += perf_counter() - started


@contextmanager
def computing():
    """The part of a call that a GPU would do. The rest is this stand-in's own bookkeeping."""
    started = perf_counter()
    yield
    state.kernel_seconds += perf_counter() - started
