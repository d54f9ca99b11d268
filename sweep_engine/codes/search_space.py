"""A code that is still to be found: the space to search, and how often to try.

`search` is registered as a kind of code, so it can stand wherever a code does in a sweep. It
returns a `Search`, which has no codewords yet. The package `sweep_engine.search` optimises them
for each point's channel, as a (states, d_L) table on the basis of the space, and `Search.code`
turns that table into a `Code`.

"Photons" here means the total number of excitations. For qubits it is the number of ones.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweep_engine import limits
from sweep_engine.codes import dicke_basis
from sweep_engine.codes.code import CODES, Code, describe, describe_subsystems, symmetric_code
from sweep_engine.codes.orthonormal import orthonormalise
from sweep_engine.codes.user import as_code
from sweep_engine.errors import InputError, TooLargeError, at
from sweep_engine.formatting import counted
from sweep_engine.parameters import Flag, Number, Objects, Sizes

CAVEAT = "the recovery is certified, but the code is only the best found"
"""What the user is told about the result of every search."""

_MOST_WEIGHT_OUTSIDE = 1e-12
"""The most weight that a starting code may have outside the space."""
_PHOTON_TOLERANCE = 1e-9
"""Mean photon numbers that are this close count as equal."""
_PHOTON_ROUNDING = 1e-12
"""A limit may be this far below the least possible photon number, and is then taken to mean it."""
_PHOTON_HEADROOM = 1e-13
"""A limit at the least possible photon number is raised by this, so that rounding can meet it."""
_LARGEST_SHOWN = 1e300
"""A larger number of states is shown as this one, since it might not fit in a float."""


@dataclass(frozen=True, eq=False, repr=False)
class Search:
    """The space in which codewords are searched for, and the starts of that search.

    Attributes:
        dims: the number of levels of each subsystem.
        states: (states,) the basis of the space. Each entry is a level of the whole system or, if
            the space is `symmetric`, the number of ones in a Dicke state.
        symmetric: whether the space holds only permutation-invariant states of qubits.
        logical_dim: the number d_L of codewords.
        n_mean: the limit on the photon number, averaged over the codewords. It is None if there is
            no limit, or if no code in the space could exceed it.
        starts: the number of random starts.
        seed: the seed from which the random starts are drawn.
        start_words: (states, d_L) the user's own code to begin from as well, if any. It is start 0.
        start_reading: a description for the user of how that code was read.
    """

    dims: tuple[int, ...]
    states: np.ndarray
    symmetric: bool
    logical_dim: int
    n_mean: float | None
    starts: int
    seed: int
    start_words: np.ndarray | None = None
    start_reading: str = ""

    def __repr__(self) -> str:
        return f"Search({self.summary})"

    @property
    def summary(self) -> str:
        """A description of the search for the user, in one line."""
        noun = "symmetric states" if self.symmetric else "states"
        space = f"{len(self.states)} {noun} of {describe_subsystems(self.dims)}"
        limit = "" if self.n_mean is None else f", at most {self.n_mean:g} photons"
        starts = counted(self.start_count, "start")
        return f"{self.logical_dim} words among {space}{limit}, from {starts}"

    @property
    def start_count(self) -> int:
        """The number of all starts: the random ones, and the user's own code if there is one."""
        return self.starts if self.start_words is None else self.starts + 1

    @cached_property
    def subsystem_levels(self) -> np.ndarray:
        """The (subsystems, states) level of each subsystem in each basis state.

        A symmetric space has a single row, which holds the number of ones.
        """
        if self.symmetric:
            return self.states[None]
        return np.array(np.unravel_index(self.states, self.dims))

    @property
    def photons(self) -> np.ndarray:
        """The (states,) total photon number of each basis state."""
        return np.asarray(self.subsystem_levels.sum(axis=0))

    @property
    def _has_fixed_photon_number(self) -> bool:
        return not np.ptp(self.photons)

    @property
    def charges(self) -> np.ndarray:
        """A (states,) number for each basis state that generates a phase rotation of the space.

        It is the total photon number. If that is the same for all states, it would only give a
        global phase, so the photon number of the first mode is taken.
        """
        return np.asarray(
            self.subsystem_levels[0] if self._has_fixed_photon_number else self.photons
        )

    @property
    def is_spin(self) -> bool:
        """Whether the space is that of one spin n/2.

        That holds for all symmetric states of n qubits, and all states of n photons in two modes.
        """
        if self.symmetric:
            return len(self.states) == len(self.dims) + 1
        return self.dims == (len(self.states),) * 2 and self._has_fixed_photon_number

    def example(self) -> Code:
        """Return a fixed random code in the space, from which to estimate the cost of a solve.

        Its codewords are complex and have no zeros, so no code that the search finds is denser.
        """
        shape = (len(self.states), 2 * self.logical_dim)
        gaussian = np.random.default_rng(0).normal(size=shape).view(complex)
        codewords, _ = np.linalg.qr(gaussian)
        return self.code(codewords)

    def code(self, words: np.ndarray) -> Code:
        """Turn codewords on the basis of the space into a code of the whole system.

        Args:
            words: (states, d_L) orthonormal codewords, with one row for each of `states`.
        """
        levels = len(self.dims) + 1 if self.symmetric else math.prod(self.dims)
        words = words if words.imag.any() else words.real
        embedded = np.zeros((levels, words.shape[1]), words.dtype)
        embedded[self.states] = words
        return symmetric_code(embedded) if self.symmetric else Code(embedded, self.dims)


