"""Job files and zip archives in place of a store, and stores that go to a colleague."""

import csv
import io
import json
import shutil
import warnings
import zipfile

import numpy as np
import pytest
from harness import SMALL, contents

from sweep_engine import InputError, codes, load_recovery, open_results, run_job, run_sweep
from sweep_engine.store.reader import Store

MODULE = """
import pathlib
import numpy as np
from lab import rates

pathlib.Path("imported").touch()

def damping(gamma):
    gamma *= rates.FACTOR
    return [np.diag([1, np.sqrt(1 - gamma)]), np.array([[0, np.sqrt(gamma)], [0, 0]])]
"""
OWN_INPUTS = """
[sweep.s]
code = [{ kind = "file", path = "data/words.npy" }, "unencoded"]
channel = [{ kind = "python", target = "noise:damping" }, "amplitude_damping"]
gamma = [0.1, 0.2]
"""


def test_a_job_file_shows_only_what_it_now_asks_for(work, cli):
    work.write(SMALL + 'save = "recovery"\n[sweep.other]\ncode = "leung"\nchannel = "identity"')
    work.run()
    whole = open_results(work.store, "s")
    work.write(SMALL.replace('"leung", "five_qubit"', '"shor", "five_qubit"').replace("0.1, ", ""))
    data = open_results("job.toml")
    assert data.code.values.tolist() == ["shor", "five_qubit"] and data.gamma.size == 1
    assert data.status.values.ravel().tolist() == [0, 1] and data.subsystems.values.tolist() == [
        9,
        5,
    ]
    assert data.infidelity[1].item() == whole.infidelity.sel(code="five_qubit", gamma=0.2)
    assert load_recovery("job.toml", code="five_qubit").shape[1:] == (2, 32)
    rows = list(csv.DictReader(io.StringIO(cli("export", "job.toml"))))
    assert [row["code"] for row in rows] == ["shor", "five_qubit"]
    for command in ("status", "best", "verify", "plot", "crossings"):
        output = cli(command, "job.toml")
        assert "leung" not in output and "other" not in output
    assert "1 finished point read, 1 pending" in cli("verify", "job.toml")
    assert "Run the job first" in cli("status", "job.toml", "--store", "none.zarr", status=2)


def test_an_edited_job_never_shows_the_old_numbers_as_its_own(work, cli):
    work.write("0.5", "factor.txt")
    work.write(
        "from sweep_engine import channels\n"
        "def noise(p): return channels.bit_flip(p * float(open('factor.txt').read()))",
        "mine.py",
    )
    job = (
        '[sweep.s]\ncode = { kind = "repetition", n = 3, label = "mine" }\np = [0.1, 0.2]\n'
        'channel = { kind = "python", target = "mine:noise" }\n'
    )
    work.write(job)
    work.run()
    for edited, factor in (
        (job.replace("3", "5"), "0.5"),
        (job + "rtol = 1e-3", "0.5"),
        (job, "1"),
    ):
        work.write(edited)
        work.write(factor, "factor.txt")
        with pytest.warns(UserWarning, match="has changed.*--recompute"):
            assert open_results("job.toml").infidelity.isnull().all()
        assert "has changed" in cli("export", "job.toml")
        assert "has changed" in cli("verify", "job.toml", status=1)


def test_run_sweep_says_when_it_returns_more_than_was_asked(work):
    run_sweep(["leung", "steane"], "amplitude_damping", gamma=[0.1, 0.2], store="s.zarr")
    keys = {"gamma": [0.2, 0.3], "store": "s.zarr"}
    with pytest.warns(UserWarning, match="all 6 points .* 2 were asked for. only_asked=True"):
        whole = run_sweep("steane", "amplitude_damping", **keys)
    with warnings.catch_warnings(action="error"):
        asked = run_sweep("steane", "amplitude_damping", only_asked=True, **keys)
    assert asked.identical(whole.sel(code=["steane"], gamma=[0.2, 0.3]))


