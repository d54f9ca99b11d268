"""The CuPy path, on a stand-in that obeys CuPy's rules. None of this has run on a GPU."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import harness
import numpy as np
import pytest
from harness import SMALL, compute, solve_together

from sweep_engine import channels, codes, solve
from sweep_engine.devices import batched, checks, gpu
from sweep_engine.devices.choice import GPU_FROM_VARIABLE, Devices
from sweep_engine.devices.cpu import CPU
from sweep_engine.doctor import gpu_report
from sweep_engine.engine.placement import share_gpus
from sweep_engine.job.job_file import read_job
from sweep_engine.solver import ascent, cost

PAPER = """
[sweep.s]
code = { kind = "gkp", delta = 0.2159, cutoff = 60 }
channel = { kind = "thermal_loss", n_th = 1, env_levels = 9 }
eta = { start = 0.8, stop = 0.95, num = 16 }
"""
GKP = codes.gkp(0.2159, cutoff=60)
NOISE = [channels.thermal_loss(eta, n_th=1, env_levels=9) for eta in np.linspace(0.8, 0.95, 6)]


@pytest.fixture
def job(work):
    def read(text):
        work.write(text)
        return read_job(work.path / "job.toml")

    return read


@pytest.fixture
def exclusive(work):
    """The environment for a run on pretend GPUs that take one process each."""

    def environment(visible, **more):
        paths = {"PYTHONPATH": harness.PRETEND_GPU, "CUPY_CACHE_DIR": work.path / "kernels"}
        settings = {
            **paths,
            "PRETEND_GPU_LOCKS": work.path,
            "CUDA_VISIBLE_DEVICES": visible,
            **more,
        }
        return {name: str(value) for name, value in settings.items()}

    return environment


def users(work):
    """For each GPU that was opened, how many processes did so."""
    return {path.name[4:]: len(path.read_text().split()) for path in work.path.glob("gpu-*")}


def test_a_rank_opens_only_its_own_gpu(driver, job):
    assert gpu.visible() == ["bus-0", "bus-1", "bus-2", "bus-3"] and not driver.opened
    table, _, notes = compute(job(SMALL), Devices(gpu.Gpu(2)))
    assert list(driver.opened) == ["2"] and not notes and (table["status"] == 1).all()


@pytest.mark.mpi
@pytest.mark.parametrize("visible", ["0,1", "MIG-a,MIG-b"])
def test_real_ranks_on_exclusive_cards_and_on_mig_slices(work, exclusive, visible):
    work.write(SMALL)
    output = work.command("run", "job.toml", "--device", "gpu", ranks=2, env=exclusive(visible))
    assert users(work) == dict.fromkeys(visible.split(","), 1)
    assert "2 on gpu" in output and "share" not in output and "note" not in output


@pytest.mark.mpi
@pytest.mark.once
def test_auto_gives_a_gpu_to_one_rank_and_the_others_use_their_cpus(work, exclusive):
    work.write(PAPER)
    output = work.command("run", "job.toml", ranks=3, env=exclusive("0"))
    assert "1 on gpu and 2 on cpu" in output and users(work) == {"0": 1}


def test_which_rank_takes_which_gpu():
    both, own = ["a", "b"], [["a"], ["b"], ["b"]]
    assert share_gpus([both] * 3, exclusive=True) == [0, 1, None]
    assert share_gpus([both] * 3, exclusive=False) == [0, 1, 0]
    assert share_gpus(own, exclusive=True) == [0, 0, None]
    assert share_gpus([["b"], both, []], exclusive=True) == [0, 0, None]


def test_auto_picks_the_device_for_each_batch_by_its_size(driver, job, monkeypatch):
    card = gpu.Gpu(0)

    def launches(text):
        before = driver.counts["launches"]
        assert (compute(job(text), Devices(card, by_size=True))[0]["status"] == 1).all()
        return driver.counts["launches"] - before

    large = PAPER.replace("num = 16", "num = 2").replace("cutoff = 60", "cutoff = 400")
    large = large.replace(", env_levels = 9", "").replace("0.2159", "0.13")
    assert not launches(large)  # It would take less time than the compiling.
    for kernel in range(100):
        Path(os.environ["CUPY_CACHE_DIR"], f"{kernel}.cubin").touch()
    assert launches(large)
    assert not launches(SMALL) and not launches(PAPER + "M = [10, 20, 30, 40, 50, 60, 70, 80]")
    monkeypatch.setenv(GPU_FROM_VARIABLE, "0")
    assert launches(SMALL)


def test_auto_compiles_for_long_work_and_says_so_once(driver):
    devices = Devices(gpu.Gpu(0), by_size=True)
    assert devices.pick(1e9, seconds=5) is CPU and not devices.starts_compiling(CPU)
    assert devices.pick(1e9, seconds=100) is devices.pick(1e9, seconds=5) is devices.gpu
    assert devices.starts_compiling(devices.gpu) and not devices.starts_compiling(devices.gpu)


def test_a_missing_toolkit_gets_its_own_advice(driver):
    driver.faults["cholesky"] = RuntimeError('Failure finding "libcublasLt.so.13": No such file')
    with pytest.raises(gpu.NoGpuError, match=r"cuda module.*cupy-cuda13x\[ctk\]"):
        gpu.Gpu()


def test_the_pool_of_a_broken_gpu_is_left_alone(driver):
    devices = Devices(gpu.Gpu(0))
    driver.breaks_after = 0
    assert "given up" in devices.failed(RuntimeError("cudaErrorIllegalAddress"))
    assert not driver.counts["pool emptied"]


@pytest.mark.parametrize("code", [codes.steane(), codes.surface(4)], ids=["batched", "streamed"])
def test_what_does_not_converge_on_the_gpu_is_tried_on_the_cpu(driver, monkeypatch, code):
    exact = gpu.Gpu.eigenvalues
    monkeypatch.setattr(gpu.Gpu, "eigenvalues", lambda card, matrices: exact(card, matrices) + 1e-6)
    monkeypatch.setattr("sweep_engine.solver.fixed_point._MOST_RESTARTS", 0)
    problem = code, channels.amplitude_damping(1e-3)
    found, expected = (solve(*problem, rtol=1e-2, device=name) for name in ("gpu", "cpu"))
    assert found.converged and found.infidelity == pytest.approx(expected.infidelity, rel=1e-2)
    assert found.infidelity - found.infidelity_floor <= 1e-2 * found.infidelity


def test_the_batched_svd_waits_once(driver):
    card = gpu.Gpu()
    with card.active():
        before = driver.counts["waits"]
        card.svd(card.put(np.random.default_rng(0).normal(size=(6, 200, 150))))
    assert driver.counts["waits"] - before == 1


def test_solve_with_auto(driver, monkeypatch):
    expected = solve(GKP, NOISE[0], device="auto").infidelity
    assert not driver.opened
    monkeypatch.setenv(GPU_FROM_VARIABLE, "1e5")
    driver.faults["svd"] = RuntimeError("CUSOLVER_STATUS_EXECUTION_FAILED")
    with pytest.warns(UserWarning, match="using the CPU"):
        assert solve(GKP, NOISE[0], device="auto").infidelity == expected


def test_a_broken_gpu_costs_no_point(work, exclusive):
    work.write(SMALL + PAPER.replace("sweep.s", "sweep.gkp"))
    environment = exclusive("0", PRETEND_GPU_BREAKS_AFTER=500)
    output = work.command("run", "job.toml", "--device", "gpu", env=environment)
    assert output.count("is given up") == 1 and "20 of 20 are done" in output
    work.run("--store", "cpu.zarr")
    harness.assert_same_numbers(work.results("gkp"), work.results("gkp", "cpu.zarr"))


@pytest.mark.parametrize(
    ("call", "error", "note"),
    [
        ("eigvalsh", np.linalg.LinAlgError("Error reported by syevjBatched"), "failed (LinAlg"),
        ("matmul", RuntimeError("CUBLAS_STATUS_ALLOC_FAILED"), "too big for the GPU"),
    ],
)
def test_after_a_passing_fault_the_gpu_is_used_again(driver, job, call, error, note):
    devices = Devices(gpu.Gpu(0))
    driver.faults[call] = error
    table, failures, (said,) = compute(job(SMALL), devices)
    assert note in said and not failures and (table["status"] == 1).all()
    assert devices.gpu and not compute(job(SMALL), devices)[2]


def test_a_gpu_that_passes_the_probe_but_fails_every_batch_is_given_up(driver, job):
    devices = Devices(gpu.Gpu(0))
    for _ in range(3):
        driver.faults["svd"] = RuntimeError("CUSOLVER_STATUS_INTERNAL_ERROR")
        (note,) = compute(job(SMALL), devices)[2]
    assert "given up" in note and devices.gpu is None


def test_large_certificates_do_not_go_to_jacobi(driver):
    """This point stops converging at errors of 1e-13 in the certificate's eigenvalues."""
    result = solve(codes.gkp(0.2), channels.thermal_loss(0.99, n_th=1), device="gpu")
    sides = [shape[-1] for name, shape, _ in driver.routines if name == "eigvalsh"]
    assert result.converged and max(sides) > 300
    assert all(shape[-1] <= 32 for _, shape, how in driver.routines if how == "jacobi")


