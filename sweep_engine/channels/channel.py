"""A channel, and how it meets the subsystems of a code."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sweep_engine.channels.stages import Stage
from sweep_engine.codes import Code
from sweep_engine.errors import InputError
from sweep_engine.limits import require_memory
from sweep_engine.parameters import show
from sweep_engine.registry import Registry


@dataclass(frozen=True, eq=False)
class Fixed:
    """Stages that are the same whatever the size of the subsystem."""

    stages: list[Stage]

    def __call__(self, dim: int) -> list[Stage]:
        return self.stages


@dataclass(frozen=True, eq=False, repr=False)
class Channel:
    """Noise that acts on each subsystem of a code in turn. It is plain data, and pickles.

    >>> from sweep_engine import channels
    >>> channel = channels.amplitude_damping(0.36)
    >>> channel, channel.kraus(2)[1].tolist()
    (amplitude_damping(gamma=0.36), [[0.0, 0.6], [0.0, 0.0]])
    """

    name: str
    stages: Callable[[int], list[Stage]]
    """What happens, in order, to one subsystem of the given size."""
    acts_on: Literal["qubits", "qudits", "modes"] | int
    """A number means subsystems of that size, or a whole space of that size."""
    pauli: tuple[float, float, float, float] | None = None
    """On qubits, the probabilities of I, X, Y and Z, if it is a Pauli channel."""
    tail: float = 0.0
    """Weight lost to a cutoff of the bath, for each subsystem."""
    notes: tuple[str, ...] = ()
    parameters: Mapping[str, float | None] = field(default_factory=dict)
    """As they were given, to be shown."""

    def __repr__(self) -> str:
        given = (f"{key}={show(v)}" for key, v in self.parameters.items() if v is not None)
        return f"{self.name}({', '.join(given)})"

    def subsystems(self, code: Code) -> tuple[int, ...]:
        """Sizes of the parts of `code` that the channel acts on, one by one."""
        size = code.physical_dim
        if self.acts_on == "modes":
            return code.dims or (size,)
        if self.acts_on == size:
            return (size,)
        if self.acts_on == "qudits" and code.dims and len(code.dims) > 1:
            return code.dims
        part = self.acts_on if isinstance(self.acts_on, int) else 2
        dims = code.dims or (part,) * round(math.log(size, max(part, 2)))
        found = f"subsystems of sizes {list(code.dims)}" if code.dims else f"{size} levels"
        fits = set(dims) == {part} and math.prod(dims) == size
        if isinstance(self.acts_on, int) and not fits:
            raise InputError(
                f"the Kraus operators act on {part} levels, but the code has {found}. They must "
                "fit every subsystem, or the whole space."
            )
        if isinstance(self.acts_on, str) and (code.bosonic or not fits):
            raise InputError(
                f"{self.name} is a qubit channel, but the code "
                f"{'is bosonic' if code.bosonic else 'has ' + found}. "
                "Use a bosonic channel, such as loss or dephasing."
            )
        return dims

    def kraus(self, *dims: int) -> np.ndarray:
        """All Kraus operators (d_E, d_out, d_S) on subsystems of these sizes. For small checks."""
        whole: np.ndarray = np.ones((1, 1, 1))
        for dim in dims:
            part = np.eye(dim)[None]
            for stage in self.stages(dim):
                self._require(stage.count * stage.output_dim * len(part) * dim)
                part = (stage.operators[:, None] @ part).reshape(-1, stage.output_dim, dim)
            self._require(whole.size * part.size)
            whole = np.kron(whole, part)
        return whole

    def _require(self, numbers: int) -> None:
        require_memory(16.0 * numbers, f"The Kraus stack of {self.name}", "Use a smaller code.")


CHANNELS: Registry[Channel] = Registry("channel")
