"""The user's own codes: stabilizer generators, codeword files, functions and arrays."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.codes.code import CODES, Code, orthonormalise, stabilizer_code, symmetric_code
from sweep_engine.codes.stabilizer_group import make_group
from sweep_engine.errors import InputError, at
from sweep_engine.inputs.arrays import ask_for_key, is_qutip, read_arrays, to_array
from sweep_engine.inputs.check_matrices import parse_paulis, read_css, read_generators
from sweep_engine.inputs.functions import TARGET, find_function
from sweep_engine.parameters import Choice, File, Sizes, Strings

_DIMS = Sizes("sizes of the subsystems; by default the channel settles them")
_BASIS = Choice("what the amplitudes are of; by default of basis states", ("standard", "dicke"))


def _as_columns(array: np.ndarray, layout: str | None) -> np.ndarray:
    words = np.squeeze(array)
    if words.ndim != 2:
        raise InputError(
            f"the codewords have the shape {array.shape}; a code needs a table of at least two "
            "words, as rows or as columns."
        )
    if layout == "rows" or (layout is None and words.shape[0] < words.shape[1]):
        words = words.T
    if words.shape[0] < words.shape[1]:
        raise InputError(f"{words.shape[1]} words of length {len(words)} are linearly dependent.")
    return words


def as_code(
    value: Any,
    dims: tuple[int, ...] | None = None,
    layout: str | None = None,
    basis: str | None = None,
) -> Code:
    """A Code from an array or list of words, or from QuTiP kets. Words are orthonormalised.

    Args:
        value: a table (d_S, d_L) or its transpose, or a list of words.
        dims: the sizes of the subsystems. By default the channel settles them.
        layout: "columns" or "rows". By default the words lie along the longer side.
        basis: "dicke" if each word of n qubits has n + 1 amplitudes, one for each number of ones.

    >>> as_code(np.eye(9)[:, [1, 3]], dims=(3, 3))
    Code(subsystems (3, 3), words of shape (9, 2))
    """
    if isinstance(value, Code):
        return value
    first = value[0] if isinstance(value, list | tuple) and value else value
    if dims is None and is_qutip(first) and len(first.dims[0]) > 1:
        dims = tuple(first.dims[0])
    if layout is None and first is not value and is_qutip(first):
        layout = "rows"
    given = _as_columns(to_array(value, "codewords"), layout)
    symmetric = basis is not None and _BASIS.parse("basis", basis) == "dicke"
    if symmetric and dims is not None and tuple(dims) != (2,) * (len(given) - 1):
        raise InputError(
            f"{len(given)} Dicke amplitudes make a word of {len(given) - 1} qubits, but dims = "
            f"{list(dims)}. Leave dims out."
        )
    if not symmetric and dims is not None and math.prod(dims) != len(given):
        raise InputError(
            f"dims = {list(dims)} multiply to {math.prod(dims)}, but the words have {len(given)} "
            "amplitudes."
        )
    # Rounding noise in place of zeros would hide the structure that makes a problem small.
    words = orthonormalise(np.where(np.abs(given) < 4e-16 * np.abs(given).max(axis=0), 0, given))
    notes = []
    if np.abs(words - given).max() > 1e-12:
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.abs(given.conj().T @ given - np.eye(given.shape[1])).max()
        notes.append(f"the codewords were orthonormalised: V†V was off the identity by {error:.2g}")
    if symmetric:
        return symmetric_code(words, tuple(notes))
    return Code(words, dims=dims, notes=tuple(notes))


@CODES.register(
    generators=Strings("Pauli strings"),
    path=File("Pauli strings, an [X|Z] check matrix or a Matrix Market file"),
    hx=File("X checks of a CSS code: .npy, sparse .npz, .mtx or text"),
    hz=File("Z checks, likewise"),
    logical_x=Strings("one Pauli string for each logical qubit; found if not given"),
    logical_z=Strings("likewise"),
    layout=Choice("order of a check matrix's columns", ("halves", "interleaved")),
)
def stabilizer(
    generators: tuple[str, ...] | None = None,
    path: Path | None = None,
    hx: Path | None = None,
    hz: Path | None = None,
    logical_x: tuple[str, ...] | None = None,
    logical_z: tuple[str, ...] | None = None,
    layout: str | None = None,
) -> Code:
    """Your own stabilizer code, from generators, or path, or hx and hz.

    The words span the states that every generator leaves alone.

    Args:
        generators: Pauli strings, with qubit 1 leftmost.
        path: a file of Pauli strings, an [X|Z] check matrix or a Matrix Market file.
        hx, hz: files with the two check matrices of a CSS code.
        logical_x, logical_z: one Pauli string for each logical qubit. They are found if not given.
        layout: "halves" or "interleaved", for the columns of a check matrix.

    >>> stabilizer(["XXXX", "ZZZZ"])
    Code([[4,2]], words of shape (16, 4))
    """
    if generators and not (path or hx or hz):
        with at("generators"):
            paulis, signed = parse_paulis(generators), True
    elif path and not (generators or hx or hz):
        paulis, signed = read_generators(path, layout)
    elif hx and hz and not (generators or path):
        paulis, signed = read_css(hx, hz), False
    else:
        raise InputError("stabilizer needs exactly one of: generators, path, or hx with hz.")
    with at("logical_x"):
        x = parse_paulis(logical_x) if logical_x else None
    with at("logical_z"):
        z = parse_paulis(logical_z) if logical_z else None
    return stabilizer_code(make_group(paulis, x, z, signed))


@CODES.register(
    path=File("codewords in a .npy, .npz or .mat file"),
    dims=_DIMS,
    key=Strings("the array in the file, or one array for each word", "name or list of names"),
    layout=Choice("how the words lie; by default along the longer side", ("columns", "rows")),
    basis=_BASIS,
)
def file(
    path: Path,
    dims: tuple[int, ...] | None = None,
    key: tuple[str, ...] | None = None,
    layout: str | None = None,
    basis: str | None = None,
) -> Code:
    """Your own codewords, from a file.

    Args:
        path: a .npy, .npz or .mat file with a table (d_S, d_L) or its transpose.
        dims: the sizes of the subsystems. By default the channel settles them.
        key: the array to take from it, or one name for each word.
        layout: "columns" or "rows". By default the words lie along the longer side.
        basis: "dicke" if each word of n qubits has n + 1 amplitudes, one for each number of ones.

    >>> np.save("words.npy", np.eye(8)[[0, 7]])
    >>> file("words.npy")
    Code(words of shape (8, 2))
    """
    arrays = read_arrays(path, key)
    words = list(arrays.values())
    if len(words) > 1:
        shapes = {np.squeeze(word).shape for word in words if isinstance(word, np.ndarray)}
        if key is None and (len(shapes) != 1 or len(min(shapes)) != 1):
            raise ask_for_key(path, arrays)
        layout = "rows"
    with at(str(path)):
        return as_code(words if len(words) > 1 else words[0], dims, layout, basis)


@CODES.register(target=TARGET, dims=_DIMS)
def python(target: str, dims: tuple[int, ...] | None = None, **parameters: Any) -> Code:
    """Codewords returned by your function, which gets all other parameters.

    Args:
        target: "module:function". It returns whatever `as_code` takes.
        dims: the sizes of the subsystems. By default the channel settles them.

    >>> python("numpy:eye", N=4, M=2)
    Code(words of shape (4, 2))
    """
    words = find_function(target)(**parameters)
    with at(target):
        return as_code(words, dims)
