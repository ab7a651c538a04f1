"""Measures the gain and polarity of Vz against the pressure."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from upwave.physics.arrays import Complex
from upwave.physics.gather import Gather
from upwave.physics.green.dual_sensor import SENSORS, calibrated, triangle
from upwave.physics.green.forms import applied, axis_for, require_pair
from upwave.physics.green.separation import power

_AFTER_DIRECT_WAVE = 0.25


@dataclass(frozen=True)
class Calibration:
    """The recorded Vz over the true one, and how alike the two sensors are, from 0 to 1."""

    gain: float
    coherence: float


def measure_vz_gain(
    pressure: Gather,
    vz: Gather,
    *,
    flat_earth: bool = False,
    sigma: float | None = None,
    max_frequency: float | None = None,
) -> Calibration:
    """Compare the sensors after giving each the other's ghost.

    Once the direct wave has passed, (1 + r exp(-2iqz)) q P = -(1 - r exp(-2iqz)) ωρ Vz. Each trace
    gives a ratio, over the frequencies at which the two sides agree, and the median is taken.
    """
    require_pair(pressure, vz, "Vz")
    axis = axis_for(pressure, max_frequency)
    travel = np.linalg.norm(pressure.receivers - pressure.source, axis=1)[:, None]
    travel /= pressure.conditions.velocity
    after = np.clip((pressure.times - travel - _AFTER_DIRECT_WAVE) / 0.1, 0, 1)
    after *= np.clip((pressure.times[-1] - pressure.times) / 0.1, 0, 1)
    used = pressure.live & vz.live & after.any(axis=1)
    if used.sum() < 4:
        return Calibration(1.0, 0.0)
    used &= pressure.offsets <= np.median(pressure.offsets[used])

    velocity, method = calibrated(vz, pressure), partial(triangle, sigma=sigma)
    silent = replace(pressure, traces=np.zeros_like(pressure.traces))
    expected, recorded = (
        fft.rfft(applied(method, pair, axis, flat_earth, 0.0, SENSORS, 0.0)[used] * after[used])
        for pair in ((pressure, silent), (silent, velocity))
    )
    return _compare(expected, -recorded)


def _compare(expected: Complex, recorded: Complex) -> Calibration:
    products = np.stack([power(expected), power(recorded), (expected.conj() * recorded).real])
    products /= np.maximum(products[0].sum(axis=1, keepdims=True), 1e-300)
    first, second, both = ndimage.uniform_filter1d(np.median(products, axis=1), 9)
    agreement = np.minimum(both**2 / np.maximum(first * second, 1e-300), 1)
    first, second, both = products @ agreement**4
    heard = (first > 0) & (second > 0)
    if not heard.any():
        return Calibration(1.0, 0.0)
    likeness = float(np.median(both[heard] / np.sqrt(first[heard] * second[heard])))
    # Vz is the noisier sensor, and its noise does not bias a regression on the pressure.
    return Calibration(float(np.median(both[heard] / first[heard])), abs(likeness))
