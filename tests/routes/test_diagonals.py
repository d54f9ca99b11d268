"""One mode by its diagonals, and turned codewords, against the plain general route."""

import known
import numpy as np
import pytest
from harness import assert_agrees_with_the_general_route, assert_same_rates, solve_together
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom, nbinom, unitary_group

from sweep_engine import channels, codes, solve
from sweep_engine.channels.fock import Amplifier, Attenuator
from sweep_engine.routes import selection, turning
from sweep_engine.routes.diagonals import route
from sweep_engine.routes.selection import Router
from sweep_engine.solver.settings import RATES

SEEDS = st.integers(0, 2**32)
NOISES = [
    channels.thermal_loss(0.85, n_th=0.7),
    channels.displacement(0.2),
    channels.loss_dephasing(0.8, sigma=0.15),
    channels.sequence([channels.displacement(0.05), channels.dephasing(0.1), channels.loss(0.9)]),
]


@pytest.fixture(scope="class")
def small_modes_too():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(route, "_FEWEST_LEVELS", 1)
        patch.setattr(route, "_COARSE_FROM_LEVELS", 20)
        patch.setattr(turning, "_FEWEST_LEVELS", 1)
        patch.setattr("sweep_engine.routes.diagonals.transport._TILE_LEVELS", 7)
        patch.setattr("sweep_engine.routes.diagonals.transport.STRIP_LEVELS", 9)
        patch.setattr(route, "STRIP_LEVELS", 9)
        patch.setattr("sweep_engine.solver.pca.PETZ_START_FROM_COMPONENTS", 12)
        selection.forget()
        yield
    selection.forget()


def rotation_code(rng, *, hidden):
    """Random codewords, each on every gth level. `hidden` gives them in a random logical basis."""
    dim = rng.choice([2, 2, 3])
    period = rng.integers(dim, 7) if hidden else rng.integers(1, 5)
    levels = int(rng.integers(3 * max(period, dim), 26))
    residues = rng.choice(period, dim, replace=not hidden)
    words = rng.normal(size=(levels, dim)) + 1j * rng.integers(2) * rng.normal(size=(levels, dim))
    words *= np.exp(-np.arange(levels) / 5)[:, None] * (
        np.arange(levels)[:, None] % period == residues
    )
    for i in range(dim):  # Gram–Schmidt keeps the zeros.
        words[:, i] -= words[:, :i] @ (words[:, :i].conj().T @ words[:, i])
        words[:, i] /= np.linalg.norm(words[:, i])
    if hidden:
        words = words @ unitary_group.rvs(dim, random_state=rng)
    return codes.Code(words, (levels,), bosonic=True)


def check(code, channel, route_name):
    report = ("coherent_information", "pauli_rates")[: 1 + (code.logical_dim == 2)]
    loose = ["m_used", "residual", "pca_bound", "infidelity_in_phase", *RATES]
    ms = ["full", "auto", 3, 9]
    found, expected = assert_agrees_with_the_general_route(
        code, channel, route_name, ms, loose, report=report
    )
    assert_same_rates(found, expected)
    np.testing.assert_array_equal(found["m_used"][0, 1:], expected["m_used"][0, 1:])
    within = 1e-7 if code.logical_dim == 2 else 1e-2
    np.testing.assert_allclose(
        found["infidelity_in_phase"], expected["infidelity_in_phase"], within
    )


