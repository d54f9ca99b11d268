"""A fixed recovery on the channel's output levels, and what it makes of decomposed blocks.

The noise's blocks share no Kraus operator and no level. So even if the recovery knows nothing of
them, its score is a sum over the blocks, each of which needs only the recovery's columns on its own
levels. Equal blocks have the same noisy codewords on other levels. So the recovery's columns on
each of them are stacked as further Kraus operators, and all are scored in one product.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.channel import Channel, Space, kraus_on_whole_space
from sweep_engine.codes.code import describe_subsystems
from sweep_engine.devices.cpu import CPU
from sweep_engine.devices.padding import round_up
from sweep_engine.errors import InputError
from sweep_engine.routes.noisy_code import NoisyCode
from sweep_engine.solver import user_basis
from sweep_engine.solver.decomposition import Decomposition
from sweep_engine.solver.logical_errors import ErrorSums, error_sums
from sweep_engine.solver.pca import Components
from sweep_engine.solver.recovery import Block, BlockRecovery

_WEIGHT_ROUNDING = 5e-15
"""If a recovery seems to lose less than this share of a block's weight, that is rounding error."""


class Scores(NamedTuple):
    """What a recovery does at some points.

    Attributes:
        errors: (points,) the infidelity of all that it brings back to the code.
        lost: (points,) the weight that it does not bring back.
        rates: (3, points) the parts of `errors` that are X, Y and Z, or zeros unless d_L = 2.
    """

    errors: np.ndarray
    lost: np.ndarray
    rates: np.ndarray

    @property
    def infidelity(self) -> np.ndarray:
        return np.asarray(self.errors + self.lost)


@dataclass(frozen=True, eq=False)
class RecoveryOnLevels:
    """The non-zero entries ⟨i|R_r|level⟩ of a recovery, in the order of their levels.

    Attributes:
        level, row, entry: (entries,) each one's level, its r · d_L + i, and its complex conjugate.
        input_dims: the sizes of the subsystems by which `level` counts.
        source: the same recovery in block form.
    """

    level: np.ndarray
    row: np.ndarray
    entry: np.ndarray
    input_dims: tuple[int, ...]
    source: BlockRecovery

    @classmethod
    def of(cls, recovery: BlockRecovery, input_dims: tuple[int, ...]) -> "RecoveryOnLevels":
        """List the entries of a recovery whose levels count the computational basis."""
        dim = recovery.logical_dim
        pieces = []
        first_operator = 0
        for block in recovery.blocks:
            sector, r, i, column = np.nonzero(block.sub_blocks)
            sectors, kraus_rank, _, _ = block.sub_blocks.shape
            copies = np.arange(len(block.levels))[:, None]
            operator = (copies * sectors + block.sector_map[sector, i]) * kraus_rank + r
            entry = block.sub_blocks[sector, r, i, column].conj()
            level = block.levels[:, sector, column]
            row = (first_operator + operator) * dim + i
            pieces.append((level.ravel(), row.ravel(), np.tile(entry, len(copies))))
            first_operator += len(copies) * sectors * kraus_rank
        level, row, entry = map(np.concatenate, zip(*pieces, strict=True))
        order = np.argsort(level, kind="stable")[np.count_nonzero(level < 0) :]
        return cls(level[order], row[order], entry[order], input_dims, recovery)

    def on(self, levels: np.ndarray, output_dims: tuple[int, ...]) -> np.ndarray:
        """Give the recovery's operators on the levels of some equal blocks.

        Args:
            levels: (equal blocks, columns) levels of the noise's output, or −1 for none.
            output_dims: the sizes of that output's subsystems.

        Returns:
            V[r, i, column] with the operators of all those blocks. Very many are compressed.
        """
        copies, width = levels.shape
        dim = self.source.logical_dim
        wanted = self._own_numbers(levels.ravel(), output_dims)
        starts, ends = (np.searchsorted(self.level, wanted, side) for side in ("left", "right"))
        place = np.repeat(np.arange(len(wanted)), ends - starts)
        entries = np.arange(len(place)) + (ends - np.cumsum(ends - starts))[place]
        r, i = np.divmod(self.row[entries], dim)
        copy, column = np.divmod(place, width)
        distinct, operator = np.unique(r * copies + copy, return_inverse=True)
        operators = np.zeros((max(len(distinct), 1), dim, width), self.entry.dtype)
        operators[operator, i, column] = self.entry[entries]
        if len(operators) > 2 * dim * width:
            return CPU.triangular_factor(operators.reshape(-1, dim * width)).reshape(-1, dim, width)
        return operators

    def _own_numbers(self, levels: np.ndarray, output_dims: tuple[int, ...]) -> np.ndarray:
        """The recovery may have been made for other numbers of levels on each subsystem."""
        if output_dims == self.input_dims:
            return levels
        if len(output_dims) != len(self.input_dims):
            if math.prod(output_dims) != math.prod(self.input_dims):
                raise InputError("the two channels put out spaces that do not go together.")
            return levels
        digits = np.unravel_index(np.maximum(levels, 0), output_dims)
        fits = [digit < size for digit, size in zip(digits, self.input_dims, strict=True)]
        numbers = np.ravel_multi_index(digits, self.input_dims, mode="clip")
        return np.where(np.all(fits, axis=0) & (levels >= 0), numbers, -1)


