"""Reading a device's calibration: the lifetimes T1 and T2 of each of its qubits.

The file is a table with a header, such as IBM's calibration CSV, or it is JSON. IBM's JSON lists
for each qubit some records with a `name`, a `value` and a `unit`. Any other columns are passed
over. `channels/relaxation.py` makes a channel of the result.
"""

import csv
import json
import math
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from sweep_engine.errors import InputError, at
from sweep_engine.inputs.containers.lines import check_size_of_table
from sweep_engine.inputs.text import read_text
from sweep_engine.parameters import show

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
"""The units of time that are known."""

_UNIT = r"(?P<unit>[mun]?s)(?:ec)?"
# Matches the name of a column such as "T1", "t1_us", "T2* (us)" or "T2 echo [ms]".
_LIFETIME_HEADING = re.compile(
    rf"t_?(?P<which>[12])[ _]?(?:\*|star|echo|e|ramsey|r|time)?(?:[ _(\[/]*(?:in )?{_UNIT}[)\]]?)?"
)
_QUBIT_HEADING = re.compile(r"|q|#|id|index|name|qubits?([ _]?(id|index|number|no\.?|name))?")
# Matches a qubit's number, as in "3", "Q3" or "qubit_3".
_QUBIT_NUMBER = re.compile(r"(?:q|qb|qubit)?[ _]?(\d{1,9})(?:\.0)?")
_LIFETIME = re.compile(rf"(?P<number>[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf)) *(?:{_UNIT})?")
_MISSING = ("", "-", "nan", "none", "null", "na", "n/a", "undefined")
_WITH_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_DELIMITERS = ",;\t|"


class Lifetimes(NamedTuple):
    """T1 and T2 of one qubit. One that the file lacks is NaN."""

    t1: float
    t2: float


class DeviceTable(NamedTuple):
    """What a file says of a device.

    Attributes:
        lifetimes: those of each qubit, by its number, in the file's order.
        unit: the key of `SECONDS_IN` that they are all in, or None if the file names no unit.
        assumed: messages on what was left out, or left open.
    """

    lifetimes: dict[int, Lifetimes]
    unit: str | None
    assumed: tuple[str, ...]


class _Duration(NamedTuple):
    number: float
    unit: str | None


def read_device_table(path: Path) -> DeviceTable:
    """Read the lifetimes in a file. If their units differ, all get the commonest of them.

    Raises:
        InputError: if the file has no T1 and T2, or one of them is not a positive number.
    """
    text = read_text(path)
    with at(str(path)):
        check_size_of_table(text)
        rows = _rows_of_json(text) if text.lstrip()[:1] in ("{", "[") else _rows_of_text(text)
        header, *body = ([_plain(cell) for cell in row] for row in rows)
        assumed: list[str] = []
        rows_by_qubit = _by_qubit(header, body, assumed)
        columns = [_column_of(which, header) for which in "12"]
        durations = {}
        for qubit, row in rows_by_qubit.items():
            with at(f"qubit {qubit}"):
                durations[qubit] = [_duration(row[n], unit) for n, unit in columns]
        return _in_one_unit(durations, assumed)


def _plain(cell: Any) -> str:
    """Return a cell in lower case, with "us" for "µs" and "t1" for "T₁"."""
    return unicodedata.normalize("NFKC", str(cell)).replace("μ", "u").strip().lower()


def _names_both_lifetimes(cells: list[str]) -> bool:
    headings = (_LIFETIME_HEADING.fullmatch(_plain(cell)) for cell in cells)
    return {heading["which"] for heading in headings if heading} == {"1", "2"}


