"""Large points, each in a process of its own; and how time and memory grow."""

from collections.abc import Iterator

from benchmarks.measure import Row, duration, eigh_seconds, in_new_process
from benchmarks.one_point import PointSpec, Spec, time_solve
from sweep_engine import codes
from sweep_engine.limits import format_bytes
from sweep_engine.routes.selection import Router
from sweep_engine.solver import cost

DAMPING = "amplitude_damping", {"gamma": 0.1}
THERMAL = "thermal_loss", {"eta": 0.9, "n_th": 1}


def _typed_color_code() -> Spec:
    """As a user would give it: other generators of the group, on qubits in another order."""
    rows = [str(generator)[::-1] for generator in codes.color_17().group.generators]  # type: ignore[union-attr]
    return "stabilizer", {"generators": [row[5:] + row[:5] for row in reversed(rows)]}


def _rows(name: str, code: Spec, channel: Spec, device: str, unit: float = 0) -> Iterator[Row]:
    point = PointSpec(code, channel)
    solved = in_new_process(time_solve, point, device)
    built_code, built_channel = point.build()
    route = Router(built_code).point(built_channel).route
    predicted = cost.predict_peak_bytes(route, route.first_budget(point.rtol), "fixed_point")
    in_eigh = f", {solved.seconds / unit:.1f} eigh" if unit else ""
    yield Row(name, "time", duration(solved.seconds) + in_eigh)
    memory = f"{format_bytes(solved.peak_bytes)} (plan: {format_bytes(predicted)})"
    yield Row(name, "memory", memory)


def targets(device: str) -> Iterator[Row]:
    unit = eigh_seconds()
    yield Row("this machine", "one real 2048 × 2048 eigh, on the CPU", duration(unit))
    cases: list[tuple[str, Spec, Spec]] = [
        ("eleven_qubit, γ = 0.1", ("eleven_qubit", {}), DAMPING),
        ("GKP, 30 photons", ("gkp", {"delta": 0.128}), THERMAL),
        ("color_17, γ = 0.1", ("color_17", {}), DAMPING),
        ("color_17 as a user's generators", _typed_color_code(), DAMPING),
        ("GKP, 100 photons", ("gkp", {"n_mean": 100}), THERMAL),
    ]
    for case in cases:
        yield from _rows(*case, device, unit)


def growth(device: str) -> Iterator[Row]:
    cases: list[tuple[str, Spec, Spec]] = [
        (f"GKP, {n} photons", ("gkp", {"n_mean": n}), THERMAL) for n in (5, 10, 20, 50)
    ]
    for n in (5, 7, 9, 10):
        word = "XZZX".ljust(n, "I")
        shifts = [word[shift:] + word[:shift] for shift in range(n - 1)]
        cases.append((f"cyclic XZZX, {n} qubits", ("stabilizer", {"generators": shifts}), DAMPING))
    for case in cases:
        yield from _rows(*case, device)
