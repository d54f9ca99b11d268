"""The route for Pauli noise on a stabilizer code, which has a closed form.

A Pauli error takes the code space to the subspace of its syndrome s, where it acts as some logical
operator X^x Z^z. Errors with the same (s, x, z) do the same to the code, and are one *class*. The
subspaces of different syndromes are orthogonal, so each syndrome is a block.

Let p(s, x, z) be the probability of a class, q(s, x) its sum over z, and P(s) its sum over both. In
the block s, ρ has the eigenvalue P/d_L, repeated d_L times. Different logical operators are
orthogonal, so a recovery that undoes the class c with the probability r(c) adds Σ r p to F:

- The optimal recovery always undoes the likeliest class, and adds max p.
- The Petz (transpose) recovery draws the class with r = p/P, and adds Σ p²/P.
- The in-phase recovery draws x with q/P and takes the likeliest z for it. It adds Σ_x q max_z p/P.

The table p is built one qubit at a time, since classes combine by exclusive or. That takes in all
4ⁿ errors in n passes over at most 2^(n + k) numbers, for a code [[n, k]]. The infidelities are then
summed from positive terms alone, never as 1 − F, so the smallest keep their digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.channels.mixture import MixedStage
from sweep_engine.codes import Code
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.device import Array, Device
from sweep_engine.pauli.gf2 import Basis, span
from sweep_engine.routes.base import Answers, ClosedRoute, Match, Point, RecoveryPiece, Size
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.qubit_noise import on_each_qubit, read_pauli_noise
from sweep_engine.structure.levels import SyndromeFrame

_SOLVER_BYTES_PER_SYNDROME = 100
"""The memory for each syndrome while its eigenvalue is sorted and its infidelities are summed."""
_ANSWER_BYTES_PER_SYNDROME = 32
"""The four numbers that `answers` gives for each syndrome."""
_SECONDS_PER_TABLE_ENTRY = 8e-9
"""A guess at one core's time for one entry in one pass over the table. It affects no result."""
_SECONDS_PER_SYNDROME = 1e-7
"""A guess at one core's time for sorting and summing one syndrome's answers."""
_SYNDROMES_AT_ONCE = 2**14
"""Reports go through the table in slices of this many syndromes, to keep temporary arrays small."""
_TINY = 1e-300
"""Stands in for the probability of a syndrome that never occurs, so that one can divide by it."""
_GAUGE_PROBABILITIES = (0.5, 0.5, 0.0, 0.0)
"""A mixed gauge qubit counts as one more qubit, whose first error occurs half of the time."""


Noise = tuple[tuple[float, tuple[tuple[float, ...], ...]], ...]
"""For each branch of a mixture, or for the one channel: its weight, and on each qubit the
probabilities of I, X, Y and Z."""


class _StructureKey(NamedTuple):
    """Which of I, X, Y and Z can happen on each qubit, and how many branches the noise has."""

    is_possible: tuple[tuple[bool, ...], ...]
    branch_count: int


class _Error(NamedTuple):
    """One Pauli error on one qubit.

    Attributes:
        pauli: 1, 2 or 3 for X, Y or Z.
        shift: Its class, as an index of the table. The error takes the class c to c ^ shift.
    """

    pauli: int
    shift: int


class _QubitStep(NamedTuple):
    """One pass over the table, which takes in the errors of one qubit.

    Attributes:
        qubit: The number of the qubit. Gauge qubits follow the physical ones.
        errors: The errors that can happen on it.
        table_size: How many entries of the table can be non-zero after this pass.
    """

    qubit: int
    errors: list[_Error]
    table_size: int


