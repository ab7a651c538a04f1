"""One frequency of a line as a banded matrix over stations, and the series on it.

Rows are sources and columns are receivers, so a shot X gains one bounce as (X K) D. Shots are
taken a tile at a time, so that each product is dense and holds little that is outside the band.
"""

from dataclasses import dataclass
from itertools import pairwise

import numba
import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft

from upwave.physics.core.arrays import Complex, Indices, Mask, Real
from upwave.physics.core.tapers import fade
from upwave.physics.multiples.prediction.banded_solve import BLOCK, solve_banded
from upwave.physics.multiples.prediction.offset_grid import Terms
from upwave.physics.multiples.prediction.passivity import bounded_spectra

# The fewest stations that K's response spans on either side.
_LEAST_MARGIN = 32
# The stations over which a solve fades the edges of its tile. Fewer would echo guided waves.
_EDGE = 20
# The stations by which K widens the band in a solve. Its response is weak beyond them.
_WIDENING = 32


@dataclass(frozen=True, eq=False)
class Reach:
    """A shot bounces at the offsets `low` to `high`, in stations, with the weights `taper`.

    `recorded` picks from these the offsets at which its multiples are wanted.
    """

    low: int
    high: int
    taper: Real
    recorded: slice


@dataclass(frozen=True, eq=False)
class _Tile:
    """Some `shots`, the stations `span` that they reach, and each one's first place in it."""

    shots: slice
    span: slice
    starts: Indices


