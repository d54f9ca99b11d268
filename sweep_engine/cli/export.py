"""`sweep-engine export` writes a store's results as CSV, and its found codes as .npz files.

The rows come from `analysis/export.py`, and the codewords from `analysis/found_codes.py`.
"""

import sys
from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("export", short_help="Write the results of a store as CSV.")
@common.results_argument
@common.sweep_option
@click.option("-o", "--output", type=common.PATH, help="The file. By default, standard output.")
@click.option(
    "--words",
    "codeword_folder",
    type=common.PATH,
    metavar="FOLDER",
    help="Write each code that a search found there, as an .npz file. Rows then need -o.",
)
def command(
    results: Path,
    store: Path | None,
    sweep: str | None,
    output: Path | None,
    codeword_folder: Path | None,
) -> None:
    """Write one row for each point of STORE, or of a job file, as CSV in full precision."""
    from sweep_engine.analysis.export import CsvTable
    from sweep_engine.analysis.sources import locate

    opened = locate(results, store).open()
    for name in opened.names if sweep is None else [opened.pick(sweep)]:
        for text in opened.stale_parts(name):
            click.echo(f"warning: {text}", err=True)
    names_stdout = str(output) == "-"
    if codeword_folder:
        from sweep_engine.analysis.found_codes import write_codewords

        for path in write_codewords(opened, sweep, codeword_folder):
            click.echo(path, err=names_stdout)  # The paths must not end up among the rows.
        if output is None:
            return

    table = CsvTable(opened, sweep)
    if output is None or names_stdout:
        table.write(sys.stdout)
        sys.stdout.flush()
        return
    output.parent.mkdir(parents=True, exist_ok=True)
    # Spreadsheets read accents only after a byte-order mark, which "utf-8-sig" writes.
    encoding = "utf-8" if table.is_ascii else "utf-8-sig"
    with output.open("w", encoding=encoding, newline="") as stream:
        table.write(stream)
