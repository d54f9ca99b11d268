"""Files that hold the saved arrays of many points. Each process appends to one of its own.

A record is a header and a payload, each with a checksum. The payload is a zlib stream: the
arrays' names as a line of JSON, and then each in NumPy's .npy format. A kill may tear the last
record of a file, which then counts as absent.
"""

import io
import json
import os
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep_engine.store import disk
from sweep_engine.store.schema import BOOKS

_MAGIC = b"SWEEPREC"
_HEADER = struct.Struct("<8s8s32sQI")
"""The magic word, kind, key, and the payload's length and checksum. The header's own follows."""
_SIZE = _HEADER.size + 4
_FULL = 2**30

Arrays = dict[str, np.ndarray]
Name = tuple[str, str]
"""A kind and a key."""


class Record(NamedTuple):
    path: Path
    start: int
    size: int

    def content(self) -> bytes:
        """Header and payload. It raises unless they are intact."""
        with self.path.open("rb") as stream:
            stream.seek(self.start)
            content = stream.read(self.size)
        if (
            len(content) < self.size
            or zlib.crc32(content[_SIZE:]) != _HEADER.unpack_from(content)[4]
        ):
            raise ValueError("its checksum is wrong")
        return content

    def arrays(self) -> Arrays:
        stream = io.BytesIO(zlib.decompress(self.content()[_SIZE:]))
        return {name: np.lib.format.read_array(stream) for name in json.loads(stream.readline())}


def encode(kind: str, key: str, arrays: Arrays) -> bytes:
    stream = io.BytesIO()
    stream.write(json.dumps(list(arrays)).encode() + b"\n")
    for array in arrays.values():
        np.lib.format.write_array(stream, array, allow_pickle=False)
    payload = zlib.compress(stream.getbuffer(), 1)
    header = _HEADER.pack(_MAGIC, kind.encode(), key.encode(), len(payload), zlib.crc32(payload))
    return header + struct.pack("<I", zlib.crc32(header)) + payload


def _scan(path: Path) -> Iterator[tuple[Name, Record]]:
    """After a damaged header, it goes on at the next that is sound."""
    with path.open("rb") as stream:
        start, end = 0, os.fstat(stream.fileno()).st_size
        while start + _SIZE <= end:
            stream.seek(start)
            header = stream.read(_SIZE)
            magic, kind, key, length, _ = _HEADER.unpack_from(header)
            if magic != _MAGIC or header[-4:] != struct.pack("<I", zlib.crc32(header[:-4])):
                found = (header + stream.read(2**16)).find(_MAGIC, 1)
                start += found if found > 0 else 2**16
                continue
            if start + _SIZE + length <= end:
                yield (
                    (kind.rstrip(b"\0").decode(), key.decode()),
                    Record(path, start, _SIZE + length),
                )
            start += _SIZE + length


def files(root: Path) -> list[Path]:
    return sorted((root / BOOKS / "saved").glob("*.pack"))


_scanned: dict[Path, tuple[object, dict[Name, list[Record]]]] = {}


def index(root: Path) -> dict[Name, list[Record]]:
    """A point that was computed again after a kill has several records, and any will do."""
    state = [(path, (stat := path.stat()).st_size, stat.st_mtime_ns) for path in files(root)]
    if _scanned.get(place := root.absolute(), (None,))[0] != state:
        found: dict[Name, list[Record]] = {}
        for name, record in (each for path, _, _ in state for each in _scan(path.absolute())):
            found.setdefault(name, []).append(record)
        if len(_scanned) > 4:
            _scanned.clear()
        _scanned[place] = state, found
    return _scanned[place][1]


_own: dict[tuple[Path, int], Path] = {}


def append(root: Path, records: Iterable[bytes]) -> None:
    """On return they are on the disk."""
    path = _own.pop(writer := (root.absolute(), os.getpid()), None)
    if is_new := path is None or not path.exists() or path.stat().st_size > _FULL:
        path = root.absolute() / BOOKS / "saved" / f"{uuid.uuid4().hex}.pack"
    assert path
    with disk.writing(root):
        if is_new:  # never the store itself, which may have been removed
            path.parent.mkdir(exist_ok=True)
            disk.sync_folder(path.parent.parent)
        with path.open("ab") as stream:
            stream.writelines(records)
            stream.flush()
            os.fsync(stream.fileno())
        if is_new:
            disk.sync_folder(path.parent)
    _own[writer] = path  # never after a failure, which may have torn it


def remove(root: Path, records: set[Record]) -> None:
    """Their files are written again without them. Only the holder of the lock may call this."""
    _own.clear()
    for path in {record.path for record in records}:
        kept = [record for _, record in _scan(path) if record not in records]
        with path.open("rb") as stream:
            if kept:
                append(
                    root,
                    (
                        os.pread(stream.fileno(), each.size, each.start)
                        if each.size < _FULL
                        else each.content()
                        for each in kept
                    ),
                )
        path.unlink()
        disk.sync_folder(path.parent)
