"""Parts the noise that was found from the signal under it, along the shots and the cable at once.

In each window and at each frequency, the signal is a few local plane waves across shots and
channels. With T their transform, the noise n of single traces and the noise m that has a dip along
the cable are those with the least

    Σ |T(d - n - m)|² / S + Σ |n|² / N + Σ |m|² / M.

The powers S, N and M come from the last estimate. Where no noise was found, N and M are zero, and
nothing changes. Crossing events and diffractions, which no single dip predicts, keep their size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from upwave.physics.core.arrays import Array, Complex, Mask, Real
from upwave.physics.core.tapers import fading
from upwave.physics.noise.erratic import smoothed, squared
from upwave.physics.noise.windows import Windows

# Shots from one patch to the next. A patch is twice as long.
_SHOTS = 6
# The same in channels.
_CHANNELS = 16
# Rounds in which the powers are estimated anew.
_ROUNDS = 3
# Conjugate-gradient steps in each.
_STEPS = 4
# The share of a patch's mean power that any of its waves may have. With less, the steps go astray.
_FLOOR = 0.01
# Frequencies with less than this share of the signal's greatest power are left as they were found.
_FAINT = 1e-3
# Windows and frequencies that are solved together, and over which the powers are smoothed.
_TILE = (4, 4)
_TINY = np.float32(1e-14)


@dataclass(frozen=True)
class _Frame:
    """The spectra of patches that overlap by half, along the last axis but one."""

    hop: int

    @cached_property
    def matrix(self) -> Complex:
        places = np.arange(2 * self.hop)
        window = np.sin(np.pi * (places + 0.5) / len(places)) / np.sqrt(len(places))
        return (np.exp(-1j * np.pi * np.outer(places, places) / self.hop) * window).astype("c8")

    def forward(self, values: Complex) -> Complex:
        patches = sliding_window_view(values, 2 * self.hop, axis=-2)[..., :: self.hop, :, :]
        return (self.matrix @ patches.mT).reshape(*values.shape[:-2], -1, values.shape[-1])

    def back(self, waves: Array) -> Array:
        """The adjoint, or for real powers each place's weighted sum of them."""
        matrix = self.matrix.conj().T if np.iscomplexobj(waves) else squared(self.matrix.T)
        ahead, last = waves.shape[:-2], waves.shape[-1]
        patches = matrix @ waves.reshape(*ahead, -1, 2 * self.hop, last)
        values = np.zeros((*ahead, patches.shape[-3] + 1, self.hop, last), waves.dtype)
        values[..., :-1, :, :] = patches[..., : self.hop, :]
        values[..., 1:, :, :] += patches[..., self.hop :, :]
        return values.reshape(*ahead, -1, last)


_LINE, _CABLE = _Frame(_SHOTS), _Frame(_CHANNELS)


def separated(traces: Real, alone: Real, dipping: Real, live: Mask, windows: Windows) -> Real:
    """All the noise in `traces[shot, channel, time]`, from first estimates of its two kinds.

    The shots are evenly spaced, and the traces that are not `live` are unknowns.
    """
    kept, *noises = (windows.short_time(x) for x in (traces - alone - dipping, alone, dipping))
    power = squared(kept).sum(axis=(0, 1, 2))
    bins = 1 + np.flatnonzero(power >= _FAINT * power.max())[-1]
    for window, frequency in product(range(0, kept.shape[2], _TILE[0]), range(0, bins, _TILE[1])):
        tile = np.s_[..., window : window + _TILE[0], frequency : frequency + _TILE[1]]
        single, along = (noise[tile] for noise in noises)
        if single.any() or along.any():
            kept[tile] = _signal(kept[tile], single, along, live)
    return (traces - windows.from_short_time(kept)) * live[..., None]


