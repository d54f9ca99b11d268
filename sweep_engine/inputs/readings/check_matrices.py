"""The readings of one or two check matrices as a stabilizer code's generators.

A check matrix has a row for each generator, with its powers of X and Z on each subsystem. Its
columns may be [X|Z] or x1 z1 x2 z2 …, and it may have been saved transposed. Two matrices may be
the X checks and the Z checks of a CSS code, or the X half and the Z half of the same generators.

A reading is valid if its generators commute and leave a logical qubit. Few generators may commute
by chance, so an unusual reading counts only if it also detects every error on one subsystem.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError, TooLargeError
from sweep_engine.inputs.arrays import to_array
from sweep_engine.inputs.containers.contents import Contents
from sweep_engine.inputs.decision import Fit, Reading, Usual, decide
from sweep_engine.inputs.generators import Generators
from sweep_engine.inputs.reading_log import ReadingLog

LAYOUTS = ("halves", "interleaved", "halves_transposed", "interleaved_transposed")
"""The values of the key `layout`."""
_DESCRIPTIONS = (
    "a matrix [X|Z]",
    "a matrix with the columns x1 z1 x2 z2 …",
    "the transpose of a matrix [X|Z]",
    "a matrix with the rows x1 z1 x2 z2 …",
)

# Matches a column's name, such as "x1" or "z_12".
_COLUMN_NAME = re.compile(r"(?P<letter>[xz])_?(?P<qubit>\d{1,9})")
# Matches "GF(3)" or "GF(2^4)".
_GALOIS_FIELD = r"GF\(\s*(?P<base>\d{1,9})(?P<exponent>\^\d+)?\s*\)"
# Matches "Field: GF(3)", which declares the field.
_DECLARED_FIELD = re.compile(rf"Field:\s*{_GALOIS_FIELD}")
# Matches the field anywhere in a comment, as in "a code over gf(3)".
_MENTIONED_FIELD = re.compile(_GALOIS_FIELD, re.IGNORECASE)


class CheckMatrix(NamedTuple):
    """A check matrix whose entries have not been checked yet.

    Attributes:
        entries: (generators, columns) numbers. In QDistRnd's complex form there is one column for
            each subsystem, with the power of X as the real part and that of Z as the imaginary.
        dim: the number of levels of each subsystem.
        is_matrix_market: whether it comes from a Matrix Market file, where no order of the columns
            is customary.
        is_ordered_by_header: whether named columns have been sorted into the order [X|Z].
    """

    entries: np.ndarray
    dim: int
    is_matrix_market: bool = False
    is_ordered_by_header: bool = False


def to_check_matrix(
    value: Any, dim: int | None, reading_log: ReadingLog, container: Contents | None = None
) -> CheckMatrix:
    """Take a check matrix from a dense or sparse array, a `Table`, or nested lists.

    Args:
        value: (generators, columns) numbers, or a single row. It may have no rows.
        dim: the number of levels of each subsystem, if the user gave it.
        reading_log: is told of a finite field that is taken from a comment.
        container: the file that it comes from.
    """
    # The shape is checked first, so that a huge sparse matrix is never written out.
    shape = value.shape if hasattr(value, "shape") else to_array(value, "entries").shape
    if len(shape) not in (1, 2):
        raise InputError(f"the shape is {shape}; a check matrix has rows and columns.")
    limits.check_check_matrix(rows=shape[0] if len(shape) == 2 else 1, columns=shape[-1])
    entries = np.atleast_2d(np.zeros(shape) if 0 in shape else to_array(value, "entries"))
    if container and container.is_matrix_market:
        # The file's own type decides, since `to_array` makes a matrix real if it has no Z part.
        entries = entries.astype(complex) if np.iscomplexobj(value) else entries
        return _reduced_in_its_field(entries, _field_size(container.comments, dim, reading_log))
    order = _column_order(getattr(value, "column_names", []))
    if order is None or len(order) != entries.shape[1]:
        return CheckMatrix(entries, dim or 2)
    return CheckMatrix(entries[:, order], dim or 2, is_ordered_by_header=True)


def _column_order(header: list[str]) -> list[int] | None:
    """Find the order that sorts the columns to x1 x2 … z1 z2 …, if the header names them so."""
    matches = [_COLUMN_NAME.fullmatch(name.lower()) for name in header]
    sort_keys = [(match["letter"], int(match["qubit"])) for match in matches if match]
    if len(sort_keys) != len(header) or {letter for letter, _ in sort_keys} != {"x", "z"}:
        return None
    return sorted(range(len(header)), key=lambda column: sort_keys[column])


def _field_size(comments: str, dim: int | None, reading_log: ReadingLog) -> int | None:
    """Find the field in the comments. The user's `dim` overrides a mention, but no declaration."""
    field = _DECLARED_FIELD.search(comments)
    if not field and not dim:
        field = _MENTIONED_FIELD.search(comments)
    if not field:
        return dim
    size = int(field["base"])
    if field["exponent"] not in (None, "^1") or not limits.is_prime(size):
        raise InputError(f"the matrix is over {field[0]}; only fields of prime size are read.")
    if dim not in (None, size):
        raise InputError(f"the matrix is over GF({size}), but dim = {dim}.")
    if size > 2:
        reading_log.assumed.append(f"the field is GF({size}), as a comment says; dim overrides it")
        reading_log.was_misread = True  # The first release read every matrix over GF(2).
    return size


