"""Moves a ghost's notches onto those of the data.

An inversion that fills a deep notch rings if the notch is out by a few parts in a thousand, which
is centimetres of depth, or metres a second of velocity.
"""

import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Real
from upwave.physics.canvas import Canvas, Observed
from upwave.physics.sparse_inversion import Sea
from upwave.physics.waves import ghost_response

_COARSE, _FINE = 1 + np.linspace(-0.035, 0.035, 71), 1 + np.linspace(-0.005, 0.005, 5)
# What each search must lower its measure to, for the depth to be changed.
_COARSE_GAIN, _FINE_GAIN = 0.95, 0.995
_DAMPING = 1e-3
_TURN_STEP = 5e-4


def depth_factor(canvas: Canvas, observed: Observed, q: Complex, depths: Real, sea: Sea) -> float:
    """What to multiply the `depths` by. It is 1 on a slant, and without a notch in the band."""
    depth, relief = float(depths.mean()), np.ptp(depths) / depths.mean()
    if relief > np.ptp(_COARSE) or q.real.max() * depth < np.pi:
        return 1.0
    axes = range(q.ndim - 1)
    waves = fft.fftn(canvas.spectra(observed.data), axes=axes)
    factor = _emptiest_notch(waves, q.real * np.float32(depth / np.pi))
    if relief > np.ptp(_FINE):
        return factor
    r, norms = sea.reflectivity(canvas.axis.omega), np.zeros(len(_FINE))
    for index, trial in enumerate(factor * _FINE):
        ghost = ghost_response(q, float(depth * trial), r)
        upgoing = fft.ifftn(waves * ghost.conj() / (abs(ghost) ** 2 + _DAMPING), axes=axes)
        norms[index] = abs(canvas.field(upgoing[observed.known])[:, canvas.recorded]).sum()
    best = int(norms.argmin())
    if best in (0, len(norms) - 1):
        return factor
    before, at, after = norms[best - 1 : best + 2]
    steps = (before - after) / (2 * (before + after - 2 * at))
    if at - (before - after) * steps / 4 > _FINE_GAIN * norms[len(norms) // 2]:
        return factor
    return float(factor * (_FINE[best] + steps * (_FINE[1] - _FINE[0])))


def _emptiest_notch(waves: Complex, turns: Real) -> float:
    """The factor on the ghost's phase, given in `turns`, that leaves least power in its notches."""
    steep = (turns > 0.5) & (turns > 0.6 * turns.max(axis=-2, keepdims=True))
    power = np.bincount(np.rint(turns[steep] / _TURN_STEP).astype(int), abs(waves[steep]) ** 2, 1)
    phases = 2 * np.pi * _TURN_STEP * np.arange(len(power)) * _COARSE[:, None]
    ghosts = 2 - 2 * np.cos(phases.astype(np.float32))
    shares = (1 / (ghosts + _DAMPING) @ power) / (1 / (ghosts + 0.3) @ power + 1e-30)
    best = int(shares.argmin())
    if best in (0, len(shares) - 1) or shares[best] > _COARSE_GAIN * shares[len(shares) // 2]:
        return 1.0
    return float(_COARSE[best])
