"""The Marchenko series for internal multiples, on any reflection response.

For a time τ, u = d + R Θ R* Θ u. R convolves with the wavelet-free data, R* correlates with them,
and Θ keeps the times from about one period up to τ. Just after τ, u holds no internal multiples.
τ advances in steps, and each step starts from the solution of the one before.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.tapers import fade

# R: takes downgoing waves [frequency, shot, wavenumber] to upgoing ones.
Reflect = Callable[[Complex], Complex]

# Lengths in periods of the pulse.
_STEP = 1.5  # from one τ to the next. Halving it doubles the cost
_CUT = 1.5  # over which the data fade out ahead of τ
_SHORTEST_LAG = 1.0  # an event's correlation with itself ends here, and would predict primaries
_LAG_TAPER = 0.7  # over which longer lags fade in
# A τ is done once an iteration changes its multiples by less than this share.
_SETTLED = 0.07
# Later steps carry on from an unsettled τ, so more iterations than this gain little.
_MOST_ITERATIONS = 4
# The first τ of a late time range has no step before it.
_FIRST_ITERATIONS = 10


@dataclass(frozen=True, eq=False)
class Series:
    """The series for the multiples from the time `first` to the end of the `axis`.

    The data carry a short pulse of this `period`. Times are in seconds from the first sample.
    """

    axis: FrequencyAxis
    period: float
    first: float

    def multiples(self, reflect: Reflect, data: Complex, iterate: bool) -> tuple[Complex, Mask]:
        """d - u for `data[frequency, shot, wavenumber]`, and the shots on which it diverged.

        Unless it is to `iterate`, this is the first term -R Θ R* Θ d. So it is for a shot that
        diverged, which shows in multiples that are stronger than the data that hold them.
        """
        recorded = self._in_time(data)
        limit = _energy(recorded)
        result, added = np.zeros_like(recorded), np.zeros_like(recorded)
        diverged = np.zeros(data.shape[1], bool)
        step, end = self._count(_STEP), round(self.axis.samples * self.axis.dt / self._dt)
        handover = fade(np.arange(step, 0, -1) / (step + 1))[:, None, None]
        most = _FIRST_ITERATIONS
        for cut in range(max(int(self.first / self._dt) - step, step), end - step, step):
            valid = slice(cut, cut + 2 * step)
            for _ in range(most if iterate else 1):
                before, upgoing = added[valid], recorded[: cut + 1] + iterate * added[: cut + 1]
                added = self._term(reflect, upgoing)
                if (growing := ~(_energy(added) <= limit)).any() and iterate:
                    diverged |= growing
                    added[:, growing] = 0
                if _energy(added[valid] - before).sum() <= _SETTLED**2 * _energy(before).sum():
                    break
            most = _MOST_ITERATIONS
            result[cut : cut + step] += handover * (added[cut : cut + step] - result[cut:][:step])
            result[cut + step : cut + 3 * step] = added[cut + step : cut + 3 * step]
        result *= -fade((np.arange(self._size) - end) / self._count(1))[:, None, None]
        spectra = fft.rfft(result, axis=0)[: self.axis.bins]
        if diverged.any():
            spectra[:, diverged] = self.multiples(reflect, data[:, diverged], iterate=False)[0]
        return spectra, diverged

    def _term(self, reflect: Reflect, upgoing: Real) -> Real:
        """R Θ R* Θ on waves that end at τ. To correlate is to convolve with time reversed."""
        samples = np.arange(len(upgoing))
        ahead_of_cut = 1 - fade(samples / self._count(_CUT))
        reversed_lags = self._in_time(reflect(self._reversed(upgoing, ahead_of_cut)))
        long_enough = 1 - fade((samples * self._dt / self.period - _SHORTEST_LAG) / _LAG_TAPER)
        return self._in_time(reflect(self._reversed(reversed_lags[: len(upgoing)], long_enough)))

    def _reversed(self, waves: Real, window: Real) -> Complex:
        """The spectra of damped `waves[time, ...]`, reversed, windowed and damped again."""
        count = len(waves)
        damping = np.exp(self.axis.damping * self._dt * (count - 1 - 2 * np.arange(count)))
        padded = np.empty((self._size, *waves.shape[1:]), np.float32)
        padded[count:] = 0
        np.multiply(waves[::-1], (window * damping).astype("f4")[:, None, None], out=padded[:count])
        return fft.rfft(padded, axis=0)[: self.axis.bins]

    def _in_time(self, spectra: Complex) -> Real:
        return fft.irfft(spectra, self._size, axis=0)

    @cached_property
    def _size(self) -> int:
        """The waves are sampled no more finely than their band needs."""
        return int(fft.next_fast_len(2 * self.axis.bins, real=True))

    @property
    def _dt(self) -> float:
        return self.axis.padded * self.axis.dt / self._size

    def _count(self, periods: float) -> int:
        return max(1, round(periods * self.period / self._dt))


def _energy(waves: Real) -> Real:
    """Of each shot in [time, shot, wavenumber]."""
    return np.einsum("tsk,tsk->s", waves, waves)
