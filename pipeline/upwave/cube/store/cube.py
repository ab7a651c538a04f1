"""The cube: a zarr v3 group that xarray opens, written one whole chunk at a time."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from upwave.cube.store.chunk_io import Difference, MissingChunkError, StoredArray, open_store
from upwave.cube.store.layout import POSITIONS, Geometry, Layout
from upwave.errors import InputError
from upwave.files import storage
from upwave.files.long_arrays import blocks, joined
from upwave.physics.core.arrays import Array

__all__ = [
    "ALL",
    "BEFORE",
    "FORMAT_VERSION",
    "POSITIONS",
    "Cube",
    "MissingChunkError",
    "Variable",
    "is_cube",
]

FORMAT_VERSION = 2
ALL = slice(None)
# The pressure that a stage was given. Its attribute "removed" names the difference from the result.
BEFORE = "pressure_before"
_LIST_CHUNK = 2**20  # Entries in a chunk of a one-dimensional array.
# A second copy of the attributes, where zarr does not look: xarray erases them when it replaces a
# variable. A copy of the cube that xarray makes does not have it.
_SPARE_ATTRIBUTES = "time/upwave.json"


@dataclass(frozen=True)
class Variable:
    """An array over (shot, channel), with the further dimensions in `trailing`."""

    dtype: str = "float32"
    trailing: tuple[tuple[str, int], ...] = ()
    units: str = ""


def is_cube(url: str) -> bool:
    """Whether `url` is a zarr store, and so no SEG-Y file or plain folder."""
    return any(storage.exists(storage.join(url, name)) for name in ("zarr.json", ".zgroup"))


class Cube:
    """A cube at a path or URL. It pickles as that address."""

    def __init__(self, url: str | os.PathLike[str]) -> None:
        self.url = storage.resolve(url)
        self._arrays: dict[str, StoredArray] = {}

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

    def _json(self, key: str) -> dict[str, Any]:
        try:
            found = storage.read_json(storage.join(self.url, key))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return {}
        return found if isinstance(found, dict) else {}

    @cached_property
    def _group(self) -> dict[str, Any]:
        return self._json("zarr.json")

    @cached_property
    def attributes(self) -> dict[str, Any]:
        found = self._group.get("attributes", {})
        if "format_version" not in found and self._group:
            found = self._json(_SPARE_ATTRIBUTES)
        if "format_version" not in found:
            cause = self._why_no_cube()
            self._forget()
            raise InputError(f"{self.url}: {cause}")
        if found["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{self.url}: the cube has format {found['format_version']}, and this Upwave "
                f"reads up to {FORMAT_VERSION}.\nUpgrade Upwave."
            )
        return found

    def _why_no_cube(self) -> str:
        if storage.exists(storage.join(self.url, ".zgroup")):
            return "this is a zarr v2 store, and a cube is v3.\nWrite it with zarr_format=3."
        if not self._group and is_cube(self.url):
            return "its zarr.json is damaged.\nMake the cube again."
        if "pressure" in self.names():
            return (
                "the store lacks a cube's attributes, which xarray drops in some operations.\n"
                "Assign the new variable to the whole dataset, and write that."
            )
        return "not an Upwave cube.\nMake one with `upwave ingest`."

    @cached_property
    def rewritten(self) -> bool:
        """Whether another program has copied the finished cube, or written to it through xarray.

        xarray gives every floating-point array that it writes a `_FillValue`; Upwave never does.
        """
        if not self._group or not self.attributes["complete"]:
            return False
        arrays = (self._group.get("consolidated_metadata") or {}).get("metadata", {})
        return (
            "format_version" not in self._group.get("attributes", {})
            or any("_FillValue" in array.get("attributes", {}) for array in arrays.values())
            or (
                not arrays
                if self.attributes["format_version"] == 1
                else not storage.exists(storage.join(self.url, _SPARE_ATTRIBUTES))
            )
        )

    @cached_property
    def layout(self) -> Layout:
        return Layout.from_json(self.attributes["layout"])

    def is_complete(self) -> bool:
        """Whether every chunk was written. A cube whose description is damaged is not complete."""
        self._forget()
        return bool(self._group) and bool(self.attributes["complete"])

    def is_upwaves(self) -> bool:
        """Whether Upwave made this cube, finished or not, and no other program has rewritten it."""
        try:
            return "layout" in self.attributes and not self.rewritten
        except InputError:
            # A power cut may have emptied the description.
            return not self._group and bool(self._json(_SPARE_ATTRIBUTES))

    def other_files(self) -> list[str]:
        """The entries of the cube's folder that are not its own."""
        arrays = (self._group.get("consolidated_metadata") or {}).get("metadata")
        return [
            name
            for name in storage.names_in(self.url)
            if name != "zarr.json"
            and not name.endswith(".partial")
            and ("." in name or (arrays and name not in arrays))
        ]

    def _forget(self) -> None:
        for name in ("_group", "attributes", "rewritten"):
            self.__dict__.pop(name, None)

    def require_complete(self) -> Self:
        if not self.attributes["complete"]:
            raise InputError(
                f"{self.url}: the cube was never finished.\nRun the command that made it again."
            )
        return self

    def finish(self) -> None:
        """Declare every chunk written."""
        self._forget()
        spare = {**self.attributes, "complete": True}
        storage.write_json(storage.join(self.url, _SPARE_ATTRIBUTES), spare)
        store = open_store(self.url)
        zarr.open_group(store, mode="r+", use_consolidated=False).attrs["complete"] = True
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(store, zarr_format=3)
        self._forget()

    def names(self) -> list[str]:
        """The cube's arrays, as `array` knows them."""
        stored = [name for name in storage.names_in(self.url) if "." not in name]
        return [(name == BEFORE and self.removed) or name for name in stored]

    @cached_property
    def removed(self) -> str | None:
        """The name of the traces that are read as a difference, if there are any."""
        name = self._json(f"{BEFORE}/zarr.json").get("attributes", {}).get("removed")
        return None if name and self._json(f"{name}/zarr.json") else name

    def define(
        self,
        name: str,
        dimensions: tuple[str, ...],
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: str,
        units: str = "",
        **attributes: Any,
    ) -> None:
        """Add an array, whose chunks get a checksum.

        Noisy floats gain little from compression, so only spectra get it, for the sake of zeros.
        """
        self._arrays.pop(name, None)
        self.__dict__.pop("removed", None)
        squeeze = [BloscCodec(cname="lz4", clevel=1)] if np.dtype(dtype).kind == "c" else []
        attributes |= {"units": units} if units else {}
        if dimensions[:2] == ("shot", "channel") and dimensions[2:] == ("time",):
            attributes["coordinates"] = " ".join((*POSITIONS, "record"))
        zarr.create_array(
            open_store(self.url),
            name=name,
            shape=shape,
            chunks=tuple(max(1, size) for size in chunks),
            dtype=dtype,
            compressors=[*squeeze, Crc32cCodec()],
            fill_value=np.nan if np.dtype(dtype).kind == "f" else 0,
            dimension_names=dimensions,
            attributes=attributes,
        )

    def add(self, name: str, variable: Variable, **attributes: Any) -> None:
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
            **attributes,
        )

    def add_traces(self, name: str, **attributes: Any) -> None:
        self.add(name, Variable(trailing=(("time", self.layout.samples),)), **attributes)

    def add_geometry(self) -> None:
        for name in POSITIONS:
            self.add(name, Variable("float64", units="m"))
        self.add("live", Variable("bool"))

    def put(self, name: str, dimensions: tuple[str, ...], values: Array, units: str = "") -> None:
        """Add a small array, whole."""
        self.define(name, dimensions, values.shape, values.shape, values.dtype.name, units)
        self.write(name, values, ALL)

    def put_list(self, name: str, dimension: str, values: Array) -> None:
        """Add a one-dimensional array, which may be long."""
        step = min(len(values), _LIST_CHUNK)
        self.define(name, (dimension,), values.shape, (step,), values.dtype.name)
        for index, first in enumerate(range(0, len(values), step)):
            chunk = values[first : first + step]
            chunk = np.concatenate([chunk[block] for block in blocks(len(chunk))])
            self.array(name).write_chunk((index,), chunk)

    def read_list(self, name: str) -> Array:
        """A one-dimensional array, which may be long."""
        firsts = range(0, self.array(name).shape[0], _LIST_CHUNK)
        return joined(self.read(name, slice(first, first + _LIST_CHUNK)) for first in firsts)

    def array(self, name: str) -> StoredArray:
        """The array `name`: its shape and type, and its chunks."""
        if name not in self._arrays:
            self._arrays[name] = (
                Difference(self.url, BEFORE, "pressure", self.rewritten)
                if name == self.removed
                else StoredArray(self.url, name, self.rewritten)
            )
        return self._arrays[name]

    def read(self, name: str, *where: slice) -> Array:
        """Read a region. Raises `MissingChunkError` for a chunk that is lost or damaged."""
        return self.array(name).read(where)

    def write(self, name: str, values: Array, *where: slice) -> None:
        """Write a region of whole chunks, which no other task writes."""
        self.array(name).write(where, values)

    def is_damaged(self, name: str) -> bool:
        """Whether the array `name` is there, and has a chunk that is lost or damaged."""
        try:
            if name in self.names():
                self.array(name).verify()
        except MissingChunkError:
            return True
        return False

    def release(self, name: str, *where: slice) -> None:
        """Drop a region that will not be read again from the system's cache."""
        self.array(name).release(where)

    def read_geometry(self, rows: slice = ALL, channels: slice = ALL) -> Geometry:
        return Geometry.of(lambda name: self.read(name, rows, channels))
