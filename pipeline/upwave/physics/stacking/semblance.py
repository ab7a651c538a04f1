"""Velocity analysis: how alike a midpoint gather's traces are along each hyperbola."""

from dataclasses import dataclass
from typing import Self

import numba
import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather, subset
from upwave.physics.stacking.moveout import flattened

# The velocities that are tried, in multiples of the water's. They are evenly spaced in slowness.
_SLOWEST = 0.9
_FASTEST = 3.5
_TRIALS = 200
# The greatest stretch t / t₀ at which a trace counts.
_STRETCH = 1.6
# The traces that a hyperbola must cross for its semblance to mean anything.
_FEWEST = 4
# The share of the spectrum's peak power below which whitening lifts nothing further.
_WHITE_NOISE = 1e-2
# The share of the gather's mean power that counts as silence.
_QUIET = 1e-3
# The length of the window, in periods of the mean frequency.
_WINDOW = 1.5
# The length of the gain that evens out the events, in the same periods.
_BALANCE = 8
# The first event that reaches this share of the strongest is taken for the seabed's.
_STRONG = 0.1
# In shallow water that reflection is stretched so far, even on the nearest traces.
_ONSET_STRETCH = 4.0


@dataclass(frozen=True, eq=False)
class Semblance:
    """S = (N Σ(Σa)² / ΣNΣa² - 1) / (N - 1), for N traces a: 1 for an event, and 0 for noise.

    Attributes
    ----------
    values : ndarray
        As [velocity, time].
    velocities : ndarray
        In m/s, rising.
    times : ndarray
        Zero-offset times from the shot, in seconds.
    period : float
        Of the gather's mean frequency, in seconds.
    onset : float
        The zero-offset time of the first strong event, in seconds from the shot.

    References
    ----------
    Neidell and Taner (1971), Geophysics 36, 482-497.
    """

    values: Real
    velocities: Real
    times: Real
    period: float
    onset: float

    @classmethod
    def of(cls, gather: Gather, origin: float) -> Self:
        """Of a midpoint gather whose wavelet peaks `origin` seconds after the shot."""
        water = gather.conditions.velocity
        velocities = water / np.linspace(1 / _SLOWEST, 1 / _FASTEST, _TRIALS)
        traces, period = _evened(gather, origin)
        step = max(1, int(period / 4))
        first = (gather.start - origin) / gather.dt
        lags = gather.offsets[gather.live] / gather.dt
        stacked, total, crossed = _scan(traces, lags, 1 / velocities, first, step)
        width = 2 * round(_WINDOW * period / step / 2) + 1
        stacked, total, count = ndimage.uniform_filter1d(
            np.stack([stacked**2, total, crossed]), width, axis=2
        )
        alike = (
            (stacked - total) / np.maximum(count - 1, 1) / (np.abs(total) + _QUIET * count + 1e-30)
        )
        # What the direct wave leaves in the water, and the record's cut end, are no reflections.
        times, onset, seconds = gather.times[::step], _onset(gather, origin), period * gather.dt
        valid = (crossed >= _FEWEST) & (times > onset - seconds) & (times < times[-1] - seconds)
        return cls(np.where(valid, alike, 0).clip(0, 1), velocities, times, seconds, onset)


def _onset(gather: Gather, origin: float) -> float:
    """From the nearest traces, flattened at the water's velocity, which mutes the direct wave."""
    near = subset(gather, np.argsort(np.where(gather.live, gather.offsets, np.inf))[:_FEWEST])
    water = np.full(len(gather.times), gather.conditions.velocity)
    level = abs(flattened(near, water, origin, _ONSET_STRETCH).traces.sum(axis=0))
    level *= np.maximum(gather.times - origin, 0)
    return float(gather.times[np.argmax(level >= _STRONG * level.max())])


def _evened(gather: Gather, origin: float) -> tuple[Real, float]:
    """The live traces whitened and balanced, and the period of their mean frequency in samples.

    Otherwise the bubble of a strong event would outweigh the weak events under it.
    """
    traces = gather.traces[gather.live] * np.maximum(gather.times - origin, 0).astype(np.float32)
    if not traces.any():
        return traces, 4.0
    count = traces.shape[1]
    spectra = fft.rfft(traces / abs(traces).max(), size := fft.next_fast_len(2 * count, real=True))
    power = (abs(spectra) ** 2).mean(axis=0)
    mean = np.average(np.arange(len(power)), weights=power)
    power = ndimage.uniform_filter1d(power, 1 + 2 * int(mean / 50))
    floor = _WHITE_NOISE * power.max()
    spectra *= np.sqrt(power.clip(0)) / (power + floor)
    traces = fft.irfft(spectra, size)[:, :count]
    period = size / max(1.0, np.average(np.arange(len(power)), weights=(abs(spectra) ** 2).sum(0)))
    level = ndimage.uniform_filter1d(traces.astype(float) ** 2, round(_BALANCE * period), axis=1)
    return (traces / np.sqrt(abs(level) + _QUIET * level.mean())).astype(np.float32), float(period)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _scan(traces: Real, lags: Real, slowness: Real, first: float, step: int) -> Real:
    """Along each hyperbola the sum, the sum of squares and the count. Times are in samples."""
    count = traces.shape[1]
    sums = np.zeros((3, len(slowness), (count + step - 1) // step), np.float32)
    for trial in range(len(slowness)):
        for trace in range(len(lags)):
            lag = lags[trace] * slowness[trial]
            earliest = lag / np.sqrt(_STRETCH**2 - 1) - first
            for n in range(max(0, int(np.ceil(earliest / step))), sums.shape[2]):
                place = np.sqrt((first + n * step) ** 2 + lag**2) - first
                whole = int(place)
                if whole + 1 >= count:
                    break
                early = traces[trace, whole]
                value = early + (place - whole) * (traces[trace, whole + 1] - early)
                sums[0, trial, n] += value
                sums[1, trial, n] += value**2
                sums[2, trial, n] += 1
    return sums
