"""Streamed stabilizer codes under damping and relaxation, against the general routes."""

import functools

import known
import numpy as np
import pytest
from harness import assert_agrees_with_the_general_route, assert_same_rates, streaming_small_codes
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import channels, codes, solve
from sweep_engine.devices.cpu import CPU
from sweep_engine.routes import selection
from sweep_engine.routes.cosets.route import Cosets
from sweep_engine.routes.selection import Router
from sweep_engine.solver.settings import RATES
from sweep_engine.solver.streamed import items, rounds
from sweep_engine.solver.streamed.blocks import compute_items
from sweep_engine.solver.streamed.items import Items

SEEDS = st.integers(0, 2**32)


@pytest.fixture(scope="class", params=["whole", "from operators"])
def streamed(request):
    """Small codes take this route too, and all their blocks are built in one of the two ways."""
    with streaming_small_codes(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "ROUTES", selection.ROUTES[3:])
        patch.setattr("sweep_engine.structure.charges._FEWEST_LEVELS", 0.01)
        patch.setattr("sweep_engine.routes.cosets.operators._LISTED_PER_LEVEL", 2**9)
        if request.param == "whole":
            patch.setattr(items, "_SECONDS_PER_ITEM", 1e6)
        else:
            patch.setattr(Cosets, "part_shapes", lambda *_: [])
        Cosets._geometries.clear()
        yield
    Cosets._geometries.clear()


def shifts(word, signs=""):
    """The code of all cyclic shifts of a word but the last, with a sign for each if given."""
    rows = [word[shift:] + word[:shift] for shift in range(len(word) - 1)]
    return codes.stabilizer(
        [sign + row for sign, row in zip(signs.ljust(len(rows), "+"), rows, strict=True)]
    )


def random_noise(rng, qubits, times=(0.01, 0.2, 3), excited=(0, 0, 0.1, 1)):
    """Relaxation of some sort, on which each qubit has one of up to three sets of rates."""

    def on_one_qubit():
        t2 = rng.choice([2, 1, 0.3])
        return channels.relaxation(rng.choice(times), 1, t2, rng.choice(excited))

    sorts = [on_one_qubit() for _ in range(rng.choice([1, 1, 3]))]
    return channels.each([sorts[n] for n in rng.integers(len(sorts), size=qubits)])


NOISES = {
    "damping": channels.amplitude_damping(0.21),
    "dephased": channels.relaxation(0.1, 1, 0.8),
    "excited": channels.relaxation(0.2, 1, 1.5, 0.1),
}


def reordered(code, seed):
    """As a user might give it: other generators, on qubits in another order."""
    rng, rows = np.random.default_rng(seed), list(code.group.generators)
    for first, second in rng.integers(len(rows), size=(30, 2)):
        rows[first] = rows[first] * rows[second] if first != second else rows[first]
    order = rng.permutation(code.group.qubits)
    words = [("-" * str(row).startswith("-"), str(row).lstrip("-")) for row in rows]
    return codes.stabilizer([sign + "".join(word[q] for q in order) for sign, word in words])


def multiplicities(code):
    return sorted(
        Router(code).point(channels.amplitude_damping(0.1)).route.block_shapes().multiplicities
    )


def test_symmetries_are_found_from_the_generators_alone():
    golay, surface = codes.golay(), codes.surface(5)
    assert multiplicities(golay) == multiplicities(reordered(golay, 0)) == [1, 23, 253, 1771]
    assert multiplicities(surface) == multiplicities(reordered(surface, 1))
    # Each of the four checks on two qubits is violated in half of the blocks, which count twice.
    assert sum(multiplicities(surface)) == 4096 * 1.5**4
    assert len(multiplicities(surface)) == (4096 + 64) / 2  # A half turn keeps 64 syndromes.
    assert vars(golay)["words"] is None and vars(surface)["words"] is None


def with_phase_gates(code, seed):
    """The same problem, with Y in place of X on some qubits."""
    gates = np.random.default_rng(seed).integers(2, size=code.group.qubits)
    rows = [str(row) for row in code.group.generators]
    swap = {"X": "Y", "Y": "X"}
    return codes.stabilizer(
        [
            "".join(swap.get(c, c) if s else c for c, s in zip(row, gates, strict=True))
            for row in rows
        ]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "code", [codes.golay(), codes.color_17(), shifts("XIZZIXIIIIIII")], ids=str
)
def test_phase_gates_hide_no_symmetry(code, seed):
    def work(code):
        route = Router(code).point(NOISES["dephased"]).route
        blocks = range(len(route.block_shapes().multiplicities))
        return sum(part.levels**3 for block in blocks for part in route.part_shapes(block))

    assert work(reordered(with_phase_gates(code, seed), seed)) <= 1.5 * work(code)


