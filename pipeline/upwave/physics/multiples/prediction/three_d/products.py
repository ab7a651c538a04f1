"""One term of the series over the whole sea surface, as matrix products of legs.

For each frequency, the multiples from a source s to a receiver r are

    M(s, r) = -Σ P(s, p) K D(p, r) Δx Δy,  K = i k cos θ / (2πW),

summed over the surface points p. P is the best estimate of the primaries, and D the data. The legs
end at the sea surface itself, so K needs no depths, and cos θ is that of each source leg's waves.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numba
import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Indices, Mask, Real
from upwave.physics.core.gather import Block
from upwave.physics.multiples.prediction.three_d.donors import Pool
from upwave.physics.multiples.prediction.three_d.moveout import MARGIN, places
from upwave.physics.multiples.prediction.three_d.stations import Stations
from upwave.physics.multiples.prediction.three_d.surface import Surface

# Stations in one matrix product.
_STATIONS = 64
# Samples of legs that are built at a time, so that they stay in the processor's cache.
_STRIP_SAMPLES = 50_000


@dataclass(frozen=True, eq=False)
class Term:
    """The pools of the `primaries` and the `data`, the `surface`, and 1/W as `inverse`."""

    primaries: Pool
    data: Pool
    surface: Surface
    inverse: Complex

    def multiples(self, block: Block, stations: Stations) -> Real:
        """[shot, channel, time] at the positions of the `block`, which needs no samples."""
        sampling, alive = self.data.sampling, np.flatnonzero(block.live.any(axis=1))
        used = np.zeros((len(alive), len(stations.positions)), bool)
        for row, shot in enumerate(alive.tolist()):
            used[row, stations.needed(shot)] = True
        sums = self._at_stations(block.sources[alive], stations.positions, used)
        result = np.zeros((*block.live.shape, sampling.recorded.samples), np.float32)
        for row, shot in enumerate(alive.tolist()):
            parts = [
                total[:, row - shots.start, used[row, some]].T
                for some, shots, total in sums
                if used[row, some].any()
            ]
            result[shot] = stations.traces(block, shot, np.concatenate(parts), sampling)
        return result

    def at_receivers(self, source: Real, receivers: Real) -> Complex:
        """[receiver, frequency] for a few traces of one shot, with no stations in between."""
        sums = self._at_stations(source[None], receivers, np.ones((1, len(receivers)), bool))
        return np.concatenate([total[:, 0].T for _, _, total in sums])

    def contributions(self, source: Real, receiver: Real) -> tuple[Real, Complex]:
        """The y of each row of the surface, and [row, frequency]: what it adds to one trace."""
        ends = np.array([source, receiver])
        box = _boxes(ends[None])
        grid, rows = self.surface.grid(box), []
        for points in grid.swapaxes(0, 1):
            taper = self.surface.taper(box, points)
            down = legs(self.primaries, ends[:1], points, taper, oblique=True)
            rows.append(np.sum(down * legs(self.data, ends[1:], points, taper), axis=(1, 2)))
        return grid[0, :, 1], np.array(rows) * self.operator

    @property
    def operator(self) -> Complex:
        """-K Δx Δy without cos θ. It also counts the legs' phases from the shot."""
        axis, velocity = self.data.sampling.working, self.data.sampling.velocity
        factor = -1j * axis.omega / velocity * self.surface.spacing**2 / (2 * np.pi)
        return (factor * self.inverse * np.exp(-2j * axis.omega * axis.start)).astype(np.complex64)

    def _at_stations(
        self, sources: Real, stations: Real, used: Mask
    ) -> list[tuple[slice, slice, Complex]]:
        """Runs of stations, each with the shots that use it, and [frequency, shot, station]."""
        sums, operator = [], self.operator
        for first in range(0, len(stations), _STATIONS):
            some = slice(first, first + _STATIONS)
            shots = _span(used[:, some])
            shape = len(operator), len(sources[shots]), len(stations[some])
            sums.append((some, shots, np.zeros(shape, np.complex64)))
        spreads, reaches = _reaches(sources, stations, used)
        # Fresh memory costs as much as a leg does.
        room = np.empty(0, np.complex64)
        for points, taper in self._patches(spreads):
            down = legs(self.primaries, sources, points, taper, oblique=True)
            down *= operator[:, None, None]
            if room.size < (size := len(operator) * _STATIONS * len(points)):
                room = np.empty(size, np.complex64)
            for some, shots, total in sums:
                lit = taper[shots] > 0
                weights = self.surface.taper(reaches[some], points) * lit.any(axis=0)
                if weights.any():
                    up = legs(self.data, stations[some], points, weights, room=room)
                    rows = _span(lit[:, weights.any(axis=0)])
                    add_products(total[:, rows], down[:, shots][:, rows], up)
        return sums

    def _patches(self, spreads: Real) -> Iterator[tuple[Real, Real]]:
        for points in self.surface.patches(spreads):
            taper = self.surface.taper(spreads, points)
            if (lit := taper.any(axis=0)).any():
                yield points[lit], taper[:, lit]


