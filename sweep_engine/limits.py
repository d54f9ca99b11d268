"""Stated limits on input, and the memory that this process may use."""

import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from sweep_engine.errors import TooLargeError

POINTS_PER_JOB = 10**7
ENTRIES_PER_AXIS = 10**4
"""Codes, channels or values of M in one sweep."""
TEXT_BYTES = 2**25
TABLE_CELLS = 2**20
"""Of a table in a text file."""
ARRAY_BYTES = 2**32
"""Of an array that is read, and of a spectrum or recovery that is saved."""
QUBITS = 28
"""Physical qubits of a stabilizer code."""
SYMMETRIC_QUBITS = 300
"""Of a permutation-invariant code. Beyond this, a block's weight over its copies may underflow."""
AMPLITUDES = 2**26
"""Of codewords that are written out from generators or from the Dicke basis."""
GENERATORS = 10**4
FOCK_LEVELS = 20_000
SEARCH_STATES = 512
"""Of a space in which a code is searched for."""
NESTING = 8
"""Of channels that combine others."""

_memory_override: int | None = None


def format_bytes(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size * 1e18:.3g} B"


def check_unpacked(size: float, path: Path) -> None:
    if size > ARRAY_BYTES:
        raise TooLargeError(
            f"{path} unpacks to {format_bytes(size)}; the limit is {format_bytes(ARRAY_BYTES)}."
        )
    require_memory(2 * size, f"Reading {path}", "Use fewer ranks on each node, or a smaller file.")


def is_prime(number: int) -> bool:
    return number > 1 and all(number % each for each in range(2, int(number**0.5) + 1))


def check_generators(count: int) -> None:
    if count > GENERATORS:
        raise TooLargeError(f"{count:,} generators are too many; the limit is {GENERATORS:,}.")


def check_qubits(qubits: int) -> None:
    if qubits > QUBITS:
        raise TooLargeError(
            f"a stabilizer code on {qubits} qubits is too large: it has 2^{qubits} patterns of "
            f"errors. The limit is {QUBITS} qubits."
        )


def check_amplitudes(count: int) -> None:
    if count > AMPLITUDES:
        raise TooLargeError(
            f"the codewords are too large to write out: they would take {format_bytes(8 * count)}, "
            f"and the limit is {format_bytes(8 * AMPLITUDES)}. A larger stabilizer code can be "
            "solved under damping, erasure and Pauli noise, and a symmetric one under any qubit "
            "channel."
        )


def _cgroup_limits() -> list[int]:
    """Memory limits of this process's control groups (v1 or v2) and of their parents."""
    found = []
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers not in ("", "memory"):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            try:
                found.append(int(Path(f"/sys/fs/cgroup/{controllers}{folder}/{name}").read_text()))
            except (OSError, ValueError):
                continue
    return found


@cache
def node_memory() -> int:
    """Bytes that all ranks on this node may use together."""
    bounds = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()]
    if megabytes := int(os.environ.get("SLURM_MEM_PER_NODE", "0")):
        bounds.append(megabytes * 2**20)
    return min(bounds)


def address_limit() -> int | None:
    """This process's own `ulimit -v`."""
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return None if limit == resource.RLIM_INFINITY else limit


def mapped() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    except OSError:
        return 0


def address_space() -> int:
    """What is left of it. Libraries map far more than they touch."""
    limit = address_limit()
    return 2**62 if limit is None else max(limit - mapped(), 1)


def rank_memory(ranks_on_node: int = 1) -> int:
    """An equal share of the node's memory, within what this process may still map."""
    return min(node_memory() // ranks_on_node, address_space())


def set_memory_limit(size: int) -> None:
    """Make `require_memory` compare with `size`: a run gives each rank its share."""
    global _memory_override
    _memory_override = size


@contextmanager
def memory_limit_restored() -> Iterator[None]:
    global _memory_override
    usual = _memory_override
    try:
        yield
    finally:
        _memory_override = usual


def memory_limit() -> int:
    return _memory_override or rank_memory()


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse work that would not fit, before it allocates anything."""
    if size > (limit := memory_limit()):
        raise TooLargeError(
            f"{what} needs about {format_bytes(size)} of memory, "
            f"and each rank has {format_bytes(limit)}. {remedy}"
        )
