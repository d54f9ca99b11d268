"""Rebuilding the codes and channels behind a store's labels, from the jobs that it records.

A stored grid has only labels, parameters and digests. But the store also keeps the text of each job
that has run on it. `verify` parses those texts again here, to get entries that it can build.
"""

from pathlib import Path

from sweep_engine.errors import InputError
from sweep_engine.job.entries import Entry
from sweep_engine.job.grid import Grid
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.job_file import parse_job
from sweep_engine.store.reader import Store


class InputUnavailableError(Exception):
    """Nothing is known to be wrong with an input, but it cannot be built here."""


class RecordedJobs:
    """The jobs that a store records, as far as they can still be read.

    Args:
        store: the store.
        beside: a job file beside which to look for the files and modules that the jobs name. By
            default they are looked for where each job was, and then in two likely places.
    """

    def __init__(self, store: Store, beside: Path | None = None) -> None:
        self._jobs: list[Job] = []
        """The most recently introduced job comes first."""
        self._why_missing = "no job that the store records has it"
        # A job's default store is results/NAME.zarr beside it, which explains the second guess.
        guesses = [Path("job.toml"), store.path.absolute().parent.with_name("job.toml")]
        for text, recorded_path in reversed(_recorded_jobs(store).items()):
            if beside:
                job_paths = [beside]
            elif recorded_path:
                job_paths = [Path(recorded_path), *guesses]
            else:
                job_paths = guesses
            for job_path in job_paths:
                try:
                    self._jobs.append(parse_job(text, job_path, store.path))
                    break
                except InputError as error:
                    self._why_missing = str(error)

    def entry(self, grid: Grid, dimension: int, position: int) -> tuple[Sweep, Entry]:
        """Find a stored code or channel in the recorded jobs.

        Args:
            grid: the stored sweep's grid.
            dimension: 0 for a code, and 1 for a channel.
            position: where it lies along that dimension.

        Returns:
            The sweep of a job that has it, and its entry there.

        Raises:
            InputUnavailableError: if no job that can be read has its label.
            InputError: if the label no longer means what it did.
        """
        spec = grid.specs(dimension)[position]
        candidates = [
            (sweep, entry)
            for job in self._jobs
            for sweep in job.sweeps
            for entry in sweep.entries(dimension)
            if sweep.name == grid.name and entry.spec.label == spec.label
        ]
        if not candidates:
            raise InputUnavailableError(
                f"its inputs cannot be built ({self._why_missing}). Try --job"
            )
        for sweep, entry in candidates:
            if not entry.spec.differs(spec):
                return sweep, entry
        _, latest_entry = candidates[0]
        raise InputError(f"the files of {latest_entry.place} have changed since it was computed.")

    def pair(self, grid: Grid, code: int, channel: int) -> Sweep:
        """Return a sweep of only the code and channel at these positions, on the grid's axes."""
        _, code_entry = self.entry(grid, 0, code)
        sweep, channel_entry = self.entry(grid, 1, channel)
        return sweep.of_a_stored_pair(grid, code_entry, channel_entry)


def _recorded_jobs(store: Store) -> dict[str, str | None]:
    """Return the text of each job, oldest first, with the last path recorded for it."""
    paths_by_text: dict[str, str | None] = {}
    text = ""
    for run in store.attributes.get("runs", []):
        text = run.get("job", text)  # A run records the text only if it has changed.
        paths_by_text[text] = run.get("path") or paths_by_text.get(text)
    paths_by_text.setdefault(store.attributes.get("job", text), None)
    return paths_by_text
