"""Why cases failed, and what was being computed when a run died.

The engine writes these files in the metadata folder. Later runs, `status` and `export` read them.

    failures.log    a log (see `log.py`) of the messages of failed cases
    running/RANK    the in-flight marker of an MPI rank: lines that name what it is computing
    strikes.json    the crash count of each such line
    overlong.json   the lines that took up most of a run that was then stopped

A run that ends in good order removes its markers. So a marker that the next run finds names work
that was under way during a crash, and may have caused it. The engine isolates such work, and gives
it up if its crash count keeps rising.
"""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine import system
from sweep_engine.job.grid import Grid
from sweep_engine.job.schema import METADATA_FOLDER
from sweep_engine.store import disk, log, older_logs

DEATHS = "deaths"
"""Among the crash counts, this key holds how many runs in a row have died."""

_FAILURES_FILE = "failures.log"
_MARKERS_FOLDER = "running"
_CRASH_COUNTS_FILE = "strikes.json"
_OVERLONG_FILE = "overlong.json"
_SHORTEST_MARKER_BYTES = 256
"""A marker is padded to at least this length, so that its file seldom has to grow."""


def record_failures(root: Path, messages: dict[str, str]) -> None:
    """Add failure messages to a store, and return once they are on the disk.

    Args:
        root: the store, whose lock the caller holds.
        messages: why each case failed, by its key.
    """
    record = log.encode("failures", "", json.dumps(messages).encode())
    log.append(root / METADATA_FOLDER / _FAILURES_FILE, [record])


def read_failures(root: Path) -> dict[str, str]:
    """Return the latest failure message of each case in the store at `root`, by the case's key.

    A message stays even if its case succeeds later, so look only at those whose status is failed.
    """
    messages = older_logs.read_failures(root)
    with suppress(OSError):
        for _, payload in log.read(root / METADATA_FOLDER / _FAILURES_FILE):
            messages.update(json.loads(payload))
    return messages


class InFlightMarker:
    """The in-flight marker of one MPI rank: a file that names what the rank is computing.

    It is rewritten in place and never synced, so it is cheap, and it outlasts a killed process.
    Errors are ignored, since a full disk is for the writer of the results to report.

    Args:
        root: the store.
        rank: the MPI rank.
    """

    def __init__(self, root: Path, rank: int) -> None:
        self._descriptor: int | None = None
        self._length_bytes = _SHORTEST_MARKER_BYTES
        path = root / METADATA_FOLDER / _MARKERS_FOLDER / str(rank)
        with suppress(OSError):
            self._descriptor = system.open_in_place(path)

    def set(self, lines: list[str]) -> None:
        """Replace the marker's lines. An empty list says that nothing is being computed."""
        if self._descriptor is None:
            return
        # Spaces cover whatever is left of a longer text before this one.
        text = "\n".join(lines).encode().ljust(self._length_bytes)
        self._length_bytes = len(text)
        with suppress(OSError):
            system.overwrite_start(self._descriptor, text)

    def close(self) -> None:
        """Close the file, and leave it in place."""
        if self._descriptor is not None:
            os.close(self._descriptor)


def points_named(grid: Grid, line: str) -> tuple[tuple[np.ndarray, ...], bool] | None:
    """Find the points that a line of an in-flight marker names.

    Args:
        grid: the grid to look in.
        line: "CODE CHANNEL NOISE SWEEP", with the identities of the code and the channel. NOISE is
            one value, or a range "LOW:HIGH" that includes its ends.

    Returns:
        An index of those points in an array [code, channel, noise value], and whether the line has
        a single noise value. None if the line is of another sweep or another form, or is torn.
    """
    try:
        code_name, channel_name, noise_range, sweep = line.split(" ", 3)
        ends = [float(end) for end in noise_range.split(":")]
    except ValueError:
        return None
    if sweep != grid.name:
        return None
    is_the_code = np.array(grid.key_names(0)) == code_name
    is_the_channel = np.array(grid.key_names(1)) == channel_name
    is_in_range = (grid.values >= ends[0]) & (grid.values <= ends[-1])
    return np.ix_(is_the_code, is_the_channel, is_in_range), len(ends) == 1


def read_markers(root: Path) -> list[tuple[str, float]]:
    """Return each line of a store's in-flight markers, with the Unix time when it was written."""
    return [
        (line, marker.stat().st_mtime)
        for marker in (root / METADATA_FOLDER).glob(f"{_MARKERS_FOLDER}/*")
        for line in marker.read_bytes().decode(errors="replace").strip().splitlines()
    ]


def collect_crash_counts(root: Path, forget: bool) -> dict[str, int]:
    """Add the markers that a dead run has left to the crash counts, and clear them for a new run.

    Args:
        root: the store, whose lock the caller holds.
        forget: whether to set the earlier counts back to 1, as `--retry-failed` does. Their work
            stays under suspicion, but gets its tries back.

    Returns:
        For each line that has been in a marker when a run died, how often that has happened. The
        key `DEATHS` holds how many runs in a row have died.
    """
    crash_counts = _read_json(root, _CRASH_COUNTS_FILE)
    if forget:
        crash_counts = dict.fromkeys(crash_counts.keys() - {DEATHS}, 1)
    lines = [line for line, _ in read_markers(root)]
    for line in lines:
        crash_counts[line] = crash_counts.get(line, 0) + 1
    if lines:
        crash_counts[DEATHS] = crash_counts.get(DEATHS, 0) + 1
    _remove_markers(root)
    disk.make_folder(root / METADATA_FOLDER / _MARKERS_FOLDER)
    if crash_counts:
        _write_json(root, _CRASH_COUNTS_FILE, crash_counts)
    return crash_counts


def read_overlong(root: Path) -> dict[str, float]:
    """Return the marker lines that took up most of a stopped run, each with its seconds."""
    return _read_json(root, _OVERLONG_FILE)


def record_end(root: Path, overlong: dict[str, float], crashes: bool) -> None:
    """Note that a run has ended in good order, and remove its in-flight markers.

    Args:
        root: the store, whose lock the caller holds.
        overlong: the marker lines that took up most of this run, each with its seconds.
        crashes: whether a child process of this run has died. If none has, the count of runs that
            have died in a row starts again from zero.
    """
    crash_counts = _read_json(root, _CRASH_COUNTS_FILE)
    if not crashes and crash_counts.get(DEATHS):
        del crash_counts[DEATHS]
        _write_json(root, _CRASH_COUNTS_FILE, crash_counts)
    if overlong:
        _write_json(root, _OVERLONG_FILE, read_overlong(root) | overlong)
    _remove_markers(root)


def _remove_markers(root: Path) -> None:
    shutil.rmtree(root / METADATA_FOLDER / _MARKERS_FOLDER, ignore_errors=True)


def _read_json(root: Path, file_name: str) -> dict[str, Any]:
    """A file that is missing or damaged counts as empty."""
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((root / METADATA_FOLDER / file_name).read_bytes()))
    return {}


def _write_json(root: Path, file_name: str, content: dict[str, Any]) -> None:
    disk.replace_file(root, root / METADATA_FOLDER / file_name, json.dumps(content).encode())
