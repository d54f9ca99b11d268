"""Which of a file's texts and matrices are a stabilizer code's generators.

A file may hold one matrix or one list of Pauli strings, and then that is the code. It may also hold
the two matrices of a CSS code, logical operators, gauge operators, or several codes. Their names
and headings tell which is which. `codes/user_stabilizer.py` calls this module.

A *record* is a struct or a JSON object. Its fields have dotted names, such as "steane.hx", and the
part before the last dot tells which belong to one code.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.errors import InputError, TooLargeError, at
from sweep_engine.inputs.containers import pauli_text
from sweep_engine.inputs.containers.contents import UNNAMED, Contents, Table, full_name, list_names
from sweep_engine.inputs.containers.files import parse_file, parse_text
from sweep_engine.inputs.containers.lines import check_size_of_generator_text
from sweep_engine.inputs.decision import Reading, Usual, decide
from sweep_engine.inputs.generators import Generators
from sweep_engine.inputs.reading_log import ReadingLog
from sweep_engine.inputs.readings.check_matrices import (
    CheckMatrix,
    read_check_matrix,
    read_two_matrices,
    to_check_matrix,
)
from sweep_engine.inputs.readings.pauli_strings import tabulate_strings

# Matches the name of one matrix of a CSS code, such as "hx", "H_Z", "x_checks" or "Z stabilizers".
_ONE_HALF = re.compile(
    r"(?:^|[\W_]|(?<![a-z])[hsg])(?P<letter>[xz])(?:$|[\W_]|(?=checks?|stab|gen|part|type))",
    re.IGNORECASE,
)
_NAMES_OF_PARAMETERS = {"n": "n", "k": "k", "d": "d", "distance": "d"}
_MOST_TRIED = 64
"""With more texts and arrays than this, the user must give a key."""
_FURTHER_ROLES = ("logical_x", "logical_z", "logicals", "gauge")


@dataclass(eq=False)
class StabilizerInput:
    """All that an input says of a stabilizer code.

    Attributes:
        generators: the generators. Whether they commute is not checked here.
        further: by role, its "logical_x", "logical_z", "logicals" and "gauge" operators.
        stated: by name, those of n, k and d that it states.
    """

    generators: Generators | None
    further: dict[str, Generators] = field(default_factory=dict)
    stated: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class StabilizerKeys:
    """What the user has said of the generators. None leaves a key open.

    Attributes:
        key: the name of the text or matrix to take, or those of a CSS code's two matrices.
        layout: one of `check_matrices.LAYOUTS`.
        dim: the number of levels of each subsystem. By default it is 2, unless a file says.
        qubits: the number of subsystems, where sparse strings leave it open.
    """

    key: tuple[str, ...] | None = None
    layout: str | None = None
    dim: int | None = None
    qubits: int | None = None


def read_stabilizers(
    source: Path | tuple[str, ...], keys: StabilizerKeys, reading_log: ReadingLog
) -> StabilizerInput:
    """Read a file, or some lines that the user has typed."""
    if not isinstance(source, Path):
        contents = parse_text("\n".join(source), reading_log, qudit_levels=keys.dim or 2)
        return _Reader(contents, keys).read(reading_log)
    contents = parse_file(source, reading_log, qudit_levels=keys.dim or 2)
    with at(str(source)):
        found = _Reader(contents, keys).read(reading_log)
    is_one_matrix = len(contents.arrays) == 1 and not contents.texts
    names = [source.stem, *contents.arrays]
    if is_one_matrix and any(re.search(r"(^|[\W_])h_?[xz]($|[\W_])", n.lower()) for n in names):
        reading_log.notes.append(
            "its name is that of one half of a CSS code, but it is read as a whole code. For a "
            "CSS code, give hx and hz"
        )
    return found


def read_css(hx: Any, hz: Any, keys: StabilizerKeys, reading_log: ReadingLog) -> StabilizerInput:
    """Read a CSS code from its two check matrices, each an array or the `Path` of a file."""
    if keys.key and len(keys.key) != 2:
        raise InputError("with hx and hz, key has two names: one for each.")
    x_key, z_key = keys.key or (None, None)
    x_matrix = _one_half(hx, "x", x_key, keys.dim, reading_log)
    z_matrix = _one_half(hz, "z", z_key, keys.dim, reading_log)
    return StabilizerInput(read_two_matrices(x_matrix, z_matrix, reading_log, is_css=True))


def read_pauli_strings(
    strings: Iterable[str],
    reading_log: ReadingLog,
    dim: int = 2,
    like: Generators | None = None,
    qubits: int | None = None,
) -> Generators:
    """Read all the Pauli strings in some text, whatever their labels say that they are.

    The other arguments and the result are those of `tabulate_strings`.
    """
    text = "\n".join(strings)
    check_size_of_generator_text(text)
    sections = pauli_text.parse(text, reading_log).texts.values()
    lines = sorted((line for lines in sections for line in lines), key=lambda line: line.number)
    return tabulate_strings(lines, reading_log, dim, like, qubits)


def _last_name(name: str) -> str:
    return name.rpartition(".")[2]


def _letter_of_half(name: str) -> str | None:
    """Give "x" or "z" if a name is that of one matrix of a CSS code."""
    letters = {found["letter"].lower() for found in _ONE_HALF.finditer(_last_name(name))}
    return letters.pop() if len(letters) == 1 else None


def _role(name: str) -> str | None:
    return pauli_text.role_of(_last_name(name))


def _one_half(
    source: Any, letter: str, key: str | None, dim: int | None, reading_log: ReadingLog
) -> CheckMatrix:
    if not isinstance(source, Path):
        with at(f"h{letter}"):
            return to_check_matrix(source, dim, reading_log)
    contents = parse_file(source, reading_log, qudit_levels=dim or 2)
    arrays = contents.arrays
    with at(str(source)):
        if not arrays:
            raise InputError("it holds no matrix. Give a file of Pauli strings as path.")
        names = [full_name(key, arrays)] if key else list(arrays)
        if len(names) > 1:
            exact = [name for name in names if _last_name(name).lower() == f"h{letter}"]
            checks = [name for name in names if _role(name) in (None, "generators")]
            names = exact or [name for name in checks if _letter_of_half(name) == letter]
        if len(names) != 1:
            raise InputError(
                f"it holds several arrays ({list_names(arrays)}), and no h{letter}. Name the two "
                "matrices with key = […]."
            )
        return to_check_matrix(arrays[names[0]], dim, reading_log, contents)


def _split_by_labels(arrays: dict[str, Any]) -> dict[str, Any]:
    """Take a text's one table apart, if its rows have labels such as "Hz" or "logical X"."""
    table = arrays.get(UNNAMED)
    if not isinstance(table, Table):
        return arrays
    rows_by_name: dict[str, list[np.ndarray]] = {}
    for label, row in zip(table.row_labels, table.numbers, strict=False):
        half = re.match(r"h_?[xz]|[xz][ _]?(?=check|stab)", label.lower())
        role = _role(label)
        name = half[0] if half else role if role and role != "generators" else "generators"
        rows_by_name.setdefault(name, []).append(row)
    if len(rows_by_name) < 2:
        return arrays
    return {
        name: Table(np.array(rows), column_names=table.column_names)
        for name, rows in rows_by_name.items()
    }


