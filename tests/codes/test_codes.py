import known
import numpy as np
import pytest
from scipy.special import factorial

from sweep_engine import InputError, TooLargeError, channels, codes, solve


def hermite_functions(levels, x):
    rows = [np.zeros_like(x), np.pi**-0.25 * np.exp(-(x**2) / 2)]
    for n in range(1, levels):
        rows.append(np.sqrt(2 / n) * x * rows[-1] - np.sqrt((n - 1) / n) * rows[-2])
    return np.array(rows[1:])


def loewdin(words):
    words = words / np.linalg.norm(words, axis=0)
    return words @ np.linalg.inv(known.root(words.conj().T @ words))


def test_gkp_comb_by_quadrature():
    x, delta = np.linspace(-20, 20, 8001), 0.3
    peaks = (2 * np.arange(-10, 11)[:, None, None] + np.arange(2)) * np.sqrt(np.pi)
    waves = np.exp(-((delta * peaks) ** 2) / 2 - (x[:, None] - peaks) ** 2 / (2 * delta**2)).sum(0)
    expected = loewdin(hermite_functions(50, x) @ waves)
    np.testing.assert_allclose(codes.gkp(delta, cutoff=50).words, expected, atol=1e-12)


def test_gkp_envelope_qutrit():
    peaks = (3 * np.arange(-12, 13)[:, None] + np.arange(3)) * np.sqrt(2 * np.pi / 3)
    words = np.exp(-0.16 * np.arange(70))[:, None] * hermite_functions(70, peaks).sum(axis=1)
    found = codes.gkp(0.4, form="envelope", dim=3, cutoff=70).words
    np.testing.assert_allclose(found, loewdin(words), atol=1e-12)


@pytest.mark.parametrize(("lattice", "order"), [("square", 4), ("hexagonal", 6)])
def test_the_gkp_code_space_has_its_lattices_symmetry(lattice, order):
    words = codes.gkp(0.35, form="envelope", lattice=lattice).words
    turned = np.exp(2j * np.pi * np.arange(len(words)) / order)[:, None] * words
    np.testing.assert_allclose(np.linalg.svd(words.conj().T @ turned)[1], 1, atol=1e-10)


def test_gkp_by_photon_number():
    assert codes.gkp(n_mean=7).mean_photons == pytest.approx(7, rel=1e-10)
    assert codes.gkp(0.2159).mean_photons == pytest.approx(10, rel=0.03)


def test_cat_and_binomial():
    n = np.arange(30)[:, None]
    cat = loewdin(1.5**n / np.sqrt(factorial(n)) * (n % 4 == [0, 2]))
    np.testing.assert_allclose(codes.cat(1.5, cutoff=30).words, cat, atol=1e-14)
    kitten = [[0.5**0.5, 0], [0, 0], [0, 1], [0, 0], [0.5**0.5, 0]]
    np.testing.assert_allclose(codes.binomial(1, 1).words, kitten)


def test_the_words_of_shor_and_leung():
    for word, sign in zip(codes.shor().words.T, (1, -1), strict=True):
        triple = (np.eye(8)[0] + sign * np.eye(8)[7]) / np.sqrt(2)
        np.testing.assert_allclose(word, np.kron(np.kron(triple, triple), triple), atol=1e-15)
    assert [np.flatnonzero(word).tolist() for word in codes.leung().words.T] == [[0, 15], [3, 12]]


@pytest.mark.parametrize(
    ("name", "qubits", "distance"),
    [
        ("leung", 4, 2),
        ("five_qubit", 5, 3),
        ("steane", 7, 3),
        ("shor", 9, 3),
        ("surface_9", 9, 3),
        ("eleven_qubit", 11, 5),
        ("color_17", 17, 5),
    ],
)
def test_published_distances(name, qubits, distance):
    group = getattr(codes, name)().group
    assert (group.qubits, group.distance()) == (qubits, distance)


