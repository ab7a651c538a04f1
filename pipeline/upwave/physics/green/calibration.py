"""Measures the gain and polarity of Vz against the pressure."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from upwave.physics.arrays import Complex, Indices, Real
from upwave.physics.direct_arrival import mute_direct_wave, seabed_time
from upwave.physics.gather import Gather
from upwave.physics.green.direct import DEEPEST_STREAMER, nearest_cable
from upwave.physics.green.dual_sensor import SENSORS, calibrated, triangle
from upwave.physics.green.forms import Sensor, applied, axis_for, require_pair, subset
from upwave.physics.green.pressure_only import is_lost
from upwave.physics.green.separation import noise_power, power
from upwave.physics.green.spreads import Spread
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.waves import sea_reflectivity

_AFTER_DIRECT_WAVE = 0.25
_CLEAR_OF_SOURCE = 120.0
_TRACES, _LENGTH = 80, 500.0
_LEVEL = 0.3
_SURE = 0.9995
_CELLS, _INDEPENDENT = 1500, 30
_DEPTH_DOUBT = 0.03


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
    wrong depth would pass for a wrong gain, so where it is level the depth is searched too.
    """
    require_pair(pressure, vz, "Vz")
    if not pressure.live.any() or is_lost(vz, pressure):
        return Calibration(1.0, 0.0)
    vz, axis = calibrated(vz, pressure), axis_for(pressure, max_frequency, decay=2.0)
    stated, stretch = _compared(pressure, vz, axis, flat_earth, sigma), _stretch(pressure)
    depths = pressure.receivers[stretch, 2]
    if stated.coherence > _SURE or depths.min() > DEEPEST_STREAMER or depths.std() > _LEVEL:
        return stated
    deeper = _depth_error([subset(gather, stretch) for gather in (pressure, vz)], axis, sigma)
    moved = pressure.at_depth("receiver", pressure.receivers[:, 2] + deeper)
    found = _compared(moved, calibrated(vz, moved), axis, flat_earth, sigma) if deeper else stated
    return replace(found, deeper=deeper) if found.coherence > stated.coherence else stated


def _stretch(gather: Gather) -> Indices:
    """Part of the nearest cable, on one side of the source and clear of it."""
    cable = nearest_cable(gather)
    offsets = gather.offsets[cable]
    nearest = int(np.argmin(offsets))
    side = max(cable[nearest:], cable[nearest::-1], key=len)
    step = np.median(np.linalg.norm(np.diff(gather.receivers[cable, :2], axis=0), axis=1))
    first = min(int(np.sum(gather.offsets[side] < _CLEAR_OF_SOURCE)), len(side) // 3)
    side = side[first : first + max(_TRACES, round(_LENGTH / max(step, 1.0)))]
    return side if len(side) >= 16 else cable


def _after_direct_wave(gather: Gather) -> Real:
    velocity = gather.conditions.velocity
    arrival = np.linalg.norm(gather.receivers - gather.source, axis=1)[:, None] / velocity
    after = np.minimum(gather.times - arrival - _AFTER_DIRECT_WAVE, gather.times[-1] - gather.times)
    return (np.sin(0.5 * np.pi * np.clip(after / 0.15, 0, 1)) ** 2).astype(np.float32)


def _depth_error(pair: list[Gather], axis: FrequencyAxis, sigma: float | None) -> float:
    """By how much a level stretch of cable lies deeper than stated."""
    pressure, found = pair[0], [0.0]
    impedance = pressure.conditions.density * pressure.conditions.velocity
    if pressure.live.any() and (seabed := seabed_time(pressure)):
        pair = [mute_direct_wave(gather, seabed=seabed) for gather in pair]

    def search(spread: Spread, *sensors: Sensor) -> Complex:
        first, second = (sensor.waves(spread) for sensor in sensors)
        found.append(_best_depth(spread, first, second * np.float32(-impedance), sigma))
        return sensors[0].spectra

    # What is predicted past the ends does not obey the relation, so the ends are faded out.
    taper = np.hanning(len(pressure.live) + 2)[1:-1, None].astype(np.float32)
    pair = [gather.with_traces(gather.traces * taper) for gather in pair]
    applied(search, pair, axis, False, 0.0, SENSORS, reach=0.0)
    return found[-1]


def _best_depth(spread: Spread, pressure: Complex, velocity: Complex, sigma: float | None) -> float:
    """The most likely change of depth, from the strongest waves that do not run along the cable."""
    cosine = spread.q / spread.k
    noises = [
        noise_power(spread.horizontal, spread.k, power(waves)) for waves in (pressure, velocity)
    ]
    strength = ndimage.uniform_filter(power(pressure), (1, 3, 5)) * (cosine.real > 0.45)
    strength *= spread.axis.frequencies > 5
    cells = np.argsort(strength, axis=None)[-_CELLS:]
    reflectivity = sea_reflectivity(spread.axis.omega, sigma)
    p, z, q, cosine, reflectivity, p_noise, z_noise = (
        np.broadcast_to(part, strength.shape).ravel()[cells].astype(complex)
        for part in (pressure, velocity, spread.q, cosine, reflectivity, *noises)
    )
    if not (p.any() and z.any()):
        return 0.0
    stated = float(spread.depths.mean())
    # No method is exact, so each sensor is taken to have some noise.
    p_noise, z_noise = (n.real + 1e-4 * power(w).mean() for n, w in ((p_noise, p), (z_noise, z)))

    def misfit(deeper: float) -> float:
        ghost = reflectivity * np.exp(-2j * q * (stated + deeper))
        expected, recorded = p * cosine * (1 + ghost), z * (1 - ghost)
        first, second, both = power(expected), power(recorded), (expected.conj() * recorded).real
        from_p, from_z = p_noise * power(cosine * (1 + ghost)), z_noise * power(1 - ghost)
        gain = np.copysign(np.sqrt(second.sum() / first.sum()), both.sum())
        for span in (1.0, 0.125, 0.016):
            gains = gain * np.exp(np.linspace(-span, span, 17))[:, None]
            weights = 1 / (from_z + gains**2 * from_p)
            misfits = (weights * (second - 2 * gains * both + gains**2 * first)).sum(axis=1)
            gain = gains[np.argmin(misfits), 0]
        return float(misfits.min())

    shares = np.arange(-20, 21) / 100
    misfits = [misfit(stated * share) for share in shares]
    # On a shallow cable gain and depth trade against each other, and the stated depth decides.
    surprise = _INDEPENDENT * np.log(np.maximum(misfits, 1e-300)) + (shares / _DEPTH_DOUBT) ** 2
    return float(stated * shares[np.argmin(surprise)])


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
