"""The run command, alone and on real MPI ranks."""

import os
import pty
import signal
import subprocess
import sys
import warnings

import harness
import numpy as np
import pytest
import zarr
from harness import SMALL, wait_until

from sweep_engine import channels, codes, solve
from sweep_engine.job.schema import VARIABLES

MANY = "{ start = 0.01, stop = 0.4, num = 40 }"
mpi = pytest.mark.mpi


def test_a_run_fills_a_store_that_plain_xarray_reads(work):
    work.write(SMALL + 'M = [4, "full"]')
    output = work.run(env={"MPI4PY_LIBMPI": "/nowhere/libmpi.so"})
    assert "1.248330e-02" in output and "8 of 8 are done" in output
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        data = work.results()
        root = zarr.open_group(work.store, mode="r")
        assert list(root.group_keys()) == ["s"]
    assert dict(data.sizes) == {"code": 2, "channel": 1, "gamma": 2, "M": 2}
    point = data.sel(code="five_qubit", gamma=0.2, M="4").squeeze()
    expected = solve(codes.five_qubit(), channels.amplitude_damping(0.2), M=4)
    for name in {*VARIABLES, "status"} - {"seconds"}:
        assert point[name].item() == pytest.approx(getattr(expected, name), rel=1e-9), name
    (run,) = root.attrs["runs"]
    assert root.attrs["sweep_engine"] == {"format": 3} and "five_qubit" in root.attrs["job"]
    assert run["versions"]["numpy"] == np.__version__ and run["devices"] == {"cpu": 1}

    before = work.snapshot()
    assert "0 to compute" in work.run()
    assert work.snapshot() == before


@mpi
@pytest.mark.once
def test_the_papers_job_gives_the_same_numbers_on_any_number_of_ranks(work):
    arguments = "run", harness.ROOT / "jobs" / "paper.toml", "--device", "cpu", "--store"
    work.command(*arguments, "1.zarr")
    work.command(*arguments, "2.zarr", ranks=2)
    work.command(*arguments, "3.zarr", "-n", 3)
    for sweep in ("shor", "gkp"):
        for store in ("2.zarr", "3.zarr"):
            harness.assert_same_numbers(work.results(sweep, "1.zarr"), work.results(sweep, store))
    point = work.results("gkp", "2.zarr").sel(eta=0.87).squeeze()
    assert point.infidelity.sel(M="full") == pytest.approx(0.1252754051, rel=1e-6)
    assert (point.m_used.sel(M="auto"), point.delta, point.n_th) == (63, 0.2159, 1)


@mpi
def test_every_rank_computes_and_nothing_is_computed_twice(work):
    work.logged_job(MANY, pause=0.05)
    assert "\x1b" not in work.run(ranks=3)
    calls = work.calls()
    assert len({pid for _, pid, _ in calls}) == 3
    assert sorted(gamma for gamma, _, _ in calls) == work.results().gamma.values.tolist()


@mpi
@pytest.mark.parametrize(
    ("job", "options"),
    [
        (SMALL.replace("0.2", "nan"), []),
        (SMALL.replace('"leung"', '{ kind = "gkp", delta = 0.4 }'), []),
        (SMALL, ["--devise", "cpu"]),
    ],
    ids=["value", "pairing", "flag"],
)
def test_bad_input_gives_one_message_on_many_ranks(work, job, options):
    work.write(job)
    output = work.run(*options, ranks=3, status=2)
    assert output.count("error: ") + output.count("Error: ") == 1
    assert not work.store.parent.exists()


@mpi
def test_an_error_in_the_engine_on_one_rank_ends_all(work):
    work.logged_job(MANY, pause=1)
    sabotage = "from sweep_engine.engine import worker, ranks\nif ranks.launcher_rank():\n"
    work.write(harness.NOISE + sabotage + "    worker.ChunkDone = None\n", "noise.py")
    process = work.start_run(ranks=2)
    output = process.communicate(timeout=harness.PATIENCE)[0]
    assert process.returncode not in (0, 1, 2, 75) and "TypeError" in output
    assert len(work.calls()) < 10


@mpi
def test_a_mismatched_launcher_is_refused(work):
    harness.mpiexec(1)
    work.write(SMALL)
    output = work.run(env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, status=2)
    assert "started 4 processes" in output and "--mpi=pmi2" in output
    assert not work.store.parent.exists()


