"""Finds and estimates erratic noise: what one shot or trace holds and its neighbours do not.

Along the first axis of some short-time spectra, the signal is taken to follow

    s[i + 1] = ρ s[i] + innovation,

where the phase of ρ is the local dip and its size the local coherence. A value is noisy if no
neighbour predicts it nearly as well as the others are predicted. The signal under it is then the
least-squares compromise between what was recorded and what the neighbours predict.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np

from upwave.physics.core.arrays import Array, Complex, Mask, Real

# Misfit over the usual one from which a value may be noisy.
_THRESHOLD = 10.0
# The share of its own power that a noisy value leaves. A diffraction's flank leaves less.
_UNEXPLAINED = 0.7
# Pairs of neighbours along the first axis, and rows beside them, over which ρ is estimated.
_DIP_SPAN = (5, 3, 1, 1)
# Misfit over the usual one that chance gives. Beside sure noise, all beyond it is noise too.
_CHANCE = 2.5
# The weight of the pairs beyond that span.
_SKIRT = 0.03
# A weight that stands for infinity, and whose square single precision still holds.
_HUGE = np.float32(1e8)
_TINY = np.float32(1e-18)


@dataclass(frozen=True, eq=False)
class Fit:
    """The `spectra`, each pair's `rho`, and each value's misfit as an `excess` over the usual."""

    spectra: Complex
    live: Mask
    rho: Complex
    excess: Real

    def noise(self, suspect: Mask) -> Complex:
        """What the `suspect` values hold beyond the signal. It is zero in all others."""
        ratio = np.where(self.live, suspect * np.clip(self.excess - _CHANCE, 0, _HUGE), _HUGE)
        spectra, rho = (x.reshape(len(x), -1) for x in (self.spectra, self.rho))
        return (
            _departures(spectra, rho, ratio.reshape(len(ratio), -1)).reshape(self.spectra.shape)
            * self.live
        )


class Neighbours:
    """Spectra `[i, row, window, frequency]` of a size near 1, of which `live[i, row]` count.

    The usual misfit is the median over `reach` values on either side. `misfit` is each value's
    own, and `power` its power, both smoothed over windows and frequencies.
    """

    def __init__(self, spectra: Complex, live: Mask, reach: int) -> None:
        self.spectra, self.reach = np.ascontiguousarray(spectra), reach
        self.live = live[..., None, None]
        self.power = smoothed(squared(self.spectra))
        self.rho = self._coherence()
        self.misfit = self._misfit()

    @cached_property
    def fit(self) -> Fit:
        return Fit(self.spectra, self.live, self.rho, self.misfit / self._usual(self.misfit))

    @cached_property
    def usual_power(self) -> Real:
        """The power of the signal, also where that peaks over a few values."""
        beside = np.pad(self.power, [(1, 1), (0, 0), (0, 0), (0, 0)], "reflect")
        return np.maximum(self._usual(self.power), 0.5 * np.minimum(beside[:-2], beside[2:]))

    def stands_out(self, least: Real) -> Mask:
        """The live values that no neighbour predicts, with a misfit far above the usual one.

        That misfit must also be above `least`.
        """
        least = np.maximum(least, _UNEXPLAINED * self.power)
        return (self.fit.excess > _THRESHOLD) & (self.misfit > least) & self.live

    def _usual(self, values: Real) -> Real:
        flat = np.where(self.live, values, np.float32(np.inf)).reshape(len(values), -1)
        median = _running_median(flat, self.reach).reshape(values.shape)
        # An event that begins or ends within the reach must not stand out.
        return np.maximum(median, 0.3 * smoothed(median)) + _TINY

    def _coherence(self) -> Complex:
        """ρ for each pair, by least squares in which pairs that it does not fit count less."""
        first, second = self.spectra[:-1], self.spectra[1:]
        products, powers = second * first.conj(), (squared(first) + squared(second)) / 2
        paired = self.live[:-1] & self.live[1:]
        rho: Array = np.ones(first.shape, np.complex64)
        for _ in range(2):
            misfit = smoothed(squared(second - rho * first))
            weights = paired / (misfit + np.float32(1e-4) * self.power[1:] + _TINY)
            total = _around(powers * weights) + np.float32(1e-6)
            rho = _around(products * weights) / total
        return rho

    def _misfit(self) -> Real:
        """The least that a prediction from any one of the four nearest neighbours leaves."""
        least = self.power.copy()
        for lag, rho in ((1, self.rho), (2, self.rho[1:] * self.rho[:-1])):
            earlier, later = np.s_[:-lag], np.s_[lag:]
            for own, other, factor in ((later, earlier, rho), (earlier, later, rho.conj())):
                left = smoothed(squared(self.spectra[own] - factor * self.spectra[other]))
                np.minimum(least[own], left, out=least[own], where=self.live[other])
        return least


def squared(values: Complex) -> Real:
    return np.square(values.real) + np.square(values.imag)


def smoothed(power: Real) -> Real:
    """Averaged with the neighbouring windows and frequencies, which are the last two axes."""
    flat = np.ascontiguousarray(power, np.float32).reshape(-1, *power.shape[-2:])
    return _binomial(flat).reshape(power.shape)


def _around(values: Array) -> Array:
    """A local sum, with a faint wide skirt that decides only where all the near pairs are noisy."""
    near = _box(values, _DIP_SPAN)
    total, step = near.copy(), _DIP_SPAN[0]
    total[step:] += np.float32(_SKIRT) * near[:-step]
    total[:-step] += np.float32(_SKIRT) * near[step:]
    return total


def _box(values: Array, sizes: tuple[int, ...]) -> Array:
    """Sums over boxes. Unlike a running sum, they keep faint values beside strong ones exact."""
    for axis, size in enumerate(sizes):
        if size > 1:
            given = np.moveaxis(values, axis, 0)
            values = values.copy()
            total = np.moveaxis(values, axis, 0)
            for lag in range(1, size // 2 + 1):
                total[lag:] += given[:-lag]
                total[:-lag] += given[lag:]
    return values


@numba.njit(cache=True, nogil=True, fastmath=True)
def _binomial(power: Real) -> Real:
    count, windows, bins = power.shape
    result, line = np.empty_like(power), np.empty(bins + 2, np.float32)
    for n in range(count):
        for window in range(windows):
            before, after = power[n, max(window - 1, 0)], power[n, min(window + 1, windows - 1)]
            own, out = power[n, window], result[n, window]
            for f in range(bins):
                line[f + 1] = before[f] + own[f] + own[f] + after[f]
            line[0], line[bins + 1] = line[1], line[bins]
            for f in range(bins):
                out[f] = (line[f] + line[f + 1] + line[f + 1] + line[f + 2]) * np.float32(1 / 16)
    return result


@numba.njit(cache=True, nogil=True)
def _running_median(values: Real, reach: int) -> Real:
    """Along the first axis, of the finite values. Columns are sorted together, to vectorise."""
    count, columns = values.shape
    size, width = min(2 * reach + 1, count), 256
    result, work = np.empty_like(values), np.empty((size, width), np.float32)
    for first in range(0, columns, width):
        used = min(width, columns - first)
        for row in range(count):
            start = min(max(row - reach, 0), count - size)
            for n in range(size):
                given, last = values[start + n, first : first + used], work[n]
                for column in range(used):
                    last[column] = given[column]
                for place in range(n, 0, -1):
                    low, high = work[place - 1], work[place]
                    for column in range(used):
                        a, b = low[column], high[column]
                        low[column], high[column] = min(a, b), max(a, b)
            for column in range(used):
                finite = size
                while finite > 1 and work[finite - 1, column] == np.inf:
                    finite -= 1
                middle = work[finite // 2, column]
                result[row, first + column] = middle if middle < np.inf else 0
    return result


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _departures(data: Complex, rho: Complex, ratio: Real) -> Complex:
    """d - s, for the s with the least Σ |d - s|² / ratio + |s[i + 1] - ρ s[i]|².

    The equations are tridiagonal, and part wherever the ratio is zero.
    """
    count, columns = data.shape
    result = np.zeros_like(data)
    upper, signal = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for column in range(columns):
        for i in range(count):
            weight = np.float64(ratio[i, column])
            if weight == 0:
                upper[i], signal[i] = 0, data[i, column]
                continue
            after = rho[i, column] if i < count - 1 else 0j
            inner = abs(after) ** 2 if i else 0.0
            diagonal, known = 1 + weight * (1 + inner) + 0j, np.complex128(data[i, column])
            if i:
                lower = weight * rho[i - 1, column]
                diagonal, known = diagonal + lower * upper[i - 1], known + lower * signal[i - 1]
            upper[i], signal[i] = -weight * np.conj(after) / diagonal, known / diagonal
        for i in range(count - 1, -1, -1):
            if ratio[i, column] > 0:
                if i < count - 1:
                    signal[i] -= upper[i] * signal[i + 1]
                result[i, column] = data[i, column] - signal[i]
    return result
