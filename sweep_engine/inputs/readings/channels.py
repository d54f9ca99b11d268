"""Reading an array, or another package's object, as a channel.

`channel_forms.py` lists what the input could be. Each candidate is graded here: its fit by whether
it preserves trace, and its plausibility by whether it looks like noise. `decision.decide` takes
one.

For example, take the Pauli transfer matrix diag(1, 0.9, 0.9, 0.9). As one Kraus operator, it keeps
the trace of just one state, and fits partly. As a Choi matrix, a superoperator or a χ matrix, it
does not preserve trace, and does not fit. As a Pauli transfer matrix it fits exactly, so that wins.
Only among readings that fit equally well do plausibility and convention decide.

`channels.user` builds a channel from the result. Whether it preserves trace on a particular code is
judged later, in `routes/input_errors.py`.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs import objects
from sweep_engine.inputs.arrays import to_array
from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.inputs.decision import Defect, Fit, Reading, Usual, decide
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.readings.channel_forms import (
    FORMS,
    IMPLAUSIBLE,
    POSSIBLE,
    SQUARE,
    WEAK_NOISE,
    Candidate,
    ChannelKeys,
    in_standard_order,
    list_candidates,
)
from sweep_engine.inputs.readings.choi import ChoiMatrix, superoperator_as_tensor
from sweep_engine.inputs.readings.kraus import MOST_PROJECTED, KrausOperators, advice_on

_NEARLY_AS_NEAR = 3
"""Among readings that are no channels, those within this factor of the nearest are projected."""
_ROUNDED = 1e-4
"""A matrix that was printed with few digits is still recognised as an isometry."""
_CLEARLY_NEARER = 0.01
"""A reading with a smaller defect than this is preferred to one that may merely suit some code."""

_SHAPES = {
    None: "it must be a matrix, or have the shape (operators, outputs, inputs)",
    "kraus": "they have the shape (operators, outputs, inputs), or are stacked in one matrix, "
    "whose rows must divide by outputs",
    "stinespring": "that is a matrix, whose rows must divide by outputs",
    "choi": "that is a square matrix, whose side is inputs times outputs",
    "superoperator": "that has the shape (outputs², inputs²)",
    "ptm": "that is a square matrix of side 4, 16, 64 and so on",
    "chi": "that is a square matrix of side 4, 16, 64 and so on",
}
"""For each form, what its shape must be."""


def read_channel(
    value: Any,
    keys: ChannelKeys,
    reading_log: ReadingLog,
    container: Contents | None = None,
    *,
    is_recovery: bool = False,
) -> KrausOperators:
    """Read a user's value as a channel.

    Args:
        value: an array; a list of matrices, or of pairs of them; or a channel of another package,
            which knows its own form and layout.
        keys: what the user has said of it.
        reading_log: is told which reading was taken.
        container: the file that it comes from, whose format has customs of its own.
        is_recovery: whether it undoes noise, and so has another look than noise has.

    Raises:
        InputError: if the value has no valid reading, or several that are equally plausible.
    """
    if is_recovery and not keys.form and is_one_operator(value):
        value = value[None]
        keys = keys._replace(form="kraus", layout="index_first", imaginary="none")
    if objects.is_map(value) or objects.is_qiskit(value):
        subject = f"the {type(value).__name__}"
        candidates = [_from_object(value, reading_log)]
    else:
        array = to_array(in_standard_order(value), "Kraus operators")
        subject = f"the array of shape {array.shape}"
        candidates = list(list_candidates(value, array, keys, container or Contents()))
        if not candidates:
            wanted = FORMS[keys.form] if keys.form else "a channel"
            raise InputError(f"{subject} cannot be {wanted}: {_SHAPES[keys.form]}.")

    readings = _graded(candidates, project=bool(keys.project))
    if is_recovery:
        is_column_major = bool(container and container.is_column_major)
        readings = _as_recoveries(candidates, readings, is_column_major=is_column_major)
    channel = decide(
        readings,
        reading_log,
        subject=subject,
        agree=KrausOperators.is_same_channel,
        advice=lambda defect: advice_on(defect.size),
    )
    outputs = channel.operators.shape[1]
    if keys.outputs and keys.outputs != outputs:
        reading_log.notes.append(
            f"outputs = {keys.outputs} is ignored, since the operators put out {outputs} levels"
        )
    is_a_list_of_operators = objects.is_sequence(value) and not channel.given_as
    if is_a_list_of_operators and not (keys.layout or "index_first").startswith("index_first"):
        reading_log.notes.append(
            f'layout = "{keys.layout}" is ignored, since each item of a list is one operator'
        )
    if channel.stretch or channel.shift:
        reading_log.notes.append(
            f"it was projected onto a channel, which moved it by "
            f"{channel.stretch or channel.shift:.2g}. That widens the bracket"
        )
    return channel


def is_one_operator(value: Any) -> bool:
    """Say whether a recovery is a single matrix that merely decodes, V†, or projects, V V†.

    Such a matrix may happen to be a channel in some other form too, which nobody means.
    """
    if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "fc":
        return False
    rows, columns = value.shape
    decodes = rows < columns and np.allclose(value @ value.conj().T, np.eye(rows), atol=_ROUNDED)
    is_hermitian = rows == columns and np.allclose(value, value.conj().T, atol=_ROUNDED)
    projects = is_hermitian and np.allclose(value @ value, value, atol=_ROUNDED)
    return bool(decodes or (projects and 2 * np.trace(value).real <= rows + _ROUNDED))


def _as_recoveries(
    candidates: list[Candidate], readings: list[Reading[KrausOperators]], *, is_column_major: bool
) -> list[Reading[KrausOperators]]:
    """Grade the readings anew. A recovery is no weak noise, so only its shape can speak for it.

    A plausible one has as many outputs as inputs, or else no more than it has operators. Beside a
    usual reading that fits, only those with fewer outputs count, since they could be the decoder.
    """
    regraded = []
    for candidate, reading in zip(candidates, readings, strict=True):
        if reading.meaning is None or reading.fit < Fit.PARTIAL:
            regraded.append(reading)
            continue
        count, outputs, inputs = reading.meaning.operators.shape
        is_usual = candidate.is_usual
        if is_column_major and not any(each.is_usual for each in candidates):
            is_usual = candidate.keys.get("layout") == "index_last"
        is_usual = is_usual and 1 < outputs <= inputs
        is_plausible = is_usual or outputs == inputs or 1 < outputs <= min(count, inputs)
        plausibility = min(SQUARE if is_plausible else POSSIBLE, candidate.highest_plausibility)
        usual = Usual.ALWAYS if is_usual else Usual.NO
        regraded.append(
            dataclasses.replace(reading, plausibility=plausibility, usual=usual, is_common=False)
        )

    def outputs_of(reading: Reading[KrausOperators]) -> int:
        return reading.meaning.operators.shape[1] if reading.meaning else 0

    for reading in regraded:
        if reading.usual == Usual.ALWAYS and reading.fit == Fit.EXACT:
            return [reading, *(each for each in regraded if outputs_of(each) < outputs_of(reading))]
    return regraded


def _from_object(channel: Any, reading_log: ReadingLog) -> Candidate:
    operators = objects.kraus_operators(channel, reading_log)
    if operators is not None:
        source = KrausOperators(to_array(operators, "Kraus operators"))
        return Candidate(source, FORMS["kraus"], {}, least_fit=Fit.LAST_RESORT)
    # Other packages' own conversions to Kraus operators drop those of small weight, or give NaN.
    matrix, embed = objects.superoperator(channel)
    tensor = superoperator_as_tensor(to_array(matrix, "entries of the superoperator"))
    if tensor is None:
        raise InputError(f"its superoperator has the shape {matrix.shape}, and so is no channel.")
    choi = ChoiMatrix(tensor, FORMS["superoperator"], finish=embed)
    return Candidate(choi, "a channel", {}, least_fit=Fit.LAST_RESORT)


def _operators_of(candidate: Candidate) -> KrausOperators | None:
    """Give a candidate's Kraus operators, or None if it cannot fit as well as it must."""
    source = candidate.source
    if isinstance(source, KrausOperators):
        return source
    # The trace is cheap to test, and so comes before the factorisation.
    if candidate.least_fit == Fit.EXACT and not source.preserves_trace:
        return None
    if candidate.least_fit == Fit.PARTIAL and source.raises_trace:
        return None
    return source.kraus_operators()


