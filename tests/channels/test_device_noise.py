"""Relaxation, master equations, and channels that combine others."""

import functools
import itertools
import pickle

import harness
import known
import numpy as np
import pytest
import qutip

from sweep_engine import InputError, channels, codes, open_results, solve
from sweep_engine.channels import amplitude_damping, bit_flip, each, erasure, loss, sequence
from sweep_engine.job.job_file import read_job
from sweep_engine.routes.selection import Router


def output(kraus, state):
    return (kraus @ state @ kraus.conj().mT).sum(axis=0)


def tensor(*stacks):
    return np.array([functools.reduce(np.kron, own) for own in itertools.product(*stacks)])


def route(code, channel):
    return Router(code).point(channel).route.name


@pytest.mark.parametrize(("t2", "excited"), [(30, 0), (200, 0), (120, 0.2), (200, 1)])
@pytest.mark.parametrize("time", [0, 7, 1e5])
def test_relaxation_follows_the_bloch_equations(time, t2, excited):
    state = np.array([[0.3, 0.2 - 0.1j], [0.2 + 0.1j, 0.7]])
    found = output(channels.relaxation(time, 100, t2, excited).kraus(2), state)
    upper, coherence = (
        excited + (0.7 - excited) * np.exp(-time / 100),
        state[0, 1] * np.exp(-time / t2),
    )
    np.testing.assert_allclose(
        found, [[1 - upper, coherence], [coherence.conj(), upper]], atol=1e-15
    )


def test_lindblad_against_qutips_solver_on_loss_with_a_kerr_term():
    a, start = qutip.destroy(12), qutip.coherent_dm(12, 1.3)
    hamiltonian, jumps = 0.7 * a.dag() ** 2 * a**2, [0.3**0.5 * a]
    options = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**5}
    expected = qutip.mesolve(hamiltonian, start, [0, 0.8], jumps, options=options).states[-1]
    kraus = channels.lindblad(0.8, jumps=jumps, hamiltonian=hamiltonian).kraus(12)
    np.testing.assert_allclose(output(kraus, start.full()), expected.full(), atol=1e-9)
    assert all(len({m - n for m, n in np.argwhere(one)}) == 1 for one in kraus)  # zeros are kept


@pytest.mark.parametrize("time", [0, 1e-7, 0.1])
def test_lindblad_is_loss_and_keeps_small_infidelities(time):
    code, a = codes.binomial(1, 1), qutip.destroy(5)
    expected = solve(code, loss(gamma=-np.expm1(-time))).infidelity
    found = solve(code, channels.lindblad(time, jumps=[a]))
    assert found.infidelity == pytest.approx(expected, rel=1e-5, abs=1e-25)


def test_combinations_against_dense_operators():
    thermal, fuzzy = channels.thermal_loss(0.9, n_th=0.01, env_levels=2), channels.dephasing(0.3)
    words, (_, mixing) = (
        known.random_problem(0, 2, 6, 1)[0],
        known.random_problem(1, 2, 6, 2, strength=0.1),
    )
    apart = each([amplitude_damping(0.2), loss(0.8)])
    damping, lossy = known.damping(0.2, 1), loss(0.8).kraus(3)

    def then(first, second):
        return (second[:, None] @ first).reshape(-1, second.shape[1], first.shape[2])

    for channel, kraus in (
        (apart, tensor(damping, lossy)),
        (each([channels.identity(), thermal]), tensor([np.eye(2)], thermal.kraus(3))),
        (sequence([apart, mixing]), then(tensor(damping, lossy), mixing)),
        (sequence([mixing, apart]), then(mixing, tensor(damping, lossy))),
        (
            each([sequence([bit_flip(0.1), damping, erasure(0.1)]), sequence([thermal, fuzzy])]),
            tensor(
                then(then(bit_flip(0.1).kraus(2), damping), erasure(0.1).kraus(2)),
                then(thermal.kraus(3), fuzzy.kraus(4)),
            ),
        ),
    ):
        found = solve(words, pickle.loads(pickle.dumps(channel)), dims=(2, 3))
        assert found.infidelity == pytest.approx(solve(words, kraus).infidelity, rel=3e-6)
        assert known.infidelity_of(found.recovery, kraus @ words) == pytest.approx(found.infidelity)


