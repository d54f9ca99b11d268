"""One search: a space of states under one channel.

This is what `find_code` and the engine call. A `SearchProblem` first estimates its memory and time,
so that work can be planned or refused. Its starts may then be computed anywhere and in any order.
Each start descends (`starts.py`), is made readable (`basis.py`), and has its infidelity certified
by the ordinary solver. `Best.of` picks the winner from the rows that result.
"""

import time
from functools import cached_property

import numpy as np

from sweep_engine.channels import Channel
from sweep_engine.codes.search_space import Search
from sweep_engine.devices.device import Device
from sweep_engine.limits import memory_limit, require_memory
from sweep_engine.routes.base import Route, Size
from sweep_engine.routes.monomials import Monomials
from sweep_engine.routes.selection import Router
from sweep_engine.search import basis
from sweep_engine.search.best import SECONDS_COLUMN, start_row
from sweep_engine.search.descent import MEMORY
from sweep_engine.search.landscape import CONSTRUCTION_BUDGET, Landscape, noise_blocks
from sweep_engine.search.starts import Descents
from sweep_engine.solver.pipeline import solve_points
from sweep_engine.solver.settings import Settings

# Estimates of memory.
_BYTES_PER_NOISE_ENTRY = 60
"""The bytes for each entry of the noise's dense blocks, while they are made."""
_BYTES_PER_NOISY_AMPLITUDE = 200
"""The bytes that a start's working arrays take for each amplitude of its noisy codewords."""
_BYTES_PER_REMEMBERED_AMPLITUDE = 40
"""The bytes that each pair in the descent's memory takes for each amplitude of one of them."""
_MEMORY_SHARE_OF_STARTS = 0.25
"""The starts that run together may take this share of the memory limit."""
_MAX_STARTS_TOGETHER = 64

# Estimates of time, on one core.
_TYPICAL_STEPS = 400
_SECONDS_PER_STEP = 2e-4
_STEP_SECONDS_PER_BLOCK = 3e-5
_FLOPS_PER_SECOND = 2e10
_PHOTON_LIMIT_SLOWDOWN = 12
"""A start typically takes this many times as long under a limit on its photons."""

_SYMMETRY_ATOL = 1e-14
_SYMMETRY_RTOL = 1e-10
"""A rotation counts as a symmetry of the noise if it changes the infidelity by less than these."""
_MOST_IMAGINARY_WEIGHT = 0.1
"""A code that is further than this from a real one is taken to be truly complex."""
_REAL_CODE_RTOLS = 0.1
"""A real code counts as equally good within this share of the tolerance."""
_PHASE_PASSES = 3
"""The best phase shift of one subsystem depends on the others', so all are visited this often."""


def _require_search_memory(host_bytes: float) -> None:
    remedy = "The space is too large for this channel; use a smaller one."
    require_memory(host_bytes, "The search", remedy)


def _noise_bytes(size: Size) -> float:
    """Estimate the peak bytes for building the noise, as dense blocks with their sectors joined."""
    entries = sum(
        blocks * sectors * rows * states * levels * sectors
        for blocks, sectors, rows, states, levels in size.shapes
    )
    return float(size.host_bytes + size.building_bytes + _BYTES_PER_NOISE_ENTRY * entries)


def _checked_size(route: Route, states: int) -> Size:
    """Return the size of the noise. Cheap estimates come first, to refuse a huge space quickly."""
    if isinstance(route, Monomials):  # Its blocks can take minutes to find.
        _require_search_memory(_BYTES_PER_NOISE_ENTRY * route.count_entries() * states)
    _require_search_memory(_noise_bytes(route.quick_size(CONSTRUCTION_BUDGET)))
    size = route.size(CONSTRUCTION_BUDGET)
    _require_search_memory(_noise_bytes(size))
    return size


def _step_flops(size: Size, states: int, logical_dim: int) -> float:
    """Estimate the floating-point operations in one start's evaluation of `Landscape.joint`."""
    flops = 0.0
    for blocks, sectors, rows, _, levels_per_sector in size.shapes:
        levels = sectors * levels_per_sector
        operators = min(sectors * rows, states * sectors * levels_per_sector)
        # These are complex multiply-adds, of 8 operations each, for every noisy amplitude.
        applying_noise = 2 * states
        products_with_traces = 3 * min(operators, levels)
        decomposition = 12 * min(logical_dim * operators, levels)
        per_amplitude = applying_noise + products_with_traces + decomposition
        flops += 8.0 * blocks * logical_dim * operators * levels * per_amplitude
    return flops


def _if_equally_good(
    candidate: np.ndarray, codewords: np.ndarray, landscape: Landscape
) -> np.ndarray:
    """Return `candidate` if its Petz infidelity is that of `codewords`, and else `codewords`."""
    (before, after), _ = landscape.petz(np.array([codewords.T, candidate.T]))
    is_equally_good = abs(after - before) < _SYMMETRY_ATOL + _SYMMETRY_RTOL * before
    return candidate if is_equally_good else codewords


