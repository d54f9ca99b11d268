"""The factor entry by entry, for channels that send each level to one level, as damping does."""

import math

import numpy as np

from sweep_engine.channels.factor import Factor
from sweep_engine.channels.stages import Stage


def suits(stages: list[list[Stage]], logical_dim: int) -> bool:
    """Whether no two entries ever add up, and the operators are too few to be compressed."""
    if len(stages) < 2 or any(len(part) != 1 or part[0].output_dim > 64 for part in stages):
        return False
    count = math.prod(stage.count for (stage,) in stages)
    output_dim = math.prod(stage.output_dim for (stage,) in stages)
    return count <= output_dim * logical_dim < 2**62 and all(
        np.count_nonzero(stage.operators, axis=2).max() <= 1 for (stage,) in stages
    )


def count_entries(words: np.ndarray, dims: tuple[int, ...], stages: list[list[Stage]]) -> float:
    levels = np.unravel_index(np.nonzero(words)[0], dims)
    counts = np.ones(len(levels[0]))
    for level, (stage,) in zip(levels, stages, strict=True):
        counts *= np.count_nonzero(stage.operators, axis=(0, 1))[level]
    return float(counts.sum())


def expand(words: np.ndarray, dims: tuple[int, ...], stages: list[list[Stage]]) -> Factor:
    states, logical = np.nonzero(words)
    values = words[states, logical]
    origin = np.arange(len(states))
    kraus = level = np.zeros(len(states), np.int64)
    for digits, (stage,) in zip(np.unravel_index(states, dims), stages, strict=True):
        operators = stage.operators
        source, operator, target = np.nonzero(operators.transpose(2, 0, 1))
        starts = np.searchsorted(source, np.arange(operators.shape[2] + 1))
        digit = digits[origin]
        counts = np.diff(starts)[digit]
        parent = np.repeat(np.arange(len(origin)), counts)
        move = np.arange(len(parent)) + (starts[digit] + counts - np.cumsum(counts))[parent]
        origin = origin[parent]
        kraus = kraus[parent] * stage.count + operator[move]
        level = level[parent] * stage.output_dim + target[move]
        values = values[parent] * operators[operator, target, source][move]
    output_dim = math.prod(stage.output_dim for (stage,) in stages)
    return Factor(kraus, level, logical[origin], values, output_dim, words.shape[1])
