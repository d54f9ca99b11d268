"""The copies of a job's input files and modules that a store carries.

With them, a colleague who has only the store can verify it. They lie in one folder, each under the
digest of its contents, and the record of each run says which of them it has used. Nothing here
runs a module: `resume/provenance.py` decides whether that is allowed.
"""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from sweep_engine.identity import bytes_digest
from sweep_engine.job.folder import FROZEN_RECORD
from sweep_engine.job.job import Job
from sweep_engine.job.schema import METADATA_FOLDER
from sweep_engine.limits import CARRIED_BYTES, CARRIED_FILE_BYTES, format_bytes
from sweep_engine.notes import Note
from sweep_engine.store import disk

_DIGEST = re.compile(r"[0-9a-f]{64}")
_MODULE_FILE = re.compile(r"(\w+/)*\w+\.py")


class Carried(NamedTuple):
    """What a store is to carry for one job.

    Attributes:
        record: for the record of the run. Under "files" it has the digest of each input file, by
            its path as the job spells it. Under "modules" it has those of the user's modules, by
            paths such as "lab/noise.py". It is empty if the job has neither.
        contents: the bytes of each, by their digest.
        notes: tell the user of what is too large to be carried.
    """

    record: dict[str, dict[str, str]]
    contents: dict[str, bytes]
    notes: list[Note]


def gather(job: Job) -> Carried:
    """Read the small files and modules that a job has used, smallest first."""
    candidates = []
    too_large = []
    for typed_path, path in job.folder.inputs.items():
        try:
            if path.stat().st_size > CARRIED_FILE_BYTES:
                too_large.append(typed_path)
            else:
                candidates.append(("files", typed_path, path.read_bytes()))
        except OSError:  # The run will tell of a file that has gone.
            continue
    for name, source in job.folder.modules.sources.read_so_far().items():
        ending = "/__init__.py" if source.path.name == "__init__.py" else ".py"
        candidates.append(("modules", name.replace(".", "/") + ending, source.text))

    carried = Carried({}, {}, [])
    free_bytes = CARRIED_BYTES
    for sort, name, content in sorted(candidates, key=lambda candidate: len(candidate[2])):
        if len(content) > min(free_bytes, CARRIED_FILE_BYTES):
            too_large.append(name)
            continue
        free_bytes -= len(content)
        digest = carried.record.setdefault(sort, {})[name] = bytes_digest(content)
        carried.contents[digest] = content
    if too_large:
        text = (
            f"the store keeps no copy of {', '.join(too_large)}. It carries files of up to "
            f"{format_bytes(CARRIED_FILE_BYTES)}, and {format_bytes(CARRIED_BYTES)} in all"
        )
        carried.notes.append(Note("progress", text))
    return carried


def _folder(store: Path) -> Path:
    return store / METADATA_FOLDER / "inputs"


def _read(store: Path, digest: Any) -> bytes | None:
    """Return a copy's contents, or None if it is missing or damaged."""
    if not _DIGEST.fullmatch(str(digest)):
        return None
    try:
        content = (_folder(store) / digest).read_bytes()
    except OSError:
        return None
    return content if bytes_digest(content) == digest else None


def save(store: Path, contents: dict[str, bytes]) -> None:
    """Write those copies that a store lacks. The caller holds its lock."""
    for digest, content in contents.items():
        if _read(store, digest) is None:
            disk.replace_file(store, _folder(store) / digest, content)


def take_over(source: Path, store: Path) -> None:
    """Add the copies of another store to one whose lock the caller holds."""
    for file in _folder(source).glob("*"):
        content = _read(source, file.name)
        if content is not None:
            save(store, {file.name: content})


def lay_out(store: Path, record: dict[str, dict[str, str]], folder: Path) -> None:
    """Write one run's copies into an empty folder, in which `JobFolder` then finds them.

    The store may be a stranger's, so no name in it is trusted to stay inside the folder.
    """
    copy_names = {}
    for number, (typed_path, digest) in enumerate(record.get("files", {}).items()):
        content = _read(store, digest)
        if content is not None:
            plain_name = re.sub(r"[^\w.]", "_", re.split(r"[/\\]", typed_path)[-1])[-100:]
            copy_names[typed_path] = f"input-{number}-{plain_name}"
            (folder / copy_names[typed_path]).write_bytes(content)
    for relative_path, digest in record.get("modules", {}).items():
        content = _read(store, digest)
        if content is not None and _MODULE_FILE.fullmatch(relative_path):
            (folder / relative_path).parent.mkdir(parents=True, exist_ok=True)
            (folder / relative_path).write_bytes(content)
    (folder / FROZEN_RECORD).write_text(json.dumps({"origin": str(folder), "inputs": copy_names}))
