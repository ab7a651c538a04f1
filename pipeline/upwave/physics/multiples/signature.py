"""Finds 1/W in the multiples, and checks a known wavelet against them.

The misfit is a mean of the logarithm of the result's local power. That is the likelihood of
primaries whose strength varies from place to place, and it gains little by eating them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from upwave.physics.arrays import Complex, Real
from upwave.physics.multiples.grid import fade
from upwave.physics.multiples.sample import ORDERS, Sample
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.wavelet import Wavelet

_MOST_VALUES = 100_000
# A wavelet holds if it does this much of what the best filter can do, or comes this close to it.
# The filter is no surer than that: it also takes up internal multiples and primaries.
_HOLDS, _CLOSE = 0.85, 0.17


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `inverse` of the wavelet that the multiples show, and the time of its peak.

    `gain` is the fall in local power that it brings about where multiples are predicted, in dB.
    `known_inverse` and `known_gain` are the same for the known wavelet, if there is one, and
    `mismatch` is by how much its multiples differ from the estimate's, as a fraction.
    """

    inverse: Complex
    delay: float
    gain: float
    known_inverse: Complex | None = None
    known_gain: float = 0.0
    mismatch: float = 1.0

    @property
    def holds(self) -> bool:
        close = self.mismatch <= _CLOSE or self.known_gain >= _HOLDS * self.gain
        return self.known_inverse is not None and close

    @property
    def found(self) -> bool:
        return bool(self.inverse.any())


def inverse_of(wavelet: Wavelet, axis: FrequencyAxis) -> Complex:
    """1/W, held down where the wavelet has next to no energy."""
    spectrum = wavelet.spectrum(axis)
    power = abs(spectrum) ** 2
    return spectrum.conj() / np.maximum(power + 4e-6 * power.max(), 1e-300)


def estimate(samples: Sequence[Sample], axis: FrequencyAxis, wavelet: Wavelet | None) -> Estimate:
    """Fit the filter A that makes (1 - A B)⁻¹ D sparse, and score the `wavelet` beside it."""
    nothing = np.zeros(axis.bins, complex)
    known = None if wavelet is None else inverse_of(wavelet, axis)
    samples = [sample for sample in samples if sample.bounce.any()]
    if not samples:
        return Estimate(nothing, 0.0, 0.0, known)
    fit = _Fit(samples, axis)
    known = None if known is None else fit.quietened(known)
    if not fit.window.any():
        return Estimate(nothing, 0.0, 0.0, known)
    known_gain = 0.0 if known is None else fit.gain(known)
    taps = np.zeros(len(fit.lags))
    if known is not None and known_gain > 0:
        taps = fit.step(known)
    taps, gain = fit.refined(taps)
    inverse = fit.quietened(fit.inverse(taps))
    # Internal multiples, which can keep step with the surface's, make a faint match of their own.
    if gain < 0.2 or (gain < 1.5 and fit.share(inverse) < 0.05):
        return Estimate(nothing, 0.0, 0.0, known, known_gain)
    mismatch = 1.0 if known is None else fit.mismatch(known, inverse)
    return Estimate(inverse, fit.delay(taps), gain, known, known_gain, mismatch)


