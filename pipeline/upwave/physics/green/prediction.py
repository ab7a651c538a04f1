"""What one hydrophone cable, the sea surface and the wavelet say about the water above it."""

import numpy as np

from upwave.errors import InputError
from upwave.physics.arrays import Complex
from upwave.physics.gather import Gather
from upwave.physics.green.direct import direct_strength, is_present
from upwave.physics.green.dual_sensor import ghost_of
from upwave.physics.green.forms import Sensor, applied, axis_for, require_above
from upwave.physics.green.separation import LEAST_NOISE, without_ghost
from upwave.physics.green.source_fit import subtracted, unit_direct_wave
from upwave.physics.green.spreads import Spread, linear_nodes
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.wavelet import Wavelet


def predict_wavefield(
    gather: Gather,
    depth: float,
    wavelet: Wavelet | None = None,
    *,
    gradient: bool = False,
    flat_earth: bool = False,
    sigma: float | None = None,
    direct_wave: bool | None = None,
    max_frequency: float | None = None,
) -> Gather:
    """The pressure at a `depth` z above a cable at b, or with `gradient` its ∂P/∂z.

    The Green's function that vanishes at the sea surface and on the cable gives the reflections
    as P(z) = P(b) sin(qz) / sin(qb) (Zhang 2007, section 2.2). Its source term is the `wavelet`'s
    direct wave, taken from the cable and added at z in closed form. `direct_wave` says whether the
    gather holds one; by default it is looked for, if there is a wavelet.
    """
    require_above(depth, gather.receivers[:, 2])
    axis = axis_for(gather, max_frequency)
    source = source_spectrum(gather, wavelet, direct_wave, axis)

    def method(spread: Spread, sensor: Sensor) -> Complex:
        return carried_up(spread, sensor, depth, sigma, gradient)

    delay = wavelet.peak_time if wavelet else 0.0
    traces = applied(method, [scattered(gather, source, axis)], axis, flat_earth, delay)
    result = gather.with_traces(traces).at_depth("receiver", depth)
    return scattered(result, None if source is None else -source, axis, gradient)


def carried_up(
    spread: Spread,
    sensor: Sensor,
    depth: float,
    sigma: float | None,
    gradient: bool = False,
    linear: bool = False,
) -> Complex:
    """The earth's response at `depth`, with the cable taken as level about each trace.

    With `linear`, the filter does not adapt to the data's noise.
    """
    waves, ghost = sensor.waves(spread), ghost_of(spread, depth, sigma)
    reading = 1j * spread.q * (1 - ghost) if gradient else 1 + ghost
    total = np.zeros_like(sensor.spectra)
    for cable, weight in linear_nodes(spread.smooth_depths, 0.05 / spread.highest, 48):
        gain = 1 + ghost_of(spread, cable, sigma)
        up = waves / gain if linear else without_ghost(spread, waves, gain, LEAST_NOISE)
        total += weight[:, None] * spread.synthesise(up * spread.delay(cable - depth) * reading)
    return total


def source_spectrum(
    gather: Gather, wavelet: Wavelet | None, present: bool | None, axis: FrequencyAxis
) -> Complex | None:
    """The wavelet's spectrum, if the gather holds its direct wave."""
    if wavelet is None:
        if present:
            raise InputError("The direct wave cannot be told from the earth's without the wavelet.")
        return None
    if present is None:
        present = gather.live.any() and is_present(direct_strength(gather, wavelet))
    return wavelet.spectrum(axis) if present else None


def scattered(
    gather: Gather, source: Complex | None, axis: FrequencyAxis, gradient: bool = False
) -> Gather:
    """The gather less the direct wave of a `source` spectrum, if there is one."""
    if source is None:
        return gather
    if gradient:
        source = source * axis.omega * (-1j * gather.conditions.density)
    unit = unit_direct_wave(gather, axis, "vz" if gradient else "pressure")
    return subtracted(gather, unit * source.astype(np.complex64), axis)
