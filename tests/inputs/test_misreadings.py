"""Files that are easily misread: each gets its right meaning, or a clear message."""

import json

import known
import numpy as np
import pytest
import scipy.sparse
import writers

from sweep_engine import InputError, TooLargeError, channels, codes, solve

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROOT_HALF = 0.5**0.5
KITTEN = np.array([[ROOT_HALF, 0, 0, 0, ROOT_HALF], [0, 0, 1, 0, 0]]).T
TURNED_KITTEN = np.array([[ROOT_HALF, 0, 0, 0, 1j * ROOT_HALF], [0, 0, 1j, 0, 0]]).T
LEUNG = codes.leung().words
DAMPING = known.damping(0.1, 1)
TURNED_DAMPING = DAMPING @ (np.cos(0.2) * np.eye(2) + 1j * np.sin(0.2) * known.PAULI["X"])
STEANE = ["IIIXXXX", "IXXIIXX", "XIXIXIX", "IIIZZZZ", "IZZIIZZ", "ZIZIZIZ"]
HAMMING = np.array([[letter == "X" for letter in word] for word in STEANE[:3]], int)
FIVE = np.array([[letter == half for half in "XZ" for letter in w] for w in known.FIVE_QUBIT], int)


@pytest.fixture
def saved(tmp_path):
    """Writes a text, an array or some named arrays to a file whose suffix says nothing."""

    def save(content, write=writers.save_npz):
        path = tmp_path / "input.dat"
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        elif isinstance(content, dict):
            write(path, **content)
        else:
            with path.open("wb") as stream:
                np.save(stream, content)
        return path

    return save


def superoperator(kraus):
    return sum(np.kron(k.conj(), k) for k in kraus)


def assert_is(channel, kraus, atol=1e-12):
    found = superoperator(channel.kraus(channel.acts_on))
    np.testing.assert_allclose(found, superoperator(kraus), rtol=0, atol=atol)


def choi(kraus):
    vectors = kraus.mT.reshape(len(kraus), -1)
    return vectors.T @ vectors.conj()


def transfer_matrix(kraus):
    paulis = [known.PAULI[letter] for letter in "IXYZ"]
    images = [sum(k @ p @ k.conj().T for k in kraus) for p in paulis]
    return np.real([[np.trace(p @ image) / 2 for image in images] for p in paulis])


def generators(code):
    return list(map(str, code.group.generators))


def rows(matrix, between=" "):
    return "\n".join(between.join(map(str, row)) for row in matrix)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "(0.7071,0) (0,0) (0,0) (0,0) (0,0.7071)\n(0,0) (0,0) (0,1) (0,0) (0,0)",
            TURNED_KITTEN,
        ),
        ("{{1/Sqrt[2], 0, 0, 0, I/Sqrt[2]}, {0, 0, I, 0, 0}}", TURNED_KITTEN),
        (
            "(* mine *)\nV = {{0.5`20. Sqrt[2], 0, 0, 0, 0. + 0.5 I Sqrt[2]},\n"
            "{0, 0, 1.`*^0 I, 0, 0}};",
            TURNED_KITTEN,
        ),
        (
            "zero = ComplexF64[1, 0, 0, 0, im]/sqrt(2)\none = ComplexF64[0, 0, 1im, 0, 0]*1",
            TURNED_KITTEN,
        ),
        ("V = [1/sqrt(2) 0 0 0 1i/sqrt(2); 0 0 1i 0 0];", TURNED_KITTEN),
        ("zero = np.array([1, 0, 0, 0, 1]) / np.sqrt(2)\none = np.array([0, 0, 1, 0, 0])", KITTEN),
        (
            r"\begin{pmatrix} \frac{1}{\sqrt{2}} & 0 & 0 & 0 & \frac{\sqrt2}{2} \\ "
            r"& & 1 & & \end{pmatrix}",
            KITTEN,
        ),
        ("1//2 0 0 0 1//2\n0 0 1 0 0", KITTEN),
        ("n,zero,one\n0,1,0\n2,0,1\n4,1,0", KITTEN),
        ("V = [1 0 0 0 +1j; 0 0 1j 0 0]", TURNED_KITTEN),
        (
            "[[1. +0.j 0. +0.j 0. +0.j 0. +0.j 0. +1.j]\n[0.+0.j 0.+0.j 0. +1.j 0.+0.j 0.+0.j]]",
            TURNED_KITTEN,
        ),
        ("zero,one,n\n1,0,0\n0,1,2\n1,0,4", KITTEN),
        ("|4> 1/√2 0\n|0> 1/√2 0\n|2> 0 1", KITTEN),
        (",0,2,4\nzero,0.5,0,0.5\none,0,1,0", KITTEN),
        ("n,re,im,re,im\n0,0.7071,0,0,0\n2,0,0,0,1\n4,0,0.7071,0,0", TURNED_KITTEN),
        ("5 2\n1 0\n0 0\n0 1\n0 0\n1 0", KITTEN),
        ("zero\n1\n0\n0\n0\n1\none\n0\n0\n1\n0\n0", KITTEN),
        ('"0,7071","0"\n0,0\n0,1\n0,0\n"0,7071",0', KITTEN),
        (
            "zero,one,origin\n1,0,vacuum\n0,0,\n0,1,two photons\n0,0,none yet\n1,0,as in Eq. 4",
            KITTEN,
        ),
        ("state,zero,one\n0000,1,0\n0011,0,1\n1100,0,1\n1111,1,0", LEUNG),
        ("state,zero,one\n0,1,0\n11,0,1\n1100,0,1\n1111,1,0", LEUNG),
        ("|0,4>,1,0\n|4,0>,1,0\n|2,2>,0,1", codes.chuang_leung_yamamoto().words),
        ("04,1,0\n40,1,0\n22,0,1", codes.chuang_leung_yamamoto().words),
    ],
)
def test_words_as_text(saved, text, words):
    code = codes.file(saved(text))
    np.testing.assert_allclose(code.words, words, atol=1e-12)
    assert "could also" not in str(code.notes)


