"""The route for erasure on a stabilizer code, which has a closed form.

The flags tell which qubits were erased, so each set of erased qubits is a block. Take a code
[[n, k]] and a set of w qubits. Let a independent stabilizers be supported inside the set, and b
outside it. Erasing is as bad as applying one of the set's 4^w Pauli operators at random. Their
syndromes span n − k − b bits, so 2^(2w − (n − k − b)) of them go undetected, and 2^a of those are
stabilizers. That leaves

    r = 2w + b − a − (n − k)

independent logical operators inside the set. All 2^r products of them are equally likely, so the
block's fidelity is 2^(−r), which the Petz (transpose) recovery reaches. What is left of the code is
evenly mixed on 2^(n − w − b) levels, which gives the eigenvalues of ρ.

So a set matters only through a, b and its probability. The 2ⁿ sets are sorted once into *types*
that agree in those, and each noise value then costs only a sum over the types.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep_engine.codes import Code
from sweep_engine.devices.device import Device
from sweep_engine.pauli.gf2 import span, transform
from sweep_engine.routes.base import Answers, ClosedRoute, Match, Point, Size
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.qubit_noise import on_each_qubit, read_erasure

_SLICE_BITS = 16
"""Sets and stabilizers are gone through 2^16 at a time, to keep temporary arrays small."""
_HOST_BYTES_PER_SET = 5
"""Each set of qubits has a count in single precision, and its logarithm in one byte."""
_BYTES_PER_TYPE = 100
"""The memory for each type of set, in the tables of the route and for each point."""
_SECONDS_PER_TYPE = 2e-8
"""A guess at one core's time for one type of set at one point. It affects no result."""
_SUBSET_SUMS = np.array([[1, 0], [1, 1]])
"""Applied to every bit of a table over sets, this replaces each entry by the sum over subsets."""

_ALL_LOGICALS = 4
"""The label of a set that supports all the logical operators of one logical qubit.

Other sets support at most one, and are labelled by its index: 0 for none, or 1, 2, 3 for Z, X, Y.
"""
_ERRORS_BY_LABEL = np.array(
    [
        [1.0, 0.0, 0.0, 0.0],
        [0.5, 0.5, 0.0, 0.0],
        [0.5, 0.0, 0.5, 0.0],
        [0.5, 0.0, 0.0, 0.5],
        [0.25, 0.25, 0.25, 0.25],
    ]
)
"""For each label of an erased set, the probabilities of the logical errors I, Z, X and Y."""


class _TypesByStabilizers(NamedTuple):
    """The sets of qubits, sorted into types by the stabilizers inside and outside them.

    Attributes:
        sets: (types,) how many sets are of each type.
        inside: (types,) the number a of independent stabilizers inside such a set.
        outside: (types,) the number b of those outside it.
        erased: For each erasure rate, (types,) how many qubits with that rate are in the set.
    """

    sets: np.ndarray
    inside: np.ndarray
    outside: np.ndarray
    erased: list[np.ndarray]


class _TypesByLogicals(NamedTuple):
    """The sets of qubits, sorted into types by the operators of one logical qubit inside them.

    Attributes:
        sets: (types,) how many sets are of each type.
        label: (types,) which logical operators such a set supports; see `_ALL_LOGICALS`.
        erased: For each erasure rate, (types,) how many qubits with that rate are in the set.
    """

    sets: np.ndarray
    label: np.ndarray
    erased: list[np.ndarray]


def _sums_of_subsets(values: list[int]) -> np.ndarray:
    """Sum each subset of the values. Bit j of the result's index says whether value j is in."""
    bits = (np.arange(2 ** len(values))[:, None] >> np.arange(len(values))) & 1
    return np.asarray(bits @ np.array(values, np.int64))


def _nearest_log2(powers_of_two: np.ndarray) -> np.ndarray:
    """Take logarithms that rounding cannot upset: all near 0.75 · 2^a have the exponent a."""
    _, exponents = np.frexp(0.75 * powers_of_two)
    return exponents.astype(np.uint8)


