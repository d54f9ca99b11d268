"""The public `plot`: any selection of a sweep's results, on one pair of axes.

It decides what the selection should look like, sets the scales and the labels of the axes, and
leaves the drawing to `curves.py`, `maps.py` or `dots.py`. `of_a_sweep.py` fills each panel of the
command's figures through the same `draw`.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from sweep_engine.analysis.best import best
from sweep_engine.analysis.comparing import as_results, is_of_winners, label_of_unencoded, tightest
from sweep_engine.analysis.figures import names, style
from sweep_engine.analysis.figures.curves import (
    CurveDrawing,
    Palette,
    draw_envelope,
    is_drawn_logarithmically,
)
from sweep_engine.analysis.figures.dots import draw_dots
from sweep_engine.analysis.figures.maps import Plane, draw_heat_map, draw_winner_map
from sweep_engine.analysis.figures.series import joined_title, parameter_of
from sweep_engine.analysis.gain import GAIN_VARIABLES, gain
from sweep_engine.analysis.unfolding import folded
from sweep_engine.errors import InputError, suggest
from sweep_engine.job.grid import NOUNS

_MOST_ENTRIES_INSIDE = 8
"""A longer legend would cover the curves, and stands beside the axes."""


@dataclass(frozen=True)
class Request:
    """What to draw. The first four fields are the arguments of `plot`.

    Attributes:
        xscale, yscale: "linear" or "log". By default they suit the values.
        palette: gives the colours, and may be shared by several panels.
        colour_scale: that of a heat map, if several panels share one.
    """

    x: str | None = None
    y: str | Sequence[str] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    envelope: bool = False
    xscale: str | None = None
    yscale: str | None = None
    palette: Palette = field(default_factory=Palette)
    colour_scale: Normalize | None = None


def plot(
    data: Any,
    ax: Axes | None = None,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    envelope: bool = False,
) -> Axes:
    """Draw any selection of a sweep's results, and return the axes.

    Each combination of code, channel and any other dimension is one curve. None is left out: of
    more than 12, those that are the best somewhere are named, and the rest are grey. Fonts, colours
    and sizes come from Matplotlib's settings. Labels and a title are added only where the axes have
    none. Set limits, scales and text on the axes as usual, after this call.

    Args:
        data: a dataset from `run_sweep`, `open_results`, `best` or `gain`, a selection of one, or
            one of its variables. Of several values of M, the tightest bracket is drawn.
        ax: the axes to draw on. By default pyplot makes a new figure.
        x: the horizontal axis. By default it is the noise axis, or else a swept parameter. It may
            be any parameter of the codes or channels, or "mean_photons", "subsystems" or "M".
        y: the variable to draw, or a list of them. By default it is "infidelity". It may also be
            "gain" or "lifetime". A parameter's name here gives a map over x and y: of the
            infidelity for one code, and of the best code for several.
        labels: your own names for labels or kinds, such as `{"gkp": "grid"}`. These may hold
            mathematics between dollar signs.
        envelope: whether to mark the best code at each point, above all the curves in grey.

    Returns:
        The axes.

    >>> from sweep_engine import run_sweep
    >>> data = run_sweep(["unencoded", "five_qubit"], "amplitude_damping", gamma=[0.01, 0.1])
    >>> axes = plot(data)
    >>> axes.get_title(), [text.get_text() for text in axes.get_legend().get_texts()]
    ('amplitude damping', ['unencoded', 'five-qubit'])
    """
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be Matplotlib's axes, and not {ax!r}. Give x and y by name.")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "infidelity")
    elif isinstance(data, str | os.PathLike) or not isinstance(data, xr.Dataset):
        data = as_results(data)
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    draw(ax, data, Request(x, y, labels or {}, envelope))
    entries = style.legend_entries([ax])
    if len(entries) > _MOST_ENTRIES_INSIDE:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(entries.values(), entries.keys(), fontsize="small", **beside)
    elif entries:
        ax.legend(entries.values(), entries.keys())
    return ax


def draw(axes: Axes, data: xr.Dataset, request: Request) -> None:
    """Draw a selection on some axes, with all but the legend."""
    data, variables, map_parameter = _what_is_vertical(data, request)
    # An unfolded parameter is known as a dimension only until the data are folded.
    numeric_dims = [dim for dim in _numeric_dims(data) if dim != map_parameter]
    x = request.x or next(iter(numeric_dims), None)
    data = in_plain_form(data, keeps_m=request.x == "M")
    x = _checked_axis(data, x or default_axis(data, map_parameter))

    if x is None:
        _set_scale(axes, "x", request.xscale, _suits_a_log_axis(data, variables))
        _label_if_blank(axes, "x", _label_of_variable(data, variables[0]))
        title = draw_dots(axes, data, variables, request.labels, request.palette)
    else:
        _set_scale(axes, "x", request.xscale, style.is_logarithmic(data[x].values.ravel()))
        _label_if_blank(axes, "x", names.axis_label(x, data))
        if _checked_axis(data, map_parameter):
            plane = Plane.of(data, x, str(map_parameter))
            title = _draw_a_map(axes, data, plane, variables[0], request)
        else:
            title = _draw_curves(axes, data, x, variables, request)
    if len(variables) == 1 and (recovery := names.fixed_recovery(data, variables[0])):
        title = joined_title([title, recovery] if title else [recovery])
    if not axes.get_title():
        axes.set_title(title)


def _what_is_vertical(
    data: xr.Dataset, request: Request
) -> tuple[xr.Dataset, list[str], str | None]:
    """Read the request's `y`.

    Returns:
        The data, with the gains added if they are asked for; the variables to draw; and the
        parameter along the vertical axis, if the figure is a map.
    """
    y_names = [request.y] if isinstance(request.y, str) else list(request.y or ())
    if any(name in GAIN_VARIABLES and name not in data for name in y_names):
        if is_of_winners(data):
            raise InputError(
                "a gain needs all the codes. Give the whole sweep, with envelope=True."
            )
        gains = gain(data)
        data = tightest(data).assign(gains.data_vars).assign_coords(gains.coords)
    map_parameter = y_names.pop() if len(y_names) == 1 and y_names[0] in data.coords else None
    variables = y_names or ["infidelity" if "infidelity" in data else str(next(iter(data)))]
    for name in variables:
        if name not in data.data_vars:
            choices = map(str, [*data.data_vars, *data.coords])
            raise InputError(f"the results have no {name}. {suggest(name, choices)}")
    if not data[variables[0]].size:
        raise InputError("the selection is empty.")
    if request.envelope and "infidelity_floor" not in data:
        raise InputError("an envelope needs the brackets. Give the sweep's dataset, and name y.")

    if is_of_winners(data) and not request.y:  # Winners over two dimensions make a map.
        numeric_dims = _numeric_dims(data)
        horizontal = request.x or next(iter(numeric_dims), None)
        others = [dim for dim in numeric_dims if dim != horizontal]
        map_parameter = others[0] if len(others) == 1 else None
    return data, variables, map_parameter


def _label_of_variable(data: xr.Dataset, variable: str) -> str:
    label = names.label_of_variable(variable)
    if variable.startswith("lifetime") and "lifetime_unit" in data.coords:
        units = set(data["lifetime_unit"].values.ravel().tolist())
        if "rounds" in units:
            return f"{label} (rounds)" if len(units) == 1 else f"{label} (time or rounds)"
    return label


def _are_whole(values: np.ndarray) -> bool:
    return not (values[np.isfinite(values)] % 1).any()


def _draw_curves(
    axes: Axes, data: xr.Dataset, x: str, variables: list[str], request: Request
) -> str:
    _set_scale(axes, "y", request.yscale, _suits_a_log_axis(data, variables))
    _label_if_blank(axes, "y", _label_of_variable(data, variables[0]))
    # The axis spans all the values, so that points which have not been computed are seen to lack.
    x_values = np.unique(data[x].values[np.isfinite(data[x].values)])
    axes.update_datalim([(value, 1) for value in x_values], updatey=False)
    if len(x_values) == 1 and not axes.has_data():  # Matplotlib would divide by a span of zero.
        axes.set_xlim(axes.xaxis.get_major_locator().nonsingular(x_values[0], x_values[0]))
    if _are_whole(data[x].values) and axes.get_xscale() == "linear":
        axes.locator_params("x", integer=True)
    if not is_of_winners(data):
        drawing = CurveDrawing(axes, data, x, variables, request.labels, request.palette)
        if not request.envelope:
            drawing.draw()
            axes.autoscale_view()
            return drawing.title
        if data[x].dims == ("code",):
            raise InputError(f"an envelope needs an axis that all codes share, and {x} is none.")
        drawing.draw_as_a_background()
        data = best(data, "worst_infidelity" if "worst" in variables[0] else "infidelity")
    title = draw_envelope(axes, data, x, variables[0], request.labels, request.palette)
    axes.autoscale_view()
    return title


def _draw_a_map(axes: Axes, data: xr.Dataset, plane: Plane, variable: str, request: Request) -> str:
    _set_scale(axes, "y", request.yscale, style.is_logarithmic(plane.y_values))
    _label_if_blank(axes, "y", names.axis_label(plane.y, data))
    codes_share_the_plane = all(data[name].dims != ("code",) for name in (plane.x, plane.y))
    code_count = data.sizes.get("code", 1)
    if label_of_unencoded(data):
        code_count -= 1
    if codes_share_the_plane and (code_count > 1 or request.envelope) and not is_of_winners(data):
        data = best(data)
    if is_of_winners(data):
        title = draw_winner_map(axes, data, plane, request.labels, request.palette)
    else:
        title = draw_heat_map(axes, data, plane, variable, request.labels, request.colour_scale)
    if _are_whole(plane.y_values) and axes.get_yscale() == "linear":
        axes.locator_params("y", integer=True)
    return title


def in_plain_form(data: xr.Dataset, *, keeps_m: bool = False) -> xr.Dataset:
    """Return a selection with whole codes and channels along their dimensions, and no M.

    A noise axis of one value is no dimension either. With `keeps_m`, M becomes the number of
    components that were used, so that it can be drawn along.
    """
    if is_of_winners(data) and "code_label" in data.coords:
        data = data.assign_coords(code=data["code_label"].variable).drop_vars("code_label")
    if keeps_m and "M" in data.dims:
        is_a_number = [str(m).isdigit() for m in data["M"].values]
        data = data.isel(M=is_a_number)
        data = data.assign_coords(M=data["M"].values.astype(float))
    else:
        data = tightest(data)
    axis = _noise_axis(data)
    if axis and data.sizes.get(axis) == 1:
        data = data.isel({axis: 0})
    return folded(data)


def _noise_axis(data: xr.Dataset) -> str | None:
    return data.attrs.get("noise_axis")


def _numeric_dims(data: xr.Dataset) -> list[str]:
    """List the dimensions of several numbers: the noise axis first, and then the longest."""
    dims = [
        str(dim) for dim, size in data.sizes.items() if size > 1 and data[dim].dtype.kind in "fi"
    ]
    return sorted(dims, key=lambda dim: (dim != _noise_axis(data), -data.sizes[dim]))


def swept_coordinates(data: xr.Dataset) -> list[str]:
    """List the numeric parameters in which alone two labels differ, the most varied first."""
    value_counts = {}
    for dim in (dim for dim in NOUNS if dim in data.dims):
        labels = names.labels_along(data, dim)
        for name, coordinate in data.coords.items():
            if coordinate.dims == (dim,) and coordinate.dtype.kind == "f":
                families = {str(label.without(parameter_of(str(name)))) for label in labels}
                count = len(np.unique(coordinate.values[np.isfinite(coordinate.values)]))
                is_a_twin = (
                    name != parameter_of(str(name)) and parameter_of(str(name)) in value_counts
                )
                if len(families) < len(labels) and count > 1 and not is_a_twin:
                    value_counts[str(name)] = count
    return sorted(value_counts, key=lambda name: -value_counts[name])


def default_axis(data: xr.Dataset, taken: str | None = None) -> str | None:
    """Choose the horizontal axis of a selection in plain form, or None if there is none."""
    choices = [*_numeric_dims(data), *swept_coordinates(data)]
    return next((name for name in choices if name != taken), None)


def _checked_axis(data: xr.Dataset, name: str | None) -> str | None:
    if name is None:
        return None
    numeric = [str(n) for n, c in data.coords.items() if c.dtype.kind in "fi" and len(c.dims) == 1]
    if name in data.coords and name not in numeric:
        raise InputError(
            f"{name} has no row of numbers in this selection, so it cannot be an axis."
        )
    if name not in numeric:
        raise InputError(f"the results have no coordinate {name}. {suggest(name, numeric)}")
    if not np.isfinite(data[name].values).any():
        raise InputError(f"{name} is not known for anything in this selection.")
    return name


def _suits_a_log_axis(data: xr.Dataset, variables: list[str]) -> bool:
    values = data[variables[0]].values
    is_seen = np.isfinite(values) & (values > style.LEAST_VISIBLE)
    return is_drawn_logarithmically(variables[0]) and bool(is_seen.any())


def _set_scale(axes: Axes, letter: str, asked: str | None, is_logarithmic: bool) -> None:
    """Set a scale, unless the axes already have curves on them, or a scale other than linear."""
    is_untouched = getattr(axes, f"get_{letter}scale")() == "linear" and not axes.has_data()
    if asked or (is_logarithmic and is_untouched):
        style.set_scale(axes, letter, asked or "log")


def _label_if_blank(axes: Axes, letter: str, text: str) -> None:
    if not getattr(axes, f"get_{letter}label")():
        axes.set(**{f"{letter}label": text})
