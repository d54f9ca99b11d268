"""What the user asks of `sweep-engine submit`, and what follows from it for the allocation.

The command line builds a `SubmitOptions`, and `script.py` turns it into a batch script. The user
may also hand raw options to sbatch with `--sbatch`. Those are not parsed: only the beginnings of
their names are looked at, so that none of our defaults contradicts them.
"""

import math
import re
from dataclasses import dataclass

from sweep_engine.errors import InputError

_LONG_NAMES = {"G": "gpus", "N": "nodes", "c": "cpus-per-task", "n": "ntasks", "p": "partition"}
"""Of those of sbatch's one-letter options that bear on our defaults."""


def _long_form(option: str) -> str:
    """Return "gres=gpu:2" for "--gres gpu:2", and "nodes=4" for "-N4"."""
    if short := re.fullmatch(r"-([A-Za-z])[= ]*(.*)", option):
        return f"{_LONG_NAMES.get(short[1], short[1])}={short[2]}"
    return re.sub(r"[= ]+", "=", option.lstrip("-"), count=1)


@dataclass(frozen=True)
class SubmitOptions:
    """The options of one submission. Where one is None, our default or the site's applies.

    Attributes:
        seconds: The wall time of each allocation.
        nodes: The number of nodes in each allocation.
        gpus_per_node: The number of GPUs on each node.
        gpu_type: The model of GPU, as Slurm names it.
        bind_gpus: Whether each MPI rank sees only its own GPU.
        ranks_per_node: The number of MPI ranks on each node, as the user gave it.
        cpus_per_rank: The number of CPUs for each MPI rank.
        account: The Slurm account to charge.
        partition: The Slurm partition to run in.
        modules: The environment modules to load before the run.
        mpi: The value of srun's `--mpi`.
        sbatch_options: Raw options for sbatch, such as "--qos=long". The dashes may be missing.
        max_requeues: How often the job may queue itself again.
        retry_failed: Whether the run gets `--retry-failed`.
        recompute: Whether the run, and the merge of an array, get `--recompute`.
        repair: Whether the run, and the merge of an array, get `--repair`.
        memory: The memory on each node, in Slurm's notation, such as "64G".
        array: The number of shards, if the job is to run as a job array.
    """

    seconds: float
    nodes: int = 1
    gpus_per_node: int = 0
    gpu_type: str | None = None
    bind_gpus: bool = False
    ranks_per_node: int | None = None
    cpus_per_rank: int | None = None
    account: str | None = None
    partition: str | None = None
    modules: tuple[str, ...] = ()
    mpi: str | None = None
    sbatch_options: tuple[str, ...] = ()
    max_requeues: int = 10
    retry_failed: bool = False
    recompute: bool = False
    repair: bool = False
    memory: str | None = None
    array: int | None = None

    def has_sbatch_option(self, *prefixes: str) -> bool:
        """Return whether a raw option, written as name=value, begins with one of the prefixes."""
        return any(_long_form(option).startswith(prefixes) for option in self.sbatch_options)

    @property
    def minutes(self) -> int:
        """The wall time of each allocation, rounded up to the whole minutes that Slurm counts."""
        return math.ceil(self.seconds / 60)

    @property
    def has_gpus_through_sbatch(self) -> bool:
        """Whether a raw option asks for GPUs. Their number is then unknown to us."""
        return self.has_sbatch_option("gpus", "gres=gpu")

    @property
    def takes_whole_nodes(self) -> bool:
        """Whether the job gets its nodes to itself, with one MPI rank on each core.

        That is the default, when no option implies another number of ranks. It is so with GPUs
        too, since a node's cores together often compute more than its GPUs.
        """
        has_raw_size = self.gpus_per_node and self.has_sbatch_option("ntasks", "cpus-")
        implies_ranks = self.ranks_per_node or self.bind_gpus or self.array or has_raw_size
        return not implies_ranks and not self.has_gpus_through_sbatch

    @property
    def ranks_to_request(self) -> int | None:
        """The number of MPI ranks on each node to ask Slurm for.

        It is None if a raw option sets the number, or if the script counts the cores as it runs.
        """
        if self.ranks_per_node:
            return self.ranks_per_node
        if self.gpus_per_node and not self.takes_whole_nodes:
            return self.gpus_per_node
        if self.array:
            return 1
        if self.takes_whole_nodes or self.has_sbatch_option("ntasks"):
            return None
        return 1

    @property
    def is_single_rank(self) -> bool:
        """Whether the run is sure to have only one MPI rank."""
        may_be_overridden = self.has_sbatch_option("ntasks", "nodes=")
        return self.ranks_to_request == 1 and self.nodes == 1 and not may_be_overridden

    def check_gpu_options(self) -> None:
        """Raise an InputError if the options for GPUs contradict each other."""
        if (self.gpu_type or self.bind_gpus) and not self.gpus_per_node:
            raise InputError("--gpu-type and --bind-gpus need --gpus-per-node.")
        if self.bind_gpus and self.ranks_to_request != self.gpus_per_node:
            raise InputError("--bind-gpus gives one GPU to each rank. Leave --ranks-per-node out.")

    @property
    def notes(self) -> list[str]:
        """A note for the user on the CPUs and the memory that a GPU job gets unasked."""
        if not self.gpus_per_node:
            return []
        if self.takes_whole_nodes:
            return [
                "note: the job takes whole nodes, and uses their cores beside the GPUs. For one "
                f"rank on each GPU, give --ranks-per-node {self.gpus_per_node}."
            ]
        defaults = []
        if not self.cpus_per_rank and not self.has_sbatch_option("cpus-", "exclusive"):
            defaults.append("one CPU")
        if not self.memory and not self.has_sbatch_option("mem=", "mem-per-"):
            defaults.append("the site's default memory")
        if not defaults:
            return []
        allotment = " and ".join(defaults)
        return [f"note: each GPU's rank gets {allotment}. See --cpus-per-rank and --mem."]
