"""Fits one filter A, for 1/W, so that the whole series (1 - A B)⁻¹ D leaves the least behind.

The filter is a short pulse on top of the minimum-phase inverse of the data. It may have a tail as
well, as strong as stretches of time that were held out of the fit show to be useful.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from upwave.physics.core.arrays import Complex, Indices, Real
from upwave.physics.core.tapers import fade
from upwave.physics.multiples.subtraction.planted_primaries import SEEDS
from upwave.physics.multiples.subtraction.trials import FLOOR, Trials

# Lengths in periods of the data's mean frequency.
_TAIL = 9.0  # how far the filter reaches behind the shot
_PULSE = 1.5  # half the pulse
_HELD_OUT = 5.0  # each stretch of time that is held out
# One stretch in so many is held out at a time.
_FOLDS = 5
# The tail's dampings that are tried, against the mean diagonal of the normal equations.
_DAMPINGS = np.array([1e3, 3.0, 0.3, 0.03, 0.003])
# Dampings whose falls differ by about this share are blended, so that the filter never jumps.
_ALIKE = 0.03
# A loss of this share of the planted primaries costs as much. The cost rises with its square.
_TAIL_LOSS = 0.03
# Gauss-Newton steps for the pulse alone, so that no tail is spent on its errors.
_PULSE_STEPS = 2
# Gauss-Newton steps in all.
_STEPS = 6
# The damping of a further tail. With less, a short record's primaries get into it.
_FURTHER = 1.0


@dataclass(frozen=True, eq=False)
class Fitted:
    """A filter `inverse`, and the `fall` in dB that it gives on samples that it has not seen.

    `disturbances` holds its relative change with each set of planted primaries in the data.
    """

    inverse: Complex
    fall: float
    disturbances: Complex


def fit_filter(trials: Trials) -> Fitted:
    """The filter that lowers the multiples of the `trials` most."""
    form = _Form(trials)
    taps = form.first_pulse()
    score = trials.fall(form.inverse(taps))
    planted = np.array([trials.planted(seed)[trials.window] for seed in SEEDS])
    for step in range(_STEPS):
        problem, tail = form.linearised(taps, FLOOR), form.tail(taps)
        problem.plant(planted)
        tried = _DAMPINGS[: 1 if step < _PULSE_STEPS else None]
        falls = np.array([form.held_out_fall(problem, one * tail) for one in tried])
        losses = np.array([problem.loss(one * tail) for one in tried])
        scores = falls / (abs(falls.max()) + 1e-9) - _ALIKE * (losses / _TAIL_LOSS) ** 2
        shares = np.exp((scores - scores.max()) / _ALIKE)
        damping = tail * np.exp(np.average(np.log(tried), weights=shares))
        change = problem.solved(damping) - taps
        for trial in (taps + change, taps + 0.4 * change):
            if (better := trials.fall(form.inverse(trial))) > score:
                taps, score = trial, better
                break
    inverse = form.inverse(taps)
    changes = np.array([form.inverse(change) for change in problem.responses(damping)])
    seen = inverse * trials.balance.amplitude
    relative = (
        trials.balance.amplitude
        * seen.conj()
        / (abs(seen) ** 2 + 1e-4 * abs(seen).max() ** 2 + 1e-300)
    )
    fall = min(score, float(falls.max())) - trials.handicap(inverse)
    return Fitted(inverse, fall, changes * relative)


def with_further_tail(trials: Trials, inverse: Complex) -> Complex:
    """A fitted `inverse`, times a second filter that is fitted to what the first one leaves.

    To spare primaries, the first leaves some of the bubble. That costs a signature far more than it
    costs a subtraction.
    """
    form = _Form(trials.continuing_from(inverse))
    taps, damping = 1.0 * (form.lags == 0), _FURTHER * (form.lags != 0)
    for _ in range(2):
        taps = form.linearised(taps, 5 * FLOOR).solved(damping)
    return form.inverse(taps)


class _Form:
    """A as the minimum-phase inverse times a filter, whose taps lie at the `lags`."""

    def __init__(self, trials: Trials) -> None:
        self.trials, dt = trials, trials.axis.dt
        self.period = trials.balance.period / dt
        last = min(_TAIL * self.period, 1.2 * trials.water / dt)
        self.lags = np.arange(-round(trials.lead / dt), round(last) + 1)
        self.delays = np.exp(-1j * np.outer(trials.axis.omega, self.lags * dt))

    def inverse(self, taps: Real) -> Complex:
        return self.trials.start * (self.delays @ taps)

    def tail(self, taps: Real) -> Real:
        """For each lag, from 0 within the filter's pulse to 1 outside it."""
        balance = self.trials.balance
        spectrum = (self.delays @ taps) * balance.amplitude * balance.view
        envelope = abs(fft.ifft(spectrum, self.trials.axis.padded)[self.lags])
        centre = np.average(self.lags, weights=(envelope / (envelope.max() + 1e-300)) ** 8 + 1e-300)
        return fade(3 - 2 * abs(self.lags - centre) / (_PULSE * self.period)) ** 4

    def first_pulse(self) -> Real:
        """The short filter that explains most. With uneven weights, a mute would pin it to 0."""
        problem = self.linearised(np.zeros(len(self.lags)), 1.0)
        half = max(2, round(0.6 * self.period))
        centres = self.lags[self.lags <= half // 2][:: -max(1, half // 3)]
        pulses = [problem.solved(1e6 * (abs(self.lags - centre) > half)) for centre in centres]
        pulses.sort(key=lambda pulse: -problem.explained(pulse))
        pulses.sort(key=lambda pulse: self.trials.handicap(self.inverse(pulse)) > 1)

        def score(pulse: Real) -> float:
            return self.trials.fall(self.inverse(pulse)) - self.trials.handicap(self.inverse(pulse))

        return max(pulses[:6], key=score)

    def linearised(self, taps: Real, floor: float) -> "_LeastSquares":
        """The result as a linear function of the taps, weighted by what these `taps` leave."""
        trials, inverse, window = self.trials, self.inverse(taps), self.trials.window
        left, slope = trials.left(inverse), trials.series(inverse, slope=True)
        margins = ((0, 0), (self.lags[-1], -self.lags[0]))
        model = np.pad(trials.model(-slope * trials.start), margins).astype(np.float32)
        design = sliding_window_view(model, len(self.lags), axis=1)[window][:, ::-1]
        stretches = (np.arange(left.shape[1]) / (_HELD_OUT * self.period)).astype(int)
        return _LeastSquares(
            design,
            left[window] + design @ taps.astype(np.float32),
            (trials.emphasis / trials.power(left, floor))[window],
            np.broadcast_to(stretches % _FOLDS, left.shape)[window],
        )

    def held_out_fall(self, problem: "_LeastSquares", damping: Real) -> float:
        left = self.trials.data.copy()
        left[self.trials.window] = problem.held_out(damping)
        return self.trials.fall_to(left)


class _LeastSquares:
    """Minimises the sum of `weights` * (`target` - `design` @ taps)², whole or without a fold."""

    def __init__(self, design: Real, target: Real, weights: Real, folds: Indices) -> None:
        self.target, self.weights = target, (weights / weights.max()).astype(np.float32)
        self.rows = [np.flatnonzero(folds == fold) for fold in range(_FOLDS)]
        self.parts = [np.ascontiguousarray(design[rows]) for rows in self.rows]
        scaled = (
            part * np.sqrt(self.weights[rows, None])
            for part, rows in zip(self.parts, self.rows, strict=True)
        )
        self.normals = np.array([part.T @ part for part in scaled], float)
        self.rights = self._rights(target)

    def _rights(self, target: Real) -> Real:
        weighted = (target * self.weights).astype(np.float32)
        pairs = zip(self.parts, self.rows, strict=True)
        return np.array([weighted[rows] @ part for part, rows in pairs], float)

    def _solve(self, normal: Real, right: Real, damping: Real) -> Real:
        unit = np.trace(self.normals.sum(axis=0)) / len(normal) + 1e-300
        return np.linalg.solve(normal + unit * np.diag(damping + 1e-4), right)

    def solved(self, damping: Real) -> Real:
        return self._solve(self.normals.sum(axis=0), self.rights.sum(axis=0), damping)

    def plant(self, events: Real) -> None:
        """Take note of the planted primaries `events[set, sample]`."""
        self.planted = np.array([self._rights(one).sum(axis=0) for one in events])
        self.planted_energy = float(np.sum(events**2 * self.weights)) + 1e-300

    def responses(self, damping: Real) -> Real:
        """How the taps change with each set of planted primaries in the target."""
        return self._solve(self.normals.sum(axis=0), self.planted.T, damping).T

    def loss(self, damping: Real) -> float:
        """The share of the planted primaries that the filter takes."""
        return float(np.sum(self.responses(damping) * self.planted)) / self.planted_energy

    def explained(self, taps: Real) -> float:
        return float(taps @ self.rights.sum(axis=0))

    def held_out(self, damping: Real) -> Real:
        """What is left of each fold by the taps that the other folds give."""
        left, normal, right = self.target.copy(), self.normals.sum(axis=0), self.rights.sum(axis=0)
        for fold, (part, rows) in enumerate(zip(self.parts, self.rows, strict=True)):
            taps = self._solve(normal - self.normals[fold], right - self.rights[fold], damping)
            left[rows] -= part @ taps.astype(np.float32)
        return left
