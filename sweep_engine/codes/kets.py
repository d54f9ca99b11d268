"""Writing a code's codewords as sums of kets, for a person to read."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

_MOST_TERMS = 64
"""Of a codeword with more amplitudes to show, only the largest are written."""
_TERMS_PER_LINE = 4


def as_kets(codewords: np.ndarray, dims: Sequence[int] | None, digits: int) -> str:
    """Write each codeword on its own lines, as in "|0_L⟩ = 0.707 |0⟩ + 0.707 |4⟩".

    Args:
        codewords: (states, d_L) the amplitudes.
        dims: the sizes of the subsystems, or None if the states are Dicke states.
        digits: the decimals of each amplitude. Those that round to zero are left out.
    """
    lines = []
    for number, codeword in enumerate(codewords.T):
        start = f"|{number}_L⟩ ="
        terms = list(_terms(codeword, dims, digits))
        terms[0] = re.sub("^− ", "−", terms[0].removeprefix("+ "))
        for first in range(0, len(terms), _TERMS_PER_LINE):
            lead = " " * len(start) if first else start
            lines.append(" ".join([lead, *terms[first : first + _TERMS_PER_LINE]]))
    return "\n".join(lines)


def _terms(codeword: np.ndarray, dims: Sequence[int] | None, digits: int) -> Iterator[str]:
    rounded = np.round(codeword, digits)
    visible = np.flatnonzero(rounded)
    largest_first = visible[np.argsort(-np.abs(rounded[visible]), kind="stable")]
    for state in np.sort(largest_first[:_MOST_TERMS]).tolist():
        yield f"{_signed(complex(rounded[state]), digits)} |{_name_of_state(state, dims)}⟩"
    if len(visible) > _MOST_TERMS or not len(visible):
        yield "+ …"


def _signed(amplitude: complex, digits: int) -> str:
    real, imaginary = (f"{abs(part):.{digits}f}" for part in (amplitude.real, amplitude.imag))
    sign = "−" if (amplitude.real or amplitude.imag) < 0 else "+"
    if not amplitude.imag:
        return f"{sign} {real}"
    if not amplitude.real:
        return f"{sign} {imaginary}i"
    inner_sign = "−" if amplitude.real * amplitude.imag < 0 else "+"
    return f"{sign} ({real} {inner_sign} {imaginary}i)"


def _name_of_state(state: int, dims: Sequence[int] | None) -> str:
    if dims is None:
        return f"D{state}"
    separator = "" if max(dims) == 2 else ","
    return separator.join(map(str, np.unravel_index(state, dims)))
