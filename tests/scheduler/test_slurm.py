"""Through a real slurmctld and slurmd: sbatch, srun, signal, requeue, finish."""

import os
import re
import sys
from pathlib import Path

import harness
import numpy as np
import pytest
from cluster import local_slurm
from harness import COMMAND, SMALL, wait_until

from sweep_engine import codes
from sweep_engine.scheduler.submission import mpi_flavour

PRETEND_GPU = {"PYTHONPATH": str(harness.PRETEND_GPU)}
on_slurm = pytest.mark.slurm


@pytest.fixture(scope="module")
def slurm():
    harness.mpiexec(1)
    with local_slurm() as running:
        yield running


def submit(slurm, *options, job="job.toml", **more):
    return re.search(r"batch job (\d+)", slurm(COMMAND, "submit", job, *options, **more))[1]


@on_slurm
@pytest.mark.mpi
def test_a_signalled_job_requeues_itself_and_finishes_its_frozen_copy(work, slurm):
    work.logged_job("[0.1, 0.2, 0.3, 0.4]")
    np.save("words.npy", codes.leung().words)
    text = (work.path / "job.toml").read_text()
    work.write(
        text.replace('"leung"', '{ kind = "file", path = "words.npy" }'),
        name := "l'été $x; 50%.toml",
    )
    (stuck := work.path / "hang-0.2").touch()
    number = submit(
        slurm, "--time", "10", "--sbatch=--hold", "--store", "my results/a b.zarr", job=name
    )
    for edited in (name, "noise.py", "words.npy"):
        work.write("no longer valid", edited)
    slurm("scontrol", "release", number)
    wait_until(lambda: len(work.calls()) == 4)
    stuck.unlink()
    slurm("scancel", "--signal=USR1", number)
    job = slurm.outcome(number)
    (log,) = work.path.glob("my results/a b.submitted/*/slurm-*.out")
    assert (job["JobState"], job["Restarts"]) == ("COMPLETED", "1"), log.read_text()
    assert "Stopped by SIGUSR1" in log.read_text() and "2 on cpu" in log.read_text()
    data = work.results(store="my results/a b.zarr")
    assert (data.status == 1).all() and data.infidelity.sel(gamma=0.1) == pytest.approx(
        0.0124833, rel=1e-5
    )


def logs(work):
    return "".join(path.read_text() for path in work.path.rglob("slurm-*.out"))


@on_slurm
def test_requeues_are_bounded(work, slurm):
    work.logged_job("[0.1]")
    (work.path / "kill-0.1").touch()
    job = slurm.outcome(submit(slurm, "--max-requeues", 0, "--ranks-per-node", 1))
    assert (job["JobState"], job["Restarts"]) == ("FAILED", "0")
    assert "requeued 0 times" in logs(work)


@on_slurm
def test_an_allocation_that_finishes_nothing_is_the_last(work, slurm):
    work.logged_job("[0.1]")
    (work.path / "hang-0.1").touch()
    number = submit(slurm, "--ranks-per-node", 1)
    wait_until(work.calls)
    slurm("scancel", "--signal=USR1", number)  # As Slurm does when the time is nearly over.
    job = slurm.outcome(number)
    assert (job["JobState"], job["Restarts"], job["ExitCode"]) == ("FAILED", "0", "75:0")
    assert "finished nothing" in logs(work) and "under way: leung, logged, gamma=0.1" in logs(work)


ONCE = """
if os.path.exists(flag := "die-" + os.environ.get("SLURM_ARRAY_TASK_ID", "")):
    def damping(gamma, pause):
        os.remove(flag)
        os._exit(1)
"""
"""srun gives 1 after a kill for memory too."""


@on_slurm
def test_a_death_with_status_1_is_requeued(work, slurm):
    work.logged_job("[0.1, 0.2]")
    work.write(harness.NOISE + ONCE, "noise.py")
    (work.path / "die-").touch()
    job = slurm.outcome(submit(slurm, "--ranks-per-node", 1))
    assert (job["JobState"], job["Restarts"]) == ("COMPLETED", "1"), logs(work)
    assert "The run died (srun gave 1)" in logs(work) and (work.results().status == 1).all()


