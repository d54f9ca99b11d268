"""The best Pauli decoder: measure the generators, and apply the Pauli operator that is best then.

This is method = "syndrome" under noise for which no route has a closed form. `pipeline.py` first
solves the point with nothing optimised, for its lower bound and its spectrum. `decode` then puts
this decoder's infidelity in place of the Petz recovery's.

Let p(s, L) be what the syndrome s adds to the fidelity if the logical Pauli operator L is undone.
The decoder takes the largest for each s. To find them, call the products of stabilizers and logical
operators the *members*. For the noise E on n qubits and the stabilizer group S, let

    f(h) = Σ Tr(h E(g)) / 2ⁿ    over all g in hS,

for each member h. Then p is the Walsh transform of f. If the noise acts on each qubit separately,
each trace is a product of entries of the qubits' Pauli transfer matrices, and under damping few g
count. The transform subtracts, so the result is good to about 1e-15 absolutely, not relatively.

Logical operators X^x Z^z are numbered x · d_L + z, and that number is called their *class*.
"""

import functools
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.channel import products
from sweep_engine.errors import InputError, TooLargeError
from sweep_engine.pauli.gf2 import Basis, transform
from sweep_engine.pauli.operators import Pauli, commuting_with
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.syndromes import corrections, frame_of, logical_paulis
from sweep_engine.solver import dense_check
from sweep_engine.solver.bracket import CaseResults, InputErrorColumns, replace_the_recovery
from sweep_engine.solver.recovery import BlockRecovery, in_frame
from sweep_engine.solver.settings import RATE_CLASSES

_LETTERS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
"""I, Z, X and Y. A letter's number is 2x + z, so multiplying letters is an exclusive or."""
_WALSH = np.array([[1, 1], [1, -1]]) / 2
_ZERO_TRANSFER = 1e-16
"""Smaller entries of a Pauli transfer matrix are rounding error, and count as zero."""
_MOST_TERMS = 2**28
"""The most pairs (h, g) that are added up. It bounds the time that a point can take."""
_QUBITS_PER_TABLE = 4
"""The transfer matrices of this many qubits are joined into one table. Their letters then fill one
byte, and one look-up serves them all."""


def check(noisy: NoisyCode, method: str) -> None:
    """Refuse a point on which the syndrome cannot be measured at all.

    Raises:
        InputError: if the code has no stabilizer group, or if the channel puts out anything but
            qubits, each with at most one further level that flags an erasure.
    """
    group = noisy.code.group
    if not group:
        raise InputError(
            f'method = "{method}" measures the generators of a stabilizer code on qubits, and this '
            'code has none. Give it as kind = "stabilizer", or use another method.'
        )
    outputs = noisy.output_dims
    are_qubits_or_flagged = len(outputs) == group.qubits and set(outputs) <= {2, 3}
    if outputs != noisy.dims and not are_qubits_or_flagged:
        raise InputError(f'method = "{method}" needs qubits to come out of the channel.')


def check_size(noisy: NoisyCode) -> None:
    """Refuse a point that has passed `check` and has no closed form, if `decode` cannot do it.

    Raises:
        InputError: if the channel's output differs from its input.
        TooLargeError: if there would be too many terms to add up.
    """
    if noisy.output_dims != noisy.dims:
        raise InputError(
            "a Pauli decoder needs qubits to come out. It allows flags only under erasure alone, "
            "and then it must be made for erasure on the same qubits."
        )
    if not _acts_qubit_by_qubit(noisy):
        return
    logical_qubits = noisy.code.logical_dim.bit_length() - 1
    member_bits = len(_measured_generators(noisy)) + 2 * logical_qubits
    difference_bits = len(_difference_generators(noisy, _transfer_matrices(noisy)))
    terms = 2 ** (member_bits + difference_bits)
    if terms > _MOST_TERMS:
        raise TooLargeError(
            f"a Pauli decoder adds up {terms:.1e} terms; the limit is {_MOST_TERMS:.1e}. "
            "It allows 14 qubits under any noise, 17 under damping, and more under Pauli noise."
        )


