"""Kraus operators that have been read, and how near they are to a plausible channel.

Operators are *valid* if they preserve trace: Σ K†K = 1. That alone cannot settle how an array is
meant. Exchanging the axis of the operators with that of the outputs gives the complementary
channel, which is just as valid. So a reading is also asked to be *plausible*: to look like noise,
which leaves most of a state as it was.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_engine.inputs.decision import Defect, Fit

MOST_EXCESS = 2e-6
"""Σ K†K may exceed the identity by this much. That admits operators saved in single precision."""
MOST_LACKING = 0.1
"""Σ K†K may lack this much of the code's weight, as when rare operators are left out. What it
lacks widens the bracket."""
MOST_PROJECTED = 0.1
"""A map that is further than this from a channel is something else, and is never projected."""

_WEAK_NOISE_FIDELITY = 0.75
"""A channel with at least this entanglement fidelity looks like weak noise."""
_MOST_ROUNDING = 0.01
"""A defect up to this size probably comes from rounding or from measurement."""
_COMPLETENESS_ROUNDING = 3e-14
"""If Σ K†K changes no entry of a random vector by this much, it is the identity up to rounding."""
_SAME_OUTPUT_ROUNDING = 1e-13
"""Two channels are equal if their outputs for a random state differ by less than this times the
number of input levels, to which that state's squared norm is proportional."""
_PROJECTION_STEPS = 7
"""Each step squares the error of Σ K†K, so these take one of 0.5 below rounding."""


def advice_on(trace_error: float) -> str:
    """Give the sentences that end a message about a map that is so far from a channel."""
    if trace_error <= _MOST_ROUNDING:
        return (
            "That may come from rounding, or from measurement. Save more digits, or give "
            "project = true to solve a channel nearby, with a wider bracket."
        )
    return (
        "Is an operator missing, or is the layout another? If they are jump operators, use kind = "
        '"lindblad". For another description of a channel, give its form.'
    )


def completeness(operators: np.ndarray) -> np.ndarray:
    """Compute Σ K†K, which is the identity if the operators preserve trace.

    Args:
        operators: (operators, outputs, inputs).

    Returns:
        (inputs, inputs). If the entries overflow, it holds infinities or NaN, with no warning.
    """
    stacked = operators.reshape(-1, operators.shape[2])
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(stacked.conj().T @ stacked)


def rescaled(operators: np.ndarray, steps: int) -> np.ndarray:
    """Approach K (Σ K†K)^(−1/2) by Newton's iteration, which keeps exact zeros."""
    identity = np.eye(operators.shape[2])
    for _ in range(steps):
        operators = operators @ (1.5 * identity - 0.5 * completeness(operators))
    return operators


def _is_complete_to_rounding(operators: np.ndarray) -> bool:
    """Test Σ K†K on one random vector. Forming it would cost as much as one for each input."""
    stacked = operators.reshape(-1, operators.shape[2])
    probe = np.random.default_rng(0).normal(size=stacked.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        image = (stacked @ probe).conj() @ stacked
        return bool(np.abs(image - probe).max() < _COMPLETENESS_ROUNDING)


def fidelity_on_lowest_levels(operators: np.ndarray) -> float:
    """Compute the entanglement fidelity, with no recovery, of a qubit in the two lowest levels.

    The whole space would not do. Even weak loss leaves little of a high Fock state.
    """
    corner = operators[:, :2, :2]
    traces = np.trace(corner, axis1=1, axis2=2) / corner.shape[2]
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.vdot(traces, traces).real)


def _is_near_an_isometry(operators: np.ndarray) -> bool:
    """The largest singular value is that of the heaviest operator, in the best Kraus form."""
    on_lowest_levels = operators[:, :, :2].reshape(len(operators), -1)
    return bool(np.linalg.norm(on_lowest_levels, 2) ** 2 / 2 >= _WEAK_NOISE_FIDELITY)


