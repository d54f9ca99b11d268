"""Reading a job file into a `Job`.

A job file is TOML. It may name a store, and has one table for each sweep:

    [sweep.damping]
    code = ["leung", "five_qubit"]
    channel = "amplitude_damping"
    gamma = [0.1, 0.2]

Every command that takes a job begins with `read_job`. It checks all that can be checked without
building a code or a channel, so that a slip is reported before any time is spent.
"""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError, at, suggest
from sweep_engine.inputs.text import expanded, read_text
from sweep_engine.job import scoring
from sweep_engine.job.axis import (
    axis_values,
    choose_axis,
    read_noise_keys,
    require_parameters,
    with_parameters,
)
from sweep_engine.job.corners import impossible_values
from sweep_engine.job.entries import Entry
from sweep_engine.job.expansion import read_entries
from sweep_engine.job.folder import JobFolder
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.schema import SAVED_ARRAYS
from sweep_engine.job.toml_text import parse_toml, without_markdown_fence
from sweep_engine.job.values import (
    Field,
    by_canonical_key,
    canonical_table,
    check_count,
    expand,
    least_count,
)
from sweep_engine.parameters import Choice, File, Strings, show
from sweep_engine.solver.scoring.points import check_question
from sweep_engine.solver.settings import COMPONENTS, METHOD, RTOL, Settings
from sweep_engine.tasks.kinds import parse_report, reported_variables

_JOB_KEYS = ("store", "sweep")
_SWEEP_KEYS = ("code", "channel", "M", "method", "rtol", "save", "report", *scoring.KEYS)
"""The keys that have a fixed meaning in a sweep. `axis.py` deals with all others."""
_LONGEST_NAME_BYTES = 120
"""A sweep's name becomes a folder and begins the names of figures, which disks limit in length."""


def read_job(path: Path, store: Path | None = None) -> Job:
    """Read and check a job file.

    Args:
        path: The job file.
        store: A store to use in place of the job's own.

    Raises:
        InputError: The file cannot be read, or the job is not valid.
    """
    return parse_job(without_markdown_fence(read_text(path)), path, store)


def parse_job(text: str, path: Path, store: Path | None = None) -> Job:
    """Read and check the text of a job.

    Args:
        text: The job's TOML.
        path: Where the job file lies, or once lay. Its inputs are looked for beside it.
        store: A store to use in place of the job's own.
    """
    folder = JobFolder(path.absolute().parent)
    with at(str(path)):
        document = canonical_table(parse_toml(text))
        _check_job_keys(document)
        names_store = "store" in document
        jobs_store = File("store").parse(
            "store", document.get("store", f"results/{path.stem}.zarr")
        )
        if names_store and not store:
            jobs_store = expanded(jobs_store)

    sweeps: dict[str, Sweep] = {}
    case_count = 0
    for typed_name, table in document["sweep"].items():
        with at(f"{path}, sweep {show(typed_name)}"):
            name = sweep_name(typed_name)
            if name in sweeps:
                raise InputError("another sweep has this name.")
            sweeps[name] = read_sweep(name, table, folder)
            case_count += math.prod(sweeps[name].grid.shape)
            check_count(case_count, limits.POINTS_PER_JOB, "points in the job")
    return Job(path, text, store or jobs_store, list(sweeps.values()), folder, names_store)


def sweep_name(typed_name: str) -> str:
    """Return a sweep's name as a store has it."""
    return unicodedata.normalize("NFC", typed_name.strip())


def read_sweep(name: str, table: Any, folder: JobFolder) -> Sweep:
    """Read and check the table of one sweep.

    Args:
        name: The sweep's name.
        table: Its keys and values, as TOML gives them.
        folder: Where input files and the user's modules are looked for.
    """
    _check_sweep_name(name)
    # Each step takes its keys out of `fields`. Those that are left are the noise keys.
    fields = _sweep_fields(name, table)
    codes = read_entries("code", fields.pop("code").value, folder)
    channel_specs = fields.pop("channel").value
    channels = read_entries("channel", channel_specs, folder)
    ms = _read_ms(_take(fields, "m", "full"))
    settings = Settings(
        method=METHOD.parse("method", _take(fields, "method", Settings.method)),
        rtol=RTOL.parse("rtol", _take(fields, "rtol", Settings.rtol)),
        report=parse_report(_take(fields, "report", [])),
    )
    save = _read_save(_take(fields, "save", []))
    scored = scoring.take_scoring(fields, folder)
    _check_what_is_scored(scored.key if scored else "", codes, settings, ms, save)

    noise_keys = read_noise_keys(fields, codes, channels, _SWEEP_KEYS)
    axis = choose_axis(noise_keys, codes + channels)
    fixed = {key: value for key, value in noise_keys.items() if key != axis}
    if fixed:
        channels = read_entries("channel", with_parameters(channel_specs, fixed), folder)
    if axis in reported_variables(settings.report):
        raise InputError(f"the noise axis cannot be called {axis}, which report adds.")
    values = np.zeros(1)
    if axis:
        least_cases = len(codes) * len(channels) * len(ms) * least_count(noise_keys[axis])
        check_count(least_cases, limits.POINTS_PER_JOB, "points in the job")
        values = axis_values(axis, noise_keys[axis], codes, channels)

    left_out = [channel for channel in channels if _is_impossible(channel, axis, values)]
    if len(left_out) == len(channels):  # Then building the first will say what is wrong.
        left_out = []
    labels = dict.fromkeys(channel.spec.label for channel in left_out)
    channels = [channel for channel in channels if channel.spec.label not in labels]
    if scored:
        channels = [scoring.with_scoring(channel, scored, axis) for channel in channels]
    for entry in codes + channels:
        require_parameters(entry, axis)
    return Sweep(name, codes, channels, axis, values, ms, settings, save, tuple(labels))


