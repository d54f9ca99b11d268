"""A mixture: one of several channels acts on the whole code, and nobody is told which.

Its best recovery is the best single recovery for noise that is uncertain. A mixture of product
channels is no product, so it is one stage on the whole space. That stage keeps its *branches*, from
which the routes work. Its own Kraus operators are written out only if someone asks for them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.channels.channel import (
    CHANNELS,
    Channel,
    PlacedChannel,
    Space,
    kraus_on_whole_space,
)
from sweep_engine.channels.combined import Combined, combine, on_whole_space, with_messages_of
from sweep_engine.channels.stages import Flaw, Matrices, Unwritten
from sweep_engine.codes import Code
from sweep_engine.errors import InputError, at
from sweep_engine.parameters import Parts, Weights


@CHANNELS.register(
    channels=Parts("the channels, of which one acts"),
    weights=Weights("how likely each is; by default they are equal"),
)
def mixture(channels: Sequence[Any], weights: Sequence[float] | None = None) -> Channel:
    """One of several channels, at random. The recovery is not told which.

    With the channels E_j and the weights w_j,

        ρ → Σ_j w_j E_j(ρ).

    The same E_j acts on all the code's subsystems. So the result is that of the best single
    recovery for noise that is not known exactly. In a job, the noise axis goes to every channel
    that has a parameter of that name and leaves it unset.

    Args:
        channels: the channels, or anything else that `as_channel` takes.
        weights: one for each channel. They are scaled to add up to 1, and are equal by default.

    Returns:
        The mixed channel.

    Examples:
        >>> from sweep_engine.channels import amplitude_damping
        >>> mixture([amplitude_damping(0.05), amplitude_damping(0.3)], [3, 1]).weights
        (0.75, 0.25)
    """
    weights = weights or [1] * len(channels)
    if len(weights) != len(channels):
        raise InputError(f"a mixture of {len(channels)} channels has {len(weights)} weights.")
    mixed = combine(_Mixture, channels, name="mixture", part_noun="channel")
    assert isinstance(mixed, _Mixture)
    return replace(mixed, weights=tuple(weight / math.fsum(weights) for weight in weights))


class Branch(NamedTuple):
    """One of the channels of a mixture, on the code's subsystems, and its probability."""

    weight: float
    placed: PlacedChannel

    @property
    def output_dims(self) -> tuple[int, ...]:
        """The number of levels that come out of each subsystem."""
        return self.placed.output_dims or tuple(s[-1].output_dim for s in self.placed.stages)


class MixedStage(Unwritten):
    """The stage of a mixture.

    Attributes:
        branches: the channels that it mixes.
        output_dims: the levels of each subsystem that any of them puts out.
    """

    def __init__(self, branches: list[Branch], output_dims: tuple[int, ...]) -> None:
        vars(self).update(branches=branches, output_dims=output_dims)  # The base class is frozen.

    branches: list[Branch]
    output_dims: tuple[int, ...]

    @property
    def count(self) -> int:
        return sum(
            math.prod(stage.count for stages in branch.placed.stages for stage in stages)
            for branch in self.branches
        )

    @property
    def output_dim(self) -> int:
        return math.prod(self.output_dims)

    @cached_property
    def operators(self) -> np.ndarray:
        return self.joined([kraus_on_whole_space(branch.placed) for branch in self.branches])

    def joined(self, of_branches: list[np.ndarray]) -> np.ndarray:
        """Weigh and stack an array (operators, its output levels, columns) of each branch."""
        stacks = []
        for branch, operators in zip(self.branches, of_branches, strict=True):
            dims = branch.output_dims
            if len(dims) == len(self.output_dims):
                empty_levels = [
                    (0, most - dim) for dim, most in zip(dims, self.output_dims, strict=True)
                ]
                by_subsystem = operators.reshape(len(operators), *dims, -1)
                operators = np.pad(by_subsystem, [(0, 0), *empty_levels, (0, 0)])
            stacks.append(
                math.sqrt(branch.weight) * operators.reshape(len(operators), self.output_dim, -1)
            )
        return np.concatenate(stacks)


@dataclass(frozen=True, eq=False, repr=False)
class _Mixture(Combined):
    weights: tuple[float, ...] = ()

    @property
    def further_contents(self) -> list[object]:
        return list(self.weights)

    def placed(self, code: Code | Space) -> PlacedChannel:
        branches = []
        for number, (weight, part) in enumerate(zip(self.weights, self.parts, strict=True), 1):
            with at(f"channel {number}"):
                branches.append(Branch(weight, part.placed(code)))
        branches = [branch for branch in branches if branch.weight]
        placed_parts = [branch.placed for branch in branches]
        if len(branches) == 1:
            return placed_parts[0]
        mixed = MixedStage(branches, _common_output_dims(branches))
        has_a_flaw = any(s.flaw for part in placed_parts for chain in part.stages for s in chain)
        together = PlacedChannel(
            dims=(code.physical_dim,),
            stages=[[_written_out_as_given(mixed) if has_a_flaw else mixed]],
            tail=sum(branch.weight * branch.placed.tail for branch in branches),
            output_dims=mixed.output_dims,
            rounding=max(part.rounding for part in placed_parts),
        )
        return with_messages_of(placed_parts, together)


def _common_output_dims(branches: list[Branch]) -> tuple[int, ...]:
    """Levels go by their numbers. Those that only some branches reach are empty in the others."""
    all_dims = [branch.output_dims for branch in branches]
    subsystem_count = max(map(len, all_dims))
    divided = [dims for dims in all_dims if len(dims) == subsystem_count]
    common = tuple(map(max, zip(*divided, strict=True)))
    if any(math.prod(dims) != math.prod(common) for dims in all_dims if dims not in divided):
        raise InputError("the channels of this mixture put out spaces that do not go together.")
    return common


def _written_out_as_given(mixed: MixedStage) -> Matrices:
    """Operators that are not quite a channel get one flaw together, for the bracket."""
    stacks = []
    negative = shift = 0.0
    for branch in mixed.branches:
        stages = on_whole_space(branch.placed, None)
        flaws = [stage.flaw for stage in stages if stage.flaw]
        negative += branch.weight * sum(flaw.negative for flaw in flaws)
        shift = max(shift, sum(flaw.shift + 2 * (flaw.distance or 0) for flaw in flaws))
        dim = math.prod(branch.placed.dims)
        stacks.append(kraus_on_whole_space(PlacedChannel((dim,), [stages], tail=0.0)))
    operators = mixed.joined(stacks)
    return Matrices(operators, Flaw(operators, distance=None, negative=negative, shift=shift))
