"""Scored recoveries, worst cases and concatenations in jobs, stores, commands and figures."""

import csv
import io
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

from sweep_engine import InputError, channels, codes, open_results, plot, run_job, run_sweep, solve

RECOVERIES = """\
from pathlib import Path
from sweep_engine import channels, codes, solve

def petz(gamma):
    scale = float(Path("scale.txt").read_text())
    return solve(codes.leung(), channels.amplitude_damping(scale * gamma), method="petz").recovery
"""
JOB = """\
[sweep.s]
code = "leung"
channel = {channel}
gamma = [0.05, 0.1, 0.2]
{extra}
"""
EVERYTHING = """\
[sweep.given]
code = "leung"
channel = "amplitude_damping"
gamma = [0.05, 0.1]
recovery = { kind = "file", path = "mine.npy" }

[sweep.designed]
code = ["leung", "steane"]
channel.kind = "mixture"
channel.channels = ["amplitude_damping", { kind = "phase_flip", p = 0.01 }]
channel.weights = [3, 1]
gamma = [0.05, 0.1]
designed_for = { gamma = 0.02 }
M = [8, "full"]

[sweep.textbook]
code = ["five_qubit", "steane"]
channel = "amplitude_damping"
gamma = [0.05, 0.1]
method = "minimum_weight"
save = "recovery"

[sweep.worst]
code = [
    "color_17",
    { kind = "concatenated", outer = { kind = "repetition", n = [2, 3] }, inner = "dual_rail" },
    { kind = "search", qubits = 3, starts = 1 },
]
channel = "loss"
gamma = [0.01, 0.02]
report = "worst_case"
rtol = 1e-3
"""


def damped(gamma):
    return codes.leung(), channels.amplitude_damping(gamma)


@pytest.mark.mpi
def test_all_of_it_on_two_ranks_and_through_shards(work, cli):
    np.save("mine.npy", solve(*damped(0.05)).recovery)
    work.write(EVERYTHING)
    work.run(ranks=2)
    for shard in (0, 1):
        work.run("--shard", f"{shard}/2", "--store", f"part{shard}.zarr")
    cli("merge", "part0.zarr", "part1.zarr", "-o", "merged.zarr")
    for sweep in ("given", "designed", "textbook", "worst"):
        ours, merged = work.results(sweep), open_results("merged.zarr", sweep)
        assert (ours.status == 1).all()
        assert ours.drop_vars("seconds").equals(merged.drop_vars("seconds").reindex_like(ours))
    assert work.results("given").infidelity.values.ravel()[1] == pytest.approx(
        0.013558522776, rel=1e-5
    )
    assert work.results("worst").n_1.values[1:3].tolist() == [2, 3]
    assert "Nothing wrong was found." in cli("verify", "merged.zarr", "--sample", "4")
    assert "0 to compute" in cli("plan", "job.toml")
    rows = list(csv.DictReader(io.StringIO(cli("export", "merged.zarr", "--sweep", "designed"))))
    assert rows[0]["designed_for"] == "gamma=0.02" and float(rows[0]["gap_to_optimum"]) > 0
    assert "worst_worst_case.png" in cli(
        "plot", "job.toml", "--sweep", "worst", "--where", "code=concatenated"
    )


@pytest.mark.parametrize(
    "channel",
    ['"amplitude_damping"', '{ kind = "sequence", steps = ["amplitude_damping", "identity"] }'],
)
def test_a_store_never_mixes_two_recoveries(work, cli, channel):
    def run(extra, **keys):
        work.write(JOB.format(channel=channel, extra=extra))
        return run_job("job.toml", "s.zarr", **keys)["s"].infidelity.values.ravel()[1]

    work.write(RECOVERIES, "mine.py")
    work.write("0.25", "scale.txt")
    np.save("mine.npy", solve(*damped(0.05)).recovery)
    expected = {
        "": 0.0124833,
        "designed_for = { gamma = 0.05 }": 0.0135585,
        "designed_for = { gamma = 0.1 }": 0.0124833,
        'recovery = "mine.npy"': 0.0135585,
        'recovery = { kind = "python", target = "mine:petz" }': 0.0162978,
    }
    for extra, infidelity in expected.items():
        if extra:
            with pytest.raises(InputError, match=r"changed \(.*(recovery|designed_for) from"):
                run(extra)
        assert run(extra, recompute=True) == pytest.approx(infidelity, rel=1e-5)
    work.write("2", "scale.txt")
    with pytest.raises(InputError, match="now returns other values"):
        run(extra)
    assert run(extra, recompute=True) == pytest.approx(0.02508708613, rel=1e-5)


