"""Which code is the best at each point of a sweep, and whether the brackets prove it."""

from typing import Any

import numpy as np
import xarray as xr

from sweep_engine.analysis.comparing import as_results, bounds
from sweep_engine.errors import InputError
from sweep_engine.job.schema import FAILED, PENDING
from sweep_engine.parameters import Choice

_VARIABLE = Choice("what the codes are compared by", ("infidelity", "worst_infidelity"))


def best(data: Any, variable: str = "infidelity") -> xr.Dataset:
    """The code with the least infidelity, for each channel and noise value.

    Args:
        data: a sweep from `run_sweep` or `open_results`, or any selection of it. For the best code
            of up to five photons, pass `data.where(data.mean_photons <= 5)`. That also drops the
            codes for which the coordinate is NaN, such as searches. Only the dimension `code` is
            compared along, so there is a winner for each M, and for each parameter in `dims`.
        variable: "infidelity", or "worst_infidelity" if the sweep has reported that.

    Returns:
        The winner's variables and parameters, without the dimension `code`. Its label is the
        coordinate `code`, which is "" where no code has been computed. There are three further
        variables. `runner_up` is the label of the next best code, and `runner_up_floor` is the
        least that the infidelity of any other code could be. `proved` says whether the winner's
        infidelity is below that, and no other code is still pending or has failed.

    >>> from sweep_engine import run_sweep
    >>> data = run_sweep(["unencoded", "five_qubit"], "depolarizing", p=[0.1, 0.2])
    >>> winners = best(data).squeeze()
    >>> winners.code.values.tolist(), winners.proved.values.tolist()
    (['five_qubit', 'unencoded'], [True, True])
    """
    variable = _VARIABLE.parse("variable", variable)
    data = as_results(as_results(data), needed=variable)
    if "code" not in data.dims:
        if "code" not in data.coords or data["code"].dims:
            raise InputError("these results have no dimension `code` to choose along.")
        data = data.expand_dims("code")
    if not data.sizes["code"]:
        raise InputError("the selection has no code.")
    lower, upper = bounds(data, variable, data.attrs)
    position = xr.DataArray(np.arange(data.sizes["code"]), dims="code")

    def position_of_least(values: xr.DataArray) -> xr.DataArray:
        return values.fillna(np.inf).argmin("code").reset_coords(drop=True)

    winner = position_of_least(upper)
    is_a_rival = position != winner
    rivals_upper = upper.where(is_a_rival)
    rivals_floor = lower.where(is_a_rival).min("code").reset_coords(drop=True)
    has_a_winner = upper.notnull().any("code").reset_coords(drop=True)

    winners = data.isel(code=winner)
    for name, coordinate in data.coords.items():
        if "code" in coordinate.dims:
            blank = np.nan if coordinate.dtype.kind == "f" else ""
            blanked = winners[name].variable.where(has_a_winner.variable, blank)
            winners = winners.assign_coords({name: blanked})
    runner_up = data["code"].variable.isel(code=position_of_least(rivals_upper).variable)
    is_beaten = rivals_floor.variable <= winners[variable].variable
    return winners.assign(
        proved=has_a_winner.variable & ~is_beaten & ~_has_open_rivals(data),
        runner_up=runner_up.where(rivals_floor.notnull().variable, ""),
        runner_up_floor=rivals_floor.variable.clip(min=0),
    )


def _has_open_rivals(data: xr.Dataset) -> Any:
    """Whether any code is pending or has failed. One that `where` has masked does not count."""
    if "status" not in data:
        return np.False_
    is_open = data["status"].isin([PENDING, FAILED])
    if "code_label" in data.coords:  # An unfolded dataset has cells for which no code exists.
        is_open = is_open & (data["code_label"] != "")
    return is_open.any("code").variable
