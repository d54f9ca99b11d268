"""One code or channel of a job: its parameters, label and fingerprint, and how it is built."""

import functools
import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sweep_engine.channels import CHANNELS
from sweep_engine.codes import CODES
from sweep_engine.errors import InputError
from sweep_engine.inputs.functions import other_sources, parameter_names, source_file
from sweep_engine.parameters import Follows, Number, Parts, show
from sweep_engine.registry import Kind, Registry
from sweep_engine.store.grid import Item, digest

REGISTRIES: dict[str, Registry[Any]] = {"code": CODES, "channel": CHANNELS}
GIVEN: Kind[Any] = Kind("object", "Built in Python", lambda value: value, {}, {}, False)
_USERS_OWN = ("file", "python", "stabilizer", "lindblad", GIVEN.name)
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
    """What it and its parts are built from, with the digests that the store has."""
    parts: tuple["Entry", ...] = ()
    _taken: dict[str, bool] = field(default_factory=dict)

    @property
    def kind(self) -> Kind[Any]:
        return (
            GIVEN if self.item.kind == GIVEN.name else REGISTRIES[self.noun].kinds[self.item.kind]
        )

    @property
    def place(self) -> str:
        return f'{self.noun} "{self.item.label}"'

    @property
    def target(self) -> str | None:
        return self.arguments.get("target")

    @property
    def starts(self) -> int:
        """Of a search. Other kinds have none."""
        own = self.noun == "code" and self.item.kind == "search"
        return int(self.item.parameters["starts"] + len(self.parts)) if own else 0

    def walk(self) -> Iterator["Entry"]:
        """Itself, and all its parts."""
        yield self
        for part in self.parts:
            yield from part.walk()

    @functools.cached_property
    def calls_user(self) -> bool:
        return any(each.target for each in self.walk())

    @functools.cached_property
    def is_users(self) -> bool:
        return any(each.item.kind in _USERS_OWN for each in self.walk())

    @functools.cached_property
    def followed(self) -> set[str]:
        """The axes that its parameters follow."""
        values = (value for each in self.walk() for value in each.arguments.values())
        return {value.axis for value in values if isinstance(value, Follows)}

    @property
    def numeric_parameters(self) -> list[str]:
        """Its own, with "**" if its function takes any."""
        own = [name for name, rule in self.kind.parameters.items() if isinstance(rule, Number)]
        return own + (parameter_names(self.target) if self.target else [])

    def takes(self, axis: str) -> bool:
        """Whether the noise axis becomes a parameter of its own."""
        if axis not in self._taken:
            rivals = getattr(self.kind.parameters.get(axis), "rivals", ())
            known = {axis, "**"} & set(self.numeric_parameters)
            free = not self.arguments.keys() & {axis, *rivals}
            self._taken[axis] = self.noun == "channel" and bool(known) and free
        return self._taken[axis]

    def varies(self, axis: str | None) -> bool:
        return bool(axis and (axis in self.followed or any(x.takes(axis) for x in self.walk())))

    def build(self, **noise: Any) -> Any:
        arguments = self.arguments | {axis: v for axis, v in noise.items() if self.takes(axis)}
        if self.followed:
            for name, value in self.arguments.items():
                arguments[name] = (
                    value.at(noise[value.axis]) if isinstance(value, Follows) else value
                )
        if self.starts and self.parts:
            arguments["start"] = self.parts[0].build(**noise)
        elif self.parts:
            (name,) = self.kind.parameters
            varying = (any(map(part.varies, noise)) for part in self.parts)
            pairs = zip(self.parts, varying, strict=True)
            arguments[name] = [part.build(**noise) if own else _once(part) for part, own in pairs]
        return self.kind.build(**arguments)


@functools.lru_cache(maxsize=64)
def _once(entry: Entry) -> Any:
    return entry.build()


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + " ".join(map(_text, value)) + "]"
    return " ".join(value.split()) if isinstance(value, str) else show(value)


def _short(value: Any) -> str:
    text = _text(value)
    if len(text) <= _LONGEST and not isinstance(value, dict):
        return text
    return f"{text[: _LONGEST - 12]}...{digest(value)[:6]}"


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _plain(value: Any) -> Any:
    if isinstance(value, Path):
        return value.as_posix().replace("\\", "/")
    return str(value) if isinstance(value, Follows) else value


def make_entry(
    noun: str,
    kind: Kind[Any],
    given: dict[str, Any],
    label: str | None,
    swept: set[str],
    locate: Callable[[Path], Path],
) -> Entry:
    """A label of the user's shows only the parameters that are `swept`."""
    arguments = {k: locate(v) if isinstance(v, Path) else v for k, v in given.items()}
    paths = {key: value for key, value in arguments.items() if isinstance(value, Path)}
    modules = other_sources(given["target"]) if "target" in given else {}
    if "target" in given and (source := source_file(given["target"])):
        paths["source"] = source
    contents = {key: file_digest(path) for key, path in paths.items()}
    plain = {key: _plain(value) for key, value in given.items()}
    defaults = {key: value for key, value in kind.defaults.items() if value is not None}
    parameters = json.loads(json.dumps({**defaults, **plain}, default=str))
    # Defaults are left out, so that a parameter added to a kind leaves old labels as they are.
    special = {key: value for key, value in plain.items() if value != defaults.get(key)}
    listed = swept if label else special.keys()
    shown = {key: _short(value) for key, value in plain.items() if key in listed}
    stem = label or (
        given["target"] if kind.name == "python" and shown.pop("target") else kind.name
    )
    meaning = {key: float(value) if is_number(value) else value for key, value in special.items()}
    fingerprint = digest([kind.name, {**meaning, **contents}])
    digests = {name: file_digest(path) for name, path in modules.items()}
    own = digests if kind.name in _USERS_OWN else None
    files = {path: file_digest(path) for path in (*paths.values(), *modules.values())}
    return Entry(noun, Item(kind.name, stem, shown, parameters, fingerprint, own), arguments, files)


def search_entry(plain: Entry, starts: int, start: Entry | None, swept: bool) -> Entry:
    """`starts` is in neither label nor fingerprint, so that it can be raised."""
    item, parts = plain.item, (start,) if start else ()
    named = {"start": start.item.label} if start else {}
    item = replace(
        item,
        shown=item.shown | {key: _short(value) for key, value in named.items() if swept},
        parameters=item.parameters | {"starts": starts} | named,
        fingerprint=digest([item.fingerprint, item.stem, *(x.item.fingerprint for x in parts)]),
        modules=start.item.modules if start else None,
    )
    return Entry(
        "code", item, plain.arguments | {"starts": starts}, start.files if start else {}, parts
    )


def combine_entries(
    kind: Kind[Any], parts: tuple[Entry, ...], label: str | None, swept: set[str]
) -> Entry:
    """The parameters of part n get the suffix _n."""
    items, files = [part.item for part in parts], {k: v for x in parts for k, v in x.files.items()}
    (name,) = (name for name, rule in kind.parameters.items() if isinstance(rule, Parts))
    parameters: dict[str, Any] = {name: ", ".join(item.stem for item in items)}
    for number, item in enumerate(items, 1):
        parameters |= {f"{key}_{number}": value for key, value in item.parameters.items()}
    shown = {key: _short(parameters[key]) for key in parameters if key in swept} if label else {}
    modules = {k: v for item in items for k, v in (item.modules or {}).items()}
    fingerprint = digest([kind.name, [item.fingerprint for item in items]])
    item = Item(
        kind.name,
        label or kind.name,
        shown,
        parameters,
        fingerprint,
        modules,
        [] if label else items,
    )
    return Entry("channel", item, {}, files, parts)
