"""Putting codewords that a search has found into a form that a person can read.

A descent ends in an arbitrary logical basis, and at an arbitrary place along any symmetry of the
noise. That hides patterns such as "every third Fock level". `readable` changes only the logical
basis. `rotated` and `aligned` change the code itself, so `problem.py` accepts their results only
if the infidelity stays the same.

Here codewords are the columns of a matrix (states, d_L). The *charge* of a basis state is an
integer, such as its photon number.
"""

import numpy as np

_GUESS_FREQUENCIES = (0.1, 0.9, 1.7, 2.5, np.pi)
_GUESS_PHASE = 0.3
"""Each first guess at a sparse basis diagonalises cos(frequency × charge + phase) on the code. The
frequencies are spread out, to tell apart codewords on levels of different spacings."""
_SPARSIFYING_STEPS = 60
_LARGE_AMPLITUDE = 0.2
"""An amplitude counts as large above this fraction of its codeword's largest."""

_PHASE_GRID_POINTS = 721
_PHASE_GRIDS = 4
_PHASE_ZOOM = 0.02
"""Each grid of phase shifts spans this fraction of the last, around the best angle so far."""
_ROTATION_GRID_POINTS = (61, 9, 9, 9, 9, 9, 9, 9, 9)
"""The points along each axis of successive grids of rotations. The first covers them all, and each
later one spans the neighbours of the best point so far."""

# Scores are rounded to so many decimals, so that rounding error does not decide between ties.
_SPARSITY_DECIMALS = 9
_AMPLITUDE_DECIMALS = 7
_REALNESS_DECIMALS = 13


