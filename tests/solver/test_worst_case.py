"""The worst logical input, against semidefinite programs and between the routes."""

from unittest import mock

import numpy as np
import pytest
from harness import solve_together, streaming_small_codes
from known import random_problem, semidefinite_diamond_distance, semidefinite_worst_case

from sweep_engine import InputError, best, channels, codes, crossings, run_sweep, solve
from sweep_engine.routes.selection import Router
from sweep_engine.solver.worst_case import search


def bracket(code, channel, **keys):
    result = solve(code, channel, report="worst_case", **keys)
    floor, worst = result.worst_infidelity_floor, result.worst_infidelity
    assert result.converged and result.infidelity_floor <= floor <= worst
    assert worst - floor <= max(keys.get("rtol", 1e-6) * worst, 3e-12)
    return floor, worst


def assert_overlap(first, second):
    assert first[0] <= second[1] + 1e-14 and second[0] <= first[1] + 1e-14


@pytest.mark.parametrize("seed", range(9))
def test_random_problems_agree_with_a_semidefinite_program(seed):
    dim = 2 + seed % 3
    strength = [None, 0.3, 0.05][seed // 3]
    words, kraus = random_problem(seed, dim, dim + 1, 2, real=seed % 2, strength=strength)
    floor, worst = bracket(words, kraus)
    assert floor - 2e-7 <= semidefinite_worst_case(kraus @ words) <= worst + 2e-7


def damping_of_two_levels_of_three():
    """The third level is safe, and the worst input has no weight there."""
    return np.array([np.diag([1, 0.6, 1]), 0.8 * np.outer([1, 0, 0], [0, 1, 0])])


@pytest.mark.parametrize(
    "noisy",
    [
        channels.amplitude_damping(0.1).kraus(2),
        channels.loss(0.8).kraus(3),
        damping_of_two_levels_of_three(),
        np.array([np.diag([0.8, 0.8, 1]), np.diag([0.6, -0.6, 0])]),
        np.matmul(*random_problem(1, 2, 3, 2, strength=0.2)[::-1]),
    ],
)
def test_it_is_the_least_diamond_distance_where_that_has_been_tried(noisy):
    _, worst = bracket(np.eye(noisy.shape[2]), noisy)
    assert worst == pytest.approx(semidefinite_diamond_distance(noisy), rel=2e-5)


@pytest.mark.parametrize("gamma", [0, 1e-7, 1e-4, 1])
def test_the_ends_of_the_axis(gamma):
    """Under weak damping the worst input is all but pure, and loses γ."""
    _, worst = bracket(codes.unencoded(), channels.amplitude_damping(gamma))
    assert worst == pytest.approx(min(gamma, 0.75), rel=2e-4, abs=3e-12)


@pytest.mark.parametrize("channel", [channels.pauli(0.1, 0.02, 0.05), channels.erasure(0.3)])
def test_closed_forms_agree_with_the_search(channel):
    code = codes.stabilizer(["XXXX", "ZZZZ"])
    assert_overlap(bracket(code, channel), bracket(code.words, channel))


@pytest.mark.parametrize(
    "generators",
    [
        ["ZZII", "IIZZ", "XXXX"],
        ["XXXX", "ZZZZ"],
        ["-ZZI", "IIZ"],  # A permutation exchanges its codewords.
        ["ZZZ"],  # One exchanges three of its four.
        ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"],
        ["ZZZZIII", "ZZIIZZI", "ZIZIZIZ", "XXXXIII", "XXIIXXI", "XIXIXIX"],
    ],
)
@pytest.mark.parametrize("channel", [channels.amplitude_damping(0.1), channels.relaxation(1, 9, 7)])
def test_streamed_points_agree_with_batched_ones(generators, channel):
    code = codes.stabilizer(generators)
    with streaming_small_codes():
        assert Router(code).point(channel).route.name == "cosets"
        streamed = bracket(code, channel)
    assert_overlap(streamed, bracket(code.words, channel))


def test_a_streamed_code_whose_logical_z_has_flips_takes_a_general_route():
    code = codes.stabilizer(["ZZI", "IZZ"], logical_x=["ZZZ"], logical_z=["XXX"])
    channel = channels.amplitude_damping(0.2)
    with streaming_small_codes():
        found = bracket(code, channel)
    assert_overlap(found, bracket(codes.repetition(3), channel))


def test_it_depends_on_neither_the_batch_nor_the_method_nor_m():
    code = codes.binomial(1, 1)
    noise = [channels.loss(eta) for eta in (0.99, 0.9, 0.7)]
    together = solve_together(code, noise, report=("worst_case",))["worst_infidelity"]
    for channel, worst in zip(noise, together[:, 0], strict=True):
        assert bracket(code, channel)[1] == worst
        assert bracket(code, channel, method="petz", M=2)[1] == worst


def test_what_is_left_out_is_charged_to_the_bracket():
    code, channel = codes.cat(1.5), channels.thermal_loss(0.9, n_th=0.2)
    assert_overlap(bracket(code, channel, rtol=0.05), bracket(code, channel, rtol=1e-8))
    kraus = channels.loss(0.9).kraus(5)
    with pytest.warns(UserWarning, match="lack"):
        cut = solve(codes.binomial(1, 1), kraus[:2], report="worst_case")
    assert cut.worst_infidelity_floor <= 0.0256444223 <= cut.worst_infidelity


def test_a_search_that_is_cut_short_keeps_a_true_bracket():
    with mock.patch.multiple(search, _MOST_TRIALS=2, _MOST_TRIALS_PER_DIRECTION=0):
        result = solve(codes.binomial(1, 1), channels.loss(0.9), report="worst_case")
    assert not result.converged
    assert result.worst_infidelity_floor < 0.0256444223 < result.worst_infidelity


def test_too_many_codewords_are_refused():
    with pytest.raises(InputError, match="allows 16 codewords"):
        solve(np.eye(17), channels.loss(0.9), report="worst_case")


def test_it_moves_break_even_points_and_winners():
    contenders = ["unencoded", codes.binomial(1, 1)]
    data = run_sweep(contenders, "loss", gamma=[0.2, 0.3, 0.5, 0.7], report="worst_case")
    usual = crossings(data, tolerance=1e-4).estimate.item()
    moved = crossings(data, variable="worst_infidelity", tolerance=1e-4).estimate.item()
    assert moved > 1.05 * usual
    at_the_crossing = [
        bracket(code, channels.loss(gamma=moved))[1] for code in (codes.unencoded(), contenders[1])
    ]
    assert at_the_crossing[0] == pytest.approx(at_the_crossing[1], rel=1e-4)
    between = data.sel(gamma=0.5)
    assert best(between).code.item() != best(between, "worst_infidelity").code.item()


def test_on_the_stand_in_for_a_gpu(driver):
    problem = codes.binomial(1, 1), channels.loss(0.9)
    assert_overlap(bracket(*problem, device="gpu"), bracket(*problem))
