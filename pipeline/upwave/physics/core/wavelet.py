"""The source's signature."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis

# Samples times frequencies beyond which a chirp z-transform is quicker than the plain sum.
_MOST_TERMS = 1e6


@dataclass(frozen=True, eq=False)
class Wavelet:
    """A source signature w(t), without its ghost.

    A point source makes the pressure w(t - R/c) / R at the distance R.

    Parameters
    ----------
    samples : ndarray
        w, in the traces' unit times metres.
    dt : float
        The sample interval in seconds.
    start : float
        Seconds from the shot to the first sample.
    """

    samples: Real
    dt: float
    start: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.asarray(self.samples, float))

    @property
    def times(self) -> Real:
        return self.start + self.dt * np.arange(len(self.samples))

    @property
    def peak_time(self) -> float:
        return float(self.times[np.argmax(abs(self.samples))])

    def spectrum(self, axis: FrequencyAxis) -> Complex:
        """W at the axis's complex frequencies, as if sampled at the axis's interval."""
        if len(self.samples) * axis.bins > _MOST_TERMS and axis.bins > 1:
            from scipy import signal

            step = np.exp(-1j * (axis.omega[1] - axis.omega[0]).real * self.dt)
            first = np.exp(-1j * axis.omega[0] * self.dt * np.arange(len(self.samples)))
            total = signal.czt(self.samples * first, axis.bins, step)
        else:
            delay = np.exp(-1j * axis.omega * self.dt)
            total = np.polyval(np.trim_zeros(self.samples, "b")[::-1], delay)
        sampled = axis.frequencies <= 0.5 / self.dt * (1 + 1e-9)
        return total * np.exp(-1j * axis.omega * self.start) * sampled * (self.dt / axis.dt)

    def resampled(self, dt: float) -> Self:
        """The same signature at another interval, with a sample at the time of the shot."""
        first = np.floor(self.start / dt + 1e-6)
        if np.isclose(dt, self.dt) and np.isclose(first * dt, self.start):
            return self
        count = int(np.ceil(self.times[-1] / dt - 1e-6) - first) + 1
        axis = FrequencyAxis.fitting(count, dt, start=first * dt, padding=2)
        return type(self)(axis.inverse(self.spectrum(axis)), dt, first * dt)
