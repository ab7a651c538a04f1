"""Finds the source in recordings that also hold the earth's response.

Two measurements and the sea surface give a combination A that is zero for every wave from below
and its ghost (Zhang 2007, section 2.1). What A leaves of the data is the wavelet times what it
leaves of a unit direct wave D. Since the same discrete A acts on both, the ratio is right even
where the direct wave is too sharp for the group interval.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.core.water_waves import DEEPEST_STREAMER
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.removal import Sensor as Kind
from upwave.physics.direct_wave.removal import response
from upwave.physics.green.choose_geometry import Method, applied, applied_to_spectra
from upwave.physics.green.up_down_separation import power

# Periods in which a bubble has died away: 1 s for air guns.
_LONGEST_WAVELET = 40.0
# Periods before the shot at which a signature may begin.
_LEAD = 5.5


@dataclass(frozen=True, eq=False)
class Annihilator:
    """The combination A that cancels reflections, on traces and spectra. `rows` of it count."""

    of_traces: Callable[[Sequence[Gather]], Real]
    of_spectra: Callable[[Sequence[Gather], Sequence[Complex]], Complex]
    rows: Mask


@dataclass(frozen=True, eq=False)
class SourceFit:
    """The wavelet's spectrum, and the share of A's output that it explains.

    The wavelet lies within the time of `axis`, and ends `duration` seconds after the shot.
    """

    spectrum: Complex
    explained: float
    axis: FrequencyAxis
    duration: float

    def wavelet(self) -> Wavelet:
        """From the time of the shot, or earlier if the wavelet starts earlier."""
        axis = self.axis
        samples, lead = axis.inverse(self.spectrum), round(-axis.start / axis.dt)
        samples = samples[: lead + round(self.duration / axis.dt) + 1]
        first = 0 if np.sum(samples[:lead] ** 2) > 2e-3 * np.sum(samples**2) else lead
        return Wavelet(samples[first:], axis.dt, (first - lead) * axis.dt)


def cross_ghosting(
    method: Method, gathers: Sequence[Gather], axis: FrequencyAxis, flat_earth: bool
) -> Annihilator:
    """A from a `method` that combines two inputs on one spread."""
    first = gathers[0]
    # Far below the source, a ghost has spread too much further than its primary to ignore.
    below = first.receivers[:, 2].min() - first.source[2]
    delay = 0.0 if below > DEEPEST_STREAMER * first.wavelength else None
    return Annihilator(
        lambda parts: applied(method, parts, axis, flat_earth, delay, reach=0.0),
        lambda parts, spectra: applied_to_spectra(method, parts, spectra, axis, flat_earth),
        np.logical_and.reduce([gather.live for gather in gathers]),
    )


def fit_source(
    gathers: Sequence[Gather],
    sensors: Sequence[Kind],
    annihilator: Annihilator,
    axis: FrequencyAxis,
    duration: float | None = None,
    rounds: int = 3,
    least: float = 0.0,
) -> SourceFit | None:
    """The wavelet that best explains A's output, or None if that is under `least` of the energy.

    `sensors` says what each gather holds. A predicts past the cable's ends and across dead traces,
    which is not linear, so the fit is repeated on what it leaves.
    """

    def left(parts: Sequence[Gather]) -> Complex:
        return axis.forward(annihilator.of_traces(parts)[annihilator.rows])

    recorded, whole = axis.forward(gathers[0].traces), left(gathers)
    if _energy(whole) <= least * _energy(recorded):
        return None
    direct = [
        unit_direct_wave(gather, axis, sensor) * gather.live[:, None]
        for sensor, gather in zip(sensors, gathers, strict=True)
    ]
    of_unit = annihilator.of_spectra(gathers, direct)[annihilator.rows]
    period = gathers[0].period
    own, duration = _wavelet_axis(axis, period), duration or _LONGEST_WAVELET * period
    spectrum, rest = np.zeros(axis.bins, np.complex64), whole
    for _ in range(rounds):
        trial = _gated(spectrum + _ratio(rest, of_unit), own, duration)
        pairs = zip(gathers, direct, strict=True)
        remainder = left([subtracted(gather, unit * trial, axis) for gather, unit in pairs])
        if _energy(remainder) >= _energy(rest):
            break
        spectrum, rest = trial, remainder
    return SourceFit(spectrum, float(1 - _energy(rest) / _energy(whole)), own, duration)


def unit_direct_wave(gather: Gather, axis: FrequencyAxis, sensor: Kind = "pressure") -> Complex:
    return response(gather, axis, np.zeros(len(gather.live)), sensor)


def subtracted(gather: Gather, spectra: Complex, axis: FrequencyAxis) -> Gather:
    # A wave that comes after the end of the record would wrap round to its start.
    arrived = gather.offsets / gather.conditions.velocity < gather.times[-1] + _LEAD * gather.period
    return gather.with_traces(gather.traces - axis.inverse(spectra) * arrived[:, None])


def _energy(spectra: Complex) -> float:
    return float(power(spectra.astype(complex)).sum())


def _ratio(data: Complex, unit: Complex) -> Complex:
    energy = power(unit).sum(axis=0)
    return (unit.conj() * data).sum(axis=0) / (energy + 1e-7 * np.median(energy) + 1e-37)


def _wavelet_axis(axis: FrequencyAxis, period: float) -> FrequencyAxis:
    lead = min(round(_LEAD * period / axis.dt), axis.padded - axis.samples)
    return replace(axis, samples=axis.samples + lead, start=-lead * axis.dt)


def _gated(spectrum: Complex, own: FrequencyAxis, duration: float) -> Complex:
    times = own.start + own.dt * np.arange(own.samples)
    gate = np.sin(0.5 * np.pi * np.clip((duration - times) / (0.1 * duration), 0, 1)) ** 2
    return own.forward(own.inverse(spectrum) * gate)
