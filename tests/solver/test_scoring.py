"""Given, mismatched and textbook recoveries, and mixtures, against dense algebra."""

import itertools
import warnings

import numpy as np
import pytest
from harness import solve_together
from known import (
    infidelity_of,
    pauli_matrix,
    random_generators,
    random_isometry,
    random_problem,
    semidefinite_optimum,
)
from scipy.io import savemat

from sweep_engine import InputError, channels, codes, solve
from sweep_engine.channels import amplitude_damping, loss
from sweep_engine.channels.recoveries import scored, with_values
from sweep_engine.routes.noisy_code import NoisyCode


def noisy_words(code, channel):
    return NoisyCode(code, channel).dense()


def score(recovery, noisy):
    """As `infidelity_of`, for operators that need not be a channel."""
    traces = np.tensordot(recovery, noisy, ([1, 2], [2, 1]))
    return 1 - (np.abs(traces) ** 2).sum() / noisy.shape[2] ** 2


@pytest.mark.parametrize("seed", range(6))
def test_a_random_recovery_lies_above_the_semidefinite_optimum(seed):
    dim = 2 + seed % 2
    words, kraus = random_problem(seed, dim, 4, 3, output=4 + seed % 3, real=seed > 3)
    outputs = kraus.shape[1]
    recovery = random_isometry(np.random.default_rng(seed), 4 * dim, outputs).reshape(4, dim, -1)
    result = solve(words, kraus, recovery=recovery)
    assert result.infidelity == pytest.approx(infidelity_of(recovery, kraus @ words), rel=1e-12)
    assert result.infidelity_floor == pytest.approx(semidefinite_optimum(kraus @ words), rel=2e-6)
    assert result.gap_to_optimum == result.infidelity - result.infidelity_floor
    assert result.lost_weight == 0 and result.infidelity_optimal < result.infidelity


PROBLEMS = [
    (codes.shor(), amplitude_damping(0.1), amplitude_damping(0.2)),
    (codes.five_qubit(), channels.depolarizing(0.1), amplitude_damping(0.2)),
    (codes.leung(), channels.erasure(0.1), channels.erasure(0.3)),
    (codes.gkp(0.35, form="envelope"), loss(0.9), loss(0.8)),
    (codes.gnu(2, 2, 2), amplitude_damping(0.1), amplitude_damping(0.05)),
    (codes.concatenated(codes.repetition(2), codes.binomial(1, 1)), loss(0.9), loss(0.8)),
    (
        codes.stabilizer(gauge=["XXII", "IIXX", "ZIZI", "IZIZ"]),
        amplitude_damping(0.1),
        amplitude_damping(0.3),
    ),
]


