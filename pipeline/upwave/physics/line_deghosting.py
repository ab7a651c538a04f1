"""Source deghosting of a line of shots, on its common-receiver gathers.

By reciprocity the source ghost is a receiver ghost of those gathers. They are aliased where shots
lie farther apart than groups, but events are nearly flat along a common offset, and the source's
wavenumber is the difference of the wavenumbers along the offsets and along the shots.
"""

import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Real
from upwave.physics.cable_plane import CablePlane, plane_waves_for
from upwave.physics.extension import predicted
from upwave.physics.gather import Block
from upwave.physics.ghost_filter import PlaneWaves, T, divide, noise_floor, noise_to_signal
from upwave.physics.pressure_deghosting import least_damping, unit_scale


def deghost_sources(
    block: Block,
    own: slice = slice(None),
    *,
    output_depth: float | None = None,
    sigma: float | None = None,
    band: float | None = None,
    peak_time: float = 0.0,
) -> Block:
    """The shots `own` of a block without their source ghost. The others lend their traces."""
    gathers = list(block)
    first = gathers[len(gathers) // 2]
    grid = plane_waves_for(first, band)
    count = len(gathers)
    size = fft.next_fast_len(count + T["spad"])
    waves = np.zeros((size, grid.size, grid.axis.bins), np.complex64)
    planes = []
    for row, gather in enumerate(gathers):
        plane, spectra = CablePlane.forward(gather, grid, peak_time)
        waves[row] = fft.fft(spectra, axis=0, overwrite_x=True)
        planes.append(plane)
    scale = unit_scale(waves)
    waves *= 1 / scale
    flat = waves.reshape(size, -1)
    reach = size - count
    taper = (np.cos(0.5 * np.pi * np.arange(1, reach + 1) / (reach + 1)) ** 2).astype(np.float32)[
        :, None
    ]
    flat[count:] = taper * predicted(flat[:count][-12:], reach, T["sorder"])
    flat[count:] += (taper * predicted(flat[:12][::-1], reach, T["sorder"]))[::-1]
    waves = fft.fft(waves, axis=0, overwrite_x=True)
    interval = float(np.median(np.diff(block.sources[:, 0])))
    shifts = -2 * np.pi * fft.fftfreq(size, interval) * first.heading[0]
    depth = float(block.sources[:, 2].mean())
    powers = np.array([grid.power(plane) for plane in waves])
    noise = T["Ns"] * noise_floor(powers, 0)[0]
    for part, power, shift in zip(waves, powers, shifts, strict=True):
        ghost = grid.ghost(depth, sigma, shift)
        cells = noise_to_signal(power, noise, grid.power(ghost))
        divide(part, ghost, grid.spread(cells + least_damping(grid, first, depth, shift)))
        if output_depth is not None:
            part *= grid.rise(depth - output_depth, shift)
    waves = fft.ifft(waves, axis=0, overwrite_x=True)
    traces = [
        planes[row].inverse(fft.ifft(waves[row], axis=0) * scale) for row in range(count)[own]
    ]
    result = block.shots(own).with_traces(np.array(traces))
    return result if output_depth is None else result.at_depth("source", output_depth)
