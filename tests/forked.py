"""The real command, each time in a process of its own.

Importing the package takes far longer than most of the tests' jobs. So each process is forked from
a server that has done the imports, and has never run a command.
"""

import gc
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [
        __name__,
        "scipy.linalg",
        "scipy.special",
        "sweep_engine.cli.group",
        "sweep_engine.engine.root_rank",
        "sweep_engine.engine.runner",
        "sweep_engine.analysis.tables",
    ]
)


class Ending(NamedTuple):
    status: int
    output: str


def _be_the_command(arguments, folder, environment, log, prepare):
    from sweep_engine.cli import main

    gc.freeze()  # A collection would copy every page that the server's imports have filled.
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    with Path(log).open("w") as stream:
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    if prepare:
        prepare()
    sys.argv[1:] = arguments
    main()


def run_command(arguments, folder, environment, prepare=None, seconds=None):
    """`prepare` is called in the new process, before the command."""
    with tempfile.NamedTemporaryFile("r") as log:
        given = list(map(str, arguments)), folder, environment, log.name, prepare
        process = _forks.Process(target=_be_the_command, args=given)
        process.start()
        process.join(seconds)
        process.kill()
        process.join()
        return Ending(process.exitcode, log.read())
