"""What a code or a channel holds, in full and as one number.

The full contents give an object its fingerprint. The one number, its summary, is for what a user's
function returns. Such a function may read a data file or a package that no digest sees, so the
store keeps the summary at each point, and a later run calls the function again and compares.

A digest would not do for that, since another machine may round differently. A summary is a
projection on fixed random directions: it is of order one, and moves in proportion to any change.
Stores hold summaries, so these formulas must never change.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.channels import CHANNELS, Channel
from sweep_engine.codes import Code
from sweep_engine.codes.search_space import Search
from sweep_engine.identity import text_digest

ROUNDING = 1e-11
"""Summaries that differ by more than this are of different inputs."""
_KEPT_SIZE = 2**12
"""Directions of up to this length are kept for the next point."""


class Summaries(NamedTuple):
    """The summaries of a point's two inputs. One that calls no function of the user's has 0."""

    code: float = 0.0
    channel: float = 0.0

    def agree_with(self, others: "Summaries") -> bool:
        return not differ(np.array(self), np.array(others)).any()

    @property
    def are_known(self) -> bool:
        return not (math.isnan(self.code) or math.isnan(self.channel))


NO_FUNCTIONS = Summaries()
UNKNOWN = Summaries(math.nan, math.nan)
"""The summaries of a result from an older format, until it has been checked."""


def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A mask of the summaries that differ beyond rounding. NaN means unknown, and never differs."""
    return np.asarray(np.abs(first - second) > ROUNDING)


def code_contents(code: Code) -> Iterator[Any]:
    """All that decides a code's numbers. It must have come from `as_code` or from a kind."""
    yield code.dims, code.bosonic, code.tail, code.group
    if code.concatenation:
        for level in (code.concatenation.outer, *dict.fromkeys(code.concatenation.inners)):
            yield from code_contents(level)
    elif not code.group:
        yield code.mixture if code.dicke is None else code.dicke


def channel_contents(channel: Channel) -> Iterator[Any]:
    """All that decides a channel's numbers: its parts, its operators or its parameters."""
    if parts := getattr(channel, "parts", ()):
        yield channel.name
        for part in parts:
            yield from channel_contents(part)
        yield from channel.further_contents
    elif isinstance(channel.acts_on, int):
        yield channel.acts_on, channel.dims, channel.conjugate
        for stage in channel.stages(channel.acts_on):
            yield stage.flaw.given if stage.flaw else stage.operators
    else:
        yield channel.name, channel.acts_on
        for name, value in sorted(channel.parameters.items()):
            yield from () if value is None else (name, float(value))
        yield from channel.further_contents
        if channel.name not in CHANNELS.kinds:  # Its parameters need not tell what it does.
            yield channel.kraus(2)


def _random_numbers(count: int, seed: int) -> np.ndarray:
    """Numbers in [−1, 1) from the SplitMix64 generator, which no library's upgrade can change."""
    state = (np.arange(1, count + 1, dtype=np.uint64) + (seed << 40)) * 0x9E3779B97F4A7C15
    state = (state ^ (state >> 30)) * 0xBF58476D1CE4E5B9
    state = (state ^ (state >> 27)) * 0x94D049BB133111EB
    return np.asarray(((state ^ (state >> 31)) >> 11) / 2.0**52 - 1)


def _new_direction(size: int, seed: int) -> np.ndarray:
    return _random_numbers(2 * size, seed).view(complex)


_kept_direction = functools.lru_cache(maxsize=64)(_new_direction)


def _amplitudes(stack: np.ndarray) -> np.ndarray:
    """⟨u|A|v⟩ for each matrix A of a stack, where ⟨u| and |v⟩ are fixed and ⟨v|v⟩ is near 1."""
    rows, columns = stack.shape[-2:]
    direction = _kept_direction if max(rows, columns) <= _KEPT_SIZE else _new_direction
    return np.asarray(direction(rows, 1) @ stack @ direction(columns, 2) / math.sqrt(columns))


def _of_words(words: np.ndarray) -> float:
    """Linear in the words, since their order and phases fix the logical basis."""
    amplitudes = _amplitudes(words).reshape(-1)
    return float((amplitudes @ _new_direction(len(amplitudes), 3)).real)


def _of_kraus_operators(operators: np.ndarray) -> float:
    """⟨u|E(|v⟩⟨v|)|u⟩, which is the same for every Kraus form of the channel E."""
    return float((np.abs(_amplitudes(operators)) ** 2).sum())


def _of_a_value(value: Any) -> float:
    """A parameter counts by its logarithm, since its unit is unknown. All else must be equal."""
    if isinstance(value, float) and math.isfinite(value):
        # Zero has no logarithm, and gets an arbitrary number.
        return math.log(abs(value)) + (value < 0) if value else 0.5
    return int(text_digest(repr(value))[:12], 16) / 16**12


def _rounding_of(channel: Channel) -> float:
    return channel.rounding + sum(map(_rounding_of, getattr(channel, "parts", ())))


def summary(built: Code | Search | Channel) -> float:
    """One number that changes with any change of a code, a search's start, or a channel."""
    if isinstance(built, Search):
        return 0.0 if built.start_words is None else _of_words(built.start_words)
    if isinstance(built, Code) and built.concatenation:
        outer, inners = built.concatenation
        return summary(outer) + summary(inners[0]) / 2  # Unequal, so that the order counts.
    if isinstance(built, Code):
        (dims, bosonic, tail, group), *words = code_contents(built)
        return _of_a_value((dims, bosonic, group)) + tail + sum(map(_of_words, words))
    terms = [
        _of_kraus_operators(part) if isinstance(part, np.ndarray) else _of_a_value(part)
        for part in channel_contents(built)
    ]
    weights = 1 + _kept_direction(len(terms), 4).real / 2  # Unequal, so that the order counts.
    # The operators of a master equation with a strong drive differ more between machines. Their
    # summary is scaled down so that this stays within ROUNDING.
    return float(weights @ terms) / (1 + 2 * _rounding_of(built) / ROUNDING)
