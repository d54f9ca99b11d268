"""One code or channel of a job, from which the real object can be built at any noise value.

Reading a job builds no codewords and no Kraus operators. It yields an `Entry` for each code and
channel, which holds the kind and the checked arguments. The engine calls `Entry.build` on the MPI
rank that computes a point. `labelling.py` makes the entries.

The noise axis can reach an entry in two ways. A channel *takes* the axis if it has a numeric
parameter of that name which the job has left unset. And a parameter of any code or channel
*follows* the axis if the job says so, as in `n_th = { follows = "gamma", times = 0.1 }`.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep_engine.channels import CHANNELS
from sweep_engine.channels.recoveries import RECOVERIES, scored, with_values
from sweep_engine.codes import CODES
from sweep_engine.errors import at
from sweep_engine.inputs.functions import parameter_names
from sweep_engine.job.grid import NOUNS, InputSpec
from sweep_engine.parameters import Follows, Number
from sweep_engine.registry import Kind, Registry

REGISTRIES: dict[str, Registry[Any]] = {"code": CODES, "channel": CHANNELS, "recovery": RECOVERIES}
GIVEN: Kind[Any] = Kind(
    name="object",
    summary="Built in Python",
    build=lambda value: value,
    parameters={},
    defaults={},
    open_ended=False,
)
"""The kind of a code or channel that was handed to `run_sweep` as a finished object or array."""
USER_KINDS = ("file", "python", "stabilizer", "lindblad", GIVEN.name)
"""The kinds whose contents come from the user, and not from a formula of ours."""
ANY_PARAMETER = "**"
"""Stands among the names of a function's parameters if it takes `**kwargs`."""


