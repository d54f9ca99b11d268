"""Why points failed, and which points were running when a run died."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from sweep_engine.store import disk
from sweep_engine.store.schema import BOOKS


def record_failures(root: Path, messages: dict[str, str]) -> None:
    """Append messages by the keys of their points. A line torn by a kill spoils no other."""
    with (root / BOOKS / "failures.jsonl").open("a") as stream:
        stream.write(f"\n{json.dumps(messages)}\n")
        stream.flush()
        os.fsync(stream.fileno())


def read_failures(root: Path) -> dict[str, str]:
    messages: dict[str, str] = {}
    with suppress(OSError):
        for line in (root / BOOKS / "failures.jsonl").read_bytes().splitlines():
            with suppress(ValueError, TypeError):
                messages.update(json.loads(line))
    return messages


class Breadcrumb:
    """A rank's note of the points that it is computing, one line for each run of them."""

    def __init__(self, root: Path, rank: int) -> None:
        self._file: int | None = None
        self._length = 256
        with suppress(OSError):  # a full disk is for the writer to report
            self._file = os.open(
                root / BOOKS / "running" / str(rank), os.O_WRONLY | os.O_CREAT, 0o666
            )

    def set(self, lines: list[str]) -> None:
        if self._file is not None:
            text = (
                "\n".join(lines).encode().ljust(self._length)
            )  # in place: one write, no new space
            self._length = len(text)
            with suppress(OSError):
                os.pwrite(self._file, text, 0)


def collect_strikes(root: Path, forget: bool) -> dict[str, int]:
    """For each line that was in a breadcrumb when a run died, how often that has happened."""
    path, strikes = root / BOOKS / "strikes.json", {}
    with suppress(OSError, ValueError, TypeError):
        strikes = dict(json.loads(path.read_bytes()))
    if forget:  # they stay suspects, but get all their tries back
        strikes = dict.fromkeys(strikes, 1)
    for crumb in (root / BOOKS).glob("running/*"):
        for line in crumb.read_bytes().decode(errors="replace").strip().splitlines():
            strikes[line] = strikes.get(line, 0) + 1
    clear_breadcrumbs(root)
    disk.make_folder(root / BOOKS / "running")
    if strikes:
        disk.replace_file(root, path, json.dumps(strikes).encode())
    return strikes


def clear_breadcrumbs(root: Path) -> None:
    shutil.rmtree(root / BOOKS / "running", ignore_errors=True)
