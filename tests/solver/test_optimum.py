import pickle

import known
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep_engine
from sweep_engine import InputError, TooLargeError, channels, codes, solve
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.solver import fixed_point, warm_start
from sweep_engine.solver.dense_check import completeness_error

PAPER_GKP = codes.gkp(0.2159, cutoff=60), channels.thermal_loss(0.87, n_th=1, env_levels=9)


@pytest.mark.parametrize("logical", [2, 3, 4])
@pytest.mark.parametrize("strength", [None, 0.2])
def test_optimum_matches_the_semidefinite_program(logical, strength):
    words, kraus = known.random_problem(logical, logical, 5, 3, strength=strength)
    result, optimum = solve(words, kraus, rtol=1e-9), known.semidefinite_optimum(kraus @ words)
    assert result.infidelity == pytest.approx(optimum, abs=1e-8)
    assert result.infidelity_floor == pytest.approx(optimum, abs=1e-8)


@pytest.mark.parametrize("logical", [2, 3])
@pytest.mark.parametrize("method", ["fixed_point", "adam_isometry", "adam_unitary", "transpose"])
def test_bracket_and_pca_bound_hold_at_every_m(logical, method):
    words, kraus = known.random_problem(7, logical, 6, 3, strength=0.15)
    optimum = known.semidefinite_optimum(kraus @ words)
    eigenvalues = np.linalg.eigvalsh(known.dense_rho(words, kraus))[::-1]
    for m in range(1, 8):
        result = solve(words, kraus, M=m, method=method)
        assert result.infidelity_floor - 1e-8 <= optimum <= result.infidelity + 1e-8
        assert result.infidelity <= result.infidelity_principal
        assert result.m_used == min(m, 6)
        assert result.residual == pytest.approx(eigenvalues[m:].sum(), abs=1e-13)
        reached = known.infidelity_of(result.recovery, kraus @ words)
        assert reached == pytest.approx(result.infidelity, abs=1e-12)
        if method == "fixed_point":
            assert result.infidelity - optimum <= result.pca_bound + 1e-6 * optimum


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    logical=st.integers(2, 4),
    physical=st.integers(4, 9),
    count=st.integers(2, 12),
    grow=st.integers(-1, 3),
    real=st.booleans(),
    m=st.integers(1, 12),
)
def test_random_problems_are_certified(seed, logical, physical, count, grow, real, m):
    words, kraus = known.random_problem(seed, logical, physical, count, physical + grow, real)
    full, cut = solve(words, kraus), solve(words, kraus, M=m)
    assert full.converged and cut.converged
    assert full.infidelity - full.infidelity_floor <= max(1e-6 * full.infidelity, 1e-12)
    assert cut.infidelity_floor <= full.infidelity + 1e-14
    assert full.infidelity_floor <= cut.infidelity <= full.infidelity + cut.pca_bound + 1e-6
    assert full.infidelity <= full.infidelity_in_phase + 1e-14
    assert full.infidelity_in_phase <= full.infidelity_transpose
    for result in (full, cut):
        reached = known.infidelity_of(result.recovery, kraus @ words)
        assert reached == pytest.approx(result.infidelity, abs=1e-12)


@pytest.mark.parametrize(
    ("code", "channel"),
    [
        PAPER_GKP,
        (codes.shor(), channels.amplitude_damping(0.2)),
        (codes.surface_9(), channels.amplitude_damping(0.3)),
        (codes.five_qubit(), channels.depolarizing(0.1)),
        (codes.five_qubit(), channels.erasure(0.2)),
        (codes.stabilizer(["XXXXXX", "ZZZZZZ"]), channels.amplitude_damping(0.1)),
        (codes.stabilizer(known.SPLIT), channels.loss(0.8)),
        (codes.gkp(0.5, lattice="hexagonal", dim=3, cutoff=30), channels.loss(0.9)),
        (codes.cat(2.0), channels.loss_dephasing(0.9, sigma=0.1)),
    ],
)
@pytest.mark.parametrize("m", ["full", 12])
def test_the_recovery_reaches_its_infidelity(code, channel, m):
    result = solve(code, channel, M=m)
    reached = known.infidelity_of(result.recovery, NoisyCode(code, channel).dense())
    assert reached == pytest.approx(result.infidelity, rel=1e-9)


