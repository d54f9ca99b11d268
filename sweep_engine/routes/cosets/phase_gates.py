"""Phase gates that make a stabilizer code real, or a CSS code.

The gate S takes X to Y and keeps Z. It commutes with the noise of this route, so a recovery can
undo it, and the code with S on any qubits poses the very same problem. But a code that is written
with Y's may hide its symmetries, and may have complex codewords. So `geometry.py` tries the forms
that are listed here, and keeps the cheapest.

With S on the qubits of the string g, the operator X^x Z^z becomes X^x Z^(z ⊕ x·g), times a phase.
Each wish is therefore a set of linear equations for g over GF(2).
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from sweep_engine.pauli.gf2 import with_parities
from sweep_engine.pauli.group import StabilizerGroup
from sweep_engine.pauli.operators import Pauli


def _conjugated(pauli: Pauli, gates: int) -> Pauli:
    """Return S P S†. Each X under a gate becomes Y = iXZ."""
    touched = pauli.x & gates
    return Pauli(pauli.qubits, pauli.x, pauli.z ^ touched, (pauli.phase + touched.bit_count()) % 4)


def _with_gates(group: StabilizerGroup, gates: int) -> StabilizerGroup:
    return replace(
        group,
        generators=[_conjugated(pauli, gates) for pauli in group.generators],
        logical_x=[_conjugated(pauli, gates) for pauli in group.logical_x],
        logical_z=[_conjugated(pauli, gates) for pauli in group.logical_z],
    )


def _gates_that_cancel(pairs: Iterable[tuple[Pauli, Pauli]]) -> int | None:
    """Find gates after which, in each pair, the first's Z's overlap the second's X's evenly."""
    return with_parities((a.x & b.x, (a.z & b.x).bit_count() % 2) for a, b in pairs)


def _useful_gates(group: StabilizerGroup) -> Iterator[int | None]:
    """Yield the gates for each wish, or None if it cannot be met. The strongest comes first."""
    flips = group.flips
    with_logicals = flips + group.logical_x
    # If every such overlap is even, Z checks can remove all Z's from the flips: the code is CSS.
    yield _gates_that_cancel((a, b) for a in with_logicals for b in with_logicals)
    yield _gates_that_cancel((a, b) for a in flips for b in with_logicals)
    # An operator with an even number of Y's is real.
    yield _gates_that_cancel((a, a) for a in with_logicals)
    yield _gates_that_cancel((a, a) for a in flips)


def equivalent_groups(group: StabilizerGroup) -> list[StabilizerGroup]:
    """List forms of a code that differ by phase gates. All have the same logical basis.

    Returns:
        Just one if the code can be made a CSS code, logical operators included. Otherwise the code
        itself comes first, and any others follow.
    """
    to_css, *others = _useful_gates(group)
    if to_css is not None:
        return [_with_gates(group, to_css)]
    on_every_qubit = 2**group.qubits - 1
    is_real = others[1] == 0
    choices = [0, *others] if is_real else [0, on_every_qubit, *others]
    return [_with_gates(group, gates) for gates in dict.fromkeys(choices) if gates is not None]


def has_real_codewords(group: StabilizerGroup) -> bool:
    """Say whether every amplitude of every codeword is real."""
    return not any(pauli.phase % 2 for pauli in group.flips + group.logical_x)