def _graded(candidates: list[Candidate], *, project: bool) -> list[Reading[KrausOperators]]:
    """Find each candidate's operators and its fit. If none is a channel, the nearest count.

    With `project`, those are replaced by channels nearby. Without it, they only rule out the far
    ones, so that the refusal names the reading that the user has meant.
    """
    meanings = [_operators_of(candidate) for candidate in candidates]
    fits = [
        meaning.fit if meaning and meaning.fit >= candidate.least_fit else Fit.NONE
        for candidate, meaning in zip(candidates, meanings, strict=True)
    ]
    defects = [functools.cache(candidate.source.defect) for candidate in candidates]

    if Fit.EXACT not in fits and (project or len(candidates) > 1):
        sizes = np.array([defect().size for defect in defects])
        is_nearest = (sizes <= _NEARLY_AS_NEAR * sizes.min()) & (sizes <= MOST_PROJECTED)
        if project:
            is_nearest = _likeliest_to_project(candidates, is_nearest)
            forms = {candidates[n].keys.get("form") for n in np.flatnonzero(is_nearest)}
            if len(forms) > 1:  # Near the identity, several forms are alike. None is then usual.
                candidates = [dataclasses.replace(each, is_usual=False) for each in candidates]
        for position, candidate in enumerate(candidates):
            if project and is_nearest[position]:
                projected = meanings[position] = candidate.source.projected()
                fits[position] = projected.fit if projected else Fit.NONE
            elif fits[position] < Fit.PARTIAL or candidate.is_lone_operator:
                # A slightly unphysical channel must not pass for a very incomplete one.
                is_outdone = not is_nearest[position] and sizes.min() < _CLEARLY_NEARER
                fits[position] = Fit.NONE if is_outdone else fits[position]
    return list(map(_reading, candidates, meanings, fits, defects))


