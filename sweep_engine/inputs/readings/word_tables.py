"""The readings of a matrix as codewords.

Usually each codeword runs along the longer side. But the first numbers may be no amplitudes at all,
and list the basis states instead (`basis_states.py`). And half of the words may be the imaginary
parts of the others.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sweep_engine.errors import InputError, TooLargeError
from sweep_engine.inputs.arrays import to_array
from sweep_engine.inputs.decision import Defect, Fit, Reading, Usual
from sweep_engine.inputs.readings import basis_states
from sweep_engine.inputs.readings.word_grades import (
    ODD,
    ORDINARY,
    ORTHONORMAL,
    UNLIKELY,
    CodewordKeys,
    Codewords,
    Overlaps,
    graded,
)

PAIRINGS = ("halves", "interleaved")
"""The values of the key `imaginary` that pair up the words of a table."""

_PLAINLY_EQUAL = 1e-6
"""Overlaps, and relative differences of norms, below this are meant to be zero."""
_MOST_LABEL_COLUMNS = 8
"""At most this many leading columns are tried as the levels of subsystems."""


def readings_of_a_table(
    table: np.ndarray, value: Any, keys: CodewordKeys
) -> Iterator[Reading[Codewords]]:
    """Yield the readings of a matrix. `value` is what it was made from, which may have labels."""
    rows, columns = table.shape
    layouts = [keys.layout] if keys.layout else ["columns", "rows"]
    oriented = {layout: table.T if layout == "rows" else table for layout in layouts}
    labels = {
        "columns": getattr(value, "row_labels", []),
        "rows": getattr(value, "column_names", []),
    }

    # Labels in words are no amplitudes, so if they name basis states there is no other reading.
    by_labels = [
        reading
        for layout, amplitudes in oriented.items()
        if labels[layout] and keys.labels is not False
        if not basis_states.merely_count(labels[layout])
        for placement in basis_states.from_labels(labels[layout])
        for reading in _placed(amplitudes, placement, keys, {})
        if reading.fit
    ]
    if by_labels:
        yield from by_labels
        return

    usual_layout = keys.layout or ("rows" if rows < columns else "columns")
    amplitudes = oriented[usual_layout]
    _check_labels(labels[usual_layout], keys)
    others = [*with_listed_states(oriented, keys), *_with_parts_paired(amplitudes, keys)]
    yield from others
    if keys.labels or keys.imaginary in PAIRINGS:
        if not others:
            raise InputError("the table has no list of basis states, or no such imaginary parts.")
        return

    own_keys: dict[str, Any] = {} if keys.layout or rows == columns else {"layout": usual_layout}
    for other in others:
        own_keys |= {"labels": False} if "labels" in other.keys else {"imaginary": "none"}
    description = f"{amplitudes.shape[1]} words of length {len(amplitudes)}"
    plain = graded(Codewords(amplitudes, keys.dims), description, own_keys)
    is_confirmed = keys.labels is False and keys.layout
    if plain.plausibility == ODD and _has_an_axis(amplitudes) and not is_confirmed:
        overlaps = Overlaps.of(amplitudes)
        defect = Defect(
            0,
            f"{overlaps}, and one of them only rises or falls. So this looks like a table of "
            f'parameters. If they are words, give labels = false and layout = "{usual_layout}"',
        )
        yield Reading(None, description, {}, Fit.NONE, defect=lambda: defect)
    elif plain.plausibility < ORDINARY:
        yield plain
    else:
        # Orthogonal words of one norm lack only a common factor, and so need no other reading.
        overlaps = Overlaps.of(amplitudes)
        is_plainly_a_code = max(overlaps.largest, overlaps.ratio_of_norms - 1) < _PLAINLY_EQUAL
        is_only_paired = all("imaginary" in other.keys for other in others)
        always = is_plainly_a_code and is_only_paired
        yield replace(plain, usual=Usual.ALWAYS if always else Usual.AMONG_EQUALS)


def _has_an_axis(table: np.ndarray) -> bool:
    """Whether some column is real, and only rises or falls evenly, as the axis of a plot does."""
    steps = np.diff(table.real, axis=0)
    # The amplitudes of a weak coherent state only fall too, but not by equal steps.
    falls_evenly = (steps < 0).all(axis=0) & np.isclose(steps, steps[:1], rtol=0.05, atol=0).all(
        axis=0
    )
    is_monotonic = (steps > 0).all(axis=0) | falls_evenly
    return len(table) > 2 and bool((is_monotonic & ~table.imag.any(axis=0)).any())


def _check_labels(labels: list[str], keys: CodewordKeys) -> None:
    """Refuse labels that name basis states but give no code: the amplitudes would go astray."""
    # `containers/cells.py` has written the label |0,4> as "ket_0_4".
    are_states = any(re.search("ket_|[01]{2}|[>⟩]", label) for label in labels)
    if are_states and keys.labels is not False and not basis_states.merely_count(labels):
        is_complete = labels == [f"{n:0{len(labels[0])}b}" for n in range(len(labels))]
        if not is_complete:
            raise InputError(
                "the labels seem to name basis states, but are not distinct states that fit dims. "
                "To take the amplitudes in their order, give labels = false."
            )


def _placed(
    amplitudes: np.ndarray,
    placement: basis_states.Placement,
    keys: CodewordKeys,
    own_keys: dict[str, Any],
) -> Iterator[Reading[Codewords]]:
    dims = placement.dims(keys.dims)
    if dims is None or not 2 <= amplitudes.shape[1] <= len(amplitudes):
        return
    try:
        table = placement.placed(amplitudes, dims)
    except TooLargeError:
        if not own_keys or keys.labels:
            raise
        return  # They were only guessed to be labels.
    shows_subsystems = keys.dims or placement.states.shape[1] > 1
    reading = graded(
        Codewords(table, dims if shows_subsystems else None),
        f"{table.shape[1]} words on basis states that are listed as {placement.description}",
        own_keys | ({} if keys.dims else {"dims": list(dims)}),
    )
    if keys.dims and not placement.is_likely and placement.states.shape[1] != len(dims):
        reading = replace(reading, plausibility=UNLIKELY)
    yield reading


def with_listed_states(
    oriented: dict[str, np.ndarray], keys: CodewordKeys
) -> Iterator[Reading[Codewords]]:
    """Yield the readings in which the first numbers list the basis states."""
    if keys.labels is False:
        return
    for layout, table in oriented.items():
        rows, columns = table.shape
        for count in range(
            max(columns - rows, 1), min(columns - 2, rows - 1, _MOST_LABEL_COLUMNS) + 1
        ):
            own_keys = {"labels": True} | ({} if keys.layout else {"layout": layout})
            for placement in basis_states.from_columns(table[:, :count]):
                amplitudes = to_array(table[:, count:], "codewords")
                for reading in _placed(amplitudes, placement, keys, own_keys):
                    least = ORDINARY if count == 1 else ORTHONORMAL
                    if reading.plausibility >= least or (keys.labels and count == 1):
                        yield reading


def _with_parts_paired(table: np.ndarray, keys: CodewordKeys) -> Iterator[Reading[Codewords]]:
    """Yield the readings in which half of the words are the imaginary parts of the others."""
    if np.iscomplexobj(table) or table.shape[1] % 2 or table.shape[1] < 4:
        return
    left_half, right_half = np.hsplit(table, 2)
    paired = left_half + 1j * right_half, table[:, ::2] + 1j * table[:, 1::2]
    for pairing, joined in zip(PAIRINGS, paired, strict=True):
        reading = graded(
            Codewords(to_array(joined, "codewords"), keys.dims),
            f"the real and imaginary parts of {joined.shape[1]} words",
            {} if keys.imaginary else {"imaginary": pairing},
        )
        is_evident = not keys.imaginary and reading.plausibility == ORTHONORMAL
        if is_evident or keys.imaginary == pairing:
            yield reading
