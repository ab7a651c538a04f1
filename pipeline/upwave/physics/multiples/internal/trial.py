"""Decides on a few shots how to predict: with what wavelet, to what angle, and by what terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Gather
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.water_bottom_pick import nearest_traces
from upwave.physics.multiples.internal.agreement import TRUE_GAINS, Agreement
from upwave.physics.multiples.internal.deconvolution import Deconvolution
from upwave.physics.multiples.internal.plane_waves import FlatWaves, PlaneWaves
from upwave.physics.multiples.internal.prediction import Prediction
from upwave.physics.multiples.internal.subtraction import Subtraction, TimeRange
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_regularisation import near_depths
from upwave.physics.multiples.prediction.trial_traces import sampled_columns
from upwave.physics.multiples.subtraction.balance import WAVELET, Balance, minimum_phase

# Why the series gives way to its first term, if it must.
Doubt = Literal["", "no_wavelet", "diverges", "wrong_size", "unseen"]

# The sines of the widest angles in water that are tried. Past a hard bed's critical angle the
# series does not converge, and leaves noise at all angles.
SINES = (0.4, 0.6, 0.8, 1.0)
# The earth's reflectivity is measured out to this sine.
_NEAR_VERTICAL = 0.4
# No seabed reflects less than this, so the wavelet is then on another scale.
_LEAST_REFLECTIVITY = 0.02
# What the reflectivity is taken to be when the wavelet's size is unknown.
_USUAL_REFLECTIVITY = 0.3
# A gain this close to 1 leaves the wavelet as it is: thin beds' multiples raise it by as much.
_EXACT_GAIN = 0.15
# If the widest angle falls short of the best by less than this share, no bed is past critical.
_NOT_CRITICAL = 0.15
# Otherwise a narrower angle leaves less noise on deep targets, and may fall short by this share.
_AS_GOOD = 0.07
# The nearest traces of a shot, whose spectrum stands for the signal's.
_NEAR_TRACES = 16

# For each sine: one shot's scores at each gain, and whether the series diverged.
Tried = list[tuple[Real | None, bool]]


@dataclass(frozen=True, eq=False)
class Setup:
    """What the sampled shots have shown. `depths` is zs + zg at the near end of the cable.

    `reflectivity` is the earth's with the run's wavelet, and `size` the factor on that wavelet's
    inverse that the multiples call for.
    """

    prediction: Prediction
    balance: Balance
    depths: float
    reflectivity: float
    doubt: Doubt
    size: float = 1.0

    @classmethod
    def of(
        cls, gathers: Sequence[Gather], wavelet: Wavelet | None, axis: FrequencyAxis, iterate: bool
    ) -> Self:
        """Without a `wavelet`, the traces' spectrum stands in. The first term needs no phase."""
        balance = _balance([nearest_traces(gather, _NEAR_TRACES) for gather in gathers], axis)
        source = gathers[0].conditions.source
        filters = Deconvolution.of(wavelet or _smooth_wavelet(balance, axis), axis, source)
        shots = (
            FlatShot.of(gather, axis, filters.delay, residual_moveout=True) for gather in gathers
        )
        spectrum = np.median([_reflectivity(shot, filters) for shot in shots], axis=0)
        reflectivity = filters.usual(spectrum)
        doubt: Doubt = ""
        if wavelet is None:
            doubt = "no_wavelet"
        elif not _LEAST_REFLECTIVITY < reflectivity < 1:
            doubt = "diverges" if reflectivity >= 1 else "wrong_size"
        if reflectivity:
            filters = filters.quietened(spectrum)
            filters = filters.scaled(_USUAL_REFLECTIVITY / reflectivity if doubt else 1.0)
        prediction = Prediction(filters, SINES[0], iterate and not doubt)
        depths = float(np.median([near_depths(gather) for gather in gathers]))
        return cls(prediction, balance, depths, reflectivity, doubt)

    def trial(
        self,
        waves: PlaneWaves,
        shot: Block,
        data: Complex,
        *,
        as_recorded: Callable[[Complex], Complex] = np.asarray,
        seabed: float,
        subtraction: Subtraction,
        sines: Sequence[float],
    ) -> Tried:
        """Predict for one `shot` to each of the `sines`. Its `data` are [column, frequency].

        They and each model are compared as `as_recorded` makes them.
        """
        grid, tried = waves.grid, []
        columns, covered = sampled_columns(shot, grid), grid.coverage(shot).T
        direct = abs(grid.offsets[columns]) / grid.conditions.velocity
        recorded = grid.axis.inverse(as_recorded(data)[columns])
        for sine in sines:
            prediction = replace(self.prediction, sine=sine)
            model, diverged = prediction.multiples(waves, subtraction.first(seabed))
            predicted = grid.axis.inverse(as_recorded(model[0] * covered)[columns])
            tried.append(
                (subtraction.falls(recorded, predicted, direct, seabed), bool(diverged[0]))
            )
        return tried

    def after(self, shots: Sequence[Tried], sines: Sequence[float]) -> Self:
        """The setup with the angle that serves best, and the size that the multiples confirm."""
        found = [
            Agreement.of(
                [scores for shot in shots if (scores := shot[index][0]) is not None], not self.doubt
            )
            for index in range(len(sines))
        ]
        failed = [2 * sum(shot[i][1] for shot in shots) > len(shots) for i in range(len(sines))]
        best = _best_angle(np.array([one.merit for one in found]), np.array(failed))
        prediction, gain = replace(self.prediction, sine=sines[best]), found[best].gain
        if not prediction.iterate:
            return replace(self, prediction=prediction)
        # Multiples go as the square of the response.
        size = 1.0 if abs(gain - 1) < _EXACT_GAIN else float(np.sqrt(gain))
        if not failed[best] and TRUE_GAINS[0] <= gain <= TRUE_GAINS[1]:
            prediction = replace(prediction, deconvolution=prediction.deconvolution.scaled(size))
            return replace(self, prediction=prediction, size=size)
        doubt: Doubt = "diverges" if failed[best] else "wrong_size" if gain else "unseen"
        return replace(self, prediction=replace(prediction, iterate=False), doubt=doubt)

    def fallback(self) -> str:
        """Why only the first term is used, and the cure. Empty if there is no doubt."""
        if not self.doubt:
            return ""
        seen = f"the earth would reflect {self.reflectivity:.2g} of each wave"
        cause = {
            "no_wavelet": "There is no wavelet, so the data's true size is unknown",
            "diverges": "The iteration would diverge, so the wavelet is too weak or the noise too "
            f"strong. With the wavelet as it is, {seen}",
            "wrong_size": f"The data's true size is unknown: with the wavelet as it is, {seen}, "
            "and the internal multiples do not confirm that",
            "unseen": "The data's true size is unknown, as the trial shots show no internal "
            "multiples to confirm it",
        }[self.doubt]
        return (
            f"{cause}. Internal multiples are predicted by the first term alone (the ISS "
            "attenuator), and matched cautiously. For the whole series, put remove_multiples "
            "first, or give the wavelet in the traces' unit times metres."
        )

    def subtraction(
        self, axis: FrequencyAxis, times: TimeRange | None, keep: float, local_terms: int
    ) -> Subtraction:
        """A model of unknown size gets one local gain and phase at most."""
        terms = min(local_terms, 1) if self.doubt else local_terms
        times = times or (-np.inf, np.inf)
        return Subtraction(axis, self.balance, times, keep, terms, true_size=not self.doubt)

    def as_fact(self) -> dict[str, Any]:
        """As numbers, text and arrays, which `from_fact` reads."""
        filters = vars(self.prediction.deconvolution)
        prediction = {**vars(self.prediction), "deconvolution": filters}
        return {**vars(self), "prediction": prediction, "balance": vars(self.balance)}

    @classmethod
    def from_fact(cls, fact: dict[str, Any]) -> Self:
        filters = Deconvolution(**fact["prediction"]["deconvolution"])
        prediction = Prediction(**{**fact["prediction"], "deconvolution": filters})
        return cls(**{**fact, "prediction": prediction, "balance": Balance(**fact["balance"])})


