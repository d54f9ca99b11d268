"""Each MPI rank's share of its node: threads, memory and GPU.

The ranks of a node agree on these as a run starts. NumPy must not have been imported by then,
because BLAS reads its number of threads only once. So this module imports it late.
"""

import os
import shutil
import socket
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sweep_engine import exit_status, limits, system
from sweep_engine.engine.ranks import Ranks
from sweep_engine.errors import InputError
from sweep_engine.notes import Note

if TYPE_CHECKING:
    from sweep_engine.devices.choice import Devices

THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "OMP_NUM_THREADS",
)
_LIBRARY_BYTES = 330e6
_BYTES_PER_THREAD = 100e6
"""The address space that NumPy and SciPy map, and that each BLAS thread adds."""
_M_ARENA_MAX = -8
"""The number of that setting in glibc's `mallopt`."""
_WARM_UP_SIDE = 400
"""A matrix of this side is large enough for BLAS to use all its threads."""
_MOST_WARNINGS = 4


@dataclass(frozen=True)
class Placement:
    """What one MPI rank may use.

    Attributes:
        rank: its number in the run.
        host: the name of its node.
        local_rank: its number on that node.
        cores: how many cores it may run on, perhaps together with other ranks.
        threads: how many BLAS threads it has, or None where the user has set them.
        memory: the bytes that it may use.
        device: "cpu", or the name of its GPU.
        gpu: that GPU's number among those that the rank sees.
        identity: a name for that GPU which is the same for all ranks of the node.
        sharing: how many ranks have that GPU.
        by_size: whether small batches stay on the CPU.
        remark: why the device "auto" has chosen the CPU.
        error: why the rank cannot have the device that was asked for.
        user_threads: the user's own setting of the threads, with the name of its variable.
        may_have_a_gpu: whether anything on the node suggests a GPU.
    """

    rank: int
    host: str
    local_rank: int
    cores: int
    threads: int | None
    memory: int
    device: str = "cpu"
    gpu: int | None = None
    identity: str = ""
    sharing: int = 1
    by_size: bool = False
    remark: str = ""
    error: str | None = None
    user_threads: str = ""
    may_have_a_gpu: bool = True

    def devices(self, on_failure: Callable[[str], None] = print) -> "Devices":
        """Open its devices. A GPU that has failed since it was placed is left out, with a note."""
        from sweep_engine.devices.choice import Devices
        from sweep_engine.devices.gpu import Gpu, NoGpuError

        try:
            return Devices(None if self.gpu is None else Gpu(self.gpu, self.sharing), self.by_size)
        except NoGpuError as error:
            on_failure(f"rank {self.rank}: {error.reason}; it goes on with its CPU")
            return Devices()

    @property
    def threads_shown(self) -> str:
        return str(self.threads) if self.threads else self.user_threads


def _allowed_cores() -> set[int]:
    """The numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return set(os.sched_getaffinity(0))
    return set(range(os.cpu_count() or 1))


def _core_limits(ranks_on_node: int) -> list[float]:
    """Limits on one rank's cores, from Slurm or a container, that its affinity may not show."""
    core_limits = []
    for variable, sharing in (("SLURM_CPUS_PER_TASK", 1), ("SLURM_CPUS_ON_NODE", ranks_on_node)):
        with suppress(KeyError, ValueError):
            core_limits.append(int(os.environ[variable]) / sharing)
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        core_limits.append(int(quota) / int(period) / ranks_on_node)
    return core_limits


def fair_threads(cores: set[int], cores_of_all_ranks: list[set[int]]) -> int:
    """How many threads a rank should have, if it may run on these cores of its node.

    Each core counts as one over the number of ranks that may run on it.
    """
    ranks_on_core = Counter(core for others in cores_of_all_ranks for core in others)
    share = sum(1 / ranks_on_core[core] for core in cores)
    allowed = min([share, *_core_limits(len(cores_of_all_ranks))])
    return max(1, int(allowed + 1e-9))  # Three thirds may add up to just under one.


def reserve_address_space(threads: int | None) -> str | None:
    """Under `ulimit -v`, make BLAS take its buffers now.

    If it fails to get them later, it tries for ever, and answers no signal.

    Returns:
        Why there is too little room, if so.
    """
    limit = limits.address_limit()
    if limit is None:
        return None
    threads = threads or len(_allowed_cores())
    needed = limits.mapped() + _LIBRARY_BYTES + _BYTES_PER_THREAD * threads
    if limit < needed:
        return (
            f"ulimit -v allows {limits.format_bytes(limit)} of memory, and the libraries alone map "
            f"{limits.format_bytes(needed)}. Raise it."
        )
    if mallopt := system.c_function("mallopt"):
        mallopt(_M_ARENA_MAX, 1)  # Otherwise each thread's own arena would map 64 MB.
    import numpy as np
    import scipy.linalg
    import scipy.special

    matrix = np.eye(_WARM_UP_SIDE)
    scipy.linalg.cholesky(matrix @ matrix)
    scipy.linalg.blas.dgemm(1.0, matrix, matrix)
    return None


