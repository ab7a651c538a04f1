"""Reads a batch of shots from the cubes that hold its variables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from upwave.cube.gathers import Depths, block_of
from upwave.cube.store.cube import ALL, Cube
from upwave.cube.store.layout import Geometry, Line
from upwave.engine.planning.regions import Part, Region
from upwave.physics.core.arrays import Array, Mask
from upwave.physics.core.gather import Block, Conditions
from upwave.steps.contract.passes import Batch, Facts

# What a task has just read or written, by cube, variable and region, for the passes fused to it.
Recent = dict[tuple[str, str, Region], Array]


@dataclass(frozen=True)
class Partner:
    """A second input: the cube with its geometry, and the user's depths for it."""

    cube: Cube
    depths: Depths


@dataclass(frozen=True)
class Reader:
    """`cubes` holds, for each variable that is read, its cube and its name there.

    Batches hold the variables in `reads`, and fetch those `on_demand` when asked.
    """

    cubes: Mapping[str, tuple[Cube, str]]
    reads: tuple[str, ...]
    depths: Depths
    partners: Mapping[str, Partner]
    conditions: Conditions
    facts: Facts
    on_demand: tuple[str, ...] = ()
    needed: Mask | None = None

    @cached_property
    def grid(self) -> Cube:
        """A cube with the survey's positions and headers."""
        return self.cubes["source_x"][0]

    @cached_property
    def _records(self) -> Array:
        return self.grid.read("record")

    @cached_property
    def _water_depths(self) -> Array:
        known = "water_depth" in self.grid.names()
        return self.grid.read("water_depth") if known else np.zeros(self.grid.layout.shots)

    def batch(
        self, part: Part, halo: int = 0, bins: slice = ALL, recent: Recent | None = None
    ) -> Batch:
        line, own, layout = part.line, part.own, self.grid.layout
        region = own.widened(halo, line)

        def read(name: str) -> Array:
            cube, stored = self.cubes[name]
            if recent and (cube.url, stored, region) in recent:
                return recent[(cube.url, stored, region)]
            values = self.read(name, region, bins)
            if recent is not None:
                recent[(cube.url, stored, region)] = values
            return values

        saved = {name: read(name) for name in self.reads if name != "pressure"}
        geometry = Geometry.of(read)
        traces = (
            read("pressure")
            if "pressure" in self.reads
            else np.zeros((*geometry.live.shape, 0), np.float32)
        )
        partners = {
            name: self._partner(partner, saved.pop(name), line, region)
            for name, partner in self.partners.items()
        }
        # A neighbour is read in this line's frame, and keeps its own line's name and rows.
        frame: dict[str, Any] = {"origin": line.origin, "heading": line.heading}
        others = [Part(replace(layout.line_of(r.first), **frame), r) for r in part.neighbours]
        return Batch(
            block_of(traces, geometry, layout, line, self.conditions, self.depths),
            slice(own.first - region.first, own.stop - region.first),
            np.arange(region.first, region.stop),
            line,
            own.cable or 0,
            self.facts,
            partners,
            saved,
            tuple(self.batch(other, bins=bins) for other in others),
            self._records[region.rows],
            1 + np.arange(layout.channels)[region.columns(layout.channels, layout.cables)],
            np.ones(len(traces), bool) if self.needed is None else self.needed[region.rows],
            self._fetch if self.on_demand else None,
            self._water_depths[region.rows],
        )

    def _fetch(self, name: str, rows: slice, cable: int, bins: slice = ALL) -> Array:
        return self.read(name, Region(rows.start, rows.stop, cable), bins)

    def read(self, name: str, region: Region, bins: slice = ALL) -> Array:
        cube, stored = self.cubes[name]
        shape = cube.array(stored).shape
        where = region.rows, region.columns(shape[1], cube.layout.cables), bins
        return cube.read(stored, *where[: len(shape)])

    def release(self, name: str, region: Region, halo: int) -> None:
        """What a pass has replaced will seldom be read again, except as the next task's halo."""
        if name in self.reads:
            cube, stored = self.cubes[name]
            array = cube.array(stored)
            lag = array.chunks[0] * -(-halo // array.chunks[0])
            rows = slice(max(region.first - lag, 0), max(region.stop - lag, 0))
            cube.release(stored, rows, region.columns(array.shape[1], cube.layout.cables))

    def facing(self, batch: Batch) -> Callable[[Batch], Batch]:
        """What puts the head of the batch's cable first, and afterwards puts it back.

        So a method sees one survey in one way, from whichever end its channels are numbered.
        """
        block = batch.block
        ends = (
            block.receivers[:, [0, -1], 0]
            if batch.line.shot_interval
            else -block.offsets[:, [0, -1]]
        )
        # What is fetched on demand comes in the stored order.
        one_cable = block.live.shape[1] == self.grid.layout.width and not self.on_demand
        return _turned if one_cable and np.diff(ends).mean() > 1e-2 else lambda batch: batch

    def _partner(self, partner: Partner, traces: Array, line: Line, region: Region) -> Block:
        layout = replace(partner.cube.layout, dt=self.grid.layout.dt, start=self.grid.layout.start)
        found = partner.cube.read_geometry(
            region.rows, region.columns(layout.channels, layout.cables)
        )
        live = found.live & traces.any(axis=2) & np.isfinite(traces).all(axis=2)
        geometry = Geometry(found.sources, found.receivers, live)
        return block_of(traces, geometry, layout, line, self.conditions, partner.depths)


def _turned(batch: Batch) -> Batch:
    def flip(values: Array) -> Array:
        return np.ascontiguousarray(values[:, ::-1])

    def turn(block: Block) -> Block:
        flipped = {name: flip(getattr(block, name)) for name in ("traces", "receivers", "live")}
        return replace(block, **flipped)  # type: ignore[arg-type]

    return replace(
        batch,
        block=turn(batch.block),
        channels=batch.channels[::-1],
        partners={name: turn(block) for name, block in batch.partners.items()},
        # The columns of spectra are the step's own.
        fields={name: v if np.iscomplexobj(v) else flip(v) for name, v in batch.fields.items()},
    )