def test_gaussian_steps_add_up():
    code, first = codes.cat(1.2), channels.thermal_loss(0.9, n_th=0.2)
    expected = solve(code, channels.thermal_loss(0.81, n_th=0.2)).infidelity
    assert solve(code, sequence([first, first])).infidelity == pytest.approx(expected, rel=3e-6)


@pytest.mark.parametrize("seed", range(4))
def test_unequal_noise_keeps_the_fast_routes(seed):
    rng = np.random.default_rng(seed)
    code = codes.stabilizer(known.random_generators(rng, 5, 1 + seed % 2))
    chances = rng.uniform(0, 0.1, (5, 3))
    for name, parts in {
        "syndromes": [sequence([channels.pauli(*row), bit_flip(0.01)]) for row in chances],
        "erasures": [channels.identity(), *(erasure(row[0]) for row in chances[1:])],
        "monomials": [
            sequence([amplitude_damping(a), amplitude_damping(b)]) for a, b, _ in chances
        ],
    }.items():
        assert route(code, each(parts)) == name
        expected = solve(code.words, tensor(*(part.kraus(2) for part in parts))).infidelity
        assert solve(code, each(parts)).infidelity == pytest.approx(expected, rel=3e-6)


def test_routes_are_found_from_the_operators():
    unequal = each([channels.relaxation(1, t1, 2 * t1) for t1 in range(20, 37)])
    decay = channels.lindblad(0.1, jumps=[np.diag([1], 1)], hamiltonian=np.diag([0, 3]))
    assert route(codes.color_17(), unequal) == route(codes.color_17(), decay) == "cosets"
    assert route(codes.gnu(2, 3), each([amplitude_damping(0.1) for _ in range(6)])) == "spins"
    assert route(codes.golay(), channels.lindblad(0.1, jumps=[known.PAULI["Z"]])) == "syndromes"


def test_unequal_damping_on_a_streamed_code():
    code = codes.stabilizer(known.random_generators(np.random.default_rng(1), 12, 1, css=True))
    channel = each([amplitude_damping(0.01 * (1 + n % 5)) for n in range(12)])
    with harness.streaming_small_codes():
        harness.assert_agrees_with_the_general_route(
            code, channel, "cosets", ["full"], loose=["m_used", "residual", "pca_bound"]
        )


def test_a_noise_axis_is_one_batch_with_the_same_bits():
    noise = [each([channels.relaxation(t, 40 + 9 * q, 50) for q in range(4)]) for t in (1, 2, 3)]
    router = Router(codes.leung())
    assert len({router.point(channel).route for channel in noise}) == 1
    alone = [solve(codes.leung(), channel).infidelity for channel in noise]
    assert harness.solve_together(codes.leung(), noise)["infidelity"].ravel().tolist() == alone


