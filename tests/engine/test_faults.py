"""Kills, crashes, full disks and dead runs' locks: no finished point may be lost or wrong."""

import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import threading
import time
from pathlib import Path

import harness
import numpy as np
import pytest
from harness import SMALL, wait_until

from benchmarks.kills import Trial
from sweep_engine import StoreError, open_results
from sweep_engine.engine import crashes
from sweep_engine.job.job_file import read_job
from sweep_engine.job.schema import COLUMNS, VARIABLES
from sweep_engine.resume.outlook import Flags, JobPlan
from sweep_engine.store import disk, lock
from sweep_engine.store.opening import OpenStore
from sweep_engine.store.reader import Store
from sweep_engine.store.writer import Writer


def growing_job(work, stage):
    """Each stage has more noise values, in between the earlier ones, and now and then more M."""
    gammas = [
        round(0.01 + 0.002 * step + 0.00001 * s, 6) for s in range(stage + 1) for step in range(24)
    ]
    work.logged_job(gammas, pause=0.1, extra=f"M = {[4, 'full', 6][: 1 + stage % 3]}")


def has_results(store):
    with contextlib.suppress(StoreError):
        return Store(store).sweep("s").status().any()
    return False


def kill_at_random(work, rng, after_a_save):
    """At the start, while a group is being built, or amid the computing and its writes."""
    roots, calls = (work.store, work.store.with_name(".job.zarr.creating")), len(work.calls())

    def scratch():
        with contextlib.suppress(FileNotFoundError):
            return {path for root in roots for path in root.glob("_sweep_engine/scratch/*")}
        return set()

    leftovers, process = scratch(), work.start_run(ranks=rng.choice([None, 2, 3]))

    def computing():
        return len(work.calls()) > calls or process.poll() is not None

    moment = rng.choice(["start", "build", "build", "write", "write", "any"])
    if after_a_save:
        wait_until(lambda: has_results(work.store) or process.poll() is not None)
    elif moment != "start":
        wait_until(lambda: computing() or (moment == "build" and scratch() - leftovers))
    if moment == "write":
        wait_until(lambda: scratch() or process.poll() is not None, pause=0.001)
    time.sleep(rng.uniform(0, {"start": 1.5, "build": 0.4, "write": 0.1, "any": 2.5}[moment]))
    everyone = [process.pid, *harness.descendants(process.pid)]
    hit = process.poll() is None
    with contextlib.suppress(ProcessLookupError):
        os.kill(rng.choice(everyone) if hit else process.pid, signal.SIGKILL if hit else 0)
    work.finish(process, None)
    wait_until(lambda: not any(map(is_alive, everyone)))
    return hit


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def finished_points(data):
    series = data.infidelity.where(data.status == 1).to_series()
    assert series.count() == (data.status == 1).sum()
    return series.dropna().to_dict()


@pytest.mark.mpi
@pytest.mark.once
@pytest.mark.slow
@pytest.mark.parametrize("kills", [4, pytest.param(100, marks=pytest.mark.large)])
def test_random_kills(work, kills):
    rng, kept, stage, hits = random.Random(kills), {}, 0, 0
    while hits < kills:
        growing_job(work, stage)
        hits += kill_at_random(work, rng, after_a_save=hits >= 1 and not kept)
        if work.store.exists():
            Store(work.store).sweep("s").verify()
            now = finished_points(work.results())
            assert kept.items() <= now.items()
            kept = now
        stage += rng.random() < 0.5 and stage < 30
    growing_job(work, stage + 2 - stage % 3)
    work.run(ranks=3)
    work.run("--store", "undisturbed.zarr", ranks=3)
    data, undisturbed = work.results(), work.results(store="undisturbed.zarr")
    harness.assert_same_numbers(data.sel(M=undisturbed.M), undisturbed)
    assert kept and kept.items() <= finished_points(undisturbed).items()


@pytest.mark.mpi
@pytest.mark.once
@pytest.mark.slow
@pytest.mark.parametrize(
    "what", ["grids", pytest.param("spread", marks=pytest.mark.large), "merges"]
)
def test_a_few_kills_of_the_benchmark(work, monkeypatch, what):
    harness.mpiexec(1)
    for name, value in harness.LOOPBACK.items():
        monkeypatch.setenv(name, value)
    trial = Trial(work.path / what, what, 0)
    for _ in range(3):
        trial.kill()
    trial.finish()
    assert trial.completed


@pytest.mark.mpi
@pytest.mark.slow
def test_finished_points_reach_the_disk_while_a_later_one_hangs(work):
    work.logged_job("[0.1, 0.2, 0.3, 0.4]")
    (work.path / "hang-0.1").touch()
    process = work.start_run(ranks=2)
    wait_until(lambda: len(work.calls()) == 4 and (work.results().status == 1).sum() == 3)
    os.kill(work.calls()[-1][1], signal.SIGKILL)
    work.finish(process, None)
    assert work.results().status.values.ravel().tolist() == [0, 1, 1, 1]


