"""The figures that suit a sweep, chosen from its shape and from what has been computed.

`sweep-engine plot` calls `write_figures`. Each figure's file is named after its sweep and one of:

- `comparison`: several codes, or several channels, in one panel;
- `best`: the envelope of three or more codes;
- `worst_case`: the comparison for the worst logical input, if that was reported;
- `bounds`: the bracket, beside the closed-form recoveries, for each code and channel;
- `heatmap_NAME`: the infidelity over the horizontal axis and the swept parameter NAME;
- `best_NAME`: the best code over the same;
- `infidelity`: one row of dots for each code and channel, if there is no axis to draw along;
- `truncation`: the error of keeping only M principal components;
- `code_N`: the portrait of a code that a search has found.

A figure that has no room for all its panels says so, and keeps those of the best codes.
"""

import itertools
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from sweep_engine.analysis.best import best
from sweep_engine.analysis.comparing import UNENCODED, label_of_unencoded
from sweep_engine.analysis.datasets import dataset_of
from sweep_engine.analysis.figures import dots, names, plotting, style
from sweep_engine.analysis.figures.curves import Palette
from sweep_engine.analysis.figures.maps import colour_scale
from sweep_engine.analysis.figures.plotting import Request
from sweep_engine.analysis.figures.portraits import portrait
from sweep_engine.analysis.figures.series import groups_along
from sweep_engine.analysis.figures.truncation import truncation_figure
from sweep_engine.analysis.found_codes import found_code_at, searched_cases
from sweep_engine.analysis.gain import GAIN_VARIABLES, gain
from sweep_engine.analysis.selecting import notes_on_selection, selected
from sweep_engine.errors import InputError
from sweep_engine.store.reader import Store
from sweep_engine.store.stored_sweep import StoredSweep

_MOST_PORTRAITS = 9
"""Each portrait is a file, so of many found codes only an evenly spread few are drawn."""
_LEAST_ROWS_OF_A_MAP = 3
_LONE_PANEL_INCHES = 4.4
_LEAST_READABLE_INCHES = 1.2
_LEAST_INCHES_FOR_A_LONG_LABEL = 3

Selection = dict[str, list[int]]
"""The positions along some dimensions that one panel shows."""


@dataclass(frozen=True)
class Appearance:
    """The options of `sweep-engine plot`. None leaves one to us.

    Attributes:
        where: conditions that select what is drawn: see `selecting.py`.
        x, y, labels: as for `plot`, except that `y` is one variable.
        size: the width and height of each figure, in inches.
        title: for each figure, in place of the title of a single panel.
        axes: what is set on each panel of the infidelity: xlabel, ylabel, xlim, ylim, xscale,
            yscale. A map takes only those of x. The dots take those of y, along their own axis.
        style: a style of Matplotlib's, or the path of one.
    """

    where: Sequence[str] = ()
    x: str | None = None
    y: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    size: tuple[float, float] | None = None
    title: str | None = None
    axes: Mapping[str, Any] = field(default_factory=dict)
    style: str | None = None


class Drawn(NamedTuple):
    """A figure, the ending of its file's name, and what it has no room for, if anything."""

    suffix: str
    figure: Figure
    omission: str = ""


def write_figures(
    store: Store, name: str, folder: Path, formats: Sequence[str], appearance: Appearance
) -> Iterator[str]:
    """Draw a sweep's figures, and save them.

    Args:
        store: The store that holds the sweep.
        name: The sweep's name.
        folder: Where the files go. It is made if there is anything to write.
        formats: The extensions of the files, such as "png" and "pdf".
        appearance: The user's options.

    Yields:
        The path of each file, once it is written, and a note after any that leaves something out.
    """
    with style.look(appearance.style), warnings.catch_warnings():
        # The command warns of these just once, through `undrawable_characters`.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if appearance.where:
            notes = notes_on_selection(dataset_of(store.sweep(name)), appearance.where)
            yield from (f"note: {note}" for note in notes)
        for suffix, figure, omission in sweep_figures(store, name, appearance):
            folder.mkdir(parents=True, exist_ok=True)
            for extension in formats:
                path = folder / f"{name}_{suffix}.{extension}"
                # A size that the user has asked for is kept exactly.
                figure.savefig(path, bbox_inches=None if _asked_size(appearance) else "tight")
                yield str(path)
            if omission:
                yield f"note: it shows {omission}"
            if _asked_size(appearance) and _has_crowded_panels(figure):
                yield "note: its panels are crowded at this size. --where chooses fewer"


