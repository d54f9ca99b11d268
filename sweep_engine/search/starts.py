"""From the number of a start to the codewords at the end of its descent.

`problem.py` calls `Descents.run`. A start's first codewords are drawn from the seed and its number
alone, and its result does not depend on which other starts run beside it. It makes a rough descent
and then a fine one, both on the logarithm of the infidelity, so that their tolerances are relative.

Different kinds of start find different codes. Three bits of a random start's index choose among
eight kinds, so that any eight in a row try them all:

- bit 0 clear: the rough descent follows the Petz (transpose) recovery. That is quicker than
  following the optimal one, but can lead into another valley.
- bit 1 set: each codeword begins on levels of one spacing, as in most good codes.
- bit 2 set: the codewords begin nearly real, as in most good codes too.

If the user gave a code to begin from, that is start 0, and the random starts follow it.
"""

import numpy as np

from sweep_engine.codes.search_space import Search
from sweep_engine.search.chart import Chart
from sweep_engine.search.descent import minimise
from sweep_engine.search.landscape import NEGLIGIBLE_WEIGHT, Landscape

# The first codewords. What a kind of start suppresses is made small and not zero, since a descent
# never breaks an exact symmetry.
_SUPPRESSED_IMAGINARY = 0.01
_SUPPRESSED_LEVEL = 0.02
_GIVEN_CODE_PERTURBATION = 1e-4
_SPACING_PER_ROOT_OF_RANGE = 1.3
"""The widest spacing of levels is about this factor times the root of the range of charges."""
_SHARED_OFFSET_CHANCE = 0.3
"""The chance that codewords are allowed to begin on the same levels."""
_ON_LIMIT_FRACTION = 0.99
"""A given code counts as on the photon limit if it holds more than this fraction of it."""
_ANTIDAMPING = 0.25
"""Such a code is multiplied by exp(this × n / limit). `Chart` then damps it back to the limit, so
that the descent begins with the limit binding."""

# The descents.
_ROUGH_TOLERANCE = 2e-4
_MAX_ROUGH_STEPS = 600
_FINE_TOLERANCE_PER_RTOL = 0.02
_MAX_FINE_STEPS = 4000
_LOG_PERFECT = np.log(20 * NEGLIGIBLE_WEIGHT)
"""A descent stops at this log infidelity, where the operators left out of the noise would show."""
_MIN_INFIDELITY = 1e-15
"""Smaller values are rounding error, and may be negative, so they are raised to this."""

# The *stride* is how many times as far the codewords move as T does, for the same step. A good code
# lies in a flat valley, so the fine descent's stride grows as a power of the rough infidelity.
_ROUGH_STRIDE = 2.0
_FINE_STRIDE_FACTOR = 0.6
_FINE_STRIDE_EXPONENT = -0.19
_FINE_STRIDE_RANGE = (1, 6)

_GIVEN_CODE = -1
"""The index of the start from the user's own code. Random starts have the indices from 0 on."""


def _follows_petz_first(indices: np.ndarray) -> np.ndarray:
    return indices % 2 == 0


def _has_spaced_levels(index: int) -> bool:
    return index % 4 >= 2


def _is_nearly_real(index: int) -> bool:
    return index % 8 >= 4


def _given_code_matrix(space: Search) -> np.ndarray:
    """Return the user's code as a free matrix (d_L, states)."""
    assert space.start_words is not None
    antidamping = 0.0
    if space.n_mean:
        mean_photons = space.photons @ (np.abs(space.start_words) ** 2).mean(axis=1)
        if mean_photons > _ON_LIMIT_FRACTION * space.n_mean:
            antidamping = _ANTIDAMPING / max(space.n_mean, 1)
    return space.start_words.T * np.exp(antidamping * space.photons)


def _spaced_level_weights(space: Search, rng: np.random.Generator) -> np.ndarray:
    """Return factors (d_L, states) that favour, for each codeword, one charge modulo a spacing."""
    spread = int(_SPACING_PER_ROOT_OF_RANGE * np.ptp(space.charges) ** 0.5)
    spacing = rng.integers(2, max(3, 2 + spread))
    may_share = spacing < space.logical_dim or rng.random() < _SHARED_OFFSET_CHANCE
    offsets = rng.choice(spacing, space.logical_dim, replace=bool(may_share))
    return np.where(space.charges % spacing == offsets[:, None], 1, _SUPPRESSED_LEVEL)


def _first_codewords(space: Search, index: int) -> np.ndarray:
    """Draw a start's orthonormal rows (d_L, states). They need not meet the photon limit."""
    rng = np.random.default_rng([space.seed, index + 1])
    matrix = rng.normal(size=(space.logical_dim, 2 * len(space.states))).view(complex)
    if index == _GIVEN_CODE:
        matrix = _given_code_matrix(space) + _GIVEN_CODE_PERTURBATION * matrix
    else:
        if _is_nearly_real(index):
            matrix.imag *= _SUPPRESSED_IMAGINARY
        if _has_spaced_levels(index):
            matrix *= _spaced_level_weights(space, rng)
    return Chart(matrix[None], space.photons, limit=None).codewords[0]


def _as_real_rows(array: np.ndarray) -> np.ndarray:
    """Flatten each start's complex entries into a row of real and imaginary parts."""
    return np.ascontiguousarray(array).reshape(len(array), -1).view(float)


