"""Recognising the objects of other packages, and taking what we need from them.

These packages are optional and slow to import. Their objects are therefore recognised by what they
offer: `dims`, a method that gives Kraus operators, or a printed form. Only Qiskit's and stim's go
    by
the name of their package, since each has conventions of its own. The readers ask here for an
object's matrix, the sizes of its subsystems or its Kraus operators. `pauli_objects.py` gets its
Pauli strings.
"""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.inputs.reading_log import ReadingLog

Dims = tuple[int, ...]
"""The number of levels of each subsystem, starting with the most significant."""

OUTPUT_SIDE = 0
"""For `dims_of`: the rows of an operator, or the space of a ket."""
INPUT_SIDE = 1
"""For `dims_of`: the columns of an operator, or the space of a bra."""

QISKIT_ORDER = "Qiskit's qubits are in the order in which it prints them, with its qubit 0 last"
"""The note for a Qiskit object on several qubits. Qiskit numbers them from the right."""

_METHODS_OF_CHANNELS = (
    "is_cptp",  # Qiskit
    "to_quantumchannel",  # Qiskit Aer
    "kraus_matrices",  # PennyLane
    "_kraus_",  # Cirq, like the next two
    "_mixture_",
    "_unitary_",
)
_TRACE_OF_A_LIOUVILLIAN = 1e-9
"""A Liouvillian takes every state to a matrix of trace 0, up to this share of its largest entry."""


def package(value: Any) -> str:
    """Name the top-level package that defines a value's class, such as "stim"."""
    top_level, _, _ = type(value).__module__.partition(".")
    return top_level


def is_qutip(value: Any) -> bool:
    """Say whether a value is a `Qobj` of QuTiP's."""
    return hasattr(value, "full") and hasattr(value, "issuper")


def is_qiskit(value: Any) -> bool:
    """Say whether a value comes from Qiskit, or from an extension such as qiskit_aer."""
    return package(value).startswith("qiskit")


def is_map(value: Any) -> bool:
    """Say whether a value is another package's channel, and not a mere array."""
    if is_qutip(value):
        return bool(value.issuper)
    if is_pauli(value):
        return False
    return any(hasattr(value, method) for method in _METHODS_OF_CHANNELS)


def is_pauli(value: Any) -> bool:
    """Say whether a value is one Pauli string of stim's, Cirq's or PennyLane's."""
    if package(value) == "stim":
        return True
    is_cirqs = hasattr(value, "pauli_mask") or hasattr(value, "zip_paulis")
    return is_cirqs or bool(getattr(value, "pauli_rep", None))


def kraus_operators(channel: Any, reading_log: ReadingLog) -> list[Any] | None:
    """Ask a channel for its Kraus operators. Return None if its superoperator must be asked for."""
    if is_qiskit(channel):
        if len(dims_of(channel, INPUT_SIDE) or ()) > 1:
            reading_log.assumed.append(QISKIT_ORDER)
        # For a map that is not completely positive, `data` is a pair of lists.
        is_kraus = type(channel).__name__ == "Kraus" and isinstance(channel.data, list)
        return list(channel.data) if is_kraus else None
    if is_qutip(channel):
        return None
    if hasattr(channel, "kraus_matrices"):  # As PennyLane's channels have.
        return list(channel.kraus_matrices())

    def answer(method: str) -> Any:
        """Cirq's objects answer NotImplemented or None to a question that does not apply."""
        result = getattr(channel, method, lambda: None)()
        return None if result is NotImplemented else result

    if (operators := answer("_kraus_")) is not None:
        return list(operators)
    if (mixture := answer("_mixture_")) is not None:
        return [
            math.sqrt(weight) * (part._unitary_() if hasattr(part, "_unitary_") else part)
            for weight, part in mixture
        ]
    if (unitary := answer("_unitary_")) is not None:
        return [unitary]
    raise InputError(
        f"the {type(channel).__name__} gives no Kraus operators. Do all its parameters have values?"
    )


def superoperator(channel: Any) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray] | None]:
    """Convert a channel of QuTiP's or Qiskit's to its matrix on the stacked columns of ρ.

    Returns:
        The matrix, and any function that must be applied to its Kraus operators.
    """
    if is_qutip(channel):
        import qutip

        converted = qutip.to_super(channel)
        if abs(qutip.to_choi(converted).tr()) < _TRACE_OF_A_LIOUVILLIAN * converted.norm("max"):
            raise InputError(
                "the superoperator is a Liouvillian, and no channel. Take its exponential, or use "
                'kind = "lindblad".'
            )
        output_space, input_space = (side.oper[0] for side in converted._dims)
        return converted.full(), lambda each: on_product_spaces(each, output_space, input_space)

    from qiskit import quantum_info

    if type(channel).__name__ == "NoiseModel":
        raise InputError(
            "a NoiseModel attaches errors to gates, and is not one channel. Pass its error for an "
            "idle qubit, or one for each qubit with channels.each."
        )
    try:
        return quantum_info.SuperOp(channel).data, None
    except Exception as error:
        raise InputError(
            f"Qiskit makes no channel of a {type(channel).__name__}: {error}"
        ) from None


