"""Receiver deghosting of hydrophones on the seabed, from the pressure and the wavelet."""

from upwave.physics.core.arrays import Complex
from upwave.physics.core.gather import Gather, with_period
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.green.choose_geometry import Sensor, applied, axis_for, require_above
from upwave.physics.green.surface.base import Spread
from upwave.physics.green.up_down_separation import LEAST_NOISE, without_ghost
from upwave.physics.green.wavefield_prediction import is_level, scattered, source_spectrum

# The most water-layer bounces that are followed, which bounds the cost.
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
    """Remove the receiver ghost from hydrophones on the seabed, given the wavelet.

    The triangle relation q cos(qz) P - sin(qz) ∂P/∂z = 4πW sin(q zs) gives ∂P/∂z, and Green's
    theorem then gives

        U = (P - W D) / (1 - r exp(-2iqz)),

    with D the direct wave of a unit source. At a complex frequency the divisor has no zeros. Where
    the seabed is not level, the ghost of each bounce is found in turn by Green's integral.

    Parameters
    ----------
    gather : Gather
        One shot on the seabed, or one node as a receiver gather.
    wavelet : Wavelet or None
        The signature at its true size. Without it the direct wave must have been removed, and the
        seabed's reflection kept.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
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
        The upgoing pressure just above the seabed, or at `output_depth`.

    References
    ----------
    Zhang, J., 2007, Wave theory based data preparation for inverse scattering multiple removal,
    depth imaging and parameter estimation: dissertation, University of Houston, section 3.5.
    """
    require_above(output_depth, gather.receivers[:, 2])
    gather = with_period(gather)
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
