"""The Wiener filter that divides a ghost out of plane waves, `[wavenumber, frequency]`.

With G the ghost, N the noise's power and S the upgoing wave's, the filter is G* / (|G|² + N/S).
N and S are measured in the waves themselves, on a grid of coarse cells.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Real
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.waves import sea_reflectivity

T = dict(
    cf=0.8,
    ck=0.011,
    Nr=5,
    Ns=5,
    col=1,
    rev=1,
    f0=2.5,
    delta=0.003,
    cap=1.0,
    decay=6.0,
    px=1.0,
    beyond=300,
    far=600,
    ext="burg",
    win=300,
    pad=1.25,
    q=0.25,
    sorder=3,
    spad=32,
    gate=2.5,
    margin=0.03,
)


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """The plane waves of `size` traces, `spacing` apart, on a frequency `axis`.

    `lean` is +1 if events mostly arrive later as the trace index rises, as on a cable that starts
    at the gun, -1 if earlier, and 0 if either. Aliased waves are taken to lean that way.
    """

    axis: FrequencyAxis
    size: int
    spacing: float
    velocity: float
    lean: int = 0

    @cached_property
    def _wavenumbers(self) -> Real:
        return 2 * np.pi * fft.fftfreq(self.size, self.spacing)

    @cached_property
    def _centres(self) -> Real:
        """At each frequency, the middle of the range of wavenumbers that the traces stand for."""
        half = 0.5 * self.axis.omega.real / self.velocity
        return -self.lean * np.minimum(half, 0.8 * np.pi / self.spacing)

    def kx(self, shift: float = 0.0) -> Real:
        """[wavenumber, frequency], with aliases resolved, and `shift` added."""
        return self._unwrapped(self._wavenumbers, self._centres) + shift

    def _unwrapped(self, wavenumbers: Real, centres: Real) -> Real:
        period = 2 * np.pi / self.spacing
        return wavenumbers[:, None] - period * np.rint((wavenumbers[:, None] - centres) / period)

    def ghost(self, depth: float, sigma: float | None = None, shift: float = 0.0) -> Complex:
        """G = 1 - r exp(-2iqz)."""
        r = sea_reflectivity(self.axis.omega, sigma)
        return self._delays(2 * depth, -r, 1 - r, shift)

    def rise(self, height: float, shift: float = 0.0) -> Complex:
        """exp(-iqh), which lifts an upgoing wave by h. If h < 0, nothing is let grow."""
        ones = np.ones(self.axis.bins)
        return self._delays(height, ones, ones, shift)

    def _delays(self, path: float, scale: Complex, base: Complex, shift: float) -> Complex:
        k = self.axis.omega / self.velocity
        rows = [k.real, k.imag, self._centres, scale.real, scale.imag, base.real, base.imag]
        result = np.empty((self.size, self.axis.bins), np.complex64)
        _delays(
            self._wavenumbers.astype(np.float32),
            np.array(rows, np.float32),
            *np.float32([2 * np.pi / self.spacing, shift, path]),
            result.view(np.float32),
        )
        return result

    @cached_property
    def _cells(self) -> tuple[int, int]:
        """How many cells lie along the wavenumbers, and how many bins each has."""
        rows = round(2 * np.pi / self.spacing / T["ck"])
        bins = round(T["cf"] * self.axis.padded * self.axis.dt)
        return max(1, min(max(rows, 16), self.size // 4)), max(2, bins)

    def power(self, waves: Complex) -> Real:
        """The mean of |waves|² around each cell."""
        rows, bins = self._cells
        sums = _row_power(waves.view(np.float32), rows)
        starts = np.arange(0, self.axis.bins, bins)
        cells = np.add.reduceat(sums, 2 * starts, axis=1) / np.diff(starts, append=self.axis.bins)
        cells = cells + np.roll(cells, 1, axis=0) + np.roll(cells, -1, axis=0)
        cells = np.concatenate([cells[:, :1], cells, cells[:, -1:]], axis=1)
        return (cells[:, :-2] + cells[:, 1:-1] + cells[:, 2:]) / 9

    @cached_property
    def cell_frequencies(self) -> Real:
        bins = self._cells[1]
        middles = np.arange(0, self.axis.bins, bins) + (bins - 1) / 2
        return middles / (self.axis.padded * self.axis.dt)

    @cached_property
    def cell_wavenumbers(self) -> Real:
        rows = self._cells[0]
        middles = ((np.arange(rows) + 0.5) / rows - 0.5 / self.size) * 2 * np.pi / self.spacing
        centres = np.interp(self.cell_frequencies, self.axis.frequencies, self._centres)
        return self._unwrapped(middles, centres)

    def spread(self, cells: Real) -> Real:
        """Values on the cells, interpolated to [wavenumber, frequency]."""
        places = np.interp(self.axis.frequencies, self.cell_frequencies, range(cells.shape[1]))
        left = places.astype(int)
        right, share = np.minimum(left + 1, cells.shape[1] - 1), (places - left).astype(np.float32)
        cells = cells.astype(np.float32)
        rows = cells.take(left, axis=1) * (1 - share) + cells.take(right, axis=1) * share
        return _between_rows(rows, self.size)


def noise_floor(power: Real, axis: int) -> Real:
    """Noise is level along `axis` of the cells' power, where signal is not."""
    rank = int(T["q"] * power.shape[axis])
    return 1.2 * np.partition(power, rank, axis=axis).take([rank], axis=axis)


