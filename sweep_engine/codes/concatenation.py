"""Concatenated codes: each subsystem of an outer code is encoded in an inner code.

Two stabilizer codes on qubits give a stabilizer code. Any other pair is kept as its two levels,
since its codewords are usually far too long to write out. `routes/concatenation.py` then works with
those levels.
"""

import functools
import math
import operator
from typing import Any

from sweep_engine import limits
from sweep_engine.codes.code import CODES, Code, Concatenation, stabilizer_code, with_fields
from sweep_engine.codes.search_space import Search
from sweep_engine.codes.user import as_code
from sweep_engine.errors import InputError, at
from sweep_engine.parameters import Level
from sweep_engine.pauli.group import StabilizerGroup
from sweep_engine.pauli.operators import Pauli


@CODES.register(
    outer=Level("the code whose subsystems are encoded again"),
    inner=Level("the code that holds each of those"),
)
def concatenated(outer: Any, inner: Any) -> Code:
    """An outer code whose subsystems are each encoded in an inner code.

    The channel acts on the inner code's subsystems, and one recovery serves both levels. So it can
    use all that the inner code has learnt about the errors. That can be far better than recovering
    the inner code first, and then the outer one.

    Args:
        outer: a code, or anything else that `as_code` takes.
        inner: a code with as many codewords as each subsystem of `outer` has levels.

    Returns:
        The code. Its subsystems are those of the first inner block, then those of the second, and
        so on.

    Examples:
        >>> from sweep_engine import channels, codes, solve
        >>> code = concatenated(codes.five_qubit(), codes.dual_rail())
        >>> round(solve(code, channels.loss(gamma=0.1)).infidelity, 5)
        0.00642
    """
    outer, inner = (_one_level(name, code) for name, code in (("outer", outer), ("inner", inner)))
    block_count = _count_blocks(outer, inner.logical_dim)
    messages = {
        field: tuple(
            f"{name}: {text}"
            for name, code in (("outer", outer), ("inner", inner))
            for text in getattr(code, field)
        )
        for field in ("notes", "assumed")
    }
    if outer.group and inner.group:
        return with_fields(stabilizer_code(_joint_group(outer.group, inner.group)), **messages)
    if inner.gauge_dim > 1:
        raise InputError(
            "a subsystem code can be the inner code only if both are stabilizer codes on qubits."
        )
    outer = with_fields(outer, dims=(inner.logical_dim,) * block_count)
    joint = Code(
        dims=(inner.dims or (inner.physical_dim,)) * block_count,
        bosonic=inner.bosonic,
        tail=-math.expm1(block_count * math.log1p(-inner.tail) + math.log1p(-outer.tail)),
        concatenation=Concatenation(outer, (inner,) * block_count),
    )
    return with_fields(joint, **messages)


def _one_level(name: str, code: Any) -> Code:
    with at(name):
        if isinstance(code, Search):
            raise InputError("a search cannot be concatenated. Concatenate the code that it finds.")
        return as_code(code)


def _count_blocks(outer: Code, levels: int) -> int:
    """Count the outer code's subsystems, which must each have so many levels."""
    dims = outer.dims or (levels,) * round(math.log(outer.physical_dim, max(levels, 2)))
    if set(dims) != {levels} or math.prod(dims) != outer.physical_dim:
        sizes = (
            f"subsystems of sizes {list(dims)}" if outer.dims else f"{outer.physical_dim} levels"
        )
        raise InputError(
            f"the inner code has {levels} codewords, so each subsystem of the outer code must have "
            f"{levels} levels. But that has {sizes}. Are outer and inner exchanged?"
        )
    return len(dims)


def _joint_group(outer: StabilizerGroup, inner: StabilizerGroup) -> StabilizerGroup:
    """Each block has the inner generators. The outer ones are written in the blocks' logicals."""
    qubits = outer.qubits * inner.qubits
    limits.check_qubits(qubits)

    def on_block(pauli: Pauli, bit: int) -> Pauli:
        shift = bit * inner.qubits
        return Pauli(qubits, pauli.x << shift, pauli.z << shift, pauli.phase)

    def on_every_block(paulis: list[Pauli]) -> list[Pauli]:
        return [on_block(pauli, bit) for bit in reversed(range(outer.qubits)) for pauli in paulis]

    def encoded(paulis: list[Pauli]) -> list[Pauli]:
        encoded_paulis = []
        for pauli in paulis:  # It is i^phase X^x Z^z.
            factors = [Pauli(qubits, 0, 0, pauli.phase)]
            for mask, (logical,) in ((pauli.x, inner.logical_x), (pauli.z, inner.logical_z)):
                factors += [
                    on_block(logical, bit) for bit in range(outer.qubits) if mask >> bit & 1
                ]
            encoded_paulis.append(functools.reduce(operator.mul, factors))
        return encoded_paulis

    # The generators that fix a gauge must come last, in the order of their gauge qubits.
    inner_count = len(inner.generators) - len(inner.gauge)
    return StabilizerGroup(
        qubits,
        generators=on_every_block(inner.generators[:inner_count])
        + encoded(outer.generators)
        + on_every_block(inner.generators[inner_count:]),
        logical_x=encoded(outer.logical_x),
        logical_z=encoded(outer.logical_z),
        gauge=encoded(outer.gauge) + on_every_block(inner.gauge),
    )
