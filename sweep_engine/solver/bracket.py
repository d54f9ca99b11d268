"""The bracket: from sums over a point's blocks to certified bounds on its least infidelity.

Every way of solving a point (`cases.py`, `closed_form.py`, `streamed/`) ends in a `BlockSums`, and
`BlockSums.variables` turns that into the numbers that a store or a `Result` holds.

The *weight* of some noisy codewords is the fidelity that they would give if they were recovered
perfectly, and their *infidelity* is that weight minus the fidelity that they do give. Both add up
over blocks. Three problems are nested here, and the bounds are carried outwards through them:

- the *truncated* problem has the M principal components that were kept;
- the *built* problem has all that the route constructed, which may omit light Kraus operators;
- the *given* problem is the user's code and channel.

The upper bound is the infidelity of an actual recovery, which was evaluated on the built problem.
The lower bound must hold for every recovery. The steps are these:

1. The certificate of `objective.py` bounds the truncated problem.
2. That bound extends to the built problem, at a cost of about 2√ε for a dropped weight ε.
3. Two other bounds on the built problem are known, and the highest of the three is taken.
4. Both ends are widened by what construction left out.
5. Both ends are widened by the errors of the input itself.

`BlockSums._built_lower_bound` derives steps 1 to 3. `BlockSums._given_lower_bound` and
`BlockSums._given_upper_bound` derive steps 4 and 5.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep_engine.routes.input_errors import InputErrors
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.solver.recovery import RecoverySource
from sweep_engine.solver.settings import RATES

_TINY = 1e-300
"""Stands in for a divisor of zero."""


def rates_adding_up_to(rates: np.ndarray, infidelity: np.ndarray) -> np.ndarray:
    """Adjust the logical Pauli rates so that they add up to the reported infidelity.

    The infidelity is an upper bound, and counts some weight as lost that the rates know nothing of.
    That excess is shared evenly among them. Rates that add up to too much are scaled down.

    Args:
        rates: (3, cases) the probabilities of a logical X, Y and Z error.
        infidelity: (cases,) the total that they must have.

    Returns:
        (3, cases) the adjusted rates.
    """
    total = rates.sum(axis=0)
    scale = np.minimum(infidelity / np.maximum(total, _TINY), 1)
    excess = np.maximum(infidelity - total, 0)
    return np.asarray(rates * scale + excess / 3)


def unless_converged(status: np.ndarray, has_converged: np.ndarray) -> np.ndarray:
    """Return the status of some cases, set to 2 wherever a further result has not converged."""
    return np.where(has_converged, status, 2)


class InputErrorColumns(NamedTuple):
    """The `InputErrors` of several cases, field by field, as (cases,) arrays of floats.

    Attributes:
        logical_dim: d_L.
        cutoff_tail: the weight lost to Fock cutoffs. It is reported, and is not in the bracket.
        lacking: the weight that none of the given Kraus operators carries.
        distance: a bound on how far √(1 − F) differs between the given and the solved operators.
        negative: the weight of the given map's negative eigenvalues, which were left out.
        rounding: how far rounding in the making of the operators may have moved any fidelity.
    """

    logical_dim: np.ndarray
    cutoff_tail: np.ndarray
    lacking: np.ndarray
    distance: np.ndarray
    negative: np.ndarray
    rounding: np.ndarray

    @classmethod
    def of(cls, input_errors: Sequence[InputErrors]) -> "InputErrorColumns":
        """Gather the columns from one `InputErrors` for each case."""
        return cls(*np.array(input_errors, float).T)

    def distance_shift(self, infidelity: np.ndarray) -> np.ndarray:
        """Return the most by which `distance` can move these (cases,) infidelities, either way.

        If √I moves by at most δ, then I moves by at most (√I + δ)² − I = δ(2√I + δ).
        """
        return np.asarray(self.distance * (2 * np.sqrt(np.abs(infidelity)) + self.distance))


def replace_the_recovery(
    numbers: dict[str, np.ndarray],
    infidelity: np.ndarray,
    rates: np.ndarray,
    errors: InputErrorColumns,
) -> None:
    """Put another recovery's numbers into some cases' variables. Their lower bound stays.

    Args:
        numbers: the variables, which are changed in place.
        infidelity: (cases,) that of the recovery, before the errors of the input are added.
        rates: (3, cases) its logical X, Y and Z rates. They are used only if they are reported.
        errors: those of the cases' inputs.
    """
    infidelity = infidelity + errors.lacking + errors.distance_shift(infidelity) + errors.rounding
    infidelity = np.clip(infidelity, numbers["infidelity_floor"], 1)
    numbers["infidelity"] = infidelity
    numbers["infidelity_principal"] = infidelity
    numbers["average_infidelity"] = infidelity * errors.logical_dim / (errors.logical_dim + 1)
    if RATES[0] in numbers:
        numbers.update(zip(RATES, rates_adding_up_to(rates, infidelity), strict=True))


class BlockSums(NamedTuple):
    """All that the bracket needs to know about some cases. Every field has the shape (cases,).

    All fields but the last two are sums over a case's blocks, each times its multiplicity.
    Streamed points save these fields as the columns of a table, so their order must not change.

    Attributes:
        infidelity: that of the recovery found, on the built problem. Components that the recovery
            does not cover count as lost.
        lower_bound: the lower bound on the built problem from the blocks' own certificates, or 0 if
            those did not see every component.
        principal: the infidelity of the recovery found, on the truncated problem.
        gap: the certified gap on the truncated problem.
        petz: the infidelity of the Petz (transpose) recovery, on the built problem.
        in_phase: the infidelity of the in-phase recovery, on the built problem.
        dropped: the weight of the components that were built but not kept.
        components: the number of components kept.
        missing_weight: the weight that construction left out.
        cross_term_bound: a bound on how far interference between what was built and what was left
            out can move any recovery's fidelity.
        information: the coherent information, in bits. It is zero unless it is to be reported.
        rate_x, rate_y, rate_z: the parts of `infidelity` that are logical X, Y and Z errors. They
            are zero unless they are to be reported.
        in_phase_rate_x, in_phase_rate_y, in_phase_rate_z: the same parts of `in_phase`.
        steps: the most steps that any block took.
        failed: 1 if any block did not converge, and 0 otherwise.
    """

    infidelity: np.ndarray
    lower_bound: np.ndarray
    principal: np.ndarray
    gap: np.ndarray
    petz: np.ndarray
    in_phase: np.ndarray
    dropped: np.ndarray
    components: np.ndarray
    missing_weight: np.ndarray
    cross_term_bound: np.ndarray
    information: np.ndarray
    rate_x: np.ndarray
    rate_y: np.ndarray
    rate_z: np.ndarray
    in_phase_rate_x: np.ndarray
    in_phase_rate_y: np.ndarray
    in_phase_rate_z: np.ndarray
    steps: np.ndarray
    failed: np.ndarray

    def or_in_phase(self, allowed: np.ndarray | bool) -> tuple["BlockSums", np.ndarray]:
        """Fall back on the in-phase recovery where it is better, as it can be if M truncates.

        Args:
            allowed: a (cases,) mask of the cases that may fall back, or one value for all.

        Returns:
            The sums with the better recovery, and a (cases,) mask of the cases that fell back.
        """
        falls_back = allowed & (self.in_phase < self.infidelity)
        if not falls_back.any():
            return self, falls_back
        sums = self._replace(
            infidelity=np.where(falls_back, self.in_phase, self.infidelity),
            rate_x=np.where(falls_back, self.in_phase_rate_x, self.rate_x),
            rate_y=np.where(falls_back, self.in_phase_rate_y, self.rate_y),
            rate_z=np.where(falls_back, self.in_phase_rate_z, self.rate_z),
        )
        return sums, falls_back

    def _built_lower_bound(self) -> np.ndarray:
        """Bound the infidelity of every recovery on the built problem from below.

        Step 1. No recovery beats the one found by more than its certified gap. So on the truncated
        problem every recovery has an infidelity of at least L = principal − gap. With the dropped
        weight ε, that problem weighs at most 1 − ε, so its fidelity is F_M ≤ 1 − ε − L.

        Step 2. For a fixed recovery, √F is a norm of the traces Tr(R_r A_k), which are linear in
        the noisy codewords A. These are the sum of a kept and a dropped part, and the dropped part
        has a fidelity of at most its weight. So √F ≤ √F_M + √ε by the triangle inequality, and

            1 − F ≥ 1 − F_M − ε − 2√(ε F_M) ≥ L − 2√(ε (1 − ε − L)).

        The last form keeps the digits of a tiny L, which subtracting F from 1 would lose.

        Step 3. The optimum has at least half the infidelity of the Petz recovery (see `budget.py`).
        And if the blocks were certified with all their components, their own bounds add up to
        `lower_bound`. Each of the three bounds holds, so the highest does.
        """
        truncated_bound = self.principal - self.gap
        most_truncated_fidelity = np.maximum(1 - self.dropped - truncated_bound, 0)
        extended_bound = truncated_bound - 2 * np.sqrt(self.dropped * most_truncated_fidelity)
        return np.maximum(extended_bound, np.maximum(self.petz / 2, self.lower_bound))

    def _given_lower_bound(self, built_bound: np.ndarray, errors: InputErrorColumns) -> np.ndarray:
        """Carry a lower bound from the built problem to the given one, assuming the best.

        Step 4. The missing weight may be recovered perfectly, and so adds nothing. Its interference
        with what was built may raise the fidelity by `cross_term_bound`.

        Step 5. The lacking weight likewise adds nothing. The operators' distance, their negative
        part and their rounding may each have raised the infidelity, and are taken off.
        """
        # Rounding must not lift the bound above what a recovery has actually reached.
        bound = np.minimum(built_bound, self.infidelity) - self.cross_term_bound
        bound = bound - errors.distance_shift(bound) - errors.negative - errors.rounding
        return np.maximum(bound, 0.0)

    def _given_upper_bound(self, infidelity: np.ndarray, errors: InputErrorColumns) -> np.ndarray:
        """Carry a recovery's infidelity from the built problem to the given one, at its worst.

        Step 4. All the missing weight may be lost, and its interference with what was built may
        lower the fidelity by `cross_term_bound`.

        Step 5. All the lacking weight may be lost too. The operators' distance and their rounding
        may each have lowered the infidelity, and are added.
        """
        bound = infidelity + self.missing_weight + self.cross_term_bound
        bound = bound + errors.distance_shift(bound) + errors.lacking + errors.rounding
        return np.minimum(bound, 1.0)

    def variables(
        self, input_errors: Sequence[InputErrors], report: Sequence[str]
    ) -> dict[str, np.ndarray]:
        """Compute the bracket, and the other numbers that are stored for each case.

        Args:
            input_errors: for each case, how far its operators are from being an exact channel.
            report: which of "coherent_information" and "pauli_rates" to add.

        Returns:
            (cases,) arrays under the store's names: `status`, and every variable but `seconds`.
            The least possible infidelity lies between `infidelity_floor` and `infidelity`.

        Raises:
            FloatingPointError: if either end of a bracket is not finite.
        """
        errors = InputErrorColumns.of(input_errors)
        built_bound = self._built_lower_bound()
        if not np.isfinite(self.infidelity + built_bound).all():
            raise FloatingPointError("the solver gave a number that is not finite")

        infidelity = self._given_upper_bound(self.infidelity, errors)
        with_dropped_lost = np.maximum(self.principal + self.dropped, self.infidelity)
        residual = np.minimum(self.dropped + self.missing_weight, 1.0)
        variables = {
            "infidelity": infidelity,
            "infidelity_floor": self._given_lower_bound(built_bound, errors),
            "infidelity_transpose": self._given_upper_bound(self.petz, errors),
            "infidelity_in_phase": self._given_upper_bound(self.in_phase, errors),
            "infidelity_principal": self._given_upper_bound(with_dropped_lost, errors),
            # Averaged over pure logical states, the fidelity is (d_L F + 1)/(d_L + 1).
            "average_infidelity": infidelity * errors.logical_dim / (errors.logical_dim + 1),
            "residual": residual,
            # The paper's bound on the error of leaving out the weight `residual` (docs/method.md).
            "pca_bound": residual + 4 * np.sqrt(residual * (1 - residual)),
            "m_used": self.components,
            "cutoff_tail": errors.cutoff_tail,
            "iterations": self.steps,
            "status": 1 + self.failed,  # 1 is done, and 2 is not converged.
        }
        if "coherent_information" in report:
            variables["coherent_information"] = self.information
        if "pauli_rates" in report:
            rates = rates_adding_up_to(
                np.array([self.rate_x, self.rate_y, self.rate_z]), infidelity
            )
            variables.update(zip(RATES, rates, strict=True))
        return variables

    def of(self, points: Sequence[NoisyCode], report: Sequence[str]) -> dict[str, np.ndarray]:
        """Compute `variables`, with the input errors taken from each case's noisy code.

        Args:
            points: for each case, its code under its channel.
            report: which of "coherent_information" and "pauli_rates" to add.

        Returns:
            (cases,) arrays under the store's names.
        """
        return self.variables([noisy.input_errors for noisy in points], report)


@dataclass(eq=False)
class CaseResults:
    """What the solver hands out for some finished cases. A case is a point at one value of M.

    Attributes:
        points: (cases,) each case's position in the list of points that the solver was given.
        ms: (cases,) each case's position in the list of values of M.
        numbers: (cases,) arrays under the store's names, from `BlockSums.variables`.
        spectra: for each case, the non-zero eigenvalues of ρ and how often each is repeated. The
            list is empty unless spectra were asked for.
        recoveries: for each case, an object that builds its recovery on request. The list is empty
            unless recoveries were asked for.
    """

    points: np.ndarray
    ms: np.ndarray
    numbers: dict[str, np.ndarray]
    spectra: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    recoveries: list[RecoverySource] = field(default_factory=list)

    def select(self, cases: np.ndarray) -> "CaseResults":
        """Return the results of the cases at these positions."""
        return CaseResults(
            points=self.points[cases],
            ms=self.ms[cases],
            numbers={name: values[cases] for name, values in self.numbers.items()},
            spectra=[self.spectra[case] for case in cases.tolist() if self.spectra],
            recoveries=[self.recoveries[case] for case in cases.tolist() if self.recoveries],
        )
