"""A word from rank 0 to the batch script. The status of srun cannot tell a kill from an ending:
Slurm gives 1 for a lack of memory, and an MPI library that cannot start gives any number."""

from contextlib import suppress
from pathlib import Path

RUNNING = "running"
"""The store is open. If this is the last word, the run has died."""
AGAIN = "again"
STALLED = "stalled"
"""It had its whole time, and finished nothing."""


def record(path: Path | None, word: str | int) -> None:
    """A number is a final exit status."""
    if path:
        with suppress(OSError):  # the script then takes it that the run never started
            path.write_text(f"{word}\n")


def take(path: Path) -> str | None:
    try:
        word = path.read_text().strip()
    except OSError:
        return None
    path.unlink(missing_ok=True)
    return word or RUNNING
