"""`sweep-engine crossings` prints, as CSV, the crossings that `api/refining.py` finds."""

from pathlib import Path
from typing import Any

import click

from sweep_engine.cli import common

_MOST_NOTES = 6


@click.command("crossings", short_help="List break-even points and thresholds, as CSV.")
@common.results_argument
@click.option(
    "--against", metavar="LABEL", help="By default unencoded, and neighbours in a family."
)
@click.option(
    "--variable",
    default="infidelity",
    metavar="NAME",
    help="infidelity (the default), worst_infidelity, or coherent_information, for which "
    "--against may be 0.",
)
@click.option(
    "--tolerance",
    type=float,
    metavar="SHARE",
    help="Compute more points, until each crossing is this narrow: 1e-4 gives four digits.",
)
@common.sweep_option
@common.where_option
def command(
    results: Path,
    store: Path | None,
    against: str | None,
    variable: str,
    tolerance: float | None,
    sweep: str | None,
    where: tuple[str, ...],
) -> None:
    """List where two codes change places, as CSV: break-even points and thresholds.

    STORE may also be a job file. The certified brackets prove a crossing between low and high.
    """
    from sweep_engine.analysis.comparing import UNENCODED
    from sweep_engine.analysis.crossings import Crossing
    from sweep_engine.analysis.sources import locate
    from sweep_engine.api.refining import refined_crossings
    from sweep_engine.cli.tables import Table, print_table

    def table_of(data: Any) -> Table:
        found = refined_crossings(data, against, variable, tolerance)
        for note in found.first_notes(_MOST_NOTES):
            click.echo(f"note: {data.attrs['sweep']}: {note}", err=True)
        return Crossing._fields, found.rows

    print_table(locate(results, store), sweep, where, table_of, kept_code=against or UNENCODED)
