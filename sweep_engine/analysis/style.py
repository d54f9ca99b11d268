"""The look of every figure, and the pieces that several figures share.

The other modules that draw, and `jobs/paper_figures.py`, take their colours, panels, labels and
curves from here. Figures are plain `Figure` objects, made without pyplot, so they need no display.
"""

import math
import re
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
OPTIMISED_COLOUR = COLOURS[0]
PETZ_COLOUR = COLOURS[1]
IN_PHASE_COLOUR = COLOURS[2]
MARKERS = "os^Dv<>ph*Xd"
BAND_OPACITY = 0.25
GRID_OPACITY = 0.15
PANEL_INCHES = 3.6
"""The usual width of a panel."""
MOST_PANELS = 9
"""A figure has at most three rows of three panels."""

# The labels of axes.
INFIDELITY = r"entanglement infidelity $1-F$"
TRUNCATION = r"truncation error $4\sqrt{\epsilon}$"
COMPONENTS = r"principal components $M$"

LEAST_VISIBLE = 1e-24
"""Smaller values are rounding error, and are left off a logarithmic axis."""

_PANEL_HEIGHT_INCHES = 2.9
_LEGEND_ROW_INCHES = 0.2
_LEGEND_MARGIN_INCHES = 0.1
_TITLE_LINE_CHARACTERS = 44
"""Labels that are together this long do not fit on one line above a panel."""
_MOST_MARKED_POINTS = 60
"""On a longer curve the markers would run together."""
_DEEPEST_BAND = 1e3
"""A band is cut off at this factor below its curve, so that it cannot stretch the whole axis."""
_LEAST_LOGARITHMIC_SPAN = 10
"""An axis is never logarithmic unless its ends differ by this factor."""

Member = TypeVar("Member")

_SYMBOLS = {
    "eta": r"\eta",
    "gamma": r"\gamma",
    "sigma": r"\sigma",
    "delta": r"\Delta",
    "alpha": r"\alpha",
    "n_th": r"\bar n_\mathrm{th}",
    "n_mean": r"\bar n",
    "p": "p",
    "M": "M",
}
_MEANINGS = {"eta": "transmissivity ", "gamma": "decay probability ", "p": "error probability "}


def look() -> AbstractContextManager[Any]:
    """Return a context in which Matplotlib uses our fonts, line widths and resolution."""
    return matplotlib.rc_context(
        {
            "font.family": "STIXGeneral",
            "mathtext.fontset": "stix",
            "font.size": 10,
            "axes.titlesize": 10,
            "legend.fontsize": 9,
            "legend.frameon": False,
            "lines.linewidth": 1.1,
            "lines.markersize": 4,
            "lines.markeredgewidth": 0.8,
            "xtick.direction": "in",
            "ytick.direction": "in",
            "xtick.top": True,
            "ytick.right": True,
            "savefig.dpi": 200,
            "savefig.bbox": "tight",
            "pdf.fonttype": 42,
        }
    )


def evenly_spread(items: Sequence[Member], most: int) -> list[Member]:
    """Return all the items if there are no more than `most`, and else so many, evenly spread."""
    if not items:
        return []
    positions = np.linspace(0, len(items) - 1, most).round().astype(int)
    return [items[position] for position in np.unique(positions)]


def pretty(label: str, width: int = 48) -> str:
    """Return a label for a figure, with parameters such as `gamma=` written as symbols.

    Args:
        label: The label of a code or channel, or any text with such parameters.
        width: The number of characters at which lines are wrapped.
    """
    text = textwrap.fill(label.replace("$", r"\$"), width, break_long_words=False)
    name_before_equals = rf"\b({'|'.join(_SYMBOLS)})(?==)"
    text = re.sub(name_before_equals, lambda match: f"${_SYMBOLS[match[1]]}$", text)
    # Matplotlib leaves a label that starts with an underscore out of the legend.
    return f" {text}" if text.startswith("_") else text


def panel_title(*labels: str) -> str:
    """Return the title of a panel from the labels of its code, its channel, or both."""
    fits_on_one_line = len("".join(labels)) < _TITLE_LINE_CHARACTERS
    separator = ", " if fits_on_one_line else "\n"
    return separator.join(pretty(label) for label in labels)


def axis_label(name: str) -> str:
    """Return the label of an axis along a parameter, with its meaning and symbol if known."""
    if name not in _SYMBOLS:
        return name
    return f"{_MEANINGS.get(name, '')}${_SYMBOLS[name]}$"


