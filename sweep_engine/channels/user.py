"""The user's own channels: Kraus operators from files, functions and arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.channels.channel import CHANNELS, Channel, Fixed
from sweep_engine.channels.stages import Matrices
from sweep_engine.errors import InputError, at
from sweep_engine.inputs.arrays import ask_for_key, is_qutip, read_arrays, to_array
from sweep_engine.inputs.functions import TARGET, find_function
from sweep_engine.parameters import Choice, File, Strings

_TRACE_TOLERANCE = 2e-6
"""Admits single precision. Operators within it are rescaled to preserve trace exactly."""


def _completeness(operators: np.ndarray) -> np.ndarray:
    stack = operators.reshape(-1, operators.shape[2])
    with np.errstate(over="ignore", invalid="ignore"):
        return stack.conj().T @ stack


def _off_identity(matrix: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(matrix - np.eye(len(matrix))).max(), nan=np.inf))


def _surely_complete(operators: np.ndarray) -> bool:
    """Whether Σ K†K leaves a generic vector alone: two passes over the stack, not d_S of them."""
    stack = operators.reshape(-1, operators.shape[2])
    probe = np.random.default_rng(0).normal(size=stack.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.abs((stack @ probe).conj() @ stack - probe).max() < 3e-14)


def _index_first(stack: np.ndarray, matlab: bool) -> np.ndarray:
    """Choose between the readings (k, out, in) and (out, in, k) by which one preserves trace.

    Every unital channel saved index-first also preserves trace when read index-last, so where
    both do, index-first wins, unless only the other has square operators or MATLAB wrote it.
    """
    first, last = stack, np.moveaxis(stack, 2, 0)
    errors = [
        _off_identity(_completeness(reading))
        if reading.size >= reading.shape[2] ** 2  # otherwise Σ K†K cannot have full rank
        else np.inf
        for reading in (first, last)
    ]
    square = [reading.shape[1] == reading.shape[2] for reading in (first, last)]
    valid = [error <= _TRACE_TOLERANCE for error in errors]
    if valid[0] != valid[1]:
        return first if valid[0] else last
    if square[0] != square[1]:
        return first if square[0] else last
    if matlab and all(valid) and not np.array_equal(first, last):
        raise InputError(
            f"the stack of shape {stack.shape} is a channel whether its first or its last index "
            'counts the operators. Say which, with layout = "index_first" or "index_last".'
        )
    return last if matlab else first


def _stack(value: Any, layout: str | None, matlab: bool) -> np.ndarray:
    if is_qutip(value) and value.issuper:
        import qutip

        value = qutip.to_kraus(value, tol=1e-14)
    stack = to_array(value, "Kraus operators")
    if stack.ndim == 2:
        return stack[None]
    if stack.ndim != 3:
        raise InputError(
            f"the Kraus operators have the shape {stack.shape}, not (operators, outputs, inputs)."
        )
    if layout == "index_first" or isinstance(value, list | tuple):
        return stack
    return np.moveaxis(stack, 2, 0) if layout == "index_last" else _index_first(stack, matlab)


def _channel(operators: np.ndarray, notes: tuple[str, ...] = ()) -> Channel:
    shape = dict(zip(("count", "outputs", "inputs"), operators.shape, strict=True))
    stages = Fixed([Matrices(operators)])
    return Channel("Kraus operators", stages, shape["inputs"], notes=notes, parameters=shape)


def as_channel(value: Any, layout: str | None = "index_first", matlab: bool = False) -> Channel:
    """A Channel from Kraus operators (arrays or QuTiP objects), or from a QuTiP superoperator.

    The channel is ρ → Σ K_k ρ K_k†, and Σ K†K must be the identity.

    Args:
        value: a stack (operators, outputs, inputs), or a list of matrices. They act on the whole
            space if they fit it, and otherwise on each subsystem.
        layout: "index_first", "index_last", or None for the reading that preserves trace.
        matlab: whether MATLAB wrote the stack, which makes "index_last" likelier.

    >>> as_channel([0.8 * np.eye(2), 0.6 * np.diag([1, -1])])
    Kraus operators(count=2, outputs=2, inputs=2)
    """
    if isinstance(value, Channel):
        return value
    operators = _stack(value, layout, matlab)
    if operators.size < operators.shape[2] ** 2:
        raise InputError(f"Kraus operators of shape {operators.shape} cannot preserve trace.")
    if _surely_complete(operators):
        return _channel(operators)
    total = _completeness(operators)
    error = _off_identity(total)
    if error > _TRACE_TOLERANCE:
        raise InputError(
            f"the Kraus operators do not preserve trace: Σ K†K is off the identity by {error:.3g} "
            f"(at most {_TRACE_TOLERANCE:g} is accepted). Is an operator missing?"
        )
    for _ in range(2 if error > 1e-14 else 0):  # Newton's steps keep zeros where they are
        operators = operators @ (1.5 * np.eye(len(total)) - 0.5 * total)
        total = _completeness(operators)
    note = f"the Kraus operators were rescaled: Σ K†K was off the identity by {error:.2g}"
    return _channel(operators, (note,) if error > 1e-12 else ())


@CHANNELS.register(
    path=File("Kraus operators, for one subsystem or the whole, in a .npy, .npz or .mat file"),
    key=Strings("the array in the file, or one array for each operator", "name or list of names"),
    layout=Choice("which index counts the operators", ("index_first", "index_last")),
)
def file(path: Path, key: tuple[str, ...] | None = None, layout: str | None = None) -> Channel:
    """Your own Kraus operators, from a file. It needs no noise axis.

    Args:
        path: a .npy, .npz or .mat file with a stack (operators, outputs, inputs).
        key: the array to take from it, or one name for each operator.
        layout: "index_first" or "index_last". By default, the reading that preserves trace.

    >>> np.save("flips.npy", [0.8 * np.eye(2), 0.6 * np.eye(2)[::-1]])
    >>> file("flips.npy")
    Kraus operators(count=2, outputs=2, inputs=2)
    """
    arrays = read_arrays(path, key)
    operators = list(arrays.values())
    if len(operators) > 1 and key is None:
        shapes = {getattr(operator, "shape", ()) for operator in operators}
        if len(shapes) != 1 or len(min(shapes)) != 2:
            raise ask_for_key(path, arrays)
    with at(str(path)):
        given = operators if len(operators) > 1 else operators[0]
        return as_channel(given, layout, matlab=path.suffix.lower() == ".mat")


@CHANNELS.register(target=TARGET)
def python(target: str, **parameters: Any) -> Channel:
    """Kraus operators returned by your function, which gets all other parameters.

    Args:
        target: "module:function". It returns whatever `as_channel` takes.

    >>> python("numpy:eye", N=2)
    Kraus operators(count=1, outputs=2, inputs=2)
    """
    operators = find_function(target)(**parameters)
    with at(target):
        return as_channel(operators)
