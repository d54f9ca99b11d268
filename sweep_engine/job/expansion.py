"""From the tables of codes and channels in a job to their entries.

One table can stand for many codes or channels: `{ kind = "cat", alpha = [1, 2] }` gives two. A
table is expanded into one entry for each combination of its parameters' values. `job_file.py` calls
`read_entries` for a sweep's `code` and for its `channel`, and `labelling.py` makes each entry.

A *spec* is what a job may write for a code or channel: a table, or just the name of a kind.
"""

import itertools
import math
from typing import Any

from sweep_engine import limits
from sweep_engine.errors import InputError, TooLargeError, at, suggest
from sweep_engine.inputs.functions import TARGET, spelling
from sweep_engine.job.entries import REGISTRIES, Entry
from sweep_engine.job.folder import JobFolder
from sweep_engine.job.labelling import combine_entries, make_entry, search_entry
from sweep_engine.job.values import (
    Field,
    as_list,
    by_canonical_key,
    canonical_table,
    check_count,
    expand,
    is_number,
    is_range,
)
from sweep_engine.parameters import (
    Choice,
    Follows,
    Number,
    Text,
    canonical_name,
    show,
    to_number,
)
from sweep_engine.registry import Kind


def read_entries(noun: str, value: Any, folder: JobFolder, place: str = "") -> list[Entry]:
    """Expand the codes, or the channels, of a sweep.

    Args:
        noun: "code" or "channel".
        value: A kind's name, a table, a finished entry, or a list of those.
        folder: Where input files and the user's modules are looked for.
        place: The key that messages name. By default it is the noun.

    Returns:
        At least one entry, in the order of the job. Repeats are dropped, so the labels all differ.
    """
    by_label: dict[str, Entry] = {}
    for spec in as_list(value):
        with at(place or noun):
            entries = _expand_spec(noun, spec, folder)
        for entry in entries:
            first = by_label.setdefault(entry.spec.label, entry)
            if first.spec.identity != entry.spec.identity or first.starts != entry.starts:
                raise InputError(f'two different {noun}s have the label "{entry.spec.label}".')
        check_count(len(by_label), limits.ENTRIES_PER_AXIS, f"{noun}s")
    if not by_label:
        raise InputError(f"{noun} = [] names no {noun}, so the grid is empty.")
    return list(by_label.values())


def _expand_spec(noun: str, spec: Any, folder: JobFolder, depth: int = 1) -> list[Entry]:
    """Expand one spec. `depth` is 1, plus the number of combining channels that enclose it."""
    if isinstance(spec, Entry):
        return [spec]
    fields = _fields_of(noun, spec)
    kind = REGISTRIES[noun].find(fields.pop("kind").value)
    label = Text("label").parse("label", fields.pop("label").value) if "label" in fields else None
    given = {name: field.value for name, field in fields.items()}

    if kind.parts_parameter or kind.level_parameters:
        kind.require(set(kind.parse(given)))
        return _expand_combination(kind, given, label, folder, depth)
    if noun == "code" and kind.name == "search":
        return _expand_search(kind, given, label, folder)
    if kind.name == "python":
        kind.require(set(given))
    if kind.open_ended and "target" in given:
        given = _arguments_for_a_function(kind, fields, folder)
    return _expand_parameters(noun, kind, given, label, folder)


def _fields_of(noun: str, spec: Any) -> dict[str, Field]:
    """Return the fields of a spec, which are sure to include "kind"."""
    if not isinstance(spec, str | dict):
        raise InputError(f"{noun} = {show(spec)} must be a name, a table, or a list of them.")
    fields = by_canonical_key({"kind": spec} if isinstance(spec, str) else spec)
    if "kind" not in fields:
        misspelt = [fields[name].typed_key for name in fields if "?" in suggest(name, ["kind"])]
        hint = f'Did you mean "kind" for {show(misspelt[0])}?' if misspelt else 'Add kind = "…".'
        raise InputError(f"a {noun}'s table needs a kind. {hint}")
    return fields


def _arguments_for_a_function(
    kind: Kind[Any], fields: dict[str, Field], folder: JobFolder
) -> dict[str, Any]:
    """The keys that go on to a user's function are spelt as that function spells them."""
    target = TARGET.within(folder.modules, fields["target"].value)
    if folder.check_target:
        folder.check_target(target)
    given = {}
    for name, field in fields.items():
        key = name if name in kind.parameters else spelling(target, field.typed_key)
        given[key] = field.value
    given["target"] = target
    return given


def _expand_combination(
    kind: Kind[Any], given: dict[str, Any], label: str | None, folder: JobFolder, depth: int
) -> list[Entry]:
    """Expand a code or channel made of others: each of its parts may itself stand for several."""
    noun = "channel" if kind.parts_parameter else "code"
    if depth > limits.NESTING:
        raise TooLargeError(f"{noun}s are nested {depth} deep; the limit is {limits.NESTING}.")
    further = kind.parse(given)
    if kind.parts_parameter:
        listed = enumerate(further.pop(kind.parts_parameter), 1)
        specs = {f"{kind.parts_parameter}, number {number}": [spec] for number, spec in listed}
    else:
        specs = {name: as_list(further.pop(name)) for name in kind.level_parameters}
    variants_of_parts = []
    for place, of_part in specs.items():
        with at(place):
            variants = [
                entry for spec in of_part for entry in _expand_spec(noun, spec, folder, depth + 1)
            ]
            if not variants or any(variant.starts for variant in variants):
                raise InputError("it must be a code with words, and no search.")
        variants_of_parts.append(variants)
    check_count(math.prod(map(len, variants_of_parts)), limits.ENTRIES_PER_AXIS, f"{noun}s")

    swept = set()
    for number, variants in enumerate(variants_of_parts, 1):
        for name, first_value in variants[0].spec.parameters.items():
            if any(variant.spec.parameters.get(name) != first_value for variant in variants):
                swept.add(f"{name}_{number}")
        if len({variant.spec.stem for variant in variants}) > 1:
            swept.add(list(specs)[number - 1])
    combinations = itertools.product(*variants_of_parts)
    return [combine_entries(kind, parts, further, label, swept) for parts in combinations]


