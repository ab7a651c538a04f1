"""Makes a point source and a lone cable into a line source, with the cable in its plane."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Gather
from upwave.physics.interpolation.water_nmo import moved

# Periods at which the gain of √t levels off, so that it can be undone.
_EARLIEST = 1.1
# Wavelengths from the source's plane within which a cable counts as in line.
_IN_LINE = 0.25


@dataclass(frozen=True, eq=False)
class LineSourceTransform:
    """The spectra of the traces of `gather`, with t counted from `delay`; None only scales them.

    A wave that reaches a cable y to the side at the time t would reach the same cable in line with
    the source at t′ = √(t² - y²/c²), and so would its ghost. The gain t/√t′ turns a point's
    spreading into a line's. Particle velocity is steeper by a further t/t′.
    """

    gather: Gather
    delay: float | None
    scale: float

    @cached_property
    def _squares(self) -> Real | None:
        across = self.gather.across
        if self.delay is None or abs(across).max() < _IN_LINE * self.gather.wavelength:
            return None
        return (across / self.gather.conditions.velocity) ** 2

    def _gain(self, velocity: bool) -> Real:
        if self.delay is None:
            return np.array(1 / self.scale, np.float32)
        earliest = _EARLIEST * self.gather.period
        times = np.hypot(np.maximum(self.gather.times - self.delay, 0), earliest)
        gain = np.sqrt(times) / self.scale
        if self._squares is not None:
            gain = gain * (1 + self._squares[:, None] / times**2) ** (1.0 if velocity else 0.5)
        return gain.astype(np.float32)

    def _moved(self, traces: Real, rows: slice, sign: int) -> Real:
        if self._squares is None:
            return traces
        first = self.gather.start - (self.delay or 0.0)
        return moved(traces, self.gather.dt, first, sign * self._squares[rows])

    def forward(self, traces: Real, axis: FrequencyAxis, velocity: bool = False) -> Complex:
        spectra, gain = np.empty((len(traces), axis.bins), np.complex64), self._gain(velocity)
        for rows in axis.strips(len(traces)):
            spectra[rows] = axis.forward(self._moved(traces[rows], rows, 1), _of(gain, rows))
        return spectra

    def inverse(self, spectra: Complex, axis: FrequencyAxis) -> Real:
        traces, gain = np.empty((len(spectra), axis.samples), np.float32), 1 / self._gain(False)
        for rows in axis.strips(len(traces)):
            axis.inverse(spectra[rows], _of(gain, rows), traces[rows])
            if self._squares is not None:
                traces[rows] = self._moved(traces[rows], rows, -1)
        return traces


def _of(gain: Real, rows: slice) -> Real:
    return gain[rows] if gain.ndim == 2 else gain
