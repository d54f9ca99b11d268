"""The choices that define a result, checked in one place for job files and for `solve`."""

from dataclasses import dataclass
from typing import Any

from sweep_engine.parameters import Choice, Number

COMPONENTS = Number("principal components kept", 1, 2**40, integer=True, words=("auto", "full"))
METHOD = Choice(
    "optimiser", ("fixed_point", "adam_isometry", "adam_unitary", "transpose", "syndrome")
)
REPORT = Choice("further variables", ("coherent_information", "pauli_rates"))
RTOL = Number("relative tolerance on the infidelity", 1e-14, 0.5)
RATES = ("rate_x", "rate_y", "rate_z")
LEAST_GAP = 1e-12
"""No certified gap is asked to be smaller than this."""


@dataclass(frozen=True)
class Settings:
    method: str = "fixed_point"
    rtol: float = 1e-6
    report: tuple[str, ...] = ()

    @property
    def variables(self) -> list[str]:
        """Those that `report` adds."""
        names = {"pauli_rates": RATES}
        return [name for each in self.report for name in names.get(each, [each])]


def parse_report(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(sorted({REPORT.parse("report", each) for each in items}))
