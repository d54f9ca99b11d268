"""The choices that define a result, apart from the code and the channel.

Job files and `solve` check the user's values with the same parameters from here, so that both
accept the same things and give the same messages.
"""

from dataclasses import dataclass

from sweep_engine.parameters import Choice, Number

COMPONENTS = Number("principal components kept", 1, 2**40, integer=True, words=("auto", "full"))
"""The parameter M."""
METHOD = Choice(
    "optimiser",
    ("fixed_point", "adam_isometry", "adam_unitary", "transpose", "syndrome", "minimum_weight"),
    synonyms={"petz": "transpose"},
)
RTOL = Number("relative tolerance on the infidelity", 1e-14, 0.5)

RATES = ("rate_x", "rate_y", "rate_z")
"""The variables that report = "pauli_rates" adds."""
REPORTS = {"coherent_information": ("coherent_information",), "pauli_rates": RATES}
"""The quantities that the solver can add to any result, each with its variables."""
RATE_CLASSES = [2, 3, 1]
"""Where X, Y and Z are in a table over one qubit's logical errors X^x Z^z, indexed by 2x + z."""
LEAST_GAP = 1e-12
"""No certified gap is asked to be smaller than this, which is a hundred times the certificate's
allowance for rounding."""


@dataclass(frozen=True)
class Settings:
    """How points are solved. The values must already have been checked.

    Attributes:
        method: one of the names in `METHOD`.
        rtol: how wide the bracket may be, relative to the infidelity.
        report: which further quantities to compute, as `tasks.kinds.parse_report` returns them.
    """

    method: str = "fixed_point"
    rtol: float = 1e-6
    report: tuple[str, ...] = ()
