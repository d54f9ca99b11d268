"""The channel that a Lindblad master equation gives after some time.

This module reads the Hamiltonian and the jump operators from arrays, from a file or from the user's
function, and checks them. `liouvillian.py` exponentiates the equation, and `choi.py` in `inputs`
decomposes that superoperator into Kraus operators. From there on they are treated like the user's
own.
"""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.liouvillian import Liouvillian
from sweep_engine.channels.units import TIME
from sweep_engine.channels.user import from_operators, input_dims
from sweep_engine.errors import InputError, at
from sweep_engine.identity import content_digest, file_digest
from sweep_engine.inputs import objects
from sweep_engine.inputs.arrays import to_array
from sweep_engine.inputs.containers.files import parse_file
from sweep_engine.inputs.functions import TARGET, call_function
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.readings.choi import from_superoperator
from sweep_engine.inputs.readings.kraus import KrausOperators
from sweep_engine.inputs.text import find_file
from sweep_engine.parameters import File, Objects, Strings
from sweep_engine.recent import Recent

_HERMITIAN_TOLERANCE = 2e-7
"""H − H† may reach this fraction of H's largest entry, which admits single precision."""
_LARGEST_ENTRY = 1e100
"""Larger entries are refused, so that products such as L†L cannot overflow."""
_CACHED_EQUATIONS = 32
"""So many master equations are remembered. More would save time in large sweeps, and use memory."""


class _MasterEquation(NamedTuple):
    """The checked operators of a master equation.

    Attributes:
        hamiltonian: (levels, levels) exactly Hermitian. It is zero if none was given.
        jumps: (count, levels, levels) the jump operators.
        reading_log: what the user should be told about how a file was read.
    """

    hamiltonian: np.ndarray
    jumps: np.ndarray
    reading_log: ReadingLog


# A sweep over `time` builds one channel for each value, all from the same equation. The keys of
# these caches are digests of the contents, so a cache never changes an answer.
_equations_in_files: Recent[_MasterEquation] = Recent(_CACHED_EQUATIONS)
_liouvillians: Recent[Liouvillian] = Recent(_CACHED_EQUATIONS)


@CHANNELS.register(
    time=TIME,
    path=File("a file with the operators as named arrays"),
    jumps=Objects("the jump operators, each times the root of its rate", "names in the file"),
    hamiltonian=Objects("with ħ = 1; none by default", "name in the file"),
    target=dataclasses.replace(TARGET, help="in place of path: it returns (hamiltonian, jumps)"),
)
def lindblad(
    time: float,
    path: Path | None = None,
    jumps: Any = None,
    hamiltonian: Any = None,
    target: str | None = None,
    **parameters: Any,
) -> Channel:
    """A master equation, after some time.

    The state evolves under a constant Hamiltonian H and jump operators L, with ħ = 1:

        dρ/dt = −i[H, ρ] + Σ_L (L ρ L† − {L†L, ρ}/2).

    Each L includes the square root of its rate, as in QuTiP: photon loss at the rate κ is √κ a. The
    equation acts on the whole space if its operators have that size, and otherwise on each
    subsystem. Give the operators in one of three ways: directly, by `path`, or by `target`.

    Rounding errors grow with the time multiplied by the fastest rate or frequency. They widen the
    bracket by a few times 1e-15 of that product, which a rotating frame keeps small.

    Args:
        time: how long the equation acts, in the inverse unit of the rates.
        path: a file with the operators, in any format that `file` reads. `jumps` and `hamiltonian`
            are then the names of its arrays.
        jumps: the jump operators L, as square arrays or QuTiP operators. At least one is needed.
        hamiltonian: H, in units of angular frequency, as an array or a QuTiP operator. By default
            it is zero.
        target: your function, as "module:function". It returns a list of jump operators, or the
            pair (hamiltonian, jumps).
        **parameters: the keyword arguments with which `target` is called.

    Returns:
        The channel from the start to `time`.

    Examples:
        >>> decay = lindblad(0.5, jumps=[np.array([[0, 1], [0, 0]])])
        >>> round(float((decay.kraus(2)[:, 1, 1] ** 2).sum()), 6)  # exp(−0.5)
        0.606531
    """
    if target and (path or jumps is not None or hamiltonian is not None):
        raise InputError("lindblad takes a target, or else its operators. Keep one.")
    if parameters and not target:
        raise InputError(f'lindblad has no parameter "{min(parameters)}", unless it has a target.')

    if path:
        equation = _equation_in_file(path, hamiltonian, jumps)
    elif target:
        returned = call_function(target, parameters)
        with at(target):
            hamiltonian, jumps = _split_returned_value(returned)
            equation = _equation_from_objects(hamiltonian, jumps)
    else:
        with at(""):  # This names no place, but turns a lack of memory into an InputError.
            equation = _equation_from_objects(hamiltonian, jumps)

    liouvillian = _liouvillians.get(
        content_digest([equation.hamiltonian, equation.jumps]),
        lambda: Liouvillian(equation.hamiltonian, equation.jumps),
    )
    decomposed = from_superoperator(liouvillian.superoperator(time))
    assert decomposed, "the exponential of a Liouvillian is a channel"
    reading = KrausOperators(decomposed.operators, negative=decomposed.negative)
    return dataclasses.replace(
        from_operators(reading, equation.reading_log, input_dims(jumps)),
        name="lindblad",
        parameters={"time": time},
        reading=_describe(equation),
        rounding=liouvillian.rounding_error(time),
    )


