"""The option `--where` of the commands, such as `--where "mean_photons<=5"`.

In Python, xarray's `sel` and `where` do much the same. But `where` also drops the codes that lack
the parameter, which are kept here.
"""

import operator
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from sweep_engine.errors import InputError, at, suggest
from sweep_engine.formatting import counted
from sweep_engine.job.code_sizes import CodeSize
from sweep_engine.parameters import show, to_number

_CONDITION = re.compile(r"\s*(?P<name>\w+)\s*(?P<sign><=|>=|!=|==?|<|>)\s*(?P<value>.+?)\s*")
_ORDERS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_NUMBER_RTOL = 1e-9
"""A typed number selects a stored one this close to it."""


def selected(
    data: xr.Dataset, conditions: Sequence[str], kept_code: str | None = None
) -> xr.Dataset:
    """Keep the codes, channels and noise values that meet all of some conditions.

    Several conditions NAME=VALUE on one name are alternatives. A code or a channel that lacks a
    parameter, as `unencoded` lacks α, meets every condition on it.

    Args:
        data: a sweep, as `open_results` gives it with no `dims`.
        conditions: each compares a coordinate with a value. `code=cat` matches a label or a kind.
        kept_code: the label of a code that is kept in any case.

    Raises:
        InputError: if a condition cannot be read, or nothing is left.
    """
    masks_by_group: dict[object, list[xr.DataArray]] = defaultdict(list)
    for number, condition in enumerate(conditions):
        with at(f"--where {show(condition)}"):
            parts = _CONDITION.fullmatch(condition)
            if not parts:
                raise InputError('write a name, one of = != < <= > >=, and a value: "alpha<=2".')
            is_equality = parts["sign"] in ("=", "==")
            masks_by_group[parts["name"] if is_equality else number].append(
                _mask(data, *parts.groups())
            )
    kept = {dim: np.ones(size, bool) for dim, size in data.sizes.items()}
    for masks in masks_by_group.values():
        kept[masks[0].dims[0]] &= np.any(masks, axis=0)
    for dim, mask in kept.items():
        if not mask.any():
            raise InputError(f"no {dim} meets {' and '.join(conditions)}.")
    kept["code"] |= data["code"].values == kept_code
    return data.isel({dim: mask for dim, mask in kept.items() if not mask.all()})


def notes_on_selection(data: xr.Dataset, conditions: Sequence[str]) -> Iterator[str]:
    """Tell of the codes that a condition drops only because their size is unknown."""
    for name in CodeSize._fields:
        if name in data.coords and any(name in condition for condition in conditions):
            unknown = data["code"].values[data[name].isnull().values]
            if len(unknown):
                codes = counted(len(unknown), "code")
                yield f"--where leaves out {codes} with no single {name}, such as {unknown[0]}"


def _mask(data: xr.Dataset, name: str, sign: str, text: str) -> xr.DataArray:
    if name not in data.coords:
        raise InputError(f"there is no coordinate {name}. {suggest(name, map(str, data.coords))}")
    coordinate = data[name]
    if coordinate.dtype.kind == "f":
        value = to_number(name, text)
        is_equal = coordinate.copy(data=np.isclose(coordinate, value, _NUMBER_RTOL, atol=0))
        lacks_it = coordinate.isnull() & (name not in CodeSize._fields)
        if sign in _ORDERS:
            is_in_order = _ORDERS[sign](coordinate, value)
            return is_in_order.where(~is_equal, "=" in sign) | lacks_it
    elif sign in _ORDERS:
        raise InputError(f"{name} is text, so it takes only = and !=.")
    else:
        is_equal = coordinate == text
        if name in ("code", "channel") and not is_equal.any():
            is_equal = data[f"{name}_kind"] == text
        lacks_it = coordinate == ""
    return (~is_equal if sign == "!=" else is_equal) | lacks_it
