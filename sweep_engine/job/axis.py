"""The noise axis of a sweep: which key it is, and whether its values suit the codes and channels.

A job does not declare its noise axis. Any key of a sweep that has no fixed meaning, as `code` or
`rtol` have, is a *noise key*, such as `gamma = [0.1, 0.2]`. One noise key becomes the axis. Any
others must be single numbers, and are handed to the channels as ordinary parameters. `job_file.py`
calls these functions in the order in which they stand here.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError, at
from sweep_engine.inputs.functions import READING_KEYS, check_arguments, spelling
from sweep_engine.job.entries import ANY_PARAMETER, Entry
from sweep_engine.job.schema import RESERVED
from sweep_engine.job.values import Field, expand
from sweep_engine.other_names import hint_for_parameter
from sweep_engine.parameters import Follows, canonical_name, show, to_number

_USUAL_AXES = ("eta", "gamma", "p", "time")
"""If every noise key is a single number, the first of these that is present becomes the axis."""
_EXACT_INTEGER_LIMIT = 2**53
"""Below this, a float holds every integer exactly."""
_WHOLE_NUMBER_DECIMALS = 9
"""A product counts as a whole number if it rounds to one at this many decimals."""


def read_noise_keys(
    fields: dict[str, Field], codes: list[Entry], channels: list[Entry], sweep_keys: Iterable[str]
) -> dict[str, Any]:
    """Check that the codes and channels can use each of a sweep's noise keys.

    Args:
        fields: The fields that are left of the sweep's table once its own keys are taken out.
        codes: The sweep's codes.
        channels: The sweep's channels.
        sweep_keys: The keys that have a fixed meaning in a sweep, for hints on misspellings.

    Returns:
        The value of each noise key as typed, by the name under which the channels know it.
    """
    noise_keys = _spell_noise_keys(fields, codes, channels)
    for entry in (*codes, *channels):
        for axis in entry.followed - noise_keys.keys():
            hint = f"Add {axis} = […] to the sweep."
            if noise_keys:
                hint = f"That is {' or '.join(noise_keys)}."
            raise InputError(
                f"{entry.place} follows {show(axis)}, which is not the noise axis of this sweep. "
                f"{hint}"
            )
    # The identity channel has no parameters, and may stand beside others as a reference.
    noisy_channels = [entry for entry in channels if entry.spec.kind != "identity"] or channels
    for name, value in noise_keys.items():
        if any(name in code.followed for code in codes):
            continue
        for channel in noisy_channels:
            if name not in channel.followed and not _accepts(channel, name):
                raise _unknown_key_error(name, value, channel, codes, sweep_keys)
    return noise_keys


def choose_axis(noise_keys: dict[str, Any], entries: list[Entry]) -> str | None:
    """Return the noise key that is the axis, or None if the sweep has no noise key.

    Args:
        noise_keys: The result of `read_noise_keys`.
        entries: The sweep's codes and channels. A key that one of them follows must be the axis.
    """
    followed = _followed_axes(entries)
    must_be_the_axis = [
        name
        for name, value in noise_keys.items()
        if isinstance(value, list | dict) or name in followed
    ]
    if len(must_be_the_axis) > 1:
        raise InputError(
            f"a sweep has one noise axis, not {' and '.join(must_be_the_axis)}. Move the others "
            "into the channel's table, where they can be lists too: "
            'channel = { kind = "…", name = … }.'
        )
    usual = [name for name in _USUAL_AXES if name in noise_keys]
    by_preference = [*must_be_the_axis, *usual, *noise_keys]
    return by_preference[0] if by_preference else None


def with_parameters(spec: Any, fixed: dict[str, Any]) -> Any:
    """Return the tables of a sweep's channels, with further parameters added to each.

    Args:
        spec: The sweep's `channel` as typed: a name, a table, or a list of them.
        fixed: The values of the noise keys that are not the axis.
    """
    if isinstance(spec, list):
        return [with_parameters(channel_spec, fixed) for channel_spec in spec]
    table = {"kind": spec} if isinstance(spec, str) else spec
    if not isinstance(table, dict):  # It is a finished object, from Python.
        raise InputError(f"a sweep has one noise axis. Build the channel with its {min(fixed)}.")
    for name in fixed.keys() & set(map(canonical_name, table)):
        raise InputError(f"{name} is set both in the sweep and in a channel's table. Keep one.")
    return {**table, **fixed}


def axis_values(axis: str, typed: Any, codes: list[Entry], channels: list[Entry]) -> np.ndarray:
    """Write out the values of the noise axis, and check them against every parameter they reach.

    Args:
        axis: The name of the axis.
        typed: Its value in the job: a number, a range, or a list of those.
        codes: The sweep's codes.
        channels: The sweep's channels.

    Returns:
        (values,) distinct and ascending. They are integers if all were typed as integers, since a
        user's function may need them so, and otherwise floats.
    """
    if axis in RESERVED or not axis.isidentifier():
        raise InputError(f"the noise axis cannot be called {show(axis)}. Rename the parameter.")
    items = expand(axis, typed, limits.POINTS_PER_JOB)
    # An axis may have millions of values, so floats skip `to_number` and are checked together.
    numbers = np.array([item if type(item) is float else to_number(axis, item) for item in items])
    not_finite = numbers[~np.isfinite(numbers)]
    if len(not_finite):
        to_number(axis, not_finite[0])  # This raises the usual error.
    values = np.unique(numbers + 0.0)  # Adding zero turns -0.0 into 0.0.

    for channel in channels:
        _refuse_if_already_set(axis, channel)
    _check_against_parameters(axis, values, [*codes, *channels])
    are_integers = all(type(item) is int for item in items)
    if are_integers and np.abs(values).max() < _EXACT_INTEGER_LIMIT:
        return values.astype(np.int64)
    return values


def require_parameters(entry: Entry, axis: str | None) -> None:
    """Raise an InputError if a code or channel lacks a parameter, even with the noise axis.

    A user's function is not called: its arguments are only compared with its signature.
    """
    for part in entry.walk():
        names = set(part.arguments)
        if axis and part.takes(axis):
            names.add(axis)
        with at(entry.place):
            if not part.parts:
                part.kind.require(names)
            if part.target:
                is_python_channel = part.noun != "code" and part.spec.kind == "python"
                optional = READING_KEYS if is_python_channel else ()
                check_arguments(part.target, names - part.kind.parameters.keys(), optional)


def _followed_axes(entries: Iterable[Entry]) -> set[str]:
    return {axis for entry in entries for axis in entry.followed}


def _spell_noise_keys(
    fields: dict[str, Field], codes: list[Entry], channels: list[Entry]
) -> dict[str, Any]:
    """A key is spelt as in `follows`, or as in a channel's function, or else canonically."""
    followed = _followed_axes([*codes, *channels])
    targets = [part.target for channel in channels for part in channel.walk() if part.target]
    noise_keys = {}
    for canonical_key, field in fields.items():
        if field.typed_key in followed:
            name = field.typed_key
        elif targets:
            name = spelling(targets[0], field.typed_key)
        else:
            name = canonical_key
        noise_keys[name] = field.value
    return noise_keys


