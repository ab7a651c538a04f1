"""Receiver deghosting from pressure and vertical particle velocity."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import Gather, with_period
from upwave.physics.direct_wave.removal import Sensor as Kind
from upwave.physics.green.choose_geometry import (
    Sensor,
    applied,
    axis_for,
    require_above,
    require_pair,
    steepest_slope,
)
from upwave.physics.green.dead_sensor_fallback import is_lost, upgoing_by_cable
from upwave.physics.green.direct_wave import without_direct_wave
from upwave.physics.green.surface.base import LEVEL_SLOPE, Spread, linear_nodes
from upwave.physics.green.surface.fk import FourierSpread
from upwave.physics.green.up_down_separation import LEAST_NOISE, upgoing, without_ghost

# Wavelengths between the depths at which Vz is predicted. Its low frequencies need no finer.
_DEPTH_STEP = 0.0125
SENSORS: tuple[Kind, Kind] = ("pressure", "vz")


def deghost_dual_sensor(
    pressure: Gather,
    vz: Gather,
    *,
    output_depth: float | None = None,
    flat_earth: bool = False,
    vz_gain: float = 1.0,
    pressure_below: float | None = None,
    sigma: float | None = None,
    direct_wave: bool = True,
    integral: bool = False,
    max_frequency: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """Remove the receiver ghost from pressure and Vz, on a cable or a patch of any shape.

    By Green's theorem, with ∂P/∂z = -iωρ Vz,

        U = ∫ (g ∂P/∂n - P ∂g/∂n) dS.

    On a level spread this is the PZ sum U = ½ (P - ωρ Vz / q). The sea's roughness matters only
    where Vz is predicted, or one sensor is much noisier than the other.

    Parameters
    ----------
    pressure : Gather
        The hydrophones of one shot.
    vz : Gather
        Vertical particle velocity in m/s, positive down, trace for trace with the pressure.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
    flat_earth : bool
        Take the earth to be flat, so that on a lone cable each trace stands for a ring round a
        point source.
    vz_gain : float
        The recorded Vz over the true one; negative if it is reversed.
    pressure_below : float, optional
        Hertz below which Vz is too noisy, and is predicted from the pressure.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    direct_wave : bool
        Look for a direct wave and remove it too. False saves the time.
    integral : bool
        Sum the integral in space even on a level spread.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.
    peak_time : float
        Seconds from the shot to the wavelet's peak, from which moveout and spreading count.

    Returns
    -------
    Gather
        The upgoing pressure U.

    References
    ----------
    Zhang, J., 2007, Wave theory based data preparation for inverse scattering multiple removal,
    depth imaging and parameter estimation: dissertation, University of Houston, section 2.3.
    """
    require_pair(pressure, vz, "Vz")
    require_above(output_depth, pressure.receivers[:, 2])
    pressure = with_period(pressure)
    axis = axis_for(pressure, max_frequency, padding=1.15)
    gathers: Sequence[Gather] = (pressure, calibrated(vz, pressure, vz_gain))
    if direct_wave:
        gathers = without_direct_wave(gathers, SENSORS, partial(triangle, sigma=sigma), axis)
    if is_lost(vz, pressure):
        return upgoing_by_cable(gathers[0], output_depth, sigma, max_frequency, peak_time)
    method = _Separation(output_depth, pressure_below, sigma, integral)
    # Nothing wraps round in the integral, so it needs no room past the ends.
    reach = 0.0 if integral or steepest_slope(pressure, flat_earth) > LEVEL_SLOPE else 0.2
    traces = applied(method, gathers, axis, flat_earth, peak_time, SENSORS, reach)
    result = pressure.with_traces(traces)
    return result if output_depth is None else result.at_depth("receiver", output_depth)


def calibrated(vz: Gather, pressure: Gather, gain: float = 1.0) -> Gather:
    """The true Vz at the pressure's positions, from a recording that is `gain` times that."""
    if not gain:
        raise InputError("vz_gain cannot be 0: it is the recorded Vz over the true one.")
    traces = vz.traces if gain == 1 else vz.traces / np.float32(gain)
    return replace(pressure, traces=traces, live=vz.live)


