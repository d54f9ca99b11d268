"""Checking a store before its numbers are published. Nothing is written.

`sweep-engine verify` prints the lines of a `Verification`. For each sweep it checks that:

1. every variable can be read, every bracket is in order, and no saved array is missing;
2. the user's functions still return what they did;
3. every saved spectrum, recovery and found code agrees with the stored numbers;
4. a sample of the cases gives the same numbers when it is computed again.

The checks of single cases are those of `resume/point_checks.py`. Codes and channels are built again
from the jobs that the store has recorded. An *unverified* case is one that an earlier release may
have got wrong (see `store/older_formats.py`), so the sample prefers those.
"""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from sweep_engine.analysis.sources import Source
from sweep_engine.errors import InputError, StoreError, TooLargeError, describe
from sweep_engine.formatting import counted
from sweep_engine.job.grid import NOUNS, Place, places
from sweep_engine.job.job import Job
from sweep_engine.job.job_file import read_job
from sweep_engine.job.schema import METADATA_FOLDER, PENDING, SAVED_ARRAYS
from sweep_engine.resume.point_checks import PointChecks
from sweep_engine.resume.probing import FunctionProbe
from sweep_engine.resume.provenance import InputUnavailableError, RecordedJobs, Trust
from sweep_engine.store.stored_sweep import StoredSweep

# By default, so many ordinary and unverified cases of each sweep are computed again, from among
# those that took less than this time. Larger numbers would find more, but keep the user waiting.
_DEFAULT_SAMPLE = 10
_DEFAULT_UNVERIFIED_SAMPLE = 1000
_QUICK_SECONDS = 60.0

_MOST_LINES_SHOWN = 40
"""Problems beyond this many are only counted. It also limits the reasons for not checking."""


class Verification:
    """The verification of one store.

    Args:
        source: The store, or a job's view of it.
        sample: How many cases of each sweep to compute again, or None for the default.
        job: A job file beside the inputs, if they have moved.
        trusts_the_store: Whether to run the modules that it carries, and any function that it
            names.

    Attributes:
        problem_count: How many problems `lines` has found so far.
    """

    def __init__(
        self, source: Source, sample: int | None, job: Path | None, *, trusts_the_store: bool
    ) -> None:
        self._source = source
        self._trust = Trust.ALL if trusts_the_store else Trust.LOCAL
        self._sample = sample
        self._job = job
        self.problem_count = 0

    def lines(self) -> Iterator[str]:
        """Run the checks, and yield each line for the user as soon as it is known.

        Raises:
            InputError: There is no store of ours at the path. Damage is a finding, and no error.
        """
        try:
            store = self._source.open()
        except InputError as error:
            is_a_damaged_store = (
                "damaged" in str(error) and (self._source.path / METADATA_FOLDER).is_dir()
            )
            if not is_a_damaged_store:
                raise
            yield from self._report_problem(str(error))
            return
        recalled = RecordedJobs(store, self._trust, self._job, self._own_job())
        sweeps = []
        # The sweeps that the store should have are included, so that a lost one is noticed.
        for name in dict.fromkeys([*store.attributes.get("sweeps", []), *store.names]):
            try:
                reader = store.sweep(name)
                sweep = _SweepVerification(
                    StoredSweep(reader, reader.verify()), recalled, self._sample
                )
                sweeps.append(sweep)
                for stale_part in store.stale_parts(name):
                    yield from self._report_problem(stale_part)
                for problem in sweep.problems():
                    yield from self._report_problem(f"{name}: {problem}")
                yield from sweep.summary()
            except StoreError as error:
                yield from self._report_problem(str(error))
        if self.problem_count:
            yield f"{counted(self.problem_count, 'problem')} found."
        elif not any(sweep.has_skipped_checks for sweep in sweeps):
            yield "Nothing wrong was found."
        elif any(sweep.recomputed_count for sweep in sweeps):
            yield "Nothing wrong was found in what could be checked, but see above what could not."
        else:
            yield "The store is intact, but its numbers are NOT verified: none could be recomputed."

    def _own_job(self) -> Job | None:
        """A job that the user has named is theirs, and so is trusted. It may only mark a folder."""
        if self._job:
            with suppress(InputError):
                return read_job(self._job)
        return self._source.job

    def _report_problem(self, problem: str) -> Iterator[str]:
        self.problem_count += 1
        if self.problem_count <= _MOST_LINES_SHOWN:
            yield f"wrong: {problem}"


