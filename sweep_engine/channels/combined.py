"""Channels that combine others: one after another, or a different one on each subsystem.

`sequence` and `each` return subclasses of `Channel` that hold their parts. Nothing is worked out
until the code is known. Their `placed` then places every part, and collects the stages into the
same `PlacedChannel` record that a simple channel gives. So the routes treat both alike.

The stages are kept apart by subsystem wherever that is possible, since the fast routes rely on it.
Only a sequence that mixes steps on the whole space with steps on each subsystem is written out on
the whole space.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sweep_engine.channels.channel import (
    CHANNELS,
    Channel,
    FixedStages,
    PlacedChannel,
    Space,
    kraus_on_whole_space,
    products,
)
from sweep_engine.channels.fock import Attenuator
from sweep_engine.channels.stages import Flaw, Matrices, Shifts, Stage, largest_entries
from sweep_engine.channels.user import UNDECIDED, as_channel
from sweep_engine.codes import Code
from sweep_engine.codes.code import describe_subsystems
from sweep_engine.errors import InputError, TooLargeError, at
from sweep_engine.limits import NESTING
from sweep_engine.parameters import Parts

_MOST_PRODUCTS = 64
"""Stages with up to so many products are joined into one, which the faster routes can take."""
_NEGLIGIBLE_AMPLITUDE = 1e-140
"""A product with no larger entry is dropped. Its weight is close to underflowing."""
_PROPORTIONAL_TOLERANCE = 2e-15
"""Two operators are multiples of each other if, once scaled, each entry agrees to this fraction."""
_LARGEST_IDENTITY_MATRIX = 64
"""On more levels than this, the identity is held as a loss of 0, which needs no full matrix."""


def _identity_stages(dim: int) -> list[Stage]:
    if dim <= _LARGEST_IDENTITY_MATRIX:
        return [Matrices(np.eye(dim)[None])]
    return [Attenuator(dim, kept=1.0, lost=0.0)]


@CHANNELS.register()
def identity() -> Channel:
    """No noise: ρ → ρ. It is for a subsystem that `each` should leave alone.

    Returns:
        A channel on subsystems of any size.

    Examples:
        >>> identity().kraus(2).tolist()
        [[[1.0, 0.0], [0.0, 1.0]]]
    """
    return Channel("identity", _identity_stages, "modes")


@CHANNELS.register(steps=Parts("the channels, first to last"))
def sequence(steps: Sequence[Any]) -> Channel:
    """One channel after another.

    With the steps E_1, …, E_n, the first in the list acts first:

        ρ → E_n(… E_2(E_1(ρ))).

    There is no recovery between the steps. In a job, the noise axis goes to every step that has a
    parameter of that name and leaves it unset.

    Args:
        steps: the channels, or anything else that `as_channel` takes. Each must fit the output of
            the one before it. Steps on each subsystem may be mixed with steps on the whole space.

    Returns:
        The composed channel.

    Examples:
        >>> from sweep_engine import channels
        >>> sequence([channels.amplitude_damping(0.1), channels.bit_flip(0.02)])
        sequence(amplitude_damping(gamma=0.1), bit_flip(p=0.02))
    """
    return combine(_Sequence, steps, name="sequence", part_noun="step")


@CHANNELS.register(channels=Parts("one channel for each subsystem"))
def each(channels: Sequence[Any]) -> Channel:
    """Its own channel on each subsystem.

    The channels E_1, …, E_n act independently, with E_1 on the first and most significant
    subsystem:

        ρ → (E_1 ⊗ … ⊗ E_n)(ρ).

    In a job, the noise axis goes to every channel that has a parameter of that name and leaves it
    unset.

    Args:
        channels: one channel for each subsystem of the code, or anything else that `as_channel`
            takes. The subsystems may differ in size. Use `identity()` for one without noise.

    Returns:
        The product channel.

    Examples:
        >>> from sweep_engine.channels import amplitude_damping, loss
        >>> each([amplitude_damping(0.1), loss(0.9)]).kraus(2, 3).shape  # a qubit beside a mode
        (6, 6, 6)
    """
    return combine(_Each, channels, name="each", part_noun="channel")


@dataclass(frozen=True, eq=False, repr=False)
class Combined(Channel):
    """A channel made of others. A subclass defines `placed`, and the rest follows from that.

    Attributes:
        parts: the channels that it combines.
        depth: how deeply combinations are nested in it. It is 1 if no part is one.
    """

    parts: tuple[Channel, ...] = ()
    depth: int = 1

    def __post_init__(self) -> None:
        vars(self)["stages"] = self._stages_on_one_subsystem  # The class is frozen, hence `vars`.

    def _stages_on_one_subsystem(self, dim: int) -> list[Stage]:
        return self.placed(Space(dim, (dim,))).stages[0]

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(map(repr, self.parts))})"

    def subsystems(self, code: Code | Space) -> tuple[int, ...]:
        return self.placed(code).dims

    def _placed_on(self, dims: tuple[int, ...]) -> PlacedChannel:
        return self.placed(Space(math.prod(dims), dims))


class _Sequence(Combined):
    """Channels that act one after another."""

    def placed(self, code: Code | Space) -> PlacedChannel:
        space = Space(code.physical_dim, code.dims, code.bosonic)
        steps: list[PlacedChannel] = []
        for number, channel in enumerate(self.parts, 1):
            # An identity would needlessly settle how the space divides, so it is skipped, unless
            # no step would then be left.
            is_last_chance = number == len(self.parts) and not steps
            if channel.name == "identity" and not is_last_chance:
                continue
            with at(f"step {number}"):
                step = channel.placed(space)
            steps.append(step)
            space = _space_after(channel, step, space)

        subsystem_counts = {len(step.dims) for step in steps}
        if len(subsystem_counts) > 1:  # Some steps act on the whole space, and others do not.
            return with_messages_of(steps, _chained_on_whole_space(steps, space))
        return with_messages_of(steps, _chained_on_each_subsystem(steps, space))


class _Each(Combined):
    """Channels that act side by side, one on each subsystem."""

    def placed(self, code: Code | Space) -> PlacedChannel:
        dims = code.dims or self._guess_dims(code.physical_dim)
        if len(dims) != len(self.parts):
            raise InputError(
                f"each has {len(self.parts)} channels, but the code has "
                f"{describe_subsystems(dims)}. It needs "
                'one for each; "identity" leaves one alone.'
            )
        placed_parts = []
        for number, (part, dim) in enumerate(zip(self.parts, dims, strict=True), 1):
            with at(f"channel {number}"):
                placed_parts.append(part.placed(Space(dim, (dim,))))

        # Subsystems with equal noise must share one list of stages, to be known as alike.
        shared_lists: dict[Hashable, list[Stage]] = {}
        stages_of_subsystems = []
        for placed in placed_parts:
            stages = placed.stages[0]
            contents = tuple(_contents(stage) for stage in stages)
            stages_of_subsystems.append(shared_lists.setdefault(contents, stages))
        together = PlacedChannel(
            dims=dims,
            stages=stages_of_subsystems,
            tail=_total_tail(placed_parts),
            rounding=_total_rounding(placed_parts),
        )
        return with_messages_of(placed_parts, together)

    def _guess_dims(self, physical_dim: int) -> tuple[int, ...]:
        """Divide a code that has no `dims`. Parts that fit any size share the rest evenly."""
        required_sizes = [_required_size(part) for part in self.parts]
        fixed_sizes = [size for size in required_sizes if size is not None]
        free_parts = len(required_sizes) - len(fixed_sizes)
        free_size = round((physical_dim / math.prod(fixed_sizes)) ** (1 / max(free_parts, 1)))
        dims = tuple(free_size if size is None else size for size in required_sizes)
        if math.prod(dims) != physical_dim:
            raise InputError(
                f"each has {len(dims)} channels, but the code's {physical_dim} levels do not "
                "divide among them. Give the code's dims."
            )
        return dims


def _required_size(channel: Channel) -> int | None:
    """Return the number of levels that a channel's subsystem must have, or None if any will do."""
    if isinstance(channel.acts_on, int):
        return channel.acts_on
    return 2 if channel.acts_on == "qubits" else None


