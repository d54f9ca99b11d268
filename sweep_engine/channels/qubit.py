"""Channels on qubits. Erasure and depolarising noise also act on qudits."""

import math
from functools import partial

import numpy as np

from sweep_engine.channels.channel import CHANNELS, Channel, Fixed
from sweep_engine.channels.stages import Matrices, Stage
from sweep_engine.parameters import Number

_PROBABILITY = Number("probability of an error on each qubit", 0, 1)
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1], [1, 0]], [[1, 0], [0, -1]]])
"""I, X, XZ and Z. XZ stands in for Y: a Kraus operator's phase is free, and this one is real."""


def _pauli_stages(probabilities: tuple[float, ...], dim: int = 2) -> list[Stage]:
    weights = np.array(probabilities)
    return [Matrices((np.sqrt(weights)[:, None, None] * _PAULIS)[weights > 0])]


def _flips(name: str, p: float, probabilities: tuple[float, float, float, float]) -> Channel:
    stages = partial(_pauli_stages, probabilities)
    return Channel(name, stages, "qubits", pauli=probabilities, parameters={"p": p})


@CHANNELS.register(gamma=Number("probability of decay", 0, 1))
def amplitude_damping(gamma: float) -> Channel:
    """Decay of each qubit from 1 to 0.

    The Kraus operators are |0⟩⟨0| + √(1 − γ) |1⟩⟨1| and √γ |0⟩⟨1|.

    Args:
        gamma: γ, the probability of decay.

    >>> amplitude_damping(0.1).kraus(2, 2).shape  # on two qubits
    (4, 4, 4)
    """
    operators = np.zeros((2, 2, 2))
    operators[0, 0, 0] = 1
    operators[0, 1, 1], operators[1, 0, 1] = math.sqrt(1 - gamma), math.sqrt(gamma)
    stages = Fixed([Matrices(operators)])
    return Channel("amplitude_damping", stages, "qubits", parameters={"gamma": gamma})


@CHANNELS.register(p=_PROBABILITY)
def bit_flip(p: float) -> Channel:
    """X with probability p.

    On each qubit, ρ → (1 − p) ρ + p XρX.

    Args:
        p: the probability of the error.

    >>> bit_flip(0.25).kraus(2)[1].tolist()
    [[0.0, 0.5], [0.5, 0.0]]
    """
    return _flips("bit_flip", p, (1 - p, p, 0, 0))


@CHANNELS.register(p=_PROBABILITY)
def phase_flip(p: float) -> Channel:
    """Z with probability p.

    On each qubit, ρ → (1 − p) ρ + p ZρZ.

    Args:
        p: the probability of the error.

    >>> phase_flip(0.25).kraus(2)[1].diagonal().tolist()
    [0.5, -0.5]
    """
    return _flips("phase_flip", p, (1 - p, 0, 0, p))


def _weyl_stages(p: float, dim: int) -> list[Stage]:
    if dim == 2:
        return _pauli_stages((1 - p, p / 3, p / 3, p / 3))
    n = np.arange(dim)
    clocks = [np.diag(np.exp(2j * np.pi * n * b / dim)) for b in n]
    weyl = np.array([np.roll(clock, a, axis=0) for a in n for clock in clocks])
    weights = np.full(dim**2, p / max(dim**2 - 1, 1))
    weights[0] = 1 - weights[1:].sum()
    return [Matrices(np.sqrt(np.maximum(weights, 0))[:, None, None] * weyl)]


@CHANNELS.register(p=_PROBABILITY)
def depolarizing(p: float) -> Channel:
    """X, Y and Z, each with probability p/3. On qudits, each of the d² − 1 Weyl errors alike.

    On each qubit, ρ → (1 − p) ρ + (p/3)(XρX + YρY + ZρZ), which is fully mixed at p = 3/4.

    Args:
        p: the probability of any error.

    >>> depolarizing(0.1).kraus(3).shape  # on a qutrit
    (9, 3, 3)
    """
    stages, pauli = partial(_weyl_stages, p), (1 - p, p / 3, p / 3, p / 3)
    return Channel("depolarizing", stages, "qudits", pauli=pauli, parameters={"p": p})


def _erasure_stages(p: float, dim: int) -> list[Stage]:
    operators = np.zeros((dim + 1, dim + 1, dim))
    operators[0, :dim] = math.sqrt(1 - p) * np.eye(dim)
    operators[1:, dim] = math.sqrt(p) * np.eye(dim)
    return [Matrices(operators)]


@CHANNELS.register(p=_PROBABILITY)
def erasure(p: float) -> Channel:
    """With probability p, a qubit or qudit is replaced by one more level, the flag.

    On each subsystem of d levels, ρ → (1 − p) ρ + p |d⟩⟨d|.

    Args:
        p: the probability of erasure.

    >>> erasure(0.1).kraus(2).shape  # a qubit goes in, and three levels come out
    (3, 3, 2)
    """
    return Channel("erasure", partial(_erasure_stages, p), "qudits", parameters={"p": p})
