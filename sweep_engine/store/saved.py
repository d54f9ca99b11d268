"""The spectra, recoveries and found codes of single points. Format 1 kept a zarr group for each."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sweep_engine.blocks.levels import SyndromeFrame
from sweep_engine.errors import StoreError, describe
from sweep_engine.solver.recovery import Block, BlockRecovery
from sweep_engine.store import packs
from sweep_engine.store.grid import Grid
from sweep_engine.store.schema import BOOKS

KINDS = ("spectrum", "recovery")
DENSE_NUMBERS = 2**18
"""A recovery with more numbers than this is saved in block form."""


def _group(root: Path, kind: str, key: str) -> Path:
    return root / BOOKS / kind / key[:2] / key


def _has_chunks(group: Path) -> bool:
    arrays = [each for each in group.iterdir() if each.is_dir()]
    return bool(arrays) and all(any(each.glob("c*")) for each in arrays)


def present(root: Path, kind: str) -> set[str]:
    groups = filter(_has_chunks, (root / BOOKS / kind).glob("*/*/"))
    return {key for own, key in packs.index(root) if own == kind} | {each.name for each in groups}


def lacking(root: Path, grid: Grid, finished: np.ndarray, kind: str) -> np.ndarray:
    known, mask = present(root, kind), np.zeros(finished.shape, bool)
    for i, j, value, m in np.argwhere(finished).tolist():
        mask[i, j, value, m] = grid.key(i, j, value, m if kind == "recovery" else None) not in known
    return mask


def save(root: Path, arrays: Iterable[tuple[str, str, packs.Arrays]]) -> None:
    """Each with its kind and key. They take one sync together."""
    packs.append(root, (packs.encode(*each) for each in arrays))


def _load_group(place: Path) -> packs.Arrays:
    import zarr

    names = zarr.open_group(place, mode="r", zarr_format=3).attrs["arrays"]
    assert isinstance(names, list)
    arrays = {name: zarr.open_array(place / name, mode="r") for name in names}
    if any(array.nchunks_initialized < array.nchunks for array in arrays.values()):
        raise ValueError("a chunk is missing")
    return {name: np.asarray(array[...]) for name, array in arrays.items()}


def load(root: Path, kind: str, key: str) -> packs.Arrays:
    records, group = packs.index(root).get((kind, key)), _group(root, kind, key)
    if not records and not group.is_dir():
        raise StoreError(f'no {kind} was saved. Add save = ["{kind}"] to the sweep, and run again.')
    try:
        return records[-1].arrays() if records else _load_group(group)
    except Exception as error:  # codecs raise many types on damaged bytes
        raise _damaged(kind, error) from None


def _damaged(kind: str, error: Exception) -> StoreError:
    return StoreError(
        f"the saved {kind} is damaged ({describe(error)}). Run its job with --repair."
    )


def found_codes(root: Path, key: str) -> dict[int, packs.Arrays]:
    """A point's best code after each number of starts that a run has asked for."""
    try:
        found = [record.arrays() for record in packs.index(root).get(("code", key), [])]
    except Exception as error:
        raise _damaged("code", error) from None
    return {len(arrays["infidelities"]): arrays for arrays in found}


def found_code(root: Path, key: str, starts: float) -> packs.Arrays:
    """`starts` is the point's `starts_tried`."""
    for count, arrays in found_codes(root, key).items():
        if count == starts:
            return arrays
    raise StoreError("its saved code is missing. Run its job again.")


def discard(root: Path, keys: set[str], keep_codes: bool = False) -> None:
    names = (x for x in packs.index(root).items() if not (keep_codes and x[0][0] == "code"))
    packs.remove(root, {x for (_, key), own in names if key in keys for x in own})
    for kind in KINDS:
        for group in (root / BOOKS / kind).glob("*/*"):
            if group.name in keys:
                shutil.rmtree(group)


def discard_of_old_codes(root: Path, grid: Grid, mask: np.ndarray) -> None:
    """The spectra and recoveries of these points, whose codes are about to change."""
    places = np.argwhere(mask).tolist()
    if keys := {grid.key(*place[:size]) for place in places for size in (3, 4)}:
        discard(root, keys, keep_codes=True)


def discard_damaged(root: Path) -> None:
    damaged = set()
    for record in (each for own in packs.index(root).values() for each in own):
        try:
            record.content()
        except ValueError:
            damaged.add(record)
    packs.remove(root, damaged)
    for group in (each for kind in KINDS for each in (root / BOOKS / kind).glob("*/*")):
        try:
            _load_group(group)
        except Exception:
            shutil.rmtree(group)


def from_recovery(recovery: BlockRecovery) -> dict[str, np.ndarray]:
    if recovery.dense_numbers <= DENSE_NUMBERS:
        return {"kraus": recovery.kraus()}
    blocks = recovery.blocks
    arrays = {
        "sizes": np.array([recovery.logical_dim, recovery.output_dim]),
        "shapes": np.array([(len(block.levels), *block.tiles.shape) for block in blocks]),
        "tiles": np.concatenate([block.tiles.ravel() for block in blocks]),
        "owner": np.concatenate([block.owner.ravel() for block in blocks]),
        "levels": np.concatenate([block.levels.ravel() for block in blocks]),
    }
    if recovery.frame:
        arrays |= {"frame_words": recovery.frame.words, "frame_errors": recovery.frame.errors}
    return arrays


def to_recovery(arrays: dict[str, np.ndarray]) -> BlockRecovery:
    if "kraus" in arrays:
        kraus = arrays["kraus"]
        _, dim, size = kraus.shape
        whole = Block(kraus[None], np.zeros((1, dim), int), np.arange(size)[None, None])
        return BlockRecovery([whole], dim, size)
    copies, sectors, rows, dims, widths = arrays["shapes"].T

    def cut(name: str, *shape: np.ndarray) -> list[np.ndarray]:
        pieces = np.split(arrays[name], np.cumsum(np.prod(shape, axis=0))[:-1])
        return [
            piece.reshape(size) for piece, size in zip(pieces, np.transpose(shape), strict=True)
        ]

    tiles, owners = cut("tiles", sectors, rows, dims, widths), cut("owner", sectors, dims)
    blocks = list(map(Block, tiles, owners, cut("levels", copies, sectors, widths)))
    frame = None
    if "frame_words" in arrays:
        frame = SyndromeFrame(arrays["frame_words"], arrays["frame_errors"])
    dim, size = arrays["sizes"].tolist()
    return BlockRecovery(blocks, dim, size, frame)