def decode(results: CaseResults, points: list[NoisyCode], with_recoveries: bool) -> None:
    """Replace the Petz (transpose) recovery by this decoder in some results, in place.

    Args:
        results: cases that were solved with method = "transpose". Their lower bound stays, since it
            holds for every recovery.
        points: for each case, its code under its channel.
        with_recoveries: whether the results are to hold the decoders as their recoveries.
    """
    # A point appears once for each value of M, and its decoder is the same for all.
    distinct_points = {id(noisy): noisy for noisy in points}
    decoder_by_id = {key: PauliDecoder(noisy) for key, noisy in distinct_points.items()}
    decoders = [decoder_by_id[id(noisy)] for noisy in points]

    # Every class but the identity is an error.
    infidelity = np.array([decoder.class_probabilities[1:].sum() for decoder in decoders])
    rates = np.array([decoder.class_probabilities[RATE_CLASSES] for decoder in decoders]).T
    errors = InputErrorColumns.of([noisy.input_errors for noisy in points])
    replace_the_recovery(results.numbers, infidelity, rates, errors)
    results.recoveries = list(decoders) if with_recoveries else []


def class_probabilities(noisy: NoisyCode) -> np.ndarray:
    """Return p(s, L) as (syndromes, d_L²), for a point that has passed `check_size`."""
    if _acts_qubit_by_qubit(noisy):
        return _probabilities_from_transfer_matrices(noisy)
    return _probabilities_from_codewords(noisy)


class PauliDecoder:
    """The best Pauli correction for each syndrome of one noisy code. This is a `RecoverySource`.

    Attributes:
        class_probabilities: (d_L²,) how likely each class of logical error is after the correction.
            The first, that of the identity, is the fidelity.
    """

    def __init__(self, noisy: NoisyCode) -> None:
        probabilities = class_probabilities(noisy)
        self._code = noisy.code
        self._undone_class = probabilities.argmax(axis=1)
        # The error c is left where the noise caused the product of c and the class that is undone.
        caused_class = self._undone_class[:, None] ^ np.arange(probabilities.shape[1])
        self.class_probabilities = np.take_along_axis(probabilities, caused_class, 1).sum(axis=0)

    def recovery(self) -> BlockRecovery:
        """Return the decoder as a recovery, in the code's basis of syndromes."""
        code = self._code
        # That basis also tells the gauge states apart, and all of them get the same correction.
        undone_class = self._undone_class.repeat(code.gauge_dim)
        pieces = corrections(undone_class, np.arange(len(undone_class)), code.logical_dim)
        return in_frame(pieces, frame_of(code), code.logical_dim, code.physical_dim)


def _acts_qubit_by_qubit(noisy: NoisyCode) -> bool:
    return set(noisy.dims) == {2}


def _measured_generators(noisy: NoisyCode) -> list[Pauli]:
    """The stabilizer generators, without those that only fix a gauge."""
    group = noisy.code.group
    assert group
    return group.generators[: len(group.generators) - len(group.gauge)]


def _transfer_matrices(noisy: NoisyCode) -> list[np.ndarray]:
    """Each qubit's 4 × 4 matrix Tr(h E(g))/2 over letters [h, g], the least significant first."""
    by_subsystem = {}
    for subsystem in noisy.distinct:
        kraus = products(noisy.stages[subsystem], 2)
        matrix = np.einsum("hab,kbc,gcd,kad->hg", _LETTERS, kraus, _LETTERS, kraus.conj()).real / 2
        by_subsystem[subsystem] = matrix * (np.abs(matrix) > _ZERO_TRANSFER)
    return [by_subsystem[subsystem] for subsystem in noisy.alike[::-1]]


def _difference_generators(noisy: NoisyCode, transfer_matrices: list[np.ndarray]) -> list[Pauli]:
    """Generators of the stabilizers by which g and h can differ in a term that is not zero.

    On each qubit, the noise changes a letter only by certain others: damping, for one, only by Z.
    A letter is a product of those changes exactly if it commutes with every *probe*, which is a
    letter that commutes with all of them. So we want the stabilizers that commute with all probes.
    """
    qubits = len(transfer_matrices)
    probes = []
    for bit, matrix in enumerate(transfer_matrices):
        letters_out, letters_in = np.nonzero(matrix)
        changes = Basis((letters_out ^ letters_in).tolist()).strings
        for x, z in ((0, 1), (1, 0), (1, 1)):
            anticommutes = [((change >> 1) & z) ^ (change & x) for change in changes]
            if not any(anticommutes):
                probes.append(Pauli(qubits, x << bit, z << bit))
    return commuting_with(probes, _measured_generators(noisy))


