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
# and over so many traces.
_TRACES = 5
# The data's level is at least its mean over so many, as a multiple may cancel a primary on some.
_CROSSING = 31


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
    scale = np.float32(abs(data).max() or 1)
    size = _TRACES, max(3, round(_SHARE_OF_RECORD * data.shape[-1]))
    given, found = (
        abs(ndimage.uniform_filter((one / scale) ** 2, size, axes=(-2, -1)))
        for one in (data, multiples)
    )
    given = np.maximum(given, ndimage.uniform_filter1d(given, _CROSSING, axis=-2))
    return multiples * np.minimum(_MOST_GAIN**2 * given / (found + np.float32(1e-30)), 1)
