"""What a job says about its inputs, and when it finds its stored results stale."""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

import known
import numpy as np
import pytest
import xarray as xr
from forked import run_command

from sweep_engine import InputError, channels, codes, load_recovery, open_results, solve
from sweep_engine.job.job_file import read_job
from sweep_engine.routes.noisy_code import NoisyCode

FLIPS = """
import numpy as np
def flips(p, k):
    return [(1 - k * p) ** 0.5 * np.eye(2), (k * p) ** 0.5 * np.eye(2)[::-1]]
"""


def sweep(code='"leung"', channel='"amplitude_damping"', rest="gamma = 0.1", name="s"):
    return f"[sweep.{name}]\ncode = {code}\nchannel = {channel}\n{rest}\n"


def test_plan_run_and_the_store_say_what_was_read(work, cli):
    np.save("w.npy", codes.leung().words)
    vectors = known.damping(0.1, 1).mT.reshape(2, 4)
    np.save("k.npy", vectors.T @ vectors)
    listed = '[{ kind = "file", path = "w.npy" }, { kind = "stabilizer", generators = "ZZI IZZ" }]'
    work.write(sweep(listed, '{ kind = "file", path = "k.npy" }', ""))
    outputs = [cli("plan", "job.toml"), work.run(), work.run(), cli("status", work.store)]
    for output in [*outputs, open_results(work.store).attrs["inputs"]]:
        for said in (
            "16 levels, logical dimension 2",
            "taken as 4 qubits; dims",
            "[[3,1,1]]",
            "a Choi matrix with 2 Kraus operators from 2 levels to 2, on each of 4 qubits",
            'layout = "input_first"',
        ):
            assert said in output
    assert work.results().infidelity.values.ravel() == pytest.approx([0.0124833, 0.0733425], 1e-5)


@pytest.mark.parametrize(
    ("files", "edited"),
    [
        ({"m.py": "import functools, lib\nf = functools.partial(lib.flips, k=1)"}, "m.py"),
        (
            {
                "m.py": "from deep import make\nf = make(k=1)",
                "deep.py": "import lib\ndef make(k): return lambda p: lib.flips(p, k)",
            },
            "m.py",
        ),
        (
            {
                "m.py": "def f(p):\n    import lib, deep\n    return lib.flips(p, deep.k)",
                "deep.py": "k=1",
            },
            "deep.py",
        ),
        (
            {
                "m.py": "import lib\nfrom box.a import k\ndef f(p): return lib.flips(p, k)",
                "box/a.py": "from .b import k",
                "box/b.py": "k=1",
            },
            "box/b.py",
        ),
    ],
    ids=["partial", "closure", "late import", "package"],
)
def test_an_edit_of_any_module_that_counts_is_noticed(work, files, edited):
    (work.path / "box").mkdir()
    for name, text in {**files, "lib.py": FLIPS, "unused.py": ""}.items():
        work.write(text, name)
    job = sweep('{ kind = "repetition", n = 3 }', '{ kind = "python", target = "m:f" }', "p = 0.1")
    work.write(job + 'save = ["recovery"]')
    work.run()
    work.write("k = 2", "unused.py")
    assert "0 to compute" in work.run()
    work.write(files[edited].replace("k=1", "k=2"), edited)
    work.write(job)
    assert "--recompute" in work.run(status=2)
    work.run("--recompute")
    assert work.results().infidelity.item() == pytest.approx(0.104)
    with pytest.raises(InputError, match="no recovery was saved"):
        load_recovery(work.store)


