"""The look of the figures: colours, markers, scales, and the layout of panels.

`plot` goes by Matplotlib's settings alone. The command, and `jobs/paper_figures.py`, draw inside
`look`, which fills in whatever the user has not set. Their figures are plain `Figure` objects, made
without pyplot, so they need no display.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib import rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep_engine.analysis.comparing import LEAST_INFIDELITY
from sweep_engine.analysis.figures.names import number
from sweep_engine.errors import InputError

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#999933")
"""Six of Okabe and Ito's colours and two of Tol's, which colour-blind readers can tell apart."""
MARKERS = "os^Dv<>p*Xhd"
BACKGROUND_COLOUR = "0.72"
"""That of the curves which a crowded figure does not name."""
KEY_LAYER = 0.25
"""The `zorder` that marks an empty line which only explains a symbol in the legend."""
BAND_OPACITY = 0.25
PANEL_INCHES = (3.6, 2.9)
"""The usual width and height of a panel."""
MOST_PANELS = 9
"""A figure has at most three rows of three panels."""
LEAST_VISIBLE = LEAST_INFIDELITY
"""Smaller values are rounding error, and are left off a logarithmic axis."""

_SETTINGS: dict[str, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.titlesize": "medium",
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.grid": True,
    "grid.alpha": 0.15,
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}
_LEGEND_MARGIN_INCHES = 0.1
_LEAST_LOGARITHMIC_SPAN = 10
"""An axis is never logarithmic unless its ends differ by this factor."""
_WIDEST_SPAN_WITH_PLAIN_TICKS = 300
"""On a shorter logarithmic axis, Matplotlib's own labels would be too few, or would overlap."""
_LEAST_PLAIN_NUMBER = 2e-4
_LOGARITHMIC_HANDICAP = 1.5
"""Infidelities are near powers, so a logarithmic axis is taken even if this much less even."""

Member = TypeVar("Member")


def look(style_name: str | None = None) -> AbstractContextManager[Any]:
    """Return a context with our fonts, colours and resolution, where the user has set none.

    Args:
        style_name: a style of Matplotlib's, or the path of one, which goes over everything else.
    """
    current: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    of_the_style = _settings_of_style(style_name) if style_name else {}
    users_keys = {key for key in defaults if key != "backend" and current[key] != defaults[key]}
    users_keys |= {*_settings_in_file(matplotlib.matplotlib_fname()), *of_the_style}
    if users_keys & {"font.family", "font.sans-serif", "font.serif"}:
        users_keys |= {"font.family", "mathtext.fontset"}
    ours: Any = {key: value for key, value in _SETTINGS.items() if key not in users_keys}
    return matplotlib.rc_context(ours | of_the_style)


def _settings_in_file(path: str) -> dict[str, Any]:
    settings: Any = matplotlib.rc_params_from_file(path, use_default_template=False)
    return dict(settings)


def _settings_of_style(name: str) -> dict[str, Any]:
    defaults: Any = matplotlib.rcParamsDefault
    library: Any = matplotlib.style.library
    if name == "default":
        return {key: defaults[key] for key in _SETTINGS}
    if name in library:
        return dict(library[name])
    try:
        return _settings_in_file(name)
    except (OSError, UnicodeError):
        raise InputError(f'--style: Matplotlib finds no style "{name}".') from None


def ink() -> Any:
    """Return the colour of text, which is also that of the marks that belong to no curve."""
    return matplotlib.rcParams["text.color"]


def colour(position: int) -> Any:
    """Return a colour of Matplotlib's current cycle, counted from 0."""
    cycle = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", ["k"])
    return cycle[position % len(cycle)]


