"""Where two codes change places along the noise axis: break-even points and thresholds."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep_engine.errors import InputError, suggest
from sweep_engine.parameters import show

BARE = "unencoded"


class Crossing(NamedTuple):
    sweep: str
    channel: str
    code: str
    against: str
    low: float
    high: float
    estimate: float


def _families(data: xr.Dataset) -> Iterator[tuple[str, str]]:
    """Each code with the next smaller one that differs from it in a single numeric parameter."""
    columns = {
        str(k): v.values for k, v in data.coords.items() if v.dims == ("code",) and k != "code"
    }
    labels = [str(label) for label in data["code"].values]
    for name, sizes in columns.items():
        families: dict[str, list[int]] = {}
        for number in (
            np.flatnonzero(np.isfinite(sizes)).tolist() if sizes.dtype.kind == "f" else []
        ):
            others = [values[number] for key, values in columns.items() if key != name]
            families.setdefault(repr(others), []).append(number)
        for members in families.values():
            for smaller, larger in itertools.pairwise(sorted(members, key=sizes.__getitem__)):
                if sizes[smaller] < sizes[larger]:
                    yield labels[larger], labels[smaller]


def _pairs(data: xr.Dataset, against: str | None) -> list[tuple[str, str]]:
    labels = [str(label) for label in data["code"].values]
    if against is not None and against not in labels:
        raise InputError(f"there is no code {show(against)}. {suggest(against, labels[:1000])}")
    base = against or BARE
    pairs = [(label, base) for label in labels if label != base and base in labels]
    return pairs if against else pairs + list(_families(data))


def _estimate(x: np.ndarray, ours: np.ndarray, theirs: np.ndarray, low: int, high: int) -> float:
    """By monotone interpolation of the logarithm of the ratio."""
    from scipy.interpolate import PchipInterpolator

    usable = (ours > 0) & (theirs > 0)
    usable[: max(low - 2, 0)] = usable[high + 3 :] = False
    if not (usable[low] and usable[high]):
        first, last = (ours - theirs)[[low, high]]
        return float(x[low] + (x[high] - x[low]) * first / (first - last))
    wide = x[low] > 0 and x[high] > 1.5 * x[low]
    usable &= (x > 0) | (not wide)
    places = np.log(x[usable]) if wide else x[usable]
    roots = PchipInterpolator(places, np.log(ours[usable] / theirs[usable])).roots(
        extrapolate=False
    )
    roots = np.exp(roots) if wide else roots
    return float(np.median(roots[(roots >= x[low]) & (roots <= x[high])]))


def find(data: xr.Dataset, against: str | None) -> tuple[list[Crossing], list[str]]:
    """The crossings, and a remark on each pair that has none or several."""
    lacking = [dim for dim in ("code", "channel") if dim not in data["infidelity"].dims]
    data = data.expand_dims([dim for dim in lacking if dim in data.coords])
    others = [str(dim) for dim in data["infidelity"].dims if dim not in ("code", "channel", "M")]
    if len(others) != 1 or not {"code", "channel"} <= set(data.dims):
        raise InputError(
            "crossings need codes, channels and one noise axis, as open_results gives."
        )
    data = data.sortby(axis := others[0])
    upper: Any = data["infidelity"]
    lower: Any = data["infidelity_floor"]
    if data.attrs.get("method") in ("transpose", "syndrome"):  # that recovery's own curves cross
        lower = upper * (1 - 3 * data.attrs["rtol"]) - 1e-14
    if "M" in upper.dims:
        upper, lower = upper.min("M"), lower.max("M")
    upper, lower = (each.transpose("channel", "code", axis).values for each in (upper, lower))
    x, sweep, found, remarks = data[axis].values, str(data.attrs.get("sweep", "")), [], []
    rows, pairs = (
        {str(label): at for at, label in enumerate(data["code"].values)},
        _pairs(data, against),
    )
    if not pairs:
        remarks.append(
            f'there is no "{BARE}" and no family of codes. Name a code to compare against'
        )
    for (j, channel), (code, other) in itertools.product(enumerate(data["channel"].values), pairs):
        a, b = (j, rows[code]), (j, rows[other])
        signs = 1 * (lower[a] > upper[b]) - (upper[a] < lower[b])
        known = np.flatnonzero(signs).tolist()
        ends = [(low, high) for low, high in itertools.pairwise(known) if signs[low] != signs[high]]
        for low, high in ends:
            numbers = float(x[low]), float(x[high]), _estimate(x, upper[a], upper[b], low, high)
            found.append(Crossing(sweep, str(channel), code, other, *numbers))
        if len(ends) > 1:
            remarks.append(f"{code} and {other} cross {len(ends)} times under {channel}")
        elif not ends:
            ahead = (
                f"{other if signs[known[0]] > 0 else code} is the better"
                if known
                else "their brackets never part"
            )
            remarks.append(f"no crossing of {code} and {other} under {channel}: {ahead}")
    return found, remarks


def crossings(data: xr.Dataset, against: str | None = None) -> pd.DataFrame:
    """Where two codes change places along the noise axis, with one row for each crossing.

    One code is certified to be the better at `low`, and the other at `high`. `estimate` lies
    between, by interpolation. A warning tells of pairs that never cross, or do so several times.

    Args:
        data: a sweep, from `run_sweep` or `open_results`.
        against: the label of the code to compare all others with. By default they are compared
            with "unencoded", and each code of a family with the next smaller one.

    >>> from sweep_engine import run_sweep
    >>> data = run_sweep(["unencoded", "five_qubit"], "depolarizing", p=[0.1, 0.13, 0.2])
    >>> crossings(data)[["code", "low", "high", "estimate"]].round(3).values.tolist()
    [['five_qubit', 0.13, 0.2, 0.138]]
    """
    found, remarks = find(data, against)
    if remarks:
        warnings.warn("; ".join(remarks[:20]), stacklevel=2)
    return pd.DataFrame(found, columns=list(Crossing._fields))