def test_structure_changes_no_number():
    """A random rotation of the output hides every block, sector and symmetry."""
    code, kraus = codes.steane(), known.damping(0.3, 7)
    rotation = known.random_isometry(np.random.default_rng(0), 128, 128, real=True)
    plain, hidden = (
        solve(code, channels.amplitude_damping(0.3)),
        solve(code.words, rotation @ kraus),
    )
    for name in ("infidelity", "infidelity_transpose", "infidelity_in_phase", "m_used"):
        assert getattr(hidden, name) == pytest.approx(getattr(plain, name), rel=1e-6)
    np.testing.assert_allclose(hidden.spectrum, plain.spectrum, atol=1e-14)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_match_the_papers_formulas(seed):
    words, kraus = known.random_problem(seed, 2, 7, 3, strength=0.3)
    result = solve(words, kraus)
    found = result.infidelity_transpose, result.infidelity_in_phase
    assert found == pytest.approx(known.closed_form_bounds(words, kraus), abs=1e-10)


@pytest.mark.parametrize("logical", [2, 3, 4])
def test_in_phase_is_exact_where_off_diagonal_blocks_vanish(logical):
    """Each word stays in a subspace of its own. Beyond qubits, Procrustes alignment is local."""
    rng, kraus = np.random.default_rng(logical), np.zeros((4, 3 * logical, logical), complex)
    for i in range(logical):
        kraus[:, 3 * i : 3 * i + 3, i] = known.random_isometry(rng, 12, 1).reshape(4, 3)
    result = solve(np.eye(logical), kraus, rtol=1e-10)
    assert result.infidelity_in_phase < result.infidelity_transpose - 1e-3
    assert result.infidelity_in_phase == pytest.approx(
        result.infidelity, rel=1e-10 if logical == 2 else 1e-6
    )


@pytest.mark.parametrize("gamma", [1e-4, 1e-6, 1e-8])
def test_tiny_infidelities_keep_their_digits(gamma):
    result = solve(codes.leung(), channels.amplitude_damping(gamma))
    assert result.infidelity / gamma**2 == pytest.approx(1.25, rel=1e-5)
    assert result.converged and result.infidelity_floor > 0


@pytest.mark.parametrize(
    ("code", "channel", "expected"),
    [
        (codes.shor(), channels.amplitude_damping(0), 0),
        (codes.shor(), channels.amplitude_damping(1), 0.75),
        (codes.gkp(0.4), channels.loss(1), 0),
        (codes.gkp(0.4, dim=3), channels.loss(0), 8 / 9),
        (codes.gkp(0.4), channels.thermal_loss(1, n_th=1), 0),
        (codes.gkp(0.5), channels.thermal_loss(0, n_th=1), 0.75),
        (PAPER_GKP[0], channels.thermal_loss(1, n_th=1, env_levels=9), 0),
        (PAPER_GKP[0], channels.thermal_loss(0, n_th=1, env_levels=9), 0.75),
        (codes.steane(), channels.depolarizing(0.75), 0.75),
        (codes.steane(), channels.bit_flip(1), 0),
        (codes.leung(), channels.erasure(1), 0.75),
        (codes.unencoded(), channels.dephasing(0.5), (1 - np.exp(-0.125)) / 2),
        (codes.cat(2), channels.displacement(0), 0),
    ],
)
@pytest.mark.parametrize("m", ["full", "auto"])
def test_limits(code, channel, expected, m):
    result = solve(code, channel, M=m)
    assert result.converged
    assert result.infidelity == pytest.approx(expected, abs=1e-20, rel=1e-5)
    assert 0 <= result.infidelity_floor <= expected + 1e-12


def test_m_is_raised_to_the_end_of_a_multiplet():
    problem = codes.shor(), channels.amplitude_damping(0.1)
    output = np.hstack(NoisyCode(*problem).dense())
    eigenvalues = np.linalg.eigvalsh(output @ output.T / 2)[::-1]
    np.testing.assert_allclose(sweep_engine.spectrum(*problem), eigenvalues, atol=1e-14)
    used = solve(*problem, M=5).m_used
    assert used > 5
    assert eigenvalues[4] == pytest.approx(eigenvalues[used - 1], rel=1e-10)
    assert eigenvalues[used] < 0.999 * eigenvalues[used - 1]


