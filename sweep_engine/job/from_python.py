"""A job from the arguments of `run_sweep`.

The arguments have the same keys as a sweep in a job file, but a code or a channel may also be an
object or an array. Each is turned into a *spec*. Wherever possible that is the table which a job
file would have, so that `codes.cat(1.5)` gets the same label and fingerprint as
`{ kind = "cat", alpha = 1.5 }`, and both can share a store. Anything else becomes a finished
`Entry` that holds a copy of it. `job_file.read_sweep` then reads the specs as it would a file's.
"""

import copy
import itertools
import json
import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.channels import Channel, as_channel
from sweep_engine.channels.lindblad import lindblad, operators_digest
from sweep_engine.channels.recoveries import as_recovery
from sweep_engine.codes import CODES, Code, as_code
from sweep_engine.codes.search_space import Search
from sweep_engine.errors import InputError, at, suggest
from sweep_engine.identity import content_digest
from sweep_engine.inputs import objects
from sweep_engine.inputs.functions import FunctionAtHand
from sweep_engine.job import scoring
from sweep_engine.job.entries import GIVEN, REGISTRIES, Entry
from sweep_engine.job.folder import JobFolder
from sweep_engine.job.grid import LABEL_DIGEST_DIGITS, NOUNS, InputSpec
from sweep_engine.job.job import Job
from sweep_engine.job.job_file import read_sweep
from sweep_engine.job.values import by_canonical_key, canonical_table, check_count
from sweep_engine.limits import POINTS_PER_JOB
from sweep_engine.parameters import canonical_name, show
from sweep_engine.summaries import channel_contents, code_contents

_LINDBLAD_PARAMETERS = ("time", "jumps", "hamiltonian")
_LONGEST_RECORDED_LIST = 2000
"""Of a longer list, the job's text gives only the ends, so that the store's record stays small."""


def given_job(name: str, keys: Mapping[str, Any], store: Path) -> Job:
    """Make a job of one sweep from Python values.

    Args:
        name: The sweep's name.
        keys: The keys of the sweep, such as "code", "channel" and "gamma". None means "not given".
        store: The path of the store.

    Returns:
        The checked job. Its text is only for the store's record, and leaves out all that was given
        as objects.
    """
    folder = JobFolder(Path.cwd())
    table = {}
    for key, value in keys.items():
        if value is None:
            continue
        if key in NOUNS:
            table[key] = _specs(key, value)
        elif key in scoring.KEYS:
            table[key] = _what_is_scored(key, value)
        else:
            table[key] = _as_toml_value(value)
    for key in (*NOUNS, *scoring.KEYS):
        _name_functions_at_hand(table.get(key), names={})
    sweep = read_sweep(name, table, folder)
    check_count(np.prod(sweep.grid.shape, dtype=float), POINTS_PER_JOB, "points in the job")
    lines = [f"[sweep.{json.dumps(name)}]", *_toml_assignments(table)]
    return Job(Path("run_sweep"), "\n".join(lines), store, [sweep], folder)


def has_functions_at_hand(job: Job) -> bool:
    """Return whether a job calls a function that was handed over as an object."""
    entries = (entry for sweep in job.sweeps for entry in (*sweep.codes, *sweep.channels))
    return any(isinstance(part.target, FunctionAtHand) for each in entries for part in each.walk())


def _name_functions_at_hand(spec: Any, names: dict[str, Any]) -> None:
    """Replace each function that stands as a `target` by a name that no other function has."""
    members = spec.values() if isinstance(spec, dict) else spec if isinstance(spec, list) else ()
    for member in members:
        _name_functions_at_hand(member, names)
    if isinstance(spec, dict) and callable(function := spec.get("target")):
        stem = getattr(getattr(function, "func", function), "__name__", "function").strip("<>")
        candidates = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
        name = next(name for name in candidates if names.setdefault(name, function) is function)
        spec["target"] = FunctionAtHand.of(function, name)


def _what_is_scored(key: str, value: Any) -> Any:
    """Return `recovery` or `designed_for` as a job file would have it, or else as an entry."""
    is_an_operator = objects.is_qutip(value) or objects.is_map(value) or hasattr(value, "pieces")
    is_numbers = np.isscalar(value) or (objects.is_sequence(value) and all(map(np.isscalar, value)))
    if isinstance(value, Mapping | Path) or is_numbers:
        is_a_channel = key == "designed_for" and isinstance(value, Mapping) and "kind" in value
        return _spec("channel", value) if is_a_channel else _as_toml_value(value)
    if key == "designed_for":
        return _spec("channel", value)
    if callable(value) and not is_an_operator:
        return {"kind": "python", "target": value}
    with at(key):
        return _object_entry(key, as_recovery(value), None)


