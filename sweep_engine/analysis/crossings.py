"""Where two codes change places along the noise axis: break-even points and thresholds.

A crossing is a pair of noise values at which opposite orders of two codes are proved: see
`comparing.py`. Its position between them is only estimated, by interpolation.

The public `crossings` in `api/refining.py` calls `find_crossings`, and can go on to narrow each
crossing by computing more points. The figures go by the same `proved_changes`, but put their mark
where the straight lines cross as drawn.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep_engine.analysis.comparing import (
    UNENCODED,
    bounds,
    label_of_unencoded,
    no_such_code,
    tightest,
)
from sweep_engine.analysis.unfolding import folded
from sweep_engine.errors import InputError
from sweep_engine.job.code_sizes import CodeSize

ZERO = "0"
"""Stands for a code whose coherent information is always zero."""

_NO_CROSSING = "no crossing of"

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


class Crossings(NamedTuple):
    """The crossings of a sweep.

    Attributes:
        rows: Each crossing.
        notes: Tell of the pairs of codes that have none, or several.
        axis: The name of the dimension along which they lie.
    """

    rows: list[Crossing]
    notes: list[str]
    axis: str

    def first_notes(self, count: int) -> list[str]:
        """Return at most so many notes. That a pair never crosses matters least, and may be cut."""
        notes = sorted(self.notes, key=lambda note: note.startswith(_NO_CROSSING))
        if len(notes) > count:
            notes[count - 1 :] = [f"and {len(notes) - count + 1:,} more such notes"]
        return notes


class _Curves(NamedTuple):
    """One code under one channel, at each noise value. In every field, less is better."""

    lower: np.ndarray
    upper: np.ndarray
    to_interpolate: np.ndarray


def find_crossings(
    data: xr.Dataset, against: str | None = None, variable: str = "infidelity"
) -> Crossings:
    """Find the crossings of pairs of codes, under each channel of a sweep.

    Args:
        data: A sweep, or a selection of it that keeps the noise axis.
        against: The label of the code to compare all others with, or `ZERO`. None compares them
            with "unencoded", and each code of a family with the next smaller one.
        variable: One of `comparing.COMPARABLE`.
    """
    data, axis = _in_standard_form(data)
    lower, upper = (
        bound.transpose("channel", "code", axis).values
        for bound in bounds(data, variable, data.attrs)
    )
    is_an_entropy = variable == "coherent_information"
    # Positive values whose logarithm is smooth: the infidelity, or 2 to the power of an entropy.
    to_interpolate = 2 ** ((lower + upper) / 2) if is_an_entropy else upper
    noise = data[axis].values
    sweep = str(data.attrs.get("sweep", ""))
    labels = [str(label) for label in data["code"].values]
    pairs = _pairs_to_compare(data, against, allows_zero=is_an_entropy)

    rows = []
    notes = []
    if not pairs:
        notes.append(
            f'there is no "{UNENCODED}" and no family of codes. Name a code to compare against'
        )
    for position, channel in enumerate(data["channel"].values):
        of_codes = map(_Curves, lower[position], upper[position], to_interpolate[position])
        curves = {ZERO: _Curves(0 * noise, 0 * noise, 0 * noise + 1)}
        curves |= dict(zip(labels, of_codes, strict=True))
        for code, rival in pairs:
            order = proved_order(curves[code][:2], curves[rival][:2])
            intervals = proved_changes(order)
            for low, high in intervals:
                estimate = _estimate(
                    noise, curves[code].to_interpolate, curves[rival].to_interpolate, low, high
                )
                ends = (float(noise[low]), float(noise[high]))
                rows.append(Crossing(sweep, str(channel), code, rival, *ends, estimate))
            if len(intervals) > 1:
                notes.append(f"{code} and {rival} cross {len(intervals)} times under {channel}")
            elif not intervals:
                reason = "their brackets never part"
                if order.any():
                    winner = code if order.min() < 0 else rival
                    reason = f"{winner} is the better at each value that tells them apart"
                elif np.isnan(curves[code].upper + curves[rival].upper).all():
                    reason = "they have no computed value in common"
                notes.append(f"{_NO_CROSSING} {code} and {rival} under {channel}: {reason}")
    return Crossings(rows, notes, axis)


def proved_order(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
    """Compare two codes, each given by its lower and its upper bounds along the noise axis.

    Returns:
        −1 where the first is proved the better, and 1 where the second is. It is 0 where their
        brackets overlap, or a point is not computed.
    """
    (first_lower, first_upper), (second_lower, second_upper) = first, second
    return np.select([first_upper < second_lower, first_lower > second_upper], [-1, 1], 0)


def proved_changes(order: np.ndarray) -> list[tuple[int, int]]:
    """Return the positions on both sides of each change of places in a `proved_order`."""
    decided = np.flatnonzero(order).tolist()
    return [(low, high) for low, high in itertools.pairwise(decided) if order[low] != order[high]]


def _in_standard_form(data: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Return the data over (code, channel) and one sorted axis, and the name of that axis.

    If the user has picked out one noise value, a single unfolded parameter takes the axis's place.
    """
    data = tightest(data)
    axes = [str(dim) for dim in data["infidelity"].dims if dim not in ("code", "channel")]
    if len(axes) != 1 or axes == [data.attrs.get("noise_axis")]:
        data = folded(data)
        axes = [str(dim) for dim in data["infidelity"].dims if dim not in ("code", "channel")]
    lacking = [dim for dim in ("code", "channel") if dim not in data["infidelity"].dims]
    data = data.expand_dims([dim for dim in lacking if dim in data.coords and not data[dim].dims])
    if len(axes) != 1 or not {"code", "channel"} <= set(data.dims):
        raise InputError(
            "crossings need codes, channels and one noise axis, as open_results gives."
        )
    (axis,) = axes
    return data.sortby(axis), axis


def _pairs_to_compare(
    data: xr.Dataset, against: str | None, *, allows_zero: bool
) -> list[tuple[str, str]]:
    labels = [str(label) for label in data["code"].values]
    if against is not None and against not in labels and not (allows_zero and against == ZERO):
        raise no_such_code(against, labels)
    reference = against or label_of_unencoded(data)
    pairs = [(label, reference) for label in labels if label != reference] if reference else []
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
        if coordinate.dims == ("code",) and name not in ("code", *CodeSize._fields)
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
