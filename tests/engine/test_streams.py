"""One point on many ranks: the same number however it is shared, stopped or killed."""

import contextlib
import os
import signal

import harness
import numpy as np
import pytest
from harness import assert_same_numbers, solve_together

from sweep_engine import channels, codes, load_spectrum
from sweep_engine.devices.choice import Devices
from sweep_engine.engine import crashes
from sweep_engine.engine.chunks import PointChunk
from sweep_engine.engine.earlier_work import EarlierWork
from sweep_engine.engine.executor import Executor
from sweep_engine.engine.schedule import DuePoints, Schedule
from sweep_engine.engine.work_queue import WorkQueue
from sweep_engine.job.job_file import read_job
from sweep_engine.job.schema import COLUMNS
from sweep_engine.store.unfinished import Unfinished, read_progress

SURFACE = """
[sweep.s]
code = {{ kind = "surface", distance = {} }}
channel = "amplitude_damping"
gamma = {}
rtol = {}
"""
QUICK, LONG = SURFACE.format(4, [0.03, 0.1], 1e-4), SURFACE.format(5, 0.02, 1e-3)


@pytest.mark.mpi
def test_ranks_share_large_points_beside_small_ones(work):
    work.write(
        QUICK
        + 'M = [30, "auto", "full"]\nsave = ["spectrum"]\n'
        + harness.SMALL.replace("sweep.s", "sweep.t")
    )
    assert "10 of 10 are done" in work.run(ranks=3)
    noise = [channels.amplitude_damping(gamma) for gamma in (0.03, 0.1)]
    expected = solve_together(codes.surface(4), noise, [30, "auto", "full"], rtol=1e-4)
    found = work.results().squeeze()
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)
    assert load_spectrum(work.store, "s", gamma=0.1).sum() == pytest.approx(1, abs=1e-6)
    assert (found["seconds"] > 0).all() and not list(work.store.glob("_sweep_engine/blocks/*"))


@pytest.mark.mpi
@pytest.mark.once
@pytest.mark.slow
def test_after_a_kill_and_a_stop_it_goes_on_and_gives_the_same_bits(work, cli):
    work.write(LONG)
    whole = work.start_run("--store", "whole.zarr")
    process = work.start_run(ranks=2, hang_after=5)
    work.wait_for_blocks(5)
    for pid in [process.pid, *harness.descendants(process.pid)]:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    work.finish(process, None)
    status = cli("status", work.store)
    assert "surface(distance=5), amplitude_damping, gamma=0.02: solving" in status
    assert "blocks (" in status and " left" in status

    (journal,) = (x for x in work.store.glob("_sweep_engine/blocks/*") if x.suffix != ".json")
    with journal.open("ab") as stream:
        stream.write(journal.read_bytes()[:100])  # a torn record
    size, process = journal.stat().st_size, work.start_run(hang_after=35)
    work.wait_for_blocks(35)
    log = next(line for line in process.stdout if "gamma=0.02: solving" in line)
    assert "blocks (" in log
    process.send_signal(signal.SIGTERM)
    assert "1 are left" in work.finish(process, 75)
    assert size < journal.stat().st_size < 1.5 * size  # nothing was computed twice

    work.run(ranks=3)
    work.finish(whole)
    assert_same_numbers(work.results(), work.results(store="whole.zarr"))
    found = work.results().squeeze()
    assert found["infidelity_floor"] < 1.3612189e-5 < found["infidelity"] < 1.3612189e-5 * 1.001
    assert not list(work.store.glob("_sweep_engine/blocks/*"))


def test_a_gpu_takes_blocks_and_may_break_on_the_way(work):
    work.write(QUICK)
    environment = {"PYTHONPATH": str(harness.PRETEND_GPU), "CUDA_VISIBLE_DEVICES": "0"}
    environment |= {"PRETEND_GPU_BREAKS_AFTER": "3000", "CUPY_CACHE_DIR": str(work.path)}
    output = work.command("run", "job.toml", "--device", "gpu", env=environment)
    assert "is given up" in output and "2 of 2 are done" in output
    work.run("--store", "cpu.zarr")
    ours, theirs = work.results(), work.results(store="cpu.zarr")
    np.testing.assert_allclose(ours["infidelity"], theirs["infidelity"], rtol=1e-4)