def _reduced_in_its_field(entries: np.ndarray, dim: int | None) -> CheckMatrix:
    """With no field named, entries of at most 1 in size are taken to mean qubits."""
    largest = np.abs([entries.real, entries.imag]).max()
    if not dim and largest > 1:
        raise InputError(
            f"the matrix holds {largest:g}, but names no field. Give dim: 2 for qubits, or a "
            "prime p for qudits over GF(p)."
        )
    dim = dim or 2
    reduced = entries.real % dim
    if np.iscomplexobj(entries):
        reduced = reduced + 1j * (entries.imag % dim)
    return CheckMatrix(reduced, dim, is_matrix_market=True)


def _graded(
    generators: Generators, description: str, keys: dict[str, str], *, is_usual: bool
) -> Reading[Generators]:
    is_valid = generators.could_stabilise_a_code()
    is_plausible = is_valid and generators.detect_every_single_error()
    if is_usual:  # If it is taken though not valid, building the code says which rows are at fault.
        fit = Fit.EXACT if is_valid else Fit.LAST_RESORT
        usual = Usual.ALWAYS
    else:
        fit = Fit.EXACT if is_plausible else Fit.NONE
        usual = Usual.NO
    return Reading(generators, description, keys, fit, int(is_plausible), usual)


def _in_layout(matrix: CheckMatrix, layout: str) -> Generators | None:
    entries = matrix.entries.T if layout.endswith("transposed") else matrix.entries
    if entries.shape[1] % 2:
        return None
    if layout.startswith("halves"):
        x_half, z_half = np.hsplit(entries, 2)
        return _from_powers(x_half, z_half, matrix.dim)
    return _from_powers(entries[:, ::2], entries[:, 1::2], matrix.dim)


def read_check_matrix(
    matrix: CheckMatrix, layout: str | None, reading_log: ReadingLog
) -> Generators:
    """Read a single check matrix.

    Args:
        matrix: its entries.
        layout: one of `LAYOUTS`, or None if the user did not say.
        reading_log: is told which reading was taken.
    """
    entries = matrix.entries
    if np.iscomplexobj(entries):
        return _from_powers(entries.real, entries.imag, matrix.dim)
    layout = "halves" if matrix.is_ordered_by_header else layout
    readings = []
    for tried, description in zip(LAYOUTS, _DESCRIPTIONS, strict=True):
        is_usual = tried == (layout or "halves")
        if layout and not is_usual:
            continue
        try:
            generators = _in_layout(matrix, tried)
        except TooLargeError:
            if is_usual:
                raise
            continue
        if generators:
            keys = {} if layout else {"layout": tried}
            readings.append(_graded(generators, description, keys, is_usual=is_usual))
            if matrix.is_matrix_market and not layout and tried in LAYOUTS[:2]:
                readings[-1] = _as_in_matrix_market(readings[-1], is_usual=is_usual)
    if not any(reading.fit for reading in readings):
        raise InputError(
            f"an [X|Z] matrix has an even number of columns, not {entries.shape[1]}. "
            "For a CSS code, give hx and hz."
        )
    subject = f"the check matrix of shape {entries.shape}"
    return decide(readings, reading_log, subject=subject, agree=Generators.is_same_as)