def test_listed_basis_states_bring_their_subsystems(saved):
    two_modes = codes.file(saved("n1,n2,zero,one\n0,4,0.7071,0\n4,0,0.7071,0\n2,2,0,1"))
    np.testing.assert_allclose(two_modes.words, codes.chuang_leung_yamamoto().words, atol=1e-12)
    assert codes.file(saved("|0,4>,1,0\n|4,0>,1,0\n|2,2>,0,1")).dims == (5, 5)
    assert codes.file(saved("0,1,0\n2,0,1\n4,1,0"), dims=[9]).words.shape == (9, 2)
    gnu = codes.file(saved("ones,zero,one\n0,1,0\n2,0,1\n4,1,0"), basis="dicke")
    np.testing.assert_allclose(gnu.words, codes.gnu(2, 2).words, atol=1e-14)
    with pytest.raises(InputError, match=r"several ways.*dims = \[9, 9\].*dims = \[13\]"):
        codes.file(saved("00,1,0\n04,0,1\n08,1,0\n12,0,1"))


def test_an_index_beside_the_words_is_no_word(saved):
    table = np.column_stack([np.arange(5), KITTEN])
    for array in (table, table.T, table + np.eye(3)[0]):
        np.testing.assert_allclose(codes.file(saved(array)).words, KITTEN, atol=1e-15)
    assert codes.file(saved(table), labels=False, layout="columns").logical_dim == 3


def test_a_table_of_parameters_is_no_code(saved):
    decibels = np.arange(6, 10, 0.5)
    table = np.column_stack([decibels, 10 ** (-decibels / 20), 10 ** (decibels / 10) / 2])
    with pytest.raises(InputError, match=r"overlap.*table of parameters"):
        codes.file(saved(table))
    crooked = codes.file(saved(KITTEN @ [[1, 3], [0, 3]]))
    assert "overlap by up to 0.71, and their norms differ" in str(crooked.notes)
    assert "overlap by" not in str(codes.file(saved(KITTEN @ [[1, 0.6], [0, 0.8]])).notes)


def test_an_axis_of_imaginary_parts(saved):
    parts = np.stack([TURNED_KITTEN.T.real, TURNED_KITTEN.T.imag], axis=-1)
    doubtful = codes.file(saved(parts))
    assert doubtful.dims == (5, 2) and 'imaginary = "last"' in str(doubtful.notes)
    for keys in ({"imaginary": "last"}, {"dims": [5]}):
        settled = codes.file(saved(parts), **keys)
        np.testing.assert_allclose(settled.words, TURNED_KITTEN, atol=1e-15)
        assert not settled.notes
    assert not codes.file(saved(parts), dims=[5, 2]).notes
    from_json = codes.file(saved({"words": TURNED_KITTEN.T}, writers.save_json))
    np.testing.assert_allclose(from_json.words, TURNED_KITTEN, atol=1e-15)

    operators = np.stack([TURNED_DAMPING.real, TURNED_DAMPING.imag], axis=1)
    assert 'imaginary = "second"' in str(channels.file(saved(operators)).notes)
    assert_is(channels.file(saved(operators), imaginary="second"), TURNED_DAMPING)
    assert_is(channels.as_channel(operators, imaginary="second"), TURNED_DAMPING)


