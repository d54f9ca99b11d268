"""A code together with its channel: the input of every route.

A `Channel` does not know the space on which it will act. `NoisyCode` places it on a code, which
fixes the subsystems and the noise on each, and checks that the two go together. It builds nothing
large. Routes read its `stages` to decide whether they apply, and the solver reads its
`input_errors` when it states the bracket.
"""

import math

import numpy as np

from sweep_engine.channels.channel import AlreadyPlaced, Channel, PlacedChannel
from sweep_engine.channels.user import UNDECIDED
from sweep_engine.codes import Code
from sweep_engine.errors import InputError
from sweep_engine.limits import require_memory
from sweep_engine.routes.implausible import (
    far_from_the_identity,
    one_mode_on_the_whole_space,
    undetected_errors,
)
from sweep_engine.routes.input_errors import find_input_errors

_LEAST_NOTED_ERROR = 1e-12
"""A smaller error of the input still widens the bracket, but the user is not told of it."""
_DENSE_BYTES_PER_ENTRY = 32
"""Room for two complex arrays of noisy codewords, one from before a stage and one from after."""


class NoisyCode:
    """One code under one channel, at one noise value.

    Attributes:
        code: The code.
        channel: The channel.
        dims: The size of each subsystem, the most significant first. A channel that acts on the
            whole space at once has a single subsystem.
        stages: For each subsystem, the stages of noise that act on it, in order. A stage is a set
            of Kraus operators, and `stage.operators` has the shape (operators, outputs, inputs).
        alike: For each subsystem, the number of the first that has the same size and shares its
            list of stages. It is (0, 0, 0) for three qubits under one channel.
        distinct: The numbers that occur in `alike`, rising. A route needs to read only these.
        input_errors: How far the operators are from a channel on this code.
    """

    def __init__(self, code: Code, channel: Channel) -> None:
        """Place the channel on the code, or raise `InputError` if they do not go together."""
        self.code = code
        self.channel = channel
        placed = channel.placed(code)
        self.dims = placed.dims
        self.stages = placed.stages

        # Subsystems under the same noise share one list, so its identity tells them apart.
        noise_keys = zip(map(id, self.stages), self.dims, strict=True)
        first_with_key: dict[tuple[int, int], int] = {}
        self.alike = tuple(
            first_with_key.setdefault(key, subsystem) for subsystem, key in enumerate(noise_keys)
        )
        self.distinct = list(first_with_key.values())

        # If either the channel or its complex conjugate may be meant, only a real code is sure to
        # fare the same under both.
        if channel.conjugate == "unknown" and not code.is_real:
            raise InputError(UNDECIDED)
        self._placed = placed
        self.input_errors = find_input_errors(code, placed)

    def under(self, placed: PlacedChannel) -> "NoisyCode":
        """Return the same code under other noise, such as one branch of its mixture."""
        return NoisyCode(self.code, AlreadyPlaced.of(placed))

    @property
    def assumed(self) -> list[str]:
        """Notes that tell the user what the subsystems were taken to be, if that was open."""
        assumption = self.channel.assumption(self.code, self.dims)
        return [*([assumption] if assumption else []), *self._placed.assumed]

    @property
    def notes(self) -> list[str]:
        """Warnings of errors in the input that widen the bracket, and of an implausible problem."""
        lacking = self.input_errors.lacking
        distance = self.input_errors.distance
        negative = self.input_errors.negative
        rounding = self._placed.rounding
        size_of_error = {
            f"the operators lack {lacking:.2g} of the code's weight (Σ K†K is incomplete)": lacking,
            f"the operators' trace is off by up to {2 * distance:.2g}": distance,
            f"negative eigenvalues of weight {negative:.2g} were left out": negative,
            f"time × frequency is so large that rounding may reach {rounding:.2g}": rounding,
        }
        notes = [
            f"{error}, which widens the bracket"
            for error, size in size_of_error.items()
            if size > _LEAST_NOTED_ERROR
        ]
        operator_levels = self.channel.acts_on
        levels = self.code.physical_dim
        if not self.code.dims and isinstance(operator_levels, int) and operator_levels > levels:
            notes.append(
                f"the code has {levels} levels, and the operators {operator_levels}. Both are "
                f"taken to be of one mode. If that is right, say so with dims = [{levels}]"
            )
        if self.channel.reading:  # The user has given some of its operators.
            notes += far_from_the_identity(self.code, self.dims, self.stages, self.distinct)
            if len(self.channel.dims or ()) <= 1:
                notes += one_mode_on_the_whole_space(self.code, self.stages)
        return [*self._placed.notes, *notes, *undetected_errors(self.code, self.dims, self.stages)]

    @property
    def output_dims(self) -> tuple[int, ...]:
        """The size of each subsystem after the noise. Erasure, for example, adds a level."""
        return tuple(sequence[-1].output_dim for sequence in self.stages)

    @property
    def output_subsystems(self) -> tuple[int, ...]:
        """As `output_dims`, but divided even if the channel acts on the whole space at once."""
        for dims in (self._placed.output_dims, self.code.dims):
            if len(self.dims) == 1 and dims and math.prod(dims) == self.output_dim:
                return dims
        return self.output_dims

    @property
    def output_dim(self) -> int:
        """The dimension of the whole space after the noise."""
        return math.prod(self.output_dims)

    def dense(self) -> np.ndarray:
        """Write out the noisy codewords for all of the channel's own Kraus operators.

        Returns:
            (Kraus operators, output_dim, d_L) the factor A[k, s, i] = ⟨s|E_k|codeword i⟩. The index
            k runs over every choice of one operator from each stage, the last stage fastest. For a
            subsystem code, it runs over the states of the gauge too, slowest of all.

        Raises:
            TooLargeError: If the array would not fit in memory.
        """
        code = self.code
        operator_count = math.prod(
            float(stage.count) for sequence in self.stages for stage in sequence
        )
        entry_count = operator_count * code.gauge_dim * self.output_dim * code.logical_dim
        require_memory(
            _DENSE_BYTES_PER_ENTRY * entry_count,
            "The array of all noisy codewords",
            "Use a smaller code.",
        )
        factor = code.mixture
        levels_before = 1
        for dim, sequence in zip(self.dims, self.stages, strict=True):
            # The axes are [k, earlier subsystems, this subsystem, later subsystems and i].
            factor = factor.reshape(len(factor), levels_before, dim, -1)
            for stage in sequence:
                operators = stage.operators[:, None, :, : factor.shape[2]]
                factor = operators @ factor[:, None]
                factor = factor.reshape(-1, *factor.shape[2:])
            levels_before *= factor.shape[2]
        return factor.reshape(len(factor), -1, code.logical_dim)