def _contents(stage: Stage) -> Hashable:
    """Return a key that is equal only for stages with equal operators."""
    if isinstance(stage, Shifts):
        return stage  # It compares by its parameters.
    return stage.operators.shape, stage.operators.tobytes(), stage.flaw


def combine(
    combination: type[Combined], values: Sequence[Any], *, name: str, part_noun: str
) -> Channel:
    """Read the parts of a combination, and gather their messages under their numbers.

    Args:
        combination: its class.
        values: its parts, as anything that `as_channel` takes.
        name: its kind.
        part_noun: what messages call a part, such as "step".
    """
    parts = []
    notes: list[str] = []
    assumed: list[str] = []
    readings = []
    for number, value in enumerate(values, 1):
        place = f"{part_noun} {number}"
        with at(place):
            part = as_channel(value)
        parts.append(part)
        notes += [f"{place}: {note}" for note in part.notes]
        assumed += [f"{place}: {assumption}" for assumption in part.assumed]
        if part.reading:
            readings.append(f"{place}: {part.reading}")

    depth = 1 + max(part.depth if isinstance(part, Combined) else 0 for part in parts)
    if depth > NESTING:
        raise TooLargeError(f"channels are nested {depth} deep; the limit is {NESTING}.")

    first_noisy_part = next((part for part in parts if part.name != "identity"), parts[0])
    return combination(
        name=name,
        stages=FixedStages([]),  # `Combined` puts its own in place of these.
        acts_on=first_noisy_part.acts_on if combination is _Sequence else "qudits",
        notes=tuple(notes),
        assumed=tuple(assumed),
        reading="; ".join(readings),
        conjugate=_combined_conjugate(parts),
        units_doubt=next((part.units_doubt for part in parts if part.units_doubt), ""),
        parts=tuple(parts),
        depth=depth,
    )


