"""Falls back from one model of the multiples towards another, wherever that one fits better."""

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Real, unit_scale

# The Gaussian window's standard deviation in periods: long, so that no primary can steer it.
_PERIODS = 4.0
# The same along the cable, in channels.
_CHANNELS = 10.0
# A local power counts as no less than this share of the window's.
_FLOOR = 0.3


def better_of(data: Real, fallback: Real, model: Real, period: float) -> tuple[Real, Real]:
    """`fallback` + w (`model` - `fallback`) for one cable's [channel, time], and the share w.

    w lies between 0 and 1, and leaves the least of the `data` in each window. Samples count by the
    inverse of the power that is left on them, so a strong primary has little say. `period` is the
    data's, in samples.
    """
    scale = np.float32(1 / unit_scale(data))
    left, change = scale * (data - fallback), scale * (model - fallback)
    step = max(1, int(period))
    starts, sigma = np.arange(0, data.shape[1], step), (_CHANNELS, _PERIODS * period / step)
    cross, square, power = (
        np.add.reduceat(values, starts, axis=1) for values in (left * change, change**2, left**2)
    )

    def mean(values: Real) -> Real:
        return ndimage.gaussian_filter(values, sigma, mode="constant")

    share = np.full_like(power, 0.5)
    for _ in range(2):
        rest = abs(power - 2 * share * cross + share**2 * square)
        weights = 1 / (rest + _FLOOR * mean(rest) + np.float32(1e-12))
        share = np.clip(mean(weights * cross) / (mean(weights * square) + np.float32(1e-12)), 0, 1)
    where = np.clip((np.arange(data.shape[1]) + 0.5) / step - 0.5, 0, len(starts) - 1)
    below = where.astype(int)
    above, part = np.minimum(below + 1, len(starts) - 1), (where - below).astype(np.float32)
    share = share[:, below] * (1 - part) + share[:, above] * part
    return fallback + share * (model - fallback), share
