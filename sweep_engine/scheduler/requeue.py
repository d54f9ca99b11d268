"""The last step of a batch script, which decides whether the Slurm job queues itself again.

`sweep-engine requeue` calls `requeue_if_unfinished` once srun has returned. The exit status of srun
cannot tell a kill from an orderly end, so the run leaves a word in an outcome file: see
`engine/outcome.py`. The job is requeued if the run stopped with more to do, or died after it had
opened its store. It is not requeued if the run ended for good, never began, or made no progress.
"""

import os
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from sweep_engine import exit_status
from sweep_engine.engine import outcome

_SELF_EXPLAINING_STATUSES = (0, 2)
"""Success needs no hint, and on bad input the run has printed its own message."""
_SOCKET_RELEASE_SECONDS = 3
"""The job step that has just ended still owns, for a moment, the socket that the next one needs."""
_WAIT_TO_BE_ENDED_SECONDS = 60
"""Slurm ends a requeued job's processes. Until it does, the script must not finish by itself."""


class Verdict(NamedTuple):
    """How a batch script ends.

    Attributes:
        status: The script's exit status.
        reason: Why the job is not requeued. It is empty if there is nothing to explain.
    """

    status: int
    reason: str = ""


def requeue_if_unfinished(outcome_file: Path, srun_status: int, max_requeues: int) -> Verdict:
    """Queue this Slurm job again if its run has more to do. Slurm then ends this process.

    Args:
        outcome_file: The file that `run --outcome` wrote. It is removed.
        srun_status: The exit status of srun.
        max_requeues: How often the job may be requeued in all.

    Returns:
        How the script should end, if Slurm has not ended it.
    """
    last_word = outcome.take(outcome_file)
    restarts = int(os.environ.get("SLURM_RESTART_COUNT", "0"))
    if last_word is None:
        if srun_status in _SELF_EXPLAINING_STATUSES:
            return Verdict(srun_status)
        return Verdict(srun_status, "the run never opened its store. Is srun's --mpi right?")
    if last_word.isdigit():  # The run has ended for good, with this exit status.
        return Verdict(int(last_word))
    if last_word == outcome.STALLED:
        reason = "a whole allocation finished nothing. Ask for more time, or a larger rtol."
        return Verdict(exit_status.STOPPED, reason)

    # The run has more to do. If it died, that is a failure whatever srun says.
    failure_status = srun_status or 1
    status = exit_status.STOPPED if last_word == outcome.AGAIN else failure_status
    if restarts >= max_requeues:
        return Verdict(status, f"it has been requeued {restarts} times. Submit it again to go on.")
    if not _is_still_running():
        return Verdict(status, "it is no longer running.")
    if last_word == outcome.RUNNING:
        print(f"The run died (srun gave {status}), perhaps for lack of memory.", flush=True)
    return _requeue(status)


def _requeue(status: int) -> Verdict:
    time.sleep(_SOCKET_RELEASE_SECONDS)
    answer = _call_slurm("scontrol", "requeue", _job_id())
    if answer.returncode:
        return Verdict(status, f"scontrol refused: {answer.stderr.strip()}")
    time.sleep(_WAIT_TO_BE_ENDED_SECONDS)
    return Verdict(status)


def _is_still_running() -> bool:
    """A job that the user has cancelled must stay cancelled."""
    state = _call_slurm("squeue", "-h", "-j", _job_id(), "-o", "%T").stdout.strip()
    return state == "RUNNING"


def _job_id() -> str:
    """The plain id of an array's last member also names the whole array, so it is not used."""
    array_id = os.environ.get("SLURM_ARRAY_JOB_ID")
    if array_id:
        return f"{array_id}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    return os.environ.get("SLURM_JOB_ID", "")


def _call_slurm(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, capture_output=True, text=True, check=False)
