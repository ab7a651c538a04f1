"""Some shots' trial traces, on which any filter A for 1/W can be tried through the whole series.

The score is the fall in the logarithm of the whitened result's local power. That is the likelihood
of primaries whose strength varies from place to place, and it gains little by eating them.
"""

import copy
from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.multiples.prediction.trial_traces import Sample
from upwave.physics.multiples.subtraction.balance import (
    BACKGROUND,
    EVENT,
    WAVELET,
    WHITE_NOISE,
    Balance,
    emphasis,
    fall,
    mean_period,
    minimum_phase,
    smoothed,
)
from upwave.physics.multiples.subtraction.drift import drift_rate, drifted
from upwave.physics.multiples.subtraction.planted_primaries import planted_primaries

# How late after the shot the wavelet may peak, in periods.
_LEAD = 4.5
# A local power counts as no less than this share of the record's level.
FLOOR = 0.1
# More samples than this add time and no accuracy.
_MOST_SAMPLES = 200_000
# What a filter must gain, in dB, before it may make the seabed softer than water.
_SOFT_SEABED = 4.0
# The correlation with the seabed's own wavelet from which a filter has no handicap.
_LIKENESS = 0.5
# The sine of the angle beyond which samples count less: an array's signature changes with it.
_WIDE = 0.6
# A signature's notches are filled to this share of the power around them before it is inverted.
_NOTCH = 0.01


