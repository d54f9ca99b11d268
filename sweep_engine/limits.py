"""The stated limits on input, and the memory that this process may use.

Input that is too large should be refused with a message, before it exhausts a node. There are two
guards. The constants below are fixed, so that they refuse the same input on every machine. Beyond
them, code that is about to allocate much calls `require_memory` with an estimate, which is compared
with this MPI rank's share of the node.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from sweep_engine.errors import TooLargeError

try:
    import resource
except ImportError:  # Windows has no limits of this kind.
    resource = None  # type: ignore[assignment]

POINTS_PER_JOB = 10**7
"""The most cases, that is points at one M, in all the sweeps of a job together."""
ENTRIES_PER_AXIS = 10**4
"""The most codes, the most channels, and the most values of M in one sweep."""
TEXT_BYTES = 2**25
"""The size of the largest text file that is read."""
TABLE_CELLS = 2**20
"""The most cells of a table in a text file."""
ARRAY_BYTES = 2**32
"""The size of the largest array that is read, and of the largest saved spectrum or recovery."""
QUBITS = 28
"""The most physical qubits of a stabilizer code."""
SYMMETRIC_QUBITS = 300
"""The most qubits of a permutation-invariant code. Beyond this, a block's weight divided by its
multiplicity may underflow."""
AMPLITUDES = 2**26
"""The most amplitudes of codewords that are written out from generators or from the Dicke basis."""
GENERATORS = 10**4
"""The most generators that may be given for one code."""
FOCK_LEVELS = 20_000
"""The most Fock levels of a bosonic mode."""
SEARCH_STATES = 512
"""The most basis states of a space in which a code is searched for."""
NESTING = 8
"""How deeply channels that combine other channels may be nested."""
FILE_NESTING = 16
"""How deeply lists, records and cell arrays may be nested in a file."""

_UNLIMITED_BYTES = 2**62
"""Stands for the absence of a limit. It still fits a 64-bit integer."""
_memory_share: ContextVar[int | None] = ContextVar("memory_share", default=None)
"""The bytes that the run in this thread may use. Outside a run there is no share."""
CARRIED_FILE_BYTES = 4 * 10**6
"""A store carries a copy of each input file and module of up to this size."""
CARRIED_BYTES = 32 * 10**6
"""The copies for one job take at most this much together."""


def format_bytes(size: float) -> str:
    """Return a number of bytes to three significant digits, in decimal units: "1.25 GB"."""
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.5:  # Anything larger would be rounded to 1000.
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size * 1e18:.3g} B"  # No unit is large enough, so the six divisions are undone.


def check_unpacked(size: float, path: Path) -> None:
    """Refuse a file whose contents are past the limit, or would not fit in memory twice over.

    Args:
        size: The bytes that the contents take once they are unpacked.
        path: The file, for the message.
    """
    if size > ARRAY_BYTES:
        raise TooLargeError(
            f"{path} unpacks to {format_bytes(size)}; the limit is {format_bytes(ARRAY_BYTES)}."
        )
    require_memory(2 * size, f"Reading {path}", "Use fewer ranks on each node, or a smaller file.")


def nested_too_deeply() -> TooLargeError:
    """Return the error for a file whose lists or records are nested beyond `FILE_NESTING`."""
    return TooLargeError(f"the limit for nested values is {FILE_NESTING} deep.")


def is_prime(number: int) -> bool:
    """Return whether a number is prime, as the dimension of a stabilizer code's qudits must be."""
    return number > 1 and all(number % divisor for divisor in range(2, int(number**0.5) + 1))


def check_generators(count: int) -> None:
    """Raise a TooLargeError if a code is given by more generators than the limit."""
    if count > GENERATORS:
        raise TooLargeError(f"{count:,} generators are too many; the limit is {GENERATORS:,}.")


def check_qubits(qubits: int) -> None:
    """Raise a TooLargeError if a stabilizer code has more physical qubits than the limit."""
    if qubits > QUBITS:
        raise TooLargeError(
            f"a stabilizer code on {qubits} qubits is too large: it has 2^{qubits} patterns of "
            f"errors. The limit is {QUBITS} qubits."
        )


