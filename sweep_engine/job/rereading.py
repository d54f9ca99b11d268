"""Finding the results of release 0.1.0 that rest on a reading of their input that was wrong."""

import dataclasses

import numpy as np

from sweep_engine.blocks.noisy import NoisyCode
from sweep_engine.errors import InputError, StoreError, TooLargeError, at
from sweep_engine.job.entries import Entry
from sweep_engine.job.job import Job, Sweep
from sweep_engine.parameters import show
from sweep_engine.store.grid import Grid
from sweep_engine.store.reader import Store, is_finished


def _is_reread(sweep: Sweep, entry: Entry, noise: dict[str, float]) -> bool:
    built = entry.build(**noise)
    if built.reread or entry.noun == "code":
        return bool(built.reread)
    flawed = isinstance(built.acts_on, int) and built.stages(built.acts_on)[0].flaw
    return bool(flawed) and any(  # that release rescaled what the operators lack
        NoisyCode(code.build(**noise), built).margins.lacking > 1e-12 for code in sweep.codes
    )


def checked_grid(job: Job, sweep: Sweep) -> Grid:
    """The sweep's grid, with those entries marked. Each is built once, until a run has seen it."""
    try:
        reader = Store(job.store).sweep(sweep.name)
        stored = reader.grid
        old = [
            (entry, dimension, position)
            for dimension, (entries, items) in enumerate(
                ((sweep.codes, stored.codes), (sweep.channels, stored.channels))
            )
            for position, item in enumerate(items)
            if item.modules is None
            for entry in entries
            if entry.item.modules is not None and entry.item.fingerprint == item.fingerprint
        ]
        finished = is_finished(reader.status()) if old else np.zeros(0)
    except StoreError:
        return sweep.grid
    misread = set()
    for entry, dimension, position in old:
        values = stored.values[np.moveaxis(finished, dimension, 0)[position].any(axis=(0, 2))]
        if not len(values) or stored.axis != sweep.axis:
            continue
        ends = values[[0, -1]].astype(sweep.values.dtype).tolist()
        place = f"{job.path}, sweep {show(sweep.name)}: {entry.place}"
        with at(f"{place}, whose stored results rest on an older reading"):
            for value in dict.fromkeys(ends) if entry.varies(sweep.axis) else ends[:1]:
                try:
                    if _is_reread(sweep, entry, {sweep.axis: value} if sweep.axis else {}):
                        misread.add((entry.noun, entry.item.label))
                except (Exception, SystemExit) as error:
                    if isinstance(error, InputError) and not isinstance(error, TooLargeError):
                        raise
    return dataclasses.replace(sweep.grid, misread=frozenset(misread))