def _likeliest_to_project(candidates: list[Candidate], is_nearest: np.ndarray) -> np.ndarray:
    """Tomography often keeps the trace exactly, and noise does not do so by chance."""
    keeps_trace = [
        isinstance(each.source, ChoiMatrix) and each.source.preserves_trace for each in candidates
    ]
    return is_nearest & keeps_trace if (is_nearest & keeps_trace).any() else is_nearest


def _reading(
    candidate: Candidate, meaning: KrausOperators | None, fit: Fit, defect: Callable[[], Defect]
) -> Reading[KrausOperators]:
    """Add to a candidate's fit how plausible it is, and whether it is the usual reading."""
    plausibility = IMPLAUSIBLE
    usual = Usual.NO
    if meaning is not None and fit >= Fit.PARTIAL:
        is_weak_noise = meaning.is_weak_noise
        plausibility = WEAK_NOISE if is_weak_noise else SQUARE if meaning.is_square else POSSIBLE
        if candidate.is_usual:
            # The complement of strong noise is weak noise, and so always a more plausible reading.
            # That is no evidence against the usual one. Nor is another reading's being square.
            is_ordinary = is_weak_noise or meaning.is_strong_noise or candidate.always_stands
            usual = Usual.ALWAYS if meaning.is_square and is_ordinary else Usual.AMONG_EQUALS
            plausibility = max(plausibility, SQUARE)
    plausibility = min(plausibility, candidate.highest_plausibility)
    # Strong damping in one common order is weak damping in another, and nothing tells which.
    is_common = bool(
        candidate.is_common
        and fit == Fit.EXACT
        and meaning
        and meaning.is_square
        and meaning.is_strong_noise
    )
    return Reading(
        meaning, candidate.description, candidate.keys, fit, plausibility, usual, defect, is_common
    )
