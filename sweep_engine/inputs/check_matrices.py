"""Stabilizer generators from Pauli strings, check matrices and Matrix Market files."""

import io
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError, TooLargeError, at
from sweep_engine.inputs.arrays import ask_for_key, read_arrays, to_array
from sweep_engine.inputs.pauli import Pauli, echelon_form
from sweep_engine.inputs.text import read_text
from sweep_engine.limits import check_qubits
from sweep_engine.parameters import show

_SIGNED = re.compile(r"([+-]?)(1?\*)?([IXYZ_.]+)")
_SPREADSHEET_ERROR = re.compile(r"#(NAME\?|N/A\b|(DIV/0|VALUE|REF|NUM|NULL|ERROR)!)")


def _lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that hold something, without comments, quotes and brackets."""
    text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", text))
    found = []
    for number, line in enumerate(text.split("\n"), 1):
        if lost := _SPREADSHEET_ERROR.search(line):  # it would pass for a comment
            raise InputError(
                f"line {number}: a spreadsheet has left {lost[0]} in place of a value."
            )
        line = re.sub(r"""["'“”‘’\[\]()\u200b\ufeff]""", " ", re.split("#|//|%", line)[0])
        if line := line.strip().strip(",;").strip():
            found.append((number, line))
    return found


def _check_rows(rows: int) -> None:
    if rows > limits.GENERATORS:
        raise TooLargeError(
            f"{rows:,} generators are too many; the limit is {limits.GENERATORS:,}."
        )


def _pauli(word: str) -> Pauli:
    letters = re.sub(r"[\s⊗,;]", "", word)
    if re.fullmatch(r"[+-]?i[IXYZ_]*[XYZ][IXYZ_]*", letters):
        raise InputError(f"{show(word)} has the phase i, so it is not Hermitian.")
    if not (match := _SIGNED.fullmatch(letters.upper())):
        odd = re.search(r"[^IXYZ_.]", letters.upper().removeprefix("+").removeprefix("-"))
        found = f"it holds {odd[0]!r}" if odd else "it has no letters"
        raise InputError(f"{show(word)} is no Pauli string: {found}. Use I, X, Y, Z and a sign.")
    check_qubits(len(match[3]))
    return Pauli.from_letters(match[3], match[1] == "-")


def _split(line: str, alone: bool) -> list[str]:
    """A line is one generator, unless it lists several that are of the same length."""
    for separator in ("[,;]", r"\s+") if alone else ("[,;]",):
        words = [word.strip() for word in re.split(separator, line) if word.strip()]
        lengths = {len(re.sub(r"[\s+-]", "", word)) for word in words}
        if len(lengths) == 1 and min(lengths) > 1:
            return words
    return [line]


def parse_paulis(strings: Iterable[str]) -> list[Pauli]:
    """Pauli strings, with signs, `_` for I, lower case, spaces and comments."""
    strings = list(strings)
    lines = _lines("\n".join(strings))
    _check_rows(len(lines))
    paulis: list[Pauli] = []
    for number, line in lines:
        with at(f"{'line' if len(strings) == 1 else 'string'} {number}"):
            paulis += map(_pauli, _split(line, alone=len(lines) == 1))
    if not paulis:
        raise InputError("there are no Pauli strings.")
    return paulis


