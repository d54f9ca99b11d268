"""Reading an array, a list of states or an encoder as the codewords of a code.

The main question is which axis counts the codewords. In the layout "rows" it is the first, and in
the layout "columns" the last. `word_tables.py` and `word_tensors.py` list the readings,
`word_grades.py` grades them, and `decision.decide` takes one. `codes.user` then orthonormalises it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs import objects
from sweep_engine.inputs.arrays import to_array
from sweep_engine.inputs.containers.contents import Contents, Table, labelled_table, name_pattern
from sweep_engine.inputs.containers.tables import STATES_HEADING
from sweep_engine.inputs.decision import decide
from sweep_engine.inputs.generators import Generators
from sweep_engine.inputs.objects import Dims
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.readings import basis_states, imaginary_axis
from sweep_engine.inputs.readings.channel_forms import ChannelKeys
from sweep_engine.inputs.readings.channels import read_channel
from sweep_engine.inputs.readings.several_arrays import NAME_PATTERN_OF_SAVEZ
from sweep_engine.inputs.readings.word_grades import (
    ODD,
    ORTHONORMAL,
    ROUNDED_AMPLITUDES_TOLERANCE,
    CodewordKeys,
    Codewords,
    Overlaps,
)
from sweep_engine.inputs.readings.word_tables import readings_of_a_table
from sweep_engine.inputs.readings.word_tensors import readings_of_a_tensor
from sweep_engine.limits import QUBITS

_SINGLE_OPERATOR_TOLERANCE = 1e-6
"""An encoder has one Kraus operator if the singular values after the first add up to less than
this fraction of it."""
_ORTHOGONAL_TOLERANCE = 1e-6
"""Normalised vectors with no larger overlap are plainly meant to be orthogonal."""


def read_codewords(
    value: Any, keys: CodewordKeys, reading_log: ReadingLog, container: Contents | None = None
) -> Codewords:
    """Read a user's value as codewords.

    Args:
        value: a table of amplitudes; a tensor with an axis for each subsystem and one for the
            codewords; a list of vectors or of other packages' states; or an encoding channel.
        keys: what the user has said of it.
        reading_log: is told which reading was taken.
        container: the file that it comes from, whose format has customs of its own.
    """
    value, object_dims = _without_bras(labelled_table(value), reading_log)
    is_list = objects.is_sequence(value)
    if object_dims and len(object_dims) > 1 and not keys.dims:
        keys = keys._replace(dims=object_dims)
    if not is_list and objects.is_map(value):
        return Codewords(_from_encoder(value, reading_log), keys.dims)

    given = to_array(value, "codewords")
    array = np.squeeze(given)
    if array.ndim < 2:
        raise InputError(
            f"the codewords have the shape {given.shape}; a code needs a table of at least two "
            "words, as rows or as columns."
        )
    # A list of tensors or of states has one item for each codeword. A list of plain vectors may
    # as well be the rows of a table whose columns are the codewords.
    if is_list and not keys.layout and (array.ndim > 2 or object_dims):
        keys = keys._replace(layout="rows")
    if object_dims:
        keys = keys._replace(imaginary=keys.imaginary or imaginary_axis.NONE, labels=False)
    if array.ndim > 2:
        readings = list(readings_of_a_tensor(array, keys, container or Contents()))
    else:
        readings = list(readings_of_a_table(array, value, keys))

    codewords = decide(
        readings,
        reading_log,
        subject=f"the array of shape {array.shape}",
        agree=Codewords.is_same_as,
    )
    reading_log.notes += _doubts(codewords)
    return codewords


def with_their_basis_states(arrays: dict[str, Any], reading_log: ReadingLog) -> dict[str, Any]:
    """Join an array such as `fock = [0, 2, 4]` to the amplitudes whose basis states it lists.

    Args:
        arrays: a file's arrays, by name.
        reading_log: is told if they are joined, or if they may belong together and cannot be.
    """
    names = [name for name in arrays if STATES_HEADING.fullmatch(name.rpartition(".")[2])]
    others = {name: value for name, value in arrays.items() if name not in names}
    if len(names) != 1 or not others or isinstance(arrays[names[0]], list):
        return arrays
    (name,) = names
    states = np.squeeze(arrays[name])
    if states.ndim != 1 or states.dtype.kind not in "iuf" or (states != np.round(states)).any():
        return arrays
    labels = [f"{state:.0f}" for state in states]
    if basis_states.merely_count(labels):
        reading_log.assumed.append(f'"{name}" only counts the basis states')
        return others
    shapes = {np.squeeze(value).shape for value in others.values() if not isinstance(value, list)}
    amplitudes = [np.squeeze(value) for value in others.values()] if len(shapes) == 1 else []
    if shapes == {states.shape} and len(others) > 1:
        table = np.column_stack(amplitudes)
    elif len(others) == 1 and amplitudes and amplitudes[0].ndim == 2:
        table = amplitudes[0] if len(amplitudes[0]) == len(states) else amplitudes[0].T
    else:
        table = np.zeros((0, 0))
    if len(table) != len(states):
        reading_log.notes.append(f'"{name}" may list the basis states, and is not read as such')
        return arrays
    reading_log.assumed.append(f'"{name}" lists the basis states')
    return {next(iter(others)): Table(table, labels)}


def check_that_all_are_codewords(arrays: dict[str, Any]) -> None:
    """Raise an InputError unless each of several arrays of a file plainly is one codeword.

    A file may also hold other vectors of the same length, such as the axis of a plot. The arrays
    count as codewords if they have equal norms, or are orthogonal, or have names that differ only
    by an index.
    """
    vectors = [to_array(array, "codewords").ravel() for array in arrays.values()]
    overlaps = Overlaps.of(np.column_stack(vectors))
    have_equal_norms = overlaps.ratio_of_norms < 1 + ROUNDED_AMPLITUDES_TOLERANCE
    are_orthogonal = overlaps.largest < _ORTHOGONAL_TOLERANCE
    name_patterns = set(map(name_pattern, arrays))
    are_named_alike = len(name_patterns) == 1 and name_patterns != {NAME_PATTERN_OF_SAVEZ}
    are_tables = any(_is_a_table_of_words(np.squeeze(array)) for array in arrays.values())
    if are_tables:
        raise InputError("each may be a whole code.")
    if not (have_equal_norms or are_orthogonal or are_named_alike):
        raise InputError(f"{overlaps}.")


def _is_a_table_of_words(array: Any) -> bool:
    if np.ndim(array) != 2 or not isinstance(array, np.ndarray):
        return False
    table = array.T if len(array) < array.shape[1] else array
    return Overlaps.of(to_array(table, "codewords")).plausibility == ORTHONORMAL


def _without_bras(value: Any, reading_log: ReadingLog) -> tuple[Any, Dims | None]:
    """Turn QuTiP's bras into kets, and find the subsystems that the states bring with them."""
    is_list = objects.is_sequence(value)
    first = objects.first_item(value)
    is_qutip = objects.is_qutip(first)
    if is_qutip and first.isbra:
        value = [bra.dag() for bra in value] if is_list else value.dag()
        first = first.dag()
        reading_log.was_misread = True  # The first release did not conjugate bras.
    elif is_list and is_qutip and not first.isket:
        raise InputError(f"the words must be QuTiP kets, not of type {first.type}.")

    dims = objects.dims_of(first, objects.OUTPUT_SIDE)
    if not dims:
        return value, None
    if is_list and any(objects.dims_of(state, objects.OUTPUT_SIDE) != dims for state in value):
        raise InputError("the words differ in their dims.")
    if len(dims) > 1:
        reading_log.assumed += [objects.QISKIT_ORDER] if objects.is_qiskit(first) else []
        # The first release found the subsystems only of QuTiP's states in a list.
        reading_log.was_misread |= not is_qutip or isinstance(value, np.ndarray)
    if is_qutip and not first.issuper:
        # The first release took the states of an excitation-limited space for Fock levels.
        is_excitation_limited = math.prod(dims) not in first.shape
        reading_log.was_misread |= is_excitation_limited
    return value, dims


