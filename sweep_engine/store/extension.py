"""How a job's sweep fits into the one that a store already holds."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from sweep_engine.errors import StoreError
from sweep_engine.store.grid import Grid, Item
from sweep_engine.store.reader import is_finished
from sweep_engine.store.schema import PENDING

Positions = tuple[np.ndarray, ...]


@dataclass(frozen=True, eq=False)
class Extension:
    grid: Grid
    """The union of the two."""
    wanted: Positions
    """For each dimension, where the job's entries lie in the union."""
    old: Positions | None
    """Likewise for the stored entries. None if nothing stored is kept."""
    valid: np.ndarray | None
    """A mask of the stored points that still mean the same."""
    rebuild: bool

    def carry(self, stored: np.ndarray | None, blank: np.generic) -> np.ndarray:
        """A stored variable, laid out on the union."""
        data = np.full(self.grid.shape, blank)
        if stored is not None and self.old is not None and self.valid is not None:
            data[np.ix_(*self.old)] = np.where(self.valid, stored, blank)
        return data

    def select(self, status: np.ndarray) -> np.ndarray:
        """The stored status, on the job's own grid."""
        return np.asarray(self.carry(status, np.int8(PENDING))[np.ix_(*self.wanted)])


def afresh(wanted: Grid) -> Extension:
    return Extension(wanted, tuple(np.arange(size) for size in wanted.shape), None, None, True)


def _refusal(name: str, change: str, count: int, other_remedy: str) -> StoreError:
    return StoreError(
        f'sweep "{name}": {change}, and the store holds {count:,} points computed the old way. '
        f"Old and new are never mixed. Run with --recompute to replace them, or keep them by "
        f"{other_remedy} or another --store."
    )


def _difference(old: Item, new: Item) -> str:
    before, now = ({"kind": item.kind, **item.parameters} for item in (old, new))
    changed = [key for key in {**before, **now} if before.get(key) != now.get(key)]
    listed = ", ".join(f"{key} from {before.get(key)} to {now.get(key)}" for key in changed)
    if old.fingerprint == new.fingerprint:
        edited = set((old.modules or {}).items()) ^ set((new.modules or {}).items())
        if old.modules is None:
            return "release 0.1.0 misread this input, and it is now read correctly"
        return f"the module {', '.join(sorted({name for name, _ in edited}))}"
    return listed or "the contents of its file"


def _union(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first if np.array_equal(first, second) else np.union1d(first, second)


def _positions(union: list[str], some: list[str]) -> np.ndarray:
    where = {label: position for position, label in enumerate(union)}
    return np.array([where[label] for label in some])


def extend(stored: Grid, status: np.ndarray, wanted: Grid, recompute: bool) -> Extension:
    finished = is_finished(status)
    for what, key in (("the noise axis", "axis"), ("method", "method"), ("rtol", "rtol")):
        before, now = getattr(stored, key), getattr(wanted, key)
        if before != now:
            if finished.any() and not recompute:
                change = f"{what} changed from {before} to {now}"
                raise _refusal(wanted.name, change, int(finished.sum()), "another sweep name")
            return afresh(wanted)

    valid, items, places = np.ones(stored.shape, bool), [], []
    pairs = (("code", stored.codes, wanted.codes), ("channel", stored.channels, wanted.channels))
    for dimension, (noun, old, new) in enumerate(pairs):
        union = {item.label: item for item in [*old, *new]}
        for position, item in enumerate(old):
            if union[item.label].differs(item) or (noun, item.label) in wanted.misread:
                count = int(finished.take(position, dimension).sum())
                if count and not recompute:
                    change = (
                        f'{noun} "{item.label}" changed ({_difference(item, union[item.label])})'
                    )
                    raise _refusal(wanted.name, change, count, "another label")
                np.moveaxis(valid, dimension, 0)[position] = False
        items.append(list(union.values()))
        places.append(_positions(list(union), [item.label for item in new]))

    values, ms = (
        _union(stored.values, wanted.values),
        list(dict.fromkeys(stored.ms + wanted.ms)),
    )
    places += [np.searchsorted(values, wanted.values), _positions(ms, wanted.ms)]
    grid = dataclasses.replace(wanted, codes=items[0], channels=items[1], values=values, ms=ms)
    retired = [
        np.delete(np.arange(size), place).tolist()
        for size, place in zip(grid.shape, places, strict=True)
    ]
    grid = dataclasses.replace(
        grid, retired=retired, extras=sorted({*stored.extras, *wanted.extras})
    )
    kept = [np.arange(size) for size in stored.shape]
    kept[2] = np.searchsorted(values, stored.values)
    return Extension(grid, tuple(places), tuple(kept), valid, grid.to_json() != stored.to_json())
