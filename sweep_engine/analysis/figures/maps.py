"""Maps over two parameters: one code's infidelity as a colour, or the best code of several."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from sweep_engine.analysis.comparing import label_of_unencoded
from sweep_engine.analysis.figures import names, style
from sweep_engine.analysis.figures.curves import (
    Palette,
    is_drawn_logarithmically,
    name_in_the_legend,
    names_of_winners,
)
from sweep_engine.analysis.figures.series import joined_title, names_of_picked_values
from sweep_engine.errors import InputError
from sweep_engine.job.code_sizes import CodeSize
from sweep_engine.job.grid import NOUNS

_MOST_CONTOURS = 7
_WINNER_OPACITY = 0.75


class Plane(NamedTuple):
    """The two parameters of a map, each with its distinct values in ascending order."""

    x: str
    y: str
    x_values: np.ndarray
    y_values: np.ndarray

    @classmethod
    def of(cls, data: xr.Dataset, x: str, y: str) -> "Plane":
        for name in {x, y} & set(CodeSize._fields):
            raise InputError(f"a map lies over two parameters, and {name} is none. Draw curves.")
        x_values, y_values = (
            np.unique(data[name].values[np.isfinite(data[name].values)]) for name in (x, y)
        )
        for name, values in ((x, x_values), (y, y_values)):
            if len(values) < 2:
                raise InputError(f"a map needs several values of {name}.")
        return cls(x, y, x_values, y_values)

    def cells(self, values: xr.DataArray, blank: Any = np.nan) -> np.ndarray:
        """Lay some values out as (y, x). One that lacks a parameter fills its whole row or column.

        Raises:
            InputError: if several values fall on one cell.
        """
        table = np.full((len(self.y_values), len(self.x_values)), blank, values.dtype)
        counts = np.zeros(table.shape, int)
        xs, ys = (
            values[name].variable.set_dims(values.sizes).values.ravel() for name in (self.x, self.y)
        )
        for x, y, value in zip(xs, ys, values.values.ravel(), strict=True):
            if np.isinf(x) or np.isinf(y):
                continue
            cell = tuple(
                slice(None) if np.isnan(place) else np.searchsorted(axis, place)
                for place, axis in ((y, self.y_values), (x, self.x_values))
            )
            table[cell] = value
            counts[cell] += 1
        if counts.max() > 1:
            raise InputError(
                f"several points have the same {self.x} and {self.y}. Select one family of codes "
                "and one of channels."
            )
        return table

    def edges(self, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges of the cells along x and y, halfway between the values as drawn."""
        return _edges(self.x_values, axes.get_xscale()), _edges(self.y_values, axes.get_yscale())

    def title(self, data: xr.Dataset, chosen_names: Mapping[str, str]) -> str:
        """Name the one family of codes, and of channels, that lies on the plane."""
        parts = []
        for dim in (dim for dim in NOUNS if dim in data.dims):
            along = next((name for name in (self.y, self.x) if data[name].dims == (dim,)), None)
            labels = names.labels_along(data, dim)
            for name in (self.x, self.y) if along else ():
                labels = [label.without(name.removeprefix(f"{dim}_")) for label in labels]
            parts.append(names.names_of(labels[:1], chosen_names)[0])
        return joined_title([*parts, *names_of_picked_values(data)])


def _edges(values: np.ndarray, scale: str) -> np.ndarray:
    centres = np.log(values) if scale == "log" else values
    padded = np.concatenate(
        [[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]]
    )
    edges = (padded[1:] + padded[:-1]) / 2
    return np.asarray(np.exp(edges) if scale == "log" else edges)


def colour_scale(values: xr.DataArray) -> Normalize:
    """Return a scale that spans all of a variable's values that can be shown."""
    if not is_drawn_logarithmically(str(values.name)):
        return Normalize(float(values.min()), float(values.max()))
    shown = style.visible(values.where(np.isfinite(values)))
    if np.isnan(shown).all():
        return LogNorm(style.LEAST_VISIBLE, 1)
    return LogNorm(np.nanmin(shown), np.nanmax(shown))


