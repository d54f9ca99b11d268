"""Random codes and channels in random containers, forms and orders, with random text around them.

Each file must be read rightly, or get a message that names the doubt. It must never give another
problem in silence. The truth is compared as a projector, a group or a superoperator.
"""

import functools
from collections import Counter
from typing import NamedTuple

import known
import numpy as np
import pytest
import scipy.sparse
import writers

from sweep_engine import InputError, channels, codes
from sweep_engine.pauli.operators import echelon_form, eliminate

TITLES = [
    "My code",
    "Table 2: results for the 3 devices",
    "Made on 2026-03-14 at 12:30",
    "n = 12",
    "Version 2 (draft), see arXiv:2607.24968",
    "-----------",
    "# a comment, 1 0 1",
    "Optimised with 2000 steps",
    "",
]
FOOTERS = ["last changed: 2020-01-15", "Page 1 of 1", "end", "% the end", "checked by 2 people", ""]
CALLS = {
    "python": ["{}", "H = {}", "M = np.array({})", "m = csr_matrix({}, dtype=complex)"],
    "matlab": ["{}", "A = {};", "A = sparse({});"],
    "julia": ["{}", "A = ComplexF64{}", "checks = matrix(F, {})"],
    "mathematica": ["{}", "mat = {};", "SparseArray[{}]"],
}
BINARY = [
    writers.save_npz,
    writers.save_hdf5,
    writers.save_matlab,
    writers.save_matlab_73,
    writers.save_jld2,
    writers.save_octave,
    *(
        functools.partial(writers.save_json, complex_as=way)
        for way in ("pairs", "parts", "strings", "records")
    ),
]
PAULIS = [known.PAULI[letter] for letter in "IXYZ"]


class Case(NamedTuple):
    """`is_right` judges what `read` returns. `is_plain` says that the file has just one reading."""

    read: object
    is_right: object
    is_plain: bool = True


