"""Splits the aliased events off a gather, so that each part's wavenumbers can be told apart.

At the frequency f, traces Δx apart resolve a range of c/(fΔx) in the sine of the angle. Only just
behind the first arrival, where offset/ct is large, do waves come in steeply. So the high
frequencies there are taken to be steep, and all others to be gentle.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Real
from upwave.physics.gather import Gather
from upwave.physics.ghost_filter import T
from upwave.physics.plane_waves import PlaneWaves

_WORTHWHILE = 1e-3


def grids_for(gather: Gather, grid: PlaneWaves) -> list[PlaneWaves]:
    """The grid itself, or one for the gentle waves and one for each side's steep ones."""
    if grid.aliased_from >= grid.axis.frequencies[-1]:
        return [grid]
    traces = gather.traces[gather.live]
    power = np.square(abs(fft.rfft(traces[:: 1 + len(traces) // 12])), dtype=float).sum(axis=0)
    above = power[fft.rfftfreq(traces.shape[1], gather.dt) > grid.aliased_from]
    if (
        not above.size
        or above.sum() - above.size * np.quantile(above, 0.25) <= _WORTHWHILE * power.sum()
    ):
        return [grid]
    sides = [side for side in (-1, 1) if (side * gather.along).max() > 2 * grid.spacing]
    return [replace(grid, part="gentle"), *(replace(grid, part="steep", side=n) for n in sides)]


def spectra_for(grid: PlaneWaves, traces: Real, along: Real, times: Real) -> Complex:
    """The part of the traces' spectra that belongs on `grid`. The parts add up to the whole.

    `along` holds their signed offsets, and `times` count from the wavelet's peak.
    """
    axis = grid.axis
    if grid.part == "whole":
        return axis.forward(traces)
    sines = np.outer(along.astype(np.float32), np.float32(1 / (grid.velocity * times.clip(0.02))))
    sides = [grid.side] if grid.part == "steep" else [-1, 1]
    # The range of the gentle waves reaches farther on the side that they lean to.
    share = sum(
        _step((n * sines - (0.5 if n == grid.lean else T["mid"])) / T["wid"]) for n in sides
    )
    high = _step((axis.frequencies / grid.aliased_from - T["hp"]) / 0.3)
    steep = axis.forward(traces * share) * high
    return steep if grid.part == "steep" else axis.forward(traces) - steep


def _step(places: Real) -> Real:
    """Rises smoothly from 0 at -½ to 1 at ½."""
    return 0.5 + 0.5 * np.sin(np.pi * np.clip(places, -0.5, 0.5).astype(np.float32))