def test_parts_in_named_arrays(saved):
    path = saved({"real": TURNED_DAMPING.real, "imag": TURNED_DAMPING.imag})
    for key in (None, ["real", "imag"]):
        assert_is(channels.file(path, key=key), TURNED_DAMPING)
    named = {
        f"K{n}_{p}": getattr(k, q)
        for n, k in enumerate(TURNED_DAMPING)
        for p, q in [("re", "real"), ("im", "imag")]
    }
    for key in (None, ["K0", "K1"]):
        assert_is(channels.file(saved(named), key=key), TURNED_DAMPING)
    words = saved({"Vr": KITTEN * 0.6, "Vi": KITTEN * 0.8})
    assert 'read without "Vi"' in str(codes.file(words, key="Vr").notes)


@pytest.mark.parametrize(
    "text",
    [
        f"checks = matrix(F, [{rows(FIVE).replace(chr(10), ';' + chr(10))}])",
        f"H = csr_matrix({json.dumps(FIVE.tolist()).replace('], ', '],' + chr(10))})",
        f"matrix(GF(2), 4, 10, {FIVE.ravel().tolist()})",
        f"Check matrix: {rows(FIVE)}",
        "\n".join(f"chi(0) {row}" for row in rows(FIVE).split("\n")),
        "\n".join(f"{row}   row {n}" for n, row in enumerate(rows(FIVE).split("\n"))),
        "\n".join(
            f"{word} {row}"
            for word, row in zip(known.FIVE_QUBIT, rows(FIVE).split("\n"), strict=True)
        ),
        f"5,1,3\n{rows(FIVE, '')}",
        f"4 10\n{rows(FIVE)}",
        f"The [[5,1,3]] code\n\n{rows(FIVE)}\n\nlast changed: 2020-01-15",
        rows(FIVE).replace("0", "."),
        rows(FIVE, "").replace("0", "."),
        "\\left(\\begin{array}{ccccc|ccccc}\n"
        + rows(FIVE, " & ").replace("\n", " \\\\\n")
        + "\n\\end{array}\\right)",
        rows(FIVE.T),
        rows(FIVE[:, [0, 5, 1, 6, 2, 7, 3, 8, 4, 9]]),
        f"X part\n{rows(FIVE[:, :5])}\nZ part\n{rows(FIVE[:, 5:])}",
        "Stabilizer generators: " + "\n   ".join(known.FIVE_QUBIT),
        "The code is stabilised by XZZXI, IXZZX, XIXZZ and ZXIXZ.",
        "S = <XZZXI, IXZZX, XIXZZ, ZXIXZ>",
        "g1 = XZZXI, g2 = IXZZX, g3 = XIXZZ, g4 = ZXIXZ",
        "; ".join(map(",".join, known.FIVE_QUBIT)),
        "\n".join(",".join(word).replace("I", "") for word in known.FIVE_QUBIT),
        "\n".join(
            rf"g_{{{n}}} & = " + r" \otimes ".join(w) + r" \\"
            for n, w in enumerate(known.FIVE_QUBIT)
        ),
        "| name | operator |\n|---|---|\n"
        + "\n".join(f"| g{n} | {w} |" for n, w in enumerate(known.FIVE_QUBIT)),
        "The cyclic code of XZZXI\n" + "\n".join(known.FIVE_QUBIT) + "\nfrom a paper of 1996",
        "MPP X0*Z1*Z2*X3 X1*Z2*Z3*X4\nTICK\nMPP X0*X2*Z3*Z4 Z0*X1*X3*Z4",
        json.dumps({"name": "five", "n": 5, "k": 1, "d": 3, "stabilizers": known.FIVE_QUBIT}),
        json.dumps({"code": {"checks": [list(word) for word in known.FIVE_QUBIT]}}),
        json.dumps({"rows": rows(FIVE, "").split()}),
    ],
)
def test_the_five_qubit_code_among_other_text(saved, text):
    code = codes.stabilizer(path=saved(text))
    assert generators(code) == known.FIVE_QUBIT and not code.notes


