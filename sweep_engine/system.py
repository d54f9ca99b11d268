"""The calls that differ between operating systems, each with what stands in where it is missing."""

import ctypes
import os
import sys
from collections.abc import Callable
from pathlib import Path


def c_function(name: str) -> Callable[..., int] | None:
    """A function of the C library, if this system has it."""
    try:
        return getattr(ctypes.CDLL(None), name, None)
    except (OSError, TypeError):
        return None


def skip_earlier_exit_handlers() -> bool:
    """Make C's `exit` run only the handlers that are registered from now on, if this system can.

    The earlier ones include those that unload libraries, which would crash a thread that is still
    computing.
    """
    on_exit = c_function("on_exit")
    return on_exit is not None and on_exit(c_function("_exit"), None) == 0


def may_be_alive(process_id: int) -> bool:
    """Whether a process on this machine still exists. Where that cannot be told, it may."""
    if sys.platform == "win32":  # There, the call below would end the process.
        return True
    try:
        os.kill(process_id, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        return True
    return True


def extend_import_path(parents_path: list[str]) -> None:
    """Add the entries of a parent process's `sys.path` that this process lacks.

    Objects among a job's parameters need their classes, which that path leads to.
    """
    sys.path += [entry for entry in parents_path if entry not in sys.path]


def open_in_place(path: Path) -> int:
    """A descriptor for overwriting a file, which is created if it is missing."""
    return os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o666)


def overwrite_start(descriptor: int, content: bytes) -> None:
    """Write over the start of a file. This needs no new space, so it works on a full disk."""
    os.lseek(descriptor, 0, os.SEEK_SET)
    os.write(descriptor, content)
