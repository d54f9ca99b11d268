"""Channels on qubits: damping, Pauli noise, and erasure.

Each acts independently on every qubit of the code, and |0⟩ is the ground state. Erasure and
depolarizing noise also act on qudits. Every channel here is one stage of small matrices. The routes
are chosen by the pattern of those matrices, and never by a channel's name.
"""

import math
import sys
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.channel import CHANNELS, Channel, FixedStages
from sweep_engine.channels.stages import Matrices, Stage
from sweep_engine.errors import InputError
from sweep_engine.parameters import Number

_PROBABILITY = Number("probability of an error on each qubit", 0, 1)
_ONE_PAULI = Number("probability of that error; 0 by default", 0, 1, rivals=("p", "bias"))
EXCITED = Number("population of 1 in the steady state", 0, 1)

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1], [1, 0]], [[1, 0], [0, -1]]])
"""I, X, XZ and Z. XZ stands in for Y: a Kraus operator's phase is free, and this one is real."""
_DEPOLARIZING_BIAS = 0.5
"""The value of pz/(px + py) at which the three errors are equally likely."""

_SUM_ROUNDING = 1e-15
"""px + py + pz may exceed 1 by this much, which rounding alone can cause."""
_CANCELS_BELOW = 1 / 32
"""From this value up, 1 − γe is found by subtraction to a relative error of 4e-15."""


@CHANNELS.register(gamma=Number("probability of decay", 0, 1))
def amplitude_damping(gamma: float) -> Channel:
    """Decay of each qubit from 1 to 0.

    This is energy relaxation at zero temperature, with the Kraus operators

        K_0 = |0⟩⟨0| + √(1 − γ) |1⟩⟨1|,    K_1 = √γ |0⟩⟨1|.

    A qubit with the lifetime T1 has γ = 1 − exp(−t/T1) after the time t.

    Args:
        gamma: γ, the probability that |1⟩ decays to |0⟩.

    Returns:
        A channel on each qubit.

    Examples:
        >>> amplitude_damping(0.1).kraus(2, 2).shape  # on two qubits
        (4, 4, 4)
    """
    no_decay = [[1, 0], [0, math.sqrt(1 - gamma)]]
    decay = [[0, math.sqrt(gamma)], [0, 0]]
    stages = FixedStages([Matrices(np.array([no_decay, decay]))])
    return Channel("amplitude_damping", stages, "qubits", parameters={"gamma": gamma})


def _pauli_stages(probabilities: tuple[float, ...], dim: int = 2) -> list[Stage]:
    """Return the stage with these probabilities of I, X, Y and Z, without its zero operators."""
    weights = np.array(probabilities)
    operators = np.sqrt(weights)[:, None, None] * _PAULIS
    return [Matrices(operators[weights > 0])]


def _pauli_channel(
    name: str,
    probabilities: tuple[float, float, float, float],
    parameters: dict[str, float | None],
) -> Channel:
    stages = partial(_pauli_stages, probabilities)
    return Channel(name, stages, "qubits", pauli=probabilities, parameters=parameters)


@CHANNELS.register(p=_PROBABILITY)
def bit_flip(p: float) -> Channel:
    """X with probability p.

    Each qubit is flipped independently:

        ρ → (1 − p) ρ + p XρX.

    Args:
        p: the probability of the error on each qubit.

    Returns:
        A channel on each qubit.

    Examples:
        >>> bit_flip(0.25).kraus(2)[1].tolist()
        [[0.0, 0.5], [0.5, 0.0]]
    """
    return _pauli_channel("bit_flip", (1 - p, p, 0, 0), {"p": p})


@CHANNELS.register(p=_PROBABILITY)
def phase_flip(p: float) -> Channel:
    """Z with probability p.

    The phase of each qubit is flipped independently:

        ρ → (1 − p) ρ + p ZρZ.

    This is pure dephasing, under which coherences shrink by the factor 1 − 2p.

    Args:
        p: the probability of the error on each qubit.

    Returns:
        A channel on each qubit.

    Examples:
        >>> phase_flip(0.25).kraus(2)[1].diagonal().tolist()
        [0.5, -0.5]
    """
    return _pauli_channel("phase_flip", (1 - p, 0, 0, p), {"p": p})


