"""A sweep's keys `recovery` and `designed_for`, which say what recovery is to be scored.

Either becomes a part of each of the sweep's channels, whose label stays as it is. So it is in the
channel's fingerprint, and a store never mixes the scores of two recoveries. Its files and functions
are watched and carried as the channel's own are.
"""

from dataclasses import replace
from typing import Any

from sweep_engine.errors import InputError, at, suggest
from sweep_engine.identity import digest
from sweep_engine.job.entries import GIVEN, Entry, Scoring
from sweep_engine.job.expansion import read_entries
from sweep_engine.job.folder import JobFolder
from sweep_engine.job.values import Field, by_canonical_key, is_number, is_range
from sweep_engine.parameters import show, to_number

KEYS = ("recovery", "designed_for")


def take_scoring(fields: dict[str, Field], folder: JobFolder) -> Scoring | None:
    """Take `recovery` or `designed_for` out of a sweep's fields, and read it.

    Numbers under those names stay, since they can only be parameters of a user's function.
    """
    names = [name for name in KEYS if name in fields and not _are_numbers(fields[name].value)]
    if not names:
        return None
    if len(names) > 1:
        raise InputError("your own recovery is not designed_for anything. Keep one of the two.")
    (name,) = names
    value = fields.pop(name).value
    if name == "recovery":
        spec = {"kind": "file", "path": value} if isinstance(value, str) else value
        return Scoring(name, entry=_one_entry("recovery", spec, folder, name))
    if not isinstance(value, dict) or "kind" in by_canonical_key(value):
        return Scoring(name, entry=_one_entry("channel", value, folder, name))
    with at(name):
        if not value:
            raise InputError(
                "give the values that the recovery is made for, as in { gamma = 0.05 }."
            )
        for field in by_canonical_key(value).values():
            if isinstance(field.value, list | dict):
                raise InputError(
                    f"{field.typed_key} takes one value. Use a sweep for each. For weights, or to "
                    "follow the axis, give a whole channel with its kind."
                )
        return Scoring(name, values={key: to_number(key, number) for key, number in value.items()})


def _are_numbers(value: Any) -> bool:
    items = value if isinstance(value, list) else [value]
    return all(is_number(item) or (is_range(item) and "kind" not in item) for item in items)


def _one_entry(noun: str, spec: Any, folder: JobFolder, key: str) -> Entry:
    is_an_array = isinstance(spec, list) and isinstance(spec[0], list)
    if is_an_array:
        raise InputError(
            f'{key}: save the array in a file, and give {{ kind = "file", path = … }}.'
        )
    entry, *others = read_entries(noun, spec, folder, key)
    if others:
        raise InputError(f"{key} takes one {noun}, not {1 + len(others)}. Use a sweep for each.")
    return entry


def with_scoring(channel: Entry, scoring: Scoring, axis: str | None) -> Entry:
    """Return the entry of a channel that comes with the recovery to score."""
    other = scoring.entry
    if other:
        for name in other.followed - {axis}:
            raise InputError(f"{scoring.key} follows {show(name)}, which is not the noise axis.")
        text, meaning = other.spec.label, other.spec.fingerprint
    else:
        with at("designed_for"):
            values = {_parameter_of(channel, key): value for key, value in scoring.values.items()}
        scoring = replace(scoring, values=values)
        text = meaning = ", ".join(f"{name}={show(values[name])}" for name in sorted(values))
    modules = channel.spec.modules
    if other and other.spec.modules is not None:
        modules = (modules or {}) | other.spec.modules
    spec = replace(
        channel.spec,
        parameters=channel.spec.parameters | {scoring.key: text},
        fingerprint=digest([channel.spec.fingerprint, scoring.key, meaning]),
        modules=modules,
    )
    files = channel.files | (other.files if other else {})
    return replace(channel, spec=spec, files=files, scoring=scoring)


def _parameter_of(channel: Entry, typed: str) -> str:
    """Spell a key as the channel does. An object from Python is checked when it is built."""
    parts = list(channel.walk())
    known = [name for part in parts for name in part.numeric_parameters]
    (canonical,) = by_canonical_key({typed: None})
    for name in (typed, canonical):
        if name in known or name.rpartition("_")[0] in known:
            return name
    if any(part.has_numeric_parameter(typed) or part.kind is GIVEN for part in parts):
        return typed
    raise InputError(f"{channel.place} has no parameter {show(typed)}. {suggest(typed, known)}")
