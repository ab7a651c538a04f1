"""Finds a towing depth from the notches that its ghost leaves.

At every angle a ghost has its notches at q = nπ/z. Power summed over plane waves of one q is
therefore a smooth function times |1 - exp(-2iqz)|², and its logarithm is fitted as such. Here q is
counted in hertz, as the frequency cq/2π of a vertical wave.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft, ndimage

from upwave.physics.arrays import Complex, Mask, Real
from upwave.physics.gather import Block, Gather, Side
from upwave.physics.spectra import useful_band
from upwave.physics.water_moveout import filled

_STEP = 0.5
_LOWEST = 10.0
_DEPTHS = np.geomspace(2.0, 60.0, 700)
# Steeper waves alias, and their angle changes with the dip of the earth.
_STEEPEST_SINE, _CROSSLINE_SINE = 0.5, 0.25
# How far notches may be filled in, against a |G|² that runs from 0 to 4.
_FILLS = (0.004, 0.02, 0.1, 0.4)
_SECTION_RELIEF, _SECTION_TRACES = 1.5, 24
# The share of the spectrum's ripple that a ghost must explain, and must to overrule a header by far.
_EVIDENCE, _STRONG_EVIDENCE = 0.25, 0.6
_NEAR = np.log(1.35)


@dataclass(frozen=True, eq=False)
class Notches:
    """`power[section, q]` on sections of a cable, which lie `relief[section]` below its mean."""

    power: Real
    relief: Real
    velocity: float

    @classmethod
    def of_shots(cls, block: Block, side: Side, band: float, origin: float = 0.0) -> list[Self]:
        """One for each shot of the block, each of unit power unless it has nothing to show."""
        depths = known_depths(block, side)
        shape = depths.mean(axis=0) - depths.mean() if side == "receiver" else np.zeros(1)
        channels = block.traces.shape[1]
        trend = ndimage.uniform_filter1d(np.broadcast_to(shape, channels), _SECTION_TRACES)
        count = min(np.ceil(np.ptp(trend) / _SECTION_RELIEF), channels // _SECTION_TRACES)
        sections = np.array_split(np.arange(channels), max(1, int(count)))
        power = np.zeros((len(block), len(sections), int(band / _STEP)))
        relief = np.zeros(len(sections))
        windowed = [_steep_waves(gather, origin) for gather in block]
        for index, section in enumerate(sections):
            energy = sum((traces[section] ** 2).sum(axis=1, dtype=float) for traces in windowed)
            relief[index] = np.average(trend[section], weights=energy + 1e-300)
            waves = [_plane_waves(traces[section], block.dt, band) for traces in windowed]
            for shot, gather in enumerate(block):
                kx = 2 * np.pi * fft.fftfreq(len(waves[shot]), gather.spacing or 1.0)[:, None]
                if side == "source":
                    kx = _source_wavenumbers(block, waves, shot, kx)
                power[shot, index] = _by_q(waves[shot], kx, gather, power.shape[-1])
        power /= power.sum(axis=(1, 2), keepdims=True) + 1e-300
        return [cls(one, relief, block.conditions.velocity) for one in power]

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
        strong = [z for z in found if found[z] > _STRONG_EVIDENCE]
        if not other and len(strong) == 2:
            return max(strong) if side == "receiver" else min(strong)
        if not other and side == "source":
            return None
        return next(iter(strong if expected else found), None)

    def ghosts(self) -> dict[float, float]:
        """Up to two depths, the plainer first, with the share of the ripple that each explains."""
        fit = _Fit(self)
        first, evidence = fit.best()
        second, second_evidence = fit.best(first)
        if second_evidence > _EVIDENCE:
            first, evidence = fit.best(second)
            second, second_evidence = fit.best(first)
        both = {first[0]: evidence, second[0]: second_evidence}
        return {depth: share for depth, share in both.items() if share > _EVIDENCE}


class _Fit:
    """The log power of each section where it is above the noise, less its smooth trend."""

    def __init__(self, notches: Notches) -> None:
        self.sections = []
        q = _STEP * np.arange(notches.power.shape[1])
        for power, relief in zip(notches.power, notches.relief, strict=True):
            usable, noise = _above_noise(power, q)
            if usable.sum() * _STEP >= 20 and power.sum() > 1e-3 * notches.power.sum():
                x = q[usable] / q[usable][-1]
                trends = np.linalg.qr(np.column_stack([np.vander(x, 5), np.log(x)]))[0]
                level = np.log(np.maximum(power[usable] - noise, noise))
                self.sections.append(
                    (4 * np.pi * q[usable] / notches.velocity, relief, trends, level)
                )

    def best(self, beside: tuple[float, float] | None = None) -> tuple[tuple[float, float], float]:
        """The (depth, fill) that fits best `beside` another ghost, and the share it explains."""
        if not self.sections:
            return (0.0, 1.0), 0.0
        misfit, ripple = self._misfits(_DEPTHS, beside)
        depths = _DEPTHS[misfit.min(axis=0).argmin()] * np.linspace(0.994, 1.006, 25)
        misfit, _ = self._misfits(depths, beside)
        fill, index = np.unravel_index(misfit.argmin(), misfit.shape)
        # Chance explains less of several sections than of one.
        evidence = (1 - misfit.min() / ripple) * np.sqrt(len(self.sections))
        return (float(depths[index]), _FILLS[fill]), float(evidence)

    def _misfits(self, depths: Real, beside: tuple[float, float] | None) -> tuple[Real, float]:
        misfit, ripple = np.zeros((len(_FILLS), len(depths))), 0.0
        fills = np.array(_FILLS, np.float32)[:, None, None]
        shows = np.zeros(len(depths), bool)
        for turns, relief, trends, level in self.sections:
            if beside:
                level = level - np.log(2 - 2 * np.cos(turns * beside[0]) + beside[1])
            phase = (turns * (depths[:, None] + relief)).astype(np.float32)
            rest = level - np.log(2 - 2 * np.cos(phase) + fills)
            misfit += (rest**2).sum(axis=-1) - ((rest @ trends) ** 2).sum(axis=-1)
            # No spectrum is smoother than this, so that a fit to rounding errors proves nothing.
            ripple += max(level @ level - ((level @ trends) ** 2).sum(), 0.02 * len(level))
            shows |= phase[:, -1] > 2.08 * np.pi
        return np.where(shows, misfit, ripple), ripple


def known_depths(block: Block, side: Side) -> Real:
    """One side's depths, with any zeros among them replaced by the others' median."""
    depths = (block.sources if side == "source" else block.receivers)[..., 2]
    given = depths > 0
    return np.where(given, depths, np.median(depths[given]) if given.any() else 0.0)


def estimate_depth(gather: Gather, side: Side = "receiver") -> float | None:
    """The depth of the source, or the mean depth of the cable, as the ghost's notches show it.

    Fits log|1 - exp(-2iqz)|² and a smooth trend to the log power of the steep plane waves. The
    gather's own depths may be wrong or zero; they give the cable's shape, and tell the two ghosts
    apart. Returns None where no notch lies in the signal's band.
    """
    block = Block.of([gather])
    notches = Notches.of_shots(block, side, useful_band(gather.traces, gather.dt))[0]
    other: Side = "source" if side == "receiver" else "receiver"
    return notches.depth(side, known_depths(block, side).mean(), known_depths(block, other).mean())


def _gap(depth: float, expected: float) -> float:
    return abs(np.log(depth / expected)) if expected > 0 else np.inf


def _steep_waves(gather: Gather, origin: float) -> Real:
    """The part of the record that arrives steeply and in the cable's plane, gained by t."""
    reach = gather.conditions.velocity * np.maximum(gather.times - origin, 1e-3)
    inline = (_STEEPEST_SINE - gather.offsets[:, None] / reach) / 0.2
    crossline = (_CROSSLINE_SINE - abs(gather.across)[:, None] / reach) / 0.1
    end = (gather.times[-1] - gather.times) / 0.2
    taper = np.sin(0.5 * np.pi * np.clip(np.minimum(np.minimum(inline, crossline), end), 0, 1)) ** 2
    return filled(gather, origin) * (taper * reach).astype(np.float32)


