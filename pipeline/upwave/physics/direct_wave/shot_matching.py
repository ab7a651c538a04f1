"""Shapes each shot to one signature, by the filter that does so to its direct wave.

With P the near traces ahead of the seabed and D the wanted signature's direct wave, it is

    F = (Σ P* D + ε) / (Σ |P|² + ε),

which is 1 wherever the shot has no power above its noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import FEWEST_TRACES, Gather, with_period
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.array_fit import DirectWave
from upwave.physics.direct_wave.signature import direct_wave_model
from upwave.physics.direct_wave.water_bottom_pick import ahead_of_seabed, nearest_traces

# Periods on either side of zero that the filter spans. An echo in a signature needs many.
_REACH = 24.0
# Periods ahead of the direct arrival at which a shot that fires early may begin.
_EARLY = 3.0
# ε as a share of the greatest power. No frequency is raised by much over 20 dB against that one.
_FLOOR = 3e-5
# The most by which a shot's RMS is changed. One that needs more has misfired.
_MOST_GAIN = 4.0


def typical_signature(gathers: Sequence[Gather]) -> Wavelet:
    """That of the shot whose direct wave is most like the others'. A mean would blur them."""
    wavelets = [direct_wave_model([gather], array=False).wavelet for gather in gathers]
    like = nearest_traces(gathers[0], FEWEST_TRACES)
    waves = np.array([DirectWave(wavelet).traces(like).ravel() for wavelet in wavelets], float)
    return wavelets[np.linalg.norm(waves[:, None] - waves, axis=2).sum(axis=1).argmin()]


def matched(gather: Gather, wanted: Wavelet, seabed: float) -> tuple[Gather, float]:
    """The shot with the `wanted` signature, and the share by which its direct wave has changed.

    No reflection may arrive within `seabed` seconds at zero offset. A misfire is left as it is.
    """
    near = nearest_traces(with_period(gather), FEWEST_TRACES)
    period, reach = near.period, round(_REACH * near.period / near.dt)
    arrivals = near.offsets[:, None] / near.conditions.velocity
    ends = np.minimum(ahead_of_seabed(near, seabed)[:, None], arrivals + _REACH * period)
    window = fade((near.times - ends) / period + 1) * fade(
        (arrivals - near.times) / period - _EARLY
    )
    if not window.any():
        return gather, 0.0
    count = int(np.flatnonzero(window.any(axis=0))[-1]) + 1
    found, due = (
        (traces * window)[:, :count].astype(float)
        for traces in (near.traces, DirectWave(wanted).traces(near))
    )
    size, goal = np.linalg.norm(found), np.linalg.norm(due)
    if not goal / _MOST_GAIN < size < goal * _MOST_GAIN:
        return gather, 0.0
    axis = FrequencyAxis.fitting(count + 2 * reach, near.dt, padding=1.5)
    ours, theirs = (np.fft.rfft(x / goal, axis.padded) for x in (found, due))
    power = np.sum(abs(ours) ** 2, axis=0)
    floor = _FLOOR * power.max() + 3 * np.quantile(power, 0.2)
    spectrum = (np.sum(ours.conj() * theirs, axis=0) + floor * goal / size) / (power + floor)
    taps = replace(axis, samples=2 * reach + 1, start=-reach * near.dt).inverse(spectrum)
    taps *= fade(2 * abs(np.linspace(-1, 1, len(taps))) - 1)
    traces = signal.fftconvolve(gather.traces, taps[None], axes=1)[
        :, reach : reach + len(near.times)
    ]
    return gather.with_traces(traces), float(np.linalg.norm(found - due) / goal)
