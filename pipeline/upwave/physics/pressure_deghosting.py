"""Deghosting from pressure alone, in one pass over one gather."""

import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Real
from upwave.physics.cable_plane import CablePlane, plane_waves_for
from upwave.physics.gather import Gather, Side
from upwave.physics.ghost_filter import PlaneWaves, T, divide, noise_floor, noise_to_signal
from upwave.physics.slanted import Tow, wrapped
from upwave.physics.waves import sea_reflectivity, vertical_wavenumber

LEVEL = 0.02


def deghost_receiver(
    gather: Gather,
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    band: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """The upgoing wave U = P / (1 - r exp(-2iqb)) of a cable at the depth b."""
    return _deghosted(gather, "receiver", output_depth, sigma, band, peak_time)


def deghost_source(
    gather: Gather,
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    band: float | None = None,
    peak_time: float = 0.0,
) -> Gather:
    """The gather without its source ghost, where the earth is flat."""
    return _deghosted(gather, "source", output_depth, sigma, band, peak_time)


def _deghosted(
    gather: Gather,
    side: Side,
    output_depth: float | None,
    sigma: float | None,
    band: float | None,
    peak_time: float,
) -> Gather:
    if gather.live.any():
        grid = plane_waves_for(gather, band)
        plane, spectra = CablePlane.forward(gather, grid, peak_time)
        scale = unit_scale(spectra)
        spectra *= 1 / scale
        depths = gather.receivers[:, 2] if side == "receiver" else gather.source[2:]
        if np.ptp(depths) > LEVEL:
            spectra = _uneven(spectra, grid, gather, output_depth, sigma)
        else:
            depth = float(depths.mean())
            waves = fft.fft(spectra, axis=0, overwrite_x=True)
            power = grid.power(waves)
            noise = T["Nr" if side == "receiver" else "Ns"] * noise_floor(power, 0)
            if side == "source":
                other = grid.power(grid.ghost(float(gather.receivers[:, 2].mean())))
                noise = noise * np.maximum(1, T["col"] / (other + 0.01))
            ghost = grid.ghost(depth, sigma)
            cells = noise_to_signal(power, noise, grid.power(ghost))
            divide(waves, ghost, grid.spread(cells + least_damping(grid, gather, depth)))
            if output_depth is not None:
                waves *= grid.rise(depth - output_depth)
            spectra = fft.ifft(waves, axis=0, overwrite_x=True)
        gather = gather.with_traces(plane.inverse(spectra[: len(gather.traces)] * scale))
    return gather if output_depth is None else gather.at_depth(side, output_depth)


def unit_scale(spectra: Complex) -> np.float32:
    """A power of two near the spectra's size, so that their squares fit in single precision."""
    return np.float32(2.0 ** np.frexp(abs(spectra[..., ::8, ::4]).max())[1])


def least_damping(grid: PlaneWaves, gather: Gather, depth: float, shift: float = 0.0) -> Real:
    """The damping on the cells that errors other than noise call for."""
    f, kx = grid.cell_frequencies, grid.cell_wavenumbers + shift
    per_hertz = (4 * np.pi * depth / grid.velocity) ** 2
    sine = kx * grid.velocity / (2 * np.pi * np.maximum(f, 6))
    backward = T["rev"] * np.clip(2 * grid.lean * sine - 1, 0, 1) ** 4
    damping = backward * np.minimum(1, per_hertz * f**2 + 0.003)
    if gather.conditions.source == "point" or grid.lean:
        damping += per_hertz * T["f0"] ** 2 / (1 + (f / T["f0"]) ** 4)
        damping += per_hertz * (T["delta"] * f) ** 2
    return damping


def _uneven(
    spectra: Complex,
    grid: PlaneWaves,
    gather: Gather,
    output_depth: float | None,
    sigma: float | None,
) -> Complex:
    depths = gather.receivers[:, 2]
    q = vertical_wavenumber(grid.axis.omega, grid.kx(), grid.velocity)
    tow = Tow(q, wrapped(depths, grid.size), sea_reflectivity(grid.axis.omega, sigma))
    power = grid.power(tow.waves(spectra))
    ghost = grid.power(np.sqrt(tow.mean_power).astype(np.complex64))
    cells = noise_to_signal(power, T["Nr"] * noise_floor(power, 0), ghost)
    damping = grid.spread(cells + least_damping(grid, gather, float(depths.mean())))
    damping = np.clip(1 - tow.mean_power, 0, damping)
    return tow.upgoing(tow.solve(spectra, damping), output_depth)