def test_many_ranks_with_no_mpi_library(work):
    work.write(SMALL)
    output = work.run("-n", 2, env={"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}, status=2)
    assert "mpich extra" in output


@pytest.mark.parametrize(
    ("how", "number"),
    [
        ("alone", signal.SIGTERM),
        ("alone", signal.SIGINT),
        pytest.param("mpiexec", signal.SIGUSR1, marks=mpi),
        pytest.param("-n", signal.SIGINT, marks=mpi),
        pytest.param("-n", signal.SIGTERM, marks=mpi),
        pytest.param("one rank", signal.SIGUSR1, marks=mpi),
    ],
)
@pytest.mark.slow
def test_a_signal_saves_and_stops_though_points_are_stuck(work, how, number):
    work.logged_job("[0.1, 0.2, 0.3, 0.4, 0.5, 0.6]")
    stuck = [work.path / f"hang-{gamma}" for gamma in (0.1, 0.2, 0.3, 0.4, 0.5, 0.6)]
    for path in stuck[2:4]:
        path.touch()
    ranks = 2 if how in ("mpiexec", "one rank") else None
    process = work.start_run(*(["-n", 2] if how == "-n" else []), ranks=ranks)
    wait_until(lambda: sum(g in (0.3, 0.4) for g, _, _ in work.calls()) == 1 + (how != "alone"))
    os.kill(max(pid for _, pid, _ in work.calls()) if how == "one rank" else process.pid, number)
    assert "Run again" in work.finish(process, 75)
    finished = {gamma for gamma, _, _ in work.calls()} - {0.3, 0.4}
    data = work.results().squeeze()
    assert finished and set(data.gamma.values[data.status == 1]) == finished
    assert data.infidelity.isnull().sum() == 6 - len(finished)
    for path in stuck[2:4]:
        path.unlink()
    assert f"{6 - len(finished)} to compute" in work.run()


def test_the_time_limit(work):
    work.logged_job("[0.1]")
    (work.path / "hang-0.1").touch()
    assert "time limit" in work.run("--time-limit", "3s", status=75)


def test_a_log_gets_lines_and_a_terminal_a_bar(work):
    work.logged_job(MANY, pause=0.12)
    main, side = pty.openpty()
    command = [harness.COMMAND, "run", "job.toml", "--device", "cpu", "--store", "bar.zarr"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=side, stderr=side, env=environment) as process:
        log, screen = work.start_run(), b""
        os.close(side)
        with os.fdopen(main, "rb", buffering=0) as terminal, pytest.raises(OSError):
            while True:  # until the other side is closed
                screen += terminal.read(4096)
    assert process.returncode == 0
    assert "━" in screen.decode() and " left" in screen.decode()
    output = work.finish(log)
    assert "/40 points" in output and " left" in output and "\x1b" not in output


def test_status_during_a_run_and_a_second_run_is_refused(work, cli):
    work.logged_job("[0.1, 0.2]")
    (work.path / "hang-0.1").touch()
    first = work.start_run()
    wait_until(lambda: len(work.calls()) == 2 and work.results().status.sum() == 1)
    assert "in progress (process" in cli("status", work.store)
    assert "in use by another run" in work.run(status=2)
    first.terminate()
    work.finish(first, 75)
    assert "no run is in progress" in cli("status", work.store)


@mpi
def test_doctor_shows_every_rank(work):
    output = work.command("doctor", "--device", "cpu", ranks=2, env={"OMP_NUM_THREADS": "1"})
    assert output.count("0.125275405 ok") == 2 and "1 (OMP_NUM_THREADS)" in output


def test_numpy_is_not_imported_before_its_threads_are_set():
    early = "sweep_engine.cli.group, sweep_engine.engine.launch, sweep_engine.engine.placement"
    script = f"import sys, {early}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


SLOW_TO_LEAVE = """
import os, pathlib, time
from sweep_engine.engine.ranks import join

ranks = join()
finalize = ranks._mpi.Finalize

def first_has_ended():
    try:
        return ") Z " in open(f"/proc/{open('first').read()}/stat").read()
    except OSError:
        return True

def finalize_and_dawdle():
    finalize()
    if ranks.rank == 0:
        pathlib.Path("first.tmp").write_text(str(os.getpid()))
        os.rename("first.tmp", "first")
        return
    while not os.path.exists("first") or not first_has_ended():
        time.sleep(0.05)
    time.sleep(0.3)
    pathlib.Path("survived").touch()

ranks._mpi.Finalize = finalize_and_dawdle
ranks.leave(0)
"""


@pytest.mark.mpi
@pytest.mark.slow
def test_a_rank_that_is_slow_to_end_is_not_killed_by_the_launcher(work):
    work.write(SLOW_TO_LEAVE, "script.py")
    command = [*harness.mpiexec(2), sys.executable, "script.py"]
    subprocess.run(command, env=os.environ | harness.LOOPBACK, check=True, timeout=harness.PATIENCE)
    assert (work.path / "survived").exists()
