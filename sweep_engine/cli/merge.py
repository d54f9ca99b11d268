from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("merge")
@click.argument("stores", type=common.PATH, nargs=-1, required=True)
@click.option("-o", "--output", type=common.PATH, required=True, help="A store, new or not.")
@click.option("--recompute", is_flag=True, help="Replace the output's results of another meaning.")
def command(stores: tuple[Path, ...], output: Path, recompute: bool) -> None:
    """Join STORES, such as the shards of a job, with their arrays. They are left untouched."""
    from sweep_engine.analysis.tables import status_lines
    from sweep_engine.inputs.text import resolve
    from sweep_engine.store.merging import merge
    from sweep_engine.store.reader import Store

    merge(stores, output := resolve(Path(), output), recompute)
    click.echo("\n".join(status_lines(Store(output))))