def _sparsest_basis(codewords: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """Return the logical basis with the greatest Σ|amplitude|⁴, among a few local maxima."""
    observables = np.stack(
        [np.cos(frequency * charges + _GUESS_PHASE) for frequency in _GUESS_FREQUENCIES]
    )
    _, eigenvectors = np.linalg.eigh(codewords.conj().T @ (observables[:, :, None] * codewords))
    bases = codewords @ eigenvectors  # (guesses, states, d_L)
    for _ in range(_SPARSIFYING_STEPS):
        # The score is convex, so moving to the polar factor of its gradient never lowers it.
        gradient = codewords.conj().T @ (np.abs(bases) ** 2 * bases)
        left, _, right = np.linalg.svd(gradient)
        bases = codewords @ (left @ right)
    sparsity = (np.abs(bases) ** 4).sum(axis=(1, 2))
    return np.asarray(bases[np.argmax(sparsity.round(_SPARSITY_DECIMALS))])


def _with_standard_phases(codewords: np.ndarray) -> np.ndarray:
    """Make each codeword as real as a phase can, with its largest amplitude positive."""
    # Σ (Re amplitude)² is greatest when Σ amplitude² is real and positive.
    codewords = codewords * np.exp(-0.5j * np.angle((codewords**2).sum(axis=0)))
    largest_state = np.abs(codewords).round(_AMPLITUDE_DECIMALS).argmax(axis=0)
    largest_amplitude = codewords[largest_state, np.arange(codewords.shape[1])]
    return np.asarray(codewords * np.where(largest_amplitude.real < 0, -1, 1))


def readable(codewords: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """Choose a logical basis in which the same code is sparse and as real as it can be.

    Args:
        codewords: (states, d_L) orthonormal columns.
        charges: (states,) the charge of each basis state.

    Returns:
        (states, d_L) the new codewords, in the order of their first large amplitudes.
    """
    codewords = _sparsest_basis(codewords, charges)
    is_large = np.abs(codewords) > _LARGE_AMPLITUDE * np.abs(codewords).max(axis=0)
    first_large_state = is_large.argmax(axis=0)
    return _with_standard_phases(codewords[:, np.argsort(first_large_state, kind="stable")])


def nearest_real(codewords: np.ndarray) -> tuple[np.ndarray, float]:
    """Find the real code that is closest to one with these codewords (states, d_L).

    Returns:
        Its orthonormal codewords, in any logical basis, and the share of the weight that it misses.
    """
    logical_dim = codewords.shape[1]
    real_parts = np.hstack([codewords.real, codewords.imag])
    directions, amplitudes, _ = np.linalg.svd(real_parts, full_matrices=False)
    return directions[:, :logical_dim], float((amplitudes[logical_dim:] ** 2).sum() / logical_dim)


def rotated(codewords: np.ndarray, charges: np.ndarray) -> np.ndarray:
    """Apply the phase shift exp(iθ × charge) that makes the codewords most nearly real.

    Args:
        codewords: (states, d_L) orthonormal columns.
        charges: (states,) the charge of each basis state.

    Returns:
        (states, d_L) another code. It is equally good if the noise commutes with phase shifts.
    """
    best_angle = 0.0
    for span in np.pi * _PHASE_ZOOM ** np.arange(_PHASE_GRIDS):
        angles = best_angle + np.linspace(-span, span, _PHASE_GRID_POINTS) / 2
        # |Σ amplitude²| is 1 for a codeword that is real up to a phase, and less for any other.
        realness = np.abs(np.exp(2j * angles[:, None] * charges) @ codewords**2).sum(axis=1)
        best_angle = angles[np.argmax(realness.round(_REALNESS_DECIMALS))]
    return _with_standard_phases(codewords * np.exp(1j * best_angle * charges)[:, None])


def _spin_rotations(codewords: np.ndarray, tilts: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Return (tilts, turns, d_L, states): the codewords turned about z and then tilted about x."""
    states = len(codewords)
    levels = np.arange(states)
    # `eigh` reads only the lower triangle, so the subdiagonal is all that it needs of J_x.
    subdiagonal = np.sqrt(levels[1:] * levels[:0:-1]) / 2
    x_eigenvalues, x_basis = np.linalg.eigh(np.diag(subdiagonal, -1))
    turned = (np.exp(1j * turns[:, None, None] * levels) * codewords.T) @ x_basis
    tilted = np.exp(1j * tilts[:, None, None, None] * x_eigenvalues) * turned
    in_z_basis = tilted.reshape(-1, states) @ x_basis.T
    return np.asarray(in_z_basis.reshape(len(tilts), len(turns), -1, states))


def aligned(codewords: np.ndarray) -> np.ndarray:
    """Rotate a code within one spin, so that its weight gathers on the fewest basis states.

    For a fixed number of photons in two modes, such a rotation is a beam splitter. For
    permutation-invariant qubits, it is the same unitary on every qubit.

    Args:
        codewords: (2j + 1, d_L) orthonormal columns, in the eigenbasis of J_z.

    Returns:
        (2j + 1, d_L) another code. It is equally good if the noise commutes with rotations.
    """
    # The first grid covers tilts from 0 to π/2, and turns from 0 to 2π.
    best_tilt = tilt_reach = np.pi / 4
    best_turn = turn_reach = np.pi
    for points in _ROTATION_GRID_POINTS:
        tilts = np.linspace(best_tilt - tilt_reach, best_tilt + tilt_reach, points)
        turns = np.linspace(best_turn - turn_reach, best_turn + turn_reach, points)
        candidates = _spin_rotations(codewords, tilts, turns)
        # The weight on each state does not depend on the logical basis.
        concentration = ((np.abs(candidates) ** 2).sum(axis=2) ** 2).sum(axis=2)
        tilt_index, turn_index = np.unravel_index(np.argmax(concentration), concentration.shape)
        best_tilt = tilts[tilt_index]
        best_turn = turns[turn_index]
        tilt_reach = 2 * tilt_reach / (points - 1)
        turn_reach = 2 * turn_reach / (points - 1)
    return np.asarray(candidates[tilt_index, turn_index].T)
