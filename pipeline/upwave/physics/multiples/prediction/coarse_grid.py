"""Predicts each band of frequencies on the coarsest grid that samples it.

The series costs the cube of the number of stations, and a long wave needs few of them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from upwave.physics.core.arrays import Complex
from upwave.physics.core.gather import Block
from upwave.physics.interpolation.kriging import low_pass_weights
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid, unaliased_spacing

# Stations to a wavelength. Two sample a horizontal wave, and the rest lets it be interpolated.
_STATIONS_A_WAVELENGTH = 2.5
# The share of the unaliased spacing that always serves, which leaves the same room at the top.
_ROOM = 0.9
# A cable keeps at least so many stations. Fewer would cost accuracy, and save next to nothing.
_FEWEST_STATIONS = 256
# A grid that is not this much coarser does not repay its resampling.
_LEAST_GAIN = 1.1
# Columns that one matrix product makes: enough for BLAS, and few enough to skip the zeros.
_COLUMNS_AT_ONCE = 32


def coarsened(grid: OffsetGrid, bins: slice, interval: float) -> OffsetGrid:
    """The grid for the frequencies `bins`. Its stations are at most a shot `interval` apart."""
    velocity, frequencies = grid.conditions.velocity, grid.axis.frequencies
    sampled = velocity / (_STATIONS_A_WAVELENGTH * max(frequencies[bins][-1], frequencies[1]))
    spacing = max(sampled, _ROOM * unaliased_spacing(grid.axis, velocity))
    spacing = float(min(spacing, interval, grid.half * grid.spacing / _FEWEST_STATIONS))
    if (ratio := spacing / grid.spacing) < _LEAST_GAIN:
        return grid
    reach = int(np.ceil(grid.reach / ratio))
    half = int(np.ceil((grid.half - grid.reach) / ratio)) + reach
    return replace(grid, spacing=spacing, half=half, reach=reach)


def through_grid(
    method: Callable[[Complex], Complex],
    spectra: Complex,
    block: Block,
    grid: OffsetGrid,
    coarse: OffsetGrid,
) -> Complex:
    """Apply a `method` of the `coarse` grid to a block's spectra [shot, column, frequency]."""
    if coarse is grid:
        return method(spectra)
    return _resampled(method(_resampled(spectra, block, grid, coarse)), block, coarse, grid)


def _resampled(spectra: Complex, block: Block, old: OffsetGrid, new: OffsetGrid) -> Complex:
    known, wanted = old.covered(block), new.covered(block)
    cell = max(old.spacing, new.spacing)
    index, weights = low_pass_weights(old.offsets[known] / cell, new.offsets[wanted] / cell)
    result = np.zeros((len(spectra), len(new.offsets), spectra.shape[2]), np.complex64)
    source = np.ascontiguousarray(spectra[:, known]).view(np.float32)
    target = result.view(np.float32)[:, wanted]
    for first in range(0, len(index), _COLUMNS_AT_ONCE):
        some = slice(first, first + _COLUMNS_AT_ONCE)
        low, high = index[some].min(), index[some].max() + 1
        matrix = np.zeros((len(index[some]), high - low), np.float32)
        np.put_along_axis(matrix, index[some] - low, weights[some], axis=1)
        np.matmul(matrix, source[:, low:high], out=target[:, some])
    return result
