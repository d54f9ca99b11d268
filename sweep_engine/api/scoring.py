"""The arguments `recovery` and `designed_for` of `solve`. A job's are read in `job/scoring.py`."""

import inspect
import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

from sweep_engine.channels import CHANNELS, Channel, as_channel
from sweep_engine.channels.recoveries import RECOVERIES, as_recovery, scored, with_values
from sweep_engine.errors import InputError, at
from sweep_engine.inputs import objects
from sweep_engine.parameters import to_number
from sweep_engine.registry import Registry


def with_what_is_scored(noise: Channel, recovery: Any, designed_for: Any) -> Channel:
    """Return the noise, joined with the recovery or its design if one of the two is given."""
    if recovery is not None and designed_for is not None:
        raise InputError("your own recovery is not designed_for anything. Keep one of the two.")
    if recovery is not None:
        with at("recovery"):
            return scored(noise, "recovery", _recovery(recovery, noise))
    if designed_for is not None:
        with at("designed_for"):
            return scored(noise, "designed_for", _design(designed_for, noise))
    return noise


def _from_a_table(registry: Registry[Channel], table: Mapping[str, Any]) -> Channel:
    arguments = dict(table)
    return registry.find(arguments.pop("kind", None)).build(**arguments)


def _recovery(given: Any, noise: Channel) -> Channel:
    if isinstance(given, str | os.PathLike):
        given = {"kind": "file", "path": given}
    if isinstance(given, Mapping):
        return _from_a_table(RECOVERIES, given)
    if callable(given) and not (objects.is_qutip(given) or objects.is_map(given)):
        # As in a sweep, it gets the parameters of the noise that it names.
        _, of_the_noise = vars(noise).get("origin", (None, {}))
        names = inspect.signature(given).parameters
        for name, parameter in names.items():
            is_named = parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            if is_named and parameter.default is parameter.empty and name not in of_the_noise:
                raise InputError(
                    f"its function takes {name}, which {noise} was not given. Call the function "
                    "yourself, and pass what it returns."
                )
        given = given(**{name: of_the_noise[name] for name in names if name in of_the_noise})
    return as_recovery(given)


def _design(given: Any, noise: Channel) -> Channel:
    if isinstance(given, Real):
        raise InputError(f"name the parameter too, as in {{'gamma': {given}}}.")
    if not isinstance(given, Mapping):
        return as_channel(given)
    if "kind" in given:
        return _from_a_table(CHANNELS, given)
    if not given:
        raise InputError("give the values that the recovery is made for, as in {'gamma': 0.05}.")
    return with_values(noise, {name: to_number(name, value) for name, value in given.items()})
