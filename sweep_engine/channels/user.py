"""The user's own channels: from arrays, files, functions and other packages' objects.

Every channel that is passed to a public function goes through `as_channel`. The kinds `file` and
`python` do the same work for a job file. The package `inputs` decides what an array means, and
returns its `KrausOperators`. This module makes a `Channel` of those.

Such operators often do not quite preserve trace, because they were rounded or cut off. They are
then kept with a `Flaw`, for which `routes/input_errors.py` widens the bracket once the code is
known.
"""

import copy
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sweep_engine.channels.channel import CHANNELS, Channel, FixedStages
from sweep_engine.channels.stages import Flaw, Matrices
from sweep_engine.codes import Code
from sweep_engine.errors import InputError, at
from sweep_engine.inputs import objects
from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.inputs.containers.files import parse_file
from sweep_engine.inputs.functions import READING_KEYS, TARGET, call_function, parameter_names
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.readings import imaginary_axis
from sweep_engine.inputs.readings.channel_forms import FORMS, LAYOUTS, ChannelKeys
from sweep_engine.inputs.readings.channels import read_channel
from sweep_engine.inputs.readings.kraus import KrausOperators, rescaled
from sweep_engine.inputs.readings.several_arrays import choose_arrays
from sweep_engine.parameters import Choice, File, Flag, Number, Strings, canonical_name

UNDECIDED = (
    "the superoperator is complex, and so is the code or another channel. It then matters whether "
    'it acts on the stacked columns of ρ or on its rows. Say which, with layout = "columns" '
    '(QuTiP, Qiskit) or "rows" (toqito).'
)
"""The error for a channel that is known only up to complex conjugation, where that matters."""

_ALL_LAYOUTS = [layout for layouts in LAYOUTS.values() for layout in layouts]
_FORM = Choice("what the array is; by default what makes it a channel", tuple(FORMS))
_LAYOUT = Choice("the order of its indices", tuple(dict.fromkeys(_ALL_LAYOUTS)))
_OUTPUTS = Number("levels that come out, if a matrix leaves that open", 1, 2**31, integer=True)
_IMAGINARY = Choice(
    "the axis that holds real and imaginary parts", (*imaginary_axis.AXES, imaginary_axis.NONE)
)
_PROJECT = Flag("solve a channel nearby, if this is not quite one")

_TRACE_ROUNDING = 1e-14
"""Operators count as an exact channel if Σ K†K is this close to the identity."""
_RESCALING_STEPS = 2
"""Each step squares the error of Σ K†K, so two take that of single precision below rounding."""
_DISTANCE_PER_TRACE_ERROR = 0.51
"""Rescaling by (Σ K†K)^(−1/2) moves the operators by half the error of Σ K†K, to first order. The
rest is a margin for the higher orders."""


class _DefaultString(str):
    """A default value that `is` can tell from the same word given on purpose."""


_DEFAULT_LAYOUT = _DefaultString("index_first")


def as_channel(
    value: Any,
    layout: str | None = _DEFAULT_LAYOUT,
    matlab: bool = False,
    *,
    form: str | None = None,
    outputs: int | None = None,
    imaginary: str | None = None,
    project: bool | None = None,
) -> Channel:
    """Make a `Channel` from Kraus operators, from a matrix, or from another package's channel.

    With the Kraus operators K_k, the channel is

        ρ → Σ_k K_k ρ K_k†.

    It acts on the whole space if the operators have that size, and otherwise on each subsystem.
    Σ K†K should be the identity. If it lacks a little weight on the code space, that weight widens
    the bracket.

    Args:
        value: a `Channel`; a stack of Kraus operators with the shape (operators, outputs, inputs);
            a list of matrices; one matrix, such as a unitary or a Choi matrix; or a channel of
            QuTiP, Qiskit, Cirq or PennyLane.
        layout: the order of the indices, with the choices that `file` lists. By default, a stack is
            taken in the shape above. None chooses the order that preserves trace.
        matlab: with `layout=None`, whether MATLAB wrote the stack, which makes the layout
            "index_last" likelier.
        form: what the array is: "kraus", "choi", "superoperator", "stinespring", "ptm" for a Pauli
            transfer matrix, or "chi". By default it is whichever makes the array a channel.
        outputs: the number of levels that come out, where a single matrix leaves that open.
        imaginary: the axis of a real array that holds real and imaginary parts: "first", "second"
            or "last"; or "none". By default it is whichever makes the array a channel.
        project: whether a map that is not quite a channel, such as a measured one, is replaced by
            a channel nearby. The distance widens the bracket.

    Returns:
        The channel, with its own copy of the operators. A `Channel` is returned as it is.

    Raises:
        InputError: if `value` cannot be read as a channel.

    Examples:
        >>> as_channel([0.8 * np.eye(2), 0.6 * np.diag([1, -1])])
        Kraus operators(count=2, outputs=2, inputs=2)
        >>> as_channel(np.diag([1, 0.5, 0.5, 1]), form="superoperator")
        Kraus operators(count=2, outputs=2, inputs=2)
    """
    if isinstance(value, Channel):
        return value
    _refuse_common_mistakes(value)

    if layout is _DEFAULT_LAYOUT and (imaginary or canonical_name(form or "kraus") != "kraus"):
        layout = None  # The default is meant only for a plain stack of Kraus operators.
    given = ChannelKeys(form or None, layout or None, outputs or None, imaginary, project)
    keys = ChannelKeys(**CHANNELS.kinds["file"].parse(given._asdict()))
    log = ReadingLog()
    operators = read_channel(value, keys, log, Contents(is_column_major=matlab))
    return from_operators(operators, log, input_dims(value))