@pytest.mark.usefixtures("small_modes_too")
class TestSmallModes:
    @settings(max_examples=20)
    @given(SEEDS, st.sampled_from(NOISES), st.booleans())
    def test_random_codes_agree_with_the_general_route(self, seed, channel, hidden):
        check(rotation_code(np.random.default_rng(seed), hidden=hidden), channel, "diagonals")

    @settings(max_examples=6)
    @given(SEEDS)
    def test_a_users_own_operators_get_turned_codewords_too(self, seed):
        code = rotation_code(np.random.default_rng(seed), hidden=True)
        channel = channels.as_channel(channels.loss(0.8).kraus(code.physical_dim))
        assert Router(code).point(channel).turn.mixing is not None
        check(code, channel, "whole")

    def test_a_real_code_in_a_complex_basis_is_solved_in_real_numbers(self):
        real = np.linalg.qr(np.random.default_rng(0).normal(size=(14, 2)))[0]
        code = codes.Code(real @ unitary_group.rvs(2, random_state=1), (14,), bosonic=True)
        assert Router(code).point(NOISES[0]).route.code.words.dtype == float
        check(code, NOISES[0], "diagonals")

    @settings(max_examples=12)
    @given(SEEDS, st.booleans(), st.sampled_from(["full", "auto", 5]), st.sampled_from([1e-6, 0.3]))
    def test_the_recovery_is_in_the_users_basis(self, seed, hidden, m, rtol):
        code = rotation_code(np.random.default_rng(seed), hidden=hidden)
        channel = channels.loss_dephasing(0.8, sigma=0.15)
        result = solve(code, channel, M=m, rtol=rtol)
        reached = known.infidelity_of(
            result.recovery, channel.kraus(code.physical_dim) @ code.words
        )
        assert result.infidelity_floor - 1e-12 <= reached <= result.infidelity + 1e-12
        assert m == 5 or result.infidelity <= result.infidelity_in_phase * (1 + 1e-12)

    def test_a_point_has_the_same_bits_in_any_batch(self):
        code = rotation_code(np.random.default_rng(3), hidden=True)
        noise = [channels.thermal_loss(eta, n_th=0.2) for eta in (0.9, 0.901, 1 - 1e-9)]
        together = solve_together(code, noise, ["full", 4])
        for position, channel in enumerate(noise):
            for name, alone in solve_together(code, [channel], ["full", 4]).items():
                np.testing.assert_array_equal(alone[0], together[name][position], name)


@pytest.mark.parametrize("rtol", [0.2, 1e-3, 1e-7])
@pytest.mark.parametrize("lattice", ["square", "hexagonal"])
def test_a_cut_by_the_answer_keeps_the_bracket_true(lattice, rtol):
    code = codes.gkp(n_mean=8, form="envelope", lattice=lattice)
    channel = channels.thermal_loss(0.9, n_th=1)
    point = Router(code).point(channel)
    assert point.route.name == "diagonals" and point.route.code.words.dtype == float
    result, exact = solve(code, channel, rtol=rtol), solve(code, channel, rtol=1e-11)
    assert result.infidelity_floor <= exact.infidelity <= result.infidelity * (1 + 1e-10)
    assert result.infidelity - result.infidelity_floor <= rtol * result.infidelity
    assert result.m_used < exact.m_used


def test_a_tiny_infidelity_keeps_its_digits():
    """A cat of four legs corrects one loss, but not two. The cost matrix would not resolve that."""
    code = codes.cat(2, cutoff=140)
    gammas = [1e-9, 1e-11]
    noise = [channels.loss_dephasing(gamma=gamma, sigma=1e-30) for gamma in gammas]
    assert Router(code).point(noise[0]).route.name == "diagonals"
    for gamma, channel in zip(gammas, noise, strict=True):
        expected = solve(codes.cat(2), channels.loss(gamma=gamma)).infidelity
        assert solve(code, channel).infidelity == pytest.approx(expected, rel=1e-5, abs=0)


def test_the_probabilities_of_loss_and_gain_keep_all_their_digits():
    loss, gain = Attenuator(3000, 0.8, 0.2), Amplifier(3000, 0.25)
    for n in (0, 7, 2999):
        expected = binom.pmf(np.arange(loss.count), n, 0.2)
        np.testing.assert_allclose(loss.probabilities(3000)[:, n], expected, 0, 3e-16)
        expected = nbinom.pmf(np.arange(gain.count), n + 1, 0.8)
        np.testing.assert_allclose(gain.probabilities(3000)[:, n], expected, 0, 5e-16)
