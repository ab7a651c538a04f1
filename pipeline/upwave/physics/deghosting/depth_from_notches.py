"""Finds a towing depth from the notches that its ghost leaves.

At every angle a ghost has its notches at q = nπ/z. Power summed over plane waves of one q is
therefore a smooth function times |1 - exp(-2iqz)|², and its logarithm is fitted as such. Here q is
counted as the frequency cq/2π of a vertical wave, in cycles a dominant period.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Mask, Real
from upwave.physics.core.frequency_axis import useful_band
from upwave.physics.core.gather import Block, Gather, Side, with_period
from upwave.physics.interpolation.water_nmo import filled

# Cycles a period between the bins of q.
_STEP = 0.0135
# Cycles a period. Lower frequencies hold swell and the bubble's ripple.
_LOWEST = 0.27
# Cycles a period: the narrowest band in which a ripple can be told from a trend.
_NARROWEST = 0.54
# The trial depths in wavelengths, 0.5% apart.
_DEPTHS = np.geomspace(0.05, 1.75, 730)
# Periods over which a trace's power is measured, and its end is tapered.
_SPAN = 7.5
# The sine of the widest angle used. Wider ones alias, and change with the earth's dip.
_STEEPEST_SINE = 0.5
# The sine of the widest angle across the cable, which the inline wavenumber misses.
_CROSSLINE_SINE = 0.25
# Trial levels at the bottom of a notch, against a |G|² that runs from 0 to 4.
_FILLS = (0.004, 0.02, 0.1, 0.4)
# Wavelengths of slant within a section that is analysed as level.
_SECTION_RELIEF = 0.0375
# The fewest traces in a section, for it to resolve angles.
_SECTION_TRACES = 24
# The share of the spectrum's ripple that a ghost must explain.
_EVIDENCE = 0.25
# The same, for a depth far from the headers'.
_STRONG_EVIDENCE = 0.8
# The most power in a notch, as a share of its flanks'. Thin beds leave more in theirs.
_SHALLOWEST = 0.2
# Cycles a period over which the spectrum is smoothed, to remove the bubble's ripple.
_SMOOTHING = 0.04
# The RMS of the log power below which a spectrum counts as smooth.
_LEAST_RIPPLE = 0.1
# The log of the ratio within which a depth is taken for the expected one.
_NEAR = np.log(1.35)

# A depth, and how far its notches are filled in.
_Ghost = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Notches:
    """`power[section, q]` on sections of a cable, which lie `relief[section]` below its mean."""

    power: Real
    relief: Real
    wavelength: float

    @classmethod
    def of_shots(cls, block: Block, side: Side, band: float, origin: float = 0.0) -> list[Self]:
        """One for each shot of the block, each of unit power unless it has nothing to show."""
        block = with_period(block)
        depths = known_depths(block, side)
        shape = depths.mean(axis=0) - depths.mean() if side == "receiver" else np.zeros(1)
        channels = block.traces.shape[1]
        trend = ndimage.uniform_filter1d(np.broadcast_to(shape, channels), _SECTION_TRACES)
        count = np.ceil(np.ptp(trend) / (_SECTION_RELIEF * block.wavelength))
        count = min(count, channels // _SECTION_TRACES)
        sections = np.array_split(np.arange(channels), max(1, int(count)))
        power = np.zeros((len(block), len(sections), int(band * block.period / _STEP)))
        relief = np.zeros(len(sections))
        windowed = [_steep_waves(gather, origin) for gather in block]
        for index, section in enumerate(sections):
            energy = sum((traces[section] ** 2).sum(axis=1, dtype=float) for traces in windowed)
            relief[index] = np.average(trend[section], weights=energy + 1e-300)
            waves = [_plane_waves(traces[section], block, band) for traces in windowed]
            for shot, gather in enumerate(block):
                kx = 2 * np.pi * fft.fftfreq(len(waves[shot]), gather.spacing or 1.0)[:, None]
                if side == "source":
                    kx = _source_wavenumbers(block, waves, shot, kx)
                power[shot, index] = _by_q(waves[shot], kx, gather, power.shape[-1])
        power /= power.sum(axis=(1, 2), keepdims=True) + 1e-300
        return [cls(one, relief, block.wavelength) for one in power]

    @classmethod
    def pooled(cls, shots: Sequence[Self], weights: Real | None = None) -> Self:
        power = np.average([shot.power for shot in shots], axis=0, weights=weights)
        return replace(shots[0], power=power)

    def depth(self, side: Side, expected: float, other: float) -> float | None:
        """The mean depth of one side, or None if no notch of it shows.

        `expected` and `other` are what is known of this side's depth and the other's, or 0. With
        neither, the cable is taken to be the deeper.
        """
        found = self.ghosts()
        if other:
            theirs = [z for z in found if _gap(z, other) < min(_NEAR / 2, _gap(z, expected) - 0.05)]
            found = {z: evidence for z, evidence in found.items() if z not in theirs}
        if near := [z for z in found if _gap(z, expected) < _NEAR]:
            return min(near, key=lambda z: _gap(z, expected))
        if expected:
            (depth, _), evidence = _Fit(self).best()
            ours = any(_gap(z, depth) < _NEAR / 2 for z in found)
            return depth if ours and evidence > _STRONG_EVIDENCE else None
        strong = [z for z in found if found[z] > _STRONG_EVIDENCE]
        if not other and len(strong) == 2:
            return max(strong) if side == "receiver" else min(strong)
        return next(iter(found), None) if other or side == "receiver" else None

    def mismatch(self, depths: Real | float, with_noise: bool = False) -> Real:
        """The share of the upgoing power left in the first notch of each depth.

        It is NaN where the signal does not reach to both sides of that notch.
        """
        q = _STEP * np.arange(self.power.shape[1])
        left, upgoing = np.zeros((2, *np.shape(depths)))
        for power, relief in zip(self.power, self.relief, strict=True):
            usable, noise = _above_noise(power, q)
            if usable.any():
                notch = 0.5 / np.maximum((depths + relief) / self.wavelength, 0.05 * _DEPTHS[0])
                signal = power if with_noise else power - 2 * noise
                # One radian to either side of a notch, the ghost leaves the power as it is.
                at, below, above = (
                    _mean(signal, q, *(notch * (1 + x / (2 * np.pi)) for x in phases))
                    for phases in ((-0.1, 0.1), (-1.3, -0.7), (0.7, 1.3))
                )
                inside = (0.9 * notch > q[usable][0]) & (1.1 * notch < q[usable][-1])
                left, upgoing = left + inside * at, upgoing + inside * np.sqrt(below * above)
        return np.divide(left, upgoing, out=np.full(np.shape(depths), np.nan), where=upgoing > 0)

    def ghosts(self) -> dict[float, float]:
        """Up to two depths, the plainer first, with the share of the ripple that each explains.

        Each is judged beside the best fit to what it leaves, be that a ghost or the geology.
        """
        fit = _Fit(self)
        first, evidence = fit.best()
        if not evidence:
            return {}
        rest, share = fit.best(first, notched=False)
        if share < _EVIDENCE or _gap(rest[0], first[0]) < _NEAR / 2:
            return {first[0]: evidence} if evidence > _EVIDENCE else {}
        first, evidence = fit.best(rest)
        second, share = fit.best(first)
        plain = self.mismatch(second[0], with_noise=True) < _SHALLOWEST / 2
        apart = _gap(second[0], first[0]) > _NEAR / 2
        both = {first[0]: evidence, second[0]: share if plain and apart else 0.0}
        return {depth: share for depth, share in both.items() if share > _EVIDENCE}


class _Fit:
    """The ripple in the log power of each section, where that is above the noise."""

    def __init__(self, notches: Notches) -> None:
        self.sections, self.notches = [], notches
        q = _STEP * np.arange(notches.power.shape[1])
        for power, relief in zip(notches.power, notches.relief, strict=True):
            usable, noise = _above_noise(power, q)
            if usable.sum() * _STEP >= _NARROWEST and power.sum() > 1e-3 * notches.power.sum():
                turns = 4 * np.pi * q[usable] / notches.wavelength
                level = np.log(np.maximum(power[usable] - noise, noise))
                self.sections.append((turns, relief, _ripple_filter(q[usable]), level))

    def best(self, beside: _Ghost | None = None, notched: bool = True) -> tuple[_Ghost, float]:
        """The ghost that fits best `beside` another, and the share that it explains.

        One that is `notched` must have a deep trough at its first notch.
        """
        if not self.sections:
            return (0.0, 1.0), 0.0
        depths = _DEPTHS * self.notches.wavelength
        misfit, ripple = self._misfits(depths, beside, notched)
        depths = depths[misfit.min(axis=0).argmin()] * np.linspace(0.994, 1.006, 25)
        misfit, _ = self._misfits(depths, beside, notched)
        fill, index = np.unravel_index(misfit.argmin(), misfit.shape)
        # Chance explains less of several sections than of one.
        evidence = (1 - misfit.min() / ripple) * np.sqrt(len(self.sections))
        return (float(depths[index]), _FILLS[fill]), float(evidence)

    def _misfits(self, depths: Real, beside: _Ghost | None, notched: bool) -> tuple[Real, float]:
        misfit, ripple = np.zeros((len(_FILLS), len(depths))), 0.0
        fills = np.array(_FILLS, np.float32)[:, None, None]
        for turns, relief, to_ripple, level in self.sections:
            if beside:
                level = level - np.log(2 - 2 * np.cos(turns * (beside[0] + relief)) + beside[1])
            phase = (turns * (depths[:, None] + relief)).astype(np.float32)
            found = level @ to_ripple
            misfit += ((found - np.log(2 - 2 * np.cos(phase) + fills) @ to_ripple) ** 2).sum(
                axis=-1
            )
            ripple += max(found @ found, _LEAST_RIPPLE**2 * len(found))
        shows = self.notches.mismatch(depths, with_noise=True) < (_SHALLOWEST if notched else 1)
        return np.where(shows, misfit, ripple), ripple


def _ripple_filter(q: Real) -> Real:
    """The matrix that takes out the wavelet's smooth trend, and the fine ripple of its bubble."""
    x = q / q[-1]
    trends = np.linalg.qr(np.column_stack([np.vander(x, 5), np.log(x)]))[0]
    smoothing = np.exp(-0.5 * ((q[:, None] - q[::3]) / _SMOOTHING) ** 2)
    smoothing /= smoothing.sum(axis=0)
    return (smoothing - trends @ (trends.T @ smoothing)).astype(np.float32)


