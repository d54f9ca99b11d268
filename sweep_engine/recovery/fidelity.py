"""The fidelity of a recovery on one batch, its gradient, and the certificate.

The recovery is held as V = conj(R), so that with t_rk = Σ V_r · conj(A_k):

    F = Σ |t_rk|² / d²        G_r = Σ_k t_rk A_k        Z = Hermitian part of V†G
"""

from functools import cached_property

from sweep_engine.recovery.backend import Array
from sweep_engine.recovery.layout import Layout

CANCELLATION = 1e-4
"""A loss below this share of the weight is summed term by term, not found by subtraction."""
ROUNDING = 1e-14
"""Allowance for the certificate's own rounding error, as a share of the weight."""
_NUMBERS = 2**22
"""Size of the certificate's matrices that are diagonalised in one call."""


class Objective:
    """Noisy codewords A[sector, k, i, a], and what a recovery makes of them."""

    def __init__(self, layout: Layout, noisy: Array) -> None:
        self.layout, self.noisy = layout, noisy
        self.operators = layout.operators(noisy)
        self._adjoint = layout.backend.adjoint(self.operators)
        self.weights = layout.squares(noisy) / layout.dim
        """For each block, the fidelity that it would add if it were recovered perfectly."""

    @cached_property
    def weight(self) -> float:
        return self.layout.total(self.weights)

    def compressed(self) -> "Objective":
        return Objective(self.layout, self.layout.compress(self.noisy))

    def traces(self, recovery: Array) -> Array:
        return self.layout.operators(recovery) @ self._adjoint

    def fidelities(self, traces: Array) -> Array:
        return self.layout.squares(traces) / self.layout.dim**2

    def gradient(self, traces: Array) -> Array:
        return self.layout.from_operators(traces @ self.operators)

    def exact_losses(self, recovery: Array, traces: Array) -> Array:
        """Σ ‖R_r A_k − (t_rk/d)·1‖²/d in each block: weight − F with no cancellation."""
        layout, xp, dim = self.layout, self.layout.xp, self.layout.dim
        adjoint = layout.backend.adjoint
        grouped = layout.by_group(recovery)
        noisy = xp.reshape(self.operators, self.noisy.shape)
        total = 0.0 * self.weights
        for i in range(dim):
            kept = grouped[:, :, i, :] @ adjoint(noisy[:, :, i, :])
            others = xp.concat([self.noisy[:, :, :i, :], self.noisy[:, :, i + 1 :, :]], axis=2)
            flipped = recovery[:, :, i, :] @ adjoint(layout.stack(others))
            total = total + layout.squares(kept - traces / dim) + layout.squares(flipped)
        return total / dim

    def loss(self, recovery: Array) -> float:
        """The batch's share of the infidelity."""
        traces = self.traces(recovery)
        rough = self.weight - self.layout.total(self.fidelities(traces))
        if rough >= CANCELLATION * self.weight:
            return rough
        return self.layout.total(self.exact_losses(recovery, traces))

    def gap(self, recovery: Array) -> float:
        """No recovery beats this one by more than Σ positive eigenvalues of (C − Z ⊗ 1), over d.

        C = Σ vec(A_k) vec(A_k)†. For that positive part X, Z + d·Tr_i X is feasible in the dual
        of the semidefinite program, and Tr Z = d²F.
        """
        layout, xp, dim = self.layout, self.layout.xp, self.layout.dim
        adjoint = layout.backend.adjoint
        half = adjoint(layout.stack(recovery)) @ layout.stack(self.gradient(self.traces(recovery)))
        groups, size, _ = half.shape
        dual = ((half + adjoint(half)) / 2)[:, :, None, :]
        dual = layout.by_group(xp.broadcast_to(dual, (groups, size, dim, size)))
        sums, step = [], max(1, _NUMBERS // (dim * size) ** 2)
        for first in range(0, groups, step):
            some = slice(first, min(first + step, groups))
            matrices = self._adjoint[some, ...] @ self.operators[some, ...]
            for i in range(dim):
                part = slice(i * size, (i + 1) * size)
                matrices[:, part, part] -= dual[some, :, i, :]
            sums.append(xp.sum(xp.maximum(xp.linalg.eigvalsh(matrices), 0.0), axis=1))
        excess = xp.sum(xp.reshape(xp.concat(sums), (layout.blocks, -1)), axis=1)
        return layout.total(excess) / dim + ROUNDING * self.weight
