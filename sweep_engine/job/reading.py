"""Reading a job file."""

import json
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError, at, suggest
from sweep_engine.inputs.functions import check_arguments, parameter_names, search_in, spelling
from sweep_engine.inputs.text import find_file, read_text
from sweep_engine.job.entries import Entry, read_entries
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.values import by_canonical_key, check_count, expand
from sweep_engine.parameters import Choice, File, Number, Strings, show, to_number
from sweep_engine.solver.settings import COMPONENTS, METHOD, RTOL, Settings
from sweep_engine.store.saved import KINDS
from sweep_engine.store.schema import RESERVED

FROZEN = "frozen.json"
"""Beside a job that `submit` copied: where the copies of its inputs are."""
_KEYS = ("code", "channel", "M", "method", "rtol", "save")


def _numeric_parameters(channel: Entry) -> list[str]:
    if channel.kind.open_ended:
        return parameter_names(channel.arguments["target"])
    return [name for name, rule in channel.kind.parameters.items() if isinstance(rule, Number)]


def _takes(channel: Entry, name: str) -> bool:
    names = _numeric_parameters(channel)
    return name in names or "**" in names


def _axis(rest: dict[str, tuple[str, Any]], channels: list[Entry]) -> tuple[str | None, np.ndarray]:
    """The one key of a sweep that is none of its own is the noise axis."""
    targets = [c.arguments["target"] for c in channels if c.kind.open_ended]
    given = {spelling(targets[0], key) if targets else name: v for name, (key, v) in rest.items()}
    for name in given:
        for channel in channels:
            if not _takes(channel, name):
                known = [*_KEYS, *(n for n in _numeric_parameters(channel) if n != "**")]
                raise InputError(
                    f"{show(name)} is no key of a sweep, and no numeric parameter of the channel "
                    f"{channel.item.label}. {suggest(name, known)}"
                )
    if len(given) > 1:
        raise InputError(
            f"a sweep has one noise axis, not {' and '.join(given)}. Move the others into the "
            'channel\'s table, where they can be lists too: channel = { kind = "…", name = … }.'
        )
    if not given:
        return None, np.zeros(1)
    ((name, value),) = given.items()
    if name in RESERVED or not name.isidentifier():
        raise InputError(f"the noise axis cannot be called {show(name)}. Rename the parameter.")
    items = expand(name, value, limits.POINTS_PER_JOB)
    numbers = np.array([item if type(item) is float else to_number(name, item) for item in items])
    for item in numbers[~np.isfinite(numbers)][:1]:
        to_number(name, item)
    values = np.unique(numbers + 0.0)
    whole = all(type(item) is int for item in items) and np.abs(values).max() < 2**53
    for channel in channels:
        if name in channel.arguments:
            raise InputError(f"{name} is both the noise axis and set in {channel.place}. Keep one.")
    for kind in {channel.kind.name: channel.kind for channel in channels}.values():
        for suspect in (values[0], values[-1], *values[values % 1 != 0][:1]):
            kind.parse({name: float(suspect)})
    return name, values.astype(np.int64) if whole else values


def _require_parameters(entry: Entry, axis: str | None = None) -> None:
    names = {*entry.arguments, *([axis] if axis else [])}
    with at(entry.place):
        entry.kind.require(names)
        if entry.kind.open_ended:
            check_arguments(entry.arguments["target"], names - entry.kind.parameters.keys())