def test_results_of_an_old_reading_are_refused_and_all_others_kept(work):
    """The store is made to look as release 0.1.0 left it: with no `modules` in its record."""
    p = 1e-4
    np.save("cut.npy", [(1 - p) ** 0.5 * np.eye(8)])
    np.save("whole.npy", known.damping(0.1, 3))
    typed = (f'{{ kind = "stabilizer", generators = "ZZI{between}IZZ" }}' for between in " ,")
    listed = f'["leung", {", ".join(typed)}]'
    noise = '[{ kind = "file", path = "cut.npy" }, { kind = "file", path = "whole.npy" }]'
    work.write(sweep(listed) + sweep('{ kind = "repetition", n = 3 }', noise, "", "t"))
    work.run()
    for name in "st":
        content = json.loads((path := work.store / name / "zarr.json").read_text())
        record = json.loads(content["attributes"]["sweep_engine"])
        for item in record["codes"] + record["channels"]:
            item.pop("modules", None)
        content["attributes"]["sweep_engine"] = json.dumps(record)
        path.write_text(json.dumps(content))
    assert 'ZZI IZZ])" changed (the release that wrote' in work.run(status=2)
    assert "5 points, 2 to compute" in work.run("--recompute")
    assert "0 to compute" in work.run()


def test_variables_in_paths(work, cli, monkeypatch):
    (work.path / "data").mkdir()
    work.write("ZZI\nIZZ", "data/g.txt")
    work.write('store = "$OUT/o.zarr"\n' + sweep('{ kind = "stabilizer", path = "${DATA}/g.txt" }'))
    assert "OUT, which is not set" in cli("plan", "job.toml", status=2)
    monkeypatch.setenv("OUT", "out")
    assert "DATA, which is not set" in cli("plan", "job.toml", status=2)
    monkeypatch.setenv("DATA", str(work.path / "data"))
    work.run()
    assert (work.path / "out/o.zarr").is_dir() and (open_results("$OUT/o.zarr").status == 1).all()


def test_natural_values_are_taken(work):
    code = '{ kind = "gkp", delta = 0.4, lattice = ["square", "hexagonal"], '
    code += 'form = ["comb", "envelope"] }'
    rest = 'n_th = 1\neta = [0.8, 0.9]\nM = { start = 1, stop = 100, num = 5, spacing = "log" }'
    work.write(sweep(code, '"thermal_loss"', rest))
    grid = read_job(work.path / "job.toml").sweeps[0].grid
    assert grid.shape == (4, 1, 2, 5) and grid.ms == ["1", "3", "10", "32", "100"]
    assert (grid.axis, grid.channels[0].label) == ("eta", "thermal_loss(n_th=1)")
    for value in (np.array(0.1), np.float32(0.1), xr.DataArray([0.1])[0]):
        assert channels.bit_flip(value).pauli[1] == pytest.approx(0.1)
    with pytest.raises(InputError, match="n_th=…, by name"):
        channels.thermal_loss(0.9, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sweep(name='"gkp (paper)"'), "cannot hold '('"),
        (sweep(name="eta0.9"), '[sweep."eta0.9"]'),
        (sweep(rest="gamma = { start = 0.1, stop = 0.2, step = 0.05 }"), "Give num"),
        (sweep('"gkp"', '"loss"', "eta = 0.9\ndelta = 0.3"), "belongs in the code's table"),
        (sweep('{ kind = "file", path = "sub\\new.txt" }'), "backslash"),
        (sweep('{ kind = "cat",\nalpha = 2 }'), "one line"),
        (sweep(rest='gamma = 0.1\nmethod = ["transpose", "fixed_point"]'), "a sweep for each"),
    ],
)
def test_hints_lead_the_right_way(work, cli, text, message):
    work.write(text)
    assert message in cli("plan", "job.toml", status=2)


def _cap_memory_and_time():
    resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


def capped(*arguments):
    ending = run_command(arguments, Path.cwd(), dict(os.environ), _cap_memory_and_time)
    assert ending.status == 2 and "Traceback" not in ending.output, ending.output
    return ending.output


@pytest.mark.parametrize(
    ("kind", "piece", "times"),
    [
        ("stabilizer", "ZZI\n", 8 * 10**6),
        ("stabilizer", "ZZI,", 8 * 10**6),
        ("stabilizer", "1,", 15 * 10**6),
        ("stabilizer", "ZZI ", 8 * 10**6),
        ("stabilizer", "Z", 3 * 10**7),
        ("stabilizer", "1", 3 * 10**7),
        ("file", "0.5,0.5\n", 4 * 10**6),
    ],
)
def test_long_texts_are_counted_and_not_parsed(work, kind, piece, times):
    (path := work.path / "long.txt").write_text(piece * times)
    work.write(sweep(f'{{ kind = "{kind}", path = "long.txt" }}'))
    assert "limit" in capped("plan", "job.toml")
    path.unlink()


