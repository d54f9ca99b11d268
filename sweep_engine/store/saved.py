"""The spectra and recoveries of single points. Each rank writes its own, as small zarr groups."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweep_engine.blocks.levels import SyndromeFrame
from sweep_engine.errors import StoreError, describe
from sweep_engine.solver.recovery import Block, BlockRecovery
from sweep_engine.store import disk
from sweep_engine.store.schema import BOOKS

KINDS = ("spectrum", "recovery")
DENSE_NUMBERS = 2**18
"""A recovery with more numbers than this is saved in block form."""
_CHUNK = 2**24


def folder(root: Path, kind: str, key: str) -> Path:
    return root / BOOKS / kind / key[:2] / key


def present(root: Path, kind: str) -> set[str]:
    return {path.name for path in (root / BOOKS / kind).glob("*/*")}


def save(root: Path, kind: str, key: str, arrays: dict[str, np.ndarray]) -> None:
    """The group appears whole or not at all."""
    from sweep_engine.store.arrays import add_array, create_group

    staged, target = disk.scratch(root), folder(root, kind, key)
    try:
        with disk.writing(root):
            group = create_group(staged, root, {"arrays": list(arrays)})
            for name, data in arrays.items():
                dims = tuple(f"{name}_{axis}" for axis in range(data.ndim))
                add_array(
                    group,
                    name,
                    data,
                    dims,
                    (min(data.size, _CHUNK),) if data.ndim == 1 else None,
                    keep_empty=True,
                )
            disk.make_folder(target.parent)
            shutil.rmtree(target, ignore_errors=True)
            staged.rename(target)
            disk.sync_folder(target.parent)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def load(root: Path, kind: str, key: str) -> dict[str, np.ndarray]:
    import zarr

    place = folder(root, kind, key)
    if not place.is_dir():
        raise StoreError(f'no {kind} was saved. Add save = ["{kind}"] to the sweep, and run again.')
    try:
        group = zarr.open_group(place, mode="r", zarr_format=3)
        arrays = {name: zarr.open_array(place / name, mode="r") for name in _names(group.attrs)}
        if any(array.nchunks_initialized < array.nchunks for array in arrays.values()):
            raise ValueError("a chunk is missing")
        return {name: np.asarray(array[...]) for name, array in arrays.items()}
    except Exception as error:  # codecs raise many types on damaged bytes
        raise StoreError(
            f"the saved {kind} is damaged ({describe(error)}). Run its job with --repair."
        ) from None


def _names(attributes: Mapping[str, Any]) -> list[str]:
    return list(attributes["arrays"])


def discard(root: Path, keys: set[str]) -> None:
    for kind in KINDS:
        for key in present(root, kind) & keys:
            shutil.rmtree(folder(root, kind, key))


def discard_damaged(root: Path) -> None:
    for kind in KINDS:
        for key in present(root, kind):
            try:
                load(root, kind, key)
            except StoreError:
                shutil.rmtree(folder(root, kind, key))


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