def _no_header() -> InputError:
    return InputError(
        'it names no columns T1 and T2. Give it a header such as "qubit,T1 (us),T2 (us)". The '
        f"units may be {', '.join(SECONDS_IN)}, or be left out."
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r" +(?=[(\[]|[mnuµμ]?s\b)", "", line).split()
    try:
        cells = next(csv.reader([line.strip("| ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter)
    return cells


def _with_decimal_points(rows: list[list[str]]) -> list[list[str]]:
    """Turn decimal commas into points, unless every one of them could separate thousands."""
    with_commas = [n for row in rows for cell in row for n in re.findall(r"[\d.]+,[\d,.]+", cell)]
    if with_commas and all(_WITH_THOUSANDS.fullmatch(number) for number in with_commas):
        raise InputError(
            f"the comma in {with_commas[0]} could mark the decimals or the thousands. Write the "
            "numbers with a decimal point, and with no comma."
        )
    return [[re.sub(r"(?<=\d),(?=\d)", ".", cell) for cell in row] for row in rows]


def _rows_of_text(text: str) -> list[list[str]]:
    """Return the header, which is the first line that names T1 and T2, and the rows under it."""
    lines = text.split("\n")
    for position, line in enumerate(lines):
        for delimiter in f"{_DELIMITERS} ":
            header = _split(line.lstrip("#% "), delimiter)
            if _names_both_lifetimes(header):
                below = [
                    row
                    for row in lines[position + 1 :]
                    if re.search(r"\w", row) and not row.lstrip().startswith(("#", "%"))
                ]
                return [header, *_with_decimal_points([_split(row, delimiter) for row in below])]
    raise _no_header()


def _rows_of_json(text: str) -> list[list[Any]]:
    """Return a header and rows from a record for each qubit, or from a list for each lifetime."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {error}.") from None
    if isinstance(document, dict) and not _names_both_lifetimes(list(document)):
        document = document.get("qubits", document)
    if isinstance(document, dict) and _names_both_lifetimes(list(document)):
        columns = {name: cells for name, cells in document.items() if isinstance(cells, list)}
        if len(set(map(len, columns.values()))) != 1:
            raise InputError("its lists must have one entry for each qubit.")
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]

    if isinstance(document, dict):
        records = [{"qubit": name} | _as_record(entry) for name, entry in document.items()]
    else:
        records = list(map(_as_record, document if isinstance(document, list) else []))
    header = list(dict.fromkeys(name for record in records for name in record))
    if not _names_both_lifetimes(header):
        raise _no_header()
    return [header, *([record.get(name, "") for name in header] for record in records)]


def _as_record(entry: Any) -> dict[str, Any]:
    """Return one qubit's properties by name. IBM's list becomes such as {"T1": "95.2 us"}."""
    if not isinstance(entry, list):
        return entry if isinstance(entry, dict) else {}
    return {
        str(item.get("name")): f"{item['value']} {item.get('unit') or ''}"
        for item in entry
        if isinstance(item, dict) and item.get("value") is not None
    }


def _by_qubit(header: list[str], body: list[list[str]], assumed: list[str]) -> dict[int, list[str]]:
    """Number the rows by their column of qubits, or else from 0."""
    for row in body:
        if any(row[len(header) :]):
            raise InputError(f"the row {show(' '.join(row))} has more cells than the header.")
    body = [row + [""] * (len(header) - len(row)) for row in body]
    if not body:
        raise InputError("there is no qubit under its header.")
    named = [n for n, name in enumerate(header) if _QUBIT_HEADING.fullmatch(name)]
    named.sort(key=lambda n: not header[n].startswith("q"))
    numbers = [_QUBIT_NUMBER.fullmatch(row[named[0]]) for row in body] if named else []
    if not any(numbers):
        return dict(enumerate(body))

    rows: dict[int, list[str]] = {}
    for number, row in zip(numbers, body, strict=True):
        if not number:
            assumed.append(f"the row {show(row[named[0]])} is no qubit's, and is left out")
        elif rows.setdefault(int(number[1]), row) is not row:
            raise InputError(f"qubit {number[1]} has two rows. Keep one.")
    return rows


def _column_of(which: str, header: list[str]) -> tuple[int, str | None]:
    """Return the position and the unit of the column of T1 or T2, for "1" or "2"."""
    headings = {n: _LIFETIME_HEADING.fullmatch(name) for n, name in enumerate(header)}
    found = {n: name["unit"] for n, name in headings.items() if name and name["which"] == which}
    if not found:
        raise _no_header()
    if len(found) > 1:
        names = " and ".join(show(header[n]) for n in found)
        raise InputError(f"{names} may each be T{which}. Rename all but the one that you mean.")
    return found.popitem()


def _duration(cell: str, unit_of_column: str | None) -> _Duration:
    if cell in _MISSING:
        return _Duration(math.nan, unit_of_column)
    found = _LIFETIME.fullmatch(cell)
    if not found or float(found["number"]) < 0:
        raise InputError(f"{show(cell)} is no lifetime. The units are {', '.join(SECONDS_IN)}.")
    # A calibration that has failed is often recorded as 0.
    return _Duration(float(found["number"]) or math.nan, found["unit"] or unit_of_column)


def _in_one_unit(durations: dict[int, list[_Duration]], assumed: list[str]) -> DeviceTable:
    given = [each for pair in durations.values() for each in pair if not math.isnan(each.number)]
    units = Counter(each.unit for each in given)
    if None in units and len(units) > 1:
        raise InputError("some lifetimes have a unit, and others have none. Give all of them one.")
    common = units.most_common(1)[0][0] if units else None

    def converted(duration: _Duration) -> float:
        if not (common and duration.unit):
            return duration.number
        return duration.number * (SECONDS_IN[duration.unit] / SECONDS_IN[common])

    lifetimes = {qubit: Lifetimes(*map(converted, pair)) for qubit, pair in durations.items()}
    return DeviceTable(lifetimes, common, tuple(assumed))
