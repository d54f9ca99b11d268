"""Reducing a concatenated code under its noise to the outer code under an effective channel.

Each subsystem of the outer code is encoded by an isometry W, and then suffers the operators E_k.
That is the same as the outer code under the operators E_k W on each subsystem. Nothing is decoded,
so the recovery still sees all that the inner code has learnt. The effective operators are then
written on as few levels as suffice, and the outer code takes whichever route suits it. Under loss,
for example, a dual rail becomes an erasure channel.

A user's own codewords on several modes are such a concatenation too, if each mode's reduced state
has a low rank. `as_concatenation` finds that.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.channel import AlreadyPlaced, Channel, PlacedChannel
from sweep_engine.channels.stages import Flaw, Matrices, Stage
from sweep_engine.codes.code import Code, Concatenation, stored_codewords
from sweep_engine.routes import small_factors
from sweep_engine.routes.noisy_code import NoisyCode

_FEWEST_LEVELS = 1024
"""Codewords on fewer levels than this are solved as they are."""
_LEAST_SAVING = 16
"""So are those with fewer than this many non-zero amplitudes for each one of the outer code."""
_MOST_LOCAL_RANK = 16
_MOST_DISTANCE = 1e-11
"""Leaving out a mode's lightest directions may move the codewords by at most this. The distance
widens the bracket."""


class Reducible(NamedTuple):
    """A code as a concatenation, and how far that is from the codewords that were given."""

    concatenation: Concatenation
    distance: float = 0.0


def as_concatenation(code: Code) -> Reducible | None:
    """Return the two levels of a code, if it has them or its codewords show them."""
    if code.concatenation:
        return Reducible(code.concatenation)
    dims = code.dims or ()
    has_a_structure = code.group or code.dicke is not None or code.gauge_dim > 1
    if has_a_structure or len(dims) < 2 or code.physical_dim < _FEWEST_LEVELS or min(dims) <= 2:
        return None
    codewords = stored_codewords(code)
    assert codewords is not None
    core = codewords.reshape(*dims, -1)
    bases: list[np.ndarray] = []
    for mode in range(len(dims)):
        by_level = np.moveaxis(core, mode, 0)
        basis = _local_basis(by_level.reshape(dims[mode], -1), _MOST_DISTANCE / len(dims))
        if basis is None:
            return None
        core = np.moveaxis(np.tensordot(basis.conj().T, by_level, 1), 0, mode)
        bases.append(basis)
    if _LEAST_SAVING * core.size > np.count_nonzero(codewords):
        return None
    outer = Code(core.reshape(-1, code.logical_dim), dims=core.shape[:-1])
    inners = tuple(Code(basis, dims=(len(basis),), bosonic=code.bosonic) for basis in bases)
    concatenation = Concatenation(outer, inners)
    distance = np.linalg.norm(concatenation.encoder()[0] - codewords) / math.sqrt(code.logical_dim)
    return Reducible(concatenation, float(distance))


def _local_basis(by_level: np.ndarray, most_distance: float) -> np.ndarray | None:
    """Find orthonormal columns that span those of a matrix, and keep its zeros, if few suffice."""
    spanning = small_factors.with_orthogonal_operators(by_level.T)
    norms = np.linalg.norm(spanning, axis=1)
    is_kept = norms > most_distance / math.sqrt(len(norms))
    if not 2 <= is_kept.sum() <= min(_MOST_LOCAL_RANK, len(by_level) // 2):
        return None
    return np.asarray((spanning[is_kept] / norms[is_kept, None]).T)


def effective_channel(concatenation: Concatenation, noisy: NoisyCode) -> Channel | None:
    """Find what the outer code's subsystems suffer.

    Args:
        concatenation: the levels of the code.
        noisy: the whole code under its channel.

    Returns:
        A channel on the outer code. It is None unless the noise acts on each subsystem by itself.
    """
    if noisy.dims != noisy.code.dims:
        return None
    known: dict[tuple[int, ...], list[Stage]] = {}
    of_outer_subsystems = []
    first = 0
    for inner in concatenation.inners:
        dims = inner.dims or (inner.physical_dim,)
        stages = noisy.stages[first : first + len(dims)]
        first += len(dims)
        key = (id(inner), *map(id, stages))  # Subsystems under the same noise share their list.
        if key not in known:
            known[key] = [_effective_stage(inner, PlacedChannel(dims, stages, tail=0.0))]
        of_outer_subsystems.append(known[key])
    outer_dims = tuple(inner.logical_dim for inner in concatenation.inners)
    placement = PlacedChannel(outer_dims, of_outer_subsystems, tail=0.0)
    return AlreadyPlaced.of(placement)


def _effective_stage(inner: Code, placed: PlacedChannel) -> Matrices:
    factor = small_factors.noisy_codewords(placed, inner.words)
    operators = small_factors.on_fewest_levels(small_factors.with_orthogonal_operators(factor))
    flaws = [stage.flaw for stages in placed.stages for stage in stages if stage.flaw]
    if all(flaw.distance is not None for flaw in flaws):
        return Matrices(operators)
    # They may not preserve trace, and the routes that need that must be told.
    negative = sum(flaw.negative for flaw in flaws)
    return Matrices(operators, Flaw(operators, distance=None, negative=negative))
