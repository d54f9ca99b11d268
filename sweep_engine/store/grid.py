"""What a sweep's group holds: its axes, and what each label means."""

import dataclasses
import hashlib
import itertools
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine.parameters import show
from sweep_engine.store.schema import CHUNK, EXTRAS, OF_SEARCHES, RESERVED, VARIABLES

_LONGEST = 160
"""Characters in the list of a label's parts."""


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Item:
    """One code or channel."""

    kind: str
    stem: str
    shown: dict[str, str]
    """The parameters that appear in the label."""
    parameters: dict[str, Any]
    fingerprint: str
    """Changes with anything that changes the numbers, the contents of files included."""
    modules: dict[str, str] | None = None
    """Digests of the further modules that a user's input rests on. None for a built-in one, and
    for one that release 0.1.0 has read."""
    parts: list["Item"] = field(default_factory=list)
    """Of a channel that combines others, if they appear in its label."""

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Item":
        return cls(**{**record, "parts": list(map(cls.from_record, record.get("parts", [])))})

    def differs(self, old: "Item") -> bool:
        return self.fingerprint != old.fingerprint or old.modules not in (None, self.modules)

    def label_without(self, *names: str) -> str:
        listed = ", ".join(f"{key}={text}" for key, text in self.shown.items() if key not in names)
        if self.parts:
            own = [
                part.label_without(
                    *(x.rpartition("_")[0] for x in names if x.endswith(f"_{number}"))
                )
                for number, part in enumerate(self.parts, 1)
            ]
            runs = [(label, len(list(same))) for label, same in itertools.groupby(own)]
            listed = ", ".join(label + f" × {count}" * (count > 1) for label, count in runs)
            if len(listed) > _LONGEST:
                listed = f"{listed[: _LONGEST // 2]}...{digest(listed)[:6]}"
        return f"{self.stem}({listed})" if listed else self.stem

    @cached_property
    def label(self) -> str:
        return self.label_without()


@dataclass(frozen=True, eq=False)
class Grid:
    """In memory a sweep always has the four dimensions (code, channel, noise, M)."""

    name: str
    codes: list[Item]
    channels: list[Item]
    axis: str | None
    values: np.ndarray
    """Ascending. A single 0 if there is no noise axis."""
    ms: list[str]
    method: str
    rtol: float
    retired: list[list[int]] = field(default_factory=lambda: [[], [], [], []])
    """For each dimension, the positions that the latest job no longer asks for."""
    extras: list[str] = field(default_factory=list)
    misread: frozenset[tuple[str, str]] = frozenset()
    """In a job's grid: the nouns and labels whose stored results rest on a wrong reading."""

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.codes), len(self.channels), len(self.values), len(self.ms)

    @property
    def variables(self) -> dict[str, str]:
        """All but `status`, with their meanings."""
        return VARIABLES | {name: EXTRAS[name] for name in EXTRAS if name in self.extras}

    @property
    def reported(self) -> list[str]:
        """The extras that every point should have."""
        return [name for name in self.extras if name not in OF_SEARCHES]

    @property
    def searched(self) -> np.ndarray:
        """A mask of the points whose code is searched for."""
        own = np.array([item.kind == "search" for item in self.codes])
        return np.broadcast_to(own[:, None, None, None], self.shape)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions on disk."""
        return ("code", "channel", self.axis, "M") if self.axis else ("code", "channel", "M")

    def on_disk(self, four: tuple[Any, ...]) -> tuple[Any, ...]:
        return four if self.axis else (four[0], four[1], four[3])

    @property
    def chunks(self) -> tuple[int, ...]:
        room, sizes = CHUNK, []
        for size in reversed(self.shape):
            sizes.append(math.ceil(size / math.ceil(size / room)))
            room //= sizes[-1]
        return tuple(reversed(sizes))

    @property
    def asked(self) -> np.ndarray:
        """A mask of the points that the latest job asks for."""
        mask = np.ones(self.shape, bool)
        for dimension, positions in enumerate(self.retired):
            np.moveaxis(mask, dimension, 0)[positions] = False
        return mask

    def describe(self, code: int, channel: int, value: int, m: int | None = None) -> str:
        parts = [self.codes[code].label, self.channels[channel].label]
        parts += [f"{self.axis}={show(float(self.values[value]))}"] if self.axis else []
        return ", ".join(parts if m is None else [*parts, f"M={self.ms[m]}"])

    def key(self, code: int, channel: int, value: int, m: int | None = None) -> str:
        """Names a point by its meaning, so it stays valid when the store is extended."""
        meaning = (
            f"{self.name} {self.codes[code].fingerprint} {self.channels[channel].fingerprint} "
            f"{self.axis} {float(self.values[value])!r} {self.method} {self.rtol!r}"
        )
        meaning += "" if m is None else f" {self.ms[m]}"
        return hashlib.sha256(meaning.encode()).hexdigest()[:32]

    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        """Each coordinate's dimension and values: labels first, then parameters."""
        found = {
            "code": ("code", _strings([item.label for item in self.codes])),
            "channel": ("channel", _strings([item.label for item in self.channels])),
            **({self.axis: (self.axis, self.values)} if self.axis else {}),
            "M": ("M", _strings(self.ms)),
        }
        for name, (dim, key) in self.parameter_names().items():
            items = self.codes if dim == "code" else self.channels
            column = [item.kind if key == "kind" else item.parameters.get(key) for item in items]
            found[name] = dim, _column(column)
        return found

    def parameter_names(self) -> dict[str, tuple[str, str]]:
        """Each parameter's coordinate name, with its dimension and its name in the job."""
        keys = {
            dim: dict.fromkeys(["kind", *(key for item in items for key in item.parameters)])
            for dim, items in (("code", self.codes), ("channel", self.channels))
        }
        taken = (
            RESERVED | {self.axis, *self.extras} | (keys["code"].keys() & keys["channel"].keys())
        )
        return {
            f"{dim}_{key}" if key in taken else key: (dim, key) for dim in keys for key in keys[dim]
        }

    def to_json(self) -> str:
        """All but the noise values, which are only in their coordinate."""
        record = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        del record["name"], record["misread"]
        if not self.extras:
            del record["extras"]
        record["values"] = values_digest(self.values)
        return json.dumps(record, default=_item_record)

    @classmethod
    def from_record(cls, name: str, record: dict[str, Any], values: np.ndarray) -> "Grid":
        items = {key: list(map(Item.from_record, record[key])) for key in ("codes", "channels")}
        return cls(**{**record, **items, "name": name, "values": values})


def _item_record(item: Item) -> dict[str, Any]:
    record = {f.name: getattr(item, f.name) for f in dataclasses.fields(item)}
    return {key: value for key, value in record.items() if value is not None and value != []}


def values_digest(values: np.ndarray) -> str:
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:32]


def _strings(texts: list[str]) -> np.ndarray:
    return np.array(texts, dtype=object)


def _column(values: list[Any]) -> np.ndarray:
    """Numbers, with NaN where an entry has none; or else text."""
    numeric = [isinstance(value, int | float) and not isinstance(value, bool) for value in values]
    if any(numeric):
        return np.array([v if ok else np.nan for v, ok in zip(values, numeric, strict=True)], float)
    return _strings(
        ["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values]
    )