def noise_to_signal(power: Real, noise: Real, ghost_power: Real) -> Real:
    """N/S on the cells, at most 1. S is the power above the noise, without the ghost."""
    above = noise * ghost_power
    return above / np.maximum(power - noise, above + 1e-30)


def divide(waves: Complex, ghost: Complex, damping: Real) -> None:
    """In place, waves G* / (|G|² + damping).

    Damping only holds back amplification: it never lifts the denominator above 1.
    """
    _divide(waves.view(np.float32), ghost.view(np.float32), damping)


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _delays(
    wavenumbers: Real, rows: Real, period: float, shift: float, path: float, result: Real
) -> None:
    """base + scale (exp(-iq path) - 1), in arithmetic that vectorises and is exact near q = 0."""
    one, two, half = np.float32(1), np.float32(2), np.float32(0.5)
    turn, part = np.float32(2 * np.pi), np.float32(1 / 32)
    kr, ki, centres, sr, si, br, bi = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5], rows[6]
    real, imag = np.empty_like(kr), np.empty_like(kr)
    for row in range(len(wavenumbers)):
        k, out = wavenumbers[row], result[row]
        for f in range(len(kr)):
            kx = k - period * np.floor((k - centres[f]) / period + half) + shift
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
def _row_power(values: Real, cells: int) -> Real:
    sums = np.zeros((cells, values.shape[1]), np.float32)
    for cell in range(cells):
        first, stop = cell * len(values) // cells, (cell + 1) * len(values) // cells
        total, share = sums[cell], np.float32(1 / (stop - first))
        for row in range(first, stop):
            line = values[row]
            for n in range(len(line)):
                total[n] += share * line[n] * line[n]
    return sums


@numba.njit(cache=True, nogil=True, fastmath=True)
def _between_rows(cells: Real, size: int) -> Real:
    result = np.empty((size, cells.shape[1]), np.float32)
    for row in range(size):
        place = (row + 0.5) * len(cells) / size - 0.5 + len(cells)
        below, above = cells[int(place) % len(cells)], cells[(int(place) + 1) % len(cells)]
        share, out = np.float32(place - int(place)), result[row]
        for f in range(len(out)):
            out[f] = below[f] + share * (above[f] - below[f])
    return result


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _divide(waves: Real, ghost: Real, damping: Real) -> None:
    for row in range(len(damping)):
        w, g, d = waves[row], ghost[row], damping[row]
        for f in range(len(d)):
            a, b, c, e = w[2 * f], w[2 * f + 1], g[2 * f], g[2 * f + 1]
            power = c * c + e * e
            scale = np.float32(1) / max(power, min(power + d[f], np.float32(1)), np.float32(1e-12))
            w[2 * f], w[2 * f + 1] = (a * c + b * e) * scale, (b * c - a * e) * scale
