"""Finds the source in recordings that also hold the earth's response.

Two measurements and the sea surface give a combination A that is zero for every wave from below
and its ghost (Weglein and Secrest 1990). What A leaves of the data is the wavelet times what it
leaves of a unit direct wave D. Since the same discrete A acts on both, the ratio is right even
where the direct wave is too sharp for the group interval.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from upwave.physics.arrays import Complex, Indices, Mask, Real
from upwave.physics.gather import Gather
from upwave.physics.green.forms import Method, applied, applied_to_spectra, subset
from upwave.physics.green.rows import cables_of
from upwave.physics.green.separation import power
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.wavelet import Wavelet
from upwave.physics.waves import direct_wave

LONGEST_WAVELET = 1.0
_LEAD = 0.15
_NEAR_TRACES, _NEAR_LENGTH = 48, 200.0

Unit = Callable[[Gather, FrequencyAxis], Complex]


@dataclass(frozen=True, eq=False)
class Annihilator:
    """A, on traces and on spectra. `rows` picks the traces of its result that count."""

    of_traces: Callable[[Sequence[Gather]], Real]
    of_spectra: Callable[[Sequence[Gather], Sequence[Complex]], Complex]
    rows: Mask


@dataclass(frozen=True, eq=False)
class SourceFit:
    """The wavelet's spectrum, and the share of A's output that it explains."""

    spectrum: Complex
    explained: float
    axis: FrequencyAxis

    def wavelet(self, duration: float) -> Wavelet:
        """From the time of the shot, or earlier if the wavelet starts earlier."""
        axis = _wavelet_axis(self.axis)
        samples, lead = axis.inverse(self.spectrum), round(-axis.start / axis.dt)
        samples = samples[: lead + round(duration / axis.dt) + 1]
        first = 0 if np.sum(samples[:lead] ** 2) > 2e-3 * np.sum(samples**2) else lead
        return Wavelet(samples[first:], axis.dt, (first - lead) * axis.dt)


def cross_ghosting(
    method: Method, gathers: Sequence[Gather], axis: FrequencyAxis, flat_earth: bool
) -> Annihilator:
    """A from a `method` that combines two inputs on one spread."""
    first = gathers[0]
    # Far below the source, a ghost has spread too much further than its primary to ignore.
    delay = 0.0 if first.receivers[:, 2].min() - first.source[2] > 60 else None
    return Annihilator(
        lambda parts: applied(method, parts, axis, flat_earth, delay),
        lambda parts, spectra: applied_to_spectra(method, parts, spectra, axis, flat_earth),
        np.logical_and.reduce([gather.live for gather in gathers]),
    )


def fit_source(
    gathers: Sequence[Gather],
    units: Sequence[Unit],
    annihilator: Annihilator,
    axis: FrequencyAxis,
    duration: float = LONGEST_WAVELET,
    rounds: int = 3,
    least: float = 0.0,
) -> SourceFit | None:
    """The wavelet that best empties A, or None if A leaves under `least` of the data's energy.

    `units` gives each gather's D. A predicts past the cable's ends and across dead traces, which is
    not linear, so the fit is repeated on what it leaves.
    """

    def left(parts: Sequence[Gather]) -> Complex:
        return axis.forward(annihilator.of_traces(parts)[annihilator.rows])

    recorded, whole = axis.forward(gathers[0].traces), left(gathers)
    if power(whole).sum() <= least * power(recorded).sum():
        return None
    direct = [
        (unit(gather, axis) * gather.live[:, None]).astype(np.complex64)
        for unit, gather in zip(units, gathers, strict=True)
    ]
    response = annihilator.of_spectra(gathers, direct)[annihilator.rows]
    spectrum, rest = np.zeros(axis.bins, np.complex64), whole
    for _ in range(rounds):
        trial = _gated(spectrum + _ratio(rest, response), axis, duration)
        pairs = zip(gathers, direct, strict=True)
        remainder = left([subtracted(gather, unit * trial, axis) for gather, unit in pairs])
        if power(remainder).sum() >= power(rest).sum():
            break
        spectrum, rest = trial, remainder
    return SourceFit(spectrum, float(1 - power(rest).sum() / power(whole).sum()), axis)


def without_direct_wave(
    gathers: Sequence[Gather], units: Sequence[Unit], method: Method, axis: FrequencyAxis
) -> Sequence[Gather]:
    """The gathers less the direct wave that the traces nearest the source show, if they show one.

    Green's theorem removes any downgoing wave that is well sampled, and so also whatever this
    subtracts in error. The direct wave itself is seldom well sampled.
    """
    near = [subset(gather, nearest_traces(gathers[0])) for gather in gathers]
    annihilator = cross_ghosting(method, near, axis, flat_earth=False)
    if annihilator.rows.sum() < 4:
        return gathers
    fit = fit_source(near, units, annihilator, axis, rounds=2, least=1e-3)
    if fit is None or fit.explained < 0.3:
        return gathers
    pairs = zip(gathers, units, strict=True)
    return [subtracted(gather, unit(gather, axis) * fit.spectrum, axis) for gather, unit in pairs]


def nearest_cable(gather: Gather) -> Indices:
    offsets = np.where(gather.live, gather.offsets, np.inf)
    cable = min(cables_of(gather.receivers), key=lambda traces: offsets[traces].min())
    # An array's elements are placed along the order of the traces.
    return cable if cable[0] <= cable[-1] else cable[::-1]


def nearest_traces(gather: Gather) -> Indices:
    """A stretch of the cable that passes nearest the source."""
    offsets, cable = np.where(gather.live, gather.offsets, np.inf), nearest_cable(gather)
    step = np.median(np.linalg.norm(np.diff(gather.receivers[cable, :2], axis=0), axis=1))
    count = min(len(cable), max(_NEAR_TRACES, round(_NEAR_LENGTH / max(step, 0.5))))
    first = np.clip(np.argmin(offsets[cable]) - count // 2, 0, len(cable) - count)
    return cable[first : first + count]


def subtracted(gather: Gather, spectra: Complex, axis: FrequencyAxis) -> Gather:
    # A wave that comes after the end of the record would wrap round to its start.
    arrived = gather.offsets / gather.conditions.velocity < gather.times[-1] + _LEAD
    return gather.with_traces(gather.traces - axis.inverse(spectra) * arrived[:, None])


def direct_strength(gather: Gather, wavelet: Wavelet, axis: FrequencyAxis) -> float:
    """The size of the first arrival on the nearest traces, over that of the wavelet's direct wave.

    It is 1 in open water and 1 + R on a seabed that reflects with R, or 0 and R once the direct
    wave has been removed.
    """
    live = np.flatnonzero(gather.live)
    near = subset(gather, np.sort(live[np.argsort(gather.offsets[live], kind="stable")[:8]]))
    direct = axis.inverse(direct_wave(near, axis) * wavelet.spectrum(axis)).astype(float)
    return float(np.sum(direct * near.traces) / (np.sum(direct**2) or 1.0))


def holds_direct_wave(strength: float) -> bool:
    return strength > 0.72


def _ratio(data: Complex, unit: Complex) -> Complex:
    energy = power(unit).sum(axis=0)
    return (unit.conj() * data).sum(axis=0) / (energy + 1e-7 * np.median(energy) + 1e-37)


def _wavelet_axis(axis: FrequencyAxis) -> FrequencyAxis:
    lead = min(round(_LEAD / axis.dt), axis.padded - axis.samples)
    return replace(axis, samples=axis.samples + lead, start=-lead * axis.dt)


def _gated(spectrum: Complex, axis: FrequencyAxis, duration: float) -> Complex:
    own = _wavelet_axis(axis)
    times = own.start + own.dt * np.arange(own.samples)
    gate = np.sin(0.5 * np.pi * np.clip((duration - times) / (0.1 * duration), 0, 1)) ** 2
    return own.forward(own.inverse(spectrum) * gate)
