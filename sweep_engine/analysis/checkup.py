"""What `doctor` finds: each rank's placement, and whether it solves a known problem."""

import math

from threadpoolctl import threadpool_info

import sweep_engine
from sweep_engine import channels, codes, limits
from sweep_engine.analysis.tables import columns
from sweep_engine.errors import InputError, describe
from sweep_engine.recovery.api import solve
from sweep_engine.recovery.backend import CPU, Backend
from sweep_engine.sweep.launch import find_mpiexec
from sweep_engine.sweep.placement import Placement, summarise
from sweep_engine.sweep.progress import say
from sweep_engine.sweep.world import World, library_name, load_mpi

_KNOWN = 0.1252754051
"""The paper's GKP point at η = 0.87, from an independent solver with a gap below 1e-9."""


def _trial(backend: Backend) -> tuple[str, bool]:
    code, channel = codes.gkp(0.2159, cutoff=60), channels.thermal_loss(0.87, n_th=1, env_levels=9)
    try:
        solve(code, channel, device=backend)  # the first call loads libraries and kernels
        result = solve(code, channel, device=backend)
    except Exception as error:
        return f"FAILED: {describe(error)}", False
    right = result.converged and math.isclose(result.infidelity, _KNOWN, rel_tol=2e-6)
    return (
        f"{result.infidelity:.9f} {'ok' if right else 'WRONG'} {result.seconds * 1e3:.0f} ms",
        right,
    )


def _library(world: World) -> str:
    if world.size > 1:
        return world.library
    try:
        return f"{library_name(load_mpi(initialise=False))}; launcher {find_mpiexec()}"
    except InputError as error:
        return str(error)


def check(world: World, own: Placement) -> int:
    """A collective call. Rank 0 prints, and returns the exit status."""
    trials = [_trial(CPU), ("-", True) if own.device == "cpu" else _trial(own.activate())]
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    running = max((pool["num_threads"] for pool in pools), default="?")
    found = world.gather((own, running, trials))
    if world.rank:
        return 0
    blas = ", ".join(sorted({f"{pool['internal_api']} {pool['version']}" for pool in pools}))
    say(f"sweep-engine {sweep_engine.__version__}")
    say(f"MPI: {_library(world)}\nBLAS: {blas or 'unknown'}")
    rows = [
        ["rank", "host", "local rank", "cores", "threads", "memory", "device", "on cpu", "on gpu"]
    ]
    for p, threads, results in found:
        share = [p.cores, threads, limits.format_bytes(p.memory), f"{p.device} {p.identity}"]
        rows.append([p.rank, p.host, p.local_rank, *share, *(text for text, _ in results)])
    placements = [p for p, _, _ in found]
    for line in (*columns(rows), *summarise(placements)):
        say(line)
    if error := next((p.error for p in placements if p.error), None):
        raise InputError(error)
    return 0 if all(right for _, _, results in found for _, right in results) else 1
