"""Single traces of a cube, from any storage. Nothing is compressed, so each is a byte range."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from upwave.cube.store.chunk_io import PlainArray
from upwave.cube.store.cube import Cube, MissingChunkError
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.ranges import read_records, runs
from upwave.physics.core.arrays import Array, Indices


@dataclass(frozen=True)
class Chunks(PlainArray):
    """An array whose first `leading` dimensions count items, and whose chunks hold whole items."""

    leading: int

    @classmethod
    def of(cls, cube: Cube, name: str) -> Self:
        url = storage.join(cube.url, name)
        try:
            described = storage.read_json(storage.join(url, "zarr.json"))
            shape, codecs = tuple(described["shape"]), described["codecs"]
            chunk = tuple(described["chunk_grid"]["configuration"]["chunk_shape"])
        except (FileNotFoundError, ValueError, KeyError):
            raise InputError(
                f"{cube.url}: the array {name} is missing or damaged.\nMake the cube again."
            ) from None
        leading = 2 if described["dimension_names"][:2] == ["shot", "channel"] else 1
        if [codec["name"] for codec in codecs] != ["bytes"] or chunk[leading:] != shape[leading:]:
            raise InputError(
                f"{cube.url}: another program has compressed or rechunked {name}.\n"
                "Assign to the cube's arrays in place, which keeps their encoding."
            )
        return cls(url, shape, chunk, np.dtype(described["data_type"]).newbyteorder("<"), leading)

    def take(self, items: Indices, once: bool = False) -> Array:
        """The items at these flat indices, in any order. `once` releases the chunks they finish."""
        trailing = self.shape[self.leading :]
        across, width = 1, 1
        if self.leading == 2:
            across, width = -(-self.shape[1] // self.chunks[1]), self.chunks[1]
        row, column = np.divmod(items.astype(np.int64), self.shape[1] if self.leading == 2 else 1)
        held = self.chunks[0] * width
        chunk = row // self.chunks[0] * across + column // width
        keys = chunk * held + row % self.chunks[0] * width + column % width
        back = None
        if (keys[1:] <= keys[:-1]).any():
            keys, back = np.unique(keys, return_inverse=True)
        size = self.dtype.itemsize * math.prod(trailing)
        raw = np.empty((len(keys), size), np.uint8)
        for run in runs(keys // held):
            url = self.address(divmod(int(keys[run.start]) // held, across)[: self.leading])
            try:
                read_records(url, 0, size, keys[run] % held, raw[run])
            except (FileNotFoundError, EOFError):
                cube = storage.parent_of(self.url)
                raise MissingChunkError(cube, url.removeprefix(f"{cube}/")) from None
            if once and keys[run.stop - 1] % held == held - 1:
                self.release_chunk(url)
        values = raw.view(self.dtype).reshape(len(keys), *trailing)
        return values if back is None else values[back]
