"""A store's results as xarray datasets and NumPy arrays.

These functions are public. `open_results` gives the numbers of a whole sweep. The `load_` functions
give the arrays that were saved for one point, which the user names by its labels and its noise
value. None of them takes a lock, so all work while a run is writing to the store.
"""

import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep_engine import __version__
from sweep_engine.analysis.origins import ORIGIN, Origin, size_coordinates
from sweep_engine.analysis.sources import Source, locate
from sweep_engine.analysis.unfolding import swept_parameters, unfold
from sweep_engine.codes import Code
from sweep_engine.errors import InputError, at, suggest
from sweep_engine.job.grid import Grid, Place
from sweep_engine.job.job import Job
from sweep_engine.job.schema import STATUS_LEGEND
from sweep_engine.parameters import canonical_name, show, to_number
from sweep_engine.search.best import Best
from sweep_engine.store.reader import SweepReader, rereading
from sweep_engine.store.recoveries import to_recovery
from sweep_engine.store.stored_sweep import StoredSweep

PathLike = str | os.PathLike[str]

_NOISE_RTOL = 1e-11
"""A noise value selects a stored one this close to it, since ranges are rounded to 12 digits."""
_MOST_LABELS_LISTED = 12
_MOST_LABELS_FOR_A_HINT = 1000
"""The search for a similar label is slow, so it looks at no more than this many."""


def open_results(
    store: PathLike | Source, sweep: str | None = None, *, dims: bool | str | Sequence[str] = ()
) -> xr.Dataset:
    """One sweep of a store, read into memory and checked for damage.

    Args:
        store: The path of the store, or of a zip archive of it. A run may be writing to it. The
            path of a job file gives just the points that the job now asks for.
        sweep: The sweep's name. It may be left out if there is only one.
        dims: Parameters of codes or channels to turn into dimensions, such as ["delta", "n_th"].
            True takes every parameter that was swept.

    Returns:
        The results over (code, channel, noise axis, M), with NaN wherever a point is not finished.
        The variable `status` tells why. The parameters of codes and channels are coordinates,
        and so are each code's `mean_photons` and number of `subsystems`.

    >>> data = open_results("results/job.zarr")
    >>> data.infidelity.dims
    ('code', 'channel', 'gamma', 'M')
    """
    data, stale_parts = _open_a_sweep(locate(store), sweep, dims)
    for text in stale_parts:
        warnings.warn(text, stacklevel=2)
    return data


@rereading
def _open_a_sweep(
    source: Source, sweep: str | None, dims: bool | str | Sequence[str]
) -> tuple[xr.Dataset, list[str]]:
    reader = source.open().sweep(sweep)
    return dataset_of(reader, dims), reader.store.stale_parts(reader.grid.name)


def dataset_of(
    reader: SweepReader, dims: bool | str | Sequence[str] = (), job: Job | None = None
) -> xr.Dataset:
    """Read a sweep that has been opened.

    Args:
        reader: The sweep.
        dims: As for `open_results`.
        job: The job that has just computed it, from which further points can then be built.
    """
    grid = reader.grid
    data = _read_dataset(reader)
    if isinstance(dims, bool):
        dims = swept_parameters(grid) if dims else []
    elif isinstance(dims, str):
        dims = [dims]
    data = unfold(data, grid, dims)
    for name, on_disk in grid.parameter_names_on_disk().items():
        if on_disk != name:  # It goes by both names, as plain xarray knows only the second.
            data = data.assign_coords({on_disk: (data[name].dims, data[name].values)})
    store = reader.store
    data["code"].encoding[ORIGIN] = Origin(store.given_path.absolute(), grid, job or store.job)
    return data


