"""Streamed points in which some blocks lose exactly nothing."""

import pytest
from harness import streaming_small_codes

from sweep_engine import channels, codes, solve
from sweep_engine.routes import selection

ON_RAILS = str.maketrans({"I": "II", "X": "XX", "Y": "YX", "Z": "ZI"})


def on_dual_rails(outer):
    """Damping of these qubits is erasure of the outer code's."""
    qubits = outer.group.qubits
    pairs = ["-" + "II" * q + "ZZ" + "II" * (qubits - 1 - q) for q in range(qubits)]
    return codes.stabilizer([str(g).translate(ON_RAILS) for g in outer.group.generators] + pairs)


@pytest.fixture
def always_streamed():
    selection.forget()
    with streaming_small_codes():
        yield
    selection.forget()


@pytest.mark.parametrize("gamma", [0.1, 1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("outer", [codes.five_qubit, codes.steane, codes.shor])
def test_they_converge_on_the_closed_form_for_erasure(always_streamed, outer, gamma):
    code, noise = on_dual_rails(outer()), channels.amplitude_damping(gamma)
    assert selection.Router(code).point(noise).route.name == "cosets"
    optimum = solve(outer(), channels.erasure(gamma)).infidelity
    result = solve(code, noise, rtol=1e-12)
    assert result.converged
    assert result.infidelity - result.infidelity_floor <= 1e-12
    assert result.infidelity_floor <= optimum <= result.infidelity + 1e-14


@pytest.mark.large
def test_the_eleven_qubit_code_on_dual_rails():
    result = solve(on_dual_rails(codes.eleven_qubit()), channels.amplitude_damping(0.01))
    optimum = solve(codes.eleven_qubit(), channels.erasure(0.01)).infidelity
    assert result.converged
    assert result.infidelity_floor <= optimum <= result.infidelity
