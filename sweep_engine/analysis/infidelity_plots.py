"""The figures of a sweep's infidelity: bounds, comparisons, heat maps and rows of dots.

`figures.py` chooses among them. All take a dataset called `best`, which holds the best results over
all values of M: the infidelities of the optimised, the Petz (transpose) and the in-phase recovery,
and the certified lower bound `infidelity_floor`. Its dimensions are code, channel, and those that
the figure is drawn along. Points that have not been computed are NaN, and are left out.
"""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sweep_engine.analysis import style
from sweep_engine.analysis.crossings import UNENCODED, find_crossings

Selection = dict[str, str]
"""Labels by their dimension, as `Dataset.sel` takes them: {"code": "leung"}, for example."""

# A figure with more than these would be unreadable, so it shows an evenly spread sample.
_MOST_CURVES = len(style.MARKERS)
_MOST_ROWS_OF_DOTS = 40

_LEGEND_LINE_CHARACTERS = 60
_LONG_LABEL_CHARACTERS = 32
"""With labels of this length or more, a legend has room for only one column under a panel."""
_MOST_TICKED_ROWS = 8
"""A heat map with no more rows than this has a tick at the value of each."""


def bounds_figure(best: xr.Dataset, x_name: str, method: str) -> Figure:
    """Draw a panel for each code and channel, with its bracket and the closed-form recoveries.

    Args:
        best: The results, over (code, channel) and the horizontal axis.
        x_name: The dimension along the horizontal axis.
        method: The sweep's method, for the legend.
    """
    pairs = style.evenly_spread(_computed(best, "code", "channel"), style.MOST_PANELS)
    figure, panels = style.panels(len(pairs))
    label = "not optimised" if method == "transpose" else "optimised recovery"
    x_values = best[x_name].values
    for axes, pair in zip(panels, pairs, strict=True):
        style.draw_bounds(axes, x_values, best.sel(pair), label)
        style.set_axes(axes, x_name, x_values)
        axes.set_title(style.panel_title(*pair.values()))
    style.add_legend(figure)
    return figure


def comparison_figure(best: xr.Dataset, x_name: str) -> Figure:
    """Draw a curve for each code in a panel for each channel. For one code, curves are channels.

    Args:
        best: The results, over (code, channel) and the horizontal axis.
        x_name: The dimension along the horizontal axis.
    """
    compares_codes = best.sizes["code"] > 1
    curve_dim = "code" if compares_codes else "channel"
    panel_dim = "channel" if compares_codes else "code"
    panel_selections = style.evenly_spread(_computed(best, panel_dim), style.MOST_PANELS)
    curve_selections = style.evenly_spread(_computed(best, curve_dim), _MOST_CURVES)
    curve_labels = [selection[curve_dim] for selection in curve_selections]

    panel_inches = 4.4 if len(panel_selections) == 1 else style.PANEL_INCHES
    figure, panels = style.panels(len(panel_selections), panel_inches)
    for axes, selection in zip(panels, panel_selections, strict=True):
        _draw_curves(axes, best.sel(selection), x_name, curve_dim, curve_labels)
        if compares_codes and best["infidelity"].ndim == 3:
            in_this_panel = best.sel(channel=[selection["channel"]], code=curve_labels)
            _mark_crossings(axes, in_this_panel, x_name)
        style.set_axes(axes, x_name, best[x_name].values)
        axes.set_title(style.panel_title(selection[panel_dim]))
    has_long_labels = max(map(len, curve_labels)) >= _LONG_LABEL_CHARACTERS
    style.add_legend(figure, columns=1 if has_long_labels else 2)
    return figure


def heat_map(best: xr.Dataset, x_name: str, y_name: str) -> Figure | None:
    """Draw the infidelity as a colour, in a panel for each code and channel that depends on y.

    Args:
        best: The results, over (code, channel) and the two axes.
        x_name: The dimension along the horizontal axis.
        y_name: The swept parameter along the vertical axis.

    Returns:
        The figure, or None if there would be no panel.
    """
    infidelity = best["infidelity"].where(best["infidelity"] > style.LEAST_VISIBLE)
    # A code or channel that lacks the parameter is only repeated along it, and gets no panel.
    differs_along_y = infidelity.max(y_name) > infidelity.min(y_name)
    has_one_value = infidelity.count(y_name) == 1
    depends_on_y = (differs_along_y | has_one_value).any(x_name)
    best = best.assign(infidelity=infidelity.where(depends_on_y))
    pairs = style.evenly_spread(_computed(best, "code", "channel"), style.MOST_PANELS)
    if not pairs:
        return None

    panel_inches = 4.3 if len(pairs) == 1 else 3.8
    figure, panels = style.panels(len(pairs), panel_inches)
    norm = LogNorm(float(best["infidelity"].min()), float(best["infidelity"].max()))
    x_values = best[x_name].values
    y_values = best[y_name].values
    for axes, pair in zip(panels, pairs, strict=True):
        cells = best["infidelity"].sel(pair).transpose(y_name, x_name)
        mesh = axes.pcolormesh(
            _cell_edges(x_values), _cell_edges(y_values), cells, norm=norm, rasterized=True
        )
        axes.set(
            xlabel=style.axis_label(x_name),
            ylabel=style.axis_label(y_name),
            title=style.panel_title(*pair.values()),
        )
        axes.set_xscale("log" if style.is_logarithmic(x_values) else "linear")
        axes.set_yscale("log" if style.is_logarithmic(y_values) else "linear")
        if len(y_values) <= _MOST_TICKED_ROWS:
            axes.set_yticks(y_values, [f"{value:.4g}" for value in y_values])
            axes.set_yticks([], minor=True)
    figure.colorbar(mesh, ax=panels, label=style.INFIDELITY)
    return figure


