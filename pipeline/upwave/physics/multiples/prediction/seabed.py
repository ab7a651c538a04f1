"""The seabed's time under each shot, in water of any depth.

Where its reflection reaches the near traces steeply, a pick gives it. The shallower the water is
against the near offset, the more it comes from the period at which the record rings instead.
"""

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.frequency_axis import FrequencyAxis
from upwave.physics.core.gather import Block, Gather, subset
from upwave.physics.core.tapers import fade
from upwave.physics.direct_wave.water_bottom_pick import nearest_traces, seabed_peak_time
from upwave.physics.interpolation.water_nmo import moved_out
from upwave.physics.multiples.prediction.offset_regularisation import near_depths
from upwave.physics.multiples.prediction.water_layer import SPAN, NearTraces, WaterLayer
from upwave.physics.multiples.subtraction.balance import BACKGROUND

# The sines of the reflection's angle at the near trace, between which the pick gives way.
_PICKED = 0.36, 0.46
# Periods by which the reflection may lie ahead of the pick, as a wavelet may peak that late.
_AHEAD = 5.0
# A guess that the wavelet peaks later than so many periods may be of its bubble.
_PROMPT = 3.0
# Periods by which the reflection may lie behind, as a refraction may be picked.
_BEHIND = 1.5
# Periods of two-way time. The ringing of less water can pass for the wavelet's own lobes.
THINNEST = 1.5
# The near traces that are used.
_TRACES = 12
# The depths at which the near traces' moveout is tried.
_TRIED = 20
# What a depth gains in correlation if it is the headers'.
_SOUNDED = 0.4
# The same if its reflection is not behind the pick, as a refraction is seldom picked.
_UNREFRACTED = 0.3
# Periods behind the pick by which that gain has gone.
_PICK_ERROR = 0.4
# The relative error of the headers' depth, from tides and slopes.
_SOUNDING_ERROR = 0.1


def water_times(block: Block, delay: float, soundings: Real | None = None) -> Real:
    """Each shot's zero-offset time of the seabed's reflection, from the wavelet's peak; 0 if dead.

    That peak comes `delay` after the shot. `soundings` are the headers' water depths, or 0.
    """
    alive = np.flatnonzero(block.live.any(axis=1))
    times = np.zeros(len(block))
    if not alive.size:
        return times
    soundings = times.copy() if soundings is None else soundings
    picks, rung, shares = np.transpose(
        [_estimates(block.gather(shot), delay, soundings[shot]) for shot in alive.tolist()]
    )
    # One shot can ring a cycle off, but the seabed does not jump.
    times[alive] = picks + shares * (ndimage.median_filter(rung, 5, mode="nearest") - picks)
    return times


def ringing_time(gather: Gather, delay: float, latest: float, sounding: float = 0.0) -> float:
    """The seabed's time from the ringing alone, where a mute up to `latest` has hidden it."""
    near, period, velocity = _near(gather), gather.period, gather.conditions.velocity
    lags = THINNEST * period + np.arange(0, latest + period, period / 64)
    scores = _ringing(near, delay, period, lags) + _sounded(lags, 2 * sounding / velocity)
    return max(float(lags[np.argmax(scores)] - near_depths(gather) / velocity), gather.dt)


def in_the_gap(block: Block, seabed: Real) -> Mask:
    """The shots whose `seabed` reaches the cable only at angles too wide to be picked."""
    direct = np.where(block.live, block.offsets, block.offsets.max()).min(axis=1)
    direct /= block.conditions.velocity
    return np.asarray(direct > _PICKED[1] * np.hypot(direct, seabed))


def wavelet_time(gather: Gather, axis: FrequencyAxis, guess: float, sounding: float = 0.0) -> float:
    """When the wavelet peaks: as the water layer shows where it is modelled, or the `guess`."""
    # A signature may come with any time origin, and so late a one would misplace the seabed.
    guess = guess if guess < _AHEAD * gather.period else 0.0
    prompt = 0 < guess < _PROMPT * gather.period
    _, rung, share = _estimates(gather, guess if prompt else 0.0, sounding)
    signature = seabed_signature(gather, axis, rung, 0.0) if share else None
    if signature is None:
        return guess
    times = gather.period * np.linspace(0, _AHEAD, 200)
    turns = np.exp(1j * np.outer(times, axis.omega))
    return float(times[np.argmax(abs(turns @ (signature * axis.frequencies)))])


def seabed_signature(
    gather: Gather, axis: FrequencyAxis, seabed: float, delay: float
) -> Complex | None:
    """The spectrum of the wavelet that the water layer's events show, of uncertain size.

    It is None where the water is too deep for them to be modelled.
    """
    near, depths = _near(gather), near_depths(gather)
    if not _share(near.offsets[0] / gather.conditions.velocity, seabed):
        return None
    spectra = axis.forward(near.traces)
    traces = NearTraces(spectra, near.offsets, depths, gather.period, axis, gather.conditions)
    return WaterLayer.fitted(traces, seabed, delay).signature