def test_no_large_stack_is_factorised_matrix_by_matrix(driver):
    found, ours = solve_together(GKP, NOISE, device=gpu.Gpu()), solve_together(GKP, NOISE)
    np.testing.assert_allclose(found["infidelity"], ours["infidelity"], rtol=1e-6)
    np.testing.assert_allclose(found["infidelity_transpose"], ours["infidelity_transpose"], 1e-12)
    assert not [each for each in driver.routines if each[2] == "looped"]
    solve(GKP, NOISE[0], device="gpu")
    assert ("qr r", (1, 286, 68), "looped") in driver.routines  # and no Q is built to be dropped


@pytest.mark.parametrize("shape", [(5, 70, 40), (5, 40, 40), (5, 20, 50)])
@pytest.mark.parametrize("kind", [float, complex])
def test_the_batched_factorisations_against_lapack(shape, kind):
    rng, side = np.random.default_rng(0), min(shape[1:])
    stack = rng.normal(size=shape) + (1j * rng.normal(size=shape) if kind is complex else 0)
    left, _, right = np.linalg.svd(stack, full_matrices=False)
    stack[1] = left[1] * np.logspace(0, -30, side) @ right[1]
    stack[2] = 1e-40 * left[2, :, :3] @ right[2, :3]
    stack[3], stack[4, :, ::2] = 0, 0
    scale = np.linalg.norm(stack, 2, axis=(1, 2), keepdims=True) + 1e-300
    (u, values, vh), (q, r) = batched.svd(CPU, stack), batched.qr(CPU, stack)
    assert np.abs((values - np.linalg.svdvals(stack)) / scale[:, 0]).max() < 1e-14
    for rebuilt in (u * values[:, None] @ vh, q @ r):
        assert np.abs((rebuilt - stack) / scale).max() < 1e-14
    for isometry in (u, vh.mT, q):
        assert np.abs(isometry.conj().mT @ isometry - np.eye(side)).max() < 1e-13


