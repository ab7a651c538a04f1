"""Regions of an uncompressed zarr array on a local disk, read and written as plain bytes.

zarr's own path copies each chunk twice more and passes it through an event loop, which costs a
quarter of a deghosting run. On object storage that loop hides the latency, so zarr keeps it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from upwave.files import storage
from upwave.physics.arrays import Array

Box = tuple[slice, ...]


@dataclass(frozen=True)
class PlainArray:
    folder: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, where: Box) -> Array:
        """Raises FileNotFoundError, with the chunk's path, if one is absent or cut short."""
        spans = self._spans(where)
        values = np.empty([len(span) for span in spans], self.dtype)
        for path, outer, inner in self._pieces(spans):
            target = values[outer]
            direct = target.shape == self.chunks and target.flags.c_contiguous
            chunk = target if direct else np.empty(self.chunks, self.dtype)
            with open(path, "rb") as file:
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
            raise ValueError(f"{self.folder}: {values.shape} does not fill the chunks of {where}")
        for path, outer, inner in self._pieces(spans):
            chunk = values[outer]
            if chunk.shape != self.chunks:
                chunk = np.zeros(self.chunks, self.dtype)
                chunk[inner] = values[outer]
            storage.write_bytes(path, np.ascontiguousarray(chunk, self.dtype).data)

    def _spans(self, where: Box) -> list[range]:
        padded = itertools.zip_longest(self.shape, where, fillvalue=slice(None))
        return [range(size)[part] for size, part in padded]  # type: ignore[arg-type]

    def _pieces(self, spans: list[range]) -> Iterator[tuple[str, Box, Box]]:
        """Each chunk in the spans: its path, its part of the region, and where that lies in it."""
        axes = []
        for span, size in zip(spans, self.chunks, strict=True):
            parts = []
            for index in range(span.start // size, -(-span.stop // size)):
                low, high = max(span.start, index * size), min(span.stop, (index + 1) * size)
                outer = slice(low - span.start, high - span.start)
                parts.append((str(index), outer, slice(low - index * size, high - index * size)))
            axes.append(parts)
        for combination in itertools.product(*axes):
            names, outers, inners = zip(*combination, strict=True)
            yield storage.join(self.folder, "c", *names), outers, inners