@pytest.mark.parametrize(("code", "channel", "design"), PROBLEMS)
def test_on_every_route_a_recovery_gets_its_dense_score(code, channel, design):
    recovery = solve(code, design).recovery
    result = solve(code, channel, recovery=recovery, report="pauli_rates")
    noisy = noisy_words(code, channel)
    assert result.infidelity == pytest.approx(infidelity_of(recovery, noisy), rel=1e-6)
    assert result.infidelity_floor == pytest.approx(solve(code, channel).infidelity, rel=2e-6)
    rate_x = 1 - score(pauli_matrix("X") @ recovery, noisy)
    assert result.rate_x == pytest.approx(rate_x, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize(("code", "channel", "design"), PROBLEMS)
def test_a_petz_recovery_for_other_noise_is_that_of_the_formula(code, channel, design):
    designed = noisy_words(code, design)
    left, values, right = np.linalg.svd(
        designed.transpose(1, 0, 2).reshape(designed.shape[1], -1), full_matrices=False
    )
    polar = left[:, values > 1e-12] @ right[values > 1e-12]
    petz = polar.conj().T.reshape(len(designed), code.logical_dim, -1)
    with warnings.catch_warnings(action="ignore"):
        result = solve(code, channel, method="petz", designed_for=design)
    # In a long Fock space, it is a matter of rounding where the design's outputs end.
    expected = score(petz, noisy_words(code, channel))
    assert result.infidelity == pytest.approx(expected, rel=2e-6, abs=result.lost_weight)


def test_a_recovery_into_the_physical_space_loses_what_it_leaves_outside_the_code():
    code, channel = codes.leung(), amplitude_damping(0.1)
    best = solve(code, channel)
    physical = solve(code, channel, recovery=code.words @ best.recovery)
    assert physical.infidelity == pytest.approx(best.infidelity, rel=1e-9) and not physical.notes
    nothing = score(code.words.T[None], noisy_words(code, channel))
    for identity in (np.eye(16), np.eye(2)):
        with pytest.warns(UserWarning, match="count as lost"):
            result = solve(code, channel, recovery=identity)
        assert result.infidelity == pytest.approx(nothing, rel=1e-12)


def test_outputs_that_it_does_not_cover_count_as_lost():
    code = codes.five_qubit()
    recovery = solve(code, channels.depolarizing(0.1)).recovery
    with pytest.warns(UserWarning, match="does not cover"):
        result = solve(code, channels.erasure(0.1), recovery=recovery)
    assert result.lost_weight == result.infidelity == pytest.approx(1 - 0.9**5)
    code, channel = codes.binomial(1, 1), channels.thermal_loss(0.9, n_th=0.3)
    recovery = solve(code, loss(0.9)).recovery
    with pytest.warns(UserWarning, match="does not cover"):
        result = solve(code, channel, recovery=recovery)
    assert result.infidelity == pytest.approx(score(recovery, noisy_words(code, channel)[:, :5]))


@pytest.mark.parametrize(
    ("recovery", "message"),
    [
        (0.9 * np.eye(16).reshape(8, 2, 16), "recovery: .*(no channel|off the identity)"),
        (0.99 * np.eye(16).reshape(8, 2, 16), "recovery: it is no channel"),
        (1.001 * np.eye(16).reshape(8, 2, 16), "recovery: .*(no channel|off the identity)"),
        (np.eye(16).reshape(4, 4, 16), "puts out 4 levels"),
        (np.eye(12).reshape(6, 2, 12), "takes 12 levels"),
        (amplitude_damping(0.1), "give the Kraus operators"),
    ],
)
def test_what_is_no_recovery_of_this_code_is_refused(recovery, message):
    with pytest.raises(InputError, match=message):
        solve(codes.leung(), amplitude_damping(0.1), recovery=recovery)


@pytest.mark.parametrize("code", [codes.repetition(3), codes.leung(), codes.binomial(1, 1)])
def test_a_recovery_is_read_from_files_as_people_save_it(work, code):
    channel = loss(0.9)
    best = solve(code, channel)
    np.save("stack.npy", best.recovery)
    np.save("physical.npy", code.words @ best.recovery)
    np.savez("each.npz", **{f"R{n}": operator for n, operator in enumerate(best.recovery)})
    savemat("matlab.mat", {"R": np.moveaxis(best.recovery, 0, -1)})
    for path in ("stack.npy", "physical.npy", "each.npz", "matlab.mat"):
        with warnings.catch_warnings(action="error"):
            result = solve(code, channel, recovery=path)
        assert result.infidelity == pytest.approx(best.infidelity, rel=1e-9), path


def test_a_design_for_the_true_noise_is_the_optimum_and_says_nothing():
    with warnings.catch_warnings(action="error"):
        result = solve(codes.cat(1.5), loss(0.9), designed_for={"gamma": 0.1})
    assert result.gap_to_optimum <= 2e-6 * result.infidelity


def test_a_choice_among_best_recoveries_is_said_to_matter():
    code = codes.stabilizer(["XXXX", "ZZZZ"])
    unequal = channels.each([channels.depolarizing(p) for p in (0.2, 0.01, 0.01, 0.01)])
    for given in (code, code.words):  # By tables, and by blocks.
        with pytest.warns(UserWarning, match="not unique"):
            result = solve(given, unequal, designed_for=channels.depolarizing(0.05))
        assert result.design_spread > 0.001 * result.infidelity
    with pytest.warns(UserWarning, match="does not cover"):
        result = solve(
            codes.repetition(3), channels.bit_flip(0.1), designed_for=channels.phase_flip(0.1)
        )
    assert result.lost_weight == pytest.approx(1 - 0.9**3 - 0.1**3)


def test_a_design_reaches_the_parts_of_a_combination():
    def noise(gamma, p):
        return channels.sequence([amplitude_damping(gamma), channels.phase_flip(p)])

    expected = solve(codes.five_qubit(), noise(0.1, 0.01), designed_for=noise(0.1, 0.05)).infidelity
    for values in ({"p": 0.05}, {"p_2": 0.05}):
        assert (
            solve(codes.five_qubit(), noise(0.1, 0.01), designed_for=values).infidelity == expected
        )
    with pytest.raises(InputError, match=r'no parameter "gama"\. Did you mean "gamma"'):
        solve(codes.leung(), noise(0.1, 0.01), designed_for={"gama": 0.1})


def test_a_numbered_parameter_reaches_its_own_part_alone():
    def noise(second_step, second_branch):
        steps = [channels.bit_flip(0.1), channels.phase_flip(second_step)]
        return channels.mixture([channels.sequence(steps), channels.bit_flip(second_branch)])

    assert repr(with_values(noise(0.2, 0.3), {"p_2": 0.01})) == repr(noise(0.2, 0.01))
    assert repr(with_values(noise(0.2, 0.3), {"p_2_1": 0.01})) == repr(noise(0.01, 0.3))


def test_a_recovery_of_the_whole_space_stays_one_where_the_noise_adds_levels():
    recovery = solve(codes.dual_rail(), loss(0.9)).recovery
    result = solve(codes.dual_rail(), channels.thermal_loss(0.9, n_th=1e-9), recovery=recovery)
    assert result.infidelity == pytest.approx(0.075)


@pytest.mark.parametrize("code", [codes.leung(), codes.five_qubit(), codes.binomial(1, 1)])
def test_one_matrix_that_decodes_or_projects_is_one_operator(work, code):
    decoder = code.words.conj().T
    expected = score(decoder[None], noisy_words(code, loss(0.9)))
    np.save("decoder.npy", decoder)
    for recovery in (decoder, "decoder.npy", code.words @ decoder):
        with pytest.warns(UserWarning, match="count as lost"):
            assert solve(code, loss(0.9), recovery=recovery).infidelity == pytest.approx(expected)


def test_the_recovery_of_a_larger_code_does_not_pass_in_silence():
    recovery = solve(codes.leung(), loss(0.9)).recovery
    for code in (codes.unencoded(), codes.repetition(2)):
        with pytest.raises(InputError, match="must fit the recovery"):
            solve(code, loss(0.9), recovery=recovery)
    with pytest.warns(UserWarning, match="made for this code"):
        solve(codes.binomial(1, 1), loss(0.9), recovery=recovery)


def test_scores_do_not_depend_on_their_batch():
    code = codes.binomial(2, 1)
    noise = [
        scored(channels.loss_dephasing(eta, sigma=0.1), "designed_for", loss(eta))
        for eta in (0.95, 0.9, 0.8)
    ]
    together = solve_together(code, noise, ms=[3, "full"])
    for position, channel in enumerate(noise):
        alone = solve_together(code, [channel], ms=[3, "full"])
        assert all((alone[name][0] == together[name][position]).all() for name in alone)


def textbook_recovery(generators, words):
    """Go through all Pauli operators, and share each syndrome evenly among the logical effects of
    its lightest."""
    lightest = {}
    for letters in itertools.product("IXYZ", repeat=len(generators[0].lstrip("-"))):
        error = pauli_matrix("".join(letters))
        syndrome = tuple(np.allclose(error @ g, g @ error) for g in map(pauli_matrix, generators))
        weight = sum(letter != "I" for letter in letters), letters.count("Y")
        operator = words.conj().T @ error
        others = lightest.setdefault(syndrome, {}).setdefault(weight, [])
        if all(abs(np.vdot(operator, other)) < 1e-9 for other in others):
            others.append(operator)
    tied = [by_weight[min(by_weight)] for by_weight in lightest.values()]
    return np.array([operator / np.sqrt(len(each)) for each in tied for operator in each])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("channel", [amplitude_damping(0.15), channels.pauli(0.1, 0, 0.03)])
def test_the_textbook_decoder_draws_among_the_lightest_errors(seed, channel):
    generators = random_generators(np.random.default_rng(seed), 4, 1 + seed % 2)
    with warnings.catch_warnings(action="ignore"):
        code = codes.stabilizer(generators)
        result = solve(code, channel, method="minimum_weight")
        optimum = solve(code, channel).infidelity
    noisy = noisy_words(code, channel)
    expected = infidelity_of(textbook_recovery(generators, code.words), noisy)
    assert result.infidelity == pytest.approx(expected, rel=1e-10)
    assert infidelity_of(result.recovery, noisy) == pytest.approx(expected, rel=1e-10)
    assert result.infidelity_floor == pytest.approx(optimum, rel=2e-6)


def test_the_textbook_decoder_on_other_routes():
    erased = solve(codes.steane(), channels.erasure(0.2), method="minimum_weight")
    assert erased.gap_to_optimum < 1e-12
    flipped = solve(codes.repetition(15), channels.bit_flip(1e-3), method="minimum_weight")
    assert flipped.infidelity == pytest.approx(6435e-24 * 0.999**7, rel=1e-3, abs=0)
    streamed = solve(codes.shor(), channels.relaxation(1, 30, 20), method="minimum_weight")
    assert streamed.infidelity_floor < streamed.infidelity_optimal < streamed.infidelity
    bacon_shor = codes.stabilizer(gauge=["XXII", "IIXX", "ZIZI", "IZIZ"])
    for channel in (amplitude_damping(0.1), channels.depolarizing(0.1)):
        result = solve(bacon_shor, channel, method="minimum_weight")
        reached = infidelity_of(result.recovery, noisy_words(bacon_shor, channel))
        assert result.infidelity == pytest.approx(reached)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"recovery": np.eye(16), "designed_for": {"gamma": 0.1}}, "Keep one"),
        ({"recovery": np.eye(16), "method": "petz"}, "needs no method"),
        ({"recovery": np.eye(16), "M": 3}, "Leave M out"),
        ({"designed_for": {"gamma": 0.1}, "method": "minimum_weight"}, "the same whatever"),
        ({"designed_for": {"gamma": 0.1}, "report": "worst_case"}, "a sweep of its own"),
        ({"designed_for": 0.05}, "name the parameter"),
        ({"recovery": lambda eta: np.eye(16)}, "its function takes eta"),
        ({"designed_for": {"gamma": 2}}, "designed_for: gamma = 2 is outside"),
    ],
)
def test_combinations_that_mean_nothing_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        solve(codes.leung(), amplitude_damping(0.1), **keys)


