"""The Kraus operators of a block, listed from the heaviest down, with their probabilities.

On one qubit, the noise is a flip or none, followed by a Z or none. If the qubit does not flip, Z
has the probability of a phase flip. If it flips, and could have done so in either direction, Z has
the probability 1/2, which removes the coherence between the two directions. If it can only decay, Z
would change nothing. So a Kraus operator on all qubits is a *pattern* of flips together with a set
of qubits that get a Z.

Two sets of phase flips that differ by a Z check act alike on a block. They form a *phase class*,
and one operator stands for the whole class. Its probability is independent of the pattern's, so the
heaviest operators of a block are found from two sorted lists.

`noisy_codewords.py` builds blocks from these lists.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep_engine.pauli.gf2 import mask_of, transform
from sweep_engine.routes.cosets.geometry import Geometry
from sweep_engine.routes.qubit_noise import Relaxation

_LISTED_PER_LEVEL = 2
"""Where a pattern has several operators, at most so many are listed for each level of a block. To
build the block whole is cheaper than to go on."""


class OperatorList(NamedTuple):
    """A block's heaviest Kraus operators, the heaviest first. Each array is (operators,).

    Attributes:
        pattern: The index of its pattern of flips.
        signs: Its Z's, as a mask on the indices of the levels. The sign of a level is the parity of
            its index under that mask.
        phase_probability: The probability of those Z's, given the pattern.
        weight: The operator's probability, for the maximally mixed code state.
        unlisted_weight: One number: the probability of all the block's further operators.
    """

    pattern: np.ndarray
    signs: np.ndarray
    phase_probability: np.ndarray
    weight: np.ndarray
    unlisted_weight: float


def most_listed(index_count: int, noise: Sequence[Relaxation]) -> int:
    """Give the length of the longest list, for blocks that have `index_count` levels in all."""
    is_damping = all(qubit.is_damping for qubit in noise)
    return index_count if is_damping else _LISTED_PER_LEVEL * index_count


def _tails(weights: np.ndarray) -> np.ndarray:
    """Give in entry n the sum of all but the first n weights, added from the smallest up."""
    return np.append(weights[::-1].cumsum()[::-1], 0.0)


def _counting_up(lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths, give each entry's run and its place within that run."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (lengths.cumsum() - lengths)[run]


class KrausOperators:
    """Lists the Kraus operators of any block of one code, at one noise value.

    It holds a table of 2ⁿ probabilities, which may take hundreds of megabytes.
    """

    def __init__(self, geometry: Geometry, noise: Sequence[Relaxation]) -> None:
        """`noise` is that of each qubit, starting with qubit 1."""
        self._geometry = geometry
        self._noise = noise
        self._excitable = mask_of([qubit.excitation > 0 for qubit in noise])
        self._is_damping = all(qubit.is_damping for qubit in noise)

        # The mixed code state is spread evenly over x₀ ⊕ W. Each qubit's matrix then turns the
        # probabilities of its being 0 or 1 into those of its not flipping or flipping.
        self._pattern_weights = np.zeros(2 ** len(noise))
        self._pattern_weights[geometry.strings ^ geometry.origin] = 1 / len(geometry.strings)
        matrices = [
            np.array([[qubit.stay_in_0, qubit.stay_in_1], [qubit.excitation, qubit.decay]])
            for qubit in noise
        ]
        transform(self._pattern_weights, matrices)

    @cached_property
    def _signs_of_bit(self) -> np.ndarray:
        """(qubits,) what Z on each qubit, from the last to the first, is as a mask on indices."""
        strings = self._geometry.strings
        directions = 1 << np.arange(len(strings).bit_length() - 1)
        return np.array(
            [directions @ (strings[directions] >> bit & 1) for bit in range(len(self._noise))]
        )

    @cached_property
    def _phase_classes(self) -> tuple[np.ndarray, np.ndarray]:
        """The masks of the possible phase classes and their probabilities, the likeliest first."""
        masks = np.arange(len(self._geometry.strings))
        probabilities = 1.0 * (masks == 0)
        for qubit, signs in zip(self._noise[::-1], self._signs_of_bit, strict=True):
            flipped = probabilities[masks ^ signs]
            probabilities = (1 - qubit.phase_flip) * probabilities + qubit.phase_flip * flipped
        likeliest = np.argsort(-probabilities, kind="stable")[: np.count_nonzero(probabilities)]
        return likeliest, probabilities[likeliest]

    def _weights_of_patterns(self, block: int) -> np.ndarray:
        patterns = self._geometry.patterns(block)
        is_built = self._geometry.known_decays(block).allows(patterns)
        return np.asarray(self._pattern_weights[patterns] * is_built)

    def weights(self, block: int, count: int) -> np.ndarray:
        """Give (count + 1,) the `count` heaviest probabilities, and last the sum of all others."""
        if self._is_damping and count >= len(self._geometry.strings):  # This needs no indices.
            listed = np.sort(self._weights_of_patterns(block))[::-1]
            unlisted_weight = 0.0
        else:
            *_, listed, unlisted_weight = self.heaviest(block, count)
        return np.concatenate([listed, np.zeros(count - len(listed)), [unlisted_weight]])

    def heaviest(self, block: int, count: int) -> OperatorList:
        """List the `count` heaviest operators of a block, or all if it has fewer."""
        flips = self._heaviest_flips(block, count)
        class_masks, class_probabilities = self._phase_classes
        # The product of the ith flip and the jth class is outweighed by i·j others, counted from 1.
        lengths = np.minimum(count // np.arange(1, len(flips.weight) + 1), len(class_masks))
        flip, phase_class = _counting_up(lengths)
        weights = flips.weight[flip] * class_probabilities[phase_class]
        order = np.argsort(-weights, kind="stable")

        never_candidates = flips.weight @ _tails(class_probabilities)[lengths]
        unlisted_weight = flips.unlisted_weight + never_candidates + weights[order[count:]].sum()
        chosen = order[:count]
        flip = flip[chosen]
        phase_class = phase_class[chosen]
        return OperatorList(
            pattern=flips.pattern[flip],
            signs=flips.signs[flip] ^ class_masks[phase_class],
            phase_probability=flips.phase_probability[flip] * class_probabilities[phase_class],
            weight=weights[chosen],
            unlisted_weight=float(unlisted_weight),
        )

    def _heaviest_flips(self, block: int, count: int) -> OperatorList:
        """List the heaviest operators that there would be without any phase flips."""
        weights = self._weights_of_patterns(block)
        two_way = self._geometry.patterns(block) & self._excitable
        variants = 1 << np.bitwise_count(two_way).astype(np.int64)
        weight_of_each = weights / variants

        # No more than `count` patterns are needed, so only the heaviest are sorted.
        least_weight = np.partition(weight_of_each, -min(count, len(weights)))[
            -min(count, len(weights))
        ]
        candidates = np.flatnonzero((weight_of_each >= least_weight) & (weights > 0))
        heaviest = candidates[np.argsort(-weight_of_each[candidates], kind="stable")]
        earlier = variants[heaviest].cumsum() - variants[heaviest]
        listed = np.zeros(len(weights), np.int64)
        listed[heaviest] = np.clip(count - earlier, 0, variants[heaviest])

        position, variant = _counting_up(listed[heaviest])
        pattern = heaviest[position]
        return OperatorList(
            pattern=pattern,
            signs=self._signs_of_subsets(two_way[pattern], variant),
            phase_probability=1 / variants[pattern],
            weight=weight_of_each[pattern],
            unlisted_weight=float(weight_of_each @ (variants - listed)),
        )

    def _signs_of_subsets(self, qubits: np.ndarray, subsets: np.ndarray) -> np.ndarray:
        """For each string `qubits`, apply Z to the qubits that the bits of `subsets` pick."""
        signs = np.zeros(len(qubits), np.int64)
        if not self._excitable:
            return signs
        for bit, signs_of_bit in enumerate(self._signs_of_bit):
            has_qubit = qubits >> bit & 1
            signs ^= signs_of_bit * (subsets & has_qubit)
            subsets = subsets >> has_qubit
        return signs
