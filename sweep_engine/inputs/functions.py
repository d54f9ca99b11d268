"""Finding, checking and calling a function of the user's own, named as "module:function".

That name is the `target` of a code or channel of the kind "python". The builders of those kinds
call the function through this module. `job` also uses it to check a sweep's parameters before any
work starts, and to fingerprint the function's source, so that an edit is noticed.

A target is always looked up in one job's own copy of the user's modules: `modules` says why.
"""

import copy
import importlib
import importlib.machinery
import inspect
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from sweep_engine.errors import InputError, describe, suggest
from sweep_engine.identity import bytes_digest, file_digest
from sweep_engine.inputs.arguments import translate_argument
from sweep_engine.inputs.imports import is_installed
from sweep_engine.inputs.module_sources import top_name_of
from sweep_engine.inputs.modules import UserModules, modules_in_use
from sweep_engine.parameters import Text, canonical_name

READING_KEYS = ("form", "layout", "outputs", "imaginary", "project")
"""These keys say how to read the array that a channel's function returns. They are passed to the
function instead if it has such parameters."""

_ANY_KEYWORD = "**"
"""In a list of a function's parameters, this stands for its `**kwargs`."""


class Target(str):
    """The text "module:function", bound to the copy of the user's modules in which it is found.

    It is a string, so that it is printed, compared and stored like any other parameter.

    Attributes:
        modules: that copy of the modules. It is pickled with the text, for the other MPI ranks.
    """

    modules: UserModules

    def __new__(cls, text: str, modules: UserModules) -> Self:
        target = super().__new__(cls, text)
        target.modules = modules
        return target

    def __reduce__(self) -> tuple[Any, ...]:
        return Target, (str(self), self.modules)


class FunctionAtHand(Target):
    """A function that was handed over as an object, such as one defined in a notebook.

    Its text is only its name. No other process can find it, and no digest covers its source. So it
    serves only a sweep that runs in this process and keeps no store.
    """

    function: Callable[..., Any]

    @classmethod
    def of(cls, function: Callable[..., Any], name: str) -> Self:
        target = cls(name, UserModules([]))
        target.function = function
        return target

    def __reduce__(self) -> tuple[Any, ...]:
        return FunctionAtHand.of, (self.function, str(self))


def _module_name(target: str) -> str:
    """Return "lab.noise" for "lab.noise:f", and also for "lab/noise.py:f"."""
    module, _, _ = target.partition(":")
    return module.removesuffix(".py").replace("/", ".")


def _bind_to_modules(target: str) -> Target:
    """Choose the modules for a target that has none yet.

    If one of the user's functions names it, it shares that function's modules. Otherwise its
    module is read afresh, from `sys.path` or else from the working folder.
    """
    if isinstance(target, Target):
        return target
    if modules := modules_in_use():
        return Target(target, modules)
    importlib.invalidate_caches()
    is_on_the_path = importlib.machinery.PathFinder.find_spec(top_name_of(_module_name(target)))
    return Target(target, UserModules([] if is_on_the_path else [Path.cwd()]))


class _TargetRule(Text):
    """The rule for the parameter `target`. It turns the user's text into a `Target`."""

    def parse(self, name: str, value: Any) -> Target:
        """Check a target that a script gives, and bind it to modules unless it has some."""
        if isinstance(value, Target):
            return value
        return _bind_to_modules(super().parse(name, value))

    def within(self, modules: UserModules, value: Any) -> Target:
        """Check a target that a job gives, and bind it to that job's `modules`."""
        if isinstance(value, FunctionAtHand):
            return value
        return Target(super().parse("target", value), modules)


TARGET = _TargetRule("a function, beside the job file or installed", '"module:function"')


def users_file_of(target: Target) -> Path | None:
    """Return the file of a target's module without running it, or None if it is installed."""
    module_name = _module_name(target)
    sources = target.modules.sources
    sources.add_target(top_name_of(module_name))
    source = sources.source(module_name)
    return source.path if source and not is_installed(source.path) else None