@dataclass(frozen=True, eq=False)
class Scoring:
    """What decides the recovery that is scored under a channel: see `scoring.py`.

    Attributes:
        key: "recovery" or "designed_for".
        entry: The user's recovery, or the channel that the recovery is designed for.
        values: In place of that, the values that the channel's own parameters have in the design.
    """

    key: str
    entry: "Entry | None" = None
    values: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Entry:
    """One code or one channel of a sweep.

    Attributes:
        noun: "code" or "channel", or "recovery" for the user's own.
        spec: What a store records of it: its kind, label, parameters and fingerprint.
        arguments: The arguments for its kind's function, except those that `build` adds: the noise
            value and the parts.
        files: The input files of the entry and its parts, with the digests of their contents.
        parts: The channels that it combines, the codes that it concatenates, or the code from which
            its search starts.
        scoring: For a channel, the recovery to score under it, if any.
    """

    noun: str
    spec: InputSpec
    arguments: dict[str, Any]
    files: dict[Path, str]
    parts: tuple["Entry", ...] = ()
    scoring: Scoring | None = None
    # The answers of `takes` are kept, since it is asked at every point and may inspect a function.
    _takes_axis: dict[str, bool] = field(default_factory=dict)

    @property
    def kind(self) -> Kind[Any]:
        """The registered kind, which knows the types of the parameters and how to build it."""
        if self.spec.kind == GIVEN.name:
            return GIVEN
        return REGISTRIES[self.noun].kinds[self.spec.kind]

    @property
    def dimension(self) -> int:
        """The dimension of a grid along which it lies: 0 for a code, and 1 for a channel."""
        return NOUNS.index(self.noun)

    @property
    def input(self) -> tuple[str, str]:
        """Its noun and its label, which together name it among the inputs of a sweep."""
        return self.noun, self.spec.label

    @property
    def place(self) -> str:
        """Its name in a message, such as 'code "leung"'."""
        return f'{self.noun} "{self.spec.label}"'

    @property
    def target(self) -> str | None:
        """The user's function that it calls, as "module:function", if there is one."""
        return self.arguments.get("target")

    @property
    def starts(self) -> int:
        """The number of starts of its search, with any given code. It is 0 if it is no search."""
        if self.noun == "code" and self.spec.kind == "search":
            return int(self.spec.parameters["starts"] + len(self.parts))
        return 0

    def walk(self) -> Iterator["Entry"]:
        """Yield the entry itself, and then its parts at every depth."""
        yield self
        for part in self.parts:
            yield from part.walk()
        if self.scoring and self.scoring.entry:
            yield from self.scoring.entry.walk()

    @functools.cached_property
    def calls_user(self) -> bool:
        """Whether building it, or any of its parts, calls a function of the user's."""
        return any(entry.target for entry in self.walk())

    @functools.cached_property
    def is_users(self) -> bool:
        """Whether its contents, or those of any of its parts, come from the user."""
        return any(entry.spec.kind in USER_KINDS or entry.files for entry in self.walk())

    @functools.cached_property
    def followed(self) -> set[str]:
        """The names of the axes that its parameters, or those of its parts, follow."""
        values = (value for entry in self.walk() for value in entry.arguments.values())
        return {value.axis for value in values if isinstance(value, Follows)}

    @property
    def numeric_parameters(self) -> list[str]:
        """The names of its kind's numeric parameters, and of all those of its user's function."""
        types = self.kind.parameters
        names = [name for name in types if isinstance(types[name], Number)]
        if self.target:
            names += parameter_names(self.target)
        return names

    def has_numeric_parameter(self, name: str) -> bool:
        """Return whether the entry itself, apart from its parts, accepts a number of this name."""
        names = self.numeric_parameters
        return name in names or ANY_PARAMETER in names

    def rivals_of(self, name: str) -> tuple[str, ...]:
        """Return the parameters that say the same as this one, as `gamma` does for `eta`."""
        return getattr(self.kind.parameters.get(name), "rivals", ())

    def takes(self, axis: str) -> bool:
        """Return whether the noise value becomes the entry's own parameter of that name."""
        if axis not in self._takes_axis:
            accepts_it = self.has_numeric_parameter(axis)
            is_set = any(name in self.arguments for name in (axis, *self.rivals_of(axis)))
            self._takes_axis[axis] = self.noun != "code" and accepts_it and not is_set
        return self._takes_axis[axis]

    def varies(self, axis: str | None) -> bool:
        """Return whether the entry, or any of its parts, takes or follows this noise axis."""
        if not axis:
            return False
        return axis in self.followed or any(entry.takes(axis) for entry in self.walk())

    def build(
        self, noise: Mapping[str, Any], build_fixed: Callable[["Entry"], Any] | None = None
    ) -> Any:
        """Build the code or channel at one noise value.

        Args:
            noise: The value on the noise axis, by that axis's name. It is empty if there is none.
            build_fixed: Builds a part that is the same at every noise value, and may remember it.

        Returns:
            A `Channel` or a `Code`. For a search it is the space to search in.
        """
        taken = {axis: value for axis, value in noise.items() if self.takes(axis)}
        arguments = self.arguments | taken
        if self.followed:
            for name, value in self.arguments.items():
                if isinstance(value, Follows):
                    arguments[name] = value.at(noise[value.axis])
        if self.starts and self.parts:
            (start,) = self.parts
            arguments["start"] = start.build(noise)
        elif self.parts:
            parts = [_build_part(part, noise, build_fixed) for part in self.parts]
            if self.kind.parts_parameter:
                arguments[self.kind.parts_parameter] = parts
            else:
                arguments.update(zip(self.kind.level_parameters, parts, strict=True))
        built = self.kind.build(**arguments)
        if self.scoring is None:
            return built
        with at(self.scoring.key):
            if self.scoring.entry:
                other = _build_part(self.scoring.entry, noise, build_fixed)
            else:
                other = with_values(built, self.scoring.values)
            return scored(built, self.scoring.key, other)


def _build_part(
    part: Entry, noise: Mapping[str, Any], build_fixed: Callable[[Entry], Any] | None
) -> Any:
    if build_fixed and not any(part.varies(axis) for axis in noise):
        return build_fixed(part)
    return part.build(noise, build_fixed)
