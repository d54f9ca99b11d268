"""Linear algebra over GF(2), and tables with an entry for every string of bits.

A string of bits is held as an integer, with qubit 1 as its most significant bit. Two strings add
by exclusive or. The routes for stabilizer codes use strings for basis states, patterns of errors
and syndromes, and index NumPy arrays by them.
"""

import functools
from collections.abc import Iterable, Sequence

import numpy as np

_QUBITS_PER_PASS = 5
"""`transform` joins so many 2 × 2 matrices into one. With more, it makes fewer passes over the
table, but does more arithmetic in each."""
_ENTRIES_PER_PIECE = 2**16
"""`transform` multiplies so many entries at a time, so that they stay in the processor's cache."""


def reduce_by_rows(string: int, echelon: Sequence[int]) -> tuple[int, list[int]]:
    """Add rows to a string until it has none of their leading bits.

    This is Gaussian elimination over GF(2). `Basis` uses it to find coordinates, and
    `operators.eliminate` to find which Pauli operators to multiply.

    Args:
        string: the string to reduce.
        echelon: nonzero strings, none of which has the leading bit of an earlier one.

    Returns:
        The remainder, which is 0 exactly if `string` is a sum of rows, and the positions in
        `echelon` of the rows that were added, in rising order.
    """
    added = []
    for position, row in enumerate(echelon):
        # Adding a row lowers the integer exactly if it clears the row's leading bit.
        if string ^ row < string:
            string ^= row
            added.append(position)
    return string, added


class Basis:
    """A basis of the space that some strings span. `string in basis` asks if it is in that space.

    Args:
        strings: the strings to start with. Any that is a sum of earlier ones is left out.

    Attributes:
        strings: the independent strings, unchanged and in the order in which they were added.
    """

    def __init__(self, strings: Iterable[int] = ()) -> None:
        self.strings: list[int] = []
        self._echelon: list[int] = []
        self._echelon_coordinates: list[int] = []
        for string in strings:
            self.add(string)

    def __len__(self) -> int:
        return len(self.strings)

    def __contains__(self, string: int) -> bool:
        remainder, _ = reduce_by_rows(string, self._echelon)
        return not remainder

    def add(self, string: int) -> int:
        """Extend the basis by a string, unless it is already a sum of the basis's strings.

        Returns:
            The string's coordinates: bit j says whether `strings[j]` is in the sum that gives it.
        """
        remainder, added_rows = reduce_by_rows(string, self._echelon)
        coordinates = 0
        for position in added_rows:
            coordinates ^= self._echelon_coordinates[position]
        if not remainder:
            return coordinates
        new_coordinate = 1 << len(self.strings)
        self._echelon.append(remainder)
        self._echelon_coordinates.append(coordinates | new_coordinate)
        self.strings.append(string)
        return new_coordinate


def span(strings: Iterable[int]) -> np.ndarray:
    """List all the sums of m strings.

    Returns:
        (2^m,) integers. Entry c is the sum of those `strings[j]` for which bit j of c is set, so
        the coordinates that `Basis.add` returns are indices into it.
    """
    sums = np.zeros(1, np.int64)
    for string in strings:
        sums = np.concatenate([sums, sums ^ string])
    return sums


def parities(strings: np.ndarray) -> np.ndarray:
    """Give 1 for each string with an odd number of ones, and 0 for each other."""
    return (np.bitwise_count(strings) & 1).astype(np.int64)


def mask_of(flags: Iterable[bool]) -> int:
    """Give the string that has a one for each qubit whose flag is set, starting with qubit 1."""
    return functools.reduce(lambda mask, flag: mask << 1 | int(flag), flags, 0)


def with_parities(equations: Iterable[tuple[int, int]]) -> int | None:
    """Find a mask whose overlap with each of some strings has the parity wanted.

    Args:
        equations: pairs of a string and a parity, 0 or 1.

    Returns:
        One such mask, which is 0 if that will do. It is None if there is none.
    """
    echelon: list[int] = []
    for string, parity in equations:
        row, _ = reduce_by_rows(string << 1 | parity, echelon)  # The parity is the lowest bit.
        if row == 1:
            return None
        if row:
            echelon.append(row)
    mask = 0
    for row in sorted(echelon):  # No earlier row has this row's leading bit.
        string, parity = divmod(row, 2)
        if (mask & string).bit_count() % 2 != parity:
            mask ^= 1 << (string.bit_length() - 1)
    return mask


def _all_products(factors: np.ndarray) -> np.ndarray:
    """For each string on these qubits, the product of the factors of the qubits that are 1."""
    products = np.ones(1, factors.dtype)
    for factor in factors[::-1].tolist():
        products = np.concatenate([products, products * factor])
    return products


class Products:
    """The function that takes a string s to the product of `factors[j]` over all j with s_j = 1.

    A table of all its values would have 2ⁿ entries. We keep one table for each half of the qubits,
    with about 2^(n/2) entries, and multiply two look-ups.

    Args:
        factors: (n,) one number for each qubit, starting with qubit 1.
    """

    def __init__(self, factors: np.ndarray) -> None:
        self._all_ones = 2 ** len(factors) - 1
        self._low_bits = len(factors) // 2
        high_bits = len(factors) - self._low_bits
        self._high_products = _all_products(factors[:high_bits])
        self._low_products = _all_products(factors[high_bits:])

    def __call__(self, strings: np.ndarray) -> np.ndarray:
        """Return the product for each of `strings`, in an array of the same shape."""
        low_mask = len(self._low_products) - 1
        low_products = self._low_products[strings & low_mask]
        return np.asarray(self._high_products[strings >> self._low_bits] * low_products)

    def on_zeros(self, strings: np.ndarray) -> np.ndarray:
        """Return for each of `strings` the product over the qubits that are 0 in it."""
        return self(strings ^ self._all_ones)


def transform(table: np.ndarray, matrices: Sequence[np.ndarray]) -> None:
    """Multiply a table over all strings by M₁ ⊗ … ⊗ Mₙ, in place.

    The tensor product is never formed, so the work grows as n 2ⁿ and not as 4ⁿ. With every M equal
    to [[1, 1], [1, -1]], this is the fast Walsh–Hadamard transform.

    Args:
        table: (2ⁿ,) a contiguous array that is indexed by strings. It is overwritten.
        matrices: one 2 × 2 matrix for each qubit, starting with qubit 1. Their products are cast
            to the table's dtype.
    """
    for qubits_done in range(0, len(matrices), _QUBITS_PER_PASS):
        factors = matrices[qubits_done : qubits_done + _QUBITS_PER_PASS]
        matrix = functools.reduce(np.kron, factors).astype(table.dtype)
        _apply_to_middle_axis(matrix, table.reshape(2**qubits_done, len(matrix), -1))


def _apply_to_middle_axis(matrix: np.ndarray, table: np.ndarray) -> None:
    """Work in place and in pieces, so that no second array of the table's size is needed."""
    leading_size, _, trailing_size = table.shape
    width = min(trailing_size, _ENTRIES_PER_PIECE // len(matrix))
    height = max(_ENTRIES_PER_PIECE // (len(matrix) * width), 1)
    for top in range(0, leading_size, height):
        for left in range(0, trailing_size, width):
            piece = table[top : top + height, :, left : left + width]
            if not piece.any():
                continue
            if width == 1:
                # This is one product of matrices, in place of a stack of products with a vector.
                piece[..., 0] = piece[..., 0] @ matrix.T
            else:
                piece[...] = matrix @ piece