def _as_in_matrix_market(reading: Reading[Generators], *, is_usual: bool) -> Reading[Generators]:
    """Both orders of the columns are common in such files, so neither is preferred."""
    assert reading.meaning
    is_valid = reading.meaning.could_stabilise_a_code()
    fit = Fit.EXACT if is_valid else Fit.LAST_RESORT if is_usual else Fit.NONE
    return Reading(reading.meaning, reading.description, reading.keys, fit, reading.plausibility)


def read_two_matrices(
    hx: CheckMatrix, hz: CheckMatrix, reading_log: ReadingLog, *, is_css: bool
) -> Generators:
    """Read an X matrix and a Z matrix. The table has the X checks first.

    Args:
        hx, hz: the matrices.
        reading_log: is told which reading was taken.
        is_css: whether the user has given them as those of a CSS code, and not a file's names.
    """
    if hx.dim != hz.dim:
        raise InputError(f"hx is over GF({hx.dim}), and hz over GF({hz.dim}). Give dim.")
    x_checks, z_checks = hx.entries, hz.entries
    if x_checks.shape[1] != z_checks.shape[1]:
        raise InputError(
            f"hx has {x_checks.shape[1]} columns and hz has {z_checks.shape[1]}: one for each "
            "qubit."
        )
    if not is_css and x_checks.shape[1] % 2 == 0:
        x_of_x_checks, z_of_x_checks = np.hsplit(x_checks, 2)
        x_of_z_checks, z_of_z_checks = np.hsplit(z_checks, 2)
        are_padded = not z_of_x_checks.any() and not x_of_z_checks.any()
        if are_padded and not (x_of_x_checks @ z_of_z_checks.T % hx.dim).any():
            # Both are rows of [X|Z]. As a CSS code, half of the qubits would have no X check.
            stacked = CheckMatrix(np.vstack([x_checks, z_checks]), hx.dim)
            return read_check_matrix(stacked, "halves", reading_log)

    x_powers = np.vstack([x_checks, 0 * z_checks])
    z_powers = np.vstack([0 * x_checks, z_checks])
    css = _from_powers(x_powers, z_powers, hx.dim)
    readings = [_graded(css, "the X checks and the Z checks of a CSS code", {}, is_usual=True)]
    if x_checks.shape == z_checks.shape and not css.could_stabilise_a_code():
        halves = _from_powers(x_checks, z_checks, hx.dim)
        readings.append(_graded(halves, "the two halves of [X|Z]", {}, is_usual=False))
    chosen = decide(readings, reading_log, subject="hx with hz", agree=Generators.is_same_as)
    if chosen is not css:
        reading_log.assumed.append(
            "hx and hz are the two halves of [X|Z], as they make no CSS code"
        )
    return chosen


def _from_powers(x_powers: np.ndarray, z_powers: np.ndarray, dim: int) -> Generators:
    """Check that the entries are powers of X and Z. On qudits they may be negative."""
    if not x_powers.size:
        raise InputError("the check matrix is empty.")
    allowed = np.arange(2) if dim == 2 else np.arange(1 - dim, dim)
    for powers in (x_powers, z_powers):
        invalid = powers[~np.isin(powers, allowed)]
        if invalid.size:
            rule = "0 and 1" if dim == 2 else f"whole numbers below dim = {dim}"
            hint = ""
            if dim == 2:
                hint = " For qudits, give their dim. For GF(4), write I, X, Y and Z for 0 to 3."
            raise InputError(f"a check matrix holds only {rule}, not {invalid[0]:g}.{hint}")
    x = x_powers.real.astype(np.int64) % dim
    z = z_powers.real.astype(np.int64) % dim
    return Generators(x, z, dim)
