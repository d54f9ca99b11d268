"""The route for a permutation-invariant code under the same channel on each qubit.

The noise commutes with permutations of the n qubits, so its output is permutation invariant too.
By Schur–Weyl duality it is then block diagonal in the total spin, and the spin m/2 occurs in

    C(n, s) − C(n, s − 1)    equal blocks, where s = (n − m)/2.

It is enough to build one of them: that in which s given pairs of qubits are singlets, and the other
m qubits are symmetric. It has only m + 1 levels. Its Kraus operators first take each pair to the
singlet (`projections.py`), and then take the rest to their symmetric states
(`symmetric_powers.py`). If the channel can flag a qubit as erased, f given qubits are flagged
first. The same then holds for the other n − f, and the multiplicity gains a factor C(n, f).

Call every Kraus operator of a qubit but the heaviest an *error*. Each flag takes an error, and so
does each singlet, since K ⊗ K keeps a pair symmetric. Blocks and operators with more errors than
the budget needs are left out, and the tail of the binomial distribution bounds their weight.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.codes import Code
from sweep_engine.devices.device import Array, Device
from sweep_engine.routes.base import EXACT, BatchedRoute, Match, Point, Shape, Size
from sweep_engine.routes.factor import Batch, Factor, ReadyFactor
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.qubit_noise import on_each_qubit
from sweep_engine.routes.spins.codewords import symmetric_codewords
from sweep_engine.routes.spins.noise import QubitNoise, binomial_tails, read_qubit_noise
from sweep_engine.routes.spins.projections import MOST_SINGLET_ROWS, singlet_rows, take_out_groups
from sweep_engine.routes.spins.symmetric_powers import (
    ROUNDING,
    Operators,
    Superoperator,
    count_tallies,
)

_MOST_QUBITS_IN_FULL = 16
"""Up to so many qubits nothing is left out, so that a whole noise axis has one structure key."""
_STEPS_PER_OCTAVE = 4
"""Error probabilities are rounded up to a power of 2^(1/4). Finer steps make smaller batches."""
_FIRST_BUDGET_PER_RTOL = 1e-6
"""The first budget is fine enough for infidelities from about 1e-5. Smaller ones are rebuilt."""
_LEAK_TOLERANCE = 1e-11
"""If the blocks' weights miss 1 by more than this, terms have cancelled, and that is charged."""

_LEAST_SUPEROPERATOR_BUDGET = 3 * ROUNDING
"""A smaller budget needs Kraus operators, because the superoperator's rounding would use it up."""
_QUICK_SECONDS = 0.5
"""Kraus operators are the more precise, so they are taken whenever they cost less than this."""
_AFFORDABLE_SECONDS = 100.0
"""Where the budget needs Kraus operators, they are taken if they cost less than this."""
_AFFORDABLE_BYTES = 1e9
"""Kraus operators that need more memory than this are taken only if they are the faster way."""
_SECONDS_PER_NUMBER = 2e-9
"""A guess at one core's time to pass over one real number of a power."""
_SECONDS_PER_FLOP = 5e-11
"""A guess at one core's time for one real operation in a product or a factorisation."""
_COMPLEX_SLOWDOWN = 2.0**1.5
"""Complex numbers take twice the memory traffic and four times the arithmetic. This is between."""


class _StructureKey(NamedTuple):
    """All about a qubit's channel that decides the shapes of the blocks, and their cost.

    Attributes:
        operator_count: The number of Kraus operators that leave a qubit.
        flag_count: The number of those that lead to the erasure flag.
        is_complex: Whether the channel's transfer matrix is complex.
        operator_places: The flat indices of the non-zero entries of the operators.
        transfer_places: The flat indices of the non-zero entries of the transfer matrix.
        error_probability: An upper bound on the probability of an error on a qubit. It is rounded
            up, so that neighbouring noise values leave out the same and can share a batch.
    """

    operator_count: int
    flag_count: int
    is_complex: bool
    operator_places: tuple[int, ...]
    transfer_places: tuple[int, ...]
    error_probability: float


class _Construction(NamedTuple):
    """One way to build a point.

    Attributes:
        most_errors: What takes more errors than this is left out.
        by_operators: Whether the symmetric qubits go by `Operators`, and not by `Superoperator`.
    """

    most_errors: int
    by_operators: bool


