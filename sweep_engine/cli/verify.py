"""`sweep-engine verify` prints the findings of `analysis/verification.py` as they come."""

from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("verify", short_help="Check a store for damage, and compute some points again.")
@common.results_argument
@click.option(
    "--sample",
    type=click.IntRange(min=0),
    metavar="N",
    help="Points of each sweep to compute again. By default 10 that took under a minute.",
)
@click.option("--job", type=common.PATH, help="A job file beside the inputs, if they have moved.")
@click.option(
    "--trust",
    is_flag=True,
    help="Run the Python modules that the store carries, and any function that it names.",
)
def command(
    results: Path, store: Path | None, sample: int | None, job: Path | None, *, trust: bool
) -> int:
    """Check every chunk and saved array of STORE, and compute some points again. It only reads.

    STORE may also be a job file. Exit status 1 names what is wrong.
    """
    from sweep_engine.analysis.sources import locate
    from sweep_engine.analysis.verification import Verification

    verification = Verification(locate(results, store), sample, job, trusts_the_store=trust)
    for line in verification.lines():
        click.echo(line)
    return 1 if verification.problem_count else 0
