import known
import numpy as np
import pytest
from scipy.special import roots_hermitenorm

from sweep_engine import InputError, channels, codes, solve, spectrum
from sweep_engine.channels.noisy import NoisyCode

WORDS = known.random_isometry(np.random.default_rng(0), 6, 2)


def blocks(channel, size):
    factor = NoisyCode(codes.as_code(WORDS), channel).factor()
    return known.output_blocks(known.factor_as_array(factor), size)


@pytest.mark.parametrize("eta", [0, 0.3, 0.87, 1])
def test_thermal_loss_with_few_bath_levels_is_the_beam_splitter(eta):
    bath = 0.5 ** np.arange(5)
    expected = known.output_blocks(known.beam_splitter_kraus(6, eta, bath / bath.sum()) @ WORDS, 10)
    found = blocks(channels.thermal_loss(eta, n_th=1, env_levels=5), 10)
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_exact_thermal_loss_is_the_beam_splitter():
    bath = (0.2 / 1.2) ** np.arange(18) / 1.2
    expected = known.output_blocks(known.beam_splitter_kraus(6, 0.7, bath) @ WORDS, 20)
    np.testing.assert_allclose(
        blocks(channels.thermal_loss(0.7, n_th=0.2), 20), expected, atol=1e-12
    )


def test_the_beam_splitter_stays_unitary_at_many_levels():
    (stage,) = channels.thermal_loss(0.6, n_th=5, env_levels=30).stages(200)
    np.testing.assert_allclose((stage.table[1] ** 2).sum(axis=0), 1, atol=1e-12)


@pytest.mark.parametrize("sigma", [0.01, 0.4, 3])
def test_dephasing(sigma):
    n = np.repeat(np.arange(6), 2)
    expected = known.output_blocks(WORDS[None], 6) * np.exp(-(sigma**2) * (n[:, None] - n) ** 2 / 2)
    np.testing.assert_allclose(blocks(channels.dephasing(sigma), 6), expected, atol=1e-14)


def test_displacement_is_a_gaussian_average_of_displacements():
    from scipy.linalg import expm

    lower, (nodes, weights) = np.diag(np.sqrt(np.arange(1, 40)), 1), roots_hermitenorm(14)
    noisy = np.array(
        [
            np.sqrt(v * w / 2 / np.pi)
            * expm(alpha * lower.T - np.conj(alpha) * lower)[:, :6]
            @ WORDS
            for x, v in zip(nodes, weights, strict=True)
            for y, w in zip(nodes, weights, strict=True)
            for alpha in [np.sqrt(0.05 / 2) * (x + 1j * y)]
        ]
    )
    expected = known.output_blocks(noisy, 12)
    np.testing.assert_allclose(blocks(channels.displacement(0.05), 12), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("code", "channel", "route"),
    [
        (codes.five_qubit(), channels.amplitude_damping(0.3), "sparse"),
        (codes.leung(), channels.erasure(0.3), "sparse"),
        (codes.leung(), channels.depolarizing(0.2), "syndromes"),
        (codes.stabilizer(["-YYYY", "XXXX"]), channels.depolarizing(0.2), "syndromes"),
        (codes.as_code(codes.leung().words), channels.depolarizing(0.2), "staged"),
        (
            codes.as_code(np.eye(9)[:, [2, 6]], (3, 3)),
            channels.loss_dephasing(0.8, sigma=0.2),
            "staged",
        ),
        (codes.as_code(np.eye(9)[:, [0, 4, 8]], (3, 3)), channels.depolarizing(0.2), "staged"),
        (codes.gkp(0.4, cutoff=16), channels.thermal_loss(0.8, n_th=1, env_levels=3), "staged"),
    ],
)
def test_every_route_gives_the_papers_rho(code, channel, route):
    noisy = NoisyCode(code, channel)
    kraus, size = channel.kraus(*noisy.dims), noisy.output_dim
    assert noisy.route == route
    found = known.output_blocks(known.factor_as_array(noisy.factor()), size)
    np.testing.assert_allclose(found, known.output_blocks(kraus @ code.words, size), atol=1e-13)
    if len(kraus) < 500:
        expected = np.linalg.eigvalsh(known.dense_rho(code.words, kraus))[::-1]
        eigenvalues = spectrum(code, channel)
        np.testing.assert_allclose(eigenvalues, expected[: len(eigenvalues)], atol=1e-13)
        assert eigenvalues.sum() == pytest.approx(1, abs=1e-13)


def test_damping_against_its_definition():
    np.testing.assert_allclose(
        channels.amplitude_damping(0.2).kraus(2, 2, 2), known.damping(0.2, 3)
    )


def test_what_a_coarse_construction_leaves_out_is_charged_to_the_bracket(monkeypatch):
    code, channel = codes.gkp(0.4), channels.thermal_loss(0.8, n_th=0.5)
    exact = solve(code, channel, rtol=1e-10)
    monkeypatch.setattr(NoisyCode, "first_budget", lambda self, rtol: 1e-4)
    coarse = solve(code, channel, rtol=0.1)
    assert coarse.residual > 1e-6
    assert coarse.infidelity_floor < exact.infidelity < coarse.infidelity
    assert (
        known.infidelity_of(coarse.recovery, NoisyCode(code, channel).dense()) <= coarse.infidelity
    )


@pytest.mark.parametrize(
    "code",
    [
        codes.repetition(5),
        codes.five_qubit(),
        codes.steane(),
        codes.shor(),
        codes.surface_9(),
        codes.stabilizer(["XXXXXX", "ZZZZZZ"]),
    ],
    ids=["repetition", "five", "steane", "shor", "surface", "four_logical"],
)
def test_pauli_noise_matches_maximum_likelihood_decoding(code):
    generators = [str(generator) for generator in code.group.generators]
    for channel, probabilities in [
        (channels.depolarizing(0.12), (0.88, 0.04, 0.04, 0.04)),
        (channels.bit_flip(0.1), (0.9, 0.1, 0, 0)),
        (channels.phase_flip(0.2), (0.8, 0, 0, 0.2)),
    ]:
        expected = known.maximum_likelihood_failure(generators, probabilities)
        assert solve(code, channel).infidelity == pytest.approx(expected, rel=1e-6)


def test_pauli_noise_takes_one_operator_for_each_class_of_errors():
    factor = NoisyCode(codes.surface_9(), channels.depolarizing(0.1)).factor()
    assert len(np.unique(factor.kraus)) == 2**10


def test_a_two_mode_code_turns_loss_into_erasure():
    """Dual rail: with probability γ the qubit is lost, and then F = 1/4."""
    result = solve(codes.as_code(np.eye(4)[:, [1, 2]], (2, 2)), channels.loss(gamma=0.3))
    assert result.infidelity == pytest.approx(0.75 * 0.3, rel=1e-9)


def test_a_qubit_channel_is_refused_on_a_bosonic_code():
    with pytest.raises(InputError, match=r"qubit channel.*bosonic"):
        solve(codes.gkp(0.4, cutoff=32), channels.amplitude_damping(0.1))