def dot_figure(best: xr.Dataset, fixed_noise: str) -> Figure:
    """Draw a row of dots for each code and channel, for a sweep with no axis to draw along.

    Args:
        best: The results, over (code, channel).
        fixed_noise: The one noise value for the title, such as "gamma=0.1". It may be empty.
    """
    pairs = style.evenly_spread(_computed(best, "code", "channel"), _MOST_ROWS_OF_DOTS)
    height_inches = 1.5 + 0.3 * len(pairs)
    figure = Figure(figsize=(6, height_inches), layout="constrained")
    axes = figure.add_subplot()
    rows = np.arange(len(pairs))

    def by_row(name: str) -> np.ndarray:
        return style.visible([best[name].sel(pair) for pair in pairs])

    petz = by_row("infidelity_transpose")
    in_phase = by_row("infidelity_in_phase")
    optimised = by_row("infidelity")
    lower_bound = by_row("infidelity_floor")
    axes.plot(petz, rows, "s", color=style.PETZ_COLOUR, mfc="none", ms=6, label="Petz (transpose)")
    axes.plot(
        in_phase,
        rows,
        "^",
        color=style.IN_PHASE_COLOUR,
        mfc="none",
        ms=6,
        label="in-phase recovery",
    )
    axes.plot(optimised, rows, "o", color=style.OPTIMISED_COLOUR, ms=4, label="optimised recovery")
    axes.hlines(
        rows,
        lower_bound,
        optimised,
        style.OPTIMISED_COLOUR,
        alpha=style.BAND_OPACITY,
        lw=6,
        label="certified band",
    )

    # Each row is named by what varies among the rows, and the title names the rest.
    varied_dims = [dim for dim in ("code", "channel") if best.sizes[dim] > 1] or ["code"]
    row_names = [style.pretty(", ".join(pair[dim] for dim in varied_dims)) for pair in pairs]
    title_parts = [pairs[0][dim] for dim in ("code", "channel") if dim not in varied_dims]
    if fixed_noise:
        title_parts.append(fixed_noise)
    axes.set_yticks(rows, row_names)
    axes.set(xlabel=style.INFIDELITY, ylim=(len(pairs) - 0.5, -0.5))  # The first row is on top.
    axes.set_title(style.pretty(", ".join(title_parts)))
    axes.set_xscale("log" if np.isfinite(petz).any() else "linear")
    axes.grid(alpha=style.GRID_OPACITY)
    style.add_legend(figure, columns=4)
    return figure


def _computed(best: xr.Dataset, *dims: str) -> list[Selection]:
    """Return the combinations of labels along `dims` at which anything has been computed."""
    other_dims = [dim for dim in best.dims if dim not in dims]
    counts = best["infidelity"].notnull().sum(other_dims)
    return [
        {dim: str(best[dim].values[index]) for dim, index in zip(dims, indices, strict=True)}
        for indices in np.argwhere(counts.transpose(*dims).values)
    ]


def _draw_curves(
    axes: Axes, best: xr.Dataset, x_name: str, curve_dim: str, labels: list[str]
) -> None:
    """The unencoded system is a dashed grey line, and uses up no colour or marker."""
    looks = zip(style.colours(len(labels)), style.MARKERS, strict=False)
    for label in labels:
        curve = best.sel({curve_dim: label})
        legend_text = style.pretty(label, _LEGEND_LINE_CHARACTERS)
        if legend_text == UNENCODED:
            infidelity = style.visible(curve["infidelity"])
            axes.plot(best[x_name], infidelity, "--", color="0.3", label="unencoded (break-even)")
        else:
            colour, marker = next(looks)
            style.draw_bracket(axes, best[x_name].values, curve, colour, legend_text, marker=marker)


def _mark_crossings(axes: Axes, best: xr.Dataset, x_name: str) -> None:
    """Mark the crossings in the results of one channel."""
    x_values = best[x_name].values
    # A mark must lie on the line as it is drawn, so its height is interpolated on the same scales.
    x_scale = np.log if style.is_logarithmic(x_values) else np.asarray
    crossings, _ = find_crossings(best, against=None)
    for crossing in crossings:
        infidelity = style.visible(best["infidelity"].sel(code=crossing.code).values.ravel())
        is_drawn = np.isfinite(infidelity)
        log_height = np.interp(
            x_scale(crossing.estimate), x_scale(x_values[is_drawn]), np.log(infidelity[is_drawn])
        )
        is_break_even = crossing.against == UNENCODED
        axes.plot(
            crossing.estimate,
            np.exp(log_height),
            "x" if is_break_even else "+",
            color="k",
            markersize=7,
            markeredgewidth=1.3,
            label="break-even point" if is_break_even else "crossing within a family",
            zorder=5,
        )


def _cell_edges(values: np.ndarray) -> np.ndarray:
    """Return the n + 1 edges of the cells around n values, halfway between them as drawn."""
    is_logarithmic = style.is_logarithmic(values)
    centres = np.log(values) if is_logarithmic else values
    before_the_first = 2 * centres[0] - centres[1]
    after_the_last = 2 * centres[-1] - centres[-2]
    padded = np.concatenate([[before_the_first], centres, [after_the_last]])
    edges = (padded[1:] + padded[:-1]) / 2
    return np.asarray(np.exp(edges) if is_logarithmic else edges)