def _specs(noun: str, value: Any) -> list[Any]:
    """Return the specs of one code or channel, of a list of them, or of a dict of them by label."""
    if isinstance(value, Mapping) and "kind" not in value:
        return [_spec(noun, member, str(label)) for label, member in value.items()]
    if isinstance(value, list | tuple) and not _is_single(noun, value):
        return [_spec(noun, member) for member in value]
    return [_spec(noun, value)]


def _is_single(noun: str, members: Any) -> bool:
    """Return whether a list is one code or one channel, and not several.

    [ket, ket] is one code and [matrix, matrix] one channel. But [matrix, matrix] is two codes, and
    ["leung", "shor"] and [[matrix, matrix], [matrix]] are two of their kind.
    """
    if len(members) == 0:
        return False
    first = members[0]
    if isinstance(first, str | Mapping | Code | Channel) or objects.is_map(first):
        return False
    if objects.is_qutip(first):
        return bool(first.isket or first.isbra or noun == "channel")
    if objects.is_qiskit(first) or objects.is_pauli(first):
        is_list_of_paulis = hasattr(first, "to_labels")
        return not is_list_of_paulis
    if objects.is_sequence(first) and len(first) and not np.isscalar(first[0]):
        # The first member is nested too. Unless it is a whole channel, it is a Kraus operator.
        return noun == "channel" and not _is_single(noun, first)
    shape = () if callable(first) else np.shape(first)
    axis_count = sum(size > 1 for size in shape)
    # A code is a list of vectors, and a channel is a list of matrices.
    return axis_count == (1 if noun == "code" else 2)


def _spec(noun: str, value: Any, label: str | None = None) -> Any:
    """Return one code or channel as a job file's table, or else as an entry with a copy of it.

    "leung", codes.leung and codes.leung() all become {"kind": "leung"}. An array, an object whose
    codewords were edited, and a `lindblad` table with arrays become entries.
    """
    is_an_operator = objects.is_qutip(value) or objects.is_map(value) or hasattr(value, "shape")
    if callable(value) and not is_an_operator and not isinstance(value, Channel):
        _refuse_the_other_sort(noun, value)
        own = REGISTRIES[noun].kinds.get(getattr(value, "__name__", ""))
        value = own.name if own and own.build is value else {"kind": "python", "target": value}
    with at(noun):
        if noun == "code" and isinstance(value, Search) and "origin" in vars(value):
            value = _search_table(value)
        elif isinstance(value, Code if noun == "code" else Channel):
            value = _equivalent_table(value) or value
        if not isinstance(value, str | Mapping):
            built = as_code(value) if noun == "code" else as_channel(value)
            return _object_entry(noun, built, label)

        table = _without_none({"kind": value} if isinstance(value, str) else value)
        canonical = canonical_table(table)
        kind = canonical_name(canonical.get("kind"))
        names_a_source = "path" in canonical or "target" in canonical
        if noun == "channel" and kind == "lindblad" and not names_a_source:
            return _lindblad_entry(canonical, label)
    return _finished_table(noun, table, kind, label)


def _finished_table(noun: str, table: dict[str, Any], kind: str, label: str | None) -> Any:
    """Turn the channels or codes inside a table into specs too, and add the label."""
    typed_keys = {key: field.typed_key for key, field in by_canonical_key(table).items()}
    known = REGISTRIES[noun].kinds.get(kind)
    for name in known.level_parameters if known else ():
        if name in typed_keys:
            table[typed_keys[name]] = _specs("code", table[typed_keys[name]])
    parts_key = typed_keys.get((known and known.parts_parameter) or "")
    if parts_key and isinstance(table[parts_key], list | tuple):
        table[parts_key] = [_spec("channel", part) for part in table[parts_key]]
    if kind == "search" and "start" in typed_keys:
        start_key = typed_keys["start"]
        table[start_key] = _specs("code", table[start_key])
    if label:
        table[typed_keys.get("label", "label")] = label
    return _as_toml_value(table)


def _refuse_the_other_sort(noun: str, function: Any) -> None:
    (other,) = (REGISTRIES[name] for name in NOUNS if name != noun)
    if any(kind.build is function for kind in other.kinds.values()):
        raise InputError(f"a {other.noun} stands where the {noun} should. The code comes first.")


