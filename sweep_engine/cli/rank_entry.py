"""The program of each MPI rank that `run_sweep` or `run_job` starts.

It does what `sweep-engine run` does, but for a caller in Python. The options come from a folder
that `api/handover.py` has prepared, and notes and errors go back there for the caller to show. The
program's arguments are that folder, the device, and the entries of the caller's `sys.path`.
"""

import pickle
import sys
from functools import partial
from pathlib import Path

from sweep_engine import exit_status, system
from sweep_engine.api.handover import OPTIONS_FILE, leave_message
from sweep_engine.cli.common import work_and_exit
from sweep_engine.engine import bars, placement
from sweep_engine.engine.context import RunContext
from sweep_engine.engine.ranks import join
from sweep_engine.engine.stopping import Stop
from sweep_engine.errors import InputError


def main(folder: Path, device: str) -> None:
    """Take part in a run as one MPI rank, and end the process.

    Args:
        folder: Holds the run's options, and receives the messages for the calling process.
        device: "auto", "cpu" or "gpu".
    """
    stop = Stop()
    stop.listen_for_signals()
    ranks = join()
    stop.listen_for_signals()  # An MPI library may have installed handlers of its own.
    stop.watch_the_launcher()

    def run() -> int:
        rank_placement = placement.place(ranks, device)
        from sweep_engine.engine import runner  # It imports NumPy, now that its threads are set.

        options = None
        if ranks.rank == 0:
            options = pickle.loads((folder / OPTIONS_FILE).read_bytes())
        context = RunContext(stop, partial(leave_message, folder), bars.Relay)
        return runner.run(ranks, rank_placement, options, context)

    def run_and_leave_the_error() -> int:
        try:
            return run()
        except InputError as error:
            leave_message(folder, error)
            return exit_status.BAD_INPUT

    work_and_exit(ranks, run_and_leave_the_error)


if __name__ == "__main__":
    handover_folder, device_name, *callers_path = sys.argv[1:]
    system.extend_import_path(callers_path)
    main(Path(handover_folder), device_name)
