"""What the plots show of a gather: gained traces, spectra, autocorrelations and stacks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Block, Conditions, Gather, group_interval
from upwave.physics.interpolation.water_nmo import filled
from upwave.physics.stacking.moveout import Stack
from upwave.physics.stacking.velocities import Velocities, Velocity

NEAR_TRACES = 16  # Whose reflections are nearly vertical.
_ENERGY_TRACES = 8  # The nearest, as along the line.
_SMOOTHING = 0.008  # Of the Nyquist frequency, over which a spectrum is averaged.
_MOST_BINS = 1000  # Across a stack.


def spreading(conditions: Conditions) -> float:
    """The power of time by which waves fade in the water."""
    return 1.0 if conditions.source == "point" else 0.5


def gained(record: Gather | Block) -> Real:
    """The traces with that undone: times t for a point source, and √t for a line."""
    gain = np.maximum(record.times, record.dt) ** spreading(record.conditions)
    return record.traces * gain.astype(np.float32)


def near_energy(gather: Gather) -> float:
    """Of the nearest live traces, gained by t."""
    near = np.argsort(np.where(gather.live, gather.offsets, np.inf), kind="stable")[:_ENERGY_TRACES]
    return float(np.sum((gather.traces[near] * np.maximum(gather.times, 0)) ** 2))


def decibels(power: Real, reference: Real | float = 1.0) -> Real:
    return 10 * np.log10(np.maximum(power / np.maximum(reference, 1e-300), 1e-30))


def power_spectrum(gathers: Sequence[Gather]) -> tuple[Real, Real]:
    """Frequencies, and the mean power of the gathers' nearest traces, a little smoothed."""
    near = [gained(one)[np.argsort(one.offsets)[:NEAR_TRACES]] for one in gathers]
    traces, dt = _tapered(np.concatenate(near), 1, 24), gathers[0].dt
    size = fft.next_fast_len(traces.shape[1], real=True)
    power = (abs(fft.rfft(traces, size)).astype(float) ** 2).mean(axis=0)
    width = 2 * int(_SMOOTHING * size / 4) + 1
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
    wavenumbers = fft.fftshift(fft.fftfreq(count, group_interval(gather) / 1000))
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
    """Midpoints along the line, and the mean[midpoint, time] of the flattened traces.

    `velocity` is one value, or pairs of time and velocity. Moveout counts from `origin`, the time
    of the wavelet's peak.
    """
    midpoints = 0.5 * (block.sources[:, None, 0] + block.receivers[..., 0])
    width = max(0.5 * group_interval(block.gather(0)), np.ptp(midpoints) / _MOST_BINS)
    bins = np.rint((midpoints - midpoints.min()) / width).astype(int)
    field = Velocities.everywhere(velocity).at(np.zeros((bins.max() + 1, 2)), block.times)
    stack = Stack(field, block.dt, block.start, origin)
    for gather, places in zip(block, bins, strict=True):
        stack.add(gather.traces[gather.live], gather.offsets[gather.live], places[gather.live])
    return midpoints.min() + width * np.arange(len(field)), stack.traces


def _tapered(traces: Real, axis: int, length: int) -> Real:
    """Faded at the end of the record, or at both ends of the cable."""
    index = np.arange(traces.shape[axis])
    edge = index[::-1] if axis else np.minimum(index, index[::-1])
    taper = np.sin(0.5 * np.pi * np.minimum((edge + 1) / length, 1), dtype=np.float32) ** 2
    return traces * (taper if axis else taper[:, None])
