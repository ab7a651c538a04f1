"""Finds when the seabed's reflection arrives, which is where the direct wave stops being alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather, subset
from upwave.physics.interpolation.water_nmo import moved

# From this offset on, the ghost has cancelled most of the direct wave.
_LEAST_OFFSET = 120.0
# The time that the direct wave's main pulse takes to pass, and that any pulse takes to rise.
_PULSE, _RISE = 0.12, 0.06
_STEEPEST_SLOPE = 0.15
# Shares of the strongest reflection: the least that may be the seabed, and one that must be.
_FAINT, _STRONG = 0.06, 0.25


def near_traces(gather: Gather, count: int, least: float = 0.0, span: float = 400.0) -> Gather:
    """Up to `count` live traces on one side of the gun, over `span` metres from `least` on."""
    offsets, ahead = gather.offsets, gather.along >= 0
    usable = gather.live & (offsets >= min(least, float(np.median(offsets[gather.live]))))
    usable &= ahead if (ahead & usable).sum() > (~ahead & usable).sum() else ~ahead
    rows = np.flatnonzero(usable)[np.argsort(offsets[usable], kind="stable")]
    rows = rows[: max(int(np.searchsorted(offsets[rows], offsets[rows[0]] + span)), count // 2)]
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))]
    return subset(gather, rows)


def seabed_time(gather: Gather) -> float | None:
    """The time at zero offset up to which no reflection has arrived, or None if none stands out.

    The direct wave and its bubble only fade, so the seabed is the first strong rise after them
    that lines up along the water's hyperbola.
    """
    near = near_traces(gather, 12, least=_LEAST_OFFSET, span=250.0)
    dt, times, lags = near.dt, near.times, near.offsets / near.conditions.velocity
    power = np.pad(np.square(near.traces * times.clip(0)), ((0, 0), (1, 1)))
    envelopes = np.sqrt(power[:, :-2] + power[:, 1:-1] + power[:, 2:])
    level = np.median(moved(envelopes, dt, near.start, lags**2 - lags[0] ** 2), axis=0)
    late = np.where(times > lags[0] + _PULSE, level, 0)
    if not late.max() > 0:
        return None
    # A faint arrival counts only if it is too strong to be the direct wave's bubble.
    bubble, strong = 0.6 * np.max(level - late), _STRONG * late.max()
    for least in (np.clip(bubble, _FAINT * late.max(), strong), strong, max(bubble, strong)):
        onset = _onset(level, int(np.argmax(late > least)), max(3, round(_RISE / dt)))
        if onset is not None and near.start + onset * dt > lags[0] + _RISE:
            return float(np.sqrt((near.start + onset * dt) ** 2 - lags[0] ** 2))
    return None


def _onset(level: Real, pick: int, rise: int) -> int | None:
    """Where the arrival at `pick` begins, if it is four times the level ahead of it."""
    top = level[pick : pick + rise].max()
    # The least, over the stretch just ahead, of a level that does not dip between half cycles.
    ahead = np.pad(level[: pick + 1], (2 * rise, 0), "edge")[-2 * rise :]
    before = sliding_window_view(ahead, max(2, rise // 3)).max(axis=1).min()
    if top < 4 * before:
        return None
    quiet = level[pick::-1][:rise] <= max(1.5 * before, 0.003 * top)
    return pick - int(np.argmax(np.append(quiet, True))) - 2


def ahead_of_seabed(gather: Gather, seabed: float) -> Real:
    """For each trace, a time ahead of the seabed's reflection, even if that comes up a slope."""
    velocity = gather.conditions.velocity
    lags = gather.offsets / velocity
    beyond = np.maximum(lags - max(lags.min(), _LEAST_OFFSET / velocity), 0)
    return np.sqrt(seabed**2 + lags**2 - 2 * _STEEPEST_SLOPE * seabed * beyond)
