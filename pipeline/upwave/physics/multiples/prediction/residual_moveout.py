"""Fills the near gap along the moveout that the reflections have, where that is not the water's.

After the water's moveout is taken out, a reflection with the velocity v still curves up by
φ x² / (2 c² t), where φ = 1 - c²/v². Over hard beds that is a good part of a period across the
nearest traces, and a fit that is linear in x² then overshoots at zero offset.
"""

import numba
import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.interpolation.sinc import WEIGHTS, add_samples, tick_of, with_margins

# The least and the greatest φ: velocities from just under the water's to three times that.
_SHARES = (-0.1, 0.9)
# The standard deviation of the window in which φ is measured, in periods.
_WINDOW = 0.8
# Each round measures what the last has left.
_ROUNDS = 3
# Where the traces have this share of their mean power, φ is halved towards the water's.
_QUIET = 1e-3


def residual_shifts(gather: Real, times: Real, direct: Real) -> Real:
    """For each time, the samples by which events come early for each unit of `direct`².

    `gather[trace, time]` is a midpoint gather without the water's moveout, and `direct` the seconds
    that the water takes to cross its offsets.
    """
    dt = times[1] - times[0]
    # In samples, for each unit of φ and of the squared offset. Earlier, there is no reflection.
    curve = 1 / (2 * dt * np.maximum(times, max(abs(direct).min(), dt)))
    return curve * _shares(gather, direct**2, curve)


def _shares(gather: Real, squares: Real, curve: Real) -> Real:
    """φ at each time. A small shift adds to a trace in proportion to its slope in time."""
    shares, spread = np.zeros(len(curve)), squares - squares.mean()
    if not (spread.any() and gather.any()):
        return shares
    gather = gather / abs(gather).max()
    period = 2 * np.pi * np.linalg.norm(gather) / np.linalg.norm(np.diff(gather))
    for _ in range(_ROUNDS):
        flat = shifted(gather, -spread, shares * curve)
        trend, slope = spread @ flat / (spread @ spread), _slope(flat.mean(axis=0))
        shared, own = ndimage.gaussian_filter1d([trend * slope, slope**2], _WINDOW * period)
        shares = np.clip(shares + shared / (curve * (own + _QUIET * own.mean() + 1e-300)), *_SHARES)
    return shares


def _slope(trace: Real) -> Real:
    """For each sample, to the fourth order."""
    return np.convolve(trace, np.array([-1, 8, 0, -8, 1]) / 12, "same")


def shifted(traces: Real, factors: Real, shifts: Real) -> Real:
    """Each trace read later by its factor times `shifts[time]`, in samples."""
    return _shift_kernel(with_margins(traces), factors.astype(float), shifts, WEIGHTS)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _shift_kernel(padded: Real, factors: Real, shifts: Real, sincs: Real) -> Real:
    samples = len(shifts)
    result, ticks = np.zeros((len(padded), samples), np.float32), np.empty(samples, np.uint32)
    for row in range(len(padded)):
        for n in range(samples):
            ticks[n] = tick_of(n + factors[row] * shifts[n], samples)
        add_samples(result[row], np.float32(1), padded[row], ticks, sincs)
    return result
