"""Measures the gain and polarity of Vz against the pressure."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather, subset, with_period
from upwave.physics.core.water_waves import DEEPEST_STREAMER
from upwave.physics.green.choose_geometry import applied, axis_for, require_pair
from upwave.physics.green.dead_sensor_fallback import is_lost
from upwave.physics.green.direct_wave import nearest_cable, without_first_arrival
from upwave.physics.green.dual_sensor import SENSORS, calibrated, triangle
from upwave.physics.green.up_down_separation import power

# Periods after the direct arrival that are left out, as its pulse is still passing.
_AFTER_DIRECT_WAVE = 7.5
# Periods over which the rest is faded in and out.
_TAPER = 4.5
# The fewest near traces on which the depth is searched.
_TRACES = 64
# The fewest wavelengths of cable on which it is searched.
_LENGTH = 17.5
# A coherence of the two sensors that no other depth could better.
_SURE = 0.9995
# The relative error that a stated depth is taken to have.
_DEPTH_DOUBT = 0.12


@dataclass(frozen=True)
class Calibration:
    """The recorded Vz over the true one, and how alike the two sensors are, from 0 to 1.

    They are most alike with the receivers `deeper` than their stated depth, in metres.
    """

    gain: float
    coherence: float
    deeper: float = 0.0


def measure_vz_gain(
    pressure: Gather,
    vz: Gather,
    *,
    flat_earth: bool = False,
    sigma: float | None = None,
    max_frequency: float | None = None,
) -> Calibration:
    """Compare the sensors after giving each the other's ghost.

    But for the direct wave, (1 + r exp(-2iqz)) q P = -(1 - r exp(-2iqz)) ωρ Vz. On a streamer a
    wrong depth would pass for a wrong gain, so the depth is searched too.
    """
    require_pair(pressure, vz, "Vz")
    if not pressure.live.any() or is_lost(vz, pressure):
        return Calibration(1.0, 0.0)
    pressure = with_period(pressure)
    vz, axis = calibrated(vz, pressure), axis_for(pressure, max_frequency, decay=2.0)
    depths = pressure.receivers[:, 2]
    if depths.min() > DEEPEST_STREAMER * pressure.wavelength:
        return _compared(pressure, vz, axis, flat_earth, sigma)
    pressure, vz = without_first_arrival((pressure, vz), SENSORS, mute=False)
    near = _near_source(pressure)
    pair, depths = [subset(gather, near) for gather in (pressure, vz)], depths[near]

    def trial(share: float) -> tuple[float, float, Calibration]:
        deeper = share * float(depths.mean())
        moved = [gather.at_depth("receiver", depths + deeper) for gather in pair]
        found = replace(_compared(moved[0], moved[1], axis, flat_earth, sigma), deeper=deeper)
        # On a shallow cable gain and depth trade against each other, and the stated depth decides.
        surprise = np.log(1.0001 - found.coherence) + (share / _DEPTH_DOUBT) ** 2
        return surprise, share, found

    best = trial(0.0)
    if best[2].coherence < _SURE:
        for step in (0.06, 0.03, 0.015, 0.007):
            best = min(best, trial(best[1] - step), trial(best[1] + step), key=lambda t: t[0])
    # The rest of the spread is further from the bubble, and often agrees better.
    moved = pressure.at_depth("receiver", pressure.receivers[:, 2] + best[2].deeper)
    whole = _compared(moved, calibrated(vz, moved), axis, flat_earth, sigma)
    return max(best[2], replace(whole, deeper=best[2].deeper), key=lambda found: found.coherence)


def _near_source(gather: Gather) -> Indices:
    cable = nearest_cable(gather)
    distances = gather.offsets[cable] / gather.wavelength
    return cable[distances <= max(distances.min() + _LENGTH, np.sort(distances)[:_TRACES][-1])]


def _after_direct_wave(gather: Gather) -> Real:
    velocity = gather.conditions.velocity
    arrival = np.linalg.norm(gather.receivers - gather.source, axis=1)[:, None] / velocity
    passed = arrival + _AFTER_DIRECT_WAVE * gather.period
    after = np.minimum(gather.times - passed, gather.times[-1] - gather.times) / gather.period
    return (np.sin(0.5 * np.pi * np.clip(after / _TAPER, 0, 1)) ** 2).astype(np.float32)


def _compared(
    pressure: Gather, vz: Gather, axis: FrequencyAxis, flat_earth: bool, sigma: float | None
) -> Calibration:
    """For a spread of any shape: the median over traces, once the direct wave has passed."""
    after = _after_direct_wave(pressure)
    used = pressure.live & vz.live & after.any(axis=1)
    if used.sum() < 4:
        return Calibration(1.0, 0.0)
    method, silent = partial(triangle, sigma=sigma), pressure.with_traces(0 * pressure.traces)
    expected, recorded = (
        fft.rfft(applied(method, pair, axis, flat_earth, 0.0, SENSORS)[used] * after[used] * sign)
        for pair, sign in (((pressure, silent), 1), ((silent, vz), -1))
    )
    expected, recorded = expected.astype(complex), recorded.astype(complex)
    products = np.stack([power(expected), power(recorded), (expected.conj() * recorded).real])
    products /= np.maximum(products[0].sum(axis=1, keepdims=True), 1e-300)
    # Frequencies at which the pressure is weak hold mostly the noise of Vz.
    strength = ndimage.uniform_filter1d(np.median(products[0], axis=0), 9)
    first, second, both = products @ strength
    heard = (first > 0) & (second > 0)
    if not heard.any():
        return Calibration(1.0, 0.0)
    # Vz is the noisier sensor, and its noise does not bias a regression on the pressure.
    gains = both[heard] / first[heard]
    likeness = abs(both[heard]) / np.sqrt(first[heard] * second[heard])
    # The bubble spoils the traces near the source, and the ends of the spread spoil others.
    best = likeness >= np.quantile(likeness, 0.6)
    return Calibration(float(np.median(gains[best])), float(np.median(likeness[best])))