class Placement(NamedTuple):
    """How a user's recovery meets the output of a code's noise.

    Attributes:
        input_dims: the sizes of the subsystems that it takes.
        is_on_each_subsystem: whether it acts on each of the code's subsystems by itself.
        decodes: whether it puts out the logical space, and not the physical one.
    """

    input_dims: tuple[int, ...]
    is_on_each_subsystem: bool
    decodes: bool

    @classmethod
    def of(cls, recovery: Channel, noisy: NoisyCode) -> "Placement":
        """Decide it by the sizes, or raise InputError if they do not fit."""
        code = noisy.code
        assert isinstance(recovery.acts_on, int)
        inputs = recovery.acts_on
        outputs = recovery.stages(inputs)[0].output_dim
        noise_outputs = noisy.output_subsystems
        count = len(noise_outputs)
        subsystems = code.dims if code.dims and len(code.dims) == count else noisy.dims
        fits_one_subsystem = set(subsystems) == {outputs} and inputs <= max(noise_outputs)
        if count > 1 and fits_one_subsystem and inputs != code.physical_dim:
            return cls((inputs,) * count, is_on_each_subsystem=True, decodes=False)

        holds_the_code = outputs == code.physical_dim or (
            count == 1 and outputs > code.physical_dim
        )
        if outputs != code.logical_dim and not holds_the_code:
            raise InputError(
                f"the recovery puts out {outputs} levels. It must put out the code's "
                f"{code.logical_dim} logical levels, or its {code.physical_dim} physical ones."
            )
        equal_subsystems = (round(inputs ** (1 / count)),) * count
        for dims in (noise_outputs, subsystems, recovery.dims or (), equal_subsystems):
            if len(dims) == count and math.prod(dims) == inputs:
                # If d_L is the physical dimension too, the output is taken to be logical.
                return cls(dims, is_on_each_subsystem=False, decodes=outputs == code.logical_dim)
        raise InputError(
            f"the recovery takes {inputs} levels, but the channel puts out "
            f"{describe_subsystems(noise_outputs)}."
        )


