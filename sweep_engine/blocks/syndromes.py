"""Pauli noise on a stabilizer code, with one Kraus operator for each class of errors.

Errors with the same syndrome σ and the same logical action L do the same to the code, so the
4ⁿ of them collapse to the 2^(n+k) operators √p(σ, L) · D_σ V L.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sweep_engine.blocks.graphs import compact
from sweep_engine.blocks.levels import SyndromeFrame
from sweep_engine.blocks.noisy import NoisyCode
from sweep_engine.blocks.pattern import Entries
from sweep_engine.blocks.route import Point, TableRoute
from sweep_engine.blocks.structure import Structure, analyse
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Array, Device

_PRIME = 2**30 - 35


class Syndromes(TableRoute):
    name = "syndromes"

    def __init__(self, noisy: NoisyCode, form: tuple[int, ...]) -> None:
        super().__init__(noisy, form)
        assert noisy.code.group
        self.group = noisy.code.group

    @classmethod
    def match(cls, noisy: NoisyCode) -> tuple[Hashable, Any] | None:
        """The form says which of I, X, Y and Z never happen, and which are equally likely."""
        if not (noisy.code.group and (chances := noisy.channel.pauli)):
            return None
        return tuple(chances.index(p) if p else -1 for p in chances), chances

    def count_entries(self) -> float:
        return float(self.group.error_classes * self.code.logical_dim)

    def _fold(self, chances: np.ndarray, device: Device, modulus: int | None = None) -> Array:
        """For each row of chances, the probability of each class."""
        xp, size = device.xp, self.group.error_classes
        classes, weights = xp.arange(size, device=device.handle), device.put(chances)
        table = device.zeros((len(chances), size), weights)
        table[:, 0] = 1
        for moves in self.group.error_moves():
            before, table = table, table * weights[:, :1]
            for error, move in enumerate(moves, 1):
                if self.form[error] >= 0:
                    table += xp.take(before, classes ^ move, axis=1) * weights[:, error, None]
            table = table % modulus if modulus else table
        return table

    def find_structure(self) -> Structure:
        # A class's probability is a polynomial in the four chances. Those that agree at two random
        # arguments modulo a prime are the same, but for a chance of 1e-15 (Schwartz and Zippel).
        arguments = np.random.default_rng(0).integers(1, _PRIME, (2, 5))
        arguments[:, -1] = 0
        first, second = self._fold(arguments[:, self.form], CPU, _PRIME)
        classes = np.flatnonzero(first | second)
        polynomials, polynomial = compact((first * _PRIME + second)[classes])
        self._examples = np.empty(len(polynomials), np.int64)
        self._examples[polynomial] = classes

        words = self.code.words
        dim = words.shape[1]
        kraus = np.repeat(classes, dim)
        logical = np.arange(len(kraus)) % dim
        syndrome, flip, phase = kraus // dim**2, kraus // dim % dim, kraus % dim
        negative = (np.bitwise_count(phase & logical) & 1).astype(np.int64)
        term = np.repeat(polynomial, dim) + len(polynomials) * negative
        errors = np.array([(error.x, error.z) for error in self.group.destabilizers()], np.int64)
        self.frame = SyndromeFrame(words, errors.reshape(-1, 2))
        level = syndrome * dim + (logical ^ flip)
        return analyse(Entries(kraus, level, logical, term, self.dims, dim, 8))

    @property
    def width(self) -> int:
        return self.group.error_classes

    def terms(self, points: Sequence[Point], device: Device) -> Array:
        table = self._fold(np.array([point.numbers for point in points], float), device)
        roots = device.xp.sqrt(device.take(table, self._examples, axis=1))
        return device.join([roots, -roots], axis=1)
