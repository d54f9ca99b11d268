"""`sweep-engine status` prints a store's progress, as `analysis/status.py` describes it."""

from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("status", short_help="Show the done, pending and failed points of a store.")
@common.results_argument
def command(results: Path, store: Path | None) -> None:
    """Show the done, pending and failed points of STORE, or of a job file. It only reads."""
    from sweep_engine.analysis.sources import locate
    from sweep_engine.analysis.status import status_lines

    click.echo("\n".join(status_lines(locate(results, store))))
