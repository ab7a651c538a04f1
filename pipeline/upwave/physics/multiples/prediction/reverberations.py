"""The water layer's reverberations, predicted from the ringing itself where no wavelet fits.

The series rests on the first reflections, which may be clipped or lie in the near gap. Deeper
events still ring at both ends of their path. With G = R exp(-2iqH) for one trip to the seabed,

    D₀ = (1 + G)² D

for each plane wave. That needs no wavelet, and R is what leaves the least of the later record.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage, optimize

from upwave.physics.core.arrays import Complex, Real, unit_scale
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Gather
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import vertical_wavenumber
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_regularisation import near_depths
from upwave.physics.multiples.prediction.seabed import THINNEST, in_the_gap

# Periods about the seabed's time at which R has its taps, as that time is a little uncertain.
_TAPS = np.linspace(-0.4, 0.4, 5)
# The same for R².
_SQUARED_TAPS = np.linspace(-0.8, 0.8, 9)
# Periods after the seabed's reflection by which the water layer's own events have passed.
_GUIDED = 24.0
# The sine of the angle beyond which R changes. Nothing is predicted from twice that on.
_STEEP = 0.42
# Periods over which the record's level is taken, and in each stretch that is held out of the fit.
_STRETCH = 12.0
# One stretch in so many is held out at a time.
_FOLDS = 4
# The most traces of a shot that are fitted.
_TRACES = 32
# Cycles a period below which the record holds swell and the bubble.
_LOWEST = 0.3
# Power this far below the spectrum's peak is not raised by whitening.
_WHITE_NOISE = 0.01
# No seabed that rings reflects less. The beds' own chance echoes reach about that much.
_LEAST_REFLECTIVITY = 0.15
# None reflects more.
_MOST_REFLECTIVITY = 0.7
# A fall under this many dB is chance.
_CHANCE = 0.2


@dataclass(frozen=True, eq=False)
class Ringing:
    """R as `taps`, and the `fall` in dB that it gives on stretches that it has not seen."""

    taps: Real
    fall: float

    @classmethod
    def fitted(cls, products: Sequence[Real], rival: float) -> Self | None:
        """From some shots' `ringing_products`. None unless it beats a `rival` fall in dB."""
        folds = np.sum(products, axis=0)
        if not products or not np.all(folds[:, 0, 0] > 0):
            return None
        whole = folds.sum(axis=0)
        left = sum(_power(_best(whole - fold), fold) for fold in folds)
        found = cls(_best(whole), float(10 * np.log10(whole[0, 0] / left)))
        is_seabed = _LEAST_REFLECTIVITY <= found.reflectivity <= _MOST_REFLECTIVITY
        return found if is_seabed and found.fall > max(rival, _CHANCE) else None

    @property
    def reflectivity(self) -> float:
        return float(self.taps.sum())

    def multiples(self, shot: FlatShot, seabed: float) -> Real:
        """-(2G + G²) D, under a `seabed` whose reflection has this time."""
        trips = [_trips(shot, seabed, 1, lag) for lag in _TAPS]
        bounce = np.tensordot(self.taps.astype(np.float32), trips, 1)
        return -shot.traces(bounce * (2 + bounce)) * _after_guided_waves(shot, seabed)


def rings_in_the_gap(gather: Gather, seabed: float) -> bool:
    """Whether the series lacks this `seabed`'s reflection, and its ringing can stand in."""
    if not gather.live.any() or _water(gather, seabed) < THINNEST * gather.period:
        return False
    return bool(in_the_gap(Block.of([gather]), np.array([seabed]))[0])


def ringing_products(shot: FlatShot, seabed: float) -> Real:
    """[fold, wave, wave]: the inner products of D, and of its trips for each tap of R and R²."""
    gather, axis = shot.gather, shot.grid.axis
    times, period, live = gather.times, gather.period, np.flatnonzero(gather.live)
    rows = live[:: -(-len(live) // _TRACES)]
    sines = gather.offsets[rows, None] / (gather.conditions.velocity * np.maximum(times, period))
    zone = _after_guided_waves(shot, seabed)[rows] * fade(sines / _STEEP - 1)
    zone *= fade(1 - (times[-1] - times) / (_STRETCH / 2 * period))
    trips = [(1, lag) for lag in _TAPS] + [(2, lag) for lag in _SQUARED_TAPS]
    waves = [gather.traces[rows], *(shot.traces(_trips(shot, seabed, *one))[rows] for one in trips)]
    width = round(_STRETCH * period / gather.dt)

    def level(traces: Real) -> Real:
        power = abs(ndimage.uniform_filter1d(traces.astype(float) ** 2, width))
        return np.sqrt(power + 1e-6 * power.mean() + 1e-300)

    spectra = fft.rfft(np.array(waves) / unit_scale(waves[0]) * zone, axis.padded)
    even = waves[0] / level(waves[0]) * zone
    spectra *= _whitening(even, axis, period, _water(gather, seabed))
    white = fft.irfft(spectra, axis.padded)[..., : len(times)]
    white = white * zone / level(white[0])
    parts = (white[..., np.arange(len(times)) // width % _FOLDS == n] for n in range(_FOLDS))
    return np.array([np.tensordot(part, part, ((1, 2), (1, 2))) for part in parts])


def _whitening(traces: Real, axis: FrequencyAxis, period: float, water: float) -> Real:
    """A filter too short to see the water layer, whose two-way time is `water`."""
    power = np.mean(abs(fft.rfft(traces, axis.padded)) ** 2, axis=0)
    power = ndimage.gaussian_filter1d(power, 0.4 * axis.padded * axis.dt / water)
    power /= power.max() + 1e-300
    cycles = fft.rfftfreq(axis.padded, axis.dt) * period
    gain = power / (power + _WHITE_NOISE) ** 1.5 * fade(2 - 2 * cycles / _LOWEST)
    return gain * (np.arange(len(gain)) < axis.bins)


def _water(gather: Gather, seabed: float) -> float:
    """The two-way time from the sea surface."""
    return seabed + near_depths(gather) / gather.conditions.velocity


def _trips(shot: FlatShot, seabed: float, count: int, lag: float) -> Complex:
    """[wavenumber, frequency] of so many trips through the water, and `lag` periods more."""
    omega, velocity = shot.grid.axis.omega, shot.gather.conditions.velocity
    kx = shot.transform.wavenumbers[:, None]
    path = velocity * (count * _water(shot.gather, seabed) + lag * shot.gather.period)
    steep = fade(kx * velocity / abs(omega) / _STEEP - 1) * shot.grid.passband
    return (steep**count * np.exp(-1j * path * vertical_wavenumber(omega, kx, velocity))).astype(
        "c8"
    )


def _after_guided_waves(shot: FlatShot, seabed: float) -> Real:
    """[trace, time]: 0 over the water layer's own events, which ring at one end only."""
    gather = shot.gather
    first = np.hypot(seabed, gather.offsets[:, None] / gather.conditions.velocity)
    return fade(2 - 2 * (gather.times - first) / (_GUIDED * gather.period)).astype(np.float32)


def _power(taps: Real, products: Real) -> float:
    """That of (1 + G)² D."""
    weights = np.r_[1, 2 * taps, np.convolve(taps, taps)]
    return float(weights @ products @ weights)


def _best(products: Real) -> Real:
    """A seabed is harder than water. So no tap is negative, and none can undo the bubble."""
    bounds = [(0, _MOST_REFLECTIVITY)] * len(_TAPS)
    return optimize.minimize(_power, 0 * _TAPS, (products / products[0, 0],), bounds=bounds).x