class Alone:
    """Rank 0's side and a rank's, in this process."""

    def __init__(self, work, strikes=None):
        work.write(SURFACE.format(4, 0.1, 1e-3))
        self.job = read_job(work.path / "job.toml")
        (self.job.store / "_sweep_engine" / "scratch").mkdir(parents=True, exist_ok=True)
        self.saved, self.executor = Unfinished(self.job.store), Executor(self.job, Devices(), 1)
        earlier = EarlierWork(self.job, [], [], self.saved, None)
        no_points = Schedule([DuePoints(np.zeros((1, 1), bool), np.ones(1), np.zeros(1))], 4)
        self.queue = WorkQueue(self.job, no_points, earlier, strikes or {}, 4)
        self.reports = []
        self.compute(PointChunk(0, np.array([0]), np.ones((1, 1), bool), np.ones(1)))

    def compute(self, chunk):
        while chunk:
            chunk = chunk[self.executor.compute(chunk, self.take_in) :]

    def take_in(self, report):
        self.reports += self.queue.take_in(0, report)

    def chunks(self):
        while chunk := self.queue.take(0):
            yield chunk


def test_no_time_is_forecast_before_a_block_has_finished(work):
    run = Alone(work)
    at_the_start_of_each_round = []
    for chunk in run.chunks():
        run.saved.save([])
        progress = read_progress(run.job.store).values()
        at_the_start_of_each_round += [point for point in progress if not point.done]
        run.compute(chunk)
    assert "solving" in [point.stage for point in at_the_start_of_each_round]
    assert all(x.seconds_left is None and x.share == 0 for x in at_the_start_of_each_round)


def test_saved_blocks_are_not_computed_again_and_damage_costs_only_time(work):
    first, counts = Alone(work), []
    for chunk in first.chunks():
        first.compute(chunk)
        counts.append(len(chunk))
    first.saved.save([])
    again = Alone(work)
    assert not list(again.chunks())
    np.testing.assert_array_equal(again.reports[0].rows, first.reports[0].rows)

    (journal,) = (x for x in first.job.store.glob("_sweep_engine/blocks/*") if not x.suffix)
    content = bytearray(journal.read_bytes())
    content[-20] ^= 1
    journal.write_bytes(content)
    (chunk,) = (damaged := Alone(work)).chunks()
    damaged.compute(chunk)
    assert len(chunk) <= counts[-1]
    rows = (np.delete(x.reports[0].rows, COLUMNS.index("seconds"), 1) for x in (damaged, first))
    np.testing.assert_array_equal(*rows)


def test_only_deaths_at_the_same_blocks_count_against_a_point(work):
    first = Alone(work)
    chunk = next(first.chunks())
    (whole,), (single,) = (crashes.name_chunk(first.job, x) for x in (chunk, chunk[1:2]))
    assert not any(each.is_isolated for each in Alone(work, {whole: 1}).chunks())
    assert all(each.is_isolated for each in Alone(work, {whole: 2}).chunks())
    assert all(len(each) == 1 for each in Alone(work, {whole: 50}).chunks())
    (report,) = Alone(work, {single: crashes.MOST_CRASHES}).reports
    assert "6 runs died" in str(report.failures)


def test_suspect_blocks_go_to_a_child_process(work):
    first = Alone(work)
    (line,) = crashes.name_chunk(first.job, next(first.chunks()))
    task = crashes.name_points(first.job.sweeps[0], np.array([0]))[0]
    work.run("--store", "plain.zarr")
    work.write(SURFACE.format(2, 0.1, 1e-3))
    work.run("--store", "struck.zarr")
    work.write(f'{{"{line}": 2, "{task}": 1}}', "struck.zarr/_sweep_engine/strikes.json")
    work.write(SURFACE.format(4, 0.1, 1e-3))
    work.run("--store", "struck.zarr")
    struck = work.results(store="struck.zarr").sel(code=["surface(distance=4)"])
    assert_same_numbers(struck, work.results(store="plain.zarr"))


def test_a_block_that_raises_fails_its_point(work, monkeypatch):
    alone = Alone(work)
    monkeypatch.setattr("sweep_engine.tasks.streamed.compute_items", lambda *_: 1 / 0)
    for chunk in alone.chunks():
        alone.compute(chunk)
    (report,) = alone.reports
    assert report.rows[0, -1] == 3 and "ZeroDivisionError" in str(report.failures)
