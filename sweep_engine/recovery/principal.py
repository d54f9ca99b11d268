"""Principal components of ρ: the singular vectors of its factor, and how many to keep."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sweep_engine.recovery.backend import Array, Backend
from sweep_engine.recovery.blocks import Batch
from sweep_engine.recovery.bounds import align
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.layout import Layout

AUTO_RESIDUAL = (0.01 / 4) ** 2
"""The paper's rule, 4√ε ≤ 0.01."""
_MULTIPLET = 1e-9
"""Eigenvalues closer than this, relatively, are kept or dropped together."""
_NOISE = 2e-15
"""Singular values below this share of their sector's largest are rounding error."""


class Components:
    """One batch in its principal basis: each sector's stack is W Σ P†."""

    def __init__(self, backend: Backend, batch: Batch) -> None:
        self.batch = batch
        self.layout = layout = Layout(backend, batch)
        xp = backend.xp
        tiles = backend.put(batch.tiles())
        if batch.shape[1] > batch.shape[2] * batch.shape[3]:  # d·n Kraus operators suffice
            tiles = layout.compress(tiles)
        left, singular, self.axes = xp.linalg.svd(layout.stack(tiles), full_matrices=False)
        self.transpose = layout.from_stack(left)
        """The transpose channel, W."""
        singular = xp.where(singular > _NOISE * singular[:, :1], singular, 0.0)
        self.whole = Objective(layout, self.transpose * singular[:, None, None, :])
        self.eigenvalues = backend.get(singular) ** 2 / layout.dim
        self.transpose_loss = self.whole.loss(self.transpose)

    @cached_property
    def in_phase(self) -> tuple[Array, float]:
        """The in-phase recovery and its loss."""
        recovery = align(self.whole, self.transpose, self.transpose_loss)
        loss = self.whole.loss(recovery)
        if loss < self.transpose_loss:
            return recovery, loss
        return self.transpose, self.transpose_loss

    def truncated(self, cut: float) -> Objective | None:
        """The problem on the components with eigenvalues from `cut` up, if there are any."""
        kept = self.eigenvalues >= cut
        if kept.all():
            return self.whole
        if not (size := int(kept.sum(axis=1).max())):
            return None
        mask = self.layout.backend.put(1.0 * kept[:, None, None, :size])
        return Objective(self.layout, self.whole.noisy[..., :size] * mask)

    def completed(self, recovery: Array | None, cut: float) -> Array:
        """`recovery` on the components kept, and the transpose channel on the rest."""
        backend, xp = self.layout.backend, self.layout.xp
        if recovery is None:
            return self.transpose
        kept = backend.put(1.0 * (self.eigenvalues >= cut)[:, None, None, :])
        shape = (*recovery.shape[:3], kept.shape[3])
        padded = xp.zeros(shape, dtype=recovery.dtype, device=backend.device)
        padded[..., : recovery.shape[3]] = recovery
        return xp.concat([padded * kept, self.transpose * (1 - kept)], axis=1)


@dataclass(frozen=True)
class Truncation:
    cut: float
    """The smallest eigenvalue kept."""
    count: int
    residual: float


class Spectrum:
    """The non-zero eigenvalues of ρ over all blocks, largest first."""

    def __init__(self, parts: list[Components]) -> None:
        values = np.concatenate([part.eigenvalues.ravel() for part in parts])
        copies = np.concatenate(
            [np.repeat(p.batch.copies, p.eigenvalues.size // p.layout.blocks) for p in parts]
        )
        order = np.argsort(-values)[: np.count_nonzero(values)]
        self._values, self._copies = values[order], copies[order]
        self._counts = np.cumsum(self._copies)
        self._tails = np.append(np.cumsum((self._values * self._copies)[::-1])[-2::-1], 0.0)
        apart = self._values[1:] < (1 - _MULTIPLET) * self._values[:-1]
        self._ends = np.flatnonzero(np.append(apart, True))

    @property
    def eigenvalues(self) -> np.ndarray:
        return np.repeat(self._values, self._copies)

    def _first(self, enough: np.ndarray) -> Truncation:
        """At the end of the first multiplet that is `enough`, or else of the last."""
        last = self._ends[min(int((~enough[self._ends]).sum()), len(self._ends) - 1)]
        return Truncation(
            float(self._values[last]), int(self._counts[last]), float(self._tails[last])
        )

    def by_count(self, count: int) -> Truncation:
        return self._first(self._counts >= count)

    def by_residual(self, residual: float) -> Truncation:
        return self._first(self._tails <= residual)