def draw_heat_map(
    axes: Axes,
    data: xr.Dataset,
    plane: Plane,
    variable: str,
    chosen_names: Mapping[str, str],
    scale: Normalize | None = None,
) -> str:
    """Draw a variable as a colour, with contours, and with the line where the code breaks even.

    Args:
        axes: where to draw. Their scales have been set.
        data: one family of codes under one family of channels, and perhaps the unencoded system.
        plane: the two parameters.
        variable: what to draw.
        chosen_names: the user's own names for labels.
        scale: of the colours, if several panels share one. By default this one gets its own bar.

    Returns:
        A title that names the code and the channel.
    """
    unencoded = label_of_unencoded(data) if data.sizes.get("code", 1) > 1 else None
    encoded = data.drop_sel(code=unencoded) if unencoded else data
    cells = plane.cells(encoded[variable])
    is_logarithmic = is_drawn_logarithmically(variable)
    cells = style.visible(np.where(np.isinf(cells), np.nan, cells)) if is_logarithmic else cells
    norm = scale or colour_scale(encoded[variable])
    mesh = axes.pcolormesh(*plane.edges(axes), cells, norm=norm, rasterized=True)
    axes.grid(visible=False)
    if scale is None:
        axes.figure.colorbar(mesh, ax=axes, label=names.label_of_variable(variable))
    _draw_contours(axes, plane, cells, is_logarithmic=is_logarithmic)
    if unencoded:
        reference = plane.cells(data[variable].sel(code=[unencoded]))
        excess = np.log(cells / style.visible(reference)) if is_logarithmic else cells - reference
        if (excess > 0).any() and (excess < 0).any():
            look: dict[str, Any] = {"colors": "tab:red", "linewidths": 1.6, "linestyles": "--"}
            axes.contour(plane.x_values, plane.y_values, excess, [0], **look)
            name_in_the_legend(axes, "break-even", color="tab:red", linewidth=1.6, linestyle="--")
    return plane.title(encoded, chosen_names)


def _draw_contours(axes: Axes, plane: Plane, cells: np.ndarray, *, is_logarithmic: bool) -> None:
    """Infidelities are close to powers, so it is their logarithm that is interpolated."""
    if not np.nanmax(cells, initial=-np.inf) > np.nanmin(cells, initial=np.inf):
        return
    low, high = np.nanmin(cells), np.nanmax(cells)
    if is_logarithmic and high > 10 * low:
        multiples = (1,) if high > 1000 * low else (1, 3)
        levels = np.asarray(ticker.LogLocator(subs=multiples, numticks=99).tick_values(low, high))
    else:
        levels = np.asarray(ticker.MaxNLocator(5).tick_values(low, high))
    levels = levels[(low < levels) & (levels < high)]
    levels = levels[:: max(-(-len(levels) // _MOST_CONTOURS), 1)]
    if not len(levels):
        return
    drawn = np.log if is_logarithmic else np.asarray
    look: dict[str, Any] = {"colors": "w", "linewidths": 0.6, "linestyles": "-"}
    contours = axes.contour(plane.x_values, plane.y_values, drawn(cells), drawn(levels), **look)
    texts = {
        height: f"${names.number(f'{level:.3g}')}$"
        for height, level in zip(drawn(levels), levels, strict=True)
    }
    axes.clabel(contours, fmt=texts, fontsize="x-small")


def draw_winner_map(
    axes: Axes,
    winners: xr.Dataset,
    plane: Plane,
    chosen_names: Mapping[str, str],
    palette: Palette,
) -> str:
    """Colour each cell by the code that is best there. A dot marks those where that is not proved.

    Args:
        axes: where to draw. Their scales have been set.
        winners: the result of `best`, for one family of channels.
        plane: the two parameters.
        chosen_names: the user's own names for labels.
        palette: gives the colours.

    Returns:
        A title that names the channel.
    """
    name_of = names_of_winners(winners, chosen_names)
    numbers = {label: palette.number(name) for label, name in name_of.items()}
    labels = plane.cells(
        winners["proved"].copy(
            data=winners["code"].variable.set_dims(winners["proved"].sizes).values.astype(object)
        ),
        blank="",
    )
    cells = np.array([[numbers.get(label, np.nan) for label in row] for row in labels])
    colours = style.distinct_colours(palette.size or 1)
    look: dict[str, Any] = {"vmin": -0.5, "vmax": len(colours) - 0.5, "alpha": _WINNER_OPACITY}
    axes.pcolormesh(
        *plane.edges(axes), cells, cmap=ListedColormap(colours), rasterized=True, **look
    )
    axes.grid(visible=False)
    for name in dict.fromkeys(name_of.values()):
        patch = {"marker": "s", "markersize": 8, "linestyle": "", "alpha": _WINNER_OPACITY}
        name_in_the_legend(axes, name, color=colours[palette.number(name)], **patch)
    rows, columns = np.nonzero((labels != "") & ~plane.cells(winners["proved"], blank=False))
    if len(rows):
        axes.plot(plane.x_values[columns], plane.y_values[rows], "k.", ms=2, label="not proved")
    return plane.title(winners, chosen_names)
