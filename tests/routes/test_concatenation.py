"""Concatenated codes, against their codewords written out in full."""

import functools
import itertools
import pickle
from unittest import mock

import numpy as np
import pytest
from known import infidelity_of, random_isometry, random_problem, semidefinite_optimum
from sympy.combinatorics import Permutation, PermutationGroup

from sweep_engine import InputError, channels, codes, solve, spectrum
from sweep_engine.codes import concatenated
from sweep_engine.devices.cpu import CPU
from sweep_engine.routes import products, selection
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.selection import Router
from sweep_engine.structure.exchanges import generating_permutations

LOSS = channels.loss(0.9)
REPORT = ["coherent_information", "pauli_rates", "worst_case"]


def written_out(outer, inner):
    blocks = round(np.log(outer.physical_dim) / np.log(inner.logical_dim))
    words = functools.reduce(np.kron, [inner.words] * blocks) @ outer.words
    return codes.as_code(words, dims=(inner.dims or (inner.physical_dim,)) * blocks)


@pytest.mark.parametrize(
    ("outer", "inner", "channel", "route"),
    [
        (codes.leung(), codes.dual_rail(), LOSS, "erasures"),
        (codes.leung(), codes.dual_rail(), channels.loss(0.3), "erasures"),
        (codes.repetition(3), codes.binomial(1, 1), LOSS, "monomials"),
        (
            codes.dual_rail(),
            codes.cat(1.2, cutoff=9),
            channels.loss_dephasing(0.9, sigma=0.2),
            "staged",
        ),
        (
            codes.repetition(2),
            codes.binomial(1, 1),
            channels.each([LOSS, channels.dephasing(0.3)]),
            "staged",
        ),
        (codes.gnu(1, 2, 1), codes.leung(), channels.amplitude_damping(0.1), "staged"),
        (codes.leung(), codes.repetition(2), channels.amplitude_damping(0.1), "monomials"),
        (codes.repetition(2), codes.five_qubit(), channels.pauli(0.1, 0, 0), "syndromes"),
        (codes.repetition(2), concatenated(codes.repetition(2), codes.dual_rail()), LOSS, None),
        (concatenated(codes.gnu(1, 2, 1), codes.repetition(2)), codes.dual_rail(), LOSS, None),
    ],
)
def test_every_variable_is_that_of_the_codewords_in_full(outer, inner, channel, route):
    code, plain = concatenated(outer, inner), written_out(outer, inner)
    assert code.mean_photons == pytest.approx(plain.mean_photons)
    if route in ("erasures", "syndromes"):
        assert Router(code).point(channel).route.name == route
    found, expected = (solve(each, channel, report=REPORT, rtol=1e-8) for each in (code, plain))
    for name in ("infidelity", "infidelity_transpose", "coherent_information", "worst_infidelity"):
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=1e-6), name
    assert found.spectrum[:20] == pytest.approx(expected.spectrum[:20], abs=1e-10)
    assert abs(np.vdot(code.words, plain.words)) == pytest.approx(2)


@pytest.mark.parametrize("seed", range(3))
def test_random_levels_agree_with_a_semidefinite_program(seed):
    inner, kraus = random_problem(seed, 2, 3, 2, strength=0.3)
    outer = random_isometry(np.random.default_rng(seed), 4, 2)
    code = concatenated(outer, inner)
    noisy = np.array([np.kron(a, b) for a in kraus for b in kraus]) @ np.kron(inner, inner) @ outer
    result = solve(code, kraus)
    assert result.infidelity == pytest.approx(semidefinite_optimum(noisy), rel=2e-6)
    assert infidelity_of(result.recovery, noisy) == pytest.approx(result.infidelity, rel=2e-6)


@pytest.mark.parametrize("rtol", [1e-2, 1e-7])
@pytest.mark.parametrize("outer", [codes.repetition(3), codes.stabilizer(["XYZ", "ZZI"])])
def test_the_heaviest_products_bracket_the_whole(outer, rtol):
    code = concatenated(outer, codes.binomial(2, 1))
    channel = channels.loss_dephasing(0.95, sigma=0.05)
    expected = solve(written_out(outer, codes.binomial(2, 1)), channel, rtol=1e-9)
    with mock.patch.multiple(products, _FEWEST_OUTPUT_LEVELS=1, _PRODUCTS_IN_A_SURVEY=10):
        selection.forget()
        assert Router(code).point(channel).route.name == "products"
        found = solve(code, channel, rtol=rtol)
    selection.forget()
    assert (
        found.infidelity_floor <= expected.infidelity
        and expected.infidelity_floor <= found.infidelity
    )
    assert found.infidelity - found.infidelity_floor <= rtol * found.infidelity


