"""A job and its sweeps, once they have been read and checked.

`job_file.py` and `from_python.py` make these, and the engine computes them. A `Sweep` can build its
codes and channels. Its `grid` is the mere description of it that a store keeps.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.job.entries import Entry
from sweep_engine.job.folder import JobFolder
from sweep_engine.job.grid import Grid
from sweep_engine.job.schema import OF_SEARCHES, SUMMARIES
from sweep_engine.solver.settings import Settings
from sweep_engine.tasks.kinds import reported_variables
from sweep_engine.tasks.scored import ScoredRecovery


@dataclass(frozen=True, eq=False)
class Sweep:
    """Every combination of some codes, channels, noise values and values of M.

    Attributes:
        name: Its name in the job and in the store.
        codes: Its codes, whose labels all differ.
        channels: Its channels, whose labels all differ.
        axis: The name of the noise axis, such as "gamma", or None if it has none.
        values: (values,) the ascending noise values, or a single 0 if there is no axis. They are
            integers if they were typed as such, since a user's function may need them so.
        ms: The values of M, the number of principal components: integers, "auto" or "full".
        settings: The method, the tolerance, and the further variables to report.
        save: The arrays to save for each point: "recovery", "spectrum", both or neither.
        left_out: The labels of the channels of the job that no device can have: see `corners.py`.
    """

    name: str
    codes: list[Entry]
    channels: list[Entry]
    axis: str | None
    values: np.ndarray
    ms: list[int | str]
    settings: Settings
    save: tuple[str, ...]
    left_out: tuple[str, ...] = ()

    @cached_property
    def grid(self) -> Grid:
        """The description of the sweep that a store keeps."""
        extras = reported_variables(self.settings.report)
        if any(code.starts for code in self.codes):
            extras += OF_SEARCHES
        if self.settings.method == "minimum_weight" or any(each.scoring for each in self.channels):
            extras += ScoredRecovery.variables
        if self.calls_user:
            extras += SUMMARIES
        return Grid(
            name=self.name,
            codes=[code.spec for code in self.codes],
            channels=[channel.spec for channel in self.channels],
            axis=self.axis,
            values=self.values.astype(float),
            ms=[str(m) for m in self.ms],
            method=self.settings.method,
            rtol=self.settings.rtol,
            extras=sorted(extras),
        )

    @cached_property
    def calls_user(self) -> bool:
        """Whether any of its codes or channels comes from a function of the user's."""
        return any(entry.calls_user for entry in (*self.codes, *self.channels))

    def entries(self, dimension: int) -> list[Entry]:
        """Return its codes for dimension 0, and its channels for dimension 1."""
        return self.channels if dimension else self.codes

    @cached_property
    def by_label(self) -> tuple[dict[str, Entry], dict[str, Entry]]:
        """Its codes by their labels, and its channels by theirs."""
        return (
            {code.spec.label: code for code in self.codes},
            {channel.spec.label: channel for channel in self.channels},
        )

    def locate(self, point: int) -> tuple[int, int, int]:
        """Return the positions of a point's code, channel and noise value.

        Args:
            point: A flat index into (code, channel, noise), in which the noise varies fastest.
        """
        pair, value = divmod(point, len(self.values))
        code, channel = divmod(pair, len(self.channels))
        return code, channel, value

    def noise(self, position: int) -> dict[str, Any]:
        """Return the `noise` for `Entry.build` at a position on the axis, such as {"p": 0.1}."""
        return {self.axis: self.values[position].item()} if self.axis else {}

    def noise_at(self, value: float) -> dict[str, Any]:
        """Return the `noise` for `Entry.build` at a stored value, which this sweep may lack."""
        if not self.axis:
            return {}
        if self._has_integer_axis and value.is_integer():
            return {self.axis: int(value)}
        return {self.axis: value}

    def of_a_stored_pair(self, stored: Grid, code: Entry, channel: Entry) -> "Sweep":
        """Return a sweep with which the stored points of one code and channel can be recomputed.

        Args:
            stored: The grid in the store, which gives the noise values, the M and the settings.
            code: The entry that builds the code.
            channel: The entry that builds the channel.
        """
        as_integers = self._has_integer_axis and not (stored.values % 1).any()
        checked_reports = {"coherent_information": "coherent_information"}
        if not channel.scoring:
            checked_reports["worst_infidelity"] = "worst_case"
        report = tuple(
            name for variable, name in checked_reports.items() if variable in stored.extras
        )
        return Sweep(
            name=stored.name,
            codes=[code],
            channels=[channel],
            axis=stored.axis,
            values=stored.values.astype(int) if as_integers else stored.values,
            ms=[int(m) if m.isdigit() else m for m in stored.ms],
            settings=Settings(stored.method, stored.rtol, report),
            save=(),
        )

    @property
    def _has_integer_axis(self) -> bool:
        return self.values.dtype.kind == "i"


@dataclass(frozen=True, eq=False)
class Job:
    """The sweeps that are computed together, into one store.

    Attributes:
        path: The job file. For a job from Python it is just the name "run_sweep".
        text: The job as TOML, which the store keeps for the record.
        store: The path of the store.
        sweeps: Its sweeps, in the order of the file.
        folder: Where its input files and the user's modules are found.
        names_store: Whether the job file has a `store` key of its own.
    """

    path: Path
    text: str
    store: Path
    sweeps: list[Sweep]
    folder: JobFolder
    names_store: bool = False
