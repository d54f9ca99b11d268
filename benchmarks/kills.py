"""SIGKILL at random moments, to any process of a run or a merge: nothing lost, nothing wrong."""

import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import Row
from sweep_engine.engine.launch import find_mpiexec
from sweep_engine.job.schema import DONE, VARIABLES
from sweep_engine.store import packs
from sweep_engine.store.reader import Store, is_blank
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.unfinished import read_progress

GRID = """
[sweep.many]
code = ["leung", "five_qubit"]
channel = "amplitude_damping"
gamma = { start = 0.01, stop = 0.5, num = 2500 }
[sweep.saved]
code = "steane"
channel = "amplitude_damping"
gamma = { start = 0.01, stop = 0.5, num = 60 }
save = ["spectrum", "recovery"]
"""
SPREAD = """
[sweep.s]
code = { kind = "surface", distance = 4 }
channel = "amplitude_damping"
gamma = { start = 0.1, stop = 0.2, num = 3 }
rtol = 1e-7
"""
_PROGRAM = sys.executable, "-m", "sweep_engine"


def _family(pid: int) -> list[int]:
    found = [pid]
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            found += [x for child in listing.read_text().split() for x in _family(int(child))]
    return found


def _is_alive(pid: int) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def _finished(store: Path) -> dict[Any, bytes]:
    """Every finished point's numbers and arrays. Reading them checks every checksum."""
    found: dict[Any, bytes] = {}
    opened = None if is_blank(store) else Store(store)
    for name in opened.names if opened else []:
        assert opened
        status = (reader := opened.sweep(name)).verify()
        table = np.stack([reader.read(x, status) for x in VARIABLES if x != "seconds"], axis=-1)
        found |= {
            (name, *at): table[tuple(at)].tobytes() for at in np.argwhere(status == DONE).tolist()
        }
        for kind in opened.attributes.get("saved", {}).get(name, []):
            assert not StoredSweep(reader, status).lacking(kind).any(), "an array is lost"
    return found | {name: own[-1].payload() for name, own in packs.index(store).items()}


class Trial:
    """One command, killed again and again. Once it has run through, it starts on a new store."""

    def __init__(self, folder: Path, what: str, seed: int) -> None:
        self.folder, self.rng, self.merging = folder, random.Random(seed), what == "merges"
        folder.mkdir()
        (folder / "job.toml").write_text(SPREAD if what == "spread" else GRID)
        self.store, self.kept = folder / "killed.zarr", dict[Any, bytes]()
        self.completed = self.amid_blocks = 0
        for shard in ["0/2", "1/2"] * self.merging:
            assert not self._start(*self._run(), "--shard", shard).wait()
        started = time.monotonic()
        assert not self._start(*self._run(), "--store", "undisturbed.zarr").wait()
        if self.merging:
            started = time.monotonic()
            assert not self._start(*self._command()).wait()
            shutil.rmtree(self.store)
        self._longest, self.expected = (
            min(time.monotonic() - started, 3.2),
            _finished(folder / "undisturbed.zarr"),
        )

    def _run(self, ranks: int = 1) -> list[str]:
        launcher = [find_mpiexec(), "-n", str(ranks)] if ranks > 1 else []
        return [*launcher, *_PROGRAM, "run", "job.toml", "--device", "cpu", "--retry-failed"]

    def _command(self) -> list[str]:
        if self.merging:
            shards = map(str, sorted(self.folder.glob("results/job.shards/*")))
            return [*_PROGRAM, "merge", *shards, "-o", self.store.name]
        return [*self._run(self.rng.choice([1, 1, 2])), "--store", self.store.name]

    def _start(self, *command: str) -> subprocess.Popen[bytes]:
        quiet = subprocess.DEVNULL
        return subprocess.Popen(command, cwd=self.folder, stdin=quiet, stdout=quiet, stderr=quiet)

    def _check(self, ended: bool) -> None:
        now = _finished(self.store)
        assert self.kept.items() <= now.items(), "a finished point is lost"
        assert now.items() <= self.expected.items(), "a number is wrong"
        assert not ended or now == self.expected, "the store is not complete"
        self.kept, self.amid_blocks = now, self.amid_blocks + bool(read_progress(self.store))
        if ended:
            shutil.rmtree(self.store)
            self.kept, self.completed = {}, self.completed + 1

    def kill(self) -> None:
        while True:
            process = self._start(*self._command())
            with suppress(subprocess.TimeoutExpired):
                assert not process.wait(self._longest * self.rng.uniform(0.15, 1)), (
                    "the command failed"
                )
                self._check(ended=True)
                continue
            with suppress(ProcessLookupError):
                family = _family(process.pid)
                os.kill(
                    self.rng.choice(family[:3] if len(family) > 2 else family[:1]), signal.SIGKILL
                )
            process.wait()
            while any(map(_is_alive, family)):
                time.sleep(0.01)
            self._check(ended=False)
            return

    def finish(self) -> None:
        assert not self._start(*self._command()).wait()
        self._check(ended=True)


def run() -> Iterator[Row]:
    names = {"grids": "batched grids", "spread": "points spread over ranks", "merges": "merges"}
    with tempfile.TemporaryDirectory() as folder:
        for seed, (what, kills) in enumerate({"grids": 300, "spread": 200, "merges": 500}.items()):
            trial = Trial(Path(folder, what), what, seed)
            for _ in range(kills):
                trial.kill()
            trial.finish()
            result = f"{trial.completed} stores finished, each with the bits of an undisturbed run"
            result += f"; {trial.amid_blocks} kills amid saved blocks" * bool(trial.amid_blocks)
            yield Row(names[what], f"{kills} kills", result, "nothing lost or wrong", True)
