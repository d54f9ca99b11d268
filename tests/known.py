"""Independent answers, by dense algebra that shares no code with the package."""

import functools
import itertools

import numpy as np
import scipy.linalg

PAULI = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}
FIVE_QUBIT = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
SPLIT = ["XZZXIII", "IXZZXII", "XIXZZII", "ZXIXZII", "IIIIIXX", "XXXXXXI"]
"""A code whose blocks under damping split further, by logical index."""


def pauli_matrix(word):
    sign = -1 if word.startswith("-") else 1
    return sign * functools.reduce(np.kron, [PAULI[letter] for letter in word.lstrip("+-")])


def random_isometry(rng, rows, columns, real=False):
    matrix = rng.normal(size=(rows, columns)) + (
        0 if real else 1j * rng.normal(size=(rows, columns))
    )
    return np.linalg.qr(matrix)[0]


def random_problem(seed, logical, physical, count, output=None, real=False, strength=None):
    """Codewords and Kraus operators; with `strength`, a channel near the identity."""
    rng, output = np.random.default_rng(seed), output or physical
    kraus = random_isometry(rng, count * output, physical, real).reshape(count, output, physical)
    if strength is not None:
        kraus = np.concatenate(
            [[np.sqrt(1 - strength) * np.eye(physical)], np.sqrt(strength) * kraus]
        )
    return random_isometry(rng, physical, logical, real), kraus


def random_generators(rng, qubits, logical, css=False):
    """Z on the first qubits (and X on some, if `css`), through random gates; with random signs."""
    x, z = np.zeros((2, qubits - logical, qubits), bool)
    for row in range(qubits - logical):
        (x if css and row % 2 else z)[row, row] = True
    for _ in range(rng.integers(qubits, 4 * qubits)):
        a, b = rng.choice(qubits, 2, replace=False)
        x[:, b] ^= x[:, a]
        z[:, a] ^= z[:, b]
        if not css and rng.random() < 0.3:
            x[:, a], z[:, a] = z[:, a].copy(), x[:, a] ^ (z[:, a] & (rng.random() < 0.5))
    letters = np.array(list("IXZY"))[x + 2 * z]
    return [rng.choice(["", "-"]) + "".join(row) for row in letters]


def damping(gamma, qubits):
    one = [np.diag([1, np.sqrt(1 - gamma)]), np.array([[0, np.sqrt(gamma)], [0, 0]])]
    return np.array(
        [functools.reduce(np.kron, ops) for ops in itertools.product(one, repeat=qubits)]
    )


def infidelity_of(recovery, noisy):
    """1 − Σ|Tr R_r A_k|²/d², after checking that the recovery is a channel."""
    stack = recovery.reshape(-1, recovery.shape[2])
    np.testing.assert_allclose(stack.conj().T @ stack, np.eye(stack.shape[1]), atol=1e-10)
    traces = np.tensordot(recovery, noisy, ([1, 2], [2, 1]))
    return 1 - (np.abs(traces) ** 2).sum() / noisy.shape[2] ** 2


def dense_rho(words, kraus):
    """The paper's ρ[(k, i), (l, j)] = ⟨j|E_l†E_k|i⟩/d."""
    rho = np.einsum("aj,lsa,ksb,bi->kilj", words.conj(), kraus.conj(), kraus, words, optimize=True)
    side = len(kraus) * words.shape[1]
    return rho.reshape(side, side) / words.shape[1]


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.where(values > 1e-14, values, 0))) @ vectors.conj().T


def closed_form_bounds(words, kraus):
    """The paper's transpose and qubit in-phase infidelities, from the blocks of √ρ."""
    dim = words.shape[1]
    whole = root(dense_rho(words, kraus))
    blocks = [whole[i::dim, i::dim] for i in range(dim)]
    squares = sum(np.linalg.norm(block) ** 2 for block in blocks)
    in_phase = (squares + 2 * np.linalg.norm(blocks[0] @ blocks[1], "nuc")) / 2
    return 1 - np.linalg.norm(sum(blocks)) ** 2 / dim, 1 - in_phase


def semidefinite_optimum(noisy):
    """The least infidelity, by CVXPY on the recovery's Choi matrix."""
    import cvxpy

    count, size, dim = noisy.shape
    vectors = noisy.reshape(count, -1)
    choi = cvxpy.Variable((size * dim, size * dim), hermitian=True)
    value = cvxpy.real(cvxpy.trace(choi @ (vectors.T @ vectors.conj()))) / dim**2
    rules = [choi >> 0, cvxpy.partial_trace(choi, (size, dim), 1) == np.eye(size)]
    return 1 - cvxpy.Problem(cvxpy.Maximize(value), rules).solve(
        "SCS", eps=1e-10, max_iters=200_000
    )