def _check_what_is_scored(
    key: str, codes: list[Entry], settings: Settings, ms: list[int | str], save: tuple[str, ...]
) -> None:
    """`key` is "recovery" or "designed_for" if the sweep has one of them."""
    check_question(key, settings, ms)
    if (key or settings.method == "minimum_weight") and any(code.starts for code in codes):
        raise InputError("a search finds a code for its best recovery, so no other can be scored.")
    if key and "recovery" in save:
        raise InputError(
            f'with {key}, one recovery serves many points. Leave "recovery" out of save, and save '
            "it in a sweep of the noise that it is made for."
        )


def _is_impossible(channel: Entry, axis: str | None, values: np.ndarray) -> bool:
    masks = (
        impossible_values(part.spec.kind, part.spec.parameters, axis, values)
        for part in channel.walk()
    )
    return any(mask is not None and mask.all() for mask in masks)


def _check_job_keys(document: dict[str, Any]) -> None:
    for key in document:
        if key not in _JOB_KEYS:
            hint = suggest(key, _JOB_KEYS)
            if "?" not in hint:
                hint = "Put it under a heading such as [sweep.NAME]."
            raise InputError(f"{show(key)} is no key of a job. {hint}")
    tables = document.get("sweep")
    if not tables or not isinstance(tables, dict):
        raise InputError("there is no sweep, so the grid is empty. Add a [sweep.NAME] table.")


def _check_sweep_name(name: str) -> None:
    forbidden = re.search(r"^[\W_]|[^\w\-+=,. ]", name)
    if forbidden:
        verb = "start with" if forbidden.start() == 0 else "hold"
        raise InputError(
            f"the name cannot {verb} {forbidden[0]!r}: it becomes a folder, with no slash. "
            "Use letters and digits, and after the first also _ - + = , ."
        )
    if not 0 < len(name.encode()) <= _LONGEST_NAME_BYTES or name == "zarr.json":
        raise InputError(
            f"the name must have 1 to {_LONGEST_NAME_BYTES} bytes, and not be zarr.json."
        )


def _sweep_fields(name: str, table: Any) -> dict[str, Field]:
    """Return the fields of a sweep, which are sure to include "code" and "channel"."""
    if not isinstance(table, dict):
        raise InputError(f"this is no table. Give each sweep a name: [sweep.NAME], then {name} = …")
    fields = by_canonical_key(table)
    for key in ("code", "channel"):
        if key not in fields:
            raise InputError(f"there is no {key}.{_hint_for_missing_key(key, name, fields)}")
    if "store" in fields:
        raise InputError("store belongs at the top of the file, above the first [sweep.NAME].")
    return fields


def _hint_for_missing_key(missing_key: str, sweep_name: str, fields: dict[str, Field]) -> str:
    # TOML reads [sweep.d0.5] as a table "5" inside the sweep "d0".
    for field in fields.values():
        if isinstance(field.value, dict) and missing_key in field.value:
            return f' A name with a dot needs quotes: [sweep."{sweep_name}.{field.typed_key}"].'
    for key, field in fields.items():
        if f'"{missing_key}"?' in suggest(key, _SWEEP_KEYS):
            return f' Did you mean "{missing_key}" for {show(field.typed_key)}?'
    return ""


def _take(fields: dict[str, Field], key: str, default: Any) -> Any:
    return fields.pop(key).value if key in fields else default


def _read_ms(typed: Any) -> list[int | str]:
    """Return the distinct values of M: ascending numbers first, and then "auto" and "full"."""
    # An empty list is kept whole, so that `expand` refuses it.
    items = typed if isinstance(typed, list) and typed else [typed]
    values: list[Any] = []
    for item in items:
        if isinstance(item, dict):  # A range seldom falls on whole numbers, so it is rounded.
            values += map(round, expand("M", item))
        else:
            values += expand("M", item)
        with at("M"):
            check_count(len(values), limits.ENTRIES_PER_AXIS, "values")
    ms = {COMPONENTS.parse("M", m) for m in expand("M", values)}
    return sorted(ms, key=lambda m: (isinstance(m, str), m))


def _read_save(typed: Any) -> tuple[str, ...]:
    if typed == []:
        return ()
    names = Strings("save").parse("save", typed)
    return tuple(sorted({Choice("save", SAVED_ARRAYS).parse("save", name) for name in names}))
