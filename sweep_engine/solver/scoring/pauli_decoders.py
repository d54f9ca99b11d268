"""Decoders that measure the generators, and then undo a logical Pauli error.

Such a decoder is a table of how likely it is to undo each class of errors, for each syndrome. The
noise is a table too: see `syndrome_decoder.py`. The score is a sum over both, with no matrices.

The textbook decoder applies a Pauli operator on as few qubits as fit the syndrome. If several do,
it takes those with the fewest Y, so that a repetition code gets the majority vote. If these still
differ in their logical effect, it draws one of the effects at random. That rule does not depend on
the order of the qubits or of the generators.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine import channels, limits
from sweep_engine.codes import Code
from sweep_engine.identity import content_digest
from sweep_engine.recent import Recent
from sweep_engine.routes.base import EXACT
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.routes.syndromes import Syndromes, frame_of, random_corrections
from sweep_engine.solver import syndrome_decoder
from sweep_engine.solver.recovery import BlockRecovery, in_frame
from sweep_engine.solver.settings import RATE_CLASSES

_TIE_RTOL = 1e-12
"""Classes whose probabilities agree to this are equally good to undo."""
_TRANSFORM_ROUNDING = 1e-15
"""A table that is not that of Pauli noise has this absolute error."""
_SYNDROMES_AT_ONCE = 2**14
_TABLES_HELD = 3


class ClassTable(NamedTuple):
    """A number for each syndrome that can occur, and each class of logical errors.

    Attributes:
        syndromes: (syndromes,) as integers, without the bits of any gauge.
        values: (syndromes, d_L²).
    """

    syndromes: np.ndarray
    values: np.ndarray


class DecoderScore(NamedTuple):
    """What a decoder does under some noise.

    Attributes:
        errors, lost, rates: as in `on_levels.Scores`, for one point.
        spread: the difference in infidelity between the best and the worst way to break its ties.
    """

    errors: float
    lost: float
    rates: np.ndarray
    spread: float


def is_pauli_noise(noisy: NoisyCode) -> bool:
    """Whether this is a stabilizer code under Pauli noise."""
    return Syndromes.suits(noisy.code) and Syndromes.match(noisy) is not None


def check_size(noisy: NoisyCode) -> None:
    """Raise an InputError or a TooLargeError unless `table_of` can be made for a noisy code."""
    match = Syndromes.match(noisy)
    if match is None:
        syndrome_decoder.check_size(noisy)
        return
    table_bytes = Syndromes(noisy, match.structure_key).quick_size(EXACT).building_bytes
    limits.require_memory(_TABLES_HELD * table_bytes, "The decoder's table", "Use a smaller code.")


def table_of(noisy: NoisyCode) -> ClassTable:
    """Tabulate what each syndrome adds to the fidelity, if each class is undone there."""
    match = Syndromes.match(noisy)
    if match:
        return ClassTable(*Syndromes(noisy, match.structure_key).by_syndrome(match.noise))
    values = syndrome_decoder.class_probabilities(noisy)
    return ClassTable(np.arange(len(values)), values * (values > _TRANSFORM_ROUNDING))


def under_any_error(code: Code) -> NoisyCode:
    """Return a code under noise that can cause every Pauli error, as the textbook decoder must."""
    return NoisyCode(code, channels.depolarizing(0.1))


@dataclass(frozen=True, eq=False)
class Decoder:
    """A Pauli decoder of a code. This is a `RecoverySource`.

    Attributes:
        code: the stabilizer code.
        undo: how likely it is to undo each class. It gives up on the syndromes that are not listed.
        breaks_ties: whether it draws lots only because several classes are equally good.
    """

    code: Code
    undo: ClassTable
    breaks_ties: bool = False

    @classmethod
    def designed_for(cls, noisy: NoisyCode, *, is_petz: bool) -> "Decoder":
        """Undo the likeliest class under some noise, or each class as often as it occurs."""
        syndromes, values = table_of(noisy)
        likeliest = values.max(axis=1, keepdims=True)
        if not is_petz:
            values[:] = (values >= likeliest * (1 - _TIE_RTOL)) & (values > 0)
        values /= np.where(likeliest > 0, values.sum(axis=1, keepdims=True), 1)
        return cls(noisy.code, ClassTable(syndromes, values), breaks_ties=not is_petz)

    def score(self, noise: ClassTable) -> DecoderScore:
        """Add up the logical errors that are left of some noise."""
        class_count = noise.values.shape[1]
        order = np.argsort(self.undo.syndromes)
        left_by_class = np.zeros(class_count)
        errors = lost = spread = 0.0
        for start in range(0, len(noise.syndromes), _SYNDROMES_AT_ONCE):
            syndromes, caused = (part[start : start + _SYNDROMES_AT_ONCE] for part in noise)
            rows = order[np.searchsorted(self.undo.syndromes, syndromes, sorter=order) % len(order)]
            undo = self.undo.values[rows] * (self.undo.syndromes[rows] == syndromes)[:, None]
            is_covered = undo.any(axis=1, keepdims=True)
            lost += (caused * ~is_covered).sum()
            errors += (caused * is_covered * (1 - undo)).sum()
            if self.breaks_ties:
                best = (caused * (undo > 0)).max(axis=1, keepdims=True)
                spread += ((best - caused) * (undo > 0)).max(axis=1).sum()
            for undone in range(class_count) if class_count == 4 else ():
                left_by_class += (undo[:, undone] @ caused)[np.arange(class_count) ^ undone]
        rates = left_by_class[RATE_CLASSES] if class_count == 4 else np.zeros(3)
        return DecoderScore(errors, lost, rates, spread)

    def recovery(self) -> BlockRecovery:
        """Return the decoder as a recovery, in the code's basis of syndromes."""
        code = self.code
        # That basis also tells the gauge states apart, and all of them get the same correction.
        syndromes = self.undo.syndromes[:, None] * code.gauge_dim + np.arange(code.gauge_dim)
        undo = self.undo.values.repeat(code.gauge_dim, axis=0)
        pieces = random_corrections(undo, syndromes.ravel(), code.logical_dim)
        return in_frame(pieces, frame_of(code), code.logical_dim, code.physical_dim)


_latest_textbook: Recent[Decoder] = Recent(1, frees_first=True)


def textbook_decoder(code: Code) -> Decoder:
    """Return the decoder of least weight. That of the latest code is kept for its next point."""
    assert code.group
    qubits = code.group.qubits

    def make() -> Decoder:
        noisy = under_any_error(code)
        match = Syndromes.match(noisy)
        assert match
        on_a_qubit = qubits + 1  # That outweighs any number of Y.
        route = Syndromes(noisy, match.structure_key)
        syndromes, costs = route.least_costs((0, on_a_qubit, on_a_qubit + 1, on_a_qubit))
        is_lightest = costs == costs.min(axis=1, keepdims=True)
        undo = is_lightest / is_lightest.sum(axis=1, keepdims=True)
        return Decoder(code, ClassTable(syndromes, undo))

    return _latest_textbook.get(content_digest([code.group]), make)
