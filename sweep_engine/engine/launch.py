"""`-n`: starting mpiexec, and turning any request to stop into the signal that it passes on."""

import os
import select
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from sweep_engine import exit_status
from sweep_engine.engine import stopping
from sweep_engine.engine.bars import TERMINAL
from sweep_engine.engine.ranks import launcher_size
from sweep_engine.errors import InputError

_POLL_SECONDS = 0.02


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
    """Ask the launcher. Loading the library here would spoil mpi4py for the caller's program."""
    answer = subprocess.run(
        [find_mpiexec(), "--version"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    text = answer.stdout + answer.stderr
    return any(name in text for name in ("Open MPI", "OpenRTE", "PRRTE"))


def refuse_under_a_launcher(option: str) -> None:
    """Ranks cannot start further ranks. `option` is how the user has asked for them."""
    if launcher_size() != 1 and "SLURM_PTY_PORT" not in os.environ:
        raise InputError(
            f"{option} starts mpiexec itself, but a launcher started this. Leave {option} out."
        )


def _environment(*, on_terminal: bool) -> dict[str, str]:
    environment = dict(os.environ) | stopping.launcher_variable()
    if on_terminal:
        environment[TERMINAL] = str(shutil.get_terminal_size().columns)
    if "SLURM_STEP_ID" in environment:
        # mpiexec starts a Slurm step, which would wait for ever for the CPUs that this step holds.
        environment.setdefault("SLURM_OVERLAP", "1")
    return environment


def launch(
    ranks: int,
    arguments: list[str],
    stop: stopping.Stop,
    module: str = "sweep_engine",
    hear: Callable[[str], None] | None = None,
) -> int:
    """Run a module on several MPI ranks.

    Args:
        ranks: how many to start.
        arguments: for the module.
        stop: when it is requested, the ranks are asked to save and end.
        module: the name that `python -m` gets.
        hear: takes each line of their output. By default they print it themselves.

    Returns:
        The exit status of the ranks.
    """
    command = [find_mpiexec(), "-n", str(ranks)]
    if is_open_mpi():
        command += ["--oversubscribe", "--bind-to", "none", "--allow-run-as-root"]
    if stop.reason:
        return exit_status.STOPPED
    # In a session of its own, mpiexec does not get the terminal's Ctrl-C, on which it would kill.
    process = subprocess.Popen(
        [*command, sys.executable, "-P", "-m", module, *arguments],
        env=_environment(on_terminal=sys.stdout.isatty() and not hear),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE if hear else None,
        stderr=subprocess.STDOUT if hear else None,
        start_new_session=True,
        preexec_fn=stopping.die_with_parent,
    )
    told_to_stop = False
    unread = b""
    pipe = process.stdout
    while True:
        ready = select.select([pipe] if pipe else [], [], [], _POLL_SECONDS)[0]
        if pipe and ready and hear and (content := os.read(pipe.fileno(), 2**16)):
            *lines, unread = (unread + content).split(b"\n")
            for line in lines:
                hear(line.decode(errors="replace").rstrip("\r"))
        elif (status := process.poll()) is not None:
            break
        if stop.reason and not told_to_stop:
            process.send_signal(signal.SIGUSR1)
            told_to_stop = True
    if pipe:
        pipe.close()
    if status in (
        exit_status.ALL_DONE,
        exit_status.SOME_FAILED,
        exit_status.BAD_INPUT,
        exit_status.STOPPED,
    ):
        return status
    if told_to_stop:  # The signal came before the ranks could listen for it.
        return exit_status.STOPPED
    print("A rank died. What was saved is intact; run again to go on.", file=sys.stderr)
    return 128 - status if status < 0 else status
