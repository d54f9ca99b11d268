"""Recognising the noise on each qubit from its Kraus operators.

The routes for qubit codes apply only under certain noise: Pauli noise, erasure or relaxation. They
call `on_each_qubit` from their `match`, with one of the readers below. A reader looks at the
operators and never at the channel's name, so a user's own operators are recognised too.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from sweep_engine.channels.stages import Matrices, Stage
from sweep_engine.routes.noisy_code import NoisyCode

Reading = TypeVar("Reading")

_ROUNDING = 2e-15
"""A relative deviation from the expected form that is put down to rounding: about ten ulps."""
_MOST_OPERATORS = 4096
"""A sequence of stages with more products of operators than this is not multiplied out."""
_UNITAL_TOLERANCE = 1e-13
"""The tolerance of a quick first test for Pauli noise. A stricter test follows it."""
_LEAST_PROBABILITY = 1e-31
"""A smaller probability is the square of an amplitude's rounding error, and counts as zero."""
_TO_PAULIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1]]) / 2
"""Takes a matrix's four entries to its coefficients of I, X, Y and Z, up to their phases."""
_MUST_NOT_OVERLAP = [0, 0, 1, 1, 2], [1, 2, 2, 3, 3]
"""The pairs of a matrix's four entries that pick up different phases in a rotation about Z."""


class Relaxation(NamedTuple):
    """Noise on one qubit that commutes with rotations about Z. All five fields are probabilities.

    Attributes:
        stay_in_0: That |0⟩ stays.
        excitation: That |0⟩ goes to |1⟩.
        decay: That |1⟩ goes to |0⟩.
        stay_in_1: That |1⟩ stays.
        phase_flip: That a qubit which has stayed gets a Z. This is pure dephasing.
    """

    stay_in_0: float
    excitation: float
    decay: float
    stay_in_1: float
    phase_flip: float

    @property
    def is_damping(self) -> bool:
        """Whether it is amplitude damping alone."""
        return not (self.excitation or self.phase_flip)


def on_each_qubit(
    noisy: NoisyCode, read: Callable[[np.ndarray], Reading | None]
) -> tuple[Reading, ...] | None:
    """Read the noise on every qubit of a code.

    Args:
        noisy: The code under its channel.
        read: A function that is given one qubit's Kraus operators, of the shape (operators,
            outputs, 2). There are two outputs, or three if the last flags an erasure. It returns
            what it makes of them, or None if they are not of its kind.

    Returns:
        The reading for each qubit; qubits that share their noise share one object. The result is
        None unless every subsystem is a qubit whose noise `read` accepts.
    """
    if len(noisy.dims) == 1 and not isinstance(noisy.stages[0][0], Matrices):
        return None  # Writing out a mode's operators takes longer than solving one qubit.
    readings = {}
    for qubit in noisy.distinct:
        if noisy.dims[qubit] != 2:
            return None
        operators = _qubit_operators(noisy.stages[qubit])
        if operators is None:
            return None
        reading = read(operators)
        if reading is None:
            return None
        readings[qubit] = reading
    return tuple([readings[first] for first in noisy.alike])


def _qubit_operators(stages: list[Stage]) -> np.ndarray | None:
    """Multiply out a qubit's stages, if they preserve trace and give a qubit and at most a flag."""
    for stage in stages:
        is_incomplete = stage.flaw is not None and stage.flaw.distance is None
        if stage.output_dim > 3 or is_incomplete:
            return None
    operators = stages[0].rephased_operators
    for stage in stages[1:]:
        if stage.count * len(operators) > _MOST_OPERATORS:
            return None
        operators = (stage.rephased_operators[:, None] @ operators).reshape(-1, stage.output_dim, 2)
    return operators if operators.shape[1] > 1 else None


def _are_close(first: complex, second: complex) -> bool:
    return abs(first - second) <= _ROUNDING * abs(first)


