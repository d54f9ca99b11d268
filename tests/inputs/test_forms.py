"""One code or channel, saved in every form, gives one answer; and damage gives a refusal."""

import contextlib

import known
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import cell, save_matlab_73

from sweep_engine import InputError, channels, codes, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def word_files(folder, words):
    """Each with the keys that it needs. The words have two subsystems, of 3 and 4 levels."""
    flat, sparse = {"dims": (3, 4)}, scipy.sparse.csc_array(words)
    tensor, table = words.reshape(3, 4, 2), pd.DataFrame(words)
    lines = [[f"{x.real!r}{x.imag:+.17g}i" for x in row] for row in words.tolist()]
    parts = {f"{p}_{n}": getattr(words[:, n], p) for n in (0, 1) for p in ("real", "imag")}
    writers = [
        ("npy", lambda p: np.save(p, words.T), flat),
        ("npy", lambda p: np.save(p, tensor), {}),
        ("npy", lambda p: np.save(p, np.moveaxis(tensor, 2, 0)), {}),
        ("npz", lambda p: np.savez(p, *words.T), flat),
        ("npz", lambda p: scipy.sparse.save_npz(p, sparse), flat),
        ("mat", lambda p: scipy.io.savemat(p, {"r": {"name": "a", "in": {"V": words}}}), flat),
        ("mat", lambda p: scipy.io.savemat(p, {"V": cell(list(words.T))}), flat),
        ("mat", lambda p: scipy.io.savemat(p, {"V": sparse}), flat),
        ("mat", lambda p: save_matlab_73(p, V=tensor, eta=np.eye(1)), {}),
        ("mat", lambda p: save_matlab_73(p, r={"V": words, "name": "mine"}), flat),
        ("mat", lambda p: save_matlab_73(p, V=sparse), flat),
        ("mat", lambda p: save_matlab_73(p, V=list(words.T)), flat),
        ("txt", lambda p: np.savetxt(p, words, header="my code"), flat),
        ("txt", lambda p: p.write_text(str(words.T.tolist())), flat),
        ("txt", lambda p: p.write_text(np.array2string(words, precision=17)), flat),
        ("csv", table.to_csv, flat),
        ("csv", table.T.to_csv, flat),
        ("csv", lambda p: table.to_csv(p, index=False), flat),
        ("csv", lambda p: table.to_csv(p, header=["zero", "one"], sep="\t"), flat),
        ("csv", lambda p: pd.DataFrame(parts).to_csv(p, sep=";", decimal=","), flat),
        ("csv", lambda p: p.write_text("\n".join(map(",".join, lines))), flat),
    ]
    for number, (suffix, write, keys) in enumerate(writers):
        write(path := folder / f"words{number}.{suffix}")
        yield path, keys


def channel_files(folder, kraus):
    count, outputs, inputs = kraus.shape
    vectors, last = kraus.mT.reshape(count, -1), np.moveaxis(kraus, 0, 2)
    choi, other = vectors.T @ vectors.conj(), kraus.reshape(count, -1)
    columns, sizes = sum(np.kron(k.conj(), k) for k in kraus), {"outputs": outputs}
    arrays = [
        (kraus, {}),
        (last, {"layout": "index_last"}),
        (last.T, {"layout": "index_first_transposed"}),
        (kraus.T, {"layout": "index_last_transposed"}),
        (choi, {}),
        (choi / inputs, {"form": "choi"}),
        (other.T @ other.conj(), {}),
        (other.T @ other.conj(), {"form": "choi", "layout": "output_first"}),
        (columns, {"layout": "columns"}),
        (columns.conj(), {"form": "superoperator", "layout": "rows"}),
        (np.vstack(kraus), {"form": "kraus", **sizes}),
        (np.vstack(kraus), {"form": "stinespring", "layout": "index_first", **sizes}),
        (kraus.swapaxes(0, 1).reshape(-1, inputs), {"form": "stinespring", **sizes}),
    ]
    writers = [("npy", lambda p, array=array: np.save(p, array), keys) for array, keys in arrays]
    writers += [
        ("npz", lambda p: np.savez(p, *kraus, gamma=0.1), {}),
        ("mat", lambda p: scipy.io.savemat(p, {"K": cell(list(kraus))}), {}),
        ("mat", lambda p: scipy.io.savemat(p, {"Phi": cell(list(kraus), 2)}), {}),
        ("mat", lambda p: scipy.io.savemat(p, {"K": last}), {}),
        ("mat", lambda p: save_matlab_73(p, K=last), {}),
        ("mat", lambda p: save_matlab_73(p, noise={"K": list(kraus)}), {"key": "K"}),
        ("txt", lambda p: np.savetxt(p, choi), {}),
    ]
    for number, (suffix, write, keys) in enumerate(writers):
        write(path := folder / f"noise{number}.{suffix}")
        yield path, keys