def _scaled(velocity: Sensor) -> Sensor:
    """Z = -ρc Vz, which is ∂P/∂z over ik and has the size of pressure."""
    conditions = velocity.gather.conditions
    impedance = np.float32(conditions.density * conditions.velocity)
    return Sensor(velocity.gather, velocity.spectra * -impedance)


def triangle(spread: Spread, pressure: Sensor, velocity: Sensor, sigma: float | None) -> Complex:
    """The downgoing field less the ghost of the upgoing one, which leaves only the direct wave."""
    velocity = _scaled(velocity)
    if spread.slope > LEVEL_SLOPE:
        (up, datum), depths = _integral(spread, pressure, velocity), spread.smooth_depths
        reflectivity = spread.reflectivity(sigma)
        ghost = -reflectivity * spread.raised(up, datum + depths)
        return pressure.spectra - spread.raised(up, datum - depths) - ghost
    waves, vertical = pressure.waves(spread), velocity.waves(spread) * spread.k / spread.q
    up, down = 0.5 * (waves + vertical), 0.5 * (waves - vertical)
    depths, wavenumber = spread.smooth_depths, 2 * spread.highest
    return spread.at_each(depths, wavenumber, lambda depth: down - spread.ghost(depth, sigma) * up)


def _integral(
    spread: Spread, pressure: Sensor, velocity: Sensor, in_space: bool = False
) -> tuple[Complex, float]:
    fields = pressure.spectra, 1j * spread.k * velocity.spectra
    if in_space and isinstance(spread, FourierSpread):
        return spread.radiate_in_space(*fields, pressure.gather.live, velocity.gather.live)
    return spread.radiate(*fields, pressure.gather.live, velocity.gather.live)


@dataclass(frozen=True)
class _Separation:
    output_depth: float | None
    pressure_below: float | None
    sigma: float | None
    integral: bool

    def __call__(self, spread: Spread, pressure: Sensor, velocity: Sensor) -> Complex:
        waves, depths = pressure.waves(spread), spread.smooth_depths
        velocity = self._mended(spread, waves, _scaled(velocity))
        if self.integral or spread.slope > LEVEL_SLOPE:
            # The sum in space costs the square of the traces, which is too much for a patch.
            lone = len(spread.horizontal) == 1
            up, datum = _integral(spread, pressure, velocity, self.integral or lone)
            wanted = depths if self.output_depth is None else self.output_depth
            return spread.raised(up, datum - wanted)
        kinds, depth = spread.kinds, float(depths.mean())
        both, ghost = (waves, velocity.waves(spread)), kinds.ghost(depth, self.sigma)
        up = upgoing(spread, both, *kinds.obliquities, ghost, depth, LEAST_NOISE)
        if self.output_depth is None:
            return spread.synthesise(up)
        return spread.raised(up, depths - self.output_depth)

    def _mended(self, spread: Spread, waves: Complex, velocity: Sensor) -> Sensor:
        """Z, with its low frequencies predicted from the pressure."""
        if self.pressure_below is None:
            return velocity
        predicted, step = np.zeros_like(velocity.spectra), _DEPTH_STEP * velocity.gather.wavelength
        for depth, weight in linear_nodes(spread.smooth_depths, step, 64):
            ghost = spread.ghost(depth, self.sigma)
            up = without_ghost(spread, waves, 1 + ghost, LEAST_NOISE)
            predicted += weight[:, None] * spread.synthesise(up * (1 - ghost) * spread.q / spread.k)
        share = _low_pass(spread.axis.frequencies, self.pressure_below)
        return Sensor(velocity.gather, velocity.spectra + share * (predicted - velocity.spectra))


def _low_pass(frequencies: Real, corner: float) -> Real:
    """1 up to the `corner`, and 0 from one and a half times that."""
    rise = np.clip(2 * (frequencies / corner - 1), 0, 1)
    return (np.cos(0.5 * np.pi * rise) ** 2).astype(np.float32)
