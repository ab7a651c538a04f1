"""The filter that turns a signature W into the zero-phase wavelet B of a band.

    F = a B W* / (|W|² + ε²)

The factor a is the RMS of |W| in the band, so that the traces keep about their size.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

from upwave.physics.core.arrays import Real
from upwave.physics.core.band import Corners, band_gain
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet

# ε as a share of the greatest |W|. No frequency is raised by over 44 dB against that one.
_FLOOR = 3e-3
# A default band ends where |W| has fallen to this share of its greatest.
_HIGH_END = 0.03
# It starts where |W| has risen to this share. Below it, deghosting has lifted the noise.
_LOW_END = 0.1
# The most octaves that a default band spans.
_OCTAVES = 4.5
# Periods of the band's middle over which a record's end is tapered, so that it does not ring.
_END_PERIODS = 2.0


def middle_period(band: Corners) -> float:
    """One over the middle of the pass band, in seconds."""
    return 2 / (band[1] + band[2])


def default_band(wavelet: Wavelet, highest: float) -> Corners:
    """The band in which the wavelet has enough power to be whitened, up to `highest` hertz."""
    axis = FrequencyAxis.fitting(len(wavelet.samples), wavelet.dt, padding=4, band=highest)
    size = abs(wavelet.spectrum(axis))
    smooth = ndimage.uniform_filter1d(size, 1 + len(size) // 16)
    top = min(float(axis.frequencies[smooth >= _HIGH_END * smooth.max()][-1]), highest)
    low = float(axis.frequencies[size >= _LOW_END * size.max()][0])
    low = float(np.clip(low, top / 2**_OCTAVES, top / 4))
    return low, 2 * low, 0.8 * top, top


def shaping_filter(wavelet: Wavelet, band: Corners, dt: float, reach: int) -> tuple[Wavelet, float]:
    """F, with `reach` samples each side of zero, and the share of the band that it misses."""
    axis = FrequencyAxis.fitting(2 * reach + 1, dt, start=-reach * dt, padding=2)
    spectrum, gain = wavelet.spectrum(axis), band_gain(axis.frequencies, band)
    power = abs(spectrum) ** 2
    floor = _FLOOR**2 * power.max()
    level = np.sqrt(np.average(power, weights=gain + 1e-12))
    samples = axis.inverse(level * gain * spectrum.conj() / (power + floor))
    taper = fade(4 * abs(np.linspace(-1, 1, len(samples))) - 3)
    missed = float(np.average(floor / (power + floor), weights=gain + 1e-12))
    return Wavelet(samples * taper, dt, axis.start), missed


def shaped(traces: Real, operator: Wavelet, band: Corners) -> Real:
    """Traces [..., time] convolved with the `operator`, which has their sample interval."""
    count, lead = traces.shape[-1], round(-operator.start / operator.dt)
    left = operator.dt * np.arange(count, 0, -1) / (_END_PERIODS * middle_period(band))
    kernel = operator.samples.astype(np.float32).reshape([1] * (traces.ndim - 1) + [-1])
    return signal.fftconvolve(traces * fade(1 - left), kernel, axes=-1)[..., lead : lead + count]


def convolved(wavelet: Wavelet, operator: Wavelet) -> Wavelet:
    """The wavelet as the operator leaves it, without the ends that hold next to nothing."""
    wavelet = wavelet.resampled(operator.dt)
    samples = np.convolve(wavelet.samples, operator.samples)
    first, last = np.flatnonzero(abs(samples) >= 1e-3 * abs(samples).max())[[0, -1]]
    start = wavelet.start + operator.start + first * operator.dt
    return replace(wavelet, samples=samples[first : last + 1], start=start)
