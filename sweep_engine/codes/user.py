"""The user's own codewords: from arrays, files, functions and other packages' objects.

Every code that is passed to a public function goes through `as_code`. The kinds `file` and `python`
do the same work for a job file. The package `inputs` decodes the many formats into one table. This
module orthonormalises that table and makes a `Code` of it, which also carries what the user should
be told about how their input was read.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.codes.capture import captured
from sweep_engine.codes.code import CODES, Code, symmetric_code, with_fields
from sweep_engine.codes.orthonormal import WORTH_A_NOTE, orthonormalise, orthonormalised_note
from sweep_engine.codes.user_stabilizer import stabilizer
from sweep_engine.errors import InputError, at
from sweep_engine.inputs.containers.files import parse_file
from sweep_engine.inputs.functions import TARGET, call_function
from sweep_engine.inputs.pauli_objects import pauli_strings
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.readings import imaginary_axis
from sweep_engine.inputs.readings.codewords import (
    check_that_all_are_codewords,
    read_codewords,
    with_their_basis_states,
)
from sweep_engine.inputs.readings.several_arrays import choose_arrays
from sweep_engine.inputs.readings.word_grades import CodewordKeys, Codewords
from sweep_engine.inputs.readings.word_tables import PAIRINGS
from sweep_engine.parameters import Choice, File, Flag, Sizes, Strings

_DIMS = Sizes("sizes of the subsystems; by default the channel settles them")
_LAYOUT = Choice("how the words lie; by default along the longer side", ("columns", "rows"))
_BASIS = Choice("what the amplitudes are of; by default of basis states", ("standard", "dicke"))
_IMAGINARY = Choice(
    "the axis, or the words, that are imaginary parts",
    (*imaginary_axis.AXES, *PAIRINGS, imaginary_axis.NONE),
)
_LABELS = Flag("whether a table's first numbers list its basis states")

_ROUNDING_NOISE = 4e-16
"""An amplitude below this fraction of its codeword's largest is taken to be a rounded zero. The
value is about twice the machine epsilon."""


def as_code(
    value: Any,
    dims: tuple[int, ...] | None = None,
    layout: str | None = None,
    basis: str | None = None,
    *,
    imaginary: str | None = None,
    labels: bool | None = None,
) -> Code:
    """Make a `Code` from an array, a list of codewords, an encoder or stabilizer generators.

    The codewords are normalised, and then orthonormalised symmetrically (Löwdin), as
    V → V (V†V)^(−1/2). If that changes them noticeably, the code carries a note that says so. The
    first subsystem is the most significant, as in `np.kron`.

    Args:
        value: the code, in any of these forms: a `Code`; a table of shape (d_S, d_L) or its
            transpose; codewords with one axis for each subsystem; a list of codewords, or of other
            packages' states; an encoder; or a list of stabilizer generators, as Pauli strings or
            as other packages' Pauli objects.
        dims: the number of levels of each subsystem. By default the channel settles them.
        layout: whether the codewords are the "columns" or the "rows" of the table. By default they
            lie along its longer side.
        basis: "dicke" if each codeword of n qubits is given by n + 1 amplitudes, one for each
            number of ones. The default, "standard", has one amplitude for each basis state.
        imaginary: where a real array has its imaginary parts: along its "first", "second" or "last"
            axis; in a table, as the second of its "halves" or "interleaved" with the real parts; or
            "none". By default it is whichever makes the codewords orthonormal.
        labels: whether the first numbers of a table list the basis states that it has, as levels or
            bit strings. By default they do if they look so, and the rest are plausible codewords.

    Returns:
        A checked copy of the code. Later edits of `value` do not reach it.

    Raises:
        InputError: if `value` cannot be read as linearly independent codewords that fit `dims`.

    Examples:
        >>> as_code(np.eye(9)[:, [1, 3]], dims=(3, 3))
        Code(subsystems (3, 3), words of shape (9, 2))
    """
    if dims is not None:
        dims = _DIMS.parse("dims", dims)
    if isinstance(value, Code):
        return _with_dims(captured(value), dims)
    _refuse_common_mistakes(value)

    log = ReadingLog()
    generators = pauli_strings(value, log)
    if generators:
        code = as_code(stabilizer(generators), dims)
        log.assumed += code.assumed
        log.notes += code.notes
        return with_fields(code, **log.fields())

    given = {"layout": layout or None, "basis": basis or None}
    checked = CODES.kinds["file"].parse(given | {"imaginary": imaginary, "labels": labels})
    basis = checked.pop("basis", None)
    return _from_codewords(
        read_codewords(value, _keys(dims, basis, **checked), log), dims, basis, log
    )


@CODES.register(
    path=File("codewords in a file of arrays or a text"),
    dims=_DIMS,
    key=Strings("the array in the file, or one array for each word", "name or list of names"),
    layout=_LAYOUT,
    basis=_BASIS,
    imaginary=_IMAGINARY,
    labels=_LABELS,
)
def file(
    path: Path,
    dims: tuple[int, ...] | None = None,
    key: tuple[str, ...] | None = None,
    layout: str | None = None,
    basis: str | None = None,
    imaginary: str | None = None,
    labels: bool | None = None,
) -> Code:
    """Your own codewords, from a file.

    The codewords are normalised, and then orthonormalised symmetrically (Löwdin). The first
    subsystem is the most significant, as in `np.kron`.

    Args:
        path: a NumPy, MATLAB, Octave, JLD2, HDF5, JSON or text file. It holds a table of shape
            (d_S, d_L) or its transpose, or codewords that have one axis for each subsystem.
        dims: the number of levels of each subsystem. By default the channel settles them.
        key: the name of the array to take from the file, or one name for each codeword. By
            default it is the one array, or set of like arrays, that makes a code.
        layout: whether the codewords are the "columns" or the "rows" of the table. By default they
            lie along its longer side.
        basis: "dicke" if each codeword of n qubits is given by n + 1 amplitudes, one for each
            number of ones. The default, "standard", has one amplitude for each basis state.
        imaginary: where a real array has its imaginary parts: along its "first", "second" or "last"
            axis; in a table, as the second of its "halves" or "interleaved" with the real parts; or
            "none". By default it is whichever makes the codewords orthonormal.
        labels: whether the first numbers of a table list the basis states that it has, as levels or
            bit strings. By default they do if they look so, and the rest are plausible codewords.

    Returns:
        The code that the codewords span.

    Examples:
        >>> np.save("words.npy", np.eye(8)[[0, 7]])
        >>> file("words.npy")
        Code(words of shape (8, 2))
    """
    log = ReadingLog()
    contents = parse_file(path, log)
    with at(str(path)):
        arrays = contents.chosen_arrays(key, log)
        # `sweep-engine export` saves "dims" beside the codewords, and calls Dicke amplitudes so.
        if key is None and len(arrays) > 1 and "dims" in arrays:
            saved_dims = np.ravel(arrays.pop("dims"))
            dims = dims or _DIMS.parse("dims", saved_dims)
        if key is None and arrays.keys() == {"dicke_words"}:
            basis = basis or "dicke"
            layout = layout or "columns"
        if key is None and labels is not False:
            arrays = with_their_basis_states(arrays, log)
        keys = _keys(dims, basis, layout=layout, imaginary=imaginary, labels=labels)

        def read(arrays: dict[str, Any], reading_log: ReadingLog) -> Codewords:
            values = list(arrays.values())
            if len(values) == 1:
                return read_codewords(values[0], keys, reading_log, contents)
            if not key:
                check_that_all_are_codewords(arrays)
            one_in_each = keys._replace(layout="rows", labels=bool(labels))
            return read_codewords(values, one_in_each, reading_log, contents)

        is_settled = key or len(arrays) == 1
        codewords = read(arrays, log) if is_settled else choose_arrays(arrays, read, "word", log)
        return _from_codewords(codewords, dims, basis, log)


@CODES.register(target=TARGET, dims=_DIMS)
def python(target: str, dims: tuple[int, ...] | None = None, **parameters: Any) -> Code:
    """Codewords returned by your function, which gets all other parameters.

    This lets a job file sweep over the parameters of a family of codes that you define.

    Args:
        target: the function, as "module:function". It may return anything that `as_code` takes.
        dims: the number of levels of each subsystem. By default the channel settles them.
        **parameters: the keyword arguments with which the function is called.

    Returns:
        The function's result, as `as_code` reads it.

    Examples:
        >>> python("numpy:eye", N=4, M=2)
        Code(words of shape (4, 2))
    """
    returned = call_function(target, parameters)
    with at(target):
        return as_code(returned, dims)


def _refuse_common_mistakes(value: Any) -> None:
    """Give a helpful error for a kind that was not called, for a search, and for a channel."""
    name = value if isinstance(value, str) else getattr(value, "__name__", None)
    if name in CODES.kinds:
        raise InputError(f"the code must be built first: pass sweep_engine.codes.{name}(…).")
    # The modules of `Search` and `Channel` import this one, so those two are known by attributes.
    if hasattr(value, "starts"):
        raise InputError("a search has no words yet. Use find_code, or run_sweep.")
    if hasattr(value, "acts_on"):
        raise InputError("a channel stands where the code should. The code comes first.")


def _check_dims(dims: tuple[int, ...] | None, physical_dim: int) -> None:
    if dims is not None and math.prod(dims) != physical_dim:
        raise InputError(
            f"dims = {list(dims)} multiply to {math.prod(dims)}, but the words have {physical_dim} "
            "amplitudes."
        )


def _with_dims(code: Code, dims: tuple[int, ...] | None) -> Code:
    """Give a code the subsystems that the user names, unless it already has different ones."""
    _check_dims(dims, code.physical_dim)
    if dims is None or dims == code.dims:
        return code
    if code.dims:
        raise InputError(f"dims = {list(dims)}, but the code has {list(code.dims)}.")
    return with_fields(code, dims=dims)


def _keys(dims: tuple[int, ...] | None, basis: str | None, **others: Any) -> CodewordKeys:
    """A Dicke amplitude belongs to a number of ones, so n qubits count as n + 1 levels."""
    is_dicke = dims and basis == "dicke"
    return CodewordKeys((len(dims) + 1,) if dims and is_dicke else dims, **others)


def _from_codewords(
    read: Codewords, given_dims: tuple[int, ...] | None, basis: str | None, log: ReadingLog
) -> Code:
    """Make an orthonormal code that carries the log's messages."""
    given = read.table
    dims = given_dims or read.dims
    if basis != "dicke":
        _check_dims(dims, len(given))
    elif dims is not None and dims != (2,) * (len(given) - 1):
        raise InputError(
            f"{len(given)} Dicke amplitudes make a word of {len(given) - 1} qubits, but dims = "
            f"{list(dims)}. Leave dims out."
        )

    # Rounding noise in place of zeros would hide the structure that splits a problem into blocks.
    is_noise = np.abs(given) < _ROUNDING_NOISE * np.abs(given).max(axis=0)
    codewords = orthonormalise(np.where(is_noise, 0, given))
    if np.abs(codewords - given).max() > WORTH_A_NOTE:
        log.notes.append(orthonormalised_note(given))

    code = symmetric_code(codewords) if basis == "dicke" else Code(codewords, dims)
    return with_fields(code, **log.fields())
