"""One ρ, decomposed once, and solved for any number of values of M."""

import dataclasses
import math
import time

import numpy as np

from sweep_engine.channels.factor import Factor
from sweep_engine.channels.noisy import EXACT, NoisyCode
from sweep_engine.recovery import adam, fixed_point, memory
from sweep_engine.recovery.backend import CPU, Array, Backend
from sweep_engine.recovery.blocks import analyse
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.goal import Goal, Outcome
from sweep_engine.recovery.operators import Block, BlockRecovery
from sweep_engine.recovery.principal import AUTO_RESIDUAL, Components, Spectrum, Truncation
from sweep_engine.recovery.result import Result
from sweep_engine.recovery.settings import LEAST_GAP, Settings


def _leave_alone(objective: Objective, start: Array, goal: Goal) -> Outcome:
    return Outcome(start, 0, True, math.inf)


_OPTIMISERS = {
    "fixed_point": fixed_point.optimise,
    "adam_isometry": adam.optimise_isometry,
    "adam_unitary": adam.optimise_unitary,
    "transpose": _leave_alone,
}


@dataclasses.dataclass
class _Part:
    """One batch's terms in the sums."""

    recovery: Array | None = None
    principal: float = 0.0
    loss: float = 0.0
    gap: float = 0.0
    """On the components kept."""
    floor: float = 0.0
    steps: int = 0
    converged: bool = True


