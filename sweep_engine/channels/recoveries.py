"""Noise that comes with a recovery to score: the user's own, or one made for other noise.

A recovery is a channel too, and is read by the same rule. A sweep's `recovery` or `designed_for`
travels with each of its channels, as a `Scored` channel. That acts just as the noise does. So the
recovery takes part in fingerprints, summaries and checks as any part of a channel would.
`solver/scoring/` computes the score.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from sweep_engine.channels import user
from sweep_engine.channels.channel import CHANNELS, Channel, PlacedChannel, Space
from sweep_engine.channels.combined import Combined
from sweep_engine.codes import Code
from sweep_engine.errors import InputError, at, suggest
from sweep_engine.inputs.functions import parameter_names
from sweep_engine.inputs.readings.channel_forms import ChannelKeys
from sweep_engine.inputs.readings.channels import is_one_operator
from sweep_engine.inputs.readings.kraus import MOST_EXCESS, KrausOperators
from sweep_engine.parameters import Number, show
from sweep_engine.registry import Registry

RECOVERIES: Registry[Channel] = Registry("recovery")
"""The kinds that a sweep's `recovery` can name. They have the keys of a channel's."""

_MOST_SHORTFALL = 1e-4
"""Σ R†R must come this close to 1 on some state. Otherwise the recovery is wrongly scaled."""


@RECOVERIES.register(**CHANNELS.kinds["file"].parameters)
def file(
    path: Path,
    key: tuple[str, ...] | None = None,
    layout: str | None = None,
    form: str | None = None,
    outputs: int | None = None,
    imaginary: str | None = None,
    project: bool | None = None,
) -> Channel:
    """Your own recovery, from a file. The arguments are those of `channels.file`."""
    keys = ChannelKeys(form, layout, outputs, imaginary, project)
    return as_recovery(user.read_file(path, key, keys, is_recovery=True))


@RECOVERIES.register(**CHANNELS.kinds["python"].parameters)
def python(target: str, **parameters: Any) -> Channel:
    """A recovery returned by your function. The arguments are those of `channels.python`."""
    return as_recovery(user.python(target, **parameters))


def as_recovery(value: Any) -> Channel:
    """Read a recovery as `as_channel` would, and check that it is a channel where it acts.

    Raises:
        InputError: if Σ R†R exceeds the identity, or reaches it on no state.
    """
    value = value.kraus() if hasattr(value, "pieces") else value
    recovery = user.as_channel(value[None] if is_one_operator(value) else value)
    if not isinstance(recovery.acts_on, int) or isinstance(recovery, Combined):
        raise InputError(f"give the Kraus operators of the recovery, and not {recovery}.")
    (stage,) = recovery.stages(recovery.acts_on)
    if stage.flaw:
        _, greatest = KrausOperators(stage.operators).extremes
        if not 1 - _MOST_SHORTFALL <= greatest <= 1 + MOST_EXCESS:
            raise InputError(
                f"it is no channel: the largest eigenvalue of Σ R†R is {greatest:.6g}, and must be "
                "1. Its Kraus operators must have the shape (operators, outputs, inputs). If "
                "they were rounded, use project = true."
            )
    return recovery


@dataclass(frozen=True, eq=False, repr=False)
class Scored(Combined):
    """Noise, and what decides the recovery. Its `name` is "recovery" or "designed_for"."""

    @property
    def noise(self) -> Channel:
        """The channel that really acts."""
        return self.parts[0]

    @property
    def recovery(self) -> Channel | None:
        """The user's own recovery, if that is to be scored."""
        return self.parts[1] if self.name == "recovery" else None

    @property
    def design(self) -> Channel | None:
        """The channel for which the recovery is made, unless it is the user's own."""
        return None if self.name == "recovery" else self.parts[1]

    def placed(self, code: Code | Space) -> PlacedChannel:
        placed = self.noise.placed(code)
        inputs = self.recovery.acts_on if self.recovery else 0
        outputs = math.prod(stages[-1].output_dim for stages in placed.stages)
        if not (isinstance(inputs, int) and inputs > outputs == code.physical_dim):
            return placed
        doubt = f"the recovery takes {inputs} levels, but the code and its noise have {outputs}"
        has_room_for_flags = inputs == math.prod(dim + 1 for dim in code.dims or placed.dims)
        if code.dims and not (code.bosonic or has_room_for_flags):
            raise InputError(f"{doubt}. Every code of the sweep must fit the recovery.")
        note = f"{doubt}. Only its lowest are used. Was it made for this code?"
        return placed._replace(notes=(*placed.notes, note))