@pytest.mark.parametrize("excited", [0, 0.1, 1])
@pytest.mark.parametrize("time", [15, 80, 700, 1e4])
def test_qubits_that_have_wholly_relaxed(time, excited):
    dead = channels.relaxation(time, 1, 1.5, excited)
    one_dead = channels.each([dead] + [channels.relaxation(0.02, 1, 1)] * 8)
    with streaming_small_codes():
        result, found = (solve(codes.shor(), noise) for noise in (dead, one_dead))
    assert result.converged and result.infidelity == pytest.approx(0.75, abs=2e-6)
    expected = solve(codes.shor(), one_dead)
    assert found.converged and found.infidelity == pytest.approx(expected.infidelity, rel=2e-6)


def test_noise_that_is_nearly_sure_to_flip_a_qubit_takes_a_general_route():
    flips = [np.diag([(1 - 1e-8) ** 0.5], side) for side in (1, -1)]
    inverting = channels.as_channel([*flips, 1e-4 * np.eye(2)])
    noise = channels.each([inverting] + [channels.identity()] * 9)
    assert Router(codes.repetition(10)).point(noise).route.name != "cosets"
    # The repetition code undoes the flip, but not the dephasing that comes with it.
    assert solve(codes.repetition(10), noise).infidelity == pytest.approx(0.5, rel=1e-6)


@functools.cache
def by_the_general_route(gamma):
    plain = codes.Code(codes.surface(4).words, (2,) * 16)
    return solve(plain, channels.amplitude_damping(gamma), rtol=1e-9)