def test_not_converged_is_said_and_the_bracket_holds(monkeypatch):
    monkeypatch.setattr(fixed_point, "MOST_STEPS", 2)
    result = solve(*PAPER_GKP)
    assert result.status == 2 and not result.converged
    assert result.infidelity_floor < 0.1252754051 < result.infidelity


def test_too_low_a_kraus_rank_is_raised(monkeypatch):
    """The best recovery of this problem has more than size/d operators."""
    words, kraus = known.random_problem(1, 4, 24, 60)
    expected = solve(words, kraus)
    monkeypatch.setattr(warm_start, "_TRUNCATE_FROM", 1)
    monkeypatch.setattr(warm_start, "_enough_kraus_rank", lambda components, logical_dim: 7)
    result = solve(words, kraus)
    assert result.converged and result.iterations != expected.iterations
    assert result.infidelity == pytest.approx(expected.infidelity, rel=1e-6)


def test_automatic_cutoff_has_converged():
    channel = channels.thermal_loss(0.99, n_th=1)
    auto, long = (solve(codes.gkp(0.3, cutoff=cutoff), channel) for cutoff in ("auto", 420))
    assert auto.infidelity == pytest.approx(long.infidelity, rel=1e-6)
    assert auto.cutoff_tail < 1e-20 < solve(codes.gkp(0.3, cutoff=40), channel).cutoff_tail


def test_average_fidelity_over_a_state_design():
    words, kraus = known.random_problem(3, 2, 4, 2, strength=0.3)
    result = solve(words, kraus)
    logical = (result.recovery[:, None] @ kraus @ words).reshape(-1, 2, 2)
    states = [v for letter in "XYZ" for v in np.linalg.eigh(known.PAULI[letter])[1].T]
    average = np.mean([(np.abs(state.conj() @ logical @ state) ** 2).sum() for state in states])
    assert result.average_fidelity == pytest.approx(average, abs=1e-12)


def test_kraus_weights():
    code, kraus = codes.five_qubit(), known.damping(0.2, 5)
    expected = [np.trace(e.T @ e @ code.words @ code.words.conj().T).real / 2 for e in kraus]
    for channel in (kraus, channels.amplitude_damping(0.2)):
        np.testing.assert_allclose(sweep_engine.kraus_weights(code, channel), expected, atol=1e-15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"M": 0}, "M = 0"),
        ({"M": "ful"}, 'Did you mean "full"'),
        ({"method": "adam"}, "adam_"),
        ({"rtol": float("nan")}, "finite"),
        ({"device": "tpu"}, "device"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        solve(codes.leung(), channels.amplitude_damping(0.1), **options)


def test_a_point_that_cannot_fit_is_refused_before_it_is_built(limit_memory):
    limit_memory(300e6)
    with pytest.raises(TooLargeError, match=r"needs about [\d.]+ GB.*300 MB.*smaller"):
        solve(codes.gkp(0.04), channels.thermal_loss(0.9, n_th=1))


def test_a_result_is_plain_data():
    code, channel = codes.steane(), channels.depolarizing(0.1)
    result = solve(code, channel)
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result) and len(repr(copy)) < 600
    np.testing.assert_array_equal(copy.spectrum, result.spectrum)
    reached = known.infidelity_of(copy.recovery, NoisyCode(code, channel).dense())
    assert reached == pytest.approx(result.infidelity, rel=1e-9)


def test_a_loop_over_solve_sees_words_that_were_edited_in_place():
    code, channel = codes.as_code(np.eye(8)[:, [0, 7]]), channels.bit_flip(0.1)
    assert solve(code, channel).infidelity == pytest.approx(0.028)
    code.words[:] = np.eye(8)[:, [0, 1]]
    assert solve(code, channel).infidelity == pytest.approx(0.1)
    assert solve(np.eye(8)[:, [0, 7]], channels.bit_flip(0.2)).infidelity == pytest.approx(0.104)


@pytest.mark.parametrize("m", ["full", 5])
def test_a_recovery_passes_over_a_block_that_has_lost_all_its_levels(m):
    code, channel = codes.dual_rail(), channels.thermal_loss(0.9, n_th=0.05)
    result = solve(code, channel, M=m)
    reached = known.infidelity_of(result.recovery, NoisyCode(code, channel).dense())
    assert reached == pytest.approx(result.infidelity, rel=2e-6)
    assert completeness_error(result.recovery_blocks) < 1e-8
