"""`sweep-engine submit` hands a job to Slurm, through `scheduler/submission.py`.

Each option but `--store` and `--dry-run` fills the field of `SubmitOptions` that has its name.
"""

from pathlib import Path
from typing import Any

import click

from sweep_engine.cli import common

_COUNT = click.IntRange(min=1)


@click.command("submit", short_help="Check a job, freeze a copy of it, and queue that with Slurm.")
@click.argument("job", type=common.PATH)
@common.store_option
@click.option("--nodes", type=_COUNT, default=1, show_default=True)
@click.option(
    "--gpus-per-node", type=click.IntRange(min=0), default=0, help="Each goes to one rank."
)
@click.option("--gpu-type", help="As Slurm names it, such as a100, or 1g.10gb for a MIG slice.")
@click.option("--bind-gpus", is_flag=True, help="Start one rank for each GPU, bound to it.")
@click.option("--ranks-per-node", type=_COUNT, help="By default one for each core.")
@click.option("--cpus-per-rank", type=_COUNT)
@click.option(
    "--time",
    "seconds",
    callback=common.duration_parser(unit_seconds=60),
    default="1h",
    show_default=True,
    metavar="T",
    help="Of each allocation. A plain number is minutes, as in Slurm.",
)
@click.option(
    "--mem", "memory", metavar="SIZE", help="On each node, such as 64G. Whole nodes give all."
)
@click.option("--array", type=_COUNT, metavar="N", help="A job array of N shards, and their merge.")
@click.option("--account")
@click.option("--partition")
@click.option("--module", "modules", multiple=True, help="Loaded before the run. Repeatable.")
@click.option("--mpi", help="srun's --mpi. By default pmix for Open MPI, pmi2 for MPICH.")
@click.option(
    "--sbatch",
    "sbatch_options",
    multiple=True,
    metavar="OPTION",
    help="Such as --sbatch=--qos=long. Repeatable.",
)
@click.option("--max-requeues", type=click.IntRange(min=0), default=10, show_default=True)
@click.option("--retry-failed", is_flag=True, help="As for run.")
@click.option("--recompute", is_flag=True, help="As for run.")
@click.option("--repair", is_flag=True, help="As for run.")
@click.option("--dry-run", is_flag=True, help="Print the script; write and submit nothing.")
def command(job: Path, store: Path | None, *, dry_run: bool, **options: Any) -> None:
    """Check JOB, freeze a copy of it, write a batch script for that, and call sbatch."""
    from sweep_engine.job.job_file import read_job
    from sweep_engine.scheduler.options import SubmitOptions
    from sweep_engine.scheduler.submission import submit

    click.echo(submit(read_job(job, store), SubmitOptions(**options), dry_run=dry_run))