def operators_digest(jumps: Any, hamiltonian: Any) -> str:
    """Check a master equation that was given as objects, and hash its contents.

    Args:
        jumps: the jump operators, as `lindblad` takes them.
        hamiltonian: the Hamiltonian, or None.

    Returns:
        A digest of the operators and their subsystems, which does not depend on the time.

    Raises:
        InputError: if the operators do not make a master equation.
    """
    equation = _equation_from_objects(hamiltonian, jumps)
    return content_digest([equation.hamiltonian, equation.jumps, input_dims(jumps)])


def _describe(equation: _MasterEquation) -> str:
    count = len(equation.jumps)
    noun = "jump operators" if count > 1 else "jump operator"
    hamiltonian = "a Hamiltonian" if equation.hamiltonian.any() else "no Hamiltonian"
    return f"{count} {noun} on {len(equation.hamiltonian)} levels, and {hamiltonian}"


def _equation_from_objects(hamiltonian: Any, jumps: Any) -> _MasterEquation:
    if isinstance(objects.first_item(jumps), str):
        raise InputError("jumps names arrays in a file. Give its path.")
    return _checked_equation(hamiltonian, jumps, is_column_major=False)


def _equation_in_file(path: Path, hamiltonian: Any, jumps: Any) -> _MasterEquation:
    """Read the arrays that `hamiltonian` and `jumps` name, unless they were read recently."""
    jump_names = () if jumps is None else Strings("").parse("jumps", jumps)
    hamiltonian_name = None
    if hamiltonian is not None:
        hamiltonian_name = Strings("").parse("hamiltonian", hamiltonian)[0]
    file = find_file(path)
    key = (file_digest(file), file.suffix, jump_names, hamiltonian_name)
    return _equations_in_files.get(key, lambda: _read_file(file, hamiltonian_name, jump_names))


def _read_file(
    path: Path, hamiltonian_name: str | None, jump_names: tuple[str, ...]
) -> _MasterEquation:
    """Read a master equation. If nothing is named, the file's only array holds the jumps."""
    log = ReadingLog()
    contents = parse_file(path, log)
    with at(str(path)):
        jump_arrays = list(contents.chosen_arrays(jump_names or None, log).values())
        if not jump_names and (hamiltonian_name or len(jump_arrays) > 1):
            raise InputError("name the jump operators: jumps = […].")
        hamiltonian = None
        if hamiltonian_name:
            (hamiltonian,) = contents.chosen_arrays((hamiltonian_name,), log).values()
        # A single array is either one operator or a stack of them.
        jumps = jump_arrays if len(jump_arrays) > 1 else jump_arrays[0]
        equation = _checked_equation(hamiltonian, jumps, is_column_major=contents.is_column_major)
    return equation._replace(reading_log=log)


