"""`sweep-engine gain` prints, as CSV, the lifetimes that `analysis/gain.py` finds."""

from pathlib import Path
from typing import Any

import click

from sweep_engine.cli import common

_COLUMNS = (
    "lifetime_unit",
    "lifetime_x",
    "lifetime_y",
    "lifetime_z",
    "lifetime",
    "gain_ceiling",
    "gain",
)


@click.command("gain", short_help="List logical lifetimes, and their gain over no code, as CSV.")
@common.results_argument
@click.option("--against", metavar="LABEL", help="By default unencoded.")
@common.sweep_option
@common.where_option
def command(
    results: Path,
    store: Path | None,
    against: str | None,
    sweep: str | None,
    where: tuple[str, ...],
) -> None:
    """List how long each logical qubit of STORE, or of a job file, lives under repeated recovery.

    The sweep needs report = "pauli_rates".
    """
    from sweep_engine.analysis.comparing import UNENCODED
    from sweep_engine.analysis.export import rows_of
    from sweep_engine.analysis.gain import gain
    from sweep_engine.analysis.sources import locate
    from sweep_engine.cli.tables import print_table

    source = locate(results, store)

    def table_of(data: Any) -> Any:
        return rows_of(gain(data, against), _COLUMNS, needed="gain")

    print_table(source, sweep, where, table_of, kept_code=against or UNENCODED)
