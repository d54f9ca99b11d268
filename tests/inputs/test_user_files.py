"""The user's own codes and channels, in the forms that they come in."""

import pickle
import warnings

import known
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from sweep_engine import InputError, TooLargeError, channels, codes, solve

DAMPING = channels.amplitude_damping(0.1)
FIVE, STEANE, LEUNG = 0.011828430124, 0.015764912203, 0.012483299664
HAMMING = (np.arange(1, 8) >> np.arange(3)[:, None]) & 1
X, Z = (
    np.array([[int(c == letter) for c in word] for word in known.FIVE_QUBIT]) for letter in "XZ"
)
H, NAMES = np.hstack([X, Z]), [f"{letter}{n}" for letter in "xz" for n in range(1, 6)]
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
        " ".join(known.FIVE_QUBIT),
        "Stabilizers of the five-qubit code\n"
        + "\n".join(f"g{n} = {word}" for n, word in enumerate(known.FIVE_QUBIT)),
        ",generator\n" + "\n".join(f"{n},{word}" for n, word in enumerate(known.FIVE_QUBIT)),
        str(np.array(known.FIVE_QUBIT)),
        "X0*Z1*Z2*X3\nX1*Z2*Z3*X4\nX0*X2*Z3*Z4\nZ0*X1*X3*Z4",
        "X1 Z2 Z3 X4, X2 Z3 Z4 X5, X1 X3 Z4 Z5, Z1 X2 X4 Z5",
        "X₁Z₂Z₃X₄ X_2Z_3Z_4X_5 X1X3Z4Z5 Z1X2X4Z5",
        "[" + "; ".join(rows(H)) + "]",
        "H = [" + ";\n".join(rows(H, ", ")) + "];",
        ";".join(rows(H, "")),
        str(H.tolist()),
        str(H.tolist()).replace("[", "{").replace("]", "}"),
        repr(H.astype(np.uint8)),
        np.array2string(1.0 * H, max_line_width=20),
        str(H.astype(bool)),
        "sep=;\nThe five-qubit code\n" + "\n".join(rows(H, ";")),
        "\n".join(rows(1.0 * H, ";")).replace(".", ","),
        "\n".join(rows(H, "\t")),
        pd.DataFrame(H).to_csv(),
        pd.DataFrame(H).to_csv(index=False),
        pd.DataFrame(H).to_csv(header=False),
        pd.DataFrame(H, columns=NAMES).to_csv(),
        pd.DataFrame(H, columns=NAMES).iloc[:, [0, 5, 1, 6, 2, 7, 3, 8, 4, 9]].to_csv(index=False),
    ],
)
def test_generators_as_text(tmp_path, text):
    for encoding, newline in (("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")):
        (path := tmp_path / "code.txt").write_text(text, encoding, newline=newline)
        assert list(map(str, codes.stabilizer(path=path).group.generators)) == known.FIVE_QUBIT
    assert_gives(FIVE, codes.stabilizer(path=path) if "%%" in text else codes.stabilizer(text))


