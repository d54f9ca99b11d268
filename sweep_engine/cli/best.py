"""`sweep-engine best` prints, as CSV, the winners that `analysis/best.py` finds."""

from pathlib import Path
from typing import Any

import click

from sweep_engine.cli import common

_COLUMNS = ("code", "proved", "runner_up", "runner_up_floor")


@click.command("best", short_help="List the best code at each noise value, as CSV.")
@common.results_argument
@click.option(
    "--variable",
    type=click.Choice(["infidelity", "worst_infidelity"]),
    default="infidelity",
    help="What to compare by. By default infidelity.",
)
@common.sweep_option
@common.where_option
def command(
    results: Path, store: Path | None, variable: str, sweep: str | None, where: tuple[str, ...]
) -> None:
    """List the best code for each channel and noise value of STORE, or of a job file, as CSV.

    "proved" says whether its bracket lies below those of all other codes, with none still pending.
    """
    from sweep_engine.analysis.best import best
    from sweep_engine.analysis.comparing import tightest
    from sweep_engine.analysis.export import rows_of
    from sweep_engine.analysis.sources import locate
    from sweep_engine.cli.tables import print_table

    def table_of(data: Any) -> Any:
        columns = [*_COLUMNS, f"{variable}_floor", variable]
        return rows_of(best(tightest(data), variable), columns, needed=variable)

    source = locate(results, store)
    print_table(source, sweep, where, table_of)
