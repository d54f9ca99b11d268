"""Types of parameters. Each turns a value as typed into its one canonical form, or refuses it."""

import math
import numbers
import os
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from sweep_engine.errors import InputError, suggest

_SYMBOLS = {"η": "eta", "γ": "gamma", "δ": "delta", "α": "alpha", "σ": "sigma"}


def canonical_name(name: object) -> str:
    """`Thermal-Loss` is `thermal_loss`, and `η` is `eta`."""
    word = unicodedata.normalize("NFKC", str(name)).strip().lower()
    return _SYMBOLS.get(word, re.sub(r"[\s\-‐‑–]+", "_", word))


def show(value: Any) -> str:
    """A value as it would stand in a job file, cut short if it is long."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def to_number(name: str, value: Any) -> float:
    """A finite float from a number, quoted or not."""
    typed = value.strip().replace("−", "-") if isinstance(value, str) else value
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise ValueError
        number = float(typed)
    except (ValueError, OverflowError):
        hint = ""
        if isinstance(value, str) and "," in value:
            hint = " Write decimals with a point, and several values as a list: [0.1, 0.2]."
        raise InputError(f"{name} = {show(value)} is not a number.{hint}") from None
    if not math.isfinite(number):
        raise InputError(f"{name} = {number} is not a finite number (NaN and inf are refused).")
    return number + 0.0  # -0.0 becomes 0.0


class Parameter(Protocol):
    @property
    def help(self) -> str: ...

    @property
    def rule(self) -> str: ...

    def parse(self, name: str, value: Any) -> Any: ...


@dataclass(frozen=True)
class Number:
    """A number in [low, high], or one of `words`. Only numbers can be swept."""

    help: str
    low: float
    high: float
    integer: bool = False
    words: tuple[str, ...] = ()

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
        number = to_number(name, value)
        if not self.low <= number <= self.high:
            hint = ""
            if (self.low, self.high) == (0, 1) and 1 < number <= 100:
                hint = f" For {show(number)} %, write {number / 100:.12g}."
            raise InputError(f"{name} = {show(number)} is outside {self._interval}.{hint}")
        if self.integer and not number.is_integer():
            raise InputError(f"{name} = {show(number)} is not a whole number.")
        return int(number) if self.integer else number


@dataclass(frozen=True)
class Choice:
    help: str
    choices: tuple[str, ...]

    @property
    def rule(self) -> str:
        return " or ".join(map(show, self.choices))

    def parse(self, name: str, value: Any) -> str:
        word = canonical_name(value)
        if word not in self.choices:
            raise InputError(f"{name} = {show(value)} is unknown. {suggest(word, self.choices)}")
        return word


@dataclass(frozen=True)
class Text:
    help: str
    rule: str = "text"

    def parse(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or not value.strip() or not value.strip().isprintable():
            raise InputError(f"{name} = {show(value)} must be one line of text, in quotes.")
        return unicodedata.normalize("NFC", value.strip())


@dataclass(frozen=True)
class File:
    """The path of an input file. A job resolves it against its own folder."""

    help: str
    rule: str = "path"

    def parse(self, name: str, value: Any) -> Path:
        if isinstance(value, os.PathLike):
            return Path(value)
        return Path(os.path.expanduser(Text(self.help).parse(name, value)))  # noqa: PTH111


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
    help: str
    rule: str = "list of integers"

    def parse(self, name: str, value: Any) -> tuple[int, ...]:
        size = Number(self.help, 1, 2**31, integer=True)
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(size.parse(name, item) for item in items)
