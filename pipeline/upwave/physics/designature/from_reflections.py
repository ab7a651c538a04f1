"""What the near traces of deghosted shots say about the signature.

Their spectrum gives its amplitude and, as an air gun is close to minimum phase, most of its phase.
The water-bottom reflection gives the rest: it should come out as one positive, symmetric pulse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, linalg, optimize, signal

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.band import Corners, band_gain
from upwave.physics.core.frequency_axis import FrequencyAxis, mean_period
from upwave.physics.core.gather import Gather
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.designature.shaping import convolved, middle_period, shaped, shaping_filter
from upwave.physics.direct_wave.water_bottom_pick import seabed_peak_time

# The prediction filter's length, in mean periods of the traces' slope: three bubble periods.
_PREDICTION_PERIODS = 14
# The most of the time to the first multiple that it may span, so that it leaves multiples alone.
_SEABED_SHARE = 0.7
# The share of white noise that is added to the autocorrelation, to keep the filter stable.
_PREWHITENING = 1e-5
# The signature's length, in lengths of that filter.
_LENGTH = 4
# Periods of the band's middle on either side of the water bottom's peak that count as its pulse.
_PULSE_PERIODS = 2.0
# The share of the strongest pulse near the water bottom that an earlier one needs, to be that.
_FIRST_PULSE = 0.6
# Shares of the band's mean frequency between which the phase's correction may bend.
_CORRECTED = (0.1, 2.0)
# The share of the pulse's peak that a bend of one radian must gain.
_STIFFNESS = 0.01
# The share of the bubble's peak in the autocorrelation that a signature may leave: 10 dB.
_MOST_BUBBLE = 0.3
# A lower peak than this may be the earth's own.
_LEAST_BUBBLE = 0.15


def minimum_phase_wavelet(gathers: Sequence[Gather], onset: float = 0.0) -> Wavelet:
    """The minimum-phase wavelet with the spectrum of the traces, which begins at `onset`.

    This is the wavelet of spiking deconvolution, which takes the earth's reflectivity to be white.
    """
    dt, lags, order = gathers[0].dt, _autocorrelation(gathers), _prediction_length(gathers)
    lags[0] *= 1 + _PREWHITENING
    prediction = linalg.solve_toeplitz(lags[:order], lags[1 : order + 1])
    spike = signal.unit_impulse(_LENGTH * order)
    samples = signal.lfilter([1.0], np.append(1, -prediction), spike)
    return Wavelet(samples * fade(2 * np.linspace(0, 1, len(spike)) - 1), dt, onset)


def leaves_bubble(gathers: Sequence[Gather], wavelet: Wavelet, band: Corners) -> bool:
    """Whether the bubble's peak in the autocorrelation outlasts the division by the `wavelet`."""
    dt, before = gathers[0].dt, _autocorrelation(gathers)
    first, last = round(_PULSE_PERIODS * middle_period(band) / dt), _prediction_length(gathers)
    peaks = signal.find_peaks(before[:last], height=_LEAST_BUBBLE)[0]
    if not (peaks := peaks[peaks > first]).size:
        return False
    lag = int(peaks[np.argmax(before[peaks])])
    operator, _ = shaping_filter(wavelet, band, dt, len(gathers[0].times))
    after = _autocorrelation([g.with_traces(shaped(g.traces, operator, band)) for g in gathers])
    left = abs(after[lag - first // 4 : lag + first // 4 + 1]).max()
    return bool(left > max(_MOST_BUBBLE * before[lag], _LEAST_BUBBLE))


def _gained(gathers: Sequence[Gather]) -> Real:
    traces = np.concatenate([g.traces[g.live] * g.times.clip(0) for g in gathers])
    return traces * fade(np.linspace(-9, 1, traces.shape[1]))


def _autocorrelation(gathers: Sequence[Gather]) -> Real:
    """The mean over the traces, each scaled to 1 at lag 0, so that a loud one counts no more."""
    power = abs(fft.rfft(_gained(gathers), 2 * len(gathers[0].times))) ** 2
    lags = fft.irfft(np.sum(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0))
    return np.asarray(lags / lags[0])


def _prediction_length(gathers: Sequence[Gather]) -> int:
    """In samples."""
    dt, count = gathers[0].dt, len(gathers[0].times)
    seabed = float(np.median([seabed_peak_time(gather, 0.0) for gather in gathers]))
    period = mean_period(np.diff(_gained(gathers)), dt)
    length = max(min(_PREDICTION_PERIODS * period, _SEABED_SHARE * seabed), 4 * period)
    return int(np.clip(length / dt, 2, count // 2))


@dataclass(frozen=True, eq=False)
class SeabedPulse:
    """The `found` water-bottom reflection once a `wavelet` is divided out, and the `wanted` one.

    Both are spectra on `axis` of a short window about the pulse's peak.
    """

    wavelet: Wavelet
    axis: FrequencyAxis
    found: Complex
    wanted: Complex

    @classmethod
    def of(cls, gathers: Sequence[Gather], wavelet: Wavelet, band: Corners) -> Self:
        dt, reach = gathers[0].dt, _PULSE_PERIODS * middle_period(band)
        operator, _ = shaping_filter(wavelet, band, dt, len(gathers[0].times))
        half = max(4, round(reach / dt))
        axis = FrequencyAxis.fitting(8 * half + 1, dt, start=-4 * half * dt, padding=2)
        window = fade(2 * abs(np.arange(-4 * half, 4 * half + 1)) / half - 1)
        pulses = [
            _first_pulses(gather.with_traces(shaped(gather.traces, operator, band)), axis, reach)
            for gather in gathers
        ]
        found = np.median(np.concatenate(pulses), axis=0)
        wanted = axis.inverse(band_gain(axis.frequencies, band).astype(np.complex64))
        return cls(wavelet, axis, axis.forward(found * window), axis.forward(wanted * window))

    @property
    def likeness(self) -> float:
        """The correlation of the two, at the shift of under a quarter period that suits best."""
        mean = np.average(self.axis.omega.real, weights=abs(self.wanted) ** 2)
        shifts = np.exp(1j * np.outer(np.linspace(-1.2, 1.2, 25) / mean, self.axis.omega))
        sizes = np.linalg.norm(self.found) * np.linalg.norm(self.wanted)
        return float((shifts @ (self.found * self.wanted.conj())).real.max() / (sizes + 1e-300))

    def corrected(self) -> Wavelet:
        """The wavelet with the smooth phase that makes the reflection positive and symmetric.

        The pulse's whole phase would merge it with any reflection just below, and jump at the
        notches of the two. A filter with such jumps rings.
        """
        weights = abs(self.wanted)
        relative = self.axis.frequencies / np.average(self.axis.frequencies, weights=weights)
        held = relative.clip(*_CORRECTED)
        # A turn, a delay, and the bends that a high cut and a low cut give.
        shapes = np.array([relative, held**2, np.log(held)])
        shapes -= np.average(shapes, axis=1, weights=weights)[:, None]
        terms = self.found * weights / (abs(self.found) @ weights + 1e-300)

        def peak(sizes: Real) -> complex:
            return complex(terms @ np.exp(-1j * sizes @ shapes))

        def cost(sizes: Real) -> float:
            return _STIFFNESS * float(sizes[1:] @ sizes[1:]) - abs(peak(sizes))

        sizes = optimize.minimize(cost, np.zeros(len(shapes))).x
        change = np.exp(1j * (np.angle(peak(sizes)) + sizes @ shapes))
        taper = fade(2 * abs(np.linspace(-1, 1, self.axis.samples)) - 1)
        samples = self.axis.inverse(change) * taper
        return convolved(
            self.wavelet,
            replace(self.wavelet, samples=samples, dt=self.axis.dt, start=self.axis.start),
        )


def _first_pulses(gather: Gather, axis: FrequencyAxis, reach: float) -> Real:
    """[trace, time] of unit size on `axis`, with the water bottom's envelope peaking at zero."""
    traces, times = gather.traces[gather.live], gather.times
    lags = gather.offsets[gather.live] / gather.conditions.velocity
    due = np.hypot(seabed_peak_time(gather, 0.0), lags)
    envelopes = abs(signal.hilbert(traces)) * (abs(times - due[:, None]) <= reach)
    risen = np.maximum.accumulate(envelopes, axis=1)
    passed = (risen > _FIRST_PULSE * risen[:, -1:]) & (envelopes < 0.9 * risen)
    envelopes *= ~np.maximum.accumulate(passed, axis=1)
    weights = (envelopes / (envelopes.max(axis=1, keepdims=True) + 1e-300)) ** 8 + 1e-300
    peaks = weights @ times / weights.sum(axis=1)
    whole = FrequencyAxis.fitting(len(times) + axis.samples, gather.dt, padding=1)
    spectra = fft.rfft(traces, whole.padded)
    spectra = spectra * np.exp(1j * np.outer(peaks + axis.start - gather.start, whole.omega))
    pulses = fft.irfft(spectra, whole.padded)[:, : axis.samples]
    return pulses / (envelopes.max(axis=1, keepdims=True) + 1e-300)
