"""Receiver deghosting of hydrophones on the seabed, from the pressure and the wavelet."""

from upwave.physics.core.arrays import Complex
from upwave.physics.core.gather import Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.green.choose_geometry import Sensor, applied, axis_for, require_above
from upwave.physics.green.surface.base import Spread
from upwave.physics.green.up_down_separation import LEAST_NOISE, without_ghost
from upwave.physics.green.wavefield_prediction import is_level, scattered, source_spectrum

_MOST_BOUNCES = 64


def deghost_ocean_bottom(
    gather: Gather,
    wavelet: Wavelet | None,
    *,
    output_depth: float | None = None,
    flat_earth: bool = False,
    sigma: float | None = None,
    direct_wave: bool | None = None,
    max_frequency: float | None = None,
) -> Gather:
    """The upgoing pressure just above the seabed, or at `output_depth`.

    The triangle relation q cos(qz) P - sin(qz) ∂P/∂z = 4πW sin(q zs) gives ∂P/∂z, and Green's
    theorem then U = (P - W D) / (1 - r exp(-2iqz)), with D the unit direct wave (Zhang 2007,
    section 3.5). At a complex frequency the divisor has no zeros. Where the seabed is not level,
    the ghost of each bounce is found in turn by Green's integral.

    `direct_wave` says whether the gather holds one; by default it is looked for. Without a
    `wavelet` it must have been removed, and the seabed's reflection kept.
    """
    require_above(output_depth, gather.receivers[:, 2])
    axis = axis_for(gather, max_frequency, padding=1.5, decay=6.0)
    source = source_spectrum(gather, wavelet, direct_wave, axis)

    def method(spread: Spread, sensor: Sensor) -> Complex:
        depths = spread.smooth_depths
        if not is_level(depths, spread.highest):
            return _bounce_by_bounce(spread, sensor, output_depth, sigma)
        gain = 1 + spread.ghost(float(depths.mean()), sigma)
        up = without_ghost(spread, sensor.waves(spread), gain, LEAST_NOISE)
        return spread.raised(up, 0.0 if output_depth is None else depths - output_depth)

    delay = wavelet.peak_time if wavelet else 0.0
    traces = applied(method, [scattered(gather, source, axis)], axis, flat_earth, delay, reach=1.0)
    result = gather.with_traces(traces)
    return result if output_depth is None else result.at_depth("receiver", output_depth)


def _bounce_by_bounce(
    spread: Spread, sensor: Sensor, output_depth: float | None, sigma: float | None
) -> Complex:
    """U = P + r U′, where U′ is U carried up to the mirror image of the seabed."""
    axis, depths, live = spread.axis, spread.smooth_depths, sensor.gather.live
    reflectivity = spread.reflectivity(sigma)
    bounces = int(axis.samples * axis.dt * spread.velocity / (2 * depths.min()))
    up = sensor.spectra
    for _ in range(min(bounces, _MOST_BOUNCES)):
        waves, datum = spread.radiate(up, None, live, live)
        ghost = reflectivity * spread.raised(waves, datum + depths)
        up = sensor.spectra + axis.forward(axis.inverse(ghost))
    if output_depth is None:
        return up
    waves, datum = spread.radiate(up, None, live, live)
    return spread.raised(waves, datum - output_depth)