@CHANNELS.register(
    px=_ONE_PAULI,
    py=_ONE_PAULI,
    pz=_ONE_PAULI,
    p=Number("probability of any error, in place of those", 0, 1, rivals=("px", "py", "pz")),
    bias=Number("pz/(px + py), with px = py; 0.5 by default", 0, 1e300, rivals=("px", "py", "pz")),
)
def pauli(
    px: float | None = None,
    py: float | None = None,
    pz: float | None = None,
    *,
    p: float | None = None,
    bias: float | None = None,
) -> Channel:
    """X, Y and Z, each with its own probability.

    Each qubit suffers these errors independently:

        ρ → (1 − p) ρ + px XρX + py YρY + pz ZρZ,  where p = px + py + pz.

    Give either some of `px`, `py` and `pz`, or else `p` and perhaps `bias`. In the second case,
    px = py = p/(2 + 2·bias) and pz = p·bias/(1 + bias).

    Args:
        px: the probability of X. It is 0 if it is left out.
        py: the probability of Y. It is 0 if it is left out.
        pz: the probability of Z. It is 0 if it is left out.
        p: the probability of any error, in place of those three.
        bias: with `p`, the ratio pz/(px + py). The default, 0.5, gives depolarizing noise.

    Returns:
        A channel on each qubit.

    Examples:
        >>> pauli(p=0.11, bias=10).pauli
        (0.89, 0.005, 0.005, 0.1)
    """
    parameters = {"px": px, "py": py, "pz": pz, "p": p, "bias": bias}
    has_separate_probabilities = (px, py, pz) != (None, None, None)
    if has_separate_probabilities and p is None and bias is None:
        px = px or 0.0
        py = py or 0.0
        pz = pz or 0.0
        p = px + py + pz
        if p > 1 + _SUM_ROUNDING:
            raise InputError(f"px + py + pz = {p:.12g} is above 1.")
    elif p is not None and not has_separate_probabilities:
        if bias is None:
            bias = _DEPOLARIZING_BIAS
        px = p / (2 + 2 * bias)
        py = px
        pz = p * bias / (1 + bias)
    else:
        raise InputError("pauli needs px, py and pz; or else p, with bias.")
    return _pauli_channel("pauli", (max(1 - p, 0.0), px, py, pz), parameters)


class QubitRelaxation(NamedTuple):
    """A qubit's relaxation towards a thermal state, with or without pure dephasing.

    `unrelaxed` and `dephased` follow from the other fields, but only by subtractions that would
    lose their digits. So each channel works them out from its own parameters.

    Attributes:
        gamma: γ, the probability that the qubit's population is reset to the steady state.
        excited: e, the population of |1⟩ in the steady state.
        coherence: the factor by which ρ_01 shrinks.
        unrelaxed: 1 − γ.
        dephased: 1 − γ − coherence², which is 0 if there is no pure dephasing.
    """

    gamma: float
    excited: float
    coherence: float
    unrelaxed: float
    dephased: float

    def staying_in_ground(self) -> float:
        """Return the probability 1 − γe that |0⟩ stays |0⟩.

        Its relative error becomes the channel's error in the trace, so a small value is summed from
        positive terms. Other values must keep the plain subtraction: the fingerprints in existing
        stores rest on its bits.
        """
        probability = 1 - self.gamma * self.excited
        if probability < _CANCELS_BELOW:
            probability = 1 - self.excited + self.excited * self.unrelaxed
        # A subnormal number has too few digits to divide by.
        return probability if probability >= sys.float_info.min else 0.0

    def stages(self) -> FixedStages:
        """Return one stage of up to four Kraus operators, each of which is diagonal or a jump."""
        gamma = self.gamma
        excited = self.excited
        staying = self.staying_in_ground()

        operators = np.zeros((4, 2, 2))
        no_jump, decay, dephasing, excitation = operators  # These are views, filled in below.
        decay[0, 1] = math.sqrt(gamma * (1 - excited))
        excitation[1, 0] = math.sqrt(gamma * excited)
        if staying:
            # `no_jump` carries all that stays in |0⟩, and all of the coherence.
            no_jump[0, 0] = math.sqrt(staying)
            no_jump[1, 1] = self.coherence / math.sqrt(staying)
            # The weight that |1⟩ then lacks is 1 − γ(1 − e) − coherence²/staying. This is the same,
            # with no cancellation.
            dephasing[1, 1] = math.sqrt(
                (gamma**2 * excited * (1 - excited) + self.dephased) / staying
            )
        else:
            dephasing[1, 1] = 1.0  # Everything ends in |1⟩.
        is_nonzero = operators.any(axis=(1, 2))
        return FixedStages([Matrices(operators[is_nonzero])])


