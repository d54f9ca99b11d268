"""Which results in a store of format 1 or 2 cannot be taken on trust.

The keys of those formats left out part of a point's inputs. So their releases could store the
numbers of an older version of a function, take two master equations for one, or leave a replaced
code's rates in place. They also computed three rare cases wrongly, and misread some files. Most
such results are right, but only computing them again can tell. Until then they are called
unverified.

`StoredSweep.unverified` marks them with the rules here, and `resume/rechecking.py` computes some
again.
"""

import re

import numpy as np

from sweep_engine.formatting import counted
from sweep_engine.job.grid import Grid, InputSpec
from sweep_engine.notes import Note

_NEARLY_EXCITED = 0.99
"""Above this population, `relaxation` lost digits at long times."""
AUTOMATIC_LABEL = re.compile(r"\b(channel|lindblad) [0-9a-f]{6}\b")
"""Part of the label that a channel gets if it is given as an object, and has none of its own."""


def _is_doubtful(spec: InputSpec) -> bool:
    """Tell whether an earlier release may have stored wrong results for this code or channel."""
    # In a channel that combines others, the parameters of part n end in _n.
    parameters = [(re.sub(r"(_\d+)+$", "", name), value) for name, value in spec.parameters.items()]
    names = {name for name, _ in parameters}
    # A function may have been stale, and a master equation mistaken for another.
    if spec.kind == "lindblad" or names & {"target", "jumps"}:
        return True
    if any(map(_is_doubtful, spec.parts)):
        return True
    if spec.kind == "search":  # Its start may be the user's own function, "module:name".
        return ":" in str(spec.parameters.get("start", "")) or bool(spec.modules)
    for name, value in parameters:
        if name == "excited" and "t1" in names:
            is_a_formula = isinstance(value, str)
            if is_a_formula or value > _NEARLY_EXCITED:
                return True
        elif name in ("steps", "channels") and "lindblad" in str(value):
            return True
    # A step on the whole space mixed up the levels of a `sequence` with thermal noise.
    steps = " ".join(str(value) for name, value in parameters if name == "steps")
    may_act_on_the_whole = "path" in names or AUTOMATIC_LABEL.search(steps) is not None
    has_thermal_noise = bool(names & {"n_th", "variance"})
    return may_act_on_the_whole and has_thermal_noise


def _may_be_misread(spec: InputSpec) -> bool:
    """Tell whether a code or channel comes from a file, or from generators with labels or rows."""
    names = {re.sub(r"(_\d+)+$", "", name) for name in spec.parameters}
    has_a_file = "path" in names or any(
        isinstance(spec.parameters.get(h), str) for h in ("hx", "hz")
    )
    return has_a_file or bool(re.search("[;:=(]", str(spec.parameters.get("generators", ""))))


def doubtful_pairs(grid: Grid) -> np.ndarray:
    """Return a mask [code, channel] of the pairs whose results the grid's format puts in doubt."""
    if not grid.has_old_keys:
        return np.zeros(grid.shape[:2], bool)
    codes, channels = (list(map(_may_be_misread, specs)) for specs in (grid.codes, grid.channels))
    return np.asarray(np.logical_or.outer(codes, channels) | doubtful_at_each_point(grid))


def doubtful_at_each_point(grid: Grid) -> np.ndarray:
    """Return a mask [code, channel] of the pairs in which one right point vouches for no other.

    For any other pair, the only doubt is how a file was read, which is the same at every point.
    """
    # When more starts found a better code, the old code's reports stayed.
    codes = [
        _is_doubtful(spec) or (spec.kind == "search" and bool(grid.reported)) for spec in grid.codes
    ]
    channels = [_is_doubtful(spec) for spec in grid.channels]
    # With an M other than "full", that method gave a worse recovery than the Petz recovery.
    is_truncated = grid.method == "transpose" and any(m != "full" for m in grid.ms)
    return np.asarray(np.logical_or.outer(codes, channels) | is_truncated)


def unverified_note(sweep: str, count: int) -> Note:
    """Return the note that tells the user that the named sweep has `count` unverified cases."""
    return Note(
        "note",
        f"{sweep}: an earlier release stored {counted(count, 'point')} under names that do not "
        "prove what they were computed from. `sweep-engine verify` tells whether they are right, "
        "and --recompute settles it.",
    )