def load_recovery(
    store: PathLike,
    sweep: str | None = None,
    *,
    code: str | None = None,
    channel: str | None = None,
    M: int | str | None = None,
    dense: bool = True,
    **noise: float,
) -> Any:
    """A point's saved recovery as Kraus operators (r, d_L, d_out), with Σ R†R = 1.

    Args:
        store: The path of the store.
        sweep: The sweep's name. It may be left out if there is only one.
        code: The label of the code. It may be left out if there is only one.
        channel: The label of the channel. It may be left out if there is only one.
        M: The number of principal components, "auto" or "full". It may be left out if the sweep
            has only one.
        dense: If false, the result is a `BlockRecovery`, which fits in memory where the dense
            operators do not.
        noise: The value on the noise axis, by that axis's name, such as `gamma=0.1`.

    Returns:
        (r, d_L, d_out) the r Kraus operators, from the channel's output to the logical space.

    >>> load_recovery("results/job.zarr", code="leung", gamma=0.1).shape[1:]
    (2, 16)
    """
    arrays = _load_arrays("recovery", store, sweep, code, channel, noise, M)
    if dense and "kraus" in arrays:
        return arrays["kraus"]
    recovery = to_recovery(arrays)
    return recovery.kraus() if dense else recovery


def load_spectrum(
    store: PathLike,
    sweep: str | None = None,
    *,
    code: str | None = None,
    channel: str | None = None,
    **noise: float,
) -> np.ndarray:
    """The saved non-zero eigenvalues of a point's ρ, largest first.

    Args:
        store: The path of the store.
        sweep: The sweep's name. It may be left out if there is only one.
        code: The label of the code. It may be left out if there is only one.
        channel: The label of the channel. It may be left out if there is only one.
        noise: The value on the noise axis, by that axis's name, such as `gamma=0.1`.

    Returns:
        (eigenvalues,) the spectrum of ρ, the channel's output for the maximally mixed code state.

    >>> float(load_spectrum("results/job.zarr", code="leung", gamma=0.1).sum().round(9))
    1.0
    """
    return _load_arrays("spectrum", store, sweep, code, channel, noise)["eigenvalues"]


def load_code(
    store: PathLike,
    sweep: str | None = None,
    *,
    code: str | None = None,
    channel: str | None = None,
    **noise: float,
) -> Code:
    """The best code that a point's search has found. Its `words` are orthonormal.

    Args:
        store: The path of the store.
        sweep: The sweep's name. It may be left out if there is only one.
        code: The label of the search. It may be left out if there is only one.
        channel: The label of the channel. It may be left out if there is only one.
        noise: The value on the noise axis, by that axis's name, such as `gamma=0.1`.

    Returns:
        The code, which `solve` and `run_sweep` accept like any other.

    >>> from sweep_engine import run_sweep
    >>> _ = run_sweep({"kind": "search", "photons": 4}, "loss", eta=0.9, store="best.zarr")
    >>> load_code("best.zarr", eta=0.9)
    Code(subsystems (5, 5), words of shape (25, 2))
    """
    return Best.from_arrays(_load_arrays("code", store, sweep, code, channel, noise)).code


def load_starts(
    store: PathLike,
    sweep: str | None = None,
    *,
    code: str | None = None,
    channel: str | None = None,
    **noise: float,
) -> np.ndarray:
    """The 1 − F that each start of a point's search has reached. That of `start` is first.

    Args:
        store: The path of the store.
        sweep: The sweep's name. It may be left out if there is only one.
        code: The label of the search. It may be left out if there is only one.
        channel: The label of the channel. It may be left out if there is only one.
        noise: The value on the noise axis, by that axis's name, such as `gamma=0.1`.

    Returns:
        (starts,) the infidelities. If many share the least one, the search is likely complete.

    >>> from sweep_engine import run_sweep
    >>> _ = run_sweep({"kind": "search", "photons": 4}, "loss", eta=0.9, store="best.zarr")
    >>> values = load_starts("best.zarr", eta=0.9)
    >>> len(values), float(values.min().round(6))
    (8, 0.026727)
    """
    return _load_arrays("code", store, sweep, code, channel, noise)["infidelities"]


