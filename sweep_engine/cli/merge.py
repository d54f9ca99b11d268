"""`sweep-engine merge` joins stores, and then shows the status of the result.

`store/merging.py` does the joining. With `--array`, which is how a Slurm job array ends,
`scheduler/array.py` also judges whether the job is complete.
"""

from pathlib import Path

import click

from sweep_engine.cli import common


@click.command("merge", short_help="Join stores, such as the shards of a job, into one.")
@click.argument("stores", type=common.PATH, nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=common.PATH,
    callback=common.expanded_path,
    required=True,
    help="A store, new or not.",
)
@click.option(
    "--recompute", is_flag=True, help="Replace the output's results where the inputs differ."
)
@click.option("--repair", is_flag=True, help="Go on if the output is damaged.")
@click.option(
    "--array",
    "shard_count",
    type=click.IntRange(min=1),
    metavar="N",
    help="STORES is one folder with N shards. Exit as run would, and remove them if complete.",
)
def command(
    stores: tuple[Path, ...],
    output: Path,
    shard_count: int | None,
    *,
    recompute: bool,
    repair: bool,
) -> int:
    """Join STORES, such as the shards of a job, with their arrays.

    They are left untouched, unless --array is given.
    """
    from sweep_engine.analysis.sources import Source
    from sweep_engine.analysis.status import status_lines
    from sweep_engine.errors import InputError
    from sweep_engine.scheduler.array import MergeReport, merge_array
    from sweep_engine.store.merging import merge
    from sweep_engine.store.reader import is_blank

    if shard_count is None:
        merged = merge(stores, output, recompute=recompute, repair=repair)
        report = MergeReport(status=0, lines=merged.warnings)
    elif len(stores) == 1:
        report = merge_array(stores[0], shard_count, output, recompute=recompute, repair=repair)
    else:
        raise InputError("--array takes one folder, which holds the shards.")

    # If no shard of an array has started, there may be no store to describe.
    has_no_store = shard_count is not None and is_blank(output)
    store_lines = [] if has_no_store else status_lines(Source(output))
    click.echo("\n".join([*store_lines, *report.lines]))
    return report.status
