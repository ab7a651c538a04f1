"""Measures each trace's dips along and across the line, and its moveout, window by window.

Trial slopes move its neighbours onto it, and the one that leaves the least difference wins. The
whole band is compared at once, so a dip is found even where single frequencies are aliased.
"""

import numba
import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.multiples.prediction.three_d.donors import Pool
from upwave.physics.multiples.prediction.three_d.moveout import (
    ACROSS,
    ALONG,
    HOP,
    MARGIN,
    MOVEOUT,
    SINCS,
    WINDOWS,
    add_windows,
    find_shifts,
    level,
)

# The sine of the steepest dip that is tried.
_STEEPEST = 0.6
# The most moveout that is tried, against the water's.
_MOST_MOVEOUT = 1.25
# Values that are tried for each slope. A parabola refines the best.
_TRIALS = {ALONG: 17, MOVEOUT: 11, ACROSS: 33}
# Slopes are measured on every so many channels.
_CHANNEL_STEP = 4
# Channels between the traces that show the moveout.
_BASELINE = 6
# What the farthest trial costs, as a share of the window's energy: a tie goes to level water.
_PRIOR = 0.02


def measured_slopes(pool: Pool, numbers: Indices, group: float, farthest: float) -> Real:
    """[shot, channel, slope, window] for consecutive shots on one cable.

    `numbers[shot, channel]` are their traces' in the `pool`, or -1 where dead. Traces less than a
    `group` interval or more than `farthest` metres to the side say nothing about the dip across.
    """
    sampling, (shots, channels) = pool.sampling, numbers.shape
    slopes = level(numbers.shape, sampling)
    if (numbers < 0).all():
        return slopes
    rows = pool.rows(numbers)
    where = np.where(numbers[..., None] < 0, np.nan, pool.held.places[rows])
    # A dead trace gives way to the nearest live one.
    nearest = ndimage.distance_transform_edt(numbers < 0, (_CHANNEL_STEP, 1), False, True)
    shot, channel = nearest[:, :, min(_CHANNEL_STEP, channels) // 2 :: _CHANNEL_STEP]
    sampled = slopes[shot, channel]

    def at(shot: Indices, channel: Indices) -> Indices:
        return numbers[shot.clip(0, shots - 1), channel.clip(0, channels - 1)]

    def same_midpoint(step: int) -> Indices:
        others = (shot[..., None] + np.arange(-_BASELINE, _BASELINE + 1)).clip(0, shots - 1)
        moved = (channel + step).clip(0, channels - 1)
        apart = abs(where[others, moved[..., None], 0] - where[shot, channel, :1])
        best = np.argmin(np.nan_to_num(apart, nan=np.inf), axis=-1)[..., None]
        return at(np.take_along_axis(others, best, -1)[..., 0], moved)

    beside, distances = pool.donors.around(where[shot, channel].reshape(-1, 5), group)
    partners = {
        ALONG: np.stack([at(shot - 1, channel), at(shot + 1, channel)], -1),
        MOVEOUT: np.stack([same_midpoint(-_BASELINE), same_midpoint(_BASELINE)], -1),
        ACROSS: np.where(distances <= farthest, beside, -1).reshape(*shot.shape, 2),
    }
    for kind, others in partners.items():
        others = np.concatenate([numbers[shot, channel][..., None], others], axis=-1)
        sampled[:, :, kind] = _best(pool, others, sampled, kind)
    return sampled[:, np.minimum(np.arange(channels) // _CHANNEL_STEP, sampled.shape[1] - 1)]


def _best(pool: Pool, numbers: Indices, slopes: Real, kind: int) -> Real:
    """The slope of one `kind` that takes the traces `numbers[..., 1:]` onto `numbers[..., 0]`."""
    sampling, count = pool.sampling, _TRIALS[kind]
    slowness, usual = 1 / sampling.velocity, 0.0
    trials = 2 * _STEEPEST * slowness * np.linspace(-1, 1, count)
    if kind == MOVEOUT:
        trials, usual = slowness**2 * np.linspace(0, _MOST_MOVEOUT, count), slowness**2
    rows = np.where(numbers < 0, -1, pool.rows(numbers)).reshape(-1, 3)
    misfits = _misfits(
        pool.held.traces, pool.held.places, pool.held.onsets, rows,
        slopes.reshape(len(rows), 3, -1), kind, trials, sampling.centres, sampling.working.dt,
        sampling.velocity, SINCS, WINDOWS,
    ).reshape(*numbers.shape[:2], count + 1, -1)  # fmt: skip
    for axis in (0, 1, 3):
        misfits = ndimage.correlate1d(misfits, [0.5, 1.0, 0.5], axis, mode="constant")
    energy = misfits[:, :, -1:] + 1e-30
    prior = _PRIOR * ((trials - usual) / abs(trials - usual).max())[:, None] ** 2
    scores = misfits[:, :, :-1] / energy + prior.astype(np.float32)
    best = np.argmin(scores, axis=2, keepdims=True).clip(1, count - 2)
    before, here, after = (np.take_along_axis(scores, best + step, 2) for step in (-1, 0, 1))
    refined = 0.5 * (before - after) / np.maximum(before + after - 2 * here, 1e-9)
    return (trials[0] + (best + refined.clip(-1, 1)) * (trials[1] - trials[0]))[:, :, 0]


@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _misfits(
    traces: Real,
    places: Real,
    onsets: Indices,
    rows: Indices,
    slopes: Real,
    kind: int,
    trials: Real,
    centres: Real,
    dt: float,
    velocity: float,
    sincs: Real,
    windows: Real,
) -> Real:
    """[trace, trial, window]: squared differences. One more trial holds the trace's own energy."""
    result = np.zeros((len(rows), len(trials) + 1, len(centres)), np.float32)
    shifts, gains, moved = np.empty_like(centres), np.empty_like(centres), np.empty_like(traces[0])
    for index in range(len(rows)):
        own, tried = rows[index, 0], slopes[index].copy()
        _add_energy(result[index, -1], traces[own], windows[0])
        for other in rows[index, 1:]:
            if other < 0 or other == own:
                continue
            for trial in range(len(trials)):
                tried[kind] = trials[trial]
                find_shifts(
                    shifts, gains, places[other], places[own], tried, centres, velocity, False
                )
                for n in range(len(moved)):
                    moved[n] = traces[own, n]
                add_windows(
                    moved, traces[other], onsets[other], shifts, gains, -1.0, dt, sincs, windows
                )
                _add_energy(result[index, trial], moved, windows[0])
    return result


@numba.njit(cache=True, nogil=True, fastmath=True, inline="always")
def _add_energy(energies: Real, trace: Real, taper: Real) -> None:
    for window in range(len(energies)):
        first, total = np.uint64(MARGIN + (window - 1) * HOP + 1), np.float32(0)
        for n in range(np.uint64(len(taper))):
            total += taper[n] * trace[first + n] ** 2
        energies[window] += total
