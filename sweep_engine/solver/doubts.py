"""Results that are done, and have a true bracket, but may be far from the optimum."""

from collections.abc import Iterator, Mapping

import numpy as np

_WIDE = 0.01


def doubts(
    numbers: Mapping[str, np.ndarray], method: str, rtol: float, numeric_m: np.ndarray | bool
) -> Iterator[tuple[np.ndarray, str]]:
    """Masks over the points, each with what to tell the user. Some may be empty."""
    infidelity = numbers["infidelity"]
    beaten = infidelity > numbers["infidelity_in_phase"] * (1 + rtol) + 1e-15
    if method in ("fixed_point", "adam_isometry", "adam_unitary"):
        advice = 'Raise M, or use "auto" or "full"'
        yield beaten & numeric_m, f"M is so small that a closed-form recovery does better. {advice}"
    if method.startswith("adam"):
        wide = infidelity - numbers["infidelity_floor"] > max(_WIDE, rtol) * infidelity + 1e-12
        advice = 'method = "fixed_point" closes it'
        yield wide, f"Adam stopped with a wide gap, over {_WIDE:.0%} of the infidelity. {advice}"