@pytest.mark.parametrize("seed", range(4))
def test_words_in_every_form(tmp_path, seed):
    words = known.random_isometry(np.random.default_rng(seed), 12, 2, real=seed % 2)
    for path, keys in word_files(tmp_path, words):
        code = codes.file(path, **keys)
        assert code.dims == (3, 4), path
        np.testing.assert_allclose(code.words, words, atol=1e-14, err_msg=str(path))


@pytest.mark.parametrize(
    ("inputs", "outputs", "count"), [(2, 2, 3), (3, 3, 2), (2, 3, 4), (4, 4, 4)]
)
@pytest.mark.parametrize("real", [False, True])
def test_a_channel_in_every_form(tmp_path, inputs, outputs, count, real):
    rng = np.random.default_rng(count)
    start = np.eye(count * outputs, inputs) + 0.3 * known.random_isometry(
        rng, count * outputs, inputs, real
    )
    kraus = np.linalg.qr(start)[0].reshape(count, outputs, inputs)
    words = known.random_isometry(rng, inputs**2, 2)
    expected = solve(words, [np.kron(a, b) for a in kraus for b in kraus], rtol=1e-9).infidelity
    for path, keys in channel_files(tmp_path, kraus):
        found = solve(words, channels.file(path, **keys), rtol=1e-9)
        assert found.infidelity == pytest.approx(expected, rel=1e-8), path
        # With no keys it is right too, or else it says which one it needs.
        try:
            assert solve(words, channels.file(path)).infidelity == pytest.approx(
                expected, rel=1e-5
            ), path
        except InputError as error:
            assert keys and any(f"{key} = " in str(error) for key in ("form", "layout")), path


def test_kraus_axes_as_h5py_gives_them(work):
    kraus = channels.generalized_amplitude_damping(0.1, 0.1).kraus(2)
    np.save("k.npy", kraus.mT)
    found = solve(codes.leung(), channels.file("k.npy"))
    assert found.infidelity == pytest.approx(0.030526710737, rel=3e-6)
    assert 'layout = "index_first_transposed"' in str(found.notes)
    # Strong noise on a qutrit, in three operators, is as plausible as its complement.
    np.save("k.npy", known.random_isometry(np.random.default_rng(0), 9, 3).reshape(3, 3, 3).mT)
    with pytest.raises(InputError, match="layout = "):
        channels.file("k.npy")


def test_jump_operators_are_no_channel():
    with pytest.raises(InputError, match="lindblad"):
        channels.as_channel([0.1 * known.PAULI["Z"], np.diag([0.2], 1)])


@pytest.mark.parametrize("p", [1e-4, 0.03])
@pytest.mark.parametrize("m", ["full", "auto", 4])
def test_operators_that_are_left_out_widen_the_bracket(p, m):
    flips = [np.sqrt(p * (1 - p) ** 2) * known.pauli_matrix(word) for word in ("XII", "IXI", "IIX")]
    found = solve(codes.repetition(3), [(1 - p) ** 1.5 * np.eye(8), *flips], m)
    assert found.infidelity == pytest.approx(3 * p**2 - 2 * p**3, rel=1e-6)
    assert found.infidelity_floor <= 1e-20 and "lack" in found.notes[0]


