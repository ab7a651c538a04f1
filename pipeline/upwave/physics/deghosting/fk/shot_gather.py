"""Deghosting from pressure alone, in one pass over one gather."""

from dataclasses import replace

import numpy as np
from scipy import fft

from upwave.errors import InputError
from upwave.physics.core.arrays import Complex, Real, unit_scale
from upwave.physics.core.gather import Gather, Side, with_period
from upwave.physics.core.water_waves import PlaneWaves, sea_reflectivity
from upwave.physics.deghosting.fk.cable_regularisation import (
    CableTransform,
    plane_waves_for,
)
from upwave.physics.deghosting.fk.dealiasing import grids_for
from upwave.physics.deghosting.fk.grazing_noise import without_grazing_noise
from upwave.physics.deghosting.fk.variable_depth import VariableDepthGhost, wrapped
from upwave.physics.deghosting.fk.wiener_filter import (
    GhostFilter,
    cable_noise,
    mismatch_of,
    noise_gain,
)
from upwave.physics.transforms.fk import FkGrid

# Depths that differ by less than this share count as one.
LEVEL = 0.01


def deghost_receiver(
    gather: Gather,
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    max_frequency: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """Remove the receiver ghost from pressure alone, with one f-k Wiener filter.

    For each plane wave on a cable at the depth z,

        U = P / (1 - r exp(-2iqz)),  q = √(ω²/c² - kx²),

    damped where noise or an error of the model would be amplified. The depth may vary along the
    cable.

    Parameters
    ----------
    gather : Gather
        One shot on one cable, without its direct wave.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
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
    return _deghosted(gather, "receiver", output_depth, sigma, max_frequency, peak_time)


def deghost_source(
    gather: Gather,
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    max_frequency: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """Remove the source ghost from one shot over a flat earth.

    There a shot gather equals a common-receiver gather, so for a source at the depth z

        D = P / (1 - r exp(-2iqz)).

    The workflow step of this name works on whole lines, and needs no flat earth.

    Parameters
    ----------
    gather : Gather
        One shot on one cable, without its direct wave.
    output_depth : float, optional
        The depth of the result in metres, at or above the recorded one, which is the default.
    sigma : float, optional
        The sea's roughness in hertz: it reflects with -r = -exp(-f²/σ²). The default is a calm sea.
    max_frequency : float, optional
        Nothing above this many hertz is kept. It saves time.
    peak_time : float
        Seconds from the shot to the wavelet's peak, from which moveout and spreading count.

    Returns
    -------
    Gather
        The gather without its source ghost.

    References
    ----------
    Zhang, J., 2007, Wave theory based data preparation for inverse scattering multiple removal,
    depth imaging and parameter estimation: dissertation, University of Houston, section 2.3.
    """
    return _deghosted(gather, "source", output_depth, sigma, max_frequency, peak_time)


def notch_mismatch(gather: Gather, side: Side, sigma: float | None, band: float | None) -> float:
    """The power in the ghost's notches, as a share of the upgoing wave's: 0 if the depth fits.

    Noise, and the spread of an uneven cable's depths, are not held against it.
    """
    grid, depths = plane_waves_for(gather, band), _depths(gather, side)
    waves = fft.fft(_spectra(gather, grid, 0.0)[1], axis=0)
    wiener = GhostFilter(grid, float(depths.mean()), sigma)
    power = grid.power(waves)
    waves *= grid.spread((power > 30 * cable_noise(grid, power)).astype(np.float32))
    return _mismatch(wiener, waves, depths)


def _mismatch(wiener: GhostFilter, waves: Complex, depths: Real) -> float:
    # A spread of depths fills the mean depth's notches by itself.
    filled = (2 * np.pi * depths.std() / wiener.depth) ** 2
    return max(0.0, mismatch_of(wiener.notch_powers(waves)) - filled)


def check_depths(depths: Real, side: Side, output_depth: float | None) -> None:
    if not depths.min() > 0:
        raise InputError(
            f"The {side} depth is {depths.min():g} m, where there is no ghost to remove.\n"
            "Give the depth in metres below the sea surface, as a positive number."
        )
    if output_depth is not None and not 0 < output_depth <= depths.min() * (1 + LEVEL):
        raise InputError(
            f"output_depth is {output_depth:g} m, and the {side} is at {depths.min():g} m.\n"
            f"Choose a depth between the sea surface and the {side}."
        )


def _spectra(gather: Gather, grid: FkGrid, peak_time: float) -> tuple[CableTransform, Complex]:
    spectra = np.empty((grid.size, grid.axis.bins), np.complex64)
    return CableTransform.forward(
        gather, grid, peak_time, unit_scale(gather.traces), spectra
    ), spectra


def _depths(gather: Gather, side: Side) -> Real:
    return gather.receivers[:, 2] if side == "receiver" else gather.source[2:]


def _deghosted(
    gather: Gather,
    side: Side,
    output_depth: float | None,
    sigma: float | None,
    band: float | None,
    peak_time: float,
) -> Gather:
    if gather.live.any():
        check_depths(_depths(gather, side), side, output_depth)
        gather = with_period(gather)
        grids = grids_for(gather, plane_waves_for(gather, band))
        first, *others = (
            _on_grid(gather, grid, side, output_depth, sigma, peak_time) for grid in grids
        )
        gather = gather.with_traces(sum(others, first))
    return gather if output_depth is None else gather.at_depth(side, output_depth)


def _on_grid(
    gather: Gather,
    grid: FkGrid,
    side: Side,
    output_depth: float | None,
    sigma: float | None,
    peak_time: float,
) -> Real:
    plane, spectra = _spectra(gather, grid, peak_time)
    depths = _depths(plane.gather, side)
    wiener = GhostFilter(grid, float(depths.mean()), sigma, plane.approximate)
    if np.ptp(depths) > LEVEL * wiener.depth:
        return plane.inverse(_uneven(spectra, wiener, depths, output_depth))
    waves = fft.fft(spectra, axis=0, overwrite_x=True)
    power, cable = grid.power(waves), float(gather.receivers[:, 2].mean())
    noise = cable_noise(grid, power, noise_gain(grid, cable) if side == "source" else 1.0)
    wiener = replace(wiener, mismatch=_mismatch(wiener, waves, depths))
    wiener.apply(waves, power, noise)
    if output_depth is not None:
        waves *= grid.rise(wiener.depth - output_depth)
    if side == "receiver":
        return plane.inverse(fft.ifft(waves, axis=0, overwrite_x=True))
    # Streaks stand out only once both ghosts are gone.
    noise_share = noise / np.maximum(power, noise + 1e-30)
    return plane.inverse(without_grazing_noise(grid, waves, wiener.depth, noise_share, plane.opens))


def _uneven(
    spectra: Complex, wiener: GhostFilter, depths: Real, output_depth: float | None
) -> Complex:
    grid = wiener.grid
    q = PlaneWaves(grid.axis, grid.velocity, grid.kx).q
    operator = VariableDepthGhost(
        q, wrapped(depths, grid.size), sea_reflectivity(grid.axis.omega, wiener.sigma)
    )
    waves = operator.waves(spectra)
    power, ghost = grid.power(waves), np.sqrt(operator.mean_power).astype(np.complex64)
    wiener = replace(wiener, mismatch=_mismatch(wiener, waves, depths))
    damping = wiener.damping(grid.kx, power, cable_noise(grid, power), grid.power(ghost))
    damping = np.clip(1 - operator.mean_power, 0, damping)
    return operator.upgoing(operator.solve(spectra, damping), output_depth)
