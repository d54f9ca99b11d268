"""The last release as a baseline, from this clone's history.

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
from typing import NamedTuple

from benchmarks.command import ROOT
from benchmarks.one_point import PointSpec, Solved

COMMIT = "8453e99"
_TURNS = 7
"""The times of single turns differ by up to a fifth, so the median of so many is taken."""


class Comparison(NamedTuple):
    """Today's seconds, and their ratio to those of the last release. Both are medians."""

    seconds: float
    ratio: float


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
    ending = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
    return ending.stdout


def _compare(seconds_of: Callable[[Path], float]) -> Comparison:
    """Time the old and the new package side by side, several times."""
    sources = _sources()
    with ThreadPoolExecutor(2) as pool:
        turns = [tuple(pool.map(seconds_of, sources)) for _ in range(_TURNS)]
    return Comparison(
        seconds=statistics.median(new for _, new in turns),
        ratio=statistics.median(new / old for old, new in turns),
    )


def compare_runs(job: Path, device: str) -> Comparison:
    """Time the whole `run` command. It leaves the stores old.zarr and new.zarr beside the job."""

    def seconds_of(source: Path) -> float:
        store = job.with_name(f"{source.name}.zarr")
        shutil.rmtree(store, ignore_errors=True)
        started = time.perf_counter()
        _python(source, "-m", "sweep_engine", "run", job, "--device", device, "--store", store)
        return time.perf_counter() - started

    return _compare(seconds_of)


def compare_solves(point: PointSpec, device: str) -> Comparison:
    """Time one `solve` that knows nothing of earlier calls."""

    def seconds_of(source: Path) -> float:
        output = _python(source, "-m", "benchmarks.one_point", json.dumps([point, device]))
        return Solved(*json.loads(output)).seconds

    return _compare(seconds_of)
