"""The route for Kraus operators that are given in full, on the whole space.

The factor is then just the product A[k, s, i] = Σ_n E_k[s, n] V[n, i] of the operators with the
codewords V. Nothing is known of its blocks beforehand, so they are read from its zeros: operator k
and output level s are in the same block if A[k, s, i] ≠ 0 for some i. Entries of equal value are
given the same term, which lets `structure/` recognise equal blocks.

The zeros and the equalities are the structure key. They are usually the same along a noise axis,
so the blocks are found once for all of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.mixture import MixedStage
from sweep_engine.channels.stages import Matrices
from sweep_engine.devices.device import Array, Device
from sweep_engine.routes import small_factors
from sweep_engine.routes.base import Match, Point, TableRoute
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.structure.block_sets import Structure, analyse
from sweep_engine.structure.graphs import compact, leaders
from sweep_engine.structure.pattern import Entries, distinct, real_if_possible

_SAMPLE_SIZE = 512
"""About so many entries are sorted to tell whether sorting them all would be worth its time."""
_TIE_RTOL = 1e-14
"""Entries of the sample count as equal if their moduli differ by no more than this, relatively."""
_LEAST_TIED_SHARE = 0.1
"""With fewer ties in the sample, equal blocks are not looked for. That can cost time only."""


class _StructureKey(NamedTuple):
    """Where the factor is not zero, and which of its entries are equal.

    Attributes:
        operators: The number of Kraus operators.
        output_dim: The number of output levels.
        itemsize: 8 if the entries are real, and 16 if they are complex.
        places: The flat indices of the non-zero entries in A[k, s, i], as the bytes of an int64
            array, since a key must be hashable.
        entry_terms: The term of each of those entries, also as bytes. It is empty if every entry
            is a term of its own.
    """

    operators: int
    output_dim: int
    itemsize: int
    places: bytes
    entry_terms: bytes


def _has_many_ties(values: np.ndarray) -> bool:
    """Tell from a sample whether so many values are equal that some blocks may be."""
    stride = max(len(values) // _SAMPLE_SIZE, 1)
    sample = np.sort(np.abs(values[::stride]))
    is_tied = sample[1:] - sample[:-1] <= _TIE_RTOL * sample[1:]
    return bool(np.mean(is_tied) > _LEAST_TIED_SHARE)


def _applied(stage: Matrices, codewords: np.ndarray) -> np.ndarray:
    """Return the factor. A mixture's comes from its branches, and not from its own operators."""
    if isinstance(stage, MixedStage):
        placed = [branch.placed for branch in stage.branches]
        return stage.joined([small_factors.noisy_codewords(each, codewords) for each in placed])
    operator_count, output_dim, input_dim = stage.operators.shape
    flat_factor = stage.operators.reshape(-1, input_dim) @ codewords
    return flat_factor.reshape(operator_count, output_dim, -1)


class Whole(TableRoute):
    """Applies a stack of Kraus operators to the codewords. `Point.noise` is the terms' values."""

    name = "whole"
    takes_turned_codewords = True
    structure_key: _StructureKey

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept a channel that is one stack of matrices, and compute the noisy codewords.

        They are computed on the host. That takes one pass over the operators, and so would sending
        the operators to a GPU.
        """
        stage = noisy.stages[0][0]
        if len(noisy.dims) > 1 or len(noisy.stages[0]) > 1 or not isinstance(stage, Matrices):
            return None
        codewords = noisy.code.words
        factor = _applied(stage, codewords)
        operator_count, output_dim, _ = factor.shape
        flat_factor = factor.ravel()
        places = np.flatnonzero(flat_factor != 0)
        values = flat_factor[places]
        if np.iscomplexobj(values):
            entries_per_operator = output_dim * codewords.shape[1]
            values = real_if_possible(places // entries_per_operator, values)

        entry_terms = b""
        if len(values) > 1 and _has_many_ties(values):
            # Terms are numbered by their first entry, and not by size, since the order of their
            # sizes changes along a noise axis.
            _, rank_by_size = distinct(values)
            first_entries, terms = compact(leaders(rank_by_size))
            values = values[first_entries]
            entry_terms = terms.astype(np.int64).tobytes()
        key = _StructureKey(
            operator_count, output_dim, values.itemsize, places.tobytes(), entry_terms
        )
        return Match(key, values)

    def count_entries(self) -> float:
        """Count the non-zero entries that `match` found."""
        return len(self.structure_key.places) / np.dtype(np.int64).itemsize

    def find_structure(self) -> Structure:
        """Unpack the entries from the structure key, and sort them into blocks."""
        key = self.structure_key
        logical_dim = self.code.logical_dim
        places = np.frombuffer(key.places, np.int64)
        if key.entry_terms:
            term = np.frombuffer(key.entry_terms, np.int64)
        else:
            term = np.arange(len(places))
        row = places // logical_dim  # A row is a pair (Kraus operator, output level).
        kraus = row // key.output_dim
        level = row - kraus * key.output_dim
        logical = places - row * logical_dim
        output_dims = (key.output_dim,)
        return analyse(Entries(kraus, level, logical, term, output_dims, logical_dim, key.itemsize))

    def terms(self, points: Sequence[Point], device: Device) -> Array:
        """Send the values that `match` computed to the device, as (points, terms)."""
        return device.put(np.stack([point.noise for point in points]))
