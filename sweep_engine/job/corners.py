"""The corners of a grid that no device can have, such as T2 > 2·T1 in a grid over T1 and T2.

A parameter's type may say that it is at most a multiple of another: see `parameters.AtMost`. A
channel that breaks such a limit at every noise value is left out of its sweep. If the noise axis is
one of the two parameters, a channel may break it only at some values. Those points stay on the
grid, but are never asked for.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sweep_engine.channels import CHANNELS
from sweep_engine.job.values import is_number


def impossible_values(
    kind: str, parameters: Mapping[str, Any], axis: str | None, values: np.ndarray
) -> np.ndarray | None:
    """Find the noise values at which one channel breaks a limit between its parameters.

    Args:
        kind, parameters: as in the channel's `InputSpec`.
        axis: the name of the noise axis, if there is one.
        values: (values,) those of the noise axis.

    Returns:
        (values,) a mask, or None if the channel breaks no limit.
    """
    types = CHANNELS.kinds[kind].parameters if kind in CHANNELS.kinds else {}
    known = {name: value for name, value in parameters.items() if is_number(value)}
    if axis and axis not in parameters:
        known[axis] = values
    if "kappa" in types and "kappa" in known:  # The rate stands for the lifetime T1.
        with np.errstate(divide="ignore"):
            known["t1"] = np.divide(1, known["kappa"])
    for name, parameter in types.items():
        limit = getattr(parameter, "at_most", None)
        if not limit or parameters.get(limit.unless):
            continue
        if name in known and limit.other in known:
            is_exceeded = limit.is_exceeded(known[name], known[limit.other])
            if np.any(is_exceeded):
                return np.broadcast_to(is_exceeded, values.shape)
    return None
