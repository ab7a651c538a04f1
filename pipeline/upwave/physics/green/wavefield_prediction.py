"""What one hydrophone cable, the sea surface and the wavelet say about the water above it."""

from functools import partial

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather, with_period
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.green.choose_geometry import (
    Method,
    Sensor,
    applied,
    axis_for,
    form_of,
    require_above,
)
from upwave.physics.green.dead_sensor_fallback import upgoing_by_cable
from upwave.physics.green.direct_wave import direct_strength, is_present
from upwave.physics.green.source_fit import subtracted, unit_direct_wave
from upwave.physics.green.surface.base import Spread
from upwave.physics.green.up_down_separation import LEAST_NOISE, without_ghost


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
    """Predict the pressure at a depth z above a cable at the depth b.

    The Green's function that vanishes at the sea surface and on the cable gives

        P(z) = (P(b) - W D(b)) sin(qz) / sin(qb) + W D(z),

    with D the direct wave of a unit source.

    Parameters
    ----------
    gather : Gather
        One shot on one cable.
    depth : float
        The depth z in metres.
    wavelet : Wavelet, optional
        The signature W. It is needed only if the gather holds the direct wave.
    gradient : bool
        Give ∂P/∂z in place of the pressure.
    flat_earth : bool
        Take the earth to be flat, so that on a lone cable each trace stands for a ring round a
        point source.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    direct_wave : bool, optional
        Whether the gather holds the direct wave. By default it is looked for, if there is a
        wavelet.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.

    Returns
    -------
    Gather
        The field at the new depth, with its ghosts.

    References
    ----------
    Zhang, J., 2007, Wave theory based data preparation for inverse scattering multiple removal,
    depth imaging and parameter estimation: dissertation, University of Houston, section 2.2.
    """
    require_above(depth, gather.receivers[:, 2])
    gather = with_period(gather)
    axis = axis_for(gather, max_frequency)
    source = source_spectrum(gather, wavelet, direct_wave, axis)

    delay = wavelet.peak_time if wavelet else 0.0
    reflections = scattered(gather, source, axis)
    method: Method = partial(carried_up, depth=depth, sigma=sigma, gradient=gradient)
    level = is_level(gather.receivers[:, 2], axis.omega[-1].real / gather.conditions.velocity)
    # Behind a point source, pressure-only deghosting copes better with notches and aliasing.
    if not level or form_of(gather, flat_earth) == "point":
        reflections = upgoing_by_cable(reflections, depth, sigma, max_frequency, delay)
        method = partial(_with_ghost, depth=depth, sigma=sigma, gradient=gradient)
    traces = applied(method, [reflections], axis, flat_earth, delay)
    result = gather.with_traces(traces).at_depth("receiver", depth)
    return scattered(result, None if source is None else -source, axis, gradient)


def is_level(depths: Real, wavenumber: float) -> bool:
    """Whether one depth gives every trace's ghost its phase, up to that wavenumber."""
    return bool(2 * wavenumber * depths.std() < 0.03)


def carried_up(
    spread: Spread,
    sensor: Sensor,
    depth: float,
    sigma: float | None,
    gradient: bool = False,
    cable: float | None = None,
) -> Complex:
    """The reflections of a level cable at another `depth`.

    Given the `cable`'s depth, the filter is linear: it does not adapt to the data's noise.
    """
    recorded = float(spread.depths.mean()) if cable is None else cable
    waves, gain = sensor.waves(spread), 1 + spread.ghost(recorded, sigma)
    up = waves / gain if cable else without_ghost(spread, waves, gain, LEAST_NOISE)
    up *= spread.delay(recorded - depth)
    return spread.synthesise(up * _reading(spread, depth, sigma, gradient))


def _with_ghost(
    spread: Spread, upgoing: Sensor, depth: float, sigma: float | None, gradient: bool
) -> Complex:
    return spread.synthesise(upgoing.waves(spread) * _reading(spread, depth, sigma, gradient))


def _reading(spread: Spread, depth: float, sigma: float | None, gradient: bool) -> Complex:
    """P or ∂P/∂z for a unit upgoing wave and its ghost."""
    ghost = spread.ghost(depth, sigma)
    return 1j * spread.q * (1 - ghost) if gradient else 1 + ghost


def source_spectrum(
    gather: Gather, wavelet: Wavelet | None, present: bool | None, axis: FrequencyAxis
) -> Complex | None:
    """The wavelet's spectrum, if the gather holds its direct wave."""
    if wavelet is None:
        if present:
            raise InputError("The direct wave cannot be told from the earth's without the wavelet.")
        return None
    if present is None:
        present = bool(gather.live.any()) and is_present(direct_strength(gather, wavelet))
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
