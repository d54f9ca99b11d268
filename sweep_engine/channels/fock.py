"""The elementary channels on one bosonic mode, in the Fock basis.

`bosonic.py` composes its channels from these four stages: loss, gain, dephasing, and a beam
splitter with a truncated thermal bath. Each is a `Shifts`, whose operator m takes |n⟩ to a multiple
of a single Fock state. `stages.py` states what their methods return.

`tables` computes those amplitudes for many noise values at once. Vectors over m or over n are
prepared on the host, and only the full (stages, m, n) table is formed on the device.
"""

import bisect
import math
from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sweep_engine.channels.stages import Shifts
from sweep_engine.devices.device import Array, Device
from sweep_engine.special_functions import incomplete_beta, log_factorial

_NEGLIGIBLE_PROBABILITY = 1e-30
"""The operators that are left out have less than this probability together, even from the highest
input level."""
_LOG_OF_ZERO = -1e200
"""This stands in for log 0. Its exponential is 0, and unlike −∞ it gives 0 when multiplied by 0."""
_SMALL_MODE_LEVELS = 64
"""On up to so many levels, loss keeps all its operators in its table. That costs little, and gives
all noise values one structure key."""
_FIRST_GAIN_BOUND = 64
"""The first guess at the most photons that an amplifier adds. It is doubled until it suffices."""
_GAUSSIAN_REACH = 12.0
"""A Gaussian is neglected beyond so many standard deviations, where it is exp(−72), or 5e-32."""
_LEAST_SIGMA = 1e-100
"""Weaker dephasing is raised to this, which changes nothing and avoids a division by zero."""


def _log(value: float) -> float:
    return math.log(value) if value else _LOG_OF_ZERO


def _log_factorials(count: int) -> np.ndarray:
    """Return log n! for n = 0, …, count − 1."""
    return log_factorial(np.arange(count))


def _first_negligible(is_negligible: Callable[[int], bool], bound: int) -> int:
    """Bisect for the least m ≥ 1 that is negligible. Return `bound` if no smaller m is."""
    return 1 + bisect.bisect(range(1, bound), False, key=is_negligible)


def _look_up(vector: np.ndarray, indices: Array, device: Device) -> Array:
    """Return vector[indices] on the device. The array API's `take` wants flat indices."""
    xp = device.xp
    values = xp.take(device.put(vector), xp.reshape(indices, (-1,)), axis=0)
    return xp.reshape(values, indices.shape)


