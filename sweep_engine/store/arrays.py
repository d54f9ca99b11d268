"""Zarr arrays whose chunks carry a checksum and reach the disk before a write returns."""

import asyncio
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.buffer import Buffer
from zarr.codecs import ZstdCodec
from zarr.storage import LocalStore

from sweep_engine.store.disk import replace_file


class DurableStore(LocalStore):
    """Zarr's own store never syncs, and leaves its temporary files among the chunks."""

    def __init__(self, folder: Path, store: Path) -> None:
        super().__init__(folder)
        self._store = store

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(replace_file, self._store, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Buffer) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)


def create_group(folder: Path, store: Path, attributes: dict[str, Any]) -> zarr.Group:
    """A group in `folder`, which is inside `store`."""
    return zarr.create_group(DurableStore(folder, store), zarr_format=3, attributes=attributes)


def add_array(
    group: zarr.Group,
    name: str,
    data: np.ndarray,
    dims: tuple[str, ...],
    chunks: tuple[int, ...] | None = None,
    attributes: dict[str, Any] | None = None,
) -> None:
    """Chunks that hold only the fill value are left out. No status is −1, so a lost chunk shows."""
    fill = {"f": np.nan, "c": 0j, "O": ""}.get(data.dtype.kind, -1)
    array = group.create_array(
        name,
        shape=data.shape,
        dtype=str if data.dtype == object else data.dtype,
        chunks=chunks or tuple(max(size, 1) for size in data.shape),
        fill_value=fill,
        compressors=ZstdCodec(level=1, checksum=True),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dims,
        attributes=attributes,
    )
    if data.dtype.kind != "f" or not np.isnan(data).all():
        array[...] = data


def open_array(folder: Path) -> Any:
    return zarr.open_array(LocalStore(folder, read_only=True), mode="r", zarr_format=3)
