"""What a worker does with one block of shots, or one set of frequency slices."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from upwave.cube.store.layout import Layout, Line
from upwave.engine.planning.memory_and_disk import SLICE_BINS
from upwave.engine.tasks.failed_shot import blaming
from upwave.engine.tasks.reading import Reader, Recent, Region
from upwave.engine.tasks.streaming import Feed, pieces_of
from upwave.engine.tasks.writing import Writer
from upwave.physics.core.arrays import Array
from upwave.steps.contract.passes import Batch, Measure, ShotPass, SlicePass, Traces


@dataclass(frozen=True)
class Tiling:
    """The survey cut into regions of `rows` shots, on each cable or on all at once."""

    shots: int
    rows: int
    cables: int | None

    def __len__(self) -> int:
        return -(-self.shots // self.rows) * (self.cables or 1)

    def region(self, index: int) -> Region:
        block, cable = divmod(index, self.cables or 1)
        first = block * self.rows
        return Region(first, min(first + self.rows, self.shots), cable if self.cables else None)


@dataclass(frozen=True)
class ShotWork:
    name: str
    work: ShotPass
    reader: Reader
    writer: Writer

    def run(self, region: Region, links: Mapping[str, str], recent: Recent) -> dict[str, Any]:
        started, totals = time.perf_counter(), Counter[str]()
        batches = self._batches(region, recent)
        if self.work.stream:
            for piece in pieces_of(region, self.reader.grid):
                totals.update(self._fill(piece, batches, links, Recent()))
        else:
            totals.update(self._fill(region, batches, links, recent))
        return {"seconds": time.perf_counter() - started, "tally": dict(totals)}

    def _batches(self, region: Region, recent: Recent) -> Iterator[Batch]:
        reader, work = self.reader, self.work
        for line, own in region.by_line(reader.grid.layout):
            if work.stream:
                yield from Feed(reader, line, own, work.halo).results(self.name, work.stream)
            else:
                yield reader.batch(line, own, work.halo, recent=recent)

    def _fill(
        self, region: Region, batches: Iterator[Batch], links: Mapping[str, str], recent: Recent
    ) -> Counter[str]:
        """Write the region, from the next batch for each of its lines. Returns its tally."""
        parts, url, totals = [], self.writer.cube.url, Counter[str]()
        for _, own in region.by_line(self.reader.grid.layout):
            variables, tally = blaming(self.name, self.reader, next(batches), self._apply)
            totals.update(tally)
            parts.append(variables)
            if self.work.mends and own == region and self._unchanged(variables, region, recent):
                links = {**links, "pressure": self.reader.cubes["pressure"][0].url}
            for key in list(recent):
                if key[0] != url and key[1] in variables and key[2] <= own.first:
                    del recent[key]
            recent |= {own.key(self.writer.cube, name): variables[name] for name in variables}
        for name in (name for name in parts[0] if name not in links):
            values = np.concatenate([part[name] for part in parts]) if parts[1:] else parts[0][name]
            self.reader.release(name, region, self.work.halo)
            self.writer.write(name, values, region)
        self.writer.link(links, region)
        return totals

    def _unchanged(self, variables: Mapping[str, Array], region: Region, recent: Recent) -> bool:
        origin, name = self.reader.cubes["pressure"]
        theirs, ours = origin.array(name), self.writer.cube.array("pressure")
        alike = (theirs.chunks, theirs.compressors) == (ours.chunks, ours.compressors)
        after, before = variables["pressure"], recent[region.key(origin, name)]
        same_view = after.__array_interface__ == before.__array_interface__
        return alike and (same_view or np.array_equal(after, before))

    def _apply(self, batch: Batch) -> tuple[dict[str, Array], dict[str, Any]]:
        turn = self.reader.facing(batch)
        result = turn(self.work.apply(turn(batch)).cropped())
        block = result.block
        variables: dict[str, Array] = {
            "live": block.live,
            "source_depth": np.broadcast_to(block.sources[:, 2:], block.live.shape),
            "receiver_depth": block.receivers[..., 2],
        }
        for name, kind in self.work.writes.items():
            holder = block if name == "pressure" else result.partners.get(name)
            values = result.fields[name] if holder is None else holder.traces
            if isinstance(kind, Traces):
                values, live = values.astype(np.float32, copy=False), (holder or block).live
                if values[~live].any():
                    values = np.where(live[..., None], values, np.float32(0))
                if not _finite(values):
                    raise FloatingPointError(f"{name} is not finite")
            variables[name] = values.astype(self.writer.cube.array(name).dtype, copy=False)
        tally = self.work.tally(result) if self.work.tally else {}
        return variables, {name: float(value) for name, value in tally.items()}


@dataclass(frozen=True)
class ShotTask:
    """Passes that run one after another on a region while it is in memory."""

    members: tuple[ShotWork, ...]
    tiling: Tiling

    def __len__(self) -> int:
        return len(self.tiling)

    def __call__(self, index: int, prepared: Any) -> list[dict[str, Any]]:
        region, recent = self.tiling.region(index), Recent()
        pairs = zip(self.members, prepared["links"], strict=True)
        return [member.run(region, links, recent) for member, links in pairs]


@dataclass(frozen=True)
class SliceTask:
    name: str
    work: SlicePass
    reader: Reader
    writer: Writer
    tiling: Tiling

    def __len__(self) -> int:
        return len(self.tiling) * self._bands

    @property
    def _bands(self) -> int:
        return -(-self.work.writes[1].frequencies // SLICE_BINS)

    def __call__(self, index: int, prepared: Any) -> list[dict[str, Any]]:
        started, (name, kind) = time.perf_counter(), self.work.writes
        tile, band = divmod(index, self._bands)
        region = self.tiling.region(tile)
        bins = slice(band * SLICE_BINS, min((band + 1) * SLICE_BINS, kind.frequencies))
        parts = []
        for line, own in region.by_line(self.reader.grid.layout):
            batch = self.reader.batch(line, own, self.work.halo, bins)
            batch = self.reader.facing(batch)(batch)
            parts.append(blaming(self.name, self.reader, batch, lambda b: self.work.apply(b, bins)))
        self.writer.write(name, np.concatenate(parts), region, bins)
        return [{"seconds": time.perf_counter() - started, "tally": {}}]


@dataclass(frozen=True)
class ProbeTask:
    name: str
    work: Measure
    reader: Reader

    def places(self, layout: Layout) -> list[tuple[Line, Region]]:
        """Runs of shots spread evenly through the survey, on each cable in turn."""
        chosen: dict[Region, Line] = {}
        for place in range(self.work.places):
            row = int((place + 0.5) * layout.shots / self.work.places)
            line = layout.line_of(row)
            count = min(self.work.shots, line.shots)
            first = min(max(row - count // 2, line.first), line.stop - count)
            cable = None if self.work.all_cables else place % layout.cables
            chosen[Region(first, first + count, cable)] = line
        order = sorted(chosen, key=lambda region: (region.first, region.cable or 0))
        return [(chosen[region], region) for region in order]

    def __call__(self, place: tuple[Line, Region]) -> Any:
        batch = self.reader.batch(*place)
        return blaming(self.name, self.reader, self.reader.facing(batch)(batch), self.work.probe)


def _finite(values: Array) -> bool:
    # The sum of squares takes one quick pass, but may overflow.
    return bool(np.isfinite(np.vdot(values, values)) or np.isfinite(values).all())
