from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("plot")
@click.argument("store", type=common.PATH)
@click.option(
    "-o", "--output", type=common.PATH, default="figures", show_default=True, help="The folder."
)
@click.option("--sweep", metavar="NAME", help="Only this sweep. By default, all.")
@click.option(
    "--format",
    "formats",
    type=click.Choice(["png", "pdf"], case_sensitive=False),
    multiple=True,
    default=["png"],
    help="png (the default) or pdf. Give it twice for both.",
)
def command(store: Path, output: Path, sweep: str | None, formats: tuple[str, ...]) -> None:
    """Draw the figures that suit each sweep of STORE, from what has been computed so far."""
    from sweep_engine.analysis.figures import draw, undrawable
    from sweep_engine.store.reader import Store

    opened = Store(store)
    for name in opened.names if sweep is None else [opened.pick(sweep)]:
        paths = list(draw(opened, name, output, formats))
        click.echo("\n".join(map(str, paths)) or f"sweep {name}: nothing is computed yet")
        if paths and (missing := undrawable(opened, name)):
            click.echo(f"warning: the font lacks {missing[:20]}, so those characters are boxes")
