"""Taking a checked copy of a `Code` that the user hands over.

The user may have edited the code's arrays in place, and may edit them again while a sweep runs or
before a result's recovery is asked for. So `as_code` takes a copy of what the code holds at this
moment, and everything else works on that copy.

A code may hold the same information twice: as the table `words`, and as the stabilizer group, the
Dicke amplitudes or the two levels from which that was written out. If the table was edited, it
wins.
"""

import copy
import dataclasses
import math

import numpy as np

from sweep_engine.codes import dicke_basis
from sweep_engine.codes.code import Code, Concatenation, stored_codewords
from sweep_engine.codes.orthonormal import (
    WORTH_A_NOTE,
    orthonormalise,
    orthonormalised_note,
    overlap_error,
)
from sweep_engine.errors import InputError
from sweep_engine.inputs.arrays import to_array
from sweep_engine.pauli.group import StabilizerGroup

_ROUNDING = 5e-14
"""A difference up to this size is put down to rounding, and not to an edit. Codewords that are this
close to orthonormal therefore keep their bits."""


def captured(code: Code) -> Code:
    """Copy a code, so that later edits of it have no effect, and check the copy.

    Args:
        code: a code whose arrays the user may have edited in place.

    Returns:
        A code with orthonormal codewords and arrays of its own. If `code.words` was edited, the
        copy no longer has the group or Dicke amplitudes that the table came from.

    Raises:
        InputError: if the codewords are missing or malformed, or a subsystem code's were edited.
    """
    notes = list(code.notes)
    codewords = stored_codewords(code)
    group = code.group
    dicke = code.dicke
    concatenation = code.concatenation
    gauge_words = None if code.gauge_words is None else code.gauge_words.copy()

    if _codewords_were_edited(code):
        if code.gauge_dim > 1:
            raise InputError(
                "the words of this subsystem code were edited, so its gauge no longer fits them. "
                "Pass the words alone, or build it from its new generators."
            )
        group = None
        dicke = None
        concatenation = None

    if group:
        codewords = None  # They are written out afresh if they are needed.
        group = _copy_of_group(group)
    elif concatenation:
        codewords = None
        copies = {id(inner): captured(inner) for inner in dict.fromkeys(concatenation.inners)}
        inners = tuple(copies[id(inner)] for inner in concatenation.inners)
        concatenation = Concatenation(captured(concatenation.outer), inners)
    elif dicke is not None:
        codewords = None
        dicke = _orthonormal_copy(dicke, notes)
    elif codewords is None:
        raise InputError("this Code has no words.")
    elif gauge_words is not None:
        _check_gauge_words(gauge_words)
        codewords = gauge_words[0]
    else:
        codewords = _orthonormal_copy(codewords, notes)
        if code.dims and math.prod(code.dims) != len(codewords):
            raise InputError(
                f"this Code has dims = {list(code.dims)}, but words of {len(codewords)} amplitudes."
            )
    return dataclasses.replace(
        code,
        words=codewords,
        group=group,
        dicke=dicke,
        gauge_words=gauge_words,
        concatenation=concatenation,
        notes=tuple(notes),
    )


def _codewords_were_edited(code: Code) -> bool:
    """Whether `code.words` differs from what its other description gives."""
    codewords = stored_codewords(code)
    if codewords is None:
        return False
    if code.group:
        expected = code.group.codewords()
    elif code.concatenation:
        expected = code.concatenation.codewords()
    elif code.dicke is not None:
        # Compare with the amplitudes as they were when the table was written out. Otherwise an
        # edit of `dicke` would look like an edit of the table.
        expected = dicke_basis.expand(vars(code).get("expanded_from", code.dicke))
    elif code.gauge_words is not None:
        expected = code.gauge_words[0]
    else:
        return False
    if np.shape(codewords) != expected.shape:
        return True
    return bool(np.abs(codewords - expected).max() > _ROUNDING)


def _copy_of_group(group: StabilizerGroup) -> StabilizerGroup:
    """Copy the group's lists, which the user could edit. The operators in them are immutable."""
    return StabilizerGroup(**{name: copy.copy(value) for name, value in vars(group).items()})


def _check_gauge_words(gauge_words: np.ndarray) -> None:
    """Require the codewords of all gauge states together to be orthonormal."""
    side_by_side = np.concatenate(list(gauge_words), axis=1)
    if not overlap_error(side_by_side) <= WORTH_A_NOTE:  # Written so that NaN is refused too.
        raise InputError("the words of this subsystem code are not orthonormal.")


def _orthonormal_copy(given: np.ndarray, notes: list[str]) -> np.ndarray:
    """Copy a table of codewords and orthonormalise it. A noticeable change is added to `notes`."""
    numbers = to_array(given, "codewords")
    codewords = np.array(numbers, complex if np.iscomplexobj(given) else numbers.dtype)
    if codewords.ndim != 2 or codewords.shape[0] < codewords.shape[1]:
        raise InputError(
            f"a Code holds its words as the columns of a table, but these have the shape "
            f"{codewords.shape}. codes.as_code reads other layouts."
        )
    error = overlap_error(codewords)
    if error <= _ROUNDING:
        return codewords
    if not error <= WORTH_A_NOTE:  # Written so that NaN gets a note too.
        notes.append(orthonormalised_note(codewords))
    return orthonormalise(codewords)
