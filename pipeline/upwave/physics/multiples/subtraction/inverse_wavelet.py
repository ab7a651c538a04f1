"""Finds 1/W in the multiples, and checks a known wavelet against them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upwave.physics.core.arrays import Complex
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.multiples.prediction.trial_traces import Sample
from upwave.physics.multiples.subtraction.global_filter import Fit
from upwave.physics.multiples.subtraction.windowed_correlation import likeness

# In dB: what a filter can gain on primaries alone, what needs no second opinion, and what is
# believed, for want of a wavelet, even of a seabed whose polarity is below _SOFT.
_CHANCE, _CONVINCING, _CERTAIN = 2.0, 3.0, 7.0
_SOFT = -0.4
# A wavelet holds if it does this much of what the best filter can do, or comes this close to it.
# The filter is no surer than that: it also takes up internal multiples and primaries.
_HOLDS, _CLOSE = 0.85, 0.18


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `inverse` of the wavelet that the multiples show, and the time of its peak.

    `gain` is the fall in local power that it brings about where multiples are predicted, in dB.
    `known_inverse` and `known_gain` are the same for the known wavelet, if there is one, and
    `mismatch` is by how much its multiples differ from the estimate's, as a fraction. `slack` is
    the estimate's typical error from place to place, and it and `dense` are as `Match` has them.
    """

    inverse: Complex
    delay: float
    gain: float
    known_inverse: Complex | None = None
    known_gain: float = 0.0
    mismatch: float = 1.0
    slack: float = 0.0
    dense: bool = False

    @property
    def holds(self) -> bool:
        close = self.mismatch <= _CLOSE or self.known_gain >= _HOLDS * self.gain
        # A wavelet so far off could not do so well: it is the filter that has taken a primary.
        belied = self.mismatch > 2 * _CLOSE and self.known_gain > 2 - 20 * np.log10(self.mismatch)
        belied = belied and self.known_gain > _CONVINCING
        return self.known_inverse is not None and bool(close or belied)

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
    fit = Fit(samples, axis)
    known = None if known is None else fit.quietened(known)
    if not fit.window.any():
        return Estimate(nothing, 0.0, 0.0, known)
    known_gain = 0.0 if known is None else fit.gain(known)
    inverse, gain = _found(fit, _CERTAIN if known is None else np.inf)
    if known is not None and known_gain > max(gain, 1.0):
        inverse, gain = known, known_gain
    if not gain:
        return Estimate(nothing, 0.0, 0.0, known, known_gain)
    mismatch = 1.0 if known is None else fit.mismatch(known, inverse)
    return Estimate(
        inverse,
        fit.delay(inverse),
        gain,
        known,
        known_gain,
        mismatch,
        fit.slack(inverse),
        not fit.sparse,
    )


def _found(fit: Fit, certain: float) -> tuple[Complex, float]:
    """A and its gain, which is 0 if the data show no multiples."""
    inverse = fit.best()
    gain = fit.gain(inverse)
    # Only events that stand alone can match by chance as well as this.
    if fit.sparse and _CHANCE / 2 < gain < certain and fit.polarity(inverse) < _SOFT:
        inverse = fit.best(hard_seabed=True)
        gain = fit.gain(inverse)
        return inverse, gain if gain > _CONVINCING and fit.polarity(inverse) > 0 else 0.0
    if gain >= _CONVINCING:
        return inverse, gain
    like = likeness(fit.traces, fit.model, fit.window, fit.axis.dt, fit.lead)
    rough = fit.quietened(-like.gain * np.exp(-1j * fit.axis.omega * like.lag) * fit.whitening)
    if like.explained > max(0.1, 0.9 - 10 ** (-gain / 10)) and fit.everywhere(rough):
        inverse, gain = rough, float(-10 * np.log10(1 - min(like.explained, 0.5)))
    elif gain < (_CHANCE / 2 if like.explained > 0.1 else _CHANCE):
        gain = 0.0
    # Internal multiples, which can keep step with the surface's, make a faint match.
    return inverse, gain if fit.share(inverse) > 0.04 else 0.0
