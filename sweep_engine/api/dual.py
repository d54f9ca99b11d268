"""The paper's dual representation, as dense matrices on the environment and the reference.

The solver never forms these. They are made from its recovery, for readers who want the objects of
Wu, Grossi, Kürkçüoğlu and Zorzetti themselves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_engine.api.points import by_either_name, combine, solve
from sweep_engine.devices.cpu import CPU
from sweep_engine.limits import require_memory
from sweep_engine.solver.recovery import pack
from sweep_engine.solver.result import Result

_DENSE_MATRICES = 9.0
"""About so many of the size of ρ are held at once."""


@dataclass(frozen=True, eq=False)
class DualRepresentation:
    """Matrices on ES' have the index (k, i): Kraus operator, then logical state."""

    rho: np.ndarray
    """ρ[(k, i), (l, j)] = ⟨j|E_l†E_k|i⟩ / d_L."""
    unitary: np.ndarray
    """The U that maximises F = ‖Tr_S'(U√ρ)‖² / d_L."""
    sigma: np.ndarray
    """The environment's state σ_E that maximises the Uhlmann fidelity F(ρ, σ_E ⊗ 1/d_L)."""
    recovery: np.ndarray
    """The Kraus operators (r, d_L, d_out) that U defines, completed so that Σ R†R = 1."""
    fidelity: float
    result: Result
    """The solver's result, from which U was made. It holds the certificate."""


def dual_representation(
    codewords: Any = None,
    kraus: Any = None,
    method: str = "fixed_point",
    *,
    rtol: float = 1e-6,
    dims: Sequence[int] | None = None,
    code: Any = None,
    channel: Any = None,
) -> DualRepresentation:
    """ρ, the disentangling unitary, the best environment state and the recovery.

    The matrices have the side d_E·d_L, so unlike `solve` this needs few Kraus operators: a few
    thousand at most. It keeps all principal components, and computes on the CPU.

    Args:
        codewords, kraus: the code and the channel, in any form that `solve` takes.
        method: the optimiser, as for `solve`.
        rtol: the certified gap to reach, relative to the infidelity.
        dims: the sizes of the subsystems of an array of words. By default the channel settles them.
        code, channel: other names for `codewords` and `kraus`.

    >>> from sweep_engine import channels, codes
    >>> dual = dual_representation(codes.leung(), channels.amplitude_damping(0.1))
    >>> dual.rho.shape, round(dual.fidelity, 6)
    ((32, 32), 0.987517)
    """
    noisy = combine(*by_either_name(codewords, kraus, code, channel), dims).noisy
    noisy_codewords = noisy.dense().transpose(0, 2, 1)  # [k, i, s] = ⟨s|E_k|i⟩
    kraus_count, logical_dim, output_dim = noisy_codewords.shape
    side = kraus_count * logical_dim
    needed_bytes = _DENSE_MATRICES * noisy_codewords.itemsize * side**2
    require_memory(needed_bytes, f"A dense ρ of side {side}", "Use solve, which never forms it.")
    result = solve(noisy.code, noisy.channel, method=method, rtol=rtol)

    # ρ = A A† / d_L for this factor A, so its singular vectors give √ρ.
    factor = noisy_codewords.reshape(side, output_dim)
    left, singular_values, right = np.linalg.svd(factor, full_matrices=side < output_dim)
    sqrt_rho = (left * singular_values) @ left.conj().T / np.sqrt(logical_dim)

    # The solver's recovery fixes the environment's state: √σ ∝ |t|, for t[r, k] = Tr(R_r E_k V)*.
    flat_recovery = result.recovery.conj().reshape(len(result.recovery), -1)
    traces = flat_recovery @ noisy_codewords.reshape(kraus_count, -1).conj().T
    _, strengths, axes = np.linalg.svd(traces, full_matrices=False)
    sqrt_sigma = (axes.conj().T * strengths) @ axes
    # Uhlmann's unitary for that state. This is one more fixed-point step, so F cannot fall.
    overlap = (sqrt_sigma @ sqrt_rho.reshape(kraus_count, -1)).reshape(sqrt_rho.shape)
    unitary = CPU.polar(overlap)

    rotated = (unitary @ sqrt_rho).reshape(kraus_count, logical_dim, kraus_count, logical_dim)
    partial_trace = np.einsum("kili->kl", rotated)
    unnormalised_sigma = partial_trace.conj().T @ partial_trace
    rank = len(singular_values)
    recovery = (unitary @ left @ right[:rank]).conj().reshape(kraus_count, logical_dim, output_dim)
    on_the_unreached_levels = pack(right[rank:].conj(), logical_dim)
    return DualRepresentation(
        rho=factor @ factor.conj().T / logical_dim,
        unitary=unitary,
        sigma=unnormalised_sigma / np.trace(unnormalised_sigma),
        recovery=np.concatenate([recovery, on_the_unreached_levels]),
        fidelity=float(np.trace(unnormalised_sigma).real) / logical_dim,
        result=result,
    )
