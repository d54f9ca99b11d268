"""A code under a channel."""

import math

import numpy as np

from sweep_engine.channels.channel import Channel
from sweep_engine.codes import Code
from sweep_engine.limits import require_memory


class NoisyCode:
    def __init__(self, code: Code, channel: Channel) -> None:
        self.code, self.channel = code, channel
        self.dims = channel.subsystems(code)
        self.by_size = {dim: channel.stages(dim) for dim in dict.fromkeys(self.dims)}
        self.stages = [self.by_size[dim] for dim in self.dims]
        """For each subsystem, what happens to it, in order."""

    @property
    def output_dims(self) -> tuple[int, ...]:
        return tuple(sequence[-1].output_dim for sequence in self.stages)

    @property
    def output_dim(self) -> int:
        return math.prod(self.output_dims)

    @property
    def tail(self) -> float:
        """Weight lost to the Fock cutoffs that define the problem."""
        bath = 1 - (1 - self.channel.tail) ** len(self.dims)
        return self.code.tail + bath - self.code.tail * bath

    def dense(self) -> np.ndarray:
        """A[k, s, i] = ⟨s|E_k|word i⟩, for the channel's own Kraus operators, uncompressed."""
        count = math.prod(float(stage.count) for sequence in self.stages for stage in sequence)
        size = 32 * count * self.output_dim * self.code.logical_dim
        require_memory(size, "The array of all noisy codewords", "Use a smaller code.")
        noisy, before = self.code.words[None], 1
        for dim, sequence in zip(self.dims, self.stages, strict=True):
            noisy = noisy.reshape(len(noisy), before, dim, -1)
            for stage in sequence:
                noisy = stage.operators[:, None] @ noisy[:, None]
                noisy = noisy.reshape(-1, *noisy.shape[2:])
            before *= noisy.shape[2]
        return noisy.reshape(len(noisy), -1, self.code.logical_dim)