class _Plan(NamedTuple):
    """The construction that was chosen for a budget.

    Attributes:
        construction: How the point is built.
        size: What that costs.
        is_finest: Whether a smaller budget would change nothing.
    """

    construction: _Construction
    size: Size
    is_finest: bool


class _ProjectedBlock(NamedTuple):
    """A block whose flags and singlets have been taken out, before the rest meet the noise.

    Attributes:
        multiplicity: How many equal blocks it stands for.
        errors_left: How many errors the remaining m qubits may still have.
        codewords: (points, Kraus operators · d_L, m + 1) their states, in the Dicke basis.
    """

    multiplicity: int
    errors_left: int
    codewords: Array


def _rounded_up(probability: float) -> float:
    if not probability:
        return 0.0
    steps = math.ceil(_STEPS_PER_OCTAVE * math.log2(probability))
    return float(2 ** (steps / _STEPS_PER_OCTAVE))


def _multiplicity(qubits: int, flags: int, singlets: int) -> int:
    """Compute C(n, f) (C(r, s) − C(r, s − 1)), for f flags, r = n − f and s singlets."""
    rest = qubits - flags
    of_spin = math.comb(rest, singlets) * (rest - 2 * singlets + 1) // (rest - singlets + 1)
    return math.comb(qubits, flags) * of_spin


