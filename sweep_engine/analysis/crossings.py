"""Where two codes change places along the noise axis: break-even points and thresholds.

Every point has a bracket: a certified lower and upper bound on the least infidelity that any
recovery can reach. Where one code's bracket lies wholly below another's, that code is proved to be
the better. A crossing is a pair of noise values at which opposite orders are proved. Its position
between them is only estimated, by interpolation.

`crossings` is the public function. The command of that name and the figures use `find_crossings`.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep_engine.errors import InputError, suggest
from sweep_engine.parameters import show

UNENCODED = "unencoded"
"""The label of the bare system. A crossing with it is a break-even point."""

_MOST_WARNED_PAIRS = 20
_MOST_LABELS_FOR_A_HINT = 1000
"""The search for a similar label is slow, so it looks at no more than this many."""

# The methods "transpose" and "syndrome" evaluate one fixed recovery. Its infidelity is taken to be
# known to within this many times rtol, and this much rounding error.
_FIXED_RECOVERY_RTOLS = 3
_ROUNDING_ERROR = 1e-14

_LEAST_INFIDELITY = 1e-24
"""Smaller infidelities are rounding error. At zero noise, they would seem to set codes apart."""

_NEIGHBOURS = 2
"""The interpolation uses this many further noise values on each side of a crossing."""
_WIDE_RATIO = 1.5
"""Between noise values that differ by more than this factor, it uses their logarithms."""


class Crossing(NamedTuple):
    """One change of places between two codes. The fields are the columns that the user gets.

    Attributes:
        sweep: The name of the sweep.
        channel: The label of the channel.
        code: The label of one code.
        against: The label of the code that it is compared with.
        low: A noise value at which one of the two is certified to be the better.
        high: The next noise value at which the other is certified to be the better.
        estimate: The interpolated noise value at which they are equal.
    """

    sweep: str
    channel: str
    code: str
    against: str
    low: float
    high: float
    estimate: float


def crossings(data: xr.Dataset, against: str | None = None) -> pd.DataFrame:
    """Where two codes change places along the noise axis, with one row for each crossing.

    One code is certified to be the better at `low`, and the other at `high`. `estimate` lies
    between, by interpolation. A warning tells of pairs that never cross, or do so several times.

    Args:
        data: A sweep, from `run_sweep` or `open_results`.
        against: The label of the code to compare all others with. By default they are compared
            with "unencoded", and each code of a family with the next smaller one.

    Returns:
        A table with the columns sweep, channel, code, against, low, high and estimate.

    >>> from sweep_engine import run_sweep
    >>> data = run_sweep(["unencoded", "five_qubit"], "depolarizing", p=[0.1, 0.13, 0.2])
    >>> crossings(data)[["code", "low", "high", "estimate"]].round(3).values.tolist()
    [['five_qubit', 0.13, 0.2, 0.138]]
    """
    rows, notes = find_crossings(data, against)
    if notes:
        warnings.warn("; ".join(notes[:_MOST_WARNED_PAIRS]), stacklevel=2)
    return pd.DataFrame(rows, columns=list(Crossing._fields))


def find_crossings(data: xr.Dataset, against: str | None) -> tuple[list[Crossing], list[str]]:
    """Find the crossings of pairs of codes, under each channel of a sweep.

    Args:
        data: A sweep with codes, channels, one noise axis, and perhaps M.
        against: The label of the code to compare all others with. None compares them with
            "unencoded", and each code of a family with the next smaller one.

    Returns:
        The crossings, and a note on each pair that has none or several.
    """
    data, axis = _in_standard_form(data)
    lower, upper = _brackets(data, axis)
    noise = data[axis].values
    sweep = str(data.attrs.get("sweep", ""))
    position_of = {str(label): position for position, label in enumerate(data["code"].values)}
    pairs = _pairs_to_compare(data, against)

    rows = []
    notes = []
    if not pairs:
        notes.append(
            f'there is no "{UNENCODED}" and no family of codes. Name a code to compare against'
        )
    for channel_position, channel in enumerate(data["channel"].values):
        for code, rival in pairs:
            of_code = (channel_position, position_of[code])
            of_rival = (channel_position, position_of[rival])
            # Both masks are false where the brackets overlap, or a point is not computed.
            code_wins = upper[of_code] < lower[of_rival]
            rival_wins = lower[of_code] > upper[of_rival]
            decided = np.flatnonzero(code_wins != rival_wins).tolist()
            intervals = [
                (low, high)
                for low, high in itertools.pairwise(decided)
                if code_wins[low] != code_wins[high]
            ]
            for low, high in intervals:
                estimate = _estimate(noise, upper[of_code], upper[of_rival], low, high)
                ends = (float(noise[low]), float(noise[high]))
                rows.append(Crossing(sweep, str(channel), code, rival, *ends, estimate))
            if len(intervals) > 1:
                notes.append(f"{code} and {rival} cross {len(intervals)} times under {channel}")
            elif not intervals:
                reason = "their brackets never part"
                if decided:
                    winner = code if code_wins[decided[0]] else rival
                    reason = f"{winner} is the better"
                notes.append(f"no crossing of {code} and {rival} under {channel}: {reason}")
    return rows, notes


def _in_standard_form(data: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Return the data sorted along its noise axis, and the name of that axis.

    A code or a channel that the user has picked out with `sel` becomes a dimension again.
    """
    lacking = [dim for dim in ("code", "channel") if dim not in data["infidelity"].dims]
    data = data.expand_dims([dim for dim in lacking if dim in data.coords])
    axes = [str(dim) for dim in data["infidelity"].dims if dim not in ("code", "channel", "M")]
    if len(axes) != 1 or not {"code", "channel"} <= set(data.dims):
        raise InputError(
            "crossings need codes, channels and one noise axis, as open_results gives."
        )
    (axis,) = axes
    return data.sortby(axis), axis