def test_both_matrices_of_a_css_code_in_one_file(saved):
    sparse = scipy.sparse.csr_array(HAMMING)
    by_rows = {
        "indices": sparse.indices.tolist(),
        "indptr": sparse.indptr.tolist(),
        "shape": [3, 7],
    }
    for text in (
        f"X checks\n{rows(HAMMING)}\nZ checks\n{rows(HAMMING)}",
        f"Hx: {rows(HAMMING)}\nHz: {rows(HAMMING)}",
        json.dumps({"hx": by_rows, "hz": by_rows, "lx": [[1] * 7], "lz": [[1] * 7]}),
    ):
        path = saved(text)
        assert generators(codes.stabilizer(path=path)) == STEANE
        assert generators(codes.stabilizer(hx=path, hz=path)) == STEANE
    assert generators(codes.stabilizer(path=saved("Hx = [1 1 1 1]\nHz = [1 1 1 1]"))) == [
        "XXXX",
        "ZZZZ",
    ]
    path = saved({"a": HAMMING, "b": HAMMING})
    assert generators(codes.stabilizer(path=path, key=["a", "b"])) == STEANE


def test_a_key_picks_one_of_several_codes(saved):
    path = saved(
        json.dumps({"five": {"stabilizers": known.FIVE_QUBIT}, "seven": {"stabilizers": STEANE}})
    )
    with pytest.raises(InputError, match=r'key = "five.stabilizers".*key = "seven.stabilizers"'):
        codes.stabilizer(path=path)
    assert generators(codes.stabilizer(path=path, key="seven.stabilizers")) == STEANE


@pytest.mark.parametrize(
    "logicals",
    [
        "logical\nXXXIIII\nZZZIIII",
        "# Logical operators\nZZZIIII\nXXXIIII",
        "X_L = XXXIIII\nZ_L = ZZZIIII",
        "Logical Z: ZZZIIII\nLogical X: XXXIIII",
    ],
)
def test_a_section_of_logical_operators(saved, logicals):
    code = codes.stabilizer(path=saved("stabilizer\n" + "\n".join([*STEANE, logicals])))
    assert generators(code) == STEANE and not code.notes
    assert (str(*code.group.logical_x), str(*code.group.logical_z)) == ("XXXIIII", "ZZZIIII")
    incomplete = codes.stabilizer(path=saved("\n".join([*STEANE[1:], logicals])))
    assert "logical operators are not those of its generators" in str(incomplete.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[w w^2 w^2 w 0]\n[0 w w^2 w^2 w]", r"GF\(4\)"),
        (rows(FIVE) + "\n1 0 1", "line 5 has 3 entries, not 10"),
        ("1 0 0\n" + rows(FIVE), "entries"),
        (rows(FIVE)[:-1] + "O", '"O" is not a number'),
        (rows(FIVE)[:-3] + "NULL NULL", '"NULL" is not a number'),
        ("[[1 0 0 ... 1 0 0]\n [0 1 0 ... 1 1 0]]", "part left out"),
        (f"H = {FIVE.T.tolist()}.T", "changes the matrix"),
        ("g1 = XZZXI\ng2 = IXZQX", "holds 'Q'"),
        ('{"stabilizers": ["XX"], "stabilizers": ["ZZ"]}', "stands twice"),
        ('{"stabilizers": ["XX",]}', "not valid JSON"),
        (rows(np.ones((2, 60), int)), "60 columns.*or 30"),
    ],
)
def test_what_cannot_be_accounted_for_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        codes.stabilizer(path=saved(text))


@pytest.mark.parametrize(
    "text",
    [
        '{"a": ' + "[" * 40 + "1" + "]" * 40 + "}",
        '{"a": ' + "[" * 5000 + "1" + "]" * 5000 + "}",
        "{" * 40 + "1" + "}" * 40,
        "# name: a\n# type: cell\n# rows: 1\n# columns: 1\n" * 40,
        "# name: a\n# type: sparse matrix\n# nnz: 0\n# rows: 99999999\n# columns: 99999999\n",
        '{"indices": [], "indptr": [0], "shape": [99999999, 99999999]}',
        '{"a": [' + "1," * 2**20 + "1]}",
    ],
    ids=range(7),
)
def test_the_limits_hold_for_every_format(saved, text):
    for read in (codes.file, channels.file, lambda path: codes.stabilizer(path=path)):
        with pytest.raises(TooLargeError, match="limit"):
            read(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "0=",
        '{"re": [1e999, 1], "im": [1, 1e999]}',
        "[[[1e999j, 0], [0, 1]]]",
        "9**9**9 1\n1 0",
        "[[]]",
        "gauge: II",
        "XX\nlogical op--" + "9" * 60 + "x\nZZ",
    ],
)
def test_what_fuzzing_has_found_ends_in_no_traceback(saved, text):
    for read in (codes.file, channels.file, lambda path: codes.stabilizer(path=path)):
        with pytest.raises(InputError):
            read(saved(text))