def _read_dataset(reader: SweepReader) -> xr.Dataset:
    grid = reader.grid
    status = reader.status()
    shape = grid.on_disk(grid.shape)
    variables = {
        name: (grid.dims, reader.read(name, status).reshape(shape), {"description": description})
        for name, description in grid.results.items()
    }
    variables["status"] = (grid.dims, status.reshape(shape), {"description": STATUS_LEGEND})
    attributes = {
        "sweep": grid.name,
        "method": grid.method,
        "rtol": grid.rtol,
        "sweep_engine_version": __version__,
        "computed_by": ", ".join(reader.store.releases),
    }
    notes_on_inputs = reader.store.remarks(grid.name)
    if notes_on_inputs:
        attributes["inputs"] = "\n".join(notes_on_inputs)
    if grid.axis:
        attributes["noise_axis"] = grid.axis
    sizes = {name: ("code", column) for name, column in size_coordinates(reader).items()}
    return xr.Dataset(variables, {**grid.coordinates(), **sizes}, attributes)


@rereading
def _load_arrays(
    kind: str,
    store: PathLike,
    sweep: str | None,
    code: str | None,
    channel: str | None,
    noise: dict[str, float],
    m: int | str | None = None,
) -> dict[str, np.ndarray]:
    """Load the saved "recovery", "spectrum" or "code" of a point. Only a recovery depends on M."""
    reader = locate(store).open().sweep(sweep)
    grid = reader.grid
    with at(f'{reader.store.given_path}, sweep "{grid.name}"'):
        if kind == "code":
            code = _label_of_search(grid, code)
        place: Place = (
            _position_of_label("code", grid.labels(0), code),
            _position_of_label("channel", grid.labels(1), channel),
            _position_of_noise(grid, noise),
        )
        if kind == "recovery":
            place = (*place, _position_of_label("M", grid.ms, m))
        stored_sweep = StoredSweep(reader)
        if not stored_sweep.finished[place].any():
            raise InputError(f"{grid.describe(*place)} has not been computed.")
        case = place if kind == "recovery" else stored_sweep.best_searched(place)
        if kind == "code":
            return stored_sweep.found_code(case).arrays()
        return stored_sweep.load(kind, case)


def _label_of_search(grid: Grid, given: str | None) -> str:
    searches = [spec.label for spec in grid.codes if spec.kind == "search"]
    if not searches:
        raise InputError("none of its codes is a search, so no words were saved.")
    return searches[_position_of_label("searched code", searches, given)]


def _position_of_label(noun: str, labels: list[str], given: object) -> int:
    """If there is only one label, the user need not give it."""
    if given is None:
        if len(labels) > 1:
            raise InputError(f"say which {noun}: one of {', '.join(labels[:_MOST_LABELS_LISTED])}.")
        return 0
    if str(given) not in labels:
        hint = suggest(given, labels[:_MOST_LABELS_FOR_A_HINT])
        raise InputError(f"there is no {noun} {show(given)}. {hint}")
    return labels.index(str(given))


def _position_of_noise(grid: Grid, noise: dict[str, float]) -> int:
    for name in noise:
        if grid.axis not in (name, canonical_name(name)):
            raise InputError(f"{name} is not the noise axis of this sweep, which is {grid.axis}.")
    if not noise:
        first_values = [show(value) for value in grid.values[:_MOST_LABELS_LISTED].tolist()]
        return _position_of_label(str(grid.axis), first_values, given=None)
    value = to_number(str(grid.axis), next(iter(noise.values())))
    nearest = int(np.argmin(np.abs(grid.values - value)))
    if abs(grid.values[nearest] - value) > _NOISE_RTOL * abs(value):
        raise InputError(
            f"there is no point at {grid.axis} = {show(value)}. "
            f"The nearest is {show(float(grid.values[nearest]))}."
        )
    return nearest
