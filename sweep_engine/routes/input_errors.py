"""How far a point's operators are from a channel, which its bracket must allow for.

A user's Kraus operators rarely satisfy Σ K†K = 1 exactly: they were rounded, or cut off in Fock
space. What matters is Σ K†K on the code space alone, so this can be judged only once the code is
known. `NoisyCode` calls `find_input_errors`, which refuses operators that are far from a channel
and otherwise measures the flaws. `solver/bracket.py` then widens the bracket by them.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.channel import PlacedChannel
from sweep_engine.channels.stages import Stage
from sweep_engine.codes import Code
from sweep_engine.errors import InputError
from sweep_engine.inputs.readings.kraus import MOST_EXCESS, MOST_LACKING, advice_on, completeness

_MOST_AMPLITUDES = 2**22
"""A larger code is not written out for this check. The worst state of the space stands in."""
_ROUNDING = 4e-15
"""An eigenvalue of Σ K†K may be this far from 1 through the rounding of the check itself."""
_ROUNDING_ALLOWANCE = 1e-14
"""Rounding up to this much is part of the allowance that every bracket is stated with."""


class InputErrors(NamedTuple):
    """All that the solver must know of a point's input to turn sums over blocks into a bracket.

    The solver stacks these records into an array, so the order of the fields matters.

    Attributes:
        logical_dim: The number of codewords, d_L.
        tail: The weight that the cutoffs of the code and the channel have removed. It is reported
            as `cutoff_tail`, and does not widen the bracket.
        lacking: The weight that no operator carries. The best recovery may lose all of it, or none.
        distance: The distance between the operators that are solved and those that were given. It
            moves √(1 − F) by no more than itself.
        negative: The weight of a Choi matrix's negative eigenvalues, which were left out. The map
            that was given has that much less weight than the one that is solved.
        rounding: How far rounding in the making of the operators, or their projection onto a
            channel, may have moved any fidelity, either way.
    """

    logical_dim: int
    tail: float
    lacking: float = 0.0
    distance: float = 0.0
    negative: float = 0.0
    rounding: float = 0.0


def find_input_errors(code: Code, placed: PlacedChannel) -> InputErrors:
    """Measure how far some operators are from a channel on a code.

    Args:
        code: The code.
        placed: The channel, placed on the subsystems of that code.

    Returns:
        The errors. Those within rounding are exactly zero.

    Raises:
        InputError: If Σ K†K is too far from the identity on the code space.
    """
    tail = code.tail + placed.tail - code.tail * placed.tail  # This is 1 − (1 − a)(1 − b).
    rounding = placed.rounding if placed.rounding > _ROUNDING_ALLOWANCE else 0.0
    flaws = [stage.flaw for sequence in placed.stages for stage in sequence if stage.flaw]
    if not flaws:
        return InputErrors(code.logical_dim, tail, rounding=rounding)

    eigenvalues = _completeness_on_the_code(code, placed)
    negative = sum(flaw.negative for flaw in flaws)
    lacking = float(np.maximum(1 - eigenvalues, 0).mean())
    excess = max(float(eigenvalues.max()) - 1, 0)
    if lacking > MOST_LACKING or excess > len(flaws) * MOST_EXCESS + negative:
        trace_error = float(np.abs(eigenvalues - 1).max())
        raise InputError(
            "the operators do not preserve trace on the code space: Σ K†K is off the identity by "
            f"{trace_error:.3g}. {advice_on(trace_error)}"
        )
    # Each stage's norm is at most 1 + shift, so the changes of several stages compound.
    shift = math.prod(1 + flaw.shift for flaw in flaws) - 1
    # An excess ε of weight stretches the amplitudes by √(1 + ε), which is at most 1 + ε/2.
    distance = excess / 2 + sum(flaw.distance or 0 for flaw in flaws)
    return InputErrors(
        logical_dim=code.logical_dim,
        tail=tail,
        lacking=_unless_rounding(lacking),
        distance=_unless_rounding(distance),
        negative=_unless_rounding(negative),
        rounding=rounding + shift,
    )


def _unless_rounding(error: float) -> float:
    return 0.0 if error <= _ROUNDING else error


def _completeness_of(stages: list[Stage]) -> np.ndarray | None:
    """Compute Σ K†K for one subsystem's stages as they were given, or None if none has a flaw.

    The identity is carried backwards through the stages, as in the Heisenberg picture. It stays the
    identity until it meets a stage with a flaw.
    """
    effect = None
    for stage in reversed(stages):
        if effect is not None:
            operators = stage.flaw.given if stage.flaw else stage.operators
            outputs = operators.shape[1]
            effect = (operators.conj().mT @ effect[:outputs, :outputs] @ operators).sum(axis=0)
        elif stage.flaw:
            effect = completeness(stage.flaw.given)
    return effect


def _completeness_on_the_code(code: Code, placed: PlacedChannel) -> np.ndarray:
    """Compute the eigenvalues of Σ K†K on the code space, or pessimistic stand-ins for them."""
    effect_of_sequence = {id(sequence): _completeness_of(sequence) for sequence in placed.stages}
    effects = [effect_of_sequence[id(sequence)] for sequence in placed.stages]
    amplitude_count = code.physical_dim * code.logical_dim * code.gauge_dim
    if len(effects) > 1 and amplitude_count > _MOST_AMPLITUDES:
        return _worst_case_eigenvalues([effect for effect in effects if effect is not None])

    # The columns are an orthonormal basis of the code space, over all states of any gauge.
    basis = np.moveaxis(code.mixture, 0, 1).reshape(code.physical_dim, -1) * code.gauge_dim**0.5
    images = basis
    for subsystem, effect in enumerate(effects):
        if effect is not None:
            levels_before = math.prod(placed.dims[:subsystem])
            images = effect @ images.reshape(levels_before, len(effect), -1)
    overlaps = basis.conj().T @ images.reshape(basis.shape)
    if not np.isfinite(overlaps).all():
        return np.array([np.inf])
    return np.linalg.eigvalsh(overlaps)


def _worst_case_eigenvalues(effects: list[np.ndarray]) -> np.ndarray:
    """Give stand-in eigenvalues whose mean lack and largest excess are those of the worst states.

    The extreme eigenvalues of a tensor product of positive matrices are the products of theirs.
    """
    extremes = [np.linalg.eigvalsh(effect)[[0, -1]] for effect in effects]
    least, most = np.prod(extremes, axis=0)
    if most < 1 + _ROUNDING:
        return np.array([least])
    # The caller averages the lack over both numbers, so the first carries twice its share.
    return np.array([2 * min(least, 1) - 1, most])