def _expand_search(
    kind: Kind[Any], given: dict[str, Any], label: str | None, folder: JobFolder
) -> list[Entry]:
    """Expand a search into one entry for each space to search in and each code to start from."""
    typed_count = given.pop("starts", kind.defaults["starts"])
    if isinstance(typed_count, list | dict):
        raise InputError("starts must be one number. Raising it later computes only the new ones.")
    start_count = kind.parse({"starts": typed_count})["starts"]

    start_spec = given.pop("start", None)
    start_codes = (
        [None] if start_spec is None else read_entries("code", start_spec, folder, "start")
    )
    if any(code and code.starts for code in start_codes):
        raise InputError("start must be a code with words, and no other search.")
    if not start_count and start_spec is None:
        raise InputError("starts = 0 needs a start.")

    spaces = _expand_parameters("code", kind, given, label, folder)
    check_count(len(spaces) * len(start_codes), limits.ENTRIES_PER_AXIS, "codes")
    shows_start = not label or len(start_codes) > 1
    return [
        search_entry(space, start_count, start_code, shows_start=shows_start)
        for space in spaces
        for start_code in start_codes
    ]


def _expand_parameters(
    noun: str, kind: Kind[Any], given: dict[str, Any], label: str | None, folder: JobFolder
) -> list[Entry]:
    """Make one entry for each combination of the values of the parameters."""
    # The order is fixed, so that a label does not depend on the order in which keys were typed.
    names = [name for name in kind.parameters if name in given]
    names += sorted(name for name in given if name not in kind.parameters)
    choices = {name: _values_of(kind, name, given[name]) for name in names}
    check_count(math.prod(map(len, choices.values())), limits.ENTRIES_PER_AXIS, f"{noun}s")

    swept = set()
    for name in names:
        is_passed_whole = choices[name] == [given[name]]
        if not is_passed_whole and _is_typed_as_several(kind, name, given[name]):
            swept.add(name)
    return [
        make_entry(noun, kind, dict(zip(names, values, strict=True)), label, swept, folder.locate)
        for values in itertools.product(*choices.values())
    ]


def _is_typed_as_several(kind: Kind[Any], name: str, value: Any) -> bool:
    """Return whether a parameter that can be swept was written as a list or a range."""
    if name in kind.parameters and not isinstance(kind.parameters[name], Number | Choice):
        return False
    if isinstance(value, dict) and "follows" in value:
        value = value.get("times")
    return isinstance(value, list | dict)


def _values_of(kind: Kind[Any], name: str, typed: Any) -> list[Any]:
    """Return the distinct values that one parameter takes. Numbers come in ascending order."""
    parameter = kind.parameters.get(name)
    is_for_the_function = kind.open_ended and not parameter
    may_follow = is_for_the_function or isinstance(parameter, Number)
    if may_follow and isinstance(typed, dict) and "follows" in by_canonical_key(typed):
        return _following_values(name, canonical_table(typed))

    if is_for_the_function:
        values = _values_for_a_function(name, typed)
        for number in filter(is_number, values):
            to_number(name, number)  # This refuses NaN and infinity.
    else:
        values = _values_for_the_kind(kind, name, typed)
    if all(map(is_number, values)):
        return sorted(set(values))
    by_repr = {repr(value): value for value in values}  # Lists cannot be put in a set.
    return list(by_repr.values())


def _values_for_the_kind(kind: Kind[Any], name: str, typed: Any) -> list[Any]:
    parameter = kind.parameters.get(name)
    is_list_of_choices = isinstance(parameter, Choice) and isinstance(typed, list)
    can_be_swept = isinstance(parameter, Number) or is_list_of_choices
    values = expand(name, typed) if can_be_swept else [typed]
    return [kind.parse({name: value})[name] for value in values]


def _values_for_a_function(name: str, typed: Any) -> list[Any]:
    """A user's function declares no types, so the form of a value decides whether it is swept."""
    if not name.isidentifier():
        raise InputError(f"{show(name)} cannot be the name of a function's parameter.")
    if is_range(typed) or (isinstance(typed, list) and all(map(is_number, typed))):
        return expand(name, typed)
    if isinstance(typed, list) and all(isinstance(item, list) for item in typed):
        return typed  # Each inner list is one value, so [[1, 2]] passes the list [1, 2].
    return [typed]


def _following_values(name: str, table: dict[str, Any]) -> list[Follows]:
    """Read `{ follows = "gamma", times = … }`, whose factor may be a list or a range."""
    for key in table.keys() - {"follows", "times"}:
        raise InputError(
            f"{name} follows an axis, and has no key {show(key)}. Only times may join it."
        )
    axis = Text("").parse("follows", table["follows"])
    if not (axis.isascii() and axis.isidentifier()):
        axis = canonical_name(axis)
    factors = {to_number("times", factor) for factor in expand("times", table.get("times", 1))}
    return [Follows(axis, factor) for factor in sorted(factors)]
