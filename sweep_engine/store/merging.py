"""Joining stores, such as the shards of a job, for `sweep-engine merge` and for job arrays.

For each sweep, the sources must first agree with each other: a label must mean one input in all of
them. Their joined grid is then fitted to the output, as a job's grid is fitted to its store.
`updating.py` chooses the store that each case comes from, and `opening.py` writes the result.
"""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep_engine.errors import StoreError
from sweep_engine.formatting import counted
from sweep_engine.job.grid import NOUNS, Grid, InputSpec, places
from sweep_engine.job.schema import SUMMARIES
from sweep_engine.store import belongings, carried, disk
from sweep_engine.store.extension import (
    Findings,
    Input,
    asking_for,
    changed_inputs,
    points_of,
    refuse_to_mix,
    still_valid,
    union,
)
from sweep_engine.store.opening import OpenStore, StorePlan
from sweep_engine.store.overlay import Overlay
from sweep_engine.store.reader import Store, is_blank
from sweep_engine.store.shards import ShardRecord
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.store.updating import Contribution, SweepUpdate
from sweep_engine.summaries import differ

_OTHER_VALUES = "its function returned other values"


def _two_meanings(name: Input, first: StoredSweep, second: StoredSweep) -> StoreError:
    noun, label = name
    return StoreError(
        f'sweep "{first.grid.name}": the {noun} "{label}" means one thing in '
        f"{first.store.path} and another in {second.store.path}. They are never mixed."
    )


def _as_one(first: InputSpec, second: InputSpec) -> InputSpec:
    """Join two stores' records of the same input.

    If either is of format 1, the result lists no modules either, so that the next run checks how
    the input was read (see `resume/misreading.py`).
    """
    if first.modules is None or second.modules is None:
        return dataclasses.replace(first, modules=None)
    return dataclasses.replace(first, modules=first.modules | second.modules)


def _joined_specs(sources: list[StoredSweep], dimension: int) -> list[InputSpec]:
    specs: dict[str, InputSpec] = {}
    first_source: dict[str, StoredSweep] = {}
    for source in sources:
        for spec in source.grid.specs(dimension):
            known = specs.setdefault(spec.label, spec)
            first = first_source.setdefault(spec.label, source)
            if spec.differs(known):
                raise _two_meanings((NOUNS[dimension], spec.label), first, source)
            specs[spec.label] = _as_one(known, spec)
    return list(specs.values())


def _refuse_other_settings(first: StoredSweep, other: StoredSweep) -> None:
    settings = zip(
        ("axis", "method", "rtol"), first.grid.settings, other.grid.settings, strict=True
    )
    for name, value, other_value in settings:
        if value != other_value:
            raise StoreError(
                f'sweep "{first.grid.name}" has the {name} {value} in {first.store.path}, and '
                f"{other_value} in {other.store.path}."
            )


def _joined_grid(sources: list[StoredSweep]) -> Grid:
    """Return the grid with the entries of all the sources, or raise StoreError if they clash."""
    for source in sources:
        _refuse_other_settings(sources[0], source)
    grids = [source.grid for source in sources]
    first = grids[0]
    # Numbers come in rising order, and then "auto" and "full".
    ms = sorted({m for grid in grids for m in grid.ms}, key=lambda m: (not m.isdigit(), len(m), m))
    joined = dataclasses.replace(
        first,
        codes=_joined_specs(sources, 0),
        channels=_joined_specs(sources, 1),
        values=functools.reduce(np.union1d, (grid.values for grid in grids)),
        ms=first.ms if set(ms) == set(first.ms) else ms,
        extras=sorted({name for grid in grids for name in grid.extras}),
        has_old_keys=False,
    )
    return asking_for(joined, grids)


