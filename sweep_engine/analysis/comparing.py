"""What all comparisons of codes share: the bounds that prove one code better than another.

Every point has a bracket: a certified lower and upper bound on the least infidelity that any
recovery can reach. Where one code's bracket lies wholly below another's, that code is proved to be
the better. `best.py`, `crossings.py` and the figures all go by the functions here.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep_engine.analysis.datasets import open_results
from sweep_engine.errors import InputError, suggest
from sweep_engine.parameters import show

UNENCODED = "unencoded"
"""The kind, and the usual label, of the bare system."""
COMPARABLE = ("infidelity", "worst_infidelity", "coherent_information")
"""The variables by which codes can be compared."""

# Some sweeps evaluate one fixed recovery, such as the Petz recovery. Its infidelity is taken to be
# known to within this many times rtol, and this much rounding error.
_FIXED_RECOVERY_RTOLS = 3
_ROUNDING_ERROR = 1e-14
LEAST_INFIDELITY = 1e-24
"""Smaller infidelities are rounding error. At zero noise, they would seem to set codes apart."""

# The coherent information has no certificate. A route leaves out a weight w of at most rtol times
# the infidelity, which moves an entropy by about w·log₂(1/w). The logarithm is below 50.
_BITS_PER_WEIGHT_LEFT_OUT = 50
_ROUNDING_BITS = 1e-11


_MOST_LABELS_FOR_A_HINT = 1000
"""The search for a similar label is slow, so it looks at no more than this many."""


def no_such_code(label: str, labels: list[str]) -> InputError:
    """Return the error for a label that is not among those of a dataset's codes."""
    hint = suggest(label, labels[:_MOST_LABELS_FOR_A_HINT])
    return InputError(f"there is no code {show(label)}. {hint}")


def is_of_winners(data: xr.Dataset) -> bool:
    """Whether a dataset is a result of `best`."""
    return "proved" in data


def as_results(data: Any, needed: str = "infidelity_floor") -> xr.Dataset:
    """Return a user's results as a dataset that has the variable `needed`, or raise InputError.

    Args:
        data: a dataset, or the path of a store or a job file with one sweep.
        needed: the name of a variable.
    """
    if isinstance(data, str | os.PathLike):
        data = open_results(data)
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"this needs the whole dataset of a sweep, or a selection of it, and not a "
            f"{type(data).__name__}."
        )
    if needed not in data:
        reports = {
            "coherent_information": needed,
            "rate_x": "pauli_rates",
            "worst_infidelity": "worst_case",
        }
        remedy = f' Run the sweep with report = "{reports[needed]}".' if needed in reports else ""
        raise InputError(f"the results have no {needed}.{remedy}")
    return data


def tightest(data: xr.Dataset) -> xr.Dataset:
    """Remove the dimension M: take each point's least infidelity, and its highest lower bound."""
    if "M" not in data.dims:
        return data
    if data.sizes["M"] == 1 or "infidelity" not in data:
        return data.isel(M=-1).drop_vars("M", errors="ignore")
    chosen = data.isel(M=data["infidelity"].fillna(np.inf).argmin("M")).drop_vars("M")
    if "infidelity_floor" in data:
        chosen["infidelity_floor"] = data["infidelity_floor"].max("M")
    return chosen


def bounds(
    numbers: Mapping[Any, Any], variable: str, settings: Mapping[Any, Any]
) -> tuple[Any, Any]:
    """Return a lower and an upper bound on how bad a code is. Smaller is better.

    Args:
        numbers: a dataset, or the numbers of one point by their names.
        variable: one of `COMPARABLE`. The coherent information is negated.
        settings: has the sweep's "method" and "rtol", as a dataset's attributes do.
    """
    if variable == "worst_infidelity":
        return numbers["worst_infidelity_floor"] - LEAST_INFIDELITY, numbers[variable]
    infidelity = numbers["infidelity"]
    rtol = settings.get("rtol", 1e-6)
    if variable == "coherent_information":
        allowance = _BITS_PER_WEIGHT_LEFT_OUT * rtol * infidelity + _ROUNDING_BITS
        return -numbers[variable] - allowance, -numbers[variable] + allowance
    if settings.get("method") in ("transpose", "syndrome") or "gap_to_optimum" in numbers:
        # The question is then which code is better under that recovery, and not under the best.
        return infidelity * (1 - _FIXED_RECOVERY_RTOLS * rtol) - _ROUNDING_ERROR, infidelity
    return numbers["infidelity_floor"] - LEAST_INFIDELITY, infidelity


def label_of_unencoded(data: xr.Dataset) -> str | None:
    """Return the label of the bare system among a dataset's codes, if it has one."""
    if "code" not in data.dims:
        return None
    labels = [str(label) for label in data["code"].values]
    if UNENCODED in labels:
        return UNENCODED
    kinds = data["code_kind"].values.tolist() if "code_kind" in data.coords else []
    return labels[kinds.index(UNENCODED)] if UNENCODED in kinds else None