def _combined_conjugate(parts: list[Channel]) -> Literal["same", "other", "unknown"]:
    """Return `Channel.conjugate` for a combination.

    Conjugating a whole problem leaves its fidelity unchanged. So one part may be known only up to
    conjugation, as long as all the others are real.
    """
    complex_parts = [part for part in parts if part.conjugate != "same"]
    if len(complex_parts) > 1 and any(part.conjugate == "unknown" for part in complex_parts):
        raise InputError(UNDECIDED)
    return complex_parts[0].conjugate if complex_parts else "same"


def with_messages_of(parts: Sequence[PlacedChannel], whole: PlacedChannel) -> PlacedChannel:
    """Return a placed combination with the notes and assumptions of its placed parts."""
    assumed = dict.fromkeys(message for part in parts for message in part.assumed)
    notes = dict.fromkeys(message for part in parts for message in part.notes)
    return whole._replace(assumed=tuple(assumed), notes=tuple(notes))


def _total_tail(placed_parts: Sequence[PlacedChannel]) -> float:
    return 1 - math.prod(1 - placed.tail for placed in placed_parts)


def _total_rounding(placed_parts: Sequence[PlacedChannel]) -> float:
    return sum(placed.rounding for placed in placed_parts)


def _padded_output_dims(placed: PlacedChannel) -> tuple[int, ...]:
    """Return the levels that come out of each subsystem, with the padding of Fock stages' tables.

    The next step must take those empty levels too.
    """
    output_dims = []
    for levels, stages in zip(placed.dims, placed.stages, strict=True):
        for stage in stages:
            levels = max(stage.levels_reached(levels), stage.output_dim)
        output_dims.append(levels)
    return tuple(output_dims)


def _space_after(channel: Channel, placed: PlacedChannel, space: Space) -> Space:
    """Return the space that the next step acts on, when `channel` has been `placed` on `space`."""
    output_dims = placed.output_dims or _padded_output_dims(placed)
    if output_dims == (space.physical_dim,) and channel.acts_on == space.physical_dim:
        return space  # Square operators on the whole space leave its subsystems as they are.
    return Space(math.prod(output_dims), output_dims, space.bosonic)


