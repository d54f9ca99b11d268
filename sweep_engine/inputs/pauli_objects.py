"""The Pauli operators of stim, Qiskit, Cirq and PennyLane, as text.

`objects.py` recognises them. Once they are text, they are read like strings that were typed.
"""

from numbers import Integral
from typing import Any

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.inputs.objects import QISKIT_ORDER, is_pauli, is_qiskit, is_sequence, package
from sweep_engine.inputs.reading_log import ReadingLog


def pauli_strings(value: Any, reading_log: ReadingLog) -> list[str] | None:
    """Turn Pauli objects into the text that `readings/pauli_strings.py` reads.

    Args:
        value: a string, a Pauli object of another package, or nested sequences of those.
        reading_log: the log to which the order of Qiskit's qubits is added.

    Returns:
        The strings, unchecked, or None if the value is empty or holds anything else.
    """
    if isinstance(value, str):
        return [str(value)]  # This makes a plain string of NumPy's.
    if package(value) == "stim":
        if type(value).__name__ != "PauliString":
            raise InputError(
                f"a stim.{type(value).__name__} does not say which operators are the generators. "
                "Give them as a list of stim.PauliString."
            )
        reading_log.was_misread = True  # The first release misread these objects.
        return [str(value)]
    if is_pauli(value):
        return [_printed_pauli(value)]
    if is_qiskit(value):
        labels = _qiskit_labels(value)
        reading_log.assumed += [QISKIT_ORDER] if labels else []
        return labels or None
    is_array_of_strings = isinstance(value, np.ndarray) and value.dtype.kind == "U"
    if not is_sequence(value) and not is_array_of_strings:
        return None
    strings: list[str] = []
    for item in value:
        item_strings = pauli_strings(item, reading_log)
        if item_strings is None:
            return None
        strings += item_strings
    return strings or None


def _printed_pauli(value: Any) -> str:
    """Write a Pauli string of Cirq's or PennyLane's, whose qubits are numbers, as sparse text."""
    if hasattr(value, "pauli_mask"):
        letters = "".join("IXYZ"[code] for code in value.pauli_mask)
        return _with_sign(letters, value.coefficient)
    if hasattr(value, "zip_paulis"):
        factors = {getattr(qubit, "x", qubit): letter for qubit, letter in value.items()}
        coefficient = value.coefficient
    elif len(value.pauli_rep) == 1:
        ((factors, coefficient),) = value.pauli_rep.items()
    else:
        raise InputError(f"{value} is a sum of Pauli strings; a generator is one.")
    if not all(isinstance(qubit, Integral) for qubit in factors):
        raise InputError(f"the qubits of {value} must be numbers, or be Cirq's LineQubit.")
    product = "*".join(f"{letter}{qubit}" for qubit, letter in factors.items())
    return _with_sign(product, coefficient)


def _qiskit_labels(value: Any) -> list[str]:
    if hasattr(value, "paulis"):  # It is a SparsePauliOp.
        return [_with_sign(label, coefficient) for label, coefficient in value.to_list()]
    if hasattr(value, "to_labels"):  # It is a PauliList, or the like.
        return list(value.to_labels())
    if hasattr(value, "to_label"):  # It is a single Pauli.
        return [value.to_label()]
    return []


def _with_sign(label: str, coefficient: complex) -> str:
    if coefficient not in (1, -1):
        raise InputError(f"{label} has the coefficient {coefficient}; a generator has 1 or -1.")
    return f"-{label}" if coefficient == -1 else label
