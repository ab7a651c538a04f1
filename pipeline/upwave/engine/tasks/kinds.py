"""What a worker does with one block of shots, or one set of frequency slices."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from upwave.cube.regrid import midpoint_headers, on_map
from upwave.cube.store.cube import ALL, BEFORE, Cube
from upwave.cube.store.layout import POSITIONS, Geometry
from upwave.cube.time_axis import only_recorded
from upwave.engine.planning.regions import Part, Region, Tile
from upwave.engine.tasks.failed_shot import blamed, blaming
from upwave.engine.tasks.memory import release_freed_memory
from upwave.engine.tasks.reading import Reader, Recent
from upwave.engine.tasks.streaming import Feed, pieces_of
from upwave.engine.tasks.writing import Writer
from upwave.physics.core.arrays import Array
from upwave.steps.contract.passes import (
    Batch,
    Kind,
    MidpointPass,
    ShotPass,
    SlicePass,
    Traces,
    removed_by,
)


@dataclass(frozen=True)
class ShotWork:
    name: str
    work: ShotPass
    reader: Reader
    writer: Writer
    spills: bool = False

    def run(self, tile: Tile, links: Mapping[str, str], recent: Recent) -> dict[str, Any]:
        started, totals, region = time.perf_counter(), Counter[str](), tile.region
        batches = self._batches(tile, recent)
        if self.work.stream:
            for piece in pieces_of(region, self.reader.grid):
                totals.update(self._fill(piece, batches, links, Recent()))
        else:
            totals.update(self._fill(region, batches, links, recent))
        if self.work.time_axis:
            self.writer.write_retimed_grid(region)
        return {"seconds": time.perf_counter() - started, "tally": dict(totals)}

    def _batches(self, tile: Tile, recent: Recent) -> Iterator[Batch]:
        reader, work = self.reader, self.work
        for part in tile.parts:
            part = part if work.aperture else replace(part, neighbours=())
            if work.stream:
                yield from Feed(reader, part, work.halo, self.spills).results(
                    self.name, work.stream
                )
            else:
                yield reader.batch(part, work.halo, recent=recent)

    def _fill(
        self, region: Region, batches: Iterator[Batch], links: Mapping[str, str], recent: Recent
    ) -> Counter[str]:
        """Write the region, from the next batch for each of its lines. Returns its tally."""
        parts, url, totals = [], self.writer.cube.url, Counter[str]()
        for _, own in region.by_line(self.reader.grid.layout):
            variables, tally = blaming(self.name, self.reader, next(batches), self._apply)
            totals.update(tally)
            self._keep_to_the_record(variables, own)
            parts.append(variables)
            if self.work.mends and own == region and self._unchanged(variables, region, recent):
                links = {**links, "pressure": self.reader.cubes["pressure"][0].url}
            for key in list(recent):
                if key[0] != url and key[1] in variables and key[2].first <= own.first:
                    del recent[key]
            recent |= {(url, name, own): variables[name] for name in variables}
        if removed := removed_by(self.work):
            links = {**links, **self._keep_before(region)}
        for name in (name for name in parts[0] if name not in links and name != removed):
            values = np.concatenate([part[name] for part in parts]) if parts[1:] else parts[0][name]
            self.reader.release(name, region, self.work.halo)
            self.writer.write(name, values, region)
        self.writer.link(links, region)
        return totals

    def _keep_to_the_record(self, variables: dict[str, Array], region: Region) -> None:
        """Where recording delays differ, the common time axis is longer than each trace."""
        grid = self.reader.grid
        channels = region.columns(grid.layout.channels, grid.layout.cables)
        for name, kind in self.work.writes.items():
            if isinstance(kind, Traces) and not self.work.time_axis:
                variables[name] = only_recorded(variables[name], grid, region.rows, channels)

    def _keep_before(self, region: Region) -> dict[str, str]:
        """Returns the link that keeps the pressure as it came, or else copies that."""
        if self._can_link():
            return {BEFORE: self.reader.cubes["pressure"][0].url}
        self.writer.write(BEFORE, self.reader.read("pressure", region), region)
        return {}

    def _can_link(self) -> bool:
        origin, name = self.reader.cubes["pressure"]
        theirs, ours = origin.array(name), self.writer.cube.array("pressure")
        return (theirs.chunks, theirs.compressors) == (ours.chunks, ours.compressors)

    def _unchanged(self, variables: Mapping[str, Array], region: Region, recent: Recent) -> bool:
        origin, name = self.reader.cubes["pressure"]
        after, before = variables["pressure"], recent[origin.url, name, region]
        same_view = after.__array_interface__ == before.__array_interface__
        return self._can_link() and (same_view or np.array_equal(after, before))

    def _apply(self, batch: Batch) -> tuple[dict[str, Array], dict[str, Any]]:
        turn = self.reader.facing(batch)
        result = turn(self.work.apply(turn(batch)).cropped())
        tally = self.work.tally(result) if self.work.tally else {}
        variables = _variables(result, self.work.writes, self.writer.cube)
        return variables, {name: float(value) for name, value in tally.items()}


@dataclass(frozen=True)
class ShotTask:
    """Passes that run one after another on a region while it is in memory."""

    members: tuple[ShotWork, ...]
    large: bool = False

    def __call__(self, tile: Tile, prepared: Any) -> list[dict[str, Any]]:
        if self.large:
            release_freed_memory()
        recent, pairs = Recent(), zip(self.members, prepared["links"], strict=True)
        return [member.run(tile, links, recent) for member, links in pairs]


@dataclass(frozen=True)
class SliceTask:
    name: str
    work: SlicePass
    reader: Reader
    writer: Writer

    def __call__(self, tile: Tile, prepared: Any) -> list[dict[str, Any]]:
        bins, parts = tile.bins or ALL, []
        for part in tile.parts:
            batch = self.reader.batch(part, self.work.halo, bins)
            batch = self.reader.facing(batch)(batch)
            parts.append(blaming(self.name, self.reader, batch, lambda b: self.work.apply(b, bins)))
        self.writer.write(self.work.writes[0], np.concatenate(parts), tile.region, bins)
        if not bins.start:
            self.writer.link(prepared["links"][0], tile.region)
        return [{"seconds": 1.0, "tally": {}}]


@dataclass(frozen=True)
class MidpointTask:
    name: str
    work: MidpointPass
    reader: Reader
    writer: Writer

    def __call__(self, tile: Tile, prepared: Any) -> list[dict[str, Any]]:
        made, lines = [], tile.region.by_line(self.writer.cube.layout)
        for part, (_, own) in zip(tile.parts, lines, strict=True):
            batch = self.reader.batch(part, self.work.halo)
            try:
                made.append(self._apply(batch, part, own))
            except Exception as error:
                raise blamed(self.name, self.reader, list(batch.rows), error) from error
        for name in made[0]:
            self.writer.write(name, np.concatenate([part[name] for part in made]), tile.region)
        return [{"seconds": 1.0, "tally": {}}]

    def _apply(self, batch: Batch, part: Part, own: Region) -> dict[str, Array]:
        assert part.midpoints is not None
        result = self.work.apply(self.reader.facing(batch)(batch), part.midpoints)
        block, layout = result.block, self.writer.cube.layout
        sources = np.broadcast_to(block.sources[:, None], block.receivers.shape)
        sources, receivers = on_map(sources, part.line), on_map(block.receivers, part.line)
        positions = np.moveaxis(np.concatenate([sources, receivers], axis=2), 2, 0)
        variables = _variables(result, self.work.writes, self.writer.cube)
        geometry, fold = Geometry(sources, receivers, block.live), variables.get("fold", block.live)
        channels = own.columns(layout.channels, layout.cables)
        headers = midpoint_headers(layout, own.rows, channels, geometry, fold)
        return variables | dict(zip(POSITIONS, positions, strict=True)) | {"headers": headers}


def _variables(result: Batch, writes: Mapping[str, Kind], cube: Cube) -> dict[str, Array]:
    """What is stored of a pass's result, checked against the arrays of its cube."""
    block = result.block
    variables: dict[str, Array] = {
        "live": block.live,
        "source_depth": np.broadcast_to(block.sources[:, 2:], block.live.shape),
        "receiver_depth": block.receivers[..., 2],
    }
    for name, kind in writes.items():
        holder = block if name == "pressure" else result.partners.get(name)
        if holder is None and name not in result.fields:
            raise KeyError(f"the pass returned no `{name}`")
        values = np.asarray(result.fields[name] if holder is None else holder.traces)
        array = cube.array(name)
        if isinstance(kind, Traces):
            values, live = values.astype(np.float32, copy=False), (holder or block).live
            if not live.any():
                values = np.zeros((*live.shape, array.shape[2]), np.float32)
            elif values[~live].any():
                values = np.where(live[..., None], values, np.float32(0))
            if not _finite(values):
                raise FloatingPointError(f"{name} is not finite")
        if values.shape[2:] != array.shape[2:]:
            raise ValueError(f"{name} has the shape {values.shape}, for an array of {array.shape}")
        variables[name] = values.astype(array.dtype, copy=False)
    return variables


def _finite(values: Array) -> bool:
    # The sum of squares takes one quick pass, but may overflow.
    return bool(np.isfinite(np.vdot(values, values)) or np.isfinite(values).all())