def open_small(work, text=SMALL):
    work.write(text)
    return OpenStore(JobPlan(read_job(work.path / "job.toml", work.store), Flags()).store_plan)


def add_done_points(store):
    writer = Writer(store, [stored_sweep.grid for stored_sweep in store.stored_sweeps])
    writer.add(np.array([[0, point, *[0.5] * (len(COLUMNS) - 3), 1] for point in range(4)]), {})
    writer.close()
    return writer


def test_data_is_synced_before_its_status_is_written(work, monkeypatch):
    store, events = open_small(work), []
    replace, sync = Path.replace, os.fsync
    monkeypatch.setattr(Path, "replace", lambda a, b: (events.append(b.parent.name), replace(a, b)))
    monkeypatch.setattr(
        os, "fsync", lambda f: (events.append(Path(f"/proc/self/fd/{f}").resolve()), sync(f))
    )
    add_done_points(store)
    store.lock.release()
    events = [event for event in events if getattr(event, "name", "") != "owner"]
    assert events[1::3] == [*VARIABLES, "status"]
    assert all(file.parent.name == "scratch" for file in events[::3])
    assert [folder.name for folder in events[2::3]] == events[1::3]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("renames", [0, 1, 2])
@pytest.mark.slow
def test_a_kill_between_renames_where_folders_cannot_be_swapped(work, monkeypatch, renames):
    store = open_small(work)
    add_done_points(store)
    store.lock.release()
    rename, done = Path.rename, []

    def fatal(source, target):
        if len(done) == renames:
            raise Killed
        done.append(rename(source, target))

    longer = SMALL.replace("0.2]", "0.2, 0.15]")
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(disk, "exchange", lambda *_: False)
        patch.setattr(Path, "rename", fatal)
        open_small(work, longer)
    assert open_results(work.store).infidelity.count() == 4
    open_small(work, longer).lock.release()
    assert work.results().status.squeeze().values.tolist() == [[1, 0, 1]] * 2


@pytest.mark.parametrize("mishap", ["raise", "exit"])
def test_a_point_that_raises_is_recorded_and_can_be_retried(work, cli, mishap):
    work.logged_job("[0.1, 0.2, 0.3]")
    (flag := work.path / f"{mishap}-0.2").touch()
    work.run(status=1)
    assert work.results().status.values.ravel().tolist() == [1, 3, 1]
    assert np.isnan(work.results().infidelity.sel(gamma=0.2)).all()
    reason = "the cable is loose" if mishap == "raise" else "SystemExit"
    assert reason in cli("status", work.store) and reason in cli("export", work.store)
    flag.unlink()
    assert "1 to compute" in work.run("--retry-failed")
    assert (work.results().status == 1).all()


@pytest.mark.mpi
@pytest.mark.slow
def test_a_point_that_kills_its_rank_does_not_block_the_sweep(work, cli):
    work.logged_job("[0.1, 0.2, 0.3, 0.4]")
    (work.path / "kill-0.3").touch()
    assert "A rank died" in work.run("-n", 2, status=None)
    work.run(ranks=2, status=1)
    assert work.results().status.values.ravel().tolist() == [1, 1, 3, 1]
    assert "SIGKILL" in cli("status", work.store)


def test_a_point_that_ends_the_run_even_from_isolation_is_given_up(work, cli):
    work.logged_job("[0.1, 0.2]")
    (work.path / "kill-0.2").touch()
    work.run(status=-signal.SIGKILL)
    (crumb,) = (work.store / "_sweep_engine" / "running").iterdir()
    strikes = {crumb.read_text().strip(): crashes.MOST_CRASHES - 1}
    (work.store / "_sweep_engine" / "strikes.json").write_text(json.dumps(strikes))
    work.run(status=1)
    assert work.results().status.values.ravel().tolist() == [1, 3]
    assert "runs died" in cli("status", work.store)


def test_the_lock_of_another_node(work, monkeypatch):
    """As where the file system keeps its locks on each node: only the heartbeat tells."""
    monkeypatch.setattr(lock, "SILENCE_SECONDS", harness.PATIENCE)
    open_small(work).lock.release()
    owner, dead = work.store / "_sweep_engine" / "owner", threading.Event()

    def beat():
        record = {"token": "theirs", "host": "node17", "pid": 1, "time": time.time()}
        with owner.open("r+") as stream:
            stream.write(json.dumps(record).ljust(512))
        return not dead.wait(0.05)

    beat()
    (heart := threading.Thread(target=lambda: list(iter(beat, False)))).start()
    try:
        with pytest.raises(StoreError, match=r"in use by another run.*node17"):
            open_small(work)
    finally:
        dead.set()
        heart.join()
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.3)
    store = open_small(work)
    beat()  # the other run was only suspended, and has taken the store back
    assert "in use" in str(add_done_points(store).error)
    store.lock.release()


