"""A batch and its neighbours as pieces of one survey, whose samples are read as they are needed."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from upwave.cube.store.layout import Layout
from upwave.physics.core.arrays import Array, Indices, Real
from upwave.physics.core.tapers import fade
from upwave.physics.multiples.prediction.three_d.donors import Donors, Piece, Pool
from upwave.physics.multiples.prediction.three_d.moveout import Sampling, level, places
from upwave.steps.contract.passes import Batch

# A reflection begins no more than this many periods ahead of its peak.
_RISE = 1.3
# No reflection comes ahead of this share of the seabed's time under the shot.
_EARLIEST = 0.9
# The share of the record at which the reflections that matter most are taken to lie.
_TYPICAL_TIME = 0.25


def after(times: Real, first: Real, period: float) -> Real:
    """[..., time]: 0 until an event that peaks at the time `first[...]` begins, and then 1."""
    return fade((first[..., None] - times) / period - _RISE)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """`group` is the distance between channels in metres, and `period` the data's in seconds."""

    batch: Batch
    layout: Layout
    sampling: Sampling
    group: float
    period: float

    @cached_property
    def _cuts(self) -> list[tuple[Batch, slice, int]]:
        """Each piece's batch, its rows in the cube, and its cable. A piece lies in one chunk."""
        cuts, step = [], self.layout.chunk_rows
        for batch in (self.batch, *self.batch.neighbours):
            first, stop = int(batch.rows[0]), int(batch.rows[-1]) + 1
            for ends in pairwise([first, *range(first // step * step + step, stop, step), stop]):
                cuts += [(batch, slice(*ends), cable) for cable in range(self.layout.cables)]
        return cuts

    @cached_property
    def donors(self) -> Donors:
        pieces = []
        for batch, rows, cable in self._cuts:
            block = batch.block.shots(slice(rows.start - batch.rows[0], rows.stop - batch.rows[0]))
            where = places(block.sources[:, None], block.receivers[:, self.channels(cable)])
            pieces.append(Piece(where, block.live[:, self.channels(cable)]))
        lines = (batch.line for batch in (self.batch, *self.batch.neighbours))
        interval = max(self.group, *(line.shot_interval for line in lines))
        depth = _TYPICAL_TIME * self.sampling.velocity * float(self.sampling.times[-1])
        return Donors(pieces, self.group, interval, depth)

    @cached_property
    def from_stored(self) -> Real:
        """The matrix that takes slopes into the line's frame.

        They are stored along the map's axes, and in units of the water's slowness.
        """
        cos, sin = np.cos(self.batch.line.heading), np.sin(self.batch.line.heading)
        slowness = 1 / self.sampling.velocity
        return np.float32(slowness) * np.array(
            [[cos, sin, 0], [-sin, cos, 0], [0, 0, slowness]], "f4"
        )

    @property
    def recorded_times(self) -> Real:
        """Of the recorded samples, from the wavelet's peak."""
        layout = self.layout
        return layout.start - self.sampling.delay + layout.dt * np.arange(layout.samples)

    def _read(self, name: str, rows: slice, cable: int) -> Array:
        assert self.batch.read
        return self.batch.read(name, rows, cable)

    def channels(self, cable: int) -> slice:
        return slice(cable * self.layout.width, (cable + 1) * self.layout.width)

    def own(self, name: str, cable: int) -> Array:
        """A variable on the batch's own shots."""
        rows = self.batch.rows[self.batch.own]
        return self._read(name, slice(int(rows[0]), int(rows[-1]) + 1), cable)

    def numbers(self, cable: int) -> Indices:
        """[shot, channel]: the donors' numbers for one cable of the batch, or -1 where dead."""
        parts = []
        for index, (batch, _, one) in enumerate(self._cuts):
            if batch is self.batch and one == cable:
                live = self.donors.pieces[index].live
                numbers = index * self.donors.stride + np.arange(live.size).reshape(live.shape)
                parts.append(np.where(live, numbers, -1))
        return np.concatenate(parts)

    def trace(self, name: str, number: int) -> Real:
        """One donor's samples, as they are stored."""
        index, within = divmod(number, self.donors.stride)
        _, rows, cable = self._cuts[index]
        shot, channel = divmod(within, self.layout.width)
        return self._read(name, slice(rows.start + shot, rows.start + shot + 1), cable)[0, channel]

    def pool(self, name: str, *less: str, sloped: bool = True) -> Pool:
        """The traces of a variable `less` others, with their slopes if those are measured yet."""
        sampling, read = self.sampling, self._read

        def piece(index: int) -> tuple[Real, Real]:
            _, rows, cable = self._cuts[index]
            # Whatever precedes the seabed would predict the primaries themselves.
            first = _EARLIEST * read("seabed_time", rows, cable)[:, :1]
            traces = sampling.to_working(
                read(name, rows, cable) - sum(read(other, rows, cable) for other in less)
            )
            traces *= after(sampling.times, first, self.period)
            if sloped:
                return traces, self.from_stored @ read("slopes", rows, cable).astype("f4")
            return traces, level(traces.shape[:2], sampling)

        return Pool(self.donors, sampling, piece)