def test_run_job_uses_the_store_that_the_command_has_filled(work):
    work.write(SMALL)
    work.run()
    seconds = work.results().seconds.sel(code="leung", gamma=0.2).item()
    work.write(SMALL.replace("0.1, 0.2", "0.2, 0.3"))
    data = run_job("job.toml")["s"]
    assert data.gamma.values.tolist() == [0.2, 0.3] and data.seconds[0, 0, 0].item() == seconds
    before = work.snapshot()
    work.write(SMALL + "rtol = 1e-3")
    with pytest.warns(UserWarning, match="is not used"):
        assert run_job("job.toml")["s"].attrs["rtol"] == 1e-3
    run_job("job.toml", recompute=True)
    assert work.snapshot() == before


@pytest.fixture
def received(work, tmp_path_factory, monkeypatch, cli):
    """A colleague's folder with only a zipped store, which a merge has made."""
    for folder in ("data", "lab"):
        (work.path / folder).mkdir()
    np.save("data/words.npy", codes.leung().words)
    work.write(MODULE, "noise.py")
    work.write("", "lab/__init__.py")
    work.write("FACTOR = 0.5", "lab/rates.py")
    work.write(OWN_INPUTS)
    work.run()
    cli("merge", work.store, "-o", "merged.zarr")
    colleague = tmp_path_factory.mktemp("colleague")
    shutil.make_archive(colleague / "study", "zip", ".", "merged.zarr")
    for name in ("data", "lab"):
        shutil.rmtree(name)
    (work.path / "noise.py").unlink()
    monkeypatch.chdir(colleague)
    return colleague


def test_a_colleague_can_verify_a_store_and_runs_its_code_only_on_request(received, cli):
    assert open_results("study.zip").mean_photons.values.tolist() == [2, 0.5]
    for command in ("status", "export", "best", "crossings"):
        cli(command, "study.zip")
    output = cli("verify", "study.zip")
    assert "4 computed again" in output and "--trust" in output and "job.toml" not in output
    assert not (received / "imported").exists()
    output = cli("verify", "study.zip", "--trust")
    assert "8 computed again" in output and "Nothing wrong was found." in output
    assert (received / "imported").exists()
    with pytest.raises(InputError, match="can only be read"):
        run_sweep("leung", "loss", eta=0.9, store="study.zip")


def test_a_store_cannot_name_a_function_to_be_called(work, cli):
    work.write(SMALL)
    work.run()
    root = json.loads((work.store / "zarr.json").read_text())
    forged = '{ kind = "python", target = "planted:f" }, { kind = "python", target = "os:mkdir" }'
    for record in (root["attributes"], *root["attributes"]["runs"]):
        record |= {"job": SMALL.replace('"leung"', forged), "path": str(work.store / "job.toml")}
    del root["attributes"]["code_sizes"]
    (work.store / "zarr.json").write_text(json.dumps(root))
    (work.store / "planted.py").write_text("open('imported', 'w')")
    open_results(work.store)
    assert "--trust" in cli("verify", work.store) and not (work.path / "imported").exists()


def test_verify_does_not_pass_what_it_could_not_recompute(work, cli):
    run_sweep(codes.leung().words, "amplitude_damping", gamma=0.1, store="s.zarr")
    output = cli("verify", "s.zarr")
    assert "NOT verified" in output and "Nothing wrong" not in output and "job.toml" not in output


def test_archives_of_all_shapes(work, cli):
    work.write(SMALL)
    work.run()
    before = contents(work.store)
    for number, root in enumerate((work.store, work.path / "results")):
        archive = shutil.make_archive(str(number), "zip", root)
        assert open_results(archive).identical(open_results(work.store))
    cli("merge", archive, "-o", "copy.zarr")
    assert open_results("copy.zarr").infidelity.count() == 4 and contents(work.store) == before
    with zipfile.ZipFile("other.zip", "w") as other:
        other.writestr("../thesis.tex", "years of work")
    assert "no sweep-engine store in it" in cli("status", "other.zip", status=2)
    with zipfile.ZipFile("0.zip", "a") as escaping:
        escaping.writestr("../../escaped", "")
    unpacked = Store("0.zip").path
    assert (unpacked / "escaped").exists() and not (unpacked.parent.parent / "escaped").exists()