class _KnownSummaries:
    """What the users' functions returned at each noise value, in the stores seen so far."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        shapes = [(len(grid.specs(dimension)), len(grid.values)) for dimension in range(2)]
        self._summaries = [np.full(shape, np.nan) for shape in shapes]
        self._first_seen_in: dict[Input, StoredSweep] = {}

    def _of(self, stored_sweep: StoredSweep, dimension: int) -> np.ndarray:
        """Return a store's summaries of its codes (dimension 0) or its channels (dimension 1).

        They lie on the joined grid, as [entry, noise value], with NaN where the store has none.
        """
        # A summary does not depend on the other input or on M. `fmax` picks one that is not NaN.
        stored = np.fmax.reduce(stored_sweep.read(SUMMARIES[dimension]), axis=(1 - dimension, 3))
        positions = Overlay(stored_sweep.grid, self._grid).positions
        entry_positions = positions[dimension]
        value_positions = positions[2]
        has_entry = entry_positions >= 0
        has_value = value_positions >= 0
        summaries = np.full_like(self._summaries[dimension], np.nan)
        shared = stored[np.ix_(has_entry, has_value)]
        summaries[np.ix_(entry_positions[has_entry], value_positions[has_value])] = shared
        # What does not depend on the noise axis can be compared at any two of its values.
        is_fixed = ~stored_sweep.grid.may_vary(dimension) & has_entry
        summaries[entry_positions[is_fixed]] = np.fmax.reduce(stored[is_fixed], axis=1)[:, None]
        return summaries

    def conflicts(self, stored_sweep: StoredSweep) -> dict[Input, str]:
        """Return the inputs whose functions gave this store other values, each with that reason."""
        if SUMMARIES[0] not in stored_sweep.grid.extras:
            return {}
        inputs: dict[Input, str] = {}
        for dimension, noun in enumerate(NOUNS):
            differing = differ(self._summaries[dimension], self._of(stored_sweep, dimension)).any(
                axis=1
            )
            labels = self._grid.labels(dimension)
            inputs |= {(noun, labels[entry]): _OTHER_VALUES for entry in np.flatnonzero(differing)}
        return inputs

    def add(self, stored_sweep: StoredSweep) -> None:
        """Take in a store's summaries, or raise StoreError if they conflict with those known."""
        conflicts = self.conflicts(stored_sweep)
        if conflicts:
            name = next(iter(conflicts))
            raise _two_meanings(name, self._first_seen_in[name], stored_sweep)
        if SUMMARIES[0] not in stored_sweep.grid.extras:
            return
        for dimension, noun in enumerate(NOUNS):
            known = self._summaries[dimension]
            self._summaries[dimension] = np.fmax(known, self._of(stored_sweep, dimension))
            for label in stored_sweep.grid.labels(dimension):
                self._first_seen_in.setdefault((noun, label), stored_sweep)


class _SweepMerge:
    """The sources of one sweep, once they are known to agree with each other."""

    def __init__(self, sources: list[StoredSweep]) -> None:
        self._sources = sources
        self.grid = _joined_grid(sources)
        self._summaries = _KnownSummaries(self.grid)
        for source in sources:
            self._summaries.add(source)

    def _findings(self, older: StoredSweep) -> Findings:
        """Return what the sources show to be stale in the output or in a main store."""
        changed = self._summaries.conflicts(older)
        for source in self._sources:
            record = ShardRecord.read(source.store.attributes)
            if record:
                changed |= record.stale_in(older)
        return Findings(changed)

    def _with_its_records(self, grid: Grid, older: StoredSweep, changes: dict[Input, str]) -> Grid:
        """Return the grid, with all that another store records about the unchanged inputs."""

        def joined_specs(dimension: int) -> list[InputSpec]:
            unchanged = {
                spec.label: spec
                for spec in older.grid.specs(dimension)
                if (NOUNS[dimension], spec.label) not in changes
            }
            return [
                _as_one(spec, unchanged[spec.label]) if spec.label in unchanged else spec
                for spec in grid.specs(dimension)
            ]

        extras = sorted({*grid.extras, *older.grid.extras})
        return dataclasses.replace(
            grid, codes=joined_specs(0), channels=joined_specs(1), extras=extras
        )

    def update(
        self, stored: StoredSweep | None, mains: list[StoredSweep], *, recompute: bool
    ) -> SweepUpdate:
        """Plan what the output is to hold of this sweep, or raise StoreError.

        Args:
            stored: what the output holds now, if anything.
            mains: the main stores of those shards among the sources that have skipped points. They
                give only the cases that mean the same as in the sources.
            recompute: whether to replace the output's results that mean something else.
        """
        grid = self.grid
        offers = [(source, np.broadcast_to(True, source.grid.shape)) for source in self._sources]
        for main in mains:
            if main.grid.settings == grid.settings:
                changes = changed_inputs(main.grid, grid, self._findings(main))
                offers.append((main, ~points_of(main.grid, changes)))
                grid = self._with_its_records(grid, main, changes)
        contribution = None
        if stored:
            findings = self._findings(stored)
            if not recompute:
                refuse_to_mix(stored, grid, findings)
            valid = still_valid(stored, grid, findings)
            if stored.grid.settings == grid.settings:
                grid = self._with_its_records(
                    grid, stored, changed_inputs(stored.grid, grid, findings)
                )
                grid = asking_for(union(stored.grid, grid), [stored.grid, grid])
            contribution = Contribution(stored, valid, grid)
        others = [Contribution(stored_sweep, valid, grid) for stored_sweep, valid in offers]
        update = SweepUpdate(grid, contribution, others, recompute=recompute)
        contradicted = places(update.contradictions())
        if contradicted:
            raise StoreError(
                f'sweep "{grid.name}": {grid.describe(*contradicted[0])} was stored by an earlier '
                "release, and differs from what has been computed since. Merge with --recompute to "
                "replace it and any others like it."
            )
        belongings.check_sources(update)
        return update