@pytest.mark.parametrize("rtol", [0.3, 1e-2, 1e-4])
@pytest.mark.parametrize("gamma", [1e-6, 0.02])
def test_the_bracket_is_as_wide_as_asked_and_holds(gamma, rtol):
    """These blocks go by their Gram matrices."""
    problem = codes.surface(4), channels.amplitude_damping(gamma)
    assert Router(problem[0]).point(problem[1]).route.name == "cosets"
    result, exact = solve(*problem, rtol=rtol), by_the_general_route(gamma)
    assert result.infidelity_floor <= exact.infidelity <= result.infidelity * (1 + 1e-9)
    assert result.infidelity - result.infidelity_floor <= max(rtol * result.infidelity, 1e-12)
    assert result.infidelity <= exact.infidelity * (1 + rtol)
    assert gamma < 0.01 or result.m_used < exact.m_used / 2


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    "code", [codes.surface(4), codes.color_17(), shifts("XZZXIIIIII")], ids=str
)
def test_the_parts_of_every_block_carry_its_weight(code, noise):
    """A basis that is not quite that of the symmetries' eigenspaces would show here."""
    route = Router(code).point(NOISES[noise]).route
    multiplicities = route.block_shapes().multiplicities
    weights = route.operator_weights(np.arange(len(multiplicities)), 3).sum(axis=1)
    assert weights @ multiplicities == pytest.approx(1, rel=1e-13)
    for block in range(0, len(weights), 1 + len(weights) // 6):
        built = sum(
            shape.copies * np.linalg.norm(route.part(block, number).sub_blocks) ** 2 / 2
            for number, shape in enumerate(route.part_shapes(block))
        )
        assert built == pytest.approx(weights[block], rel=1e-11)


def test_a_block_gets_the_same_bits_in_any_company():
    route = Router(codes.surface(4)).point(channels.amplitude_damping(0.05)).route
    blocks, request = (
        np.arange(len(route.block_shapes().multiplicities))[:12],
        rounds.BlockRequest("fixed_point", 1e-4),
    )
    counts = np.resize([40, 40, 9], len(blocks))

    def rows(which):
        chosen, ranks, computed = blocks[which], counts[which], []
        with CPU.active():
            while (done := len(computed)) < len(chosen):
                computed += list(
                    compute_items(
                        route,
                        request,
                        Items.of_blocks(route.block_shapes(), chosen[done:], ranks[done:]),
                        CPU,
                    )
                )
        return np.array(computed)[:, :-1]

    np.testing.assert_array_equal(rows(slice(None)), [rows([n])[0] for n in range(len(blocks))])


@pytest.mark.usefixtures("streamed")
class TestSmallCodes:
    @settings(max_examples=25)
    @given(SEEDS, st.integers(3, 7), st.booleans(), st.sampled_from([0, 0.03, 0.3, 0.5, 0.95, 1]))
    def test_random_codes_agree_with_the_general_route(self, seed, qubits, css, gamma):
        rng = np.random.default_rng(seed)
        code = codes.stabilizer(known.random_generators(rng, qubits, rng.integers(1, 3), css))
        self.check(code, channels.amplitude_damping(gamma))

    @settings(max_examples=25)
    @given(SEEDS, st.integers(3, 6), st.booleans())
    def test_random_codes_under_random_relaxation(self, seed, qubits, css):
        rng = np.random.default_rng(seed)
        code = codes.stabilizer(known.random_generators(rng, qubits, rng.integers(1, 3), css))
        # Strong noise has an infidelity near 1, of which `spectrum` may leave out 1e-6.
        self.check(code, random_noise(rng, qubits), dropped=1e-6)

    @settings(max_examples=15)
    @given(SEEDS, st.integers(3, 6), st.booleans())
    def test_random_codes_with_some_dead_qubits(self, seed, qubits, css):
        rng = np.random.default_rng(seed)
        code = codes.stabilizer(known.random_generators(rng, qubits, 1, css))
        noise = random_noise(rng, qubits, times=(0.1, 15, 40, 900), excited=(0, 0, 0.1))
        # Most components of ρ are then below rounding, so their number means nothing.
        loose = ["m_used", "residual", "pca_bound"]
        assert_agrees_with_the_general_route(code, noise, "cosets", ["full"], loose, dropped=1e-6)

    @pytest.mark.parametrize("noise", NOISES)
    @pytest.mark.parametrize(
        "code",
        [
            codes.five_qubit(),
            codes.steane(),
            codes.surface(2),
            shifts("XZZXII"),
            shifts("XZZXI", "-+-"),
            shifts("XYYXI"),
            shifts("YZZYI"),
            codes.stabilizer(["XXXXXX", "ZZIIII", "IZZIII", "IIIZZI", "IIIIZZ"]),
            codes.stabilizer(["XXXXXX", "-ZZIIII", "IIZZII", "IIIIZZ"]),
            codes.stabilizer(["-YYYYYY", "ZZIIII", "IIZZII", "IIIIZZ"]),
            codes.stabilizer(
                ["ZZZZII", "IIZZZZ", "XXXXXX"], logical_z=["XXIIII", "IIZZII", "IIIIXX"]
            ),
        ],
        ids=lambda code: " ".join(map(str, code.group.generators[:2])),
    )
    def test_symmetric_codes_agree_with_the_general_route(self, code, noise):
        self.check(code, NOISES[noise])

    def check(self, code, channel, dropped=1e-7):
        ms = ["full", "auto", 2, 7]
        report = ("coherent_information", "pauli_rates")[: 1 + (code.logical_dim == 2)]
        loose = ["m_used", "residual", "pca_bound", "infidelity_in_phase", *RATES]
        found, expected = assert_agrees_with_the_general_route(
            code, channel, "cosets", ms, loose, dropped, report=report
        )
        assert_same_rates(found, expected)
        np.testing.assert_array_equal(found["m_used"][0, 1:], expected["m_used"][0, 1:])
        np.testing.assert_allclose(found["residual"], expected["residual"], atol=1e-8)
        within = 1e-6 if code.logical_dim == 2 else 1e-2
        np.testing.assert_allclose(
            *(x["infidelity_in_phase"] for x in (found, expected)), within, 1e-13
        )

    @pytest.mark.parametrize("method", ["transpose", "adam_isometry"])
    def test_other_methods(self, method):
        problem = codes.steane(), channels.amplitude_damping(0.2)
        found, plain = solve(*problem, method=method), codes.Code(problem[0].words)
        expected = solve(plain, problem[1], method=method).infidelity
        assert found.converged and found.infidelity == pytest.approx(expected, rel=1e-4)

    def test_the_recovery_is_found_on_request(self):
        result = solve(codes.steane(), channels.loss(0.8))
        reached = known.infidelity_of(result.recovery, known.damping(0.2, 7) @ codes.steane().words)
        assert result.infidelity_floor <= reached <= result.infidelity * (1 + 1e-9)