class Maker:
    def __init__(self, seed, path):
        self.rng = np.random.default_rng(seed)
        self.path = path

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def write_text(self, body):
        titles = [self.pick(*TITLES) for _ in range(self.rng.integers(3))]
        footers = [self.pick(*FOOTERS) for _ in range(self.rng.integers(2))]
        text = "\n".join([*titles, body, *footers]) + "\n"
        encoding, newline = self.pick(("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\n"))
        self.path.write_text(text, encoding, newline=newline)

    def write_literal(self, array):
        style = self.pick(*CALLS)
        typed = writers.literal(array, style, self.pick(True, False))
        self.write_text(self.pick(*CALLS[style]).format(typed))

    def write_table(self, matrix, header=None, labels=None):
        between = self.pick(" ", ",", ";", "\t", " & ", " | ")
        style = self.pick("python", "matlab", "pairs")
        rows = [[writers.number_text(x, style) for x in row] for row in matrix]
        if labels:
            rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
        if header:
            rows.insert(0, ["state"] * bool(labels) + header)
        lines = [between.join(row) for row in rows]
        if "&" in between:
            lines = [r"\begin{tabular}{c|c}", *(line + r" \\" for line in lines), r"\end{tabular}"]
        if "|" in between:
            lines = [f"| {line} |" for line in lines]
        self.write_text("\n".join(lines))

    def write_arrays(self, **arrays):
        save = self.pick(*BINARY)
        if save is writers.save_npz and self.pick(True, False):
            arrays |= {"note": "from the lab", "gamma": 0.1}
        save(self.path, **arrays)

    def write_array(self, array):
        way = self.pick("npy", "arrays", "arrays", "literal", "table")
        if way == "npy":
            with self.path.open("wb") as stream:
                np.save(stream, array)
        elif way == "arrays":
            self.write_arrays(data=array)
        elif way == "table" and array.ndim == 2:
            self.write_table(array)
        else:
            self.write_literal(array)

    def write_parts(self, **arrays):
        patterns = self.pick(("{}_re", "{}_im"), ("real_{}", "imag_{}"), ("{}Re", "{}Im"))
        parts = {
            pattern.format(name): part
            for name, array in arrays.items()
            for pattern, part in zip(patterns, (array.real, array.imag), strict=True)
        }
        self.write_arrays(**parts)

    def with_an_axis_of_parts(self, array):
        return np.stack([array.real, array.imag], axis=self.pick(0, 1, -1))

    def words(self):
        dims = self.pick((7,), (12,), (3, 4), (2, 2, 2), (2, 2, 2, 2))
        length, count = np.prod(dims), self.pick(2, 2, 3)
        is_complex = self.pick(True, False)
        levels = np.sort(self.rng.choice(length, self.pick(length, 5), replace=False))
        levels[-1] = length - 1
        words = np.zeros((length, count), complex if is_complex else float)
        words[levels] = known.random_isometry(self.rng, len(levels), count, not is_complex)
        names = ["zero", "one", "two"][:count]
        keys = {}
        way = self.pick("matrix", "tensor", "named", "table", "listed", "parts", "axis", "columns")
        if way == "matrix":
            self.write_array(self.pick(words, words.T))
        elif way == "tensor":
            tensor = words.reshape(*dims, count)
            self.write_array(self.pick(tensor, np.moveaxis(tensor, -1, 0)))
        elif way == "named":
            self.write_arrays(**dict(zip(names, words.T, strict=True)))
        elif way == "table":
            labels = self.pick(
                None, [f"|{n}>" for n in range(length)], list(map(str, range(length)))
            )
            self.write_table(words, self.pick(None, names), labels)
        elif way == "listed" and set(dims) == {2}:
            self.write_table(words[levels], names, [f"{n:0{len(dims)}b}" for n in levels])
        elif way == "listed":
            table = np.column_stack([levels, words[levels]])
            self.write_array(self.pick(table, table.T))
        elif way == "parts":
            self.write_parts(**self.pick({"V": words}, dict(zip(names, words.T, strict=True))))
        elif way == "axis":
            self.write_array(self.with_an_axis_of_parts(self.pick(words, words.T)))
        else:
            header = [f"{part}_{name}" for name in names for part in ("re", "im")]
            parts = np.stack([words.real, words.imag], axis=2).reshape(length, -1)
            self.write_table(parts, self.pick(header, None))

        def is_right(code):
            has_the_shape = code.words.shape == words.shape and code.dims in (None, dims)
            projectors = (each @ each.conj().T for each in (code.words, words))
            return has_the_shape and np.allclose(*projectors, rtol=0, atol=1e-9)

        is_plain = way not in ("tensor", "axis") and not (is_complex and b"[[" in self.start())
        return Case(lambda: codes.file(self.path, **keys), is_right, is_plain)

    def start(self):
        start = self.path.read_bytes()[:40]
        return start if start.startswith(b'{"') else b""

    def noise(self):
        """Random weak noise, perhaps with a flag, and whether it is unital."""
        inputs = self.pick(2, 2, 2, 3, 4)
        outputs, count = inputs + self.pick(0, 0, 0, 1), self.pick(2, 3, 4, 5)
        is_real = self.pick(True, False)
        if outputs == inputs and self.pick(True, False, False):
            weights = np.sqrt([0.9] + [0.1 / (count - 1)] * (count - 1))
            turns = [np.eye(inputs) + 0.2 * self.rng.normal(size=(inputs, inputs))]
            turns += [known.random_isometry(self.rng, inputs, inputs, is_real) for _ in weights[1:]]
            unitaries = [u @ vh for u, _, vh in map(np.linalg.svd, turns)]
            return weights[:, None, None] * unitaries, True
        start = np.eye(count * outputs, inputs)
        start = start + 0.25 * known.random_isometry(self.rng, count * outputs, inputs, is_real)
        left, _, right = np.linalg.svd(start, full_matrices=False)
        return (left @ right).reshape(count, outputs, inputs), False

    def channel(self):
        kraus, is_unital = self.noise()
        count, outputs, inputs = kraus.shape
        ways = ["stack", "stack", "named", "parts", "axis", "choi", "superoperator", "isometry"]
        way = self.pick(*ways, *["ptm", "chi"] * (inputs == outputs != 3))
        keys = {}
        superoperator = sum(np.kron(k.conj(), k) for k in kraus)
        named = {f"K{n}": k for n, k in enumerate(kraus)}
        paulis = PAULIS if inputs == 2 else [np.kron(p, q) for p in PAULIS for q in PAULIS]
        if way == "stack":
            self.write_array(kraus.transpose(self.rng.permutation(3)))
        elif way == "named":
            self.write_arrays(**named)
        elif way == "parts":
            self.write_parts(**self.pick(named, {"K": kraus}))
        elif way == "axis":
            self.write_array(self.with_an_axis_of_parts(kraus))
        elif way == "choi":
            vectors = self.pick(kraus, kraus.mT).reshape(count, -1)
            self.write_array(vectors.T @ vectors.conj() / self.pick(1, inputs))
        elif way == "superoperator":
            self.write_array(superoperator)
        elif way == "isometry":
            keys = self.pick({}, {"form": "stinespring"})
            self.write_array(self.pick(kraus, kraus.swapaxes(0, 1)).reshape(-1, inputs))
        elif way == "ptm":
            images = [sum(k @ p @ k.conj().T for k in kraus) for p in paulis]
            self.write_array(np.real([[np.trace(p @ q) for q in images] for p in paulis]) / inputs)
        else:
            vectors = np.array([[np.trace(p @ k) / inputs for p in paulis] for k in kraus])
            self.write_array(vectors.T @ vectors.conj() * self.pick(1, inputs))

        def is_right(channel):
            found = sum(np.kron(k.conj(), k) for k in channel.kraus(channel.acts_on))
            return found.shape == superoperator.shape and np.allclose(found, superoperator, 0, 1e-9)

        is_plain = way in ("named", "ptm", "superoperator") and not is_unital and not self.start()
        return Case(lambda: channels.file(self.path, **keys), is_right, is_plain)

    def stabilizer(self):
        qubits, is_css = int(self.rng.integers(4, 10)), self.pick(True, False)
        given = known.random_generators(self.rng, qubits, self.pick(1, 2), is_css)
        truth = codes.stabilizer([word.lstrip("+-") for word in given]).group
        words = [str(generator) for generator in truth.generators]
        x = np.array([[letter in "XY" for letter in word] for word in words], int)
        z = np.array([[letter in "ZY" for letter in word] for word in words], int)
        hx, hz = x[~z.any(axis=1)], z[~x.any(axis=1)]
        is_css = len(hx) + len(hz) == len(words) and len(hx) and len(hz)
        way = self.pick("strings", "strings", "list", "matrix", "digits", "other order", "css")
        is_plain = True
        if way == "strings":
            self.write_strings(words, truth)
        elif way == "list":
            save = self.pick(writers.save_json, writers.save_jld2, writers.save_matlab)
            save(self.path, **{self.pick("stabilizers", "generators", "code"): words})
        elif way == "digits":
            self.write_digits(x, z, truth)
        elif way == "other order":
            interleaved = np.stack([x, z], axis=2).reshape(len(x), -1)
            names = [f"{letter}{n}" for n in range(qubits) for letter in "xz"]
            self.write_table(interleaved, names)
        elif way == "css" and is_css:
            sparse = self.pick(np.asarray, scipy.sparse.csc_array)
            if self.pick(True, False):
                self.pick(writers.save_matlab, writers.save_jld2)(
                    self.path, Hx=sparse(1.0 * hx), Hz=hz
                )
            else:
                style = self.pick("python", "matlab")
                typed = (writers.literal(h, style, on_lines=True) for h in (hx, hz))
                self.write_text("Hx = {}\nHz = {}".format(*typed))
        else:
            self.write_array(np.hstack([x, z]))

        def is_right(code):
            rows = echelon_form(truth.generators)
            has_the_size = (code.group.qubits, len(code.group.generators)) == (qubits, len(words))
            return has_the_size and not any(eliminate(g, rows).bits for g in code.group.generators)

        return Case(lambda: codes.stabilizer(path=self.path), is_right, is_plain)

    def labelled(self, rows):
        label = self.pick("", "", "g{} = ", "S_{}: ", "chi(0) ", "Row {}: ", "{}) ", "first")
        if label == "first":
            return [
                self.pick("Stabilizer generators: ", "S = ", "the checks are ") + rows[0],
                *rows[1:],
            ]
        return [label.format(number) + row for number, row in enumerate(rows, 1)]

    def write_strings(self, words, truth):
        between, identity = self.pick("", "", " ", ",", " & "), self.pick("I", "I", "_")
        rows = [between.join(word.replace("I", identity)) for word in words]
        if "&" in between:
            rows = [r"\begin{array}{cc}", *(row + r" \\" for row in rows), r"\end{array}"]
        else:
            rows = self.labelled(rows)
        if self.pick(True, False, False):
            logicals = [between.join(str(p).lstrip("-")) for p in truth.logical_x + truth.logical_z]
            rows = ["stabilizers", *rows, "logical operators", *logicals]
        self.write_text("\n".join(rows))

    def write_digits(self, x, z, truth):
        between, zero, bar = self.pick(
            ("", "0", ""), (" ", "0", " | "), (" ", ".", " "), ("", "0", "|")
        )
        rows = [
            bar.join(between.join("1" if bit else zero for bit in half) for half in halves)
            for halves in zip(x, z, strict=True)
        ]
        pattern = self.pick("{}", "[{}]")
        rows = self.labelled([pattern.format(row) for row in rows])
        parameters = f"{truth.qubits},{len(truth.logical_x)},{truth.distance()}"
        self.write_text("\n".join([self.pick("", parameters, f"[[{parameters}]] code"), *rows]))


def outcome(seed, path):
    """Returns "right", "warned" or "refused", and fails if the file is misread in silence."""
    maker = Maker(seed, path)
    case = [maker.words, maker.channel, maker.stabilizer][seed % 3]()
    try:
        found = case.read()
    except InputError as error:
        assert not case.is_plain and "can be read in several ways" in str(error), (seed, error)
        return "refused"
    if case.is_right(found):
        return "right"
    assert not case.is_plain and "could also be read" in str(found.notes), (seed, found.assumed)
    return "warned"


@pytest.mark.parametrize("first", [0, 200, 400])
def test_no_file_is_misread_in_silence(tmp_path, first):
    counts = Counter(outcome(seed, tmp_path / "input") for seed in range(first, first + 200))
    assert counts["right"] >= 170


@pytest.mark.large
def test_ten_thousand_files(tmp_path):
    counts = Counter(outcome(seed, tmp_path / "input") for seed in range(10_000))
    print(counts)
    assert counts["right"] >= 9000
