"""Release 0.1.0 as a baseline, from this clone's history.

It runs at the same time as today's code, on another core, because a shared machine's speed drifts.
"""

import atexit
import compileall
import functools
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

COMMIT = "a226ae2"
ROOT = Path(__file__).parent.parent
Spec = tuple[str, dict[str, Any]]
"""A kind of code or channel, and its parameters."""


@functools.cache
def _sources() -> tuple[Path, Path]:
    """Folders with the old package and with today's, both compiled."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    command = ["git", "archive", "--prefix=old/", COMMIT, "sweep_engine"]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    shutil.copytree(ROOT / "sweep_engine", folder / "new" / "sweep_engine")
    compileall.compile_dir(folder, quiet=1)
    return folder / "old", folder / "new"


def _python(source: Path, *arguments: object) -> str:
    command = [sys.executable, "-P", *map(str, arguments)]
    environment = {**os.environ, "PYTHONPATH": f"{source}{os.pathsep}{ROOT}"}
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, text=True
    ).stdout


def _beside(old: Callable[[], Any], new: Callable[[], Any]) -> tuple[Any, list[Any]]:
    """The old once, and the new again and again meanwhile."""
    with ThreadPoolExecutor(1) as pool:
        first, found = pool.submit(old), [new()]
        while not first.done():
            found.append(new())
        return first.result(), found[: max(len(found) - 1, 1)]  # the last ran partly alone


def run_beside(job: Path, device: str) -> tuple[float, float, Path, Path]:
    """Seconds of the whole command, old and new (the median of its runs); and their stores."""
    stores = job.with_suffix(".old.zarr"), job.with_suffix(".new.zarr")

    def run(which: int, device: str) -> float:
        shutil.rmtree(stores[which], ignore_errors=True)
        arguments = "run", job, "--device", device, "--store", stores[which]
        started = time.perf_counter()
        _python(sources[which], "-m", "sweep_engine", *arguments)
        return time.perf_counter() - started

    sources = _sources()
    old, new = _beside(lambda: run(0, "cpu"), lambda: run(1, device))
    return old, statistics.median(new), *stores


class Solved(NamedTuple):
    seconds: float
    peak: int
    again: float
    """Seconds where the structure may be known from the last call."""


def solve_beside(code: Spec, channel: Spec, device: str) -> tuple[Solved, Solved]:
    """One `solve` in a process of its own, old and new."""
    sources = _sources()

    def solve(which: int, device: str) -> Solved:
        request = json.dumps([code, channel, device])
        return Solved(*json.loads(_python(sources[which], "-m", "benchmarks.one_point", request)))

    old, new = _beside(lambda: solve(0, "cpu"), lambda: solve(1, device))
    return old, new[0]
