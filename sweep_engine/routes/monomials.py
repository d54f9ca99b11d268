"""The route for damping, loss and erasure on several subsystems.

It applies when each row of each subsystem's Kraus operators has at most one non-zero entry. A Kraus
operator k = (k_1, k_2, …) of the whole system and an output level s = (s_1, s_2, …) then fix the
basis state n = (n_1, n_2, …) that they came from. No two *paths* n → s add up, and

    A[k, s, i] = ⟨n|codeword i⟩ · Π_j ⟨s_j|E_{k_j}|n_j⟩.

Call each distinct entry of the subsystems' operators a *symbol*. Under damping the symbols are 1,
√γ and √(1 − γ). Then each entry of A is a constant times a monomial in the symbols, such as
γ^(a/2) (1 − γ)^(b/2). The paths are listed once, and each distinct pair of a constant and a
monomial becomes a term. From that table `structure/` finds the blocks, and which of them are equal.
For each noise value, only the terms remain to be evaluated.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.devices.device import Array, Device
from sweep_engine.routes.base import Match, Point, TableRoute
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.structure.block_sets import Structure, analyse
from sweep_engine.structure.graphs import compact
from sweep_engine.structure.pattern import Entries, distinct, real_if_possible

_MOST_LEVELS = 64
"""Larger subsystems are left to the staged route, which can drop their nearly empty levels."""
_INDEX_LIMIT = 2**62
"""Output levels and monomials are numbered in int64, so there must be fewer than this."""


class _SubsystemKey(NamedTuple):
    """The Kraus operators of one subsystem, with symbols in place of their entries.

    Attributes:
        subsystem: The first subsystem that has these operators.
        shape: (operators, outputs, inputs).
        is_real: Whether the operators are real.
        places: The flat indices of their non-zero entries.
        symbols: The number of each such entry's symbol, negated if the entry is minus the symbol.
            Symbols are counted from 1, and symbol 1 is the number one.
    """

    subsystem: int
    shape: tuple[int, ...]
    is_real: bool
    places: tuple[int, ...]
    symbols: tuple[int, ...]


class _Moves(NamedTuple):
    """The non-zero entries of one subsystem's operators, sorted by their input level.

    Attributes:
        counts: (inputs,) how many moves start from each input level.
        ends: (inputs,) where the moves of each input level end in the following arrays.
        operator: (moves,) the Kraus operator of each move.
        output: (moves,) its output level.
        key_step: (moves,) what its symbol adds to a path's key, before any stride is applied.
        is_negative: (moves,) whether it carries a minus sign.
    """

    counts: np.ndarray
    ends: np.ndarray
    operator: np.ndarray
    output: np.ndarray
    key_step: np.ndarray
    is_negative: np.ndarray


def _signed_symbols(entries: list[complex], symbol_of_value: dict[complex, int]) -> tuple[int, ...]:
    """Give each entry its symbol, and add new values to the dictionary. x and −x share one."""
    symbols = []
    for entry in entries:
        if entry.real >= 0:
            symbols.append(symbol_of_value.setdefault(entry, len(symbol_of_value) + 1))
        else:
            symbols.append(-symbol_of_value.setdefault(-entry, len(symbol_of_value) + 1))
    return tuple(symbols)


class Monomials(TableRoute):
    """Lists every path from a codeword's basis states through the operators of each subsystem.

    The structure key has a `_SubsystemKey` for each distinct subsystem. `Point.noise` holds the
    values of the symbols, in order.
    """

    name = "monomials"
    takes_turned_codewords = True
    structure_key: tuple[_SubsystemKey, ...]

    def __init__(self, noisy: NoisyCode, structure_key: tuple[_SubsystemKey, ...]) -> None:
        super().__init__(noisy, structure_key)
        self._output_dims = noisy.output_dims
        self._alike = noisy.alike
        self._is_real = all(key.is_real for key in structure_key)
        self._radix = len(self.dims) + 1  # A path meets a symbol or a sign from 0 to n times.

        # A symbol table holds the signed symbols [operator, output, input], with 0 for a zero.
        self._distinct_tables: dict[int, np.ndarray] = {}
        for key in structure_key:
            table = np.zeros(key.shape, np.int64)
            table.flat[list(key.places)] = key.symbols
            self._distinct_tables[key.subsystem] = table
        self._symbol_tables = [self._distinct_tables[first] for first in noisy.alike]

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept several subsystems, each with one stage whose rows have at most one entry."""
        if len(noisy.dims) < 2:
            return None
        symbol_of_value: dict[complex, int] = {1.0: 1}
        keys = []
        operator_count = 1
        column_count = noisy.code.logical_dim  # A column is an output level and a codeword.
        path_key_count = len(noisy.dims) + 1
        for subsystem in noisy.distinct:
            stages = noisy.stages[subsystem]
            if len(stages) != 1 or stages[0].output_dim > _MOST_LEVELS:
                return None
            operators = stages[0].rephased_operators
            entries = operators.ravel()
            nonzero = entries.nonzero()[0]
            places = tuple(nonzero.tolist())
            input_dim = noisy.dims[subsystem]
            occupied_rows = {place // input_dim for place in places}
            if len(occupied_rows) < len(places):
                return None
            symbols = _signed_symbols(entries[nonzero].tolist(), symbol_of_value)
            is_real = operators.dtype.char == "d"
            keys.append(_SubsystemKey(subsystem, operators.shape, is_real, places, symbols))

            repeats = noisy.alike.count(subsystem)
            operator_count *= len(operators) ** repeats
            column_count *= operators.shape[1] ** repeats
            path_key_count *= len(set(symbols)) ** repeats
        if operator_count > column_count:
            return None  # So many operators are better compressed as they grow, stage by stage.
        if column_count >= _INDEX_LIMIT or path_key_count >= _INDEX_LIMIT:
            return None
        return Match(tuple(keys), list(symbol_of_value))

    def count_entries(self) -> float:
        """Count the paths. From one basis state, the subsystems' numbers of moves multiply."""
        states, _ = self.code.words.nonzero()
        moves_from_level = {
            first: (table != 0).sum(axis=(0, 1)) for first, table in self._distinct_tables.items()
        }
        paths = np.ones(len(states))
        for first, levels in zip(self._alike, self._input_levels(states), strict=True):
            paths *= moves_from_level[first][levels]
        return float(paths.sum())

    def _input_levels(self, states: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.unravel_index(states, self.dims)

    def _moves(self, table: np.ndarray, *, counts_symbols: bool) -> _Moves:
        input_level, operator, output = table.transpose(2, 0, 1).nonzero()
        signed_symbol = table[operator, output, input_level]
        symbol = np.abs(signed_symbol)
        if counts_symbols:
            # Symbol 1 is the number one, which need not be counted. Its digit counts the signs.
            key_step = self._radix ** (symbol - 1) * (symbol > 1)
        else:
            _, key_step = compact(symbol)
        counts = np.bincount(input_level, minlength=table.shape[2])
        return _Moves(counts, counts.cumsum(), operator, output, key_step, signed_symbol < 0)

    def _list_paths(
        self, states: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """List every path that starts from one of some basis states, one subsystem at a time.

        A path's *key* is an integer that fixes its sign and its monomial. The lowest digit, in base
        n + 1 for n subsystems, counts the minus signs. Each higher digit counts one symbol. If
        there are too many symbols for that, the higher digits name the symbol on each subsystem
        instead; equal monomials may then have different keys, which only hides equal blocks.

        Args:
            states: (states,) basis states of the whole input space. They may repeat.

        Returns:
            Four arrays of the shape (paths,): the position in `states` from which each path starts,
            its Kraus operator, its output level, and its key.
        """
        symbol_count = max(abs(symbol) for key in self.structure_key for symbol in key.symbols)
        counts_symbols = self._radix**symbol_count < _INDEX_LIMIT
        moves_of = {
            first: self._moves(table, counts_symbols=counts_symbols)
            for first, table in self._distinct_tables.items()
        }
        key_stride = 1 if counts_symbols else self._radix
        origin = np.arange(len(states))
        kraus = level = key = np.zeros(len(states), np.int64)
        for first, input_levels in zip(self._alike, self._input_levels(states), strict=True):
            moves = moves_of[first]
            operator_count, output_dim, _ = self._distinct_tables[first].shape

            # Each path so far is the parent of one branch for each move from its input level.
            input_level = input_levels[origin]
            branches = moves.counts[input_level]
            parent = np.arange(len(origin)).repeat(branches)
            # A parent's branches and its moves are both consecutive, so one offset links them.
            move = np.arange(len(parent)) + (moves.ends[input_level] - branches.cumsum())[parent]

            origin = origin[parent]
            kraus = (kraus * operator_count)[parent] + moves.operator[move]
            level = (level * output_dim)[parent] + moves.output[move]
            key = key[parent] + (moves.key_step * key_stride + moves.is_negative)[move]
            if not counts_symbols:
                key_stride *= int(moves.key_step.max()) + 1
        return origin, kraus, level, key

    def _symbols_along(
        self, states: np.ndarray, kraus: np.ndarray, level: np.ndarray
    ) -> np.ndarray:
        """Look up the symbols of some paths, as (paths, subsystems) indices into `Point.noise`."""
        tables = self._symbol_tables
        operators = np.unravel_index(kraus, [len(table) for table in tables])
        outputs = np.unravel_index(level, self._output_dims)
        subsystems = zip(tables, operators, outputs, self._input_levels(states), strict=True)
        return np.abs(np.stack([table[k, s, n] for table, k, s, n in subsystems], axis=1)) - 1

    def find_structure(self) -> Structure:
        """List the paths, give those with equal values the same term, and find the blocks.

        This also records each term's constant and symbols, for `terms`. Arrays over all paths set
        the peak of the memory, so each is deleted or overwritten as soon as it has served.
        """
        codewords = self.code.words
        states, logical = np.nonzero(codewords)
        origin, kraus, level, key = self._list_paths(states)
        distinct_keys, key = compact(key)  # From here on, `key` is a position in `distinct_keys`.

        minus_signs = distinct_keys % self._radix
        sign_of_key = 1 - 2 * (minus_signs % 2)
        amplitudes = codewords[states, logical][origin] * sign_of_key[key]
        if self._is_real:
            amplitudes = real_if_possible(kraus, amplitudes)
        constants, constant = distinct(amplitudes)
        del amplitudes

        # A term is a distinct pair of a monomial and a constant. Any path of it shows its symbols.
        _, monomial_of_key = compact(distinct_keys // self._radix)
        pairs, term = compact(monomial_of_key[key] * len(constants) + constant)
        example_path = np.empty(len(pairs), np.int64)
        example_path[term] = np.arange(len(term))
        del key, constant
        self._term_constants = constants[pairs % len(constants)]
        self._term_symbols = self._symbols_along(
            states[origin[example_path]], kraus[example_path], level[example_path]
        )

        itemsize = constants.itemsize if self._is_real else 16
        logical = logical[origin]
        del origin
        logical_dim = codewords.shape[1]
        entries = Entries(kraus, level, logical, term, self._output_dims, logical_dim, itemsize)
        return analyse(entries)

    @property
    def numbers_per_point(self) -> int:
        """Twice the number of terms, since `terms` holds a product and its next factor."""
        return 2 * self.structure.terms

    def terms(self, points: Sequence[Point], device: Device) -> Array:
        """Multiply each term's constant by its symbol on each subsystem, as (points, terms)."""
        dtype = float if self._is_real else complex
        symbol_values = device.put(np.array([point.noise for point in points], dtype))
        terms = device.put(self._term_constants)
        for symbols_on_subsystem in self._term_symbols.T:
            terms = terms * device.take(symbol_values, symbols_on_subsystem, axis=1)
        return terms

    def kraus_weights(self, point: Point) -> np.ndarray:
        """Sum |A|² over the paths of each Kraus operator, without writing out the zeros of A."""
        codewords = self.code.words
        states, logical = np.nonzero(codewords)
        origin, kraus, level, _ = self._list_paths(states)
        squared_symbols = np.abs(point.noise) ** 2
        weights = np.abs(codewords[states, logical][origin]) ** 2
        weights *= squared_symbols[self._symbols_along(states[origin], kraus, level)].prod(axis=1)
        operator_count = math.prod(len(table) for table in self._symbol_tables)
        return np.bincount(kraus, weights, operator_count)