@CHANNELS.register(
    path=File("a channel on one subsystem or the whole, in a file of arrays or a text"),
    key=Strings("the array in the file, or one array for each operator", "name or list of names"),
    layout=_LAYOUT,
    form=_FORM,
    outputs=_OUTPUTS,
    imaginary=_IMAGINARY,
    project=_PROJECT,
)
def file(
    path: Path,
    key: tuple[str, ...] | None = None,
    layout: str | None = None,
    form: str | None = None,
    outputs: int | None = None,
    imaginary: str | None = None,
    project: bool | None = None,
) -> Channel:
    """Your own channel, from a file. It needs no noise axis.

    The file holds Kraus operators, a Choi matrix, a superoperator, a Stinespring isometry, a Pauli
    transfer matrix or a χ matrix. The channel acts on the whole space if it has that size, and
    otherwise on each subsystem.

    The choices of `layout` depend on the form:

    - Kraus operators: "index_first" for the shape (operators, outputs, inputs), "index_last" for
      (outputs, inputs, operators), or "index_middle". Append "_transposed" if the inputs come
      before the outputs.
    - A Choi matrix: "input_first" or "output_first", for the order of its two tensor factors.
    - A superoperator: "columns" or "rows", for whether it acts on the stacked columns or the
      stacked rows of ρ.
    - An isometry: "index_last" or "index_first", for the place of the environment in its output.
    - A χ matrix: "pauli" for the basis I, X, Y, Z; "real_pauli" with −iY in place of Y; or
      "transposed_pauli" with −Y, as QuTiP has it.

    Args:
        path: a NumPy, MATLAB, Octave, JLD2, HDF5, JSON or text file.
        key: the name of the array to take from the file, or one name for each Kraus operator. By
            default it is the one array, or set of like arrays, that makes a channel.
        layout: the order of the indices. By default it is the one that makes a plausible
            channel.
        form: what the array is: "kraus", "choi", "superoperator", "stinespring", "ptm" for a Pauli
            transfer matrix, or "chi". By default it is whichever makes the array a channel.
        outputs: the number of levels that come out, where a single matrix leaves that open.
        imaginary: the axis of a real array that holds real and imaginary parts: "first", "second"
            or "last"; or "none". By default it is whichever makes the array a channel.
        project: whether a map that is not quite a channel, such as a measured one, is replaced by
            a channel nearby. The distance widens the bracket.

    Returns:
        The channel that the file holds.

    Examples:
        >>> np.save("flips.npy", [0.8 * np.eye(2), 0.6 * np.eye(2)[::-1]])
        >>> file("flips.npy")
        Kraus operators(count=2, outputs=2, inputs=2)
    """
    return read_file(path, key, ChannelKeys(form, layout, outputs, imaginary, project))


def read_file(
    path: Path, key: tuple[str, ...] | None, keys: ChannelKeys, *, is_recovery: bool = False
) -> Channel:
    """Read a channel from a file, as `file` describes. A recovery need not look like noise."""
    log = ReadingLog()
    contents = parse_file(path, log)

    def read(arrays: dict[str, Any], reading_log: ReadingLog) -> KrausOperators:
        values = list(arrays.values())
        value = values if len(values) > 1 else values[0]
        return read_channel(value, keys, reading_log, contents, is_recovery=is_recovery)

    def read_if_evident(arrays: dict[str, Any], reading_log: ReadingLog) -> KrausOperators:
        operators = read(arrays, reading_log)
        if not (operators.is_complete or (operators.is_partial and len(operators.operators) > 1)):
            raise InputError(f"{operators.defect().text}.")
        first = operators.operators[0]
        if len(operators.operators) == 1 and np.array_equal(first, np.eye(len(first))):
            raise InputError("the identity is no noise.")
        return operators

    with at(str(path)):
        arrays = contents.chosen_arrays(key, log)
        if key or len(arrays) == 1:
            return from_operators(read(arrays, log), log, None)
        return from_operators(choose_arrays(arrays, read_if_evident, "operator", log), log, None)


