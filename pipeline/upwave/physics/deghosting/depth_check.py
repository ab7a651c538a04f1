"""Tests a stated towing depth against the ghost notches and the direct wave in the data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Real
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import (
    FEWEST_TRACES,
    Block,
    Gather,
    Side,
    depths_by_trace,
    with_period,
)
from upwave.physics.deghosting.depth_from_notches import Notches
from upwave.physics.direct_wave.shallow_fit import seabed_path
from upwave.physics.direct_wave.water_bottom_pick import near_traces

_WINDOW_PERIODS = 12  # Of the mean frequency: long enough to resolve notches, but not the bubble.
_DIRECT_PERIODS = (-1, 4)  # The direct wave's window, about its arrival.
_BAND_FLOOR = 1e-2  # Spectra are compared where the power is above this share of its peak.
_NOTCH_FILL = 0.05  # The power left in a notch, against a |G|² that runs from 0 to 4.
_TELLING = 0.35  # The RMS change of log power (1.5 dB) that geology and guns do not explain.
_LOUD = 10.0  # A direct wave has this many times the power of a typical window.
_SIGNAL_FLOOR = 2e-3  # Notches are sought where the power is above this share of its peak.
_ABOVE_NOISE = 5.0  # And above this many times the noise.
_VISIBLE = 0.4  # The RMS ripple of log power that a ghost must make there, to be missed.
_ABSENT = 0.27  # Field records show 0.3 to 1.2 of that ripple, and a wrong depth mostly less.
_PRESENT = 0.7  # The share of it that confirms a depth.
_SHALLOWEST = 0.02  # Mean wavelengths. Nothing is towed where its ghost takes away 12 dB or more.
_TOLERANCE = 0.12  # A stated depth may be out by this share, with waves and a drifting cable.
_TREND_TERMS = 4  # Of the polynomial that stands for the wavelet's log spectrum.
_MOST_RELIEF = 0.3  # Of its mean depth. A cable that is less level has no notches of its own.
_PLAIN = 0.6  # The share of the ripple that a ghost must explain to contradict the headers alone.
_RINGING = 0.35  # Of the water's depth. The water layer's ringing looks like a ghost from deeper.
_SAME_DEPTH = np.log(1.3)  # Depths this near are one: notches rise with the angle of arrival.


def has_neighbours_depth(shot: Gather, neighbours: Sequence[Gather], side: Side) -> bool | None:
    """Whether a shot was towed as its neighbours were, although its stated depth differs.

    Were the stated depth right, its spectrum would differ from theirs by the ratio of the two
    ghosts, both in the reflections and in the direct wave. The wavelet and the earth cancel.

    Parameters
    ----------
    shot, neighbours : Gather
        The near traces of each.
    side : {"receiver", "source"}
        Whose depth differs.

    Returns
    -------
    bool or None
        None if the two depths would give too nearly the same data.
    """
    period = _mean_period(neighbours[0])
    verdicts = []
    for spectrum, direct in ((_reflection_power, False), (_direct_power, True)):
        ours, theirs = spectrum(shot, period), [spectrum(other, period) for other in neighbours]
        if not all(power.any() for power in theirs):
            continue
        theirs = [power + 1e-9 * power.max() for power in theirs]
        usual = np.exp(np.log(theirs).mean(axis=0))
        frequencies = np.linspace(0, 0.5 / shot.dt, len(usual))
        signal = frequencies[usual > _BAND_FLOOR * usual.max()]
        band = (frequencies >= signal[0]) & (frequencies <= signal[-1]) & (frequencies > 0)
        seen = np.log(ours + 1e-9 * usual.max())[band] - np.log(usual)[band]
        ghosts = [_log_ghost(g, side, frequencies[band], direct) for g in (shot, neighbours[0])]
        expected = ghosts[0] - ghosts[1]
        if not direct:
            seen, expected = seen - seen.mean(), expected - expected.mean()
        if _rms(expected) > _TELLING:
            scatter = float(np.log(theirs[0] / theirs[-1])[band].std())
            limits = 0.5 * _rms(expected), _rms(seen - expected), _TELLING + 2 * scatter
            verdicts.append(_rms(seen) < min(limits))
    return all(verdicts) if verdicts else None


def _rms(values: Real) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean_period(gather: Gather) -> float:
    power = (abs(fft.rfft(gather.traces.astype(float))) ** 2).sum(axis=0)
    mean = np.average(fft.rfftfreq(len(gather.times), gather.dt), weights=power + 1e-300)
    return 1 / max(float(mean), 1 / (len(gather.times) * gather.dt))


def _windows(gather: Gather, seconds: float) -> tuple[Real, int]:
    """Every window [trace, start, sample] of the live traces, and their length."""
    size = int(np.clip(seconds / gather.dt, 4, len(gather.times)))
    traces = gather.traces[gather.live].astype(float)
    return np.lib.stride_tricks.sliding_window_view(traces, size, axis=1), size


def _reflection_power(gather: Gather, period: float) -> Real:
    """The mean spectrum of the louder windows, each scaled to one power."""
    windows, size = _windows(gather, _WINDOW_PERIODS * period)
    power = abs(fft.rfft(windows[:, :: max(1, size // 4)] * np.hanning(size))) ** 2
    energy = power.sum(axis=2)
    loud = (energy >= np.median(energy, axis=1, keepdims=True)) & (energy > 0)
    return (power[loud] / energy[loud][:, None]).sum(axis=0)


def _direct_power(gather: Gather, period: float) -> Real:
    """The mean spectrum of the direct wave, or zeros if nothing stands out at its time."""
    early, late = (periods * period for periods in _DIRECT_PERIODS)
    windows, size = _windows(gather, late - early)
    arrivals = gather.offsets[gather.live] / gather.conditions.velocity + early - gather.start
    starts = np.clip(np.rint(arrivals / gather.dt).astype(int), 0, windows.shape[1] - 1)
    direct = windows[np.arange(len(starts)), starts]
    typical = np.median(np.mean(windows[:, ::size] ** 2, axis=2))
    present = np.mean(direct**2) > _LOUD * typical and arrivals.min() > 2 * early
    return present * (abs(fft.rfft(direct * np.hanning(size))) ** 2).mean(axis=0)


def _log_ghost(gather: Gather, side: Side, frequencies: Real, direct: bool) -> Real:
    """The log power of one side's vertical ghost, or of the direct wave's own."""
    source, receivers = gather.source[2], gather.receivers[gather.live, 2]
    offsets = gather.offsets[gather.live]
    if direct:
        paths = np.hypot(offsets, source + receivers) - np.hypot(offsets, source - receivers)
    else:
        paths = 2 * depths_by_trace(gather, side)[gather.live]
    phases = 2 * np.pi * np.outer(paths / gather.conditions.velocity, frequencies)
    power = (2 - 2 * np.cos(phases)).mean(axis=0)
    return np.log(power + _NOTCH_FILL * min(power.max() / 4, 1) + 1e-300)


@dataclass(frozen=True)
class Contradiction:
    """The `stated` depth of a side does not show. `found` is another that does, in metres."""

    side: Side
    stated: float
    found: float | None


def contradicted_depths(shots: Sequence[Gather], sides: Sequence[Side]) -> list[Contradiction]:
    """The stated depths that the notches in some shots of one survey contradict.

    A depth is contradicted if its notches lie in the signal's band and are not there. One whose
    notches lie above the band is contradicted by a plain ghost that neither stated depth explains,
    or by being a fiftieth of the mean wavelength.

    Parameters
    ----------
    shots : sequence of Gather
        Each on one cable, and all with the same channels.
    sides : sequence of {"receiver", "source"}
        The sides whose ghosts the data should hold.
    """
    block = with_period(Block.of(shots))
    band = useful_band(block.traces[block.live], block.dt)
    stated: dict[Side, float] = {
        "source": float(block.sources[:, 2].mean()),
        "receiver": float(block.receivers[..., 2].mean()),
    }
    each = [Notches.of_shots(Block.of([shot]), "receiver", band)[0] for shot in block]
    notches = Notches.pooled([one for one in each if one.power.shape == each[0].power.shape])
    strangers = {
        depth: evidence
        for depth, evidence in notches.ghosts().items()
        if all(abs(np.log(depth / known)) > _SAME_DEPTH for known in stated.values())
    }
    if np.ptp(block.receivers[0, :, 2]) > _MOST_RELIEF * stated["receiver"]:
        sides, strangers = [side for side in sides if side == "source"], {}
    band *= block.period
    shares = {side: _ghost_share(notches, side, depth, band) for side, depth in stated.items()}
    sure = max(shares, key=lambda side: np.nan_to_num(shares[side]))
    for side in shares if shares[sure] > _PRESENT else ():
        if abs(np.log(stated[side] / stated[sure])) > _SAME_DEPTH:
            shares[side] = _ghost_share(notches, side, stated[side], band, stated[sure])
    least = _SHALLOWEST * block.conditions.velocity * _mean_period(shots[0])
    suspects = [side for side in sides if shares[side] < _ABSENT or stated[side] < least]
    plain = [depth for depth, evidence in strangers.items() if evidence > _PLAIN]
    if not suspects and plain and min(plain) < _RINGING * _water_depth(block):
        # The ghost that shows is more often the cable's, which is the deeper.
        suspects = sorted(side for side in sides if not shares[side] > _PRESENT)[:1]
    return [Contradiction(side, stated[side], next(iter(strangers), None)) for side in suspects]


def _water_depth(block: Block) -> float:
    """In metres, or less where the water is deep."""
    shot = block.gather(int(np.argmax(block.live.sum(axis=1))))
    near = near_traces(shot, 4 * FEWEST_TRACES, least=1.0)
    return (
        seabed_path(near) / 2
        if len(near.live) >= FEWEST_TRACES and np.ptp(near.offsets)
        else np.inf
    )


def _ghost_share(
    notches: Notches, side: Side, depth: float, band: float, beside: float = 0.0
) -> float:
    """How much of a depth's ripple is in the log power: 1 for all, and 0 for none.

    It is NaN if the ghost would leave no mark within the signal's band. `band` is in cycles a
    period, and `beside` is the depth of another ghost that is known to be there.
    """
    q = np.linspace(0, band, notches.power.shape[1], endpoint=False)
    total = ndimage.uniform_filter1d(notches.power.sum(axis=0), 1 + len(q) // 32)
    noise = total[total.argmax() :].min()
    signal = q[(total > max(_SIGNAL_FLOOR * total.max(), _ABOVE_NOISE * noise)) & (q > 0)]
    if signal.size <= 4 * _TREND_TERMS:
        return np.nan
    inside = (q >= signal[0]) & (q <= signal[-1])
    x = q[inside] / signal[-1]
    other = np.log(
        2 - 2 * np.cos(4 * np.pi * q[inside] * beside / notches.wavelength) + _NOTCH_FILL
    )
    columns = [np.vander(x, _TREND_TERMS), np.log(x), *([other] if beside else [])]
    trends = np.linalg.qr(np.column_stack(columns))[0]
    trials = depth * np.linspace(1 - _TOLERANCE, 1 + _TOLERANCE, 49)[:, None]
    products, norms, weights = np.zeros(len(trials)), np.zeros(len(trials)), 0.0
    for power, relief in zip(notches.power, notches.relief * (side == "receiver"), strict=True):
        level = np.log(power[inside] + 1e-9 * total.max())
        ghosts = 2 - 2 * np.cos(4 * np.pi * q[inside] * (trials + relief) / notches.wavelength)
        ripples = np.log(ghosts + _NOTCH_FILL)
        ripples -= ripples @ trends @ trends.T
        weight = float(power.sum())
        products += weight * ripples @ level
        norms, weights = norms + weight * (ripples**2).sum(axis=1), weights + weight * len(level)
    visible = norms > _VISIBLE**2 * weights
    return float((products / norms).max()) if visible.all() else np.nan
