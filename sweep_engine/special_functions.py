"""The two special functions that bosonic codes and channels need.

To import them from SciPy takes a fifth of a command's start, so that is put off until one is used.
"""

from typing import Any

import numpy as np


def log_factorial(n: Any) -> np.ndarray:
    """Return log n! for a number, or for each of an array of them."""
    from scipy.special import gammaln

    return np.asarray(gammaln(n + 1.0))


def incomplete_beta(a: float, b: float, x: float) -> float:
    """Return the regularised incomplete beta function I_x(a, b), which gives binomial tails."""
    from scipy.special import betainc

    return float(betainc(a, b, x))