@dataclass(frozen=True, eq=False)
class _ClassSums:
    """Sums over sets of classes, from which the infidelities follow without a subtraction.

    The sets start as single classes, and neighbours are joined until each set is a syndrome. Every
    array has the shape (points, sets). For single classes the last three are zero, and are held as
    None.

    Attributes:
        total: The probability P of the set.
        likeliest: The probability of its likeliest class.
        others: The probability of all its other classes, which is the optimal infidelity.
        petz: Σ p p' over ordered pairs of different classes, which is P times the infidelity of
            the Petz recovery.
        in_phase: P times the infidelity of the in-phase recovery.
    """

    total: Array
    likeliest: Array
    others: Array = None
    petz: Array = None
    in_phase: Array = None

    def join_neighbours(self, xp: Any, *, same_x: bool) -> "_ClassSums":
        """Join the sets in pairs. `same_x` says that the classes of a pair differ in z alone."""
        total = _add_neighbours(self.total)
        across = 2 * self.total[:, ::2] * self.total[:, 1::2]
        left_likeliest = self.likeliest[:, ::2]
        right_likeliest = self.likeliest[:, 1::2]
        others = xp.minimum(left_likeliest, right_likeliest) + _add_neighbours(self.others)
        # Within one x, the in-phase recovery fails on all but the likeliest z. Between different x,
        # it fails as the Petz recovery does.
        in_phase = total * others if same_x else across + _add_neighbours(self.in_phase)
        return _ClassSums(
            total=total,
            likeliest=xp.maximum(left_likeliest, right_likeliest),
            others=others,
            petz=across + _add_neighbours(self.petz),
            in_phase=in_phase,
        )


def _add_neighbours(sums: Array) -> Array:
    return 0.0 if sums is None else sums[:, ::2] + sums[:, 1::2]


def _side_by_side(pieces: list[_ClassSums], device: Device) -> _ClassSums:
    return _ClassSums(
        total=device.join([piece.total for piece in pieces], axis=1),
        likeliest=device.join([piece.likeliest for piece in pieces], axis=1),
        others=device.join([piece.others for piece in pieces], axis=1),
        petz=device.join([piece.petz for piece in pieces], axis=1),
        in_phase=device.join([piece.in_phase for piece in pieces], axis=1),
    )


def _power_of_two_up_to(limit: int) -> int:
    return 1 << (limit.bit_length() - 1)


