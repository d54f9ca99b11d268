"""The public `crossings`, which can narrow each crossing by computing more points.

`analysis/crossings.py` finds the crossings on a sweep's grid. To refine one, Brent's method finds
where the two codes are equally good. A point just to either side of that then proves their order.
Where the brackets are too wide to prove it, the points are solved again to a finer tolerance.

These points are computed in this process, on the CPU, and are not stored.
"""

import functools
import warnings
from typing import Any

import pandas as pd
import xarray as xr

from sweep_engine.analysis.comparing import COMPARABLE, as_results, bounds
from sweep_engine.analysis.crossings import ZERO, Crossing, Crossings, find_crossings
from sweep_engine.analysis.origins import ORIGIN, Origin
from sweep_engine.api.points import numbers_of_point
from sweep_engine.channels.recoveries import Scored
from sweep_engine.errors import InputError, at
from sweep_engine.job.job import Sweep
from sweep_engine.parameters import Choice, Number
from sweep_engine.solver.settings import Settings

_MOST_NOTES = 20
_TOLERANCE = Number("relative width of each crossing", 1e-12, 1)
_VARIABLE = Choice("what the codes are compared by", COMPARABLE)

_RTOLS_PER_TOLERANCE = (1e-2, 1e-4, 1e-6)
"""The solver's rtol at each attempt, as a share of the tolerance. Curves that cross at a small
angle need the later ones."""
_LEAST_RTOL = 1e-12
_ROOT_SHARE = 0.05
_PROBE_SHARE = 0.45
"""The root is found to the first of these shares of the allowed width. The order of the codes is
then proved at the second of them to either side."""


def crossings(
    data: Any,
    against: str | int | None = None,
    *,
    variable: str = "infidelity",
    tolerance: float | None = None,
) -> pd.DataFrame:
    """Where two codes change places along the noise axis, with one row for each crossing.

    One code is certified to be the better at `low`, and the other at `high`. `estimate` lies
    between. A warning tells of pairs that never cross, or do so several times.

    Args:
        data: A sweep from `run_sweep` or `open_results`, or a selection of it.
        against: The label of the code to compare all others with. By default they are compared
            with "unencoded", and each code of a family with the next smaller one. For the coherent
            information it may also be 0, to find where that vanishes.
        variable: "infidelity", or else "worst_infidelity" or "coherent_information" if the sweep
            has reported that. The last has no certificate, so its `low` and `high` rest on an
            allowance for its error.
        tolerance: If given, more points are computed until `high` − `low` is at most this share of
            the noise value: 1e-4 gives four digits. By default the grid's values are used.

    Returns:
        A table with the columns sweep, channel, code, against, low, high and estimate.

    >>> from sweep_engine import run_sweep
    >>> data = run_sweep(["unencoded", "five_qubit"], "depolarizing", p=[0.1, 0.13, 0.2])
    >>> crossings(data)[["code", "low", "high", "estimate"]].round(3).values.tolist()
    [['five_qubit', 0.13, 0.2, 0.138]]
    >>> round(crossings(data, tolerance=1e-6).estimate.item(), 6)
    0.137628
    """
    found = refined_crossings(data, None if against is None else str(against), variable, tolerance)
    if found.notes:
        warnings.warn("; ".join(found.first_notes(_MOST_NOTES)), stacklevel=2)
    return pd.DataFrame(found.rows, columns=list(Crossing._fields))


def refined_crossings(
    data: Any, against: str | None, variable: str, tolerance: float | None
) -> Crossings:
    """Find a sweep's crossings, and refine them if asked. See `crossings` for the arguments."""
    variable = _VARIABLE.parse("variable", variable)
    data = as_results(as_results(data), needed=variable)
    found = find_crossings(data, against, variable)
    if tolerance is None:
        return found
    tolerance = _TOLERANCE.parse("tolerance", tolerance)
    origin = _origin_of(data, found.axis)
    rows = []
    notes = list(found.notes)
    for crossing in found.rows:
        pair = f"{crossing.code} and {crossing.against} under {crossing.channel}"
        is_against_zero = crossing.against == ZERO and ZERO not in data["code"].values
        labels = [crossing.code] if is_against_zero else [crossing.code, crossing.against]
        with at(f"cannot refine the crossing of {pair}"):
            sweeps = [origin.pair(label, crossing.channel) for label in labels]
            obstacle = next(filter(None, map(_why_not_refinable, sweeps)), None)
            if not obstacle:
                crossing = _Refinement(crossing, sweeps, variable).narrowed(tolerance)
                obstacle = "their brackets overlap nearer to it"
        rows.append(crossing)
        if crossing.high - crossing.low > tolerance * abs(crossing.estimate):
            notes.append(f"the crossing of {pair} is wider than asked: {obstacle}")
    return Crossings(rows, notes, found.axis)