def semidefinite_worst_case(noisy):
    """The least worst-case infidelity, as one program over the input state and the dual matrix."""
    import cvxpy

    count, size, dim = noisy.shape
    state = cvxpy.Variable((dim, dim), hermitian=True)
    dual = cvxpy.Variable((size, size), hermitian=True)
    columns = cvxpy.reshape(noisy.reshape(-1, dim) @ state, (count, size * dim), "C").T
    schur = cvxpy.bmat([[cvxpy.kron(dual, np.eye(dim)), columns], [columns.H, np.eye(count)]])
    rules = [schur >> 0, state >> 0, cvxpy.trace(state) == 1]
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.real(cvxpy.trace(dual))), rules)
    return 1 - problem.solve("SCS", eps=1e-9, max_iters=200_000)


def semidefinite_diamond_distance(noisy):
    """The least ½‖R∘N − id‖◇ over all recoveries, by Watrous's program."""
    import cvxpy

    _, size, dim = noisy.shape
    recovery = cvxpy.Variable((size * dim, size * dim), hermitian=True)
    lifts = [np.kron(operator.T, np.eye(dim)) for operator in noisy]
    logical = sum(lift @ recovery @ lift.conj().T for lift in lifts)
    identity = np.outer(*[np.eye(dim).ravel()] * 2)
    cover = cvxpy.Variable((dim * dim, dim * dim), hermitian=True)
    distance = cvxpy.Variable()
    rules = [recovery >> 0, cvxpy.partial_trace(recovery, (size, dim), 1) == np.eye(size)]
    rules += [cover >> 0, cover >> logical - identity]
    rules += [distance * np.eye(dim) >> cvxpy.partial_trace(cover, (dim, dim), 1)]
    return cvxpy.Problem(cvxpy.Minimize(distance), rules).solve("SCS", eps=1e-9, max_iters=200_000)


def beam_splitter_kraus(dim, eta, bath):
    """√p_n ⟨m|U|n⟩ from the matrix exponential, on enough levels to be exact."""
    size = dim + len(bath) - 1
    lower = np.diag(np.sqrt(np.arange(1, size)), 1)
    hop = np.kron(lower.T, lower)
    unitary = scipy.linalg.expm(np.arccos(np.sqrt(eta)) * (hop - hop.T)).reshape((size,) * 4)
    return np.array(
        [np.sqrt(p) * unitary[:, m, :dim, n] for n, p in enumerate(bath) for m in range(size)]
    )


def output_blocks(noisy, size):
    """Σ_k A_k|i⟩⟨j|A_k†, padded or cut to `size` levels: all that any recovery can see."""
    noisy = np.pad(noisy[:, :size], ((0, 0), (0, max(size - noisy.shape[1], 0)), (0, 0)))
    flat = noisy.reshape(len(noisy), -1)
    return flat.T @ flat.conj()


def blocks_as_array(batches, output_dims):
    """A[k, s, i] put together again from the batches of one point, with every copy of a block."""
    rows = []
    for batch in batches:
        sub_blocks = batch.sub_blocks.reshape(
            len(batch.multiplicities), -1, *batch.sub_blocks.shape[1:]
        )
        _, sectors, count, dim, _ = sub_blocks.shape
        for position, block in enumerate(sub_blocks):
            sector_map = (
                np.zeros((1, dim), int) if batch.sector_map is None else batch.sector_map[position]
            )
            multiplicities = batch.levels.of(position, output_dims)
            assert len(multiplicities) == batch.multiplicities[position]
            for levels in multiplicities:
                noisy = np.zeros((sectors, count, np.prod(output_dims) + 1, dim), sub_blocks.dtype)
                for (sector, i), group in np.ndenumerate(sector_map):
                    noisy[group, :, :, i][:, levels[sector]] = block[sector, :, i]
                rows.append(noisy[:, :, :-1].reshape(sectors * count, -1, dim))
    return np.concatenate(rows)


def maximum_likelihood_failure(generators, probabilities):
    """Go through all 4ⁿ errors; for each syndrome, bet on the likeliest coset of the group."""
    qubits = len(generators[0])
    bits = np.array(
        [[[c in has for c in word] for has in ("XY", "ZY")] for word in generators], int
    )
    letters = np.indices((4,) * qubits).reshape(qubits, -1).T
    x, z = np.isin(letters, (1, 2)).astype(int), np.isin(letters, (2, 3)).astype(int)
    weights = np.prod(np.array(probabilities)[letters], axis=1)
    syndromes = (x @ bits[:, 1].T + z @ bits[:, 0].T) % 2 @ (1 << np.arange(len(generators)))
    places = 1 << np.arange(2 * qubits)
    cosets = errors = np.hstack([x, z]) @ places
    group = [0]
    for generator in bits.reshape(len(generators), -1) @ places:
        group += [member ^ generator for member in group]
    for member in group:
        cosets = np.minimum(cosets, errors ^ member)
    best = np.zeros(syndromes.max() + 1)
    np.maximum.at(best, syndromes, np.bincount(cosets, weights)[cosets])
    return 1 - best.sum()