def _equivalent_table(built: Code | Channel) -> dict[str, Any] | None:
    """Return the table that a job would have for an object, if that builds just the same object.

    The registry has left the kind and the arguments in the object's `origin`. They are of no use if
    they name a file or a function, which may have changed since.
    """
    kind, parameters = vars(built).get("origin", (None, {}))
    if kind in (None, "file", "python", "lindblad") or "path" in parameters:
        return None
    if isinstance(built, Channel):
        # A channel cannot be edited, but the arrays from which its parts were built can.
        if parts_key := REGISTRIES["channel"].kinds[kind].parts_parameter:
            return {"kind": kind, **parameters, parts_key: vars(built)["parts"]}
        return {"kind": kind, **parameters}
    with suppress(InputError):  # A code's codewords may have been edited since it was built.
        rebuilt = CODES.kinds[kind].build(**parameters)
        if _fingerprint(as_code(rebuilt)) == _fingerprint(as_code(built)):
            return {"kind": kind, **parameters}
    return None


def _search_table(search: Search) -> dict[str, Any]:
    """If the code that a search was to start from has since been edited, its own copy counts."""
    _, parameters = vars(search)["origin"]
    table = {"kind": "search", **parameters}
    if search.start_words is None:
        return table
    with suppress(InputError):
        rebuilt: Any = CODES.kinds["search"].build(**parameters)
        if np.array_equal(rebuilt.start_words, search.start_words):
            return table
    return table | {"start": search.code(search.start_words)}


def _fingerprint(built: Code | Channel) -> str:
    if isinstance(built, Code):
        return content_digest(code_contents(built))
    has_contents = isinstance(built.acts_on, int) or hasattr(built, "parts")
    if not has_contents and "origin" not in vars(built):
        raise InputError("a Channel must come from sweep_engine.channels, or be given as arrays.")
    return content_digest(channel_contents(built))


def _object_entry(noun: str, built: Code | Channel, label: str | None) -> Entry:
    fingerprint = _fingerprint(built)
    stem = label or f"{noun} {fingerprint[:LABEL_DIGEST_DIGITS]}"
    spec = InputSpec(GIVEN.name, stem, shown={}, parameters={}, fingerprint=fingerprint, modules={})
    return Entry(noun, spec, arguments={"value": built}, files={})


def _lindblad_entry(table: dict[str, Any], label: str | None) -> Entry:
    """Make the entry of a master equation whose operators are arrays, and give its fingerprint."""
    unknown_keys = table.keys() - {"kind", "label", *_LINDBLAD_PARAMETERS}
    if unknown_keys:
        key = min(unknown_keys)
        hint = 'Did you mean "hamiltonian"?' if key == "h" else suggest(key, _LINDBLAD_PARAMETERS)
        raise InputError(f"lindblad has no parameter {show(key)}, unless it has a target. {hint}")
    operators = {key: copy.deepcopy(table.get(key)) for key in ("jumps", "hamiltonian")}
    fingerprint = operators_digest(**operators)
    stem = label or table.get("label") or f"lindblad {fingerprint[:LABEL_DIGEST_DIGITS]}"
    if "time" in table:
        built = lindblad(table["time"], **operators)
        return _object_entry("channel", built, f"{stem}(time={table['time']})")
    # The time is left for the noise axis to give.
    spec = InputSpec("lindblad", stem, shown={}, parameters={}, fingerprint=fingerprint, modules={})
    return Entry("channel", spec, arguments=operators, files={})


def _without_none(table: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key): value for key, value in table.items() if value is not None}


def _as_toml_value(value: Any) -> Any:
    """Return a value in the types that TOML has. An object that has no such form is left alone."""
    if isinstance(value, Mapping):
        return {key: _as_toml_value(member) for key, member in _without_none(value).items()}
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "__array__") and not objects.is_qutip(value):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [_as_toml_value(member) for member in value]
    return value


def _is_toml_value(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(_is_toml_value, value.values()))
    if isinstance(value, list):
        return all(map(_is_toml_value, value))
    return isinstance(value, str | int | float)


def _toml_assignments(table: dict[str, Any]) -> list[str]:
    return [f"{json.dumps(key)} = {_toml_text(value)}" for key, value in table.items()]


def _toml_text(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_toml_assignments(value)) + " }"
    if isinstance(value, list) and len(value) > _LONGEST_RECORDED_LIST:
        return f"{_toml_text([value[0], value[-1]])} # and {len(value) - 2} more"
    if isinstance(value, list):
        members = [_toml_text(member) for member in value if _is_toml_value(member)]
        return "[" + ", ".join(members) + "]"
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return json.dumps(value, ensure_ascii=False, default=str)
