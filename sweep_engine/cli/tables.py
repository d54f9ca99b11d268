"""What the commands `best`, `crossings` and `gain` share: one CSV table for all sweeps."""

import itertools
import sys
from collections.abc import Callable, Sequence
from typing import Any

import click
import xarray as xr

from sweep_engine.analysis.datasets import dataset_of
from sweep_engine.analysis.export import write_rows
from sweep_engine.analysis.selecting import notes_on_selection, selected
from sweep_engine.analysis.sources import Source
from sweep_engine.errors import InputError, StoreError
from sweep_engine.store.reader import rereading

Table = tuple[Sequence[str], Sequence[Sequence[Any]]]
"""A header, and the rows under it."""


@rereading
def _read(source: Source, sweep: str | None) -> tuple[list[xr.Dataset], list[str]]:
    store = source.open()
    names = store.names if sweep is None else [store.pick(sweep)]
    stale_parts = [text for name in names for text in store.stale_parts(name)]
    return [dataset_of(store.sweep(name)) for name in names], stale_parts


def print_table(
    source: Source,
    sweep: str | None,
    conditions: Sequence[str],
    table_of: Callable[[xr.Dataset], Table],
    kept_code: str | None = None,
) -> None:
    """Print the tables of some sweeps under one header.

    A sweep that has no such table is only noted, unless that is so of every sweep.

    Args:
        source: the store, or a job's view of it.
        sweep: the name of one sweep, or None for all.
        conditions: those of `--where`.
        table_of: makes the table of one sweep.
        kept_code: the label of a code that the others are compared with, which no condition drops.
    """
    datasets, stale_parts = _read(source, sweep)
    for text in stale_parts:
        click.echo(f"warning: {text}", err=True)
    tables = []
    refusals = {}
    for data in datasets:
        try:
            for note in notes_on_selection(data, conditions):
                click.echo(f"note: {data.attrs['sweep']}: {note}", err=True)
            tables.append(table_of(selected(data, conditions, kept_code)))
        except StoreError:
            raise
        except InputError as error:
            refusals[data.attrs["sweep"]] = error
    if refusals and not tables:
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        click.echo(f"note: {name}: {refusal}", err=True)

    header = list(dict.fromkeys(name for names, _ in tables for name in names))
    noise_axes = [
        name for name in header if any(name == d.attrs.get("noise_axis") for d in datasets)
    ]
    for earlier, later in itertools.pairwise(noise_axes):  # They are to stand side by side.
        header.remove(later)
        header.insert(header.index(earlier) + 1, later)
    records = [dict(zip(names, row, strict=True)) for names, rows in tables for row in rows]
    write_rows(
        header, [[record.get(name, "") for name in header] for record in records], sys.stdout
    )