class Erasures(ClosedRoute):
    """Solves erasure on a stabilizer code, by counting the sets of qubits of each type.

    The structure key gives, for each qubit, the first qubit that has the same erasure rate.
    `Point.noise` holds each qubit's probabilities of being kept and of being erased.

    Attributes:
        group: The code's stabilizer group.
    """

    name = "erasures"
    gives_recoveries = False
    structure_key: tuple[int, ...]

    def __init__(self, noisy: NoisyCode, structure_key: tuple[int, ...]) -> None:
        super().__init__(noisy, structure_key)
        assert noisy.code.group
        self.group = noisy.code.group
        # For each distinct rate: its first qubit, and how many values the number of its erased
        # qubits can take.
        self._first_qubits = sorted(set(structure_key))
        self._erased_ranges = [structure_key.count(first) + 1 for first in self._first_qubits]

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept stabilizer codes on qubits that have no gauge qubits."""
        return code.group is not None and code.gauge_dim == 1

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept an erasure channel on each qubit. The qubits may have different rates."""
        probabilities = on_each_qubit(noisy, read_erasure)
        if not probabilities:
            return None
        return Match(tuple(map(probabilities.index, probabilities)), probabilities)

    def quick_size(self, budget: float) -> Size:
        """Estimate the memory of the table over all sets, and the number of their types."""
        qubits = self.group.qubits
        sets = 2.0**qubits
        types = min(sets, math.prod(self._erased_ranges) * qubits**2 / 4)
        return Size(
            host_bytes=_HOST_BYTES_PER_SET * sets + _BYTES_PER_TYPE * types,
            building_bytes=_BYTES_PER_TYPE * types,
            shapes=[],
            seconds=_SECONDS_PER_TYPE * types,
        )

    def spectrum_bytes(self) -> float:
        """Allow for an eigenvalue for each of the 3ⁿ output levels."""
        return 8 * 3.0**self.group.qubits

    def recovery_bytes(self, optimal: bool) -> float:
        """Allow for a square matrix on the kept qubits of each set, which makes 5ⁿ entries."""
        return 8 * 5.0**self.group.qubits

    def _count_inside(self, logical: int = 0) -> np.ndarray:
        """Count, for each set of qubits, the products of `logical` and a stabilizer inside it.

        Args:
            logical: A Pauli operator, as the bits (x, z). The default counts the stabilizers.

        Returns:
            (slices, sets in a slice) the counts. The flat index is the set's mask of qubits.
        """
        qubits = self.group.qubits
        generators = [generator.bits for generator in self.group.generators]
        # The counts are powers of 2, so single precision tells them apart.
        counts = np.zeros(2**qubits, np.float32)
        first_factors = span(generators[:_SLICE_BITS]) ^ logical
        for second_factor in span(generators[_SLICE_BITS:]):
            products = first_factors ^ second_factor
            supports = ((products >> qubits) | products) & (2**qubits - 1)
            np.add.at(counts, supports, np.float32(1))
        transform(counts, [_SUBSET_SUMS] * qubits)
        return counts.reshape(-1, 2 ** min(qubits, _SLICE_BITS))

    def _sort_into_types(
        self, first_labels: np.ndarray, second_labels: np.ndarray
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """Count the sets that agree in two labels, and in their numbers of qubits of each rate.

        Args:
            first_labels: (slices, sets in a slice) a small integer for each set.
            second_labels: Another such array, or one that broadcasts to it along the slices.

        Returns:
            How many sets are of each type; and the types' first labels, their second labels and
            their numbers of qubits of each rate. All are arrays of the shape (types,).
        """
        # A type is written as one integer key: its flat index in an array of this shape.
        label_range = max(self.group.qubits + 2, _ALL_LOGICALS + 1)
        shape = (label_range, label_range, *self._erased_ranges)
        first_stride, second_stride, *rate_strides = np.cumprod((1, *shape[:0:-1]))[::-1]
        key_dtype = np.min_scalar_type(-math.prod(shape) - 2**16)  # It has at least 32 bits.
        # The lowest bit of a set's mask is the last qubit.
        stride_of_bit = [
            rate_strides[self._first_qubits.index(first)] for first in self.structure_key[::-1]
        ]
        keys_within_slice = _sums_of_subsets(stride_of_bit[:_SLICE_BITS])
        keys_of_slices = _sums_of_subsets(stride_of_bit[_SLICE_BITS:])

        keys_by_slice = []
        counts_by_slice = []
        slices = zip(keys_of_slices, first_labels, second_labels, strict=True)
        for key_of_slice, first, second in slices:
            keys = first * first_stride + second * second_stride + keys_within_slice + key_of_slice
            distinct_keys, counts = np.unique(keys.astype(key_dtype), return_counts=True)
            keys_by_slice.append(distinct_keys)
            counts_by_slice.append(counts)
        type_keys, type_of_key = np.unique(np.concatenate(keys_by_slice), return_inverse=True)
        sets = np.bincount(type_of_key, np.concatenate(counts_by_slice))
        return sets, np.unravel_index(type_keys, shape)

    @cached_property
    def _types(self) -> _TypesByStabilizers:
        a_of_set = np.array([_nearest_log2(counts) for counts in self._count_inside()])
        # A set's complement stands as far from the table's end as the set does from its start.
        b_of_set = a_of_set[::-1, ::-1]
        sets, (inside, outside, *erased) = self._sort_into_types(a_of_set, b_of_set)
        return _TypesByStabilizers(sets, inside, outside, erased)

    @cached_property
    def _types_by_logicals(self) -> _TypesByLogicals:
        logical_x = self.group.logical_x[0].bits
        logical_z = self.group.logical_z[0].bits
        has_z = self._count_inside(logical_z) > 0
        has_x = self._count_inside(logical_x) > 0
        has_y = self._count_inside(logical_x ^ logical_z) > 0
        # A set that supports two of them supports their product too, and then this sum is 6.
        labels = np.minimum(has_z + np.uint8(2) * has_x + np.uint8(3) * has_y, _ALL_LOGICALS)
        no_second_labels = np.zeros((len(labels), 1), np.uint8)
        sets, (label, _, *erased) = self._sort_into_types(labels, no_second_labels)
        return _TypesByLogicals(sets, label, erased)

    @property
    def _logicals_inside(self) -> np.ndarray:
        """(types,) the number r of independent logical operators inside a set of each type."""
        types = self._types
        generators = len(self.group.generators)
        return np.asarray(2 * sum(types.erased) + types.outside - types.inside - generators)

    def _set_probabilities(self, points: Sequence[Point], erased: list[np.ndarray]) -> np.ndarray:
        """Give the probability, as (points, types), that one given set of each type is erased."""
        noise = np.array([point.noise for point in points])  # [point, qubit, kept or erased]
        probabilities = np.ones((1, 1))
        rates = zip(self._first_qubits, self._erased_ranges, erased, strict=True)
        for qubit, erased_range, erased_of_type in rates:
            factors = np.ones((2, len(points), erased_range))
            factors[:, :, 1:] = noise[:, qubit].T[:, :, None]
            kept_powers, erased_powers = factors.cumprod(axis=2)
            # This is (1 − p)^(m − w) p^w for w = 0 … m, where m qubits have the rate p.
            by_number_erased = kept_powers[:, ::-1] * erased_powers
            probabilities = probabilities * by_number_erased.take(erased_of_type, axis=1)
        return probabilities

    def answers(self, points: Sequence[Point], device: Device) -> Answers:
        """Solve one block for each type of set. They are few, so this is done on the host."""
        types = self._types
        probabilities = self._set_probabilities(points, types.erased)
        levels = np.ldexp(1.0, self.group.qubits - sum(types.erased) - types.outside)
        fidelity = np.ldexp(1.0, -self._logicals_inside)
        infidelity = probabilities * (types.sets * (1 - fidelity))
        return Answers(
            eigenvalues=probabilities / levels,
            repeats=types.sets * levels,
            optimum=infidelity,
            transpose=infidelity,
            in_phase=infidelity,
        )

    def information(self, points: Sequence[Point]) -> np.ndarray:
        """Compute k, less the mean number r of logical operators erased, for each point."""
        types = self._types
        probabilities = self._set_probabilities(points, types.erased)
        bits_lost = (probabilities * (types.sets * self._logicals_inside)).sum(axis=1)
        return np.asarray(len(self.group.logical_x) - bits_lost)

    def logical_errors(
        self, points: Sequence[Point], optimal: np.ndarray, in_phase: np.ndarray
    ) -> np.ndarray:
        """Compute the (points, 4) probabilities of I, Z, X and Y, for a code of one logical qubit.

        Whatever the erased set supports is applied at random. That holds for all three recoveries,
        so the two masks are not needed.
        """
        types = self._types_by_logicals
        sets_by_error = _ERRORS_BY_LABEL[types.label].T * types.sets
        probabilities = self._set_probabilities(points, types.erased)
        return np.stack([(probabilities * sets).sum(axis=1) for sets in sets_by_error], axis=1)