@pytest.mark.slow
def test_a_lack_of_memory_is_a_refusal(work):
    work.write(
        sweep(
            '{ kind = "gkp", delta = 0.2 }', '{ kind = "thermal_loss", n_th = 1000 }', "eta = 0.5"
        )
    )
    assert "memory" in capped("plan", "job.toml") and "memory" in capped("run", "job.toml")
    np.lib.format.open_memmap("big.npy", "w+", float, (2**27, 2))  # sparse on the disk
    work.write(sweep('{ kind = "file", path = "big.npy" }'))
    assert "memory" in (said := capped("plan", "job.toml")) and "damaged" not in said


@pytest.mark.parametrize(
    ("code", "channel"),
    [
        (codes.shor(), channels.amplitude_damping(1e-3)),
        (codes.steane(), channels.amplitude_damping(1.78e-3)),
        (codes.steane(), channels.pauli(p=1e-3, bias=3)),
    ],
)
def test_auto_is_never_worse_than_the_closed_forms(code, channel):
    found = solve(code, channel, "auto")
    assert found.infidelity <= found.infidelity_in_phase <= found.infidelity_transpose
    whole = NoisyCode(code, channel).dense()
    assert known.infidelity_of(found.recovery, whole) == pytest.approx(found.infidelity, rel=1e-5)


def test_poor_numbers_come_with_a_word(work, cli):
    with pytest.warns(UserWarning, match="closed-form recovery does better"):
        poor = solve(codes.shor(), channels.amplitude_damping(0.1), 3)
    assert poor.infidelity == pytest.approx(0.139, rel=0.01)
    weak = codes.leung(), channels.amplitude_damping(1e-4)
    assert solve(*weak, method="adam_isometry").infidelity == pytest.approx(1.25e-8, rel=1e-3)
    adam = sweep(rest='gamma = 1e-4\nmethod = "adam_unitary"', name="t")
    work.write(sweep('"shor"', rest='gamma = 0.1\nM = [3, "full"]') + adam)
    for output in (work.run(), cli("status", work.store)):
        assert "M=3: M is so small" in output and "wide gap" in output
    assert work.results("t").infidelity.item() < 1.3e-8


def test_odd_labels_stay_as_they_are(work, cli):
    labels = ", ".join(f'{{ kind = "leung", label = "{x}" }}' for x in ("_under", "量子", "Mar-1"))
    work.write(sweep(f"[{labels}]", rest="gamma = [0.1, 0.2]"))
    work.run()
    assert "the font lacks 量子" in cli("plot", work.store) and "'Mar-1" in cli(
        "export", work.store
    )


def test_a_file_that_the_last_release_misread_is_never_reused(work, release_0_1_0):
    """That release took the first generator for a title. Its store of the plain file stays good."""
    work.write("Stabilizer generators: XXXX\nZZII\nIIZZ", "labelled.txt")
    work.write("XXXX\nZZII\nIIZZ", "plain.txt")
    gammas = "gamma = { start = 0, stop = 0.1, num = 21 }"
    for name in ("plain", "labelled"):
        listed = f'["shor", "steane", {{ kind = "stabilizer", path = "{name}.txt" }}]'
        work.write(sweep(listed, rest=gammas))
        arguments = ["-m", "sweep_engine", "run", "job.toml", "--store", f"{name}.zarr"]
        environment = {**os.environ, "PYTHONPATH": str(release_0_1_0)}
        subprocess.run([sys.executable, *arguments], env=environment, check=True)
        if name == "plain":
            output = work.run("--store", "plain.zarr")
            assert "0 to compute" in output and "earlier release" not in output
    assert "is not what its inputs give" in work.run("--store", "labelled.zarr", status=2)
    work.run("--store", "labelled.zarr", "--recompute")
    found = work.results(store="labelled.zarr").infidelity.values[2].ravel()
    assert found[-1] == pytest.approx(0.0124833, rel=1e-5) and (np.diff(found) > 0).all()
