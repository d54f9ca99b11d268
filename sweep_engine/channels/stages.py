"""Sets of Kraus operators on one subsystem. A channel is a sequence of them.

Stages of the same `form` have their non-zero entries in the same places, so their tables can be
built for many noise values at once.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Array, Device
from sweep_engine.limits import require_memory


def round_up(size: Any) -> Any:
    """To a multiple of 4, and at most a sixteenth more. Points whose sizes round to the same
    number can share a batch, and no point's size depends on another's."""
    step = 2 ** np.maximum(np.frexp(size)[1] - 5, 2)
    return -(-size // step) * step


@dataclass(frozen=True, eq=False)
class Flaw:
    """Of a user's operators that do not quite make a channel."""

    given: np.ndarray
    distance: float | None
    """Of the stage's operators from those, if they were rescaled to preserve trace."""
    negative: float
    """The weight of a Choi matrix's negative eigenvalues."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """Operators given in full, as (count, output_dim, input_dim)."""

    operators: np.ndarray
    flaw: Flaw | None = None

    @property
    def count(self) -> int:
        return self.operators.shape[0]

    @property
    def padded_count(self) -> int:
        return self.count

    @property
    def output_dim(self) -> int:
        return self.operators.shape[1]

    @cached_property
    def plain(self) -> np.ndarray:
        """The same channel, in real numbers if each operator is real up to its phase."""
        operators = self.operators
        if not np.iscomplexobj(operators):
            return operators
        flat = operators.reshape(len(operators), -1)
        angles = np.angle(flat[np.arange(len(flat)), np.abs(flat).argmax(axis=1)])
        turned = operators * np.exp(-1j * angles)[:, None, None]
        return turned.real if (np.abs(turned.imag) <= 2e-15 * np.abs(turned)).all() else operators

    @property
    def form(self) -> Hashable:
        return self.plain.shape, self.plain.dtype.char, (self.plain != 0).tobytes()

    def moves(self, count: int, inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray]:
        """The levels that each output level comes from, and where `tables` has the amplitudes.

        Both are [n, operator, output level] for the nth such level, and −1 if there are fewer.
        """
        present = self.plain[:count, :outputs, :inputs] != 0
        most = max(int(present.sum(axis=2).max()), 1)
        sources = np.argsort(~present, axis=2, kind="stable")[..., :most]
        valid = np.take_along_axis(present, sources, axis=2)
        rows = np.arange(count)[:, None] * self.output_dim + np.arange(outputs)
        entries = rows[..., None] * inputs + sources
        return (
            np.where(valid, sources, -1).transpose(2, 0, 1),
            np.where(valid, entries, -1).transpose(2, 0, 1),
        )

    def reach(self, inputs: int) -> int:
        return self.output_dim

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        """[stage, operator, output level, input level]"""
        return device.put(np.stack([stage.plain[:, :, :inputs] for stage in stages]))


class Shifts(ABC):
    """Operators that move Fock levels: E_m|n⟩ = amplitudes[m, n] · |n + shifts[m]⟩.

    A subclass holds a few parameters, so sizes are known before anything is allocated.
    """

    dim: int
    flaw = None

    @property
    @abstractmethod
    def count(self) -> int:
        """Of the operators that are not negligible."""

    @property
    def padded_count(self) -> int:
        """Of the operators in `tables`."""
        return int(round_up(self.count))

    @property
    def output_dim(self) -> int:
        return self.dim

    @property
    def form(self) -> Hashable:
        return type(self), self.dim, self.padded_count

    @property
    @abstractmethod
    def shifts(self) -> np.ndarray: ...

    @classmethod
    @abstractmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        """amplitudes[stage, m, n] for stages of one form, on the first `inputs` levels."""

    def reach(self, inputs: int) -> int:
        """How many levels the first `inputs` can spread to."""
        return inputs + int(self.shifts.max())

    def moves(self, count: int, inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray]:
        """As for `Matrices`."""
        sources = np.arange(outputs) - self.shifts[:count, None]
        absent = (sources < 0) | (sources >= inputs)
        entries = sources + inputs * np.arange(count)[:, None]
        sources[absent] = entries[absent] = -1
        return sources[None], entries[None]

    @cached_property
    def operators(self) -> np.ndarray:
        size = 8.0 * self.count * self.dim * self.output_dim
        require_memory(size, "The Kraus stack", "Use fewer levels.")
        amplitudes = self.tables([self], self.dim, CPU)[0, : self.count]
        dense = np.zeros((self.count, self.output_dim, self.dim))
        m, n = np.nonzero(amplitudes)
        dense[m, n + self.shifts[m], n] = amplitudes[m, n]
        return dense

    @property
    def plain(self) -> np.ndarray:
        return self.operators


Stage = Matrices | Shifts
