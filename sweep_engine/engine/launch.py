"""`-n`: starting mpiexec, and turning any request to stop into the signal that it passes on."""

import os
import select
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from sweep_engine.engine import stopping
from sweep_engine.engine.progress import TERMINAL
from sweep_engine.engine.ranks import launcher_size, library_name, load_mpi
from sweep_engine.errors import InputError


def find_mpiexec() -> str:
    """One from an MPI wheel in this environment comes first, as its library does."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    found = shutil.which("mpiexec", path=search) or shutil.which("mpirun", path=search)
    if not found:
        raise InputError(
            "several ranks need mpiexec, and there is none. Load your site's MPI module, install "
            "the mpich extra, or run on one process."
        )
    return found


def is_open_mpi() -> bool:
    return "Open MPI" in library_name(load_mpi(initialise=False))


def launch(
    ranks: int,
    arguments: list[str],
    module: str = "sweep_engine",
    hear: Callable[[str], None] | None = None,
) -> int:
    """Run a module on that many ranks, and return its exit status. `hear` gets its output."""
    if launcher_size() != 1 and "SLURM_PTY_PORT" not in os.environ:
        raise InputError("-n starts mpiexec itself, but a launcher started this. Leave -n out.")
    command, environment = [find_mpiexec(), "-n", str(ranks)], dict(os.environ)
    if is_open_mpi():
        command += ["--oversubscribe", "--bind-to", "none", "--allow-run-as-root"]
    if sys.stdout.isatty() and not hear:
        environment[TERMINAL] = str(shutil.get_terminal_size().columns)
    if stopping.reason():
        return stopping.STOPPED
    # In a session of its own, mpiexec does not get the terminal's Ctrl-C, on which it would kill.
    process = subprocess.Popen(
        [*command, sys.executable, "-P", "-m", module, *arguments],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE if hear else None,
        stderr=subprocess.STDOUT if hear else None,
        start_new_session=True,
        preexec_fn=stopping.die_with_parent,
    )
    told, unread, pipe = False, b"", process.stdout
    while True:
        ready = select.select([pipe] if pipe else [], [], [], 0.02)[0]
        if pipe and ready and hear and (content := os.read(pipe.fileno(), 2**16)):
            *lines, unread = (unread + content).split(b"\n")
            for line in lines:
                hear(line.decode(errors="replace").rstrip("\r"))
        elif (status := process.poll()) is not None:
            break
        if stopping.reason() and not told:
            process.send_signal(signal.SIGUSR1)
            told = True
    if pipe:
        pipe.close()
    if status in (0, 1, 2, stopping.STOPPED):
        return status
    if told:  # it came before the ranks could listen
        return stopping.STOPPED
    print("A rank died. What was saved is intact; run again to go on.", file=sys.stderr)
    return 128 - status if status < 0 else status