class SearchProblem:
    """The search for the best code in one space, under one channel.

    Args:
        wanted: The space to search, with the number of codewords, the seed and any photon limit.
        channel: The noise.

    Attributes:
        basis_point: The channel on a code whose codewords are all the basis states of the space.
        memory: The estimated peak bytes on the host.
        step_flops: The estimated floating-point operations in one step of one start.
        seconds: A rough guess at the time for one start, on one core.

    Raises:
        TooLargeError: The noise on this space would not fit in memory.
    """

    def __init__(self, wanted: Search, channel: Channel) -> None:
        self.wanted = wanted
        self.channel = channel
        states = len(wanted.states)
        self.basis_point = Router(wanted.code(np.eye(states))).point(channel)

        size = _checked_size(self.basis_point.route, states)
        self.memory = _noise_bytes(size)
        self.step_flops = _step_flops(size, states, wanted.logical_dim)

        blocks = sum(blocks_of_shape for blocks_of_shape, *_ in size.shapes)
        overhead_seconds = _SECONDS_PER_STEP + _STEP_SECONDS_PER_BLOCK * blocks
        self.seconds = _TYPICAL_STEPS * (overhead_seconds + self.step_flops / _FLOPS_PER_SECOND)
        if wanted.n_mean is not None:
            self.seconds *= _PHOTON_LIMIT_SLOWDOWN

    @cached_property
    def _noise(self) -> list[np.ndarray]:
        return noise_blocks(self.basis_point)

    def _starts_that_fit(self) -> int:
        # One noisy codeword has an amplitude for each block, Kraus operator and level.
        amplitudes = sum(blocks[:, 0].size for blocks in self._noise)
        working_bytes = _BYTES_PER_NOISY_AMPLITUDE * amplitudes * self.wanted.logical_dim
        descent_bytes = _BYTES_PER_REMEMBERED_AMPLITUDE * amplitudes * MEMORY
        fitting = _MEMORY_SHARE_OF_STARTS * memory_limit() / (working_bytes + descent_bytes)
        return int(np.clip(fitting, 1, _MAX_STARTS_TOGETHER))

    def _certified_infidelity(self, codewords: np.ndarray, rtol: float, device: Device) -> float:
        point = Router(self.wanted.code(codewords)).point(self.channel)
        (results,) = solve_points([point], Settings(rtol=rtol), device)
        return float(results.numbers["infidelity"].item())

    def _made_readable(self, codewords: np.ndarray, landscape: Landscape) -> np.ndarray:
        """Choose a readable logical basis, and rotate the code where the noise cannot tell."""
        space = self.wanted
        if space.is_spin and space.n_mean is None:  # A rotation could break a photon limit.
            codewords = _if_equally_good(basis.aligned(codewords), codewords, landscape)
        codewords = basis.readable(codewords, space.charges)

        # Shift the phase of all subsystems together, and then that of each one alone.
        phase_charges = [space.charges]
        if len(space.subsystem_levels) > 1 and not space.is_spin:
            phase_charges += list(space.subsystem_levels) * _PHASE_PASSES
        for charges in phase_charges:
            codewords = _if_equally_good(basis.rotated(codewords, charges), codewords, landscape)
        return codewords

    def _real_if_as_good(
        self, codewords: np.ndarray, descents: Descents, rtol: float, device: Device
    ) -> tuple[float, np.ndarray]:
        """Return a certified infidelity and its codewords, which are real if that costs nothing.

        The landscape is often flat in some imaginary directions, so a descent leaves a little of
        those. Dropping them also moves the code off the minimum, to which a polish may return it.
        """
        infidelity = self._certified_infidelity(codewords, rtol, device)
        allowed = infidelity * (1 + _REAL_CODE_RTOLS * rtol) + _SYMMETRY_ATOL
        nearby = codewords
        for is_last_attempt in (False, True):
            real, missed_weight = basis.nearest_real(nearby)
            if missed_weight > _MOST_IMAGINARY_WEIGHT:
                break
            real = basis.readable(descents.within_the_limit(real).real, self.wanted.charges)
            real = real.real.astype(complex)
            real_infidelity = self._certified_infidelity(real, rtol, device)
            if real_infidelity <= allowed:
                return real_infidelity, real
            if not is_last_attempt:
                nearby = descents.polish(real, real_infidelity, rtol)
        return infidelity, codewords

    def compute(self, numbers: np.ndarray, rtol: float, device: Device) -> np.ndarray:
        """Run the first few of some starts: as many as fit in memory, and at least one.

        Args:
            numbers: (starts,) the numbers of the starts, counted from 0.
            rtol: The relative tolerance on the infidelity.
            device: Where the descents and the solver compute.

        Returns:
            (starts computed, columns) one row for each, in the layout that `best.py` describes.
            The caller asks again for the remaining starts.
        """
        started = time.perf_counter()
        space = self.wanted
        numbers = numbers[: self._starts_that_fit()]
        landscape = Landscape(self._noise, space.logical_dim, device)
        descents = Descents(space, landscape)
        descended = descents.run(numbers, rtol)

        rows = []
        for number, codewords in zip(numbers, descended, strict=True):
            readable = self._made_readable(codewords, landscape)
            candidates = [self._real_if_as_good(readable, descents, rtol, device)]
            if number == 0 and space.start_words is not None:
                # The user's own code competes too, so that the result is never worse than it.
                given = space.start_words.astype(complex)
                candidates.append((self._certified_infidelity(given, rtol, device), given))
            infidelity, winner = min(candidates, key=lambda candidate: candidate[0])
            rows.append(start_row(infidelity, seconds=0.0, codewords=winner))

        table = np.array(rows)
        table[:, SECONDS_COLUMN] = (time.perf_counter() - started) / len(rows)
        return table
