"""Reads and writes the chunks of one zarr array, on any storage.

Upwave's chunks are little-endian values followed by a CRC-32C, so they are handled as plain bytes:
zarr's own path copies each chunk twice more, which costs a quarter of a deghosting run, and cannot
read a single trace. Spectra, which are half zeros, go through Blosc first.

zarr is called only to decode what another program encoded differently.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import blosc
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.files.ranges import Bytes, read_files, read_records, runs
from upwave.physics.core.arrays import Array, Indices

Box = tuple[slice, ...]
Index = tuple[int, ...]

STREAMED_BYTES = 2**30  # From this size on, an array passes through the system's cache.
_CHECKSUM_BYTES = 4  # A CRC-32C, little-endian, after a chunk's values.
_BATCH_BYTES = 2**25  # Chunks fetched or sent together, to hide an object store's latency.
_HELD_BYTES = 2**27  # Fetched or decoded chunks kept for `take`: one chunk of each of 16 cables.


class MissingChunkError(UpwaveError):
    """A chunk that should have been written is not there. The arguments are its cube and key."""

    def __str__(self) -> str:
        return "{}: the chunk {} is missing.\nMake the cube again.".format(*self.args)


class DamagedChunkError(MissingChunkError):
    """A chunk is not what was written, so it is as good as lost."""

    def __str__(self) -> str:
        return (
            "{}: the chunk {} is damaged: its size or its checksum is wrong.\n"
            "Make the cube again, and check the disk."
        ).format(*self.args)


def open_store(url: str, read_only: bool = False) -> Store:
    """The zarr store at a path or URL."""
    if storage.is_remote(url):
        storage.filesystem(url)
        options = {"use_listings_cache": False}
        return FsspecStore.from_url(url, storage_options=options, read_only=read_only)
    return LocalStore(url, read_only=read_only)


class StoredArray:
    """The array `name` of the cube at `cube`.

    An absent chunk is an error. With `sparse` it stands for the fill value, because xarray leaves
    out the chunks that hold nothing else; but a fill value of NaN is never taken for data.
    """

    def __init__(self, cube: str, name: str, sparse: bool = False) -> None:
        self.cube, self.name, self.url = cube, name, storage.join(cube, name)
        try:
            stored = storage.read_json(storage.join(self.url, "zarr.json"))
            self.shape: Index = tuple(stored["shape"])
            self.chunks: Index = tuple(stored["chunk_grid"]["configuration"]["chunk_shape"])
            self.dimension_names: tuple[str, ...] = tuple(stored.get("dimension_names") or ())
            self.dtype: np.dtype[Any] = np.dtype(stored["data_type"])
            first, *others = stored["codecs"]
        except ValueError:
            raise DamagedChunkError(cube, f"{name}/zarr.json") from None
        except (FileNotFoundError, KeyError, TypeError):
            raise InputError(
                f"{cube}: the array {name} is missing, or not numeric.\n"
                "Make the cube again. A copy must keep all of a cube's variables."
            ) from None
        self.compressors = tuple(codec["name"] for codec in others)
        self.attributes: dict[str, Any] = stored.get("attributes", {})
        self._fill = stored["fill_value"] if sparse and stored["fill_value"] != "NaN" else None
        self._keys = stored["chunk_key_encoding"]
        self._squeezed = self.compressors == ("blosc", "crc32c")
        self._plain = (
            first["name"] == "bytes"
            and first.get("configuration", {}).get("endian", "little") == "little"
            and (self._squeezed or self.compressors in ((), ("crc32c",)))
        )
        self._value_bytes = math.prod(self.chunks) * self.dtype.itemsize
        self._verified: set[Index] = set()
        self._held: dict[Index, Array] = {}

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def read(self, where: Box = ()) -> Array:
        """A region, from whole chunks whose checksums hold."""
        spans = self._spans(where)
        values = np.empty([len(span) for span in spans], self.dtype)
        for batch in self._batches(spans):
            chunks = self._load([index for index, _, _ in batch])
            for (_, outer, inner), chunk in zip(batch, chunks, strict=True):
                if chunk.shape == values.shape == chunk[inner].shape:
                    return chunk
                values[outer] = chunk[inner]
        return values

    def take(self, items: Indices, verify: bool = False, once: bool = False) -> Array:
        """Single items: cells of an array over (shot, channel), or else entries of the first axis.

        Parameters
        ----------
        items
            Flat indices, in any order. Only their bytes are read, if the encoding allows.
        verify
            Read each chunk whole the first time that it is touched, and check its checksum.
        once
            Drop a chunk from the system's cache when its last item has been read.
        """
        leading = 2 if self.dimension_names[:2] == ("shot", "channel") else 1
        columns, width = (self.shape[1], self.chunks[1]) if leading == 2 else (1, 1)
        trailing, across = self.shape[leading:], -(-columns // width)
        row, column = np.divmod(items.astype(np.int64), columns)
        held = self.chunks[0] * width
        keys = (row // self.chunks[0] * across + column // width) * held
        keys += row % self.chunks[0] * width + column % width
        back = None
        if (keys[1:] <= keys[:-1]).any():
            keys, back = np.unique(keys, return_inverse=True)
        values = np.empty((len(keys), *trailing), self.dtype)
        for run in runs(keys // held):
            index = divmod(int(keys[run.start]) // held, across)[:leading]
            self._take_from(index, keys[run] % held, values[run], verify)
            if once and keys[run.stop - 1] % held == held - 1:
                self._release(index)
        return values if back is None else values[back]

    def verify(self, share: int = 0, shares: int = 1) -> None:
        """Check the checksums of every `shares`-th chunk, from number `share` on."""
        for index, _, _ in itertools.islice(self._pieces(self._spans(())), share, None, shares):
            next(self._load([index]))

    def write(self, where: Box, values: Array) -> None:
        """Write a region of whole chunks. Each appears whole or not at all."""
        spans = self._spans(where)
        if values.shape != tuple(map(len, spans)) or any(
            span.start % size or (span.stop % size and span.stop != end)
            for span, size, end in zip(spans, self.chunks, self.shape, strict=True)
        ):
            raise ValueError(f"{self.url}: {values.shape} does not fill the chunks of {where}")
        for batch in self._batches(spans):
            self._save({index: values[outer] for index, outer, _ in batch})

    def write_chunk(self, index: Index, values: Array) -> None:
        """Write one chunk. One at the array's edge may be given short."""
        self._save({index: values})

    def release(self, where: Box) -> None:
        """Say that a region is done with, so that the next chunks written can reuse its memory."""
        for index, _, _ in self._pieces(self._spans(where)):
            self._release(index)

    def _take_from(self, index: Index, places: Indices, into: Array, verify: bool) -> None:
        """Items of one chunk: by byte range where that is possible, and else from all of it."""
        trailing = self.shape[len(index) :]
        bare = self._plain and not self._squeezed
        ranged = bare and self._fill is None and self.chunks[len(index) :] == trailing
        unchecked = verify and self.compressors and index not in self._verified
        if ranged and not unchecked and index not in self._held:
            raw = into.reshape(len(places), -1).view(np.uint8)
            try:
                read_records(self._address(index), 0, raw.shape[1], places, raw)
            except FileNotFoundError:
                raise MissingChunkError(self.cube, self._key(index)) from None
            except EOFError:
                raise DamagedChunkError(self.cube, self._key(index)) from None
            return
        if (whole := self._held.get(index)) is None:
            sizes = zip(index, self.chunks, strict=False)
            whole = self.read(tuple(slice(at * size, (at + 1) * size) for at, size in sizes))
            self._verified.add(index)
            if not ranged or storage.is_remote(self.url):
                while self._held and len(self._held) * whole.nbytes >= _HELD_BYTES:
                    self._held.pop(next(iter(self._held)), None)
                self._held[index] = whole
        into[...] = whole[np.unravel_index(places, self.chunks[: len(index)])]

    def _load(self, indices: Sequence[Index]) -> Iterator[Array]:
        """Whole chunks. Every read but a byte range comes through here."""
        urls = [self._address(index) for index in indices]
        contents = read_files(urls) if self._plain else map(storage.exists, urls)
        for index, content in zip(indices, contents, strict=True):
            if isinstance(content, np.ndarray):
                yield self._checked(index, content)
            elif content:
                yield self._decoded(index)
            elif self._fill is not None:
                yield np.full(self.chunks, self._fill, self.dtype)
            else:
                raise MissingChunkError(self.cube, self._key(index))

    def _checked(self, index: Index, content: Bytes) -> Array:
        size = max(len(content) - _CHECKSUM_BYTES, 1) if self._squeezed else self._value_bytes
        values, ending = content[:size], content[size:]
        if len(values) < size or ending.tobytes() != self._checksum(values):
            raise DamagedChunkError(self.cube, self._key(index))
        if self._squeezed:
            values, squeezed = np.empty(self._value_bytes, np.uint8), values
            blosc.decompress(squeezed, values)
        return values.view(self.dtype).reshape(self.chunks)

    def _checksum(self, values: Bytes) -> bytes:
        """Cubes of format 1 have none."""
        if not self.compressors:
            return b""
        return int(google_crc32c.value(values)).to_bytes(_CHECKSUM_BYTES, "little")

    @cached_property
    def _decoder(self) -> "zarr.Array[Any]":
        return zarr.open_array(open_store(self.cube, True), path=self.name, mode="r", zarr_format=3)

    def _decoded(self, index: Index) -> Array:
        sizes = zip(index, self.chunks, strict=True)
        try:
            values = self._decoder[tuple(slice(at * size, (at + 1) * size) for at, size in sizes)]
        except (ValueError, RuntimeError, EOFError):
            raise DamagedChunkError(self.cube, self._key(index)) from None
        return np.asarray(values, self.dtype)

    def _save(self, chunks: dict[Index, Array]) -> None:
        if not self._plain:
            raise ValueError(f"{self.url}: another program encoded this array")
        files = {}
        for index, values in chunks.items():
            if values.shape != self.chunks:
                pairs = zip(self.chunks, values.shape, strict=True)
                values = np.pad(values, [(0, size - given) for size, given in pairs])
            content = np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8)
            if self._squeezed:
                content = np.frombuffer(blosc.compress(content, b"lz4", 1, blosc.NOSHUFFLE), "u1")
            files[self._address(index)] = (content.data, self._checksum(content))
        storage.write_files(files)
        self._held.clear()
        for index in chunks:
            # Only what has reached the disk can be released later.
            self._release(index)

    def _release(self, index: Index) -> None:
        if math.prod(self.shape) * self.dtype.itemsize >= STREAMED_BYTES:
            storage.release(self._address(index))

    def _key(self, index: Index) -> str:
        """A chunk's name in the cube. The last places of `index` may be left out if they are 0."""
        places = [*map(str, index), *"0" * (self.ndim - len(index))]
        prefix, usual = (["c"], "/") if self._keys["name"] == "default" else ([], ".")
        separator = self._keys.get("configuration", {}).get("separator", usual)
        return f"{self.name}/{separator.join(prefix + places)}"

    def _address(self, index: Index) -> str:
        return storage.join(self.cube, self._key(index))

    def _spans(self, where: Box) -> list[range]:
        padded = itertools.zip_longest(self.shape, where, fillvalue=slice(None))
        return [range(size)[part] for size, part in padded]  # type: ignore[arg-type]

    def _batches(self, spans: list[range]) -> Iterator[list[tuple[Index, Box, Box]]]:
        pieces = self._pieces(spans)
        count = max(1, _BATCH_BYTES // self._value_bytes) if storage.is_remote(self.url) else 1
        while batch := list(itertools.islice(pieces, count)):
            yield batch

    def _pieces(self, spans: list[range]) -> Iterator[tuple[Index, Box, Box]]:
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


class Difference(StoredArray):
    """Traces that are not stored: those of the array `before`, less those of the array `after`."""

    def __init__(self, cube: str, before: str, after: str, sparse: bool) -> None:
        super().__init__(cube, after, sparse)
        self._before, self._after = (StoredArray(cube, name, sparse) for name in (before, after))

    def read(self, where: Box = ()) -> Array:
        return self._before.read(where) - self._after.read(where)

    def take(self, items: Indices, verify: bool = False, once: bool = False) -> Array:
        return self._before.take(items, verify, once) - self._after.take(items, verify, once)

    def verify(self, share: int = 0, shares: int = 1) -> None:
        self._before.verify(share, shares)
        self._after.verify(share, shares)
