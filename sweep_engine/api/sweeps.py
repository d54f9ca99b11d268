"""Whole sweeps from Python, on the engine that `sweep-engine run` uses."""

import dataclasses
import json
import math
import os
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from sweep_engine import exit_status
from sweep_engine.analysis.datasets import dataset_of
from sweep_engine.analysis.sources import Source
from sweep_engine.analysis.tables import doubt_notes
from sweep_engine.api import handover
from sweep_engine.api.points import DEVICE
from sweep_engine.engine import bars, launch, placement, runner
from sweep_engine.engine.context import RunContext
from sweep_engine.engine.ranks import Ranks
from sweep_engine.engine.stopping import Stop
from sweep_engine.errors import InputError, StoreError, at
from sweep_engine.inputs.text import resolve
from sweep_engine.job.from_python import given_job, has_functions_at_hand
from sweep_engine.job.job import Job
from sweep_engine.job.job_file import read_job
from sweep_engine.notes import Note
from sweep_engine.parameters import Number
from sweep_engine.store.reader import is_blank

PathLike = str | os.PathLike[str]
_RANKS = Number("processes", 1, 2**20, integer=True)
_LINES_SHOWN = 20
"""Of the output of ranks that ended with no error of ours."""


def _on_ranks(
    options: runner.Options, device: str, context: RunContext, ranks: int, folder: Path
) -> int:
    """Run in new processes, and pass on their messages and their error as if they were ours."""
    launch.refuse_under_a_launcher(f"ranks={ranks}")
    (folder / handover.OPTIONS_FILE).write_bytes(pickle.dumps(options))
    bar = context.new_bar()
    output: list[str] = []

    def hear(line: str) -> None:
        if line.startswith(bars.RELAYED):
            bar.show(*json.loads(line[1:]))
        else:
            output.append(line)

    try:
        arguments = [str(folder), device, *(str(Path(each).absolute()) for each in sys.path)]
        status = launch.launch(ranks, arguments, context.stop, handover.RANK_MODULE, hear)
    finally:
        bar.close()
    messages = handover.read_messages(folder)
    for note in messages.notes:
        context.tell(note)
    if messages.error:
        raise messages.error
    last_lines = output[-_LINES_SHOWN:]
    if status == exit_status.BAD_INPUT:
        raise InputError("\n".join(last_lines))
    if status not in (exit_status.ALL_DONE, exit_status.SOME_FAILED, exit_status.STOPPED) or not (
        messages.notes or context.stop.reason
    ):
        raise RuntimeError("\n".join([f"a rank died, with the status {status}.", *last_lines]))
    return status


def _without_a_store(job: Job, scratch: Path, context: RunContext) -> Job:
    """The job with a temporary store, from which nothing could load saved arrays."""
    if any(sweep.save for sweep in job.sweeps):
        context.tell(Note("warning", "save needs a store"))
    sweeps = [dataclasses.replace(sweep, save=()) for sweep in job.sweeps]
    return dataclasses.replace(job, store=scratch, sweeps=sweeps)


def _warnings(notes: list[Note], status: int) -> list[str]:
    serious = [note for note in notes if note.needs_attention]
    texts = [str(note) if note.level == "failed" else note.message for note in serious]
    if status == exit_status.SOME_FAILED:
        texts.append("some points failed or did not converge: see status")
    if status == exit_status.STOPPED:
        texts.append("interrupted: the points that were left are NaN")
    return texts


def _refuse_functions_at_hand(job: Job, *, is_temporary: bool, ranks: int) -> None:
    if has_functions_at_hand(job) and (ranks > 1 or not is_temporary):
        reason = "every rank finds it" if ranks > 1 else "the store notices edits"
        raise InputError(
            f"a function that is passed as an object serves only one rank with no store. Put it in "
            f'a module, so that {reason}: {{"kind": "python", "target": "module:function"}}.'
        )


def _results(job: Job, notes: list[Note], *, only_asked: bool) -> dict[str, xr.Dataset]:
    """Read each sweep of a job that has just run, and add what the user must be told to `notes`."""
    store = Source(job.store, job if only_asked else None, has_just_run=True).open()
    datasets = {}
    for sweep in job.sweeps:
        reader = store.sweep(sweep.name)
        notes += doubt_notes(reader)
        datasets[sweep.name] = dataset_of(reader, job=job)
        if reader.grid.shape != sweep.grid.shape:
            held, asked = (math.prod(grid.shape) for grid in (reader.grid, sweep.grid))
            text = (
                f'the store gives all {held:,} points of the sweep "{sweep.name}", and {asked:,} '
                "were asked for. only_asked=True selects those"
            )
            notes.append(Note("note", text))
    return datasets


