"""Free-surface multiple elimination: from a shot's predicted multiples to what is subtracted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from upwave.errors import InputError
from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import FrequencyAxis, useful_band
from upwave.physics.core.gather import Gather, group_interval, subset, with_period
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.given_signature import ghost_delay
from upwave.physics.multiples.prediction.iss_1d import FlatShot
from upwave.physics.multiples.prediction.offset_grid import Terms, prediction_axis
from upwave.physics.multiples.prediction.offset_regularisation import near_depths
from upwave.physics.multiples.prediction.reverberations import (
    Ringing,
    ringing_products,
    rings_in_the_gap,
)
from upwave.physics.multiples.prediction.seabed import wavelet_time
from upwave.physics.multiples.subtraction.calibration import Calibration, calibrate
from upwave.physics.multiples.subtraction.control import KEEP, Verdict, judge, measure
from upwave.physics.multiples.subtraction.drift import drift_rate, drifted
from upwave.physics.multiples.subtraction.local_filters import MOST_TERMS, Matching

Subtract = Literal["auto", "direct", "adaptive"]

# A multiple begins no more than this many periods ahead of its peak.
_RISE = 1.6
# The periods of that over which the subtraction tapers in.
_TAPER = 0.6
# The multiples of refractions outrun the seabed's. None travels faster than water over this.
_CRITICAL_SINE = 1 / 3
# A predicted event of this share of its trace's peak is a multiple, however early, as up a slope.
_STRONG = 0.4
# The control is run on the traces within this many wavelengths of the nearest.
CONTROLLED = 24.0
# Periods of the water layer's two-way time for each term that a local filter may have.
_PERIODS_A_TERM = 2.0
# The traces on which a shot's drift is found.
_DRIFT_TRACES = 32


@dataclass(frozen=True, eq=False)
class Subtraction:
    """The options, and the wavelet that the survey's sample has shown.

    `flat` says that each shot stood for its line in the prediction.
    """

    calibration: Calibration
    axis: FrequencyAxis
    flat: bool
    subtract: Subtract = "auto"
    keep: float = KEEP
    local_terms: int = MOST_TERMS

    @property
    def most_terms(self) -> int:
        """So few that no filter can move a multiple onto its own primary."""
        found = self.calibration
        periods = (found.seabed - found.delay) / found.period
        return min(self.local_terms, max(1, int(periods / _PERIODS_A_TERM)))

    def measure(self, gather: Gather, predicted: Real, seabed: float) -> Real | None:
        """Run the control on one shot, whose reflection from the `seabed` has this time."""
        if self.calibration.origin == "none" or not (self.calibration.checked and predicted.any()):
            return None
        matching, model = self._prepared(gather, predicted, seabed, 1.0)
        direct = gather.offsets / gather.conditions.velocity
        near = direct <= direct[gather.live].min() + CONTROLLED * self.calibration.period
        return measure(
            replace(matching.held_to(gather.traces, model), allowed=matching.allowed[near]),
            gather.traces[near],
            model[near],
            direct[near],
            self.calibration.disturbances,
            keep=self.keep,
            most_terms=0 if self.subtract == "direct" else self.most_terms,
            water=seabed + near_depths(gather) / gather.conditions.velocity,
        )

    def judge(self, measured: Sequence[Real | None]) -> Verdict:
        """How free the local filters may be, from the controls of some shots."""
        shots = [shot for shot in measured if shot is not None]
        return judge(shots, self.keep, least=self.subtract == "adaptive")

    def multiples(
        self,
        gather: Gather,
        predicted: Real,
        seabed: float,
        freedom: float,
        unprotected: Real | float = 1.0,
    ) -> Real:
        """What to take from a shot. `unprotected[trace, time]` is 0 where nothing may go."""
        if self.calibration.origin == "none":
            return np.zeros_like(predicted)
        if not (self.calibration.checked and predicted.any()):
            return predicted * np.asarray(unprotected, np.float32)
        matching, model = self._prepared(gather, predicted, seabed, unprotected)
        matching = matching.held_to(gather.traces, model) if freedom else matching
        return matching.adapted(gather.traces, model, freedom, self.most_terms)

    def _prepared(
        self, gather: Gather, predicted: Real, seabed: float, unprotected: Real | float
    ) -> tuple[Matching, Real]:
        balance, velocity = self.calibration.balance, gather.conditions.velocity
        wavelength = velocity * balance.period / group_interval(gather)
        matching = Matching(self.axis, balance, np.ones(1, np.float32), wavelength)
        if self.flat and self.calibration.drifts and self.subtract != "direct":
            direct, some = gather.offsets / velocity, np.flatnonzero(gather.live)
            some = some[:: -(-len(some) // _DRIFT_TRACES)]
            late = self._after_onset(subset(gather, some), predicted[some], seabed)
            data, model = (
                late * matching.whitened(traces[some]) for traces in (gather.traces, predicted)
            )
            rate = drift_rate(
                data, model, gather.times, direct[some], seabed, balance, balance.period / 2
            )
            predicted = drifted(predicted, gather.times, direct, rate)
        allowed = self._after_onset(gather, predicted, seabed) * gather.live[:, None] * unprotected
        allowed = allowed.astype(np.float32)
        model = allowed * predicted
        return replace(matching, allowed=allowed), model

    def _after_onset(self, gather: Gather, predicted: Real, seabed: float) -> Real:
        """[trace, time]: 0 until a multiple can arrive, and then 1."""
        velocity, period = gather.conditions.velocity, self.calibration.period
        vertical, direct = 2 * seabed + near_depths(gather) / velocity, gather.offsets / velocity
        sines = np.minimum(direct / np.hypot(vertical, direct), _CRITICAL_SINE)
        first = vertical * np.sqrt(1 - sines**2) + direct * sines + self.calibration.delay
        size = abs(predicted)
        strong = np.argmax(size >= _STRONG * size.max(axis=1, keepdims=True), axis=1)
        first = np.minimum(first, gather.times[strong] + 0.5 * period)
        ahead = (first[:, None] - gather.times).astype(np.float32) / period
        return fade((ahead - _RISE) / _TAPER + 1)


def mistimed(calibration: Calibration, delay: float) -> bool:
    """Whether samples that took this `delay` for the wavelet's are worth making again."""
    if calibration.origin == "none" or not calibration.checked:
        return False
    return abs(calibration.delay - delay) > 0.5 * calibration.period