class Banded:
    """The work space for the shots at the stations `wanted`.

    `band` is [station, offset], to be filled for each frequency. Where `swapped`, it takes the
    value of the reciprocal trace.
    """

    def __init__(self, swapped: Mask, wanted: Indices, reach: Reach, terms: Terms) -> None:
        self.swapped, self.reach, self.terms = swapped, reach, terms
        count, self.half = len(swapped), swapped.shape[1] // 2
        # Narrow tiles waste few products, but a solve pays for itself only on a wide one.
        length = reach.high - reach.low
        width = length if terms == "all" else max(40, length // 8) * min(3, _stride(wanted))
        extent = wanted[-1] - wanted[0] + 1
        tile = (wanted - wanted[0]) * -(-extent // width) // extent
        self.tiles = [
            _Tile(
                slice(a, b),
                slice(wanted[a] + reach.low, wanted[b - 1] + reach.high + 1),
                wanted[a:b] - wanted[a],
            )
            for a, b in pairwise([*np.flatnonzero(np.diff(tile, prepend=-1)), len(tile)])
        ]
        widest = max(tile.span.stop - tile.span.start for tile in self.tiles)
        self.margin = max(_LEAST_MARGIN, length // 4)
        # A solve filters a block of the band at a time, and a product the whole tile.
        filtering = min(widest, length + BLOCK + _WIDENING) if terms == "all" else widest
        self.length = fft.next_fast_len(filtering + self.margin, real=True)
        self._taper = np.pad(reach.taper, (self.half + reach.low, self.half - reach.high))
        # Skewed, the padded band reads as a dense matrix within any tile, and BLAS takes it so.
        store = np.zeros((count + 1, widest + self.half + 2), np.complex64)
        self.band = store[:count, : swapped.shape[1]]
        self._store = store
        steps = store.strides[0] - store.itemsize, store.itemsize
        self.matrix = as_strided(store.ravel()[self.half :], (count, count), steps)

    def reciprocate(self) -> None:
        """Complete the band, and taper it: the aperture holds at both ends of a multiple's path."""
        _swap_kernel(self._store, self.swapped, self._taper)

    def series(self, operator: Complex, out: Complex) -> None:
        """D K D + D K D K D + ... into `out[shot, recorded offset]`; `operator` is K(kx)."""
        for tile in self.tiles:
            if self.terms == "all":
                total = self._solved(operator, tile)
            else:
                total = self._bounced(operator, tile, None, self.terms == 1)
                for term in range(2, self.terms + 1):
                    total = self._bounced(operator, tile, total, term == self.terms)
            _cut_kernel(total, tile.starts + self.reach.recorded.start, out[tile.shots])

    def first_shot(self) -> tuple[Complex, Complex]:
        """The first wanted shot, and the matrix of the stations that it reaches."""
        first = self.tiles[0].span.start
        span = slice(first, first + len(self.reach.taper))
        return self.matrix[first - self.reach.low, span], self.matrix[span, span]

    def _shots(self, tile: _Tile, added: Complex | None, length: int) -> Complex:
        """[shot, station]: the data and what is `added` to them, tapered to each shot's reach."""
        rows = np.zeros((len(tile.starts), length), np.complex64)
        stations = tile.span.start - self.reach.low + tile.starts
        columns = np.full(len(stations), self.half + self.reach.low)
        whole = np.ones_like(self.reach.taper)
        _add_kernel(self._store, stations, columns, whole, tile.starts, rows)
        if added is not None:
            _add_kernel(
                added, np.arange(len(rows)), tile.starts, self.reach.taper, tile.starts, rows
            )
        return rows

    def _bounced(
        self, operator: Complex, tile: _Tile, added: Complex | None, last: bool
    ) -> Complex:
        """(X K) D as [shot, station]; only the recorded offsets, if it is the `last` product."""
        return self.product(filtered(self._shots(tile, added, self.length), operator), tile, last)

    def product(self, rows: Complex, tile: _Tile, last: bool) -> Complex:
        square = self.matrix[tile.span, tile.span]
        size = len(square)
        first, stop = 0, size
        if last:
            first, stop = self.reach.recorded.start, tile.starts[-1] + self.reach.recorded.stop
        result = np.empty((len(rows), size), np.complex64)
        # Where the band is narrower than the tile, blocks of columns skip its empty corners.
        blocks = 1 if size < 1.6 * self.half else -(-(stop - first) // max(64, self.half // 2))
        for a, b in pairwise(first + (stop - first) * np.arange(blocks + 1) // blocks):
            inner = slice(max(0, a - self.half), min(size, b + self.half))
            np.matmul(rows[:, inner], square[inner, a:b], out=result[:, a:b])
        return result

    def _solved(self, operator: Complex, tile: _Tile) -> Complex:
        """Every term at once: the X of X (1 - K D) = shots, less the shots themselves."""
        square = self.matrix[tile.span, tile.span]
        size, edge = len(square), edge_taper(len(square)).astype(np.float32)
        below, above = self.reach.high + _WIDENING, _WIDENING - self.reach.low
        # Transposed, so that K acts along the rows.
        system = np.zeros((size, size), np.complex64)
        for first in range(0, size, BLOCK):
            own = slice(first, first + BLOCK)
            band = slice(max(first - below, 0), min(own.stop + above, size))
            part = filtered(square[band, own].T.copy(), -operator)[:, : band.stop - band.start]
            np.multiply(part, edge[band], out=system[own, band])
        system[np.diag_indices(size)] += 1
        rows = self._shots(tile, None, size)
        sides = rows.T.copy()
        solve_banded(system, (below, above), sides, tile.starts, len(self.reach.taper) + _WIDENING)
        solved = sides.T
        return bounded_spectra(solved, rows) - rows


def edge_taper(size: int) -> Real:
    """Weights for so many stations that fade at both ends."""
    return fade(1 - np.minimum(np.arange(1, size + 1), np.arange(size, 0, -1)) / _EDGE)


def filtered(rows: Complex, operator: Complex) -> Complex:
    """Multiply by a function of the wavenumber along the last axis. `rows` is overwritten."""
    waves = fft.fft(rows, operator.shape[-1], overwrite_x=True)
    waves *= operator
    return fft.ifft(waves, overwrite_x=True)


def _stride(stations: Indices) -> int:
    return max(1, round(np.ptp(stations) / max(1, len(stations) - 1)))


@numba.njit(cache=True, nogil=True)
def _swap_kernel(store: Complex, swapped: Mask, taper: Real) -> None:
    half = swapped.shape[1] // 2
    for station in range(len(swapped)):
        for column in range(swapped.shape[1]):
            if swapped[station, column]:
                other = np.uint64(station + column - half)
                store[station, column] = store[other, np.uint64(2 * half - column)]
    for station in range(len(swapped)):
        for column in range(len(taper)):
            store[station, column] *= taper[column]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _add_kernel(
    table: Complex, rows: Indices, columns: Indices, taper: Real, starts: Indices, out: Complex
) -> None:
    for shot in range(len(out)):
        source, target = table[rows[shot], columns[shot] :], out[shot, starts[shot] :]
        for i in range(len(taper)):
            target[i] += source[i] * taper[i]


@numba.njit(cache=True, nogil=True)
def _cut_kernel(table: Complex, starts: Indices, out: Complex) -> None:
    for shot in range(len(out)):
        source = table[shot, starts[shot] :]
        for i in range(out.shape[1]):
            out[shot, i] = source[i]