def _has_crowded_panels(figure: Figure) -> bool:
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    inches = panels[0].get_position().size * figure.get_size_inches()
    return len(panels) > 1 and bool(min(inches) < _LEAST_READABLE_INCHES)


def undrawable_characters(store: Store, name: str) -> str:
    """Return the characters in the labels of the named sweep that the figures' font lacks."""
    grid = store.sweep(name).grid
    with style.look():
        code_points = get_font(findfont(FontProperties())).get_charmap()
    characters = dict.fromkeys("".join(spec.label for spec in grid.codes + grid.channels))
    return "".join(character for character in characters if ord(character) not in code_points)


def sweep_figures(store: Store, name: str, appearance: Appearance) -> Iterator[Drawn]:
    """Draw the figures of one sweep of a store. There are none if no point has been computed."""
    reader = store.sweep(name)
    stored_sweep = StoredSweep(reader)
    whole = dataset_of(reader)
    kept_code = UNENCODED if appearance.y in GAIN_VARIABLES else None
    data = selected(whole, appearance.where, kept_code)
    if appearance.y in data.coords:
        raise InputError(
            f"--y takes a variable. The maps over {appearance.y} are drawn without it."
        )
    if data["infidelity"].isnull().all():
        return
    yield from _InfidelityFigures(_with_swept_defaults(data, whole), appearance).all()
    if appearance.y or appearance.x:
        return

    is_selected = whole["status"].copy(data=np.ones(whole["status"].shape, bool))
    for dim in is_selected.dims:
        is_selected &= whole[dim].isin(data[dim].values)
    is_selected_case = is_selected.values.reshape(reader.grid.shape)
    truncation = truncation_figure(stored_sweep, whole.where(is_selected))
    if truncation:
        yield _finished("truncation", *truncation, appearance)
    found_cases = [case for case in searched_cases(stored_sweep) if is_selected_case[case]]
    portrayed_cases = style.evenly_spread(found_cases, _MOST_PORTRAITS)
    for number, case in enumerate(portrayed_cases, 1):
        figure = portrait(found_code_at(stored_sweep, case), reader.grid, case)
        is_last_of_too_many = number == _MOST_PORTRAITS < len(found_cases)
        omission = f"the last of {number} codes, chosen evenly from {len(found_cases):,} found"
        if size := _asked_size(appearance):
            figure.set_size_inches(size)
        yield Drawn(f"code_{number}", figure, omission if is_last_of_too_many else "")


