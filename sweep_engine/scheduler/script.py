"""The Slurm batch scripts that `sweep-engine submit` writes.

`submission.py` asks for their text and hands it to sbatch. The script of a run has four parts:

1. The `#SBATCH` lines of `directives.py` ask for an allocation.
2. The user's environment modules are loaded.
3. srun starts `sweep-engine run` on every MPI rank. The run stops before the time is up, and writes
   how it ended into an outcome file.
4. `sweep-engine requeue` reads that file, and queues the job again if there is more to do.

In a job array each member computes one shard of the job into a store of its own. A second script
then merges the shards into the job's store.
"""

import shlex
import sys
from pathlib import Path

from sweep_engine.job.job import Job
from sweep_engine.scheduler.directives import merge_directives, run_directives
from sweep_engine.scheduler.options import SubmitOptions
from sweep_engine.store.shards import shard_name

_PROGRAM = (sys.executable, "-P", "-m", "sweep_engine")
"""This very installation. With -P, no file in the working folder can shadow one of its imports."""

_RUN_AND_REQUEUE = """\
cd {working_folder} || exit 2
# With scancel comes SIGTERM, and then the job must not queue itself again.
trap 'exit 143' TERM
outcome={frozen}/"$SLURM_JOB_ID.outcome"
rm -f "$outcome"
{launcher} \\
    {run_command} --outcome "$outcome"
{program} requeue --max-requeues {max_requeues} "$outcome" $?
"""

_COUNT_CORES = """\
cores=$(($(sinfo -h -N -n "$SLURMD_NODENAME" -o '%X * %Y' | head -n 1)))
((cores > 0 && cores < SLURM_CPUS_ON_NODE)) || cores=$SLURM_CPUS_ON_NODE
"""
"""Sets $cores to the node's sockets times its cores per socket. Slurm's own count of CPUs may be of
hardware threads, and two ranks on one core gain nothing."""

# The run's own time limit falls short of the allocation, to leave time for starting and ending.
_RESERVE_SECONDS = 30
_LARGEST_RESERVE_FRACTION = 0.25


def run_script(job: Job, frozen: Path, options: SubmitOptions) -> str:
    """Return the text of the batch script that computes a job, or each shard of it.

    Args:
        job: The job, which gives the name of its file and the path of its store.
        frozen: The submission's folder. The script runs the copy of the job that lies there.
        options: What the user asked for.

    Raises:
        InputError: The options contradict each other, or one holds a control character.
    """
    options.check_gpu_options()
    directives = run_directives(job.path.stem, frozen, options)
    commands = _RUN_AND_REQUEUE.format(
        working_folder=shlex.quote(str(Path.cwd())),
        frozen=shlex.quote(str(frozen)),
        launcher=_launcher(options),
        run_command=_run_command(job, frozen, options),
        program=shlex.join(_PROGRAM),
        max_requeues=options.max_requeues,
    )
    return _assemble(directives, options.modules, commands)


def merge_script(job: Job, frozen: Path, options: SubmitOptions) -> str:
    """Return the text of the batch script that merges whatever a job array has finished.

    Args:
        job: The job, into whose store the shards are merged.
        frozen: The submission's folder, which holds the shards.
        options: What the user asked for the array.
    """
    directives = merge_directives(job.path.stem, frozen, options)
    arguments = ["merge", "--array", str(options.array), "-o", str(job.store.absolute())]
    arguments += _flags_for_the_store(options)
    command = f"{shlex.join([*_PROGRAM, *arguments])} {_quoted_shard_folder(frozen)}\n"
    return _assemble(directives, options.modules, command)


def _assemble(directives: list[str], modules: tuple[str, ...], commands: str) -> str:
    # A site usually defines the `module` command in the profile that only a login shell reads.
    shebang = "#!/bin/bash -l" if modules else "#!/bin/bash"
    module_loads = [f"module load {shlex.quote(name)} || exit 2" for name in modules]
    return "\n".join([shebang, *directives, "", *module_loads, commands])


def _launcher(options: SubmitOptions) -> str:
    """Return the shell text that stands before the run's command, and starts it on every rank."""
    srun = _srun(options)
    if not options.takes_whole_nodes:
        return srun
    # The number of cores is known only on the node, so the shell works out the number of ranks.
    ranks_per_node = f"cores / {options.cpus_per_rank or 1}"
    nodes = "SLURM_JOB_NUM_NODES" if options.has_sbatch_option("nodes=") else options.nodes
    return (
        f"{_COUNT_CORES}{srun} --threads-per-core=1"
        f' --ntasks-per-node="$(({ranks_per_node}))"'
        f' --ntasks="$(({nodes} * ({ranks_per_node})))"'
    )


def _srun(options: SubmitOptions) -> str:
    arguments = ["srun", "--kill-on-bad-exit=1"]
    if options.mpi and not options.is_single_rank:  # One rank needs no MPI.
        arguments.append(f"--mpi={options.mpi}")
    if options.cpus_per_rank:  # Not every version of Slurm lets srun inherit this from sbatch.
        arguments.append(f"--cpus-per-task={options.cpus_per_rank}")
    return shlex.join(arguments)


def _run_command(job: Job, frozen: Path, options: SubmitOptions) -> str:
    arguments = ["run", str(frozen / job.path.name)]
    arguments += ["--device", _device(options)]
    arguments += ["--time-limit", f"{_time_limit_seconds(options):.1f}s"]
    if options.retry_failed:
        arguments.append("--retry-failed")
    arguments += _flags_for_the_store(options)
    return f"{shlex.join([*_PROGRAM, *arguments])} {_store_arguments(job, frozen, options)}"


def _device(options: SubmitOptions) -> str:
    """Where some ranks may lack a GPU, "auto" gives each GPU to one of the ranks."""
    if not options.gpus_per_node:
        return "auto" if options.has_gpus_through_sbatch else "cpu"
    if options.takes_whole_nodes or (options.ranks_per_node or 0) > options.gpus_per_node:
        return "auto"
    return "gpu"


def _time_limit_seconds(options: SubmitOptions) -> float:
    reserve_seconds = min(_LARGEST_RESERVE_FRACTION * options.seconds, _RESERVE_SECONDS)
    return options.seconds - reserve_seconds


def _flags_for_the_store(options: SubmitOptions) -> list[str]:
    """Return the flags that both `run` and `merge` take."""
    flags = []
    if options.recompute:
        flags.append("--recompute")
    if options.repair:
        flags.append("--repair")
    return flags


def _store_arguments(job: Job, frozen: Path, options: SubmitOptions) -> str:
    """Return the shell text that tells the run where to write. The shell fills in the shard."""
    main_store = shlex.quote(str(job.store.absolute()))
    if not options.array:
        return f"--store {main_store}"
    shard = f'"$SLURM_ARRAY_TASK_ID/{options.array}"'
    store_name = shard_name('"$SLURM_ARRAY_TASK_ID"', options.array)
    shard_store = f"{_quoted_shard_folder(frozen)}/{store_name}"
    return f"--shard {shard} --main-store {main_store} --store {shard_store}"


def _quoted_shard_folder(frozen: Path) -> str:
    """The shards lie in their submission's folder, so that no other submission meets them."""
    return shlex.quote(str(frozen / "shards"))
