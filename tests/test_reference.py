"""Right answers from other solvers and closed forms. Each case names its source."""

import json
from pathlib import Path

import pytest

from sweep_engine import solve
from sweep_engine.job.expansion import read_entries
from sweep_engine.job.folder import JobFolder

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())


def build(noun, table, **noise):
    (entry,) = read_entries(noun, table, JobFolder(Path()))
    return entry.build(noise)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(
            case,
            id=f"{case['code']['kind']}-{case['channel']['kind']}-{case['value']}-{case['M']}",
            marks=[pytest.mark.large] if case.get("large") else [],
        )
        for case in CASES
    ],
)
def test_reference(case):
    channel = build("channel", case["channel"], **{case["axis"]: case["value"]})
    result = solve(build("code", case["code"]), channel, M=case["M"], **case.get("sweep", {}))
    for name, expected in case["expect"].items():
        assert getattr(result, name) == pytest.approx(expected, rel=case["rtol"], abs=0), name
    assert result.converged
    assert 0 <= result.infidelity_floor <= result.infidelity <= result.infidelity_principal
    if case["M"] == "full" and not {"method", "designed_for"} & case.get("sweep", {}).keys():
        allowed = case.get("sweep", {}).get("rtol", 1e-6) * result.infidelity
        assert result.infidelity - result.infidelity_floor <= max(allowed, 1e-12)
