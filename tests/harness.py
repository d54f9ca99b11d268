"""Running the real command, on real ranks, in a scratch folder."""

import contextlib
import os
import subprocess
import sys
import tarfile
import textwrap
import time
from pathlib import Path
from unittest import mock

import known
import numpy as np
import pytest
import xarray as xr
from forked import run_command

from sweep_engine import InputError, spectrum
from sweep_engine.codes import Code
from sweep_engine.devices.choice import COMPILING_NOTE, Devices
from sweep_engine.devices.cpu import CPU
from sweep_engine.engine.chunks import PointChunk
from sweep_engine.engine.executor import Executor
from sweep_engine.engine.launch import find_mpiexec
from sweep_engine.job.schema import COLUMNS
from sweep_engine.routes import selection
from sweep_engine.routes.cosets.route import Cosets
from sweep_engine.routes.selection import Router
from sweep_engine.solver.settings import RATES, Settings
from sweep_engine.store.unfinished import read_progress
from sweep_engine.tasks.base import Question
from sweep_engine.tasks.driver import finish_points

ROOT = Path(__file__).parent.parent
PRETEND_GPU = ROOT / "tests" / "pretend_gpu"
COMMAND = str(Path(sys.executable).with_name("sweep-engine"))
NUMBERS = [
    "infidelity",
    "infidelity_floor",
    "infidelity_transpose",
    "m_used",
    "iterations",
    "status",
]
LOOPBACK = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,sm",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "HYDRA_IFACE": "lo",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "UCX_TLS": "self,sm",
}
SMALL = """
[sweep.s]
code = ["leung", "five_qubit"]
channel = "amplitude_damping"
gamma = [0.1, 0.2]
"""
NOISE = '''
import os, pathlib, signal, time
import numpy as np

def damping(gamma, pause=0.0):
    """Logs each call. A file named after a mishap and a gamma makes that happen there."""
    with open("calls.log", "a") as log:
        log.write(f"{gamma} {os.getpid()} {time.time()}\\n")
    if os.path.exists(f"raise-{gamma}"):
        raise RuntimeError("the cable is loose")
    if os.path.exists(f"exit-{gamma}"):
        raise SystemExit(3)
    if os.path.exists(f"kill-{gamma}"):
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(600 if os.path.exists(f"hang-{gamma}") else pause)
    return [np.diag([1, np.sqrt(1 - gamma)]), np.array([[0, np.sqrt(gamma)], [0, 0]])]
'''


def mpiexec(ranks):
    try:
        return [find_mpiexec(), "-n", str(ranks)]
    except InputError:
        pytest.skip("there is no mpiexec: install the mpich extra")


PATIENCE = 600
"""Seconds after which a test gives up. It is there to end a hang, and no test counts on it."""