@pytest.mark.parametrize(
    "generators",
    [
        known.FIVE_QUBIT,
        ["XXXX", "-ZZZZ"],
        ["-YYII", "IIXY", "ZZII"],
        ["XYZ"],
        ["ZZI", "IZZ", "ZIZ"],
    ],
)
def test_words_are_stabilised_and_logicals_act_as_they_should(generators):
    code = codes.stabilizer(generators)
    words, count = code.words, len(code.group.logical_x)
    np.testing.assert_allclose(words.conj().T @ words, np.eye(2**count), atol=1e-14)
    for generator in generators:
        np.testing.assert_allclose(known.pauli_matrix(generator) @ words, words, atol=1e-14)
    for letter, logicals in (("X", code.group.logical_x), ("Z", code.group.logical_z)):
        for q, logical in enumerate(logicals):
            expected = known.pauli_matrix("I" * q + letter + "I" * (count - q - 1))
            np.testing.assert_allclose(
                known.pauli_matrix(str(logical)) @ words, words @ expected, atol=1e-14
            )


def test_the_papers_eleven_qubit_generators_anticommute():
    word = "XZZXZIIZIZX"
    with pytest.raises(InputError, match=r"generators 1 \(XZZXZIIZIZX\) and 5 \(\w+\) anticommute"):
        codes.stabilizer([word[-shift:] + word[:-shift] for shift in range(10)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"generators": ["ZZI", "IZZ", "-ZIZ"]}, "minus a product"),
        ({"generators": ["ZZ", "XX"]}, "no logical qubit"),
        ({"generators": ["ZZI", "ZZ"]}, "has 2 qubits"),
        ({"generators": ["ZQI"]}, "holds 'Q'"),
        ({"generators": ["ZZI", "IZZ"], "logical_x": "XII"}, "anticommutes with generator"),
        ({}, "exactly one of"),
    ],
)
def test_bad_generators(arguments, message):
    with pytest.raises(InputError, match=message):
        codes.stabilizer(**arguments)


def test_too_many_qubits():
    with pytest.raises(TooLargeError, match="144 qubits"):
        codes.stabilizer(["Z" * 144])


def test_the_surface_code_of_distance_3_is_surface_9():
    np.testing.assert_array_equal(codes.surface(3).words, codes.surface_9().words)
    assert [codes.surface(side).group.distance() for side in (2, 3, 4)] == [2, 3, 4]


@pytest.mark.parametrize(
    ("code", "qubits", "expected"),
    [
        (codes.gnu(2, 2), 4, 2.333524e-2),
        (codes.gnu(3, 3, u=11 / 9, shift=2), 13, 6.469596e-3),
        (codes.aydin_alekseyev_barg(3, 1, 2, sign=1), 9, 6.524318e-3),
        (codes.aydin_alekseyev_barg(1, 1, 1), 4, 1.471197e-2),
        (codes.pollatsek_ruskai(2), 7, 6.025824e-3),
    ],
)
def test_symmetric_codes_against_an_independent_solver(code, qubits, expected):
    np.testing.assert_allclose(code.words.T @ code.words, np.eye(2), atol=1e-14)
    assert code.dims == (2,) * qubits
    assert solve(code, channels.amplitude_damping(0.1)).infidelity == pytest.approx(expected, 1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: codes.surface(7), "49 qubits.*limit is 28"),
        (lambda: codes.gnu(20, 20), "400 qubits.*limit is 300"),
        (lambda: codes.gnu(3, 3, u=1.5), "13.5 is no whole number"),
        (lambda: codes.gnu(3, 3, qubits=8), "less than"),
        (lambda: codes.gnu(3, 3, u=2, qubits=10), "one of them"),
        (lambda: codes.aydin_alekseyev_barg(2, 1, 2, sign=0), "neither"),
        (lambda: codes.pollatsek_ruskai(3), "neither"),
        (lambda: codes.gnu(7, 7).words, "too large to write out"),
        (lambda: codes.as_code(np.eye(4)[:2], (2, 2), basis="dicke"), "3 qubits"),
    ],
)
def test_large_and_symmetric_codes_refuse_what_cannot_be(build, message):
    with pytest.raises(InputError, match=message):
        build()
