"""A job from Python values: the same keys as in a file, and also objects and arrays."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.channels import CHANNELS, Channel, as_channel
from sweep_engine.codes import Code, as_code
from sweep_engine.codes.wanted import Search
from sweep_engine.errors import InputError, at
from sweep_engine.inputs import objects
from sweep_engine.inputs.functions import search_in
from sweep_engine.inputs.text import find_file, resolve
from sweep_engine.job.entries import GIVEN, REGISTRIES, Entry
from sweep_engine.job.job import Job
from sweep_engine.job.reading import read_sweep
from sweep_engine.job.values import check_count
from sweep_engine.limits import POINTS_PER_JOB
from sweep_engine.store.grid import Item

_LONGEST_LIST = 2000


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items() if each is not None}
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "__array__") and not objects.is_qutip(value):
        return np.asarray(value).tolist()
    return [_plain(each) for each in value] if isinstance(value, list | tuple | range) else value


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | dict):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float)


def _contents(built: Code | Channel) -> Iterator[Any]:
    if isinstance(built, Code):
        yield built.dims, built.bosonic, built.tail, built.group
        if not built.group:
            yield built.mixture if built.dicke is None else built.dicke
    elif parts := getattr(built, "parts", ()):
        yield built.name
        yield from (each for part in parts for each in _contents(part))
    elif isinstance(built.acts_on, int):
        yield built.acts_on, built.dims, built.conjugate
        for stage in built.stages(built.acts_on):
            yield stage.flaw.given if stage.flaw else stage.operators
    elif origin := vars(built).get("origin"):
        yield origin
    else:
        raise InputError("a Channel must come from sweep_engine.channels, or be given as arrays.")


def _entry(noun: str, built: Code | Channel, label: str | None) -> Entry:
    digest = hashlib.sha256()
    for each in _contents(built):
        whole = isinstance(each, np.ndarray)
        digest.update(repr((each.shape, each.dtype.char) if whole else each).encode())
        digest.update(each.tobytes() if whole else b"")
    fingerprint = digest.hexdigest()[:32]
    item = Item(GIVEN.name, label or f"{noun} {fingerprint[:6]}", {}, {}, fingerprint, {})
    return Entry(noun, item, {"value": built}, {})


def _spec(noun: str, value: Any, label: str | None = None) -> Any:
    """A table; or an entry, if the value is no kind with plain parameters."""
    kinds = REGISTRIES[noun].kinds
    if callable(value) and not objects.is_qutip(value) and not isinstance(value, Channel):
        if (kind := kinds.get(getattr(value, "__name__", ""))) is None or kind.build is not value:
            raise InputError(
                f"a function of your own must lie in a module, so that every rank finds it and the "
                f'store notices edits: {noun}={{"kind": "python", "target": "module:function"}}.'
            )
        value = kind.name
    own = isinstance(value, Channel if noun == "channel" else Code | Search)
    name, parameters = vars(value).get("origin", (None, {})) if own else (None, {})
    if name not in (None, "file", "python", "lindblad") and "path" not in parameters:
        value = {"kind": name, **parameters}
    if not isinstance(value, str | Mapping):
        with at(noun):
            return _entry(noun, as_code(value) if noun == "code" else as_channel(value), label)
    table = {"kind": value} if isinstance(value, str) else dict(value)
    for key in (
        table.keys() & {"steps", "channels"} if table.get("kind") in ("sequence", "each") else ()
    ):
        table[key] = [_spec("channel", each) for each in table[key]]
    if table.get("kind") == "search" and table.get("start") is not None:
        table["start"] = _specs("code", table["start"])
    if table.get("kind") == "lindblad" and not ({"path", "target"} & table.keys()):
        with at(noun):  # its operators stay arrays, and are told apart by their contents
            parameters = {key: table[key] for key in table.keys() & {"jumps", "hamiltonian"}}
            known = _entry(noun, CHANNELS.kinds["lindblad"].build(1.0, **parameters), None).item
        stem = label or table.get("label") or f"lindblad {known.fingerprint[:6]}"
        if "time" not in table:
            return Entry(
                noun, Item("lindblad", stem, {}, {}, known.fingerprint, {}), parameters, {}
            )
        return _entry(
            noun,
            CHANNELS.kinds["lindblad"].build(table["time"], **parameters),
            f"{stem}(time={table['time']})",
        )
    return _plain(table | {"label": label or table.get("label")})


def _is_one(noun: str, values: Any) -> bool:
    """Whether a list is one code's words or generators, or one channel's operators."""
    first = values[0]
    if isinstance(first, str | Mapping | Code | Channel) or objects.is_map(first):
        return False
    if objects.is_qutip(first):
        return bool(first.isket or first.isbra or noun == "channel")
    if objects.is_qiskit(first) or objects.package(first) == "stim":
        return not hasattr(first, "to_labels")
    if objects.is_sequence(first) and len(first) and not np.isscalar(first[0]):
        return noun == "channel" and not _is_one(noun, first)
    shape = np.shape(first) if not callable(first) else ()
    return sum(size > 1 for size in shape) == (1 if noun == "code" else 2)


def _specs(noun: str, value: Any) -> list[Any]:
    if isinstance(value, Mapping) and "kind" not in value:
        return [_spec(noun, each, str(label)) for label, each in value.items()]
    many = isinstance(value, list | tuple) and (not value or not _is_one(noun, value))
    return [_spec(noun, each) for each in (value if many else [value])]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        return f"{_toml([value[0], value[-1]])} # and {len(value) - 2} more"
    if isinstance(value, list):
        return "[" + ", ".join(_toml(each) for each in value if _is_plain(each)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)


def given_job(name: str, keys: Mapping[str, Any], store: Path) -> Job:
    """Its text is for the store's record, and leaves out what was given as objects."""
    search_in([folder := Path.cwd()])
    table = {
        key: _specs(key, value) if key in REGISTRIES else _plain(value)
        for key, value in keys.items()
        if value is not None
    }
    sweep = read_sweep(name, table, lambda typed: find_file(resolve(folder, typed)))
    check_count(np.prod(sweep.grid.shape, dtype=float), POINTS_PER_JOB, "points in the job")
    lines = [
        f"[sweep.{json.dumps(name)}]",
        *(f"{json.dumps(k)} = {_toml(v)}" for k, v in table.items()),
    ]
    return Job(Path("run_sweep"), "\n".join(lines), store, [sweep], [folder], {})