def _accepts(channel: Entry, name: str) -> bool:
    return any(part.has_numeric_parameter(name) for part in channel.walk())


def _unknown_key_error(
    name: str, value: Any, channel: Entry, codes: list[Entry], sweep_keys: Iterable[str]
) -> InputError:
    if name == "designed_for":
        return InputError("designed_for needs the parameter's name too, as in { gamma = 0.05 }.")
    if name == "recovery":
        return InputError("recovery must be a file, a function or an array, and not a number.")
    parameters = [
        parameter
        for part in channel.walk()
        for parameter in part.numeric_parameters
        if parameter != ANY_PARAMETER
    ]
    kinds = [part.spec.kind for entry in (channel, *codes) for part in entry.walk()]
    hint = hint_for_parameter(kinds, name, value, [*parameters, *sweep_keys])
    for entry in (*codes, channel):
        if name in entry.kind.parameters or name in entry.numeric_parameters:
            table = f'{{ kind = "{entry.kind.name}", {name} = … }}'
            hint = f"It belongs in the {entry.noun}'s table: {entry.noun} = {table}."
    return InputError(
        f"{show(name)} is no key of a sweep, and no numeric parameter of the channel "
        f"{channel.spec.label}. {hint}"
    )


def _refuse_if_already_set(axis: str, channel: Entry) -> None:
    """A channel that has the axis's parameter, and yet ignores the axis, must have set it."""
    if channel.varies(axis) or not _accepts(channel, axis):
        return
    for rival in channel.rivals_of(axis):
        if rival in channel.arguments:
            raise InputError(f"{channel.place} takes exactly one of {rival} and {axis}.")
    raise InputError(f"{axis} is both the noise axis and set in {channel.place}. Keep one.")


def _check_against_parameters(axis: str, values: np.ndarray, entries: list[Entry]) -> None:
    """Refuse noise values that would give some parameter a value that its type does not allow.

    A number must lie in an interval, and perhaps be whole. So it is enough to try both ends of the
    axis, and one value that gives a fraction.
    """
    for (_, name, dependence), entry in _dependent_parameters(axis, entries).items():
        gives_a_fraction = np.round(values * dependence.times, _WHOLE_NUMBER_DECIMALS) % 1 != 0
        trial_values = [values[0], values[-1], *values[gives_a_fraction][:1]]
        is_the_axis_itself = dependence == Follows(name)
        with at("" if is_the_axis_itself else f"{entry.place}, with {name} = {dependence}"):
            for value in trial_values:
                entry.kind.parse({name: dependence.at(float(value))})


def _dependent_parameters(axis: str, entries: list[Entry]) -> dict[tuple[str, str, Follows], Entry]:
    """Return one entry for each distinct kind, parameter and way of depending on the axis."""
    examples = {}
    for entry in entries:
        for part in entry.walk():
            if part.takes(axis):
                examples[part.spec.kind, axis, Follows(axis)] = part
            for name, value in part.arguments.items():
                if isinstance(value, Follows):
                    examples[part.spec.kind, name, value] = part
    return examples
