"""The description of a sweep that a store keeps: its axes, and what each label means.

A `Grid` has four dimensions, (code, channel, noise, M), and every variable of a sweep is an array
of that shape. A *point* is a position in the first three, and a *case* is a point at one M. The
codes and channels of a grid are `InputSpec`s, which only name and describe them. So a grid can be
read back from a store without the job, its input files or the user's modules.

The fields of both classes are written to the store as JSON under their own names. Those names, the
labels and the keys of points are all part of the store's format.
"""

import dataclasses
import hashlib
import itertools
import json
import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.identity import digest, input_identity, point_identity
from sweep_engine.job.corners import impossible_values
from sweep_engine.job.schema import (
    CHUNK,
    EXTRAS,
    FORMAT,
    OF_SEARCHES,
    RESERVED,
    SUMMARIES,
    VARIABLES,
)
from sweep_engine.job.values import is_number
from sweep_engine.parameters import show
from sweep_engine.solver.agreement import is_rough
from sweep_engine.solver.settings import RATES
from sweep_engine.tasks.kinds import TASKS

NOUNS = ("code", "channel")
"""What lies along the first two dimensions."""
Place = tuple[int, ...]
"""Positions in a grid: (code, channel, noise) for a point, and with an M as well for a case."""

LABEL_DIGEST_DIGITS = 6
"""A label that cannot spell out all that it stands for ends in this many digits of a digest."""
# In a label, a longer list of a channel's parts is cut to its first characters and a digest.
_LONGEST_PARTS_CHARACTERS = 160
_KEPT_PARTS_CHARACTERS = 80
_VALUES_DIGEST_DIGITS = 32


def places(mask: np.ndarray) -> list[Place]:
    """Return the places at which a mask over a grid's points, or over its cases, is true."""
    return list(map(tuple, np.argwhere(mask).tolist()))


class Coordinate(NamedTuple):
    """A coordinate in xarray's sense: the name of a dimension, and one value for each position."""

    dim: str
    values: np.ndarray


class ParameterSource(NamedTuple):
    """Where a parameter's coordinate comes from: "code" or "channel", and its key in the job."""

    dim: str
    key: str


