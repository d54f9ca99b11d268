import csv
import sys
from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("crossings")
@click.argument("store", type=common.PATH)
@click.option(
    "--against", metavar="LABEL", help="By default unencoded, and neighbours in a family."
)
@click.option("--sweep", metavar="NAME", help="Only this sweep. By default, all.")
def command(store: Path, against: str | None, sweep: str | None) -> None:
    """List where two codes of STORE change places, as CSV: break-even points and thresholds.

    The certified brackets prove a crossing between low and high.
    """
    from sweep_engine.analysis.crossings import Crossing, find
    from sweep_engine.analysis.datasets import open_results
    from sweep_engine.analysis.export import as_text
    from sweep_engine.errors import InputError
    from sweep_engine.store.reader import Store

    opened, rows, problems = Store(store), list[Crossing](), []
    for name in (names := opened.names if sweep is None else [opened.pick(sweep)]):
        data = open_results(store, name)
        try:
            found, remarks = find(data, against)
        except InputError as error:
            found, remarks = [], [str(error)]
            problems.append(error)
        rows += found
        for remark in remarks if len(problems) < len(names) else []:
            click.echo(f"note: {name}: {remark}", err=True)
    if problems and len(problems) == len(names):
        raise problems[0]
    cells = ([as_text(x) if isinstance(x, str) else x for x in row] for row in rows)
    csv.writer(sys.stdout, lineterminator="\n").writerows([Crossing._fields, *cells])
