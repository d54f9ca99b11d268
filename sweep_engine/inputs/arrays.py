"""Turning a value from a file, or an object that a script passed, into a checked NumPy array."""

import math
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.inputs.objects import is_map, is_qutip, is_sequence, qutip_matrix


def to_array(value: Any, what: str) -> np.ndarray:
    """Convert a user's value to a NumPy array of finite numbers.

    Args:
        value: an array on the CPU or a GPU, a sparse matrix, a QuTiP object, a SymPy matrix,
            anything else that NumPy can convert, or lists of those.
        what: a plural noun that names the value in messages, such as "codewords".

    Returns:
        A complex128 array if any imaginary part is nonzero, and otherwise a float64 one. It may
        share its memory with `value`.

    Raises:
        InputError: if the value is empty or ragged, or holds anything but finite numbers.
    """
    try:
        array = np.asarray(_to_array_like(value))
        if array.dtype == object and array.ndim:
            array = _evaluated(array, what)
    except InputError:
        raise
    except (ValueError, TypeError):
        if not is_sequence(value):
            raise InputError(f"the {what} must be numbers, not a {type(value).__name__}.") from None
        shapes = sorted({str(getattr(item, "shape", "?")) for item in value})
        raise InputError(f"the {what} differ in size: {' and '.join(shapes)}.") from None
    is_numeric = array.dtype.kind in "biufc"  # Boolean, integer, unsigned, float or complex.
    if not is_numeric or array.size == 0:
        raise InputError(f"the {what} must be numbers; got {array.size} of type {array.dtype}.")
    if not np.isfinite(array).all():
        positions = np.argwhere(~np.isfinite(array))
        raise InputError(
            f"the {what} hold {len(positions)} NaN or infinite values, the first at "
            f"{positions[0].tolist()}."
        )
    if np.iscomplexobj(array) and array.imag.any():
        return array.astype(np.complex128, copy=False)
    return array.real.astype(np.float64, copy=False)


def _evaluated(array: np.ndarray, what: str) -> np.ndarray:
    """Convert exact numbers, such as SymPy's or Python's fractions."""
    symbols = {str(symbol) for item in array.flat for symbol in getattr(item, "free_symbols", ())}
    if symbols:
        raise InputError(f"the {what} hold the symbol {min(symbols)}. Substitute a number for it.")
    if any(map(is_map, array.flat)):
        raise InputError(
            "a list of channels is not one channel. Give one for each qubit with channels.each, or "
            "one after another with channels.sequence."
        )
    if any(item is None or isinstance(item, str) for item in array.flat):
        return array
    try:
        return array.astype(complex)
    except (TypeError, ValueError, OverflowError):
        return array


def _to_array_like(value: Any) -> Any:
    """Convert whatever `np.asarray` would refuse or misread, also inside lists."""
    if is_qutip(value):
        return qutip_matrix(value)
    if hasattr(value, "toarray"):
        dense_bytes = 16.0 * math.prod(value.shape)
        limits.require_memory(dense_bytes, "A sparse matrix, written out,", "")
        return value.toarray()
    if hasattr(value, "detach"):  # It is a tensor of PyTorch's, which may record its gradient.
        return value.detach().cpu().resolve_conj().numpy()
    if hasattr(value, "__cuda_array_interface__") and hasattr(value, "get"):
        return value.get()
    if is_sequence(value):
        return [_to_array_like(item) for item in value]
    field_names = getattr(getattr(value, "dtype", None), "names", None)
    if field_names == ("real", "imag"):  # This is how h5py gives MATLAB's complex numbers.
        return value["real"] + 1j * value["imag"]
    return value
