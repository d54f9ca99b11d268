"""The end of a batch script: whether the job queues itself again."""

import os
import subprocess
import time
from pathlib import Path

from sweep_engine.engine import outcome
from sweep_engine.engine.stopping import STOPPED


def job_id() -> str:
    """In an array, the last task's own id also names the whole array."""
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
        return f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ.get("SLURM_JOB_ID", "")


def _slurm(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, check=False)


def conclude(record: Path, status: int, most: int) -> tuple[int, str]:
    """The script's exit status, and why it is not requeued. If it is, Slurm ends this process."""
    word, restarts = outcome.take(record), int(os.environ.get("SLURM_RESTART_COUNT", "0"))
    if word is None:
        return status, "the run never opened its store. Is srun's --mpi right?" * (
            status not in (0, 2)
        )
    if word.isdigit():
        return int(word), ""
    if word == outcome.STALLED:
        return STOPPED, "a whole allocation finished nothing. Ask for more time, or a larger rtol."
    status = STOPPED if word == outcome.AGAIN else status or 1
    if restarts >= most:
        return status, f"it has been requeued {restarts} times. Submit it again to go on."
    if _slurm("squeue", "-h", "-j", job_id(), "-o", "%T").stdout.strip() != "RUNNING":
        return status, "it is no longer running."
    if word == outcome.RUNNING:
        print(f"The run died (srun gave {status}), perhaps for lack of memory.", flush=True)
    time.sleep(3)  # the step that just ended still owns the socket that the next one needs
    if (answer := _slurm("scontrol", "requeue", job_id())).returncode:
        return status, f"scontrol refused: {answer.stderr.strip()}"
    time.sleep(60)
    return status, ""
