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
    if hasattr(value, "shape") and not isinstance(value, float):  # NumPy's and xarray's scalars
        value = value.item() if value.shape == () else value
    typed = value.strip().replace("−", "-") if isinstance(value, str) else value
    try:
        if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
            raise ValueError
        number = float(typed)
    except (ValueError, OverflowError):
        hint = ""
        if isinstance(value, str) and "," in value:
            hint = " Write decimals with a point, and several values as a list: [0.1, 0.2]."
        elif isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            hint = " For several values, use a job or run_sweep."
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
    """A number in [low, high], or one of `words`. A list of numbers is swept."""

    help: str
    low: float
    high: float
    integer: bool = False
    words: tuple[str, ...] = ()
    rivals: tuple[str, ...] = ()
    """Parameters that say the same in another way. Where one is set, the noise axis passes by."""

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
        if word not in self.choices and isinstance(value, list | tuple):
            raise InputError(f"{name} takes one value, not a list. Use a sweep for each.")
        if word not in self.choices:
            raise InputError(f"{name} = {show(value)} is unknown. {suggest(word, self.choices)}")
        return word


@dataclass(frozen=True)
class Flag:
    help: str
    rule: str = "true or false"

    def parse(self, name: str, value: Any) -> bool:
        if (word := canonical_name(value)) not in ("true", "false"):
            raise InputError(f"{name} = {show(value)} is neither true nor false.")
        return word == "true"


@dataclass(frozen=True)
class Text:
    help: str
    rule: str = "text"

    def parse(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or not value.strip() or not value.strip().isprintable():
            escaped = isinstance(value, str) and re.search("[\b\t\n\f\r]", value)
            hint = " A backslash starts an escape: write paths with /, or in 'single quotes'."
            shown = show(repr(value)[1:-1] if escaped else value)
            raise InputError(
                f"{name} = {shown} must be one line of text, in quotes.{hint * bool(escaped)}"
            )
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
class FileOrArray(File):
    rule: str = "path, or list of rows"

    def parse(self, name: str, value: Any) -> Any:
        typed = isinstance(value, list | tuple) or hasattr(value, "shape")
        return value if typed else super().parse(name, value)


@dataclass(frozen=True)
class Objects:
    """Arrays or other objects, or what stands for them in a job. The kind itself checks them."""

    help: str
    rule: str

    def parse(self, name: str, value: Any) -> Any:
        return value


@dataclass(frozen=True)
class Parts:
    """Channels, within one that combines them."""

    help: str
    rule: str = "list of channels"

    def parse(self, name: str, value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple) or not value:
            raise InputError(f"{name} = {show(value)} must be a list of channels, not empty.")
        return tuple(value)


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
        items = (
            value if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0 else [value]
        )
        return tuple(size.parse(name, item) for item in items)


@dataclass(frozen=True)
class Follows:
    """In a job, a parameter's value: the noise axis of that name, times a factor."""

    axis: str
    times: float = 1.0

    def __str__(self) -> str:
        return self.axis if self.times == 1 else f"{show(self.times)}*{self.axis}"

    def at(self, value: float) -> float:
        """To 15 digits, so that 0.2 times 0.1 is 0.02."""
        return value if self.times == 1 else float(f"{self.times * value:.15g}")
