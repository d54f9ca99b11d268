"""Drawing curves: each with its bracket and its break-even point, or the envelope of the best.

No curve is ever left out. If there are too many to name, those that are the best somewhere get the
colours, and the others are drawn in grey and counted in the legend.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from sweep_engine.analysis.comparing import COMPARABLE, bounds
from sweep_engine.analysis.crossings import proved_changes, proved_order
from sweep_engine.analysis.figures import names, style
from sweep_engine.analysis.figures.series import Series, cut_into_series
from sweep_engine.job.schema import PENDING

_MOST_NAMED = len(style.MARKERS)
_MOST_MARKED_POINTS = 60
"""On a longer curve the markers would run together."""
_LINE_STYLES = ("-", "--", ":", "-.")
_DEEPEST_BAND = 1e3
"""A band is cut off at this factor from its curve, so that it cannot stretch the whole axis."""
_VISIBLE_BAND = 1.1
"""A band whose edges differ by a smaller factor hides behind its curve."""
_OTHER_END_OF_BRACKET = {
    "infidelity": "infidelity_floor",
    "worst_infidelity": "worst_infidelity_floor",
    "gain": "gain_ceiling",
}
_ON_A_LINEAR_AXIS = ("coherent_information", "m_used", "iterations", "status", "starts_at_best")


def more_is_better(variable: str) -> bool:
    return variable.startswith(("gain", "lifetime", "coherent_information"))


def is_drawn_logarithmically(variable: str) -> bool:
    return variable not in _ON_A_LINEAR_AXIS


@dataclass
class Palette:
    """Gives each name its colour and its marker, and keeps them for the next panel.

    Attributes:
        is_shared: whether several panels use it. Otherwise the axes choose their next colour.
    """

    is_shared: bool = False
    _numbers: dict[str, int] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self._numbers)

    def number(self, name: str) -> int:
        return self._numbers.setdefault(name, len(self._numbers))

    def look(self, name: str) -> dict[str, Any]:
        number = self.number(name)
        marker = {"marker": style.MARKERS[number % len(style.MARKERS)]}
        return marker | {"color": style.colour(number)} if self.is_shared else marker


def legend_text(name: str) -> str:
    """Matplotlib leaves a label that starts with an underscore out of the legend."""
    return f" {name}" if name.startswith("_") else name


def name_in_the_legend(axes: Axes, name: str, **look: Any) -> None:
    """Add an entry to the legend that stands for no single curve."""
    if name not in axes.get_legend_handles_labels()[1]:
        axes.plot(
            [],
            [],
            label=legend_text(name),
            **{"color": style.ink(), **look, "zorder": style.KEY_LAYER},
        )


class CurveDrawing:
    """The curves of one selection, on one pair of axes whose scales have been set.

    Args:
        axes: where to draw.
        data: the selection, with whole codes and channels along their dimensions.
        x: the coordinate along the horizontal axis.
        variables: those to draw. The first is the main one, and the others get other line styles.
        chosen_names: the user's own names for labels.
        palette: gives the colours.

    Attributes:
        title: names what all the curves share.
    """

    def __init__(
        self,
        axes: Axes,
        data: xr.Dataset,
        x: str,
        variables: list[str],
        chosen_names: Mapping[str, str],
        palette: Palette,
    ) -> None:
        self._axes = axes
        self._data = data
        self._x = x
        self._variables = variables
        self._main = variables[0]
        self._palette = palette
        self._colours: dict[str, Any] = {}
        self._reference_count = 0
        other_ends = map(_OTHER_END_OF_BRACKET.get, variables)
        further = (*other_ends, "status", "subsystems", "gap_to_optimum")
        held = [*variables, *(name for name in further if name and name in data.variables)]
        all_series, self.title = cut_into_series(data, x, held, chosen_names)
        self._series = [series for series in all_series if not self._is_masked(series)]

    def draw(self) -> None:
        """Draw all the curves, and name as many as can be told apart."""
        named = self._choose_those_to_name()
        self._draw_in_the_background([s for s in self._series if not any(s is n for n in named)])
        for series in named:
            self._draw_named(series, is_alone=len(self._series) == 1)
        if len(self._series) > 1:
            self._name_the_line_styles()
        has_a_bracket = self._main in COMPARABLE and f"{self._main}_floor" in self._data
        if has_a_bracket and self._x in self._data.dims:
            self._mark_crossings(named)

    def draw_as_a_background(self) -> None:
        """Draw the curves in grey, except that of the unencoded system."""
        self._draw_in_the_background([s for s in self._series if not s.is_unencoded], noun="code")
        for series in self._series:
            if series.is_unencoded:  # It may also be a winner, and be named as such.
                self._draw_named(series._replace(name="break-even"), is_alone=False)

    def _is_masked(self, series: Series) -> bool:
        """Whether the user has taken a curve out with `where`, which leaves even its status NaN."""
        return bool(np.isnan(series.values.get("status", series.values[self._main])).all())

    def _heights(self, series: Series, variable: str) -> np.ndarray:
        values = np.where(np.isinf(series.values[variable]), np.nan, series.values[variable])
        return style.visible(values) if self._axes.get_yscale() == "log" else values

    def _choose_those_to_name(self) -> list[Series]:
        """The best of all comes first, and then the curves that are the best at the most places."""
        rivals = [series for series in self._series if not series.is_unencoded]
        if len(rivals) <= _MOST_NAMED:
            return self._series
        sign = -1 if more_is_better(self._main) else 1
        entries = defaultdict(list)
        for number, series in enumerate(rivals):
            for x, value in zip(series.x.tolist(), series.values[self._main].tolist(), strict=True):
                if not np.isnan(value):
                    entries[series.setting, x].append((sign * value, number))
        winners = [min(competing) for competing in entries.values()]
        wins = Counter(number for _, number in winners)
        if all(len(competing) == 1 for competing in entries.values()):  # Nothing competes.
            wins = Counter(style.evenly_spread(sorted(wins), _MOST_NAMED))
        by_merit = [min(winners)[1]] if winners else []
        by_merit += [number for number, _ in wins.most_common()]
        chosen = [rivals[number] for number in list(dict.fromkeys(by_merit))[:_MOST_NAMED]]
        references = [series for series in self._series if series.is_unencoded][:_MOST_NAMED]
        return [s for s in self._series if any(s is other for other in chosen + references)]

    def _draw_in_the_background(self, all_series: list[Series], noun: str = "other curve") -> None:
        look: dict[str, Any] = {"color": style.BACKGROUND_COLOUR, "linewidth": 0.6, "zorder": 1.5}
        for series in all_series:
            heights = self._heights(series, self._main)
            self._line(series, heights, marker=".", markevery=_isolated(heights), **look)
        if all_series:
            plural = "s" if len(all_series) > 1 else ""
            name_in_the_legend(self._axes, f"{len(all_series):,} {noun}{plural}", **look)

    def _line(self, series: Series, heights: np.ndarray, **look: Any) -> Any:
        """Draw one curve. A code with no place on the axis is drawn as a horizontal line."""
        is_a_level = np.isnan(series.x).all() or (
            series.is_unencoded and self._x not in self._data.dims and len(series.x) == 1
        )
        if not is_a_level:
            return self._axes.plot(series.x, heights, **look)[0]
        across = self._axes.get_yaxis_transform()
        look |= {"marker": "", "transform": across, "markevery": None}
        self._axes.update_datalim([(1, height) for height in heights], updatex=False)
        ends = np.tile([0, 1, np.nan], len(heights))
        return self._axes.plot(ends, np.repeat(heights, 3), **look)[0]

    def _draw_named(self, series: Series, *, is_alone: bool) -> None:
        heights = self._heights(series, self._main)
        name = series.name
        if is_alone and len(self._variables) > 1:
            self.title = f"{name}\n{self.title}".strip()
            name = names.name_of_variable(self._main, self._data)
        look: dict[str, Any]
        if series.is_unencoded and not is_alone:
            dashes: tuple[int | None, ...] = (5, 2, *(1, 2) * (self._reference_count % 4))
            if len(self._variables) > 1 and not self._reference_count:
                dashes = (None, None)  # The line styles then stand for the variables.
            self._reference_count += 1
            look = {
                "color": style.ink(),
                "alpha": 0.75,
                "dashes": dashes,
                "marker": "_",
                "markevery": _isolated(heights),
            }
        else:
            look = self._palette.look(name) | {"markerfacecolor": "none"}
            look["markevery"] = 1 if len(heights) <= _MOST_MARKED_POINTS else _isolated(heights)
        label = legend_text(name + self._why_unseen(series, heights))
        colour = self._colours[series.name] = self._line(
            series, heights, label=label, **look
        ).get_color()
        self._draw_the_bracket(series, heights, colour)
        for variable, line_style in zip(self._variables[1:], itertools.cycle(_LINE_STYLES[1:])):
            other_heights = self._heights(series, variable)
            look = {"color": colour, "marker": ".", "markevery": _isolated(other_heights)}
            if is_alone:
                name = names.name_of_variable(variable, self._data)
                look |= {"color": self._palette.look(name).get("color"), "label": name}
            self._line(series, other_heights, linestyle=line_style, **look)

    def _why_unseen(self, series: Series, heights: np.ndarray) -> str:
        values = series.values[self._main]
        if not np.isnan(heights).all():
            is_unplaced = np.isnan(series.x).any() and self._x in ("mean_photons", "subsystems")
            return " (size unknown)" if is_unplaced else ""
        if np.isinf(values).any():
            return " (infinite)"
        if not np.isnan(values).all():
            return " (zero)"
        is_pending = np.any(series.values.get("status") == PENDING)
        return " (not computed)" if is_pending else " (no value)"

    def _draw_the_bracket(self, series: Series, heights: np.ndarray, colour: Any) -> None:
        """Draw the band of a curve. The Petz recovery's would be no error bar, and is left out."""
        other_end = series.values.get(_OTHER_END_OF_BRACKET.get(self._main, ""))
        is_scored = "gap_to_optimum" in series.values and self._main == "infidelity"
        has_a_loose_floor = self._data.attrs.get("method") in ("transpose", "syndrome")
        if other_end is None or (has_a_loose_floor and not is_scored and "worst" not in self._main):
            return
        edge = np.clip(other_end, heights / _DEEPEST_BAND, heights * _DEEPEST_BAND)
        look: dict[str, Any] = {"alpha": style.BAND_OPACITY, "linewidth": 0}
        self._axes.fill_between(series.x, edge, heights, color=colour, **look)
        if is_scored or np.any(
            np.maximum(edge, heights) > _VISIBLE_BAND * np.minimum(edge, heights)
        ):
            if np.isfinite(heights).sum() == 1:
                self._axes.vlines(series.x, edge, heights, colour, alpha=style.BAND_OPACITY, lw=4)
            name = "gap to the optimum" if is_scored else "certified bracket"
            name_in_the_legend(self._axes, name, **look | {"linewidth": 6})

    def _name_the_line_styles(self) -> None:
        if len(self._variables) > 1:
            styles = itertools.chain(_LINE_STYLES[:1], itertools.cycle(_LINE_STYLES[1:]))
            for variable, line_style in zip(self._variables, styles, strict=False):
                name = names.name_of_variable(variable, self._data)
                name_in_the_legend(self._axes, name, linestyle=line_style)

    def _mark_crossings(self, named: list[Series]) -> None:
        """Mark where a code crosses the bare system, or the same code on fewer qubits."""
        worst_case = [name for name in self._variables if name == "worst_infidelity"]
        for first, second in itertools.combinations(named, 2):
            if first.setting != second.setting:
                continue
            if first.is_unencoded or second.is_unencoded:
                code = second if first.is_unencoded else first
                for variable in dict.fromkeys([self._main, *worst_case]):
                    colour = self._colours[code.name]
                    self._mark(first, second, variable, "break-even point", "x", colour)
        for smaller, larger in itertools.pairwise(named):
            if smaller.setting == larger.setting and self._grows(smaller, larger):
                self._mark(smaller, larger, self._main, "crossing of two sizes", "+", style.ink())

    def _grows(self, smaller: Series, larger: Series) -> bool:
        """Whether two codes have the same stem, and the second has more qubits."""
        if "subsystems" not in smaller.values or "code" not in smaller.groups:
            return False
        labels = (
            self._data["code"].values[s.groups["code"].positions[0]] for s in (smaller, larger)
        )
        stems = {names.Label.parse(str(label)).stem for label in labels}
        return len(stems) == 1 and smaller.values["subsystems"][0] < larger.values["subsystems"][0]

    def _mark(
        self, first: Series, second: Series, variable: str, name: str, marker: str, colour: Any
    ) -> None:
        """Mark each proved change of places, at the spot where the two lines cross as drawn."""
        brackets = [bounds(each.values, variable, self._data.attrs) for each in (first, second)]
        to_drawn = self._axes.transScale
        lines = [
            to_drawn.transform(np.column_stack([series.x, self._heights(series, variable)]))
            for series in (first, second)
        ]
        gaps = lines[0][:, 1] - lines[1][:, 1]
        for low, high in proved_changes(proved_order(*brackets)):
            steps = [n for n in range(low, high) if gaps[n] * gaps[n + 1] <= 0 and gaps[n]]
            if steps:
                step = steps[len(steps) // 2]
                share = gaps[step] / (gaps[step] - gaps[step + 1])
                drawn = (1 - share) * lines[0][step] + share * lines[0][step + 1]
                look: dict[str, Any] = {"marker": marker, "markersize": 6, "markeredgewidth": 1.2}
                self._axes.plot(
                    *to_drawn.inverted().transform(drawn), color=colour, zorder=5, **look
                )
                name_in_the_legend(self._axes, name, linestyle="", **look)


def _isolated(values: np.ndarray) -> list[int]:
    """Return the positions of values with NaN on both sides, which a line alone would not show."""
    is_present = np.pad(np.isfinite(values), 1)
    has_a_neighbour = is_present[:-2] | is_present[2:]
    return np.flatnonzero(is_present[1:-1] & ~has_a_neighbour).tolist()


def names_of_winners(winners: xr.Dataset, chosen_names: Mapping[str, str]) -> dict[str, str]:
    """Name each label that wins somewhere. Very many are named by their families alone."""
    labels = winners["code"].values.ravel()
    distinct, first_cells = np.unique(labels.astype(str), return_index=True)
    cells = sorted(cell for label, cell in zip(distinct, first_cells, strict=True) if label)
    coordinates = {
        name: ("code", coordinate.values.ravel()[cells])
        for name, coordinate in winners.coords.items()
        if coordinate.dims == winners["code"].dims
    }
    parsed = names.labels_along(xr.Dataset(coords=coordinates), "code")
    if len(parsed) > _MOST_NAMED:
        parsed = [names.Label(label.stem, {}) for label in parsed]
    return dict(zip(map(str, labels[cells]), names.names_of(parsed, chosen_names), strict=True))


def draw_envelope(
    axes: Axes,
    winners: xr.Dataset,
    x: str,
    variable: str,
    chosen_names: Mapping[str, str],
    palette: Palette,
) -> str:
    """Draw the best code's curve, with a marker at each point that tells which code it is.

    Args:
        axes: where to draw. Their scales have been set.
        winners: the result of `best`.
        x: the coordinate along the horizontal axis.
        variable: the winner's variable to draw.
        chosen_names, palette: as for `CurveDrawing`.

    Returns:
        A title that names what all the curves share.
    """
    name_of = names_of_winners(winners, chosen_names)
    all_series, title = cut_into_series(winners, x, [variable, "code", "proved"], chosen_names)
    if len(all_series) == 1:
        title = ", ".join(filter(None, [all_series[0].name, title]))
    for series, line_style in zip(all_series, itertools.cycle(_LINE_STYLES)):
        values = series.values[variable]
        heights = style.visible(values) if axes.get_yscale() == "log" else values
        label = series.name if len(all_series) > 1 else None
        axes.plot(
            series.x, heights, color=style.ink(), linestyle=line_style, linewidth=0.8, label=label
        )
        winner_names = np.array([name_of.get(code, "") for code in series.values["code"]])
        is_proved = series.values["proved"].astype(bool)
        for name in filter(None, dict.fromkeys(winner_names.tolist())):
            look = palette.look(name) | {"color": style.colour(palette.number(name))}
            look |= {"linestyle": "", "zorder": 4}
            name_in_the_legend(axes, name, **look)
            for proof, face in ((is_proved, look["color"]), (~is_proved, axes.get_facecolor())):
                here = (winner_names == name) & proof
                axes.plot(series.x[here], heights[here], markerfacecolor=face, **look)
        if ((winner_names != "") & ~is_proved).any():
            name_in_the_legend(axes, "open: not proved", marker="o", mfc="none", linestyle="")
    return title