def _origin_of(data: xr.Dataset, axis: str) -> Origin:
    origin = data["code"].encoding.get(ORIGIN)
    if not isinstance(origin, Origin):
        raise InputError(
            "to refine a crossing, pass what run_sweep or open_results has returned, or select "
            "from that with sel, isel or where. This dataset no longer knows its codes and "
            "channels."
        )
    if axis != data.attrs.get("noise_axis"):
        raise InputError(f"a crossing can be refined along the noise axis, and not along {axis}.")
    return origin


def _why_not_refinable(sweep: Sweep) -> str | None:
    if sweep.codes[0].starts:
        return "a search finds another code at each noise value"
    parts = [part for entry in (*sweep.codes, *sweep.channels) for part in entry.walk()]
    types = [part.kind.parameters.get(str(sweep.axis)) for part in parts]
    if any(getattr(parameter, "integer", False) for parameter in types):
        return f"{sweep.axis} takes only whole numbers"
    return None


class _Refinement:
    """Narrows one crossing.

    Args:
        crossing: as it is on the grid.
        sweeps: a sweep of the code under the channel, and one of its rival, unless that is zero.
        variable: what they are compared by.
    """

    def __init__(self, crossing: Crossing, sweeps: list[Sweep], variable: str) -> None:
        self._crossing = crossing
        self._sweeps = sweeps
        self._variable = variable
        self._proved_signs: dict[float, int] = {}
        """By noise value: −1 where the code is proved the better, and 1 where its rival is."""

    def narrowed(self, tolerance: float) -> Crossing:
        """Return the crossing with this relative width, or as narrow as the brackets can prove."""
        crossing = self._crossing
        for share in _RTOLS_PER_TOLERANCE:
            if crossing.high - crossing.low <= tolerance * abs(crossing.estimate):
                break
            rtol = min(max(share * tolerance, _LEAST_RTOL), self._sweeps[0].settings.rtol)
            crossing = self._attempt(crossing, tolerance, rtol)
        return crossing

    def _attempt(self, crossing: Crossing, tolerance: float, rtol: float) -> Crossing:
        from scipy.optimize import brentq

        difference = functools.cache(functools.partial(self._difference, rtol=rtol))
        low, high = crossing.low, crossing.high
        if difference(low) * difference(high) >= 0:
            raise InputError("computed again, they do not cross there. Check with verify.")
        root = brentq(difference, low, high, xtol=1e-300, rtol=_ROOT_SHARE * tolerance)
        for side in (-1, 1):
            probe = root + side * _PROBE_SHARE * tolerance * abs(root)
            if low < probe < high:
                difference(probe)
        return self._around(root, crossing, low_sign=1 if difference(low) > 0 else -1)

    def _around(self, root: float, crossing: Crossing, low_sign: int) -> Crossing:
        """Return the crossing between the nearest noise values at which either order is proved."""
        signs = self._proved_signs.items()
        below = [noise for noise, sign in signs if sign == low_sign and noise < root]
        above = [noise for noise, sign in signs if sign == -low_sign and noise > root]
        low = max([crossing.low, *below])
        high = min([crossing.high, *above])
        return crossing._replace(low=low, high=high, estimate=root)

    def _difference(self, noise: float, rtol: float) -> float:
        """Solve both codes at a noise value, and return by how much the first is worse."""
        sweep, *rival = self._sweeps
        lower, upper = self._bounds(sweep, noise, rtol)
        rival_lower, rival_upper = self._bounds(rival[0], noise, rtol) if rival else (0.0, 0.0)
        if upper < rival_lower:
            self._proved_signs[noise] = -1
        elif lower > rival_upper:
            self._proved_signs[noise] = 1
        if self._variable != "coherent_information":
            return upper - rival_upper
        return (lower + upper - rival_lower - rival_upper) / 2

    def _bounds(self, sweep: Sweep, value: float, rtol: float) -> tuple[float, float]:
        """As on the grid, the tightest bounds over all the sweep's values of M count."""
        noise = sweep.noise_at(value)
        code, channel = (entries[0].build(noise) for entries in (sweep.codes, sweep.channels))
        if self._variable == "infidelity":
            settings = Settings(sweep.settings.method, rtol)
            ms = ["full"] if "full" in sweep.ms else sweep.ms
        else:
            is_an_entropy = self._variable == "coherent_information"
            report = self._variable if is_an_entropy else "worst_case"
            settings = Settings("transpose", rtol, (report,))
            channel = channel.noise if isinstance(channel, Scored) else channel
            ms = ["full"]
        known = {"method": settings.method, "rtol": rtol}
        of_each_m = [
            bounds(numbers_of_point(code, channel, settings, m), self._variable, known) for m in ms
        ]
        return max(lower for lower, _ in of_each_m), min(upper for _, upper in of_each_m)