def _signal(kept: Complex, single: Complex, along: Complex, live: Mask) -> Complex:
    """A better estimate than `kept[shot, channel, window, frequency]`."""
    hops = zip((_SHOTS, _CHANNELS), live.shape, strict=True)
    ends = [(hop, hop + -count % hop) for hop, count in hops]
    signal = _continued(kept.reshape(*live.shape, -1), live, ends)
    single, along = (np.pad(x.reshape(*live.shape, -1), [*ends, (0, 0)]) for x in (single, along))
    along = _CABLE.forward(along)
    known, recorded = (np.pad(live, ends, constant_values=x)[..., None] for x in (True, False))

    def power_of(values: Complex) -> Real:
        return smoothed(squared(values).reshape(-1, *kept.shape[2:])).reshape(values.shape)

    for _ in range(_ROUNDS):
        # Each of the two transforms shares a wave's power between two patches.
        weights = (
            _weights(4 * power_of(_waves(signal))),
            known / (power_of(single) + _TINY),
            1 / (_along_cable(squared(along)) + _TINY),
        )
        _descend([signal, single, along], weights, recorded)
    return signal[tuple(slice(first, -last) for first, last in ends)].reshape(kept.shape)


def _continued(values: Complex, live: Mask, ends: list[tuple[int, int]]) -> Complex:
    """With each gap filled from the nearest shot, and the edges carried on and faded out."""
    shots = np.arange(len(live))[:, None]
    nearest = np.argmin(abs(shots - shots.T)[..., None] + len(live) * ~live, axis=1)
    values = np.pad(np.take_along_axis(values, nearest[..., None], 0), [*ends, (0, 0)], "edge")
    line, cable = (
        np.concatenate([fading(first)[::-1], np.ones(count, np.float32), fading(last)]) ** 2
        for (first, last), count in zip(ends, live.shape, strict=True)
    )
    return values * np.outer(line, cable)[..., None]


def _waves(values: Complex) -> Complex:
    return _along_line(_LINE.forward, _CABLE.forward(values))


def _along_line(transform: Callable[[Array], Array], values: Array) -> Array:
    return transform(values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _along_cable(power: Real) -> Real:
    """M. A wave train keeps its dip from patch to patch, also where the signal hid it."""
    patches = power.reshape(len(power), -1, 2 * _CHANNELS, power.shape[-1])
    around = abs(ndimage.uniform_filter1d(patches, 3, axis=1))
    return 2 * (power + around.reshape(power.shape))


def _weights(power: Real) -> Real:
    """1 / S, from the `power` of the signal's local plane waves."""
    patches = power.reshape(
        len(power) // (2 * _SHOTS), 2 * _SHOTS, -1, 2 * _CHANNELS, power.shape[-1]
    )
    floor = _FLOOR * patches.mean(axis=(1, 3), keepdims=True) + _TINY
    return (1 / (patches + floor)).reshape(power.shape)


def _descend(values: list[Complex], weights: tuple[Real, Real, Real], recorded: Mask) -> None:
    """Conjugate gradients on each plane's n and m. `values` holds the signal, n and m."""

    def slopes(signal: Complex, single: Complex, along: Complex) -> tuple[Complex, Complex]:
        misfit = _CABLE.back(_along_line(_LINE.back, weights[0] * _waves(signal)))
        return weights[1] * single - misfit, weights[2] * along - _CABLE.forward(misfit * recorded)

    def dot(these: Sequence[Complex], those: Sequence[Complex]) -> Real:
        pairs = zip(these, those, strict=True)
        sums = sum(np.einsum("ijk,ijk->k", a.view("f4"), b.view("f4")) for a, b in pairs)
        return np.asarray(sums).reshape(-1, 2).sum(axis=1)

    diagonal = _along_line(_LINE.back, weights[0])
    scales = 1 / (_CABLE.back(diagonal) + weights[1]), 1 / (diagonal + weights[2])
    gradient = slopes(*values)
    way, size = [np.zeros_like(x) for x in gradient], np.ones(1, np.float32)
    for _ in range(_STEPS):
        scaled = [scale * part for scale, part in zip(scales, gradient, strict=True)]
        last, size = size, dot(gradient, scaled)
        way = [size / (last + _TINY) * old - new for old, new in zip(way, scaled, strict=True)]
        move = [-way[0] - recorded * _CABLE.back(way[1]), *way]
        bend = slopes(*move)
        step = size / (dot(way, bend) + _TINY)
        for part, change in zip((*values, *gradient), (*move, *bend), strict=True):
            part += step * change
