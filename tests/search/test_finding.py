"""Searches from Python."""

import pickle

import numpy as np
import pytest

from sweep_engine import InputError, TooLargeError, channels, codes, find_code, run_sweep, solve
from sweep_engine.analysis.figures.portraits import wigner

DAMPING = channels.amplitude_damping(0.1)


@pytest.mark.parametrize(
    ("channel", "space", "record"),
    [
        (channels.loss(0.9), {"photons": 7}, 1.02696713e-2),  # Manes, Subramanian and Jiang
        (channels.loss(0.9), {"photons": 13, "starts": 2}, 2.53108223e-3),
        (channels.amplitude_damping(25 / 49), {"qubits": 7, "symmetric": True}, 0.2701043179),
        (DAMPING, {"qubits": 4}, 0.01047186),
    ],
)
def test_it_reaches_known_records(channel, space, record):
    found = find_code(channel, **space)
    assert found.result.infidelity == pytest.approx(record, abs=1e-7)
    assert found.result.infidelity == found.infidelities.min() and found.starts_at_best >= 1
    assert solve(found.code, channel).infidelity == found.result.infidelity
    assert "only the best found" in repr(pickle.loads(pickle.dumps(found)))


def test_it_finds_a_perfect_code_where_one_exists():
    """Three errors, turned by a random unitary so that no basis gives the code away."""
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(8, 16)).view(complex))[0]
    errors = np.array([np.eye(8)[np.arange(8) ^ flip] @ turn for flip in (0, 1, 2, 4)])
    found = find_code(errors * np.sqrt([0.7, 0.1, 0.1, 0.1])[:, None, None], qubits=3, starts=4)
    assert found.result.infidelity < 1e-9
    noisy = errors @ found.code.words
    overlaps = np.einsum("kai,laj->klij", noisy.conj(), noisy)  # Knill and Laflamme
    np.testing.assert_allclose(overlaps, overlaps[..., :1, :1] * np.eye(2), atol=1e-4)


def test_the_limit_on_photons_holds_and_binds():
    found = find_code(channels.loss(0.9), dims=[10], n_mean=1.5, starts=2, rtol=1e-4)
    words = found.code.words
    np.testing.assert_allclose(words.conj().T @ words, np.eye(2), atol=1e-12)
    assert 1.499 < np.arange(10) @ (np.abs(words) ** 2).mean(axis=1) <= 1.5 + 1e-9
    tightest = find_code(channels.loss(0.9), dims=[10], n_mean=0.5, starts=1)
    assert tightest.result.infidelity == pytest.approx(1 - (1 + 0.9**0.5) ** 2 / 4)


@pytest.mark.parametrize(
    ("start", "channel", "space"),
    [
        (codes.five_qubit(), channels.depolarizing(0.05), {"qubits": 5}),
        (codes.leung(), DAMPING, {"qubits": 4}),
        (codes.binomial(1, 1), channels.loss(0.95), {"dims": [8], "n_mean": 2}),
        (codes.pollatsek_ruskai(2), DAMPING, {"qubits": 7, "symmetric": True}),
    ],
)
def test_the_result_is_never_worse_than_its_start(start, channel, space):
    found = find_code(channel, start=start, starts=0, rtol=1e-4, **space)
    assert len(found.infidelities) == 1
    assert found.result.infidelity <= solve(start, channel, rtol=1e-4).infidelity * (1 + 1e-12)


def test_a_start_depends_on_its_seed_and_number_alone():
    few, many = (find_code(DAMPING, qubits=3, starts=n).infidelities for n in (1, 6))
    assert few[0] == many[0] != find_code(DAMPING, qubits=3, starts=1, seed=1).infidelities[0]


def test_the_basis_is_readable():
    """Any beam splitter would give as good a code. In one basis each word has four levels."""
    words = find_code(channels.loss(0.9), photons=13, starts=1).code.words[13:-1:13]
    assert [np.flatnonzero(abs(word) > 0.01).tolist() for word in words.T] == [
        [0, 4, 8, 12],
        [1, 5, 9, 13],
    ]
    words = find_code(channels.loss(0.9), dims=[6], n_mean=1.2, starts=2).code.words
    assert np.abs(words.imag).max() < 1e-2 and np.abs(words.prod(axis=1)).max() < 0.1


def test_a_sweep_takes_a_search_as_an_object():
    data = run_sweep(codes.search(qubits=4, starts=1, start=codes.leung()), DAMPING)
    assert data.infidelity.item() == pytest.approx(0.01047186, abs=1e-7)
    assert data.starts_tried.item() == 2


def test_on_the_gpu(driver):
    found = find_code(DAMPING, qubits=4, starts=2, device="gpu")
    assert found.result.infidelity == pytest.approx(0.01047186, abs=1e-7)


@pytest.mark.parametrize(
    ("space", "words"),
    [
        ({"dims": [3], "logical_dim": 4}, "do not fit"),
        ({"dims": [9], "n_mean": 0.4}, "the least is 0.5"),
        ({"photons": 4, "n_mean": 3}, "the least is 4"),
        ({"qubits": 30}, "too large"),
        ({"photons": 100, "modes": 20}, "too large"),
        ({}, "exactly one of"),
        ({"qubits": 2, "photons": 2}, "exactly one of"),
        ({"dims": [4], "symmetric": True}, "goes with qubits"),
        ({"qubits": 2, "starts": 0}, "needs a start"),
        ({"qubits": 5, "start": codes.leung()}, "it has 4 qubits"),
        ({"qubits": 4, "symmetric": True, "start": codes.leung()}, "outside the space"),
        ({"dims": [9], "n_mean": 1, "start": codes.binomial(1, 1)}, "above n_mean"),
    ],
)
def test_impossible_requests_are_refused(space, words):
    with pytest.raises((InputError, TooLargeError), match=words):
        find_code(channels.loss(0.9), **space)


def test_a_space_too_large_for_its_channel_is_refused_at_once():
    with pytest.raises(TooLargeError, match="TB of memory"):
        find_code(channels.depolarizing(0.1), qubits=9)


def test_wigner_functions_agree_with_qutip():
    qutip = pytest.importorskip("qutip")
    word, axis = np.random.default_rng(0).normal(size=24).view(complex), np.linspace(-5, 5, 21)
    word /= np.linalg.norm(word)
    expected = qutip.wigner(qutip.Qobj(word), axis, axis)
    np.testing.assert_allclose(wigner(word, axis), expected, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_found_code_is_real_where_it_can_be_and_prints_as_kets(seed):
    found = find_code(channels.amplitude_damping(0.1), qubits=4, starts=2, seed=seed)
    assert found.code.words.dtype == float
    assert found.result.infidelity == pytest.approx(0.01047186, abs=1e-8)
    assert str(found).count("⟩") == 2 + 2 + 4


def test_kets_of_complex_amplitudes_modes_and_dicke_states():
    words = np.array([[0.6j, 0, 0, 0, 0, -0.8], [0, -0.6 + 0.8j, 0, 0, 0, 0]]).T
    assert codes.Code(words, (2, 3)).kets(1).splitlines() == [
        "|0_L⟩ = 0.6i |0,0⟩ − 0.8 |1,2⟩",
        "|1_L⟩ = −(0.6 − 0.8i) |0,1⟩",
    ]
    assert "0.707 |D0⟩ + 0.707 |D4⟩" in codes.gnu(2, 2).kets()
