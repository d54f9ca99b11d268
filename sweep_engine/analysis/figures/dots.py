"""A row of dots for each point, for a selection that has no axis to draw along."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep_engine.analysis.comparing import is_of_winners
from sweep_engine.analysis.figures import names, style
from sweep_engine.analysis.figures.curves import Palette, more_is_better, name_in_the_legend
from sweep_engine.analysis.figures.series import cut_into_series, joined_title

MOST_ROWS = 40
"""Of more points than this, the best are shown, and the title says so."""
_VISIBLE_BRACKET = 1.1


def draw_dots(
    axes: Axes,
    data: xr.Dataset,
    variables: list[str],
    chosen_names: Mapping[str, str],
    palette: Palette,
) -> str:
    """Draw the variables along the horizontal axis, whose scale has been set.

    Args:
        axes: where to draw.
        data: the selection, with whole codes and channels along their dimensions.
        variables: those to draw, each with its own marker.
        chosen_names: the user's own names for labels.
        palette: gives the colours.

    Returns:
        A title that names what all the rows share.
    """
    main = variables[0]
    has_a_floor = main == "infidelity" and "infidelity_floor" in data
    held = [*variables, "infidelity_floor"] if has_a_floor else list(variables)
    if is_of_winners(data):
        held.append("code")
    rows, title = cut_into_series(data, None, held, chosen_names)
    rows = [row for row in rows if not np.isnan(row.values[main]).all()]
    if len(rows) > MOST_ROWS:
        title = joined_title([title, f"the best {MOST_ROWS} of {len(rows):,}"])
        rows.sort(key=lambda row: row.values[main][0], reverse=more_is_better(main))
        del rows[MOST_ROWS:]

    def column(variable: str) -> np.ndarray:
        values = np.array([row.values[variable][0] for row in rows], float)
        return style.visible(values) if axes.get_xscale() == "log" else values

    positions = np.arange(len(rows))
    for variable in variables:
        name = names.name_of_variable(variable, data)
        look: dict[str, Any] = palette.look(name) | {"linestyle": ""}
        look |= {"zorder": 3} if variable == main else {"markerfacecolor": "none", "markersize": 6}
        axes.plot(column(variable), positions, label=name if len(variables) > 1 else None, **look)
    if has_a_floor and np.any(column(main) > _VISIBLE_BRACKET * column("infidelity_floor")):
        look = {"color": style.ink(), "alpha": style.BAND_OPACITY, "linewidth": 6}
        axes.hlines(positions, column("infidelity_floor"), column(main), **look)
        name = "gap to the optimum" if "gap_to_optimum" in data else "certified bracket"
        name_in_the_legend(axes, name, **look)

    row_names = []
    for row, value in zip(rows, column(main), strict=True):
        winner = [names.Label.parse(row.values["code"][0])] if is_of_winners(data) else []
        name = ": ".join(filter(None, [row.name, *names.names_of(winner, chosen_names)]))
        row_names.append(f"{name} (zero)" if np.isnan(value) else name)
    axes.set_yticks(positions, row_names)
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)  # The first row is on top.
    return title