def test_julia_and_octave_have_their_axes_reversed(saved):
    lowering = np.diag(np.sqrt(0.3 * np.arange(1, 5)), 1)
    expected = channels.loss(np.exp(-0.3 * 0.25)).kraus(5)
    for write in (writers.save_jld2, writers.save_octave):
        path = saved({"L": lowering, "other": np.ones(3)}, write)
        assert_is(channels.lindblad(0.25, path, jumps=["L"]), expected)
        assert_is(channels.file(saved({"K": list(TURNED_DAMPING)}, write)), TURNED_DAMPING)
    path = saved({"L": scipy.sparse.csc_array(lowering)}, writers.save_jld2)
    assert_is(channels.lindblad(0.25, path), expected)


def test_octaves_other_types(saved):
    path = saved(
        "# name: noise\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 3\n"
        "# name: K0\n# type: diagonal matrix\n# rows: 2\n# columns: 2\n1\n0.8\n\n\n"
        "# name: K1\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n1 2 0.6\n\n\n"
        "# name: gamma\n# type: scalar\n0.36\n\n\n"
    )
    assert_is(channels.file(path), known.damping(0.36, 1))


def test_operators_typed_with_their_factors(saved):
    text = "K0 = np.sqrt(0.9) * np.array([[1, 0], [0, 1]])\nK1 = [0 -1i; 1i 0]/sqrt(10)"
    assert_is(channels.file(saved(text)), [0.9**0.5 * np.eye(2), 0.1**0.5 * known.PAULI["Y"]])


def test_pauli_transfer_and_chi_matrices(saved):
    assert_is(channels.file(saved(transfer_matrix(TURNED_DAMPING))), TURNED_DAMPING)
    x, y, z = (known.PAULI[letter] for letter in "XYZ")
    for second in (y, -1j * y):
        vectors = np.array(
            [[np.vdot(p, k) / 2 for p in (np.eye(2), x, second, z)] for k in TURNED_DAMPING]
        )
        assert_is(channels.file(saved(vectors.T @ vectors.conj())), TURNED_DAMPING)
    # The zeros stay exact, so that the fast routes apply.
    result = solve(codes.surface(4), transfer_matrix(DAMPING), rtol=1e-3)
    expected = solve(codes.surface(4), channels.amplitude_damping(0.1), rtol=1e-3)
    assert result.infidelity == pytest.approx(expected.infidelity, rel=1e-3)


def test_an_isometry_with_a_flag(saved):
    kraus = channels.sequence([channels.amplitude_damping(0.05), channels.erasure(0.05)]).kraus(2)
    isometry = kraus.swapaxes(0, 1).reshape(-1, 2)
    for form in (None, "stinespring"):
        assert_is(channels.file(saved(isometry), form=form), kraus)
    assert "outputs = 3" in str(channels.file(saved(np.vstack(kraus)), form="kraus").notes)


def test_a_second_valid_reading_gets_a_warning_and_keeps_its_number(saved):
    turn = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])
    unital = turn @ np.array([0.9**0.5 * np.eye(2), 0.1**0.5 * known.PAULI["X"]])
    for array, kraus, other in [
        (choi(unital), unital, "output_first"),
        (known.damping(0.9, 1), known.damping(0.9, 1), "index_middle"),
    ]:
        channel = channels.file(saved(array))
        assert_is(channel, kraus)
        assert other in str(channel.notes)
    assert not channels.file(saved(choi(unital)), layout="input_first").notes
    assert not channels.file(saved(DAMPING)).notes and not channels.file(saved(choi(DAMPING))).notes


def test_operators_counted_along_the_middle_axis(saved):
    kraus = channels.loss_dephasing(0.9, sigma=0.1).kraus(5)
    assert_is(channels.file(saved(kraus.swapaxes(0, 1))), kraus)


def test_only_a_valid_array_is_taken_or_suggested(saved):
    assert_is(channels.file(saved({"times": np.arange(7.0), "K": DAMPING})), DAMPING)
    with pytest.raises(InputError, match='key = "weak"'):
        channels.file(saved({"junk": np.ones((4, 4)), "weak": choi(DAMPING)}))


def test_a_measured_channel_is_projected_on_request(saved):
    errors = 1e-4 * np.random.default_rng(0).normal(size=(4, 4)) * [[0], [5], [5], [5]]
    measured = transfer_matrix(DAMPING) + errors
    with pytest.raises(InputError, match=r"Pauli transfer.*eigenvalue.* -0\.000\d.*project = true"):
        channels.file(saved(measured))
    projected = channels.file(saved(measured), project=True)
    assert_is(projected, DAMPING, atol=2e-3)
    result = solve(codes.leung(), projected)
    of_the_nearby_channel = solve(codes.leung(), projected.kraus(2))
    assert (
        result.infidelity_floor + 1e-4 < of_the_nearby_channel.infidelity < result.infidelity - 1e-4
    )
    assert "projected onto a channel, which moved it by 0.00" in str(result.notes)


