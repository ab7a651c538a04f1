"""Picks the water-bottom reflection on the near traces.

Two times are wanted of it. Its onset, in a raw record, is where the direct wave stops being alone.
Its peak, in a deghosted one, gives the period of its multiples.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.gather import Gather, subset, with_period
from upwave.physics.core.tapers import fade
from upwave.physics.interpolation.water_nmo import moved, moved_out

# Wavelengths. From this offset on, the ghost has cancelled most of the direct wave.
LEAST_OFFSET = 2.9
# Wavelengths of cable that count as near.
_NEAR_SPAN = 10.0
# Wavelengths of cable on which the seabed is picked.
_PICK_SPAN = 6.25
# Periods that the direct wave's main pulse takes to pass.
PULSE = 4.4
# Periods that any pulse takes to rise to its peak.
_RISE = 2.2
# Periods over which power is smoothed, and a mute opens.
_LOBE = 0.75
# Periods after the shot at which a signature usually peaks.
_USUAL_PEAK = 1.5
# The sine of the steepest seabed that is allowed for.
_STEEPEST_SLOPE = 0.15
# The least share of the strongest reflection that may be the seabed.
_FAINT = 0.06
# A first arrival with this share of the strongest reflection must be the seabed.
_STRONG = 0.25
# The most of the time to the seabed that is given up to the ringing of a zero-phase filter.
_MOST_PRECURSOR = 0.3
# Pulses of a direct wave and its bubble that are looked past.
_MOST_PULSES = 6
# Wavelengths to the seabed and back within which its reflection overlaps the direct wave.
_SHALLOW = 3.5
# The same in near offsets, within which most of that reflection lies in the near gap.
_IN_THE_GAP = 1.9


def nearest_traces(gather: Gather, count: int) -> Gather:
    """The `count` live traces of least offset, nearest first."""
    live = np.flatnonzero(gather.live)
    return subset(gather, live[np.argsort(gather.offsets[live], kind="stable")[:count]])


def near_traces(gather: Gather, count: int, least: float = 0.0, span: float = _NEAR_SPAN) -> Gather:
    """Up to `count` live traces on one side of the gun, over `span` wavelengths from `least`."""
    gather = with_period(gather)
    offsets, ahead = gather.offsets / gather.wavelength, gather.along >= 0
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
    near = near_traces(gather, 12, least=LEAST_OFFSET, span=_PICK_SPAN)
    dt, times, lags = near.dt, near.times, near.offsets / near.conditions.velocity
    power = np.pad(np.square(near.traces * times.clip(0)), ((0, 0), (1, 1)))
    envelopes = np.sqrt(power[:, :-2] + power[:, 1:-1] + power[:, 2:])
    level = np.median(moved(envelopes, dt, near.start, lags**2 - lags[0] ** 2), axis=0)
    late = np.where(times > lags[0] + PULSE * near.period, level, 0)
    if not late.max() > 0:
        return None
    # A faint arrival counts only if it is too strong to be the direct wave's bubble.
    bubble, strong = 0.6 * np.max(level - late), _STRONG * late.max()
    rise = _RISE * near.period
    for least in (np.clip(bubble, _FAINT * late.max(), strong), strong, max(bubble, strong)):
        onset = _onset(level, int(np.argmax(late > least)), max(3, round(rise / dt)))
        if onset is not None and near.start + onset * dt > lags[0] + rise:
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
    # Much of a filter's ringing is too faint to matter, and some of the water must be left.
    seabed -= min(gather.conditions.precursor, _MOST_PRECURSOR * seabed)
    lags = gather.offsets / velocity
    beyond = np.maximum(lags - max(lags.min(), LEAST_OFFSET * gather.period), 0)
    return np.sqrt(seabed**2 + lags**2 - 2 * _STEEPEST_SLOPE * seabed * beyond)


def first_arrival_path(gather: Gather, peak_time: float) -> float:
    """The two-way vertical path of the first strong arrival in metres.

    The direct wave must be gone. `peak_time` is the wavelet's, or 0 if that is not known.
    """
    near = near_traces(gather, 6, least=LEAST_OFFSET, span=LEAST_OFFSET)
    steps = abs(np.diff(near.traces)) * near.times[1:].clip(0)
    onsets = near.times[np.argmax(steps >= _STRONG * steps.max(axis=1, keepdims=True), axis=1)]
    delay = (peak_time or _USUAL_PEAK * near.period) - _LOBE / 2 * near.period
    paths = (onsets - delay).clip(0) * near.conditions.velocity
    vertical = np.sqrt(np.median(np.maximum(paths**2 - near.offsets**2, 0)))
    return float(vertical + near.source[2] + near.receivers[:, 2].mean())


def shallowness(gather: Gather, path: float) -> float:
    """From 1 where the two-way `path` to the seabed is short, to 0 in deep water."""
    shallow = max(_SHALLOW * gather.wavelength, _IN_THE_GAP * gather.offsets[gather.live].min())
    return float(fade(np.array(3 * (path / shallow - 1))))


def seabed_peak_time(gather: Gather, delay: float) -> float:
    """The zero-offset time of the first strong reflection, counted from the wavelet's peak.

    That peak comes `delay` after the shot. A direct wave that was left in comes first, and
    deghosting makes it strong, so events that run straight are looked past.
    """
    near = nearest_traces(with_period(gather), 16)
    lags = near.offsets / near.conditions.velocity
    events = []
    for _ in range(_MOST_PULSES):
        time = _first_peak(nearest_traces(near, 8), delay)
        curved = np.hypot(time, lags) + delay
        straight = curved[0] + lags - lags[0]
        along_line, along_curve = _stack_power(near, straight), _stack_power(near, curved)
        events.append((time, max(along_line, along_curve) * curved[0] ** 2))
        if along_line <= 1.5 * along_curve:
            break
        until = (straight[:, None] - near.times) / near.period + _RISE + _LOBE / 2
        near = near.with_traces(near.traces * fade(until / _LOBE))
    # In shallow water the seabed's own reflection runs straight, but all that follows is weaker.
    return time if events[-1][1] >= max(power for _, power in events) else events[0][0]


def _stack_power(gather: Gather, arrivals: Real) -> float:
    reach = (_RISE - _LOBE / 2) * gather.period
    times = arrivals[:, None] + np.arange(-reach, reach, gather.dt) - gather.start
    samples = np.rint(times / gather.dt).astype(int).clip(0, gather.traces.shape[1] - 1)
    return float(np.sum(np.take_along_axis(gather.traces, samples, 1).sum(0, dtype=float) ** 2))


def _first_peak(near: Gather, delay: float) -> float:
    times, offsets = near.times - delay, near.offsets
    flat = moved_out(near.traces, times, offsets, 0 * offsets, near.conditions.velocity)
    width = max(3, round(_LOBE * near.period / near.dt))
    power = ndimage.uniform_filter1d(flat.astype(float) ** 2, width, axis=1)
    # The gain holds down what is left of the direct wave, which moveout takes to time zero.
    power = np.median(power, axis=0) * np.clip(times, 0, None)
    quiet = np.percentile(power, 10)
    onset = np.argmax(power >= min(0.04 * power.max() + 8 * quiet, power.max()))
    peak = onset + np.argmax(power[onset : onset + round(_RISE * near.period / near.dt) + 1])
    around = slice(max(peak - width, 0), peak + width + 1)
    return float(max(np.average(times[around], weights=power[around] ** 2 + 1e-300), near.dt))