class _SweepVerification:
    """The checks of one sweep. `problems` runs them, and `summary` then tells what they covered."""

    def __init__(
        self, stored_sweep: StoredSweep, recalled: RecordedJobs, sample: int | None
    ) -> None:
        self._stored_sweep = stored_sweep
        self._grid = stored_sweep.grid
        self._recalled = recalled
        self._sample = sample
        self._checks = PointChecks(
            stored_sweep, functools.partial(recalled.pair, stored_sweep.grid)
        )
        self._passed_by_check = Counter[str]()
        self._unchecked_by_reason = Counter[str]()
        self._still_unverified = stored_sweep.unverified.copy()

    def problems(self) -> Iterator[str]:
        """Run all the checks, and yield a line for each thing that is wrong."""
        stored_sweep = self._stored_sweep
        checks = self._checks
        yield from self._disordered_brackets()
        yield from self._missing_arrays()
        yield from self._edited_functions()
        with_spectrum = places(stored_sweep.finished & ~stored_sweep.lacking("spectrum"))
        yield from self._run_check("spectrum", checks.spectrum, with_spectrum)
        with_recovery = places(stored_sweep.finished & ~stored_sweep.lacking("recovery"))
        yield from self._run_check("recovery", checks.recovery, with_recovery)
        searched = places(stored_sweep.finished & self._grid.searched)
        yield from self._run_check("code", checks.code, searched, verifies=True)
        yield from self._run_check("again", checks.again, self._sampled_cases(), verifies=True)

    @property
    def has_skipped_checks(self) -> bool:
        """Whether the inputs of some case could not be built, or were too large for its check."""
        return bool(self._unchecked_by_reason)

    @property
    def recomputed_count(self) -> int:
        """How many checks have passed that build a case's code and channel again."""
        return sum(self._passed_by_check[name] for name in ("recovery", "code", "again"))

    def summary(self) -> Iterator[str]:
        """Yield lines that count what was found sound, and what could not be checked."""
        grid = self._grid
        passed = self._passed_by_check
        finished = counted(int(self._stored_sweep.finished.sum()), "finished point")
        pending = np.count_nonzero(grid.asked & (self._stored_sweep.status == PENDING))
        codes = f", {passed['code']:,} found codes solved again" if grid.searched.any() else ""
        yield (
            f"{grid.name}: {finished} read, {pending:,} pending. Sound: {passed['spectrum']:,} "
            f"spectra, {passed['recovery']:,} recoveries on fresh noise, {passed['again']:,} "
            f"computed again{codes}"
        )
        for reason, count in self._unchecked_by_reason.most_common(_MOST_LINES_SHOWN):
            yield f"not checked: {grid.name}: {counted(count, 'point')} of {reason}"
        unverified_count = int(self._still_unverified.sum())
        if unverified_count:
            yield (
                f"not checked: {grid.name}: {counted(unverified_count, 'unverified point')} from "
                "an earlier release. Raise --sample, or run the job with --recompute"
            )

    def _disordered_brackets(self) -> Iterator[str]:
        lower_bound = self._checks.stored("infidelity_floor")
        infidelity = self._checks.stored("infidelity")
        is_disordered = (lower_bound < 0) | (lower_bound > infidelity) | (infidelity > 1)
        for case in places(is_disordered):
            yield f"{self._grid.describe(*case)}: its bracket is not in order"

    def _missing_arrays(self) -> Iterator[str]:
        stored_sweep = self._stored_sweep
        to_be_saved = stored_sweep.store.attributes.get("saved", {}).get(self._grid.name, [])
        asked = self._grid.asked
        for kind in SAVED_ARRAYS:
            lacking = stored_sweep.lacking(kind) & asked
            # Format 1 does not record what was to be saved. Its other cases tell.
            others_have_it = (stored_sweep.finished & asked & ~lacking).any()
            if kind in to_be_saved or (stored_sweep.store.version == 1 and others_have_it):
                for case in places(lacking):
                    yield f"{self._grid.describe(*case)}: its saved {kind} is missing"

    def _edited_functions(self) -> Iterator[str]:
        for dimension in range(len(NOUNS)):
            for position in range(len(self._grid.specs(dimension))):
                problem = self._probe_function(dimension, position)
                if problem:
                    yield problem

    def _probe_function(self, dimension: int, position: int) -> str | None:
        """Call the function behind a code or channel, if any. Describe its first changed answer."""
        try:
            sweep, entry = self._recalled.entry(self._grid, dimension, position)
        except (InputUnavailableError, InputError):  # The checks of its cases will tell of that.
            return None
        if not entry.calls_user or sweep.axis != self._grid.axis:
            return None
        probe = FunctionProbe(sweep, entry, self._stored_sweep, position)
        for noise_position in probe.positions.tolist():
            surprise = probe.call_at(noise_position)
            if surprise:
                return f"{entry.place}: {surprise.text}"
        return None

    def _run_check(
        self,
        name: str,
        check: Callable[[Place], str | None],
        cases: list[Place],
        *,
        verifies: bool = False,
    ) -> Iterator[str]:
        """Apply one check to some cases, and yield a line for each that fails it.

        Args:
            name: The name under which the cases that pass are counted.
            check: Returns what is wrong with a case, or None.
            cases: The cases to check.
            verifies: Whether the check solves a case again, so that it is no longer unverified.
        """
        for case in cases:
            try:
                problem = check(case)
            except (InputUnavailableError, TooLargeError) as error:
                code_position = case[0]
                self._unchecked_by_reason[f"{self._grid.codes[code_position].label}: {error}"] += 1
                continue
            except (Exception, SystemExit) as error:  # A user's function may even call sys.exit.
                problem = describe(error)
            if verifies:
                self._still_unverified[case] = False
            if problem:
                yield f"{self._grid.describe(*case)}: {problem}"
            else:
                self._passed_by_check[name] += 1

    def _sampled_cases(self) -> list[Place]:
        """Choose the cases to compute again."""
        stored_sweep = self._stored_sweep
        if self._sample is None:
            is_quick = stored_sweep.finished & (self._checks.stored("seconds") < _QUICK_SECONDS)
            unverified = _random_places(
                is_quick & stored_sweep.unverified, _DEFAULT_UNVERIFIED_SAMPLE
            )
            ordinary = _random_places(is_quick & ~stored_sweep.unverified, _DEFAULT_SAMPLE)
        else:
            unverified = _random_places(stored_sweep.unverified, self._sample)
            remaining_count = self._sample - len(unverified)
            ordinary = _random_places(
                stored_sweep.finished & ~stored_sweep.unverified, remaining_count
            )
        return sorted(unverified + ordinary)


def _random_places(mask: np.ndarray, count: int) -> list[Place]:
    """Choose up to `count` places of a mask. The seed is fixed, so that a verification repeats."""
    candidates = np.argwhere(mask)
    chosen = np.random.default_rng(0).permutation(len(candidates))[:count]
    return list(map(tuple, candidates[np.sort(chosen)].tolist()))