def _chained_on_each_subsystem(steps: list[PlacedChannel], final_space: Space) -> PlacedChannel:
    """Chain steps that all divide the space into equally many subsystems."""
    dims = steps[0].dims
    # Subsystems that share their list of stages in every step must share the chained list too.
    chains: dict[tuple[int, ...], list[Stage]] = {}
    stages_of_subsystems = []
    for subsystem, dim in enumerate(dims):
        stage_lists = [step.stages[subsystem] for step in steps]
        list_ids = tuple(id(stages) for stages in stage_lists)
        if list_ids not in chains:
            chain = [stage for stages in stage_lists for stage in stages]
            chains[list_ids] = _joined_if_small(chain, dim)
        stages_of_subsystems.append(chains[list_ids])

    # A nested sequence may have merged subsystems into one, which a later step must see apart.
    has_merged_subsystems = any(step.output_dims for step in steps)
    return PlacedChannel(
        dims=dims,
        stages=stages_of_subsystems,
        tail=_total_tail(steps),
        output_dims=final_space.dims if has_merged_subsystems else None,
        rounding=_total_rounding(steps),
    )


def _joined_if_small(stages: list[Stage], dim: int) -> list[Stage]:
    """Multiply a few small stages out into one, in which proportional products are merged.

    Two Pauli channels thus become one Pauli channel again, and two dampings one damping. A stage
    with a flaw is never joined, because the bracket must still allow for that flaw.
    """
    are_exact_matrices = all(isinstance(stage, Matrices) and not stage.flaw for stage in stages)
    if len(stages) == 1 or not are_exact_matrices:
        return stages
    if math.prod(stage.count for stage in stages) > _MOST_PRODUCTS:
        return stages
    operators = products(stages, dim)
    is_significant = np.abs(operators).max(axis=(1, 2)) > _NEGLIGIBLE_AMPLITUDE
    return [Matrices(_merge_proportional(operators[is_significant]))]


def _merge_proportional(operators: np.ndarray) -> np.ndarray:
    """Replace Kraus operators aK, bK, … by one multiple of K with the weight |a|² + |b|² + …."""
    scales = largest_entries(operators)
    normalised = operators.reshape(len(operators), -1) / scales[:, None]
    representatives = []  # For each operator, the first one of which it is a multiple.
    for entries in normalised:
        agrees = np.abs(normalised - entries) <= _PROPORTIONAL_TOLERANCE * np.abs(entries)
        representatives.append(int(np.argmax(agrees.all(axis=1))))
    weights = np.bincount(representatives, np.abs(scales) ** 2)
    kept = np.flatnonzero(weights)
    factors = np.sqrt(weights[kept]) / np.abs(scales[kept])
    return operators[kept] * factors[:, None, None]


def _chained_on_whole_space(steps: list[PlacedChannel], final_space: Space) -> PlacedChannel:
    """Chain steps on the whole space and steps on each subsystem, as stages on the whole space.

    A level of the whole space is numbered by the sizes of all subsystems. So each step must put out
    exactly the sizes that the next was built for, padding included.
    """
    *earlier_steps, last_step = steps
    stages: list[Stage] = []
    for step in earlier_steps:
        stages += on_whole_space(step, _padded_output_dims(step))
    stages += on_whole_space(last_step, None)

    output_dims = final_space.dims
    if len(last_step.dims) > 1:  # It was written out without padding, unlike `final_space`.
        output_dims = tuple(chain[-1].output_dim for chain in last_step.stages)
    return PlacedChannel(
        dims=(math.prod(steps[0].dims),),
        stages=[stages],
        tail=_total_tail(steps),
        output_dims=output_dims,
        rounding=_total_rounding(steps),
    )


def on_whole_space(step: PlacedChannel, output_dims: tuple[int, ...] | None) -> list[Stage]:
    """Write one step out on the whole space, with its outputs padded to `output_dims` if given."""
    if len(step.dims) == 1:
        return step.stages[0]
    flaws = [stage.flaw for chain in step.stages for stage in chain if stage.flaw]
    if not flaws:
        return [Matrices(kraus_on_whole_space(step, output_dims))]

    # Go back to the operators as the user gave them, so that their product has one flaw of its own.
    given_stages = [
        [Matrices(stage.flaw.given) if stage.flaw else stage for stage in chain]
        for chain in step.stages
    ]
    operators = kraus_on_whole_space(step._replace(stages=given_stages), output_dims)
    negative_weight = sum(flaw.negative for flaw in flaws)
    return [Matrices(operators, Flaw(given=operators, distance=None, negative=negative_weight))]
