"""Whole sweeps from Python, on the engine that `sweep-engine run` uses."""

import dataclasses
import json
import os
import pickle
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from sweep_engine import limits
from sweep_engine.analysis.datasets import open_results
from sweep_engine.analysis.tables import doubt_lines
from sweep_engine.api import DEVICE
from sweep_engine.engine import bars, launch, placement, progress, runner, stopping
from sweep_engine.engine.ranks import Ranks
from sweep_engine.errors import InputError, at
from sweep_engine.inputs.text import resolve
from sweep_engine.job.given import given_job
from sweep_engine.job.job import Job
from sweep_engine.job.reading import read_job
from sweep_engine.parameters import Number
from sweep_engine.store.reader import Store, is_blank

PathLike = str | os.PathLike[str]
_RANKS = Number("processes", 1, 2**20, integer=True)
_WORTH_A_WARNING = ("warning: ", "note: ", "failed: ")


def _in_this_process(options: runner.Options, device: str, said: list[str]) -> int:
    audience, interval = progress.AUDIENCE, sys.getswitchinterval()
    audience.hear, audience.bar = said.append, bars.for_this_process
    try:
        with limits.memory_limit_restored():
            return runner.run(Ranks(), placement.place_here(device), options, lambda job: None)
    finally:
        audience.hear = audience.bar = None
        sys.setswitchinterval(interval)


def _on_ranks(
    options: runner.Options, device: str, said: list[str], ranks: int, folder: Path
) -> int:
    (path := folder / "options").write_bytes(pickle.dumps(options))
    bar = bars.for_this_process()

    def hear(line: str) -> None:
        if line.startswith(bars.RELAYED):
            bar.show(*json.loads(line[1:]))
        else:
            said.append(line)

    try:
        status = launch.launch(ranks, [str(path), device], "sweep_engine.engine.invited", hear)
    finally:
        bar.close()
    if status == 2:
        errors = [line.removeprefix("error: ") for line in said if line.startswith("error: ")]
        raise InputError("\n".join(errors[:1] or said[-10:]))
    if status not in (0, 1, stopping.STOPPED):
        raise RuntimeError("\n".join([f"a rank died, with the status {status}.", *said[-20:]]))
    return status


def _run(
    read: Callable[[Path], Job], store: PathLike | None, ranks: int, device: str, **flags: Any
) -> dict[str, xr.Dataset]:
    ranks, device, said = _RANKS.parse("ranks", ranks), DEVICE.parse("device", device), list[str]()
    with (
        tempfile.TemporaryDirectory(prefix="sweep-engine-", ignore_cleanup_errors=True) as folder,
        at(""),
    ):
        job = read(scratch := Path(folder, "results.zarr"))
        if kept := store is not None or job.names_store:
            job = (
                job
                if store is None
                else dataclasses.replace(job, store=resolve(Path(), Path(store)))
            )
        else:  # nothing could load the arrays
            sweeps = [dataclasses.replace(sweep, save=()) for sweep in job.sweeps]
            said += ["warning: save needs a store"] * any(sweep.save for sweep in job.sweeps)
            job = dataclasses.replace(job, store=scratch, sweeps=sweeps)
        options = runner.Options(job, **flags)
        with stopping.on_interrupt():
            if ranks > 1:
                status = _on_ranks(options, device, said, ranks, Path(folder))
            else:
                status = _in_this_process(options, device, said)
            interrupted = stopping.reason()
        if status == stopping.STOPPED and not interrupted:
            raise InputError(" ".join(said[-3:]))
        if status == stopping.STOPPED and (kept or is_blank(job.store)):
            raise KeyboardInterrupt(f"what was finished is in {job.store}" * kept)
        said += (
            line for sweep in job.sweeps for line in doubt_lines(Store(job.store).sweep(sweep.name))
        )
        said = [
            line.partition(": ")[2] if line[0] != "f" else line
            for line in said
            if line.startswith(_WORTH_A_WARNING)
        ]
        said += {
            1: ["some points failed or did not converge: see status"],
            stopping.STOPPED: ["interrupted: the points that were left are NaN"],
        }.get(status, [])
        for line in said:
            warnings.warn(line, stacklevel=3)
        return {sweep.name: open_results(job.store, sweep.name) for sweep in job.sweeps}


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
    **keys: Any,
) -> xr.Dataset:
    """1 − F under the best recovery, over the grid code × channel × noise axis × M.

    It returns what `open_results` does. After Ctrl-C a store holds what is finished; with no
    store, that is returned.

    Args:
        code, channel: names, tables with "kind", objects of this package, or whatever `solve`
            takes. Several go in a list, or in a dict by their labels.
        store: where to keep the results, so that a later call computes only what is missing. By
            default no file is left behind.
        ranks: how many processes to start. More than one needs MPI.
        device: "auto", "cpu" or "gpu".
        sweep: its name in the store.
        recompute, retry_failed: as the flags of `sweep-engine run`.
        keys: the noise axis by its name; and M, method, rtol, save and report, as in a job file.

    >>> import numpy as np
    >>> data = run_sweep(["unencoded", "leung"], "amplitude_damping", gamma=np.linspace(0, 0.2, 3))
    >>> data.infidelity.sel(gamma=0.1).squeeze().values.round(5).tolist()
    [0.05066, 0.01248]
    """
    keys = {"code": code, "channel": channel, **keys}
    flags = {"recompute": recompute, "retry_failed": retry_failed}
    (found,) = _run(
        lambda scratch: given_job(sweep, keys, scratch), store, ranks, device, **flags
    ).values()
    return found


def run_job(
    job: PathLike,
    store: PathLike | None = None,
    ranks: int = 1,
    device: str = "auto",
    *,
    recompute: bool = False,
    retry_failed: bool = False,
) -> dict[str, xr.Dataset]:
    """Every sweep of a job file, by its name, as `run_sweep` gives one.

    Args:
        job: the file.
        store: in place of the one that the job names. If neither does, no file is left behind.
        ranks, device, recompute, retry_failed: as for `run_sweep`.

    >>> _ = Path("tiny.toml").write_text('[sweep.a]\\ncode="leung"\\nchannel="loss"\\neta=0.9')
    >>> round(run_job("tiny.toml")["a"].infidelity.item(), 5)
    0.01248
    """
    flags = {"recompute": recompute, "retry_failed": retry_failed}
    return _run(
        lambda _: read_job(Path(job), None if store is None else Path(store)),
        store,
        ranks,
        device,
        **flags,
    )
