"""The in-phase recovery: the transpose channel, with one unitary for each logical state."""

from sweep_engine.recovery.backend import Array
from sweep_engine.recovery.fidelity import Objective
from sweep_engine.recovery.isometry import polar

_MOST_SWEEPS = 100
_SETTLED = 1e-9


def align(objective: Objective, transpose: Array, loss: float) -> Array:
    """Maximise ‖Σ_i U_i √ρ_ii‖² over unitaries U_i on the environment.

    Each U_i in turn is the Procrustes solution against the sum of the others. For a qubit one
    step is exact, and gives the paper's formula with the trace norm of √ρ_00 √ρ_11.
    """
    layout, xp, dim = objective.layout, objective.layout.xp, objective.layout.dim
    backend, adjoint = layout.backend, layout.backend.adjoint
    _, rows, _, size = transpose.shape
    grouped = layout.by_group(transpose)
    noisy = xp.reshape(objective.operators, transpose.shape)
    tiles = [grouped[:, :, i, :] for i in range(dim)]
    movers = range(1, 2) if dim == 2 else range(dim)
    # Only the action of U_i on the span of its tile matters: tile = frame · core.
    factors = {
        i: xp.linalg.qr(tiles[i]) if rows > size else (backend.eye(rows, transpose), tiles[i])
        for i in movers
    }
    traces = objective.traces(transpose)
    fidelity = layout.total(objective.fidelities(traces)) if dim > 2 else 0.0
    for _ in range(_MOST_SWEEPS):
        for i in movers:
            (frame, core), own = factors[i], noisy[:, :, i, :]
            others = traces - tiles[i] @ adjoint(own)
            target = others @ (own @ adjoint(core))
            # Directions too light to have a preference stay as in the transpose channel.
            scale = xp.max(xp.abs(target), axis=(1, 2), keepdims=True)
            tiles[i] = polar(backend, target + (1e-14 * scale + 1e-290) * frame) @ core
            if dim > 2:
                traces = others + tiles[i] @ adjoint(own)
        if dim == 2:
            break
        before, fidelity = fidelity, layout.total(objective.fidelities(traces))
        if fidelity - before <= _SETTLED * loss + 1e-15 * fidelity:
            break
    return layout.by_sector(xp.stack(tiles, axis=2))
