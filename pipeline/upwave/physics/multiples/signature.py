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
from upwave.physics.multiples.likeness import likeness
from upwave.physics.multiples.matching import Match
from upwave.physics.multiples.sample import ORDERS, Sample
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.wavelet import Wavelet

_MOST_VALUES = 100_000
# In dB: what a filter can gain on primaries alone, and what needs no second opinion.
_CHANCE, _CONVINCING = 2.0, 3.0
# A wavelet holds if it does this much of what the best filter can do, or comes this close to it.
# The filter is no surer than that: it also takes up internal multiples and primaries.
_HOLDS, _CLOSE = 0.85, 0.17


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `inverse` of the wavelet that the multiples show, and the time of its peak.

    `gain` is the fall in local power that it brings about where multiples are predicted, in dB.
    `known_inverse` and `known_gain` are the same for the known wavelet, if there is one, and
    `mismatch` is by how much its multiples differ from the estimate's, as a fraction. `slack` is
    the estimate's typical error from place to place, as `Match` has it.
    """

    inverse: Complex
    delay: float
    gain: float
    known_inverse: Complex | None = None
    known_gain: float = 0.0
    mismatch: float = 1.0
    slack: float = 0.0

    @property
    def holds(self) -> bool:
        close = self.mismatch <= _CLOSE or self.known_gain >= _HOLDS * self.gain
        return self.known_inverse is not None and close

    @property
    def retimes(self) -> bool:
        """Whether `delay` is a better time zero than the known wavelet's peak."""
        return self.found and self.known_gain <= 0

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
    # The first step weighs evenly, or a muted zone would pin the filter to zero.
    taps = fit.step(known) if known is not None and known_gain > 0 else fit.step(nothing, 1.0)
    taps, gain = fit.refined(taps)
    inverse = fit.quietened(fit.inverse(taps))
    found = gain > _CHANCE
    if gain < _CONVINCING:
        like = likeness(fit.traces, fit.model, fit.window, fit.axis.dt, fit.lead)
        shift = np.exp(-1j * axis.omega * like.lag)
        rough = fit.quietened(-like.gain * shift * fit.whitening)
        if like.explained > max(0.1, 0.9 - 10 ** (-gain / 10)) and fit.everywhere(rough):
            inverse, found = rough, True
            gain = float(-10 * np.log10(1 - min(like.explained, 0.5)))
        elif like.explained > 0.1 and gain > 0.5 * _CHANCE:
            found = True
        # Internal multiples, which can keep step with the surface's, make a faint match.
        found = found and fit.share(inverse) > 0.04
    if not found:
        return Estimate(nothing, 0.0, 0.0, known, known_gain)
    mismatch = 1.0 if known is None else fit.mismatch(known, inverse)
    return Estimate(
        inverse, fit.delay(inverse), gain, known, known_gain, mismatch, fit.slack(inverse)
    )


def _whitening(power: Real, axis: FrequencyAxis, length: float) -> Complex:
    """The inverse of the minimum-phase wavelet of about that `length` which has this spectrum."""
    level = ndimage.gaussian_filter1d(power, 0.5 * axis.padded * axis.dt)
    level = np.pad(level + 1e-4 * level.max(), (0, axis.padded // 2 + 1 - axis.bins), "edge")
    lags = axis.dt * np.arange(axis.padded)
    cepstrum = fft.irfft(-0.5 * np.log(level), axis.padded) * np.where(lags > 0, 2, 1)
    inverse = np.exp(fft.rfft(cepstrum * fade(2 * lags / length - 1)))[: axis.bins]
    return inverse * fade((np.arange(axis.bins) / axis.bins - 0.8) / 0.2)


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

        data, term = (self._spectra(np.zeros(axis.bins, complex), slope) for slope in (False, True))
        power = np.mean(abs(data) ** 2, axis=0)
        self.growth = np.sqrt(np.mean(abs(term) ** 2, axis=0) / (power + 1e-300))
        self.level = ndimage.gaussian_filter1d(power, 2 * size * dt)
        water = float(np.median(seabed))
        self.whitening = _whitening(power, self.axis, min(0.4, 0.5 * water))
        self.whitening *= self.level / (self.level + 1e-4 * self.level.max())
        # A lead as long as the water layer would match the first term to the primaries.
        self.lead = min(0.16, 0.6 * water)
        self.lags = np.arange(-round(self.lead / dt), round(min(0.3, 1.2 * water) / dt) + 1)
        self.delays = np.exp(-1j * np.outer(self.axis.omega, self.lags * dt))

        self.traces = self._traces(data)[:, : self.count]
        self.model = self._traces(term * self.whitening)[:, : self.count]
        model = self._smoothed(self.model**2, 0.15)
        # Each place counts by the size of the multiples that are predicted there.
        self.emphasis = np.sqrt(model * abs(times))[self.window] + 1e-300
        self.emphasis /= self.emphasis.sum()
        broad = self._smoothed(self.traces**2, 0.5)[self.window]
        ratio = broad / (model[self.window] + 1e-300)
        usual = (
            np.quantile(ratio, 0.5, weights=self.emphasis, method="inverted_cdf")
            if ratio.size
            else 0
        )
        self.broad = broad + usual * model[self.window] + 1e-4 * np.mean(self.traces**2) + 1e-300
        self.before = self._power(self.traces)

    def _spectra(self, inverse: Complex, slope: bool = False) -> Complex:
        return np.concatenate([sample.result(inverse, slope) for sample in self.samples])[self.some]

    def _traces(self, spectra: Complex) -> Real:
        scale = abs(spectra).max() + 1e-300
        return self.axis.inverse(spectra / scale).astype(float) * scale

    def _result(self, inverse: Complex) -> Real:
        return self._traces(self._spectra(inverse))[:, : self.count]

    def _smoothed(self, power: Real, seconds: float) -> Real:
        return abs(ndimage.uniform_filter1d(power, max(3, round(seconds / self.axis.dt)), axis=1))

    def _power(self, traces: Real, floor: float = 1e-3) -> Real:
        return self._smoothed(traces**2, 0.04)[self.window] + floor * self.broad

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

    def everywhere(self, inverse: Complex) -> bool:
        """Whether the data have energy wherever multiples are predicted, as chance does not."""
        model = self._smoothed((self.traces - self._result(inverse)) ** 2, 0.1) + 1e-300
        ratio = (self._smoothed(self.traces**2, 0.1) / model)[self.window]
        return bool(np.quantile(ratio, 0.1, weights=self.emphasis, method="inverted_cdf") > 0.25)

    def slack(self, inverse: Complex) -> float:
        model = (self.traces - self._result(inverse)) * self.window
        scale = abs(self.traces).max()
        traces, model = ((part / scale).astype(np.float32) for part in (self.traces, model))
        return Match(traces, model, self.axis.dt).slack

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

    def delay(self, inverse: Complex) -> float:
        """When the envelope of the wavelet peaks."""
        times = self.axis.dt * np.arange(round((self.lead + 0.04) / self.axis.dt))
        pulse = np.exp(2j * np.pi * np.outer(times, self.axis.frequencies)) @ (
            inverse.conj() * self.level * self.axis.frequencies
        )
        return float(times[np.argmax(abs(pulse))])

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

    def step(self, inverse: Complex, floor: float = 1e-3) -> Real:
        """The taps after one reweighted Gauss-Newton step from A."""
        result, slope = self._spectra(inverse), self._spectra(inverse, True)
        weight = np.sqrt(self.emphasis / self._power(self._traces(result)[:, : self.count], floor))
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