def test_the_permutations_of_steanes_code_are_all_found():
    generators = generating_permutations(codes.steane().words.reshape(*[2] * 7, 2), [0] * 7)
    assert PermutationGroup(list(map(Permutation, generators))).order() == 168
    assert not generating_permutations(codes.repetition(2).words.reshape(2, 2, 2), [0, 1])


def test_a_decomposition_that_lapack_gives_up_on_is_made_another_way():
    stack = np.random.default_rng(0).normal(size=(2, 5, 3))
    with mock.patch.object(np.linalg, "svd", side_effect=np.linalg.LinAlgError):
        left, singular_values, right = CPU.svd(stack)
    assert left * singular_values[:, None] @ right == pytest.approx(stack)


def test_a_users_words_of_low_local_rank_are_reduced_too():
    inner = codes.gkp(n_mean=2).words
    words = np.einsum("ai,bi->abi", inner, inner).reshape(-1, 2)
    code = codes.as_code(words, dims=[len(inner)] * 2)
    channel = channels.thermal_loss(0.95, n_th=0.1)
    assert Router(code).point(channel).route.name == "products"
    assert solve(code, channel).infidelity == pytest.approx(0.0067774905, rel=3e-6)


def test_the_joint_space_is_never_formed():
    code = concatenated(codes.color_17(), codes.dual_rail())
    assert code.physical_dim == 2**34 and code.mean_photons == 17
    expected = solve(codes.color_17(), channels.erasure(0.1)).infidelity
    assert solve(pickle.loads(pickle.dumps(code)), LOSS).infidelity == pytest.approx(expected)


@pytest.mark.parametrize("inner_has_a_gauge", [False, True])
def test_subsystem_codes(inner_has_a_gauge):
    levels = [codes.stabilizer(gauge=["XXI", "IZZ", "IXX"]), codes.repetition(2)]
    outer, inner = levels[::-1] if inner_has_a_gauge else levels
    encoders = [
        functools.reduce(np.kron, each)
        for each in itertools.product(inner.mixture, repeat=len(outer.dims))
    ]
    encoder = np.array([on_blocks @ words for on_blocks in encoders for words in outer.mixture])
    channel = channels.amplitude_damping(0.1)
    noisy = (channel.kraus(*[2] * 6)[:, None] @ encoder).reshape(-1, 64, 2)
    expected = spectrum(np.eye(2), noisy)
    assert spectrum(concatenated(outer, inner), channel) == pytest.approx(expected, abs=1e-12)
    assert solve(concatenated(outer, inner), channel).infidelity == pytest.approx(
        solve(np.eye(2), noisy).infidelity, rel=2e-6
    )


def test_a_subsystem_code_over_modes():
    outer = codes.stabilizer(gauge=["XXII", "IIXX", "ZIZI", "IZIZ"])
    code = concatenated(outer, codes.dual_rail())
    expected = solve(outer, channels.erasure(0.1)).infidelity
    assert solve(code, LOSS).infidelity == pytest.approx(expected, rel=2e-6)
    assert NoisyCode(code, LOSS).dense().shape[1:] == (256, 2)


def test_incomplete_operators_widen_the_bracket():
    code = concatenated(codes.repetition(3), codes.binomial(1, 1))
    with pytest.warns(UserWarning, match="lack"):
        cut = solve(code, LOSS.kraus(5)[:3])
    assert cut.infidelity_floor <= 0.0055798156313 <= cut.infidelity


def test_an_edit_of_the_codewords_counts():
    code = concatenated(codes.repetition(2), codes.dual_rail())
    code.words[:] = codes.leung().words
    assert solve(code, LOSS).infidelity == pytest.approx(solve(codes.leung(), LOSS).infidelity)


def test_levels_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="Are outer and inner exchanged"):
        concatenated(codes.binomial(1, 1), codes.five_qubit())
    with pytest.raises(InputError, match="inner: a search"):
        concatenated(codes.leung(), codes.search(qubits=2))
