"""The user's own Python functions, named as "module:function"."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from sweep_engine.errors import InputError, describe, suggest
from sweep_engine.inputs.imports import modules_beside
from sweep_engine.parameters import Text, canonical_name

TARGET = Text("a function, beside the job file or installed", '"module:function"')


READING_KEYS = ("form", "layout", "outputs")
"""They say how a channel's array is read, unless its function takes them."""
_folders: list[str] = []


def search_in(folders: list[Path]) -> None:
    """Look for the user's modules in these folders, ahead of installed ones."""
    _folders[:] = map(str, folders)
    importlib.invalidate_caches()


def _import(name: str) -> ModuleType:
    """The folders come first only meanwhile, or a script there could shadow one of our imports."""
    if name in sys.modules:
        return sys.modules[name]
    # Cached bytecode is checked only by size and second, so it could hide a quick edit.
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path[:0] = _folders
    try:
        return importlib.import_module(name)
    finally:
        sys.dont_write_bytecode = usual
        sys.path[:] = [each for each in sys.path if each not in _folders] + _folders


def _module_name(target: str) -> str:
    return target.partition(":")[0].removesuffix(".py").replace("/", ".")


def find_function(target: str) -> Callable[..., Any]:
    module_name, name = _module_name(target), target.partition(":")[2]
    if not module_name or not name:
        raise InputError(f'target = "{target}" must have the form "module:function".')
    try:
        module = _import(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f'cannot import "{module_name}" ({describe(error)}). '
            "It must lie beside the job file, or be installed."
        ) from None
    function = getattr(module, name, None)
    if not callable(function):
        names = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        place = getattr(module, "__file__", module_name)
        raise InputError(f'{place} has no function "{name}". {suggest(name, names)}')
    return function


def source_file(target: str) -> Path | None:
    """The file that defines the function, if it is written in Python."""
    module = inspect.getmodule(find_function(target))
    name = getattr(module, "__file__", None)
    return Path(name) if name else None


def other_sources(target: str) -> dict[str, Path]:
    """By name: the module that the target names, and those beside the job that it imports."""
    name, own = _module_name(target), source_file(target)
    found = modules_beside(name, _folders)
    if path := getattr(_import(name), "__file__", None):
        found[name] = Path(path)
    return {name: path for name, path in sorted(found.items()) if path != own}


def parameter_names(target: str) -> list[str]:
    """The function's parameters, with "**" for any others that it takes."""
    function = find_function(target)
    try:
        declared = inspect.signature(function).parameters.values()
    except ValueError:  # some compiled functions have no signature
        return ["**"]
    return ["**" if p.kind is p.VAR_KEYWORD else p.name for p in declared]


def spelling(target: str, typed: str) -> str:
    """A key as the function spells it: `γ` is `gamma`, unless the function has a `γ`."""
    names = parameter_names(target)
    return canonical_name(typed) if typed not in names and canonical_name(typed) in names else typed


def check_arguments(target: str, names: Iterable[str], optional: Iterable[str] = ()) -> None:
    """Refuse a call that the function's signature would reject, without making it."""
    known = parameter_names(target)
    given = dict.fromkeys(name for name in names if name in known or name not in optional)
    for name in given:
        if name not in known and "**" not in known:
            raise InputError(f'{target} has no parameter "{name}". {suggest(name, known)}')
    if known != ["**"]:
        try:
            inspect.signature(find_function(target)).bind(**given)
        except TypeError as error:
            raise InputError(f"{target} cannot be called: {error}.") from None
