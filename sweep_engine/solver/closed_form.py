"""Solving points whose route knows every block's answer in closed form.

Pauli noise and erasure on a stabilizer code need no decomposition and no optimiser. In each block ρ
has a single eigenvalue, and the route gives the infidelities of the best, the Petz (transpose) and
the in-phase recovery. So M keeps or drops whole blocks, and all that is left is to add up.

`pipeline.py` sends such points here. Every optimiser's name gives the optimum.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sweep_engine.devices.device import Device
from sweep_engine.routes.base import EXACT, ClosedRoute, Point
from sweep_engine.solver import cost
from sweep_engine.solver.bracket import BlockSums, CaseResults
from sweep_engine.solver.budget import Budget
from sweep_engine.solver.recovery import BlockRecovery, in_frame
from sweep_engine.solver.settings import RATE_CLASSES, Settings
from sweep_engine.solver.spectrum import Spectra

ROUNDING = 2e-14
"""The lower bound's allowance for rounding. It is relative, since no term cancels another."""


def solve(
    points: Sequence[Point],
    settings: Settings,
    device: Device,
    ms: Sequence[int | str],
    wanted: np.ndarray,
    save: Sequence[str],
) -> Iterator[CaseResults]:
    """Solve points that share one `ClosedRoute`.

    Args:
        points: the points.
        settings: the method, the tolerance and what to report.
        device: where the route may compute.
        ms: the values of M.
        wanted: a (points, len(ms)) mask of the cases to solve.
        save: which of "spectrum" and "recovery" to hand out too.

    Yields:
        The wanted cases, for one value of M at a time.
    """
    route = points[0].route
    assert isinstance(route, ClosedRoute)
    cost.checked_size(route, EXACT, settings.method, device)
    closed_forms = _ClosedForms(route, points, settings, device)
    for m_position in np.flatnonzero(wanted.any(axis=0)).tolist():
        sums, is_optimal, uses_in_phase = closed_forms.at(ms[m_position])
        positions = np.flatnonzero(wanted[:, m_position])
        wanted_sums = BlockSums(*(column[positions] for column in sums))
        noisy_codes = [points[position].noisy for position in positions.tolist()]
        numbers = wanted_sums.of(noisy_codes, settings.report)
        results = CaseResults(positions, np.full(len(positions), m_position), numbers)
        if "spectrum" in save:
            results.spectra = [closed_forms.spectra.distinct(n) for n in positions.tolist()]
        if "recovery" in save:
            results.recoveries = [
                _recovery(route, points[n], is_optimal[n], in_phase=uses_in_phase[n])
                for n in positions.tolist()
            ]
        yield results


class _ClosedForms:
    """The route's answers for some points, which serve every value of M."""

    def __init__(
        self, route: ClosedRoute, points: Sequence[Point], settings: Settings, device: Device
    ) -> None:
        self._route = route
        self._points = points
        self._settings = settings
        # The answers are tables (points, blocks), in which the multiplicities are already counted.
        answers = route.answers(points, device)
        self._answers = answers
        self.spectra = Spectra(answers.eigenvalues, answers.repeats)

        self._zeros = np.zeros(len(points))
        self._optimum = answers.optimum.sum(axis=1)
        self._petz = answers.transpose.sum(axis=1)
        self._in_phase = answers.in_phase.sum(axis=1)
        self._negligible = Budget(settings.rtol, self._petz, self._zeros).negligible
        self._information = self._zeros
        if "coherent_information" in settings.report:
            self._information = route.information(points)

    def at(self, m: int | str) -> tuple[BlockSums, np.ndarray, np.ndarray]:
        """Add up every point's blocks at one value of M.

        Returns:
            The sums; a (points, blocks) mask of the blocks that get the best recovery rather than
            the Petz recovery; and a (points,) mask of the points that get the in-phase recovery
            instead of either.
        """
        answers = self._answers
        zeros = self._zeros
        method = self._settings.method
        is_optimising = method != "transpose"
        block_infidelities = answers.optimum if is_optimising else answers.transpose

        truncation = self.spectra.truncation(m, zeros, self._negligible)
        is_kept = answers.eigenvalues >= truncation.cut[:, None]
        principal = (block_infidelities * is_kept).sum(axis=1)
        # "full" also treats the blocks that it could drop, which costs nothing more. The syndrome
        # decoder treats every block, whatever M is.
        treats_all_blocks = m == "full" or method == "syndrome"
        if treats_all_blocks:
            infidelity = block_infidelities.sum(axis=1)
        else:
            infidelity = principal + (answers.transpose * ~is_kept).sum(axis=1)

        sums = BlockSums(
            infidelity=infidelity,
            lower_bound=self._optimum * (1 - ROUNDING),
            principal=principal,
            gap=principal,  # This claims nothing of the truncated problem: `lower_bound` is exact.
            petz=self._petz,
            in_phase=self._in_phase,
            dropped=truncation.residual,
            components=truncation.count,
            missing_weight=zeros,
            cross_term_bound=zeros,
            information=self._information,
            rate_x=zeros,
            rate_y=zeros,
            rate_z=zeros,
            in_phase_rate_x=zeros,
            in_phase_rate_y=zeros,
            in_phase_rate_z=zeros,
            steps=zeros,
            failed=zeros,
        )
        sums, uses_in_phase = sums.or_in_phase(is_optimising and m == "auto")
        is_optimal = (is_kept | treats_all_blocks) & is_optimising
        if "pauli_rates" in self._settings.report:
            probabilities = self._route.logical_errors(self._points, is_optimal, uses_in_phase)
            rate_x, rate_y, rate_z = probabilities[:, RATE_CLASSES].T
            sums = sums._replace(rate_x=rate_x, rate_y=rate_y, rate_z=rate_z)
        return sums, is_optimal, uses_in_phase


def _recovery(
    route: ClosedRoute, point: Point, is_optimal: np.ndarray, *, in_phase: bool
) -> BlockRecovery:
    pieces, frame = route.recovery(point, is_optimal, in_phase)
    return in_frame(pieces, frame, point.noisy.code.logical_dim, point.noisy.output_dim)
