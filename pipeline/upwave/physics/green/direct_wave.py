"""Takes the direct wave out ahead of Green's theorem, which could not do so by itself.

The theorem removes any downgoing wave that is well sampled. The direct wave is too sharp for the
group interval near the source, and further out it runs along the cable, where up and down meet.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from upwave.physics.core.arrays import Indices, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather, subset
from upwave.physics.core.water_waves import DEEPEST_STREAMER
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.removal import Sensor as Kind
from upwave.physics.direct_wave.removal import mute_direct_wave, subtract_direct_wave
from upwave.physics.direct_wave.signature import holds_direct_wave, wavelet_from_direct_wave
from upwave.physics.direct_wave.water_bottom_pick import seabed_time
from upwave.physics.green.choose_geometry import Method
from upwave.physics.green.source_fit import cross_ghosting, fit_source, subtracted, unit_direct_wave
from upwave.physics.green.surface.cables import cables_of

# The fewest traces on which the source is fitted.
_NEAR_TRACES = 48
# The fewest wavelengths of cable on which it is fitted.
_NEAR_LENGTH = 5.0
# The share of the direct wave that a wavelet may leave. With more, it is muted.
_MOST_MISFIT = 0.12
# The relative size below which no reflection is taken to come with the direct wave.
_CLEAR = 0.02
# Periods after the wavelet's peak at which its main pulse has passed.
_PULSE = 1.5


def passes_under_source(offset: float, depth: float, spacing: float) -> bool:
    """Whether a spread whose nearest receiver is at `offset` sees the source's downgoing waves."""
    return offset <= max(0.5 * depth, 0.75 * spacing)


def is_grazing(offset: float, depth: float, spacing: float, wavelength: float) -> bool:
    """Whether a streamer sees the direct wave only from the side."""
    return depth < DEEPEST_STREAMER * wavelength and not passes_under_source(offset, depth, spacing)


def without_direct_wave(
    gathers: Sequence[Gather], sensors: Sequence[Kind], method: Method, axis: FrequencyAxis
) -> Sequence[Gather]:
    """The gathers less the direct wave that the traces nearest the source show, if they show one.

    `method` combines two of them into what has no reflections. What this subtracts in error is a
    downgoing wave, so Green's theorem removes most of that too.
    """
    first = gathers[0]
    if not first.live.any():
        return gathers
    nearest = int(np.argmin(np.where(first.live, first.offsets, np.inf)))
    arrival = np.linalg.norm(first.receivers[nearest] - first.source) / first.conditions.velocity
    if first.start > arrival or is_grazing(
        first.offsets[nearest], first.receivers[nearest, 2], first.spacing, first.wavelength
    ):
        return without_first_arrival(gathers, sensors)
    traces = nearest_traces(first)
    near = [subset(gather, traces) for gather in gathers]
    annihilator = cross_ghosting(method, near, axis, flat_earth=False)
    if annihilator.rows.sum() < 0.5 * len(traces):
        return without_first_arrival(gathers, sensors)
    fit = fit_source(near, sensors, annihilator, axis, least=1e-3)
    if fit is None or fit.explained < 0.3:
        return gathers
    sizes = [
        _size(
            part.traces, axis.inverse(unit_direct_wave(part, axis, kind) * fit.spectrum), part.live
        )
        for part, kind in zip(near, sensors, strict=True)
    ]
    # The direct wave is so loud that a slight error of gain would show. So each sensor sets its
    # own size, unless a reflection comes with the direct wave, as on the seabed.
    streamer = first.receivers[nearest, 2] < DEEPEST_STREAMER * first.wavelength
    clear = abs(sizes[0] - 1) < _CLEAR and streamer
    factors = np.array([1.0, *sizes[1:]] if clear else [1.0] * len(sizes), np.float32)
    return [
        subtracted(gather, unit_direct_wave(gather, axis, kind) * (factor * fit.spectrum), axis)
        for gather, kind, factor in zip(gathers, sensors, factors, strict=True)
    ]


def _size(traces: Real, direct: Real, live: Mask) -> float:
    direct = direct.astype(float) * live[:, None]
    return float(np.sum(direct * traces) / (np.sum(direct**2) or 1.0))


