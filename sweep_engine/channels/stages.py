"""Stages: sets of Kraus operators on one subsystem.

On each subsystem, a channel is a list of stages that act one after another. Thermal loss, for
example, is an attenuator followed by an amplifier. The routes read the stages to build a point's
blocks, and need never form all products of their operators.

There are two sorts, with the same methods. `Matrices` holds its operators in full. `Shifts` holds a
few parameters of operators that move Fock levels up or down; its subclasses are in `fock.py`.

Each stage has a `structure_key`. Stages with equal keys have tables of one shape, with their
amplitudes in the same places. So `tables` can build them for many noise values at once, and the
indices from `source_levels` serve for all of those.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Array, Device
from sweep_engine.devices.padding import round_up
from sweep_engine.limits import require_memory

_PHASE_ROUNDING = 2e-15
"""An imaginary part up to this fraction of its entry is put down to the rounding of a phase."""


def largest_entries(operators: np.ndarray) -> np.ndarray:
    """Return the (count,) entry of largest modulus in each of (count, outputs, inputs) matrices."""
    flat = operators.reshape(len(operators), -1)
    return flat[np.arange(len(flat)), np.abs(flat).argmax(axis=1)]


@dataclass(frozen=True, eq=False)
class Flaw:
    """The way in which a user's operators fall short of being a channel.

    Once the code is known, `routes/input_errors.py` widens the bracket to allow for it.

    Attributes:
        given: (count, outputs, inputs) the operators before any rescaling that the user did not ask
            for.
        distance: a bound on how far the stage's operators are from `given`, if they were rescaled
            to preserve trace. It is None if they were left as they are.
        negative: the weight of the negative eigenvalues that were left out of a Choi matrix.
        shift: if the user's matrix was projected onto a channel, a bound on that change in the
            diamond norm.
    """

    given: np.ndarray
    distance: float | None
    negative: float
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class Matrices:
    """A stage whose Kraus operators are given in full.

    Attributes:
        operators: (count, output levels, input levels) the Kraus operators.
        flaw: how they fall short of a channel, if they do by more than rounding.
    """

    operators: np.ndarray
    flaw: Flaw | None = None

    @property
    def count(self) -> int:
        """The number of Kraus operators."""
        return self.operators.shape[0]

    @property
    def padded_count(self) -> int:
        """The number of operators in `tables`. Full matrices are never padded."""
        return self.count

    @property
    def output_dim(self) -> int:
        """The number of levels that come out."""
        return self.operators.shape[1]

    def on_lowest_levels(self, levels: int) -> "Matrices":
        """Return the stage for an input that lies in its first `levels`. All outputs are kept."""
        flaw = self.flaw and replace(self.flaw, given=self.flaw.given[:, :, :levels])
        return Matrices(self.operators[:, :, :levels], flaw)

    @cached_property
    def rephased_operators(self) -> np.ndarray:
        """Kraus operators of the same channel, which are real if a choice of phases makes them so.

        The phase of each Kraus operator is free, and real problems are cheaper to solve.
        """
        if not np.iscomplexobj(self.operators):
            return self.operators
        angles = np.angle(largest_entries(self.operators))
        rephased = self.operators * np.exp(-1j * angles)[:, None, None]
        is_real = np.abs(rephased.imag) <= _PHASE_ROUNDING * np.abs(rephased)
        return rephased.real if is_real.all() else self.operators

    @property
    def structure_key(self) -> Hashable:
        """The structure key: the operators' shape, their dtype, and where they are not zero."""
        return (
            self.rephased_operators.shape,
            self.rephased_operators.dtype.char,
            (self.rephased_operators != 0).tobytes(),
        )

    def source_levels(self, count: int, inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray]:
        """List the input levels that each operator takes to each output level.

        Args:
            count: how many of the first operators to include.
            inputs: how many of the first input levels to include, as in the call of `tables`.
            outputs: how many of the first output levels to include.

        Returns:
            Two integer arrays of shape (most sources, count, outputs). At [i, k, o], the first has
            the i-th input level that operator k takes to level o. The second has the index of that
            amplitude in one stage's flattened table. Both have −1 where there are fewer sources.
        """
        is_nonzero = self.rephased_operators[:count, :outputs, :inputs] != 0
        most_sources = max(int(is_nonzero.sum(axis=2).max()), 1)
        # A stable sort brings each row's non-zero columns to the front, in rising order.
        sources = np.argsort(~is_nonzero, axis=2, kind="stable")[..., :most_sources]
        is_source = np.take_along_axis(is_nonzero, sources, axis=2)
        table_rows = np.arange(count)[:, None] * self.output_dim + np.arange(outputs)
        table_indices = table_rows[..., None] * inputs + sources
        return (
            np.where(is_source, sources, -1).transpose(2, 0, 1),
            np.where(is_source, table_indices, -1).transpose(2, 0, 1),
        )

    def levels_reached(self, inputs: int) -> int:
        """Return how many output levels the first `inputs` levels may spread to: all of them."""
        return self.output_dim

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        """Put the operators of several stages on a device, as one array.

        Args:
            stages: stages with the same structure key, usually one for each noise value.
            inputs: how many of the first input levels to include.
            device: where the array is wanted.

        Returns:
            (stages, count, output_dim, inputs) the `rephased_operators`.
        """
        return device.put(np.stack([stage.rephased_operators[:, :, :inputs] for stage in stages]))