@on_slurm
def test_an_array_requeues_its_last_task_alone_and_is_merged(work, slurm):
    work.logged_job("[0.1, 0.2, 0.3, 0.4, 0.5]", extra='save = ["recovery"]')
    work.write(harness.NOISE + ONCE, "noise.py")
    (work.path / "die-1").touch()
    array, merge = re.findall(
        r"batch job (\d+)", slurm(COMMAND, "submit", "job.toml", "--array", 2)
    )
    tasks = [slurm.outcome(f"{array}_{task}") for task in (1, 0)]
    assert [(x["JobState"], x["Restarts"]) for x in tasks] == [
        ("COMPLETED", "1"),
        ("COMPLETED", "0"),
    ]
    assert slurm.outcome(merge)["JobState"] == "COMPLETED", logs(work)
    assert "5 recoveries on fresh noise" in work.command("verify", work.store)


@on_slurm
def test_a_run_that_never_starts_is_not_requeued(work, slurm):
    work.write(SMALL)
    wrong = {"pmi2": "pmix", "pmix": "pmi2"}[mpi_flavour()]
    job = slurm.outcome(submit(slurm, "--mpi", wrong))
    assert job["Restarts"] == "0", logs(work)
    assert job["JobState"] == "COMPLETED" or "--mpi" in logs(work)


@on_slurm
def test_whole_nodes_have_all_their_memory_and_a_rank_for_each_core(work):
    node = "{node} NodeAddr=127.0.0.1 CPUs=2 CoresPerSocket=1 ThreadsPerCore=2"
    node += " RealMemory=8000 Gres=gpu:2"
    work.write(SMALL)
    with local_slurm(
        NodeName=node, SelectTypeParameters="CR_Core_Memory", DefMemPerNode="1000"
    ) as own:
        job = own.outcome(submit(own))
    assert job["JobState"] == "COMPLETED" and "ranks: 1 on cpu" in logs(work), logs(work)
    assert job["MinMemoryNode"] == "0"


@on_slurm
def test_a_cancelled_job_saves_and_stays_cancelled(work, slurm):
    work.logged_job("[0.1, 0.2]")
    (work.path / "hang-0.1").touch()
    number = submit(slurm, "--ranks-per-node", 1)
    wait_until(lambda: len(work.calls()) == 2)
    slurm("scancel", number)
    job = slurm.outcome(number)
    assert (job["JobState"], job["Restarts"]) == ("CANCELLED", "0")
    assert work.results().status.values.ravel().tolist() == [0, 1]


@on_slurm
@pytest.mark.parametrize("script", ["cpu", "gpu"])
def test_the_shipped_scripts(work, slurm, script):
    work.write(SMALL)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {"PATH": path, "SLURM_MPI_TYPE": mpi_flavour(), **PRETEND_GPU}
    size = ["--nodes=1", "--ntasks-per-node=2", "--cpus-per-task=1"]
    size += ["--gres=gpu:2"] * (script == "gpu")
    shipped = harness.ROOT / "slurm" / f"{script}.sbatch"
    job = slurm.outcome(slurm("sbatch", "--parsable", *size, shipped, "job.toml", env=environment))
    log = next(work.path.glob("slurm-*.out")).read_text()
    assert job["JobState"] == "COMPLETED" and f"ranks: 2 on {script}" in log, log
    assert (work.results().status == 1).all()


@on_slurm
@pytest.mark.parametrize(
    ("option", "devices"), [("--gres=gpu:2", 2), ("--gpus-per-task=1", 2), ("--gres=gpu:1", 1)]
)
def test_each_rank_takes_its_own_gpu(work, slurm, option, devices):
    launcher = "srun", "-n2", f"--mpi={mpi_flavour()}", option
    output = slurm(*launcher, COMMAND, "doctor", env=PRETEND_GPU)
    assert len(re.findall(r"bus-\d", output)) == len(set(re.findall(r"bus-\d", output))) == devices
    assert ("each GPU has its rank" in output) == (devices == 1)
    assert "threads per rank: 1" in output


