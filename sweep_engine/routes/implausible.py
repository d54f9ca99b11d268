"""Warnings for a user's code and channel that are valid, but were probably not meant.

A misread input can obey every law, and then gives a certified bracket for the wrong problem. Some
signs of that show only once the code meets its channel, whichever way they were read. `NoisyCode`
adds these warnings to its notes. The signs that a code shows by itself are looked for by `_doubts`,
in `inputs/readings/codewords.py` and in `codes/user_stabilizer.py`.
"""

import math
from collections.abc import Iterator

import numpy as np

from sweep_engine.channels.channel import products
from sweep_engine.channels.stages import Matrices, Stage, Unwritten
from sweep_engine.codes import Code
from sweep_engine.codes.code import stored_codewords
from sweep_engine.inputs.readings.kraus import fidelity_on_lowest_levels
from sweep_engine.pauli.operators import PAULI_MATRICES

_LEAST_PLAUSIBLE_FIDELITY = 0.6
"""Noise that leaves a subsystem with less entanglement fidelity is far from the identity."""
_LEAST_SHARE_OF_LIKELIEST = 0.25
"""An error is one of the noise's own if it has at least this share of the likeliest's chance."""
_LEAST_PROBABILITY = 1e-14
_CARRIES_TRIED = 2


def far_from_the_identity(
    code: Code, dims: tuple[int, ...], stages: list[list[Stage]], subsystems: list[int]
) -> Iterator[str]:
    """Warn once if the user's operators leave little of the code's state as it was.

    Ordinary loss does that too, to a state of many photons. So the operators must also do so to the
    two lowest levels.

    Args:
        code: the code.
        dims, stages: as in `NoisyCode`.
        subsystems: the numbers of those to look at.
    """
    for subsystem in subsystems:
        for stage in stages[subsystem]:
            if not isinstance(stage, Matrices) or isinstance(stage, Unwritten):
                continue
            fidelity = fidelity_on_lowest_levels(stage.operators)
            if fidelity < _LEAST_PLAUSIBLE_FIDELITY and stage is stages[subsystem][0]:
                fidelity = _fidelity_on_the_code(code, dims, subsystem, stage.operators, fidelity)
            if fidelity < _LEAST_PLAUSIBLE_FIDELITY:
                yield (
                    f"the channel is far from the identity on the code: with no recovery, a "
                    f"subsystem keeps a fidelity of {fidelity:.2f}. If the noise is not that "
                    "strong, check its form, layout, outputs and units"
                )
                return


def _fidelity_on_the_code(
    code: Code, dims: tuple[int, ...], subsystem: int, operators: np.ndarray, default: float
) -> float:
    """Compute Σ |Tr ρK|² for the subsystem's state ρ, if the codewords are written out."""
    codewords = stored_codewords(code)
    if codewords is None:
        return default
    by_level = codewords.reshape(math.prod(dims[:subsystem]), dims[subsystem], -1)
    state = np.tensordot(by_level, by_level.conj(), axes=([0, 2], [0, 2])) / code.logical_dim
    levels = min(operators.shape[1:])
    traces = np.einsum("kij,ji->k", operators[:, :levels, :levels], state[:levels, :levels])
    return float(np.vdot(traces, traces).real)


def one_mode_on_the_whole_space(code: Code, stages: list[list[Stage]]) -> Iterator[str]:
    """Warn if operators that have the size of the code's whole space look like those of one mode.

    A mode's level n decays to n − 1. On several subsystems, that takes |1, 0⟩ to |0, highest⟩,
    which no likely noise does.
    """
    stage = stages[0][0]
    if len(stages) > 1 or not code.dims or len(code.dims) < 2 or type(stage) is not Matrices:
        return
    transitions = (np.abs(stage.operators) ** 2).sum(axis=0)
    np.fill_diagonal(transitions, 0)
    levels_with_a_carry = np.arange(0, code.physical_dim, code.dims[-1])[1 : _CARRIES_TRIED + 1]
    likeliest_ends = transitions[:, levels_with_a_carry].argmax(axis=0)
    if code.dims[-1] > 1 and (likeliest_ends == levels_with_a_carry - 1).all():
        levels = code.physical_dim + 1 if code.bosonic else max(code.dims)
        yield (
            f"the operators have the {code.physical_dim} levels of the code's whole space, and act "
            "on that, but they look like those of one mode. For them to act on each subsystem, "
            f"build them on {levels} levels"
        )


def undetected_errors(
    code: Code, dims: tuple[int, ...], stages: list[list[Stage]]
) -> Iterator[str]:
    """Warn once if a likely error on one qubit is a logical operator of the user's code."""
    if not code.group or dims != code.dims:
        return
    for qubit, letter in code.single_qubit_logicals:
        chances = _chances_of_pauli_errors(stages[qubit])
        if chances[letter] > max(
            _LEAST_SHARE_OF_LIKELIEST * max(chances.values()), _LEAST_PROBABILITY
        ):
            yield (
                f"the code cannot detect a single {letter} error on qubit {qubit + 1}, which this "
                "noise makes. Is a generator missing, or are X and Z exchanged?"
            )
            return


def _chances_of_pauli_errors(stages: list[Stage]) -> dict[str, float]:
    """What leaves the qubit's two levels, as an erasure does, counts as each error alike."""
    operators = products(stages, 2)
    within = np.zeros((len(operators), 2, 2), operators.dtype)
    within[:, : operators.shape[1]] = operators[:, :2]
    leaving = np.linalg.norm(operators[:, 2:]) ** 2 / 2
    return {
        letter: float(np.linalg.norm(np.einsum("kij,ji->k", within, pauli)) ** 2 + leaving) / 4
        for letter, pauli in PAULI_MATRICES.items()
        if letter != "I"
    }