def find_function(target: str) -> Callable[..., Any]:
    """Import the module of a "module:function", and return the function.

    Raises:
        InputError: if the module is missing, fails as it runs, or has no such function.
    """
    if isinstance(target, FunctionAtHand):
        return target.function
    module_name = _module_name(target)
    _, _, function_name = target.partition(":")
    if not module_name or not function_name:
        raise InputError(f'target = "{target}" must have the form "module:function".')
    try:
        module = _bind_to_modules(target).modules.module(module_name)
    except (Exception, SystemExit) as error:  # A script may call `sys.exit` as it is imported.
        raise InputError(
            f'cannot import "{module_name}" ({describe(error)}). '
            "It must lie beside the job file, or be installed."
        ) from None
    function = getattr(module, function_name, None)
    if not callable(function):
        functions = [name for name, value in vars(module).items() if inspect.isfunction(value)]
        file = getattr(module, "__file__", module_name)
        raise InputError(
            f'{file} has no function "{function_name}". {suggest(function_name, functions)}'
        )
    return function


def call_function(target: str, parameters: Mapping[str, Any]) -> Any:
    """Call the user's function.

    Args:
        target: "module:function".
        parameters: its keyword arguments. Lists and dictionaries are copied, so that the function
            cannot change those of a later point.

    Returns:
        Whatever the function returns, unchecked.
    """
    if isinstance(target, FunctionAtHand):
        return target.function(**copy.deepcopy(dict(parameters)))
    target = _bind_to_modules(target)
    with target.modules.in_use():
        function = find_function(target)
        arguments = {
            name: translate_argument(name, value, target.modules)
            for name, value in parameters.items()
        }
        return function(**arguments)


class SourceDigests(NamedTuple):
    """The digests of the source code behind a function.

    Attributes:
        defining: the digest of the file that defines the function, or None if it has no file.
        others: by module name, in order, the digests of the module that the target names, and of
            all the user's modules that it or the defining module imports, however indirectly.
    """

    defining: str | None
    others: dict[str, str]


def source_digests(target: Target) -> SourceDigests:
    """Hash the source code behind a target, so that a store can tell when it has been edited.

    The module that the target names need not define the function: it may have imported it.
    """
    if isinstance(target, FunctionAtHand):
        return SourceDigests(None, {})
    modules = target.modules
    target_module_name = _module_name(target)
    with modules.in_use():
        function = find_function(target)
        defining_module_name = getattr(function, "__module__", None) or ""
        main_modules = {
            target_module_name: modules.module(target_module_name),
            defining_module_name: inspect.getmodule(function),
        }
    sources = modules.sources.behind(target_module_name)
    sources |= modules.sources.behind(defining_module_name)
    digests = {name: bytes_digest(source.text) for name, source in sources.items()}
    # If either of the two is an installed module, its own file is hashed, but not its imports.
    for name, module in main_modules.items():
        if name not in digests and (file := getattr(module, "__file__", None)):
            digests[name] = file_digest(Path(file))
    defining = digests.pop(defining_module_name, None)
    return SourceDigests(defining, dict(sorted(digests.items())))


def parameter_names(target: str) -> list[str]:
    """List the parameters of a "module:function". "**" means that it takes any others too."""
    function = find_function(target)
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # Some compiled functions have no signature.
        return [_ANY_KEYWORD]
    return [
        _ANY_KEYWORD if parameter.kind is parameter.VAR_KEYWORD else parameter.name
        for parameter in parameters
    ]


def spelling(target: str, typed: str) -> str:
    """Spell a job's key as the user's function does.

    Args:
        target: "module:function".
        typed: the key as the user typed it, such as "γ".

    Returns:
        The key's standard name, such as "gamma", if the function has that parameter and not the
        typed one. Otherwise the key is returned as typed.
    """
    names = parameter_names(target)
    if typed not in names and canonical_name(typed) in names:
        return canonical_name(typed)
    return typed


def check_arguments(target: str, names: Iterable[str], optional: Iterable[str] = ()) -> None:
    """Refuse a call that the function's signature would reject, without making the call.

    Args:
        target: "module:function".
        names: the names of the keyword arguments that it would get.
        optional: those of the names that are passed only if the function declares them.

    Raises:
        InputError: if it has no parameter for one of the names, or needs one that is missing.
    """
    declared = parameter_names(target)
    passed = [name for name in names if name in declared or name not in optional]
    for name in passed:
        if name not in declared and _ANY_KEYWORD not in declared:
            raise InputError(f'{target} has no parameter "{name}". {suggest(name, declared)}')
    if declared == [_ANY_KEYWORD]:  # It takes anything, or has no signature to check.
        return
    try:
        inspect.signature(find_function(target)).bind(**dict.fromkeys(passed))
    except TypeError as error:
        raise InputError(f"{target} cannot be called: {error}.") from None
