"""What every route offers: whether it applies, what it will cost, and the factor of ρ."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sweep_engine.blocks.factor import Factor
from sweep_engine.blocks.levels import SyndromeFrame
from sweep_engine.blocks.noisy import NoisyCode
from sweep_engine.blocks.structure import Structure
from sweep_engine.devices.device import Array, Device

EXACT = 1e-28
"""A budget that leaves out nothing but rounding error."""
_PER_ENTRY = 130
"""Bytes for each non-zero entry of the factor, while its structure is found."""

Shape = tuple[float, float, float, float, float]
"""Of a set of like blocks: their number, and the sectors, rows, d_L and columns of each."""


@dataclass(frozen=True)
class Size:
    """Of one point. The solver turns it into memory and time."""

    host: float
    """Bytes on the host, once for all the points of a route."""
    building: float
    """Bytes on the device, while the point is built."""
    shapes: list[Shape]
    """Empty where they are known only after a search."""
    itemsize: int = 8


@dataclass(frozen=True, eq=False)
class Point:
    noisy: NoisyCode
    route: "Route"
    numbers: Any
    """What `Route.match` read from its channel."""


class Route(ABC):
    """One way to the blocks. An instance serves one code under all channels of one form."""

    name: ClassVar[str]

    def __init__(self, noisy: NoisyCode, form: Any) -> None:
        self.code, self.dims, self.form = noisy.code, noisy.dims, form

    @classmethod
    @abstractmethod
    def match(cls, noisy: NoisyCode) -> tuple[Hashable, Any] | None:
        """The channel's form and its numbers, or None if this route does not apply.

        Points of the same form have the same structure. The form depends on the point alone, so
        a value that changes the structure, such as γ = 0, simply has another one.
        """

    def first_budget(self, rtol: float) -> float:
        """How far what is left out may move the fidelity, before anything is known about it."""
        return EXACT

    @abstractmethod
    def foresee(self, budget: float) -> Size:
        """What is known without building or searching anything."""

    def size(self, budget: float) -> Size:
        """With the shapes, even if finding them takes seconds."""
        return self.foresee(budget)

    @abstractmethod
    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        """Build the points, each within its budget. Each is in exactly one factor."""

    def kraus_weights(self, point: Point) -> np.ndarray:
        """Tr(E_k†E_k P) for each of the channel's own Kraus operators."""
        return np.asarray((np.abs(point.noisy.dense()) ** 2).sum(axis=(1, 2)))


class TableRoute(Route):
    """Every entry of the factor is one of a list of terms, and only their values vary."""

    frame: SyndromeFrame | None = None

    @abstractmethod
    def count_entries(self) -> float: ...

    @abstractmethod
    def find_structure(self) -> Structure: ...

    @abstractmethod
    def terms(self, points: Sequence[Point], device: Device) -> Array:
        """[point, term]. It is called only after `find_structure`."""

    @cached_property
    def structure(self) -> Structure:
        return self.find_structure()

    @cached_property
    def _entries(self) -> float:
        return self.count_entries()

    def foresee(self, budget: float) -> Size:
        return Size(_PER_ENTRY * self._entries, 0.0, [])

    def size(self, budget: float) -> Size:
        found = self.structure
        shapes: list[Shape] = [(len(each.copies), *each.shape) for each in found.sets]
        return Size(found.nbytes, 3.0 * found.itemsize * self.width, shapes, found.itemsize)

    @property
    def width(self) -> int:
        """The most numbers that `terms` holds for one point."""
        return self.structure.terms

    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        structure, nothing = self.structure, np.zeros(len(points))
        terms = [self.terms(points, device)]
        yield Factor(np.arange(len(points)), structure, terms, nothing, nothing, self.frame)