@dataclass(frozen=True, eq=False)
class KrausOperators:
    """What an input is taken to mean as a channel. The operators need not preserve trace.

    Attributes:
        operators: (operators, outputs, inputs). They may be a view of the user's own array.
        given_as: what the input was, in words, if it was not Kraus operators.
        negative: the largest weight on any state of the Choi matrix's negative part, which was
            dropped. It is 0 if the operators were given directly.
        may_be_conjugate: whether the input could as well mean the complex conjugate of this
            channel.
        stretch: if the user's operators were projected, the most by which that changed the length
            of any state's image.
        shift: if the user's matrix was projected, a bound on that change in the diamond norm.
    """

    operators: np.ndarray
    given_as: str = ""
    negative: float = 0.0
    may_be_conjugate: bool = False
    stretch: float = 0.0
    shift: float = 0.0

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue of Σ K†K. Both are infinite if it overflows."""
        if _is_complete_to_rounding(self.operators):
            return 1.0, 1.0
        count, outputs, inputs = self.operators.shape
        # With all operators stacked into one matrix S, Σ K†K is S†S. If S is wide, S†S is singular,
        # and we get its nonzero eigenvalues from the smaller Gram matrix of S's transpose.
        is_singular = count * outputs < inputs
        rows = self.operators.reshape(-1, 1, inputs)
        gram = completeness(rows.T if is_singular else rows)
        if not np.isfinite(gram).all():
            return math.inf, math.inf
        is_diagonal = np.count_nonzero(gram) == np.count_nonzero(gram.diagonal())
        values = np.sort(gram.diagonal().real) if is_diagonal else np.linalg.eigvalsh(gram)
        least = 0.0 if is_singular else float(values[0])
        return least, float(values[-1])

    @property
    def is_complete(self) -> bool:
        """Whether the operators preserve trace on every state, to within `MOST_EXCESS`."""
        least, greatest = self.extremes
        return max(abs(least - 1), abs(greatest - 1)) <= MOST_EXCESS + self.negative

    @property
    def is_partial(self) -> bool:
        """Whether they raise no state's trace, and keep nearly all of some state's.

        Such operators may still be a channel on the code space. Complete ones are partial too.
        """
        _, greatest = self.extremes
        return 1 - MOST_LACKING <= greatest <= 1 + MOST_EXCESS + self.negative

    @property
    def may_suit_some_code(self) -> bool:
        """Whether they nearly preserve the trace of some state, whatever they do to the others."""
        least, greatest = self.extremes
        return greatest >= 1 - MOST_LACKING and least <= 1 + MOST_EXCESS + self.negative

    @property
    def fit(self) -> Fit:
        """How well the operators preserve trace, as a grade."""
        if not self.may_suit_some_code:
            return Fit.NONE
        if self.is_complete:
            return Fit.EXACT
        return Fit.PARTIAL if self.is_partial else Fit.LAST_RESORT

    @property
    def is_square(self) -> bool:
        """Whether as many levels come out as go in."""
        _, outputs, inputs = self.operators.shape
        return bool(outputs == inputs)

    @property
    def is_weak_noise(self) -> bool:
        """Whether the channel is near the identity, or is square and near some unitary."""
        is_near_identity = fidelity_on_lowest_levels(self.operators) >= _WEAK_NOISE_FIDELITY
        return is_near_identity or (self.is_square and _is_near_an_isometry(self.operators))

    @property
    def is_strong_noise(self) -> bool:
        """Whether the complementary channel is weak noise, as that of strong damping is."""
        return KrausOperators(self.operators.swapaxes(0, 1)).is_weak_noise

    def defect(self) -> Defect:
        """Say how far the operators are from preserving trace."""
        least, greatest = self.extremes
        error = max(1 - least, greatest - 1)
        return Defect(error, f"Σ K†K is off the identity by {error:.3g}")

    def projected(self) -> "KrausOperators":
        """Give the nearest operators that preserve trace. The defect must be small."""
        stretch = max(abs(math.sqrt(extreme) - 1) for extreme in self.extremes)
        operators = rescaled(self.operators, _PROJECTION_STEPS)
        return dataclasses.replace(self, operators=operators, stretch=stretch)

    def is_same_channel(self, other: "KrausOperators") -> bool:
        """Say whether two channels act alike on a random state, whatever their operators are."""
        if self.operators.shape[1:] != other.operators.shape[1:]:
            return False
        inputs = self.operators.shape[2]
        state = [1, 1j] @ np.random.default_rng(0).normal(size=(2, inputs))
        difference = self._transposed_output(state) - other._transposed_output(state)
        return bool(np.abs(difference).max() < _SAME_OUTPUT_ROUNDING * inputs)

    def _transposed_output(self, state: np.ndarray) -> np.ndarray:
        """Compute the transpose of Σ K|ψ⟩⟨ψ|K†, as the Gram matrix of the rows K|ψ⟩."""
        return completeness((self.operators @ state)[None])
