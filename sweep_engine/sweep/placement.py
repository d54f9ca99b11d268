"""Each rank's share of its node: threads, memory and device."""

import dataclasses
import os
import socket
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.sweep.world import World

if TYPE_CHECKING:
    from sweep_engine.recovery.backend import Backend

THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "OMP_NUM_THREADS",
)


@dataclass(frozen=True)
class Placement:
    rank: int
    host: str
    local_rank: int
    cores: int
    threads: int | None
    """None where the user has set them."""
    memory: int
    device: str = "cpu"
    identity: str = ""
    remark: str = ""
    """Why "auto" chose the CPU."""
    error: str | None = None
    user_threads: str = ""

    def activate(self) -> "Backend":
        """Apply it to this process."""
        from sweep_engine.recovery.backend import choose

        limits.set_memory_limit(self.memory)
        return choose("cpu" if self.device == "cpu" else "gpu", self.local_rank)[0]

    @property
    def threads_shown(self) -> str:
        return str(self.threads) if self.threads else self.user_threads


def _allowance(ranks_on_node: int) -> list[float]:
    """Limits on one rank's cores that its affinity mask may not show."""
    found = []
    for name, sharing in (("SLURM_CPUS_PER_TASK", 1), ("SLURM_CPUS_ON_NODE", ranks_on_node)):
        with suppress(KeyError, ValueError):
            found.append(int(os.environ[name]) / sharing)
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        found.append(int(quota) / int(period) / ranks_on_node)
    return found


def fair_threads(mask: set[int], masks: list[set[int]]) -> int:
    """Each core counts as one over the number of ranks that may run on it."""
    sharing = Counter(core for other in masks for core in other)
    share = sum(1 / sharing[core] for core in mask)
    return max(1, int(min([share, *_allowance(len(masks))]) + 1e-9))


def place(world: World, device: str, memory: int | None = None) -> Placement:
    """A collective call. It must come before NumPy is imported, which starts the threads."""
    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    mask = set(affinity(0))
    local_rank, masks = world.gather_on_node(mask)
    chosen = [f"{os.environ[n]} ({n})" for n in THREAD_VARIABLES if os.environ.get(n)]
    threads = None if chosen else fair_threads(mask, masks)
    if threads:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    memory = memory or limits.rank_memory(len(masks))
    limits.set_memory_limit(memory)
    placement = Placement(world.rank, socket.gethostname(), local_rank, len(mask), threads, memory)
    placement = dataclasses.replace(placement, user_threads="".join(chosen[:1]))

    from sweep_engine.recovery.backend import choose

    try:
        backend, remark = choose(device, local_rank)
    except InputError as error:
        return dataclasses.replace(
            placement, error=f"rank {world.rank} on {placement.host}: {error}"
        )
    return dataclasses.replace(
        placement, device=backend.name, identity=backend.identity, remark=remark
    )


def summarise(placements: list[Placement]) -> list[str]:
    """A few lines on where a run computes, however many ranks it has."""
    hosts = len({p.host for p in placements})
    devices = Counter("cpu" if p.device == "cpu" else "gpu" for p in placements)
    listed = " and ".join(f"{count} on {name}" for name, count in devices.items())
    threads = ", ".join(sorted({p.threads_shown for p in placements}))
    lines = [f"ranks: {listed}; hosts: {hosts}; threads per rank: {threads}"]
    lines += sorted({f"device auto chose the cpu: {p.remark}" for p in placements if p.remark})
    users = defaultdict(list)
    for p in placements:
        if p.identity:
            users[p.host, p.identity].append(p)
    shared = [group for group in users.values() if len(group) > 1]
    for group in shared[:4]:
        ranks = ", ".join(str(p.rank) for p in group)
        lines.append(f"warning: ranks {ranks} share {group[0].device} on {group[0].host}")
    if len(shared) > 4:
        lines.append(f"warning: {len(shared) - 4} more GPUs are shared")
    return lines
