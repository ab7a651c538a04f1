"""The plane waves of a cable, `[wavenumber, frequency]`, and coarse cells to measure them on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numba
import numpy as np
from scipy import fft

from upwave.physics.arrays import Array, Complex, Real
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.waves import sea_reflectivity

# The size of a cell, in radians per metre and in hertz.
_CELL_WAVENUMBER, _CELL_FREQUENCY = 0.011, 0.8


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The plane waves of `size` traces, `spacing` apart, on a frequency `axis`.

    `lean` is +1 if events mostly arrive later as the trace index rises, as on a cable that starts
    at the gun, -1 if earlier, and 0 if either. Aliased waves are taken to lean that way. A grid may
    hold only a `part` of the waves, and the steep ones of one `side`. Where a method takes a `shift`, it is added to the wavenumbers, and may vary with frequency.
    """

    axis: FrequencyAxis
    size: int
    spacing: float
    velocity: float
    lean: int = 0
    part: Literal["whole", "gentle", "steep"] = "whole"
    side: int = 0

    @cached_property
    def wavenumbers(self) -> Real:
        return 2 * np.pi * fft.fftfreq(self.size, self.spacing)

    @property
    def period(self) -> float:
        """How far apart the aliases of a wavenumber lie."""
        return 2 * np.pi / self.spacing

    @cached_property
    def centres(self) -> Real:
        """At each frequency, the middle of the range of wavenumbers that the traces stand for."""
        sine = 0.7 * self.side if self.part == "steep" else 0.25 * self.lean
        return -sine * self.axis.omega.real / self.velocity

    @property
    def aliased_from(self) -> float:
        """The frequency at which a grazing wave leaves the range of a grid that is not steep."""
        return self.velocity / self.spacing / (1.5 if self.lean else 2)

    @cached_property
    def kx(self) -> Real:
        """[wavenumber, frequency], with aliases resolved."""
        return self._resolved(self.wavenumbers.astype(np.float32), self.centres.astype(np.float32))

    def _resolved(self, wavenumbers: Real, centres: Real) -> Real:
        aliases = np.rint((wavenumbers[:, None] - centres) / self.period)
        return wavenumbers[:, None] - self.period * aliases

    def ghost(self, depth: float, sigma: float | None = None, shift: Real | float = 0.0) -> Complex:
        """G = 1 - r exp(-2iqz)."""
        r = sea_reflectivity(self.axis.omega, sigma)
        return self._delays(2 * depth, -r, 1 - r, shift)

    def rise(self, height: float, shift: Real | float = 0.0) -> Complex:
        """exp(-iqh), which lifts an upgoing wave by h. If h < 0, nothing is let grow."""
        ones = np.ones(self.axis.bins)
        return self._delays(height, ones, ones, shift)

    def _delays(self, path: float, scale: Array, base: Array, shift: Real | float) -> Complex:
        k = self.axis.omega / self.velocity
        rows = k.real, k.imag, self.centres, scale.real, scale.imag, base.real, base.imag
        result = np.empty((self.size, self.axis.bins), np.complex64)
        _delays(
            self.wavenumbers.astype(np.float32),
            np.array([*rows, shift + 0 * k.real], np.float32),
            np.float32(self.period),
            np.float32(path),
            result.view(np.float32),
        )
        return result

    @cached_property
    def _cell_rows(self) -> int:
        return 2 * max(1, min(max(round(self.period / _CELL_WAVENUMBER / 2), 8), self.size // 8))

    @cached_property
    def _row_cells(self) -> tuple[Array, Real]:
        """Each wavenumber's cell, alike for both signs, and the weight of a row in each cell."""
        cells = np.rint(self._cell_rows * fft.fftfreq(self.size)).astype(int) % self._cell_rows
        return cells, (1 / np.bincount(cells)).astype(np.float32)

    @cached_property
    def _cell_edges(self) -> Array:
        bins = max(2, round(_CELL_FREQUENCY * self.axis.padded * self.axis.dt))
        return np.append(np.arange(0, self.axis.bins, bins), self.axis.bins)

    @cached_property
    def cell_frequencies(self) -> Real:
        edges = self._cell_edges
        return (edges[:-1] + edges[1:] - 1) / (2 * self.axis.padded * self.axis.dt)

    @cached_property
    def cell_wavenumbers(self) -> Real:
        middles = np.arange(self._cell_rows) / self._cell_rows
        return self._resolved(middles * self.period, self.at_cells(self.centres))

    def at_cells(self, values: Real | float) -> Real:
        """A function of frequency, at the cells' frequencies."""
        frequencies = self.axis.frequencies
        return np.interp(self.cell_frequencies, frequencies, values + 0 * frequencies)

    def power(self, waves: Complex) -> Real:
        """The mean of |waves|² over each cell and the eight around it."""
        edges = self._cell_edges
        sums = _row_power(waves.view(np.float32), *self._row_cells)
        cells = np.add.reduceat(sums, 2 * edges[:-1], axis=1) / np.diff(edges)
        cells = np.concatenate([cells[-1:], cells, cells[:1]])
        cells = cells[:-2] + cells[1:-1] + cells[2:]
        cells = np.concatenate([cells[:, :1], cells, cells[:, -1:]], axis=1)
        return (cells[:, :-2] + cells[:, 1:-1] + cells[:, 2:]) / 9

    def spread(self, cells: Real) -> Real:
        """Values on the cells, interpolated to [wavenumber, frequency]."""
        columns = np.arange(cells.shape[1])
        places = np.interp(self.axis.frequencies, self.cell_frequencies, columns)
        left = places.astype(int)
        right, share = np.minimum(left + 1, columns[-1]), (places - left).astype(np.float32)
        cells = cells.astype(np.float32)
        rows = cells.take(left, axis=1) * (1 - share) + cells.take(right, axis=1) * share
        return _between_rows(rows, self.size)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _delays(wavenumbers: Real, rows: Real, period: float, path: float, result: Real) -> None:
    """base + scale (exp(-iq path) - 1), in arithmetic that vectorises and is exact near q = 0."""
    one, two, half = np.float32(1), np.float32(2), np.float32(0.5)
    turn, part = np.float32(2 * np.pi), np.float32(1 / 32)
    kr, ki, centres, sr, si, br, bi = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6]
    shifts, real, imag = rows[7], np.empty_like(kr), np.empty_like(kr)
    for row in range(len(wavenumbers)):
        k, out = wavenumbers[row], result[row]
        for f in range(len(kr)):
            kx = k - period * np.floor((k - centres[f]) / period + half) + shifts[f]
            a, b = (kr[f] - kx) * (kr[f] + kx) - ki[f] * ki[f], abs(two * kr[f] * ki[f])
            large = np.sqrt(half * (np.sqrt(a * a + b * b) + abs(a)) + np.float32(1e-20))
            small = half * b / large
            phase = -path * (large if a > 0 else small)
            loss = min(abs(path) * (small if a > 0 else large), np.float32(16))
            real[f], imag[f] = -part * loss, part * (phase - turn * np.floor(phase / turn + half))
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