@pytest.mark.parametrize("code", [codes.leung(), codes.surface(4)], ids=str)
def test_rounded_operators_are_called_so(code):
    rounded = known.damping(0.05, 1).round(4)
    with pytest.raises(InputError, match=r"off the identity by .*rounding.*project = true"):
        solve(code, rounded)
    result = solve(code, channels.as_channel(rounded, project=True), rtol=1e-4)
    exact = solve(code, channels.amplitude_damping(0.05), rtol=1e-4)
    assert (
        result.infidelity_floor <= exact.infidelity_floor <= exact.infidelity <= result.infidelity
    )
    assert result.infidelity < 1.03 * exact.infidelity


def test_implausible_outcomes_get_a_warning(saved):
    def warnings_of(code, channel):
        with pytest.warns(UserWarning) as caught:
            solve(code, channel)
        return str([str(each.message) for each in caught])

    damping = channels.amplitude_damping(0.1)
    assert "far from the identity" in warnings_of(codes.leung(), DAMPING.swapaxes(0, 1))
    assert "no generator touches qubit 1 of 5" in warnings_of(["IXXXX", "IZZZZ"], damping)
    assert "cannot detect a single Z error" in warnings_of(["ZZI", "IZZ"], channels.phase_flip(0.1))
    stated = codes.stabilizer(path=saved("[[5,1,3]]\n" + "\n".join(known.FIVE_QUBIT[1:])))
    assert "states k = 1, but its generators give k = 2" in warnings_of(stated, damping)
    assert "check matrix" in warnings_of(np.kron(np.eye(2), np.ones(4)), damping)
    assert "encoder" in warnings_of(np.kron(KITTEN, KITTEN), channels.loss(0.9))
    np.save(half := saved("").with_name("toric_hx.npy"), np.kron(np.eye(2), np.ones(4)))
    assert "one half of a CSS code" in warnings_of(codes.stabilizer(path=half), damping)


@pytest.mark.filterwarnings("error")
def test_ordinary_problems_get_none():
    solve(["ZZI", "IZZ"], channels.bit_flip(0.1))
    solve(["ZZI", "IZZ"], channels.pauli(px=0.1, pz=0.001))
    solve(codes.repetition(3), channels.phase_flip(0.1))
    solve(codes.stabilizer(gauge=["XIXI", "IXIX", "ZZII", "IIZZ"]), channels.depolarizing(0.1))
    solve(codes.shor(), known.damping(0.3, 1))
    cat = codes.cat(3)
    solve(cat, channels.loss(0.7).kraus(cat.physical_dim))


@pytest.mark.parametrize(
    ("table", "hint"),
    [
        ('channel = "phase_damping"\ngamma = 0.2', "phase_flip with p = (1 − √(1 − γ))/2"),
        ('channel = "phase_flip"\ngamma = 0.19', "write p = 0.05"),
        ('channel = "dephasing"\ngamma = 0.2', "sigma = √γ"),
        ('channel = "dephasing"\np = 0.2', "phase_flip"),
        ('channel = "bit_phase_flip"\np = 0.2', "pauli, with py = p"),
        ('channel = "loss"\nkappa_t = [0.1, 0.2]', "write eta = 0.904837"),
        ('channel = { kind = "loss", loss_db = 3 }', "write eta = 0.501187"),
        ('channel = "loss"\neta = 3', "3 dB, write 0.501187"),
        ('channel = "loss"\nepsilon = 0.1', "gamma = 1 − eta"),
        ('channel = "loss"\ntheta = 0.1', "cos²θ"),
        ('channel = "phase_noise_model"\np = 0.1', "Choose from"),
        ('channel = "amplitude_dampnig"\ngamma = 0.1', 'Did you mean "amplitude_damping"?'),
        ('channel = "DepolarizingChannel"\np = 0.1', 'Did you mean "depolarizing"?'),
    ],
)
def test_foreign_names_get_their_conversion(work, cli, table, hint):
    work.write(f'[sweep.s]\ncode = "leung"\n{table}')
    message = cli("plan", "job.toml", status=2)
    assert hint in message and ("Did you mean" in hint or "Did you mean" not in message)


def test_squeezing_in_decibels():
    with pytest.raises(InputError, match=r"write delta = 0\.316228"):
        codes.gkp(squeezing_db=10)
    with pytest.raises(InputError, match=r"10 dB of squeezing, write 0\.316228"):
        codes.gkp(10)


