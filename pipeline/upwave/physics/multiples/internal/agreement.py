"""Measures whether predicted multiples are in the data, and at what size.

The score is the fall in the logarithm of the whitened data's local power, as for the surface's
multiples, so a strong primary has little say. The model at wrong times shows what chance gives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.multiples.subtraction.balance import BACKGROUND, EVENT, WHITE_NOISE, emphasis
from upwave.physics.multiples.subtraction.local_filters import Matching

# The gains that are tried, 12% apart. A model of unknown size may need any of them.
_GAINS = np.geomspace(0.01, 1000, 101)
# A local power counts as no less than these shares of the record's level.
_FLOOR = 0.2  # for the gain, which artefacts in quiet places would otherwise hold down
_DEEP_FLOOR = 0.01  # to compare models, where such artefacts must count
# The gain is found within this sine. Farther out, the taper over angles weakens the prediction.
_SMALL_SINE = 0.15
# The wrong times, in periods. They are uneven, so that one layer's period cannot match them all.
_DECOYS = (-7.3, -4.9, -2.7, 3.2, 5.6, 8.9)
# A fall must be this many times their median one. Chance gives that about once in fifty.
_OVER_CHANCE = 12.0
# A fall under this many dB never counts.
_LEAST_FALL = 0.05
# One over this many dB always does, since regular beds make the wrong times fit as well.
_SURE_FALL = 2.0
# The gains that a model may need and still count as of true size: a wavelet up to 30% off.
TRUE_GAINS = (0.6, 1.7)
# Chance seldom gives such a gain as well, so that model needs only this share of the fall.
_EXPECTED_SHARE = 1 / 3
# Traces on which the model fits with a gain under this get less of it, in proportion.
_TRUSTED_GAIN = 0.7
# The standard deviation of the window over which that gain is found, in wavelengths.
_TRUST_WIDTH = 2.0


@dataclass(frozen=True)
class Agreement:
    """The model's best `gain`, which is 0 if chance explains the fall that it gives.

    `merit` is the fall in dB over the whole record, by which models can be compared.
    """

    gain: float = 0.0
    merit: float = 0.0

    @classmethod
    def of(cls, shots: Sequence[Real], true_size: bool) -> Self:
        """From the `falls` of some shots, whose model may be meant to have its `true_size`."""
        if not shots:
            return cls()
        whole, strong, falls, *decoys = np.mean(shots, axis=0)
        chance = np.median(np.maximum(np.max(decoys, axis=1), 0))
        best = int(np.clip(np.argmax(falls), 1, len(falls) - 2))
        around = slice(best - 1, best + 2)
        curve, slope, _ = np.polyfit(_GAINS[around], falls[around], 2)
        gain = np.clip(-slope / (2 * curve), *_GAINS[around][::2]) if curve < 0 else _GAINS[best]
        expected = true_size and TRUE_GAINS[0] <= gain <= TRUE_GAINS[1]
        needed = np.clip(_OVER_CHANCE * chance, _LEAST_FALL, _SURE_FALL)
        needed = max(needed * _EXPECTED_SHARE, _LEAST_FALL) if expected else needed
        return cls(float(gain) if strong.max() > needed else 0.0, float(whole.max()))


def falls(matching: Matching, data: Real, model: Real, direct: Real) -> Real | None:
    """[score, gain] in dB, for `data` and `model` as [trace, time]. None if either is empty.

    The scores are the fall over all that is allowed, that where the model is strong, the same at
    small angles, and the second again for each wrong time. `direct` is each trace's offset over
    the water's velocity.
    """
    axis, balance, allowed = matching.axis, matching.balance, matching.allowed
    if not ((allowed * model).any() and (allowed * data).any()):
        return None
    scale = abs(data).max()
    white, predicted = (matching.whitened(allowed * traces / scale) for traces in (data, model))
    width = max(3, round(EVENT * balance.period / axis.dt))
    some = np.s_[:, :: width // 2]
    times = (axis.start + axis.dt * np.arange(axis.samples))[some[1]]

    def local(product: Real) -> Real:
        return ndimage.uniform_filter1d(product, width)[some].astype(float)

    level = balance.power(white, axis.dt, BACKGROUND)[some] + WHITE_NOISE * np.mean(white**2)
    own = abs(local(white**2))

    def curve(other: Real, floor: float, weights: Real | None = None) -> Real:
        shared, power = local(white * other), abs(local(other**2))
        weights = emphasis(power if weights is None else weights, times)
        gains, before = _GAINS[:, None, None], own + floor * level
        after = np.maximum(before - 2 * gains * shared + gains**2 * power, floor * level)
        return 10 * np.sum(weights * np.log10(before / after), axis=(1, 2))

    scores = [curve(predicted, _DEEP_FLOOR, allowed[some] ** 2), curve(predicted, _FLOOR)]
    sines = direct[:, None] / np.maximum(times, balance.period)
    steep = 1 / (1 + (sines / _SMALL_SINE) ** 6) ** 2
    scores.append(curve(predicted, _FLOOR, abs(local(predicted**2)) * steep))
    for periods in _DECOYS:
        decoy = allowed * np.roll(predicted, round(periods * balance.period / axis.dt), axis=1)
        scores.append(np.maximum(curve(decoy, _FLOOR), curve(-decoy, _FLOOR)))
    return np.array(scores)


def trust(matching: Matching, data: Real, model: Real) -> Real:
    """For each trace, the share of the `model` to subtract, so that a wrong one adds no energy.

    It is 1 unless whole traces disagree with the model, as where a line's end has no shots.
    """
    balance, dt, scale = matching.balance, matching.axis.dt, max(abs(data).max(), abs(model).max())
    white, predicted = (matching.whitened(traces / scale) for traces in (data, model))
    level = balance.power(np.hypot(white, predicted), dt, BACKGROUND)
    power = balance.power(white - predicted, dt, EVENT) + _FLOOR * level
    weighted = predicted / (power + WHITE_NOISE * level.mean())
    sums = [np.sum(weighted * other, axis=1, dtype=float) for other in (white, predicted)]
    shared, own = ndimage.gaussian_filter1d(sums, _TRUST_WIDTH * matching.wavelength)
    return np.clip(shared / (_TRUSTED_GAIN * own + 1e-300), 0, 1).astype(np.float32)