def _share(direct: float, seabed: float) -> float:
    """From 0 where the reflection can be picked on a trace `direct` seconds out, to 1."""
    return 1 - float(fade((direct / np.hypot(direct, seabed) - _PICKED[0]) / np.ptp(_PICKED)))


def _near(gather: Gather) -> Gather:
    near = nearest_traces(gather, len(gather.live))
    count = max(int(np.searchsorted(near.offsets, SPAN * near.offsets[0])), _TRACES)
    return subset(near, slice(0, count, -(-count // _TRACES)))


def _estimates(gather: Gather, delay: float, sounding: float) -> tuple[float, float, float]:
    """The picked time, that from the ringing, and the latter's share."""
    pick, velocity = seabed_peak_time(gather, delay), gather.conditions.velocity
    near, period, depths = _near(gather), gather.period, near_depths(gather)
    direct, sounded = near.offsets[0] / velocity, 2 * sounding / velocity
    shallowest = min(pick, max(sounded - depths / velocity, 0) if sounding > 0 else pick)
    if not _share(direct, shallowest) or len(near.live) < 3:
        return pick, pick, 0.0
    # Two-way times of the whole layer: around the pick, and around the headers' depth.
    arrivals = np.maximum(np.hypot(pick, direct) + period * np.array([-_AHEAD, _BEHIND]), direct)
    ranges = [np.sqrt(arrivals**2 - direct**2) + depths / velocity]
    if sounding > 0:
        ranges.append(sounded * (1 + 2 * _SOUNDING_ERROR * np.array([-1, 1])))
    # The layer is deeper than the cable, and a shorter one could not be told from the wavelet.
    least = max(2.2 * near.receivers[:, 2].mean() / velocity, 0.4 * period)
    best = []
    for first, last in np.maximum(ranges, least):
        lags = np.arange(first, last + period / 8, period / 64)
        scores = _ringing(near, delay, period, lags) + _moveout(near, depths, period, lags)
        behind = np.hypot(lags - depths / velocity, direct) - np.hypot(pick, direct)
        scores += _UNREFRACTED * fade(behind / (_PICK_ERROR * period))
        scores += _sounded(lags, sounded)
        best.append((scores.max(), lags[np.argmax(scores)]))
    rung = max(float(max(best)[1] - depths / velocity), near.dt)
    return pick, rung, _share(direct, min(pick, rung) if sounding > 0 else pick)


def _sounded(lags: Real, sounded: float) -> Real:
    """What each two-way time gains by the headers' own, which is 0 if they have none."""
    if sounded <= 0:
        return 0 * lags
    return _SOUNDED * np.exp(-0.5 * ((lags / sounded - 1) / _SOUNDING_ERROR) ** 2)


def _ringing(near: Gather, delay: float, period: float, lags: Real) -> Real:
    """The correlation of the log spectrum with the ripple -cos(ω lag) of a layer that rings."""
    times, velocity = near.times - delay, near.conditions.velocity
    traces = near.traces / abs(near.traces).max()
    flat = moved_out(traces, times, near.offsets, 0 * near.offsets, velocity)
    width = max(3, round(BACKGROUND * period / near.dt))
    power = abs(ndimage.uniform_filter1d(np.mean(flat.astype(float) ** 2, axis=0), width))
    flat = flat / np.sqrt(power + 10 * np.quantile(power, 0.1) + 1e-7 * power.max() + 1e-300)
    # Wide angles hold the guided waves, and are stretched.
    flat *= fade(2 - times * velocity / (near.offsets[:, None] + velocity * near.dt))
    size = fft.next_fast_len(2 * len(times), real=True)
    cycles = fft.rfftfreq(size, near.dt) * period
    cycles = cycles[cycles < 3]
    spectrum = np.mean(abs(fft.rfft(flat, size)[:, : len(cycles)]) ** 2, axis=0)
    step = cycles[1]
    fine = ndimage.gaussian_filter1d(spectrum, max(0.05 * period / lags[-1] / step, 0.5))
    logs = np.log(fine + 1e-6 * fine.max() + 1e-300)
    weights = fade(cycles - 1.5) * (1 - fade(4 * cycles))
    for _ in range(2):
        smooth, total = ndimage.gaussian_filter1d([weights * logs, weights], 0.3 / step)
        logs = logs - smooth / (total + 1e-9)
    shapes = -np.cos(np.outer(2 * np.pi * lags / period, cycles).astype(np.float32))
    return shapes @ (weights * logs) / np.sqrt(0.5 * weights.sum() * (weights @ logs**2) + 1e-300)


def _moveout(near: Gather, depths: float, period: float, lags: Real) -> Real:
    """The share of the near traces that a usual seabed at each of these times would explain."""
    axis = FrequencyAxis.fitting(near.traces.shape[1], near.dt, start=near.start, decay=4.0)
    spectra = axis.forward(near.traces / abs(near.traces).max())
    traces = NearTraces(spectra, near.offsets, depths, period, axis, near.conditions)
    tried, usual = np.linspace(lags[0], lags[-1], _TRIED), (np.array([0.3]), np.array([1.04]))
    shares = [traces.explained(0.5 * near.conditions.velocity * lag, *usual)[0] for lag in tried]
    return np.interp(lags, tried, shares)