def _joined_attributes(roots: list[dict[str, Any]], sweeps: list[str]) -> dict[str, Any]:
    """Join the attributes of several stores' roots, without repeats. The last one gives the job."""
    runs = {repr(sorted(run.items())): run for root in roots for run in root.get("runs", [])}
    joined = {"sweeps": sweeps, "runs": list(runs.values()), "job": roots[-1].get("job", "")}
    for attribute in ("inputs", "saved"):  # Each has a list of texts for each sweep.
        joined[attribute] = {}
        for sweep in sweeps:
            texts = (text for root in roots for text in root.get(attribute, {}).get(sweep, []))
            joined[attribute][sweep] = list(dict.fromkeys(texts))
    return joined


def _paths_of_main_stores(sources: dict[Path, Store]) -> list[Path]:
    """Return the main stores that held the points which shards among the sources have skipped."""
    paths = []
    for path, store in sources.items():
        record = ShardRecord.read(store.attributes)
        main = record.main_store(path) if record and record.has_skipped else None
        if main and main not in paths:
            paths.append(main)
    return paths


def _main_stores(sources: dict[Path, Store], output: Path) -> list[Store]:
    """Open the main stores of shards that have skipped points, unless they take part anyway."""
    return [
        Store(path)
        for path in _paths_of_main_stores(sources)
        if path not in sources and path != output and not is_blank(path)
    ]


def _stored_sweeps(stores: list[Store], name: str) -> list[StoredSweep]:
    readers = [store.sweep(name) for store in stores if name in store.names]
    return [StoredSweep(reader, reader.verify()) for reader in readers]


class Merged(NamedTuple):
    """The outcome of a merge.

    Attributes:
        grids: for each sweep, the grid that the sources have together.
        warnings: the lines that the user must be shown.
    """

    grids: list[Grid]
    warnings: list[str]


def _warnings(plan: StorePlan, sources: dict[Path, Store]) -> list[str]:
    lines = [
        f"warning: the shards have skipped points that {main} held, and there is no store there "
        "now. Merge that store too, or run the job"
        for main in _paths_of_main_stores(sources)
        if is_blank(main)
    ]
    for update in plan.updates:
        differing = places(update.disagreements())
        if differing:
            lines.append(
                f"warning: {update.grid.name}: the stores disagree at "
                f"{counted(len(differing), 'point')}, such as {update.grid.describe(*differing[0])}"
                ". The output keeps its own numbers, or else the first source's, and nothing is "
                "added to them. `sweep-engine verify` tells which are right"
            )
    return lines


def merge(
    paths: Sequence[Path], output: Path, *, recompute: bool = False, repair: bool = False
) -> Merged:
    """Add the results of some stores to another, which need not exist.

    Args:
        paths: the sources. They are only read.
        output: the store to add to. It keeps all that it holds.
        recompute: replace those results of the output that mean something else than the sources'.
        repair: go on if the output is damaged. Its damaged cases count as pending.

    Raises:
        StoreError: if the stores cannot be joined.
    """
    sources_by_path = {store.path.resolve(): store for store in map(Store, paths)}
    sources_by_path.pop(output.resolve(), None)
    for path, store in sources_by_path.items():
        if output.resolve().is_relative_to(path):
            raise StoreError(f"{output} lies inside the store {store.path}. Choose another output.")
    if not sources_by_path:
        return Merged([], [])
    sweep_names = list(
        dict.fromkeys(name for store in sources_by_path.values() for name in store.names)
    )

    grids: list[Grid] = []

    def plan_sweeps(output_store: Store | None) -> list[SweepUpdate]:
        # This may be called more than once, so it opens the sources afresh.
        sources = [Store(store.path) for store in sources_by_path.values()]
        mains = _main_stores(sources_by_path, output.resolve())
        grids.clear()
        updates = []
        for name in sweep_names:
            sweep = _SweepMerge(_stored_sweeps(sources, name))
            stored = (
                StoredSweep.checked(output_store, sweep.grid, repair=repair)
                if output_store
                else None
            )
            updates.append(sweep.update(stored, _stored_sweeps(mains, name), recompute=recompute))
            grids.append(sweep.grid)
        return updates

    plan = StorePlan(output, plan_sweeps, repair=repair)
    warnings = _warnings(plan, sources_by_path)
    opened = OpenStore(plan)  # This takes the lock, and writes all the sweeps.
    try:
        stores = [*_main_stores(sources_by_path, output.resolve()), *sources_by_path.values()]
        roots = [opened.attributes, *(store.attributes for store in stores)]
        stored_names = plan.store.names if plan.store else []
        earlier = [name for name in stored_names if name not in sweep_names]
        with disk.writing(opened.path):
            for store in stores:
                carried.take_over(store.path, opened.path)
        opened.update(**_joined_attributes(roots, [*earlier, *sweep_names]))
        sizes = (root.get("code_sizes", {}) for root in roots)
        opened.record_code_sizes(functools.reduce(operator.or_, sizes))
    finally:
        opened.lock.release()
    return Merged(grids, warnings)