class _Fit:
    """The sampled traces, at the coarsest interval that holds their band."""

    def __init__(self, samples: Sequence[Sample], axis: FrequencyAxis) -> None:
        size = min(axis.padded, fft.next_fast_len(2 * axis.bins, real=True))
        dt = axis.dt * axis.padded / size
        self.axis = FrequencyAxis(size, dt, size, axis.bins, axis.damping, axis.start)
        self.samples, self.count = samples, int(axis.samples * axis.dt / dt)
        times = axis.start + dt * np.arange(self.count)
        seabed = np.concatenate([np.full(len(s.direct), s.seabed) for s in samples])[:, None]
        direct = np.concatenate([sample.direct for sample in samples])[:, None]
        # From ahead of the first multiple to the first order that the samples get wrong.
        first = np.minimum(np.hypot(1.7 * seabed, direct), 1.7 * seabed + 0.5 * direct) - 0.08
        last = np.minimum(np.hypot(ORDERS * seabed, direct), times[-1] - 0.1)
        window = (times >= first) & (times < last)
        self.some = slice(None, None, 1 + window.sum() // _MOST_VALUES)
        self.window = window[self.some]

        data, term = self._spectra(np.zeros(axis.bins, complex))
        hertz = size * dt
        power = np.mean(abs(data) ** 2, axis=0)
        self.growth = np.sqrt(np.mean(abs(term) ** 2, axis=0) / (power + 1e-300))
        self.level = ndimage.gaussian_filter1d(power, 2 * hertz)
        self.level += 1e-12 * self.level.max() + 1e-300
        self.whitening = np.sqrt(self.level) / (self.level + 1e-4 * self.level.max())
        self.whitening *= fade((np.arange(axis.bins) / axis.bins - 0.8) / 0.2)
        # A lead as long as the water layer would match the first term to the primaries.
        lead = min(0.16, 0.6 * float(np.median(seabed)))
        self.lags = np.arange(-round(lead / dt), round(min(0.3, 2 * lead) / dt) + 1)
        self.delays = np.exp(-1j * np.outer(self.axis.omega, self.lags * dt))

        self.traces = self._traces(data)[:, : self.count]
        self.floor = 0.001 * self._smoothed(self.traces**2, 0.5)
        self.floor += 1e-7 * self.floor.max() + 1e-300
        self.before = self._power(self.traces)
        # Each place counts by the size of the multiples that are predicted there.
        model = self._traces(term * self.whitening)[:, : self.count]
        self.emphasis = np.sqrt(self._smoothed(model**2, 0.15) * abs(times))[self.window]
        self.emphasis /= self.emphasis.sum() + 1e-300

    def _spectra(self, inverse: Complex) -> tuple[Complex, Complex]:
        results, slopes = zip(*(sample.result(inverse) for sample in self.samples), strict=True)
        return np.concatenate(results)[self.some], np.concatenate(slopes)[self.some]

    def _traces(self, spectra: Complex) -> Real:
        scale = abs(spectra).max() + 1e-300
        return self.axis.inverse(spectra / scale).astype(float) * scale

    def _result(self, inverse: Complex) -> Real:
        return self._traces(self._spectra(inverse)[0])[:, : self.count]

    def _smoothed(self, power: Real, seconds: float) -> Real:
        return abs(ndimage.uniform_filter1d(power, max(3, round(seconds / self.axis.dt)), axis=1))

    def _power(self, traces: Real) -> Real:
        return (self._smoothed(traces**2, 0.04) + self.floor)[self.window]

    def inverse(self, taps: Real) -> Complex:
        return self.whitening * (self.delays @ taps)

    def gain(self, inverse: Complex) -> float:
        return float(
            10 * np.log10(self.before / self._power(self._result(inverse))) @ self.emphasis
        )

    def share(self, inverse: Complex) -> float:
        """The size of the multiples against the data's."""
        removed = self.traces - self._result(inverse)
        return float(np.linalg.norm(removed) / np.linalg.norm(self.traces))

    def mismatch(self, inverse: Complex, reference: Complex) -> float:
        result = self._result(reference)
        change, removed = self._result(inverse) - result, self.traces - result
        return float(np.linalg.norm(change[self.window]) / np.linalg.norm(removed[self.window]))

    def quietened(self, inverse: Complex) -> Complex:
        """Hold A down where a bounce is far stronger than elsewhere: there the data are noise."""
        reflectivity = abs(inverse) * self.growth
        usual = np.average(reflectivity, weights=self.level)
        excess = ndimage.gaussian_filter1d(reflectivity, self.axis.padded * self.axis.dt)
        return inverse / (1 + (excess / (2 * usual + 1e-300)) ** 8) ** 0.25

    def delay(self, taps: Real) -> float:
        pulse = self.delays.conj().T @ (self.level * (self.delays @ taps))
        pulse *= np.exp(self.axis.damping * self.axis.dt * self.lags)
        return max(0.0, -float(self.lags[np.argmax(abs(pulse))] * self.axis.dt))

    def refined(self, taps: Real) -> tuple[Real, float]:
        gain = self.gain(self.inverse(taps))
        for _ in range(15):
            change = self.step(self.inverse(taps)) - taps
            trials = (taps + part * change for part in (1.0, 0.5, 0.2))
            scored = ((trial, self.gain(self.inverse(trial))) for trial in trials)
            taps, better = next((pair for pair in scored if pair[1] > gain), (taps, gain))
            gain, settled = better, better - gain <= 0.002 * abs(better)
            if settled:
                break
        return taps, gain

    def step(self, inverse: Complex) -> Real:
        """The taps after one reweighted Gauss-Newton step from A."""
        result, slope = self._spectra(inverse)
        weight = np.sqrt(self.emphasis / self._power(self._traces(result)[:, : self.count]))
        target = self._traces(inverse * slope - result)[:, : self.count][self.window] * weight
        model = self._traces(self.whitening * slope)
        scale = abs(model[:, : self.count]).max() + 1e-300
        model = np.pad(model / scale, ((0, 0), (self.lags[-1], -self.lags[0]))).astype(np.float32)
        design = sliding_window_view(model, len(self.lags), axis=1)[:, : self.count][self.window]
        design *= (weight / weight.max()).astype(np.float32)[:, None]
        normal = (design.T @ design).astype(float)
        normal += (1e-4 * np.trace(normal) / len(normal) + 1e-30) * np.eye(len(normal))
        taps = np.linalg.solve(normal, target.astype(np.float32) @ design)
        return taps[::-1] / (scale * weight.max())