def given_recovery(recovery: Channel, noisy: NoisyCode) -> RecoveryOnLevels:
    """Bring a user's recovery into the form in which it is scored.

    One that ends in the physical space is followed by the inverse of the encoding. What it has left
    outside the code space is lost by that.
    """
    code = noisy.code
    input_dims, is_on_each_subsystem, decodes = Placement.of(recovery, noisy)
    if is_on_each_subsystem:
        operators = kraus_on_whole_space(recovery.placed(Space(math.prod(input_dims), input_dims)))
    else:
        operators = recovery.stages(math.prod(input_dims))[0].operators
    if not decodes:
        decoders = code.mixture.conj().mT * math.sqrt(code.gauge_dim)
        operators = decoders[:, None] @ operators[:, : code.physical_dim]
        operators = operators.reshape(-1, *operators.shape[2:])
    level_count = operators.shape[2]
    one_sector = np.zeros((1, code.logical_dim), int)
    block = Block(operators[None], one_sector, np.arange(level_count)[None, None])
    return RecoveryOnLevels.of(BlockRecovery([block], code.logical_dim, level_count), input_dims)


def score_blocks(
    decomposition: Decomposition,
    recoveries: Sequence[RecoveryOnLevels | None],
    noisy_codes: Sequence[NoisyCode],
) -> Scores:
    """Apply a recovery to the built part of each of some points.

    Args:
        decomposition: the points, with their axes.
        recoveries: one for each point, or None for a point to pass over.
        noisy_codes: each point's code under its channel.
    """
    count = len(recoveries)
    scores = Scores(np.zeros(count), np.zeros(count), np.zeros((3, count)))
    for batch in decomposition.batches:
        points = batch.point[:: batch.blocks_per_point].tolist()
        on_blocks: dict[tuple[int, tuple[int, ...]], np.ndarray] = {}
        by_form: dict[tuple[int, str], dict[int, np.ndarray]] = defaultdict(dict)
        for position, point in enumerate(points):
            if recovery := recoveries[point]:
                key = id(recovery), noisy_codes[point].output_subsystems
                if key not in on_blocks:
                    on_blocks[key] = _on_each_block(recovery, batch, noisy_codes[point])
                operators = on_blocks[key]
                by_form[operators.shape[1], operators.dtype.char][position] = operators
        for alike in by_form.values():
            first_blocks = batch.blocks_per_point * np.array(list(alike))
            blocks = (first_blocks[:, None] + np.arange(batch.blocks_per_point)).ravel()
            sums = _sums_of_blocks(batch, blocks, np.concatenate(list(alike.values())))
            weights = batch.multiplicity[blocks] * batch.weights[blocks]
            lost = weights - sums.weight  # The sums are over all of the equal blocks already.
            lost *= lost > _WEIGHT_ROUNDING * weights
            totals = (scores.errors, scores.lost, *scores.rates)
            for total, terms in zip(totals, (sums.errors, lost, *sums.rates), strict=True):
                np.add.at(total, batch.point[blocks], terms)
    return scores


def _on_each_block(recovery: RecoveryOnLevels, batch: Components, noisy: NoisyCode) -> np.ndarray:
    """Return V[block, r, i, level] for one point's blocks of a batch, padded to one Kraus rank."""
    assert batch.levels
    of_blocks = []
    for position in range(batch.blocks_per_point):
        levels = batch.levels.of(position, noisy.output_dims)
        of_blocks.append(recovery.on(levels.reshape(len(levels), -1), noisy.output_subsystems))
    rank = int(round_up(max(map(len, of_blocks))))
    stack = np.zeros((len(of_blocks), rank, *of_blocks[0].shape[1:]), of_blocks[0].dtype)
    for padded, operators in zip(stack, of_blocks, strict=True):
        padded[: len(operators)] = operators
    return stack


def _sums_of_blocks(batch: Components, blocks: np.ndarray, recovery: np.ndarray) -> ErrorSums:
    layout, take = batch.layout.select(blocks)
    principal = take(batch.petz) * take(batch.singular_values)[:, None, None, :]
    noisy = layout.from_stack(layout.stack(principal) @ take(batch.axes))
    if batch.turn:
        noisy = user_basis.turned_back(layout, noisy, batch.turn)
    else:
        noisy = user_basis.merged(layout, noisy)
    return error_sums(layout.device, layout.device.put(recovery), noisy)
