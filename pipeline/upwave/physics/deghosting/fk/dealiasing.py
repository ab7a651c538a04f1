"""Splits the aliased events off a gather, so that each part's wavenumbers can be told apart.

At the frequency f, traces Δx apart resolve a range of c/(fΔx) in the sine of the angle. Only just
behind the first arrival, where offset/ct is large, do waves come in steeply. So the high
frequencies there are taken to be steep, and all others to be gentle.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.gather import Gather
from upwave.physics.transforms.fk import FkGrid

# The share of the signal's power that must be open to aliasing for a split to pay.
_WORTHWHILE = 1e-3


def grids_for(gather: Gather, grid: FkGrid) -> list[FkGrid]:
    """The grid itself, or one for the gentle waves and one for each side's steep ones."""
    if grid.aliased_from >= grid.axis.frequencies[-1]:
        return [grid]
    live = np.flatnonzero(gather.live)
    traces = gather.traces[live[np.linspace(0, len(live) - 1, 12).round().astype(int)]]
    power = np.square(abs(fft.rfft(traces)), dtype=float).sum(axis=0)
    above = power[fft.rfftfreq(traces.shape[1], gather.dt) > grid.aliased_from]
    noise = above.size * np.quantile(above, 0.25) if above.size else 0.0
    if above.sum() - noise <= _WORTHWHILE * power.sum():
        return [grid]
    sides = [side for side in (-1, 1) if (side * gather.along).max() > 2 * grid.spacing]
    return [replace(grid, part="gentle"), *(replace(grid, part="steep", side=n) for n in sides)]


def spectra_for(grid: FkGrid, padded: Real, along: Real, first: float) -> Complex:
    """The part of the spectra of `padded` traces that belongs on `grid`. The parts add up.

    `along` holds their signed offsets, and `first` their start, counted from the wavelet's peak.
    """
    axis = grid.axis
    if grid.part == "whole":
        return fft.rfft(padded)[:, : axis.bins]
    paths = grid.velocity * np.maximum(first + axis.dt * np.arange(axis.padded), grid.period)
    sines = np.outer(along.astype(np.float32), (1 / paths).astype(np.float32))
    # The range of the gentle waves reaches farther on the side that they lean to.
    backward = 0.18 if grid.lean else 0.3
    sides = [grid.side] if grid.part == "steep" else [-1, 1]
    share = sum(_step(side * sines, 0.5 if side == grid.lean else backward) for side in sides)
    high = _step(axis.frequencies / grid.aliased_from, 0.85)
    steep = fft.rfft(padded * share)[:, : axis.bins] * high
    return steep if grid.part == "steep" else fft.rfft(padded)[:, : axis.bins] - steep


def _step(values: Real, middle: float, width: float = 0.3) -> Real:
    """Rises smoothly from 0 to 1 as the values pass the middle."""
    places = np.clip((values - middle) / width, -0.5, 0.5).astype(np.float32, copy=False)
    return 0.5 + 0.5 * np.sin(np.pi * places)
