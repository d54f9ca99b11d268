"""Large points, each in a process of its own; and how time and memory grow."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, duration, eigh_seconds, in_new_process
from benchmarks.one_point import PointSpec, Spec, time_solve
from sweep_engine import codes
from sweep_engine.limits import format_bytes

DAMPING = "amplitude_damping", {"gamma": 0.1}
T1_T2 = "relaxation", {"time": 0.05, "t1": 1, "t2": 1}
THERMAL = "thermal_loss", {"eta": 0.9, "n_th": 1}
_MOST_BYTES = 2e9


def _shifts_of(word: str) -> Spec:
    shifts = [word[shift:] + word[:shift] for shift in range(len(word) - 1)]
    return "stabilizer", {"generators": shifts}


def _as_typed(code: codes.Code) -> Spec:
    """As a user would give it: its generators in another order, on qubits in another order."""
    assert code.group
    order = np.random.default_rng(0).permutation(code.group.qubits)
    rows = [
        "".join(str(generator)[qubit] for qubit in order) for generator in code.group.generators
    ]
    return "stabilizer", {"generators": rows[::-1]}


THIRTEEN = _shifts_of("XIZZIXIIIIIII")
POINTS: dict[str, tuple[PointSpec, float]] = {
    "cyclic XZZX on 10 qubits, T1/T2": (PointSpec(_shifts_of("XZZXIIIIII"), T1_T2), 0.3),
    "color_17, T1/T2": (PointSpec(("color_17", {}), T1_T2), 1),
    "the same from a user's generators": (PointSpec(_as_typed(codes.color_17()), T1_T2), 1),
    "surface 4, T1/T2": (PointSpec(("surface", {"distance": 4}), T1_T2), 3),
    "golay, T1/T2 with excitation": (
        PointSpec(("golay", {}), ("relaxation", {"time": 0.02, "t1": 1, "t2": 1, "excited": 0.02})),
        25,
    ),
    "golay, γ = 0.2": (PointSpec(("golay", {}), ("amplitude_damping", {"gamma": 0.2})), 5),
    "[[13,1,5]], γ = 0.1": (PointSpec(THIRTEEN, DAMPING), 4),
    "[[13,1,5]], T1/T2": (PointSpec(THIRTEEN, T1_T2), 16),
    "eleven_qubit, γ = 0.1": (PointSpec(("eleven_qubit", {}), DAMPING), 7),
    "eleven_qubit, T1/T2": (PointSpec(("eleven_qubit", {}), T1_T2), 35),
    "GKP, 100 photons, comb": (PointSpec(("gkp", {"n_mean": 100}), THERMAL), 14),
    "GKP, 100 photons, envelope": (
        PointSpec(("gkp", {"n_mean": 100, "form": "envelope"}), THERMAL),
        5,
    ),
    "hexagonal GKP, 200 photons": (
        PointSpec(("gkp", {"n_mean": 200, "form": "envelope", "lattice": "hexagonal"}), THERMAL),
        15,
    ),
    "surface 5, γ = 0.05, rtol 1e-3": (
        PointSpec(("surface", {"distance": 5}), ("amplitude_damping", {"gamma": 0.05}), 1e-3),
        30,
    ),
}
"""Each point, and its target in `eigh`."""


def measured(points: dict[str, tuple[PointSpec, float]], device: str) -> Iterator[Row]:
    """The machine's speed drifts, so the unit is measured before and after each point."""
    unit_before = eigh_seconds()
    for name, (point, target) in points.items():
        solved = in_new_process(time_solve, point, device)
        unit_after = eigh_seconds()
        in_eigh = 2 * solved.seconds / (unit_before + unit_after)
        unit_before = unit_after
        took = f"{in_eigh:.3g} eigh ({duration(solved.seconds)})"
        yield Row(name, "time", took, f"{target} eigh", in_eigh <= target)
        memory = format_bytes(solved.peak_bytes)
        yield Row(name, "memory", memory, "2 GB", solved.peak_bytes <= _MOST_BYTES)


def growth(device: str) -> Iterator[Row]:
    for photons in (5, 10, 20, 30, 50):
        solved = in_new_process(
            time_solve, PointSpec(("gkp", {"n_mean": photons}), THERMAL), device
        )
        result = f"{duration(solved.seconds)}, {format_bytes(solved.peak_bytes)}"
        yield Row(f"GKP, {photons} photons", "time and memory", result)
