"""The whitened, gained view of the data in which multiples are matched and their fall is measured.

Raw deghosted traces have most of their energy in the bubble and at early times. A fit to them
would neglect the rest of the band and the deep section.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.tapers import fade

# Lengths in periods of the data's mean frequency.
EVENT = 1.5  # one reflection
BACKGROUND = 14.0  # enough reflections to give the record's level
WAVELET = 11.0  # an air gun's signature, to the end of its strongest bubbles
# Power this far below the spectrum's peak is not raised by whitening.
WHITE_NOISE = 1e-4
# The view keeps the signal's amplitude spectrum to this power. At 0, noise would have as much say.
_TILT = 0.2
# The view raises nothing that is weaker than this, in power, or its filter would ring.
_VIEW_NOISE = 1e-3
# Frequencies as shares of the mean.
_SWELL = 0.25  # below this the view falls away
_BUBBLE = 0.8  # up to this the view follows the spectrum's fine detail


@dataclass(frozen=True, eq=False)
class Balance:
    """The signal's smooth `amplitude` spectrum, and that of the filter that gives the `view`.

    Both are on the bins of the prediction's frequency axis. `period` is that of the mean
    frequency, in seconds. It sets every length of time in the subtraction.
    """

    amplitude: Real
    view: Real
    period: float

    @classmethod
    def of(cls, signal: Real, among_multiples: Real, axis: FrequencyAxis) -> Self:
        """From the power spectra of the strong, early reflections, and of the later record."""
        period = mean_period(signal, axis)
        level = smoothed(signal, axis, 0.2 * WAVELET * period)
        amplitude = np.sqrt(level / level.max())
        # At low frequencies fine detail is the bubble's. Higher up it is the earth's.
        fine, coarse = (smoothed(among_multiples, axis, n * period) for n in (0.7 * WAVELET, EVENT))
        low = fade(2 * axis.frequencies * period / _BUBBLE - 1)
        late = (fine + 1e-300) ** low * (coarse + 1e-300) ** (1 - low)
        view = amplitude**_TILT / np.sqrt(late / (late.max() + 1e-300) + _VIEW_NOISE)
        view *= 1 - 1 / (1 + (axis.frequencies * period / _SWELL) ** 2)
        return cls(amplitude, view / view.max(), period)

    def power(self, traces: Real, dt: float, periods: float) -> Real:
        """The running mean of the squared `traces` over so many `periods`."""
        samples = max(3, round(periods * self.period / dt))
        return abs(ndimage.uniform_filter1d(traces**2, samples, axis=-1))


def mean_period(power: Real, axis: FrequencyAxis) -> float:
    """The period of the amplitude spectrum's mean frequency, in seconds."""
    return float(1 / np.average(axis.frequencies, weights=np.sqrt(power / power.max())))


def smoothed(power: Real, axis: FrequencyAxis, length: float) -> Real:
    """A power spectrum with only the detail that a wavelet `length` seconds long can have."""
    return ndimage.gaussian_filter1d(power, 0.2 * axis.padded * axis.dt / length)


def minimum_phase(amplitude: Real, axis: FrequencyAxis, length: float, damping: float) -> Complex:
    """The causal filter, about `length` seconds long, with this spectrum; then damped so."""
    missing = axis.padded // 2 + 1 - axis.bins
    logs = np.log(np.pad(amplitude / amplitude.max() + WHITE_NOISE, (0, missing), "edge"))
    lags = axis.dt * np.arange(axis.padded)
    causal = np.where(lags > 0, 2, 1) * fade(2 * lags / length - 1) * np.exp(-damping * lags)
    spectrum = np.exp(fft.rfft(fft.irfft(logs, axis.padded) * causal))[: axis.bins]
    return spectrum * fade((np.arange(axis.bins) / axis.bins - 0.8) / 0.2)


def emphasis(model_power: Real, times: Real) -> Real:
    """How much each sample counts: as the size of the multiples predicted there, after a gain."""
    weights = np.sqrt(model_power) * abs(times)
    return weights / (weights.sum() + 1e-300)


def fall(before: Real, after: Real, weights: Real) -> float:
    """The weighted mean drop from one local power to another, in dB."""
    return float(10 * np.sum(weights * np.log10(before / after)))
