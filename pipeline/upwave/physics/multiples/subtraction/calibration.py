"""Finds the wavelet that the multiples call for: the run's own, that one mended, or a new one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy import optimize

from upwave.physics.core.arrays import Complex, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.tapers import fade
from upwave.physics.core.wavelet import Wavelet
from upwave.physics.direct_wave.given_signature import Conformed, conform_signature
from upwave.physics.multiples.prediction.trial_traces import Sample
from upwave.physics.multiples.subtraction.balance import Balance
from upwave.physics.multiples.subtraction.global_filter import Fitted, fit_filter, with_further_tail
from upwave.physics.multiples.subtraction.trials import Trials

Origin = Literal["none", "known", "conformed", "guided", "multiples"]

# The simpler of two explanations is preferred if its fall is within so many dB of the other's,
_CLOSE_DB = 0.1
# and within this share. Where events stand alone, a fit is less sure, and the share alone counts.
_CLOSE_SHARE = 0.15
# A known wavelet that gives this share of a fitted filter's fall is kept
_PLAUSIBLE = 0.3
# if that filter spreads the seabed's reflection by this factor more.
_ECHO = 1.4
# Fits whose falls differ by about this share are averaged.
_ALIKE = 0.015
# A fall on held-out samples under this many dB is chance.
_CHANCE = 0.05
# One under this many leaves most of the multiples.
_LITTLE = 0.6
# Removing a multiple can add this many dB, where it had cancelled a primary.
_CANCELLED = 1.0
# Up to this share of the mean frequency a gun array is a point. At three times that it is not.
_COMPACT = 0.2
# The misfit there up to which a known wavelet agrees with the fit. At twice that it is not used.
_AGREES = 0.3
# In shallow water, the best filter's fall may exceed the true wavelet's by so many dB.
_BIAS = 0.035
# The share of the mean frequency up to which a guide counts. An array's direct wave errs beyond.
_GUIDED = 0.7
# Inverses that differ by more than this share are not of the same wavelet.
_UNLIKE = 0.9


@dataclass(frozen=True, eq=False)
class Calibration:
    """The `inverse` of the wavelet to predict with, its `origin`, and the `delay` of its peak.

    With the origin "none" the data show no multiples, and nothing is to be subtracted. A
    "guided" one lies between the fitted filter and a known wavelet.
    `fitted_fall` and `known_fall` are what the fitted filter and the known wavelet do to the
    multiples, in dB. `changes` says how a conformed wavelet differs from the known one.
    `disturbances[set, frequency]` is the relative change that each set of planted primaries makes
    in `inverse`. `drifts` says that the prediction of a flat earth drifts from the multiples.
    `holds` says that the known wavelet serves as it is. `seabed` is the earliest time of the
    seabed's reflection in the samples, from the shot.
    """

    origin: Origin
    inverse: Complex
    delay: float
    period: float = 0.0
    amplitude: Real = field(default_factory=lambda: np.zeros(0))
    view: Real = field(default_factory=lambda: np.zeros(0))
    fitted_fall: float = 0.0
    known_fall: float = 0.0
    changes: str = ""
    disturbances: Complex = field(default_factory=lambda: np.zeros((0, 0), complex))
    drifts: bool = False
    holds: bool = True
    seabed: float = 0.0

    @property
    def balance(self) -> Balance:
        return Balance(self.amplitude, self.view, self.period)

    @property
    def checked(self) -> bool:
        """Whether the record is long enough to hold a multiple."""
        return bool(self.period)

    @property
    def explains_little(self) -> bool:
        """Whether no wavelet is known to fit, and the fitted filter takes little or nothing."""
        return self.checked and self.origin in ("none", "multiples") and self.fitted_fall < _LITTLE


def inverse_of(wavelet: Wavelet, axis: FrequencyAxis) -> Complex:
    """1/W, held down where the wavelet has next to no energy."""
    spectrum = wavelet.spectrum(axis)
    power = abs(spectrum) ** 2
    return spectrum.conj() / np.maximum(power + 4e-6 * power.max(), 1e-300)


def calibrate(
    samples: Sequence[Sample],
    axis: FrequencyAxis,
    known: Wavelet | None,
    *,
    ghost_delay: float,
    trusted: bool = False,
    rough: Wavelet | None = None,
) -> tuple[Calibration, Wavelet | None]:
    """Choose the simplest wavelet that explains the `samples`' multiples, and return it too.

    A `trusted` wavelet is used whatever it does. `ghost_delay` is that of the source's ghost.
    A `rough` one stands in for the `known` one, but only as a guide in shallow water.
    """
    nothing = Calibration("none", np.zeros(axis.bins, complex), known.peak_time if known else 0.0)
    trials = Trials.of(samples, axis)
    if trials is None:
        if known is None:
            return nothing, None
        return replace(nothing, origin="known", inverse=inverse_of(known, axis)), known
    fitted = fit_filter(trials)
    if drifting := trials.drifting():
        other = fit_filter(drifting)
        if other.fall > _CHANCE and not _as_good(fitted.fall, other.fall, trials):
            trials, fitted = drifting, other
    guesses = [_typical(trials.signatures)] if trials.signatures else []
    guide = (known or rough) if trials.signatures else known
    guesses += [guide.spectrum(axis)] if guide else []
    fits = [fit_filter(trials.starting_from(guess)) for guess in guesses if guess.any()]
    fitted = _blended([fitted, *fits])
    found = replace(
        nothing, **vars(trials.balance), fitted_fall=fitted.fall, drifts=any(trials.rates)
    )
    found = replace(found, seabed=float(min(one.seabed for one in trials.samples)))
    found, wavelet = _simplest(found, trials, fitted, known, ghost_delay, trusted)
    whole = found.origin == "known" and found.known_fall >= fitted.fall
    if guide and trials.signatures and fitted.fall > _CHANCE and not (trusted or whole):
        # An array's direct wave may have the right shape and the wrong size.
        guide = wavelet if wavelet and found.origin == "conformed" else guide
        found = _guided(found, trials, fitted, guide)
    return found, wavelet


def _simplest(
    found: Calibration,
    trials: Trials,
    fitted: Fitted,
    known: Wavelet | None,
    ghost_delay: float,
    trusted: bool,
) -> tuple[Calibration, Wavelet | None]:
    axis = trials.recorded_axis
    seen = trials.wavelet(fitted.inverse) if fitted.fall > _CHANCE else None
    if known is not None:
        inverse = trials.quietened(inverse_of(known, axis))
        fall = trials.fall(inverse)
        holds = _as_good(fall, fitted.fall, trials) if seen else fall > -_CANCELLED
        if seen and fall > _PLAUSIBLE * fitted.fall:
            # A filter can gain by an echo that matches a primary beside a multiple.
            holds |= trials.spread(fitted.inverse) > _ECHO * trials.spread(inverse)
        found = replace(found, known_fall=fall, holds=holds)
        if trusted or holds:
            return replace(found, origin="known", inverse=inverse), known
    if seen is None:
        return replace(found, inverse=inverse if known else trials.start), None
    if known is not None:
        forms = (_tuned(one, trials) for one in conform_signature(known, seen, ghost_delay))
        fall, best = max(forms, key=lambda form: form[0])
        if _as_good(fall, fitted.fall, trials):
            inverse, delay = (
                trials.quietened(inverse_of(best.wavelet, axis)),
                best.wavelet.peak_time,
            )
            found = replace(found, origin="conformed", known_fall=fall, changes=best.changes)
            return replace(found, inverse=inverse, delay=delay), best.wavelet
    found = replace(found, origin="multiples", disturbances=fitted.disturbances)
    found = replace(found, inverse=fitted.inverse, delay=trials.delay(fitted.inverse))
    return found, _signature(trials, fitted.inverse, known)


def _signature(trials: Trials, inverse: Complex, known: Wavelet | None) -> Wavelet:
    """The best estimate of the wavelet, where the best filter to subtract with is `inverse`.

    The multiples give the lowest frequencies too small an inverse, as their prediction is poorest
    there. An array's direct wave is wrong only at the higher ones.
    """
    # Where events stand alone, a further tail would match a multiple to the primary behind it.
    inverse = inverse + (1 - trials.sparseness) * (with_further_tail(trials, inverse) - inverse)
    if known is not None:
        axis, balance = trials.recorded_axis, trials.balance
        low = fade((axis.frequencies * balance.period / _COMPACT - 1) / 2)
        misfits = abs(inverse * known.spectrum(axis) - 1) ** 2
        misfit = np.sqrt(np.average(misfits, weights=low * balance.amplitude**2))
        inverse = inverse + low * fade(misfit / _AGREES - 1) * (inverse_of(known, axis) - inverse)
    return trials.wavelet(inverse)


def _guided(found: Calibration, trials: Trials, fitted: Fitted, guide: Wavelet) -> Calibration:
    """The `fitted` filter, moved towards the `guide` at low frequencies as far as multiples allow.

    In shallow water they overlap their own primaries there, so the greatest fall is not the truth.
    """
    inverse, balance = trials.quietened(inverse_of(guide, trials.recorded_axis)), trials.balance
    ours, theirs = (one * balance.amplitude**2 for one in (fitted.inverse, inverse))
    if np.linalg.norm(ours - theirs) > _UNLIKE * np.linalg.norm(theirs):
        return found
    low = fade(trials.axis.frequencies * balance.period / _GUIDED - 1)
    change, shares = low * (inverse - fitted.inverse), np.linspace(0, 1, 6)
    falls = np.array([trials.fall(fitted.inverse + share * change) for share in shares])
    share = np.interp(_BIAS, np.maximum.accumulate(falls[0] - falls), shares)
    inverse = fitted.inverse + share * change
    found = replace(found, origin="guided", disturbances=(1 - share * low) * fitted.disturbances)
    return replace(found, inverse=inverse, delay=trials.delay(inverse))


def _blended(fits: Sequence[Fitted]) -> Fitted:
    """The mean of the filters that do about as well as the best. Their errors partly cancel."""
    falls = np.array([one.fall for one in fits])
    weights = np.exp((falls - falls.max()) / (_ALIKE * abs(falls.max()) + 1e-9))
    inverse, disturbances = (
        np.average([getattr(one, name) for one in fits], axis=0, weights=weights)
        for name in ("inverse", "disturbances")
    )
    return Fitted(inverse, float(np.average(falls, weights=weights)), disturbances)


def _typical(signatures: Sequence[Complex]) -> Complex:
    """The one that is most like the others."""
    shapes = np.array([one / np.linalg.norm(one) for one in signatures])
    return signatures[int(np.argmax((shapes @ shapes.conj().T).real.sum(axis=1)))]


def _as_good(fall: float, best: float, trials: Trials) -> bool:
    """Whether one fall in dB is too close to the `best` to be told from it."""
    return fall >= best - min(_CLOSE_DB + trials.sparseness * best, _CLOSE_SHARE * best)


def _tuned(form: Conformed, trials: Trials) -> tuple[float, Conformed]:
    """The form with the scale and the shift that lower the multiples most, and that fall."""
    inverse = trials.quietened(inverse_of(form.wavelet, trials.recorded_axis))
    unit = trials.balance.period / (2 * np.pi)

    def rise(change: Real) -> float:
        return -trials.fall(inverse * np.exp(1j * trials.axis.omega * unit * change[1] - change[0]))

    simplex = 0.15 * np.array([[0, 0], [-1, 0], [0, 1]])
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.01, "maxfev": 40}
    best = optimize.minimize(rise, simplex[0], method="Nelder-Mead", options=options)
    scale, shift = form.scale * np.exp(best.x[0]), form.shift + unit * best.x[1]
    return -float(best.fun), replace(form, scale=float(scale), shift=float(shift))
