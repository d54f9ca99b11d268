"""The types of the parameters of codes, channels and sweeps.

A kind of code or channel declares one of these types for each parameter when it is registered: see
`registry.py`. The type's `parse` turns a value as typed, in a job file or in Python, into its one
canonical form, or refuses it with a message. Labels and fingerprints are made from the canonical
form, so that `0.1`, `"0.1"` and `1e-1` all name the same point.
"""

import math
import numbers
import os
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from sweep_engine.errors import InputError, suggest

_GREEK_LETTERS = {"η": "eta", "γ": "gamma", "δ": "delta", "α": "alpha", "σ": "sigma"}

# `show` also writes the values in labels, so these two numbers are part of the store's format.
_MOST_SHOWN_CHARACTERS = 80
_MOST_SHOWN_BITS = 200

_LIMIT_ROUNDING = 1e-14
_LARGEST_SIZE = 2**31
"""The largest number that a list of sizes may hold."""


def canonical_name(name: object) -> str:
    """Return the one spelling of a name: `Thermal-Loss` is `thermal_loss`, and `η` is `eta`."""
    word = unicodedata.normalize("NFKC", str(name)).strip().lower()
    return _GREEK_LETTERS.get(word, re.sub(r"[\s\-‐‑–]+", "_", word))


def show(value: Any) -> str:
    """Return a value as it would stand in a job file, cut short if it is long."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, int) and value.bit_length() > _MOST_SHOWN_BITS:
        return "a huge number"
    text = f'"{value}"' if isinstance(value, str) else str(value)
    if len(text) <= _MOST_SHOWN_CHARACTERS:
        return text
    return text[: _MOST_SHOWN_CHARACTERS - len("...")] + "..."


def to_number(name: str, value: Any) -> float:
    """Return a value as a finite float, or raise an InputError.

    Args:
        name: The parameter's name, for the message.
        value: A real number, a number in quotes, or a scalar of NumPy or xarray. True and False
            are no numbers.
    """
    if not isinstance(value, float) and getattr(value, "shape", None) == ():
        value = value.item()
    number = _as_float(value)
    if number is None:
        hint = ""
        if isinstance(value, str) and "," in value:
            hint = " Write decimals with a point, and several values as a list: [0.1, 0.2]."
        elif isinstance(value, str) and value.lower().endswith("db"):
            hint = " L dB of loss is eta = 10^(−L/10), and of squeezing delta = 10^(−L/20)."
        elif _is_list_or_array(value):
            hint = " For several values, use a job or run_sweep."
        raise InputError(f"{name} = {show(value)} is not a number.{hint}")
    if not math.isfinite(number):
        raise InputError(f"{name} = {number} is not a finite number (NaN and inf are refused).")
    return number + 0.0  # This turns -0.0 into 0.0, so that zero has one label.


def _as_float(value: Any) -> float | None:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return None
    if isinstance(value, str):
        value = value.strip().replace("−", "-")  # Text copied from a paper has a true minus sign.
    try:
        return float(value)
    except (ValueError, OverflowError):
        return None


def _is_list_or_array(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


class Parameter(Protocol):
    """The type of one parameter of a code, a channel or a sweep."""

    @property
    def help(self) -> str:
        """What the parameter means, in a few words, for `sweep-engine list` and for messages."""

    @property
    def rule(self) -> str:
        """Which values are allowed, such as "number in [0, 1]"."""

    def parse(self, name: str, value: Any) -> Any:
        """Return the canonical form of a value, or raise an InputError that names the parameter."""


@dataclass(frozen=True)
class AtMost:
    """A limit on one parameter, as a multiple of another: t2 is at most 2 times t1.

    Attributes:
        other: The name of the other parameter.
        times: The multiple.
        unless: The name of a flag that lifts the limit.
    """

    other: str
    times: float
    unless: str

    def is_exceeded(self, value: Any, other_value: Any) -> Any:
        """Return whether a number, or each in an array, exceeds the limit beyond rounding."""
        return value > self.times * other_value * (1 + _LIMIT_ROUNDING)


@dataclass(frozen=True)
class Number:
    """A number in [low, high]. In a job, a list or range of numbers is swept.

    Attributes:
        help: What the parameter means.
        low: The least value allowed.
        high: The greatest value allowed. If it is infinite, so may the number be.
        integer: Whether the number must be whole. It is then returned as an int.
        words: Words that are allowed in place of a number, such as "auto".
        rivals: Parameters that say the same in another way, as `gamma` does for `eta`. A channel in
            which one of them is set does not take this parameter from the noise axis.
        at_most: A limit that depends on another parameter. The kind's function enforces it, and a
            job leaves out the corners of its grid that break it.
    """

    help: str
    low: float
    high: float
    integer: bool = False
    words: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()
    at_most: AtMost | None = None

    @property
    def rule(self) -> str:
        kind = "integer" if self.integer else "number"
        return " or ".join([f"{kind} in {self._interval}", *map(show, self.words)])

    @property
    def _interval(self) -> str:
        return f"[{self.low:g}, {self.high:g}]"

    def parse(self, name: str, value: Any) -> Any:
        if self.words and isinstance(value, str) and value.strip()[:1].isalpha():
            return Choice(self.help, self.words).parse(name, value)
        if self.high == math.inf == _as_float(value):
            return math.inf
        number = to_number(name, value)
        if not self.low <= number <= self.high:
            hint = ""
            is_probability = self.low == 0 and self.high == 1
            if is_probability and 1 < number <= 100:
                hint = f" For {show(number)} %, write {number / 100:.12g}."
            if name == "eta" and 1 < abs(number) <= 100:
                hint += f" For a loss of {abs(number):g} dB, write {10 ** (-abs(number) / 10):.6g}."
            if name == "delta" and not self.integer and self.high < abs(number) <= 30:
                hint = (
                    f" For {abs(number):g} dB of squeezing, write {10 ** (-abs(number) / 20):.6g}."
                )
            raise InputError(f"{name} = {show(number)} is outside {self._interval}.{hint}")
        if self.integer and not number.is_integer():
            raise InputError(f"{name} = {show(number)} is not a whole number.")
        return int(number) if self.integer else number


@dataclass(frozen=True)
class Choice:
    """One of the words in `choices`, in any spelling that `canonical_name` knows.

    `synonyms` has further words, each with the choice that it stands for.
    """

    help: str
    choices: tuple[str, ...]
    synonyms: Mapping[str, str] = field(default_factory=dict)

    @property
    def rule(self) -> str:
        return " or ".join(map(show, self.choices))

    def parse(self, name: str, value: Any) -> str:
        word = canonical_name(value)
        word = self.synonyms.get(word, word)
        if word not in self.choices and isinstance(value, list | tuple):
            raise InputError(f"{name} takes one value, not a list. Use a sweep for each.")
        if word not in self.choices:
            raise InputError(f"{name} = {show(value)} is unknown. {suggest(word, self.choices)}")
        return word


@dataclass(frozen=True)
class Flag:
    """True or false, with or without quotes."""

    help: str
    rule: str = "true or false"

    def parse(self, name: str, value: Any) -> bool:
        word = canonical_name(value)
        if word not in ("true", "false"):
            raise InputError(f"{name} = {show(value)} is neither true nor false.")
        return word == "true"


@dataclass(frozen=True)
class Text:
    """One line of text. It is stripped, and its accents are composed (Unicode's NFC)."""

    help: str
    rule: str = "text"

    def parse(self, name: str, value: Any) -> str:
        if isinstance(value, str) and value.strip() and value.strip().isprintable():
            return unicodedata.normalize("NFC", value.strip())
        hint = ""
        if isinstance(value, str) and re.search("[\b\t\n\f\r]", value):
            # This is probably a Windows path whose backslashes were read as escapes. Show them.
            value = repr(value)[1:-1]
            hint = " A backslash starts an escape: write paths with /, or in 'single quotes'."
        raise InputError(f"{name} = {show(value)} must be one line of text, in quotes.{hint}")


@dataclass(frozen=True)
class File:
    """The path of an input file. A job resolves it against its own folder."""

    help: str
    rule: str = "path"

    def parse(self, name: str, value: Any) -> Path:
        if isinstance(value, os.PathLike):
            return Path(value)
        text = Text(self.help).parse(name, value)
        return Path(os.path.expanduser(text))  # noqa: PTH111 (Path raises for an unknown user)


@dataclass(frozen=True)
class FileOrArray(File):
    """An array or a list of rows, which is passed on unchecked, or the path of a file with one."""

    rule: str = "path, or list of rows"

    def parse(self, name: str, value: Any) -> Any:
        is_array = isinstance(value, list | tuple) or hasattr(value, "shape")
        return value if is_array else super().parse(name, value)


@dataclass(frozen=True)
class Objects:
    """Arrays or other objects, or what stands for them in a job. The kind itself checks them."""

    help: str
    rule: str

    def parse(self, name: str, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class Parts:
    """The list of channels that a `sequence`, an `each` or a `mixture` combines."""

    help: str
    rule: str = "list of channels"

    def parse(self, name: str, value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple) or not value:
            raise InputError(f"{name} = {show(value)} must be a list of channels, not empty.")
        return tuple(value)


@dataclass(frozen=True)
class Level:
    """One of the two codes of a concatenation. The kind itself checks it."""

    help: str
    rule: str = "code"

    def parse(self, name: str, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class Weights:
    """A list of numbers that are not negative, and not all zero."""

    help: str
    rule: str = "list of numbers"

    def parse(self, name: str, value: Any) -> tuple[float, ...]:
        weight = Number(self.help, 0, 1e300)
        weights = [weight.parse(name, item) for item in value] if _is_list_or_array(value) else []
        if not any(weights):
            raise InputError(f"{name} = {show(value)} must be a list of numbers, not all zero.")
        return tuple(weights)


@dataclass(frozen=True)
class Strings:
    """A list of strings; one string counts as a list of one."""

    help: str
    rule: str = "list of strings"

    def parse(self, name: str, value: Any) -> tuple[str, ...]:
        items = value if isinstance(value, list | tuple) else [value]
        if not items or not all(isinstance(item, str) for item in items):
            raise InputError(f"{name} = {show(value)} must be a list of strings, not empty.")
        return tuple(items)


@dataclass(frozen=True)
class Sizes:
    """A list of integers from `least` up, such as dimensions. One counts as a list of one."""

    help: str
    rule: str = "list of integers"
    least: int = 1

    def parse(self, name: str, value: Any) -> tuple[int, ...]:
        size = Number(self.help, self.least, _LARGEST_SIZE, integer=True)
        items = value if _is_list_or_array(value) else [value]
        return tuple(size.parse(name, item) for item in items)


@dataclass(frozen=True)
class Follows:
    """The value of a parameter that is proportional to the noise axis. It is no parameter type.

    A job writes it as `n_th = { follows = "gamma", times = 0.1 }`, and a label as `0.1*gamma`.

    Attributes:
        axis: The name of the noise axis.
        times: The factor.
    """

    axis: str
    times: float = 1.0

    def __str__(self) -> str:
        return self.axis if self.times == 1 else f"{show(self.times)}*{self.axis}"

    def at(self, value: float) -> float:
        """Return the parameter at a noise value, to 15 digits, so that 0.2 times 0.1 is 0.02."""
        return value if self.times == 1 else float(f"{self.times * value:.15g}")