def known_depths(block: Block, side: Side) -> Real:
    """One side's depths, with any zeros among them replaced by the others' median."""
    depths = (block.sources if side == "source" else block.receivers)[..., 2]
    given = depths > 0
    return np.where(given, depths, np.median(depths[given]) if given.any() else 0.0)


def estimate_depth(gather: Gather, side: Side = "receiver") -> float | None:
    """Estimate the depth of the source, or the mean depth of the cable, from the ghost notches.

    Fits log|1 - exp(-2iqz)|² and a smooth trend to the log power of the plane waves within 30° of
    the vertical.

    Parameters
    ----------
    gather : Gather
        One shot on one cable. Its depths may be wrong or zero: they give the cable's shape, and
        tell the two ghosts apart.
    side : {"receiver", "source"}
        Whose depth is wanted.

    Returns
    -------
    float or None
        The depth in metres, or None if no notch lies in the signal's band.
    """
    block = Block.of([gather])
    notches = Notches.of_shots(block, side, useful_band(gather.traces, gather.dt))[0]
    other: Side = "source" if side == "receiver" else "receiver"
    return notches.depth(side, known_depths(block, side).mean(), known_depths(block, other).mean())


def _mean(power: Real, q: Real, first: Real, last: Real) -> Real:
    # Summing from the weak end keeps the notches clear of rounding.
    above = np.cumsum(power[::-1])[::-1] * _STEP
    total = np.interp(first, q - _STEP / 2, above) - np.interp(last, q - _STEP / 2, above)
    return np.maximum(total / (last - first), 0)


