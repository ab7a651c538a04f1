"""Takes the direct wave out of a gather: by subtraction, or by a mute ahead of the seabed."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Indices, Real
from upwave.physics.gather import Gather
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.water_moveout import moved
from upwave.physics.wavelet import Wavelet
from upwave.physics.waves import free_field

Sensor = Literal["pressure", "vz"]

_MARGIN = 24
_FAR_FIELD = 12.0
_STEEPEST = 0.15
_TAPER = 0.03


def subtract_direct_wave(
    gather: Gather, wavelet: Wavelet, *, sensor: Sensor = "pressure"
) -> Gather:
    """The gather less the wave that runs straight from the source, and that wave's ghost.

    For a point source these are w(t - R/c)/R - w(t - R'/c)/R', with R' the distance from the
    source's mirror image in the sea surface. With `sensor="vz"` the traces are particle velocity,
    Vz = -(∂P/∂z) / (iωρ).
    """
    traces = gather.traces.copy()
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
            part *= _spreading(k, distance, conditions.source == "line", sensor == "vz")
            total += part
    if sensor == "vz":
        total *= (1j / (axis.omega * conditions.density)).astype(np.complex64)
    return total


def _spreading(k: Complex, distance: Real, line: bool, slope: bool) -> Complex:
    """`free_field` without its exp(-ikR). For a line that is Hankel's series, where it holds."""
    inverse, ik = (1 / distance[:, None]).astype(np.float32), (1j * k).astype(np.complex64)
    if not line:
        return -(ik + inverse) * inverse if slope else inverse
    u = inverse * (1 / ik)
    a, b, c = (3 / 8, -15 / 128, 105 / 1024) if slope else (-1 / 8, 9 / 128, -75 / 1024)
    field = (1 + u * (a + u * (b + u * c))) * np.sqrt(inverse)
    field *= np.sqrt(2 * np.pi / ik) * (-ik if slope else 1)
    rows, bins = np.nonzero(distance[:, None] * abs(k) < _FAR_FIELD)
    k, distance = k[bins], distance[rows]
    field[rows, bins] = free_field(k, distance, "line", slope) * np.exp(1j * k * distance)
    return field


def near_traces(gather: Gather, count: int, least: float = 0.0, span: float = 400.0) -> Gather:
    """Up to `count` live traces on one side of the gun, over `span` metres from `least` on."""
    offsets, ahead = gather.offsets, gather.along >= 0
    usable = gather.live & (offsets >= min(least, np.median(offsets[gather.live])))
    usable &= ahead if (ahead & usable).sum() > (~ahead & usable).sum() else ~ahead
    rows = np.flatnonzero(usable)[np.argsort(offsets[usable], kind="stable")]
    within = np.searchsorted(offsets[rows], offsets[rows[0]] + span)
    rows = rows[: max(within, count // 2)]
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))]
    return replace(
        gather, traces=gather.traces[rows], receivers=gather.receivers[rows], live=gather.live[rows]
    )


def seabed_time(gather: Gather) -> float | None:
    """The time at zero offset up to which no reflection has arrived, or None if none stands out.

    The direct wave and its bubble only fade, so the seabed is the first strong rise after them.
    """
    near = near_traces(gather, 12, least=120.0, span=250.0)
    dt, lags = gather.dt, near.offsets / gather.conditions.velocity
    power = np.square(_envelope(near.traces) * np.maximum(near.times, 0.0))
    if gather.start > 0:
        power = np.pad(power, ((0, 0), (round(gather.start / dt), 0)), "edge")
    first = min(gather.start, gather.start - round(gather.start / dt) * dt)
    flat = moved(np.sqrt(power / max(power.max(), 1e-300)), dt, first, lags**2 - lags[0] ** 2)
    level, times = np.median(flat, axis=0), first + dt * np.arange(flat.shape[1])
    rise = max(2, round(0.06 / dt))
    if len(level) <= 3 * rise:
        return None
    # The least, over a stretch just ahead, of a level that does not dip between half cycles.
    before = _running(np.min, _running(np.max, level, max(2, rise // 3)), rise)
    late = times > lags[0] + 0.14
    later = np.maximum.accumulate(np.where(times > lags[0] + 0.25, level, 0)[::-1])[::-1]
    bubble = np.maximum.accumulate(np.where(times > lags[0] + 0.14, level, 0))
    bubble = np.concatenate([np.zeros(rise), bubble[:-rise]])
    strong = (
        late
        & (level > 4 * before)
        & (level > 0.15 * later)
        & ((level > bubble) | (level > 0.7 * later))
    )
    # The direct wave's own rise and bubbles line up along offset / velocity; a reflection does not.
    strong &= level > 1.5 * np.median(_along_direct(near, power, first, times), axis=0)
    if not strong.any():
        return None
    pick = int(strong.argmax())
    top = level[pick : pick + rise].max()
    quiet = max(1.5 * before[pick], 0.003 * top)
    onset = pick - int(np.argmax(np.append(level[pick::-1][:rise] <= quiet, True)))
    return float(np.sqrt(max((times[onset] - 2 * dt) ** 2 - lags[0] ** 2, 0)))


def _along_direct(near: Gather, power: Real, first: float, times: Real) -> Real:
    lags = near.offsets / near.conditions.velocity
    size = np.sqrt(power / max(power.max(), 1e-300))
    far = slice(len(lags) // 2, None)
    return np.array(
        [
            np.interp(times + lag - lags[0], times, row)
            for lag, row in zip(lags[far], size[far], strict=True)
        ]
    )


def _running(statistic, values: Real, length: int) -> Real:
    padded = np.pad(values, (length - 1, 0), "edge")
    return statistic(np.lib.stride_tricks.sliding_window_view(padded, length), axis=1)


def _envelope(traces: Real) -> Real:
    power = np.pad(np.square(traces, dtype=float), ((0, 0), (1, 1)))
    return np.sqrt(power[:, :-2] + power[:, 1:-1] + power[:, 2:])


def ahead_of_seabed(gather: Gather, seabed: float) -> Real:
    """For each trace, a time ahead of the seabed reflection, even if that comes from up a slope."""
    lags = gather.offsets / gather.conditions.velocity
    if np.isinf(seabed):
        return np.full_like(lags, np.inf)
    nearest = max(lags.min(), 120 / gather.conditions.velocity)
    return np.sqrt(seabed**2 + lags**2 - 2 * _STEEPEST * seabed * np.maximum(lags - nearest, 0))


def mute_direct_wave(gather: Gather, *, seabed: float | None = None) -> Gather:
    """The gather with zeros from the direct wave's arrival until just ahead of the seabed's.

    `seabed` is that reflection's onset at zero offset. It is found in the data by default, and
    the gather is left alone if there is none. Refractions that outrun the direct wave are kept.
    """
    seabed = seabed_time(gather) if seabed is None else seabed
    if seabed is None:
        return gather
    begins = gather.offsets / gather.conditions.velocity - 2 * _TAPER
    ends = ahead_of_seabed(gather, seabed)
    rows = np.flatnonzero(ends > begins)
    times = gather.times[gather.times < ends.max()].astype(np.float32)
    inside = np.minimum(times - begins[rows, None], ends[rows, None] - times).astype(np.float32)
    traces = gather.traces.copy()
    traces[rows, : len(times)] *= np.sin(0.5 * np.pi * np.clip(1 - inside / _TAPER, 0, 1)) ** 2
    return gather.with_traces(traces)
