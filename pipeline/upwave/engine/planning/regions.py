"""Which shots each task writes, and which it reads. The dask graph's edges follow from these."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from upwave.cube.gathers import block_of
from upwave.cube.regrid import on_map
from upwave.cube.store.layout import Geometry, Layout, Line
from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Conditions
from upwave.steps.contract.passes import Aperture, Measure, MidpointPass, Pass, ShotPass

_ROWS_AT_ONCE = 256  # shots whose geometry the client holds at one time


@dataclass(frozen=True)
class Region:
    """Some rows of one cable, or with no `cable` of all."""

    first: int
    stop: int
    cable: int | None = None

    @property
    def rows(self) -> slice:
        return slice(self.first, self.stop)

    def columns(self, count: int, cables: int) -> slice:
        """The region's share of an axis that has `count` entries over all the cables."""
        if self.cable is None or self.cable >= cables:
            return slice(0, count)
        return slice(self.cable * count // cables, (self.cable + 1) * count // cables)

    def by_line(self, layout: Layout) -> Iterator[tuple[Line, "Region"]]:
        for line in layout.lines:
            first, stop = max(self.first, line.first), min(self.stop, line.stop)
            if first < stop:
                yield line, Region(first, stop, self.cable)

    def widened(self, halo: int, line: Line) -> "Region":
        first, stop = max(self.first - halo, line.first), min(self.stop + halo, line.stop)
        return Region(first, stop, self.cable)


@dataclass(frozen=True, eq=False)
class Part:
    """What goes into one batch: the shots `own` of a line, and `neighbours` on other lines.

    `midpoints` are the positions along the line that a `MidpointPass` makes of them.
    """

    line: Line
    own: Region
    neighbours: tuple[Region, ...] = ()
    midpoints: Real | None = None


@dataclass(frozen=True, eq=False)
class Tile:
    """One task's share of a pass: the `region` that it writes, from a part for each line."""

    region: Region
    parts: tuple[Part, ...]
    bins: slice | None = None

    def reads(self, halo: int) -> list[Region]:
        along = [part.own.widened(halo, part.line) for part in self.parts]
        return [*along, *(region for part in self.parts for region in part.neighbours)]


@dataclass(frozen=True, eq=False)
class Grid:
    """A layout with its rows' positions, which are found only if a pass needs them.

    `locate()` gives for each row its source's x and y in its line's frame, and the least and the
    greatest x of its midpoints.
    """

    layout: Layout
    locate: Callable[[], Real]

    @classmethod
    def recorded(cls, layout: Layout, geometry: Callable[[slice], Geometry]) -> "Grid":
        def locate() -> Real:
            found = np.empty((layout.shots, 4))
            for first in range(0, layout.shots, _ROWS_AT_ONCE):
                for line, region in Region(first, first + _ROWS_AT_ONCE).by_line(layout):
                    cells = geometry(region.rows)
                    none = np.zeros((*cells.live.shape, 0), np.float32)
                    block = block_of(none, cells, layout, line, Conditions())
                    x = (block.receivers[..., 0] + block.sources[:, :1]) / 2
                    found[region.rows] = np.c_[block.sources[:, :2], x.min(axis=1), x.max(axis=1)]
            return found

        return cls(layout, locate)

    @cached_property
    def _positions(self) -> Real:
        return self.locate()

    @cached_property
    def _sources(self) -> Real:
        """On the map."""
        own = [on_map(self._positions[ln.first : ln.stop, :2], ln) for ln in self.layout.lines]
        return np.concatenate(own)

    def after(self, work: Pass) -> "Grid":
        """The grid of a pass's result."""
        if isinstance(work, MidpointPass):
            return self._of_midpoints(work)
        if isinstance(work, ShotPass) and work.time_axis:
            return Grid(replace(self.layout, **work.time_axis), lambda: self._positions)
        return self

    def tile(self, work: Pass, region: Region, result: "Grid") -> Tile:
        """What a task must read in order to write a region of the `result`."""
        parts = []
        for line, own in region.by_line(result.layout):
            midpoints = None
            if isinstance(work, MidpointPass):
                line = self.layout.lines[result.layout.lines.index(line)]
                midpoints = result._positions[own.rows, 0]
                own = self._reaching(line, midpoints, work.spacing / 2, own.cable)
            parts.append(Part(line, own, self._neighbours(line, own, work.aperture), midpoints))
        return Tile(region, tuple(parts))

    def sample(self, work: Measure, rows: Indices) -> list[Tile]:
        """Runs of shots spread evenly through these rows, on each cable in turn."""
        layout, chosen = self.layout, set()
        for place in range(work.places):
            row = int(rows[int((place + 0.5) * len(rows) / work.places)])
            line = layout.line_of(row)
            count = min(work.shots, line.shots)
            first = min(max(row - count // 2, line.first), line.stop - count)
            cable = None if work.all_cables else place % layout.cables
            chosen.add(Region(first, first + count, cable))
        order = sorted(chosen, key=lambda region: (region.first, region.cable or 0))
        return [self.tile(work, region, self) for region in order]

    def _neighbours(self, line: Line, own: Region, aperture: Aperture) -> tuple[Region, ...]:
        if not aperture:
            return ()
        from scipy.spatial import KDTree

        # In the line's frame, and in apertures.
        turned = (self._sources @ [1, 1j]) * np.exp(-1j * line.heading)
        sources = np.c_[turned.real, turned.imag] / np.maximum(aperture, 1e-6)
        ours, norm = sources[own.rows], np.inf if isinstance(aperture, tuple) else 2
        rows = np.flatnonzero(((sources >= ours.min(0) - 2) & (sources <= ours.max(0) + 2)).all(1))
        rows = rows[KDTree(ours).query(sources[rows], p=norm)[0] <= 1 + 1e-9]
        others = (other for other in self.layout.lines if other != line)
        near = (rows[slice(*np.searchsorted(rows, [ln.first, ln.stop]))] for ln in others)
        return tuple(Region(int(r[0]), int(r[-1]) + 1, own.cable) for r in near if r.size)

    def _reaching(self, line: Line, x: Real, reach: float, cable: int | None) -> Region:
        """The shots with a midpoint within `reach` of the span of `x`, or else the nearest."""
        least, greatest = self._positions[line.first : line.stop, 2:].T
        apart = np.maximum(least - x[-1], x[0] - greatest)
        rows = line.first + np.flatnonzero(apart <= max(reach * (1 + 1e-6), apart.min()))
        return Region(int(rows[0]), int(rows[-1]) + 1, cable)

    def _of_midpoints(self, work: MidpointPass) -> "Grid":
        lines, midpoints, first = [], [], 0
        for line in self.layout.lines:
            bins = np.rint(self._positions[line.first : line.stop, 2:] / work.spacing)
            midpoints.append(work.spacing * np.arange(bins.min(), bins.max() + 1))
            stop = first + len(midpoints[-1])
            lines.append(replace(line, first=first, stop=stop, shot_interval=work.spacing))
            first = stop
        cables, x = 1 if work.all_cables else self.layout.cables, np.concatenate(midpoints)
        layout = replace(self.layout, shots=first, cables=cables, width=work.channels)
        layout = replace(layout, lines=tuple(lines), gathers="shot")
        return Grid(layout, lambda: np.c_[x, 0 * x, x, x])


def tiling(layout: Layout, rows: int, all_cables: bool) -> list[Region]:
    """The survey cut into regions of `rows` shots, on each cable or on all at once."""
    cables = [None] if all_cables else range(layout.cables)
    return [
        Region(first, min(first + rows, layout.shots), cable)
        for first in range(0, layout.shots, rows)
        for cable in cables
    ]
