"""The f-k grid of a cable, `[wavenumber, frequency]`, and coarse cells for measuring powers."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numba
import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Array, Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.water_waves import sea_reflectivity

# Radians a dominant wavelength across a cell, over which powers are averaged.
_CELL_WAVENUMBER = 0.44
# Cycles a dominant period across a cell: fine enough to follow a notch.
_CELL_FREQUENCY = 0.0216


@dataclass(frozen=True)
class FkGrid:
    """The f-k grid of `size` traces, `spacing` apart, on a frequency `axis`.

    `period` is the signal's dominant one, in seconds.

    `lean` is +1 if events mostly arrive later as the trace index rises, as on a cable that starts
    at the gun, -1 if earlier, and 0 if either. Aliased waves are taken to lean that way. A grid may
    hold only a `part` of the waves, and of the steep ones only those on one `side` of the gun.
    """

    axis: FrequencyAxis
    size: int
    spacing: float
    velocity: float
    period: float
    lean: int = 0
    part: Literal["whole", "gentle", "steep"] = "whole"
    side: int = 0

    @property
    def wavelength(self) -> float:
        return self.period * self.velocity

    @cached_property
    def k(self) -> Real:
        """The real part of ω/c."""
        return (self.axis.omega.real / self.velocity).astype(np.float32)

    @property
    def kx(self) -> Real:
        """[wavenumber, frequency], each as the alias nearest to the waves that the grid holds."""
        return _wavenumbers(self)

    @property
    def aliased_from(self) -> float:
        """The frequency at which a grazing wave leaves the range of a grid that is not steep."""
        return self.velocity / self.spacing / (1.5 if self.lean else 2)

    def ghost(self, depth: float, sigma: float | None = None, kx: Real | None = None) -> Complex:
        """G = 1 - r exp(-2iqz), for the grid's own wavenumbers unless others are given."""
        if kx is None:
            return _own_ghost(self, depth, sigma)
        return self._ghost(depth, sigma, kx)

    def _ghost(self, depth: float, sigma: float | None, kx: Real | None) -> Complex:
        r = sea_reflectivity(self.axis.omega, sigma)
        return self._delays(2 * depth, -r, 1 - r, kx)

    def rise(self, height: float, kx: Real | None = None) -> Complex:
        """exp(-iqh), which lifts an upgoing wave by h. If h < 0, nothing is let grow."""
        ones = np.ones(self.axis.bins)
        return self._delays(height, ones, ones, kx)

    def _delays(self, path: float, scale: Array, base: Array, kx: Real | None) -> Complex:
        k = self.axis.omega / self.velocity
        columns = np.array([k.real, k.imag, scale.real, scale.imag, base.real, base.imag], "f4")
        result = np.empty((self.size, self.axis.bins), np.complex64)
        _delays(self.kx if kx is None else kx, columns, np.float32(path), result.view(np.float32))
        return result

    @cached_property
    def _cell_rows(self) -> int:
        half = round(np.pi * self.wavelength / self.spacing / _CELL_WAVENUMBER)
        return 2 * max(1, min(max(half, 8), self.size // 8))

    @cached_property
    def _row_cells(self) -> tuple[Array, Real]:
        """Each wavenumber's cell, alike for both signs, and the weight of a row in each cell."""
        cells = np.rint(self._cell_rows * fft.fftfreq(self.size)).astype(int) % self._cell_rows
        return cells, (1 / np.bincount(cells)).astype(np.float32)

    @cached_property
    def _cell_edges(self) -> Array:
        bins = max(2, round(_CELL_FREQUENCY * self.axis.padded * self.axis.dt / self.period))
        return np.append(np.arange(0, self.axis.bins, bins), self.axis.bins)

    @cached_property
    def cell_frequencies(self) -> Real:
        edges = self._cell_edges
        return ((edges[:-1] + edges[1:] - 1) / (2 * self.axis.padded * self.axis.dt)).astype("f4")

    def at_cells(self, values: Real) -> Real:
        """The `values[wavenumber, frequency]` in the middle of each cell."""
        rows = np.rint(self.size * fft.fftfreq(self._cell_rows)).astype(int)
        return values[np.ix_(rows, (self._cell_edges[:-1] + self._cell_edges[1:]) // 2)]

    def power(self, waves: Complex) -> Real:
        """The mean of |waves|² over each cell and the eight around it."""
        edges = self._cell_edges
        sums = _row_power(waves.view(np.float32), *self._row_cells)
        cells = np.add.reduceat(sums, 2 * edges[:-1], axis=1) / np.float32(9 * np.diff(edges))
        cells = np.concatenate([cells[-1:], cells, cells[:1]])
        cells = cells[:-2] + cells[1:-1] + cells[2:]
        cells = np.concatenate([cells[:, :1], cells, cells[:, -1:]], axis=1)
        return cells[:, :-2] + cells[:, 1:-1] + cells[:, 2:]

    def spread(self, cells: Real) -> Real:
        """Values on the cells, interpolated to [wavenumber, frequency]."""
        columns = np.arange(cells.shape[1])
        places = np.interp(self.axis.frequencies, self.cell_frequencies, columns)
        left = places.astype(int)
        right, share = np.minimum(left + 1, columns[-1]), (places - left).astype(np.float32)
        cells = cells.astype(np.float32, copy=False)
        rows = cells.take(left, axis=1) * (1 - share) + cells.take(right, axis=1) * share
        return _between_rows(rows, self.size)


def nearest_alias(kx: Real, centres: Real, spacing: float, shift: float = 0.0) -> Real:
    """Of the aliases of kx + `shift` on samples `spacing` apart, those nearest the `centres`."""
    flat, middles = (np.ascontiguousarray(values, np.float32).ravel() for values in (kx, centres))
    period = np.float32(2 * np.pi / spacing)
    return _nearest_alias(flat, middles, period, np.float32(shift)).reshape(kx.shape)


@lru_cache(maxsize=3)
def _own_ghost(grid: FkGrid, depth: float, sigma: float | None) -> Complex:
    """The shots of a cable share it, so it must not be changed."""
    return grid._ghost(depth, sigma, None)


@lru_cache(maxsize=3)
def _wavenumbers(grid: FkGrid) -> Real:
    sine = 0.7 * grid.side if grid.part == "steep" else 0.25 * grid.lean
    plain = 2 * np.pi * fft.fftfreq(grid.size, grid.spacing)[:, None]
    kx, centres = np.broadcast_arrays(plain, -sine * grid.k)
    return nearest_alias(kx, centres, grid.spacing)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _nearest_alias(kx: Real, centres: Real, period: np.float32, shift: np.float32) -> Real:
    result, inverse = np.empty_like(kx), np.float32(1) / period
    for n in range(len(kx)):
        plain = kx[n] + shift
        result[n] = plain + period * np.floor((centres[n] - plain) * inverse + np.float32(0.5))
    return result


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _delays(wavenumbers: Real, columns: Real, path: np.float32, result: Real) -> None:
    """base + scale (exp(-iq path) - 1), in arithmetic that vectorises and is exact near q = 0."""
    one, two, half = np.float32(1), np.float32(2), np.float32(0.5)
    turn, part = np.float32(2 * np.pi), np.float32(1 / 32)
    kr, ki, sr, si, br, bi = columns[0], columns[1], columns[2], columns[3], columns[4], columns[5]
    real, imag = np.empty_like(kr), np.empty_like(kr)
    for row in range(len(wavenumbers)):
        k, out = wavenumbers[row], result[row]
        for f in range(len(kr)):
            kx = k[f]
            a, b = (kr[f] - kx) * (kr[f] + kx) - ki[f] * ki[f], abs(two * kr[f] * ki[f])
            large = np.sqrt(half * (np.sqrt(a * a + b * b) + abs(a)) + np.float32(1e-20))
            small = half * b / large
            phase = -path * (large if a > 0 else small)
            loss = min(abs(path) * (small if a > 0 else large), np.float32(16))
            real[f], imag[f] = -part * loss, part * (phase - turn * np.floor(phase / turn + half))
        # A Taylor series for a 32nd of the exponent, and then five doublings.
        for f in range(len(kr)):
            x, y = real[f], imag[f]
            u, v = x * np.float32(1 / 6), y * np.float32(1 / 6)
            for term in range(5, 0, -1):
                share = one / np.float32(term)
                u, v = (x + x * u - y * v) * share, (y + x * v + y * u) * share
            for _ in range(5):
                u, v = u * (two + u) - v * v, two * v * (one + u)
            real[f], imag[f] = u, v
        for f in range(len(kr)):
            out[2 * f] = br[f] + sr[f] * real[f] - si[f] * imag[f]
            out[2 * f + 1] = bi[f] + sr[f] * imag[f] + si[f] * real[f]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _row_power(values: Real, cells: Array, shares: Real) -> Real:
    sums = np.zeros((shares.size, values.shape[1]), np.float32)
    for row in range(len(values)):
        total, share, line = sums[cells[row]], shares[cells[row]], values[row]
        for n in range(len(line)):
            total[n] += share * line[n] * line[n]
    return sums


@numba.njit(cache=True, nogil=True, fastmath=True)
def _between_rows(cells: Real, size: int) -> Real:
    result = np.empty((size, cells.shape[1]), np.float32)
    for row in range(size):
        place = row * len(cells) / size
        below, above = cells[int(place) % len(cells)], cells[(int(place) + 1) % len(cells)]
        share, out = np.float32(place - int(place)), result[row]
        for f in range(len(out)):
            out[f] = below[f] + share * (above[f] - below[f])
    return result