def test_a_point_whose_recovery_cannot_be_written_out_is_refused_at_once():
    with pytest.raises(InputError, match="to score a recovery"):
        solve(codes.surface(5), amplitude_damping(0.1), designed_for={"gamma": 0.05})


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_agrees_with_a_semidefinite_program(seed):
    words, first = random_problem(seed, 2, 4, 2, strength=0.2)
    _, second = random_problem(seed + 9, 2, 2, 2, strength=0.3)  # This acts on each qubit.
    on_both = np.array([np.kron(a, b) for a in second for b in second])
    stacked = np.concatenate([0.5 * first, np.sqrt(0.75) * on_both])
    with warnings.catch_warnings(action="ignore"):
        result = solve(words, channels.mixture([first, second], [1, 3]))
    assert result.infidelity == pytest.approx(semidefinite_optimum(stacked @ words), rel=2e-6)


@pytest.mark.parametrize(
    ("code", "parts"),
    [
        (codes.five_qubit(), [channels.bit_flip(0.1), channels.pauli(0, 0.02, 0.2)]),
        (codes.leung(), [channels.erasure(0.1), amplitude_damping(0.1)]),
        (codes.dual_rail(), [loss(0.9), channels.thermal_loss(0.9, n_th=0.05, env_levels=3)]),
        (codes.binomial(1, 1), [loss(0.9), channels.dephasing(0.2)]),
    ],
)
def test_a_mixture_is_the_channel_of_all_its_branches_operators(code, parts):
    dims = code.dims or (code.physical_dim,)
    mixture = channels.mixture(parts, [2, 1])
    result = solve(code, mixture)
    with warnings.catch_warnings(action="ignore"):
        assert result.infidelity == pytest.approx(
            solve(code.words, mixture.kraus(*dims)).infidelity, rel=2e-6
        )
    each_alone = [solve(code, part).infidelity_floor for part in parts]
    assert result.infidelity >= np.average(each_alone, weights=[2, 1])
    assert infidelity_of(result.recovery, noisy_words(code, mixture)) == pytest.approx(
        result.infidelity
    )