def _logarithm(infidelity: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of the infidelity, and its gradient by the real and imaginary parts.

    That is twice the derivative by the complex conjugate, which `gradient` holds as real rows.
    """
    infidelity = np.maximum(infidelity, _MIN_INFIDELITY)
    return np.log(infidelity), gradient * (2 / infidelity[:, None])


class Descents:
    """Runs the starts of one search.

    The descents move free matrices (starts, d_L, states), which `Chart` turns into codewords.

    Args:
        space: The space to search, with its photon limit, its seed and any code to begin from.
        landscape: The infidelity on that space.
    """

    def __init__(self, space: Search, landscape: Landscape) -> None:
        self._space = space
        self._landscape = landscape
        self._photons = space.photons

    def _chart(self, free: np.ndarray) -> Chart:
        return Chart(free, self._photons, self._space.n_mean)

    def _as_matrices(self, real_rows: np.ndarray) -> np.ndarray:
        """Undo `_as_real_rows` for free matrices."""
        return real_rows.view(complex).reshape(-1, self._space.logical_dim, len(self._space.states))

    def _descend_on_petz(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Descend roughly under the Petz recovery. Return the matrices and log infidelities."""

        def objective(_active: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chart = self._chart(self._as_matrices(positions))
            infidelity, by_codewords = self._landscape.petz(chart.codewords)
            return _logarithm(infidelity, _as_real_rows(chart.pull_back(by_codewords)))

        positions, log_infidelities = minimise(
            objective, _as_real_rows(free), _ROUGH_TOLERANCE, _MAX_ROUGH_STEPS, _LOG_PERFECT
        )
        return self._as_matrices(positions), log_infidelities

    def _descend_jointly(
        self, free: np.ndarray, strides: np.ndarray, tolerance: float, max_steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Descend on the codewords and on T together. Return the matrices and log infidelities.

        A start's position is its free matrix divided by its stride, followed by its T.
        """
        matrix_variables = 2 * free[0].size

        def matrices_at(active: np.ndarray, positions: np.ndarray) -> np.ndarray:
            return self._as_matrices(positions[:, :matrix_variables] * strides[active, None])

        def objective(active: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            chart = self._chart(matrices_at(active, positions))
            traces = np.ascontiguousarray(positions[:, matrix_variables:]).view(complex)
            infidelity, by_codewords, by_traces = self._landscape.joint(chart.codewords, traces)
            by_matrix = _as_real_rows(chart.pull_back(by_codewords)) * strides[active, None]
            return _logarithm(infidelity, np.hstack([by_matrix, _as_real_rows(by_traces)]))

        first_traces = self._landscape.petz_traces(self._chart(free).codewords)
        positions = np.hstack([_as_real_rows(free) / strides[:, None], _as_real_rows(first_traces)])
        positions, log_infidelities = minimise(
            objective, positions, tolerance, max_steps, _LOG_PERFECT
        )
        return matrices_at(np.arange(len(free)), positions), log_infidelities

    def run(self, numbers: np.ndarray, rtol: float) -> np.ndarray:
        """Take some starts from their first codewords to a local minimum of the infidelity.

        Args:
            numbers: (starts,) the numbers of the starts, counted from 0.
            rtol: The relative tolerance on the infidelity.

        Returns:
            (starts, states, d_L) each start's codewords, as columns, within the photon limit.
        """
        indices = numbers if self._space.start_words is None else numbers - 1
        free = np.array([_first_codewords(self._space, index) for index in indices.tolist()])

        log_infidelities = np.zeros(len(numbers))
        by_petz = _follows_petz_first(indices)
        if by_petz.any():
            free[by_petz], log_infidelities[by_petz] = self._descend_on_petz(free[by_petz])
        jointly = ~by_petz
        if jointly.any():
            strides = np.full(np.count_nonzero(jointly), _ROUGH_STRIDE)
            free[jointly], log_infidelities[jointly] = self._descend_jointly(
                free[jointly], strides, _ROUGH_TOLERANCE, _MAX_ROUGH_STEPS
            )

        return self._descend_finely(free, log_infidelities, rtol)

    def polish(self, codewords: np.ndarray, infidelity: float, rtol: float) -> np.ndarray:
        """Take codewords (states, d_L) of about this infidelity to the minimum next to them."""
        log_infidelity = np.log([max(infidelity, _MIN_INFIDELITY)])
        return np.asarray(
            self._descend_finely(codewords.T[None].astype(complex), log_infidelity, rtol)[0]
        )

    def within_the_limit(self, codewords: np.ndarray) -> np.ndarray:
        """Return orthonormal codewords (states, d_L), damped to meet any limit on their photons."""
        return np.asarray(self._chart(codewords.T[None].astype(complex)).codewords[0].T)

    def _descend_finely(
        self, free: np.ndarray, log_infidelities: np.ndarray, rtol: float
    ) -> np.ndarray:
        # The rows have drifted from orthonormal. Restoring that gives step lengths their meaning.
        free = Chart(free, self._photons, limit=None).codewords
        strides = _FINE_STRIDE_FACTOR * np.exp(_FINE_STRIDE_EXPONENT * log_infidelities)
        strides = np.clip(strides, *_FINE_STRIDE_RANGE)
        free, _ = self._descend_jointly(
            free, strides, _FINE_TOLERANCE_PER_RTOL * rtol, _MAX_FINE_STEPS
        )
        return np.asarray(self._chart(free).codewords.mT)
