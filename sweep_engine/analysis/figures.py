"""The figures that suit a sweep, chosen from its shape and from what has been computed.

`sweep-engine plot` calls `write_figures`. Each figure's file is named after its sweep and one of:

- `bounds`: the bracket, beside the closed-form recoveries, for each code and channel;
- `comparison`: several codes, or several channels, in one panel;
- `heatmap_NAME`: the infidelity over the horizontal axis and the swept parameter NAME;
- `infidelity`: one row of dots for each code and channel, if there is no axis to draw along;
- `truncation`: the error of keeping only M principal components;
- `code_N`: the portrait of a code that a search has found.
"""

import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from sweep_engine.analysis import infidelity_plots, style
from sweep_engine.analysis.datasets import open_results
from sweep_engine.analysis.found_codes import found_code_at, searched_cases
from sweep_engine.analysis.portraits import portrait
from sweep_engine.analysis.truncation_plot import truncation_figure
from sweep_engine.analysis.unfolding import swept_parameters
from sweep_engine.job.grid import Grid
from sweep_engine.parameters import show
from sweep_engine.store.reader import Store
from sweep_engine.store.stored_sweep import StoredSweep

_MOST_PORTRAITS = 9
"""Each portrait is a file, so of many found codes only an evenly spread few are drawn."""


def write_figures(store: Store, name: str, folder: Path, formats: Sequence[str]) -> Iterator[Path]:
    """Draw a sweep's figures, and save them.

    Args:
        store: The store that holds the sweep.
        name: The sweep's name.
        folder: Where the files go. It is made if there is anything to write.
        formats: The extensions of the files, such as "png" and "pdf".

    Yields:
        The path of each file, once it is written.
    """
    with style.look(), warnings.catch_warnings():
        # The command warns of these just once, through `undrawable_characters`.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        for suffix, figure in sweep_figures(store, name):
            if figure:
                folder.mkdir(parents=True, exist_ok=True)
                for extension in formats:
                    path = folder / f"{name}_{suffix}.{extension}"
                    figure.savefig(path)
                    yield path


def undrawable_characters(store: Store, name: str) -> str:
    """Return the characters in the labels of the named sweep that the figures' font lacks."""
    grid = store.sweep(name).grid
    with style.look():
        code_points = get_font(findfont(FontProperties())).get_charmap()
    characters = dict.fromkeys("".join(spec.label for spec in grid.codes + grid.channels))
    return "".join(character for character in characters if ord(character) not in code_points)


def sweep_figures(store: Store, name: str) -> Iterator[tuple[str, Figure | None]]:
    """Draw the figures of one sweep.

    Args:
        store: The store that holds the sweep.
        name: The sweep's name.

    Yields:
        The ending of each figure's file name, with the figure, or with None if it would be empty.
        Nothing is yielded if no point has been computed.
    """
    stored_sweep = StoredSweep(store.sweep(name))
    grid = stored_sweep.grid
    data = open_results(store.path, name)
    if data["infidelity"].isnull().all():
        return
    yield from _infidelity_figures(store, grid, data)
    yield "truncation", truncation_figure(stored_sweep, data)
    portrayed_cases = style.evenly_spread(searched_cases(stored_sweep), _MOST_PORTRAITS)
    for number, case in enumerate(portrayed_cases, 1):
        yield (
            f"code_{number}",
            portrait(found_code_at(stored_sweep, case), grid.describe(*case[:3])),
        )


def _infidelity_figures(
    store: Store, grid: Grid, data: xr.Dataset
) -> Iterator[tuple[str, Figure | None]]:
    swept = [name for name in swept_parameters(grid) if _takes_several_values(data[name])]
    x_name = grid.axis
    fixed_noise = ""
    if grid.axis is None or len(grid.values) == 1:
        # The swept parameter that has the most values takes the place of the noise axis.
        x_name = max(swept, key=lambda name: len(set(data[name].values)), default=None)
        if grid.axis:
            fixed_noise = f"{grid.axis}={show(float(grid.values[0]))}"
    unfolded = [x_name] if x_name in swept else []
    best = _best_over_m(store, grid, unfolded)
    if x_name is None:
        yield "infidelity", infidelity_plots.dot_figure(best, fixed_noise)
        return

    figures = {"bounds": infidelity_plots.bounds_figure(best, x_name, grid.method)}
    if best.sizes["code"] * best.sizes["channel"] > 1:
        figures["comparison"] = infidelity_plots.comparison_figure(best, x_name)
    for suffix, figure in figures.items():
        if fixed_noise:
            figure.suptitle(style.pretty(fixed_noise))
        yield suffix, figure
    for y_name in swept:
        if y_name != x_name:
            on_a_plane = _best_over_m(store, grid, [*unfolded, y_name])
            yield f"heatmap_{y_name}", infidelity_plots.heat_map(on_a_plane, x_name, y_name)


def _takes_several_values(parameter: xr.DataArray) -> bool:
    (dim,) = parameter.dims
    return len(np.unique(parameter.dropna(dim))) > 1


def _best_over_m(store: Store, grid: Grid, unfolded: list[str]) -> xr.Dataset:
    """Return each point's least infidelities, and its highest lower bound, over all values of M.

    The parameters in `unfolded` become dimensions, and a noise axis of one value is dropped.
    """
    data = open_results(store.path, grid.name, dims=unfolded)
    upper_bounds = data[["infidelity", "infidelity_transpose", "infidelity_in_phase"]]
    best = upper_bounds.min("M", keep_attrs=True)
    best = best.assign(infidelity_floor=data["infidelity_floor"].max("M"))
    if grid.axis and len(grid.values) == 1:
        return best.squeeze(grid.axis)
    return best