@pytest.mark.parametrize(
    "text",
    [
        "K0 = {{1, 0}, {0, Sqrt[0.9]}}\nK1 = Sqrt[0.1] {{0, 1}, {0, 0}}",
        "K0 = {{1, 0}, {0, Sqrt[0.9]}}\nK1 = {{0, 1}, {0, 0}} Sqrt[0.1]",
        "K0 = [1 0; 0 sqrt(0.9)]\nK1 = 0.31622776601683794[0 1; 0 0]",
        "K0 = [1 0; 0 sqrt(0.9)]\nK1 = sqrt(0.1)[0 1; 0 0]",
    ],
)
def test_a_factor_with_no_sign_of_multiplication(saved, text):
    assert_is(channels.file(saved(text)), DAMPING)


@pytest.mark.parametrize(
    "text",
    [
        "V = np.sqrt([[0.25, 0, 0.75, 0], [0, 0.75, 0, 0.25]])",
        "V = fliplr(\n[1 0 0; 0 1 0])",
        "zero = np.sqrt([0.25, 0, 0.75, 0])\none = np.sqrt([0, 0.75, 0, 0.25])",
        "V = [np.sqrt([0.25, 0, 0.75, 0]), np.sqrt([0, 0.75, 0, 0.25])]",
        "V = Sqrt[{{1, 0, 3, 0}, {0, 3, 0, 1}}]",
        "V = np.array(expm([[0, 1], [1, 0]]))",
    ],
)
def test_a_call_that_changes_the_numbers_is_refused(saved, text):
    with pytest.raises(InputError, match="Write out the result"):
        codes.file(saved(text))


@pytest.mark.parametrize("text", ["V = mine([1 0 0; 0 1 0])", "V = g {{1, 0, 0}, {0, 1, 0}}"])
def test_an_unknown_call_or_factor_gets_a_warning(saved, text):
    assert "is not applied" in str(codes.file(saved(text)).notes)


@pytest.mark.parametrize(
    "text",
    [
        "# logical Z\nZZII\n# stabilizers\nXXXX\nZZZZ",
        "XL: XXII\nZL: ZIZI\ng1: XXXX\ng2: ZZZZ",
        "# gauge colour code, or not\nXXXX\nZZZZ",
    ],
)
def test_logical_operators_above_the_generators(saved, text):
    assert generators(codes.stabilizer(path=saved(text))) == ["XXXX", "ZZZZ"]


def test_what_is_left_out_and_may_matter_gets_a_warning(saved):
    signed = {"stabilizers": ["ZZII", "IIZZ", "XXXX"], "signs": [-1, -1, 1]}
    assert "signs of the generators" in str(codes.stabilizer(path=saved(json.dumps(signed))).notes)
    assert not codes.stabilizer(path=saved(json.dumps(signed | {"signs": [1, 1, 1]}))).notes
    one_too_short = {"w0": np.eye(8)[0], "w1": np.eye(8)[3], "w2": np.eye(7)[6]}
    assert "w2 were not read" in str(codes.file(saved(one_too_short)).notes)
    assert "is ignored" in str(channels.as_channel(list(DAMPING), "index_last_transposed").notes)
    assert "is ignored" in str(channels.as_channel(DAMPING, outputs=3).notes)


def test_orthogonal_words_of_one_norm_are_not_taken_for_parts(saved):
    assert codes.file(saved(ROOT_HALF * np.eye(8)[:, :4])).logical_dim == 4


def test_a_lifetime_is_not_converted_as_if_it_were_kappa_t():
    with pytest.raises(InputError) as refusal:
        channels.amplitude_damping(T1=50)
    assert "1 − exp(−κt)" in str(refusal.value) and "write" not in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "n,zero,one\n0,1,0\n4,1,0\n2,0,1",
        "n,0,1\n0,1,0\n2,0,1\n4,1,0",
        "0_L 1_L\n1 0\n0 0\n0 1\n0 0\n1 0",
        "eta=0.95, F=0.9954\n1 0\n0 0\n0 1\n0 0\n1 0",
        "N = 1, S = 1\n1 0 0 0 1\n0 0 1 0 0",
        "V =\n\n Columns 1 through 3\n\n 1 0 0\n 0 0 1\n\n Columns 4 through 5\n\n 0 1\n 0 0\n",
        "{{0.7071, 0, 0, 0, 0.70\\\n71}, {0, 0, 1, 0, 0}}",
        "# zero\n1\n0\n0\n0\n1\n# one\n0\n0\n1\n0\n0",
        '{"columns": ["a", "b"], "index": [0, 2, 4], "data": [[1, 0], [0, 1], [1, 0]]}',
    ],
)
def test_more_ways_to_write_the_kitten_code(saved, text):
    np.testing.assert_allclose(codes.file(saved(text)).words, KITTEN, atol=1e-12)


