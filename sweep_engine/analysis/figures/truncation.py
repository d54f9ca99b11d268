"""The figure of the truncation error against M, the number of principal components kept.

If the components that are left out have the total weight ε, the bound on the error of leaving them
out is ε + 4√(ε(1 − ε)), or about 4√ε. A saved spectrum gives ε for every M, and is drawn as a line.
Without one, ε is known only at the values of M that the sweep has computed, which are drawn as
dots. `of_a_sweep.py` asks for this figure for every sweep.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep_engine.analysis.figures import names, style
from sweep_engine.analysis.figures.series import joined_title
from sweep_engine.job.grid import Place, places
from sweep_engine.store.stored_sweep import StoredSweep

_MOST_NOISE_VALUES = 5
"""A panel has a curve for each of this many noise values, evenly spread."""
_NEGLIGIBLE_WEIGHT = 1e-12
"""An M that leaves out no more than this weight does not count as truncating."""
_LEAST_SHOWN_ERROR = 2e-5
"""Smaller errors are left off, since they would stretch the logarithmic axis to no purpose."""


TRUNCATION_LABEL = r"truncation error $4\sqrt{\epsilon}$"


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


class _Curve(NamedTuple):
    """The truncation error of one point at several M, with Matplotlib's format for the line."""

    m: np.ndarray
    error: np.ndarray
    line_format: str


class _Truncations:
    """What a sweep's results tell of the truncation error at each of its points.

    Attributes:
        is_computed: (code, channel, noise, M) whether each case has been computed.
        is_truncated: (code, channel, noise) whether any M but "full" leaves out some weight.
    """

    def __init__(self, stored_sweep: StoredSweep, data: xr.Dataset) -> None:
        grid = stored_sweep.grid
        self._stored_sweep = stored_sweep
        self._weight_left_out = data["residual"].values.reshape(grid.shape)
        self._m_used = data["m_used"].values.reshape(grid.shape)
        self.is_computed = np.isfinite(self._weight_left_out)
        leaves_weight_out = self._weight_left_out > _NEGLIGIBLE_WEIGHT
        is_not_full = np.array(grid.ms) != "full"
        self.is_truncated = np.asarray((leaves_weight_out & is_not_full).any(axis=3))

    def curve(self, point: Place) -> _Curve | None:
        """Return a point's curve, or None if it has no saved spectrum and no M that truncates."""
        stored_sweep = self._stored_sweep
        case = stored_sweep.best_searched(point)
        if stored_sweep.finished[case] and stored_sweep.has("spectrum", case):
            m, error = truncation_curve(stored_sweep.load("spectrum", case)["eigenvalues"])
            return _Curve(m, error, "-")
        if self.is_truncated[point]:
            order = np.argsort(self._m_used[point])
            error = 4 * np.sqrt(self._weight_left_out[point])
            return _Curve(self._m_used[point][order], error[order], "o-")
        return None


class _Stroke(NamedTuple):
    """A curve in a panel, with its colour and the noise value that it belongs to."""

    curve: _Curve
    colour: str
    noise: float


def truncation_figure(stored_sweep: StoredSweep, data: xr.Dataset) -> tuple[Figure, str] | None:
    """Draw a panel for each code and channel, with a curve for each of a few noise values.

    Args:
        stored_sweep: The sweep in its store, for the saved spectra.
        data: The same sweep, as `open_results` gives it, with NaN at the points to leave out.

    Returns:
        The figure without its legend, and what it has no room for. None if no spectrum is saved and
        no M truncates.
    """
    grid = stored_sweep.grid
    truncations = _Truncations(stored_sweep, data)
    strokes_by_pair = _choose_strokes(stored_sweep, truncations)
    if not strokes_by_pair:
        return None
    code_names, channel_names = (
        names.names_of(names.labels_along(data, dim), {}) for dim in ("code", "channel")
    )
    figure, panels = style.panels(len(strokes_by_pair))
    for axes, ((code, channel), strokes) in zip(panels, strokes_by_pair.items(), strict=True):
        for curve, colour, noise in strokes:
            label = names.assignment(grid.axis, noise) if grid.axis else None
            shown_error = np.where(curve.error > _LEAST_SHOWN_ERROR, curve.error, np.nan)
            axes.plot(curve.m, shown_error, curve.line_format, color=colour, label=label)
        mark_auto_rule(axes)
        axes.set(
            xlabel=names.axis_label("M"), ylabel=TRUNCATION_LABEL, yscale="log", xlim=(0, None)
        )
        axes.locator_params("x", integer=True)
        axes.set_title(joined_title([code_names[code], channel_names[channel]]))
    drawn_count = sum(map(len, strokes_by_pair.values()))
    computed = truncations.is_computed.any(axis=3)
    is_cut = computed.any(axis=2).sum() > style.MOST_PANELS
    is_cut |= computed.any(axis=(0, 1)).sum() > _MOST_NOISE_VALUES
    return figure, f"{drawn_count} of {computed.sum():,} points" if is_cut else ""


def _choose_strokes(
    stored_sweep: StoredSweep, truncations: _Truncations
) -> dict[Place, list[_Stroke]]:
    """Return what each panel shows, by the positions of its code and its channel."""
    has_spectra = "spectrum" in stored_sweep.store.saved.kinds
    if not has_spectra and not truncations.is_truncated.any():
        return {}
    computed_values = np.flatnonzero(truncations.is_computed.any(axis=(0, 1, 3))).tolist()
    computed_pairs = places(truncations.is_computed.any(axis=(2, 3)))
    shown_values = style.evenly_spread(computed_values, _MOST_NOISE_VALUES)
    strokes_by_pair: dict[Place, list[_Stroke]] = {}
    for pair in style.evenly_spread(computed_pairs, style.MOST_PANELS):
        for number, value in enumerate(shown_values):
            colour = style.colour(number)
            curve = (
                truncations.curve((*pair, value))
                if truncations.is_computed[*pair, value].any()
                else None
            )
            if curve:
                noise = float(stored_sweep.grid.values[value])
                strokes_by_pair.setdefault(pair, []).append(_Stroke(curve, colour, noise))
    return strokes_by_pair