def _run(
    read: Callable[[Path], Job],
    store: PathLike | None,
    ranks: int,
    device: str,
    *,
    only_asked: bool,
    **flags: Any,
) -> dict[str, xr.Dataset]:
    """`read` makes the job. It is given a temporary store, for a job that names none."""
    ranks = _RANKS.parse("ranks", ranks)
    device = DEVICE.parse("device", device)
    notes: list[Note] = []
    context = RunContext(Stop(), notes.append, bars.for_this_process)
    with (
        tempfile.TemporaryDirectory(prefix="sweep-engine-", ignore_cleanup_errors=True) as folder,
        at(""),
    ):
        scratch = Path(folder, "results.zarr")
        job = read(scratch)
        is_temporary = store is None and not job.names_store
        _refuse_functions_at_hand(job, is_temporary=is_temporary, ranks=ranks)
        if is_temporary:
            job = _without_a_store(job, scratch, context)
        elif store is not None:
            job = dataclasses.replace(job, store=resolve(Path(), Path(store)))
        job = dataclasses.replace(job, store=job.store.absolute())
        options = runner.Options(job, store_is_temporary=is_temporary, **flags)
        with context.stop.on_interrupt():
            if ranks > 1:
                status = _on_ranks(options, device, context, ranks, Path(folder))
            else:
                status = runner.run(Ranks(), placement.place_here(device), options, context)
        if status == exit_status.STOPPED and not context.stop.reason:
            raise StoreError(" ".join(note.message for note in notes[-3:]))
        if status == exit_status.STOPPED and not is_temporary:
            raise KeyboardInterrupt(f"what was finished is in {job.store}")
        if status == exit_status.STOPPED and is_blank(job.store):
            raise KeyboardInterrupt
        datasets = _results(job, notes, only_asked=only_asked)
        for text in _warnings(notes, status):
            warnings.warn(text, stacklevel=3)
        return datasets


def run_sweep(
    code: Any,
    channel: Any,
    *,
    store: PathLike | None = None,
    ranks: int = 1,
    device: str = "auto",
    sweep: str = "sweep",
    recompute: bool = False,
    retry_failed: bool = False,
    only_asked: bool = False,
    **keys: Any,
) -> xr.Dataset:
    """1 − F under the best recovery, over the grid code × channel × noise axis × M.

    It returns what `open_results` does. The noise values come back **sorted**, whatever their order
    in the call, so plot against the dataset's own coordinate. After Ctrl-C a store holds what is
    finished; with no store, that is returned.

    Args:
        code, channel: names, tables with "kind", objects of this package, or whatever `solve`
            takes. Several go in a list, or in a dict by their labels. On one rank with no store,
            either may also be a function of your own, alone or as a table's "target".
        store: where to keep the results, so that a later call computes only what is missing. By
            default no file is left behind.
        ranks: how many processes to start. More than one needs MPI.
        device: "auto", "cpu" or "gpu".
        sweep: its name in the store.
        recompute, retry_failed: as the flags of `sweep-engine run`.
        only_asked: whether to return just the points of this call. By default a store gives the
            whole sweep, with the points of earlier calls, and a warning if there are any.
        keys: the noise axis by its name; and M, method, rtol, save, report, recovery and
            designed_for, as in a job file. `recovery` may also be an array or a function.

    >>> import numpy as np
    >>> data = run_sweep(["unencoded", "leung"], "amplitude_damping", gamma=np.linspace(0, 0.2, 3))
    >>> data.infidelity.sel(gamma=0.1).squeeze().values.round(5).tolist()
    [0.05066, 0.01248]
    """
    keys = {"code": code, "channel": channel, **keys}
    flags = {"recompute": recompute, "retry_failed": retry_failed, "only_asked": only_asked}
    datasets = _run(lambda scratch: given_job(sweep, keys, scratch), store, ranks, device, **flags)
    (dataset,) = datasets.values()
    return dataset


def run_job(
    job: PathLike,
    store: PathLike | None = None,
    ranks: int = 1,
    device: str = "auto",
    *,
    recompute: bool = False,
    retry_failed: bool = False,
    only_asked: bool = False,
) -> dict[str, xr.Dataset]:
    """Every sweep of a job file, by its name, as `run_sweep` gives one.

    Args:
        job: the file.
        store: in place of the one that the job names. If neither does, but `sweep-engine run` has
            made the job's default store, that is used, and just the job's points are returned.
            Otherwise, and also with `recompute`, nothing is saved.
        ranks, device, recompute, retry_failed, only_asked: as for `run_sweep`.

    >>> _ = Path("tiny.toml").write_text('[sweep.a]\\ncode="leung"\\nchannel="loss"\\neta=0.9')
    >>> round(run_job("tiny.toml")["a"].infidelity.item(), 5)
    0.01248
    """
    parsed = read_job(Path(job), None if store is None else Path(store))
    flags = {"recompute": recompute, "retry_failed": retry_failed}
    # A store that the caller has not named is only ever added to.
    if store is None and not parsed.names_store and not is_blank(parsed.store) and not recompute:
        try:
            return _run(lambda _: parsed, parsed.store, ranks, device, only_asked=True, **flags)
        except StoreError as error:
            warnings.warn(f"{parsed.store} is not used: {error}", stacklevel=2)
    return _run(lambda _: parsed, store, ranks, device, only_asked=only_asked, **flags)