class _Members(NamedTuple):
    """All products of some Pauli operators. Bit j of a product's index says if operator j is in it.

    Attributes:
        x: (members,) the mask of the qubits on which each has X or Y.
        z: (members,) the mask of the qubits on which each has Z or Y.
        phase: (members,) the power of i by which each differs from its plain string of letters.
    """

    x: np.ndarray
    z: np.ndarray
    phase: np.ndarray

    @classmethod
    def generated_by(cls, paulis: list[Pauli]) -> "_Members":
        x = np.zeros(1, np.int64)
        z = np.zeros(1, np.int64)
        phase = np.zeros(1, np.int64)  # Within the loop, this is the power of i before X^x Z^z.
        for pauli in paulis:
            # Moving the new X past each Z that is already there gives a sign.
            phase = np.append(phase, phase + pauli.phase + 2 * np.bitwise_count(z & pauli.x))
            x = np.append(x, x ^ pauli.x)
            z = np.append(z, z ^ pauli.z)
        y_count = np.bitwise_count(x & z)  # XZ = −iY
        return cls(x, z, ((phase - y_count) % 4).astype(np.int8))

    def letters(self, bits: range) -> np.ndarray:
        """Each member's letters on up to four qubits, as the digits of one byte in base 4."""
        packed = np.zeros(len(self.x), np.int64)
        for digit, bit in enumerate(bits):
            letter = 2 * ((self.x >> bit) & 1) + ((self.z >> bit) & 1)
            packed += letter << (2 * digit)
        return packed.astype(np.uint8)


def _probabilities_from_transfer_matrices(noisy: NoisyCode) -> np.ndarray:
    """p(s, L) as (syndromes, d_L²), by the Walsh transform that the module's docstring gives."""
    group = noisy.code.group
    assert group
    transfer_matrices = _transfer_matrices(noisy)
    # In this order, the transform's index has the syndrome in its high bits and the class below.
    generators = (_measured_generators(noisy) + group.logical_z + group.logical_x)[::-1]
    members = _Members.generated_by(generators)

    tables_and_letters = []
    for first in range(0, group.qubits, _QUBITS_PER_TABLE):
        matrices = transfer_matrices[first : first + _QUBITS_PER_TABLE]
        table = functools.reduce(np.kron, matrices[::-1])
        tables_and_letters.append((table, members.letters(range(first, first + len(matrices)))))

    # Every stabilizer by which g may differ from h, as its index among the members.
    basis = Basis(generator.bits for generator in generators)
    differences = np.zeros(1, np.int64)
    for stabilizer in _difference_generators(noisy, transfer_matrices):
        differences = np.append(differences, differences ^ basis.add(stabilizer.bits))

    # Each pass adds one term of f(h), that of g = h · difference, for all h at once.
    h = np.arange(len(members.x))
    sums = np.zeros(len(h))
    for difference in differences.tolist():
        g = h ^ difference
        term = 1.0 - ((members.phase - members.phase[g]) & 2)  # −1 where the phases are opposite.
        for table, letters in tables_and_letters:
            letters_out = np.arange(len(table))
            entry_by_letters = table[letters_out, letters_out ^ letters[difference]]
            term *= entry_by_letters[letters]
        sums += term
    transform(sums, [_WALSH] * len(generators))
    return np.maximum(sums, 0).reshape(-1, noisy.code.logical_dim**2)


def _probabilities_from_codewords(noisy: NoisyCode) -> np.ndarray:
    """p(s, L) as (syndromes, d_L²), for Kraus operators that act on all qubits together.

    In the basis of syndromes, each A_k is one d_L × d_L matrix A_ks for each syndrome and gauge
    state. Then p(s, L) = Σ |Tr(L⁻¹ A_ks)|² / d_L², over k and the gauge states.
    """
    code = noisy.code
    class_count = code.logical_dim**2
    noisy_codewords = dense_check.noisy_codewords(noisy)
    in_syndrome_basis = frame_of(code).matrix().conj().T @ noisy_codewords
    matrices = in_syndrome_basis.reshape(len(noisy_codewords), -1, class_count)
    inverses = logical_paulis(np.arange(class_count), code.logical_dim)
    traces = matrices @ inverses.mT.reshape(class_count, -1).T
    probabilities = (np.abs(traces) ** 2).sum(axis=0) / class_count
    return np.asarray(probabilities.reshape(-1, code.gauge_dim, class_count).sum(axis=1))
