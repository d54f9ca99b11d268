"""Large points, each in a process of its own; and how time and memory grow."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.measure import Row, best_of, duration, in_new_process, peak_bytes
from sweep_engine import channels, codes, solve
from sweep_engine.channels.noisy import NoisyCode
from sweep_engine.limits import format_bytes
from sweep_engine.recovery import memory
from sweep_engine.recovery.ascent import Ascent
from sweep_engine.recovery.backend import choose

DAMPING = "amplitude_damping", {"gamma": 0.1}
THERMAL = "thermal_loss", {"eta": 0.9, "n_th": 1}
Spec = tuple[str, dict[str, Any]]


def _typed_color_code() -> Spec:
    """As a user would give it: other generators of the group, on qubits in another order."""
    rows = [str(generator)[::-1] for generator in codes.color_17().group.generators]  # type: ignore[union-attr]
    return "stabilizer", {"generators": [row[5:] + row[:5] for row in reversed(rows)]}


def _build(code: Spec, channel: Spec) -> NoisyCode:
    return NoisyCode(
        getattr(codes, code[0])(**code[1]), getattr(channels, channel[0])(**channel[1])
    )


def _point(code: Spec, channel: Spec, device: str) -> tuple[float, int, float, float]:
    """Seconds, peak bytes, relative gap, and the flops of the iteration's products."""
    backend, flops, step = choose(device)[0], [], Ascent.step

    def counted(ascent: Ascent) -> None:
        sectors, rows, size = ascent.stack.shape
        kraus = ascent.objective.noisy.shape[1]
        flops.append(sectors * rows * size * (4 * kraus + 7 * size))
        step(ascent)

    Ascent.step = counted  # type: ignore[method-assign, assignment]
    solve(codes.steane(), channels.amplitude_damping(0.1), device=backend)  # loads the libraries
    started = time.perf_counter()
    noisy = _build(code, channel)
    result = solve(noisy.code, noisy.channel, device=backend)
    assert result.converged
    gap = 1 - result.infidelity_floor / result.infidelity
    return time.perf_counter() - started, peak_bytes(), gap, sum(flops)


def _measure(code: Spec, channel: Spec, device: str) -> tuple[float, int, float, str]:
    seconds, peak, gap, flops = in_new_process(_point, code, channel, device)
    noisy = _build(code, channel)
    predicted = memory.predict(noisy, noisy.first_budget(1e-6), "fixed_point")
    text = f"{format_bytes(peak)} (plan: {format_bytes(predicted)}), relative gap {gap:.0e}"
    return seconds, peak, flops, text


def targets(device: str) -> Iterator[Row]:
    backend, matrix = choose(device)[0], np.random.default_rng(0).normal(size=(2048, 2048))
    unit = best_of(lambda: np.linalg.eigh(matrix), 10)[0]
    with backend.active():
        there = backend.put(matrix)
        rate = 2 * 2048**3 / best_of(lambda: backend.get((there @ there)[:1]))[0]
    yield Row("this machine", "one real 2048 × 2048 eigh, on the CPU", duration(unit))
    yield Row("this machine", "matrix products, double precision", f"{rate / 1e9:.3g} Gflop/s")
    cases: list[tuple[str, Spec, Spec, float | None, float]] = [
        ("eleven_qubit, γ = 0.1", ("eleven_qubit", {}), DAMPING, 15, 2e9),
        ("GKP, 30 photons", ("gkp", {"delta": 0.128}), THERMAL, 3, 1e9),
        ("color_17, γ = 0.1", ("color_17", {}), DAMPING, 30, 2e9),
        ("color_17 as a user's generators", _typed_color_code(), DAMPING, 30, 2e9),
        ("GKP, 100 photons", ("gkp", {"n_mean": 100}), THERMAL, None, 8e9),
    ]
    for name, code, channel, calls, most in cases:
        seconds, peak, flops, text = _measure(code, channel, device)
        took = f"{seconds / unit:.1f} eigh ({duration(seconds)})"
        yield Row(
            name,
            "whole point",
            took,
            *((f"{calls} eigh", seconds <= calls * unit) if calls else ()),
        )
        yield Row(name, "memory", text, format_bytes(most), peak <= most)
        if code[0] == "eleven_qubit":
            yield Row(
                name,
                "steps' products over whole time",
                f"{flops / seconds / rate:.0%} of that rate",
            )


def growth(device: str) -> Iterator[Row]:
    cases: list[tuple[str, Spec, Spec]] = [
        (f"GKP, {n} photons", ("gkp", {"n_mean": n}), THERMAL) for n in (5, 10, 20, 50)
    ]
    for n in (5, 7, 9, 10):
        word = "XZZX".ljust(n, "I")
        shifts = [word[shift:] + word[:shift] for shift in range(n - 1)]
        cases.append((f"cyclic XZZX, {n} qubits", ("stabilizer", {"generators": shifts}), DAMPING))
    for name, code, channel in cases:
        seconds, _, _, text = _measure(code, channel, device)
        yield Row(name, "whole point", f"{duration(seconds)}, {text}")