def _text_matrix(text: str) -> np.ndarray:
    rows: list[list[int]] = []
    for number, line in _lines(text):
        cells = re.sub(r"(?<=[01])(\.0*)?(e[+-]?0+)?(?![0-9])", "", line, flags=re.IGNORECASE)
        digits = re.sub(r"[\s,;|]", "", cells)
        if odd := re.search("[^01]", digits):
            raise InputError(f"line {number}: a check matrix holds only 0 and 1, not {odd[0]!r}.")
        check_qubits(len(digits) // 2)
        if cells.count("|") == 1 and 2 * len(re.findall("[01]", cells.split("|")[0])) != len(
            digits
        ):
            raise InputError(f"line {number}: the X and Z halves differ in length.")
        if rows and len(digits) != len(rows[0]):
            raise InputError(f"line {number} has {len(digits)} entries, not {len(rows[0])}.")
        rows.append([int(digit) for digit in digits])
        _check_rows(len(rows))
    if not rows or not rows[0]:
        raise InputError("there is no check matrix.")
    return np.array(rows)


def _matrix_market(text: str) -> np.ndarray:
    """Entries modulo 2. In QDistRnd's complex form, X is the real part and Z the imaginary."""
    from scipy.io import mminfo, mmread

    if (field := re.search(r"Field:\s*GF\((.*?)\)", text)) and field[1].strip() != "2":
        raise InputError(f"the matrix is over GF({field[1]}); only qubit codes, GF(2), are read.")
    text = "".join(f"{line.strip()}\n" for line in text.split("\n") if line.strip())
    try:
        rows, columns, entries, *_ = mminfo(io.StringIO(text))
        _check_rows(rows)
        check_qubits(columns // 2 if columns <= 2 * limits.QUBITS else columns)
        if entries > len(text):
            raise ValueError(f"it promises {entries} entries")
        matrix = mmread(io.StringIO(text))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is no valid Matrix Market file: {error}") from None
    dense = to_array(matrix, "entries")
    return dense.real % 2 + 1j * (dense.imag % 2) if np.iscomplexobj(matrix) else dense % 2


def _is_array_file(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".npz", ".mat")


def _is_matrix_market(text: str) -> bool:
    return text.lstrip().lower().startswith("%%matrixmarket")


def _read_matrix(path: Path, name: str) -> np.ndarray:
    if not _is_array_file(path):
        text = read_text(path)
        with at(str(path)):
            return _matrix_market(text) if _is_matrix_market(text) else _text_matrix(text)
    arrays = read_arrays(path)
    if len(arrays) > 1:
        named = {key: value for key, value in arrays.items() if key.lower() == name}
        if not named:
            raise InputError(str(ask_for_key(path, arrays)).split(". ")[0] + f", and no {name}.")
        arrays = named
    (matrix,) = arrays.values()
    shape = np.shape(matrix)
    if len(shape) not in (1, 2):
        raise InputError(f"{path} has the shape {shape}; a check matrix has rows and columns.")
    if shape[-1] > 2 * limits.QUBITS:
        check_qubits(shape[-1])
    return np.atleast_2d(to_array(matrix, f"entries of {path}") if all(shape) else np.zeros(shape))


def _from_bits(x: np.ndarray, z: np.ndarray) -> list[Pauli]:
    check_qubits(x.shape[1])
    _check_rows(len(x))
    if not x.size:
        raise InputError("the check matrix is empty.")
    for half in (x, z):
        if (odd := half[(half != 0) & (half != 1)]).size:
            raise InputError(f"a check matrix holds only 0 and 1, not {odd[0]:g}.")
    places = 1 << np.arange(x.shape[1])[::-1]
    masks = zip(x.real @ places, z.real @ places, strict=True)
    return [Pauli.hermitian(x.shape[1], int(a), int(b)) for a, b in masks]


def read_css(hx: Path, hz: Path) -> list[Pauli]:
    x, z = _read_matrix(hx, "hx"), _read_matrix(hz, "hz")
    if x.shape[1] != z.shape[1]:
        raise InputError(
            f"hx has {x.shape[1]} columns and hz has {z.shape[1]}: one for each qubit."
        )
    return _from_bits(np.vstack([x, 0 * z]), np.vstack([0 * x, z]))


def _commute(paulis: list[Pauli]) -> bool:
    rows = echelon_form(paulis)
    return not any(a.anticommutes(b) for a in rows for b in rows)


def read_generators(path: Path, layout: str | None) -> tuple[list[Pauli], bool]:
    """The generators in a file of any format, and whether that format gives them signs."""
    text = "" if _is_array_file(path) else read_text(path)
    market = _is_matrix_market(text)
    if not _is_array_file(path) and not market:
        lines = _lines(text)
        if not lines or lines[0][1][0] not in "01":
            with at(str(path)):
                return parse_paulis([text]), True
    matrix = _read_matrix(path, "h")
    with at(str(path)):
        if np.iscomplexobj(matrix):
            return _from_bits(matrix.real, matrix.imag), False
        if matrix.shape[1] % 2:
            raise InputError(
                f"an [X|Z] matrix has an even number of columns, not {matrix.shape[1]}. "
                "For a CSS code, give hx and hz."
            )
        halves = _from_bits(*np.hsplit(matrix, 2))
        pairs = _from_bits(matrix[:, ::2], matrix[:, 1::2])
        if layout is None and market and _commute(pairs) and pairs != halves:
            if _commute(halves):
                raise InputError(
                    "the columns could be [X|Z] or x1 z1 x2 z2 …. "
                    'Say which, with layout = "halves" or "interleaved".'
                )
            layout = "interleaved"
        return pairs if layout == "interleaved" else halves, False
