import pickle

import known
import numpy as np
import pytest
from harness import built
from scipy.special import roots_hermitenorm

from sweep_engine import InputError, channels, codes, solve
from sweep_engine.devices.cpu import CPU

WORDS = known.random_isometry(np.random.default_rng(0), 6, 2)


def blocks(channel, size):
    return known.output_blocks(built(codes.as_code(WORDS), channel)[0], size)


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
    np.testing.assert_allclose((stage.tables([stage], 200, CPU)[0] ** 2).sum(axis=0), 1, atol=1e-12)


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


def test_damping_against_its_definition():
    np.testing.assert_allclose(
        channels.amplitude_damping(0.2).kraus(2, 2, 2), known.damping(0.2, 3)
    )


def test_a_two_mode_code_turns_loss_into_erasure():
    """Dual rail: with probability γ the qubit is lost, and then F = 1/4."""
    result = solve(codes.as_code(np.eye(4)[:, [1, 2]], (2, 2)), channels.loss(gamma=0.3))
    assert result.infidelity == pytest.approx(0.75 * 0.3, rel=1e-9)


def test_a_qubit_channel_is_refused_on_a_bosonic_code():
    with pytest.raises(InputError, match=r"qubit channel.*bosonic"):
        solve(codes.gkp(0.4, cutoff=32), channels.amplitude_damping(0.1))


@pytest.mark.parametrize("kind", sorted(set(channels.CHANNELS.kinds) - {"file", "python"}))
def test_channels_are_plain_data(kind):
    found = channels.CHANNELS.kinds[kind]
    usual = ("eta", "excited", "p", "t1", "t2", *["n_th"] * (kind == "cavity"))
    names = [name for name in found.parameters if name not in found.defaults or name in usual]
    others = {"lindblad": {"jumps": [np.diag([1.0], 1)]}}.get(kind, {})
    parts = {name: [channels.bit_flip(0.25)] for name in {"steps", "channels"} & set(names)}
    channel = found.build(**dict.fromkeys(names, 0.25) | parts | others)
    copy = pickle.loads(pickle.dumps(channel))
    shown = "bit_flip(p=0.25)" if parts else ", ".join(f"{name}=0.25" for name in names)
    assert repr(copy) == f"{kind}({shown})"
    np.testing.assert_array_equal(copy.kraus(2), channel.kraus(2))