@CODES.register(
    dims=Sizes("the space: all states of subsystems of these sizes"),
    qubits=Number("or of so many qubits", 1, limits.SYMMETRIC_QUBITS, integer=True),
    symmetric=Flag("only their permutation-invariant states"),
    photons=Number("or the states of exactly so many photons", 1, 511, integer=True),
    modes=Number("that share them", 1, 26, integer=True),
    logical_dim=Number("number of words", 2, limits.SEARCH_STATES, integer=True),
    n_mean=Number("limit on the words' average photon number", 0, 1e4),
    starts=Number("random starting points", 0, 10**5, integer=True),
    seed=Number("of those", 0, 2**53, integer=True),
    start=Objects("a code to begin from as well", "code"),
)
def search(
    dims: tuple[int, ...] | None = None,
    qubits: int | None = None,
    symmetric: bool = False,
    photons: int | None = None,
    modes: int = 2,
    logical_dim: int = 2,
    n_mean: float | None = None,
    starts: int = 8,
    seed: int = 0,
    start: Any = None,
) -> Any:
    """The best codewords that can be found for each point's channel.

    The search minimises the infidelity 1 − F of the optimal recovery over all complex orthonormal
    codewords in a space. It is a local optimisation from several starts. So the recovery of the
    resulting code is certified, but the code itself is only the best that was found.

    Give the space by exactly one of `dims`, `qubits` and `photons`.

    Args:
        dims: search among all states of subsystems with these numbers of levels.
        qubits: search among all states of this many qubits.
        symmetric: with `qubits`, search only among the permutation-invariant states.
        photons: search among the states in which `modes` modes hold exactly this many photons.
        modes: with `photons`, the number of modes.
        logical_dim: the number of codewords.
        n_mean: an upper limit on the total photon number, averaged over the codewords. For qubits
            it limits the number of ones.
        starts: the number of random starts.
        seed: the seed from which the random starts are drawn.
        start: a code in the space to begin from as well, in any form that `as_code` takes. The
            result is never worse than this code.

    Returns:
        A description of the search, to pass to `run_sweep` in place of a code. For a single
            channel, `find_code` is simpler.

    Examples:
        >>> search(photons=4)
        Search(2 words among 5 states of 2 subsystems of 5 levels, from 8 starts)
    """
    if sum(choice is not None for choice in (dims, qubits, photons)) != 1:
        raise InputError("search needs exactly one of dims, qubits and photons.")
    if (symmetric and not qubits) or (modes != 2 and not photons):
        raise InputError("symmetric goes with qubits, and modes with photons.")

    if photons:
        dims = (photons + 1,) * modes
        states = _levels_with_photons(photons, modes)
    else:
        dims = dims or (2,) * (qubits or 0)
        state_count = len(dims) + 1 if symmetric else math.prod(dims)
        _check_state_count(state_count)
        states = np.arange(state_count)
    if logical_dim > len(states):
        raise InputError(f"logical_dim = {logical_dim} words do not fit in {len(states)} levels.")
    if not starts and start is None:
        raise InputError("starts = 0 needs a start.")

    space = _settle_photon_limit(Search(dims, states, symmetric, logical_dim, n_mean, starts, seed))
    if start is None:
        return space
    with at("start"):
        start_code = as_code(start)
        return replace(
            space,
            start_words=_start_in_space(start_code, space, n_mean),
            start_reading="; ".join([describe(start_code), *start_code.assumed]),
        )


def _check_state_count(state_count: int) -> None:
    if state_count > limits.SEARCH_STATES:
        raise TooLargeError(
            f"the space has {min(state_count, _LARGEST_SHOWN):.4g} states, which is too large; the "
            f"limit for a search is {limits.SEARCH_STATES}. Try symmetric = true, or fewer levels."
        )


