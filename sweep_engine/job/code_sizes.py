"""How large a code is: its mean photon number, and its number of qubits or modes.

Datasets have both as coordinates along `code`. They are known only once a code has been built,
which may call a function of the user's. So the MPI rank that builds a code reports them, and the
store records them under the code's identity, in its attribute `code_sizes`.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from sweep_engine.codes.code import Code, with_fields
from sweep_engine.job.entries import Entry
from sweep_engine.job.grid import Grid

_SIGNIFICANT_DIGITS = 12
"""With no more digits, a code that was built for 5 photons passes the test `mean_photons <= 5`."""


class CodeSize(NamedTuple):
    """The size of a code. A field is None if it is not the same at all the code's points.

    Attributes:
        mean_photons: the excitations in all subsystems together, averaged over the codewords.
        subsystems: the number of qubits, qudits or modes.
    """

    mean_photons: float | None = None
    subsystems: int | None = None

    def common_with(self, other: "CodeSize") -> "CodeSize":
        """Return the fields in which two reports on one code agree."""
        fields: list[Any] = [a if a == b else None for a, b in zip(self, other, strict=True)]
        return CodeSize(*fields)


def size_of(entry: Entry, code: Code, dims: tuple[int, ...]) -> CodeSize:
    """Measure a job's code.

    Args:
        entry: its entry in the job.
        code: what was built from that. For a search it is any code in the space.
        dims: the subsystems that a channel takes it to have. They count if it has none of its own.
    """
    if not code.dims:
        code = with_fields(code, dims=dims)
    subsystems = len(code.dims or ())
    if entry.followed:  # It changes along the noise axis, but a mode stays one mode.
        return CodeSize(subsystems=subsystems if code.bosonic else None)
    if entry.starts:
        return CodeSize(subsystems=subsystems)
    return CodeSize(float(f"{code.mean_photons:.{_SIGNIFICANT_DIGITS}g}"), subsystems)


def recorded_sizes(attributes: Mapping[str, Any], grid: Grid) -> list[CodeSize | None]:
    """Return the size of each code of a grid, or None, from the attributes of a store's root."""
    recorded = attributes.get("code_sizes", {})
    return [
        CodeSize(*recorded[spec.identity]) if spec.identity in recorded else None
        for spec in grid.codes
    ]


def as_coordinates(grid: Grid, sizes: list[CodeSize | None]) -> dict[str, list[float]]:
    """Return the values of each coordinate, with NaN for what is unknown.

    A parameter or a noise axis that has the same name keeps it, and the coordinate is left out.
    """
    taken = {name.casefold() for name in (*grid.parameter_names(), *grid.dims)}
    columns = zip(*(size or CodeSize() for size in sizes), strict=True)
    return {
        name: [math.nan if value is None else float(value) for value in column]
        for name, column in zip(CodeSize._fields, columns, strict=True)
        if name not in taken
    }
