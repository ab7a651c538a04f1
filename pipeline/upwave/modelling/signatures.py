"""Source signatures, sampled finely enough to stand for the continuous pulse."""

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.wavelet import Wavelet

_SAMPLES_PER_PERIOD = 64
_BUBBLES = 3


def ricker(peak: float = 25.0) -> Wavelet:
    """A Ricker wavelet of unit height and `peak` hertz, centred 1.5 periods after the shot."""
    periods = np.arange(3 * _SAMPLES_PER_PERIOD + 1) / _SAMPLES_PER_PERIOD
    return Wavelet(_pulse(periods - 1.5), 1 / (peak * _SAMPLES_PER_PERIOD))


def airgun(peak: float = 25.0, bubble_period: float = 0.1, bubble: float = 0.15) -> Wavelet:
    """The Ricker wavelet, then three broader bubble pulses, `bubble_period` seconds apart.

    The first has the height `bubble`, and each later one a third of the one before.
    """
    lag, width = bubble_period * peak, 1.8
    length = 1.5 + _BUBBLES * lag + 1.5 * width
    periods = np.arange(0, length, 1 / _SAMPLES_PER_PERIOD)
    samples = _pulse(periods - 1.5)
    for n in range(_BUBBLES):
        samples += bubble / 3**n * _pulse((periods - 1.5 - (n + 1) * lag) / width)
    return Wavelet(samples, 1 / (peak * _SAMPLES_PER_PERIOD))


def _pulse(periods: Real) -> Real:
    square = (np.pi * periods) ** 2
    return (1 - 2 * square) * np.exp(-square)
