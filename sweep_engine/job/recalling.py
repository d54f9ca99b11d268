"""The entries behind a store's labels, from the texts of the jobs that it has recorded."""

import dataclasses
from pathlib import Path

from sweep_engine.errors import InputError
from sweep_engine.inputs.functions import search_in
from sweep_engine.job.entries import Entry
from sweep_engine.job.job import Job, Sweep
from sweep_engine.job.reading import parse_job
from sweep_engine.solver.settings import Settings
from sweep_engine.store.grid import Grid, Item
from sweep_engine.store.reader import Store


class Recalled:
    def __init__(self, store: Store, beside: Path | None = None) -> None:
        """The inputs are looked for `beside` that file, or else where each job was."""
        text, texts = "", dict[str, str | None]()
        for run in store.attributes.get("runs", []):
            text = run.get("job", text)
            texts[text] = run.get("path") or texts.get(text)
        texts.setdefault(store.attributes.get("job", text), None)
        self._jobs: list[Job] = []
        self.problem = "no job that the store records has it"
        """Why an entry may be missing."""
        guesses = [Path("job.toml"), store.path.absolute().parent.with_name("job.toml")]
        for text, path in reversed(texts.items()):
            for place in [beside] if beside else [*map(Path, filter(None, [path])), *guesses]:
                try:
                    self._jobs.append(parse_job(text, place, store.path))
                    break
                except InputError as error:
                    self.problem = str(error)

    def _find(self, name: str, noun: str, item: Item) -> tuple[Job, Sweep, Entry] | None:
        found = [
            (job, sweep, entry)
            for job in self._jobs
            for sweep in job.sweeps
            for entry in getattr(sweep, f"{noun}s")
            if sweep.name == name and entry.item.label == item.label
        ]
        same = [each for each in found if not each[2].item.differs(item)]
        if found and not same:
            raise InputError(
                f'the files of {noun} "{item.label}" have changed since it was computed.'
            )
        return same[0] if same else None

    def pair(self, grid: Grid, i: int, j: int) -> Sweep | None:
        """A sweep of that one code and channel, on the store's axes."""
        code, channel = (
            self._find(grid.name, "code", grid.codes[i]),
            self._find(grid.name, "channel", grid.channels[j]),
        )
        if not (code and channel):
            return None
        search_in(code[0].folders + channel[0].folders)
        whole = channel[1].values.dtype.kind == "i" and not (grid.values % 1).any()
        return dataclasses.replace(
            channel[1],
            codes=[code[2]],
            channels=[channel[2]],
            values=grid.values.astype(int) if whole else grid.values,
            ms=[int(m) if m.isdigit() else m for m in grid.ms],
            settings=Settings(
                grid.method,
                grid.rtol,
                ("coherent_information",) * ("coherent_information" in grid.extras),
            ),
        )
