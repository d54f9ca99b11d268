"""Parsing the two text formats of sparse matrices: Matrix Market, and MacKay's alist."""

import io
import re
from pathlib import Path

import numpy as np

from sweep_engine import limits
from sweep_engine.errors import InputError
from sweep_engine.inputs.containers.contents import UNNAMED, Contents
from sweep_engine.inputs.containers.lines import without_comments
from sweep_engine.inputs.reading_log import ReadingLog

# Matches a whole comment line of a Matrix Market file.
_MARKET_COMMENT = re.compile(r"^[ \t]*%.*", re.MULTILINE)
# Matches two lines of two numbers each, and then a longer line. A table's rows are equally long.
_ALIST_START = re.compile(r"\s*([1-9]\d*)[ \t]+\d+\s*\n\s*\d+[ \t]+\d+\s*\n\s*\d+ +\d+ +\d")
# Matches a whole number with no sign, short enough that sums of them cannot overflow.
_ALIST_NUMBER = re.compile(r"[0-9]{1,9}")
_ALIST_HEADER_NUMBERS = 4
"""An alist file starts with the two sizes and the two largest weights."""


def is_matrix_market(text: str) -> bool:
    """Say whether a text starts with the banner of a Matrix Market file."""
    return text.lstrip().lower().startswith("%%matrixmarket")


def parse_matrix_market(text: str) -> Contents:
    """Parse a Matrix Market file through SciPy, after checking the sizes that it declares."""
    from scipy.io import mminfo, mmread

    bare = "".join(f"{line.strip()}\n" for line in text.split("\n") if line.strip())
    try:
        rows, columns, entry_count, *_ = mminfo(io.StringIO(bare))
        limits.check_unpacked(8.0 * rows * columns, Path("the matrix"))
        if entry_count > len(bare) or rows * columns == 0:
            raise ValueError(f"it promises {entry_count} entries")
        matrix = mmread(io.StringIO(bare))
    except InputError:
        raise
    except (ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"this is no valid Matrix Market file: {error}") from None
    comments = "\n".join(_MARKET_COMMENT.findall(text))
    return Contents({UNNAMED: matrix}, is_matrix_market=True, comments=comments)


def is_alist(text: str) -> bool:
    """Say whether a text is in the alist format, by its first three lines."""
    return bool(_ALIST_START.match(text))


def parse_alist(text: str, reading_log: ReadingLog) -> Contents:
    """Parse a sparse matrix of zeros and ones in MacKay's alist format.

    The file gives, in order: the numbers of columns and of rows; the largest weight of a column and
    of a row; the weight of each column and of each row; and the positions of the ones in each
    column and in each row. Positions count from 1, and zeros may pad their lists.

    Args:
        text: the whole file. It may also put the rows first throughout, so we take the smaller
            of the two sizes for the number of rows.
        reading_log: the log to which it is added if the rows come first.
    """
    cells = [cell for line in without_comments(text) for cell in line.text.split()]
    if len(cells) < _ALIST_HEADER_NUMBERS or not all(map(_ALIST_NUMBER.fullmatch, cells)):
        raise InputError("an alist file holds whole numbers: the sizes, weights and positions.")
    numbers = np.array(cells, np.int64)
    columns, rows = numbers[:2].tolist()
    side = max(columns, rows)
    limits.check_check_matrix(rows=0, columns=side)

    list_count = columns + rows
    weights, padded_positions = np.split(numbers[_ALIST_HEADER_NUMBERS:], [list_count])
    positions = padded_positions[padded_positions > 0] - 1
    if len(weights) < list_count or weights.sum() != len(positions) or (positions >= side).any():
        raise InputError("the alist file's positions do not match its sizes and weights.")

    # The file describes the matrix twice. Both descriptions are padded to a square, and compared.
    list_of_position = np.arange(list_count).repeat(weights)
    in_column_list = list_of_position < columns
    in_row_list = ~in_column_list
    by_column = np.zeros((side, side), np.int64)
    by_column[list_of_position[in_column_list], positions[in_column_list]] = 1
    by_row = np.zeros((side, side), np.int64)
    by_row[list_of_position[in_row_list] - columns, positions[in_row_list]] = 1
    if (by_row != by_column.T).any():
        raise InputError("the alist file's columns and rows describe different matrices.")

    if columns < rows:
        reading_log.assumed.append(
            "the alist file lists its rows first, since it has fewer of them"
        )
        return Contents({UNNAMED: by_column[:columns, :rows]})
    return Contents({UNNAMED: by_row[:rows, :columns]})
