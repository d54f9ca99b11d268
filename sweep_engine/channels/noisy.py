"""A code under a channel: picks the cheapest way to build the factor of ρ."""

import dataclasses
import math

import numpy as np

from sweep_engine.channels import sparse, staged, syndromes
from sweep_engine.channels.channel import Channel
from sweep_engine.channels.factor import Factor
from sweep_engine.channels.stages import Matrices
from sweep_engine.codes import Code
from sweep_engine.limits import require_memory

EXACT = 1e-28
"""A budget that leaves out nothing but rounding error."""


class NoisyCode:
    def __init__(self, code: Code, channel: Channel) -> None:
        self.code, self.channel = code, channel
        self.dims = channel.subsystems(code)
        by_size = {dim: channel.stages(dim) for dim in set(self.dims)}
        self.stages = [by_size[dim] for dim in self.dims]
        self.output_dim = math.prod(sequence[-1].output_dim for sequence in self.stages)
        if code.group and channel.pauli:
            self.route = "syndromes"
        elif len(self.dims) == 1 and isinstance(self.stages[0][0], Matrices):
            self.route = "whole"
        elif sparse.suits(self.stages, code.logical_dim):
            self.route = "sparse"
        else:
            self.route = "staged"

    def first_budget(self, rtol: float) -> float:
        """Coarse where long Fock tails make that pay. It serves infidelities from about 1e-3."""
        long_tails = self.route == "staged" and max(self.dims) > 64
        return max(2e-5 * rtol, EXACT) if long_tails else EXACT

    def factor(self, budget: float = EXACT) -> Factor:
        """Build it. What is left out moves the fidelity by at most `budget`, and is recorded."""
        code, channel = self.code, self.channel
        if code.group and channel.pauli:
            factor = syndromes.collapse(code.group, code.words, channel.pauli)
        elif self.route == "whole":
            factor = Factor.from_dense(self.stages[0][0].operators @ code.words)
        elif self.route == "sparse":
            factor = sparse.expand(code.words, self.dims, self.stages)
        else:
            factor = staged.propagate(code.words, self.dims, self.stages, budget)
        bath = 1 - (1 - channel.tail) ** len(self.dims)
        return dataclasses.replace(factor, tail=code.tail + bath - code.tail * bath)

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