@dataclass(frozen=True)
class InputSpec:
    """What a store records of one code or channel.

    Attributes:
        kind: The name of its kind, such as "cat".
        stem: The part of its label before the brackets. That is the user's own name for it, if any.
        shown: The parameters that appear in the label, each with its value as text.
        parameters: All its parameters, with the defaults, as JSON holds them.
        fingerprint: A hash that changes with its kind, its parameters or the contents of its files.
        modules: The digests of the further modules and objects that a user's input rests on. It is
            None for a built-in input, and for one from a store of format 1.
        parts: The channels or codes that it combines, if its label lists them.
    """

    kind: str
    stem: str
    shown: dict[str, str]
    parameters: dict[str, Any]
    fingerprint: str
    modules: dict[str, str] | None = None
    parts: list["InputSpec"] = field(default_factory=list)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "InputSpec":
        """Return the spec that a store's JSON record describes."""
        parts = [cls.from_record(part) for part in record.get("parts", [])]
        return cls(**{**record, "parts": parts})

    @cached_property
    def label(self) -> str:
        """Its name in the store and in figures, such as "cat(alpha=1.5)"."""
        return self.label_without()

    @cached_property
    def identity(self) -> str:
        """A hash of its label, its fingerprint and its dependencies together."""
        return input_identity(self.label, self.fingerprint, self.modules or {})

    def edited_dependencies(self, old: "InputSpec") -> list[str]:
        """Return the names of the modules and objects whose digests differ from an older spec's.

        A name that only one of the two specs has is not counted. Earlier releases listed fewer
        names, and adding an import changes the digest of the importing module anyway.
        """
        new_digests = self.modules or {}
        old_digests = old.modules or {}
        shared_names = new_digests.keys() & old_digests.keys()
        return sorted(name for name in shared_names if new_digests[name] != old_digests[name])

    def differs(self, old: "InputSpec") -> bool:
        """Return whether it means something else than an older spec, whatever their labels."""
        return self.fingerprint != old.fingerprint or bool(self.edited_dependencies(old))

    def label_without(self, *names: str) -> str:
        """Return its label with some parameters left out. `gamma_2` is the `gamma` of part 2."""
        shown = [f"{name}={text}" for name, text in self.shown.items() if name not in names]
        listed = ", ".join([self._list_of_parts(names), *shown] if self.parts else shown)
        return f"{self.stem}({listed})" if listed else self.stem

    def _list_of_parts(self, omitted: tuple[str, ...]) -> str:
        """List the labels of the parts. Equal neighbours are written once, as "loss × 3"."""
        labels = []
        for number, part in enumerate(self.parts, 1):
            suffix = f"_{number}"
            names = [name.removesuffix(suffix) for name in omitted if name.endswith(suffix)]
            labels.append(part.label_without(*names))
        if self.kind == "concatenated":
            return ", ".join(labels)
        runs = []
        for label, repeats in itertools.groupby(labels):
            count = len(list(repeats))
            runs.append(f"{label} × {count}" if count > 1 else label)
        listed = ", ".join(runs)
        if len(listed) > _LONGEST_PARTS_CHARACTERS:
            return f"{listed[:_KEPT_PARTS_CHARACTERS]}...{digest(listed)[:LABEL_DIGEST_DIGITS]}"
        return listed


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes and settings of one sweep.

    In memory a sweep always has four dimensions. On disk, one with no noise axis has three.

    Attributes:
        name: The sweep's name.
        codes: What lies along dimension 0.
        channels: What lies along dimension 1.
        axis: The name of the noise axis, dimension 2, or None if there is none.
        values: (values,) the ascending noise values as floats, or a single 0 if there is no axis.
        ms: The values of M along dimension 3, as text: "4", "auto" or "full".
        method: How the recovery is found.
        rtol: The relative tolerance on the infidelity.
        retired: For each dimension, the positions that the latest job no longer asks for. A store
            keeps their results.
        extras: The names of those variables of `schema.EXTRAS` that the sweep has.
        has_old_keys: Whether the keys of its points are made from the fingerprints of the code and
            the channel, as in formats 1 and 2, and not from their identities.
    """

    name: str
    codes: list[InputSpec]
    channels: list[InputSpec]
    axis: str | None
    values: np.ndarray
    ms: list[str]
    method: str
    rtol: float
    retired: list[list[int]] = field(default_factory=lambda: [[], [], [], []])
    extras: list[str] = field(default_factory=list)
    has_old_keys: bool = False

    # Axes and variables

    def specs(self, dimension: int) -> list[InputSpec]:
        """Return its codes for dimension 0, and its channels for dimension 1."""
        return self.channels if dimension else self.codes

    def labels(self, dimension: int) -> list[str]:
        """Return the labels of its codes for dimension 0, and of its channels for dimension 1."""
        return [spec.label for spec in self.specs(dimension)]

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of codes, channels, noise values and values of M."""
        return len(self.codes), len(self.channels), len(self.values), len(self.ms)

    @property
    def settings(self) -> tuple[str | None, str, float]:
        """What all its points share. Two grids that differ in these have no point in common."""
        return self.axis, self.method, self.rtol

    @property
    def layout(self) -> tuple[Any, ...]:
        """All that a reader of the store sees of the grid, in a form that `==` can compare."""
        axes = (self.labels(0), self.labels(1), self.values.tobytes(), self.ms)
        return self.settings, axes, self.retired, list(self.results)

    @property
    def variables(self) -> dict[str, str]:
        """The sweep's variables, except `status`, each with its description."""
        return VARIABLES | {name: EXTRAS[name] for name in EXTRAS if name in self.extras}

    @property
    def results(self) -> dict[str, str]:
        """The variables that the user is shown, each with its description."""
        return {name: text for name, text in self.variables.items() if name not in SUMMARIES}

    @property
    def reported(self) -> list[str]:
        """The variables that a job's `report` key has added."""
        return [name for name in self.extras if name not in (*OF_SEARCHES, *SUMMARIES)]

    @property
    def report_groups(self) -> list[tuple[str, ...]]:
        """The reported variables in groups. Some, such as the Pauli rates, go only together."""
        together = (RATES, *(tuple(kind.variables) for kind in TASKS))
        groups = (next((g for g in together if name in g), (name,)) for name in self.reported)
        return list(dict.fromkeys(groups))

    # Masks

    @property
    def asked(self) -> np.ndarray:
        """(code, channel, noise, M) whether the latest job asks for each case."""
        mask = np.ones(self.shape, bool)
        for dimension, positions in enumerate(self.retired):
            np.moveaxis(mask, dimension, 0)[positions] = False
        mask[:, self.impossible] = False
        return mask

    @cached_property
    def impossible(self) -> np.ndarray:
        """(channel, noise) whether a channel cannot exist at a noise value: see `corners.py`.

        If nothing is possible, nothing is marked, so that the job is refused for it.
        """
        mask = np.zeros(self.shape[1:3], bool)
        for position, spec in enumerate(self.channels):
            at_values = impossible_values(spec.kind, spec.parameters, self.axis, self.values)
            if at_values is not None:
                mask[position] = at_values
        return mask & (not mask.all())

    @property
    def searched(self) -> np.ndarray:
        """(code, channel, noise, M) whether each case's code is searched for. It is read-only."""
        is_search = np.array([spec.kind == "search" for spec in self.codes])
        return np.broadcast_to(is_search[:, None, None, None], self.shape)

    @property
    def is_rough(self) -> np.ndarray:
        """(M,) whether no tolerance binds the infidelity at each M: see `solver/agreement.py`."""
        return np.array([is_rough(self.method, m) for m in self.ms])

    def may_vary(self, dimension: int) -> np.ndarray:
        """Return a mask of the codes (0), or the channels (1), that may depend on the noise axis.

        It errs towards true, since a spec does not record which parameters its kind accepts.
        """
        mask = []
        for spec in self.specs(dimension):
            # A parameter that follows the axis is recorded as text, such as "0.1*gamma".
            texts = (value for value in spec.parameters.values() if isinstance(value, str))
            follows_the_axis = any(self.axis in re.findall(r"\w+", text) for text in texts)
            takes_the_axis = dimension == 1 and self.axis not in spec.parameters
            mask.append(follows_the_axis or takes_the_axis or spec.kind == "search")
        return np.array(mask)

    # The names and keys of points

    def describe(self, code: int, channel: int, value: int, m: int | None = None) -> str:
        """Name the point or case at these positions for the user: "leung, loss, eta=0.9, M=4"."""
        names = [self.codes[code].label, self.channels[channel].label]
        if self.axis:
            names.append(f"{self.axis}={show(float(self.values[value]))}")
        if m is not None:
            names.append(f"M={self.ms[m]}")
        return ", ".join(names)

    def find(self, code: str, channel: str, value: float) -> Place | None:
        """Return the place of the point with these labels and this noise value, if there is one."""
        position = int(np.searchsorted(self.values, value))
        code_positions, channel_positions = self._positions_of_labels
        has_the_value = position < len(self.values) and self.values[position] == value
        if has_the_value and code in code_positions and channel in channel_positions:
            return code_positions[code], channel_positions[channel], position
        return None

    def name_of(self, place: Place) -> tuple[str, str, float]:
        """Return a point's labels and noise value, with which `find` locates it in any grid."""
        code, channel, value = place[:3]
        return self.codes[code].label, self.channels[channel].label, float(self.values[value])

    @cached_property
    def _positions_of_labels(self) -> list[dict[str, int]]:
        return [
            {label: position for position, label in enumerate(self.labels(dimension))}
            for dimension in range(len(NOUNS))
        ]

    def key_name(self, spec: InputSpec) -> str:
        """Return the hash that stands for a code or a channel in the keys of its points."""
        return spec.fingerprint if self.has_old_keys else spec.identity

    def key_names(self, dimension: int) -> list[str]:
        """Return the `key_name` of each code for dimension 0, or of each channel for 1."""
        return list(map(self.key_name, self.specs(dimension)))

    def key(
        self, code: int, channel: int, value: int, m: int | None = None, starts: int = 0
    ) -> str:
        """Return the hash under which a store keeps what belongs to a point or a case.

        The key does not change when the grid grows: see `identity.point_identity`.

        Args:
            code: The position of the code.
            channel: The position of the channel.
            value: The position on the noise axis.
            m: The position of M, or None for what all the point's cases share.
            starts: How many starts found the code, if it was searched for.
        """
        return point_identity(
            self.name,
            self.key_name(self.codes[code]),
            self.key_name(self.channels[channel]),
            axis=self.axis,
            noise=float(self.values[value]),
            method=self.method,
            rtol=self.rtol,
            m=None if m is None else self.ms[m],
            starts=0 if self.has_old_keys else starts,
        )

    def array_key(self, kind: str, place: Place, starts: int) -> str:
        """Return the key of a saved array.

        Args:
            kind: "recovery", of which each case has its own, or "spectrum", which all M share.
            place: The four positions of a case.
            starts: How many starts found the code, or 0 if it was not searched for.
        """
        code, channel, value, m = place
        return self.key(code, channel, value, m if kind == "recovery" else None, starts)

    # Coordinates, for xarray

    def coordinates(self) -> dict[str, Coordinate]:
        """Return the sweep's coordinates by name: those of the axes, and then the parameters."""
        coordinates = {
            "code": Coordinate("code", _text_array(self.labels(0))),
            "channel": Coordinate("channel", _text_array(self.labels(1))),
        }
        if self.axis:
            coordinates[self.axis] = Coordinate(self.axis, self.values)
        coordinates["M"] = Coordinate("M", _text_array(self.ms))
        for name, (dim, key) in self.parameter_names().items():
            specs = self.specs(NOUNS.index(dim))
            column = [spec.kind if key == "kind" else spec.parameters.get(key) for spec in specs]
            coordinates[name] = Coordinate(dim, _parameter_array(column))
        return coordinates

    def parameter_names(self) -> dict[str, ParameterSource]:
        """Return the name of the coordinate of each parameter of the codes and channels.

        A parameter keeps its own name unless that is taken. Codes and channels both have a `kind`,
        for example, which gives `code_kind` and `channel_kind`.
        """
        code_keys = _parameter_keys(self.codes)
        channel_keys = _parameter_keys(self.channels)
        shared_keys = set(code_keys) & set(channel_keys)
        taken = RESERVED | {self.axis, *self.extras} | shared_keys
        sources = {}
        for dim, keys in (("code", code_keys), ("channel", channel_keys)):
            for key in keys:
                name = f"{dim}_{key}" if key in taken else key
                sources[name] = ParameterSource(dim, key)
        return sources

    # The form on disk

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the dimensions on disk."""
        return ("code", "channel", self.axis, "M") if self.axis else ("code", "channel", "M")

    def on_disk(self, per_dimension: tuple[Any, ...]) -> tuple[Any, ...]:
        """Return a shape or an index of four dimensions, less the noise axis if there is none."""
        if self.axis:
            return per_dimension
        code, channel, _, m = per_dimension
        return code, channel, m

    def chunks(self, most_points: int = CHUNK) -> tuple[int, ...]:
        """Return the four-dimensional shape of the zarr chunks of a variable.

        The last dimensions are kept whole as far as they fit, and any other is cut into nearly
        equal pieces.

        Args:
            most_points: The most numbers that one chunk may hold.
        """
        room = most_points
        chunk_lengths = []
        for length in reversed(self.shape):
            piece_count = math.ceil(length / room)
            chunk_length = math.ceil(length / piece_count)
            chunk_lengths.append(chunk_length)
            room //= chunk_length
        return tuple(reversed(chunk_lengths))

    def parameter_names_on_disk(self) -> dict[str, str]:
        """Return, for each parameter's coordinate, a name that is unique even if case is ignored.

        Many disks ignore case, so a code's `m` cannot lie beside the dimension `M`. It becomes
        `code_m`.
        """
        taken = {name.casefold() for name in (*RESERVED, *self.extras, *self.dims)}
        names = {}
        for name, source in self.parameter_names().items():
            on_disk = f"{source.dim}_{name}" if name.casefold() in taken else name
            while on_disk.casefold() in taken:
                on_disk += "_"
            taken.add(on_disk.casefold())
            names[name] = on_disk
        return names

    def coordinates_on_disk(self) -> dict[str, Coordinate]:
        """Return the sweep's coordinates by the names that they have on disk."""
        disk_names = self.parameter_names_on_disk()
        coordinates = self.coordinates()
        return {disk_names.get(name, name): coordinates[name] for name in coordinates}

    def to_json(self) -> str:
        """Return the grid's record for the store.

        The noise values may be millions, so they lie only in their coordinate, and the record has
        their digest.
        """
        record = _fields_by_name(self)
        del record["name"]
        del record["has_old_keys"]
        record["format"] = FORMAT
        if not self.extras:
            del record["extras"]
        record["values"] = values_digest(self.values)
        return json.dumps(record, default=_spec_record)

    @classmethod
    def from_record(cls, name: str, record: dict[str, Any], values: np.ndarray) -> "Grid":
        """Return the grid that a store describes.

        Args:
            name: The sweep's name.
            record: The parsed result of `to_json`. In formats 1 and 2 it has no "format".
            values: (values,) the noise values, from their coordinate.
        """
        fields = {key: value for key, value in record.items() if key != "format"}
        fields["name"] = name
        fields["codes"] = [InputSpec.from_record(code) for code in record["codes"]]
        fields["channels"] = [InputSpec.from_record(channel) for channel in record["channels"]]
        fields["values"] = values
        fields["has_old_keys"] = "format" not in record
        return cls(**fields)


def values_digest(values: np.ndarray) -> str:
    """Return the hash of a noise axis, by which a reader knows that its coordinate is intact."""
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:_VALUES_DIGEST_DIGITS]


def _fields_by_name(instance: Grid | InputSpec) -> dict[str, Any]:
    return {spec.name: getattr(instance, spec.name) for spec in dataclasses.fields(instance)}


def _spec_record(spec: InputSpec) -> dict[str, Any]:
    record = _fields_by_name(spec)
    return {key: value for key, value in record.items() if value is not None and value != []}


def _parameter_keys(specs: list[InputSpec]) -> list[str]:
    keys = [key for spec in specs for key in spec.parameters]
    return list(dict.fromkeys(["kind", *keys]))


def _text_array(texts: list[str]) -> np.ndarray:
    return np.array(texts, dtype=object)


def _parameter_array(values: list[Any]) -> np.ndarray:
    """Return floats, with NaN for all that is no number. If none is a number, return text."""
    if any(map(is_number, values)):
        return np.array([value if is_number(value) else np.nan for value in values], float)
    return _text_array([_parameter_text(value) for value in values])


def _parameter_text(value: Any) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else json.dumps(value)
