"""Recognising a file's format by its content, and having it parsed.

A suffix is believed only where it promises a binary format and the content is no text. A file's
size is checked before it is unpacked. Nothing is ever unpickled, since that could run any code.
"""

import errno
from pathlib import Path

from sweep_engine.errors import InputError, at, out_of_memory
from sweep_engine.inputs.containers import (
    hdf5,
    json_files,
    matlab,
    numpy_files,
    octave,
    pauli_text,
    sparse_text,
    text_tables,
)
from sweep_engine.inputs.containers.contents import Contents, list_names
from sweep_engine.inputs.containers.lines import check_size_of_generator_text, check_size_of_table
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.text import find_file, read_text

_NPY_SIGNATURE = b"\x93NUMPY"
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_PICKLE_SIGNATURE = b"\x80"
_OCTAVE_BINARY_SIGNATURE = b"Octave-1-"
_GZIP_SIGNATURE = b"\x1f\x8b"
_BINARY_SUFFIXES = (".npy", ".npz", ".h5", ".hdf5", ".jld", ".jld2")
_BYTES_LOOKED_AT = hdf5.HEADER_BYTES + len(hdf5.SIGNATURE)


def parse_file(path: Path, reading_log: ReadingLog, *, qudit_levels: int | None = None) -> Contents:
    """Parse a file in any of the formats that are known.

    Args:
        path: the file.
        reading_log: is told of everything in a text that is left out.
        qudit_levels: the number of levels of each subsystem, if the file should hold generators.
            Then "0110" in a text is four entries, and Pauli strings are data and not titles.

    Raises:
        InputError: if the file is missing, damaged or too large.
    """
    contents = _parse_any_format(find_file(path), reading_log, qudit_levels)
    if contents.unreadable:
        names = list_names(dict.fromkeys(contents.unreadable))
        reading_log.assumed.append(f"{names}: neither numbers nor text, and not read")
    return contents


def _parse_any_format(path: Path, reading_log: ReadingLog, qudit_levels: int | None) -> Contents:
    try:
        contents = _parse_binary(path)
    except InputError:
        raise
    except Exception as error:  # The libraries raise errors of many types on damaged files.
        raise _explain_failure(path, error) from None
    if contents is not None:
        return contents
    text = read_text(path)
    with at(str(path)):
        if qudit_levels and path.suffix.lower() == ".alist":
            check_size_of_generator_text(text)
            return sparse_text.parse_alist(text, reading_log)
        return parse_text(text, reading_log, qudit_levels=qudit_levels)


def parse_text(text: str, reading_log: ReadingLog, *, qudit_levels: int | None = None) -> Contents:
    """Parse a text, from a file or as it was typed. The arguments are those of `parse_file`."""
    if sparse_text.is_matrix_market(text):
        return sparse_text.parse_matrix_market(text)
    if (contents := json_files.parse_if_json(text)) is not None:
        return contents
    if octave.is_octave(text):
        return octave.parse(text)
    if not qudit_levels:
        check_size_of_table(text)
        return text_tables.parse(text, reading_log)

    check_size_of_generator_text(text)
    if sparse_text.is_alist(text):
        return sparse_text.parse_alist(text, reading_log)
    if pauli_text.holds_pauli_strings(text, qudit_levels):
        return pauli_text.parse(text, reading_log)
    return text_tables.parse(text, reading_log, qudit_levels)


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return stream.read(_BYTES_LOOKED_AT)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None


def _parse_binary(path: Path) -> Contents | None:
    """Return None if the file is in no binary format."""
    start = _first_bytes(path)
    if start.startswith(_NPY_SIGNATURE):
        return numpy_files.parse_npy(path)
    if start.startswith(_ZIP_SIGNATURES):
        return numpy_files.parse_npz(path)
    if start.startswith(hdf5.SIGNATURE) or start[hdf5.HEADER_BYTES :] == hdf5.SIGNATURE:
        return hdf5.parse(path, header=start)
    if start.startswith((_OCTAVE_BINARY_SIGNATURE, _GZIP_SIGNATURE)):
        raise InputError(
            f"{path} is compressed, or in Octave's binary format. Unpack it, or save it from "
            "Octave with -text or -v7."
        )
    # A MATLAB file of version 4 has no signature.
    suffix = path.suffix.lower()
    is_no_text = b"\0" in start and not start.startswith((b"\xff\xfe", b"\xfe\xff"))
    if start.startswith(b"MATLAB ") and (is_no_text or b"MAT-file" in start):
        return matlab.parse(path)
    if suffix == ".mat" and is_no_text:
        return matlab.parse(path)
    if start.startswith(_PICKLE_SIGNATURE) or (suffix in _BINARY_SUFFIXES and is_no_text):
        raise InputError(
            f"{path} is not a NumPy, MATLAB, Julia or HDF5 file (pickles are never read)."
        )
    return None


def _explain_failure(path: Path, error: Exception) -> Exception:
    """Turn a library's error in reading a file into one that tells the user what is wrong."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return out_of_memory(error, f"reading {path}")
    # NumPy refuses a pickle with a plain ValueError, which speaks of "objects".
    is_from_numpy = _first_bytes(path).startswith((_NPY_SIGNATURE, *_ZIP_SIGNATURES))
    if is_from_numpy and "object" in str(error).lower():
        return InputError(
            f"{path} holds pickled Python objects, which are never read. "
            "Save a plain numeric array, such as np.array([word.full() for word in words])."
        )
    return InputError(f"cannot read {path}: the file is damaged ({error}).")
