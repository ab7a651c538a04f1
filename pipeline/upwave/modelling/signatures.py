"""Source signatures, sampled finely enough to stand for the continuous pulse."""

import numpy as np

from upwave.physics.core.arrays import Real
from upwave.physics.core.wavelet import Wavelet

# Samples in a period of the peak frequency: enough to stand for the continuous pulse.
_SAMPLES_PER_PERIOD = 64
# Bubble pulses. A fourth would be under 1% of the main pulse.
_BUBBLES = 3


def ricker(peak: float = 25.0) -> Wavelet:
    """Make a Ricker wavelet, (1 - 2(πft)²) exp(-(πft)²).

    Parameters
    ----------
    peak : float
        The peak frequency f in hertz.

    Returns
    -------
    Wavelet
        Of unit height, and centred 1.5 periods after the shot.
    """
    periods = np.arange(3 * _SAMPLES_PER_PERIOD + 1) / _SAMPLES_PER_PERIOD
    return Wavelet(_pulse(periods - 1.5), 1 / (peak * _SAMPLES_PER_PERIOD))


def airgun(peak: float = 25.0, bubble_period: float = 0.1, bubble: float = 0.15) -> Wavelet:
    """Make a Ricker wavelet that is followed by three broader bubble pulses.

    Parameters
    ----------
    peak : float
        The peak frequency f in hertz.
    bubble_period : float
        Seconds from one pulse to the next.
    bubble : float
        The first bubble pulse's height. Each later one has a third of the one before.

    Returns
    -------
    Wavelet
        Of unit height, with its peak 1.5 periods after the shot.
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