def distinct_colours(count: int) -> list[Any]:
    """Return so many colours: from the current cycle if that has enough, and else a rainbow."""
    colours = [colour(position) for position in range(count)]
    if len(set(map(str, colours))) == count:
        return colours
    return list(matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def evenly_spread(items: Sequence[Member], most: int) -> list[Member]:
    """Return all the items if there are no more than `most`, and else so many, evenly spread."""
    if not items or most <= 0:
        return []
    positions = np.linspace(0, len(items) - 1, most).round().astype(int)
    return [items[position] for position in np.unique(positions)]


def panels(count: int, width: float = PANEL_INCHES[0]) -> tuple[Figure, list[Axes]]:
    """Make a figure whose panels stand in rows of three. Four panels make a square.

    Args:
        count: The number of panels.
        width: The width of each, in inches.

    Returns:
        The figure, and its panels row by row.
    """
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, PANEL_INCHES[1] * rows))
    figure.set_layout_engine("constrained", wspace=0.06, hspace=0.05)
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def legend_entries(all_axes: Sequence[Axes]) -> dict[str, Any]:
    """Return what some axes have for a legend, by its text. The keys to symbols come last."""
    handles_by_label: dict[str, Any] = {}
    for axes in all_axes:
        handles, labels = axes.get_legend_handles_labels()
        handles_by_label.update(zip(labels, handles, strict=True))
    return dict(
        sorted(handles_by_label.items(), key=lambda entry: entry[1].get_zorder() == KEY_LAYER)
    )


def add_legend(figure: Figure, *, may_grow: bool = True) -> None:
    """Put one legend for all panels below a finished figure, in as many columns as fit.

    Args:
        figure: The figure.
        may_grow: Whether it becomes higher to make room. Otherwise its panels shrink.
    """
    handles_by_label = legend_entries(figure.axes)
    if not handles_by_label:
        return
    below: Any = "outside lower center"  # Matplotlib's type hints lack this location.
    for columns in range(min(len(handles_by_label), 6), 0, -1):
        legend = figure.legend(
            handles_by_label.values(), handles_by_label, loc=below, ncols=columns
        )
        width, height = np.divide(legend.get_window_extent().size, figure.dpi)
        if width <= figure.get_figwidth() or columns == 1:
            break
        legend.remove()
    if may_grow:
        figure.set_figwidth(max(figure.get_figwidth(), width + _LEGEND_MARGIN_INCHES))
        figure.set_figheight(figure.get_figheight() + height + _LEGEND_MARGIN_INCHES)


def is_logarithmic(values: np.ndarray) -> bool:
    """Return whether some values are spread about as evenly, or more so, on a logarithmic axis.

    The measure is the share of the axis that the widest step takes up.
    """
    values = np.unique(values[np.isfinite(values)])
    if len(values) < 2 or values[0] <= 0 or values[-1] < _LEAST_LOGARITHMIC_SPAN * values[0]:
        return False
    linear_steps = np.diff(values)
    log_steps = np.diff(np.log(values))
    linear_share = linear_steps.max() / linear_steps.sum()
    return bool(log_steps.max() / log_steps.sum() <= _LOGARITHMIC_HANDICAP * linear_share)


class _LogTicks(ticker.LogLocator):
    """Matplotlib's ticks at the powers of ten, or more of them where the axis is short."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        if not _has_plain_ticks(low, high):
            return super().tick_values(vmin, vmax)
        if high < 4 * low:
            return ticker.MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
        return ticker.LogLocator(
            subs=(1, 2, 5) if high < 30 * low else (1, 3), numticks=99
        ).tick_values(low, high)


class _LogLabels(ticker.LogFormatterSciNotation):
    """Powers of ten, or plain numbers where the axis is short."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (0, 1)
        if not _has_plain_ticks(low, high):
            return super().__call__(x, pos)
        return f"{x:g}" if low > _LEAST_PLAIN_NUMBER else f"${number(f'{x:g}', digits=6)}$"


def _has_plain_ticks(low: float, high: float) -> bool:
    widest = _WIDEST_SPAN_WITH_PLAIN_TICKS if low > _LEAST_PLAIN_NUMBER else 30
    return 0 < low < high < widest * low


def set_scale(axes: Axes, letter: str, scale: str) -> None:
    """Make the axis "x" or "y" "linear" or "log". Its ticks suit any limits that it gets later."""
    axes.set(**{f"{letter}scale": scale})
    if scale == "log":
        axis = getattr(axes, f"{letter}axis")
        axis.set_major_locator(_LogTicks())
        axis.set_major_formatter(_LogLabels())
        axis.set_minor_formatter(ticker.NullFormatter())


def visible(values: Any) -> np.ndarray:
    """Return the values with NaN in place of those too small for a logarithmic axis."""
    return np.where(np.asarray(values) > LEAST_VISIBLE, values, np.nan)
