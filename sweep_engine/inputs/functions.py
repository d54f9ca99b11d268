"""The user's own Python functions, named as "module:function"."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from sweep_engine.errors import InputError, describe, suggest
from sweep_engine.parameters import Text, canonical_name

TARGET = Text("a function, beside the job file or installed", '"module:function"')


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


def find_function(target: str) -> Callable[..., Any]:
    module_name, _, name = target.partition(":")
    module_name = module_name.removesuffix(".py").replace("/", ".")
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


def check_arguments(target: str, names: Iterable[str]) -> None:
    """Refuse a call that the function's signature would reject, without making it."""
    given, known = dict.fromkeys(names), parameter_names(target)
    for name in given:
        if name not in known and "**" not in known:
            raise InputError(f'{target} has no parameter "{name}". {suggest(name, known)}')
    if known != ["**"]:
        try:
            inspect.signature(find_function(target)).bind(**given)
        except TypeError as error:
            raise InputError(f"{target} cannot be called: {error}.") from None