@dataclass(frozen=True)
class PhotonExchange(Shifts):
    """Loss or gain: a stage whose operator m removes m photons, or adds them.

    Attributes:
        direction: −1 for loss, and +1 for gain.
    """

    dim: int
    direction: ClassVar[int]

    @property
    @abstractmethod
    def transmissivity(self) -> float:
        """The factor on the energy: η for loss, and G for gain."""

    @abstractmethod
    def _odds(self, m: int, n: np.ndarray) -> np.ndarray:
        """How much likelier the level n is to exchange m + 1 photons than m. This falls with m."""

    def probabilities(self, inputs: int) -> np.ndarray:
        """Compute (count, inputs) the probability of each operator on each of the lowest levels.

        The squares of `tables` come from large logarithms, and lose a digit for each tenfold of the
        level. These are multiplied up from each level's likeliest operator, and keep all digits.
        """
        n = np.arange(float(inputs))
        relative = np.ones((self.count, inputs))
        for m in range(self.count - 1):
            relative[m + 1] = relative[m] * np.minimum(self._odds(m, n), 1)
        below_the_likeliest = np.ones(inputs)
        for m in reversed(range(self.count - 1)):
            below_the_likeliest /= np.maximum(self._odds(m, n), 1)
            relative[m] *= below_the_likeliest
        relative /= relative.sum(axis=0)
        return relative

    def steps_along_a_diagonal(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give two functions f and g, on these levels, of the amplitude a(x, n) from n to x.

        They are such that a(x + 1, n + 1) = f(n) g(x) a(x, n).
        """
        growing = np.sqrt(levels + 1.0)
        if self.direction < 0:
            return growing * math.sqrt(self.transmissivity), 1 / growing
        return 1 / growing, growing / math.sqrt(self.transmissivity)


@dataclass(frozen=True)
class Attenuator(PhotonExchange):
    """Pure loss, in which operator m removes m photons:

        E_m |n⟩ = √(C(n, m) lost^m kept^(n − m)) |n − m⟩

    Attributes:
        dim: the number of input levels.
        kept: the transmissivity η.
        lost: 1 − η. It is given separately, because the subtraction would round a tiny loss away.
    """

    kept: float
    lost: float
    direction = -1

    @property
    def transmissivity(self) -> float:
        return self.kept

    def _odds(self, m: int, n: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(n - m, 0) * (self.lost / self.kept / (m + 1)))

    @cached_property
    def count(self) -> int:
        def is_negligible(m: int) -> bool:
            # This is the binomial probability that the top level loses m or more photons.
            return incomplete_beta(m, self.dim - m, self.lost) < _NEGLIGIBLE_PROBABILITY

        return _first_negligible(is_negligible, self.dim)

    @cached_property
    def padded_count(self) -> int:
        if self.dim <= _SMALL_MODE_LEVELS:
            return self.dim
        return min(super().padded_count, self.dim)

    @property
    def shifts(self) -> np.ndarray:
        return -np.arange(self.padded_count)

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        # The probability is n! · (lost^m / m!) · (kept^(n − m) / (n − m)!). Half the logarithms of
        # these three factors add up to the logarithm of the amplitude.
        xp = device.xp
        count = stages[0].padded_count
        log_factorials = _log_factorials(max(count, inputs))
        m = np.arange(count)
        n = np.arange(inputs)
        log_lost = np.array([_log(stage.lost) for stage in stages])[:, None]
        log_kept = np.array([_log(stage.kept) for stage in stages])[:, None]
        by_photons_lost = log_lost * m - log_factorials[:count]
        by_photons_left = log_kept * n - log_factorials[:inputs]

        # No operator removes more photons than there are. So `count` columns of log 0 go in front,
        # and the term for n − m photons left is then in column count + n − m.
        impossible = np.full((len(stages), count), _LOG_OF_ZERO)
        half_by_photons_left = device.put(np.hstack([impossible, by_photons_left]) / 2)
        columns = xp.reshape(device.put(n + count) - device.put(m[:, None]), (-1,))

        log_amplitudes = xp.take(half_by_photons_left, columns, axis=1)
        log_amplitudes = xp.reshape(log_amplitudes, (-1, count, inputs))
        log_amplitudes += device.put(log_factorials[:inputs] / 2)  # In place, to save a table.
        log_amplitudes += device.put(by_photons_lost[:, :, None] / 2)
        return xp.exp(log_amplitudes)


@dataclass(frozen=True)
class Amplifier(PhotonExchange):
    """Quantum-limited amplification with the gain G, in which operator m adds m photons:

        E_m |n⟩ = √(C(n + m, m) (1 − 1/G)^m / G^(n + 1)) |n + m⟩

    Attributes:
        dim: the number of input levels. More come out, so nothing is cut off.
        added: G − 1, the mean number of photons that it adds to the vacuum.
    """

    added: float
    direction = 1

    @property
    def transmissivity(self) -> float:
        return 1 + self.added

    def _odds(self, m: int, n: np.ndarray) -> np.ndarray:
        return np.asarray((n + m + 1) * (self.added / (1 + self.added) / (m + 1)))

    @cached_property
    def count(self) -> int:
        def is_negligible(m: int) -> bool:
            # This is the negative binomial probability that the top level gains m or more photons.
            probability = incomplete_beta(m, self.dim, self.added / (1 + self.added))
            return probability < _NEGLIGIBLE_PROBABILITY

        bound = _FIRST_GAIN_BOUND
        while not is_negligible(bound):
            bound *= 2
        return _first_negligible(is_negligible, bound)

    @property
    def output_dim(self) -> int:
        return self.dim + self.count - 1

    @property
    def shifts(self) -> np.ndarray:
        return np.arange(self.padded_count)

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        # The probability is (n + m)! · (1 / (G^(n + 1) n!)) · ((1 − 1/G)^m / m!). Half the
        # logarithms of these three factors add up to the logarithm of the amplitude.
        count = stages[0].padded_count
        log_factorials = _log_factorials(count + inputs)
        m = np.arange(count)
        n = np.arange(inputs)
        log_gain = np.array([math.log1p(stage.added) for stage in stages])[:, None]
        log_ratio = np.array([_log(stage.added / (1 + stage.added)) for stage in stages])[:, None]

        # The operators that only pad the table are zero, so that nothing passes `output_dim`.
        is_padding = m >= np.array([stage.count for stage in stages])[:, None]
        by_photons_added = np.where(
            is_padding, _LOG_OF_ZERO, log_ratio * m - log_factorials[:count]
        )
        by_photons_in = -log_gain * (n + 1) - log_factorials[:inputs]

        half_by_photons_out = _look_up(
            log_factorials / 2, device.put(n) + device.put(m[:, None]), device
        )
        log_amplitudes = half_by_photons_out + device.put(by_photons_in[:, None, :] / 2)
        log_amplitudes += device.put(by_photons_added[:, :, None] / 2)  # In place, to save a table.
        return device.xp.exp(log_amplitudes)


@dataclass(frozen=True)
class RandomRotation(Shifts):
    """Dephasing, ρ_mn → ρ_mn exp(−σ²(m − n)²/2), as a finite mixture of rotations exp(iθn).

    The angles are θ = 2πj/period, and their weights follow a Gaussian wrapped around the circle.
    By Poisson's summation formula, the mixture multiplies ρ_mn by the Gaussian in m − n, repeated
    with that period. The period is long enough to make the repeats negligible on `dim` levels.

    The rotations by θ and −θ are combined into the real operators cos(θn) and sin(θn), which give
    the same channel.

    Attributes:
        dim: the number of levels.
        sigma: σ, the standard deviation of the angle, in radians.
    """

    dim: int
    sigma: float

    @property
    def _clipped_sigma(self) -> float:
        """σ, held to the range outside which the channel no longer changes."""
        return min(max(self.sigma, _LEAST_SIGMA), _GAUSSIAN_REACH)

    @cached_property
    def _angles(self) -> np.ndarray:
        """The angles from 0 up to below π whose weights are not negligible."""
        sigma = self._clipped_sigma
        # An odd period leaves out θ = π, so that every angle but 0 has a distinct opposite.
        period = 2 * math.ceil((self.dim + _GAUSSIAN_REACH / sigma) / 2) + 1
        last_with_weight = math.ceil(_GAUSSIAN_REACH * sigma * period / (2 * math.pi))
        last = min(period // 2, last_with_weight)
        return 2 * np.pi / float(period) * np.arange(last + 1)

    @property
    def count(self) -> int:
        # Every angle has a cosine, and every angle but 0 has a sine.
        return 2 * len(self._angles) - 1

    @property
    def shifts(self) -> np.ndarray:
        return np.zeros(self.padded_count, int)

    def coherences(self, offsets: np.ndarray) -> np.ndarray:
        """Give the factor on each diagonal ρ_{n, n + s} of a state, for these offsets s."""
        return np.asarray(np.exp(-((self._clipped_sigma * offsets) ** 2) / 2))

    def _waves(self) -> np.ndarray:
        """Return a (3, padded_count) array: θ, c and s for each operator c cos(θn) + s sin(θn)."""
        sigma = self._clipped_sigma
        angles = self._angles
        # Wrap the Gaussian: 2σ whole turns either way come to 4πσ, which is beyond its reach.
        turns = np.arange(-math.floor(2 * sigma + 0.5), math.floor(2 * sigma + 1.5))
        unwrapped_angles = angles + (2 * np.pi * turns)[:, None]
        weights = np.exp(-((unwrapped_angles / sigma) ** 2) / 2).sum(axis=0)
        weights[1:] *= 2  # Each of these angles stands for its opposite too.
        amplitudes = np.sqrt(weights / weights.sum())

        waves = np.zeros((3, self.padded_count))
        operator_angles, cosine_amplitudes, sine_amplitudes = waves  # These are views of its rows.
        cosines = slice(0, len(angles))
        operator_angles[cosines] = angles
        cosine_amplitudes[cosines] = amplitudes
        sines = slice(len(angles), self.count)
        operator_angles[sines] = angles[1:]
        sine_amplitudes[sines] = amplitudes[1:]
        return waves

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        xp = device.xp
        # The three rows travel as one (3, stages, padded_count, 1) array, in a single transfer.
        waves = device.put(np.stack([stage._waves() for stage in stages], axis=1)[..., None])
        angles = waves[0, ...]
        cosine_amplitudes = waves[1, ...]
        sine_amplitudes = waves[2, ...]
        phases = angles * device.put(np.arange(float(inputs)))
        return cosine_amplitudes * xp.cos(phases) + sine_amplitudes * xp.sin(phases)


@dataclass(frozen=True)
class BeamSplitter(Shifts):
    """A beam splitter U that mixes the mode with a thermal bath of finitely many levels.

    The bath starts in level n with the probability p_n, and is found in level m afterwards. That
    gives the Kraus operator E_nm = √p_n ⟨m|U|n⟩, which adds n − m photons to the mode. It is
    operator number n · output_dim + m.

    Attributes:
        dim: the number of the mode's input levels.
        kept: the transmissivity η.
        lost: 1 − η, given separately to keep the digits of a tiny loss.
        bath_ratio: p_(n + 1)/p_n, which is n_th/(n_th + 1) for a bath of n_th photons.
        bath_levels: the number of levels in which the bath may start. The p_n are normalised on
            these levels.
    """

    dim: int
    kept: float
    lost: float
    bath_ratio: float
    bath_levels: int

    @property
    def count(self) -> int:
        return self.bath_levels * self.output_dim

    @property
    def padded_count(self) -> int:
        return self.count  # It does not depend on the noise value, so padding would gain nothing.

    @property
    def output_dim(self) -> int:
        # All photons may end in the mode, or all in the bath. Either needs so many levels.
        return self.dim + self.bath_levels - 1

    @property
    def structure_key(self) -> Hashable:
        return type(self), self.dim, self.bath_levels

    @property
    def shifts(self) -> np.ndarray:
        return (np.arange(self.bath_levels)[:, None] - np.arange(self.output_dim)).ravel()

    @classmethod
    def tables(cls, stages: Sequence[Any], inputs: int, device: Device) -> Array:
        xp = device.xp
        bath_levels = stages[0].bath_levels
        output_dim = stages[0].output_dim
        n = np.arange(bath_levels)
        m = np.arange(output_dim)
        elements = device.put(_beam_splitter_elements(stages, inputs).reshape(len(stages), -1))

        # The amplitude of E_nm on |j⟩ is the element at [N = n + j, n, 1 + m]. `indices` holds its
        # position in the flattened elements, along the axes (n, m, j).
        total_photons = n[:, None, None] + np.arange(inputs)
        rows = total_photons * bath_levels + n[:, None, None]
        indices = device.put(rows * (1 + output_dim)) + device.put(1 + m[:, None])
        amplitudes = xp.take(elements, xp.reshape(indices, (-1,)), axis=1)
        amplitudes = xp.reshape(amplitudes, (len(stages), bath_levels, -1))

        bath_weights = np.array([stage.bath_ratio**n for stage in stages])
        bath_probabilities = bath_weights / bath_weights.sum(axis=1, keepdims=True)
        amplitudes *= device.put(np.sqrt(bath_probabilities)[:, :, None])
        return xp.reshape(amplitudes, (len(stages), -1, inputs))


def _beam_splitter_elements(stages: Sequence[BeamSplitter], inputs: int) -> np.ndarray:
    """Compute the matrix elements of each stage's unitary U, by a recurrence in the photon number.

    U keeps the total number N of photons in the mode a and the bath b. With cos = √η and
    sin = √(1 − η), it turns a† into cos a† + sin b†, and b† into cos b† − sin a†. The images of the
    states with N photons follow from those with N − 1, by applying U to

        N |j, n⟩ = √j a† |j − 1, n⟩ + √n b† |j, n − 1⟩,  where j = N − n.

    Either term alone would give a recurrence. Using both makes each step a contraction, so that
    rounding errors do not grow as they do in the one-sided recurrence of arXiv:2607.24968. Its many
    small steps run on the host, since on a GPU each would be a dozen kernel launches.

    Returns:
        An array with ⟨N − m, m|U|N − n, n⟩ at [stage, N, n, 1 + m]. The extra first column is zero.
        It stands for m = −1, so that b† becomes a shift by one column.
    """
    bath_levels = stages[0].bath_levels
    output_dim = stages[0].output_dim
    n = np.arange(bath_levels)
    m = np.arange(output_dim)
    totals = np.arange(inputs + bath_levels - 1)[:, None]
    cos = np.sqrt([stage.kept for stage in stages])[:, None, None]
    sin = np.sqrt([stage.lost for stage in stages])[:, None, None]

    # The matrix elements of a† and of b† into the state |N − m, m⟩.
    raising_mode = np.sqrt(np.maximum(totals - m, 0))
    raising_bath = np.sqrt(m)
    # The coefficients √j/N and √n/N of the two terms. The second term starts at n = 1.
    divisors = np.maximum(totals, 1)
    mode_coefficients = (np.sqrt(np.maximum(totals - n, 0)) / divisors)[..., None]
    bath_coefficients = (np.sqrt(n) / divisors)[:, 1:, None]

    elements = np.zeros((len(stages), len(totals), bath_levels, 1 + output_dim))
    elements[:, 0, 0, 1] = 1.0  # U leaves the vacuum unchanged.
    for total in range(1, len(totals)):
        width = total + 1  # The bath ends with m = 0, …, N photons.
        mode_raised = elements[:, total - 1, :, 1 : 1 + width] * raising_mode[total, :width]
        bath_raised = elements[:, total - 1, :, :width] * raising_bath[:width]
        images = (cos * mode_raised + sin * bath_raised) * mode_coefficients[total, ...]
        from_lower_bath_level = (cos * bath_raised - sin * mode_raised)[:, :-1, :]
        images[:, 1:, :] += from_lower_bath_level * bath_coefficients[total, ...]
        elements[:, total, :, 1 : 1 + width] = images
    return elements
