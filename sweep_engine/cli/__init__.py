"""The command line. Each command imports what it needs only when it is called."""

import sys
from typing import NoReturn

from sweep_engine.engine import stopping


def main() -> NoReturn:
    if sys.argv[1:2] == ["run"]:
        stopping.listen()  # before any slow import: Slurm's signal may come at once

    from sweep_engine.cli.group import invoke

    sys.exit(invoke(sys.argv[1:]))
