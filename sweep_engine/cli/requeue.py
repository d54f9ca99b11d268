from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("requeue")
@click.argument("outcome", type=common.PATH)
@click.argument("status", type=int)
@click.option("--max-requeues", "most", type=click.IntRange(min=0), default=10, show_default=True)
def command(outcome: Path, status: int, most: int) -> int:
    """For batch scripts: queue this Slurm job again if its run has more to do.

    OUTCOME is the file that `run --outcome` wrote, and STATUS is that of srun.
    """
    from sweep_engine.scheduler.requeue import conclude

    status, reason = conclude(outcome, status, most)
    if reason:
        click.echo(f"The job is not requeued: {reason}")
    return status
