"""Takes the direct wave out of a gather: by subtraction, or by a mute ahead of the seabed."""

from typing import Literal

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Complex, Indices, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather, with_period
from upwave.physics.core.tapers import fade
from upwave.physics.core.water_waves import spreading
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.first_break_mute import quiet_until
from upwave.physics.direct_wave.water_bottom_pick import PULSE, ahead_of_seabed, seabed_time

Sensor = Literal["pressure", "vz"]

# Samples on either side of the modelled pulse, for the ringing of a fractional delay.
_MARGIN = 24
# No refraction arrives earlier than at this many times the water's velocity.
_FASTEST_ROCK = 4.0
# Periods over which the mute closes and opens.
_TAPER = 1.0
# Wavelengths of offset within which the direct wave has yet to settle into its fall.
_NEAR_FIELD = 3.75
# The share of a trace's greatest size from which a sample is at that limit.
_AT_THE_LIMIT = 0.99
# The share of such samples that shows clipping. A steady sine has 0.09.
_CLIPPED = 0.15
# Periods over which the mute of a clipped direct wave opens. Deghosting would lift a sharper edge.
_REOPENING = 8.0
# Traces over which it fades out.
_FADED_TRACES = 15


def subtract_direct_wave(
    gather: Gather, wavelet: Wavelet, *, sensor: Sensor = "pressure"
) -> Gather:
    """Subtract the direct wave and its ghost, modelled from a known signature.

    For a point source they are

        P = w(t - R/c) / R - w(t - R'/c) / R',

    where R' is the distance from the source's mirror image in the sea surface.

    Parameters
    ----------
    gather : Gather
        One shot on one cable.
    wavelet : Wavelet
        The signature w, at its true size.
    sensor : {"pressure", "vz"}
        What the traces hold. Particle velocity is Vz = -(∂P/∂z) / (iωρ).

    Returns
    -------
    Gather
        The scattered field.

    References
    ----------
    Zhang, J., and A. B. Weglein, Deghosting of towed streamer and ocean bottom cable data, eq. 16.
    """
    traces = gather.traces.copy()
    if not wavelet.samples.any():
        return gather
    for trace, first, pulse in zip(traces, *_pulses(gather, wavelet, sensor), strict=True):
        part = trace[max(first, 0) : max(first + len(pulse), 0)]
        part -= pulse[max(-first, 0) :][: len(part)]
    traces[~gather.live] = 0
    return gather.with_traces(traces)


def _pulses(gather: Gather, wavelet: Wavelet, sensor: Sensor) -> tuple[Indices, Real]:
    """Each trace's direct wave, in a short window, and the sample at which that starts."""
    dt, conditions = gather.dt, gather.conditions
    size = abs(wavelet.samples)
    held = np.flatnonzero(size >= 1e-6 * size.max())
    begins, ends = wavelet.times[held[[0, -1]]]
    # The ghost follows by at most twice the lesser depth; a line source leaves a long tail.
    spread = 2 * min(gather.source[2], gather.receivers[:, 2].max())
    spread += np.ptp(conditions.group.positions) if conditions.group else 0
    lead = _MARGIN * dt + spread / conditions.velocity
    samples = int((ends - begins + 2 * lead) / dt)
    if conditions.source == "line":
        samples = max(samples, gather.traces.shape[1])
    decay, padding = (6.0, 1.5) if conditions.source == "line" else (1.0, 1.0)
    axis = FrequencyAxis.fitting(samples, dt, start=begins - lead, padding=padding, decay=decay)
    arrivals = np.linalg.norm(gather.receivers - gather.source, axis=1) / conditions.velocity
    firsts = np.floor((arrivals + axis.start - gather.start) / dt).astype(int)
    spectra = response(gather, axis, gather.start + firsts * dt - axis.start, sensor)
    return firsts, axis.inverse(spectra * wavelet.spectrum(axis).astype(np.complex64))


def response(gather: Gather, axis: FrequencyAxis, advance: Real, sensor: Sensor) -> Complex:
    """[trace, frequency] of a unit source's direct wave and ghost, made earlier by `advance`.

    An advance near the travel time keeps the phases small, so that single precision serves.
    """
    conditions, group = gather.conditions, gather.conditions.group
    k = axis.omega / conditions.velocity
    total = np.zeros((len(advance), axis.bins), np.complex64)
    for position, weight in zip(group.positions, group.weights, strict=True) if group else [(0, 1)]:
        lateral = gather.receivers[:, :2] + position * gather.heading - gather.source[:2]
        for sign in (1, -1):
            drop = gather.receivers[:, 2] - sign * gather.source[2]
            distance = np.maximum(np.hypot(np.linalg.norm(lateral, axis=1), drop), 1e-3)
            size = sign * weight * (drop / distance if sensor == "vz" else 1)
            delay = distance / conditions.velocity - advance
            phase = np.outer(delay.astype(np.float32), -axis.omega.real.astype(np.float32))
            part = np.empty_like(total)
            part.real, part.imag = np.cos(phase), np.sin(phase)
            part *= (size * np.exp(-axis.damping * delay)).astype(np.float32)[:, None]
            part *= spreading(k, distance, conditions.source == "line", sensor == "vz")
            total += part
    if sensor == "vz":
        total *= (1j / (axis.omega * conditions.density)).astype(np.complex64)
    return total


