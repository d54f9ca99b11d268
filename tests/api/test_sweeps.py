"""Sweeps from Python, crossings, and results that travel between processes."""

import csv
import io
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading

import harness
import joblib
import known
import numpy as np
import pandas as pd
import pytest
import qutip
from harness import SMALL, wait_until

from sweep_engine import (
    InputError,
    channels,
    codes,
    crossings,
    open_results,
    run_job,
    run_sweep,
    solve,
)
from sweep_engine.analysis.figures.of_a_sweep import Appearance, sweep_figures
from sweep_engine.store.reader import Store

LEUNG = 0.012483299664


def test_it_is_the_same_engine_and_leaves_nothing_behind(work, monkeypatch):
    work.write(SMALL)
    (scratch := work.path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    threads, handler = threading.active_count(), signal.getsignal(signal.SIGINT)
    ours = run_sweep(
        code=["leung", codes.five_qubit()],
        channel=channels.amplitude_damping,
        gamma=np.array([0.2, 0.1]),
    )
    ((name, same),) = run_job("job.toml").items()
    assert name == "s" and sorted(x.name for x in work.path.rglob("*")) == ["job.toml", "scratch"]
    assert signal.getsignal(signal.SIGINT) == handler
    wait_until(lambda: threading.active_count() <= threads + 8)  # zarr keeps a few
    work.run()
    for data in (ours, same):
        assert data.drop_vars("seconds").equals(open_results(work.store).drop_vars("seconds"))


def test_every_way_to_give_a_code_and_a_channel(work):
    words, kraus = codes.leung().words, known.damping(0.1, 1)
    kets, operators = [qutip.Qobj(word) for word in words.T], list(map(qutip.Qobj, kraus))
    data = run_sweep(
        {
            "array": words,
            "kets": kets,
            "table": {"kind": "leung"},
            "object": codes.as_code(words.T),
        },
        [
            kraus,
            qutip.kraus_to_super(operators),
            channels.amplitude_damping(0.1),
            channels.sequence([kraus, channels.identity()]),
        ],
    )
    assert data.code.values.tolist() == ["array", "kets", "table", "object"]
    np.testing.assert_allclose(data.infidelity, LEUNG, rtol=2e-6)
    for code, channel in ((kets, operators), (list(words.T), list(kraus))):
        assert run_sweep(code, channel).infidelity.item() == pytest.approx(LEUNG, rel=2e-6)
    decay = {"kind": "lindblad", "jumps": [qutip.destroy(2)]}
    found = run_sweep("leung", decay, time=-np.log([0.9, 0.8]))
    assert found.infidelity.values.ravel()[0] == pytest.approx(LEUNG, rel=2e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gamma": [0.1, 5]}, "outside"),
        ({"gama": 0.1}, 'Did you mean "gamma"'),
        ({"gamma": 0.1, "code": np.ones((4, 2))}, "dependent"),
        ({"gamma": 0.1, "channel": lambda gamma: 0, "store": "s.zarr"}, "Put it in a module"),
        ({"gamma": 0.1, "channel": lambda gamma: 0, "ranks": 2}, "every rank finds it"),
        ({"gamma": 0.1, "code": codes.cat(2), "ranks": 2}, "bosonic"),
    ],
)
def test_the_same_checks(work, keys, message):
    with pytest.raises(InputError, match=message):
        run_sweep(**{"code": "leung", "channel": "amplitude_damping", **keys})


def test_a_store_resumes_and_notices_other_arrays(work, cli):
    keys = {"channel": "amplitude_damping", "store": "a.zarr", "save": ["recovery"]}
    first = run_sweep({"mine": codes.leung().words, "shor": "shor"}, gamma=0.1, **keys)
    again = run_sweep({"mine": codes.leung().words, "shor": "shor"}, gamma=[0.1, 0.2], **keys)
    assert again.sel(gamma=[0.1]).equals(first)
    assert (
        "2 recoveries on fresh noise" in (said := cli("verify", "a.zarr")) and "not checked" in said
    )
    with pytest.raises(InputError, match="changed"):
        run_sweep({"mine": np.eye(4, 2)}, gamma=0.1, **keys)


SCRIPT = """
import sys, sweep_engine
channel = {{"kind": "python", "target": "noise:damping"}}
data = sweep_engine.run_sweep("leung", channel, gamma=[0.1, 0.2, 0.3], device="cpu", {})
print(data.status.values.ravel().tolist(), "mpi4py.MPI" in sys.modules)
"""


@pytest.mark.parametrize(
    "keys", ["", "store='a.zarr'", pytest.param("ranks=2", marks=pytest.mark.mpi)]
)
@pytest.mark.slow
def test_ctrl_c_keeps_what_is_finished(work, keys):
    work.write(harness.NOISE, "noise.py")
    work.write(SCRIPT.format(keys), "script.py")
    (work.path / "hang-0.1").touch()
    process = subprocess.Popen(
        [sys.executable, "script.py"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | harness.LOOPBACK | {"TMPDIR": str(work.path)},
    )
    work.started.append(process)
    wait_until(lambda: len(work.calls()) == 3)
    (store,) = work.path.rglob("*.zarr")
    wait_until(lambda: open_results(store).status.sum() == 2)
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=harness.PATIENCE)[0]
    if "store" in keys:
        assert "KeyboardInterrupt" in output and open_results("a.zarr").status.sum() == 2
    else:
        assert "[0, 1, 1] False" in output and "interrupted" in output
        assert len({pid for _, pid, _ in work.calls()}) == 1 + ("ranks" in keys)


