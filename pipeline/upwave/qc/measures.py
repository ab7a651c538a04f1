"""What the plots show of a gather: gained traces, spectra, autocorrelations and stacks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block, Gather
from upwave.physics.interpolation.water_nmo import filled

Velocity = float | Sequence[Sequence[float]]
NEAR_TRACES = 16
_MOST_STRETCH = 1.5


def gained(record: Gather | Block) -> Real:
    """The traces with the water's spreading undone: times t for a point source, √t for a line."""
    power = 1.0 if record.conditions.source == "point" else 0.5
    return record.traces * (np.maximum(record.times, record.dt) ** power).astype(np.float32)


def decibels(power: Real, reference: Real | float = 1.0) -> Real:
    return 10 * np.log10(np.maximum(power / np.maximum(reference, 1e-300), 1e-30))


def power_spectrum(gathers: Sequence[Gather]) -> tuple[Real, Real]:
    """Frequencies, and the mean power of the gathers' nearest traces, smoothed over 1 Hz."""
    near = [gained(one)[np.argsort(one.offsets)[:NEAR_TRACES]] for one in gathers]
    traces, dt = _tapered(np.concatenate(near), 1, 24), gathers[0].dt
    size = fft.next_fast_len(traces.shape[1], real=True)
    power = (abs(fft.rfft(traces, size)).astype(float) ** 2).mean(axis=0)
    width = 2 * int(0.5 * size * dt) + 1
    return fft.rfftfreq(size, dt), ndimage.convolve1d(power, np.ones(width) / width, mode="mirror")


def typical_cosine(gather: Gather, offsets: Real) -> float:
    """Of the angle that `offsets`, whole or crossline, give the near traces' reflections."""
    near = np.argsort(gather.offsets)[:NEAR_TRACES]
    reach = gather.conditions.velocity * np.maximum(gather.times, gather.dt)
    cosines = np.sqrt(np.maximum(1 - (offsets[near, None] / reach) ** 2, 0))
    weights = gained(gather)[near].astype(float) ** 2 * (cosines > 0.3)
    return float(np.average(cosines, weights=weights)) if weights.any() else 1.0


def fk_power(gather: Gather, band: float = np.inf) -> tuple[Real, Real, Real]:
    """Wavenumbers in cycles per kilometre, frequencies, and power[wavenumber, frequency].

    Dead traces are interpolated, since a gap would spread over every wavenumber.
    """
    whole = replace(gather, traces=filled(gather), live=np.ones_like(gather.live))
    traces = _tapered(_tapered(gained(whole), 1, 24), 0, 8)
    size, count = fft.next_fast_len(traces.shape[1], real=True), fft.next_fast_len(len(traces) + 64)
    frequencies = fft.rfftfreq(size, gather.dt)
    shown = np.sum(frequencies <= band)
    # The inverse transform puts waves that travel toward later traces at positive wavenumbers.
    power = abs(fft.ifft(fft.rfft(traces, size)[:, :shown], count, axis=0)).astype(float) ** 2
    power = ndimage.uniform_filter(fft.fftshift(power, 0), 3)
    wavenumbers = fft.fftshift(fft.fftfreq(count, (gather.spacing or 1.0) / 1000))
    return wavenumbers, frequencies[:shown], power


def autocorrelation(gather: Gather) -> Real:
    """[trace, lag] of the gained traces, 1 at lag 0, for lags up to half the record."""
    traces = gained(gather)
    traces /= abs(traces).max() or 1
    size = fft.next_fast_len(3 * traces.shape[1] // 2 + 1, real=True)
    lagged = fft.irfft(abs(fft.rfft(traces, size)) ** 2, size)[:, : traces.shape[1] // 2 + 1]
    return lagged / np.maximum(lagged[:, :1], 1e-30)


def notch_frequencies(depth: float, velocity: float, highest: float) -> Real:
    """Where the ghost of a vertical wave cancels it: the multiples of c / 2z."""
    if depth <= 0:
        return np.zeros(0)
    first = velocity / (2 * depth)
    return first * np.arange(1, int(highest / first) + 1)


def nmo_stack(block: Block, velocity: Velocity, origin: float = 0.0) -> tuple[Real, Real]:
    """Midpoints along the line, and the mean[midpoint, time] of the gained, flattened traces.

    `velocity` is one value, or pairs of time and velocity. Moveout counts from `origin`, the time
    of the wavelet's peak.
    """
    pairs = np.array(velocity if np.ndim(velocity) else [(0.0, velocity)])
    vertical = np.maximum(block.times - origin, 0)
    slowness = 1 / np.interp(block.times, *pairs[np.argsort(pairs[:, 0])].T)
    midpoints = 0.5 * (block.sources[:, None, 0] + block.receivers[..., 0])
    width = max(0.5 * block.gather(0).spacing, np.ptp(midpoints) / 1000, 1.0)
    bins = np.rint((midpoints - midpoints.min()) / width).astype(int)
    total, fold = np.zeros((2, bins.max() + 1, len(vertical)), np.float32)
    known = None
    shots = zip(gained(block), block.offsets.round(), block.live, bins, strict=True)
    for traces, offsets, live, places in shots:
        if known is None or (offsets != known).any():
            slanted = np.hypot(vertical, offsets[:, None] * slowness)
            sample, part = np.divmod((slanted + origin - block.start) / block.dt, 1)
            used = (slanted < _MOST_STRETCH * vertical) & (sample < len(vertical) - 1)
            index = (sample * used + len(vertical) * np.arange(len(offsets))[:, None]).astype(int)
            known, part = offsets, part.astype(np.float32)
        early, late = traces.take(index), traces.take(index + 1, mode="clip")
        flattened = (early + part * (late - early)) * used
        for trace in np.flatnonzero(live):
            total[places[trace]] += flattened[trace]
            fold[places[trace]] += used[trace]
    return midpoints.min() + width * np.arange(len(total)), total / np.maximum(fold, 1)


def _tapered(traces: Real, axis: int, length: int) -> Real:
    """Faded at the end of the record, or at both ends of the cable."""
    index = np.arange(traces.shape[axis])
    edge = index[::-1] if axis else np.minimum(index, index[::-1])
    taper = np.sin(0.5 * np.pi * np.minimum((edge + 1) / length, 1), dtype=np.float32) ** 2
    return traces * (taper if axis else taper[:, None])
