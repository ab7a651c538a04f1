"""Turns a line of point-source shots into line-source shots, and back.

A line source is the sum of point sources across the line: L(x) = ∫ P(√(x² + y²)) dy in each
midpoint gather. That is exact in flat layers of any velocity, and errs by 1/cos(dip) otherwise.
A gain of √t takes the water's velocity throughout, and leaves deep events 20% or more too weak.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import Block
from upwave.physics.core.tapers import fade
from upwave.physics.interpolation.kriging import interpolation_matrix
from upwave.physics.multiples.prediction.offset_grid import OffsetGrid
from upwave.physics.transforms.hankel import real_product

# Shots over which a stretch fades out at either end, so that it is periodic.
MARGIN = 8
# The half-width of the sinc that interpolates between offsets, in columns.
_SINC = 8


def converted(
    spectra: Complex, block: Block, own: slice, grid: OffsetGrid, interval: float, *, to_line: bool
) -> Complex:
    """The `own` shots of `spectra[shot, column, frequency]`, as from the other kind of source.

    The block's shots are about `interval` metres apart.
    """
    result = np.zeros_like(spectra[own])
    coverage, places = grid.coverage(block), block.sources[:, 0]
    alive = np.flatnonzero(coverage.any(axis=1))
    if not coverage[own].any():
        return result
    reach = int(grid.half * grid.spacing / (2 * interval)) + 2 * MARGIN
    count = fft.next_fast_len(int(np.ptp(places[own]) / interval) + 2 * reach)
    stations = places[own][0] + interval * (np.arange(count) - reach)
    taper = fade(1 - np.minimum(np.arange(count), np.arange(count)[::-1]) / MARGIN)
    onto = interpolation_matrix(places[alive], stations, interval) * taper[:, None]
    back = interpolation_matrix(stations, places[own], interval)
    across = _across_line(grid.half + 1, to_line) * grid.spacing ** (1 if to_line else -1)
    kx = 2 * np.pi * fft.fftfreq(count, interval)
    sides = [side for side in (-1, 1) if coverage[:, grid.half + side].any()]
    for side in sides:
        columns = grid.half + side * np.arange(grid.half + 1)
        shots = spectra[np.ix_(alive, columns)]
        shape = (-1, *shots.shape[1:])
        even = real_product(onto, shots.reshape(len(alive), -1)).reshape(shape)
        # A shift of half the offset along the line sorts the shots into midpoint gathers.
        to_midpoints = np.exp(-0.5j * np.outer(kx, grid.offsets[columns])).astype("c8")[..., None]
        gathers = real_product(across, fft.fft(even, axis=0) * to_midpoints)
        even = fft.ifft(gathers * to_midpoints.conj(), axis=0)
        result[:, columns] += real_product(back, even.reshape(count, -1)).reshape(shape)
    result[:, grid.half] /= max(len(sides), 1)
    return result


def as_point_source(shot: Complex, grid: OffsetGrid) -> Complex:
    """One line-source `shot[column, frequency]`, taken for its own midpoint gather.

    That holds over a flat earth. Otherwise it still serves to compare two records of one shot.
    """
    result, across = np.empty_like(shot), _across_line(grid.half + 1, False) / grid.spacing
    for side in (slice(grid.half, None), slice(grid.half, None, -1)):
        result[side] = real_product(across, shot[side])
    return result


@lru_cache(maxsize=2)
def _across_line(count: int, to_line: bool) -> Real:
    """The matrix that takes P to L, or L to P, on the offsets 0, 1, ... `count` - 1."""
    offsets, step = np.arange(count), 0.5
    aside, taps = step * (np.arange(2 * count) + 0.5), np.arange(1 - _SINC, _SINC + 1)
    matrix = np.zeros((count, count))
    for row, offset in zip(matrix, offsets, strict=True):
        radii = np.hypot(offset, aside)[:, None]
        columns = radii.astype(int) + taps
        weights = np.sinc(columns - radii) * fade(abs(columns - radii) / _SINC)
        # P is even in offset.
        row[:] = 2 * step * np.bincount(abs(columns).ravel(), weights.ravel())[:count]
    return (matrix if to_line else np.linalg.inv(matrix)).astype(np.float32)
