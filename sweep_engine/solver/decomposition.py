"""The ρ of each of some points: built and decomposed once, for any number of values of M.

This is the first part of solving a batch of points. It takes their blocks from the routes, finds
the principal components (`pca.py`), and adds up what needs no optimiser. From the Petz recovery's
infidelity it then fixes the error budget. `cases.py` goes on from here.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.routes.factor import Factor
from sweep_engine.solver.budget import Budget
from sweep_engine.solver.pca import Components
from sweep_engine.solver.spectrum import Spectra


class Decomposition:
    """Some points in their principal bases, with all that is known of them before optimising.

    Attributes:
        method: the name of the optimiser that is to be used.
        with_rates: whether logical Pauli rates are to be reported.
        batches: the decomposed blocks. A point may have blocks in several of these.
        spectra: the eigenvalues of each point's ρ.
        budget: each point's tolerances.
        petz_infidelity: (points,) the infidelity of the Petz (transpose) recovery.
        in_phase_infidelity: (points,) the infidelity of the in-phase recovery.
        information: (points,) the coherent information in bits, or zeros if it is not reported.
        in_phase_rates: (3, points) the in-phase recovery's logical X, Y and Z rates, or zeros.
        missing_weight: (points,) the weight that construction left out.
        cross_term_bound: (points,) how far a fidelity can be moved by interference with what was
            left out, and by any difference between the codewords built and the code's own.
        left_out: (points,) by how much leaving things out widens the bracket. The caller builds a
            point again, more finely, if this exceeds `budget.construction`.
        finest: (points,) whether building the point more finely would change nothing.
        starts_in_phase: (points,) whether the optimiser starts from the in-phase recovery.
    """

    def __init__(
        self,
        count: int,
        factors: Iterable[tuple[np.ndarray, Factor]],
        method: str,
        budget: Callable[[np.ndarray, np.ndarray], Budget],
        device: Device,
        with_recoveries: bool = False,
        report: Sequence[str] = (),
    ) -> None:
        """Build and decompose every block.

        Args:
            count: the number of points.
            factors: pairs of the numbers of the points that a route was given, and a factor of ρ
                that it made for some of them. Each point is in exactly one factor.
            method: the name of the optimiser that is to be used.
            budget: makes the budget from two (points,) arrays: the Petz recovery's infidelity, and
                the number of distinct blocks.
            device: where to compute.
            with_recoveries: whether to keep what it takes to hand out recoveries.
            report: which of "coherent_information" and "pauli_rates" to compute.
        """
        self.method = method
        self.with_rates = "pauli_rates" in report
        self.missing_weight = np.zeros(count)
        self.cross_term_bound = np.zeros(count)
        self.finest = np.zeros(count, bool)
        self.batches: list[Components] = []
        distance = np.zeros(count)
        for route_points, factor in factors:
            points = route_points[factor.points]
            self.missing_weight[points] = factor.missing_weight
            self.cross_term_bound[points] = factor.cross_term_bound
            self.finest[points] = factor.finest
            distance[points] = factor.distance + (factor.turn.distance if factor.turn else 0)
            self.batches += [
                Components(
                    device,
                    batch,
                    route_points[batch.points],
                    report,
                    factor.turn,
                    with_axes=with_recoveries,
                )
                for batch in factor.batches(device)
            ]
        self.starts_in_phase = np.ones(count, bool)
        for batch in self.batches:
            self.starts_in_phase[batch.point] &= batch.starts_in_phase
        self.spectra = Spectra.of_batches(self.batches, count)

        point_of_block = np.concatenate([batch.point for batch in self.batches])
        multiplicity = np.concatenate([batch.multiplicity for batch in self.batches])

        def sum_over_blocks(terms_by_batch: Iterable[np.ndarray]) -> np.ndarray:
            # `bincount` adds in order, so a point's bits do not depend on the other points.
            return np.bincount(point_of_block, multiplicity * np.concatenate(list(terms_by_batch)))

        self.petz_infidelity = sum_over_blocks(batch.petz_infidelity for batch in self.batches)
        self.in_phase_infidelity = sum_over_blocks(
            batch.in_phase_infidelity for batch in self.batches
        )
        self.information = np.zeros(count)
        if "coherent_information" in report:
            self.information = sum_over_blocks(batch.information for batch in self.batches)
        self.in_phase_rates = np.zeros((3, count))
        if self.with_rates:
            for pauli in range(3):
                self.in_phase_rates[pauli] = sum_over_blocks(
                    batch.in_phase_rates[pauli] for batch in self.batches
                )
        self.budget = budget(self.petz_infidelity, np.bincount(point_of_block))

        # The missing weight raises the upper bound, and the cross term moves both ends.
        self.left_out = self.missing_weight + 2 * self.cross_term_bound
        # Codewords at the distance δ move √I by at most δ, and so an infidelity I by δ(2√I + δ).
        # The Petz recovery's stands in for I. No finer construction would help, so this is not a
        # part of `left_out`.
        root_infidelity = np.sqrt(self.petz_infidelity + self.left_out)
        self.cross_term_bound += distance * (2 * root_infidelity + distance)
