"""The codes and channels of a job: their parameters, labels and fingerprints."""

import functools
import hashlib
import itertools
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep_engine import limits
from sweep_engine.channels import CHANNELS
from sweep_engine.codes import CODES
from sweep_engine.errors import InputError, at, suggest
from sweep_engine.inputs.functions import source_file, spelling
from sweep_engine.job.values import by_canonical_key, check_count, expand, is_range
from sweep_engine.parameters import Number, Text, show, to_number
from sweep_engine.registry import Kind, Registry
from sweep_engine.store.grid import Item, digest

REGISTRIES: dict[str, Registry[Any]] = {"code": CODES, "channel": CHANNELS}
_LONGEST = 40
"""A longer value is shortened in a label."""


@functools.cache
def _digest_of(path: Path, changed: int, size: int) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def file_digest(path: Path) -> str:
    try:
        stat = path.stat()
        return _digest_of(path, stat.st_mtime_ns, stat.st_size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None


@dataclass(frozen=True, eq=False)
class Entry:
    noun: str
    item: Item
    arguments: dict[str, Any]
    files: dict[Path, str]
    """What it is built from, with the digests that went into its fingerprint."""

    @property
    def kind(self) -> Kind[Any]:
        return REGISTRIES[self.noun].kinds[self.item.kind]

    @property
    def place(self) -> str:
        return f'{self.noun} "{self.item.label}"'

    def build(self, **noise: Any) -> Any:
        return self.kind.build(**self.arguments, **noise)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + " ".join(map(_text, value)) + "]"
    return " ".join(value.split()) if isinstance(value, str) else show(value)


def _short(value: Any) -> str:
    text = _text(value)
    if len(text) <= _LONGEST and not isinstance(value, dict):
        return text
    return f"{text[: _LONGEST - 12]}...{digest(value)[:6]}"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _choices(kind: Kind[Any], name: str, value: Any) -> list[Any]:
    """The values that one parameter takes."""
    if name in kind.parameters or not kind.open_ended:
        parameter = kind.parameters.get(name)
        values = expand(name, value) if isinstance(parameter, Number) else [value]
        values = [kind.parse({name: each})[name] for each in values]
    elif not name.isidentifier():
        raise InputError(f"{show(name)} cannot be the name of a function's parameter.")
    elif is_range(value) or (isinstance(value, list) and all(map(_is_number, value))):
        values = expand(name, value)
    elif isinstance(value, list) and all(isinstance(each, list) for each in value):
        values = value  # [[1, 2]] passes the list itself
    else:
        values = [value]
    for each in filter(_is_number, values):
        to_number(name, each)
    if all(map(_is_number, values)):
        return sorted(set(values))
    return list({repr(each): each for each in values}.values())


def _entry(
    noun: str,
    kind: Kind[Any],
    given: dict[str, Any],
    label: str | None,
    swept: set[str],
    locate: Callable[[Path], Path],
) -> Entry:
    arguments = {k: locate(v) if isinstance(v, Path) else v for k, v in given.items()}
    paths = {key: value for key, value in arguments.items() if isinstance(value, Path)}
    if kind.open_ended and (source := source_file(given["target"])):
        paths["source"] = source
    contents = {key: file_digest(path) for key, path in paths.items()}
    plain = {
        k: v.as_posix().replace("\\", "/") if isinstance(v, Path) else v for k, v in given.items()
    }
    defaults = {key: value for key, value in kind.defaults.items() if value is not None}
    parameters = json.loads(json.dumps({**defaults, **plain}, default=str))
    # Defaults are left out, so that a parameter added to a kind leaves old labels as they are.
    special = {key: value for key, value in plain.items() if value != defaults.get(key)}
    listed = swept if label else special.keys()
    shown = {key: _short(value) for key, value in plain.items() if key in listed}
    stem = label or (given["target"] if shown.pop("target", None) else kind.name)
    meaning = {key: float(value) if _is_number(value) else value for key, value in special.items()}
    item = Item(kind.name, stem, shown, parameters, digest([kind.name, {**meaning, **contents}]))
    return Entry(noun, item, arguments, {paths[key]: contents[key] for key in paths})


def _entries(noun: str, spec: Any, locate: Callable[[Path], Path]) -> list[Entry]:
    if not isinstance(spec, str | dict):
        raise InputError(f"{noun} = {show(spec)} must be a name, a table, or a list of them.")
    table = by_canonical_key({"kind": spec} if isinstance(spec, str) else spec)
    if "kind" not in table:
        near = [typed for name, (typed, _) in table.items() if "?" in suggest(name, ["kind"])]
        hint = f'Did you mean "kind" for {show(near[0])}?' if near else 'Add kind = "…".'
        raise InputError(f"a {noun}'s table needs a kind. {hint}")
    kind = REGISTRIES[noun].find(table.pop("kind")[1])
    label = Text("label").parse("label", table.pop("label")[1]) if "label" in table else None
    given = {name: value for name, (_, value) in table.items()}
    if kind.open_ended:
        kind.require(set(given))
        target = kind.parse({"target": given["target"]})["target"]
        given = {
            name if name in kind.parameters else spelling(target, typed): value
            for name, (typed, value) in table.items()
        }
    order = [name for name in kind.parameters if name in given]
    order += sorted(name for name in given if name not in kind.parameters)
    choices = {name: _choices(kind, name, given[name]) for name in order}
    check_count(math.prod(map(len, choices.values())), limits.ENTRIES_PER_AXIS, f"{noun}s")
    swept = {
        name
        for name in order
        if choices[name] != [given[name]] and _is_many(kind, name, given[name])
    }
    return [
        _entry(noun, kind, dict(zip(order, values, strict=True)), label, swept, locate)
        for values in itertools.product(*choices.values())
    ]


def _is_many(kind: Kind[Any], name: str, value: Any) -> bool:
    """Whether it was written as a list or range of numbers. A label of the user's shows those."""
    numeric = isinstance(kind.parameters.get(name), Number) or name not in kind.parameters
    return numeric and isinstance(value, list | dict)


def read_entries(noun: str, value: Any, locate: Callable[[Path], Path]) -> list[Entry]:
    """Expand a name, a table or a list of them. Repeats are dropped."""
    found: dict[str, Entry] = {}
    for spec in value if isinstance(value, list) else [value]:
        with at(noun):
            entries = _entries(noun, spec, locate)
        for entry in entries:
            if found.setdefault(entry.item.label, entry).item.fingerprint != entry.item.fingerprint:
                raise InputError(f'two different {noun}s have the label "{entry.item.label}".')
        check_count(len(found), limits.ENTRIES_PER_AXIS, f"{noun}s")
    if not found:
        raise InputError(f"{noun} = [] names no {noun}, so the grid is empty.")
    return list(found.values())