def without_first_arrival(
    gathers: Sequence[Gather], sensors: Sequence[Kind], mute: bool = True
) -> Sequence[Gather]:
    """The gathers less the direct wave, found in the first as what comes ahead of the seabed's.

    From the side it looks like an upgoing wave with its ghost, so only its time tells it apart.
    If no wavelet explains it, it is muted, or without `mute` left in.
    """
    cable = subset(gathers[0], nearest_cable(gathers[0]))
    # A record that starts late has the direct wave only on the further traces.
    cable = subset(cable, np.flatnonzero(cable.offsets >= cable.start * cable.conditions.velocity))
    if cable.live.sum() < 2 or not holds_direct_wave(cable):
        return gathers
    wavelet, misfit = wavelet_from_direct_wave([cable])
    if misfit <= _MOST_MISFIT:
        pairs = zip(gathers, sensors, strict=True)
        return [less_direct_wave(gather, wavelet, sensor) for gather, sensor in pairs]
    seabed = seabed_time(cable) if mute else None
    return [mute_direct_wave(gather, seabed=seabed) for gather in gathers] if seabed else gathers


def less_direct_wave(gather: Gather, wavelet: Wavelet, sensor: Kind) -> Gather:
    """A streamer's gather less as much of the wavelet's direct wave as it holds."""
    strength = direct_strength(gather, wavelet, sensor) if gather.live.any() else 0.0
    if abs(strength) < 1e-4:
        return gather
    scaled = replace(wavelet, samples=strength * wavelet.samples)
    return subtract_direct_wave(gather, scaled, sensor=sensor)


def is_alone(pressure: Gather, wavelet: Wavelet) -> bool:
    """Whether a pressure that has lost its direct wave has no reflection in that wave's place."""
    streamer = pressure.receivers[:, 2].min() < DEEPEST_STREAMER * pressure.wavelength
    return bool(
        streamer and pressure.live.any() and abs(direct_strength(pressure, wavelet)) < _CLEAR
    )


def nearest_cable(gather: Gather) -> Indices:
    offsets = np.where(gather.live, gather.offsets, np.inf)
    cable = min(cables_of(gather.receivers), key=lambda traces: offsets[traces].min())
    # An array's elements are placed along the order of the traces.
    return cable if cable[0] <= cable[-1] else cable[::-1]


def nearest_traces(gather: Gather) -> Indices:
    """A stretch of the cable that passes nearest the source."""
    offsets, cable = np.where(gather.live, gather.offsets, np.inf), nearest_cable(gather)
    step = np.median(np.linalg.norm(np.diff(gather.receivers[cable, :2], axis=0), axis=1))
    step = max(step / gather.wavelength, 0.0125)
    count = min(len(cable), max(_NEAR_TRACES, round(_NEAR_LENGTH / step)))
    first = np.clip(np.argmin(offsets[cable]) - count // 2, 0, len(cable) - count)
    return cable[first : first + count]


def direct_strength(gather: Gather, wavelet: Wavelet, sensor: Kind = "pressure") -> float:
    """The size of the first arrival on the nearest traces, over that of the wavelet's direct wave.

    It is 1 in open water and 1 + R on a seabed that reflects with R, or 0 and R once the direct
    wave has been removed.
    """
    arrivals = np.linalg.norm(gather.receivers - gather.source, axis=1) / gather.conditions.velocity
    live = np.flatnonzero(gather.live & (arrivals >= gather.start))
    if not live.size:
        return 0.0
    near = subset(gather, np.sort(live[np.argsort(gather.offsets[live], kind="stable")[:8]]))
    direct = near.traces.astype(float) - subtract_direct_wave(near, wavelet, sensor=sensor).traces
    # The bubble is left out, since it runs under the reflections.
    lags = np.linalg.norm(near.receivers - near.source, axis=1) / near.conditions.velocity
    early = near.times < lags[:, None] + wavelet.peak_time + _PULSE * gather.period
    return _size(near.traces, direct * early, near.live)


def is_present(strength: float) -> bool:
    """Whether a `direct_strength` shows the direct wave: no seabed has an R of 0.72 or of -0.28."""
    return strength > 0.72
