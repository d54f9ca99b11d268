"""One registration gives a code or channel its validation, its labels and its entry in `list`."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar

from sweep_engine.errors import InputError, suggest
from sweep_engine.parameters import Parameter, canonical_name, show

Built = TypeVar("Built")
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Kind(Generic[Built]):
    name: str
    summary: str
    build: Callable[..., Built]
    parameters: Mapping[str, Parameter]
    defaults: Mapping[str, Any]
    """A parameter with no default is required."""
    open_ended: bool
    """Whether it passes further parameters on to a function of the user's."""

    def parse(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The canonical form of the values given."""
        values = {}
        for name, value in given.items():
            if name in self.parameters:
                if value is not None:
                    values[name] = self.parameters[name].parse(name, value)
            elif self.open_ended:
                values[name] = value
            else:
                hint = suggest(name, self.parameters) if self.parameters else "It takes none."
                raise InputError(f'{self.name} has no parameter "{name}". {hint}')
        return values

    def require(self, names: set[str]) -> None:
        for name, parameter in self.parameters.items():
            if name not in names and name not in self.defaults:
                raise InputError(f"{self.name} needs {name} ({parameter.help}).")


class Registry(Generic[Built]):
    def __init__(self, noun: str) -> None:
        self.noun = noun
        self.kinds: dict[str, Kind[Built]] = {}

    def register(
        self, **parameters: Parameter
    ) -> Callable[[Callable[Arguments, Built]], Callable[Arguments, Built]]:
        """Register a function under its own name. From then on it checks its arguments."""

        def decorate(function: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
            declared = inspect.signature(function).parameters.values()
            names = [p.name for p in declared if p.kind is p.POSITIONAL_OR_KEYWORD]
            unchecked: Callable[..., Built] = function

            @functools.wraps(function)
            def checked(*args: Any, **kwargs: Any) -> Built:
                if len(args) > len(names):
                    raise TypeError(f"{kind.name} takes at most {len(names)} arguments")
                values = kind.parse(dict(zip(names, args, strict=False), **kwargs))
                if len(args) == len(names) and (named := kind.defaults.keys() ^ parameters) - {
                    *values
                }:
                    raise InputError(f"{kind.name} needs {min(named - {*values})}=…, by name.")
                kind.require(set(values))
                built = unchecked(**values)
                vars(built)["origin"] = kind.name, values  # for a sweep to label it as a job would
                return built

            kind = Kind(
                name=function.__name__,
                summary=inspect.cleandoc(function.__doc__ or "").splitlines()[0],
                build=checked,
                parameters=parameters,
                defaults={p.name: p.default for p in declared if p.default is not p.empty},
                open_ended=any(p.kind is p.VAR_KEYWORD for p in declared),
            )
            self.kinds[kind.name] = kind
            return checked

        return decorate

    def find(self, name: object) -> Kind[Built]:
        word = canonical_name(name)
        if word not in self.kinds:
            raise InputError(f"{show(name)} is no kind of {self.noun}. {suggest(word, self.kinds)}")
        return self.kinds[word]
