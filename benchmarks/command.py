"""The whole command, in a process of its own."""

import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from sweep_engine.engine.launch import find_mpiexec

ROOT = Path(__file__).parent.parent
_WITH_PEAK = """
import atexit, os
from benchmarks.measure import peak_bytes
from sweep_engine.cli import main
from sweep_engine.engine.ranks import MpiRanks, Ranks

def tell():
    os.write(1, b" peak=%d " % peak_bytes())

for kind in (Ranks, MpiRanks):
    kind.leave = lambda ranks, status, leave=kind.leave: (tell(), leave(ranks, status))
atexit.register(tell)
main()
"""
"""The command, which also prints each rank's peak memory as it leaves."""


class Ran(NamedTuple):
    seconds: float
    peak: int
    """Bytes, of the rank that took the most."""


def command(*arguments: object, ranks: int = 1) -> Ran:
    launcher = [find_mpiexec(), "-n", str(ranks)] if ranks > 1 else []
    words = [*launcher, sys.executable, "-c", _WITH_PEAK, *map(str, arguments)]
    started = time.perf_counter()
    output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
    peaks = map(int, re.findall(r"peak=(\d+)", output))
    return Ran(time.perf_counter() - started, max(peaks))


def run_job(folder: Path, name: str, text: str, ranks: int = 1, device: str = "cpu") -> Ran:
    """The job and its store are `name`.toml and `name`.zarr in the folder."""
    (job := folder / f"{name}.toml").write_text(text)
    return command("run", job, "--device", device, "--store", job.with_suffix(".zarr"), ranks=ranks)