@pytest.mark.parametrize("points", [1, 4])
def test_a_step_waits_once_and_copies_little(driver, monkeypatch, points):
    """Hidden waits count, and so do the copies that CuPy makes of a transposed stack."""
    steps, step = [], ascent.Ascent.step

    def counted(self):
        before = Counter(driver.counts)
        step(self)
        spent = driver.counts - before
        steps.append((spent["waits"], spent["launches"]))
        raises_its_metric = spent["waits"] == 2  # which is rare, and converts the history too
        assert raises_its_metric or spent["numbers copied for products"] <= 2 * self.stack.size
        assert not spent["inv"]

    monkeypatch.setattr(ascent.Ascent, "step", counted)
    solve_together(GKP, NOISE[:points], device=gpu.Gpu())
    waits, launches = np.array(steps).T
    assert waits.max() <= 2 and (waits[4:] == 1).mean() > 0.9 and np.median(launches) < 58


def test_doctor_tries_all_that_the_solver_uses(driver, monkeypatch):
    monkeypatch.setattr(gpu_report, "_BATCH_SIZES", (1, 4))
    lines, right = gpu_report.report(gpu.Gpu())
    text, used = "\n".join(lines), {(name, how) for name, _, how in driver.routines}
    assert right and "WRONG" not in text and "overtake" in text and "send us" in text
    assert {
        ("svd", "jacobi"),
        ("svd", "looped"),
        ("eigvalsh", "looped"),
        ("solve", "batched"),
    } < used
    assert all(kind in text for kind in checks.DTYPES) and "failing cholesky" in text