class Spins(BatchedRoute):
    """Builds one block for each total spin and number of flags. `Point.noise` is a `QubitNoise`."""

    name = "spins"
    gives_recoveries = False
    is_small = True
    structure_key: _StructureKey

    def __init__(self, noisy: NoisyCode, structure_key: _StructureKey) -> None:
        super().__init__(noisy, structure_key)
        codewords = symmetric_codewords(noisy.code)
        assert codewords
        self._codewords = codewords
        self._qubits = len(self.dims)
        self._logical_dim = codewords.amplitudes.shape[1]
        self._is_complex = structure_key.is_complex or np.iscomplexobj(codewords.amplitudes)
        self._dtype = complex if self._is_complex else float
        self._plan_of_budget: dict[float, _Plan] = {}

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept permutation-invariant codes on enough qubits, in whichever basis they come."""
        return code.gauge_dim == 1 and symmetric_codewords(code) is not None

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept one channel that all qubits share, which may also flag them as erased."""
        noise_of_qubits = on_each_qubit(noisy, read_qubit_noise)
        if not noise_of_qubits or len(set(noise_of_qubits)) > 1:
            return None
        noise = noise_of_qubits[0]
        if len(noise_of_qubits) > _MOST_QUBITS_IN_FULL:
            error_probability = _rounded_up(noise.error_probability)
        else:
            error_probability = 1.0
        key = _StructureKey(
            operator_count=len(noise.operators),
            flag_count=len(noise.flag_rows),
            is_complex=np.iscomplexobj(noise.transfer),
            operator_places=tuple(np.flatnonzero(noise.operators).tolist()),
            transfer_places=tuple(np.flatnonzero(noise.transfer).tolist()),
            error_probability=error_probability,
        )
        return Match(key, noise)

    def first_budget(self, rtol: float) -> float:
        """Leave out nothing of a small code, and little enough of a large one for most points."""
        if self._qubits <= _MOST_QUBITS_IN_FULL:
            return EXACT
        return max(_FIRST_BUDGET_PER_RTOL * rtol, EXACT)

    def quick_size(self, budget: float) -> Size:
        """Give the size of the construction that this budget would get."""
        return self._plan(budget).size

    def spectrum_bytes(self) -> float:
        """Allow for an eigenvalue for each of the 2ⁿ output levels, or of the 3ⁿ with flags."""
        levels_per_qubit = 3.0 if self.structure_key.flag_count else 2.0
        return 8 * levels_per_qubit**self._qubits

    def recovery_bytes(self, optimal: bool) -> float:
        """Allow for a square matrix on the unflagged qubits, for each set of flagged ones."""
        entries_per_qubit = 5.0 if self.structure_key.flag_count else 4.0
        return 8 * entries_per_qubit**self._qubits

    def _blocks(self, most_errors: int) -> Iterator[tuple[int, int]]:
        """Yield the numbers of flags and of singlets of each block, the singlets rising fastest."""
        can_flag = self.structure_key.flag_count > 0
        can_make_singlets = self.structure_key.operator_count > 1
        most_flags = most_errors if can_flag else 0
        for flags in range(most_flags + 1):
            most_singlets = 0
            if can_make_singlets:
                most_singlets = min(most_errors - flags, (self._qubits - flags) // 2)
            for singlets in range(most_singlets + 1):
                yield flags, singlets

    def _size_of(self, construction: _Construction) -> Size:
        """Estimate the memory and the time of a construction, block by block."""
        key = self.structure_key
        logical_dim = self._logical_dim
        singlet_row_count = min(math.comb(key.operator_count, 2), MOST_SINGLET_ROWS)
        shapes: list[Shape] = []
        numbers_in_blocks = 0.0
        numbers_in_largest = 0.0
        flops = 0.0
        for flags, singlets in self._blocks(construction.most_errors):
            symmetric_qubits = self._qubits - flags - 2 * singlets
            levels = symmetric_qubits + 1
            columns = logical_dim * levels
            rows = count_tallies(key.flag_count, flags) * count_tallies(singlet_row_count, singlets)
            # The projected codewords and the finished block are both held.
            numbers_in_blocks += (rows + columns) * columns
            if construction.by_operators:
                errors_left = construction.most_errors - flags - singlets
                rows *= count_tallies(key.operator_count, min(errors_left, symmetric_qubits))
                kraus_rank = min(rows, columns)
            else:
                kraus_rank = columns
            numbers_in_largest = max(numbers_in_largest, rows * columns)
            flops += 3 * rows * columns**2  # A block is multiplied out, and then compressed.
            shapes.append((1, 1, kraus_rank, logical_dim, levels))

        if construction.by_operators:
            numbers_in_power, numbers_passed = Operators.cost(
                self._qubits, key.operator_places, key.operator_count, construction.most_errors
            )
        else:
            numbers_in_power, numbers_passed = Superoperator.cost(self._qubits, key.transfer_places)
        seconds = _SECONDS_PER_NUMBER * numbers_passed + _SECONDS_PER_FLOP * flops
        if self._is_complex:
            seconds *= _COMPLEX_SLOWDOWN
        itemsize = np.dtype(self._dtype).itemsize
        building_bytes = itemsize * (numbers_in_power + numbers_in_blocks + 3 * numbers_in_largest)
        return Size(
            host_bytes=0.0,
            building_bytes=building_bytes,
            shapes=shapes,
            itemsize=itemsize,
            seconds=seconds,
        )

    def _errors_to_keep(self, dropped_weight: float) -> int:
        """Find the fewest errors such that all that has more weighs at most `dropped_weight`."""
        tails = binomial_tails(self._qubits, self.structure_key.error_probability)
        return int(np.argmax(tails <= dropped_weight))

    def _plan(self, budget: float) -> _Plan:
        if budget not in self._plan_of_budget:
            self._plan_of_budget[budget] = self._choose_plan(budget)
        return self._plan_of_budget[budget]

    def _choose_plan(self, budget: float) -> _Plan:
        """Go by Kraus operators if they are affordable or faster, and else by the superoperator."""
        operators = _Construction(self._errors_to_keep(budget / 2), by_operators=True)
        operators_size = self._size_of(operators)
        # Further errors cost the superoperator little, so it drops only a tenth of the budget. To
        # drop much less than its own rounding error would gain nothing.
        dropped_weight = max(budget, ROUNDING) / 10
        superoperator = _Construction(self._errors_to_keep(dropped_weight), by_operators=False)
        superoperator_size = self._size_of(superoperator)

        needs_operators = budget < _LEAST_SUPEROPERATOR_BUDGET
        allowed_seconds = _AFFORDABLE_SECONDS if needs_operators else _QUICK_SECONDS
        is_affordable = (
            operators_size.seconds < allowed_seconds
            and operators_size.building_bytes < _AFFORDABLE_BYTES
        )
        if is_affordable or operators_size.seconds < superoperator_size.seconds:
            return _Plan(operators, operators_size, is_finest=False)
        return _Plan(superoperator, superoperator_size, is_finest=bool(needs_operators))

    def _project(
        self, noises: list[QubitNoise], most_errors: int, device: Device
    ) -> dict[int, list[_ProjectedBlock]]:
        """Take out each block's flags and singlets, and sort the blocks by the qubits left."""
        point_count = len(noises)
        codewords = np.tile(self._codewords.amplitudes.T, (point_count, 1, 1)).astype(self._dtype)
        flag_rows = np.array([noise.flag_rows for noise in noises])
        if self.structure_key.operator_count > 1:
            pair_rows = singlet_rows(np.array([noise.operators for noise in noises]))
        else:
            pair_rows = np.zeros((point_count, 0, 3))

        by_qubits_left = defaultdict(list)
        with_more_flags = take_out_groups(device.put(codewords), flag_rows, device)
        for flags, singlets in self._blocks(most_errors):
            if singlets == 0:  # The number of flags has risen, and the singlets start anew.
                with_more_singlets = take_out_groups(next(with_more_flags), pair_rows, device)
            block = _ProjectedBlock(
                multiplicity=_multiplicity(self._qubits, flags, singlets),
                errors_left=most_errors - flags - singlets,
                codewords=next(with_more_singlets),
            )
            by_qubits_left[self._qubits - flags - 2 * singlets].append(block)
        return by_qubits_left

    def _build_blocks(
        self, noises: list[QubitNoise], construction: _Construction, device: Device
    ) -> Iterator[tuple[float, Array]]:
        """Yield each block's multiplicity, and its entries (points, operators, d_L, m + 1).

        The blocks come by rising m, so that one power of the channel can grow to serve them all.
        """
        by_qubits_left = self._project(noises, construction.most_errors, device)
        power: Operators | Superoperator
        if construction.by_operators:
            operators = np.array([noise.operators for noise in noises], self._dtype)
            power = Operators(device, operators, construction.most_errors)
        else:
            transfer = np.array([noise.transfer for noise in noises], self._dtype)
            power = Superoperator(device, transfer, self._qubits)
        for qubits_left in sorted(by_qubits_left):
            while power.qubits < qubits_left:
                power.add_qubit()
            for block in by_qubits_left.pop(qubits_left):
                sub_blocks = power.apply(block.codewords, self._logical_dim, block.errors_left)
                yield float(block.multiplicity), sub_blocks

    def factors(
        self, points: Sequence[Point], budgets: np.ndarray, device: Device
    ) -> Iterator[Factor]:
        """Yield one factor for each group of points whose budgets lead to the same plan."""
        positions_by_plan = defaultdict(list)
        for position, budget in enumerate(budgets.tolist()):
            plan = self._plan(budget)
            positions_by_plan[plan.construction, plan.is_finest].append(position)
        for (construction, is_finest), positions in positions_by_plan.items():
            noises = [points[position].noise for position in positions]
            yield self._factor(
                np.array(positions), noises, construction, device, is_finest=is_finest
            )

    def _factor(
        self,
        positions: np.ndarray,
        noises: list[QubitNoise],
        construction: _Construction,
        device: Device,
        *,
        is_finest: bool,
    ) -> Factor:
        """Build some points in one way, and bound what that leaves out or gets wrong."""
        batches = []
        squared_norm = 0.0
        for multiplicity, sub_blocks in self._build_blocks(noises, construction, device):
            batches.append(Batch(positions, sub_blocks, np.array([multiplicity]), sector_map=None))
            entries = device.xp.reshape(sub_blocks, (len(positions), -1))
            squared_norm = squared_norm + multiplicity * device.squares(entries, -1)

        tails = [binomial_tails(self._qubits, noise.error_probability) for noise in noises]
        missing = np.array([tail[construction.most_errors] for tail in tails])
        # The blocks must weigh 1, but for what is missing. Any more of a difference shows that
        # digits were lost to cancellation, which a smaller budget would not mend.
        leak = np.abs(device.get(squared_norm) / self._logical_dim - 1) - missing
        has_leaked = leak > _LEAK_TOLERANCE
        usual_rounding = 0.0 if construction.by_operators else ROUNDING
        return ReadyFactor(
            points=positions,
            missing_weight=missing,
            cross_term_bound=np.where(has_leaked, leak, usual_rounding),
            ready=batches,
            finest=is_finest | has_leaked,
            distance=self._codewords.distance,
        )