@pytest.mark.parametrize(
    ("text", "summary"),
    [
        ("ZZI IZZ", "[[3,1]]"),
        (["XX XX", "ZZ ZZ"], "[[4,2]]"),
        (["ZZI III", "III ZZI"], "[[6,4]]"),
        ("X X X X", "[[4,3]]"),
        ([[1, 1, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 1, 1, 1]], "[[4,2]]"),
    ],
)
def test_spaces_within_and_between_generators(text, summary):
    assert codes.stabilizer(text).group.summary() == summary


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("XZZXL\nIXZZX\nXIXZZ", "holds 'L'"),
        ("1,1,O,0\n0,0,1,1", '"O" is not a number'),
        ("1,,1,0\n,1,1,0", "empty cells"),
        ("ZZII IZZI\nIIZZ ZIIZ", "one generator.*or as several"),
        ("Z0 Z1 Z1 Z2", "names 1 twice"),
        ("Z0*Z99", "100 qubits"),
        ("%%MatrixMarket matrix coordinate integer general\n1 4 2\n1 3 1\n1 4 2", "Give dim"),
        ("%%MatrixMarket matrix array integer general\n% Field: GF(4)\n1 2\n1\n0", "prime"),
    ],
)
def test_doubtful_generators_are_refused(tmp_path, text, message):
    (path := tmp_path / "code.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        codes.stabilizer(path=path)


def alist(matrix, padded):
    lists = [[np.flatnonzero(line) + 1 for line in side] for side in (matrix.T, matrix)]
    most = [max(map(len, side)) for side in lists]
    lines = [matrix.shape[::-1], most, *([len(line) for line in side] for side in lists)]
    for side, width in zip(lists, most, strict=True):
        lines += [np.pad(line, (0, (width - len(line)) * padded)) for line in side]
    return "\n".join(rows(lines))


@pytest.mark.parametrize("suffix", ["npy", "npz", "mtx", "txt", "alist", "unpadded", "swapped"])
def test_css_check_matrices(tmp_path, suffix):
    path, sparse = tmp_path / f"h.{suffix}", scipy.sparse.csr_array(HAMMING)
    writers = {
        "npy": lambda: np.save(path, HAMMING.astype(bool)),
        "npz": lambda: scipy.sparse.save_npz(path, sparse),
        "mtx": lambda: scipy.io.mmwrite(path, sparse),
        "txt": lambda: np.savetxt(path, HAMMING),
        "alist": lambda: path.write_text(alist(HAMMING, True)),
        "unpadded": lambda: path.write_text(alist(HAMMING, False)),
        "swapped": lambda: path.write_text(alist(HAMMING.T, True)),
    }
    writers[suffix]()
    assert_gives(STEANE, codes.stabilizer(hx=path, hz=HAMMING.tolist()))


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
    np.save(tmp_path / "single.npy", one)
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
        (np.eye(19, 2), KRAUS, "act on 16 levels.*19 levels"),
        (WORDS, KRAUS[:1], r"off the identity by 0\.19"),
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


def test_an_empty_cell_is_no_header(tmp_path):
    (path := tmp_path / "w.csv").write_text(",0\n0,1\n0,0\n1,0")
    with pytest.raises(InputError, match="empty cells"):
        codes.file(path)


def test_a_stray_array_is_no_word(tmp_path):
    zero, one = WORDS.T
    for arrays in ({"zero": zero, "one": one, "x": np.arange(16)}, {"a": zero, "b": one**2 + 1}):
        np.savez(path := tmp_path / "w.npz", **arrays)
        with pytest.raises(InputError, match="key = "):
            codes.file(path)
    np.savez(path, zero=zero, one=2 * one, gamma=0.1, name="mine")
    assert_gives(LEUNG, codes.file(path))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (WORDS.T[:, :, None] * WORDS.T[:, None], "density matrices"),
        (np.hstack([0.6 * WORDS, 0.8 * WORDS[::-1, ::-1] * 0]), "zero"),
        ("shor", r"codes\.shor\("),
        (codes.shor, r"codes\.shor\("),
        (DAMPING, "code comes first"),
    ],
)
def test_what_only_looks_like_words_is_refused(words, message):
    with pytest.raises(InputError, match=message):
        solve(words, DAMPING)


def test_subsystems_are_asked_for_or_said():
    qutrits = codes.stabilizer(["X1 X2 X3", "Z1 Z2 Z3"], dim=3).words
    with pytest.raises(InputError, match="dims"):
        solve(qutrits, channels.erasure(0.1))
    two_or_three = 0.028 * 8 / 9
    assert solve(qutrits, channels.erasure(0.1), dims=(3, 3, 3)).infidelity == pytest.approx(
        two_or_three
    )
    assert solve(np.eye(3), channels.erasure(0.1)).infidelity == pytest.approx(0.1 * 8 / 9)
    assert solve(np.eye(6, 2), channels.erasure(0.1), dims=[6]).infidelity == pytest.approx(0.075)
    with pytest.warns(UserWarning, match="1 mode of 16 levels; dims"):
        solve(WORDS, channels.loss(0.9))
    assert "taken as 4 qubits" in solve(WORDS, DAMPING).notes[-1]
    with pytest.warns(UserWarning, match="cutoff = 8 loses 0.74"):
        solve(codes.cat(3, cutoff=8), channels.loss(0.95))


@settings(max_examples=400)
@given(st.text("IXYZ_xzi+-− ,;#|012\n[]'*.⊗^=\t", max_size=30) | st.text(max_size=20))
def test_no_pauli_text_ends_in_a_traceback(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.txt"
    path.write_text(text, "utf-8")
    for read in (lambda: codes.stabilizer([text]).words, lambda: codes.stabilizer(path=path).words):
        try:
            assert len(read())
        except InputError as error:
            assert str(error)