@CHANNELS.register(target=TARGET)
def python(target: str, **parameters: Any) -> Channel:
    """A channel returned by your function, which gets all other parameters.

    This lets a job file sweep over the parameters of a noise model that you define.

    Args:
        target: the function, as "module:function". It may return anything that `as_channel` takes.
        **parameters: the keyword arguments with which the function is called. The names `form`,
            `layout`, `outputs`, `imaginary` and `project` are passed on only if the function takes
            them. Otherwise they say how its result is read, as they do for `file`.

    Returns:
        The function's result, as `as_channel` reads it.

    Examples:
        >>> python("numpy:eye", N=2)
        Kraus operators(count=1, outputs=2, inputs=2)
    """
    reading_options = _pop_reading_options(target, parameters)
    returned = call_function(target, parameters)
    with at(target):
        if isinstance(returned, Channel):
            # The registry will mark the result with its origin, and the user may hold this object.
            return copy.copy(returned)
        if not any(reading_options.values()):
            return as_channel(returned)
        layout = reading_options.pop("layout", None)
        return as_channel(returned, layout, **reading_options)


def input_dims(value: Any) -> tuple[int, ...] | None:
    """Return the input subsystems of another package's operator, or of the first in a list.

    Plain arrays have no subsystems, and give None.
    """
    return objects.dims_of(objects.first_item(value), objects.INPUT_SIDE)


def from_operators(
    reading: KrausOperators, log: ReadingLog, dims: tuple[int, ...] | None
) -> Channel:
    """Make a channel of Kraus operators that have been read.

    Args:
        reading: the operators, and the form in which the user gave them.
        log: what the user should be told about how their input was read.
        dims: the subsystems that the operators act on, if those came with them.

    Returns:
        A channel of one stage, for subsystems or a whole space of the operators' size.
    """
    stage = _stage_of(reading)
    count, outputs, inputs = stage.operators.shape
    noun = "Kraus operators" if count > 1 else "Kraus operator"
    description = f"{count} {noun} from {inputs} levels to {outputs}"
    if reading.given_as:
        description = f"{reading.given_as} with {description}"

    conjugate: Literal["same", "other", "unknown"]
    if reading.may_be_conjugate:
        conjugate = "unknown"
    elif np.iscomplexobj(stage.operators):
        conjugate = "other"
    else:
        conjugate = "same"

    return Channel(
        name="Kraus operators",
        stages=FixedStages([stage]),
        acts_on=inputs,
        parameters={"count": count, "outputs": outputs, "inputs": inputs},
        reading=description,
        dims=dims,
        conjugate=conjugate,
        **log.fields(),
    )


def _stage_of(reading: KrausOperators) -> Matrices:
    """Return a stage with a copy of the operators, and with a flaw unless they are a channel."""
    given = reading.operators.copy(order="K")  # The user may fill the same array again.
    if reading.stretch or reading.shift:
        return Matrices(given, Flaw(given, reading.stretch, negative=0.0, shift=reading.shift))
    trace_error = reading.defect().size
    if trace_error <= _TRACE_ROUNDING and not reading.negative:
        return Matrices(given)

    inputs = given.shape[2]
    if inputs > 2 or not reading.is_complete:
        return Matrices(given, Flaw(given, distance=None, negative=reading.negative))
    # The fast routes for qubits need operators that preserve trace.
    distance = _DISTANCE_PER_TRACE_ERROR * trace_error
    return Matrices(rescaled(given, _RESCALING_STEPS), Flaw(given, distance, reading.negative))


def _refuse_common_mistakes(value: Any) -> None:
    """Give a helpful error for a kind that was not called, and for a code."""
    name = value if isinstance(value, str) else getattr(value, "__name__", None)
    if isinstance(value, str) or name in CHANNELS.kinds:
        name = CHANNELS.find(name).name  # For an unknown name, this raises and suggests others.
        raise InputError(f"the channel must be built first: pass sweep_engine.channels.{name}(…).")
    if isinstance(value, Code):
        raise InputError("a code stands where the channel should. The code comes first.")


def _pop_reading_options(target: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """Take the keys that say how to read out of `parameters`, unless the function takes them."""
    given_keys = [key for key in READING_KEYS if key in parameters]
    if not given_keys:
        return {}
    function_parameters = parameter_names(target)
    if "**" in function_parameters:  # The function takes any keyword.
        return {}
    return {key: parameters.pop(key) for key in given_keys if key not in function_parameters}