def test_doctor_finds_a_gpu_that_is_wrong_in_one_precision(driver, monkeypatch):
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda x: eigh(x.conj() if x.dtype == "F" else x))
    rows = [row for row, right in checks.check_routines(gpu.Gpu()) if not right]
    assert [row[0] for row in rows] == ["eigenvectors"] * 3 and all("WRONG" in r[5] for r in rows)


def test_where_the_gpu_overtakes():
    sizes = [1e6, 1e7, 1e8]
    assert gpu_report.crossover(sizes, [9, 2, 0.5]) == pytest.approx(10**7.5)
    assert gpu_report.crossover(sizes, [2, 0.5, 0.1]) == pytest.approx(10**6.5)
    assert gpu_report.crossover(sizes, [0.9, 0.5, 0.1]) == 1e6
    assert gpu_report.crossover(sizes, [9, 0.9, 1.1]) is None


def test_doctor_from_the_command_line(work, exclusive):
    output = work.command("doctor", "--device", "gpu", env=exclusive("0", OMP_NUM_THREADS=1))
    assert len(re.findall(r" ok\b", output)) == 12 and "CuPy pretend" in output
    output = work.command("doctor", "--device", "gpu", env=exclusive(""), status=2)
    assert "no GPU" in output


def test_the_kernel_cache_is_private_and_lasts(tmp_path, monkeypatch):
    parents = [tmp_path / name for name in ("file", "link", "open", "good")]
    folders = [parent / f"sweep-engine-cupy-{os.getuid()}" for parent in parents]
    for parent in parents:
        parent.mkdir()
    folders[0].touch()
    folders[1].symlink_to(parents[1])
    folders[2].mkdir()
    folders[2].chmod(0o777)
    monkeypatch.setattr(gpu, "CACHE_PARENTS", parents)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert gpu.kernel_cache() == gpu.kernel_cache() == folders[3]
    assert folders[3].stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "getuid", lambda: os.geteuid() + 1)  # they are all someone else's
    assert gpu.kernel_cache().parent == tmp_path


def test_a_cache_that_cannot_be_made_does_not_end_an_auto_run(work, exclusive):
    work.write(SMALL)
    (work.path / "kernels").touch()
    assert "auto chose the cpu" in work.command("run", "job.toml", env=exclusive("0"))


def test_a_suspect_point_is_not_blamed_for_an_exclusive_card(work, exclusive):
    work.logged_job("[0.1, 0.2]")
    (deadly := work.path / "kill-0.2").touch()
    run = "run", "job.toml", "--device", "gpu"
    work.command(*run, env=exclusive("0"), status=-signal.SIGKILL)
    deadly.unlink()
    assert "2 of 2 are done" in work.command(*run, env=exclusive("0"))


