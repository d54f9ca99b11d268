"""The user's own stabilizer and subsystem codes, from their generators.

The package `inputs` reads Pauli strings and check matrices into tables of powers of X and Z. This
module checks that the arguments fit together, and passes those tables on. For qubits,
`pauli.group` makes a stabilizer group, and no codewords are written out. For qudits, `qudits.py`
writes them out.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sweep_engine import limits
from sweep_engine.codes.code import CODES, Code, stabilizer_code, with_fields
from sweep_engine.codes.qudits import qudit_code
from sweep_engine.errors import InputError, at
from sweep_engine.inputs.generators import Generators
from sweep_engine.inputs.objects import is_sequence
from sweep_engine.inputs.pauli_objects import pauli_strings
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.readings.check_matrices import LAYOUTS
from sweep_engine.inputs.readings.stabilizers import (
    StabilizerInput,
    StabilizerKeys,
    read_css,
    read_pauli_strings,
    read_stabilizers,
)
from sweep_engine.parameters import Choice, File, FileOrArray, Number, Strings
from sweep_engine.pauli.group import StabilizerGroup, make_group, make_subsystem_group
from sweep_engine.pauli.operators import Pauli

_MOST_CLASSES_FOR_A_CHECK = 2**16
"""A stated distance is checked only in a code with at most this many classes of errors."""


class _PauliStrings(Strings):
    """A parameter that holds Pauli operators, each of which it turns into a string.

    Besides strings, it takes other packages' Pauli objects, and the rows of a check matrix.
    """

    def parse(self, name: str, value: Any) -> tuple[str, ...]:
        if getattr(value, "ndim", 0) == 2:
            value = value.tolist()
        if is_sequence(value) and len(value) and all(isinstance(row, list) for row in value):
            value = [" ".join(map(str, row)) for row in value]
        return super().parse(name, pauli_strings(value, ReadingLog()) or value)


@CODES.register(
    generators=_PauliStrings("Pauli strings"),
    path=File("Pauli strings, an [X|Z] check matrix, or a Matrix Market or alist file"),
    hx=FileOrArray("X checks of a CSS code"),
    hz=FileOrArray("Z checks, likewise"),
    logical_x=_PauliStrings("one Pauli string for each logical qubit; found if not given"),
    logical_z=_PauliStrings("likewise"),
    layout=Choice("order of a check matrix's columns", LAYOUTS),
    gauge=_PauliStrings("generators of a subsystem code's gauge group"),
    dim=Number("levels of each qudit, a prime; by default 2", 2, 1000, integer=True),
    qubits=Number(
        "their number, where sparse strings leave it open", 1, limits.QUBITS, integer=True
    ),
    key=Strings("the generators in a file of several things, or hx and hz", "name or two names"),
)
def stabilizer(
    generators: Any = None,
    path: Path | None = None,
    hx: Any = None,
    hz: Any = None,
    logical_x: Any = None,
    logical_z: Any = None,
    layout: str | None = None,
    gauge: Any = None,
    dim: int | None = None,
    qubits: int | None = None,
    key: tuple[str, ...] | None = None,
) -> Code:
    """Your own stabilizer code, from generators, or path, or hx and hz; or from gauge.

    The code space holds the states that every generator leaves unchanged. Redundant generators are
    allowed. Give them in one of three ways: as `generators`, as `path`, or as `hx` with `hz`.

    With `gauge`, the code is a subsystem code. The centre of the gauge group then stabilises it, so
    the generators may be left out. The gauge qubits start maximally mixed, and are not recovered.

    On qudits, X|j⟩ = |j + 1⟩ and Z|j⟩ = ω^j |j⟩, with ω = exp(2πi/dim).

    Args:
        generators: Pauli strings such as "XZZXI", with the first qubit leftmost; sparse strings
            such as "X0*Z3"; Pauli objects of stim, Qiskit, Cirq or PennyLane; or the rows of a
            check matrix. On qudits, a power is written as in "Z2^-1".
        path: a file of Pauli strings, an [X|Z] check matrix, or both matrices of a CSS code.
            Logical and gauge operators in it are read too, if their headings or names say so.
        hx: the X checks of a CSS code, as a matrix with one check in each row, or as its file.
        hz: the Z checks of that code, as a matrix with one check in each row, or as its file.
        logical_x: one Pauli string for each logical qubit. They are found if they are not given.
            The logical operators fix the basis of codewords, and cannot be given for qudits.
        logical_z: one Pauli string for each logical qubit. They are found if they are not given.
            Codeword 0 is their common +1 eigenstate.
        layout: the order of a check matrix's columns. "halves" has all X before all Z, and
            "interleaved" has X and Z for each qubit in turn. Append "_transposed" if the generators
            are the columns.
        gauge: the generators of a subsystem code's gauge group, as Pauli strings or objects.
        dim: the number of levels of each qudit, which must be a prime. By default it is 2.
        qubits: the number of qubits or qudits, where sparse strings leave it open.
        key: the name of the generators, in a file that holds several lists or matrices; or the two
            names of the X checks and the Z checks.

    Returns:
        The code. On qubits, its codewords are written out only when they are needed.

    Examples:
        >>> stabilizer(["XXXX", "ZZZZ"])
        Code([[4,2]], words of shape (16, 4))
        >>> stabilizer(["X1 X2 X3", "Z1 Z2 Z3"], dim=3)
        Code([[3,1]]_3, words of shape (27, 3))
        >>> stabilizer(gauge=["XIXI", "IXIX", "ZZII", "IIZZ"])
        Code([[4,1]] with 1 gauge qubit, words of shape (16, 2))
    """
    is_css = hx is not None or hz is not None
    lacks_css_half = is_css and (hx is None or hz is None)
    source_count = sum([bool(generators), bool(path), is_css])
    if source_count > 1 or not (source_count or gauge) or lacks_css_half:
        raise InputError("stabilizer needs exactly one of: generators, path, or hx with hz.")
    if dim and not limits.is_prime(dim):
        raise InputError(f"dim = {dim} is not a prime.")

    log = ReadingLog()
    keys = StabilizerKeys(key, layout, dim, qubits)
    found = StabilizerInput(None)
    if is_css:
        found = read_css(hx, hz, keys, log)
    elif source_count:
        with at("generators" if generators else ""):
            found = read_stabilizers(path or generators, keys, log)
    stabilizers = found.generators

    gauge_generators = found.further.get("gauge")
    if gauge:
        gauge_levels = stabilizers.dim if stabilizers else (dim or 2)
        with at("gauge"):
            gauge_generators = read_pauli_strings(gauge, log, gauge_levels, stabilizers, qubits)

    # The operators that were read first settle how many subsystems there are, and their numbering.
    reference = stabilizers or gauge_generators
    assert reference
    if qubits not in (None, reference.subsystems):
        raise InputError(f"qubits = {qubits}, but the generators act on {reference.subsystems}.")

    if reference.dim > 2:
        if logical_x or logical_z:
            raise InputError("on qudits, the logical operators are always found. Leave them out.")
        code = qudit_code(stabilizers, gauge_generators)
    else:
        given_x = _read_logicals("logical_x", logical_x, reference, log)
        given_z = _read_logicals("logical_z", logical_z, reference, log)
        group = _group(stabilizers, gauge_generators, given_x, given_z)
        if not (given_x or given_z):
            group = _with_the_inputs_logicals(found, gauge_generators, log) or group
        single_qubit_logicals = tuple(group.single_qubit_logicals())
        code = with_fields(stabilizer_code(group), single_qubit_logicals=single_qubit_logicals)
    tables = [table for table in (stabilizers, gauge_generators) if table]
    log.notes += _doubts(code, tables, found.stated)
    return with_fields(code, **log.fields())


def _read_logicals(
    name: str, strings: tuple[str, ...] | None, reference: Generators, log: ReadingLog
) -> list[Pauli] | None:
    """Read the parameter `name`, with the qubits numbered as they are in `reference`."""
    if not strings:
        return None
    with at(name):
        return read_pauli_strings(strings, log, 2, reference).paulis()


def _group(
    stabilizers: Generators | None,
    gauge: Generators | None,
    logical_x: list[Pauli] | None,
    logical_z: list[Pauli] | None,
) -> StabilizerGroup:
    paulis = stabilizers.paulis() if stabilizers else []
    if gauge:
        return make_subsystem_group(paulis, gauge.paulis(), logical_x, logical_z)
    assert stabilizers
    has_signs = stabilizers.negative is not None  # A check matrix has none.
    return make_group(paulis, logical_x, logical_z, signed=has_signs)


def _with_the_inputs_logicals(
    found: StabilizerInput, gauge: Generators | None, log: ReadingLog
) -> StabilizerGroup | None:
    """Use the logical operators that stand beside the generators, if there are any and they fit."""
    listed = {role: table.paulis() for role, table in found.further.items() if role != "gauge"}
    if not listed:
        return None
    arrangements = [(listed.get("logical_x"), listed.get("logical_z"))]
    if both := listed.get("logicals"):
        half = len(both) // 2
        arrangements = [(both[:half], both[half:]), (both[::2], both[1::2])]
        if not both[0].x:  # The first is made of Z's alone, so the Z operators come first.
            arrangements = [(second, first) for first, second in arrangements]
    for logical_x, logical_z in arrangements:
        with suppress(InputError):
            group = _group(found.generators, gauge, logical_x, logical_z)
            log.assumed.append("its logical operators fix the basis; logical_x overrides them")
            return group
    log.notes.append(
        "its logical operators are not those of its generators, and are left out. Is a generator "
        "missing, or mistyped?"
    )
    return None


def _doubts(code: Code, tables: list[Generators], stated: dict[str, float]) -> Iterator[str]:
    """Warn of a code that is valid, but was probably not meant."""
    untouched = set.intersection(*(set(table.untouched_subsystems()) for table in tables))
    if untouched:
        yield (
            f"no generator touches qubit {min(untouched)} of {tables[0].subsystems}, which is "
            "therefore unprotected. Is a label taken for a column, or is a generator missing?"
        )
    actual = {"n": tables[0].subsystems, "k": round(math.log(code.logical_dim, tables[0].dim))}
    if "d" in stated and code.group and code.group.error_classes <= _MOST_CLASSES_FOR_A_CHECK:
        actual["d"] = code.group.distance()
    for name, value in actual.items():
        if stated.get(name, value) != value:
            yield (
                f"it states {name} = {stated[name]:g}, but its generators give {name} = {value}. "
                "Is a generator missing, or mistyped?"
            )
            return
