"""Cutting a selection of a dataset into curves along one axis, each with its name.

The horizontal axis may be a dimension, such as the noise axis. Then there is a curve for each
combination along the other dimensions. Or it may be a coordinate along `code` or `channel`, such as
`alpha` or `mean_photons`. Then a curve joins a *family*: the codes, or the channels, whose labels
differ in just one parameter.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep_engine.analysis.comparing import label_of_unencoded
from sweep_engine.analysis.figures import names
from sweep_engine.analysis.figures.names import Label
from sweep_engine.job.code_sizes import CodeSize
from sweep_engine.job.grid import NOUNS


class Group(NamedTuple):
    """What one curve takes along one dimension: a single position, or a family of them.

    Attributes:
        name: its part of the curve's name.
        positions: along the dimension.
        is_unencoded: whether it is the bare system.
    """

    name: str
    positions: list[int]
    is_unencoded: bool = False


class Series(NamedTuple):
    """One curve.

    Attributes:
        name: tells it from the other curves of its selection.
        groups: what it takes along each dimension, except one that is the horizontal axis.
        x: (points,) ascending. It is a single NaN for a code that has no place on the axis.
        values: for each variable of the dataset, its (points,) values.
    """

    name: str
    groups: dict[str, Group]
    x: np.ndarray
    values: dict[str, np.ndarray]

    @property
    def is_unencoded(self) -> bool:
        return any(group.is_unencoded for group in self.groups.values())

    @property
    def setting(self) -> tuple[str, ...]:
        """All but its code. Curves with the same setting compete with each other."""
        return tuple(group.name for dim, group in self.groups.items() if dim != "code")


def parameter_of(coordinate: str) -> str:
    """Return the name that a coordinate's parameter has in labels: `n` for `code_n`."""
    return re.sub("^(code|channel)_", "", coordinate)


def groups_along(
    data: xr.Dataset, dim: str, x: str | None, chosen_names: Mapping[str, str]
) -> list[Group]:
    """Divide a dimension among the curves.

    Args:
        data: the selection, with whole codes and channels along their dimensions.
        dim: the dimension.
        x: the coordinate along the horizontal axis. If it lies along `dim`, groups are families.
        chosen_names: the user's own names for labels.
    """
    if dim not in NOUNS:
        values = data[dim].values.tolist()
        return [Group(name, [n]) for n, name in enumerate(names.names_of_values(dim, values))]

    labels = names.labels_along(data, dim)
    order = _natural_order(labels)
    if x and data[x].dims == (dim,):
        labels = _without_the_running_parameter(labels, x)
    positions_by_label: dict[str, list[int]] = defaultdict(list)
    for position in order:
        positions_by_label[str(labels[position])].append(position)
    families = list(positions_by_label.values())
    family_names = names.names_of([labels[family[0]] for family in families], chosen_names)
    unencoded = label_of_unencoded(data) if dim == "code" else None
    return [
        Group(name, family, is_unencoded=data[dim].values[family[0]] == unencoded)
        for name, family in zip(family_names, families, strict=True)
    ]


def _natural_order(labels: list[Label]) -> list[int]:
    """A store has its labels in the order of computing. Those with one stem go by their numbers."""
    stems = list(dict.fromkeys(label.stem for label in labels))

    def key(position: int) -> tuple[int, list[float]]:
        label = labels[position]
        numbers = [
            re.match(r"-?[\d.]+(e[+-]?\d+)?$|inf$", text) for text in label.arguments.values()
        ]
        is_valid = [found and found[0].count(".") < 2 and found[0] != "." for found in numbers]
        return stems.index(label.stem), [
            float(found[0]) if found and valid else 0
            for found, valid in zip(numbers, is_valid, strict=True)
        ]

    return sorted(range(len(labels)), key=key)


def _without_the_running_parameter(labels: list[Label], x: str) -> list[Label]:
    """A size is no parameter. Along it, a family runs through its most varied parameter."""
    if x not in CodeSize._fields:
        return [label.without(parameter_of(x)) for label in labels]
    values: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for label in labels:
        for name, value in label.arguments.items():
            if re.match(r"[-\d]", value):
                values[label.stem][name].add(value)
    running = {}
    for stem, by_name in values.items():
        name = max(by_name, key=lambda name: len(by_name[name]))
        running[stem] = name if len(by_name[name]) > 1 else None
    return [label.without(running.get(label.stem)) for label in labels]


def cut_into_series(
    data: xr.Dataset, x: str | None, variables: list[str], chosen_names: Mapping[str, str]
) -> tuple[list[Series], str]:
    """Cut a selection into curves.

    Args:
        data: the selection, with whole codes and channels along their dimensions.
        x: a dimension or a coordinate along one. With None, each point is a curve of its own.
        variables: those of the dataset's variables and coordinates that the curves are to hold.
        chosen_names: the user's own names for labels.

    Returns:
        The curves, and a title that names what they all share.
    """
    all_dims = [str(dim) for dim in data[variables[0]].dims]
    x_dim = str(data[x].dims[0]) if x else None
    dims = [dim for dim in all_dims if dim != x]
    groups = {dim: groups_along(data, dim, x, chosen_names) for dim in dims}
    varied = [dim for dim in dims if len(groups[dim]) > 1] or dims[:1]
    shared = [groups[dim][0].name for dim in dims if dim not in varied]
    arrays = {
        name: data[name].variable.set_dims(data[variables[0]].sizes).values for name in variables
    }
    x_values = data[x].values if x else np.full(1, np.nan)

    all_series = []
    for combination in itertools.product(*groups.values()):
        taken = dict(zip(dims, combination, strict=True))
        along_x = np.array(taken[x_dim].positions if x_dim in taken else range(len(x_values)))
        along_x = along_x[np.argsort(x_values[along_x], kind="stable")]
        index: Any = tuple(along_x if dim == x_dim else taken[dim].positions[0] for dim in all_dims)
        values = {name: np.atleast_1d(array[index]) for name, array in arrays.items()}
        name = ", ".join(taken[dim].name for dim in varied)
        all_series.append(Series(name, taken, x_values[along_x], values))
    return all_series, joined_title([*shared, *names_of_picked_values(data)])


def names_of_picked_values(data: xr.Dataset) -> list[str]:
    """Name the noise value, if the user has picked out just one."""
    axis = data.attrs.get("noise_axis")
    if axis in data.coords and not data[axis].dims:
        return [names.assignment(str(axis), data[axis].item())]
    return []


def joined_title(parts: list[str], line_characters: int = 44) -> str:
    """Join the parts of a title on one line if they fit, and else on one line each."""
    printed = re.sub(r"\\[a-z]+", "x", ", ".join(parts))
    fits = len(re.sub(r"[${}_^]", "", printed)) <= line_characters
    return (", " if fits else "\n").join(parts)