class Unwritten(Matrices):
    """A stage on the whole space that is known by a short description, such as a mixture's.

    Some routes work from that description. A subclass gives `count` and `output_dim` without
    computing anything, and makes `operators` a cached property.
    """


class Shifts(ABC):
    """A stage whose operators each move all Fock levels by one step, with real amplitudes:

        E_m |n⟩ = amplitudes[m, n] |n + shifts[m]⟩

    A subclass holds only a few parameters, so its sizes are known before anything is allocated.

    Attributes:
        dim: the number of input levels.
        flaw: always None, since these operators come from formulas and not from the user.
    """

    dim: int
    flaw = None

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of Kraus operators that are not negligible."""

    @property
    def padded_count(self) -> int:
        """The number of operators in `tables`, rounded up so that nearby noise values share it."""
        return int(round_up(self.count))

    @property
    def output_dim(self) -> int:
        """The number of levels that the first `count` operators can reach."""
        return self.dim

    @property
    def structure_key(self) -> Hashable:
        """The structure key. Stages that share it have the same `shifts`."""
        return type(self), self.dim, self.padded_count

    @property
    @abstractmethod
    def shifts(self) -> np.ndarray:
        """The (padded_count,) number of photons that each operator adds. A loss is negative."""

    @classmethod
    @abstractmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        """Compute the amplitudes of several stages on a device, as one array.

        Args:
            stages: stages with the same structure key, usually one for each noise value.
            inputs: how many of the first input levels to include.
            device: where the array is computed.

        Returns:
            (stages, padded_count, inputs) the amplitude of each operator on each input level.
        """

    def levels_reached(self, inputs: int) -> int:
        """Return how many output levels the first `inputs` levels spread to, padding included."""
        return inputs + int(self.shifts.max())

    def source_levels(self, count: int, inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray]:
        """List the one input level that each operator takes to each output level.

        Args:
            count: how many of the first operators to include.
            inputs: how many of the first input levels to include, as in the call of `tables`.
            outputs: how many of the first output levels to include.

        Returns:
            Two integer arrays of shape (1, count, outputs). At [0, k, o], the first has the input
            level that operator k takes to level o. The second has the index of that amplitude in
            one stage's flattened table. Both have −1 where there is no such level.
        """
        sources = np.arange(outputs) - self.shifts[:count, None]
        is_outside = (sources < 0) | (sources >= inputs)
        table_indices = sources + inputs * np.arange(count)[:, None]
        sources[is_outside] = -1
        table_indices[is_outside] = -1
        return sources[None], table_indices[None]

    @cached_property
    def operators(self) -> np.ndarray:
        """The (count, output_dim, dim) Kraus operators as full matrices, on the host."""
        host_bytes = 8.0 * self.count * self.dim * self.output_dim
        require_memory(host_bytes, "The Kraus stack", "Use fewer levels.")
        amplitudes = self.tables([self], self.dim, CPU)[0, : self.count]
        operators = np.zeros((self.count, self.output_dim, self.dim))
        m, n = np.nonzero(amplitudes)
        operators[m, n + self.shifts[m], n] = amplitudes[m, n]
        return operators

    @property
    def rephased_operators(self) -> np.ndarray:
        """The Kraus operators in real numbers, which `operators` already are."""
        return self.operators


Stage = Matrices | Shifts
"""One set of Kraus operators on one subsystem."""


def images(stage: Stage, states: np.ndarray) -> Iterator[np.ndarray]:
    """Apply each of a stage's Kraus operators in turn.

    Args:
        stage: the stage.
        states: [k, earlier subsystems, the stage's own levels, all later axes].

    Yields:
        For each operator, an array with the same axes.
    """
    count, earlier_levels, input_dim, later_levels = states.shape
    if not isinstance(stage, Shifts):
        for operator in stage.operators:
            yield operator[:, :input_dim] @ states
        return
    # Each of these operators takes |n⟩ to amplitudes[n] · |n + shift⟩.
    table = stage.tables([stage], input_dim, CPU)[0]
    image_shape = (count, earlier_levels, stage.output_dim, later_levels)
    for amplitudes, shift in zip(table[: stage.count], stage.shifts.tolist(), strict=False):
        image = np.zeros(image_shape, states.dtype)
        levels = np.arange(max(-shift, 0), min(input_dim, stage.output_dim - shift))
        image[:, :, levels + shift] = amplitudes[levels, None] * states[:, :, levels]
        yield image