def _levels_with_photons(photons: int, modes: int) -> np.ndarray:
    """Return, in rising order, the levels at which the modes hold exactly `photons` in total."""
    state_count = math.comb(photons + modes - 1, photons)
    _check_state_count(state_count)
    limits.check_amplitudes(state_count * (photons + 1) ** modes)
    placements = itertools.combinations_with_replacement(range(modes), photons)
    occupations = np.array(
        [np.bincount(mode_of_photon, minlength=modes) for mode_of_photon in placements]
    )
    return np.sort(np.ravel_multi_index(occupations.T, (photons + 1,) * modes))


def _settle_photon_limit(space: Search) -> Search:
    """Deal with a limit `n_mean` that every code meets, that none meets, or that barely is met.

    The mean photon number of d_L orthonormal codewords lies between that of the d_L lowest basis
    states and that of the d_L highest.
    """
    if space.n_mean is None:
        return space
    sorted_photons = np.sort(space.photons)
    lowest_photons = sorted_photons[: space.logical_dim]
    least_mean = lowest_photons.mean()
    greatest_mean = sorted_photons[-space.logical_dim :].mean()

    if space.n_mean >= greatest_mean:
        return replace(space, n_mean=None)
    if space.n_mean >= least_mean + _PHOTON_TOLERANCE:
        return space
    if space.n_mean < least_mean - _PHOTON_ROUNDING:
        raise InputError(
            f"no {space.logical_dim} words of this space have n_mean = {space.n_mean:g}: the "
            f"least is {least_mean:g}."
        )

    # The limit is the least possible. If just d_L states are low enough, they span the only code.
    is_low_enough = space.photons <= lowest_photons[-1]
    if np.count_nonzero(is_low_enough) == space.logical_dim:
        return replace(space, states=space.states[is_low_enough], n_mean=None)
    return replace(space, n_mean=least_mean + _PHOTON_HEADROOM)


def _start_in_space(code: Code, space: Search, n_mean: float | None) -> np.ndarray:
    """Return the (states, d_L) codewords of a starting code, which must lie in the space.

    `n_mean` is the limit as the user gave it, which may differ from `space.n_mean`.
    """
    if code.logical_dim != space.logical_dim or code.gauge_dim > 1:
        raise InputError(f"it has {code.logical_dim} words, and logical_dim = {space.logical_dim}.")
    code_dims = _subsystems_of_start(code, space)
    if space.symmetric:
        codewords = _dicke_amplitudes(code, qubits=len(space.dims))[space.states]
    else:
        # The code's subsystems may have fewer levels than those of the space. A state that the
        # code lacks is clipped to some valid row, and its amplitude is then set to zero.
        is_state_of_code = np.asarray((code_dims > space.subsystem_levels.T).all(axis=1))
        rows = np.ravel_multi_index(tuple(space.subsystem_levels), code_dims, mode="clip")
        codewords = code.words[rows] * is_state_of_code[:, None]

    weight_outside = 1 - np.vdot(codewords, codewords).real / code.logical_dim
    if weight_outside > _MOST_WEIGHT_OUTSIDE:
        raise InputError(
            f"{weight_outside:.2g} of its weight lies outside the space. Lower its cutoff, or "
            "widen that."
        )
    # `code.mean_photons` would not do: a plain array does not know how it divides into modes.
    mean_photons = space.photons @ (np.abs(codewords) ** 2).mean(axis=1)
    if n_mean is not None and mean_photons > n_mean + _PHOTON_TOLERANCE:
        raise InputError(f"it holds {mean_photons:.6g} photons, above n_mean = {n_mean:g}.")
    return orthonormalise(codewords)


def _subsystems_of_start(code: Code, space: Search) -> tuple[int, ...]:
    """Return the sizes of a starting code's subsystems, which must be as many as the space has."""
    if code.dims:
        dims = code.dims
    elif len(space.dims) == 1:
        dims = (code.physical_dim,)
    else:
        dims = space.dims
    fits = len(dims) == len(space.dims) and math.prod(dims) == code.physical_dim
    if not fits or (space.symmetric and set(dims) != {2}):
        subsystems = describe_subsystems(code.dims) if code.dims else f"{code.physical_dim} levels"
        raise InputError(
            f"it has {subsystems}, and the space has {describe_subsystems(space.dims)}."
        )
    return dims


def _dicke_amplitudes(code: Code, qubits: int) -> np.ndarray:
    """Return the (qubits + 1, d_L) permutation-invariant part of a code's codewords."""
    if code.dicke is not None:
        return np.asfortranarray(code.dicke)  # The same memory order as below.
    projections = []
    for codeword in code.words.T:
        amplitudes, _ = dicke_basis.project(np.arange(2**qubits), codeword, qubits)
        projections.append(amplitudes)
    return np.array(projections).T
