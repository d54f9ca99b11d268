"""The thorough test of a GPU that `sweep-engine doctor --device gpu` prints.

`installation.py` calls `report`, which makes three tables:

1. Every routine of the device, against NumPy (`devices/checks.py`).
2. Whole problems that take different paths through the solver, against the CPU.
3. The times of both devices on batches of growing size. From them follows the size at which
   `--device auto` should begin to use this GPU.
"""

import time
from typing import NamedTuple

import numpy as np

from sweep_engine import channels, codes
from sweep_engine.api.points import solve
from sweep_engine.devices.checks import DTYPES, CheckedRow, check_routines
from sweep_engine.devices.choice import DEFAULT_GPU_FROM_FLOPS, GPU_FROM_VARIABLE
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Device
from sweep_engine.devices.gpu import Gpu
from sweep_engine.errors import describe
from sweep_engine.formatting import columns
from sweep_engine.limits import format_bytes
from sweep_engine.routes.base import Point
from sweep_engine.routes.selection import Router
from sweep_engine.solver import cost
from sweep_engine.solver.pipeline import solve_points
from sweep_engine.solver.settings import Settings

_BATCH_SIZES = (1, 4, 16, 64)
"""The numbers of points in the batches that are timed."""
_STREAMED_DISTANCE = 4
_AGREEMENT_RTOL = 1e-4
"""The infidelities from the GPU and from the CPU must agree to this relative tolerance."""
_MAX_ERROR_CHARACTERS = 200
_INDENT = "  "


class _TestProblem(NamedTuple):
    """A problem for `solve`, named for the path through the solver that it tries."""

    name: str
    code: codes.Code
    channel: channels.Channel
    m: int | str = "full"
    method: str = "fixed_point"


class _Timing(NamedTuple):
    """One batch: its points, the operations in one step on them all, and each device's time."""

    points: int
    step_flops: float
    cpu_seconds: float
    gpu_seconds: float


def _test_problems() -> list[_TestProblem]:
    damping = channels.amplitude_damping
    leung = codes.leung()
    return [
        _TestProblem("small blocks", codes.shor(), damping(0.2)),
        _TestProblem("split blocks", codes.five_qubit(), damping(0.2)),
        _TestProblem("tiny infidelity", leung, damping(1e-6)),
        _TestProblem("Pauli noise", codes.steane(), channels.depolarizing(0.1)),
        _TestProblem(
            "complex, d_L = 3",
            codes.gkp(0.5, lattice="hexagonal", dim=3),
            channels.loss_dephasing(0.9, sigma=0.1),
        ),
        _TestProblem(
            "pruned, single precision", codes.gkp(0.3), channels.thermal_loss(0.9, n_th=1)
        ),
        _TestProblem(
            "complex single precision",
            codes.gkp(0.35, lattice="hexagonal"),
            channels.displacement(0.1),
        ),
        _TestProblem("M = 10", leung, damping(0.2), m=10),
        _TestProblem("adam_isometry", leung, damping(0.2), method="adam_isometry"),
        _TestProblem("adam_unitary", leung, damping(0.2), method="adam_unitary"),
    ]


def _compare_with_cpu(problem: _TestProblem, gpu: Device) -> CheckedRow:
    """Return a row with the problem's name, its infidelity on each device, and a verdict."""
    on_cpu = solve(problem.code, problem.channel, problem.m, problem.method)
    cells = [problem.name, f"{on_cpu.infidelity:.6e}"]
    try:
        on_gpu = solve(problem.code, problem.channel, problem.m, problem.method, device=gpu)
    except Exception as error:
        verdict = f"FAILED: {describe(error)[:_MAX_ERROR_CHARACTERS]}"
        return CheckedRow([*cells, "-", verdict], is_right=False)

    values_agree = np.isclose(
        on_gpu.infidelity_principal, on_cpu.infidelity_principal, rtol=_AGREEMENT_RTOL, atol=0
    )
    lower_bound_holds = on_gpu.infidelity_floor <= on_cpu.infidelity
    if not on_gpu.converged:
        verdict = "NOT CONVERGED"
    elif values_agree and lower_bound_holds:
        verdict = "ok"
    else:
        verdict = "WRONG"
    return CheckedRow([*cells, f"{on_gpu.infidelity:.6e}", verdict], is_right=verdict == "ok")


def _seconds_to_solve(points: list[Point], settings: Settings, device: Device) -> float:
    started = time.perf_counter()
    with device.active():
        list(solve_points(points, settings, device))
    return time.perf_counter() - started


