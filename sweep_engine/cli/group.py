"""All the commands as one click group, and how their errors become messages and exit statuses.

`cli.main` calls `invoke`. A new command is a file in this folder that defines `command`, and one
more name in `_COMMAND_MODULES`.
"""

import io
import sys
import time

import click

from sweep_engine import __version__, exit_status
from sweep_engine.cli import (
    best,
    crossings,
    doctor,
    export,
    gain,
    kinds,
    merge,
    plan,
    plot,
    requeue,
    run,
    solve,
    status,
    submit,
    verify,
)
from sweep_engine.cli.common import print_error
from sweep_engine.engine.ranks import launcher_rank
from sweep_engine.engine.stopping import Stop
from sweep_engine.errors import InputError

_COMMAND_MODULES = (
    solve, run, plan, status, export, plot, best, crossings, gain,
    submit, merge, verify, kinds, doctor, requeue,
)  # fmt: skip
_WAIT_FOR_RANK_0_SECONDS = 1
"""A launcher ends all MPI ranks when one exits, so the others give rank 0 time to explain."""


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="sweep-engine")
def group() -> None:
    """Certified optimal-recovery fidelity of quantum codes, over whole grids.

    Exit status: 0 all done; 1 some points failed or did not converge; 2 bad input or set-up;
    75 stopped early, run again to go on.
    """


for module in _COMMAND_MODULES:
    group.add_command(module.command)


def invoke(arguments: list[str], stop: Stop | None = None) -> int:
    """Run one command in this process.

    Args:
        arguments: The command line, without the program's name.
        stop: Tells the commands that compute when to stop early. By default it is a new one.

    Returns:
        The exit status. An error that is the user's to fix is printed, and gives status 2.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal that lacks Greek letters shows escapes, where it would raise an error.
            stream.reconfigure(errors="backslashreplace")
    try:
        status = group.main(arguments, "sweep-engine", standalone_mode=False, obj=stop or Stop())
        return int(status or 0)
    except click.Abort:
        return exit_status.INTERRUPTED
    except (click.ClickException, InputError, OSError, MemoryError) as error:
        if launcher_rank():
            time.sleep(_WAIT_FOR_RANK_0_SECONDS)
        elif isinstance(error, click.ClickException):
            error.show()
        else:
            print_error(error)
        return exit_status.BAD_INPUT
