"""Stand-ins for other systems: no Unix modules, no /proc, and a disk that ignores case."""

import os
import signal
import subprocess
import sys
from collections import Counter

import harness
import pytest
from harness import SMALL, wait_until

from sweep_engine import InputError, open_results, run_job, run_sweep

LIKE_WINDOWS = """
import ctypes, os, signal, sys

for name in ("fcntl", "resource", "pwd", "grp", "termios"):
    sys.modules[name] = None
for name in ("pwrite", "pread", "sysconf", "sched_getaffinity", "getuid", "fork", "O_DIRECTORY"):
    delattr(os, name)
for name in ("SIGUSR1", "SIGHUP", "SIGKILL"):
    delattr(signal, name)

def open_no_folder(path, *rest, usual=os.open, **keys):
    if os.path.isdir(path) and sys._getframe(1).f_globals["__name__"].startswith("sweep_engine"):
        raise PermissionError(path)
    return usual(path, *rest, **keys)

def library_by_name(self, name, *rest, usual=ctypes.CDLL.__init__, **keys):
    if name is None and sys._getframe(1).f_globals["__name__"].startswith("sweep_engine"):
        raise TypeError("argument of type 'NoneType' is not iterable")
    usual(self, name, *rest, **keys)

os.open, ctypes.CDLL.__init__ = open_no_folder, library_by_name
"""
LIKE_MACOS = """
import builtins, ctypes, io, os

def without_proc(usual):
    def call(path, *rest, **keys):
        if str(path).startswith(("/proc", "/sys")):
            raise FileNotFoundError(path)
        return usual(path, *rest, **keys)
    return call

def not_of_linux(self, name, usual=ctypes.CDLL.__getitem__):
    if name in ("prctl", "renameat2", "mallopt", "on_exit"):
        raise AttributeError(name)
    return usual(self, name)

builtins.open = io.open = without_proc(io.open)
os.stat = without_proc(os.stat)
ctypes.CDLL.__getitem__ = not_of_linux
del os.sched_getaffinity
"""
ON_A_LAPTOP = """
from sweep_engine import channels, codes, load_recovery, open_results, solve

print(round(solve(codes.leung(), channels.amplitude_damping(0.1)).infidelity, 6))
point = {"code": "leung", "gamma": 0.1}
print(round(open_results("results/job.zarr").infidelity.sel(**point).item(), 6))
print(load_recovery("results/job.zarr", **point).shape[1:])
"""


def system(work, stand_in):
    """The environment of a Python that starts with this code."""
    (work.path / "site").mkdir()
    work.write(stand_in, "site/sitecustomize.py")
    return {"PYTHONPATH": str(work.path / "site")}


def test_solve_and_reading_a_store_need_nothing_of_unix(work):
    run_job(work.write(SMALL + 'save = ["recovery"]'), work.store)
    environment = system(work, LIKE_WINDOWS)
    said = subprocess.check_output(
        [sys.executable, "-c", ON_A_LAPTOP], env=os.environ | environment, text=True
    )
    assert said.splitlines() == ["0.012483", "0.012483", "(2, 16)"]
    assert "no run is in progress" in work.command("status", work.store, env=environment)
    assert "0.01248" in work.command("export", work.store, env=environment)


def test_status_sees_a_live_run_without_proc(work):
    environment = system(work, LIKE_MACOS)
    work.logged_job("[0.1]")
    (work.path / "hang-0.1").touch()
    process = work.start_run(env=environment)
    wait_until(work.calls)
    assert "a run is in progress" in work.command("status", work.store, env=environment)
    process.terminate()
    work.finish(process, 75)


@pytest.mark.mpi
@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGKILL])
@pytest.mark.slow
def test_ranks_do_not_outlive_their_terminal_without_prctl(work, number):
    harness.mpiexec(1)
    work.logged_job("[0.1]")
    (stuck := work.path / "hang-0.1").touch()
    not_under_nohup = ["env", "--default-signal=HUP"]
    process = work.start_run("-n", 2, env=system(work, LIKE_MACOS), prefix=not_under_nohup)
    wait_until(work.calls)
    process.send_signal(number)
    process.wait()
    assert "Run again to go on" in work.finish(process, None)  # The ranks share its output.
    stuck.unlink()
    assert "1 of 1 are done" in work.run()


def test_no_two_names_in_a_store_differ_only_in_case(work):
    code = {"kind": "aydin_alekseyev_barg", "g": 2, "m": 1, "delta": 2}
    data = run_sweep(code, "amplitude_damping", gamma=0.1, store=work.store)
    paths = Counter(str(path).casefold() for path in work.store.rglob("*"))
    assert max(paths.values()) == 1
    assert (data.m.item(), data.code_m.item(), data.M.item()) == (1, 1, "full")
    assert work.results("sweep").code_m.item() == 1


def test_sweeps_whose_names_differ_only_in_case_are_refused(work):
    upper, lower = (SMALL.replace("sweep.s", f"sweep.{name}") for name in ("Loss", "loss"))
    with pytest.raises(InputError, match="only in case"):
        run_job(work.write(upper + lower), work.store)
    run_job(work.write(upper), work.store)
    with pytest.raises(InputError, match="only in case"):
        run_job(work.write(lower), work.store)


def test_a_working_folder_may_have_a_dollar_in_its_name(work):
    (folder := work.path / "a$x").mkdir()
    inside = harness.Workplace(folder)
    inside.write(SMALL)
    inside.run()
    assert "already in" in inside.run("--shard", "0/2")
    assert (open_results(inside.store).status == 1).all()


@pytest.mark.skipif(os.geteuid() != 0, reason="mounting a folder read-only needs root")
def test_a_read_only_store_is_read_but_not_extended(work):
    run_job(work.write(SMALL), work.store)
    mount = 'mount --bind -o ro results results && exec "$@"'
    read_only = ["unshare", "-m", "sh", "-c", mount, "sh"]
    assert "0 to compute" in work.run(prefix=read_only)
    work.write(SMALL.replace("0.2", "0.3"))
    said = work.run(prefix=read_only, status=2)
    assert "Read-only" in said and "Make room" not in said
