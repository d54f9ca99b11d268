"""Stabilizer groups on qubits, with their logical operators, codewords and distance.

`make_group` and `make_subsystem_group` check a list of generators, and complete it with logical
operators. A stabilizer code keeps the resulting `StabilizerGroup`, so that routes can work from
the generators and need not write out codewords of 2ⁿ amplitudes.

Here n is the number of physical qubits, and k the number of logical ones.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sweep_engine.errors import InputError
from sweep_engine.limits import check_amplitudes, check_qubits
from sweep_engine.pauli.operators import (
    PAULI_MATRICES,
    Pauli,
    commuting_with,
    echelon_form,
    eliminate,
    single_qubit_paulis,
)

_MOST_CLASSES_FOR_SUMMARY = 2**22
"""A summary leaves out the distance of a code with more error classes, since finding it takes
3n passes over a table of them."""
_NOT_REACHED = 100
"""The weight of a class in which no error is known yet. It exceeds any number of qubits that is
allowed, and fits in a byte."""


@dataclass(frozen=True)
class StabilizerGroup:
    """The generators and logical operators of a stabilizer code or a subsystem code.

    A subsystem code with g gauge qubits is held with its gauge fixed: the last g generators are
    the Z operators of the gauge qubits.

    Attributes:
        qubits: the number n of physical qubits.
        generators: n − k independent, commuting operators that leave the codewords unchanged.
        logical_x: the X operator of each of the k logical qubits.
        logical_z: the Z operator of each of the k logical qubits.
        gauge: the X operator of each gauge qubit, which anticommutes with one of the last g
            generators. Each is applied to the codewords with probability 1/2, so that the gauge
            qubits start maximally mixed.
    """

    qubits: int
    generators: list[Pauli]
    logical_x: list[Pauli]
    logical_z: list[Pauli]
    gauge: list[Pauli] = field(default_factory=list)

    def summary(self, with_distance: bool = False) -> str:
        """Describe the code, as in "[[5,1]]" or "[[9,1,3]] with 4 gauge qubits".

        Args:
            with_distance: whether to give the distance too, if it can be found quickly.
        """
        parameters = f"{self.qubits},{len(self.logical_x)}"
        if with_distance and self.error_classes <= _MOST_CLASSES_FOR_SUMMARY:
            parameters += f",{self.distance()}"
        if not self.gauge:
            return f"[[{parameters}]]"
        noun = "gauge qubits" if len(self.gauge) > 1 else "gauge qubit"
        return f"[[{parameters}]] with {len(self.gauge)} {noun}"

    @property
    def flips(self) -> list[Pauli]:
        """Stabilizers of codeword 0 whose X parts are independent.

        Their products lead from any basis state of that codeword to each of its others, so with
        f flips every codeword is a superposition of 2^f basis states.
        """
        return [row for row in self._stabilizers_of_codeword_0() if row.x]

    def _stabilizers_of_codeword_0(self) -> list[Pauli]:
        return echelon_form(self.generators + self.logical_z)

    def basis_state_of_codeword_0(self) -> int:
        """Find a basis state on which each stabilizer of the form ±Z…Z has the eigenvalue +1."""
        diagonal_rows = [row for row in self._stabilizers_of_codeword_0() if not row.x]
        state = 0
        # In this order, no earlier row acts on a row's leading bit. Flipping it spoils none.
        for row in sorted(diagonal_rows, key=lambda row: row.z):
            required_parity = row.phase // 2
            if (state & row.z).bit_count() % 2 != required_parity:
                leading_bit = 1 << (row.z.bit_length() - 1)
                state ^= leading_bit
        return state

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """List the nonzero amplitudes of the codewords.

        Codeword 0 is the +1 eigenstate of every logical Z. It is proportional to the product of
        1 + P over all the `flips` P, applied to one of its basis states. The logical X operators
        give the other codewords, with logical qubit 1 as the most significant bit of their index.

        Returns:
            The indices of the basis states, and their amplitudes. Both have the shape (2^k, 2^f),
            for f flips. Bit j of a column's index says whether `flips[j]` was applied.
        """
        flips = self.flips
        check_amplitudes(2 ** (len(flips) + len(self.logical_x)))
        states = np.array([self.basis_state_of_codeword_0()])
        amplitudes = np.array([2.0 ** (-len(flips) / 2)])
        for pauli in flips + self.logical_x[::-1]:
            images, factors = pauli.act(states)
            states = np.concatenate([states, images])
            amplitudes = np.concatenate([amplitudes, factors * amplitudes])
        states_per_codeword = 2 ** len(flips)
        return states.reshape(-1, states_per_codeword), amplitudes.reshape(-1, states_per_codeword)

    def codewords(self) -> np.ndarray:
        """Write out the codewords, as the columns of an array of shape (2ⁿ, 2^k)."""
        check_amplitudes(2 ** (self.qubits + len(self.logical_x)))
        states, amplitudes = self.support()
        logical_dim = len(states)
        codewords = np.zeros((2**self.qubits, logical_dim), amplitudes.dtype)
        codewords[states, np.arange(logical_dim)[:, None]] = amplitudes
        return codewords

    def mean_excitations(self) -> float:
        """Count the qubits in |1⟩, on average over the code space and any gauge.

        A qubit is in |1⟩ half of the time, unless a stabilizer ±Z on it alone fixes its state.
        """
        state = self.basis_state_of_codeword_0()
        movers = self.generators + self.logical_x + self.logical_z + self.gauge
        return sum(
            0.5 if any(pauli.x >> bit & 1 for pauli in movers) else state >> bit & 1
            for bit in range(self.qubits)
        )

    def state_of_qubit(self, qubit: int) -> np.ndarray:
        """Return the state (2, 2) of a qubit, counted from 0, in the mean over the code space."""
        bit = 1 << (self.qubits - 1 - qubit)
        movers = self.generators + self.logical_x + self.logical_z + self.gauge
        for letter, x, z in (("X", bit, 0), ("Y", bit, bit), ("Z", 0, bit)):
            pauli = Pauli.hermitian(self.qubits, x, z)
            if not any(pauli.anticommutes(mover) for mover in movers):  # It is ± a stabilizer.
                sign = 1 - eliminate(pauli, echelon_form(self.generators)).phase
                return np.asarray(np.eye(2) + sign * PAULI_MATRICES[letter]) / 2
        return np.eye(2) / 2

    def error_class(self, error: Pauli) -> int:
        """Find the class of an error: its syndrome, and what it does to the logical qubits.

        Two errors are in the same class exactly if they differ by a stabilizer and a phase. The
        class of a product of errors is the exclusive or of their classes.

        Returns:
            A string of n + k bits. From the most significant on, these are the syndrome, with one
            bit for each generator; k bits for the logical X operators that the error applies; and
            k bits for the logical Z operators.
        """
        # An error applies a logical X if it anticommutes with that qubit's logical Z.
        checks = self.generators + self.logical_z + self.logical_x
        return sum(error.anticommutes(check) << bit for bit, check in enumerate(checks[::-1]))

    def single_qubit_error_classes(self) -> list[tuple[int, int, int]]:
        """List the classes of all single-qubit errors.

        An error on one more qubit moves any class c to c ^ (that error's class). A table over the
        classes can therefore take account of all 4ⁿ errors, one qubit at a time.

        Returns:
            For each qubit, from the last to the first, the classes of X, Y and Z on it.
        """
        moves = []
        for bit in range(self.qubits):
            x_class = self.error_class(Pauli(self.qubits, x=1 << bit, z=0))
            z_class = self.error_class(Pauli(self.qubits, x=0, z=1 << bit))
            moves.append((x_class, x_class ^ z_class, z_class))
        return moves

    def single_qubit_logicals(self) -> list[tuple[int, str]]:
        """List the errors on one qubit that go undetected, and change the logical state.

        Returns:
            For each, its qubit, counted from 0, and its letter.
        """
        logical_bits = 2 * len(self.logical_x)
        undetected_bits = logical_bits + len(self.gauge)  # The gauge's syndrome is not measured.
        return [
            (qubit, letter)
            for qubit, classes in enumerate(self.single_qubit_error_classes()[::-1])
            for letter, error_class in zip("XYZ", classes, strict=True)
            if not error_class >> undetected_bits and error_class % 2**logical_bits
        ]

    @property
    def error_classes(self) -> int:
        """The number of classes of errors: 2^(n − k) syndromes times 4^k logical operators."""
        return 2 ** (self.qubits + len(self.logical_x))

    def distance(self) -> int:
        """Find the least weight of a logical operator, dressed with any gauge operator."""
        # For each class, this is the least weight of an error in it on the qubits seen so far.
        least_weights = np.full(self.error_classes, _NOT_REACHED, np.uint8)
        least_weights[0] = 0
        classes = np.arange(self.error_classes)
        for moves in self.single_qubit_error_classes():
            before_move = np.minimum.reduce([least_weights[classes ^ move] for move in moves])
            least_weights = np.minimum(least_weights, before_move + 1)

        # The generators that fix the gauge are not measured, and give the syndrome's lowest bits.
        # The classes of undetected errors therefore come first in the table.
        gauge_states = 2 ** len(self.gauge)
        logical_operators = 4 ** len(self.logical_x)
        undetected = least_weights[: gauge_states * logical_operators]
        by_logical_operator = undetected.reshape(gauge_states, logical_operators)
        return int(by_logical_operator[:, 1:].min())  # Column 0 is the logical identity.

    def destabilizers(self) -> list[Pauli]:
        """Find, for each generator, an error that anticommutes with that generator alone.

        Returns:
            One error for each generator, in their order. Each commutes with the logical operators.
        """
        destabilizers = []
        for generator in self.generators:
            others = [other for other in self.generators if other is not generator]
            candidates = commuting_with(
                others + self.logical_x + self.logical_z, single_qubit_paulis(self.qubits)
            )
            destabilizer = next(error for error in candidates if error.anticommutes(generator))
            destabilizers.append(destabilizer)
        return destabilizers


def make_group(
    generators: list[Pauli],
    logical_x: list[Pauli] | None = None,
    logical_z: list[Pauli] | None = None,
    signed: bool = True,
) -> StabilizerGroup:
    """Check a stabilizer code's generators, and find the logical operators that are not given.

    Args:
        generators: Hermitian operators. Any that is a product of earlier ones is dropped.
        logical_x: the X operator of each logical qubit, or None to have them found.
        logical_z: the Z operator of each logical qubit, or None to have them found.
        signed: whether the generators' signs are meant. A check matrix has no signs, so one of its
            rows may be minus a product of earlier ones.

    Raises:
        InputError: if the generators stabilise no state or only one, or if the logical operators
            do not have the right commutation relations.
    """
    if not generators:
        raise InputError("there is no generator other than the identity.")
    qubits = generators[0].qubits
    for pauli in generators + (logical_x or []) + (logical_z or []):
        if pauli.qubits != qubits:
            raise InputError(f"{pauli} has {pauli.qubits} qubits; {generators[0]} has {qubits}.")
    check_qubits(qubits)
    generators = _independent_generators(generators, signed=signed)
    logical_qubits = qubits - len(generators)
    if logical_qubits == 0:
        raise InputError(
            f"{qubits} independent generators on {qubits} qubits leave no logical qubit. "
            "Is a logical operator among them?"
        )
    if logical_x:
        _check_logicals("logical_x", logical_x, generators, logical_qubits)
    if logical_z:
        _check_logicals("logical_z", logical_z, generators, logical_qubits)

    if not logical_x and not logical_z:
        logical_x, logical_z = _choose_logicals(generators, qubits)
    if not logical_x:
        logical_x = _conjugate_logicals(generators, logical_z or [])
    if not logical_z:
        logical_z = _conjugate_logicals(generators, logical_x)
    _check_conjugate(logical_x, logical_z)
    return StabilizerGroup(qubits, generators, logical_x, logical_z)


def _independent_generators(generators: list[Pauli], *, signed: bool) -> list[Pauli]:
    """Drop each generator that is a product of earlier ones, and check that the rest commute."""
    echelon: list[Pauli] = []
    kept_by_number: dict[int, Pauli] = {}
    for number, generator in enumerate(generators, 1):
        for earlier_number, earlier in kept_by_number.items():
            if generator.anticommutes(earlier):
                raise InputError(
                    f"generators {earlier_number} ({earlier}) and {number} ({generator}) "
                    "anticommute, so they stabilise no state."
                )
        remainder = eliminate(generator, echelon)
        if remainder.bits:
            echelon.append(remainder)
            kept_by_number[number] = generator
        elif remainder.phase and signed:
            raise InputError(
                f"generator {number} ({generator}) is minus a product of earlier ones, so they "
                "stabilise no state. Change its sign, or leave it out."
            )
    return list(kept_by_number.values())


def _check_logicals(
    name: str, logicals: list[Pauli], generators: list[Pauli], logical_qubits: int
) -> None:
    """Check that there are k logicals, which commute with the generators and with each other."""
    if len(logicals) != logical_qubits:
        raise InputError(
            f"{name} has {len(logicals)} operators, but the code has k = {logical_qubits}."
        )
    for logical in logicals:
        for generator in generators:
            if logical.anticommutes(generator):
                raise InputError(f"{name} {logical} anticommutes with generator {generator}.")
    for first, second in combinations(logicals, 2):
        if first.anticommutes(second):
            raise InputError(f"{name} {first} and {second} anticommute.")


def _check_conjugate(logical_x: list[Pauli], logical_z: list[Pauli]) -> None:
    """Check that each logical X anticommutes with its own qubit's logical Z, and with no other."""
    for x_qubit, x in enumerate(logical_x):
        for z_qubit, z in enumerate(logical_z):
            must_anticommute = x_qubit == z_qubit
            if x.anticommutes(z) != must_anticommute:
                rule = "anticommute" if must_anticommute else "commute"
                raise InputError(f"logical_x {x} and logical_z {z} must {rule}.")


def _choose_logicals(
    generators: list[Pauli], qubits: int
) -> tuple[list[Pauli] | None, list[Pauli]]:
    """Choose the logical X and Z operators. The X operators are None if they are yet to be found.

    We take X…X and Z…Z where they will do. In any case the logical Z operators are made of Z
    alone. Then no two codewords share a basis state, which helps to split the problem into blocks.
    """
    all_x = Pauli.from_letters("X" * qubits)
    all_z = Pauli.from_letters("Z" * qubits)
    has_one_logical_qubit = qubits - len(generators) == 1
    are_detected = any(
        generator.anticommutes(all_x) or generator.anticommutes(all_z) for generator in generators
    )
    if has_one_logical_qubit and all_x.anticommutes(all_z) and not are_detected:
        return [all_x], [all_z]

    echelon = echelon_form(generators)
    single_qubit_z = single_qubit_paulis(qubits)[:qubits]
    logical_z = []
    for candidate in commuting_with(generators, single_qubit_z):
        remainder = eliminate(candidate, echelon)
        if remainder.bits:
            echelon.append(remainder)
            logical_z.append(candidate)
    return None, logical_z


def _conjugate_logicals(generators: list[Pauli], logicals: list[Pauli]) -> list[Pauli]:
    """Find logical X operators for given logical Z operators, or the other way round."""
    conjugates: list[Pauli] = []
    for logical in logicals:
        other_logicals = [other for other in logicals if other is not logical]
        commuting = commuting_with(
            generators + other_logicals + conjugates, single_qubit_paulis(logical.qubits)
        )
        candidates = [pauli for pauli in commuting if pauli.anticommutes(logical)]
        if not candidates:
            raise InputError(f"logical {logical} is a product of generators and other logicals.")
        conjugate = candidates[0]
        is_imaginary = conjugate.phase % 2 == 1
        if is_imaginary:
            # An odd number of Y's would make the codewords complex. The product with `logical`
            # is conjugate to it too, and has an even number if `logical` has.
            product = conjugate * logical
            conjugate = Pauli.hermitian(product.qubits, product.x, product.z)
        conjugates.append(conjugate)
    return conjugates


class _GaugeStructure(NamedTuple):
    """New generators of a gauge group, which show its stabilizers and its gauge qubits.

    Attributes:
        centre: operators that commute with the whole group. They need not be independent.
        gauge_z: the Z operator of each gauge qubit.
        gauge_x: the X operator of each gauge qubit.
    """

    centre: list[Pauli]
    gauge_z: list[Pauli]
    gauge_x: list[Pauli]


def make_subsystem_group(
    stabilizers: list[Pauli],
    gauge: list[Pauli],
    logical_x: list[Pauli] | None,
    logical_z: list[Pauli] | None,
) -> StabilizerGroup:
    """Build a subsystem code, which the centre of its gauge group stabilises.

    Args:
        stabilizers: stabilizers that the user gave, whose signs are kept. There may be none.
        gauge: the generators of the gauge group.
        logical_x: the X operator of each logical qubit, or None to have them found.
        logical_z: the Z operator of each logical qubit, or None to have them found.

    Returns:
        The group with its gauge fixed. Its logical operators are bare: they commute with the
        whole gauge group.

    Raises:
        InputError: if a stabilizer or logical operator anticommutes with a gauge generator, or for
            any of the reasons of `make_group`.
    """
    for pauli in stabilizers + (logical_x or []) + (logical_z or []):
        for gauge_generator in gauge:
            if pauli.anticommutes(gauge_generator):
                raise InputError(
                    f"{pauli} anticommutes with the gauge generator {gauge_generator}."
                )
    structure = _find_gauge_qubits(gauge)
    given = _independent_generators(stabilizers, signed=True)
    generators = _independent_generators(given + structure.centre + structure.gauge_z, signed=False)
    if len(generators) == gauge[0].qubits:
        raise InputError("the gauge group leaves no logical qubit. Is a logical operator in it?")
    group = make_group(generators, logical_x, logical_z)
    return replace(
        group,
        logical_x=[_bare(logical, structure) for logical in group.logical_x],
        logical_z=[_bare(logical, structure) for logical in group.logical_z],
        gauge=structure.gauge_x,
    )


def _find_gauge_qubits(gauge: list[Pauli]) -> _GaugeStructure:
    """Split off one anticommuting pair after another, by the symplectic Gram–Schmidt process."""
    structure = _GaugeStructure(centre=[], gauge_z=[], gauge_x=[])
    # Operators made of Z alone come first, so that they are the ones that fix the gauge.
    remaining = sorted(gauge, key=lambda pauli: bool(pauli.x))
    while remaining:
        gauge_z = remaining.pop(0)
        gauge_x = next((pauli for pauli in remaining if pauli.anticommutes(gauge_z)), None)
        if gauge_x is None:
            structure.centre.append(gauge_z)
            continue
        remaining.remove(gauge_x)
        remaining = [_off_gauge_qubit(pauli, gauge_z, gauge_x) for pauli in remaining]
        structure.gauge_z.append(gauge_z)
        structure.gauge_x.append(gauge_x)
    return structure


def _off_gauge_qubit(pauli: Pauli, gauge_z: Pauli, gauge_x: Pauli) -> Pauli:
    """Multiply an operator by a gauge qubit's X and Z as needed for it to commute with both."""
    if pauli.anticommutes(gauge_z):
        pauli = pauli * gauge_x
    if pauli.anticommutes(gauge_x):
        pauli = pauli * gauge_z
    return pauli if pauli.is_hermitian else Pauli.hermitian(pauli.qubits, pauli.x, pauli.z)


def _bare(logical: Pauli, structure: _GaugeStructure) -> Pauli:
    """Remove from a logical operator of the gauge-fixed code any Z on a gauge qubit."""
    for gauge_z, gauge_x in zip(structure.gauge_z, structure.gauge_x, strict=True):
        if logical.anticommutes(gauge_x):
            logical = logical * gauge_z
    return logical