def test_the_worst_case_can_be_added_to_a_finished_store(work):
    keys = {"gamma": [0.1, 0.3], "store": "s.zarr"}
    before = run_sweep("leung", "amplitude_damping", **keys)
    after = run_sweep("leung", "amplitude_damping", **keys, report="worst_case")
    assert after.infidelity.equals(before.infidelity)
    assert after.worst_infidelity.values.ravel()[1] == pytest.approx(0.110447654, rel=3e-6)


def test_arrays_functions_and_objects_from_python():
    recovery = solve(*damped(0.05)).recovery
    for keys in (
        {"recovery": recovery},
        {"recovery": list(recovery)},
        {"recovery": lambda gamma: solve(*damped(gamma / 2)).recovery},
        {"designed_for": channels.amplitude_damping(0.05)},
        {"designed_for": {"kind": "loss", "eta": 0.95}},
    ):
        data = run_sweep("leung", "amplitude_damping", gamma=0.1, **keys)
        assert data.infidelity.item() == pytest.approx(0.013558522776, rel=1e-5)
        assert solve(*damped(0.1), **keys).infidelity == pytest.approx(data.infidelity.item())
    code = codes.concatenated(codes.five_qubit(), codes.dual_rail())
    mixed = channels.mixture([channels.loss(0.9), channels.loss(0.8)], [1, 0])
    data = run_sweep([code, codes.concatenated(codes.five_qubit().words, np.eye(4)[:, 1:3])], mixed)
    assert data.code.values[0] == "concatenated(five_qubit, dual_rail)"
    assert data.channel.item() == "mixture(loss(eta=0.9), loss(eta=0.8), weights=[1 0])"
    assert data.infidelity.values.ravel()[0] == pytest.approx(0.00642)
    assert data.subsystems.values.tolist() == [10, 5]


def test_a_function_may_still_have_a_parameter_called_recovery():
    def noise(recovery):
        return channels.amplitude_damping(1 - recovery)

    assert run_sweep("leung", noise, recovery=[0.8, 0.9]).sizes["recovery"] == 2


def test_figures_show_the_gap_to_the_optimum():
    data = run_sweep(
        ["leung", "steane"], "amplitude_damping", gamma=[0.02, 0.1], designed_for={"gamma": 0.2}
    )
    axes = plot(data, Figure().add_subplot())
    assert "gap to the optimum" in axes.get_legend_handles_labels()[1]
    assert r"recovery for $\gamma = 0.2$" in axes.get_title()
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == data.infidelity_floor.sel(code="leung").min()


def test_a_sweep_tells_of_what_its_recovery_leaves_open():
    with warnings.catch_warnings(record=True, action="always") as caught:
        run_sweep(codes.repetition(3), "bit_flip", p=[0.1, 0.2], designed_for={"p": 0})
    assert "at 2 points" in str(caught[0].message) and "count as lost" in str(caught[0].message)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["leung", "amplitude_damping", "gamma=0.1", "designed_for=gamma=0.05"], "1.35585"),
        (["five_qubit", "amplitude_damping", "gamma=0.1", "method=minimum_weight"], "2.28608"),
        (["concatenated(five_qubit, inner=binomial(1, 1))", "loss", "gamma=0.1"], "5.86267"),
        (
            ["leung", "mixture(amplitude_damping, loss(0.7), weights=[1, 1])", "gamma=0.05"],
            "6.2103",
        ),
        (["leung", "amplitude_damping", "gamma=0.1", "recovery=mine.npy"], "gap_to_optimum"),
    ],
)
def test_from_the_shell(work, cli, arguments, expected):
    np.save("mine.npy", solve(*damped(0.05)).recovery)
    assert expected in cli("solve", *arguments)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("designed_for = { gama = 0.1 }", 'Did you mean "gamma"'),
        ("designed_for = { gamma = [0.1, 0.2] }", "takes one value"),
        ("designed_for = { gamma = 3 }", "is outside"),
        ("designed_for = 0.05", "designed_for"),
        ('designed_for = { gamma = 0.1 }\nsave = "recovery"', "out of save"),
        ('recovery = "lacking.npy"', "lacking.npy"),
        ('recovery = { kind = "leung" }', "no kind of recovery"),
        ('method = "minimum_weight"\nreport = "worst_case"', "a sweep of its own"),
    ],
)
def test_a_job_that_cannot_work_is_refused_up_front(work, extra, message):
    work.write(JOB.format(channel='"amplitude_damping"', extra=extra))
    assert message in work.run(status=2)
    assert not work.store.exists()