def place(ranks: Ranks, device: str, memory: int | None = None) -> Placement:
    """Settle this rank's share. All ranks must call this together, before they import NumPy.

    Args:
        ranks: those of the run.
        device: "cpu", "gpu" or "auto".
        memory: the bytes that the user allows each rank. By default they share the node equally.
    """
    cores = _allowed_cores()
    local_rank, cores_of_all_ranks = ranks.gather_on_node(cores)
    users_variable = next((name for name in THREAD_VARIABLES if os.environ.get(name)), None)
    threads = None
    user_threads = ""
    if users_variable:
        user_threads = f"{os.environ[users_variable]} ({users_variable})"
    else:
        threads = fair_threads(cores, cores_of_all_ranks)
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))

    shortages = ranks.gather(reserve_address_space(threads))
    if shortage := ranks.broadcast(next(filter(None, shortages), None)):
        if ranks.rank:
            ranks.leave(exit_status.BAD_INPUT)  # Rank 0 explains.
        raise InputError(shortage)

    if memory:
        memory = min(memory, limits.address_space())
    else:
        memory = limits.rank_memory(len(cores_of_all_ranks))
    host = socket.gethostname()
    placement = Placement(
        ranks.rank, host, local_rank, len(cores), threads, memory, user_threads=user_threads
    )
    return _with_its_device(ranks, placement, device)


def place_here(device: str) -> Placement:
    """The share of a run inside the user's own process, whose threads have long been started."""
    from threadpoolctl import threadpool_info

    threads = max((pool["num_threads"] for pool in threadpool_info()), default=1)
    placement = Placement(0, socket.gethostname(), 0, threads, threads, limits.memory_limit())
    return _with_its_device(Ranks(), placement, device)


def share_gpus(visible: list[list[str]], exclusive: bool) -> list[int | None]:
    """Choose a GPU for each rank of a node.

    A rank takes the first that is free, counting from its own number on the node. That suits both
    ranks that see all the node's GPUs and ranks that see only their own.

    Args:
        visible: for each rank, the identities of the GPUs that it sees.
        exclusive: whether a rank that finds none free goes without, and does not share one.

    Returns:
        For each rank, its GPU's position among those that it sees, or None.
    """
    taken: set[str] = set()
    choices: list[int | None] = []
    for local_rank, names in enumerate(visible):
        order = [(local_rank + step) % len(names) for step in range(len(names))]
        free = [number for number in order if names[number] not in taken]
        if free:
            choices.append(free[0])
            taken.add(names[free[0]])
        else:
            choices.append(order[0] if order and not exclusive else None)
    return choices


def _may_have_a_gpu() -> bool:
    return bool(
        os.environ.get("CUDA_VISIBLE_DEVICES")
        or Path("/dev/nvidiactl").exists()
        or shutil.which("nvidia-smi")
    )


def _with_its_device(ranks: Ranks, placement: Placement, device: str) -> Placement:
    if device == "cpu":
        return placement
    from sweep_engine.devices import choice, gpu

    is_auto = device == "auto"
    names: list[str] = []
    problem: InputError | None = None
    try:
        names = gpu.visible()
    except gpu.NoGpuError as error:
        problem = error
    _, visible = ranks.gather_on_node(names)
    numbers = share_gpus(visible, exclusive=is_auto)
    number = numbers[placement.local_rank]
    if number is not None:
        chosen = [seen[n] for seen, n in zip(visible, numbers, strict=True) if n is not None]
        sharing = chosen.count(names[number])
        try:
            choice.gpu_from()  # This refuses a bad value of its environment variable.
            name = gpu.Gpu(number, sharing).name
        except InputError as error:
            problem = error
        else:
            return replace(
                placement,
                device=name,
                gpu=number,
                identity=names[number],
                sharing=sharing,
                by_size=is_auto,
            )
    if problem is None:
        return replace(placement, remark="each GPU has its rank")
    if is_auto and isinstance(problem, gpu.NoGpuError):
        may_have_a_gpu = bool(names) or _may_have_a_gpu()
        return replace(placement, remark=problem.reason, may_have_a_gpu=may_have_a_gpu)
    return replace(placement, error=f"rank {ranks.rank} on {placement.host}: {problem}")


def _sharing_warnings(placements: list[Placement]) -> list[Note]:
    users_by_gpu = defaultdict(list)
    for placement in placements:
        if placement.identity:
            users_by_gpu[placement.host, placement.identity].append(placement)
    shared = [users for users in users_by_gpu.values() if len(users) > 1]
    notes = []
    for users in shared[:_MOST_WARNINGS]:
        ranks = ", ".join(str(placement.rank) for placement in users)
        notes.append(Note("warning", f"ranks {ranks} share {users[0].device} on {users[0].host}"))
    if len(shared) > _MOST_WARNINGS:
        notes.append(Note("warning", f"{len(shared) - _MOST_WARNINGS} more GPUs are shared"))
    return notes


def summarise(placements: list[Placement], *, always_explain: bool = True) -> list[Note]:
    """A few lines on where a run computes, however many ranks it has.

    Without `always_explain`, a node with no sign of a GPU does not say why it uses none.
    """
    host_count = len({placement.host for placement in placements})
    devices = Counter("cpu" if placement.device == "cpu" else "gpu" for placement in placements)
    listed = " and ".join(f"{count} on {name}" for name, count in devices.items())
    threads = ", ".join(sorted({placement.threads_shown for placement in placements}))
    lines = [f"ranks: {listed}; hosts: {host_count}; threads per rank: {threads}"]
    reasons = {
        placement.remark
        for placement in placements
        if placement.remark and (always_explain or placement.may_have_a_gpu)
    }
    lines += [f"device auto chose the cpu: {reason}" for reason in sorted(reasons)]
    if any(placement.by_size for placement in placements):
        lines.append("device auto: a rank with a GPU keeps its small batches on its CPU")
    return [*(Note("progress", line) for line in lines), *_sharing_warnings(placements)]