def read_pauli_noise(operators: np.ndarray) -> tuple[float, ...] | None:
    """Recognise a Pauli channel, in whichever Kraus operators it is given.

    Write each operator as K_k = Σ_a c_ka σ_a. The process matrix χ_ab = Σ_k c_ka* c_kb does not
    depend on the choice of operators, and it is diagonal just for Pauli channels.

    Args:
        operators: (operators, outputs, 2) the Kraus operators on one qubit.

    Returns:
        The probabilities of I, X, Y and Z, or None for any other channel.
    """
    if operators.shape[1] != 2:
        return None
    # A Pauli channel has Σ K K† = 1. One entry of that is enough to turn damping away quickly.
    top_rows = operators[:, 0].ravel()
    if abs(np.vdot(top_rows, top_rows) - 1) > _UNITAL_TOLERANCE:
        return None
    coefficients = operators.reshape(-1, 4) @ _TO_PAULIS
    process = np.abs(coefficients.conj().T @ coefficients)
    probabilities = process.diagonal().copy()
    np.fill_diagonal(process, 0)
    if (process > _ROUNDING * np.sqrt(probabilities + probabilities[:, None])).any():
        return None
    is_possible = probabilities > _LEAST_PROBABILITY
    return tuple((probabilities * is_possible).tolist())


def read_erasure(operators: np.ndarray) -> tuple[float, float] | None:
    """Recognise an erasure channel.

    Each operator must either be a multiple of the identity or lead to the flag alone, and the
    probability of the flag must not depend on the qubit's state.

    Args:
        operators: (operators, outputs, 2) the Kraus operators on one qubit.

    Returns:
        The probabilities that the qubit is kept and that it is erased, or None for any other
        channel.
    """
    if operators.shape == (1, 2, 2):  # A qubit that is left alone has a flag that is never raised.
        operators = np.pad(operators, ((0, 0), (0, 1), (0, 0)))
    if operators.shape[1] != 3:
        return None
    kept = 0.0
    erased_from_0 = 0.0
    erased_from_1 = 0.0
    erased_coherence = 0.0
    for k00, k01, k10, k11, flag_from_0, flag_from_1 in operators.reshape(-1, 6).tolist():
        if k01 or k10 or not _are_close(k00, k11):
            return None
        if k00 and (flag_from_0 or flag_from_1):
            return None
        kept += abs(k00) ** 2
        erased_from_0 += abs(flag_from_0) ** 2
        erased_from_1 += abs(flag_from_1) ** 2
        erased_coherence += flag_from_0.conjugate() * flag_from_1
    has_no_coherence = abs(erased_coherence) <= _ROUNDING * erased_from_0
    if _are_close(erased_from_0, erased_from_1) and has_no_coherence:
        return kept, erased_from_0
    return None


def read_relaxation(operators: np.ndarray) -> Relaxation | None:
    """Recognise noise that commutes with rotations about Z, from any of its Kraus forms.

    Take each of the four entries of the operators as a vector over the operators. Their overlaps do
    not depend on the choice of operators. Under such noise only the two diagonal entries overlap,
    and that overlap is the coherence. Its phase amounts to a rotation, which a recovery undoes.

    Args:
        operators: (operators, outputs, 2) the Kraus operators on one qubit.

    Returns:
        The noise, or None for any other channel. It is also None if a qubit can be excited while
        one of its states never stays, which no relaxation does in a finite time.
    """
    if operators.shape[1] != 2:
        return None
    entries = operators.reshape(-1, 4)
    overlaps = entries.conj().T @ entries
    probabilities = overlaps.diagonal().real
    tolerances = _ROUNDING * np.sqrt(probabilities + probabilities[:, None])
    if (np.abs(overlaps) > tolerances)[_MUST_NOT_OVERLAP].any():
        return None
    stay_in_0, decay, excitation, stay_in_1 = (
        probabilities * (probabilities > _LEAST_PROBABILITY)
    ).tolist()
    if not (stay_in_0 and stay_in_1):
        return None if excitation else Relaxation(1.0, 0.0, decay, 0.0, phase_flip=0.0)

    # The part of one diagonal entry that is not along the other gives 1 − μ², without cancellation,
    # where μ = 1 − 2·phase_flip is the share of the coherence that is left.
    coherence = overlaps[0, 3]
    incoherent = entries[:, 3] - coherence / stay_in_0 * entries[:, 0]
    lost = np.vdot(incoherent, incoherent).real / stay_in_1
    kept = abs(coherence) / np.sqrt(stay_in_0 * stay_in_1)
    phase_flip = float(lost / (2 * (1 + kept))) if lost > _ROUNDING**2 else 0.0
    return Relaxation(stay_in_0 if excitation else 1.0, excitation, decay, stay_in_1, phase_flip)
