"""The choices that define a result, checked in one place for job files and for `solve`."""

from dataclasses import dataclass

from sweep_engine.parameters import Choice, Number

COMPONENTS = Number("principal components kept", 1, 2**40, integer=True, words=("auto", "full"))
METHOD = Choice("optimiser", ("fixed_point", "adam_isometry", "adam_unitary", "transpose"))
RTOL = Number("relative tolerance on the infidelity", 1e-14, 0.5)
LEAST_GAP = 1e-12
"""No certified gap is asked to be smaller than this."""


@dataclass(frozen=True)
class Settings:
    method: str = "fixed_point"
    rtol: float = 1e-6