def scored(noise: Channel, name: str, other: Channel) -> Scored:
    """Join some noise with a `recovery`, or with the channel that one is `designed_for`."""
    conjugates = [part.conjugate for part in (noise, other) if part.conjugate != "same"]
    if len(conjugates) > 1 and "unknown" in conjugates:
        raise InputError(user.UNDECIDED)
    as_the_noise = {field.name: getattr(noise, field.name) for field in fields(Channel)}
    return replace(
        Scored(**as_the_noise, parts=(noise, other)),
        name=name,
        notes=(*noise.notes, *(f"{name}: {text}" for text in other.notes)),
        assumed=(*noise.assumed, *(f"{name}: {text}" for text in other.assumed)),
        conjugate="unknown" if "unknown" in conjugates else noise.conjugate,
    )


def with_values(channel: Channel, values: Mapping[str, float]) -> Channel:
    """Build a channel again, with other values for some parameters.

    Args:
        channel: one that a kind's function has built.
        values: by the parameters' names. In a combination, `gamma` is that of every part that has
            one, and `gamma_2` that of the second part alone.

    Raises:
        InputError: if the channel has no such parameter, or does not allow the value.
    """
    known = _parameters_of(channel)
    for name in values.keys() - set(known):
        hint = suggest(name, known) if known else "Give the whole channel that it is designed for."
        raise InputError(f"{channel} has no parameter {show(name)}. {hint}")
    if not values:
        return channel
    kind_name, arguments = vars(channel)["origin"]
    kind = CHANNELS.kinds[kind_name]
    if "target" in arguments or not isinstance(channel, Combined):
        rivals = {r for name in values for r in getattr(kind.parameters.get(name), "rivals", ())}
        return kind.build(**{k: v for k, v in arguments.items() if k not in rivals} | dict(values))
    parts = []
    for number, part in enumerate(channel.parts, 1):
        own = _parameters_of(part)
        of_part = {name: values[name] for name in _shared_parameters(part) if name in values}
        of_part |= {name: values[key] for name in own if (key := f"{name}_{number}") in values}
        with at(f"part {number}"):
            parts.append(with_values(part, of_part))
    return kind.build(**arguments | {kind.parts_parameter: parts})


def _shared_parameters(channel: Channel) -> list[str]:
    """List the parameters whose names have no part's number, and so reach every part."""
    _, arguments = vars(channel).get("origin", (None, {}))
    if "target" in arguments or not isinstance(channel, Combined):
        return _parameters_of(channel)
    return list(dict.fromkeys(name for part in channel.parts for name in _shared_parameters(part)))


def _parameters_of(channel: Channel) -> list[str]:
    """List the numeric parameters with which a channel could be built again."""
    if "origin" not in vars(channel):
        return []
    kind_name, arguments = vars(channel)["origin"]
    if "target" not in arguments and isinstance(channel, Combined):
        of_parts = [_parameters_of(part) for part in channel.parts]
        numbered = [f"{name}_{n}" for n, names in enumerate(of_parts, 1) for name in names]
        return [*_shared_parameters(channel), *numbered]
    declared = CHANNELS.kinds[kind_name].parameters
    names = [name for name, sort in declared.items() if isinstance(sort, Number)]
    if "target" in arguments:
        names += [*parameter_names(arguments["target"]), *arguments]
    return [name for name in names if name not in ("outputs", "target", "**")]
