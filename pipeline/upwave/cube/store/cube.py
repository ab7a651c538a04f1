"""The cube: a zarr v3 group that xarray opens, written one whole chunk at a time."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from upwave.cube.store.chunk_io import PlainArray
from upwave.cube.store.layout import POSITIONS, Geometry, Layout
from upwave.errors import InputError, UpwaveError
from upwave.files import storage
from upwave.physics.core.arrays import Array

FORMAT_VERSION = 1
ALL = slice(None)


class MissingChunkError(UpwaveError):
    """A chunk that should have been written is not there. The arguments are its cube and key."""

    def __str__(self) -> str:
        return "{}: the chunk {} is missing.\nMake the cube again.".format(*self.args)


@dataclass(frozen=True)
class Variable:
    """An array over (shot, channel), with the further dimensions in `trailing`."""

    dtype: str = "float32"
    trailing: tuple[tuple[str, int], ...] = ()
    units: str = ""


class _NoGaps(WrapperStore[Store]):
    """Refuses to stand a fill value in for a chunk that is absent."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found = await self._store.get(key, prototype, byte_range)
        if found is None and "/c/" in key:
            raise MissingChunkError(self._address(), key)
        return found

    def _address(self) -> str:
        if isinstance(self._store, FsspecStore):
            return str(self._store.fs.unstrip_protocol(self._store.path))
        return str(self._store).removeprefix("file://")


def open_store(url: str, read_only: bool = False) -> Store:
    if storage.is_remote(url):
        storage.filesystem(url)
        options = {"use_listings_cache": False}
        return FsspecStore.from_url(url, storage_options=options, read_only=read_only)
    return LocalStore(url, read_only=read_only)


def guarded_store(url: str) -> Store:
    """A store to read from, in which a missing chunk is an error."""
    return _NoGaps(open_store(url, read_only=True))


def is_cube(url: str) -> bool:
    return storage.exists(storage.join(url, "zarr.json"))


class Cube:
    """A cube at a path or URL. It pickles as that address."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = storage.resolve(url)
        self._arrays: dict[tuple[str, bool], zarr.Array[Any]] = {}

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.url,)

    @classmethod
    def create(cls, url: str, layout: Layout, attributes: Mapping[str, Any] | None = None) -> Self:
        """An unfinished cube that holds only its time axis."""
        cube = cls(url)
        own = {"format_version": FORMAT_VERSION, "complete": False, "layout": layout.to_json()}
        zarr.create_group(open_store(cube.url), attributes={**(attributes or {}), **own})
        cube.put("time", ("time",), layout.start + layout.dt * np.arange(layout.samples), "s")
        return cube

    @cached_property
    def attributes(self) -> dict[str, Any]:
        try:
            found = storage.read_json(storage.join(self.url, "zarr.json")).get("attributes", {})
        except (OSError, ValueError):
            found = {}
        if "format_version" not in found:
            raise InputError(f"{self.url}: not an Upwave cube.\nMake one with `upwave ingest`.")
        if found["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.url}: the cube has format {found['format_version']}, and this Upwave "
                f"reads up to {FORMAT_VERSION}.\nUpgrade Upwave."
            )
        return found

    @cached_property
    def layout(self) -> Layout:
        return Layout.from_json(self.attributes["layout"])

    def is_complete(self) -> bool:
        return is_cube(self.url) and bool(self.attributes["complete"])

    def require_complete(self) -> Self:
        if not self.attributes["complete"]:
            raise InputError(
                f"{self.url}: the cube was never finished.\nRun the command that made it again."
            )
        return self

    def finish(self) -> None:
        """Declare every chunk written."""
        store = open_store(self.url)
        zarr.open_group(store, mode="r+", use_consolidated=False).attrs["complete"] = True
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(store, zarr_format=3)
        self.__dict__.pop("attributes", None)

    def names(self) -> list[str]:
        return [name for name in storage.names_in(self.url) if "." not in name]

    def define(
        self,
        name: str,
        dimensions: tuple[str, ...],
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: str,
        units: str = "",
    ) -> None:
        """Add an array. Nothing is compressed: no codec pays for itself on noisy floats."""
        attributes: dict[str, Any] = {"units": units} if units else {}
        if dimensions[:2] == ("shot", "channel") and dimensions[2:] == ("time",):
            attributes["coordinates"] = " ".join((*POSITIONS, "record"))
        zarr.create_array(
            open_store(self.url),
            name=name,
            shape=shape,
            chunks=tuple(max(1, size) for size in chunks),
            dtype=dtype,
            compressors=None,
            fill_value=np.nan if np.dtype(dtype).kind == "f" else 0,
            dimension_names=dimensions,
            attributes=attributes,
        )

    def add(self, name: str, variable: Variable) -> None:
        """Add an array over the grid, in chunks of `chunk_rows` shots on one cable."""
        layout = self.layout
        sizes = tuple(size for _, size in variable.trailing)
        self.define(
            name,
            ("shot", "channel", *(dimension for dimension, _ in variable.trailing)),
            (layout.shots, layout.channels, *sizes),
            (min(layout.chunk_rows, layout.shots), layout.width, *sizes),
            variable.dtype,
            variable.units,
        )

    def add_traces(self, name: str) -> None:
        self.add(name, Variable(trailing=(("time", self.layout.samples),)))

    def add_geometry(self) -> None:
        for name in POSITIONS:
            self.add(name, Variable("float64", units="m"))
        self.add("live", Variable("bool"))

    def put(self, name: str, dimensions: tuple[str, ...], values: Array, units: str = "") -> None:
        """Add a small array, whole."""
        self.define(name, dimensions, values.shape, values.shape, values.dtype.name, units)
        self.write(name, values, ALL)

    def array(self, name: str, writable: bool = False) -> "zarr.Array[Any]":
        if (name, writable) not in self._arrays:
            store = open_store(self.url) if writable else guarded_store(self.url)
            array = zarr.open_array(store, path=name, mode="r+" if writable else "r", zarr_format=3)
            self._arrays[name, writable] = array.with_config({"write_empty_chunks": True})
        return self._arrays[name, writable]

    def read(self, name: str, *where: slice) -> Array:
        if (plain := self._plain(name)) is None:
            return np.asarray(self.array(name)[where or ...])
        try:
            return plain.read(where)
        except FileNotFoundError as error:
            raise MissingChunkError(self.url, error.filename.removeprefix(f"{self.url}/")) from None

    def write(self, name: str, values: Array, *where: slice) -> None:
        """Write a region of whole chunks, which no other task writes."""
        if (plain := self._plain(name)) is None:
            self.array(name, writable=True)[where] = values
        else:
            plain.write(where, values)

    def release(self, name: str, *where: slice) -> None:
        if plain := self._plain(name):
            plain.release(where)

    def _plain(self, name: str) -> PlainArray | None:
        array = self.array(name)
        if storage.is_remote(self.url) or array.compressors or array.filters or array.shards:
            return None
        url = storage.join(self.url, name)
        return PlainArray(url, array.shape, array.chunks, array.dtype.newbyteorder("<"))

    def read_geometry(self, rows: slice = ALL, channels: slice = ALL) -> Geometry:
        return Geometry.of(lambda name: self.read(name, rows, channels))
