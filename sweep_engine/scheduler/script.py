"""The Slurm batch script that `submit` writes."""

import math
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from sweep_engine.errors import InputError
from sweep_engine.job.job import Job

_BODY = """\
{setup}cd {folder} || exit 2

# With scancel comes SIGTERM, and then the job must not queue itself again.
trap 'exit 143' TERM
{srun}
status=$?

# 0, 1 and 2 are final. 75 asks for more time; anything else is a rank that died.
if ((status > 2 && ${{SLURM_RESTART_COUNT:-0}} < {requeues})) &&
    [[ $(squeue -h -j "$SLURM_JOB_ID" -o %T) == RUNNING ]]; then
    sleep 3 # the step that just ended still owns the socket that the next one needs
    scontrol requeue "$SLURM_JOB_ID" && sleep 60 # Slurm ends this script
fi
exit $status
"""


@dataclass(frozen=True)
class Request:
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
    sbatch: tuple[str, ...] = ()
    requeues: int = 10
    retry_failed: bool = False
    recompute: bool = False
    repair: bool = False


def _directive(option: str, value: object = None) -> str:
    """sbatch reads these lines itself: it knows double quotes, and backslashes within them."""
    text = "" if value is None else str(value)
    if not (option + text).isprintable():
        raise InputError(f"{option}={text!r} holds a line break or another control character.")
    if shlex.quote(text) != text and text:
        text = '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return f"#SBATCH {option}{'=' if text else ''}{text}"


def script(job: Job, frozen: Path, request: Request) -> str:
    """The script for the copy of `job` in the folder `frozen`."""
    minutes = math.ceil(request.seconds / 60)
    ranks = request.ranks_per_node or request.gpus_per_node
    # Slurm may send the signal up to a minute early, so short jobs rely on --time-limit alone.
    warning = f"USR1@{min(max(minutes * 3, 30), 120)}" if minutes > 2 else None
    if (request.gpu_type or request.bind_gpus) and not request.gpus_per_node:
        raise InputError("--gpu-type and --bind-gpus need --gpus-per-node.")
    if request.bind_gpus and ranks != request.gpus_per_node:
        raise InputError("--bind-gpus gives one GPU to each rank. Leave --ranks-per-node out.")
    model = f"{request.gpu_type}:" if request.gpu_type else ""
    pooled = request.gpus_per_node and not request.bind_gpus
    options = {
        "--job-name": job.path.stem,
        "--nodes": request.nodes,
        "--ntasks-per-node": ranks or None,
        "--cpus-per-task": request.cpus_per_rank,
        "--gres": f"gpu:{model}{request.gpus_per_node}" if pooled else None,
        "--gpus-per-task": f"{model}1" if request.bind_gpus else None,
        "--time": f"{minutes // 60:02}:{minutes % 60:02}:00",
        "--account": request.account,
        "--partition": request.partition,
        "--output": str(frozen).replace("%", "%%") + "/slurm-%j.out",
        "--open-mode": "append",
        "--signal": warning,
    }
    lines = [_directive(key, value) for key, value in options.items() if value is not None]
    lines += [_directive("--requeue"), *([] if ranks else [_directive("--exclusive")])]
    for extra in request.sbatch:
        option, _, value = extra.partition("=")
        lines.append(_directive(option if option.startswith("-") else f"--{option}", value))

    srun = ["srun", "--kill-on-bad-exit=1", *([f"--mpi={request.mpi}"] if request.mpi else [])]
    if request.cpus_per_rank:  # srun does not inherit it in every version of Slurm
        srun.append(f"--cpus-per-task={request.cpus_per_rank}")
    launcher = shlex.join(srun)
    if not ranks:
        each = f"SLURM_CPUS_ON_NODE / {request.cpus_per_rank or 1}"
        launcher += f' --ntasks-per-node="$(({each}))" --ntasks="$(({request.nodes} * ({each})))"'
    # With more ranks than GPUs, "auto" gives each GPU to one of them.
    device = (
        "cpu" if not request.gpus_per_node else "auto" if ranks > request.gpus_per_node else "gpu"
    )
    limit = request.seconds - min(0.25 * request.seconds, 30)
    run = ["run", str(frozen / job.path.name), "--store", str(job.store.absolute())]
    run += ["--device", device, "--time-limit", f"{limit:.1f}s"]
    flags = ("retry_failed", "recompute", "repair")
    run += [f"--{flag.replace('_', '-')}" for flag in flags if getattr(request, flag)]
    command = shlex.join([sys.executable, "-P", "-m", "sweep_engine", *run])
    body = _BODY.format(
        setup="".join(f"module load {shlex.quote(name)} || exit 2\n" for name in request.modules),
        folder=shlex.quote(str(Path.cwd())),
        srun=f"{launcher} \\\n    {command}",
        requeues=request.requeues,
    )
    shell = "#!/bin/bash -l" if request.modules else "#!/bin/bash"
    return "\n".join([shell, *lines, "", body])