class Trials:
    """The traces of the `samples`, at the coarsest interval that holds their band."""

    def __init__(self, samples: Sequence[Sample], axis: FrequencyAxis) -> None:
        size = min(axis.padded, fft.next_fast_len(2 * axis.bins, real=True))
        dt = axis.dt * axis.padded / size
        self.recorded_axis = axis
        self.axis = FrequencyAxis(size, dt, size, axis.bins, axis.damping, axis.start)
        self.times = axis.start + dt * np.arange(int(axis.samples * axis.dt / dt))
        count = sum(len(sample.direct) for sample in samples) * len(self.times)
        self.samples = [sample.thinned(1 + count // _MOST_SAMPLES) for sample in samples]
        self.direct = np.concatenate([sample.direct for sample in self.samples])
        ends = np.cumsum([0, *(len(sample.direct) for sample in self.samples)])
        self.rows = [slice(first, stop) for first, stop in pairwise(ends)]
        self.spectra = self.series(np.zeros(axis.bins, complex))
        self.scale = float(abs(self.spectra).max())
        self.spectrum = np.mean(abs(self.spectra / self.scale) ** 2, axis=0)
        self.water = float(np.median([sample.seabed for sample in samples]))
        self.begun, self.taper = self._tapers(mean_period(self.spectrum, axis))
        self.window = self.taper > 0

    @classmethod
    def of(cls, samples: Sequence[Sample], axis: FrequencyAxis) -> Self | None:
        """None if the samples end before their first multiple."""
        samples = [sample for sample in samples if sample.bounce.any()]
        trials = cls(samples, axis) if samples else None
        if trials is None or not trials.window.any():
            return None
        trials._whiten()
        trials._weigh()
        return trials

    def _tapers(self, period: float) -> tuple[Real, Real]:
        """A rise ahead of the first multiple; and that, faded at wide angles and at the end."""
        seabed = np.concatenate([np.full(len(s.direct), s.seabed) for s in self.samples])[:, None]
        direct = self.direct[:, None]
        first = np.hypot(1.7 * seabed, direct) - 2 * period
        last = self.times[-1] - period
        begun, ending = (
            fade(1 - gap / (2 * period)) for gap in (self.times - first, last - self.times)
        )
        return begun, begun * ending * fade(direct / np.maximum(self.times, period) / _WIDE - 1)

    def _whiten(self) -> None:
        axis = self.axis
        self.raw = axis.inverse(self.spectra / self.scale)[:, : len(self.times)]
        late = abs(fft.rfft(self.raw * self.times * self.taper, axis.padded)) ** 2
        self.balance = balance = Balance.of(self.spectrum, late.mean(axis=0)[: axis.bins], axis)
        length = WAVELET * balance.period
        self.view = minimum_phase(balance.view, axis, length, axis.damping)
        # The filter's tail would carry the strong, early reflections in among the multiples.
        self.size = float(np.linalg.norm(self.whitened(self.spectra)))
        self.data = self._seen(self.raw * self.begun)
        # As long as the water layer, a lead would match the first term to the primaries, and the
        # minimum-phase inverse would itself remove multiples.
        self.lead = min(_LEAD * balance.period, 0.6 * self.water)
        level = smoothed(self.spectrum / self.spectrum.max(), axis, length) + WHITE_NOISE
        self.start = minimum_phase(level**-0.5, axis, min(length, 0.5 * self.water), 0.0)
        self.start *= balance.amplitude**2 / (balance.amplitude**2 + WHITE_NOISE)

    def _weigh(self) -> None:
        """Finds where the multiples lie, from their prediction with the minimum-phase inverse."""
        balance, dt = self.balance, self.axis.dt
        first_term = self.series(np.zeros(self.axis.bins, complex), slope=True)
        power = np.mean(abs(first_term / self.scale) ** 2, axis=0)
        self.growth = np.sqrt(power / (self.spectrum + 1e-300))
        self.start /= np.average(abs(self.start) * self.growth, weights=balance.amplitude)
        self.rough = first_term * self.start * np.sqrt(balance.amplitude)
        self.rates = [0.0] * len(self.samples)
        model = balance.power(self.model(self.rough), dt, 3 * EVENT)
        self.emphasis = emphasis(model * self.taper**2, self.times)
        level = balance.power(self.data, dt, BACKGROUND) + WHITE_NOISE * np.mean(self.data**2)
        # Where the data are muted, the level is that which the multiples would have had.
        usual = np.sum(level * self.emphasis) / (np.sum(model * self.emphasis) + 1e-300)
        self.level = level + usual * model
        self.before = self.power(self.data)
        # From 0 where events follow each other closely to 1 where they stand alone.
        fullness = 10 ** (0.1 * fall(self.power(self.data, 1e-3), level, self.emphasis))
        self.sparseness = float(fade(np.array((fullness - 0.5) / 0.2)))

    def drifting(self) -> Self | None:
        """The same with each flat-earth prediction moved by its drift, or None if none drifts."""
        data, model = self.data * self.taper, self.whitened(self.rough) * self.taper
        other = copy.copy(self)
        other.rates = [
            drift_rate(
                data[rows], model[rows], self.times, one.direct, one.seabed, self.balance, self.lead
            )
            if one.flat
            else 0.0
            for one, rows in zip(self.samples, self.rows, strict=True)
        ]
        return other if any(other.rates) else None

    @property
    def signatures(self) -> list[Complex]:
        """The wavelets that the water layer shows, in the samples where it is modelled."""
        found = (one.signature for one in self.samples)
        return [one.astype(complex) for one in found if one is not None and one.any()]

    def starting_from(self, signature: Complex) -> Self:
        """The same, for a filter on top of the inverse of this spectrum."""
        other, amplitude = copy.copy(self), self.balance.amplitude
        power = abs(signature / abs(signature).max()) ** 2
        level = smoothed(power, self.axis, EVENT * self.balance.period)
        start = signature.conj() / (power + _NOTCH * level + WHITE_NOISE)
        start *= np.exp(-0.5j * self.lead * self.axis.omega) * amplitude**2
        start /= amplitude**2 + WHITE_NOISE
        other.start = start / np.average(abs(start) * self.growth, weights=amplitude)
        return other

    def continuing_from(self, inverse: Complex) -> Self:
        """The same, for a filter on top of A. Samples count by how little A leaves around them."""
        other, left = copy.copy(self), self.left(inverse)
        other.start, other.emphasis = inverse, self.taper**2
        other.level = self.balance.power(left, self.axis.dt, BACKGROUND) + 1e-3 * self.level
        return other

    def series(self, inverse: Complex, slope: bool = False) -> Complex:
        """The spectra without multiples, or their `slope` in A."""
        return np.concatenate([sample.result(inverse, slope) for sample in self.samples])

    def whitened(self, spectra: Complex) -> Real:
        traces = self.axis.inverse(spectra * self.view / self.scale)
        return traces[:, : len(self.times)].astype(float)

    def model(self, spectra: Complex) -> Real:
        """Predicted multiples as whitened traces, moved by each shot's drift."""
        traces = self.whitened(spectra)
        for rows, rate in zip(self.rows, self.rates, strict=True):
            traces[rows] = drifted(traces[rows], self.times, self.direct[rows], rate)
        return traces

    def left(self, inverse: Complex) -> Real:
        """The whitened traces without the multiples that A predicts."""
        return self.data - self.model(self.spectra - self.series(inverse))

    def planted(self, seed: int) -> Real:
        """A set of planted primaries as whitened traces."""
        events = planted_primaries(self.raw, self.direct, self.axis, self.balance, seed)
        return self._seen(events)

    def _seen(self, traces: Real) -> Real:
        padded = np.pad(traces, ((0, 0), (0, self.axis.samples - len(self.times))))
        return self.whitened(self.axis.forward(padded)) * self.scale

    def power(self, traces: Real, floor: float = FLOOR) -> Real:
        return self.balance.power(traces, self.axis.dt, EVENT) + floor * self.level

    def fall_to(self, left: Real) -> float:
        return fall(self.before, self.power(left), self.emphasis)

    def fall(self, inverse: Complex) -> float:
        """The fall in local power that A gives where multiples are predicted, in dB."""
        left = self.left(inverse)
        # A filter that is far too strong wipes out everything, the seabed's reflection included.
        harm = np.linalg.norm((left - self.data)[self.begun == 0]) / self.size
        return self.fall_to(left) - 100 * float(np.clip(harm - 0.1, 0, 1))

    def handicap(self, inverse: Complex) -> float:
        """What to take from A's fall, in dB, if it turns the seabed's reflection negative.

        Where events stand alone, such a filter can match a multiple to a primary of the other sign.
        In shallow water, where all events graze alike, it must also leave the seabed at its time.
        """
        band, period = inverse * self.balance.amplitude * self.balance.view, self.balance.period
        if 2 * len(shown := self.signatures) > len(self.samples):
            seen = np.array(shown) * band
            likeness = np.mean(seen.sum(axis=1).real / (abs(seen).sum(axis=1) + 1e-300))
            return float(_SOFT_SEABED * fade(likeness / _LIKENESS))
        peaks = []
        for sample, rows in zip(self.samples, self.rows, strict=True):
            near = np.argmin(sample.direct)
            spectrum = self.spectra[rows][near] * band
            spectrum /= abs(spectrum).max() + 1e-300
            pulse = self.axis.inverse(spectrum) - 1j * self.axis.inverse(1j * spectrum)
            arrival = np.hypot(sample.seabed, sample.direct[near])
            envelope = abs(pulse[: len(self.times)]) * (self.times < arrival + period)
            onset = self.times[np.argmax(envelope >= 0.5 * envelope.max())]
            peaks.append(pulse[np.argmax(envelope * (self.times < onset + 0.8 * period))])
        polarity = np.sum(peaks).real / (np.sum(np.abs(peaks)) + 1e-300)
        return float(_SOFT_SEABED * self.sparseness * fade(1 + 2 * polarity))

    def spread(self, inverse: Complex) -> float:
        """The energy that A leaves in the near traces ahead of the multiples, over its peak's."""
        near = [rows.start + int(np.argmin(self.direct[rows])) for rows in self.rows]
        spectra = self.spectra[near] * inverse * self.balance.amplitude
        spectra /= abs(spectra).max() + 1e-300
        power = self.axis.inverse(spectra) ** 2 + self.axis.inverse(1j * spectra) ** 2
        power = power[:, : len(self.times)] * (1 - self.begun[near])
        return float(np.median(power.sum(axis=1) / (power.max(axis=1) + 1e-30)))

    def quietened(self, inverse: Complex) -> Complex:
        """Hold A down where a bounce is far stronger than elsewhere: there the data are noise."""
        reflectivity = abs(inverse) * self.growth
        usual = np.average(reflectivity, weights=self.balance.amplitude**2)
        excess = smoothed(reflectivity, self.axis, 0.5 * WAVELET * self.balance.period)
        return inverse / (1 + (excess / (2 * usual + 1e-300)) ** 8) ** 0.25

    def delay(self, inverse: Complex) -> float:
        """When the envelope of the wavelet 1/A peaks."""
        frequencies, period = self.axis.frequencies, self.balance.period
        times = period * np.arange(0, _LEAD + 1, 1 / 40)
        spectrum = inverse.conj() * self.balance.amplitude**2 * frequencies
        envelope = abs(np.exp(2j * np.pi * np.outer(times, frequencies)) @ spectrum)
        return float(times[np.argmax(envelope)])

    def wavelet(self, inverse: Complex) -> Wavelet:
        """1/A as a signature, within the band where A is known."""
        axis, period = self.recorded_axis, self.balance.period
        # The fit shrinks A where the data are noise, and its inverse must not grow there. A times
        # the data's amplitude is the reflectivity's, which is about level.
        level = abs(inverse) * self.balance.amplitude
        floor = 0.1 * np.average(level, weights=self.balance.amplitude)
        spectrum = inverse.conj() * self.balance.amplitude**2 / (level**2 + floor**2 + 1e-300)
        size = abs(spectrum).max()
        ahead = round(3 * period / axis.dt)
        count = min(ahead + round(2.5 * WAVELET * period / axis.dt), axis.padded // 2)
        short = FrequencyAxis(
            count, axis.dt, axis.padded, axis.bins, axis.damping, -ahead * axis.dt
        )
        place = np.arange(count)
        taper = fade(1 - 2 * place / ahead) * fade(3 * place / count - 2)
        return Wavelet(short.inverse(spectrum / size) * taper * size, axis.dt, short.start)
