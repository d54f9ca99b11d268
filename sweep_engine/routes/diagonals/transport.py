"""Moving the diagonals of an operator on one mode through loss, gain and dephasing.

Hold the operator B as B[n, s] = ⟨n|B|n + s⟩. Dephasing multiplies each diagonal by a number. If a
stage of loss or gain takes the level n to x with the amplitude a(x, n), then it gives

    B′[x, s] = Σ_n a(x, n) a(x + s, n + s) B[n, s].

That is a different matrix for each s. But from one s to the next, a(x + 1, n + 1) =
f(n) g(x) a(x, n); for loss, f(n) = √(η(n + 1)) and g(x) = 1/√(x + 1). So a *strip* of neighbouring
diagonals shares a single matrix product, between two scalings. The strips are narrow, so that those
scalings neither overflow nor lose digits.
"""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_engine.channels.fock import PhotonExchange, RandomRotation

STRIP_LEVELS = 48
"""The most by which the offsets s of the diagonals in one strip differ."""
_TILE_LEVELS = 96
"""So many output levels are computed by one product. Fewer would skip more negligible inputs."""
_NEGLIGIBLE_AMPLITUDE = 1e-20
"""Input levels that reach no level of a tile with more than this are skipped. That is below the
rounding error of any entry that matters."""

ModeStage = PhotonExchange | RandomRotation


class _Tile(NamedTuple):
    """Some output levels of a stage, and the input levels that reach them.

    Attributes:
        first_output, first_input: The lowest of each.
        places: (outputs, inputs) the flat index of a(x, n) in the stage's table, or 0 if none.
        amplitudes: (outputs, inputs) a(x, n) itself.
    """

    first_output: int
    first_input: int
    places: np.ndarray
    amplitudes: np.ndarray


class _Exchange:
    """One stage of loss or gain, prepared for the levels that are needed of it."""

    def __init__(self, stage: PhotonExchange, inputs: int, outputs: int) -> None:
        self._inputs = inputs
        self._outputs = outputs
        self._table = np.sqrt(stage.probabilities(inputs))  # [photons lost or gained, n]
        levels = np.arange(max(inputs, outputs) + STRIP_LEVELS)
        self._by_input, self._by_output = stage.steps_along_a_diagonal(levels)
        firsts = range(0, outputs, _TILE_LEVELS)
        self._tiles = [tile for first in firsts if (tile := self._tile(stage.direction, first))]

    def _tile(self, direction: int, first_output: int) -> _Tile | None:
        count = len(self._table)
        x = np.arange(first_output, min(first_output + _TILE_LEVELS, self._outputs))[:, None]
        n = np.arange(max(first_output - count, 0), min(x[-1, 0] + count, self._inputs))
        photons = direction * (x - n)
        is_possible = (photons >= 0) & (photons < count)
        places = (photons * self._inputs + n) * is_possible
        amplitudes = self._table.take(places) * is_possible
        (reaching,) = np.nonzero((amplitudes > _NEGLIGIBLE_AMPLITUDE).any(axis=0))
        if not len(reaching):
            return None
        band = np.s_[:, reaching[0] : reaching[-1] + 1]
        return _Tile(first_output, n[reaching[0]], places[band].copy(), amplitudes[band].copy())

    def _scaling(self, steps: np.ndarray, levels: int, offsets: np.ndarray) -> np.ndarray:
        """Give (levels, diagonals) the product of the steps from the first offset to each."""
        first = offsets[0]
        ahead = np.arange(first, first + levels)[:, None] + np.arange(offsets[-1] - first)
        products = np.cumprod(np.pad(steps[ahead], ((0, 0), (1, 0)), constant_values=1), axis=1)
        return np.asarray(products[:, offsets - first])

    def apply(self, strip: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Move a strip B[n, diagonal], whose rising offsets s are given, through the stage."""
        first = int(offsets[0])
        inputs = max(min(self._inputs - first, len(strip)), 0)
        outputs = max(self._outputs - first, 0)
        scaled = np.ascontiguousarray(
            strip[:inputs] * self._scaling(self._by_input, inputs, offsets)
        )
        scaled = scaled.view(float)  # The amplitudes are real, so complex numbers count as pairs.
        moved = np.zeros((outputs, scaled.shape[1]))
        table = self._table.ravel()[first:]
        for tile in self._tiles:
            rows = min(len(tile.places), outputs - tile.first_output)
            columns = min(tile.places.shape[1], inputs - tile.first_input)
            if rows <= 0 or columns <= 0:
                continue
            kernel = table.take(tile.places[:rows, :columns])
            kernel *= tile.amplitudes[:rows, :columns]
            sources = scaled[tile.first_input : tile.first_input + columns]
            moved[tile.first_output : tile.first_output + rows] = kernel @ sources
        return moved.view(strip.dtype) * self._scaling(self._by_output, outputs, offsets)


class Transport:
    """A channel on one mode, prepared for the lowest levels of its output.

    Attributes:
        inputs: How many input levels can reach those.
    """

    def __init__(self, stages: Sequence[ModeStage], outputs: int) -> None:
        self._steps: list[_Exchange | RandomRotation] = []
        levels = outputs
        for stage in reversed(stages):
            if isinstance(stage, RandomRotation):
                self._steps.insert(0, stage)
                continue
            most_lost = stage.count if stage.direction < 0 else 0
            inputs = min(levels + most_lost, stage.dim)
            self._steps.insert(0, _Exchange(dataclasses.replace(stage, dim=inputs), inputs, levels))
            levels = inputs
        self.inputs = levels

    def apply(self, strip: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Move some neighbouring diagonals through the channel.

        Args:
            strip: (levels, diagonals) the entries B[n, s].
            offsets: (diagonals,) their offsets s ≥ 0, rising, and within `STRIP_LEVELS`.

        Returns:
            The entries B′[x, s]. Only those with x + s below the output levels are meaningful.
        """
        for step in self._steps:
            if isinstance(step, RandomRotation):
                strip = strip * step.coherences(offsets)
            else:
                strip = step.apply(strip, offsets)
        return strip