def _brackets(data: xr.Dataset, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the tightest lower and upper bounds over all M, as (channel, code, noise) arrays."""
    upper = data["infidelity"]
    lower = data["infidelity_floor"] - _LEAST_INFIDELITY
    if data.attrs.get("method") in ("transpose", "syndrome"):
        # The question is then where the curves of that recovery cross, and not those of the best.
        lower = upper * (1 - _FIXED_RECOVERY_RTOLS * data.attrs["rtol"]) - _ROUNDING_ERROR
    if "M" in upper.dims:
        upper = upper.min("M")
        lower = lower.max("M")
    order = ("channel", "code", axis)
    return lower.transpose(*order).values, upper.transpose(*order).values


def _pairs_to_compare(data: xr.Dataset, against: str | None) -> list[tuple[str, str]]:
    labels = [str(label) for label in data["code"].values]
    if against is not None and against not in labels:
        hint = suggest(against, labels[:_MOST_LABELS_FOR_A_HINT])
        raise InputError(f"there is no code {show(against)}. {hint}")
    reference = against or UNENCODED
    pairs = []
    if reference in labels:
        pairs += [(label, reference) for label in labels if label != reference]
    if not against:
        pairs += _neighbours_in_families(data)
    return pairs


def _neighbours_in_families(data: xr.Dataset) -> Iterator[tuple[str, str]]:
    """Yield each code's label with that of the next smaller code in its family.

    A family is a set of codes that differ in just one numeric parameter, such as the distance.
    """
    labels = [str(label) for label in data["code"].values]
    parameters = {
        str(name): coordinate.values
        for name, coordinate in data.coords.items()
        if coordinate.dims == ("code",) and name != "code"
    }
    for name, sizes in parameters.items():
        if sizes.dtype.kind != "f":
            continue
        families: dict[str, list[int]] = {}
        for position in np.flatnonzero(np.isfinite(sizes)).tolist():
            other_values = [values[position] for key, values in parameters.items() if key != name]
            # They are compared as text, because a parameter that a code lacks is NaN.
            families.setdefault(repr(other_values), []).append(position)
        for members in families.values():
            for smaller, larger in itertools.pairwise(sorted(members, key=sizes.__getitem__)):
                if sizes[smaller] < sizes[larger]:
                    yield labels[larger], labels[smaller]


def _estimate(
    noise: np.ndarray, infidelity: np.ndarray, rival_infidelity: np.ndarray, low: int, high: int
) -> float:
    """Estimate the noise value, between the positions `low` and `high`, where two curves meet.

    Infidelities are close to powers of the noise, so the logarithm of their ratio is smooth. It is
    interpolated by a monotone cubic, which cannot overshoot and so adds no false root.
    """
    from scipy.interpolate import PchipInterpolator

    usable = (infidelity > 0) & (rival_infidelity > 0)
    usable[: max(low - _NEIGHBOURS, 0)] = False
    usable[high + _NEIGHBOURS + 1 :] = False
    if not (usable[low] and usable[high]):
        # A zero has no logarithm, so the difference is interpolated by a straight line.
        at_low, at_high = (infidelity - rival_infidelity)[[low, high]]
        return float(noise[low] + (noise[high] - noise[low]) * at_low / (at_low - at_high))

    is_wide = noise[low] > 0 and noise[high] > _WIDE_RATIO * noise[low]
    if is_wide:
        usable &= noise > 0
    abscissae = np.log(noise[usable]) if is_wide else noise[usable]
    log_ratio = np.log(infidelity[usable] / rival_infidelity[usable])
    roots = PchipInterpolator(abscissae, log_ratio).roots(extrapolate=False)
    if is_wide:
        roots = np.exp(roots)
    is_between = (roots >= noise[low]) & (roots <= noise[high])
    return float(np.median(roots[is_between]))
