"""Reading a store that has been packed into a zip archive.

The archive is unpacked into a temporary folder, once for each process, and the usual readers work
on that. Nothing is ever written back.
"""

import atexit
import functools
import shutil
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

from sweep_engine.errors import StoreError, describe
from sweep_engine.job.schema import METADATA_FOLDER
from sweep_engine.limits import format_bytes


def is_zipped(path: Path) -> bool:
    """Tell whether a path is a zip archive, whatever that holds, or the start of one."""
    with suppress(OSError), path.open("rb") as stream:
        return stream.read(4) == b"PK\x03\x04" or zipfile.is_zipfile(stream)
    return False


def unpacked(archive: Path) -> Path:
    """Return a temporary copy of the one store in an archive. It lasts as long as this process.

    Raises:
        StoreError: if the archive is damaged, holds no store or several, or finds no room.
    """
    stat = archive.stat()
    return _unpacked(archive.absolute(), (stat.st_ino, stat.st_size, stat.st_ctime_ns))


@functools.cache
def _unpacked(archive: Path, stamps: tuple[int, ...]) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="sweep-engine-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    try:
        with zipfile.ZipFile(archive) as opened:
            root = _root_of_the_store(archive, opened.namelist())
            members = [m for m in opened.infolist() if _inside(m.filename).is_relative_to(root)]
            needed_bytes = sum(member.file_size for member in members)
            if needed_bytes > shutil.disk_usage(folder).free:
                raise StoreError(
                    f"{archive} needs {format_bytes(needed_bytes)} in {folder.parent} to be read. "
                    "Unpack it elsewhere, or set TMPDIR."
                )
            # The copy has the archive's name, since messages show its path.
            target = folder / archive.name
            for member in members:
                if not member.is_dir():
                    file = target / _inside(member.filename).relative_to(root)
                    file.parent.mkdir(parents=True, exist_ok=True)
                    with opened.open(member) as packed, file.open("wb") as stream:
                        shutil.copyfileobj(packed, stream)
    except StoreError:
        raise
    except Exception as error:  # The decompressors raise many types on damaged bytes.
        raise StoreError(f"cannot unpack {archive}: {describe(error)}.") from None
    return target


def _inside(name: str) -> PurePosixPath:
    """Return a member's path, without any part that would lead out of the archive."""
    parts = name.replace("\\", "/").split("/")
    return PurePosixPath(*(part for part in parts if part != ".." and not part.endswith(":")))


def _root_of_the_store(archive: Path, names: list[str]) -> PurePosixPath:
    """The store may be the whole archive, or a folder at any depth in it."""
    roots = sorted(
        path.parent.parent
        for path in map(_inside, names)
        if path.parts[-2:] == (METADATA_FOLDER, "zarr.json")
    )
    if not roots:
        raise StoreError(f"{archive} is a zip archive with no sweep-engine store in it.")
    if len(roots) > 1:
        raise StoreError(
            f"{archive} holds {len(roots)} stores, such as {roots[0]} and {roots[1]}. Unpack it, "
            "and name one."
        )
    return roots[0]
