import sys
from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("export")
@click.argument("store", type=common.PATH)
@click.option("--sweep", metavar="NAME", help="Only this sweep. By default, all.")
@click.option("-o", "--output", type=common.PATH, help="The file. By default, standard output.")
@click.option(
    "--words",
    type=common.PATH,
    metavar="FOLDER",
    help="Write each code that a search found there, as an .npz file. Rows then need -o.",
)
def command(store: Path, sweep: str | None, output: Path | None, words: Path | None) -> None:
    """Write one row for each point of STORE, as CSV in full precision."""
    from sweep_engine.analysis.export import Table
    from sweep_engine.store.reader import Store

    if words:
        from sweep_engine.analysis.found import write_words

        for path in write_words(Store(store), sweep, words):
            click.echo(path, err=str(output) == "-")
        if output is None:
            return
    table = Table(Store(store), sweep)
    if output is None or str(output) == "-":
        table.write(sys.stdout)
        sys.stdout.flush()
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    # Spreadsheets read accents only after a byte-order mark.
    with output.open(
        "w", encoding="utf-8" if table.is_ascii else "utf-8-sig", newline=""
    ) as stream:
        table.write(stream)
