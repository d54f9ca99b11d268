"""One point from the shell, and the definition of one kind."""

import re

import numpy as np
import pytest
from harness import NOISE

from sweep_engine import channels, codes, solve

DAMPING = channels.amplitude_damping(0.1)


@pytest.mark.parametrize(
    ("words", "code", "channel"),
    [
        (["leung", "amplitude_damping", "gamma=0.1"], codes.leung(), DAMPING),
        (["cat(alpha=2)", "loss", "eta=0.9"], codes.cat(2), channels.loss(0.9)),
        (["cat", "loss(0.9)", "alpha=2", "legs=6"], codes.cat(2, 6), channels.loss(0.9)),
        (
            ["binomial(1, 1)", "cavity", "t1=610", "t2=980", "time=20"],
            codes.binomial(1, 1),
            channels.cavity(20, t1=610, t2=980),
        ),
        (
            ["gkp(delta=0.5, form=envelope)", "thermal_loss(n_th=0.1)", "γ=0.1"],
            codes.gkp(0.5, form="envelope"),
            channels.thermal_loss(gamma=0.1, n_th=0.1),
        ),
        (["stabilizer([XXXX, ZZII, IIZZ])", "noise:damping", "gamma=0.1"], codes.leung(), DAMPING),
        (
            ["words.npy", "sequence(amplitude_damping, bit_flip(p=0.01))", "gamma=0.1"],
            codes.leung(),
            channels.sequence([DAMPING, channels.bit_flip(0.01)]),
        ),
    ],
)
def test_one_point(work, cli, words, code, channel):
    np.save("words.npy", codes.leung().words)
    work.write(NOISE, "noise.py")
    printed = re.search(r"infidelity +(\S+)", cli("solve", *words))[1]
    assert float(printed) == pytest.approx(solve(code=code, channel=channel).infidelity, rel=1e-6)
    assert not (work.path / "results").exists()


def test_settings_reports_and_found_codes(cli):
    output = cli("solve", "leung", "loss", "eta=0.9", "method=petz", "report=pauli_rates")
    assert re.search(r"infidelity +1.76", output) and "rate_z" in output
    output = cli("solve", "search(qubits=4, starts=2)", "amplitude_damping", "gamma=0.1")
    assert "|0_L⟩ = 0.708 |0000⟩" in output and "i |" not in output and "i) |" not in output
    assert "99 % is lost" in cli("solve", "leung", "loss(0.01)")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["lueng", "loss", "eta=0.9"], 'Did you mean "leung"'),
        (["leung", "loss"], "exactly one of eta and gamma"),
        (["leung", "loss", "0.9"], "NAME=VALUE"),
        (["leung", "loss", "eta=[0.8,0.9]"], "one point"),
        (["leung", "loss", "eta=0.9", "eta=0.8"], "given twice"),
        (["cat(alpha=2", "loss", "eta=0.9"], "in brackets"),
        (["cat(alpha=__import__('os').getpid())", "loss", "eta=0.9"], "not a number"),
        (["binomial(N=1, S=1)", "loss", "eta=0.9"], "is order"),
        (["gkp(10)", "loss", "eta=0.9"], "10 dB"),
        (["none.npy", "loss", "eta=0.9"], "none.npy"),
    ],
)
def test_bad_arguments(work, cli, words, message):
    assert message in cli("solve", *words, status=2)


def test_list_explains_one_kind(cli):
    output = cli("list", "gkp")
    assert "grid code" in output and "n_mean" in output and "binomial" not in output
    assert 'Did you mean "cavity"' in cli("list", "cavty", status=2)