def check_check_matrix(rows: int, columns: int) -> None:
    """Raise a TooLargeError if a check matrix is too large even as [X|Z], with two columns a qubit.

    Whether it is that, or one half of a CSS code, is not known yet. So the message gives both.
    """
    check_generators(rows)
    if columns > 2 * QUBITS:
        as_x_and_z = f", or {columns // 2} if it is [X|Z]" if columns % 2 == 0 else ""
        raise TooLargeError(
            f"a check matrix of {columns} columns is too large: it is on {columns} qubits"
            f"{as_x_and_z}. The limit is {QUBITS} qubits."
        )


def check_amplitudes(count: int) -> None:
    """Raise a TooLargeError if codewords of so many amplitudes, at 8 bytes each, are too large."""
    if count > AMPLITUDES:
        raise TooLargeError(
            f"the codewords are too large to write out: they would take {format_bytes(8 * count)}, "
            f"and the limit is {format_bytes(8 * AMPLITUDES)}. A larger stabilizer code can be "
            "solved under damping, erasure and Pauli noise, and a symmetric one under any qubit "
            "channel."
        )


def _cgroup_limits() -> list[int]:
    """Return the memory limits, in bytes, of this process's control groups and of their parents.

    Containers and batch systems limit memory in this way.
    """
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits_in_bytes = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers == "memory":  # Version 1 has a hierarchy for each controller.
            file_name = "memory.limit_in_bytes"
        elif controllers == "":  # Version 2 has a single hierarchy.
            file_name = "memory.max"
        else:
            continue
        for folder in (Path(group), *Path(group).parents):
            limit_file = Path(f"/sys/fs/cgroup/{controllers}{folder}/{file_name}")
            try:
                limits_in_bytes.append(int(limit_file.read_text()))
            except (OSError, ValueError):  # The file is absent, or says "max".
                continue
    return limits_in_bytes


def _physical_memory() -> int:
    """If the system does not tell, nothing is refused ahead. A failed allocation is reported."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _UNLIMITED_BYTES


@cache
def node_memory() -> int:
    """Return the bytes that all MPI ranks on this node may use together."""
    limits_in_bytes = [_physical_memory(), *_cgroup_limits()]
    slurm_mebibytes = int(os.environ.get("SLURM_MEM_PER_NODE", "0"))
    if slurm_mebibytes:
        limits_in_bytes.append(slurm_mebibytes * 2**20)
    return min(limits_in_bytes)


def address_limit() -> int | None:
    """Return the bytes that this process may map (`ulimit -v`), or None if there is no limit."""
    if resource is None:
        return None
    soft_limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return None if soft_limit == resource.RLIM_INFINITY else soft_limit


def mapped() -> int:
    """Return the bytes that this process has mapped, or 0 if the system does not tell."""
    try:
        pages = int(Path("/proc/self/statm").read_text().split()[0])
    except OSError:
        return 0
    return pages * resource.getpagesize()


def address_space() -> int:
    """Return the bytes that this process may still map. Libraries map far more than they touch."""
    limit_bytes = address_limit()
    if limit_bytes is None:
        return _UNLIMITED_BYTES
    return max(limit_bytes - mapped(), 1)


def rank_memory(ranks_on_node: int = 1) -> int:
    """Return one MPI rank's equal share of the node's bytes, within what it may still map."""
    return min(node_memory() // ranks_on_node, address_space())


@contextmanager
def memory_limited_to(size: int | None) -> Iterator[None]:
    """Set the memory limit for the work inside this block, in this thread alone.

    Args:
        size: The limit in bytes. None lifts any limit that an enclosing block has set.
    """
    token = _memory_share.set(size)
    try:
        yield
    finally:
        _memory_share.reset(token)


def memory_limit() -> int:
    """Return the bytes that the present work may use: its run's share, or else all there are."""
    return _memory_share.get() or rank_memory()


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise a TooLargeError for work that would not fit, before it allocates anything.

    Args:
        size: The bytes that the work is estimated to need.
        what: The subject of the message, such as "Reading words.npy".
        remedy: A sentence that tells the user what to do.
    """
    limit_bytes = memory_limit()
    if size > limit_bytes:
        raise TooLargeError(
            f"{what} needs about {format_bytes(size)} of memory, "
            f"and each rank has {format_bytes(limit_bytes)}. {remedy}"
        )
