"""Searches each local event for the delay of its ghost (Zhang, Wu, Wang and Ji, 2015).

A wrong delay Δ makes P / (1 - r exp(-iωΔ)) ring, so the right one gives the least L1 norm.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.water_waves import sea_reflectivity
from upwave.physics.deghosting.adaptive.tau_p_events import Events

# The trial roughnesses σ in cycles a period, from a storm to a calm.
SIGMAS = np.geomspace(0.8, 51.2, 25)
# Cycles a period below which a piece holds no signal.
_LOWEST = 0.15
# The step of the search, as a share of the nominal delay.
_RATIO_STEP = 0.0125
# Taken off r in the search, so that a trial's ringing dies away.
_SEARCH_LOSS = 0.03
# The signal's band ends where the power falls to this share of its peak.
_BELOW_PEAK = 1e-6
# It also ends where the power falls to this multiple of the noise's.
_ABOVE_NOISE = 5.0
# A delay 10% from the nominal must lower the log of the L1 norm by this much.
_MARGIN = 0.08
# An event that fills less than this share of its window picks its delay alone.
_ALONE = 0.35
# One that fills more than this overlaps others, and takes its neighbours' delay.
_CROWDED = 0.65
# Periods within which events count as neighbours.
_NEAR_PERIODS = 16.0
# The weight of an event that is no neighbour.
_FAR_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Picks:
    """Each event's `delay`: its nominal one, unless its notch lay in band and it was `searched`.

    `alone` runs from 0 for a searched event that others overlap to 1 for one that none do.
    """

    delay: Real
    searched: Mask
    alone: Real

    @classmethod
    def of(
        cls, events: Events, nominal: Real, sigma: float | None, search: tuple[float, float]
    ) -> Self:
        """`search` holds the least and the greatest delay, as multiples of the nominal."""
        frequencies = _frequencies(events.pieces.shape[1], events.grid.dt)
        tops = _band_tops(events, frequencies)
        searched = tops * nominal > 1
        if not searched.any() or search[0] == search[1]:
            return cls(
                nominal * np.where(searched, search[0], 1), searched, np.ones(searched.sum())
            )
        ratios = np.linspace(*search, max(3, round((search[1] - search[0]) / _RATIO_STEP) + 1))
        costs, crowding = [], []
        for index in np.flatnonzero(searched):
            ghosts = _ghosts(frequencies, nominal[index] * ratios, sigma, _SEARCH_LOSS)
            trials = _deghosted(events.pieces[index], ghosts)
            norms = abs(trials).sum(axis=1)
            # Without the filter's mean gain in the band, a longer delay would win by scale alone.
            gain = np.log(abs(ghosts[:, frequencies <= tops[index]])).mean(axis=1)
            costs.append(np.log(norms) + gain)
            best = costs[-1].argmin()
            crowding.append(norms[best] ** 2 / (trials[best] @ trials[best]))
        filled = np.array(crowding) / events.pieces.shape[1]
        alone = np.clip((_CROWDED - filled) / (_CROWDED - _ALONE), 0, 1)
        shared = _shared(events, searched, np.array(costs), alone)
        delay = nominal.copy()
        delay[searched] *= _least(shared, ratios)
        return cls(delay, searched, alone)

    def mismatch(self, events: Events, sigma: float | None) -> tuple[float, float]:
        """The share of the upgoing power that is left in the first notch, and its frequency."""
        if not self.searched.any():
            return 0.0, 1.0
        notches, axis = 1 / self.delay[self.searched], events.grid.axis.frequencies
        # One radian to either side of a notch, the ghost leaves the power as it is.
        hertz = notches[:, None] * (1 + np.array([0, -1, 1]) / (2 * np.pi))
        lags = events.grid.dt * np.arange(events.pieces.shape[1])
        waves = np.exp(-2j * np.pi * hertz[..., None] * lags)
        power = abs(waves @ events.pieces[self.searched, :, None])[..., 0] ** 2
        power = np.maximum(power - np.interp(hertz, axis, events.noise), 0)
        flanks = np.sqrt(power[:, 1] * power[:, 2]) + 1e-30
        # The sea's own loss looks large beside flanks that the other ghost has lowered.
        loss = 1 - sea_reflectivity(2 * np.pi * notches, sigma)
        left = np.maximum(power[:, 0] - 3 * self.alone * loss**2 * flanks, 0)
        # The floor keeps very weak events from setting the result.
        floor = 1e-3 * (events.pieces.astype(float) ** 2).sum()
        return left.sum() / (flanks.sum() + floor), np.average(notches, weights=flanks)

    def sigma_costs(self, events: Events) -> Real:
        """For each of `SIGMAS`, the sum over the searched events of the log of their L1 norm."""
        frequencies = _frequencies(events.pieces.shape[1], events.grid.dt)
        total = np.zeros(len(SIGMAS))
        for index in np.flatnonzero(self.searched):
            delay = self.delay[index, None]
            loss = 1 - np.exp(-events.grid.axis.damping * delay[0])
            trials = SIGMAS / events.grid.period
            ghosts = np.concatenate([_ghosts(frequencies, delay, x, loss) for x in trials])
            norms = abs(_deghosted(events.pieces[index], ghosts)).sum(axis=1)
            total += np.log(norms) * np.sqrt(events.strength[index] / events.strength.max())
        return total


def best_sigma(costs: Real, period: float) -> float | None:
    """The σ in hertz at which the `costs` of `SIGMAS` are least, or None if all are 0."""
    if not costs.any():
        return None
    best = int(costs.argmin())
    if best in (0, len(costs) - 1):
        return float(SIGMAS[best] / period)
    before, at, after = costs[best - 1 : best + 2]
    steps = (before - after) / (2 * (before + after - 2 * at))
    return float(SIGMAS[best] * (SIGMAS[1] / SIGMAS[0]) ** steps / period)


def _frequencies(samples: int, dt: float) -> Real:
    return fft.rfftfreq(2 * fft.next_fast_len(2 * samples, real=True), dt)


def _ghosts(frequencies: Real, delays: Real, sigma: float | None, loss: float) -> Complex:
    omega = (2 * np.pi * frequencies).astype(np.float32)
    phase = omega * delays[:, None].astype(np.float32)
    r = ((1 - loss) * sea_reflectivity(omega, sigma)).astype(np.float32)
    return 1 - r * np.cos(phase) + 1j * (r * np.sin(phase))


def _deghosted(piece: Real, ghosts: Complex) -> Real:
    return fft.irfft(fft.rfft(piece, 2 * ghosts.shape[1] - 2) / ghosts)


def _band_tops(events: Events, frequencies: Real) -> Real:
    """The highest frequency at which each piece holds signal."""
    axis = events.grid.axis.frequencies
    gains, noise = (np.interp(frequencies, axis, x) for x in (events.gains, events.noise))
    power = abs(fft.rfft(events.pieces, 2 * len(frequencies) - 2)) ** 2
    passed = (frequencies * events.grid.period > _LOWEST) & (frequencies < 0.9 * axis[-1])
    plain = power * passed / np.maximum(gains, 0.1) ** 2
    signal = plain > _BELOW_PEAK * plain.max(axis=1, keepdims=True)
    signal = ndimage.binary_opening(signal & (power > _ABOVE_NOISE * noise), np.ones((1, 7), bool))
    # The record's end cuts a piece off, which fills every frequency.
    axis_end = events.grid.axis.samples * events.grid.axis.dt
    whole = events.time + 0.4 * events.pieces.shape[1] * events.grid.dt < axis_end
    return (signal * frequencies).max(axis=1) * whole


def _shared(events: Events, searched: Mask, costs: Real, alone: Real) -> Real:
    """The costs, with those of events that overlap others averaged with their neighbours'."""
    window, time, slope = (x[searched] for x in (events.window, events.time, events.slope))
    strength = events.strength[searched]
    pooled = np.empty_like(costs)
    for middle in np.unique(window):
        own, near = window == middle, abs(window - middle) <= 1
        lags = (time[own, None] - time[near]) / (_NEAR_PERIODS * events.grid.period)
        turns = (slope[own, None] - slope[near]) / (0.2 * events.slopes[-1])
        weights = np.exp(-0.5 * (lags**2 + turns**2)) + _FAR_SHARE
        weights *= strength[near] ** 0.25 * np.where(window[near] == middle, 1, 0.4)
        pooled[own] = weights @ costs[near] / weights.sum(axis=1, keepdims=True)
    return alone[:, None] * costs + (1 - alone[:, None]) * pooled


def _least(costs: Real, ratios: Real) -> Real:
    """The ratio at each row's best minimum of `costs`, between the samples.

    The farther a minimum is from the nominal delay, the deeper it must be, since it may be the
    other side's ghost.
    Where none beats the nominal delay, as when the cost only falls, that is kept.
    """
    rows, nominal = np.arange(len(costs)), np.clip(1, ratios[0], ratios[-1])
    before, at, after = costs[:, :-2], costs[:, 1:-1], costs[:, 2:]
    rise = np.maximum(np.maximum(before, after) - at, 1e-12)
    places = ratios[1:-1] + (ratios[1] - ratios[0]) * (before - after) / (2 * rise)
    dips = np.where((at <= before) & (at <= after), at + _MARGIN * (10 * (places - 1)) ** 2, np.inf)
    best = dips.argmin(axis=1)
    wins = dips[rows, best] < costs[:, abs(ratios - nominal).argmin()] + 0.1 * _MARGIN
    return np.where(wins, places[rows, best], nominal)
