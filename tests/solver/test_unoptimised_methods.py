"""The transpose channel at any M, and the standard decoder under erasure of some qubits."""

import known
import numpy as np
import pytest
from harness import streaming_small_codes

from sweep_engine import InputError, channels, codes, solve
from sweep_engine.channels import each, erasure, identity
from sweep_engine.routes import selection
from sweep_engine.routes.noisy_code import NoisyCode

DAMPING = channels.amplitude_damping(0.2)
PROBLEMS = {
    "monomials": (codes.five_qubit(), DAMPING),
    "whole": (codes.five_qubit(), channels.as_channel(known.damping(0.2, 5))),
    "staged": (codes.binomial(1, 1), channels.loss_dephasing(0.8, sigma=0.2)),
    "spins": (codes.gnu(2, 3), DAMPING),
}


def transpose_infidelity(code, channel):
    """Of R_k = A_k† N^(−1/2), where N = Σ A_k A_k†."""
    noisy = NoisyCode(code, channel).dense()
    values, vectors = np.linalg.eigh((noisy @ noisy.conj().mT).sum(axis=0))
    support = vectors[:, values > 1e-15]
    recovery = noisy.conj().mT @ (support / np.sqrt(values[values > 1e-15])) @ support.conj().T
    return 1 - (np.abs(np.einsum("ris,ksi->rk", recovery, noisy)) ** 2).sum() / 4


@pytest.mark.parametrize("route", PROBLEMS)
@pytest.mark.parametrize("m", [1, 3, 6, "auto", "full"])
def test_the_transpose_channel_is_the_same_at_every_m(route, m):
    code, channel = PROBLEMS[route]
    assert selection.Router(code).point(channel).route.name == route
    expected = transpose_infidelity(code, channel)
    result = solve(code, channel, m, "transpose", report="pauli_rates")
    assert result.infidelity == pytest.approx(expected, abs=1e-12)
    assert result.infidelity <= result.infidelity_principal
    reached = known.infidelity_of(result.recovery, NoisyCode(code, channel).dense())
    assert reached == pytest.approx(expected, abs=1e-12)
    whole = solve(code, channel, "full", "transpose", report="pauli_rates")
    assert (result.rate_x, result.rate_z) == pytest.approx((whole.rate_x, whole.rate_z), abs=1e-12)


@pytest.mark.parametrize("m", [3, 20, "auto"])
def test_so_it_is_in_a_streamed_point(m):
    selection.forget()
    with streaming_small_codes():
        assert selection.Router(codes.steane()).point(DAMPING).route.name == "cosets"
        result = solve(codes.steane(), DAMPING, m, "transpose", rtol=1e-11)
    selection.forget()
    assert result.infidelity == pytest.approx(transpose_infidelity(codes.steane(), DAMPING), 1e-10)


def test_the_standard_decoder_when_only_some_qubits_are_erased():
    """The five-qubit code fails only if all three are erased, and then has the fidelity 1/4."""
    noise = each([erasure(0.1), identity(), erasure(0.2), erasure(0.3), identity()])
    result = solve(codes.five_qubit(), noise, method="syndrome")
    assert result.infidelity == pytest.approx(0.75 * 0.1 * 0.2 * 0.3, rel=1e-13)


def test_it_still_refuses_erasure_beside_other_noise():
    noise = each([erasure(0.1), DAMPING, identity()])
    with pytest.raises(InputError, match="flags only under erasure alone"):
        solve(codes.repetition(3), noise, method="syndrome")
