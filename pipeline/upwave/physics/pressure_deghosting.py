"""Deghosting from pressure alone, in one pass over one gather."""

from dataclasses import replace

import numpy as np
from scipy import fft

from upwave.errors import InputError
from upwave.physics.aliasing import grids_for
from upwave.physics.arrays import Complex, Real
from upwave.physics.cable_plane import CablePlane, plane_waves_for
from upwave.physics.gather import Gather, Side
from upwave.physics.ghost_filter import GhostFilter, T, cable_noise, mismatch_of, notch_powers
from upwave.physics.plane_waves import PlaneWaves
from upwave.physics.slanted import Tow, wrapped
from upwave.physics.waves import sea_reflectivity, vertical_wavenumber

# Depths that differ by less than this share count as one.
LEVEL = 0.01


def deghost_receiver(
    gather: Gather,
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    band: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """The upgoing wave of a gather that has no direct wave.

    For each plane wave on a cable at the depth b, U = P / (1 - r exp(-2iqb)) (Zhang 2007, §2.3),
    damped where noise would be amplified. The cable's depth may vary. `output_depth` lifts the
    result, `sigma` gives a rough sea's r = exp(-f²/σ²), frequencies above `band` are dropped, and
    `peak_time` is the time from the shot to the wavelet's peak.
    """
    return _deghosted(gather, "receiver", output_depth, sigma, band, peak_time)


def deghost_source(
    gather: Gather,
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    band: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """The gather without its source ghost, where the earth is flat.

    A shot gather then equals a common-receiver gather, so this is `deghost_receiver` with the
    source's depth, and has its options. For a line over any earth, see `deghost_sources`.
    """
    return _deghosted(gather, "source", output_depth, sigma, band, peak_time)


def notch_mismatch(gather: Gather, side: Side, sigma: float | None, band: float | None) -> float:
    """The power in the notches of a level ghost, as a share of the upgoing wave's: 0 if it fits."""
    grid = plane_waves_for(gather, band)
    waves = fft.fft(CablePlane.forward(gather, grid, 0.0)[1], axis=0)
    return mismatch_of(notch_powers(grid, waves, float(_depths(gather, side).mean()), sigma))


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


def unit_scale(spectra: Complex) -> float:
    """A power of two near the spectra's size, so that their squares fit in single precision."""
    return float(2.0 ** np.frexp(abs(spectra[..., 1::16]).max(initial=0))[1])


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
        grids = grids_for(gather, plane_waves_for(gather, band))
        first, *others = (
            _on_grid(gather, grid, side, output_depth, sigma, peak_time) for grid in grids
        )
        gather = gather.with_traces(sum(others, first))
    return gather if output_depth is None else gather.at_depth(side, output_depth)


def _on_grid(
    gather: Gather,
    grid: PlaneWaves,
    side: Side,
    output_depth: float | None,
    sigma: float | None,
    peak_time: float,
) -> Real:
    plane, spectra = CablePlane.forward(gather, grid, peak_time)
    scale = unit_scale(spectra)
    spectra *= np.float32(1 / scale)
    depths = _depths(plane.gather, side)
    wiener = GhostFilter(grid, float(depths.mean()), sigma, plane.approximate)
    if np.ptp(depths) > LEVEL * wiener.depth:
        return plane.inverse(_uneven(spectra, wiener, depths, output_depth), scale)
    cable = float(gather.receivers[:, 2].mean()) if side == "source" else 0.0
    return plane.inverse(_level(spectra, wiener, cable, output_depth), scale)


def _level(
    spectra: Complex, wiener: GhostFilter, cable: float, output_depth: float | None
) -> Complex:
    """`cable` is the depth of a receiver ghost whose removal has coloured the noise, or 0."""
    grid = wiener.grid
    waves = fft.fft(spectra, axis=0, overwrite_x=True)
    power = grid.power(waves)
    noise = cable_noise(grid, power)
    if cable > 0:
        noise = noise * np.maximum(1, T["col"] / (grid.power(grid.ghost(cable)) + 0.01))
    mismatch = mismatch_of(notch_powers(grid, waves, wiener.depth, wiener.sigma))
    replace(wiener, mismatch=mismatch).apply(waves, power, noise)
    if output_depth is not None:
        waves *= grid.rise(wiener.depth - output_depth)
    return fft.ifft(waves, axis=0, overwrite_x=True)


def _uneven(
    spectra: Complex, wiener: GhostFilter, depths: Real, output_depth: float | None
) -> Complex:
    grid = wiener.grid
    q = vertical_wavenumber(grid.axis.omega.astype(np.complex64), grid.kx, grid.velocity)
    tow = Tow(q, wrapped(depths, grid.size), sea_reflectivity(grid.axis.omega, wiener.sigma))
    waves = tow.waves(spectra)
    power, ghost = grid.power(waves), np.sqrt(tow.mean_power).astype(np.complex64)
    # The spread of the depths fills the mean depth's notches by itself.
    mismatch = mismatch_of(notch_powers(grid, waves, wiener.depth, wiener.sigma))
    mismatch = max(0.0, mismatch - (2 * np.pi * depths.std() / wiener.depth) ** 2)
    damping = replace(wiener, mismatch=mismatch).damping(
        power, cable_noise(grid, power), grid.power(ghost)
    )
    damping = np.clip(1 - tow.mean_power, 0, damping)
    return tow.upgoing(tow.solve(spectra, damping), output_depth)
