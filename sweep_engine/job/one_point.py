"""A sweep of one point, from the arguments of `sweep-engine solve`.

    sweep-engine solve "cat(alpha=2)" thermal_loss eta=0.9 n_th=0.1

A code or a channel is written as its label is: a kind, with any parameters in brackets. It may also
be a file's path, or a "module:function". The words become the table that a job would have.
"""

import ast
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sweep_engine.errors import InputError, at
from sweep_engine.job.entries import REGISTRIES
from sweep_engine.job.folder import JobFolder
from sweep_engine.job.job import Sweep
from sweep_engine.job.job_file import read_sweep
from sweep_engine.parameters import canonical_name, show

_CALL = re.compile(r"(?P<stem>[^()]+?) *(?:\((?P<arguments>.*)\))?", re.DOTALL)
_NAMED = re.compile(r"[^(=]+=")
_FUNCTION = re.compile(r"[\w./]{2,}:\w+")


def one_point(code: str, channel: str, assignments: Sequence[str]) -> Sweep:
    """Read the command's arguments.

    Args:
        code, channel: as the user typed them.
        assignments: NAME=VALUE for a parameter of the channel, a parameter that only the code has,
            or a key of a sweep such as `rtol`.

    Raises:
        InputError: if they are not valid, or give several points.
    """
    tables = {}
    for noun, text in (("code", code), ("channel", channel)):
        with at(f"{noun} {show(text)}"):
            tables[noun] = _table(noun, text.strip())
    keys: dict[str, Any] = {}
    for name, value in map(_assignment, assignments):
        if name in ("recovery", "designed_for"):
            value = _what_is_scored(name, value)
        is_the_codes = _has_parameter("code", tables, name) and not _has_parameter(
            "channel", tables, name
        )
        is_the_channels = _has_parameter("channel", tables, name) and not isinstance(
            value, int | float
        )
        owner = tables["code"] if is_the_codes else tables["channel"] if is_the_channels else keys
        if name in owner:
            raise InputError(f"{name} is given twice. Keep one.")
        owner[name] = value
    sweep = read_sweep("solve", tables | keys, JobFolder(Path.cwd()))
    if sweep.grid.shape != (1, 1, 1, 1):
        raise InputError("solve computes one point, so give one value each. For more, use a job.")
    return sweep


def _what_is_scored(key: str, value: Any) -> Any:
    """Read `recovery=mine.npy`, `designed_for=gamma=0.05` or `designed_for=phase_flip(0.1)`."""
    if not isinstance(value, str):
        return value
    with at(key):
        if key == "designed_for" and _NAMED.match(value):
            return dict(map(_assignment, _split_at_commas(value.strip("{}"))))
        return _table("recovery" if key == "recovery" else "channel", value)


def _has_parameter(noun: str, tables: dict[str, dict[str, Any]], name: str) -> bool:
    with at(noun):
        return canonical_name(name) in REGISTRIES[noun].find(tables[noun]["kind"]).parameters


def _table(noun: str, text: str) -> dict[str, Any]:
    is_a_kind = canonical_name(text) in REGISTRIES[noun].kinds
    if not is_a_kind and Path(text[:255]).is_file():
        return {"kind": "file", "path": text}
    call = _CALL.fullmatch(text)
    if not call:
        raise InputError('write a kind, with any parameters in brackets: "cat(alpha=2)".')
    stem = call["stem"]
    arguments = _split_at_commas(call["arguments"] or "")
    if _FUNCTION.fullmatch(stem):
        table: dict[str, Any] = {"kind": "python", "target": stem}
    elif re.search(r"[/\\]|\.\w+$", stem):
        table = {"kind": "file", "path": stem}
    else:
        table = {"kind": REGISTRIES[noun].find(stem).name}
    kind = REGISTRIES[noun].kinds[table["kind"]]
    if kind.parts_parameter:
        parts = [argument for argument in arguments if not _NAMED.match(argument)]
        table[kind.parts_parameter] = [_table(noun, part) for part in parts]
        arguments = [argument for argument in arguments if argument not in parts]

    # As in Python, the first values need no names.
    names = list(kind.parameters)
    for position, argument in enumerate(arguments):
        if not _NAMED.match(argument) and position < len(names):
            argument = f"{names[position]}={argument}"
        name, value = _assignment(argument)
        if name in kind.level_parameters:
            value = _table(noun, str(value))
        if name in table:
            raise InputError(f"{name} is given twice. Keep one.")
        table[name] = value
    return table


def _split_at_commas(text: str) -> list[str]:
    """Commas inside brackets or quotes do not count."""
    items = [""]
    depth = 0
    for piece in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and not depth:
            items.append("")
        else:
            items[-1] += piece
    return [item.strip() for item in items if item.strip()]


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip() and value.strip()):
        raise InputError(f"{show(text)} must be NAME=VALUE, such as gamma=0.1.")
    return name.strip(), _value(value.strip())


def _value(text: str) -> Any:
    """Read a number, a list or a word. A word needs no quotes, and nothing is ever executed."""
    if text.startswith("[") and text.endswith("]"):
        items = _split_at_commas(text[1:-1])
        return [
            _value(item)
            for item in (items if len(items) != 1 or "[" in items[0] else items[0].split())
        ]
    if text in ("true", "false"):
        return text == "true"
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return text
    return value if isinstance(value, str | int | float) else text
