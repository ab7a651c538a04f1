"""Holds the whole series to what a passive earth can give.

Without the sea surface a plane wave is D (1 + R), and no earth reflects with |R| over 1. Wrong data
or a wrong wavelet break that law, and the series then grows without bound.
"""

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Complex, Real

# The most that removing the sea surface may raise the data by: 2, and a margin for their errors.
_MOST_GAIN = 2.5
# Levels are compared over this share of the record,
_SHARE_OF_RECORD = 0.1
# in so many cells of it,
_CELLS = 7
# and over so many traces.
_TRACES = 5
# The data's level is at least its mean over so many, as a multiple may cancel a primary on some.
_CROSSING = 31
# It is at least this share of the power at half the time too, as they may cancel on all.
_BOUNCED = 0.01


def plane_wave_series(ratio: Complex) -> Complex:
    """r + r² + r³ + ..., where the `ratio` r is K D for each plane wave."""
    rest = 1 - ratio
    rest.real = np.maximum(rest.real, 1 / _MOST_GAIN)
    return 1 / rest - 1


def bounded_spectra(result: Complex, data: Complex) -> Complex:
    """One frequency's `result[shot, receiver]`, scaled down where it has outgrown the `data`."""
    given, found = (np.linalg.norm(one, axis=1, keepdims=True) for one in (data, result))
    return result * np.minimum(_MOST_GAIN * given / (found + 1e-30), 1)


def bounded_multiples(multiples: Real, data: Real) -> Real:
    """`multiples[..., trace, time]`, faded where they are far stronger than the `data`."""
    samples = data.shape[-1]
    starts = np.arange(0, samples, max(1, round(_SHARE_OF_RECORD * samples / _CELLS)))
    scale = np.float32(max(data.max(), -data.min()) or 1)
    sums = (np.add.reduceat(np.square(one / scale), starts, axis=-1) for one in (data, multiples))
    given, found = (
        abs(ndimage.uniform_filter(one, (_TRACES, _CELLS), axes=(-2, -1))) for one in sums
    )
    given = np.maximum(given, ndimage.uniform_filter1d(given, _CROSSING, axis=-2))
    given = np.maximum(given, _BOUNCED * given[..., np.arange(len(starts)) // 2])
    gains = np.minimum(_MOST_GAIN**2 * given / (found + np.float32(1e-30)), 1)
    centres = (starts + np.r_[starts[1:], samples] - 1) / 2
    spreading = [np.interp(np.arange(samples), centres, cell) for cell in np.eye(len(starts))]
    return multiples * (gains @ np.array(spreading, np.float32))
