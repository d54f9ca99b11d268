"""Timing, peak memory, and the rows of the table."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

Value = TypeVar("Value")


class Row(NamedTuple):
    problem: str
    measure: str
    result: str
    target: str = ""
    met: bool | None = None


def best_of(work: Callable[[], Value], seconds: float = 3.0) -> tuple[float, Value]:
    """The shortest of as many calls as fit in `seconds`, and at least of one."""
    deadline, times = time.perf_counter() + seconds, []
    while True:
        started = time.perf_counter()
        value = work()
        times.append(time.perf_counter() - started)
        if time.perf_counter() > deadline:
            return min(times), value


def eigh_seconds() -> float:
    """The unit of time for large points: a real 2048 × 2048 `eigh`."""
    import numpy as np

    matrix = np.random.default_rng(0).normal(size=(2048, 2048))
    return best_of(lambda: np.linalg.eigh(matrix), 2)[0]


def peak_bytes() -> int:
    """Of this process. Linux's ru_maxrss would count its parent's too."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def in_new_process(function: Callable[..., Value], *arguments: Any) -> Value:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