def test_results_travel_and_print_briefly():
    tasks = [(codes.leung(), channels.amplitude_damping(gamma)) for gamma in (0.1, 0.2)]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        first = pool.starmap(solve, tasks)
    second = joblib.Parallel(2)(joblib.delayed(solve)(*task) for task in tasks)
    for result in (first[0], second[0], pickle.loads(pickle.dumps(solve(*tasks[0])))):
        assert repr(result).startswith("Result(infidelity=0.0124833, certified gap")
        assert result.recovery.shape[1:] == (2, 16) and result.logical_channel.shape[1:] == (2, 2)
    table = pd.DataFrame(first)
    assert "infidelity_floor" in table and not any(name.startswith("_") for name in table)


@pytest.mark.parametrize("version", [1, 2])
def test_a_report_is_added_to_a_finished_sweep(work, cli, version):
    harness.unpack(work, version)
    before, text = open_results(work.store, "s"), (work.path / "job.toml").read_text()
    work.write(
        text.replace(
            "gamma = 0.1", 'gamma = 0.1\nreport = ["pauli_rates", "coherent_information"]', 1
        )
    )
    assert "2 to compute" in cli("plan", "job.toml") and "2 to compute" in work.run()
    after = open_results(work.store, "s")
    assert after[list(before)].equals(before) and "0 to compute" in work.run()
    np.testing.assert_allclose(after.rate_x + after.rate_y + after.rate_z, before.infidelity, 1e-12)
    expected = solve(codes.leung(), channels.amplitude_damping(0.1), report="coherent_information")
    assert after.coherent_information.sel(code="leung") == pytest.approx(
        expected.coherent_information
    )
    cli("merge", work.store, "-o", "m.zarr")
    assert open_results("m.zarr", "s").equals(after) and "rate_z" in cli("export", "m.zarr")


def test_break_even_points_and_thresholds(work, cli):
    listed = ["unencoded", "five_qubit", {"kind": "repetition", "n": [3, 5, 7]}]
    data = run_sweep(
        listed, ["bit_flip", "depolarizing"], p=np.linspace(0.02, 0.62, 14), store="a.zarr"
    )
    with pytest.warns(
        UserWarning, match="no crossing of repetition.n=3. and unencoded under depol"
    ):
        found = crossings(data).set_index(["channel", "code", "against"])
    for pair in (("repetition(n=3)", "unencoded"), ("repetition(n=7)", "repetition(n=5)")):
        assert ("bit_flip", *pair) not in found.index  # beyond 1/2, the best recovery flips back
    row = found.loc["depolarizing", "five_qubit", "unencoded"]
    assert row.low < 0.13763 < row.high and row.estimate == pytest.approx(0.13763, abs=1e-3)
    figure = next(sweep_figures(Store("a.zarr"), "sweep", Appearance())).figure
    assert "break-even point" in [line.get_label() for line in figure.axes[1].lines]

    family = [{"kind": "surface", "distance": [2, 3, 4]}]
    run_sweep(family, "erasure", p=np.linspace(0.3, 0.7, 8), store="b.zarr")
    rows = list(csv.DictReader(io.StringIO(cli("crossings", "b.zarr"))))
    assert [(row["code"], row["against"]) for row in rows] == [
        (f"surface(distance={n + 1})", f"surface(distance={n})") for n in (2, 3)
    ]
    assert all(float(row["estimate"]) == pytest.approx(0.5, abs=1e-2) for row in rows)
    assert "no code" in cli("crossings", "b.zarr", "--against", "shor", status=2)


def test_several_crossings_are_told_and_open_brackets_prove_none():
    data = run_sweep(["unencoded", "leung"], "amplitude_damping", gamma=[0.1, 0.2, 0.3, 0.4])
    for name in ("infidelity", "infidelity_floor"):
        data[name].loc["leung", :, 0.2] = 0.7
    with pytest.warns(UserWarning, match="cross 2 times"):
        assert crossings(data, "unencoded").low.tolist() == [0.1, 0.2]
    data["infidelity_floor"].loc["leung"] = 0
    with pytest.warns(UserWarning, match="no crossing"):
        assert crossings(data).empty


def test_functions_from_a_notebook():
    def damping(gamma, factor=1):
        return channels.amplitude_damping(factor * gamma).kraus(2)

    listed = [damping, {"kind": "python", "target": damping, "factor": [0.5]}]
    listed += [lambda gamma, factor=factor: damping(gamma, factor) for factor in (0.5, 1)]
    data = run_sweep(lambda: codes.leung().words, listed, gamma=[0.1, 0.2])
    assert data.channel.values.tolist() == ["damping", "damping(factor=0.5)", "lambda", "lambda_2"]
    found = data.infidelity.squeeze().values
    assert [found[0, 0], found[1, 1], found[2, 1], found[3, 0]] == pytest.approx([LEUNG] * 4, 2e-6)
