"""Against other methods: same problem, same threads, same run."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import baselines
from benchmarks.measure import Row, best_of, duration
from sweep_engine import Result, channels, codes, solve
from sweep_engine.devices.device import Device
from sweep_engine.routes import selection
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.solver.pipeline import solve_points
from sweep_engine.solver.settings import Settings

GAP = 1e-9
DENSE, SCS = "dense iteration", "CVXPY + SCS"
PROBLEMS: dict[str, tuple[Any, Any, dict[str, int]]] = {
    "paper's GKP, η = 0.87": (
        partial(codes.gkp, 0.2159, cutoff=60),
        partial(channels.thermal_loss, 0.87, n_th=1, env_levels=9),
        {SCS: 500},
    ),
    "Shor, γ = 0.2": (codes.shor, partial(channels.amplitude_damping, 0.2), {}),
    "Steane, γ = 0.9": (codes.steane, partial(channels.amplitude_damping, 0.9), {}),
}


def _from_stack(noisy: np.ndarray, device: Device, **options: Any) -> Result:
    selection.forget()  # so the time includes finding the structure
    return solve(np.eye(noisy.shape[2]), noisy, device=device, **options)


def _compare(name: str, device: Device, cap: float) -> Iterator[Row]:
    code, channel, targets = PROBLEMS[name]
    first = solve(code(), channel())
    noisy = NoisyCode(code(), channel()).dense()
    ours = partial(_from_stack, noisy, device, rtol=2 * GAP / first.infidelity_transpose)
    seconds, result = best_of(ours)
    gap = result.infidelity - result.infidelity_floor
    assert gap <= GAP

    def adam(*_: object) -> tuple[float, bool]:
        found = _from_stack(noisy, device, method="adam_isometry")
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
    yield Row(name, "from the Kraus stack", f"{duration(seconds)}, gap {gap:.0e}")
    for label, (spent, (value, finished)) in timed.items():
        ratio, target = spent / seconds, targets.get(label)
        text = f"{'' if finished else 'over '}{ratio:,.{int(ratio < 100)}f}× ({duration(spent)}"
        text += f"{'' if finished else ', capped'}, error {abs(value - result.infidelity):.0e})"
        yield Row(
            name, label, text, f"{target:,}×" if target else "", ratio >= target if target else None
        )


def _grid_from_stacks(device: Device) -> Iterator[Row]:
    """Fifty values at a time, in turns with the dense iteration at one of them and at η = 0.87."""
    code, etas = codes.gkp(0.2159, cutoff=60), np.linspace(0.6, 0.99, 500)

    def stack(eta: float) -> np.ndarray:
        return NoisyCode(code, channels.thermal_loss(eta, n_th=1, env_levels=9)).dense()

    router, usual = selection.Router(codes.as_code(np.eye(2))), stack(0.87)
    ours, along, at_usual, capped = [], [], [], 0
    for values in np.split(etas, 10):
        stacks = [stack(eta) for eta in values.tolist()]
        most = solve(np.eye(2), stacks[0], method="transpose").infidelity
        started = time.perf_counter()
        with device.active():
            points = [router.point(channels.as_channel(each)) for each in stacks]
            found = list(solve_points(points, Settings(rtol=2 * GAP / most), device))
        ours.append((time.perf_counter() - started) / len(values))
        assert all(
            (x.numbers["infidelity"] - x.numbers["infidelity_floor"] <= GAP).all() for x in found
        )
        seconds, (_, done) = best_of(partial(baselines.dense_iteration, stacks[25], GAP, 2.0), 0)
        along.append(seconds)
        capped += not done
        at_usual.append(best_of(partial(baselines.dense_iteration, usual, GAP, 2.0), 0)[0])
    name, each = "paper's GKP, 500 values", float(np.mean(ours))
    yield Row(name, "from the Kraus stacks", f"{duration(each)} a point")
    for label, theirs in (
        ("at η = 0.87", np.mean(at_usual)),
        ("median of 10 of the values", np.median(along)),
    ):
        text = f"{theirs / each:.1f}× ({duration(float(theirs))})"
        yield Row(name, f"{DENSE}, {label}", text)
    yield Row(name, "of those 10, not converged in 2 s", str(capped))


def run(device: Device, cap: float) -> Iterator[Row]:
    yield from _grid_from_stacks(device)
    for name in PROBLEMS:
        yield from _compare(name, device, cap)
