"""Building a few of a sweep's tasks before it runs: to refuse what cannot work, and to guess times.

Each pair of code and channel is built at the two ends and the middle of the noise axis. The guesses
at all other noise values are interpolated from those.
"""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.engine.building import question_of
from sweep_engine.engine.input_notes import notes_on_inputs
from sweep_engine.errors import InputError, at, describe
from sweep_engine.job.entries import Entry
from sweep_engine.job.job import Job, Sweep
from sweep_engine.notes import NotesSeen
from sweep_engine.parameters import show
from sweep_engine.solver import cost
from sweep_engine.tasks.base import Estimate, PointInputs, Task
from sweep_engine.tasks.kinds import make_task, prepare_code

_MOST_PAIRS = 500
"""With more pairs of code and channel, only the first and last channel of each kind are sized."""


def _sampled_positions(sweep: Sweep) -> list[int]:
    """Those on the noise axis. The middle is needed, since both ends may make small problems."""
    return sorted({0, len(sweep.values) // 2, len(sweep.values) - 1})


class Guess(NamedTuple):
    """A point's positions in its sweep, and its guessed seconds."""

    code: int
    channel: int
    noise: int
    seconds: float


class Sample(NamedTuple):
    """A point's positions in its sweep, its task, and that task's estimate."""

    code: int
    channel: int
    noise: int
    task: Task
    estimate: Estimate

    @property
    def guess(self) -> Guess:
        """It does not hold on to the task, which may be large."""
        return Guess(self.code, self.channel, self.noise, self.estimate.seconds)


@dataclass
class Sizing:
    """Sizes one sweep.

    Attributes:
        job, sweep: the job, and one of its sweeps.
        call_functions: whether to call the user's functions too. A run does not, since one that
            raises or crashes must fail its own points and not the whole job.
        on_gpus: whether every MPI rank has a GPU, so that the host need not hold the solver's
            arrays.
        seen: gathers the notes on the inputs that have been built.
    """

    job: Job
    sweep: Sweep
    call_functions: bool = False
    on_gpus: bool = False
    seen: NotesSeen = field(default_factory=NotesSeen)

    def at(self, *place: int) -> AbstractContextManager[None]:
        """Within this block, errors name the job and the sweep, and a point if one is given."""
        name = f"{self.job.path}, sweep {show(self.sweep.name)}"
        return at(f"{name}: {self.sweep.grid.describe(*place)}" if place else name)

    def samples(self, is_due: np.ndarray) -> Iterator[Sample]:
        """Yield the samples, code by code and then channel by channel.

        Args:
            is_due: a mask [code, channel, noise] of the points to compute. Codes and channels that
                have none are passed over.

        Raises:
            InputError: if a point that is due could not be computed, or would not fit.
        """
        sweep = self.sweep
        sized_channels = self._channels_to_size()
        with self.at():
            channels = {
                (position, noise): self._build(sweep.channels[position], noise)
                for position in np.flatnonzero(is_due.any(axis=(0, 2))).tolist()
                for noise in _sampled_positions(sweep)
                if not sweep.grid.impossible[position, noise]
            }
            for code in np.flatnonzero(is_due.any(axis=(1, 2))).tolist():
                codes = self._build_code(sweep.codes[code])
                for (channel, noise), built_channel in channels.items():
                    if codes[noise] and built_channel and channel in sized_channels:
                        inputs = PointInputs(codes[noise], built_channel, question_of(sweep))
                        must_fit = bool(is_due[code, channel].any())
                        yield self._sample(code, channel, noise, inputs, must_fit=must_fit)

    def _channels_to_size(self) -> set[int]:
        entries = list(enumerate(self.sweep.channels))
        if len(self.sweep.codes) * len(entries) <= _MOST_PAIRS:
            return {position for position, _ in entries}
        last_of_kind = {entry.spec.kind: position for position, entry in entries}
        first_of_kind = {entry.spec.kind: position for position, entry in reversed(entries)}
        unlike_any_other = {position for position, entry in entries if entry.files or entry.parts}
        return {*first_of_kind.values(), *last_of_kind.values(), *unlike_any_other}

    def _build(self, entry: Entry, noise_position: int) -> Any:
        """A code or a channel, or None if that would call a function which is not to be called."""
        if entry.calls_user and not self.call_functions:
            return None
        with at(entry.place):
            try:
                return entry.build(self.sweep.noise(noise_position))
            except (Exception, SystemExit) as error:
                if not entry.calls_user or isinstance(error, MemoryError):
                    raise
                raise InputError(describe(error)) from None

    def _build_code(self, entry: Entry) -> dict[int, Any]:
        """The prepared code at each sampled noise position. Most codes are the same at all."""
        positions = _sampled_positions(self.sweep)
        if entry.followed:
            return {noise: prepare_code(self._build(entry, noise)) for noise in positions}
        return dict.fromkeys(positions, prepare_code(self._build(entry, 0)))

    def _sample(
        self, code: int, channel: int, noise: int, inputs: PointInputs, *, must_fit: bool
    ) -> Sample:
        sweep = self.sweep
        with at(sweep.grid.describe(code, channel, noise)):
            task = make_task(inputs)
            estimate = task.estimate()
            if must_fit:
                cost.require_host_bytes(
                    estimate.bytes_beside_a_gpu if self.on_gpus else estimate.peak_bytes
                )
        notes = notes_on_inputs(sweep.name, sweep.codes[code], sweep.channels[channel], task)
        self.seen.new_among(notes)
        return Sample(code, channel, noise, task, estimate)


def guess_seconds(sweep: Sweep, guesses: Iterable[Guess]) -> np.ndarray:
    """The seconds of every point [code, channel, noise], from those of the samples.

    They are NaN where a function of the user's decides, and has not been called.
    """
    positions = _sampled_positions(sweep)
    seconds = np.full((len(sweep.codes), len(sweep.channels), len(positions)), np.nan)
    for guess in guesses:
        seconds[guess.code, guess.channel, positions.index(guess.noise)] = guess.seconds
    # A built-in channel that was not sized is taken to be as slow as the code's slowest.
    is_built_in = np.array([not entry.calls_user for entry in sweep.channels])
    for of_one_code in seconds:
        if not np.isnan(of_one_code).all():
            of_one_code[np.isnan(of_one_code) & is_built_in[:, None]] = np.nanmax(of_one_code)
    if len(positions) == 3:  # An end may be a special value, much cheaper than its neighbours.
        seconds = np.maximum(seconds, seconds[..., 1:2])
    every_position = np.arange(len(sweep.values))
    interpolation = [np.interp(every_position, positions, row) for row in np.eye(len(positions))]
    return np.asarray(seconds @ interpolation)
