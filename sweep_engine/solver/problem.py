"""The ρ of each of some points: built and decomposed once, for any number of values of M."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sweep_engine.blocks.levels import SyndromeFrame
from sweep_engine.blocks.route import Point, Route
from sweep_engine.devices.device import Device
from sweep_engine.solver import cost
from sweep_engine.solver.budget import Budget
from sweep_engine.solver.principal import Components
from sweep_engine.solver.settings import Settings
from sweep_engine.solver.spectrum import AUTO_RESIDUAL, Spectra, Truncation


class Problem:
    def __init__(
        self,
        points: Sequence[Point],
        budgets: np.ndarray,
        settings: Settings,
        device: Device,
        with_recoveries: bool,
    ) -> None:
        """What construction leaves out moves each point's fidelity by at most its budget."""
        self.points, self.settings = points, settings
        self.missing, self.slack = np.zeros((2, len(points)))
        self.frames: dict[int, SyndromeFrame] = {}
        self.parts: list[Components] = []
        by_route: dict[Route, list[int]] = defaultdict(list)
        for number, point in enumerate(points):
            by_route[point.route].append(number)
        for route, numbers in by_route.items():
            own = np.array(numbers)
            cost.checked_size(route, float(budgets[own].min()), settings.method, device)
            for factor in route.factors([points[n] for n in numbers], budgets[own], device):
                these = own[factor.points]
                self.missing[these], self.slack[these] = factor.missing, factor.slack
                if factor.frame:
                    self.frames |= dict.fromkeys(these.tolist(), factor.frame)
                self.parts += [
                    Components(device, batch, own[batch.points], with_recoveries)
                    for batch in factor.batches(device)
                ]
        self.spectra = Spectra(self.parts, len(points))

        owner, copies = self._joined("point"), self._joined("copies")
        self.transpose_loss, self.in_phase_loss = (
            np.bincount(owner, copies * self._joined(name))  # adds in order, block by block
            for name in ("transpose_loss", "in_phase_loss")
        )
        self.budget = Budget(settings.rtol, self.transpose_loss, np.bincount(owner))

    def _joined(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in self.parts])

    def truncation(self, m: int | str) -> Truncation:
        if m == "auto":
            return self.spectra.by_residual(AUTO_RESIDUAL - self.missing)
        if m == "full":
            return self.spectra.by_residual(self.budget.negligible)
        return self.spectra.by_count(int(m))