def is_sequence(value: Any) -> bool:
    """Say whether a value is a list, a tuple, or a NumPy array of Python objects."""
    is_object_array = isinstance(value, np.ndarray) and value.dtype == object and value.ndim > 0
    return is_object_array or isinstance(value, list | tuple)


def first_item(value: Any) -> Any:
    """Return the first item of nested sequences, or the value itself if it is not a sequence."""
    while is_sequence(value) and len(value):
        value = value[0]
    return value


def dims_of(value: Any, side: int) -> Dims | None:
    """Find the sizes of an object's subsystems.

    Args:
        value: any value.
        side: `OUTPUT_SIDE` (0) or `INPUT_SIDE` (1). A state of Qiskit's has one answer for both.

    Returns:
        The sizes, starting with the most significant, or None if the value does not know them.
    """
    if is_qutip(value):
        dims = value.dims[side]
        # A superoperator acts on matrices, so it lists the subsystems twice on each side.
        return tuple(dims[0] if value.issuper else dims)
    # Qiskit lists the least significant subsystem first.
    if is_qiskit(value) and hasattr(value, "input_dims"):
        dims = value.input_dims() if side == INPUT_SIDE else value.output_dims()
        return tuple(dims[::-1])
    if is_qiskit(value) and hasattr(value, "dims"):
        return tuple(value.dims()[::-1])
    if hasattr(value, "_qid_shape_"):  # As Cirq's channels have.
        return tuple(value._qid_shape_())
    return _own_dims(value, side)


def _own_dims(value: Any, side: int) -> Dims | None:
    """Take the `dims` of any array-like object, if they multiply to the length of an axis."""
    dims = getattr(value, "dims", None)
    if not isinstance(dims, list | tuple) or not dims or not hasattr(value, "shape"):
        return None
    if len(dims) == 2 and all(isinstance(of_side, list | tuple) for of_side in dims):
        is_a_bra = side == OUTPUT_SIDE and set(dims[side]) == {1}
        dims = dims[INPUT_SIDE if is_a_bra else side]
    if not all(isinstance(size, Integral) for size in dims):
        return None
    levels = math.prod(dims)
    fits = levels in value.shape or levels == math.prod(value.shape)
    return tuple(map(int, dims)) if fits else None


def qutip_matrix(value: Any) -> np.ndarray:
    """Return the dense matrix of a QuTiP state or operator, on the whole product of its modes.

    Raises:
        InputError: if it is a superoperator or a vectorised operator.
    """
    if value.issuper or value.isoperket or value.isoperbra:
        raise InputError(f"a QuTiP object of type {value.type} is no state and no operator.")
    return on_product_spaces(value.full(), value._dims[OUTPUT_SIDE], value._dims[INPUT_SIDE])


def on_product_spaces(matrices: np.ndarray, output_space: Any, input_space: Any) -> np.ndarray:
    """Pad matrices between two QuTiP spaces with zeros, to the whole products of their modes.

    QuTiP's excitation-limited spaces, such as that of `enr_fock`, keep only the states with few
    excitations. Our channels act mode by mode, and so need the whole product.

    Args:
        matrices: (..., outputs, inputs) in the bases of the two spaces.
        output_space: QuTiP's description of the space of the rows.
        input_space: QuTiP's description of the space of the columns.

    Returns:
        The padded matrices, or `matrices` itself if neither space is limited.
    """
    matrices = _pad_axis(matrices, -2, output_space)
    return _pad_axis(matrices, -1, input_space)


def _pad_axis(matrices: np.ndarray, axis: int, space: Any) -> np.ndarray:
    dims = list(space.as_list())
    product_size = math.prod(dims)
    if product_size == matrices.shape[axis]:
        return matrices
    occupations_by_index = getattr(space, "idx2state", None)
    if not occupations_by_index:
        raise InputError(
            f"a QuTiP object with dims {dims} has only {matrices.shape[axis]} levels. An "
            "excitation-limited space is read only alone, not in a tensor product."
        )
    occupations = np.transpose(list(occupations_by_index.values()))  # (modes, states)
    indices_in_product = np.ravel_multi_index(occupations, space.dims)
    padded_bytes = 16.0 * matrices.size / len(indices_in_product) * product_size
    limits.require_memory(padded_bytes, "The excitation-limited space", "Use fewer modes.")
    axis_first = np.moveaxis(matrices, axis, 0)
    padded = np.zeros((product_size, *axis_first.shape[1:]), matrices.dtype)
    padded[indices_in_product] = axis_first
    return np.moveaxis(padded, 0, axis)