def test_memory_is_what_is_free_and_the_pool_is_kept(driver, job):
    text = '[sweep.s]\ncode = ["leung", "surface_9"]\nchannel = "loss"\ngamma = 0.1'
    devices = Devices(gpu.Gpu(0))
    assert gpu.Gpu(0, sharing=4).free_memory() == driver.total // 4
    driver.free = 100_000
    table, _, (note,) = compute(job(text), devices)
    assert note.startswith("note: surface_9") and "too big for the GPU; computed on the CPU" in note
    assert table["infidelity"][1] == pytest.approx(0.010164284289, rel=1e-6)
    assert not driver.counts["pool emptied"]


def test_the_host_need_not_hold_what_is_on_the_gpu(driver, job, limit_memory):
    limit_memory(cost.PROCESS_BYTES + 2e6)
    one = job(PAPER.replace("num = 16", "num = 2"))
    assert "needs about" in compute(one)[1][0]
    assert not compute(one, Devices(gpu.Gpu(0)))[1]


_BIND = """
import inspect, json, pathlib, sys
import cupy
from array_api_compat import cupy as xp
for name, count, keys in json.load(sys.stdin):
    function = getattr(cupy, name)
    try:
        signature = inspect.signature(function)
    except ValueError:  # a compiled function
        continue
    signature.bind(*range(count), **dict.fromkeys(keys))
inspect.signature(cupy.linalg.qr).bind(0, mode="r")
# This module cannot be imported without cuBLAS.
source = pathlib.Path(cupy.__file__).parents[1] / "cupyx/scipy/linalg/_solve_triangular.py"
exec("def" + source.read_text().split("\\ndef")[1].split("):")[0] + "): pass")
solve_triangular(0, 0, lower=True, check_finite=False)
pool, runtime = cupy.cuda.MemoryPool, cupy.cuda.runtime
cupy.ndarray.mT, cupy.cuda.Device.use, cupy.cuda.Device.pci_bus_id, cupy.cuda.Device.mem_info
pool.free_bytes, pool.used_bytes, runtime.getDevice
runtime.runtimeGetVersion, runtime.driverGetVersion
"""


def test_every_call_fits_the_real_cupy(driver, monkeypatch, tmp_path):
    monkeypatch.setattr(gpu_report, "_BATCH_SIZES", (4,))
    gpu_report.report(gpu.Gpu())
    methods = {"mT", "astype", "getitem", "setitem", "neg", "ge", "gt", "lt", "sub", "mul", "xor"}
    methods |= {"truediv", "pow"}
    forms = [form for form in driver.forms if form[0] not in methods]
    done = subprocess.run(
        [sys.executable, "-c", _BIND], input=json.dumps(forms), capture_output=True, text=True
    )
    if "No module named 'cupy'" in done.stderr:
        pytest.skip("CuPy is not installed")
    assert len(forms) > 20 and done.returncode == 0, done.stderr


def test_no_gpu_is_a_clear_error_and_auto_says_what_it_chose(work):
    """Against real CuPy where that is installed, as in CI."""
    work.write(SMALL)
    hidden = {"CUDA_VISIBLE_DEVICES": ""}
    output = work.command("run", "job.toml", "--device", "gpu", env=hidden, status=2)
    assert "no GPU: CuPy cannot" in output and not work.store.parent.exists()
    assert "auto chose the cpu: no GPU" in work.command("doctor", env=hidden)
    expected = {"CUDA_VISIBLE_DEVICES": "99"}
    assert "auto chose the cpu: no GPU" in work.command("run", "job.toml", env=expected)
    if not (Path("/dev/nvidiactl").exists() or shutil.which("nvidia-smi")):
        assert "GPU" not in work.command("run", "job.toml", env=hidden)