def _gap(depth: float, expected: float) -> float:
    return abs(np.log(depth / expected)) if min(depth, expected) > 0 else np.inf


def _steep_waves(gather: Gather, origin: float) -> Real:
    """The part of the record that arrives steeply and in the cable's plane, gained by t."""
    reach = gather.conditions.velocity * np.maximum(gather.times - origin, gather.dt / 4)
    reach, offsets, across = (x.astype(np.float32) for x in (reach, gather.offsets, gather.across))
    inline = (_STEEPEST_SINE - offsets[:, None] / reach) / 0.2
    crossline = (_CROSSLINE_SINE - abs(across)[:, None] / reach) / 0.1
    span = _SPAN * gather.period
    end = ((gather.times[-1] - gather.times) / span).astype(np.float32)
    taper = np.sin(0.5 * np.pi * np.clip(np.minimum(np.minimum(inline, crossline), end), 0, 1)) ** 2
    traces = filled(gather, origin) / (abs(gather.traces).max() or 1)
    # Stretches of mere noise would fill the notches.
    energy = ndimage.uniform_filter(traces**2, (9, round(span / gather.dt)))
    energy = np.maximum(ndimage.uniform_filter1d(energy, round(span / gather.dt)), 0) + 1e-20
    loud = energy / (energy + 10 * np.quantile(energy[::4, ::16], 0.2))
    return traces * (loud * taper * reach).astype(np.float32)


