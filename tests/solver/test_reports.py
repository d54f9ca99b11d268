"""Coherent information, Pauli rates, the standard decoder and the logical channel."""

import functools
import itertools

import harness
import known
import numpy as np
import pytest
from harness import streaming_small_codes

from sweep_engine import InputError, TooLargeError, channels, codes, coherent_information, solve
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.selection import Router

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH = ("coherent_information", "pauli_rates")
DAMPING, BIASED = channels.amplitude_damping(0.2), channels.pauli(0.03, 0.011, 0.08)
PROBLEMS = {
    "syndromes": (codes.five_qubit(), BIASED),
    "erasures": (codes.stabilizer(["XXXI", "ZZII", "IZZZ"]), channels.erasure(0.3)),
    "spins": (codes.gnu(2, 3), DAMPING),
    "monomials": (codes.shor(), DAMPING),
    "split": (codes.stabilizer(known.SPLIT), DAMPING),
    "whole": tuple(
        f(x)
        for f, x in zip(
            (codes.as_code, channels.as_channel),
            known.random_problem(0, 2, 5, 3, strength=0.3),
            strict=True,
        )
    ),
    "staged": (codes.cat(1.3, cutoff=20), channels.loss_dephasing(0.9, sigma=0.2)),
    "gauge": (codes.stabilizer(gauge=["XIXI", "IXIX", "ZZII", "IIZZ"]), BIASED),
}


def entropy(matrix):
    values = np.linalg.svd(matrix, compute_uv=False) ** 2
    return -(values[values > 0] * np.log2(values[values > 0])).sum()


def information(noisy):
    noisy = noisy / np.sqrt(noisy.shape[2])
    return entropy(noisy.swapaxes(0, 1).reshape(noisy.shape[1], -1)) - entropy(
        noisy.reshape(len(noisy), -1)
    )


def rates(operators):
    return [(np.abs(np.tensordot(operators, known.PAULI[p].T, 2)) ** 2).sum() / 4 for p in "XYZ"]


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize(
    ("m", "method"), [("full", "fixed_point"), (3, "fixed_point"), ("full", "transpose")]
)
def test_reports_against_dense_algebra(name, m, method):
    found = solve(*PROBLEMS[name], m, method, report=BOTH, rtol=1e-9)
    noisy, ours = NoisyCode(*PROBLEMS[name]).dense(), [found.rate_x, found.rate_y, found.rate_z]
    assert found.coherent_information == pytest.approx(information(noisy), abs=1e-9)
    assert sum(ours) == pytest.approx(found.infidelity, rel=1e-12)
    logical = np.tensordot(found.recovery, noisy, (2, 1)).swapaxes(1, 2)
    close = {
        "rel": 1e-3 if name == "spins" else 1e-7,
        "abs": 1e-11,
    }  # its recovery is another route's
    assert ours == pytest.approx(rates(logical), **close)
    assert rates(found.logical_channel) == pytest.approx(ours, **close)
    total = (found.logical_channel.conj().mT @ found.logical_channel).sum(axis=0)
    np.testing.assert_allclose(total, np.eye(2), atol=1e-13)


def test_the_streamed_route_reports_the_same():
    with streaming_small_codes():
        code = codes.surface(3)
        assert Router(code).point(DAMPING).route.name == "cosets"
        streamed = harness.solve_together(code, [DAMPING], rtol=1e-9, report=BOTH)
    whole = harness.solve_together(code, [DAMPING], rtol=1e-9, report=BOTH)
    for name in ("coherent_information", "rate_x", "rate_y", "rate_z"):
        assert streamed[name] == pytest.approx(whole[name], rel=1e-4)


def test_rates_follow_the_in_phase_recovery_where_auto_takes_it():
    found = solve(
        codes.shor(), weak := channels.amplitude_damping(1e-3), "auto", report="pauli_rates"
    )
    logical = np.tensordot(found.recovery, NoisyCode(codes.shor(), weak).dense(), (2, 1)).swapaxes(
        1, 2
    )
    assert [found.rate_x, found.rate_y, found.rate_z] == pytest.approx(rates(logical), rel=1e-5)


def test_several_logical_qubits():
    code = codes.stabilizer(["XXXX", "ZZZZ"])
    for channel in (BIASED, channels.erasure(0.2), DAMPING):
        expected = information(NoisyCode(code, channel).dense())
        assert coherent_information(code, channel) == pytest.approx(expected, abs=1e-9)
        found = solve(code, channel)
        assert known.infidelity_of(np.eye(4)[None], found.logical_channel) == pytest.approx(
            found.infidelity
        )
    with pytest.raises(InputError, match="one logical qubit"):
        solve(code, BIASED, report="pauli_rates")


def best_paulis(code, noisy):
    """For each syndrome, the best of all 4ⁿ Pauli operators."""
    best, checks = {}, code.group.generators[: len(code.group.generators) - len(code.group.gauge)]
    checks = [known.pauli_matrix(str(each)) for each in checks]
    words = code.mixture * code.gauge_dim**0.5
    for letters in itertools.product("IXYZ", repeat=code.group.qubits):
        error = known.pauli_matrix("".join(letters))
        syndrome = tuple(np.allclose(error @ check, check @ error) for check in checks)
        traces = np.tensordot((error @ words).conj(), noisy, ([1, 2], [1, 2]))
        best[syndrome] = max(best.get(syndrome, 0), (np.abs(traces) ** 2).sum())
    return 1 - sum(best.values()) / code.logical_dim**2


@pytest.mark.parametrize("seed", range(9))
def test_the_standard_decoder_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    code = codes.stabilizer(known.random_generators(rng, 4, 1 + seed % 2))
    code = PROBLEMS["gauge"][0] if seed > 6 else code
    parts = [known.random_problem(seed + n, 2, 2, 2, strength=0.1)[1] for n in range(4)]
    whole = known.random_problem(seed, 2, 16, 2, strength=0.2)[1]
    for channel in (DAMPING, BIASED, channels.each(parts), channels.as_channel(whole)):
        found, noisy = solve(code, channel, method="syndrome"), NoisyCode(code, channel).dense()
        assert found.infidelity == pytest.approx(best_paulis(code, noisy), rel=1e-10)
        assert known.infidelity_of(found.recovery, noisy) == pytest.approx(found.infidelity)
        assert (
            found.infidelity_floor
            <= solve(code, channel).infidelity
            <= found.infidelity * (1 + 1e-6)
        )


def test_what_the_standard_decoder_takes_and_refuses():
    erased = codes.steane(), channels.erasure(0.2)
    assert solve(*erased, method="syndrome").infidelity == solve(*erased).infidelity
    found = solve(codes.steane(), DAMPING, method="syndrome", report="pauli_rates")
    assert [found.rate_x, found.rate_y, found.rate_z] == pytest.approx(rates(found.logical_channel))
    with pytest.raises(InputError, match="has none"):
        solve(codes.cat(2), channels.loss(0.9), method="syndrome")
    with pytest.raises(TooLargeError, match="terms"):
        solve(codes.golay(), DAMPING, method="syndrome")


def test_concatenation():
    def level(p):
        return 3 * p**2 - 2 * p**3

    code, noise = codes.repetition(3), channels.bit_flip(0.1)
    twice = functools.reduce(lambda inner, _: solve(code, inner).logical_channel, range(2), noise)
    assert solve(code, twice).infidelity == pytest.approx(level(level(level(0.1))))
    inner = solve(codes.leung(), DAMPING)
    assert solve(codes.five_qubit(), inner.logical_channel).infidelity < inner.infidelity