@pytest.mark.parametrize("code", [codes.leung(), codes.gnu(2, 3), codes.surface(4)], ids=str)
@pytest.mark.parametrize("digits", [7, 9])
def test_rounded_operators_keep_the_bracket_true_and_the_route_fast(code, digits):
    exact = solve(code, channels.amplitude_damping(0.01), rtol=1e-3)
    found = solve(code, known.damping(0.01, 1).round(digits), rtol=1e-3)
    assert found.infidelity_floor <= exact.infidelity and exact.infidelity_floor <= found.infidelity
    assert found.infidelity - found.infidelity_floor < 1e-3 * exact.infidelity + 20 * 10.0**-digits


@pytest.mark.parametrize("outside", [0, 1, 3])
def test_operators_need_be_complete_on_the_code_space_only(outside):
    words, kraus = (
        np.pad(codes.binomial(1, 1).words, ((0, 5), (0, 0))),
        channels.loss(0.95).kraus(10)[:5],
    )
    kraus[:, :, 5:] *= outside
    found = solve(words, kraus)
    assert found.infidelity == pytest.approx(0.004533369657, rel=3e-6)
    assert found.infidelity - found.infidelity_floor < 1e-8
    two = solve(np.kron(words, words[:, :1]), kraus, dims=(10, 10))
    assert two.infidelity == pytest.approx(0.004533369657, rel=3e-6)
    with pytest.raises(InputError, match="on the code space"):
        solve(np.eye(10)[:, 8:], 1.0 * kraus * (np.arange(10) < 9))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder, words = tmp_path_factory.mktemp("forms"), known.random_problem(0, 2, 12, 2)[0]
    pairs = (
        (codes.file, word_files(folder, words)),
        (channels.file, channel_files(folder, known.damping(0.1, 1))),
    )
    return [(read, path, keys) for read, files in pairs for path, keys in files]


@settings(max_examples=400)
@given(which=st.integers(0, 40), place=st.floats(0, 1), junk=st.none() | st.binary(max_size=3))
def test_damaged_files_are_refused_or_still_read(saved, which, place, junk):
    read, path, keys = saved[which]
    data = path.read_bytes()
    at = int(place**2 * len(data))
    damaged = data[:at] if junk is None else data[:at] + junk + data[at + 1 :]
    (copy := path.with_stem("damaged")).write_bytes(damaged)
    with contextlib.suppress(InputError):
        assert isinstance(read(copy, **keys), codes.Code | channels.Channel)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_column_of_notes_is_left_out(tmp_path, delimiter):
    five = codes.five_qubit()
    strings = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
    checks = [[int(letter == half) for half in "XZ" for letter in each] for each in strings]
    tables = {
        "words": pd.DataFrame(five.words.real, columns=["zero", "one"]),
        "checks": pd.DataFrame(checks, columns=[f"{half}{n}" for half in "xz" for n in range(5)]),
        "strings": pd.DataFrame({"generator": strings}),
    }
    noise = channels.amplitude_damping(0.1)
    for name, table in tables.items():
        table["Remarks"] = ["checked, 2 times", "", "as in #3", "ok"] * (len(table) // 4)
        table.to_csv(path := tmp_path / f"{name}.csv", sep=delimiter, index=False)
        result = solve(codes.file(path) if name == "words" else codes.stabilizer(path=path), noise)
        assert result.infidelity == pytest.approx(solve(five, noise).infidelity, rel=2e-6)
        assert '"Remarks" holds notes' in str(result.notes)


def test_a_check_matrix_with_no_rows_is_refused_as_such(tmp_path):
    (path := tmp_path / "checks.csv").write_text("x1,x2,x3,z1,z2,z3\n")
    with pytest.raises(InputError, match="no row under it"):
        codes.stabilizer(path=path)
