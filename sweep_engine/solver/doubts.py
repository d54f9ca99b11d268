"""Results that are done, and have a true bracket, but may be far from the optimum.

`solve` warns of them, and so do `run`, `status` and `run_sweep` for the points of a store.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from sweep_engine.solver.settings import LEAST_GAP

_WIDE_GAP = 0.01
"""A bracket that is wider than this share of the infidelity is worth a warning."""
_ROUNDING = 1e-15
_NOTED_RTOLS = 10
"""A scored recovery gets a note for what moves its infidelity by this many times rtol."""


def doubts(
    numbers: Mapping[str, np.ndarray], method: str, rtol: float, numeric_m: np.ndarray | bool
) -> Iterator[tuple[np.ndarray, str]]:
    """Yield masks over the cases, each with what to tell the user. A mask may be all false.

    Args:
        numbers: the store's variables, as arrays of one shape.
        method, rtol: how they were computed.
        numeric_m: a mask of the cases whose M is a number, and not "auto" or "full".
    """
    infidelity = numbers["infidelity"]
    if "lost_weight" in numbers:
        noticeable = _NOTED_RTOLS * rtol * infidelity + LEAST_GAP
        yield (
            numbers["lost_weight"] > noticeable,
            (
                "the recovery does not cover all outputs of the noise, or leaves some outside the "
                "code. They count as lost: see lost_weight"
            ),
        )
        yield (
            numbers["design_spread"] > noticeable,
            (
                "the best recovery for designed_for is not unique, and the choice moves the "
                "infidelity: see design_spread"
            ),
        )
    elif method in ("fixed_point", "adam_isometry", "adam_unitary"):
        is_beaten = infidelity > numbers["infidelity_in_phase"] * (1 + rtol) + _ROUNDING
        advice = 'Raise M, or use "auto" or "full"'
        text = f"M is so small that a closed-form recovery does better. {advice}"
        yield is_beaten & numeric_m, text
    if method.startswith("adam") and "lost_weight" not in numbers:
        gap = infidelity - numbers["infidelity_floor"]
        is_wide = gap > max(_WIDE_GAP, rtol) * infidelity + LEAST_GAP
        advice = 'method = "fixed_point" closes it'
        yield (
            is_wide,
            f"Adam stopped with a wide gap, over {_WIDE_GAP:.0%} of the infidelity. {advice}",
        )
