"""The series along a line, where each frequency is a banded matrix over stations.

Rows are sources and columns are receivers, so a shot X gains one bounce as (X K) D.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft, linalg, sparse

from upwave.physics.arrays import Array, Complex, Indices, Real
from upwave.physics.gather import Block
from upwave.physics.hankel import real_product
from upwave.physics.multiples.gathers import Datum, near_depths, seabed_time, seabed_times, to_grid
from upwave.physics.multiples.grid import Grid, Terms, fade
from upwave.physics.multiples.interpolation import interpolation_matrix
from upwave.physics.multiples.sample import Krylov, Sample, sampled_columns, sampled_offset

_TREND_METRES = 600.0


@dataclass(frozen=True)
class _Tile:
    """Some of the wanted shots, their `stations`, and the stations `span` that they bounce at."""

    shots: slice
    stations: Indices
    span: slice


class Stretch:
    """The part of a line that the multiples of a block's `own` shots need.

    Shots are interpolated along common offset to a station at every grid step, and continued
    past the line's ends. Offsets that a station lacks come by reciprocity, up to `aperture`.
    `seabed` is each shot's `seabed_time`.
    """

    def __init__(
        self,
        block: Block,
        own: slice,
        seabed: Real,
        grid: Grid,
        depths: float,
        interval: float,
        aperture: float,
    ) -> None:
        self.grid, self.depths, self.interval = grid, depths, interval
        coverage, half = grid.coverage(block), grid.half
        self.live = np.flatnonzero(coverage.any(axis=1))
        covered = np.flatnonzero(coverage.any(axis=0))
        self.columns = slice(covered[0], covered[-1] + 1)
        # A shot reaches over its own cable, and over the aperture on a side that has none.
        low, high = covered[0] - half, covered[-1] - half
        self.longest = max(-low, high)
        beyond = min(self.longest, int(aperture / grid.spacing) + self.grid.reach)
        self.low, self.high = min(low, -beyond), max(high, beyond)
        self.recorded = slice(low - self.low, high - self.low + 1)
        self.taper = self._taper(low, high)

        places = block.sources[:, 0] / grid.spacing
        first = int(np.floor(places[own].min())) - 4
        near = np.arange(first, int(np.ceil(places[own].max())) + 5)
        back = interpolation_matrix(near.astype(float), places[own], 1.0)
        wanted = back.any(axis=0)
        self.back = back[:, wanted]
        origin = near[wanted][0] + self.low
        self.wanted = near[wanted] - origin
        self.count = self.wanted[-1] + self.high + 1
        self._place_shots(grid.spacing * (origin + np.arange(self.count)), block, coverage, seabed)

    def _taper(self, low: int, high: int) -> Real:
        """Fades the side that reciprocity supplies; the cable's own side is faded already."""
        reach = np.arange(self.low, self.high + 1)
        taper = np.ones(len(reach), np.float32)
        if self.low < low:
            taper *= fade(1 - (reach - self.low + 1) / self.grid.reach)
        if self.high > high:
            taper *= fade(1 - (self.high - reach + 1) / self.grid.reach)
        return taper

    def _place_shots(self, stations: Real, block: Block, coverage: Real, seabed: Real) -> None:
        shots, step = block.sources[self.live, 0], self.interval
        offsets = self.grid.offsets[self.columns] / self.grid.conditions.velocity
        self.ends, places = [], [shots]
        for end, sign in ((0, -1), (-1, 1)):
            count = int(np.ceil(sign * (stations[end] - shots[end]) / step)) + 4
            if count > 0:
                beyond = sign * step * np.arange(1, count + 1)
                times = _seabed_trend(
                    shots - shots[end], seabed[self.live], beyond, offsets, self.grid
                )
                self.ends.append((end, *times))
                places.append(shots[end] + beyond)
        self.onto = sparse.csr_array(interpolation_matrix(np.concatenate(places), stations, step))
        nearest = np.rint(np.interp(stations, shots, np.arange(len(shots)))).astype(int)
        width = self.longest
        known = coverage[self.live[nearest], self.grid.half - width : self.grid.half + width + 1]
        receiver = np.arange(self.count)[:, None] + np.arange(-width, width + 1)
        inside = (receiver >= 0) & (receiver < self.count)
        receiver, mirror = np.clip(receiver, 0, self.count - 1), np.arange(2 * width + 1)[::-1]
        self.swapped = inside & (known[receiver, mirror] > known)

    def multiples(self, spectra: Complex, bins: slice, inverse: Complex, terms: Terms) -> Complex:
        """-(D K D + D K D K D + ...) for the own shots, as [shot, column, frequency].

        `spectra` holds the frequencies `bins` of the whole block, and `inverse` their 1/W.
        """
        tiles = self._tiles(terms)
        series = np.zeros((spectra.shape[2], *self._shape), np.complex64)
        for out, (matrix, operator) in zip(
            series, self._slices(spectra, bins, inverse, tiles), strict=True
        ):
            if not operator.any():
                continue
            for tile in tiles:
                shots = self._shots(matrix, tile)
                if terms == "all":
                    total = self._solved(matrix, operator, tile, shots)
                else:
                    total = 0 * shots
                    for term in range(terms):
                        last = term == terms - 1
                        total = self._bounced(matrix, operator, tile, shots + total, last)
                out[tile.shots] = total[:, self.recorded]
        return self._at_shots(-series)

    def krylovs(self, spectra: Complex) -> Iterator[Krylov]:
        """Each frequency's series for the first station, over the offsets from `low` to `high`."""
        span = slice(self.wanted[0] + self.low, self.wanted[0] + self.high + 1)
        tile, bins = _Tile(slice(0, 1), self.wanted[:1], span), spectra.shape[2]
        for matrix, operator in self._slices(spectra, slice(0, bins), np.ones(bins), [tile]):
            bounced = partial(self._bounced, matrix, operator, tile, last=False)
            yield Krylov.of(self._shots(matrix, tile), bounced)

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.wanted), self.columns.stop - self.columns.start

    def _tiles(self, terms: Terms) -> list[_Tile]:
        """Narrow tiles waste few products outside the band; a solve pays for a wider one."""
        reach = self.high - self.low
        width = reach if terms == "all" else max(48, reach // 6)
        extent = self.wanted[-1] - self.wanted[0] + 1
        tile = (self.wanted - self.wanted[0]) * -(-extent // width) // extent
        edges = [*np.flatnonzero(np.diff(tile, prepend=-1)), len(tile)]
        return [
            _Tile(
                slice(a, b),
                self.wanted[a:b],
                slice(self.wanted[a] + self.low, self.wanted[b - 1] + self.high + 1),
            )
            for a, b in pairwise(edges)
        ]

    def _slices(
        self, spectra: Complex, bins: slice, inverse: Array, tiles: list[_Tile]
    ) -> Iterator[tuple[Complex, Complex]]:
        """Each frequency's matrix [source, receiver], valid within any tile, and its K(kx)."""
        widest = max(tile.span.stop - tile.span.start for tile in tiles)
        # Rows overlap in memory outside the band, where all are zero.
        pitch = widest + self.longest + 1
        store = np.zeros((self.count + 2) * (pitch + 1), np.complex64)
        size = store.itemsize
        matrix = as_strided(store[pitch:], (self.count, self.count), (pitch * size, size))
        shape, start = self.swapped.shape, pitch - self.longest
        band = as_strided(store[start:], shape, ((pitch + 1) * size, size))
        first = self.columns.start - self.grid.half + self.longest
        columns = slice(first, first + self._shape[1])
        rows, offsets = np.nonzero(self.swapped)
        target = start + rows * (pitch + 1) + offsets
        origin = start + (rows + offsets - self.longest) * (pitch + 1) + 2 * self.longest - offsets

        length = fft.next_fast_len(widest + 2 * self.grid.reach)
        kx = 2 * np.pi * fft.fftfreq(length, self.grid.spacing)
        operators = self.grid.surface_operator(kx, self.depths, bins)
        operators *= (self.grid.spacing * inverse[:, None]).astype(np.complex64)
        slices = np.ascontiguousarray(spectra[self.live, self.columns].transpose(2, 0, 1))
        for shots, omega, operator in zip(
            slices, self.grid.axis.omega[bins], operators, strict=True
        ):
            band[:, columns] = real_product(self.onto, self._continued(shots, omega))
            store[target] = store[origin]
            yield matrix, operator

    def _continued(self, shots: Complex, omega: complex) -> Complex:
        """[shot, column], followed by copies of the end shots that follow the seabed's dip."""
        more = [
            shots[end] * (gain * np.exp(np.complex64(-1j * omega) * delay))
            for end, delay, gain in self.ends
        ]
        return np.concatenate([shots, *more]) if more else shots

    def _shots(self, matrix: Complex, tile: _Tile) -> Complex:
        """The tile's shots as [shot, offset]."""
        return _by_offset(matrix[:, tile.span], tile, len(self.taper), tile.stations)

    def _spread(self, tile: _Tile, shots: Complex, length: int) -> Complex:
        """[shot, offset] as [shot, station], tapered."""
        rows = np.zeros((len(shots), length), np.complex64)
        windows = np.lib.stride_tricks.sliding_window_view(rows, len(self.taper), 1, writeable=True)
        windows[np.arange(len(shots)), tile.stations - tile.stations[0]] = shots * self.taper
        return rows

    def _bounced(
        self, matrix: Complex, operator: Complex, tile: _Tile, shots: Complex, last: bool
    ) -> Complex:
        """(X K) D as [shot, offset]; only for the recorded offsets, if it is the `last` product."""
        down = _filtered(self._spread(tile, shots, len(operator)), operator)
        square = matrix[tile.span, tile.span]
        size = len(square)
        first, stop = 0, size
        if last:
            first, stop = self.recorded.start, size - len(self.taper) + self.recorded.stop
        result = np.zeros((len(shots), size), np.complex64)
        step = max(64, self.longest // 3)
        for a in range(first, stop, step):
            b = min(a + step, stop)
            inner = slice(max(0, a - self.longest), min(size, b + self.longest))
            np.matmul(down[:, inner], square[inner, a:b], out=result[:, a:b])
        return _by_offset(result, tile, len(self.taper), np.arange(len(shots)))

    def _solved(self, matrix: Complex, operator: Complex, tile: _Tile, shots: Complex) -> Complex:
        """Every term at once: X (1 - K D) = shots, less the shots themselves."""
        square = matrix[tile.span, tile.span]
        size = len(square)
        edge = fade(
            1 - np.minimum(np.arange(1, size + 1), np.arange(size, 0, -1)) / (self.grid.reach / 2)
        )
        system = np.zeros((size, len(operator)), np.complex64)
        system[:, :size] = square.T
        system = _filtered(system, -operator)[:, :size] * edge
        system[np.diag_indices(size)] += 1
        rows = self._spread(tile, shots, size)
        # LAPACK reads `system` transposed, and undoes that at no cost.
        factors = linalg.lu_factor(system.T, overwrite_a=True, check_finite=False)
        total = linalg.lu_solve(factors, rows.T, trans=1, check_finite=False).T - rows
        return _by_offset(total, tile, len(self.taper), np.arange(len(shots)))

    def _at_shots(self, series: Complex) -> Complex:
        """[frequency, station, column] as [own shot, every column, frequency]."""
        result = np.zeros((len(self.back), len(self.grid.offsets), len(series)), np.complex64)
        back = sparse.csr_array(self.back)
        table = series.transpose(1, 2, 0).reshape(len(self.wanted), -1)
        result[:, self.columns] = real_product(back, table).reshape(len(result), -1, len(series))
        return result


def line_sample(block: Block, grid: Grid, delay: float, interval: float) -> Sample:
    """A sample of the shot in a short stretch whose near offsets have most shots over them."""
    alive = np.flatnonzero(block.live.any(axis=1))
    towards = np.sign(grid.recorded_offsets(block)[block.live]).mean()
    shot = alive[round((0.5 - 0.3 * towards) * (len(alive) - 1))]
    gather, own = block.gather(shot), slice(shot, shot + 1)
    seabed, datum = seabed_time(gather, delay), Datum(delay, near_depths(gather))
    longest = sampled_offset(grid, gather.offsets[gather.live].min(), seabed)
    grid = replace(grid, half=min(grid.half, int(1.2 * longest / grid.spacing) + grid.reach))
    within = block.offsets <= grid.spacing * (grid.half - grid.reach + 0.01)
    block = replace(block, live=block.live & within)
    spectra = to_grid(block, slice(None), grid, datum, interval)
    columns = sampled_columns(block.shots(own), grid, seabed)
    # With the origin on the shot, the shot is a station.
    origin = np.array([block.sources[shot, 0], 0, 0])
    block = replace(block, sources=block.sources - origin, receivers=block.receivers - origin)
    stretch = Stretch(
        block, own, seabed_times(block, delay), grid, datum.depths, interval, 0.4 * longest
    )
    series = list(stretch.krylovs(spectra))
    basis = np.array([part.vectors[0].T[columns - grid.half - stretch.low] for part in series])
    direct = abs(grid.offsets[columns]) / grid.conditions.velocity
    return Sample(basis, np.array([part.bounce[0] for part in series]), direct, seabed + delay)


def _seabed_trend(
    shots: Real, seabed: Real, beyond: Real, direct: Real, grid: Grid
) -> tuple[Real, Real]:
    """The seabed's delay and gain [shot, column], from the shot at 0 to those `beyond` it.

    The slope is the median over pairs of the last shots, and is let go where they scatter.
    """
    near = abs(shots) <= _TREND_METRES
    x, t = shots[near], seabed[near]
    first, second = np.nonzero(x[:, None] - x > 0.3 * np.ptp(x))
    slope = np.median((t[first] - t[second]) / (x[first] - x[second])) if len(x) > 3 else 0.0
    level = np.median(t - slope * x)
    slope /= 1 + (np.median(abs(t - slope * x - level)) / 0.006) ** 4
    midpoints = np.r_[0, beyond][:, None] + 0.5 * grid.conditions.velocity * direct
    times = np.hypot(np.maximum(level + slope * midpoints, 0.4 * level), direct)
    return (times[1:] - times[0]).astype(np.float32), np.sqrt(
        times[0] / times[1:], dtype=np.float32
    )


def _filtered(rows: Complex, operator: Complex) -> Complex:
    waves = fft.fft(rows, overwrite_x=True)
    waves *= operator
    return fft.ifft(waves, overwrite_x=True)


def _by_offset(table: Complex, tile: _Tile, count: int, rows: Indices) -> Complex:
    """The `rows` of [row, station of the tile], each cut to its own shot's offsets."""
    windows = np.lib.stride_tricks.sliding_window_view(table, count, axis=1)
    return windows[rows, tile.stations - tile.stations[0]]
