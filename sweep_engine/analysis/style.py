"""The look of every figure, and the strokes that several of them share."""

import math
import re
import textwrap
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
MARKERS = "os^Dv<>ph*Xd"
INFIDELITY = r"entanglement infidelity $1-F$"
TRUNCATION = r"truncation error $4\sqrt{\epsilon}$"
COMPONENTS = r"principal components $M$"
ZERO = 1e-24
"""Smaller values are rounding error, and are left off a logarithmic axis."""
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


def pretty(label: str, width: int = 48) -> str:
    """A label with its parameters as symbols."""
    text = textwrap.fill(label.replace("$", r"\$"), width, break_long_words=False)
    pattern = rf"\b({'|'.join(_SYMBOLS)})(?==)"
    text = re.sub(pattern, lambda match: f"${_SYMBOLS[match[1]]}$", text)
    return " " * text.startswith("_") + text  # a legend would leave it out


def axis_label(name: str) -> str:
    return f"{_MEANINGS.get(name, '')}${_SYMBOLS[name]}$" if name in _SYMBOLS else name


def colours(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    return list(matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, count)))


def panels(count: int, width: float = 3.6) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns, 2.9 * rows))
    figure.set_layout_engine("constrained", wspace=0.06, hspace=0.05)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def is_logarithmic(values: np.ndarray) -> bool:
    """Whether the values are spread more evenly on a logarithmic axis."""
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    even, geometric = np.diff(values), np.diff(np.log(values))
    return bool(geometric.max() / geometric.sum() < even.max() / even.sum())


def visible(values: Any) -> np.ndarray:
    return np.where(np.asarray(values) > ZERO, values, np.nan)


def set_axes(axes: Axes, name: str, values: np.ndarray, ylabel: str = INFIDELITY) -> None:
    """Call it after drawing. The whole axis is shown, so that missing points are seen as such."""
    axes.set(xlabel=axis_label(name), ylabel=ylabel)
    axes.update_datalim([(values[0], 1), (values[-1], 1)], updatey=False)
    if is_logarithmic(values):
        axes.set_xscale("log")
    if any(np.isfinite(np.asarray(line.get_ydata(), float)).any() for line in axes.lines):
        axes.set_yscale("log")
    else:
        axes.text(0.5, 0.5, "nothing above zero", ha="center", transform=axes.transAxes)
    axes.autoscale_view()
    axes.grid(alpha=0.15)


def draw_bracket(
    axes: Axes, x: np.ndarray, data: Any, colour: Any, label: str, band: str = "", marker: str = "o"
) -> None:
    """The infidelity reached, over the band in which the optimum is certified to lie."""
    reached = visible(data["infidelity"])
    floor = np.maximum(visible(data["infidelity_floor"]), reached / 1e3)
    axes.plot(
        x,
        reached,
        marker=marker,
        markerfacecolor="none",
        color=colour,
        label=label,
        markevery=1 if len(x) <= 60 else _lone(reached),
    )
    axes.fill_between(x, floor, reached, color=colour, alpha=0.25, linewidth=0, label=band or None)


def _lone(values: np.ndarray) -> list[int]:
    """Points with no neighbour, which a line would not show."""
    present = np.pad(np.isfinite(values), 1)
    return list(np.flatnonzero(present[1:-1] & ~present[:-2] & ~present[2:]))


def draw_bounds(
    axes: Axes, x: np.ndarray, data: Any, label: str = "optimised recovery", band: bool = True
) -> None:
    axes.plot(
        x, visible(data["infidelity_transpose"]), "--", color=COLOURS[1], label="transpose channel"
    )
    axes.plot(
        x,
        visible(data["infidelity_in_phase"]),
        ":",
        linewidth=1.8,
        color=COLOURS[2],
        label="in-phase recovery",
        zorder=3,
    )
    draw_bracket(axes, x, data, COLOURS[0], label, "certified band" if band else "")


def truncation_curve(eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """M, and 4√ε for each."""
    residual = np.cumsum(eigenvalues[::-1])[-2::-1]
    return np.arange(1, len(eigenvalues)), 4 * np.sqrt(residual)


def mark_auto_rule(axes: Axes) -> None:
    axes.axhline(0.01, color="0.4", linestyle=":", linewidth=1, label=r"$4\sqrt{\epsilon} = 0.01$")