def colours(count: int) -> list[Any]:
    """Return so many distinct colours: from our palette if it has enough, or else a rainbow."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def panels(count: int, width: float = PANEL_INCHES) -> tuple[Figure, list[Axes]]:
    """Make a figure whose panels stand in rows of three. Four panels make a square.

    Args:
        count: The number of panels.
        width: The width of each, in inches.

    Returns:
        The figure, and its panels row by row.
    """
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, _PANEL_HEIGHT_INCHES * rows))
    figure.set_layout_engine("constrained", wspace=0.06, hspace=0.05)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def add_legend(figure: Figure, columns: int = 2) -> None:
    """Put one legend for all panels below a figure, which grows to make room for it.

    Args:
        figure: The finished figure.
        columns: The legend's columns below a single panel. Below several it has twice as many.
    """
    handles_by_label: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        handles_by_label.update(zip(labels, handles, strict=True))
    if len(figure.axes) != 1:
        columns *= 2
    rows = math.ceil(len(handles_by_label) / columns)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_INCHES * rows + _LEGEND_MARGIN_INCHES)
    below: Any = "outside lower center"  # Matplotlib's type hints lack this location.
    figure.legend(list(handles_by_label.values()), list(handles_by_label), loc=below, ncols=columns)


def is_logarithmic(values: np.ndarray) -> bool:
    """Return whether ascending values are spread more evenly on a logarithmic axis.

    The measure is the share of the axis that the widest step takes up.
    """
    if len(values) < 3 or values[0] <= 0 or values[-1] < _LEAST_LOGARITHMIC_SPAN * values[0]:
        return False
    linear_steps = np.diff(values)
    log_steps = np.diff(np.log(values))
    return bool(log_steps.max() / log_steps.sum() < linear_steps.max() / linear_steps.sum())


def visible(values: Any) -> np.ndarray:
    """Return the values with NaN in place of those too small for a logarithmic axis."""
    return np.where(np.asarray(values) > LEAST_VISIBLE, values, np.nan)


def set_axes(axes: Axes, name: str, values: np.ndarray, ylabel: str = INFIDELITY) -> None:
    """Set the labels and scales of a panel, once its curves have been drawn.

    Args:
        axes: The panel.
        name: The parameter along the horizontal axis.
        values: (values,) all its values, ascending. The axis spans them all, so that points which
            have not been computed are seen to be missing.
        ylabel: The label of the vertical axis, which is logarithmic.
    """
    axes.set(xlabel=axis_label(name), ylabel=ylabel)
    axes.update_datalim([(values[0], 1), (values[-1], 1)], updatey=False)
    if is_logarithmic(values):
        axes.set_xscale("log")
    heights = (np.asarray(line.get_ydata(), float) for line in axes.lines)
    if any(np.isfinite(height).any() for height in heights):
        axes.set_yscale("log")
    else:
        axes.text(0.5, 0.5, "nothing above zero", ha="center", transform=axes.transAxes)
    axes.autoscale_view()
    axes.grid(alpha=GRID_OPACITY)


def draw_bracket(
    axes: Axes,
    x_values: np.ndarray,
    data: Any,
    colour: Any,
    label: str,
    *,
    band_label: str | None = None,
    marker: str = "o",
) -> None:
    """Draw the infidelity reached, above the band in which the optimum is certified to lie.

    Args:
        axes: The panel.
        x_values: (values,) the positions along the horizontal axis.
        data: Has "infidelity" and "infidelity_floor", each of shape (values,).
        colour: The colour of the curve and of the band.
        label: The curve's entry in the legend.
        band_label: The band's entry in the legend, if it is to have one.
        marker: Matplotlib's symbol for the points.
    """
    infidelity = visible(data["infidelity"])
    lower_edge = np.maximum(visible(data["infidelity_floor"]), infidelity / _DEEPEST_BAND)
    axes.plot(
        x_values,
        infidelity,
        marker=marker,
        markerfacecolor="none",
        color=colour,
        label=label,
        markevery=1 if len(x_values) <= _MOST_MARKED_POINTS else _isolated_points(infidelity),
    )
    axes.fill_between(
        x_values,
        lower_edge,
        infidelity,
        color=colour,
        alpha=BAND_OPACITY,
        linewidth=0,
        label=band_label,
    )


def _isolated_points(values: np.ndarray) -> list[int]:
    """Return the positions of values with NaN on both sides, which a line alone would not show."""
    is_present = np.pad(np.isfinite(values), 1)
    has_a_neighbour = is_present[:-2] | is_present[2:]
    return list(np.flatnonzero(is_present[1:-1] & ~has_a_neighbour))


def draw_bounds(
    axes: Axes,
    x_values: np.ndarray,
    data: Any,
    label: str = "optimised recovery",
    *,
    band: bool = True,
) -> None:
    """Draw the bracket of one code and channel, with the Petz (transpose) and in-phase recoveries.

    Args:
        axes: The panel.
        x_values: (values,) the positions along the horizontal axis.
        data: Has "infidelity", "infidelity_floor", "infidelity_transpose" and
            "infidelity_in_phase", each of shape (values,).
        label: The legend's entry for the curve of "infidelity".
        band: Whether the legend names the certified band. It is drawn in either case.
    """
    petz = visible(data["infidelity_transpose"])
    in_phase = visible(data["infidelity_in_phase"])
    axes.plot(x_values, petz, "--", color=PETZ_COLOUR, label="Petz (transpose)")
    axes.plot(
        x_values,
        in_phase,
        ":",
        linewidth=1.8,
        color=IN_PHASE_COLOUR,
        label="in-phase recovery",
        zorder=3,
    )
    band_label = "certified band" if band else None
    draw_bracket(axes, x_values, data, OPTIMISED_COLOUR, label, band_label=band_label)


def truncation_curve(eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the truncation error 4√ε, where ε is the weight beyond the first M components.

    Args:
        eigenvalues: (n,) the spectrum of ρ, largest first.

    Returns:
        (n − 1,) the values M = 1, …, n − 1, and (n − 1,) the error at each.
    """
    # Summing from the smallest eigenvalue up keeps the digits of a tiny tail.
    tail_sums = np.cumsum(eigenvalues[::-1])[::-1]
    weight_left_out = tail_sums[1:]
    return np.arange(1, len(eigenvalues)), 4 * np.sqrt(weight_left_out)


def mark_auto_rule(axes: Axes) -> None:
    """Draw the truncation error that M = "auto" allows, as a dotted line across a panel."""
    axes.axhline(0.01, color="0.4", linestyle=":", linewidth=1, label=r"$4\sqrt{\epsilon} = 0.01$")
