"""Channels on qubits. Erasure and depolarising noise also act on qudits."""

import math

import numpy as np

from sweep_engine.channels.channel import CHANNELS, Channel
from sweep_engine.channels.stages import Matrices, Stage
from sweep_engine.parameters import Number

_PROBABILITY = Number("probability of an error on each qubit", 0, 1)
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1], [1, 0]], [[1, 0], [0, -1]]])
"""I, X, XZ and Z. XZ stands in for Y: a Kraus operator's phase is free, and this one is real."""


def _pauli_stages(probabilities: tuple[float, ...]) -> list[Stage]:
    weights = np.array(probabilities)
    return [Matrices((np.sqrt(weights)[:, None, None] * _PAULIS)[weights > 0])]


def _pauli_channel(name: str, probabilities: tuple[float, float, float, float]) -> Channel:
    return Channel(name, lambda _: _pauli_stages(probabilities), "qubits", pauli=probabilities)


@CHANNELS.register(gamma=Number("probability of decay", 0, 1))
def amplitude_damping(gamma: float) -> Channel:
    """Decay of each qubit from 1 to 0."""
    operators = np.array([[[1, 0], [0, math.sqrt(1 - gamma)]], [[0, math.sqrt(gamma)], [0, 0]]])
    return Channel("amplitude_damping", lambda _: [Matrices(operators)], "qubits")


@CHANNELS.register(p=_PROBABILITY)
def bit_flip(p: float) -> Channel:
    """X with probability p."""
    return _pauli_channel("bit_flip", (1 - p, p, 0, 0))


@CHANNELS.register(p=_PROBABILITY)
def phase_flip(p: float) -> Channel:
    """Z with probability p."""
    return _pauli_channel("phase_flip", (1 - p, 0, 0, p))


@CHANNELS.register(p=_PROBABILITY)
def depolarizing(p: float) -> Channel:
    """X, Y and Z, each with probability p/3. On qudits, each of the d² − 1 Weyl errors alike."""
    probabilities = (1 - p, p / 3, p / 3, p / 3)

    def stages(dim: int) -> list[Stage]:
        if dim == 2:
            return _pauli_stages(probabilities)
        n = np.arange(dim)
        clocks = [np.diag(np.exp(2j * np.pi * n * b / dim)) for b in n]
        weyl = np.array([np.roll(clock, a, axis=0) for a in n for clock in clocks])
        weights = np.full(dim**2, p / max(dim**2 - 1, 1))
        weights[0] = 1 - weights[1:].sum()
        return [Matrices(np.sqrt(np.maximum(weights, 0))[:, None, None] * weyl)]

    return Channel("depolarizing", stages, "qudits", pauli=probabilities)


@CHANNELS.register(p=_PROBABILITY)
def erasure(p: float) -> Channel:
    """With probability p, a qubit or qudit is replaced by one more level, the flag."""

    def stages(dim: int) -> list[Stage]:
        operators = np.zeros((dim + 1, dim + 1, dim))
        operators[0, :dim] = math.sqrt(1 - p) * np.eye(dim)
        operators[1:, dim] = math.sqrt(p) * np.eye(dim)
        return [Matrices(operators)]

    return Channel("erasure", stages, "qudits")