def remove_multiples(
    gather: Gather,
    *,
    wavelet: Wavelet | None = None,
    terms: Terms | Literal["auto"] = "auto",
    subtract: Subtract = "auto",
    local_terms: int = MOST_TERMS,
    keep: float = KEEP,
) -> Gather:
    """Remove the free-surface multiples from a deghosted shot over a flat earth.

    For each plane wave, D₀ = D + D K D + D K D K D + ..., with K = iq exp(-iq(zs + zg)) / (2πW).
    This is free-surface multiple elimination (FSME) by the inverse scattering series: SRME with
    the true size and phase.

    Parameters
    ----------
    gather
        One shot, without its direct wave and its ghosts.
    wavelet
        The source's signature. Its scale, polarity, time zero and any ghost are checked against
        the multiples and mended. Without it, the wavelet is fitted to the multiples.
    terms
        How many terms of the series to sum. N terms remove the first N orders of multiple, and
        spoil the later ones. "auto" and "all" remove every order in the record.
    subtract
        "direct" trusts the `wavelet`, and subtracts the prediction as it is. "auto" adds as much
        adaptive subtraction as pays and is safe. "adaptive" always adds some, if it is safe.
    local_terms
        The most gains, and as many phases, in a local filter. 0 allows no local filter.
    keep
        The share of their size, from 0 to 1, that weak primaries planted under the first multiples
        must keep. Less gives a harder subtraction.

    Returns
    -------
    Gather
        The shot without its free-surface multiples.

    References
    ----------
    Zhang, J., 2007, PhD dissertation, University of Houston, section 3.2.
    """
    if terms not in ("auto", "all") and not (isinstance(terms, int) and terms >= 1):
        raise InputError(f"terms is {terms!r}.\nGive a whole number from 1 up, 'auto' or 'all'.")
    if subtract not in ("auto", "direct", "adaptive"):
        raise InputError(f"subtract is {subtract!r}.\nChoose 'auto', 'direct' or 'adaptive'.")
    if not 0 <= keep <= 1:
        raise InputError(f"keep is {keep!r}.\nGive a share from 0 to 1, such as 0.95.")
    if wavelet is not None and not wavelet.samples.any():
        wavelet = None
    if subtract == "direct" and wavelet is None:
        raise InputError(
            "subtract='direct' needs the wavelet, and there is none.\n"
            "Pass `wavelet`, or use subtract='auto'."
        )
    if not gather.live.any():
        return gather
    gather = with_period(gather)
    band = useful_band(gather.traces, gather.dt)
    axis = prediction_axis(gather.traces.shape[1], gather.dt, gather.start, band)
    delay = wavelet_time(gather, axis, wavelet.peak_time if wavelet else 0.0)
    for _ in range(2):
        waves = FlatShot.of(gather, axis, delay)
        found, _ = calibrate(
            [waves.sample()],
            axis,
            wavelet,
            ghost_delay=ghost_delay(gather),
            trusted=subtract == "direct",
        )
        if not mistimed(found, delay):
            break
        delay = found.delay
    if found.explains_little and rings_in_the_gap(gather, seabed := waves.seabed[0]):
        ringing = Ringing.fitted([ringing_products(waves, seabed)], found.fitted_fall)
        if ringing:
            return gather.with_traces(gather.traces - ringing.multiples(waves, seabed))
    if found.delay != waves.datum.delay:
        waves = FlatShot.of(gather, axis, found.delay)
    shot = (
        gather,
        waves.multiples(found.inverse, "all" if terms == "auto" else terms),
        waves.seabed[0],
    )
    subtraction = Subtraction(found, axis, True, subtract, keep, local_terms)
    freedom = subtraction.judge([subtraction.measure(*shot)]).freedom
    return gather.with_traces(gather.traces - subtraction.multiples(*shot, freedom))