def _sweep(name: str, table: Any, locate: Callable[[Path], Path]) -> Sweep:
    if (
        not re.fullmatch(r"[^\W_][\w\-+=,. ]*", name)
        or len(name.encode()) > 120
        or name == "zarr.json"
    ):
        raise InputError("the name must start with a letter or digit, be short and hold no slash.")
    if not isinstance(table, dict):
        raise InputError(f"this is no table. Give each sweep a name: [sweep.NAME], then {name} = …")
    rest = by_canonical_key(table)
    for key in ("code", "channel"):
        if key not in rest:
            near = [typed for n, (typed, _) in rest.items() if f'"{key}"?' in suggest(n, _KEYS)]
            hint = f' Did you mean "{key}" for {show(near[0])}?' if near else ""
            raise InputError(f"there is no {key}.{hint}")
    if "store" in rest:
        raise InputError("store belongs at the top of the file, above the first [sweep.NAME].")
    codes = read_entries("code", rest.pop("code")[1], locate)
    channels = read_entries("channel", rest.pop("channel")[1], locate)

    def take(key: str, default: Any) -> Any:
        return rest.pop(key, (key, default))[1]

    ms = [COMPONENTS.parse("M", m) for m in expand("M", take("m", "full"))]
    ms = sorted(set(ms), key=lambda m: (isinstance(m, str), m))
    settings = Settings(
        METHOD.parse("method", take("method", Settings.method)),
        RTOL.parse("rtol", take("rtol", Settings.rtol)),
    )
    save = take("save", [])
    save = Strings("save").parse("save", save) if save != [] else ()
    save = tuple(sorted({Choice("save", KINDS).parse("save", kind) for kind in save}))
    axis, values = _axis(rest, channels)
    for entry in codes:
        _require_parameters(entry)
    for entry in channels:
        _require_parameters(entry, axis)
    return Sweep(name, codes, channels, axis, values, ms, settings, save)


def _parse_toml(text: str) -> dict[str, Any]:
    """TOML, but with Greek letters allowed as bare keys, and with no-break spaces as spaces."""

    def mend(match: re.Match[str]) -> str:
        word = match[0]
        if word[0] in "\"'#" or word.isascii():
            return word
        return " " if word.isspace() or word == "\u200b" else json.dumps(word, ensure_ascii=False)

    strings = r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*'''
    mended = re.sub(rf"{strings}|[\w\-\u0300-\u036f]+|[\s\u200b]", mend, text)
    try:
        return tomllib.loads(mended)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = ""
        if re.search("[“”‘’„]", line):
            hint = ' Use straight quotes (").'
        elif "\\" in line:
            hint = " Write paths with /, or in 'single quotes'."
        elif re.search(r"[=\[,]\s*\.\d|\d\.(\s|,|\]|$)", line):
            hint = " Numbers need a digit on each side of the point: 0.5."
        elif re.search(r"=\s*\d+,\d", line):
            hint = " Write decimals with a point, and several values as a list: [0.1, 0.2]."
        elif re.search(r"=\s*[A-Za-z_][\w-]*\s*($|[,}#])", line):
            hint = " Names need quotes."
        shown = f" The line is: {line[:120]}" if line else ""
        raise InputError(f"this is not valid TOML: {error}.{hint}{shown}") from None


def read_job(path: Path, store: Path | None = None) -> Job:
    """Parse and check all that can be checked without building a code."""
    text, folder = read_text(path), path.absolute().parent
    folders, copies = [folder], {}
    if (folder / FROZEN).is_file():
        frozen = json.loads((folder / FROZEN).read_text())
        folders, copies = [folder, Path(frozen["origin"])], frozen["inputs"]
    search_in(folders)
    inputs: dict[str, Path] = {}

    def locate(typed: Path) -> Path:
        return inputs.setdefault(str(typed), find_file(folder / copies.get(str(typed), typed)))

    with at(str(path)):
        top = {name: value for name, (_, value) in by_canonical_key(_parse_toml(text)).items()}
        for key in top:
            if key not in ("store", "sweep"):
                hint = suggest(key, ["store", "sweep"])
                hint = hint if "?" in hint else "Put it under a heading such as [sweep.NAME]."
                raise InputError(f"{show(key)} is no key of a job. {hint}")
        tables = top.get("sweep")
        if not tables or not isinstance(tables, dict):
            raise InputError("there is no sweep, so the grid is empty. Add a [sweep.NAME] table.")
        named = File("store").parse("store", top.get("store", f"results/{path.stem}.zarr"))
    sweeps: dict[str, Sweep] = {}
    points = 0
    for typed, table in tables.items():
        with at(f"{path}, sweep {show(typed)}"):
            if (name := unicodedata.normalize("NFC", typed.strip())) in sweeps:
                raise InputError("another sweep has this name.")
            sweeps[name] = _sweep(name, table, locate)
            points += math.prod(sweeps[name].grid.shape)
            check_count(points, limits.POINTS_PER_JOB, "points in the job")
    return Job(path, text, store or named, list(sweeps.values()), folders, inputs)
