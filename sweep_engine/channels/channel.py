"""The `Channel` record, and how a channel meets the subsystems of a code.

A channel does not know the size of the code that it will act on. It holds a function that gives the
stages (see `stages.py`) for one subsystem of any size. `Channel.placed` decides how a given code
divides into subsystems, and returns the stages for each. The routes build a point's blocks from
that `PlacedChannel` record.

The Kraus operators on the whole space are products over all stages and subsystems, so there are
exponentially many. The functions here that form them are meant for small spaces.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from sweep_engine.channels.stages import Matrices, Stage
from sweep_engine.codes import Code
from sweep_engine.codes.code import describe_subsystems
from sweep_engine.errors import InputError
from sweep_engine.limits import is_prime, require_memory
from sweep_engine.parameters import show
from sweep_engine.registry import Registry

_BYTES_PER_ENTRY = 16.0
"""The size of a complex number."""
_LARGEST_GUESSED_QUDIT = 10**6
"""A prime number of levels is taken as one qudit only below this, which keeps the test quick."""
_SMALLEST_COMPOSITE = 4
"""A space with fewer levels cannot be divided into subsystems."""


@dataclass(frozen=True, eq=False)
class FixedStages:
    """A value for `Channel.stages` that gives the same stages for any size of subsystem.

    It is a class and not a lambda, so that the channel can be pickled.
    """

    stages: list[Stage]

    def __call__(self, dim: int) -> list[Stage]:
        return self.stages


class Space(NamedTuple):
    """What a channel needs to know of its input, which is a code or another channel's output.

    Attributes:
        physical_dim: the number of levels of the whole space.
        dims: the number of levels of each subsystem, or None if that is left open.
        bosonic: whether the subsystems are modes.
    """

    physical_dim: int
    dims: tuple[int, ...] | None
    bosonic: bool = False


class PlacedChannel(NamedTuple):
    """A channel as it acts on one particular space.

    Attributes:
        dims: the number of input levels of each subsystem. A channel on the whole space counts
            that as a single subsystem.
        stages: for each subsystem, the stages that act on it, first to last. Subsystems with the
            same noise share one list object, which is how the routes know them to be alike.
        tail: the weight lost to the cutoffs of all baths together.
        output_dims: the sizes of the subsystems that come out, if `stages` treats several of them
            as one. Otherwise it is None.
        rounding: a bound on how far rounding in the making of the operators may move a fidelity,
            up or down, for all subsystems together.
        assumed, notes: as in `Channel`, but those that hold only on this space.
    """

    dims: tuple[int, ...]
    stages: list[list[Stage]]
    tail: float
    output_dims: tuple[int, ...] | None = None
    rounding: float = 0.0
    assumed: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def products(stages: list[Stage], dim: int) -> np.ndarray:
    """Multiply out the Kraus operators of stages that act one after another.

    Args:
        stages: the stages on one subsystem, first to last.
        dim: the number of levels that go into the first stage.

    Returns:
        (count, output levels, dim) every product of one operator from each stage. The last stage's
        operator varies slowest along the first axis.
    """
    operators = np.eye(dim)[None]
    for stage in stages:
        host_bytes = _BYTES_PER_ENTRY * stage.count * stage.output_dim * len(operators) * dim
        require_memory(host_bytes, "The Kraus stack", "Use a smaller code.")
        # A stage may have been built for more input levels than the one before it puts out.
        levels_so_far = operators.shape[1]
        operators = stage.operators[:, None, :, :levels_so_far] @ operators
        operators = operators.reshape(-1, stage.output_dim, dim)
    return operators


def kraus_on_whole_space(
    placed: PlacedChannel, output_dims: tuple[int, ...] | None = None
) -> np.ndarray:
    """Form a channel's Kraus operators on the whole space, as Kronecker products.

    Args:
        placed: the stages on each subsystem.
        output_dims: if given, each subsystem's output is filled up to this size with empty levels.

    Returns:
        (count, output levels, input levels) the operators. The first subsystem is the most
        significant along each axis.
    """
    whole: np.ndarray = np.ones((1, 1, 1))
    for subsystem, (stages, dim) in enumerate(zip(placed.stages, placed.dims, strict=True)):
        operators = products(stages, dim)
        if output_dims:
            empty_levels = output_dims[subsystem] - operators.shape[1]
            operators = np.pad(operators, ((0, 0), (0, empty_levels), (0, 0)))
        host_bytes = _BYTES_PER_ENTRY * whole.size * operators.size
        require_memory(host_bytes, "The Kraus stack", "Use a smaller code.")
        whole = np.kron(whole, operators)
    return whole


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """Noise, ρ → Σ_k K_k ρ K_k†, that acts independently on each subsystem of a code.

    Build one with the functions of `sweep_engine.channels`, or from your own operators with
    `as_channel`. A channel is plain data, and can be pickled.

    Attributes:
        name: the kind of channel, or "Kraus operators" for the user's own.
        stages: a function from the number of levels of one subsystem to the sets of Kraus
            operators that act on it, first to last.
        acts_on: the subsystems that the channel takes: "qubits", "qudits" or "modes". A number
            means subsystems with that many levels, or one whole space with that many.
        pauli: the probabilities of I, X, Y and Z on a qubit, for the built-in Pauli channels.
        tail: the weight lost to a cutoff of the bath, for each subsystem.
        notes: messages for the user on what was changed in their input, or is doubtful.
        parameters: the parameters as they were given, with None for those that were left out.
        assumed: messages on the choices that were made where the user's input left them open.
        was_misread: whether the first release read the same input as a different channel, so that
            results which it stored are out of date.
        reading: a description of how the user's own operators were read, such as their number.
        dims: the subsystems that the user's operators act on, if those came with them, as they do
            with QuTiP's objects.
        conjugate: how the channel relates to its complex conjugate. "same" means that the two are
            equal, and "other" that they may differ. "unknown" means that the user's input could
            stand for either of the two.
        rounding: a bound on how far rounding in the making of the operators may move a fidelity,
            up or down, for each subsystem. It is a distance in the diamond norm, so it adds up over
            subsystems and steps.
        units_doubt: a warning if its parameters are probably in the wrong units, or else "".

    Examples:
        >>> from sweep_engine import channels
        >>> channel = channels.amplitude_damping(0.36)
        >>> channel, channel.kraus(2)[1].tolist()
        (amplitude_damping(gamma=0.36), [[0.0, 0.6], [0.0, 0.0]])
    """

    name: str
    stages: Callable[[int], list[Stage]]
    acts_on: Literal["qubits", "qudits", "modes"] | int
    pauli: tuple[float, float, float, float] | None = None
    tail: float = 0.0
    notes: tuple[str, ...] = ()
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()
    was_misread: bool = False
    reading: str = ""
    dims: tuple[int, ...] | None = None
    conjugate: Literal["same", "other", "unknown"] = "same"
    rounding: float = 0.0
    units_doubt: str = ""

    @property
    def further_contents(self) -> list[object]:
        """Whatever else decides the numbers of a built-in channel, beside its `parameters`."""
        return []

    def __repr__(self) -> str:
        arguments = [
            f"{name}={show(value)}" for name, value in self.parameters.items() if value is not None
        ]
        return f"{self.name}({', '.join(arguments)})"

    def kraus(self, *dims: int) -> np.ndarray:
        """Write out all Kraus operators on a few subsystems.

        Their number grows exponentially with that of the subsystems, so this is for small checks.

        Args:
            *dims: the number of levels of each subsystem. The first is the most significant.

        Returns:
            The operators, with the shape (operators, output levels, input levels).
        """
        return kraus_on_whole_space(self._placed_on(dims))

    def placed(self, code: Code | Space) -> PlacedChannel:
        """Apply the channel to the subsystems of a code.

        Args:
            code: the code, or the space that an earlier channel puts out.

        Returns:
            The sizes of the subsystems, and the stages that act on each.

        Raises:
            InputError: if the channel does not fit the code.
        """
        return self._placed_on(self.subsystems(code))

    def _placed_on(self, dims: tuple[int, ...]) -> PlacedChannel:
        # Subsystems of one size must share one list of stages, to be known as alike.
        stages_of_size = {dim: self.stages(dim) for dim in dict.fromkeys(dims)}
        assumed = []
        for dim, (first, *later) in stages_of_size.items():
            if isinstance(self.acts_on, int) and dim < self.acts_on and isinstance(first, Matrices):
                stages_of_size[dim] = [first.on_lowest_levels(dim), *later]
                assumed.append(
                    f"the operators act on one mode of {self.acts_on} levels, whose lowest {dim} "
                    "hold the code"
                )
        return PlacedChannel(
            dims=dims,
            stages=[stages_of_size[dim] for dim in dims],
            tail=1 - (1 - self.tail) ** len(dims),
            rounding=self.rounding * len(dims),
            assumed=tuple(assumed),
        )

    def subsystems(self, code: Code | Space) -> tuple[int, ...]:
        """Decide how a code divides into the subsystems on which the channel acts.

        If the code has no `dims`, a bosonic channel takes it as one mode, and a qubit channel as
        qubits. The user's own operators act on the whole space if they have its size, and otherwise
        on subsystems of their size. Failing that, they act on each mode that has fewer levels.

        Args:
            code: the code, or the space that an earlier channel puts out.

        Returns:
            The number of levels of each subsystem.

        Raises:
            InputError: if the channel does not fit the code.
        """
        if isinstance(self.acts_on, int):
            return self._subsystems_of_size(code, self.acts_on)
        if self.acts_on == "modes":
            return code.dims or (code.physical_dim,)
        if self.acts_on == "qudits":
            return self._qudits(code)
        return self._qubits(code)

    def _subsystems_of_size(self, code: Code | Space, operator_dim: int) -> tuple[int, ...]:
        if operator_dim == code.physical_dim:
            if self.dims and code.dims:
                both_are_divided = len(self.dims) > 1 and len(code.dims) > 1
                if both_are_divided and self.dims != code.dims:
                    raise InputError(
                        f"the operators have dims {list(self.dims)}, but the code has "
                        f"{list(code.dims)}."
                    )
            return (code.physical_dim,)
        dims = _equal_subsystems(code, operator_dim)
        if dims:
            return dims

        dims = code.dims or (code.physical_dim,)
        # Powers of two on both sides are more likely two different numbers of qubits.
        may_be_qubits = (
            not code.dims and code.physical_dim.bit_count() == operator_dim.bit_count() == 1
        )
        code_has_modes = code.bosonic or (len(dims) == 1 and not may_be_qubits)
        is_on_one_mode = len(self.dims or ()) <= 1
        if code_has_modes and is_on_one_mode and max(dims) <= operator_dim:
            return dims
        remedy = ""
        if code.bosonic and is_on_one_mode:
            remedy = f" Build them on {max(dims)} levels or more, or give the code a cutoff."
        elif may_be_qubits and code.physical_dim < operator_dim:
            remedy = f" If both are of one mode, give the code dims = [{code.physical_dim}]."
        elif math.isqrt(operator_dim) ** 2 == operator_dim and self.parameters.get("count") == 1:
            remedy = " If the one matrix is a superoperator or a transfer matrix, give its form."
        raise InputError(
            f"the Kraus operators act on {operator_dim} levels, but the code has "
            f"{_describe_levels(code)}. They must fit every subsystem, or the whole space.{remedy}"
        )

    def _qudits(self, code: Code | Space) -> tuple[int, ...]:
        if code.dims:
            # Several modes count as qudits. A single mode does not, since its size is a cutoff.
            is_single_mode = code.bosonic and len(code.dims) == 1
            if is_single_mode:
                raise self._not_for_this_code(code)
            return code.dims

        levels = code.physical_dim
        if levels < _LARGEST_GUESSED_QUDIT and is_prime(levels):
            return (levels,)
        qubits = _equal_subsystems(code, 2)
        if qubits is None or code.bosonic:
            raise InputError(
                f"{self.name} acts on each qubit or qudit, but the code's {levels} levels are no "
                f"number of qubits. Give its dims, such as [3, 3, 3], or [{levels}] for one qudit."
            )
        return qubits

    def _qubits(self, code: Code | Space) -> tuple[int, ...]:
        qubits = _equal_subsystems(code, 2)
        if qubits is None or code.bosonic:
            raise self._not_for_this_code(code)
        return qubits

    def _not_for_this_code(self, code: Code | Space) -> InputError:
        problem = "is bosonic" if code.bosonic else f"has {_describe_levels(code)}"
        return InputError(
            f"{self.name} is a qubit channel, but the code {problem}. "
            "Use a bosonic channel, such as loss, or cavity for T1 and T2."
        )

    def assumption(self, code: Code, dims: tuple[int, ...]) -> str | None:
        """Tell the user what the channel took a code's subsystems to be, if that was a guess.

        Args:
            code: the code that the channel acts on.
            dims: the sizes of the subsystems that were chosen for it.

        Returns:
            The message, or None if there was no choice to make.
        """
        levels = code.physical_dim
        if code.dims or self.acts_on == levels or levels < _SMALLEST_COMPOSITE:
            return None
        noun = "mode" if self.acts_on == "modes" else "subsystem"
        subsystems = describe_subsystems(dims, noun)
        return f"its {levels} levels are taken as {subsystems}; dims overrides that"


@dataclass(frozen=True, eq=False, repr=False)
class AlreadyPlaced(Channel):
    """Noise that the routes have derived for one particular code."""

    placement: PlacedChannel | None = None

    @classmethod
    def of(cls, placed: PlacedChannel) -> "AlreadyPlaced":
        return cls("derived noise", FixedStages([]), "qudits", placement=placed)

    def placed(self, code: Code | Space) -> PlacedChannel:
        assert self.placement
        return self.placement


def _equal_subsystems(code: Code | Space, size: int) -> tuple[int, ...] | None:
    """Divide a code into subsystems of `size` levels each. Return None if it does not divide so."""
    # The base is at least 2, because operators on one level would give a logarithm to base 1.
    dims = code.dims or (size,) * round(math.log(code.physical_dim, max(size, 2)))
    fits = set(dims) == {size} and math.prod(dims) == code.physical_dim
    return dims if fits else None


def _describe_levels(code: Code | Space) -> str:
    return f"subsystems of sizes {list(code.dims)}" if code.dims else f"{code.physical_dim} levels"


CHANNELS: Registry[Channel] = Registry("channel")
"""Every kind of channel that a job can name. `@CHANNELS.register(...)` adds a function to it."""
