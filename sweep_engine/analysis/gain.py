"""How much longer a logical qubit lives than an unencoded one, from its logical error rates.

Let the noise act for the time t, then recover, and repeat that. In each round the logical qubit
suffers X, Y and Z with the probabilities r_x, r_y and r_z. So the expectation value of X shrinks by
the factor 1 − 2(r_y + r_z), and decays at the rate

    Γ_x = −ln(1 − 2(r_y + r_z))/t,

and likewise for Y and Z. The average fidelity decays, at first, at Γ = (Γ_x + Γ_y + Γ_z)/3. The
gain is Γ of the unencoded qubit over Γ of the code, as in Sivak et al., Nature 616, 50 (2023).

Now r_x + r_y + r_z = 1 − F, and −ln is convex. So no recovery can bring Γ below
−ln(1 − 4(1 − F)/3)/t, and the certified floor of 1 − F gives a ceiling on the gain.
"""

from typing import Any

import numpy as np
import xarray as xr

from sweep_engine.analysis.comparing import as_results, label_of_unencoded, no_such_code, tightest
from sweep_engine.errors import InputError

GAIN_VARIABLES = ("gain", "gain_ceiling", "lifetime", "lifetime_x", "lifetime_y", "lifetime_z")


def gain(data: Any, against: str | None = None) -> xr.Dataset:
    """The lifetime of each logical qubit under repeated recovery, and its gain over no code.

    The noise of one point acts, the qubit is recovered, and that is repeated. The logical error is
    taken to be a Pauli channel, as it is if each round is twirled. Otherwise a coherent part of it
    may add up faster.

    Args:
        data: a sweep with `report = "pauli_rates"`, or any selection of it.
        against: the label of the code to compare with. By default it is the unencoded qubit.

    Returns:
        `lifetime_x`, `lifetime_y` and `lifetime_z` are the times in which the expectation values of
        X, Y and Z fall by 1/e. `lifetime` is the inverse of their mean rate. `gain` is the ratio of
        that to the unencoded qubit's, for the recovery that was found. No recovery can exceed
        `gain_ceiling`. The coordinate `lifetime_unit` is "time" where the channel itself has a
        number `time`, whose unit the lifetimes then have. Elsewhere it is "rounds".

    >>> from sweep_engine import run_sweep
    >>> cavity = {"kind": "cavity", "t1": 610, "t2": 980}
    >>> data = run_sweep(["unencoded", "dual_rail"], cavity, time=10, report="pauli_rates")
    >>> round(gain(data).lifetime.sel(code="unencoded").item())
    815
    """
    data = tightest(as_results(data, needed="rate_x"))
    reference = _reference(data, against)
    has_times = "time" in data.coords and data["time"].dtype.kind in "fi"
    given_time = data["time"].variable if has_times else xr.Variable((), np.nan)
    time = given_time.fillna(1)
    error_probability = data["rate_x"] + data["rate_y"] + data["rate_z"]
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = {
            letter: _decay_rate(2 * (error_probability - data[f"rate_{letter}"]), time)
            for letter in "xyz"
        }
        mean_rate = (rates["x"] + rates["y"] + rates["z"]) / 3
        least_rate = _decay_rate(4 / 3 * data["infidelity_floor"], time).where(mean_rate.notnull())
        reference_rate = mean_rate.sel(code=reference).variable
        variables = {
            "gain": reference_rate / mean_rate.variable,
            "gain_ceiling": reference_rate / least_rate.variable,
            "lifetime": 1 / mean_rate.variable,
            **{f"lifetime_{letter}": 1 / rate.variable for letter, rate in rates.items()},
        }
    in_order = {
        name: (mean_rate.dims, values.transpose(*mean_rate.dims).values)
        for name, values in variables.items()
    }
    unit = np.where(given_time.isnull(), "rounds", "time").astype(object)
    gains = xr.Dataset(in_order, data.coords, data.attrs)
    return gains.assign_coords(lifetime_unit=(given_time.dims, unit))


def _decay_rate(loss_per_round: xr.DataArray, time: Any) -> xr.DataArray:
    """Return the rate of exponential decay. It is infinite if all is lost in one round."""
    return abs(xr.apply_ufunc(np.log1p, -loss_per_round.clip(0, 1))) / time


def _reference(data: xr.Dataset, against: str | None) -> str:
    labels = [str(label) for label in data["code"].values] if "code" in data.dims else []
    reference = against or label_of_unencoded(data)
    if reference is None:
        raise InputError(
            'a gain needs "unencoded" among the codes selected, or another to compare against.'
        )
    if reference not in labels:
        raise no_such_code(reference, labels)
    return reference
