"""Moves a ghost's notches onto those of the data.

An inversion that fills a deep notch rings if the notch is out by a few parts in a thousand, which
is centimetres of depth, or metres a second of velocity.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.water_waves import ghost_response
from upwave.physics.deghosting.sparse.padded_grid import Observed, PaddedGrid
from upwave.physics.deghosting.sparse.solver import Sea

# The trial factors on the depth of the coarse search.
_COARSE = 1 + np.linspace(-0.035, 0.035, 71)
# The fine search's step, as a share of the depth.
_FINE_STEP = 0.0025
# Its steps, which reach as far as the errors that are too small for the coarse one to act on.
_MOST_STEPS = 9
# The share to which the coarse search must lower its measure, for the depth to be changed.
_COARSE_GAIN = 0.95
# The same for the fine search.
_FINE_GAIN = 0.995
# The trial filters' damping, against a |G|² from 0 to 4. It is light, so that a wrong depth rings.
_DAMPING = 1e-3
# The turns of the ghost's phase in a bin of power: far finer than the coarse search's step.
_TURN_STEP = 5e-4


def depth_factor(grid: PaddedGrid, observed: Observed, q: Complex, depths: Real, sea: Sea) -> float:
    """What to multiply the `depths` by. It is 1 on a slant, and without a notch in the band."""
    depth, relief = float(depths.mean()), np.ptp(depths) / depths.mean()
    if relief > np.ptp(_COARSE) or q.real.max() * depth < np.pi:
        return 1.0
    axes = range(q.ndim - 1)
    waves = fft.fftn(grid.spectra(observed.data), axes=axes)
    factor = _emptiest_notch(waves, q.real * np.float32(depth / np.pi))
    if relief > 4 * _FINE_STEP:
        return factor
    r = sea.reflectivity(grid.axis.omega)

    @cache
    def norm(steps: int) -> float:
        ghost = ghost_response(q, depth * factor * (1 + steps * _FINE_STEP), r)
        upgoing = fft.ifftn(waves * ghost.conj() * (1 / (abs(ghost) ** 2 + _DAMPING)), axes=axes)
        return float(abs(grid.field(upgoing[observed.known])[:, : grid.samples]).sum())

    return factor * (1 + _FINE_STEP * _least_near_zero(norm))


def _least_near_zero(norm: Callable[[int], float]) -> float:
    """Where the norm is least, in steps; 0 unless that is a clear minimum within reach."""
    best = min(range(-2, 3), key=norm)
    way = 1 if best > 0 else -1
    while abs(best) >= 2 and norm(best + way) < norm(best):
        best += way
        if abs(best) >= _MOST_STEPS:
            return 0.0
    before, at, after = (norm(best + side) for side in (-1, 0, 1))
    if not before + after > 2 * at:
        return 0.0
    part = (before - after) / (2 * (before + after - 2 * at))
    # Far out, a mere ripple on a slope would pass, unless the norm must rise beyond it too.
    rim = min(norm(0), norm(best + 3 * way)) if abs(best) >= 2 else norm(0)
    return best + part if at - (before - after) * part / 4 <= _FINE_GAIN * rim else 0.0


def _emptiest_notch(waves: Complex, turns: Real) -> float:
    """The factor on the ghost's phase, given in `turns`, that leaves least power in its notches."""
    steep = (turns > 0.5) & (turns > 0.6 * turns.max(axis=-2, keepdims=True))
    power = np.bincount(np.rint(turns[steep] / _TURN_STEP).astype(int), abs(waves[steep]) ** 2, 1)
    power = (power / (power.max() or 1)).astype(np.float32)
    steps = (2 * np.pi * _TURN_STEP * _COARSE[:, None]).astype(np.float32)
    ghosts = 2 - 2 * np.cos(steps * np.arange(len(power), dtype=np.float32))
    shares = (1 / (ghosts + _DAMPING) @ power) / (1 / (ghosts + 0.3) @ power + 1e-30)
    best = int(shares.argmin())
    if best in (0, len(shares) - 1) or shares[best] > _COARSE_GAIN * shares[len(shares) // 2]:
        return 1.0
    return float(_COARSE[best])
