"""Making the entries of a job, each with its label and its fingerprint.

`expansion.py` calls these functions once it has chosen one value for every parameter.

The *label*, such as `cat(alpha=1.5)`, is the name of a code or channel in a store. The
*fingerprint* is a hash of its meaning: its kind, its parameters and the contents of its files. A
run compares fingerprints to notice that a label has come to mean something else. Both are part of
the store's format: any change in how they are made would cut existing stores off from their jobs.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep_engine.errors import InputError
from sweep_engine.identity import content_digest, digest, file_digest
from sweep_engine.inputs.arguments import object_contents
from sweep_engine.inputs.arrays import to_array
from sweep_engine.inputs.functions import Target, source_digests
from sweep_engine.job.entries import USER_KINDS, Entry
from sweep_engine.job.grid import LABEL_DIGEST_DIGITS, InputSpec
from sweep_engine.job.values import is_number
from sweep_engine.parameters import Follows, show
from sweep_engine.registry import Kind

# In a label, a longer value is cut to its first characters, and a digest keeps it distinct.
_LONGEST_VALUE_CHARACTERS = 40
_KEPT_CHARACTERS = 28


def make_entry(
    noun: str,
    kind: Kind[Any],
    given: dict[str, Any],
    label: str | None,
    swept: set[str],
    locate: Callable[[Path], Path],
) -> Entry:
    """Make the entry of a code or channel that has no parts.

    Args:
        noun: "code" or "channel".
        kind: Its registered kind.
        given: One checked value for each parameter that the job sets.
        label: The user's own name for it, if any.
        swept: The parameters that were typed as lists or ranges. A user's label shows only these.
        locate: Finds the file that a path in the job means.
    """
    paths = {name: locate(value) for name, value in given.items() if isinstance(value, Path)}
    content_digests = {name: file_digest(path) for name, path in paths.items()}
    files = {path: content_digests[name] for name, path in paths.items()}
    dependencies: dict[str, str] = {}
    if "target" in given:
        sources = source_digests(given["target"])
        dependencies = sources.others | _object_digests(given)
        if sources.defining:
            content_digests["source"] = sources.defining

    values = {name: _recorded_form(value) for name, value in given.items()}
    defaults = {name: value for name, value in kind.defaults.items() if value is not None}
    # The round trip through JSON gives the parameters just as a store will give them back.
    parameters = json.loads(json.dumps(defaults | values, default=str))
    # Defaults are left out, so that a parameter added to a kind leaves old labels as they are.
    non_defaults = {name: value for name, value in values.items() if value != defaults.get(name)}

    names_in_label = swept if label else non_defaults.keys()
    shown = {name: _label_text(value) for name, value in values.items() if name in names_in_label}
    stem = label or kind.name
    if not label and kind.name == "python":  # A user's function goes by its own name.
        stem = values["target"]
        del shown["target"]

    spec = InputSpec(
        kind=kind.name,
        stem=stem,
        shown=shown,
        parameters=parameters,
        fingerprint=_fingerprint(kind, non_defaults, content_digests),
        modules=dependencies if kind.name in USER_KINDS else None,
    )
    return Entry(noun, spec, arguments=given | paths, files=files)


def search_entry(space: Entry, starts: int, start: Entry | None, *, shows_start: bool) -> Entry:
    """Make the entry of a search for a code.

    Args:
        space: The entry that `make_entry` gives for the search's other parameters.
        starts: The number of starts beside `start`. It is in neither the label nor the fingerprint,
            so that raising it later keeps the starts that have been computed.
        start: A known code from which the search starts too, if any.
        shows_start: Whether the label names that code.
    """
    shown = dict(space.spec.shown)
    parameters = space.spec.parameters | {"starts": starts}
    meaning = [space.spec.fingerprint, space.spec.stem]
    if start:
        parameters["start"] = start.spec.label
        meaning.append(start.spec.fingerprint)
        if shows_start:
            shown["start"] = _label_text(start.spec.label)
    spec = replace(
        space.spec,
        shown=shown,
        parameters=parameters,
        fingerprint=digest(meaning),
        modules=start.spec.modules if start else None,
    )
    return Entry(
        "code",
        spec,
        arguments=space.arguments | {"starts": starts},
        files=start.files if start else {},
        parts=(start,) if start else (),
    )


def combine_entries(
    kind: Kind[Any],
    parts: tuple[Entry, ...],
    further: dict[str, Any],
    label: str | None,
    swept: set[str],
) -> Entry:
    """Make the entry of a channel that combines other channels, or of a concatenated code.

    Its parameters are those of its parts, each with the part's number: `gamma_2` is the `gamma` of
    the second part.

    Args:
        kind: The kind that combines them, such as `sequence`.
        parts: The channels or codes that it combines, in order.
        further: The kind's own other parameters that the job sets, such as a mixture's weights.
        label: The user's own name for it, if any. Without one, the label lists the parts.
        swept: The numbered parameters that take several values. A user's label shows only these.
    """
    part_specs = [part.spec for part in parts]
    stems = [spec.stem for spec in part_specs]
    parameters: dict[str, Any] = json.loads(json.dumps(further))
    if kind.parts_parameter:
        parameters[kind.parts_parameter] = ", ".join(stems)
    else:
        parameters.update(zip(kind.level_parameters, stems, strict=True))
    meaning: list[Any] = [kind.name, [spec.fingerprint for spec in part_specs]]
    modules: dict[str, str] = {}
    files: dict[Path, str] = {}
    for number, part in enumerate(parts, 1):
        parameters |= {f"{name}_{number}": value for name, value in part.spec.parameters.items()}
        modules |= part.spec.modules or {}
        files |= part.files
    shown = {name: _label_text(value) for name, value in further.items()}
    if label:
        shown = {name: _label_text(value) for name, value in parameters.items() if name in swept}
    spec = InputSpec(
        kind=kind.name,
        stem=label or kind.name,
        shown=shown,
        parameters=parameters,
        fingerprint=digest([*meaning, further] if further else meaning),
        modules=modules,
        parts=[] if label else part_specs,
    )
    return Entry(parts[0].noun, spec, arguments=further, files=files, parts=parts)


def _fingerprint(kind: Kind[Any], values: dict[str, Any], content_digests: dict[str, str]) -> str:
    """The numbers 2 and 2.0 mean the same, and a file counts by its contents, not by its path."""
    meaning = {name: float(value) if is_number(value) else value for name, value in values.items()}
    return digest([kind.name, meaning | content_digests])


def _object_digests(given: Mapping[str, Any]) -> dict[str, str]:
    """Hash the objects among a function's parameters, whose printed form may be rounded or cut."""
    digests = {}
    for name, value in given.items():
        if isinstance(value, str | int | float | Path | Follows | list | tuple | dict):
            continue
        try:
            contents = [to_array(value, name)]
        except InputError:
            contents = list(object_contents(value))
        digests[f"the parameter {name}"] = content_digest(contents)
    return digests


def _recorded_form(value: Any) -> Any:
    """Turn our own types into plain text, which is the same on every operating system."""
    if isinstance(value, Path):
        return value.as_posix().replace("\\", "/")
    return str(value) if isinstance(value, Follows | Target) else value


def _label_text(value: Any) -> str:
    text = _full_text(value)
    if len(text) <= _LONGEST_VALUE_CHARACTERS and not isinstance(value, dict):
        return text
    return f"{text[:_KEPT_CHARACTERS]}...{digest(value)[:LABEL_DIGEST_DIGITS]}"


def _full_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + " ".join(map(_full_text, value)) + "]"
    return " ".join(value.split()) if isinstance(value, str) else show(value)
