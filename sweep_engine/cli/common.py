"""The options, and the handling of errors, that several commands share.

This module is imported before a run has chosen its number of threads, so it must not import NumPy.
"""

import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import click

from sweep_engine import exit_status
from sweep_engine.engine import stopping
from sweep_engine.engine.ranks import Ranks
from sweep_engine.errors import InputError, at, out_of_memory

PATH = click.Path(path_type=Path, readable=False)
"""A path that click does not check, since our own readers explain better what is wrong with it."""

_SIZE = re.compile(
    r"(?P<number>\d{1,9}(?:\.\d+)?) *(?P<prefix>[MGT])(?P<binary>i?)B?", re.IGNORECASE
)
_POWER_OF_PREFIX = {"M": 2, "G": 3, "T": 4}


def print_error(error: Exception) -> None:
    """Tell the user of an error in one line on standard error, with no traceback."""
    if isinstance(error, MemoryError):
        text = str(out_of_memory(error))
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    else:
        text = str(error)
    print(f"error: {text}", file=sys.stderr, flush=True)


def work_and_exit(ranks: Ranks, work: Callable[[], int]) -> NoReturn:
    """Do this MPI rank's part of a command, and end the process.

    An InputError is raised on rank 0 only once the other ranks may leave, so all end in good order.
    After any other error they might wait for this rank for ever, so all of them are aborted.

    Args:
        ranks: The MPI ranks that this process has joined.
        work: Does the work, and returns the exit status.
    """
    try:
        status = work()
    except InputError as error:
        print_error(error)
        status = exit_status.BAD_INPUT
    except (OSError, MemoryError) as error:
        print_error(error)
        ranks.abort(exit_status.BAD_INPUT)
    except BaseException:
        traceback.print_exc()
        ranks.abort(exit_status.INTERNAL_ERROR)
    ranks.leave(status)


def as_arguments(**options: object) -> list[str]:
    """Return options as the arguments of another sweep-engine process.

    `time_limit=90` becomes "--time-limit=90", and `repair=True` becomes "--repair". Options that
    are None or False are left out.
    """
    arguments = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            arguments.append(flag)
        elif value is not None and value is not False:
            arguments.append(f"{flag}={value}")
    return arguments


def duration_parser(
    *, unit_seconds: int
) -> Callable[[click.Context, click.Parameter, str | None], float | None]:
    """Return a click callback that turns a text such as "30m" or "01:30:00" into seconds.

    Args:
        unit_seconds: The unit of a plain number: 1 for seconds, or 60 for minutes.
    """

    def parse(_: click.Context, option: click.Parameter, text: str | None) -> float | None:
        if text is None:
            return None
        with at(option.opts[0]):
            return stopping.parse_duration(text, unit_seconds)

    return parse


def _parse_bytes(_: click.Context, option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    size = _SIZE.fullmatch(text.strip())
    if not size or not float(size["number"]):
        raise InputError(f'{option.opts[0]}: "{text}" is no size. Write 500MB or 8GB.')
    base = 1024 if size["binary"] else 1000
    return int(float(size["number"]) * base ** _POWER_OF_PREFIX[size["prefix"].upper()])


def expanded_path(_: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Expand `~` and environment variables in a path. This is a click callback."""
    from sweep_engine.inputs.text import resolve

    return None if path is None else resolve(Path(), path)


store_option = click.option(
    "--store", type=PATH, callback=expanded_path, help="The store, in place of the job's own."
)
sweep_option = click.option("--sweep", metavar="NAME", help="Only this sweep. By default, all.")
where_option = click.option(
    "--where",
    multiple=True,
    metavar="CONDITION",
    help='Only what meets this, such as "mean_photons<=5" or code=cat. Give it for each.',
)


def results_argument(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the argument `results`, a store or a job file, and `--store` for a job."""
    help_text = "With a job file: the store, in place of the job's own."
    command = click.option("--store", type=PATH, callback=expanded_path, help=help_text)(command)
    return click.argument("results", type=PATH, metavar="STORE")(command)


ranks_option = click.option(
    "-n",
    "--ranks",
    "rank_count",
    type=click.IntRange(min=1),
    help="Start mpiexec with this many ranks.",
)
device_option = click.option(
    "--device",
    type=click.Choice(["auto", "cpu", "gpu"], case_sensitive=False),
    default="auto",
    help="Where each rank computes. auto gives each GPU to one rank, for its large batches.",
)
memory_option = click.option(
    "--memory-per-rank",
    "rank_bytes",
    callback=_parse_bytes,
    metavar="SIZE",
    help="Refuse points that need more, such as 8GB. By default, an equal share of the node.",
)
