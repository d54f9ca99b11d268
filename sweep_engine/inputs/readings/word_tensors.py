"""The readings of an array of three or more axes as codewords.

The first or the last axis counts the codewords, and the others are subsystems. But in a real array,
an axis of length 2 may instead hold the real and the imaginary part (`imaginary_axis.py`).
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.inputs.decision import Reading, Usual
from sweep_engine.inputs.readings import imaginary_axis
from sweep_engine.inputs.readings.word_grades import (
    AGAINST_THE_KEYS,
    ORDINARY,
    ORTHONORMAL,
    CodewordKeys,
    Codewords,
    graded,
)
from sweep_engine.inputs.readings.word_tables import readings_of_a_table, with_listed_states


def readings_of_a_tensor(
    tensor: np.ndarray, keys: CodewordKeys, container: Contents
) -> Iterator[Reading[Codewords]]:
    """Yield the readings of a tensor, which comes from the `container`."""
    if not keys.dims and _looks_like_density_matrices(tensor):
        raise InputError(
            "these look like density matrices, and words are state vectors. If each is a state "
            f"of two subsystems, give dims = {list(tensor.shape[1:])}."
        )
    joinings = list(imaginary_axis.joinings(tensor, keys.imaginary))
    if joinings[0].array.ndim == 2:  # The user has named the axis, and a table is left.
        yield from readings_of_a_table(joinings[0].array, None, keys)
        return
    as_it_stands = _in_both_layouts(joinings[0], keys)
    usual = _usual_layout(as_it_stands)
    joined = [
        reading
        for joining in joinings[1:]
        for reading in _in_both_layouts(joining, keys)
        if reading.plausibility >= ORDINARY
        and reading.meaning
        and len(reading.meaning.table) == math.prod(keys.dims or (len(reading.meaning.table),))
        and not (keys.layout == "rows" and joining.choice == "first")
    ]
    for joining in joinings[1:]:
        if joining.array.ndim == 2 and not keys.layout:
            oriented = {"columns": joining.array, "rows": joining.array.T}
            for reading in with_listed_states(oriented, keys):
                description = reading.description + joining.suffix
                joined.append(
                    replace(reading, description=description, keys=reading.keys | joining.keys)
                )
    # A format with no complex numbers usually has their parts along the last axis.
    with_pairs = [reading for reading in joined if reading.keys.get("imaginary") == "last"]
    if with_pairs and not container.has_complex_numbers:
        usual = _usual_layout(with_pairs) if set(tensor.shape) != {2} else None
    usual_length = len(usual.meaning.table) if usual and usual.meaning else None
    usual_fits_dims = bool(keys.dims and usual_length == math.prod(keys.dims))

    # The user's dims tell how long a word is. If the usual reading has that length, it wins. If it
    # has not, and joining an imaginary axis gives that length, it loses. With no dims, it gives way
    # only to orthonormal words.
    for reading in as_it_stands + joined:
        is_joined = any(reading is other for other in joined)
        if reading is usual:
            can_stay = usual_fits_dims or not keys.dims or not joined
            yield (
                replace(reading, usual=Usual.AMONG_EQUALS)
                if can_stay
                else _against_the_keys(reading)
            )
        elif reading.plausibility == ORTHONORMAL or usual is None:
            yield _against_the_keys(reading) if usual_fits_dims else reading
        elif is_joined:
            # Unless it is orthonormal, it can at most be as plausible as the usual reading.
            plausibility = reading.plausibility if keys.dims else usual.plausibility
            yield replace(reading, plausibility=min(plausibility, reading.plausibility))


def _against_the_keys(reading: Reading[Codewords]) -> Reading[Codewords]:
    return replace(reading, plausibility=AGAINST_THE_KEYS)


def _in_both_layouts(joined: imaginary_axis.Joined, keys: CodewordKeys) -> list[Reading[Codewords]]:
    tensor = joined.array
    tables = {
        "rows": (tensor.reshape(len(tensor), -1).T, tensor.shape[1:]),
        "columns": (tensor.reshape(-1, tensor.shape[-1]), tensor.shape[:-1]),
    }
    readings = []
    for layout in [keys.layout] if keys.layout else tables:
        table, shape = tables[layout]
        dims = keys.dims or (shape if len(shape) > 1 else None)
        own_keys: dict[str, Any] = {} if keys.layout else {"layout": layout}
        own_keys |= {"dims": list(dims)} if dims and not keys.dims else {}
        description = f"{table.shape[1]} words of shape {shape}{joined.suffix}"
        readings.append(graded(Codewords(table, dims), description, own_keys | joined.keys))
    if keys.dims and len(readings) > 1:
        # Where the user's dims are just the other axes of one layout, that layout is meant.
        matching = [
            r for r, (_, shape) in zip(readings, tables.values(), strict=True) if shape == keys.dims
        ]
        return matching if len(matching) == 1 else readings
    return readings


def _usual_layout(readings: list[Reading[Codewords]]) -> Reading[Codewords] | None:
    """Prefer the layout that has orthonormal codewords, and then that with fewer of them."""
    valid = [reading for reading in readings if reading.meaning] or readings[:1]
    orthonormal = [reading for reading in valid if reading.plausibility == ORTHONORMAL]
    for candidates in (valid, orthonormal):
        if len(candidates) == 1:
            return candidates[0]
    first, second, *_ = (reading.meaning for reading in valid)
    assert first and second
    if first.is_same_as(second) or first.table.shape[1] < second.table.shape[1]:
        return valid[0]
    return valid[1] if second.table.shape[1] < first.table.shape[1] else None


def _looks_like_density_matrices(tensor: np.ndarray) -> bool:
    if tensor.ndim != 3 or tensor.shape[1] != tensor.shape[2]:
        return False
    with np.errstate(all="ignore"):
        are_hermitian = np.allclose(tensor, tensor.conj().mT)
        return are_hermitian and np.allclose(np.trace(tensor, axis1=1, axis2=2), 1)