class _Reader:
    """Reads the contents of one file, or of one typed text."""

    def __init__(self, contents: Contents, keys: StabilizerKeys) -> None:
        self._contents = contents
        self._keys = keys
        self._values: dict[str, Any] = {**_split_by_labels(contents.arrays), **contents.texts}

    def read(self, reading_log: ReadingLog) -> StabilizerInput:
        if not self._values:
            raise InputError("there are no Pauli strings, and no check matrix.")
        names = self._names_of_generators(reading_log)
        found = StabilizerInput(self._generators(names, reading_log) if names else None)

        # Logical operators and parameters belong to the code if they are in the same record.
        record = names[0].rpartition(".")[0] if names else ""
        left_out = []
        for name in self._values:
            role = _role(name)
            if name in names:
                continue
            is_own = name.rpartition(".")[0] == record
            if role in _FURTHER_ROLES and is_own and role not in found.further:
                with suppress(InputError) if role != "gauge" else at(name):
                    found.further[role] = self._further(name, role, found.generators)
                    continue
            left_out.append(name)
        if left_out:
            reading_log.assumed.append(f"{list_names(dict.fromkeys(left_out))}: not read")
        for name in left_out:
            if name.rpartition(".")[0] == record and self._may_be_signs(name, found.generators):
                reading_log.notes.append(
                    f'"{name}" may hold the signs of the generators, and is not read. Signs matter '
                    "under damping. To give them, write Pauli strings such as -ZZII"
                )
        for name, number in self._contents.numbers.items():
            parameter = _NAMES_OF_PARAMETERS.get(_last_name(name).lower())
            if parameter and name.rpartition(".")[0] == record:
                found.stated[parameter] = number
        if not found.generators and "gauge" not in found.further:
            raise InputError(f"it holds {list_names(self._values)}, but no generators.")
        return found

    def _may_be_signs(self, name: str, generators: Generators | None) -> bool:
        """Whether a value has one entry for each generator, and they do not all mean plus."""
        if name in self._contents.texts:
            entries = [line.text.strip() for line in self._contents.texts[name]]
            return any(re.fullmatch("[+-]*-[+-]*", entry) for entry in entries)
        values = self._values[name]
        if not generators or np.squeeze(np.empty(getattr(values, "shape", ()), "V0")).ndim != 1:
            return False
        values = np.ravel(values.toarray() if hasattr(values, "toarray") else values)
        if len(values) != len(generators.x) and not re.search("sign|phase", name.lower()):
            return False
        return bool(np.isin(values, (-1, 0, 1, 2)).all() and values.any() and (values != 1).any())

    def _names_of_generators(self, reading_log: ReadingLog) -> list[str]:
        """Name the one text or matrix that holds the generators, or the several that do so."""
        names = [name for name in self._values if _role(name) in (None, "generators")]
        if keys := self._keys.key:
            fields_of_the_record = [name for name in names if name.startswith(f"{keys[0]}.")]
            if len(keys) > 1 or not fields_of_the_record:
                return [full_name(key, self._values) for key in keys]
            names = fields_of_the_record
        if len(names) <= 1:
            return names
        if len(names) > _MOST_TRIED:
            raise self._ask_for_key(names)

        readings = []
        for chosen in self._possible_sets(names):
            try:
                generators = self._generators(chosen, ReadingLog())
            except TooLargeError:
                if any(map(_role, chosen)) or len(chosen) > 1:
                    raise
                continue
            except InputError:
                generators = None
            is_named = any(_role(name) or _last_name(name).lower() == "h" for name in chosen)
            if is_named or len(chosen) > 1 or (generators and generators.could_stabilise_a_code()):
                key = chosen[0] if len(chosen) == 1 else chosen
                is_usual = [_last_name(name).lower() for name in chosen] == ["h"]
                readings.append(
                    Reading(
                        chosen,
                        "the generators",
                        {"key": key},
                        plausibility=is_named or len(chosen) > 1,
                        usual=Usual.ALWAYS if is_usual else Usual.NO,
                    )
                )
        if not readings:
            raise self._ask_for_key(names)
        return decide(readings, reading_log, subject="the file", agree=lambda *_: False)

    def _ask_for_key(self, names: list[str]) -> InputError:
        return InputError(
            f"it holds several texts or arrays ({list_names(dict.fromkeys(names))}), and none is "
            'plainly the generators. Choose with key = "…".'
        )

    def _possible_sets(self, names: list[str]) -> list[list[str]]:
        """Group the names that can only be meant together. Each other name stands alone."""
        sets: dict[Any, list[str]] = {}
        for name in names:
            record, _, last_name = name.rpartition(".")
            is_numbered = re.fullmatch(r"(table|[gsSM]|row|gen\w*?|stab\w*?)?_?\d+", last_name)
            if _letter_of_half(name):
                sets.setdefault((record, "halves", name in self._contents.texts), []).append(name)
            elif is_numbered and (name in self._contents.texts or self._is_from_text(name)):
                sets.setdefault((record, "rows"), []).append(name)
            else:
                sets[name] = [name]
        return list(sets.values())

    def _is_from_text(self, name: str) -> bool:
        return isinstance(self._values[name], Table)

    def _generators(self, names: list[str], reading_log: ReadingLog) -> Generators:
        keys = self._keys
        dim = keys.dim or 2
        if all(name in self._contents.texts for name in names):
            lines = [line for name in names for line in self._contents.texts[name]]
            if self._contents.are_texts_bare:
                return tabulate_strings(lines, reading_log, dim, qubits=keys.qubits)
            return self._from_strings([line.text for line in lines], reading_log)

        matrices = [self._matrix(name, reading_log) for name in names]
        letters = list(map(_letter_of_half, names))
        if len(names) == 2 and (keys.key or set(letters) == {"x", "z"}):
            hx, hz = matrices[::-1] if letters == ["z", "x"] else matrices
            return read_two_matrices(hx, hz, reading_log, is_css=False)
        if len({matrix.entries.shape[1] for matrix in matrices}) > 1:
            raise InputError(f"the tables {list_names(dict.fromkeys(names))} differ in width.")
        stacked = matrices[0]._replace(entries=np.vstack([matrix.entries for matrix in matrices]))
        return read_check_matrix(stacked, keys.layout, reading_log)

    def _from_strings(self, strings: list[str], reading_log: ReadingLog) -> Generators:
        """Strings in a record may themselves be rows of bits, or have labels."""
        keys = StabilizerKeys(None, self._keys.layout, self._keys.dim, self._keys.qubits)
        text = "\n".join(strings)
        if pauli_text.holds_pauli_strings(text, keys.dim or 2):
            return read_pauli_strings(strings, reading_log, keys.dim or 2, qubits=keys.qubits)
        contents = parse_text(text, reading_log, qudit_levels=keys.dim or 2)
        if len(contents.arrays) != 1:
            raise InputError("these strings are no Pauli strings, and no rows of a check matrix.")
        (value,) = contents.arrays.values()
        return read_check_matrix(
            to_check_matrix(value, keys.dim, reading_log), keys.layout, reading_log
        )

    def _matrix(self, name: str, reading_log: ReadingLog) -> CheckMatrix:
        if name in self._contents.texts:
            raise InputError(f'"{name}" is text, and cannot be joined with a matrix.')
        return to_check_matrix(self._values[name], self._keys.dim, reading_log, self._contents)

    def _further(self, name: str, role: str, generators: Generators | None) -> Generators:
        """Read logical or gauge operators, on as many subsystems as the generators have."""
        dim = generators.dim if generators else self._keys.dim or 2
        if name in self._contents.texts:
            strings = [line.text for line in self._contents.texts[name]]
            return read_pauli_strings(strings, ReadingLog(), dim, generators, self._keys.qubits)
        matrix = self._matrix(name, ReadingLog())
        entries = matrix.entries
        if generators and entries.shape[1] == generators.subsystems and role[-2:] in ("_x", "_z"):
            halves = [entries, 0 * entries] if role == "logical_x" else [0 * entries, entries]
            matrix = matrix._replace(entries=np.hstack(halves))
        table = read_check_matrix(matrix, self._keys.layout or "halves", ReadingLog())
        if generators and table.subsystems != generators.subsystems:
            raise InputError(f"it acts on {table.subsystems} qubits.")
        return table
