"""The data of a run as they stood after one step."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from upwave.cube.gathers import Depths, block_of
from upwave.cube.store.chunk_io import StoredArray
from upwave.cube.store.cube import POSITIONS, Cube
from upwave.cube.store.layout import Geometry, Layout
from upwave.engine.planning.regions import Region
from upwave.files.ranges import runs
from upwave.physics.core.arrays import Array, Indices, Real
from upwave.physics.core.gather import Block, Conditions

if TYPE_CHECKING:
    import xarray as xr

_KEPT_CELLS = 8_000_000  # Of positions and flags, in 64 MB at most.


@dataclass(frozen=True)
class Snapshot:
    """`variables` has, for each one, its cube and its name there."""

    variables: Mapping[str, tuple[Cube, str]]
    layout: Layout
    conditions: Conditions
    depths: Depths
    _chunks: dict[tuple[str, int, int], Array] = field(default_factory=dict, compare=False)

    def has(self, name: str = "pressure") -> bool:
        """Whether the variable exists, and its cubes have not been cleaned away."""
        if name not in self.variables:
            return False
        cubes = {self.variables[n][0].url: self.variables[n][0] for n in (name, "live", "source_x")}
        return all(cube.is_complete() for cube in cubes.values())

    def records(self) -> Indices:
        """Each row's shot number."""
        return self.variables["source_x"][0].read("record")

    def read(self, name: str, rows: slice, cable: int | None = None) -> Array:
        cube, stored = self.variables[name]
        columns = Region(0, 0, cable).columns(cube.layout.channels, cube.layout.cables)
        return cube.read(stored, rows, columns)

    def block(self, rows: slice, cable: int | None = 0, variable: str = "pressure") -> Block:
        """Shots of one line, in its frame, on one cable or with None on all."""
        line = self.layout.line_of(rows.start)
        geometry = Geometry.of(lambda name: self.read(name, rows, cable))
        traces = self.read(variable, rows, cable)
        return block_of(traces, geometry, self.layout, line, self.conditions, self.depths)

    def take(self, name: str, rows: Indices, channels: Indices, verify: bool = False) -> Array:
        """[row, channel, ...], where `channels` may differ from row to row.

        Only those traces are read, unless their chunks' checksums are to be verified.
        """
        cube, stored = self.variables[name]
        array, cells = cube.array(stored), rows[:, None] * self.layout.channels + channels
        if array.ndim == 2:
            return self._take_small(array, rows, cells % self.layout.channels)
        values = array.take(cells.ravel(), verify)
        return values.reshape(*cells.shape, *values.shape[1:])

    def _take_small(self, array: StoredArray, rows: Indices, channels: Indices) -> Array:
        """Positions and flags are read by whole chunks, and kept: they are asked for often."""
        (height, width), values = array.chunks, np.empty(channels.shape, array.dtype)
        for run in runs(rows // height):
            first, cables = rows[run.start] // height * height, channels[run] // width
            for cable in range(cables.min(), cables.max() + 1):
                if (own := cables == cable).any():
                    shots, chunk = rows[run][own.nonzero()[0]], self._chunk(array, first, cable)
                    values[run][own] = chunk[shots - first, channels[run][own] % width]
        return values

    def _chunk(self, array: StoredArray, first: int, cable: int) -> Array:
        (height, width), key = array.chunks, (array.url, first, cable)
        if (chunk := self._chunks.get(key)) is None:
            if len(self._chunks) * height * width > _KEPT_CELLS:
                self._chunks.clear()
            box = slice(first, first + height), slice(cable * width, (cable + 1) * width)
            chunk = self._chunks[key] = array.read(box)
        return chunk

    def traces(self, name: str, rows: Indices, channels: Indices) -> Real:
        """As `take`, with zeros for a trace that is not finite."""
        traces = self.take(name, rows, channels)
        traces[~np.isfinite(traces).all(axis=2)] = 0
        return traces

    def geometry(self, rows: Indices, channels: Indices) -> Geometry:
        """On the map, for the cells that `take` would read."""
        return Geometry.of(lambda name: self.take(name, rows, channels))

    def positions(self, rows: Indices, channels: Indices) -> Block:
        """The same cells of one line, in its frame, as a block with no samples."""
        geometry, line = self.geometry(rows, channels), self.layout.line_of(rows[0])
        none = np.zeros((*geometry.live.shape, 0), np.float32)
        return block_of(none, geometry, self.layout, line, self.conditions, self.depths)

    def channels(self, cable: int) -> Indices:
        return cable * self.layout.width + np.arange(self.layout.width)

    def dataset(self) -> "xr.Dataset":
        # A run from the command line never needs xarray, which is slow to import.
        from upwave.cube.store.dataset import open_cube

        cubes = {cube.url: cube for cube, _ in self.variables.values()}
        opened = {url: open_cube(url) for url, cube in cubes.items() if cube.is_complete()}
        dataset = opened[self.variables["source_x"][0].url]
        dataset = dataset.drop_vars([n for n in dataset.data_vars if "time" in dataset[n].dims])
        for name, (cube, stored) in self.variables.items():
            if cube.url in opened and cube.layout.channels == self.layout.channels:
                dataset[name] = opened[cube.url][stored].variable
        return dataset.set_coords(POSITIONS)