def wait_until(condition, seconds=PATIENCE, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found


def descendants(pid):
    """Processes that the one with this id started, however indirectly."""
    found = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        try:
            children = [int(child) for child in listing.read_text().split()]
        except OSError:
            continue
        for child in children:
            found += [child, *descendants(child)]
    return found


class Workplace:
    """A working directory with job.toml, whose store is results/job.zarr."""

    def __init__(self, path):
        self.path, self.store = path, path / "results" / "job.zarr"
        self.started = []

    def write(self, text, name="job.toml"):
        (self.path / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return self.path / name

    def logged_job(self, gamma, pause=0.0, extra=""):
        self.write(NOISE, "noise.py")
        channel = (
            f'{{ kind = "python", target = "noise:damping", pause = {pause}, label = "logged" }}'
        )
        self.write(f'[sweep.s]\ncode = "leung"\nchannel = {channel}\ngamma = {gamma}\n{extra}')

    def calls(self):
        """(gamma, process, time) of each call of the logged channel."""
        log = self.path / "calls.log"
        lines = log.read_text().split("\n")[:-1] if log.exists() else []
        return [(float(g), int(pid), float(when)) for g, pid, when in map(str.split, lines)]

    def start(self, *arguments, ranks=None, env=None, prefix=(), hang_after=None, program=None):
        """`hang_after` is a number of blocks or starts: see stalling.py."""
        program = program or [COMMAND]
        if hang_after is not None:
            program = [sys.executable, ROOT / "tests" / "stalling.py", hang_after]
            # That imports NumPy before the run can choose its threads.
            env = {**(env or {}), "OMP_NUM_THREADS": "1"}
        process = subprocess.Popen(
            [*prefix, *(mpiexec(ranks) if ranks else []), *map(str, [*program, *arguments])],
            cwd=self.path,
            env={**os.environ, **LOOPBACK, **(env or {})},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.started.append(process)
        return process

    def wait_for_blocks(self, count):
        """Until so many of a streamed point's last round are on the disk."""

        def progress_by_key():
            return [(each.stage, each.done) for each in read_progress(self.store).values()]

        wait_until(lambda: progress_by_key() == [("solving", count)])

    def finish(self, process, status=0):
        output = process.communicate(timeout=PATIENCE)[0]
        assert status is None or process.returncode == status, output
        assert "Traceback" not in output, output
        return output

    def command(self, *arguments, status=0, **options):
        """Only a command that needs its own launcher or environment gets a fresh interpreter."""
        if options or "-n" in arguments:
            return self.finish(self.start(*arguments, **options), status)
        ending = run_command(arguments, self.path, os.environ | LOOPBACK, seconds=PATIENCE)
        assert status is None or ending.status == status, ending.output
        assert "Traceback" not in ending.output, ending.output
        return ending.output

    def start_run(self, *arguments, **options):
        return self.start("run", "job.toml", "--device", "cpu", *arguments, **options)

    def run(self, *arguments, status=0, **options):
        return self.command(
            "run", "job.toml", "--device", "cpu", *arguments, status=status, **options
        )

    def results(self, sweep="s", store=None):
        """Through plain xarray."""
        return xr.open_zarr(
            self.path / (store or self.store), group=sweep, consolidated=False
        ).load()

    def snapshot(self):
        files = (path for path in self.store.rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in files if "_sweep_engine" not in path.parts}

    def close(self):
        for process in self.started:
            if process.poll() is None:
                process.kill()
                process.communicate()


def unpack(work, version):
    """A job with its store, as a release of that format wrote them."""
    with tarfile.open(ROOT / "tests" / f"format_{version}.tar.gz") as archive:
        archive.extractall(work.path, filter="data")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_numbers(first, second):
    for name in NUMBERS:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


def solve_together(code, noise, ms=("full",), device=CPU, save=(), **settings):
    """One batch through the pipeline. Returns each variable as [point, M]."""
    router = Router(code)
    points, found = [router.point(channel) for channel in noise], {}
    with device.active():
        for results in finish_points(points, Question(Settings(**settings), ms, save), device):
            for name, values in results.numbers.items():
                table = found.setdefault(name, np.full((len(points), len(ms)), np.nan))
                assert np.isnan(table[results.points, results.ms]).all()
                table[results.points, results.ms] = values
    return found


@contextlib.contextmanager
def streaming_small_codes():
    """Within this, every stabilizer code under relaxation takes the route `cosets`."""
    with (
        mock.patch.object(Cosets, "suits", lambda code: bool(code.group)),
        mock.patch.object(Cosets, "pays", lambda *_: True),
    ):
        selection.forget()
        yield
    selection.forget()


def assert_same_rates(found, expected):
    """A gap of 1e-8 fixes the recovery, and so each logical error rate, only to about its root."""
    for name in found.keys() & set(RATES):
        assert (np.abs(found[name] - expected[name]) <= 1e-4 * expected["infidelity"] + 1e-13).all()


def assert_agrees_with_the_general_route(
    code, channel, route, ms, loose=(), dropped=1e-7, **settings
):
    """Every variable at every M, and the spectrum. Those in `loose` are the caller's to check.

    `route` is the name of the route that the point must take, and `ms` are the values of M.
    A route that leaves weight out may move an eigenvalue by `dropped`.
    """
    assert Router(code).point(channel).route.name == route
    settings = {"rtol": 1e-8, **settings}
    found, eigenvalues = solve_together(code, [channel], ms, **settings), spectrum(code, channel)
    with (
        mock.patch.object(selection, "ROUTES", selection.ROUTES[-3:]),
        mock.patch.object(selection, "turned_code", lambda code: None),
    ):
        plain = Code(code.words, code.dims, code.bosonic)
        selection.forget()
        expected, others = (
            solve_together(plain, [channel], ms, **settings),
            spectrum(plain, channel),
        )
    selection.forget()
    assert found.keys() == expected.keys() and (found["status"] == 1).all()
    for name in found.keys() - {"infidelity_floor", "iterations", "status", *loose}:
        # A recovery that M truncates is unique only to the square root of its tolerance.
        rough = name in ("infidelity", "average_infidelity", "pca_bound") and ms != ["full"]
        tolerances = {"rtol": 1e-3 if rough else 1e-6, "atol": 1e-9 if rough else 1e-13}
        np.testing.assert_allclose(found[name], expected[name], **tolerances, err_msg=name)
    assert (found["infidelity_floor"] <= expected["infidelity"].min() + 1e-15).all()
    assert (expected["infidelity_floor"].max() <= found["infidelity"] + 1e-15).all()
    size = max(len(eigenvalues), len(others))
    both = (np.pad(each, (0, size - len(each))) for each in (eigenvalues, others))
    np.testing.assert_allclose(*both, atol=dropped if route in ("cosets", "diagonals") else 1e-13)
    return found, expected


def compute(job, devices=None, sweep=0):
    """A whole sweep as one chunk, in this process: its rows in order, failures and notes."""
    executor, reports = Executor(job, devices or Devices(), 1), []
    *shape, ms = job.sweeps[sweep].grid.shape
    count = int(np.prod(shape))
    chunk = PointChunk(sweep, np.arange(count), np.ones((count, ms), bool), np.ones(count))
    while chunk:
        chunk = chunk[executor.compute(chunk, reports.append) :]
    rows = np.concatenate([report.rows for report in reports])
    assert sorted(rows[:, 1]) == list(range(count * ms))
    table = dict(zip(COLUMNS, rows[rows[:, 1].argsort()].T, strict=True))
    failures = [text for report in reports for text in report.failures.values()]
    notes = [note for report in reports for note in map(str, report.notes)]
    return table, failures, [note for note in notes if note != COMPILING_NOTE]


def built(code, channel, budget=1e-28):
    """What a point's general route builds, as A[k, s, i]; and the point."""
    point = Router(code).point(channel, with_recovery=True)
    (factor,) = point.route.factors([point], np.array([budget]), CPU)
    return known.blocks_as_array(factor.batches(CPU), point.noisy.output_dims), point