def _plane_waves(traces: Real, like: Block, band: float) -> Complex:
    count = len(traces)
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 1
    taper = np.sin(0.5 * np.pi * np.minimum(edge / 9, 1), dtype=np.float32) ** 2
    length = _length(like)
    scaled = traces * (taper[:, None] / (abs(traces).max() or 1))
    spectra = fft.rfft(scaled, length)[:, : int(band * length * like.dt) + 1]
    return fft.fft(spectra, fft.next_fast_len(2 * count), axis=0)


def _length(data: Gather | Block) -> int:
    least = int(np.ceil(data.period / (_STEP * data.dt)))
    return fft.next_fast_len(max(len(data.times), least), real=True)


def _source_wavenumbers(block: Block, waves: list[Complex], shot: int, kx: Real) -> Real:
    """Each plane wave's wavenumber along the shots, from its phase in the next shot."""
    if len(block) < 2:
        return kx
    pair = (shot, shot + 1) if shot + 1 < len(block) else (shot - 1, shot)
    gather = block.gather(shot)
    source, cable = (
        np.diff(x[list(pair), :2], axis=0)[0] @ gather.heading
        for x in (block.sources, block.receivers.mean(axis=1))
    )
    if abs(source) < 0.025 * block.wavelength or abs(cable / source - 1) > 0.2:
        return kx
    turn = ndimage.uniform_filter(waves[pair[1]] * waves[pair[0]].conj(), (3, 21))
    return kx - np.angle(turn) / source


def _by_q(waves: Complex, kx: Real, gather: Gather, bins: int) -> Real:
    frequency = np.arange(waves.shape[1]) * gather.period / (_length(gather) * gather.dt)
    lateral = abs(kx) * gather.wavelength / (2 * np.pi)
    index = np.rint(np.sqrt(np.maximum(frequency**2 - lateral**2, 0)) / _STEP).astype(int)
    steep = (lateral <= _STEEPEST_SINE * frequency) & (index < bins)
    total = np.bincount(index[steep], abs(waves[steep]) ** 2, bins)
    return total / np.maximum(np.bincount(index[steep], minlength=bins), 1)


def _above_noise(power: Real, q: Real) -> tuple[Mask, float]:
    """The range of q that holds signal, notches and all, and the noise beyond it."""
    smooth = ndimage.median_filter(power, 9, mode="nearest")
    if not smooth.any():
        return np.zeros(len(q), bool), 0.0
    noise = max(smooth[smooth.argmax() :].min(), 1e-8 * smooth.max())
    # At the top of the band, filters and earlier steps shape the noise.
    signal = q[(smooth > 4 * noise) & (q >= _LOWEST) & (q < 0.9 * q[-1])]
    if not signal.size:
        return np.zeros(len(q), bool), 0.0
    return (q >= signal[0]) & (q <= signal[-1]), noise / 2