def _from_encoder(encoder: Any, reading_log: ReadingLog) -> np.ndarray:
    """Find the isometry V of an encoding channel ρ → VρV†. Its columns are the codewords."""
    operators = read_channel(encoder, ChannelKeys(), reading_log).operators
    count, outputs, inputs = operators.shape
    # Several operators still make one isometry if all are multiples of it.
    flat_operators = operators.reshape(count, -1)
    _, singular_values, principal_operators = np.linalg.svd(flat_operators, full_matrices=False)
    if singular_values[1:].sum() > _SINGLE_OPERATOR_TOLERANCE * singular_values[0]:
        raise InputError(
            f"the encoder has {count} Kraus operators, and a code has one. If it is the "
            "noise, the arguments are swapped: the code comes first."
        )
    if count == 1:
        return np.asarray(operators[0])
    return np.asarray(singular_values[0] * principal_operators[0].reshape(outputs, inputs))


# Codewords that are valid, but were probably not meant


def _doubts(codewords: Codewords) -> Iterator[str]:
    table = codewords.table
    overlaps = Overlaps.of(table)
    if overlaps.plausibility == ODD:
        yield (
            f"{overlaps}. Is one of them an index, a column of parameters, or the imaginary part "
            "of another?"
        )
    if not codewords.dims and _is_a_check_matrix(table.T):
        yield 'the words are also a check matrix [X|Z]. If that is meant, use kind = "stabilizer"'
    if not codewords.dims and _is_an_encoders_superoperator(table):
        yield (
            "the words are also the superoperator V ⊗ V̄ of an encoder. If that is meant, give V "
            "itself; if they are two blocks of one code, give dims"
        )


def _is_a_check_matrix(rows: np.ndarray) -> bool:
    if rows.shape[1] % 2 or rows.shape[1] > 2 * QUBITS or not np.isin(rows, (0, 1)).all():
        return False
    x_half, z_half = np.hsplit(rows.real.astype(np.int64), 2)
    generators = Generators(x_half, z_half)
    return generators.could_stabilise_a_code() and generators.detect_every_single_error()


def _is_an_encoders_superoperator(table: np.ndarray) -> bool:
    """The entry ((a, b), (i, j)) would be V[a, i]* V[b, j], so that one slice fixes all."""
    length, count = map(math.isqrt, table.shape)
    if (length**2, count**2) != table.shape or count < 2 or length <= count:
        return False
    tensor = table.reshape(length, length, count, count)
    weights = np.einsum("aaii->ai", tensor).real
    a, i = np.unravel_index(weights.argmax(), weights.shape)
    if not 0 < weights[a, i] <= 1 + ROUNDED_AMPLITUDES_TOLERANCE:
        return False
    isometry = tensor[a, :, i, :] / math.sqrt(weights[a, i])
    with np.errstate(all="ignore"):
        return np.allclose(table, np.kron(isometry.conj(), isometry), rtol=0, atol=1e-6)