@CHANNELS.register(gamma=Number("probability of relaxing", 0, 1), excited=EXCITED)
def generalized_amplitude_damping(gamma: float, excited: float) -> Channel:
    """Decay of each qubit towards a thermal state.

    This is energy relaxation at a finite temperature. With e = `excited`, |1⟩ decays to |0⟩ with
    the probability γ(1 − e), and |0⟩ is excited to |1⟩ with the probability γe:

        ρ_11 → (1 − γ) ρ_11 + γe,    ρ_01 → √(1 − γ) ρ_01.

    With e = 0 it is `amplitude_damping`.

    Args:
        gamma: γ, the probability of relaxing. It is 1 − exp(−t/T1) after the time t.
        excited: e, the population of |1⟩ in the steady state. A bath of n_th thermal photons gives
            e = n_th/(2·n_th + 1).

    Returns:
        A channel on each qubit.

    Examples:
        >>> kraus = generalized_amplitude_damping(0.5, 0.1).kraus(2)
        >>> round(float((kraus[:, 1, 0] ** 2).sum()), 6)  # from 0 to 1
        0.05
    """
    model = QubitRelaxation(
        gamma=gamma,
        excited=excited,
        coherence=math.sqrt(1 - gamma),
        unrelaxed=1 - gamma,
        dephased=0,
    )
    parameters = {"gamma": gamma, "excited": excited}
    return Channel("generalized_amplitude_damping", model.stages(), "qubits", parameters=parameters)


def _depolarizing_stages(p: float, dim: int) -> list[Stage]:
    """Return the stage that spreads p evenly over the Weyl operators X^a Z^b other than 1."""
    if dim == 2:
        return _pauli_stages((1 - p, p / 3, p / 3, p / 3))
    levels = np.arange(dim)
    z_powers = [np.diag(np.exp(2j * np.pi * levels * b / dim)) for b in levels]
    # Rolling the rows down by a multiplies by X^a from the left. The identity comes first.
    weyl_operators = np.array([np.roll(z_power, a, axis=0) for a in levels for z_power in z_powers])
    weights = np.full(dim**2, p / max(dim**2 - 1, 1))
    weights[0] = 1 - weights[1:].sum()
    amplitudes = np.sqrt(np.maximum(weights, 0))  # At p = 1, weight 0 may be rounded below zero.
    return [Matrices(amplitudes[:, None, None] * weyl_operators)]


@CHANNELS.register(p=_PROBABILITY)
def depolarizing(p: float) -> Channel:
    """X, Y and Z, each with probability p/3. On qudits, each of the d² − 1 Weyl errors alike.

    Each qubit suffers these errors independently:

        ρ → (1 − p) ρ + (p/3) (XρX + YρY + ZρZ).

    So p is the probability of an error, and the output is maximally mixed at p = 3/4. In the other
    common convention, ρ → (1 − q) ρ + q I/2, the parameter is q = 4p/3. On a qudit of d levels,
    each Weyl operator X^a Z^b other than the identity has the probability p/(d² − 1).

    Args:
        p: the probability of any error on each qubit or qudit.

    Returns:
        A channel on each qubit or qudit.

    Examples:
        >>> depolarizing(0.1).kraus(3).shape  # on a qutrit
        (9, 3, 3)
    """
    stages = partial(_depolarizing_stages, p)
    on_a_qubit = (1 - p, p / 3, p / 3, p / 3)
    return Channel("depolarizing", stages, "qudits", pauli=on_a_qubit, parameters={"p": p})


def _erasure_stages(p: float, dim: int) -> list[Stage]:
    """Return the stage with the operators √(1 − p) · 1, and √p |flag⟩⟨j| for each level j."""
    flag = dim
    operators = np.zeros((dim + 1, dim + 1, dim))
    operators[0, :dim] = math.sqrt(1 - p) * np.eye(dim)
    operators[1:, flag] = math.sqrt(p) * np.eye(dim)
    return [Matrices(operators)]


@CHANNELS.register(p=_PROBABILITY)
def erasure(p: float) -> Channel:
    """With probability p, a qubit or qudit is replaced by one more level, the flag.

    A subsystem with the levels 0, …, d − 1 gains the level d, which is orthogonal to them:

        ρ → (1 − p) ρ + p |d⟩⟨d|.

    The recovery therefore knows which subsystems were erased.

    Args:
        p: the probability that each qubit or qudit is erased.

    Returns:
        A channel on each qubit or qudit. It puts out one level more than it takes in.

    Examples:
        >>> erasure(0.1).kraus(2).shape  # a qubit goes in, and three levels come out
        (3, 3, 2)
    """
    return Channel("erasure", partial(_erasure_stages, p), "qudits", parameters={"p": p})