class Syndromes(ClosedRoute):
    """Solves Pauli noise on a stabilizer code, from the probability of each class of errors.

    `Point.noise` is a `Noise`. An index of the table has the bits (s, x, z), with z the lowest.
    There s counts only the syndromes that can occur, by their coordinates in a basis that grows
    with each qubit. So the early passes need only the start of the table.

    Attributes:
        group: The code's stabilizer group.
    """

    name = "syndromes"
    structure_key: _StructureKey

    def __init__(self, noisy: NoisyCode, structure_key: Any) -> None:
        super().__init__(noisy, structure_key)
        assert noisy.code.group
        self.group = noisy.code.group
        self._logical_qubits = len(self.group.logical_x)
        self._logical_bits = 2 * self._logical_qubits
        self._classes_per_syndrome = 4**self._logical_qubits
        # The bits of the table's index stand for these strings. Planning adds the syndromes.
        self._basis = Basis(1 << bit for bit in range(self._logical_bits))
        self._steps = self._plan_steps()

    @classmethod
    def suits(cls, code: Code) -> bool:
        """Accept every stabilizer code on qubits, with or without gauge qubits."""
        return code.group is not None

    @classmethod
    def match(cls, noisy: NoisyCode) -> Match | None:
        """Accept a Pauli channel on each qubit, or a mixture of such. The qubits may differ."""
        stage = noisy.stages[0][0]
        branches = [(1.0, noisy)]
        if isinstance(stage, MixedStage) and len(noisy.dims) == len(noisy.stages[0]) == 1:
            branches = [(weight, noisy.under(placed)) for weight, placed in stage.branches]
        noise = []
        for weight, branch in branches:
            probabilities = on_each_qubit(branch, read_pauli_noise)
            if not probabilities:
                return None
            noise.append((weight, probabilities))
        by_qubit = list(zip(*(probabilities for _, probabilities in noise), strict=True))
        possible = {each: tuple(map(any, zip(*each, strict=True))) for each in set(by_qubit)}
        key = _StructureKey(tuple(possible[each] for each in by_qubit), len(noise))
        return Match(key, tuple(noise))

    def _possible_errors(self) -> dict[int, dict[int, int]]:
        """Give the class of each error that can happen, by its qubit and then by its Pauli."""
        errors = {}
        # The group lists the qubits by their bits, which is from the last subsystem to the first.
        for qubit, classes in enumerate(self.group.single_qubit_error_classes()[::-1]):
            errors[qubit] = {
                pauli: error_class
                for pauli, error_class in enumerate(classes, 1)
                if self.structure_key.is_possible[qubit][pauli]
            }
        for qubit, gauge_flip in enumerate(self.group.gauge, self.group.qubits):
            errors[qubit] = {1: self.group.error_class(gauge_flip)}
        return errors

    def _plan_steps(self) -> list[_QubitStep]:
        """Order the qubits, and extend the basis by the syndromes that each shows.

        Each new syndrome doubles the table, so the qubits that show the fewest go first.
        """
        waiting = self._possible_errors()

        def new_syndromes(qubit: int) -> int:
            return sum(error_class not in self._basis for error_class in waiting[qubit].values())

        steps = []
        while waiting:
            qubit = min(waiting, key=new_syndromes)
            errors = [
                _Error(pauli, self._add_to_basis(error_class))
                for pauli, error_class in waiting.pop(qubit).items()
            ]
            steps.append(_QubitStep(qubit, errors, table_size=1 << len(self._basis)))
        return steps

    def _add_to_basis(self, error_class: int) -> int:
        """Add a class's syndrome to the basis if it is new, and give its index in the table."""
        logical_part = error_class % self._classes_per_syndrome
        syndrome_part = error_class - logical_part
        return self._basis.add(syndrome_part) ^ logical_part

    def quick_size(self, budget: float) -> Size:
        """Give the memory of the table and the time of the passes over it."""
        classes = 2.0 ** len(self._basis)
        syndromes = classes / self._classes_per_syndrome
        tables = min(self.structure_key.branch_count, 2)
        table_bytes = 8 * tables * classes + _ANSWER_BYTES_PER_SYNDROME * syndromes
        building_bytes = max(table_bytes, _SOLVER_BYTES_PER_SYNDROME * syndromes)
        entries_passed = sum(step.table_size for step in self._steps) + classes
        entries_passed *= self.structure_key.branch_count
        seconds = _SECONDS_PER_TABLE_ENTRY * entries_passed + _SECONDS_PER_SYNDROME * syndromes
        return Size(host_bytes=0.0, building_bytes=building_bytes, shapes=[], seconds=seconds)

    def spectrum_bytes(self) -> float:
        """Allow for d_L eigenvalues for each syndrome that can occur."""
        return 8.0 * 2 ** (len(self._basis) - self._logical_qubits)

    def recovery_bytes(self, optimal: bool) -> float:
        """Allow for the codewords, the levels of each syndrome, and the logical operators."""
        logical_dim = 2.0**self._logical_qubits
        syndromes = 2.0 ** (len(self._basis) - self._logical_bits)
        # Syndromes with the same optimal correction share one operator. The Petz recovery may need
        # every logical operator for each syndrome.
        operators = min(syndromes, logical_dim**2) if optimal else syndromes * logical_dim**2
        return 8 * (self.group.error_classes + syndromes * logical_dim + operators * logical_dim**2)

    def _class_probabilities(self, noises: Sequence[Noise], device: Device) -> Array:
        """Build the table p, of the shape (points, classes), on the device."""
        gauge = (_GAUGE_PROBABILITIES,) * len(self.group.gauge)
        total = None
        for branch in zip(*noises, strict=True):
            weights, of_qubits = zip(*branch, strict=True)
            probabilities = device.put(np.array([each + gauge for each in of_qubits], float))
            table = device.zeros((len(noises), 1 << len(self._basis)), probabilities)
            table[:, 0] = device.put(np.array(weights))
            for step in self._steps:
                _take_in_qubit(table, step, probabilities[:, step.qubit, :], device)
            if total is None:
                total = table
            else:
                total += table
        return total

    @property
    def _syndromes(self) -> np.ndarray:
        """The syndrome of each row of the table. The rows themselves count coordinates."""
        return span(self._basis.strings[self._logical_bits :]) // self._classes_per_syndrome

    def by_syndrome(self, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
        """List the syndromes that can occur, less any gauge's bits, and p (syndromes, d_L²)."""
        syndromes, table = self._without_gauge(self._class_probabilities([noise], CPU))
        table *= self.code.gauge_dim
        return syndromes, table

    def least_costs(self, cost_of_pauli: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """As `by_syndrome`, but give the least cost of an error in each class.

        Args:
            cost_of_pauli: what I, X, Y and Z cost on one qubit. The costs of the qubits add up.
        """
        costs = np.full(1 << len(self._basis), np.iinfo(np.int16).max // 2, np.int16)
        costs[0] = 0
        for step in self._steps:
            width = min(step.table_size, _SYNDROMES_AT_ONCE)
            new = costs[: step.table_size].reshape(-1, width)
            old = new.copy()
            for error in step.errors:
                rows = np.arange(len(old)) ^ (error.shift // width)
                shifted = old[rows].take(np.arange(width) ^ (error.shift % width), axis=1)
                if step.qubit < self.group.qubits:  # A gauge operator costs nothing.
                    shifted += cost_of_pauli[error.pauli]
                np.minimum(new, shifted, out=new)
        return self._without_gauge(costs)

    def _without_gauge(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All gauge states have the same rows, so keep those of the first."""
        table = table.reshape(-1, self._classes_per_syndrome)
        if self.code.gauge_dim == 1:
            return self._syndromes, table
        syndromes, gauge_state = np.divmod(self._syndromes, self.code.gauge_dim)
        return syndromes[gauge_state == 0], table[gauge_state == 0]

    def _tables_on_host(self, points: Sequence[Point]) -> np.ndarray:
        """Build the table p in the shape (points, syndromes, d_L²)."""
        table = self._class_probabilities([point.noise for point in points], CPU)
        return table.reshape(len(points), -1, self._classes_per_syndrome)

    def _join_over(self, sums: _ClassSums, bits: range, xp: Any) -> _ClassSums:
        """Join the sets that differ in these bits of the table's index, the lowest bit first."""
        for bit in bits:
            sums = sums.join_neighbours(xp, same_x=bit < self._logical_qubits)
        return sums

    def _sum_by_syndrome(self, table: Array, width: int, device: Device) -> _ClassSums:
        """Sum a stretch of the table over the classes of each syndrome, `width` entries at a time.

        With many logical qubits, one syndrome has more classes than that. The bits within a slice
        are then joined slice by slice, and the higher bits afterwards.
        """
        low_bits = min(width.bit_length() - 1, self._logical_bits)
        pieces = []
        for start in range(0, table.shape[1], width):
            classes = table[:, start : start + width]
            singles = _ClassSums(total=classes, likeliest=classes)
            pieces.append(self._join_over(singles, range(low_bits), device.xp))
        high_bits = range(low_bits, self._logical_bits)
        return self._join_over(_side_by_side(pieces, device), high_bits, device.xp)

    def answers(self, points: Sequence[Point], device: Device) -> Answers:
        """Solve the block of each syndrome that can occur, by the formulas of this module."""
        xp = device.xp
        table = self._class_probabilities([point.noise for point in points], device)
        class_count = table.shape[1]
        per_syndrome = self._classes_per_syndrome
        # Slices of this width keep the temporary sums at about the size of one batch.
        width = min(class_count, _power_of_two_up_to(device.batch_numbers // 4))
        stretch = max(width, per_syndrome)

        results = np.empty((4, len(points), class_count // per_syndrome))
        for start in range(0, class_count, stretch):
            sums = self._sum_by_syndrome(table[:, start : start + stretch], width, device)
            total = xp.maximum(sums.total, _TINY)
            rows = [
                sums.total / 2**self._logical_qubits,
                sums.others,
                sums.petz / total,
                sums.in_phase / total,
            ]
            syndromes = slice(start // per_syndrome, (start + stretch) // per_syndrome)
            results[:, :, syndromes] = device.get(xp.stack(rows))  # One transfer serves all four.
        eigenvalues, optimum, petz, in_phase = results
        return Answers(
            eigenvalues=eigenvalues,
            repeats=2.0**self._logical_qubits,
            optimum=optimum,
            transpose=petz,
            in_phase=in_phase,
        )

    def information(self, points: Sequence[Point]) -> np.ndarray:
        """Compute k, less the entropy of the class once the syndrome is known, for each point."""
        tables = self._tables_on_host(points)
        minus_entropy = 0.0
        for start in range(0, tables.shape[1], _SYNDROMES_AT_ONCE):
            joint = tables[:, start : start + _SYNDROMES_AT_ONCE]
            occurs = joint > 0
            of_syndrome = joint.sum(axis=2, keepdims=True)
            conditional = np.where(occurs, joint, 1.0) / np.where(occurs, of_syndrome, 1.0)
            terms = joint * np.log2(conditional)
            minus_entropy = minus_entropy + terms.reshape(len(points), -1).sum(axis=1)
        return np.asarray(self._logical_qubits + minus_entropy)

    def _undo_probabilities(
        self, table: np.ndarray, optimal: np.ndarray, *, in_phase: bool
    ) -> np.ndarray:
        """Give the probability r with which the recovery undoes each class of each syndrome.

        Args:
            table: (syndromes, d_L²) the probabilities p of the classes.
            optimal: (syndromes,) a mask of those that get the optimal recovery, and not Petz's.
            in_phase: Whether all get the in-phase recovery instead.

        Returns:
            (syndromes, d_L²) the probabilities r.
        """
        logical_dim = 1 << self._logical_qubits
        if in_phase:
            # Move all the probability of each x to its likeliest z, and then draw as Petz does.
            by_x_and_z = table.reshape(-1, logical_dim, logical_dim)
            is_likeliest_z = by_x_and_z.argmax(axis=2)[..., None] == np.arange(logical_dim)
            table = (is_likeliest_z * by_x_and_z.sum(axis=2, keepdims=True)).reshape(table.shape)
            optimal = np.zeros_like(optimal)
        is_likeliest = table.argmax(axis=1)[:, None] == np.arange(logical_dim**2)
        drawn = table / np.maximum(table.sum(axis=1, keepdims=True), _TINY)
        return np.where(optimal[:, None], is_likeliest, drawn)

    def logical_errors(
        self, points: Sequence[Point], optimal: np.ndarray, in_phase: np.ndarray
    ) -> np.ndarray:
        """Compute (points, d_L²) probabilities: undoing u after the class c leaves c ^ u."""
        classes = np.arange(self._classes_per_syndrome)
        tables = self._tables_on_host(points)
        optimal = np.broadcast_to(optimal, tables.shape[:2])
        errors = np.zeros((len(points), len(classes)))
        for point in range(len(points)):
            for start in range(0, tables.shape[1], _SYNDROMES_AT_ONCE):
                syndromes = slice(start, start + _SYNDROMES_AT_ONCE)
                table = tables[point, syndromes]
                undo = self._undo_probabilities(
                    table, optimal[point, syndromes], in_phase=in_phase[point]
                )
                for undone in np.flatnonzero(undo.any(axis=0)):
                    errors[point] += (undo[:, undone] @ table)[classes ^ undone]
        return errors

    def recovery(
        self, point: Point, optimal: np.ndarray, in_phase: bool
    ) -> tuple[list[RecoveryPiece], SyndromeFrame]:
        """Write out the recovery as logical Pauli operators on the subspace of each syndrome."""
        logical_dim = 1 << self._logical_qubits
        table = self._tables_on_host([point])[0]
        if in_phase:
            optimal = np.zeros_like(optimal)
        syndromes = self._syndromes
        pieces = corrections(table.argmax(axis=1)[optimal], syndromes[optimal], logical_dim)
        is_drawn = ~optimal & table.any(axis=1)
        undo = self._undo_probabilities(table[is_drawn], optimal[is_drawn], in_phase=in_phase)
        pieces += random_corrections(undo, syndromes[is_drawn], logical_dim)
        return pieces, frame_of(self.code)


def _take_in_qubit(table: Array, step: _QubitStep, probabilities: Array, device: Device) -> None:
    """Replace p(c) by Σ_e prob(e) p(c ^ shift(e)), over the errors e of one qubit, in place.

    The table may fill most of the memory, so it is not copied. It is cut into slices instead. The
    high bits of a shift lead to another slice, and its low bits permute the entries within it. The
    shifts of one qubit link at most four slices, so only those need be held twice at a time.

    Args:
        table: (points, classes) the probabilities p.
        step: The qubit's errors.
        probabilities: (points, 4) the probabilities of I, X, Y and Z on the qubit.
        device: Where both arrays are.
    """
    xp = device.xp
    width = min(step.table_size, _power_of_two_up_to(device.batch_numbers // 8))
    within_slice = xp.arange(width, device=device.handle)
    weights = [probabilities[:, pauli : pauli + 1] for pauli in range(4)]
    jumps = [error.shift // width for error in step.errors]
    permutations = [within_slice ^ (error.shift % width) for error in step.errors]
    all_jumps = span(Basis(jumps).strings).tolist()

    for first in range(step.table_size // width):
        linked = [first ^ jump for jump in all_jumps]
        if min(linked) < first:
            continue  # These slices were updated together with the lowest of them.
        old = {number: table[:, number * width : (number + 1) * width] for number in linked}
        new = {number: old[number] * weights[0] for number in linked}
        for number in linked:
            for error, jump, permutation in zip(step.errors, jumps, permutations, strict=True):
                weight = weights[error.pauli]
                new[number] += xp.take(old[number ^ jump], permutation, axis=1) * weight
        for number in linked:
            table[:, number * width : (number + 1) * width] = new[number]


def logical_paulis(classes: np.ndarray, dim: int) -> np.ndarray:
    """Write out the operators that undo some logical Pauli errors.

    Args:
        classes: (errors,) the index x·d_L + z of each error X^x Z^z.
        dim: The number of codewords, d_L.

    Returns:
        (errors, d_L, d_L) the real matrices Z^z X^x.
    """
    states = np.arange(dim)
    x, z = np.divmod(classes[:, None, None], dim)
    signs = 1.0 - 2 * (np.bitwise_count(z & states[:, None]) & 1)
    is_entry = (states[:, None] ^ x) == states
    return np.asarray(signs * is_entry)


def corrections(classes: np.ndarray, syndromes: np.ndarray, dim: int) -> list[RecoveryPiece]:
    """Write out a recovery that undoes one logical error for each syndrome.

    Args:
        classes: (syndromes,) the index x·d_L + z of the error that is undone for each syndrome.
        syndromes: (syndromes,) the syndromes, as integers.
        dim: The number of codewords, d_L.

    Returns:
        One piece for each distinct correction: its operator, of the shape (1, d_L, d_L), and the
        levels of the syndromes that get it, of the shape (syndromes, d_L). The levels count the
        states of `frame_of`.
    """
    levels = syndromes[:, None] * dim + np.arange(dim)
    return [
        (logical_paulis(undone[None], dim), levels[classes == undone])
        for undone in np.unique(classes)
    ]


def random_corrections(undo: np.ndarray, syndromes: np.ndarray, dim: int) -> list[RecoveryPiece]:
    """As `corrections`, but for the probabilities (syndromes, d_L²) of undoing each class."""
    is_certain = undo.max(axis=1, initial=0) == 1
    pieces = corrections(undo[is_certain].argmax(axis=1), syndromes[is_certain], dim)
    for row in np.flatnonzero(~is_certain & undo.any(axis=1)):
        classes = np.flatnonzero(undo[row])
        operators = np.sqrt(undo[row, classes, None, None]) * logical_paulis(classes, dim)
        pieces.append((operators, syndromes[row] * dim + np.arange(dim)[None]))
    return pieces


def frame_of(code: Code) -> SyndromeFrame:
    """Give the output basis of a stabilizer code in which each syndrome has d_L levels of its own.

    The level s·d_L + i is codeword i, moved to the syndrome s by a product of destabilizers.
    """
    assert code.group
    masks = np.array([(error.x, error.z) for error in code.group.destabilizers()], np.int64)
    return SyndromeFrame(code.words, masks.reshape(-1, 2))
