"""Whether the results in a store are still those of a job's inputs, where digests cannot tell.

`outlook.py` makes a `Recheck` for each stored sweep before a run starts. It matches the job's codes
and channels with the stored ones, calls the user's functions again (`probing.py`), and computes a
few unverified points of earlier releases again (`spot_checks.py`). From its `Findings`,
`store/extension.py` then decides which results stay valid.
"""

import time

import numpy as np

from sweep_engine.job.entries import Entry
from sweep_engine.job.grid import InputSpec
from sweep_engine.job.job import Sweep
from sweep_engine.notes import Note
from sweep_engine.resume.former_names import former_fingerprint
from sweep_engine.resume.misreading import MISREAD, was_misread
from sweep_engine.resume.point_checks import PointChecks
from sweep_engine.resume.probing import FunctionProbe
from sweep_engine.resume.spot_checks import Effort, spot_check
from sweep_engine.store.extension import Findings, Input, points_of
from sweep_engine.store.older_formats import doubtful_at_each_point, unverified_note
from sweep_engine.store.stored_sweep import StoredSweep

# These keep the checks of an ordinary run to a moment, whatever the size of its store.
_CALLS_PER_SWEEP = 20
_CALLS_PER_FUNCTION = 5
_MOST_FUNCTIONS = 64
_CALLING_SECONDS = 60.0
_QUICK_CHECK = Effort(points=5, seconds=5.0)
_CHECK_BEFORE_RECOMPUTING = Effort(points=200, seconds=20.0)
"""What this leaves unverified is then computed again by all ranks."""
_LEAST_TELLING_INFIDELITY = 1e-8
"""A right point with a higher infidelity shows that its files were read rightly."""


def _is_renamed(entry: Entry, stored_spec: InputSpec) -> bool:
    """Tell whether a channel differs from the stored one only in how its fingerprint is made."""
    return (
        entry.noun == "channel"
        and not entry.spec.edited_dependencies(stored_spec)
        and former_fingerprint(entry) == stored_spec.fingerprint
    )


class Recheck:
    """The checks of one sweep. Making one calls the user's functions, and may compute some points.

    Args:
        sweep: a job's sweep.
        stored_sweep: that sweep in a store.
        thorough: whether to call each function at every finished noise value, and to compute more
            unverified points again, as `--recompute` does.

    Attributes:
        findings: what has been learnt about the stored results.
        random_inputs: the inputs whose function returns other values at each call.
        notes: what the user is to be told.
    """

    def __init__(self, sweep: Sweep, stored_sweep: StoredSweep, *, thorough: bool) -> None:
        self.findings = Findings()
        self.random_inputs: set[Input] = set()
        self.notes: list[Note] = []
        self._sweep = sweep
        self._stored_sweep = stored_sweep
        self._thorough = thorough
        self._entries: list[dict[int, Entry]] = [{}, {}]
        """The job's codes, and its channels, that the store has too, by their positions there."""
        if stored_sweep.grid.settings == sweep.grid.settings and stored_sweep.finished.any():
            self._match_entries()
            self._call_functions()
            self._check_unverified_points()

    def _match_entries(self) -> None:
        for dimension, matched in enumerate(self._entries):
            entries = {entry.spec.label: entry for entry in self._sweep.entries(dimension)}
            for position, spec in enumerate(self._stored_sweep.grid.specs(dimension)):
                entry = entries.get(spec.label)
                if entry is None:
                    continue
                if entry.spec.differs(spec):
                    if not _is_renamed(entry, spec):
                        continue  # The digests show this edit, so it needs no finding.
                    self.findings.renamed.add(entry.input)
                if was_misread(self._sweep, entry, self._stored_sweep, position):
                    self.findings.changed[entry.input] = MISREAD
                else:
                    matched[position] = entry

    def _call_functions(self) -> None:
        probes = [
            FunctionProbe(self._sweep, entry, self._stored_sweep, position)
            for matched in self._entries
            for position, entry in matched.items()
            if entry.calls_user
        ]
        probes = [probe for probe in probes if len(probe.positions)]
        if self._thorough:
            for probe in probes:
                self._call(probe, probe.positions.tolist(), deadline=np.inf)
            return
        random = np.random.default_rng()
        calls_per_function = int(
            np.clip(_CALLS_PER_SWEEP // max(len(probes), 1), 1, _CALLS_PER_FUNCTION)
        )
        deadline = time.monotonic() + _CALLING_SECONDS
        for number in random.permutation(len(probes))[:_MOST_FUNCTIONS]:
            probe = probes[number]
            self._call(probe, probe.a_few_positions(calls_per_function, random), deadline)

    def _call(self, probe: FunctionProbe, positions: list[int], deadline: float) -> None:
        """Call one function at these noise positions, until it proves edited or random."""
        entry = probe.entry
        has_warned = False
        for position in positions:
            if time.monotonic() > deadline:
                return
            surprise = probe.call_at(position)
            if surprise is None:
                continue
            if surprise.kind == "edited":
                self.findings.changed[entry.input] = surprise.text
                return
            if surprise.kind == "random":
                self.random_inputs.add(entry.input)
                text = f"{surprise.text}, so an edit of it may go unnoticed. Give it a seed"
                self.notes.append(Note("warning", f"{entry.place}: {text}"))
                return
            # It raises here, and may still tell of an edit at the other noise values.
            if not has_warned:
                text = f"{surprise.text}, so the stored results there cannot be checked"
                self.notes.append(Note("warning", f"{entry.place}: {text}"))
                has_warned = True

    def _check_unverified_points(self) -> None:
        """Compute some unverified points again, among those whose inputs the job still has."""
        stored_sweep = self._stored_sweep
        grid = stored_sweep.grid
        codes, channels = self._entries
        renamed = points_of(grid, self.findings.renamed)
        unverified = stored_sweep.unverified | (stored_sweep.finished & renamed)
        if not unverified.any():
            return
        is_matched = np.zeros(grid.shape[:2], bool)
        is_matched[np.ix_(list(codes), list(channels))] = True
        unverified &= is_matched[:, :, None, None] & ~points_of(grid, self.findings.changed)

        def pair(code_position: int, channel_position: int) -> Sweep:
            return self._sweep.of_a_stored_pair(
                grid, codes[code_position], channels[channel_position]
            )

        checks = PointChecks(stored_sweep, pair)
        effort = _CHECK_BEFORE_RECOMPUTING if self._thorough else _QUICK_CHECK
        is_renamed = np.broadcast_to(renamed, grid.shape).any(axis=(2, 3))
        needs_each_point = doubtful_at_each_point(grid) | is_renamed
        infidelities = checks.stored("infidelity")
        users_inputs = [
            [position for position, entry in matched.items() if entry.is_users]
            for matched in self._entries
        ]
        for point, wrong, summaries in spot_check(checks, unverified, users_inputs, effort):
            unverified[point] = False
            code, channel, _ = point
            if summaries:
                self.findings.confirmed[grid.name_of(point)] = summaries
                # With no noise to speak of, every reading of a file gives the same number.
                is_telling = np.nanmax(infidelities[point]) > _LEAST_TELLING_INFIDELITY
                if is_telling and not needs_each_point[code, channel]:
                    for noise in np.flatnonzero(unverified[code, channel].any(axis=1)).tolist():
                        self.findings.confirmed[grid.name_of((code, channel, noise))] = summaries
                    unverified[code, channel] = False
            else:
                self.findings.wrong[grid.name_of(point)] = str(wrong)
                needs_each_point[code, channel] = True
        if unverified.any() and not self._thorough:
            self.notes.append(unverified_note(grid.name, int(unverified.sum())))