def _time_batches(gpu: Device) -> list[_Timing]:
    """Time both devices on batches of the paper's problem: a GKP code under thermal loss."""
    router = Router(codes.gkp(0.2159, cutoff=60))
    settings = Settings()
    timings = []
    for batch_size in _BATCH_SIZES:
        etas = np.linspace(0.85, 0.9, batch_size).tolist()
        points = [router.point(channels.thermal_loss(eta, n_th=1, env_levels=9)) for eta in etas]
        cpu_seconds = _seconds_to_solve(points, settings, CPU)
        _seconds_to_solve(points, settings, gpu)  # The first pass compiles kernels.
        gpu_seconds = _seconds_to_solve(points, settings, gpu)

        route = points[0].route
        step_flops = batch_size * cost.step_flops(route.size(route.typical_budget(settings.rtol)))
        timings.append(_Timing(batch_size, step_flops, cpu_seconds, gpu_seconds))
    return timings


def _streamed_line(gpu: Device) -> str:
    """Race on a streamed point, whose many unlike blocks suit a GPU far less than a batch does."""
    code = codes.surface(_STREAMED_DISTANCE)
    channel = channels.amplitude_damping(0.05)
    seconds = []
    for device in (gpu, gpu, CPU):  # The first pass compiles kernels, and finds the symmetries.
        started = time.perf_counter()
        solve(code, channel, rtol=1e-3, device=device)
        seconds.append(time.perf_counter() - started)
    return (
        f"A streamed point, the surface code of distance {_STREAMED_DISTANCE} under damping, takes "
        f"{seconds[2] * 1e3:.0f} ms on the cpu and {seconds[1] * 1e3:.0f} ms on the gpu."
    )


def crossover(flops: list[float], ratios: list[float]) -> float | None:
    """Find the size of batch from which the GPU stays faster than the CPU.

    Args:
        flops: The operations in one step of each batch that was timed, rising.
        ratios: The GPU's time divided by the CPU's, for each batch.

    Returns:
        The operations at which the ratio falls below 1 for good, interpolated on logarithmic axes.
        It is the smallest batch's if the GPU always wins, and None if it loses on the largest.
    """
    gpu_slower = [position for position, ratio in enumerate(ratios) if ratio >= 1]
    if not gpu_slower:
        return flops[0]
    last_slower = gpu_slower[-1]
    first_faster = last_slower + 1
    if first_faster == len(ratios):
        return None
    # `np.interp` needs its abscissae to rise, so the smaller ratio comes first.
    log_ratios = np.log([ratios[first_faster], ratios[last_slower]])
    log_flops = np.log([flops[first_faster], flops[last_slower]])
    return float(np.exp(np.interp(0, log_ratios, log_flops)))


def _speed_lines(gpu: Device) -> list[str]:
    timings = _time_batches(gpu)
    header = ["GKP points in a batch", "operations in a step", "cpu", "gpu"]
    rows = [
        [
            timing.points,
            f"{timing.step_flops:.1e}",
            f"{timing.cpu_seconds * 1e3:.0f} ms",
            f"{timing.gpu_seconds * 1e3:.0f} ms",
        ]
        for timing in timings
    ]
    table = [*columns([header, *rows], _INDENT), _streamed_line(gpu)]

    flops = crossover(
        [timing.step_flops for timing in timings],
        [timing.gpu_seconds / timing.cpu_seconds for timing in timings],
    )
    if flops is None:
        return [*table, "The GPU does not overtake this rank's CPU at any of these sizes."]
    advice = (
        f"The GPU overtakes this rank's CPU from {flops:.1e} operations: "
        f"export {GPU_FROM_VARIABLE}={flops:.1e} tells --device auto; "
        f"it assumes {DEFAULT_GPU_FROM_FLOPS:.0e}."
    )
    return [*table, advice]


def _table(header: list[str], rows: list[CheckedRow]) -> list[str]:
    return columns([header, *(row.cells for row in rows)], _INDENT)


def report(gpu: Gpu) -> tuple[list[str], bool]:
    """Test a GPU thoroughly, and time it if it is right. Errors are reported, and not raised.

    Returns:
        The lines to print, and whether every test passed.
    """
    try:
        lines = [f"{gpu.versions()}; {format_bytes(gpu.free_memory())} free"]
        routine_rows = list(check_routines(gpu))
        problem_rows = [_compare_with_cpu(problem, gpu) for problem in _test_problems()]
        lines += _table(["routine", "stack", *DTYPES, ""], routine_rows)
        lines += _table(["problem", "cpu", "gpu", ""], problem_rows)
        is_right = all(row.is_right for row in routine_rows + problem_rows)
        if is_right:
            lines += _speed_lines(gpu)
        else:
            lines.append("Something is wrong. Use --device cpu meanwhile.")
    except Exception as error:
        lines = [f"FAILED: {describe(error)}"]
        is_right = False
    return [*lines, "Please send us this whole report, whatever it says."], is_right