def mute_direct_wave(gather: Gather, *, seabed: float | None = None) -> Gather:
    """Mute the direct wave, down to just ahead of the water-bottom reflection.

    The mute ends at t² = t₀² + x²/c², less an allowance for the seabed's slope. Refractions are
    kept, both ahead of the direct wave and where they cross it.

    Parameters
    ----------
    gather : Gather
        One shot on one cable.
    seabed : float, optional
        The reflection's onset t₀ at zero offset, in seconds. By default it is picked.

    Returns
    -------
    Gather
        The muted gather, or the same one if no reflection stands clear of the direct wave.
    """
    gather = with_period(gather)
    if seabed is None and gather.live.any():
        seabed = seabed_time(gather)
    if seabed is None:
        return gather
    lags, ends = gather.offsets / gather.conditions.velocity, ahead_of_seabed(gather, seabed)
    traces = gather.traces.copy()
    times = gather.times[gather.times < ends.max()].astype(np.float32)
    early = traces[:, : len(times)]
    if not early.any():
        return gather
    taper = _TAPER * gather.period
    strip = _window(times, lags - 2 * taper, ends, taper)
    early *= 1 - strip * _direct_share(gather, abs(early * strip).max(axis=1))[:, None]
    scale = float(abs(gather.traces).max())
    quiet = gather.start + gather.dt * quiet_until(gather.traces, gather.period / gather.dt, scale)
    refracted = 0.9 * seabed + lags / _FASTEST_ROCK
    opens = np.minimum(np.maximum(refracted, quiet + taper), ends)
    early *= 1 - _window(times, 0 * lags - np.inf, opens, taper)
    return gather.with_traces(traces)


def clipped_direct_wave(gather: Gather) -> Mask:
    """The traces whose samples pile up at their greatest size while the direct wave passes."""
    since = _since_direct_wave(gather)
    strip = (since > 0) & (since < PULSE)
    sizes = abs(gather.traces) * strip
    piled = sizes > _AT_THE_LIMIT * sizes.max(axis=1, keepdims=True)
    return np.asarray(piled.sum(axis=1) > _CLIPPED * strip.sum(axis=1))


def mute_clipped_direct_wave(gather: Gather, clipped: Mask) -> Gather:
    """Mute the direct wave's main pulse on the `clipped` traces, with all that arrives with it."""
    share = ndimage.uniform_filter1d(clipped.astype(np.float32), _FADED_TRACES)[:, None]
    since = _since_direct_wave(gather)
    strip = fade(-1 - since / _TAPER) * fade((since - PULSE) / _REOPENING)
    return gather.with_traces(gather.traces * (1 - np.minimum(3 * share, 1) * strip))


def _since_direct_wave(gather: Gather) -> Real:
    """[trace, time] in periods."""
    return (gather.times - gather.offsets[:, None] / gather.conditions.velocity) / gather.period


def _window(times: Real, begins: Real, ends: Real, taper: float) -> Real:
    """[trace, time]: 1 between each trace's two times, with tapers inside them."""
    inside = np.minimum(times - begins[:, None].astype("f4"), ends[:, None].astype("f4") - times)
    return np.sin(0.5 * np.pi * np.clip(inside / taper, 0, 1)) ** 2


def _direct_share(gather: Gather, peaks: Real) -> Real:
    """1 on the traces whose `peaks` the direct wave can account for, fading to 0 on the others.

    The direct wave fades at least as offset to the power -1.5. What is far stronger is a
    refraction that crosses it, and a mute would leave a step in that.
    """
    order = np.flatnonzero(gather.live)[np.argsort(gather.offsets[gather.live], kind="stable")]
    offsets = np.maximum(gather.offsets[order] / gather.wavelength, 0.025)
    strengths = peaks[order] * offsets**1.5
    excess = strengths / max(float(strengths[: 8 + np.sum(offsets < _NEAR_FIELD)].max()), 1e-300)
    shares = np.zeros(len(peaks), np.float32)
    shares[order] = np.clip(1.5 - np.maximum.accumulate(excess) / 4, 0, 1)
    return shares
