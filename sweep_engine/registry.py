"""The tables of the kinds of codes and of channels.

A kind is a function, such as `codes.cat`, that is decorated with `Registry.register` and so
declares the type of each parameter. That one registration lets a job file name the kind, checks its
arguments in a job and in Python alike, and gives it its entry in `sweep-engine list`. The
registries are `codes.CODES` and `channels.CHANNELS`, and a small one for the user's own recoveries.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar

from sweep_engine.errors import InputError
from sweep_engine.other_names import hint_for_kind, hint_for_parameter
from sweep_engine.parameters import Level, Parameter, Parts, canonical_name, show

Built = TypeVar("Built")
"""What the kinds of one registry build: a code, or a channel."""
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Kind(Generic[Built]):
    """One kind of code or channel.

    Attributes:
        name: The name of its function, which a job file gives as `kind`.
        summary: The first line of that function's docstring.
        build: The function, wrapped so that it checks its arguments.
        parameters: The type of each parameter, by name.
        defaults: The default values. A parameter that has none is required.
        open_ended: Whether it takes further parameters, for a function of the user's.
    """

    name: str
    summary: str
    build: Callable[..., Built]
    parameters: Mapping[str, Parameter]
    defaults: Mapping[str, Any]
    open_ended: bool

    def parse(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Check the values of some parameters.

        Args:
            given: The values as typed, by name. None for a declared parameter means "not given".

        Returns:
            The canonical form of each value. Those for a user's function are left as they are.
        """
        values = {}
        for name, value in given.items():
            if name in self.parameters:
                if value is not None:
                    values[name] = self.parameters[name].parse(name, value)
            elif self.open_ended:
                values[name] = value
            else:
                hint = hint_for_parameter([self.name], name, value, self.parameters)
                raise InputError(f'{self.name} has no parameter "{name}". {hint}')
        return values

    @property
    def parts_parameter(self) -> str | None:
        """The parameter that lists the channels which it combines, if it has one."""
        return next((n for n, sort in self.parameters.items() if isinstance(sort, Parts)), None)

    @property
    def level_parameters(self) -> list[str]:
        """The parameters that are codes themselves, as the levels of a concatenation are."""
        return [name for name, sort in self.parameters.items() if isinstance(sort, Level)]

    def require(self, names: set[str]) -> None:
        """Raise an InputError unless every required parameter is among these names."""
        for name, parameter in self.parameters.items():
            if name not in names and name not in self.defaults:
                raise InputError(f"{self.name} needs {name} ({parameter.help}).")


class Registry(Generic[Built]):
    """All the kinds of codes, or all the kinds of channels.

    Attributes:
        noun: "code" or "channel", for messages.
        kinds: The kinds by name, in the order of their registration.
    """

    def __init__(self, noun: str) -> None:
        self.noun = noun
        self.kinds: dict[str, Kind[Built]] = {}

    def register(
        self, **parameters: Parameter
    ) -> Callable[[Callable[Arguments, Built]], Callable[Arguments, Built]]:
        """Return a decorator that registers a function as a kind, under the function's own name.

        The decorated function checks its arguments at every call. What it builds gets the attribute
        `origin`, a pair of the kind's name and the canonical arguments, so that `run_sweep` can
        label the object as a job file would.

        Args:
            parameters: The type of each of the function's parameters, from `parameters.py`.
        """

        def decorate(function: Callable[Arguments, Built]) -> Callable[Arguments, Built]:
            declared = inspect.signature(function).parameters.values()
            positional_names = [p.name for p in declared if p.kind is p.POSITIONAL_OR_KEYWORD]
            unchecked: Callable[..., Built] = function

            @functools.wraps(function)
            def checked(*args: Any, **kwargs: Any) -> Built:
                values = _checked_arguments(kind, positional_names, args, kwargs)
                built = unchecked(**values)
                vars(built)["origin"] = (kind.name, values)  # `vars` works on frozen objects too.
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
        """Return the kind of this name, in any spelling, or raise an InputError with a hint."""
        canonical = canonical_name(name)
        if canonical not in self.kinds:
            hint = hint_for_kind(self.noun, canonical, self.kinds)
            raise InputError(f"{show(name)} is no kind of {self.noun}. {hint}")
        return self.kinds[canonical]


def _checked_arguments(
    kind: Kind[Any], positional_names: list[str], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> dict[str, Any]:
    """Return the arguments of a call to a kind's function, by name and in canonical form."""
    if len(args) > len(positional_names):
        raise TypeError(f"{kind.name} takes at most {len(positional_names)} arguments")
    values = kind.parse(dict(zip(positional_names, args, strict=False), **kwargs))
    if len(args) == len(positional_names):
        # Every position is filled, so whatever is still missing can only be given by name.
        required = kind.defaults.keys() ^ kind.parameters.keys()
        missing = required - values.keys()
        if missing:
            raise InputError(f"{kind.name} needs {min(missing)}=…, by name.")
    kind.require(set(values))
    return values