def _best_angle(merits: Real, failed: Mask) -> int:
    """The index of the angle to use, from the narrowest."""
    merits = np.where(failed & ~failed.all(), -np.inf, merits)
    shortfall, best = merits.max() - merits, abs(merits.max())
    if shortfall[-1] < _NOT_CRITICAL * best:
        return len(merits) - 1
    return int(np.argmax(shortfall <= _AS_GOOD * best))


def _reflectivity(shot: FlatShot, filters: Deconvolution) -> Real:
    """|K D| at each frequency, near normal incidence, and without the axis's damping."""
    waves, axis = FlatWaves(shot, filters.bins), shot.grid.axis
    weights = waves.within(_NEAR_VERTICAL)
    response = waves.data[:, 0, : weights.shape[1]] * weights * filters.inverse[:, None]
    power = abs(fft.rfft(axis.inverse(_padded(response.T, axis)), axis.padded)) ** 2
    return np.sqrt(power[:, : filters.bins].sum(axis=0) / (1 + np.sum(weights**2, axis=1)))


def _smooth_wavelet(balance: Balance, axis: FrequencyAxis) -> Wavelet:
    """A short wavelet with the signal's spectrum. A longer one would take up the beds' ringing."""
    spectrum = minimum_phase(balance.amplitude, axis, WAVELET * balance.period, 0.0)
    return Wavelet(fft.irfft(spectrum, axis.padded)[: axis.padded // 2], axis.dt)


def _padded(spectra: Complex, axis: FrequencyAxis) -> Complex:
    return np.pad(spectra, ((0, 0), (0, axis.bins - spectra.shape[1])))


def _balance(near: Sequence[Gather], axis: FrequencyAxis) -> Balance:
    traces = np.concatenate([gather.traces for gather in near]).astype(float)
    traces /= abs(traces).max()
    gained = traces * near[0].times.clip(0) ** 2 * np.hanning(axis.samples)
    signal, late = (
        np.mean(abs(fft.rfft(one, axis.padded)[:, : axis.bins]) ** 2, axis=0)
        for one in (traces, gained)
    )
    return Balance.of(signal, late, axis)
