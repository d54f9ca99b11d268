"""Against other methods: same problem, same threads, same run."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import baselines
from benchmarks.measure import Row, best_of, duration
from sweep_engine import Result, channels, codes, solve
from sweep_engine.channels.factor import Factor
from sweep_engine.channels.noisy import NoisyCode
from sweep_engine.recovery.backend import Backend
from sweep_engine.recovery.problem import Problem
from sweep_engine.recovery.settings import Settings

GAP = 1e-9
DENSE, SCS = "dense iteration", "CVXPY + SCS"
PROBLEMS: dict[str, tuple[Any, Any, dict[str, int]]] = {
    "paper's GKP, η = 0.87": (
        partial(codes.gkp, 0.2159, cutoff=60),
        partial(channels.thermal_loss, 0.87, n_th=1, env_levels=9),
        {DENSE: 10, SCS: 500},
    ),
    "Shor, γ = 0.2": (codes.shor, partial(channels.amplitude_damping, 0.2), {DENSE: 500}),
    "Steane, γ = 0.9": (codes.steane, partial(channels.amplitude_damping, 0.9), {DENSE: 1000}),
}


def _from_stack(noisy: np.ndarray, settings: Settings, backend: Backend) -> Result:
    with backend.active():
        return Problem(Factor.from_dense(noisy), settings, backend).solve()


def _compare(name: str, backend: Backend, cap: float) -> Iterator[Row]:
    code, channel, targets = PROBLEMS[name]
    whole, first = best_of(lambda: solve(code(), channel(), device=backend))
    noisy = NoisyCode(code(), channel()).dense()
    ours = partial(_from_stack, noisy, Settings(rtol=2 * GAP / first.infidelity_transpose), backend)
    seconds, result = best_of(ours)
    gap = result.infidelity - result.infidelity_floor
    assert gap <= GAP

    def adam(*_: object) -> tuple[float, bool]:
        found = _from_stack(noisy, Settings("adam_isometry"), backend)
        return found.infidelity, found.converged

    others: dict[str, Any] = {
        DENSE: baselines.dense_iteration,
        SCS: baselines.semidefinite,
        "adam_isometry": adam,
    }
    timed = {label: best_of(partial(other, noisy, GAP, cap)) for label, other in others.items()}
    for _ in range(4):  # a shared machine's speed drifts, so the quick methods take turns
        seconds = min(seconds, best_of(ours, 1)[0])
        for label, other in others.items():
            if timed[label][0] < 1:
                timed[label] = min(timed[label], best_of(partial(other, noisy, GAP, cap), 1))
    yield Row(name, "whole point, default tolerance", duration(whole))
    yield Row(name, "from the Kraus stack", f"{duration(seconds)}, gap {gap:.0e}")
    for label, (spent, (value, finished)) in timed.items():
        ratio, target = spent / seconds, targets.get(label)
        text = f"{'' if finished else 'over '}{ratio:,.{int(ratio < 100)}f}× ({duration(spent)}"
        text += f"{'' if finished else ', capped'}, error {abs(value - result.infidelity):.0e})"
        yield Row(
            name, label, text, f"{target:,}×" if target else "", ratio >= target if target else None
        )


def run(backend: Backend, cap: float) -> Iterator[Row]:
    for name in PROBLEMS:
        yield from _compare(name, backend, cap)