def test_basis_states_beside_the_amplitudes(saved):
    import pandas as pd
    import xarray as xr

    occupied, levels = KITTEN[::2], [0, 2, 4]
    for code in (
        codes.file(saved({"fock": np.array(levels), "words": occupied.T})),
        codes.file(saved({"n": np.array(levels), "zero": occupied[:, 0], "one": occupied[:, 1]})),
        codes.as_code(pd.DataFrame(occupied, levels)),
        codes.as_code(xr.DataArray(occupied.T, {"n": levels}, ["word", "n"])),
    ):
        np.testing.assert_allclose(code.words, KITTEN, atol=1e-12)
    assert codes.file(saved("|1>,1,0\n|2>,0,1\n|3>,1,0")).mean_photons == pytest.approx(2)


@pytest.mark.parametrize("names", [("K{}", "K{}_imag"), ("KR{}", "KI{}"), ("rK{}", "iK{}")])
def test_further_names_of_parts(saved, names):
    arrays = {}
    for number, operator in enumerate(TURNED_DAMPING):
        arrays |= {names[0].format(number): operator.real, names[1].format(number): operator.imag}
    assert_is(channels.file(saved(arrays)), TURNED_DAMPING)


def test_strong_damping_never_passes_for_weak_in_silence(saved):
    strong = known.damping(0.9, 1)
    for array in (np.vstack(strong), strong.swapaxes(0, 1).reshape(4, 2), np.dstack(strong)):
        assert "could also be read" in str(channels.file(saved(array)).notes)


def test_labels_that_state_an_order(saved):
    order = [0, 3, 1, 2]
    matrix = transfer_matrix(TURNED_DAMPING)[np.ix_(order, order)]
    lines = [f"{letter},{rows([row], ',')}" for letter, row in zip("IZXY", matrix, strict=True)]
    assert_is(channels.file(saved("\n".join([",I,Z,X,Y", *lines]))), TURNED_DAMPING)
    z_first = saved("Check matrix (Z|X)\n1 1 0 0 0 0\n0 1 1 0 0 0")
    assert generators(codes.stabilizer(path=z_first)) == ["ZZI", "IZZ"]


@pytest.mark.parametrize(
    "text",
    [
        "name: leung\nstabilizers:\n  - ZZII\n  - IIZZ\n  - XXXX",
        "| g1 | `ZZII` |\n| g2 | `IIZZ` |\n| g3 | `XXXX` |",
        "Logical zero,Logical one\nZZII\n\u0399\u0399\u0396\u0396\nXXXX",
    ],
)
def test_dashes_backticks_and_greek_capitals(saved, text):
    assert generators(codes.stabilizer(path=saved(text))) == ["ZZII", "IIZZ", "XXXX"]


def test_a_key_may_name_a_whole_record(saved):
    path = saved(json.dumps({"a": {"stabilizers": ["ZZ"]}, "b": {"stabilizers": STEANE, "n": 7}}))
    assert generators(codes.stabilizer(path=path, key="b")) == STEANE


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        (codes.file, "V = [1 0 0 0 0; 0 0 1 0 0];\nV(1,5) = 1;"),
        (channels.file, "K0 = 0.995 * np.array([[1, 0], [0, 1]])\nK1 = np.sqrt(0.01) * Z"),
    ],
)
def test_a_statement_is_no_title(saved, kind, text):
    with pytest.raises(InputError, match="Write out the result"):
        kind(saved(text))


def test_operators_from_a_paper(saved):
    text = (
        r"K_0 = \begin{pmatrix} 1 & 0 \\ 0 & \sqrt{0.9} \end{pmatrix}, \quad "
        r"K_1 = \sqrt{0.1}\begin{pmatrix} 0 & 1 \\ 0 & 0 \end{pmatrix}"
    )
    assert_is(channels.file(saved(text)), DAMPING)


def test_a_measured_matrix_is_not_passed_over_or_taken_for_another_form(saved):
    with pytest.raises(InputError, match="several arrays"):
        channels.file(saved({"kraus": TURNED_DAMPING.round(3), "ideal": np.eye(2)}))
    generator = np.random.default_rng(0)
    for _ in range(10):
        measured = transfer_matrix(known.damping(0.005, 1))
        measured[1:] += 0.002 * generator.normal(size=(3, 4))
        assert "transfer matrix" in channels.file(saved(measured), project=True).reading
