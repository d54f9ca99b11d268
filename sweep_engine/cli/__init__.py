"""The command line, `sweep-engine`.

- `main`, below, is the program's entry point.
- `group.py` gathers the commands, and turns errors into messages and exit statuses.
- `common.py` has the options and the error handling that several commands share.
- `tables.py` prints the CSV of `best`, `crossings` and `gain`.
- `rank_entry.py` is no command: it is the program of the MPI ranks that the Python API starts.
- Every other file is one command, and has its name. `kinds.py` is `list`.

A command imports what it needs only when it is called. That keeps `--help` quick, and lets a run
choose its number of threads before NumPy is loaded. The docstring of a command is its `--help`, and
its `short_help` is its line in the list of commands, which must fit in 80 columns.
"""

import sys
from typing import NoReturn

from sweep_engine.engine.stopping import Stop


def main() -> NoReturn:
    """Run the command that `sys.argv` names, and exit with its status."""
    arguments = sys.argv[1:]
    stop = Stop()
    if arguments[:1] == ["run"]:
        stop.listen_for_signals()  # Slurm's signal may come at once, so this precedes slow imports.

    from sweep_engine.cli.group import invoke

    sys.exit(invoke(arguments, stop))
