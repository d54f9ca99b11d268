"""`sweep-engine plot` writes the figures of `analysis/figures/`, and prints their paths."""

import math
import re
from pathlib import Path
from typing import Any

import click

from sweep_engine.cli import common
from sweep_engine.errors import InputError, StoreError, describe

_MOST_CHARACTERS_SHOWN = 20
"""The warning about characters that the font lacks names this many of them."""
_SIZE = re.compile(r"(\d+\.?\d*) *[x×,] *(\d+\.?\d*) *(in|cm|mm)?")
_PER_INCH = {None: 1, "in": 1, "cm": 2.54, "mm": 25.4}
_SIDES_IN_INCHES = (1, 50)
_SCALE = click.Choice(["linear", "log"], case_sensitive=False)


def _parse_size(_: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    size = _SIZE.fullmatch(text.strip().lower())
    inches = [float(size[n]) / _PER_INCH[size[3]] for n in (1, 2)] if size else [0]
    least, most = _SIDES_IN_INCHES
    if not least <= min(inches) <= max(inches) <= most:
        raise InputError(
            f'--size: "{text}" is no size of {least} to {most} inches. Write 3.4x2.6, or 8.6x6cm.'
        )
    return tuple(inches)


def _check_limits(_: click.Context, option: click.Parameter, limits: Any) -> Any:
    if limits and (limits[0] == limits[1] or not all(map(math.isfinite, limits))):
        raise InputError(f"{option.opts[0]} needs two different, finite numbers.")
    return limits


def _parse_labels(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """The label may itself have signs of equality, inside its brackets."""
    renamings = [re.fullmatch(r"([^=(]+(?:\(.*?\))?)=(.+)", text) for text in texts]
    if not all(renamings):
        raise InputError('--label needs LABEL=TEXT, such as "gkp=grid code".')
    return {found[1].strip(): found[2] for found in renamings if found}


@click.command("plot", short_help="Draw the figures that suit each sweep of a store.")
@common.results_argument
@click.option(
    "-o", "--output", type=common.PATH, default="figures", show_default=True, help="The folder."
)
@common.sweep_option
@common.where_option
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "pdf", "svg"], case_sensitive=False),
    multiple=True,
    default=["png"],
    help="By default png. Give it several times for several.",
)
@click.option("--x", metavar="NAME", help="The horizontal axis, such as mean_photons or alpha.")
@click.option("--y", metavar="NAME", help="The variable, such as gain or coherent_information.")
@click.option("--size", callback=_parse_size, metavar="WxH", help="In inches, or as 8.6x6cm.")
@click.option("--title", metavar="TEXT", help='Text may have $mathematics$. "" gives none.')
@click.option("--xlabel", metavar="TEXT")
@click.option("--ylabel", metavar="TEXT")
@click.option(
    "--label",
    "labels",
    multiple=True,
    callback=_parse_labels,
    metavar="LABEL=TEXT",
    help="Your own name for a label or a kind. Give it for each.",
)
@click.option("--xlim", type=(float, float), callback=_check_limits, metavar="LOW HIGH")
@click.option("--ylim", type=(float, float), callback=_check_limits, metavar="LOW HIGH")
@click.option("--xscale", type=_SCALE)
@click.option("--yscale", type=_SCALE)
@click.option("--style", metavar="NAME", help="A style of Matplotlib's, or the path of one.")
def command(
    results: Path,
    store: Path | None,
    output: Path,
    sweep: str | None,
    formats: tuple[str, ...],
    **options: Any,
) -> None:
    """Draw the figures that suit each sweep of STORE, or of a job file, from what is computed.

    Fonts, colours and sizes follow your matplotlibrc, where that sets them.
    """
    from sweep_engine.analysis.figures.of_a_sweep import Appearance
    from sweep_engine.analysis.sources import locate

    of_the_axes = ("xlabel", "ylabel", "xlim", "ylim", "xscale", "yscale")
    axes = {name: options.pop(name) for name in of_the_axes}
    for letter in "xy":
        if min(axes[f"{letter}lim"] or [1]) <= 0:
            if axes[f"{letter}scale"] == "log":
                raise InputError(f"--{letter}lim must be positive on a logarithmic axis.")
            axes[f"{letter}scale"] = "linear"
    appearance = Appearance(**options, axes=axes)
    for text in (appearance.title, axes["xlabel"], axes["ylabel"], *appearance.labels.values()):
        _check_mathematics(text or "")
    opened = locate(results, store).open()
    names = opened.names if sweep is None else [opened.pick(sweep)]
    specs = [spec for name in names for n in range(2) for spec in opened.sweep(name).grid.specs(n)]
    for label in appearance.labels:
        if not any(label in spec.label or label == spec.kind for spec in specs):
            click.echo(f'warning: --label: there is no label or kind "{label}"', err=True)
    refusals = {}
    for name in names:
        try:
            _plot_a_sweep(opened, name, output, formats, appearance)
        except StoreError:
            raise
        except InputError as error:  # An option may suit only some of the sweeps.
            refusals[name] = error
    if refusals and len(refusals) == len(names):
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        click.echo(f"note: {name}: {refusal}", err=True)


def _check_mathematics(text: str) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    if "$" in text and not matplotlib.rcParams["text.usetex"]:
        try:
            Figure().text(0, 0, text).get_window_extent()
        except ValueError as error:
            reason = describe(error).splitlines()[-1]
            raise InputError(f'Matplotlib cannot typeset "{text}" ({reason}).') from None


def _plot_a_sweep(
    opened: Any, name: str, output: Path, formats: tuple[str, ...], appearance: Any
) -> None:
    from sweep_engine.analysis.figures.of_a_sweep import undrawable_characters, write_figures

    for text in opened.stale_parts(name):
        click.echo(f"warning: {text}", err=True)
    lines = list(write_figures(opened, name, output, formats, appearance))
    click.echo("\n".join(lines) or f"sweep {name}: nothing is computed yet")
    missing = undrawable_characters(opened, name)[:_MOST_CHARACTERS_SHOWN]
    if lines and missing:
        click.echo(f"warning: the font lacks {missing}, so those characters are boxes")