@pytest.fixture
def small_disk(work):
    """A real 3 MB file system, seen only in a mount namespace of its own."""
    work.store.parent.mkdir()
    script = "mount -t tmpfs -o size=3m none results && echo ready && exec cat"
    if not shutil.which("unshare"):
        pytest.skip("there is no unshare")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "-m", "sh", "-c", script], **pipes) as holder:
        if not holder.stdout.readline():
            pytest.skip("mounting a small file system needs root")
        yield (
            ["nsenter", "-t", str(holder.pid), "-m", "-w"],
            Path(f"/proc/{holder.pid}/cwd/results"),
        )


@pytest.mark.slow
def test_a_full_disk(work, small_disk):
    inside, folder = small_disk
    work.logged_job("{ start = 0.01, stop = 0.6, num = 60 }", pause=0.1)
    process = work.start_run(prefix=inside)
    wait_until(lambda: has_results(folder / "job.zarr"))
    with (folder / "ballast").open("wb", buffering=0) as ballast:
        while process.poll() is None:
            with contextlib.suppress(OSError):
                ballast.write(bytes(2**22))
            time.sleep(0.05)
    assert "No space left on device" in work.finish(process, 2)
    assert "No space left on device" in work.run(prefix=inside, status=2)
    shutil.copytree(folder / "job.zarr", work.path / "copy.zarr")
    saved = int(Store(work.path / "copy.zarr").sweep("s").verify().sum())
    (folder / "ballast").unlink()
    assert saved and f"{60 - saved} to compute" in work.run(prefix=inside)


@pytest.mark.slow
def test_a_point_that_kills_its_batch_is_found_and_fails_alone(work):
    """The crash is in the solver, where a whole axis is under way."""
    work.write(
        """
        import os
        import numpy as np
        from sweep_engine.routes.monomials import Monomials

        terms = Monomials.terms

        def deadly(route, points, device):
            if any(point.noisy.channel.parameters["gamma"] == 0.3 for point in points):
                os.kill(os.getpid(), 9)
            return terms(route, points, device)

        Monomials.terms = deadly

        def words():
            return np.eye(8)[:, [0, 7]]
        """,
        "mine.py",
    )
    code, axis = '{ kind = "python", target = "mine:words" }', "[0.1, 0.2, 0.3, 0.4, 0.5]"
    work.write(SMALL.replace('["leung", "five_qubit"]', code).replace("[0.1, 0.2]", axis))
    work.run(status=-signal.SIGKILL)
    work.run(status=1)
    assert work.results().status.values.ravel().tolist() == [1, 1, 3, 1, 1]


@pytest.mark.slow
def test_a_deadly_noise_axis_starves_no_other(work):
    work.write(
        harness.NOISE
        + "def model(gamma, die):\n    os.kill(os.getpid(), 9 * die)\n    return damping(gamma)",
        "noise.py",
    )
    channel = '{ kind = "python", target = "noise:model", die = [0, 1] }'
    work.write(
        SMALL.replace(', "five_qubit"', "")
        .replace('"amplitude_damping"', channel)
        .replace("0.2]", "0.2, 0.3]")
    )
    work.run(status=-signal.SIGKILL)
    work.run(status=1)
    assert work.results().status.squeeze().values.tolist() == [[1, 1, 1], [3, 3, 3]]


@pytest.mark.slow
def test_a_point_that_outlasts_the_run_is_named_and_goes_last(work, cli):
    work.logged_job("[0.1, 0.2, 0.3]")
    (work.path / "hang-0.3").touch()
    process = work.start_run("--outcome", "word")
    wait_until(work.calls)
    process.send_signal(signal.SIGUSR1)
    output = work.finish(process, 75)
    assert "was under way: leung, logged, gamma=0.3" in output and "Nothing was finished" in output
    assert (work.path / "word").read_text() == "stalled\n"
    assert "gamma=0.3: was stopped unfinished after" in cli("status", work.store)
    process = work.start_run()
    wait_until(lambda: len(work.calls()) == 4)
    process.terminate()
    work.finish(process, 75)
    assert work.results().status.values.ravel().tolist() == [1, 1, 0]


def test_a_failure_to_add_an_array_loses_no_finished_point(work):
    work.logged_job("[0.1]")
    work.run()
    work.logged_job("[0.1]", extra='save = ["recovery"]')
    (work.path / "raise-0.1").touch()
    assert "keep their numbers" in work.run(status=1)
    assert work.results().status.item() == 1


@pytest.mark.parametrize(("kilobytes", "status"), [(300_000, 2), (600_000, None), (1_500_000, 0)])
@pytest.mark.slow
def test_a_tight_limit_on_address_space_never_hangs(work, kilobytes, status):
    code, channel = '{ kind = "gkp", delta = [0.3, 0.15] }', '{ kind = "thermal_loss", n_th = 0.5 }'
    work.write(f"[sweep.s]\ncode = {code}\nchannel = {channel}\neta = 0.9")
    limited = ["prlimit", f"--as={1024 * kilobytes}", "--cpu=60"]
    process = work.start_run(prefix=limited, env={"OPENBLAS_NUM_THREADS": "1"})
    output = work.finish(process, status)
    assert process.returncode == 0 or (process.returncode in (1, 2) and "memory" in output)
