"""What an input is taken to mean as codewords, and how plausible that is.

Any independent vectors span a code, so nearly every reading is valid. Readings are told apart by
plausibility: codewords are meant to be orthonormal, or at least orthogonal or of like norms.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.inputs.decision import Defect, Fit, Reading
from sweep_engine.inputs.objects import Dims

ROUNDED_AMPLITUDES_TOLERANCE = 1e-3
"""In guessing what an input is, norms and overlaps are compared to this tolerance. It allows for
amplitudes that were typed with a few digits."""
_NOTABLE_OVERLAP = 0.1
"""Normalised words overlap notably from here on."""
_UNLIKE_NORMS = 1.5
"""Norms differ widely if their ratio exceeds this."""
_SAME_CODE_ATOL = 1e-12
"""Two readings are one code if no amplitude of either lies further outside the other."""

AGAINST_THE_KEYS, UNLIKELY, ODD, ORDINARY, ORTHONORMAL = range(-1, 4)
"""The grades of plausibility. Words are *ordinary* if they hardly overlap or have like norms, *odd*
if neither holds, and *unlikely* if one is zero. The lowest grade is for a reading of a tensor that
suits the user's `dims` worse than another does."""


class CodewordKeys(NamedTuple):
    """What the user has said of an array. None leaves a key open.

    Attributes:
        dims: the sizes of the subsystems.
        layout: "rows" if the first axis counts the codewords, and "columns" if the last does.
        imaginary: where the imaginary parts are: a key of `imaginary_axis.AXES`, one of `PAIRINGS`,
            or "none".
        labels: whether the first numbers of a table list its basis states.
    """

    dims: Dims | None = None
    layout: str | None = None
    imaginary: str | None = None
    labels: bool | None = None


class Codewords(NamedTuple):
    """What an input is taken to mean.

    Attributes:
        table: (amplitudes, codewords), which need not be orthonormal.
        dims: the sizes of the subsystems, if the user or the input gives them.
    """

    table: np.ndarray
    dims: Dims | None

    def is_same_as(self, other: "Codewords") -> bool:
        """Say whether two readings span the same code."""
        if self.dims != other.dims or self.table.shape != other.table.shape:
            return False
        basis, other_basis = (np.linalg.qr(_normalised(each.table)).Q for each in (self, other))
        outside = other_basis - basis @ (basis.conj().T @ other_basis)
        return bool(np.abs(outside).max() < _SAME_CODE_ATOL)


def _normalised(table: np.ndarray) -> np.ndarray:
    """Scaling by the largest amplitudes first keeps the squares from overflowing."""
    largest = np.abs(table).max(axis=0)
    scaled = table / np.where(largest > 0, largest, 1)
    return np.asarray(scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1))


class Overlaps(NamedTuple):
    """How far some words are from orthonormal.

    Attributes:
        largest: the largest overlap of two of them, once they are normalised.
        norms: (codewords,) the norm of each.
    """

    largest: float
    norms: np.ndarray

    @classmethod
    def of(cls, table: np.ndarray) -> "Overlaps":
        normalised = _normalised(table)
        overlaps = np.abs(normalised.conj().T @ normalised)
        np.fill_diagonal(overlaps, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            return cls(float(overlaps.max()), (normalised.conj() * table).real.sum(axis=0))

    @property
    def ratio_of_norms(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.norms.max() / self.norms.min()) if self.norms.all() else math.inf

    @property
    def plausibility(self) -> int:
        tolerance = ROUNDED_AMPLITUDES_TOLERANCE
        if self.largest <= tolerance and np.abs(self.norms - 1).max() <= tolerance:
            return ORTHONORMAL
        if not self.norms.all():
            return UNLIKELY
        is_ordinary = self.largest < _NOTABLE_OVERLAP or self.ratio_of_norms < _UNLIKE_NORMS
        return ORDINARY if is_ordinary else ODD

    def __str__(self) -> str:
        return (
            f"the words overlap by up to {self.largest:.2g}, and their norms differ by a factor of "
            f"{self.ratio_of_norms:.2g}"
        )


def graded(codewords: Codewords, description: str, keys: dict[str, Any]) -> Reading[Codewords]:
    """Make a reading of some codewords, with its description and keys as in `Reading`."""
    length, count = codewords.table.shape
    if not 2 <= count <= length:
        defect = Defect(math.inf, f"{count} words of length {length} are linearly dependent")
        return Reading(None, description, keys, Fit.NONE, defect=lambda: defect)
    plausibility = Overlaps.of(codewords.table).plausibility
    return Reading(codewords, description, keys, Fit.EXACT, plausibility)