def test_nested_jobs_with_own_parts_and_parameters_that_follow(work):
    np.savez("lab.npz", a=np.diag([1.0], 1), H=np.diag([0, 1.0]))
    work.write(
        "import numpy as np\n"
        "def words(g): return np.array([[1, 0], [0, np.cos(g)], [0, np.sin(g)], [0, 0]])\n"
        "def model(rate): return None, [rate**0.5 * np.diag([1.0], 1)]\n",
        "mine.py",
    )
    work.write(
        """
        [sweep.s]
        code = "leung"
        channel.kind = "sequence"
        channel.steps = ["amplitude_damping", { kind = "bit_flip", p = [0, 0.02] }]
        gamma = [0.05, 0.1]
        [sweep.adapted]
        code = { kind = "python", target = "mine:words", g = { follows = "time", times = 2 } }
        channel = { kind = "each", label = "lab", channels = [
            { kind = "lindblad", path = "lab.npz", jumps = ["a"], hamiltonian = "H" },
            { kind = "sequence", steps = [
                { kind = "lindblad", target = "mine:model", rate = 2 },
                { kind = "phase_flip", p = { follows = "time", times = 0.1 } },
            ] },
        ] }
        time = [0.1, 0.3]
        """
    )
    work.run()
    data = open_results(work.store, "s")
    assert data.channel.values[1] == "sequence(amplitude_damping, bit_flip(p=0.02))"
    data = open_results(work.store, "s", dims=True)
    assert data.infidelity.sel(p_2=0.02, gamma=0.1).item() == pytest.approx(0.05656438654, rel=3e-6)
    for time, found in zip(
        (0.1, 0.3), work.results("adapted").infidelity.values.ravel(), strict=True
    ):
        words = np.array([[1, 0], [0, np.cos(2 * time)], [0, np.sin(2 * time)], [0, 0]])
        second = channels.phase_flip(0.1 * time).kraus(2)[:, None] @ known.damping(
            1 - np.exp(-2 * time), 1
        )
        kraus = tensor(known.damping(1 - np.exp(-time), 1), second.reshape(4, 2, 2))
        assert found == pytest.approx(solve(words, kraus).infidelity, rel=3e-6)


def nested(depth):
    return '{ kind = "sequence", steps = [' * depth + '"relaxation"' + "] }" * depth


@pytest.mark.parametrize(
    ("channel", "axis", "message"),
    [
        ('{ kind = "relaxation", t1 = 10, t2 = 21 }', "time = 1", "above 2·t1"),
        ('{ kind = "relaxation", time = 1, t1 = 10 }', "t2 = [25, 30]", "above 2·t1"),
        ('{ kind = "pauli", px = 0.5, py = 0.3 }', "pz = [0.1, 0.3]", "above 1"),
        (
            '{ kind = "bit_flip", p = { follows = "x", times = 3 } }',
            "x = [0.1, 0.5]",
            "p = 1.5 is outside",
        ),
        (
            '{ kind = "each", channels = ["bit_flip", "bit_flip"] }',
            "p = 0.1",
            "has 2 channels, but the code has 4 qubits",
        ),
        (
            '{ kind = "sequence", steps = ["erasure", "bit_flip"] }',
            "p = 0.1",
            "step 2: bit_flip is a qubit",
        ),
        ('{ kind = "sequence", steps = [] }', "", "not empty"),
        (
            '{ kind = "lindblad", path = "m.npz", jumps = "a", hamiltonian = "a" }',
            "time = 1",
            "not Hermitian",
        ),
        ('{ kind = "lindblad", path = "m.npz", jumps = "b" }', "time = 1", 'no array "b"'),
        (
            '{ kind = "bit_flip", p = { follows = "eta" } }',
            "gamma = 0.1",
            'follows "eta", which is not',
        ),
        ('{ kind = "bit_flip", p = { follows = "p" } }', "", "not the noise axis"),
        (nested(9), "time = 1", "the limit is 8"),
    ],
)
def test_bad_noise_is_refused_before_anything_is_computed(work, cli, channel, axis, message):
    np.savez("m.npz", a=np.diag([1.0], 1))
    work.write(f'[sweep.s]\ncode = "leung"\nchannel = {channel}\n{axis}')
    assert message in cli("plan", "job.toml", status=2)
    assert message in work.run(status=2) and not work.store.exists()


def test_long_labels_stay_short_and_distinct(work):
    parts = ", ".join(f'{{ kind = "relaxation", t1 = {50 + n}, t2 = 50 }}' for n in range(16))
    last = '{ kind = "relaxation", t1 = [80, 90], t2 = 50 }'
    work.write(
        f'[sweep.s]\ncode = "color_17"\ntime = 1\n'
        f'channel = {{ kind = "each", channels = [{parts}, {last}] }}'
    )
    first, second = (x.label for x in read_job(work.path / "job.toml").sweeps[0].grid.channels)
    assert first != second and len(first) < 100
    with pytest.raises(InputError, match="nested 9 deep"):
        functools.reduce(lambda inner, _: sequence([inner]), range(9), bit_flip(0.1))
