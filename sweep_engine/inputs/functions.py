"""The user's own Python functions, named as "module:function"."""

import importlib
import inspect
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from sweep_engine.errors import InputError, describe, suggest
from sweep_engine.parameters import Text

TARGET = Text("a function, beside the job file or installed", '"module:function"')


def search_first(folder: Path) -> None:
    """Let modules in `folder` be found, ahead of installed ones."""
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
        importlib.invalidate_caches()


def find_function(target: str) -> Callable[..., Any]:
    module_name, _, name = target.partition(":")
    module_name = module_name.removesuffix(".py").replace("/", ".")
    if not module_name or not name:
        raise InputError(f'target = "{target}" must have the form "module:function".')
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f'cannot import "{module_name}" ({describe(error)}). '
            "It must lie beside the job file, or be installed."
        ) from None
    function = getattr(module, name, None)
    if not callable(function):
        names = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise InputError(f'{module_name} has no function "{name}". {suggest(name, names)}')
    return function


def source_file(target: str) -> Path | None:
    """The file that defines the function, if it is written in Python."""
    module = inspect.getmodule(find_function(target))
    name = getattr(module, "__file__", None)
    return Path(name) if name else None


def check_arguments(target: str, names: Iterable[str]) -> None:
    """Refuse a call that the function's signature would reject, without making it."""
    try:
        signature = inspect.signature(find_function(target))
    except InputError:
        raise
    except ValueError:  # some compiled functions have no signature
        return
    given = dict.fromkeys(names)
    try:
        signature.bind(**given)
    except TypeError as error:
        unknown = [name for name in given if name not in signature.parameters]
        if unknown and all(p.kind is not p.VAR_KEYWORD for p in signature.parameters.values()):
            hint = suggest(unknown[0], signature.parameters)
            raise InputError(f'{target} has no parameter "{unknown[0]}". {hint}') from None
        raise InputError(f"{target} cannot be called: {error}.") from None
