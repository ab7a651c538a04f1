"""Fits one global filter A, for 1/W, to samples of the series.

The misfit is a mean of the logarithm of the result's local power. That is the likelihood of
primaries whose strength varies from place to place, and it gains little by eating them. The filter
is one short pulse, and has echoes only as far as they pay for their L1 norm: a bubble's are small
and cheap, while one that would turn a multiple into a neighbouring primary is large.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.multiples.prediction.offset_grid import fade
from upwave.physics.multiples.prediction.trial_traces import ORDERS, Sample
from upwave.physics.multiples.subtraction.matching_filter import Match

_MOST_VALUES = 100_000
_FLOOR, _PRICE, _SHORT_TURNS = 1e-3, 1.5, 3
_DB = 10 / np.log(10)


def _whitening(power: Real, axis: FrequencyAxis, length: float) -> Complex:
    """The inverse of the minimum-phase wavelet of about that `length` which has this spectrum."""
    level = ndimage.gaussian_filter1d(power, 0.5 * axis.padded * axis.dt)
    level = np.pad(level + 1e-4 * level.max(), (0, axis.padded // 2 + 1 - axis.bins), "edge")
    lags = axis.dt * np.arange(axis.padded)
    cepstrum = fft.irfft(-0.5 * np.log(level), axis.padded) * np.where(lags > 0, 2, 1)
    inverse = np.exp(fft.rfft(cepstrum * fade(2 * lags / length - 1)))[: axis.bins]
    return inverse * fade((np.arange(axis.bins) / axis.bins - 0.8) / 0.2)


class Fit:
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
        self.window, self.ahead = window[self.some], (times < first)[self.some]

        data, term = (self._spectra(np.zeros(axis.bins, complex), slope) for slope in (False, True))
        self.data, self.direct = data, direct[self.some, 0]
        power = np.mean(abs(data) ** 2, axis=0)
        self.growth = np.sqrt(np.mean(abs(term) ** 2, axis=0) / (power + 1e-300))
        self.level = ndimage.gaussian_filter1d(power, 2 * size * dt)
        water = float(np.median(seabed))
        self.whitening = _whitening(power, self.axis, min(0.4, 0.5 * water))
        self.whitening *= self.level / (self.level + 1e-4 * self.level.max())
        # A lead as long as the water layer would match the first term to the primaries.
        self.lead = min(0.16, 0.6 * water)
        self.lags = np.arange(-round(self.lead / dt), round(min(0.3, 1.2 * water) / dt) + 1)
        self.period = 1 / (dt * np.average(axis.frequencies, weights=np.sqrt(self.level)))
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
        # Whether events stand alone, rather than follow each other closely.
        filled = np.exp(np.log(self.before / (broad + 1e-3 * self.broad)) @ self.emphasis)
        self.sparse = bool(filled < 0.55)

    def _spectra(self, inverse: Complex, slope: bool = False) -> Complex:
        return np.concatenate([sample.result(inverse, slope) for sample in self.samples])[self.some]

    def _traces(self, spectra: Complex) -> Real:
        scale = abs(spectra).max() + 1e-300
        return self.axis.inverse(spectra / scale).astype(float) * scale

    def _result(self, inverse: Complex) -> Real:
        return self._traces(self._spectra(inverse))[:, : self.count]

    def _smoothed(self, power: Real, seconds: float) -> Real:
        return abs(ndimage.uniform_filter1d(power, max(3, round(seconds / self.axis.dt)), axis=1))

    def _power(self, traces: Real, floor: float = _FLOOR) -> Real:
        return self._smoothed(traces**2, 0.04)[self.window] + floor * self.broad

    def inverse(self, taps: Real) -> Complex:
        return self.whitening * (self.delays @ taps)

    def gain(self, inverse: Complex) -> float:
        """The mean fall in local power where multiples are predicted, in dB."""
        result = self._result(inverse)
        fall = _DB * np.log(self.before / self._power(result)) @ self.emphasis
        # A filter that is far too strong wipes out everything, the first reflection included.
        change = np.linalg.norm((result - self.traces)[self.ahead])
        harm = change / max(
            np.linalg.norm(self.traces[self.ahead]), 0.2 * np.linalg.norm(self.traces)
        )
        return float(fall - 100 * np.clip(harm - 0.1, 0, 1))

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

    def polarity(self, inverse: Complex) -> float:
        """The cosine of the phase of A times the first reflection: positive for a true A.

        A seabed is harder than water. A filter that matches multiples to primaries of the same
        sign has to make it softer.
        """
        near = self.direct <= np.quantile(self.direct, 0.25)
        spikes = self._traces((self.data * inverse)[near])
        quadrature = self._traces((1j * self.data * inverse)[near])
        envelope = np.hypot(spikes, quadrature)[:, : self.count] * self.ahead[near]
        onset = np.argmax(envelope >= 0.5 * envelope.max(axis=1, keepdims=True), axis=1)
        since = (np.arange(self.count) - onset[:, None]) * self.axis.dt
        peak = np.arange(len(onset)), np.argmax(envelope * (since < 0.03), axis=1)
        return float(spikes[peak].sum() / (envelope[peak].sum() + 1e-300))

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

    def best(self, hard_seabed: bool = False) -> Complex:
        """The best A; with `hard_seabed`, from among those that start with a true `polarity`."""
        taps, main = self._first_pulse(hard_seabed)
        # The taps as they show within the data's band.
        shape = fft.irfft(np.sqrt(self.level), self.axis.padded)
        seen = shape[abs(self.lags[:, None] - self.lags)] / shape[0]

        def echoes(taps: Real) -> tuple[Real, float]:
            envelope = np.sqrt(ndimage.gaussian_filter1d((seen @ taps) ** 2, main.sum() / 12))
            return envelope, float(envelope[main].sum()) + 1e-300

        def scored(taps: Real, price: float) -> float:
            envelope, size = echoes(taps)
            return self.gain(self.inverse(taps)) - _DB * price * envelope[~main].sum() / size

        price, score = 0.0, scored(taps, 0.0)
        for turn in range(20):
            if turn < _SHORT_TURNS:
                main = abs(self.lags - self.lags[np.argmax(echoes(taps)[0])]) <= self.period
            if turn == _SHORT_TURNS:
                # Echoes are dear where the pulse does well, or a lone primary could tempt them.
                price = _PRICE * np.clip(score / 8, 0.8 if self.sparse else 0.3, 1) ** 2
                score = scored(taps, price)
            normal, right = self._equations(self.inverse(taps), _FLOOR)
            if turn < _SHORT_TURNS:
                target = _solved(normal, right, main)
            else:
                envelope, size = echoes(taps)
                cost = ~main * price / (2 * size * (envelope + 0.02 * envelope.max() + 1e-300))
                target = _solved(normal, right, main | True, seen.T @ (cost[:, None] * seen))
            trials = (taps + part * (target - taps) for part in (1.0, 0.4))
            scores = ((trial, scored(trial, price)) for trial in trials)
            taps, better = next((pair for pair in scores if pair[1] > score), (taps, score))
            score, settled = better, better - score <= 0.003 * abs(better)
            if settled and turn >= _SHORT_TURNS:
                break
        return self.inverse(taps)

    def _first_pulse(self, hard_seabed: bool) -> tuple[Real, Mask]:
        """The short filter that explains most, and its lags.

        It weighs the samples evenly, or a muted zone would pin it to zero.
        """
        normal, right = self._equations(np.zeros(self.axis.bins, complex), 1.0)
        half = max(2, round(0.6 * self.period))
        centres = self.lags[self.lags * self.axis.dt <= 0.01][::-1][:: max(1, half // 3)]
        pulses = [
            (_solved(normal, right, main), main)
            for centre in centres
            for main in [abs(self.lags - centre) <= half]
        ]
        if hard_seabed:
            pulses = [one for one in pulses if self.polarity(self.inverse(one[0])) > 0] or pulses
        pulses.sort(key=lambda pulse: -float(pulse[0] @ right))
        return max(pulses[:6], key=lambda pulse: self.gain(self.inverse(pulse[0])))

    def _equations(self, inverse: Complex, floor: float) -> tuple[Real, Real]:
        """The normal equations for the taps, in a reweighted Gauss-Newton step from A."""
        result, slope = self._spectra(inverse), self._spectra(inverse, slope=True)
        weight = np.sqrt(self.emphasis / self._power(self._traces(result)[:, : self.count], floor))
        target = self._traces(inverse * slope - result)[:, : self.count][self.window] * weight
        model = self._traces(self.whitening * slope)
        scale = abs(model[:, : self.count]).max() + 1e-300
        model = np.pad(model / scale, ((0, 0), (self.lags[-1], -self.lags[0]))).astype(np.float32)
        design = sliding_window_view(model, len(self.lags), axis=1)[:, : self.count][self.window]
        design *= (weight / weight.max()).astype(np.float32)[:, None]
        scale *= weight.max()
        normal, right = design.T @ design, target.astype(np.float32) @ design
        return normal[::-1, ::-1].astype(float) * scale**2, right[::-1].astype(float) * scale


def _solved(normal: Real, right: Real, free: Mask, penalty: Real | float = 0.0) -> Real:
    ridge = (1e-4 * np.trace(normal) / len(normal) + 1e-300) * np.eye(len(normal))
    taps = np.zeros(len(right))
    taps[free] = np.linalg.solve((normal + penalty + ridge)[np.ix_(free, free)], right[free])
    return taps