@on_slurm
@pytest.mark.mpi
def test_srun_without_mpi_is_refused(work, slurm):
    work.write(SMALL)
    launcher = [*slurm.prefix, "srun", "-n2", "--mpi=none"]
    assert work.run(prefix=launcher, env=slurm.env, status=2).count("do not match") == 1
    assert not work.store.parent.exists()


def test_a_dry_run_passes_site_options_through_and_writes_nothing(work, cli):
    work.write(SMALL)
    options = (
        "--nodes 3 --gpus-per-node 4 --time 1-00:00:00 --account qec --partition a100 --mpi pmix"
    )
    script = cli(
        "submit",
        "job.toml",
        *options.split(),
        "--module",
        "cuda/12",
        "--sbatch=--qos=long",
        "--dry-run",
    )
    directives = "nodes=3 exclusive gres=gpu:4 time=24:00:00 account=qec partition=a100 qos=long"
    for line in (
        *(f"#SBATCH --{each}\n" for each in directives.split()),
        "module load cuda/12",
        "--mpi=pmix",
    ):
        assert line in script
    assert [path.name for path in work.path.iterdir()] == ["job.toml"]
    assert "line break" in cli("submit", "job.toml", "--account", "a\nb", "--dry-run", status=2)


def test_gpus_by_type_and_for_each_rank(work, cli):
    work.write(SMALL)
    submit = "submit", "job.toml", "--dry-run", "--gpus-per-node", 7
    script = cli(*submit, "--gpu-type", "1g.10gb", "--bind-gpus")
    assert "--gpus-per-task=1g.10gb:1\n" in script and "--gres" not in script
    assert "--gres=gpu:a100:7\n" in cli(*submit, "--gpu-type", "a100")
    assert "--device auto" in cli(*submit, "--ranks-per-node", 32)
    assert "one GPU to each" in cli(*submit, "--bind-gpus", "--ranks-per-node", 8, status=2)
    with_the_cores = cli(*submit)
    assert "--device auto" in with_the_cores and '--ntasks-per-node="$((cores' in with_the_cores
    assert "give --ranks-per-node 7" in with_the_cores
    submit += "--ranks-per-node", 7
    assert "one CPU and the site's default memory" in cli(*submit)
    assert "--device gpu" in cli(*submit) and "--exclusive" not in cli(*submit)
    assert "note" not in cli(*submit, "--mem", "64G", "--cpus-per-rank", 4)
    assert "--device auto" in cli("submit", "job.toml", "--dry-run", "--sbatch=--gpus-per-task=1")


def test_the_merge_of_an_array_keeps_to_the_sites_rules(work, cli):
    work.write(SMALL)
    site = "--sbatch=-A qec", "--sbatch=--mem-per-cpu=2G", "--partition=gpu", "--gpus-per-node=2"
    merge = cli("submit", "job.toml", "--dry-run", "--array", 4, *site).split("#!/bin/bash")[2]
    for directive in ("-A qec", "--mem-per-cpu=2G", "--partition=gpu", "--gres=gpu:1"):
        assert f"#SBATCH {directive}\n" in merge


@pytest.mark.parametrize(
    ("option", "expected"),
    [
        ("--gres gpu:2", "--device auto"),
        ("-G2", "--device auto"),
        ("--mem-bind=local", "--mem=0"),
        ("--nodes=4", '--ntasks="$((SLURM_JOB_NUM_NODES * '),
    ],
)
def test_raw_options_are_known_by_their_whole_names(work, cli, option, expected):
    work.write(SMALL)
    assert expected in cli("submit", "job.toml", "--dry-run", f"--sbatch={option}")