def _plane_waves(traces: Real, dt: float, band: float) -> Complex:
    count, samples = traces.shape
    edge = np.minimum(np.arange(count), np.arange(count)[::-1]) + 1
    taper = np.sin(0.5 * np.pi * np.minimum(edge / 9, 1), dtype=np.float32) ** 2
    length = _length(samples, dt)
    scaled = traces * (taper[:, None] / (abs(traces).max() or 1))
    spectra = fft.rfft(scaled, length)[:, : int(band * length * dt) + 1]
    return fft.fft(spectra, fft.next_fast_len(2 * count), axis=0)


def _length(samples: int, dt: float) -> int:
    return fft.next_fast_len(max(samples, int(np.ceil(1 / (_STEP * dt)))), real=True)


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
    if abs(source) < 1 or abs(cable / source - 1) > 0.2:
        return kx
    turn = ndimage.uniform_filter(waves[pair[1]] * waves[pair[0]].conj(), (3, 21))
    return kx - np.angle(turn) / source


def _by_q(waves: Complex, kx: Real, gather: Gather, bins: int) -> Real:
    frequency = np.arange(waves.shape[1]) / (_length(len(gather.times), gather.dt) * gather.dt)
    lateral = abs(kx) * gather.conditions.velocity / (2 * np.pi)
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
    signal = q[(smooth > 4 * noise) & (q >= _LOWEST)]
    if not signal.size:
        return np.zeros(len(q), bool), 0.0
    return (q >= signal[0]) & (q <= signal[-1]), noise / 2
