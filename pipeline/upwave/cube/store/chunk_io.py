"""Regions of an uncompressed zarr array, read and written as plain bytes.

zarr's own path copies each chunk twice more and passes it through an event loop, which costs a
quarter of a deghosting run. On object storage that loop hides the latency, so zarr keeps it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from upwave.files import storage
from upwave.physics.core.arrays import Array

Box = tuple[slice, ...]

# From this size on, an array passes through the system's cache instead of filling it.
STREAMED_BYTES = 2**30


@dataclass(frozen=True)
class PlainArray:
    """An array of `shape` at `url`, in `chunks`. Only `read` needs a local disk."""

    url: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, where: Box) -> Array:
        """Raises FileNotFoundError, with the chunk's path, if one is absent or cut short."""
        spans = self._spans(where)
        values = np.empty([len(span) for span in spans], self.dtype)
        for index, outer, inner in self._pieces(spans):
            target = values[outer]
            direct = target.shape == self.chunks and target.flags.c_contiguous
            chunk = target if direct else np.empty(self.chunks, self.dtype)
            with open(path := self.address(index), "rb") as file:
                if file.readinto(chunk.data) != chunk.nbytes:
                    raise FileNotFoundError(0, "cut short", path)
            if not direct:
                target[...] = chunk[inner]
        return values

    def write(self, where: Box, values: Array) -> None:
        spans = self._spans(where)
        if values.shape != tuple(map(len, spans)) or any(
            span.start % size or (span.stop % size and span.stop != end)
            for span, size, end in zip(spans, self.chunks, self.shape, strict=True)
        ):
            raise ValueError(f"{self.url}: {values.shape} does not fill the chunks of {where}")
        for index, outer, _ in self._pieces(spans):
            self.write_chunk(index, values[outer])

    def write_chunk(self, index: tuple[int, ...], values: Array) -> None:
        """One at the array's edge may be given short."""
        if values.shape != self.chunks:
            pairs = zip(self.chunks, values.shape, strict=True)
            values = np.pad(values, [(0, size - given) for size, given in pairs])
        content = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data
        storage.write_bytes(self.address(index), content)
        # Only what has reached the disk can be released later.
        self.release_chunk(self.address(index))

    def release(self, where: Box) -> None:
        """Say that a region is done with, so that the next chunks written can reuse its memory."""
        for index, _, _ in self._pieces(self._spans(where)):
            self.release_chunk(self.address(index))

    def release_chunk(self, url: str) -> None:
        if math.prod(self.shape) * self.dtype.itemsize >= STREAMED_BYTES:
            storage.release(url)

    def address(self, index: tuple[int, ...]) -> str:
        """A chunk's file. The last places of its `index` may be left out if they are 0."""
        zeros = [0] * (len(self.shape) - len(index))
        return storage.join(self.url, "c", *map(str, (*index, *zeros)))

    def _spans(self, where: Box) -> list[range]:
        padded = itertools.zip_longest(self.shape, where, fillvalue=slice(None))
        return [range(size)[part] for size, part in padded]  # type: ignore[arg-type]

    def _pieces(self, spans: list[range]) -> Iterator[tuple[tuple[int, ...], Box, Box]]:
        """Each chunk in the spans: its index, its part of the region, and where that lies in it."""
        axes = []
        for span, size in zip(spans, self.chunks, strict=True):
            parts = []
            for index in range(span.start // size, -(-span.stop // size)):
                low, high = max(span.start, index * size), min(span.stop, (index + 1) * size)
                outer = slice(low - span.start, high - span.start)
                parts.append((index, outer, slice(low - index * size, high - index * size)))
            axes.append(parts)
        for combination in itertools.product(*axes):
            indices, outers, inners = zip(*combination, strict=True)
            yield indices, outers, inners
