"""The user's own codes and channels, in the forms that they come in."""

import pickle
import warnings

import known
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import InputError, TooLargeError, channels, codes, solve
from sweep_engine.inputs.check_matrices import parse_paulis

DAMPING = channels.amplitude_damping(0.1)
FIVE, STEANE, LEUNG = 0.011828430124, 0.015764912203, 0.012483299664
HAMMING = (np.arange(1, 8) >> np.arange(3)[:, None]) & 1
X, Z = (
    np.array([[int(c == letter) for c in word] for word in known.FIVE_QUBIT]) for letter in "XZ"
)
WORDS, KRAUS = codes.leung().words, known.damping(0.1, 4)


def assert_gives(expected, code, channel=DAMPING):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert solve(code, channel).infidelity == pytest.approx(expected, rel=3e-6)


def rows(matrix, between=" "):
    return [between.join(map(str, row)) for row in matrix]


def complex_market():
    entries = [f"{r + 1} {c + 1} {-X[r, c]} {Z[r, c]}" for r, c in np.argwhere(X + Z)]
    return "\n".join(
        ["%%MatrixMarket matrix coordinate complex general", "% five", "4 5 16", *entries]
    )


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(known.FIVE_QUBIT),
        "# five\n+XZZX_\n\n_xzzx  # second\nX _ X Z Z\nZX_XZ\nZZXIX\n",
        '["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]',
        "\n".join(f"[{x} | {z}]" for x, z in zip(rows(X), rows(Z), strict=True)),
        "\n".join(rows(np.hstack([X, Z]), "")),
        "\n".join(rows(np.hstack([X, Z]).astype(float), ",")),
        "\n".join(rows(np.hstack([X, Z]), "E+00;")),
        complex_market(),
    ],
)
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_generators_as_text(tmp_path, text, encoding, newline):
    (path := tmp_path / "code.txt").write_text(text, encoding, newline=newline)
    assert_gives(FIVE, codes.stabilizer(path=path))


@pytest.mark.parametrize("suffix", ["npy", "npz", "mtx", "txt"])
def test_css_check_matrices(tmp_path, suffix):
    path, sparse = tmp_path / f"h.{suffix}", scipy.sparse.csr_array(HAMMING)
    writers = {
        "npy": lambda: np.save(path, HAMMING.astype(bool)),
        "npz": lambda: scipy.sparse.save_npz(path, sparse),
        "mtx": lambda: scipy.io.mmwrite(path, sparse),
        "txt": lambda: np.savetxt(path, HAMMING),
    }
    writers[suffix]()
    assert_gives(STEANE, codes.stabilizer(hx=path, hz=path))


def test_a_generator_that_a_spreadsheet_ate_is_no_comment(tmp_path):
    (path := tmp_path / "code.csv").write_text("XZZXI\n#NAME?\nXIXZZ\nZXIXZ\n")
    with pytest.raises(InputError, match=r"line 2.*#NAME"):
        codes.stabilizer(path=path)


def test_a_144_qubit_check_matrix_is_refused(tmp_path):
    np.save(path := tmp_path / "h.npy", np.eye(72, 144, dtype=int))
    with pytest.raises(TooLargeError, match="144 qubits"):
        codes.stabilizer(hx=path, hz=path)


@pytest.mark.parametrize("words", [WORDS, WORDS.T, WORDS.astype(np.complex64), WORDS.T[:, :, None]])
def test_codewords_in_each_layout_and_format(tmp_path, words):
    np.save(tmp_path / "w.npy", words)
    np.savez(tmp_path / "w.npz", words=words)
    scipy.io.savemat(tmp_path / "w.mat", {"V": words})
    for name in ("w.npy", "w.npz", "w.mat"):
        assert_gives(LEUNG, codes.file(tmp_path / name))


def test_crooked_words_are_orthonormalised_with_a_warning():
    with pytest.warns(UserWarning, match="orthonormalised"):
        result = solve(WORDS @ [[3, 0.01], [0, 0.5]], DAMPING)
    assert result.infidelity == pytest.approx(LEUNG, rel=3e-6)


def test_kraus_operators_in_each_layout_and_format(tmp_path):
    one = known.damping(0.1, 1)
    np.save(tmp_path / "whole.npy", KRAUS)
    np.save(tmp_path / "single.npy", one.astype(np.float32))
    np.savez(tmp_path / "each.npz", K0=one[0], K1=one[1])
    scipy.io.savemat(tmp_path / "last.mat", {"K": np.moveaxis(KRAUS, 0, 2)})
    for name in ("whole.npy", "single.npy", "each.npz", "last.mat"):
        assert_gives(LEUNG, WORDS, channels.file(tmp_path / name))


def test_ambiguity_asks_for_the_key_that_settles_it(tmp_path):
    np.savez(path := tmp_path / "two.npz", a=WORDS, b=np.eye(3))
    with pytest.raises(InputError, match='key = "a"'):
        codes.file(path)
    assert_gives(LEUNG, codes.file(path, key="a"))
    flips = np.array([0.8 * np.eye(2), 0.6 * known.PAULI["X"]])
    scipy.io.savemat(path := tmp_path / "k.mat", {"K": flips})
    with pytest.raises(InputError, match="layout"):
        channels.file(path)
    assert_gives(0.36, np.eye(2), channels.file(path, layout="index_first"))


@pytest.mark.parametrize(
    ("words", "kraus", "message"),
    [
        (WORDS[:, [0, 0]], KRAUS, "linearly dependent"),
        (np.where(WORDS, WORDS, np.nan), KRAUS, "28 NaN"),
        (np.eye(13, 2), KRAUS, "act on 16 levels.*13 levels"),
        (WORDS, KRAUS[:1], r"off the identity by 0\.344"),
        (WORDS, [np.eye(16), np.eye(4)], "differ in size"),
        (WORDS[:, 0], KRAUS, "at least two"),
    ],
)
def test_bad_arrays_name_the_number_that_is_off(words, kraus, message):
    with pytest.raises(InputError, match=message):
        solve(words, kraus)


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled(work):
    np.save("objects.npy", np.array([Trap()], object))
    np.savez("objects.npz", words=np.array([Trap()], object))
    (work.path / "raw.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("objects.npy", "objects.npz", "raw.npy"):
        with pytest.raises(InputError, match="pickle"):
            codes.file(name)
    assert not (work.path / "unpickled").exists()


def test_qutip_objects():
    qutip = pytest.importorskip("qutip")
    kets = [qutip.Qobj(word, dims=[[2] * 4, [1] * 4]) for word in WORDS.T]
    operators = [qutip.Qobj(operator) for operator in known.damping(0.1, 1)]
    assert_gives(LEUNG, kets, operators)
    assert_gives(LEUNG, kets, qutip.kraus_to_super(operators))


@settings(max_examples=400)
@given(st.text("IXYZ_xzi+-− ,;#|01\n[]'*.⊗", max_size=30) | st.text(max_size=20))
def test_no_pauli_text_ends_in_a_traceback(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.txt"
    path.write_text(text, "utf-8")
    for read in (lambda: parse_paulis([text]), lambda: codes.stabilizer(path=path).words):
        try:
            assert len(read())
        except InputError as error:
            assert str(error)