def _split_returned_value(returned: Any) -> tuple[Any, Any]:
    """Return the Hamiltonian, or None, and the jumps, from what the user's function returned."""
    if isinstance(returned, dict):
        unknown_keys = returned.keys() - {"hamiltonian", "jumps"}
        if unknown_keys:
            raise InputError(
                f'the keys must be "hamiltonian" and "jumps", not "{min(unknown_keys)}".'
            )
        return returned.get("hamiltonian"), returned.get("jumps")

    # Two items may be (hamiltonian, jumps), or two jump operators.
    if isinstance(returned, list | tuple) and len(returned) == 2:
        first, second = returned
        first_is_list = _is_list_of_operators(first)
        second_is_list = _is_list_of_operators(second)
        if first is None or (second_is_list and not first_is_list) or np.ndim(second) == 3:
            return first, second
        if isinstance(returned, tuple):
            raise InputError("return a list of jump operators, or (hamiltonian, [jumps]).")
    return None, returned


def _is_list_of_operators(value: Any) -> bool:
    """Tell a list of operators from one operator, which may itself be written as a list of rows."""
    return objects.is_sequence(value) and np.ndim(value[:1]) != 2


def _checked_equation(hamiltonian: Any, jumps: Any, *, is_column_major: bool) -> _MasterEquation:
    """Turn the operators into arrays, and require that they fit together."""
    jump_stack = _stack_of_jumps(jumps, is_column_major=is_column_major)
    if hamiltonian is None:
        # Not np.zeros: the signs of these zeros reach the digests in existing stores.
        matrix = 0 * jump_stack[0]
    else:
        matrix = to_array(hamiltonian, "Hamiltonian's entries")
    if matrix.shape != jump_stack.shape[1:]:
        raise InputError(
            f"the Hamiltonian has the shape {matrix.shape}, and the jumps {jump_stack.shape[1:]}."
        )
    asymmetry = np.abs(matrix - matrix.conj().T).max()
    if asymmetry > _HERMITIAN_TOLERANCE * np.abs(matrix).max():
        raise InputError(
            f"the Hamiltonian is not Hermitian: H − H† has an entry of {asymmetry:.3g}."
        )
    if max(np.abs(jump_stack).max(), np.abs(matrix).max()) > _LARGEST_ENTRY:
        raise InputError("the operators have entries above 1e100.")
    return _MasterEquation(
        hamiltonian=(matrix + matrix.conj().T) / 2, jumps=jump_stack, reading_log=ReadingLog()
    )


def _stack_of_jumps(jumps: Any, *, is_column_major: bool) -> np.ndarray:
    """Return the (count, levels, levels) jump operators, from one operator, a list or a stack."""
    if jumps is None or (objects.is_sequence(jumps) and not len(jumps)):
        raise InputError("there are no jump operators. Give them as jumps.")
    stack = to_array(jumps, "jump operators")
    if stack.ndim == 2:
        stack = stack[None]

    # In one array, the operators may be counted along the last axis. Where the shape allows both
    # readings, that is taken to be so only for MATLAB, Octave and Julia, whose custom it is.
    if stack.ndim == 3 and isinstance(jumps, np.ndarray) and jumps.ndim == 3:
        may_be_index_last = stack.shape[0] == stack.shape[1]
        may_be_index_first = stack.shape[1] == stack.shape[2]
        if may_be_index_last and (is_column_major or not may_be_index_first):
            stack = np.moveaxis(stack, 2, 0)

    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        raise InputError(f"the jump operators have the shape {stack.shape}, and must be square.")
    return stack