def _with_swept_defaults(data: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """Complete the labels while all are at hand, since a panel may get only the shortest."""
    for dim in ("code", "channel"):
        completed = dict(
            zip(whole[dim].values, map(str, names.labels_along(whole, dim)), strict=True)
        )
        data = data.assign_coords(
            {dim: np.array([completed[label] for label in data[dim].values], object)}
        )
    return data


def _asked_size(appearance: Appearance) -> tuple[float, float] | None:
    """The size of the option, or else one that the user has put in Matplotlib's settings."""
    width, height = matplotlib.rcParams["figure.figsize"]
    is_set = [width, height] != list(matplotlib.rcParamsDefault["figure.figsize"])
    return appearance.size or ((width, height) if is_set else None)


def _finished(suffix: str, figure: Figure, omission: str, appearance: Appearance) -> Drawn:
    """Give a figure its size, its heading and its legend."""
    size = _asked_size(appearance)
    if size:
        figure.set_size_inches(size)
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    if size and size[1] < _LEAST_INCHES_FOR_A_LONG_LABEL and not appearance.axes.get("ylabel"):
        for axes in panels:
            axes.set_ylabel(axes.get_ylabel().removeprefix("entanglement "))
    headings = [appearance.title] if appearance.title and len(panels) > 1 else []
    if appearance.title is not None and len(panels) == 1:
        panels[0].set_title(appearance.title)
    if headings or omission:
        figure.suptitle("\n".join(filter(None, [*headings, omission])), fontsize="medium")
    style.add_legend(figure, may_grow=not size)
    return Drawn(suffix, figure, omission and f"{omission}. --where chooses others")


class _InfidelityFigures:
    """The figures that `plotting.draw` fills, for one selection of a sweep."""

    def __init__(self, data: xr.Dataset, appearance: Appearance) -> None:
        self._appearance = appearance
        self._data = plotting.in_plain_form(data, keeps_m=appearance.x == "M")
        self._x = appearance.x or plotting.default_axis(self._data)
        unencoded = label_of_unencoded(data)
        self._reference = [data["code"].values.tolist().index(unencoded)] if unencoded else []
        winners = best(self._data)["code"].values.ravel().tolist()
        self._wins = Counter(winners)
        self._variable = appearance.y or "infidelity"

    def all(self) -> Iterator[Drawn]:
        """Draw those of the figures in this module's docstring that suit the selection."""
        x = self._x
        is_of_infidelity = self._variable == "infidelity"
        # A figure of another variable, or along another axis, does not replace the usual one.
        ending = "" if is_of_infidelity else f"_{self._variable}"
        ending += f"_by_{x}" if self._appearance.x else ""
        if x is None:
            yield self._dots("infidelity" if is_of_infidelity else self._variable)
            return
        codes, channels = (self._groups(dim, x) for dim in ("code", "channel"))
        selections = [{"channel": group} for group in channels] if len(codes) > 1 else [{}]
        if len(codes) * len(channels) > 1 or not is_of_infidelity or x not in self._data.dims:
            yield self._figure(f"comparison{ending}", selections, "channels", y=self._variable)
        if not is_of_infidelity:
            return
        codes_share_the_axis = self._data[x].dims != ("code",)
        if len(codes) > 2 and codes_share_the_axis:
            yield self._figure(f"best{ending}", selections, "channels", envelope=True)
        if not codes_share_the_axis:  # The bare system would be a single point.
            codes = [group for group in codes if group != self._reference] or codes
        pairs = [{"code": code, "channel": channel} for code in codes for channel in channels]
        pairs = [
            pair
            for pair in pairs
            if np.isfinite(self._data[x].isel(pair, missing_dims="ignore")).any()
        ]
        if "worst_infidelity" in self._data and len(codes) * len(channels) > 1:
            yield self._figure(f"worst_case{ending}", selections, "channels", y="worst_infidelity")
        variables = self._recoveries()
        yield self._figure(f"bounds{ending}", pairs, "pairs of code and channel", y=variables)
        for y in plotting.swept_coordinates(self._data):
            if y != x and x in plotting.swept_coordinates(self._data) + list(self._data.dims):
                yield from self._maps(x, y, ending)

    def _recoveries(self) -> list[str]:
        """List the variables that are drawn side by side for each code and channel."""
        further = [
            name for name in ("infidelity_optimal", "worst_infidelity") if name in self._data
        ]
        if self._data.attrs.get("method") == "transpose" and "gap_to_optimum" not in self._data:
            return ["infidelity", *further, "infidelity_in_phase"]
        return ["infidelity", *further, "infidelity_transpose", "infidelity_in_phase"]

    def _groups(self, dim: str, *parameters: str) -> list[list[int]]:
        """Divide a dimension into families that differ only in these parameters."""
        data = self._data
        along: list[str | None] = [
            p for p in parameters if p in data.coords and dim in data[p].dims
        ]
        families = [
            set(group.positions)
            for x in along or [None]
            for group in groups_along(data, dim, x, {})
        ]
        # With two parameters, a family along one is joined to those along the other that it meets.
        joined: list[set[int]] = []
        for family in families:
            touching = [other for other in joined if other & family]
            joined = [other for other in joined if other not in touching]
            joined.append(family.union(*touching))
        return [sorted(family) for family in joined]

    def _maps(self, x: str, y: str, ending: str) -> Iterator[Drawn]:
        data = self._data
        reference = self._reference
        codes = [group for group in self._groups("code", x, y) if group != reference] or [reference]

        def spans_the_plane(selection: Selection) -> bool:
            values = [data[name].isel(selection, missing_dims="ignore").values for name in (x, y)]
            x_count, y_count = (len(np.unique(each[np.isfinite(each)])) for each in values)
            return x_count > 1 and y_count >= _LEAST_ROWS_OF_A_MAP

        channels = self._groups("channel", x, y)
        pairs = [
            {"code": sorted({*code, *reference}), "channel": channel}
            for code, channel in itertools.product(codes, channels)
            if spans_the_plane({"code": code, "channel": channel})
        ]
        if pairs:
            shown = sorted({position for group in codes for position in group})
            scale = colour_scale(data["infidelity"].isel(code=shown))
            suffix = f"heatmap_{y}{ending}"
            yield self._figure(suffix, pairs, "pairs of code and channel", y=y, colour_scale=scale)
        if data.sizes["code"] > 1 and ("code",) not in (data[x].dims, data[y].dims):
            selections = [{"channel": c} for c in channels if spans_the_plane({"channel": c})]
            if selections:
                yield self._figure(f"best_{y}{ending}", selections, "channels", y=y, envelope=True)

    def _dots(self, suffix: str) -> Drawn:
        row_count = int(self._data["infidelity"].count())
        height_inches = 1.2 + 0.3 * min(row_count, dots.MOST_ROWS)
        figure = Figure(figsize=(6, height_inches), layout="constrained")
        y = self._recoveries() if self._variable == "infidelity" else self._variable
        self._draw(figure.add_subplot(), self._data, Request(y=y, palette=Palette(is_shared=True)))
        drawn = _finished(suffix, figure, "", self._appearance)
        if row_count <= dots.MOST_ROWS:
            return drawn
        return drawn._replace(omission=f"the best {dots.MOST_ROWS} of {row_count:,} points")

    def _figure(self, suffix: str, selections: list[Selection], noun: str, **request: Any) -> Drawn:
        """Draw a panel for each selection that has any result. `noun` is what the panels are of."""
        data = gain(self._data) if self._variable in GAIN_VARIABLES else self._data
        selections = [each for each in selections if self._data["infidelity"].isel(each).count()]
        shown = self._those_that_fit(selections)
        width = _LONE_PANEL_INCHES if len(shown) == 1 else style.PANEL_INCHES[0]
        figure, panels = style.panels(len(shown), width)
        shared = Request(x=self._x, palette=self._palette(), **request)
        if isinstance(shared.y, list):  # The colours then stand for the recoveries.
            shared = replace(shared, palette=Palette(is_shared=True))
        for axes, selection in zip(panels, shown, strict=True):
            self._draw(axes, data.isel(selection), shared)
        if shared.colour_scale:
            label = names.label_of_variable("infidelity")
            figure.colorbar(panels[0].collections[0], ax=panels, label=label)
        is_cut = len(shown) < len(selections)
        omission = f"{len(shown)} of {len(selections):,} {noun}" if is_cut else ""
        return _finished(suffix, figure, omission, self._appearance)

    def _palette(self) -> Palette:
        """If there are colours enough, a code has the same one in all of a sweep's figures."""
        palette = Palette(is_shared=True)
        groups = groups_along(self._data, "code", self._x, self._appearance.labels)
        if 1 < len(groups) <= len(style.COLOURS):
            for group in sorted(groups, key=lambda group: group.is_unencoded):
                palette.number(group.name)
        return palette

    def _those_that_fit(self, selections: list[Selection]) -> list[Selection]:
        """Keep a panel for each of the codes that are the best most often, and spread the rest."""
        labels = self._data["code"].values
        kept: list[int] = []
        for label, _ in self._wins.most_common():
            with_it = (
                n for n, each in enumerate(selections) if label in labels[each.get("code", [])]
            )
            kept += itertools.islice((n for n in with_it if n not in kept), 1)
        del kept[style.MOST_PANELS :]
        others = [number for number in range(len(selections)) if number not in kept]
        kept += style.evenly_spread(others, style.MOST_PANELS - len(kept))
        return [selections[number] for number in sorted(kept)]

    def _draw(self, axes: Any, data: xr.Dataset, request: Request) -> None:
        settings = {
            name: value for name, value in self._appearance.axes.items() if value is not None
        }
        if self._x is None:  # The dots have the variable along the horizontal axis.
            settings = {f"x{name[1:]}": value for name, value in settings.items() if name[0] == "y"}
        elif isinstance(request.y, str) and request.y in data.coords:  # It is a map.
            settings = {name: value for name, value in settings.items() if name[0] == "x"}
        scales = {name: settings.pop(name, None) for name in ("xscale", "yscale")}
        plotting.draw(axes, data, replace(request, labels=self._appearance.labels, **scales))
        axes.set(**settings)
