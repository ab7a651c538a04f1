"""Keeps the waves that graze the cable only where they stand above their own noise.

A ghost all but cancels such waves, so its inverse lifts them most. A filter that is the same
everywhere must do so for the sake of the far offsets' first arrivals, and it turns noise and
uneven channels into long, steep streaks over the rest of the record.
"""

from functools import lru_cache

import numba
import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.transforms.fk import FkGrid

# Dominant wavelengths over which the grazing waves' power is measured: about one of their own.
_WINDOW_LENGTH = 2.0
# Periods over which it is measured.
_WINDOW_TIME = 2.2
# The power over the noise's that a wave needs. It is high, as the noise is measured where it is
# least.
_CLEARANCE = 12.0


def without_grazing_noise(
    grid: FkGrid, waves: Complex, depth: float, noise_share: Real, opens: Real
) -> Complex:
    """The spectra [trace, frequency] of deghosted `waves`, which are overwritten.

    The ghost was that of `depth`, and `noise_share` is the noise's share of each cell's power.
    The traces are silent up to the samples `opens`.
    """
    axis, count = grid.axis, len(opens)
    steep = waves * _lifted_and_steep(grid, depth)
    # The band needs fewer samples than the record has.
    samples, duration = fft.next_fast_len(2 * axis.bins, real=True), axis.padded * axis.dt
    rate, dt = 2 * axis.damping, duration / samples
    # Parseval's theorem gives the damped noise's energy, which is spread over the open samples.
    energy = 2 * axis.bins / samples * np.mean(noise_share * grid.power(steep))
    decays = np.exp(-rate * axis.dt * opens.clip(0, axis.samples - 1))
    exposure = np.sum(decays - np.exp(-rate * axis.dt * axis.samples)) / (rate * dt)
    noise = np.float32(_CLEARANCE * energy / exposure)

    traces = fft.irfft(fft.ifft(steep, axis=0, overwrite_x=True)[:count], samples)
    rows = _windows(count, max(4, round(_WINDOW_LENGTH * grid.wavelength / grid.spacing)))
    columns = _windows(samples, max(4, round(_WINDOW_TIME * grid.period / dt)))
    undamping = np.exp(rate * dt * np.arange(samples, dtype=np.float32))
    local = (_window_power(traces, rows) * undamping) @ columns
    local /= np.outer(rows.sum(axis=0), columns.sum(axis=0))
    share = noise / np.maximum(local, noise + np.float32(1e-30))
    _scale_by_windows(traces, rows, share @ columns.T)
    spectra = fft.ifft(waves, axis=0, overwrite_x=True)[:count]
    spectra -= fft.rfft(traces)[:, : axis.bins]
    return spectra


@lru_cache(maxsize=8)
def _windows(count: int, step: int) -> Real:
    """[point, window]: overlapping triangles, one every `step` points, that add up to 1."""
    windows = max(2, round(count / step))
    places = np.linspace(0, windows - 1, count)[:, None] - np.arange(windows)
    return np.maximum(1 - abs(places), 0).astype(np.float32)


@lru_cache(maxsize=3)
def _lifted_and_steep(grid: FkGrid, depth: float) -> Real:
    """From 0 for waves within 30° of the vertical or not lifted, to 1 for those beyond 65°."""
    sine = abs(grid.kx) * (grid.velocity / abs(grid.axis.omega)).astype(np.float32)
    rise = np.clip((sine - 0.5) / 0.4, 0, 1)
    return rise * rise * (3 - 2 * rise) * np.clip(1 - 0.7 * abs(grid.ghost(depth)) ** 2, 0, 1)


# A trace lies in two windows at most, so these two kernels beat the dense products.
@numba.njit(cache=True, nogil=True, fastmath=True)
def _window_power(traces: Real, windows: Real) -> Real:
    """windows.T @ traces²"""
    sums = np.zeros((windows.shape[1], traces.shape[1]), np.float32)
    for row in range(len(traces)):
        for window in range(len(sums)):
            weight = windows[row, window]
            if weight > 0:
                total, trace = sums[window], traces[row]
                for n in range(len(trace)):
                    total[n] += weight * trace[n] * trace[n]
    return sums


@numba.njit(cache=True, nogil=True, fastmath=True)
def _scale_by_windows(traces: Real, windows: Real, gains: Real) -> None:
    """traces *= windows @ gains"""
    for row in range(len(traces)):
        first = 0
        while first < len(gains) - 2 and windows[row, first] == 0:
            first += 1
        a, b = windows[row, first], windows[row, first + 1]
        trace, early, late = traces[row], gains[first], gains[first + 1]
        for n in range(len(trace)):
            trace[n] *= a * early[n] + b * late[n]