class Problem:
    def __init__(self, factor: Factor, settings: Settings, backend: Backend = CPU) -> None:
        self.settings, self.backend = settings, backend
        self.structure = analyse(factor, 2**17 if backend is CPU else 2**23)
        memory.require_for_batches(self.structure.batches, settings.method, backend)
        none = np.empty(0)  # the entries live on in the batches
        self.factor = dataclasses.replace(factor, kraus=none, level=none, logical=none, values=none)
        self.parts = [Components(backend, batch) for batch in self.structure.batches]
        self.spectrum = Spectrum(self.parts)
        self.transpose_loss = sum(part.transpose_loss for part in self.parts)
        # The optimum is at least half the transpose channel's infidelity (Barnum and Knill).
        self.change = settings.rtol * self.transpose_loss / 2
        self.tolerance = max(self.change, LEAST_GAP)
        self.negligible = min((0.02 * self.tolerance) ** 2, 1e-3 * self.change)

    @classmethod
    def build(cls, noisy: NoisyCode, settings: Settings, backend: Backend = CPU) -> "Problem":
        """Construct ρ no more finely than the tolerance needs, which depends on the answer."""
        budget = noisy.first_budget(settings.rtol)
        while True:
            memory.require(memory.foreseen(noisy, budget, settings.method))
            problem = cls(noisy.factor(budget), settings, backend)
            error = problem.factor.missing + 2 * problem.factor.slack
            if error <= 0.1 * problem.change or budget <= EXACT:
                return problem
            budget = max(min(0.04 * problem.change, budget / 4), EXACT)
            del problem

    def _truncation(self, m: int | str) -> Truncation:
        if m == "auto":
            return self.spectrum.by_residual(AUTO_RESIDUAL - self.factor.missing)
        if m == "full":
            return self.spectrum.by_residual(self.negligible)
        return self.spectrum.by_count(int(m))

    def _goal(self, part: Components) -> Goal:
        """Shares go by loss, but also by weight and evenly: rounding errors do."""
        share = (part.whole.weight + 1 / len(self.parts)) / 8
        share += 0.75 * part.transpose_loss / max(self.transpose_loss, 1e-300)
        change = 0.85 * share * self.change
        exact = change < 1e-13 * part.whole.weight
        return Goal(0.85 * share * self.tolerance, change, exact, share)

    def _solve_part(self, part: Components, cut: float, complete: bool) -> _Part:
        found, method = _Part(), self.settings.method
        if objective := part.truncated(cut):
            goal, size = self._goal(part), objective.noisy.shape[3]
            start = (part.in_phase[0] if method == "fixed_point" else part.transpose)[..., :size]
            if objective.weight <= goal.change:
                outcome = _leave_alone(objective, start, goal)
            else:
                outcome = _OPTIMISERS[method](objective, start, goal)
            loss = objective.loss(outcome.recovery)
            gap = min(outcome.gap, loss)
            found = _Part(
                outcome.recovery, loss, loss, gap, loss - gap, outcome.steps, outcome.converged
            )
        if complete and objective is not part.whole:
            found.recovery = part.completed(found.recovery, cut)
            found.loss, found.floor = part.whole.loss(found.recovery), 0.0
            if objective and method != "transpose":
                found.floor = found.loss - part.whole.gap(found.recovery)
        if complete:
            found.floor = max(found.floor, part.transpose_loss / 2)
        return found

    def solve(self, m: int | str = "full") -> Result:
        started = time.perf_counter()
        factor, truncation = self.factor, self._truncation(m)
        dropped = truncation.residual
        complete = dropped > self.negligible
        found = [self._solve_part(part, truncation.cut, complete) for part in self.parts]

        principal, gap = sum(f.principal for f in found), sum(f.gap for f in found)
        loss = sum(f.loss for f in found) if complete else principal + dropped
        # √F_opt ≤ √F_M + √ε, rearranged so that nothing is subtracted from 1.
        floor = principal - gap - 2 * math.sqrt(dropped * max(1 - dropped - principal + gap, 0))
        floor = max(floor, self.transpose_loss / 2, sum(f.floor for f in found) if complete else 0)
        if not math.isfinite(loss + floor):
            raise FloatingPointError("the solver gave a number that is not finite")

        def whole(value: float) -> float:
            """With what construction left out counted as lost."""
            return min(value + factor.missing + factor.slack, 1.0)

        residual = min(dropped + factor.missing, 1.0)
        recoveries = [f.recovery for f in found]
        return Result(
            infidelity=whole(loss),
            infidelity_floor=max(min(floor, loss) - factor.slack, 0.0),
            infidelity_transpose=whole(self.transpose_loss),
            infidelity_in_phase=whole(sum(part.in_phase[1] for part in self.parts)),
            infidelity_principal=whole(max(principal + dropped, loss)),
            residual=residual,
            pca_bound=residual + 4 * math.sqrt(residual * (1 - residual)),
            m_used=truncation.count,
            cutoff_tail=factor.tail,
            iterations=max(f.steps for f in found),
            seconds=time.perf_counter() - started,
            status=1 if all(f.converged for f in found) else 2,
            logical_dim=factor.logical_dim,
            _eigenvalues=lambda: self.spectrum.eigenvalues,
            _blocks=lambda: self._block_recovery(recoveries),
        )

    def _block_recovery(self, recoveries: list[Array | None]) -> BlockRecovery:
        blocks, dim = [], self.factor.logical_dim
        for part, recovery in zip(self.parts, recoveries, strict=True):
            batch, size = part.batch, part.batch.sectors_per_block
            recovery = part.transpose if recovery is None else recovery
            # Components of no weight may point into the padding.
            present = 1.0 * (part.eigenvalues[:, : recovery.shape[3], None] > 0)
            with self.backend.active():
                axes = part.axes[:, : recovery.shape[3], :] * self.backend.put(present)
                stack = self.backend.get(part.layout.stack(recovery) @ axes)
            tiles = stack.conj().reshape(len(batch.copies), size, -1, dim, stack.shape[2])
            owner = (
                np.zeros((batch.shape[0], dim), int) if batch.owner is None else batch.owner % size
            )
            for position, own in enumerate(owner.reshape(-1, size, dim)):
                levels = self.structure.output_levels(batch, position)
                blocks.append(Block(tiles[position], own, levels))
        return BlockRecovery(blocks, dim, self.factor.output_dim, self.factor.frame)
