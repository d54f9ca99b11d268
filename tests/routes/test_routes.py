"""Every route against the channel's own Kraus operators, and the structure that it finds."""

import doctest

import known
import numpy as np
import pytest
from harness import built, solve_together
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sweep_engine import channels, codes, solve, spectrum
from sweep_engine.routes import base
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.selection import Router
from sweep_engine.routes.staged.route import Staged
from sweep_engine.structure import block_sets
from sweep_engine.structure.graphs import components
from sweep_engine.structure.pattern import find_blocks

RANDOM_WORDS = known.random_isometry(np.random.default_rng(0), 144, 2)


@pytest.mark.parametrize(
    ("code", "channel", "route"),
    [
        (codes.five_qubit(), channels.amplitude_damping(0.3), "monomials"),
        (codes.leung(), channels.erasure(0.3), "monomials"),
        (codes.as_code(codes.leung().words), channels.depolarizing(0.2), "staged"),
        (
            codes.as_code(np.eye(9)[:, [2, 6]], (3, 3)),
            channels.loss_dephasing(0.8, sigma=0.2),
            "staged",
        ),
        (codes.as_code(np.eye(9)[:, [0, 4, 8]], (3, 3)), channels.depolarizing(0.2), "staged"),
        (codes.gkp(0.4, cutoff=16), channels.thermal_loss(0.8, n_th=1, env_levels=3), "staged"),
        (
            codes.as_code(np.eye(9)[:, [2, 4]], (3, 3)),
            channels.loss(0.7),
            "monomials",
        ),
        (codes.as_code(RANDOM_WORDS, (12, 12)), channels.loss(0.7), "monomials"),
        (codes.stabilizer(["-YYYY", "XXXX"]), channels.amplitude_damping(0.5), "monomials"),
        (
            codes.leung(),
            channels.as_channel([0.6 * np.diag([1, 1j]), 0.8 * known.PAULI["Y"]]),
            "monomials",
        ),
        (codes.leung(), channels.as_channel(known.random_problem(0, 2, 2, 3)[1]), "staged"),
        (codes.steane(), channels.as_channel(known.damping(0.3, 7)), "whole"),
    ],
)
def test_every_route_gives_the_papers_rho(code, channel, route):
    noisy, point = built(code, channel)
    kraus, size = channel.kraus(*point.noisy.dims), point.noisy.output_dim
    assert point.route.name == route
    found = known.output_blocks(noisy, size)
    np.testing.assert_allclose(found, known.output_blocks(kraus @ code.words, size), atol=1e-13)
    if len(kraus) < 500:
        expected = np.linalg.eigvalsh(known.dense_rho(code.words, kraus))[::-1]
        eigenvalues = spectrum(code, channel)
        np.testing.assert_allclose(eigenvalues, expected[: len(eigenvalues)], atol=1e-13)
        assert eigenvalues.sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("budget", [1e-28, 1e-12, 1e-4])
def test_pruning_stays_within_its_budget(budget):
    code, channel = codes.cat(1.5, cutoff=70), channels.thermal_loss(0.8, n_th=0.1)
    noisy, point = built(code, channel, budget)
    size = point.noisy.output_dim
    lost = known.output_blocks(point.noisy.dense(), size) - known.output_blocks(noisy, size)
    assert np.trace(lost) / 2 <= budget + 1e-14 and np.abs(lost).max() < budget**0.5 + 1e-14


def test_what_a_coarse_construction_leaves_out_is_charged_to_the_bracket(monkeypatch):
    code, channel = codes.gkp(0.4), channels.thermal_loss(0.8, n_th=0.5)
    exact = solve(code, channel, rtol=1e-10)
    monkeypatch.setattr(Staged, "first_budget", lambda self, rtol: 1e-4)
    coarse = solve(code, channel, rtol=0.1)
    assert coarse.residual > 1e-6
    assert coarse.infidelity_floor < exact.infidelity < coarse.infidelity
    assert (
        known.infidelity_of(coarse.recovery, NoisyCode(code, channel).dense()) <= coarse.infidelity
    )


def distinct_blocks(code, channel):
    return sum(shape[0] for shape in Router(code).point(channel).route.size(0).shapes)


def test_equal_blocks_are_found_from_the_form_and_not_by_accident():
    """At γ = 1/2 many more entries are equal. That value has a structure of its own."""
    router = Router(codes.shor())
    usual, other, half = (router.point(channels.amplitude_damping(g)) for g in (0.1, 0.7, 0.5))
    assert usual.route is other.route is not half.route
    assert distinct_blocks(codes.shor(), channels.amplitude_damping(0.1)) == 10
    on_each_qubit = distinct_blocks(codes.steane(), channels.amplitude_damping(0.1))
    on_the_whole = distinct_blocks(codes.steane(), channels.as_channel(known.damping(0.1, 7)))
    assert on_each_qubit == on_the_whole == 2  # A syndrome of the Z checks is zero, or it is not.


@pytest.mark.parametrize(
    ("code", "channel"),
    [
        (codes.steane(), channels.amplitude_damping),
        (codes.cat(2), channels.loss),
        (codes.leung(), lambda gamma: channels.as_channel(known.damping(gamma, 4))),
    ],
)
def test_the_structure_is_found_once_for_a_whole_axis(code, channel, monkeypatch):
    searches = []
    monkeypatch.setattr(block_sets, "find_blocks", lambda x: searches.append(1) or find_blocks(x))
    solve_together(code, [channel(value) for value in np.linspace(0.11, 0.29, 10)])
    assert len(searches) == 1


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1, max_size=60))
def test_components_against_scipy(edges):
    left, right = (np.unique(side, return_inverse=True)[1] for side in np.array(edges).T)
    nodes = left.max() + right.max() + 2
    graph = coo_array((np.ones(len(left)), (left, right + left.max() + 1)), (nodes, nodes))
    expected, found = connected_components(graph, False)[1], np.concatenate(components(left, right))
    np.testing.assert_array_equal(found[:, None] == found, expected[:, None] == expected)


def test_the_example_of_a_route_works():
    outcome = doctest.testmod(base)
    assert outcome.attempted and not outcome.failed
