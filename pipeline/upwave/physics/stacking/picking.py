"""Picks stacking velocities: the path through the semblance that an earth could have."""

import numba
import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.stacking.semblance import Semblance

# Between picks, in periods of the data. Closer ones would follow single events.
_KNOT_PERIODS = 4
_MOST_KNOTS = 60
# Dix's interval velocity between two picks is at most this multiple of the later pick.
_MOST_INTERVAL = 2.0
# The semblance that is given up for an interval velocity of e times the stacking velocity.
_STIFFNESS = 0.2
# And for a first pick of e times the water's velocity.
_WATER_PULL = 20.0
# The most of its semblance that an event loses for being where a multiple would be.
_DISTRUST = 0.9
# The trials and the times, of a quarter of a period each, within which two peaks are one.
_PEAK_SIZE = 9
# In fewer periods of water, a multiple is not told from the peak of its own primary.
_SHALLOWEST = 5
# The share by which the final picks may differ from the trend of the primaries.
_CORRIDOR = 0.02


def pick_velocities(semblance: Semblance, water: float, origin: float) -> tuple[Real, Real]:
    """Pick the velocities that gather the most semblance, by dynamic programming.

    The path starts at the seabed, near the water's velocity. Dix's interval velocity may not
    fall below the stacking velocity, so it cannot drop from the primaries to a slower multiple.
    Events that are the water-layer multiples of earlier ones count for little. Where there is no
    event it keeps its velocity.

    Parameters
    ----------
    semblance : Semblance
        Of one midpoint gather.
    water : float
        The water's velocity in m/s.
    origin : float
        The time of the wavelet's peak in seconds.

    Returns
    -------
    times, velocities : ndarray
        In seconds from the shot and m/s, to be joined by straight lines.
    """
    times, trials = semblance.times, semblance.velocities
    first = int(np.searchsorted(times, max(origin, semblance.onset)))
    if len(times) - first < 2:
        return times[:1], np.array([water])
    count = np.clip(round((times[-1] - times[first]) / (_KNOT_PERIODS * semblance.period)), 1, None)
    knots = np.unique(np.linspace(first, len(times) - 1, min(count, _MOST_KNOTS) + 1).astype(int))
    scores = -_WATER_PULL * abs(np.log(trials / water))
    primaries = _without_multiples(semblance, water, origin)
    path = _best_path(primaries, trials, times - origin, knots, scores)
    # That may shave one side off a broad peak, so the trend is followed again on whole peaks.
    near = abs(np.log(trials[:, None] / np.interp(times, times[knots], trials[path]))) < _CORRIDOR
    path = _best_path(semblance.values * near, trials, times - origin, knots, scores)
    # Single picks scatter about the trend, and the trials are only so fine.
    picks = trials[path]
    picks[1:-1] = np.convolve(picks, [0.25, 0.5, 0.25])[2:-2]
    return times[knots], picks


def _without_multiples(semblance: Semblance, water: float, origin: float) -> Real:
    """The semblance, lowered where an event has another one trip through the water ahead of it.

    That trip takes the time w, so an event at (t, v) would be the multiple of one at (t - w, u),
    with u² (t - w) = v² t - c² w.
    """
    values, trials, times = semblance.values, semblance.velocities, semblance.times - origin
    trip = semblance.onset + semblance.period / 2 - origin
    later = np.flatnonzero(times > 2 * trip - semblance.period)
    if trip < _SHALLOWEST * semblance.period or not later.size:
        return values
    peaks, earlier = ndimage.maximum_filter(values, _PEAK_SIZE), times[later] - trip
    squared = (trials[:, None] ** 2 * times[later] - water**2 * trip) / earlier
    rows = np.searchsorted(trials**2, squared).clip(max=len(trials) - 1)
    primaries = peaks[rows, np.searchsorted(times, earlier)]
    lowered = values.copy()
    lowered[:, later] *= 1 - np.minimum(primaries / (peaks[:, later] + 1e-3), _DISTRUST)
    return lowered


@numba.njit(cache=True, nogil=True, fastmath=True)
def _best_path(values: Real, trials: Real, times: Real, knots: Indices, scores: Real) -> Indices:
    came = np.zeros((len(knots), len(trials)), np.int64)
    for knot in range(1, len(knots)):
        top, base = knots[knot - 1], knots[knot]
        best = np.full(len(trials), -1e30)
        for after in range(len(trials)):
            for before in range(after + 1):
                squared = times[base] - times[top] * (trials[before] / trials[after]) ** 2
                squared /= times[base] - times[top]
                if squared > _MOST_INTERVAL**2:
                    continue
                total = 0.0
                for n in range(top + 1, base + 1):
                    total += values[
                        int(before + (after - before) * (n - top) / (base - top) + 0.5), n
                    ]
                bend = _STIFFNESS * (
                    np.log(squared) ** 2 / 4 + np.log(trials[after] / trials[before]) ** 2
                )
                score = scores[before] + total / (base - top) - bend
                if score > best[after]:
                    best[after], came[knot, after] = score, before
        scores = best
    path = np.full(len(knots), np.argmax(scores))
    for knot in range(len(knots) - 1, 0, -1):
        path[knot - 1] = came[knot, path[knot]]
    return path
