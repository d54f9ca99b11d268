"""Turning swept parameters of codes and channels into dimensions of a dataset.

A store lists all codes along one dimension: `cat(alpha=1)`, `cat(alpha=2)`, `unencoded`. Unfolding
`alpha` leaves the two codes `cat` and `unencoded`, and adds a dimension `alpha` of length 2. A code
that lacks the parameter, as `unencoded` does, is repeated along the new dimension. Combinations
that the sweep does not have count as pending. `open_results` does this for its argument `dims`.

The whole labels stay, as the coordinates `code_label` and `channel_label`. With them, `folded` can
undo the unfolding of any selection.
"""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from sweep_engine.errors import InputError, suggest
from sweep_engine.job.grid import NOUNS, Grid
from sweep_engine.job.schema import PENDING

_NO_ENTRY = -1
"""Marks a combination of values for which the sweep has no code, or no channel."""


def swept_parameters(grid: Grid) -> list[str]:
    """Return the coordinates of the numeric parameters in which alone some two entries differ."""
    coordinates = grid.coordinates()
    names = []
    for name, (dim, key) in grid.parameter_names().items():
        is_numeric = coordinates[name].values.dtype != object
        labels = [spec.label_without(key) for spec in grid.specs(NOUNS.index(dim))]
        if is_numeric and len(set(labels)) < len(labels):
            names.append(name)
    return names


def unfold(data: xr.Dataset, grid: Grid, names: Sequence[str]) -> xr.Dataset:
    """Return a sweep's dataset with some parameters turned into dimensions.

    Args:
        data: The sweep, with the dimensions and coordinates that its grid gives.
        grid: The sweep's grid.
        names: The coordinates of the parameters, by their usual names or their names on disk.
    """
    sources = grid.parameter_names()
    usual_names = {on_disk: name for name, on_disk in grid.parameter_names_on_disk().items()}
    names = list(dict.fromkeys(usual_names.get(name, name) for name in names))
    for name in names:
        if name not in sources or sources[name].key == "kind":
            hint = suggest(name, sources)
            raise InputError(f"no code or channel has the parameter {name}. {hint}")
    for dim in NOUNS:
        names_along_dim = [name for name in names if sources[name].dim == dim]
        if names_along_dim:
            data = _unfold_dimension(data, grid, dim, names_along_dim)
    return data


def _unfold_dimension(data: xr.Dataset, grid: Grid, dim: str, names: list[str]) -> xr.Dataset:
    sources = grid.parameter_names()
    keys = [sources[name].key for name in names]
    short_labels = [spec.label_without(*keys) for spec in grid.specs(NOUNS.index(dim))]
    new_labels = list(dict.fromkeys(short_labels))
    columns = [data[name].values for name in names]
    new_axes = [_distinct_values(column) for column in columns]
    positions = _source_positions(short_labels, new_labels, columns, new_axes)

    # Each other parameter takes its value from the first entry that has the new label.
    other_names = [name for name in sources if sources[name].dim == dim and name not in names]
    first_positions = [short_labels.index(label) for label in new_labels]
    coordinates = {
        dim: np.array(new_labels, object),
        **dict(zip(names, new_axes, strict=True)),
        **{name: (dim, data[name].values[first_positions]) for name in other_names},
    }

    index = xr.DataArray(positions, dims=(dim, *names))
    data = data.assign_coords({f"{dim}_label": (dim, data[dim].values)})
    data = data.drop_vars([dim, *names, *other_names]).rename_dims({dim: "_entry"})
    of_entries = [name for name in data.coords if "_entry" in data[name].dims]
    data = data.isel(_entry=index)
    exists = index != _NO_ENTRY
    for name in of_entries:  # These are the whole labels, and the sizes of the codes.
        blank = "" if data[name].dtype == object else np.nan
        data = data.assign_coords({name: data[name].variable.where(exists.variable, blank)})
    status = data["status"].where(exists, PENDING)
    return data.where(exists).assign(status=status).assign_coords(coordinates)


def folded(data: xr.Dataset) -> xr.Dataset:
    """Return a dataset with its whole codes along `code`, and its whole channels along `channel`.

    Parameters that were unfolded become coordinates again. A code or a channel that the user has
    picked out with `sel` or `squeeze` gets a dimension of length 1.
    """
    for dim in NOUNS:
        if f"{dim}_label" in data.coords:
            data = _fold_dimension(data, dim)
        elif dim in data.coords and not data[dim].dims:
            data = _with_its_dimension(data, dim)
    return data


def _with_its_dimension(data: xr.Dataset, dim: str) -> xr.Dataset:
    kind = f"{dim}_kind"
    data = data.expand_dims(dim)
    return data.assign_coords({kind: (dim, [data[kind].item()])}) if kind in data.coords else data


def _fold_dimension(data: xr.Dataset, dim: str) -> xr.Dataset:
    whole_labels = data[f"{dim}_label"]
    labels, first_cells, counts = np.unique(
        whole_labels.values.astype(str), return_index=True, return_counts=True
    )
    in_order = [n for n in np.argsort(first_cells) if labels[n]]
    cells = np.unravel_index(first_cells[in_order], whole_labels.shape or (1,))
    indexers = {
        name: xr.DataArray(positions, dims="_entry")
        for name, positions in zip(whole_labels.dims, cells, strict=False)
    }
    data = data.isel(indexers) if indexers else data.expand_dims("_entry")
    data = data.drop_vars([dim, f"{dim}_label"], errors="ignore").rename_dims(_entry=dim)
    # An entry that was merely repeated along a parameter does not have that parameter.
    for name in set(indexers) - {dim}:
        if data[name].dtype.kind == "f":
            shows_it = [bool(re.search(rf"\b{name}=", label)) for label in labels[in_order]]
            has_it = (counts[in_order] == 1) | shows_it
            data = data.assign_coords({name: (dim, np.where(has_it, data[name].values, np.nan))})
    return data.assign_coords({dim: labels[in_order].astype(object)})


def _distinct_values(column: np.ndarray) -> np.ndarray:
    """An entry that lacks a parameter has NaN in a numeric column, and "" in a column of text."""
    is_not_nan = column == column
    return np.unique(column[is_not_nan & (column.astype(str) != "")])


def _source_positions(
    short_labels: list[str],
    new_labels: list[str],
    columns: list[np.ndarray],
    new_axes: list[np.ndarray],
) -> np.ndarray:
    """Work out which entry of the old dimension fills each cell of the new dimensions.

    Args:
        short_labels: For each entry, its label without the unfolded parameters.
        new_labels: The distinct short labels.
        columns: For each unfolded parameter, its value in each entry.
        new_axes: For each unfolded parameter, its distinct values.

    Returns:
        (new labels, *new axes) the position of an entry, or `_NO_ENTRY`.
    """
    positions = np.full((len(new_labels), *map(len, new_axes)), _NO_ENTRY)
    for position, label in enumerate(short_labels):
        matches = [
            np.flatnonzero(axis == column[position])
            for axis, column in zip(new_axes, columns, strict=True)
        ]
        along_axes = [match[0] if len(match) else slice(None) for match in matches]
        cells = (new_labels.index(label), *along_axes)
        # An entry that is merely repeated along an axis fills only the cells that are still empty.
        has_every_parameter = all(len(match) for match in matches)
        may_fill = (positions[cells] == _NO_ENTRY) | has_every_parameter
        positions[cells] = np.where(may_fill, position, positions[cells])
    return positions
