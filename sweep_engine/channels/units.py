"""The times and lifetimes that several channels share, and doubts about their units.

A number in the wrong unit or convention still gives a valid channel, and a certified answer to
another question. The functions here word the warning that a channel keeps as its `units_doubt`.
`solve` always gives it. A sweep gives it only if none of its points is free of it, since an axis
may well run on into very strong noise.
"""

from sweep_engine.parameters import AtMost, Number

TIME = Number("duration", 0, 1e300)
T2_LIMIT = AtMost("t1", times=2, unless="cap_t2")
"""Decay alone already takes coherences away at the rate 1/(2·T1). Of the channels that have
this limit, only `relaxation` has the flag that lifts it."""

_MOST_LIKELY_LOSS = 0.75
"""No code survives a loss above 1/2. Well beyond that, the share kept was probably meant."""
_MOST_TIME_OVER_T1 = 10
"""After so many lifetimes, nothing is left of any state."""
_LEAST_TIME_OVER_T1 = 1e-7
"""A time in seconds beside a lifetime of 10 or more microseconds gives less than this."""
_LEAST_LIFETIME_WITH_A_UNIT = 10
"""A smaller lifetime is probably itself the unit of time, and then any time may be meant."""


def doubt_about_loss(kept: float, lost: float, *, is_given_as_eta: bool) -> str:
    """Return a warning if η and γ = 1 − η have probably been mixed up, and otherwise ""."""
    if lost <= _MOST_LIKELY_LOSS or not kept:
        return ""
    given = f"eta = {kept:g}" if is_given_as_eta else f"gamma = {lost:g}"
    remedy = f"For a loss of {100 * kept:.4g} %, give gamma = {kept:.6g}"
    return f"{given} means that {100 * lost:.6g} % is lost. {remedy}"


def doubt_about_time(time: float, t1: float) -> str:
    """Return a warning if a time and a lifetime are probably in two units, and otherwise ""."""
    lifetimes = time / t1
    is_too_short = 0 < lifetimes < _LEAST_TIME_OVER_T1 and t1 >= _LEAST_LIFETIME_WITH_A_UNIT
    if lifetimes <= _MOST_TIME_OVER_T1 and not is_too_short:
        return ""
    return f"time = {time:g} is {lifetimes:.3g} times T1 = {t1:g}. Are both in the same unit?"
