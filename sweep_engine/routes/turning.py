"""Turning the codewords into a basis of the code in which the problem is smaller, or real.

The optimal fidelity depends on the code space alone. But the general routes see a symmetry only as
zeros in the codewords, and compute in complex numbers if any amplitude is complex. So a large code
is first turned:

- If some diagonal operator, such as a rotation of a mode, keeps the code and gives each codeword of
  some basis a charge of its own, then those codewords share no level. That basis is taken.
- Otherwise, if complex conjugation keeps the code, a real basis is taken.

The solver works in the turned basis, and `solver/user_basis.py` turns back all that depends on it:
the in-phase recovery, the logical error rates, and any recovery that is handed out.
"""

from typing import NamedTuple

import numpy as np

from sweep_engine.codes import Code

_FEWEST_LEVELS = 65
"""A smaller problem gains less than the turning back costs."""
_MOST_CODEWORDS = 16
"""With more codewords, the sectors would be too many and too small."""
_MOST_DISTANCE = 1e-11
"""Cleaning the turned codewords may move them by at most this. The distance widens the bracket."""
_ROUNDING = 5e-14
"""A smaller amplitude may be rounding error, which would hide a pattern."""
_TRIES = 8
"""Of so many random operators, that with the widest gaps is taken. Its eigenvectors are the
best."""


class Turn(NamedTuple):
    """A unitary on the logical space: turned codewords = codewords · diag(phases) · mixing.

    Attributes:
        phases: (d_L,) a phase for each of the user's codewords.
        mixing: (d_L, d_L) a unitary, which is real if it can be. It is None for the identity.
        distance: How far the codewords that are used are from those, in the mean over them.
    """

    phases: np.ndarray
    mixing: np.ndarray | None
    distance: float


def _phases_of_largest(columns: np.ndarray) -> np.ndarray:
    """For each column, the phase that makes its largest entry positive."""
    largest = np.take_along_axis(columns, np.abs(columns).argmax(axis=0)[None], axis=0)[0]
    return np.asarray(np.abs(largest) / largest)


def _real_if_nearly(array: np.ndarray, tolerance: float) -> np.ndarray:
    return array.real if np.linalg.norm(array.imag) <= tolerance else array


def _with_charges(codewords: np.ndarray) -> np.ndarray | None:
    """Find a basis of the code whose codewords share no level, with exact zeros, if there is one.

    Any diagonal operator is diagonal among such codewords too. So they are the eigenvectors of a
    random one, taken within the code.
    """
    random = np.random.default_rng(0)
    best_gap = 0.0
    for _ in range(_TRIES):
        diagonal = random.normal(size=(len(codewords), 1))
        eigenvalues, vectors = np.linalg.eigh(codewords.conj().T @ (diagonal * codewords))
        gap = np.diff(eigenvalues).min()
        if gap >= best_gap:
            best_gap = gap
            turned = codewords @ vectors
    magnitudes = np.abs(turned)
    is_kept = magnitudes.argmax(axis=1)[:, None] == np.arange(turned.shape[1])
    is_kept &= magnitudes > _ROUNDING
    if np.linalg.norm(turned[~is_kept]) > _MOST_DISTANCE:
        return None
    by_lowest_level = np.argsort(is_kept.argmax(axis=0))
    turned = (turned * is_kept)[:, by_lowest_level]
    return np.asarray(turned * _phases_of_largest(turned))


def _real_basis(codewords: np.ndarray) -> np.ndarray | None:
    """Find real codewords that span the same code, if there are any."""
    logical_dim = codewords.shape[1]
    both_parts = np.hstack([codewords.real, codewords.imag])
    _, singular_values, directions = np.linalg.svd(both_parts, full_matrices=False)
    if np.linalg.norm(singular_values[logical_dim:]) > _MOST_DISTANCE:
        return None
    # This product keeps the zeros of the levels that no codeword has.
    return np.asarray(both_parts @ directions[:logical_dim].T)


def turned_code(code: Code) -> tuple[Code, Turn] | None:
    """Turn a code's codewords, if that makes its problem smaller or real.

    Returns:
        The code with the turned codewords, and the turn. The result is None if there is no gain.
    """
    has_structure = code.group is not None or code.dicke is not None or code.gauge_dim > 1
    if has_structure or code.physical_dim < _FEWEST_LEVELS:
        return None
    if not 1 < code.logical_dim <= _MOST_CODEWORDS:
        return None
    phases = _phases_of_largest(code.words)
    rephased = _real_if_nearly(code.words * phases, _MOST_DISTANCE)
    share_levels = (np.count_nonzero(rephased, axis=1) > 1).any()
    turned = _with_charges(rephased) if share_levels else None
    if turned is None and np.iscomplexobj(rephased):
        turned = _real_basis(rephased)

    if turned is not None:
        turned = _real_if_nearly(turned, _MOST_DISTANCE)
        # The nearest unitary is taken, so that all the cleaning shows in the distance.
        left, _, right = np.linalg.svd(rephased.conj().T @ turned)
        mixing = left @ right
        exactly_turned = code.words * phases @ mixing
    elif np.iscomplexobj(code.words) and not np.iscomplexobj(rephased):
        turned = rephased
        mixing = None
        exactly_turned = code.words * phases
    else:
        return None
    distance = float(np.linalg.norm(turned - exactly_turned) / np.sqrt(code.logical_dim))
    plain = Code(np.ascontiguousarray(turned), code.dims, code.bosonic, code.tail)
    return plain, Turn(phases, mixing, distance)
