"""How a new grid fits the one that a store holds: their union, and which old cases stay valid.

When a job is edited or stores are merged, a sweep's grid grows to hold both old and new. A stored
case stays valid if its labels still mean the same inputs, and the sweep's noise axis, method and
tolerance are unchanged. Otherwise the change is refused, unless the user has asked to recompute.
`updating.py` and `merging.py` apply these rules.
"""

import dataclasses
from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from sweep_engine.errors import StoreError
from sweep_engine.job.grid import NOUNS, Grid, InputSpec
from sweep_engine.store.overlay import Overlay
from sweep_engine.store.stored_sweep import StoredSweep
from sweep_engine.summaries import Summaries

Input = tuple[str, str]
"""The word "code" or "channel", and a label."""
PointName = tuple[str, str, float]
"""The labels of a code and a channel, and a noise value."""


@dataclass
class Findings:
    """What has been learnt about stored results that their digests do not show.

    `resume/rechecking.py` learns it by building the inputs again, and a merge by comparing stores.

    Attributes:
        changed: the inputs that no longer give what they gave, each with what was seen.
        renamed: the inputs that are the same, though their fingerprint is now made differently.
        wrong: the unverified points that were computed again and differ, each with the difference.
        confirmed: the unverified points that agree, each with the summaries of its inputs.
    """

    changed: dict[Input, str] = field(default_factory=dict)
    renamed: set[Input] = field(default_factory=set)
    wrong: dict[PointName, str] = field(default_factory=dict)
    confirmed: dict[PointName, Summaries] = field(default_factory=dict)


def _refusal(sweep: str, change: str, count: int, other_remedy: str) -> StoreError:
    return StoreError(
        f'sweep "{sweep}": {change}, and the store holds {count:,} points computed the old way. '
        f"Old and new are never mixed. Run with --recompute to replace them, or keep them by "
        f"{other_remedy} or another --store."
    )


def _difference(old: InputSpec, new: InputSpec) -> str:
    """Say in words what has changed about a code or a channel."""
    if old.fingerprint == new.fingerprint:
        edited = new.edited_dependencies(old)
        # A name with a space in it describes an object, and reads well as it is.
        return ", ".join(name if " " in name else f"the module {name}" for name in edited)
    before = {"kind": old.kind, **old.parameters}
    now = {"kind": new.kind, **new.parameters}
    changed = [key for key in before | now if before.get(key) != now.get(key)]
    if changed:
        return ", ".join(f"{key} from {before.get(key)} to {now.get(key)}" for key in changed)
    return f"the contents of its {'arrays' if new.kind == 'object' else 'file or arrays'}"


def changed_inputs(stored: Grid, wanted: Grid, findings: Findings) -> dict[Input, str]:
    """Return the codes and channels whose label means something else now, each with the change.

    Args:
        stored: the grid that a store holds.
        wanted: the grid of a job or a merge.
        findings: what is known beyond the digests in those grids.
    """
    changes = {}
    for dimension, noun in enumerate(NOUNS):
        new_specs = {spec.label: spec for spec in wanted.specs(dimension)}
        for old in stored.specs(dimension):
            new = new_specs.get(old.label)
            if new and new.differs(old) and (noun, old.label) not in findings.renamed:
                changes[noun, old.label] = _difference(old, new)
    return findings.changed | changes


def points_of(grid: Grid, inputs: Container[Input]) -> np.ndarray:
    """Return a read-only mask of the grid's cases whose code or channel is among these inputs."""
    has_the_code = [("code", label) in inputs for label in grid.labels(0)]
    has_the_channel = [("channel", label) in inputs for label in grid.labels(1)]
    has_either = np.logical_or.outer(has_the_code, has_the_channel)
    return np.broadcast_to(has_either[:, :, None, None], grid.shape)


def still_valid(stored_sweep: StoredSweep, wanted: Grid, findings: Findings) -> np.ndarray:
    """Return a mask, on the stored grid, of the cases that mean the same under a new grid.

    Args:
        stored_sweep: the stored sweep.
        wanted: the grid of a job or a merge. Cases that it does not have stay valid.
        findings: what is known beyond the digests in the two grids.
    """
    stored = stored_sweep.grid
    if stored.settings != wanted.settings:
        return np.zeros(stored.shape, bool)
    valid = ~points_of(stored, changed_inputs(stored, wanted, findings))
    for point_name in findings.wrong:
        point = stored.find(*point_name)
        if point:
            valid[point] = False
    return valid


def refuse_to_mix(stored_sweep: StoredSweep, wanted: Grid, findings: Findings) -> None:
    """Raise StoreError, with the reason, if a new grid would make any finished case invalid.

    Args:
        stored_sweep: the stored sweep.
        wanted: the grid of a job or a merge.
        findings: what is known beyond the digests in the two grids.
    """
    stored = stored_sweep.grid
    if not stored_sweep.finished.any():
        return
    names = ("the noise axis", "method", "rtol")
    for name, before, now in zip(names, stored.settings, wanted.settings, strict=True):
        if before != now:
            change = f"{name} changed from {before} to {now}"
            raise _refusal(
                wanted.name, change, int(stored_sweep.finished.sum()), "another sweep name"
            )
    for (noun, label), change in changed_inputs(stored, wanted, findings).items():
        count = int((stored_sweep.finished & points_of(stored, {(noun, label)})).sum())
        if count:
            what = f'{noun} "{label}" changed ({change})'
            raise _refusal(wanted.name, what, count, "another label")
    for point_name, reason in findings.wrong.items():
        point = stored.find(*point_name)
        if point:
            raise StoreError(
                f'sweep "{wanted.name}": {stored.describe(*point)} was stored by an earlier '
                f"release, and is not what its inputs give ({reason}). Run with --recompute to "
                "replace it and any others like it, or choose another --store."
            )


def union(stored: Grid, wanted: Grid) -> Grid:
    """Return a grid that has the entries of both, with the stored codes, channels and M first.

    Args:
        stored: the grid that a store holds. Entries that only it has are retired: they keep their
            results, but are no longer asked for.
        wanted: the new grid. Its meaning of a shared label counts. If its noise axis, method or
            tolerance differs, it replaces the stored grid altogether.
    """
    if stored.settings != wanted.settings:
        return wanted
    has_the_same_values = np.array_equal(stored.values, wanted.values)
    grid = dataclasses.replace(
        wanted,
        codes=_one_for_each_label(stored.codes + wanted.codes),
        channels=_one_for_each_label(stored.channels + wanted.channels),
        values=wanted.values if has_the_same_values else np.union1d(stored.values, wanted.values),
        ms=list(dict.fromkeys(stored.ms + wanted.ms)),
        extras=sorted({*stored.extras, *wanted.extras}),
    )
    return asking_for(grid, [wanted])


def _one_for_each_label(specs: list[InputSpec]) -> list[InputSpec]:
    """A label keeps the position of its first spec, and takes the meaning of its last."""
    return list({spec.label: spec for spec in specs}.values())


def asking_for(grid: Grid, askers: list[Grid]) -> Grid:
    """Return the grid with those entries retired that none of the `askers` asks for."""
    masks_of_asked = [np.zeros(size, bool) for size in grid.shape]
    for asker in askers:
        overlay = Overlay(asker, grid)
        for dimension, is_asked in enumerate(masks_of_asked):
            positions = np.delete(overlay.positions[dimension], asker.retired[dimension])
            is_asked[positions[positions >= 0]] = True
    retired = [np.flatnonzero(~is_asked).tolist() for is_asked in masks_of_asked]
    return dataclasses.replace(grid, retired=retired)
