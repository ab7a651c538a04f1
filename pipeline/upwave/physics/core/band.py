"""Zero-phase band-pass filters, given by four corner frequencies."""

from dataclasses import replace

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.wavelet import Wavelet

Corners = tuple[float, float, float, float]
# A sin² ramp of width Δf rings for about this many times 1/Δf, to below 1% of its largest.
_RING_WIDTHS = 2.5


def band_gain(frequencies: Real, corners: Corners) -> Real:
    """It rises as sin² from the first corner to the second, and falls so from third to fourth."""
    low_cut, low_pass, high_pass, high_cut = corners
    rise = _ramp(frequencies - low_cut, low_pass - low_cut)
    return rise * _ramp(high_cut - frequencies, high_cut - high_pass)


def _ramp(beyond: Real, width: float) -> Real:
    if not width:
        return (beyond >= 0).astype(float)
    return np.sin(0.5 * np.pi * np.clip(beyond / width, 0, 1)) ** 2


def band_pass(traces: Real, dt: float, corners: Corners) -> Real:
    """Filter traces [..., time] with `band_gain`. They are taken to be zero beyond their ends."""
    axis = FrequencyAxis.fitting(traces.shape[-1], dt, padding=2)
    return axis.inverse(axis.forward(traces) * band_gain(axis.frequencies, corners).astype("f4"))


def band_passed_wavelet(wavelet: Wavelet, corners: Corners, longest: float) -> Wavelet:
    """The filtered wavelet, with up to `longest` seconds of ringing on either side."""
    widths = [corners[1] - corners[0]] * (corners[1] > 0) + [corners[3] - corners[2]]
    ringing = min(longest, _RING_WIDTHS / max(min(widths), 1 / longest))
    lead = int(np.ceil(ringing / wavelet.dt))
    samples = band_pass(np.pad(wavelet.samples, lead), wavelet.dt, corners)
    return replace(wavelet, samples=samples, start=wavelet.start - lead * wavelet.dt)
