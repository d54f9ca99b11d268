"""From sums over a point's blocks to the store's variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep_engine.blocks.margins import Margins
from sweep_engine.blocks.noisy import NoisyCode
from sweep_engine.solver.recovery import RecoverySource


class Sums(NamedTuple):
    """For each of some cases. All but the last two add up over blocks."""

    loss: np.ndarray
    """Of the recovery found, with the components that it does not cover counted as lost."""
    floor: np.ndarray
    """Of the blocks' own certificates."""
    principal: np.ndarray
    gap: np.ndarray
    """Both on the components kept."""
    transpose: np.ndarray
    in_phase: np.ndarray
    dropped: np.ndarray
    """The weight of the other components."""
    components: np.ndarray
    missing: np.ndarray
    slack: np.ndarray
    """Both as in `Factor`."""
    steps: np.ndarray
    failed: np.ndarray

    def or_in_phase(self, allowed: np.ndarray | bool) -> tuple["Sums", np.ndarray]:
        """With the in-phase recovery where that is `allowed` and better; and a mask of where."""
        better = allowed & (self.in_phase < self.loss)
        return self._replace(loss=np.where(better, self.in_phase, self.loss)), better

    def variables(self, margins: Sequence[Margins]) -> dict[str, np.ndarray]:
        """All but `seconds`; and `status`."""
        dims, tails, lacking, distance, negative = np.array(margins, float).T
        dropped, least = self.dropped, self.principal - self.gap
        # √F_opt ≤ √F_M + √ε, rearranged so that nothing is subtracted from 1.
        floor = least - 2 * np.sqrt(dropped * np.maximum(1 - dropped - least, 0))
        floor = np.maximum(floor, np.maximum(self.transpose / 2, self.floor))
        if not np.isfinite(self.loss + floor).all():
            raise FloatingPointError("the solver gave a number that is not finite")

        def moved(value: np.ndarray) -> np.ndarray:
            return np.asarray(distance * (2 * np.sqrt(np.abs(value)) + distance))

        def whole(value: np.ndarray) -> np.ndarray:
            """With what construction left out counted as lost."""
            value = value + self.missing + self.slack
            return np.minimum(value + moved(value) + lacking, 1.0)

        floor = np.minimum(floor, self.loss) - self.slack
        residual, infidelity = np.minimum(dropped + self.missing, 1.0), whole(self.loss)
        return {
            "infidelity": infidelity,
            "infidelity_floor": np.maximum(floor - moved(floor) - negative, 0.0),
            "infidelity_transpose": whole(self.transpose),
            "infidelity_in_phase": whole(self.in_phase),
            "infidelity_principal": whole(np.maximum(self.principal + dropped, self.loss)),
            "average_infidelity": infidelity * dims / (dims + 1),
            "residual": residual,
            "pca_bound": residual + 4 * np.sqrt(residual * (1 - residual)),
            "m_used": self.components,
            "cutoff_tail": tails,
            "iterations": self.steps,
            "status": 1 + self.failed,
        }

    def of(self, points: Sequence[NoisyCode]) -> dict[str, np.ndarray]:
        return self.variables([noisy.margins for noisy in points])


@dataclass(eq=False)
class Results:
    """Of some cases. A case is one ρ at one value of M."""

    points: np.ndarray
    ms: np.ndarray
    """Positions in the list of values of M."""
    numbers: dict[str, np.ndarray]
    spectra: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    """The distinct eigenvalues, and how often each is repeated."""
    recoveries: list[RecoverySource] = field(default_factory=list)
    """Both lists are empty unless they were asked for."""