def add_products(total: Complex, down: Complex, up: Complex) -> None:
    """Add `down[shot, point]` times `up[station, point]` to `total`, for each leading frequency."""
    total += down @ up.swapaxes(1, 2)


def legs(
    pool: Pool,
    ends: Real,
    points: Real,
    taper: Real,
    oblique: bool = False,
    room: Complex | None = None,
) -> Complex:
    """[frequency, end, point]: the waves between the `ends` and surface `points`, times a `taper`.

    Their phases count from the start of the record. They are built in `room`, if that is given.
    """
    sampling, axis = pool.sampling, pool.sampling.working
    size = axis.bins * taper.size
    result = (np.empty(size, np.complex64) if room is None else room[:size]).reshape(axis.bins, -1)
    lit = np.flatnonzero(taper)
    if len(lit) < taper.size:
        result[:] = 0
    end, point = np.divmod(lit, len(points))
    wanted = places(ends[end], points[point])
    numbers, weights = pool.donors.weighted(wanted)
    rows, weights = pool.rows(numbers), weights * taper.ravel()[lit, None]
    step = 8 * max(1, _STRIP_SAMPLES // (8 * axis.padded))
    strip = np.empty((step, axis.padded + 2 * MARGIN), np.float32)
    decay = np.exp(-axis.damping * axis.dt * np.arange(-MARGIN, axis.padded + MARGIN), dtype="f4")
    for first in range(0, len(lit), step):
        some = slice(first, first + step)
        traces = strip[: len(lit[some])]
        traces[:] = 0
        pool.held.add_moved(traces, rows[some], weights[some], wanted[some], sampling, oblique)
        traces *= decay
        _transpose(result, fft.rfft(traces[:, MARGIN:-MARGIN]), lit[some])
    return result.reshape(axis.bins, *taper.shape)


@numba.njit(cache=True, nogil=True)
def _transpose(out: Complex, spectra: Complex, columns: Indices) -> None:
    for frequency in range(len(out)):
        for leg in range(len(columns)):
            out[frequency, np.uint64(columns[leg])] = spectra[leg, frequency]


def _span(mask: Mask) -> slice:
    """From the first row that has anything to the last."""
    found = np.flatnonzero(mask.any(axis=1))
    return slice(found[0], found[-1] + 1)


def _boxes(positions: Real) -> Real:
    """[box, least or greatest, x or y] round each row of `positions[box, position, 3]`."""
    return np.stack([positions[..., :2].min(axis=1), positions[..., :2].max(axis=1)], axis=1)


def _reaches(sources: Real, stations: Real, used: Mask) -> tuple[Real, Real]:
    """The box round each source and its stations, and that round each station and its sources.

    Along the line a station allows for the whole spread, so that a tile's ends leave no mark.
    """
    pairs = zip(sources, used, strict=True)
    spreads = np.concatenate([_boxes(np.r_[[s], stations[own]][None]) for s, own in pairs])
    behind, ahead = (spreads[:, :, 0] - sources[:, :1]).T
    corners = np.repeat(stations[:, None, :2], 3, axis=1)
    corners[:, 1:, 0] -= ahead.max(), behind.min()
    corners[:, 1:, 1] = sources[:, 1].min(), sources[:, 1].max()
    return spreads, _boxes(corners)