def test_a_mixture_works_inside_other_channels_and_with_incomplete_operators():
    mixed = channels.mixture([channels.bit_flip(0.1), channels.bit_flip(0.3)])
    code = codes.repetition(3)
    expected = solve(code, channels.bit_flip(0.2)).infidelity
    assert solve(code, channels.each([mixed] * 3)).infidelity == pytest.approx(expected)
    assert solve(code, mixed).infidelity == pytest.approx((0.028 + 0.216) / 2)
    after = solve(code, channels.sequence([mixed, amplitude_damping(0)]))
    assert after.infidelity == pytest.approx((0.028 + 0.216) / 2, rel=2e-6)
    kraus = loss(0.9).kraus(5)
    whole = solve(codes.binomial(1, 1), channels.mixture([kraus, loss(0.8)])).infidelity
    with pytest.warns(UserWarning, match="lack"):
        cut = solve(codes.binomial(1, 1), channels.mixture([kraus[:3], loss(0.8)]))
    assert cut.infidelity_floor <= whole <= cut.infidelity


def test_on_the_stand_in_for_a_gpu(driver):
    result = solve(
        codes.leung(), amplitude_damping(0.1), designed_for={"gamma": 0.05}, device="gpu"
    )
    assert result.infidelity == pytest.approx(0.013558522776, rel=1e-5)
