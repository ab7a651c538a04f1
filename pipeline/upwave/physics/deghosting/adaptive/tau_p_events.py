"""Splits a gather into local events: the peaks of τ-p transforms in overlapping windows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Indices, Real
from upwave.physics.core.gather import Gather
from upwave.physics.core.tapers import fade
from upwave.physics.deghosting.sparse.padded_grid import PaddedGrid
from upwave.physics.transforms.tau_p import TauP, energy

# Periods over which an envelope is smoothed: about a wavelet's length.
_SMOOTHING = 2.45
# Periods between the samples of the envelope that are kept.
_CELL_PERIODS = 1.0
# The most slopes in the transform, which bounds its cost.
_MOST_SLOPES = 97
# The share of the strongest energy near its time that an event needs.
_BESIDE = 0.02
# The share of the strongest energy in its window that an event needs.
_IN_WINDOW = 1e-5
# Periods past an event's ghosts for which it is cut out untapered.
_FLAT = 2.15
# Periods of taper after that.
_TAPER = 2.45
# Cycles a period from which the spectrum is whitened.
_LOWEST = 0.12
# A curved event spreads over neighbouring slopes, which its piece gathers with these weights.
_BEAM = np.array([0.25, 0.75, 1.0, 0.75, 0.25])
# The share of the peak amplitude down to which the spectrum is whitened.
_WHITENING = 0.02


@dataclass(frozen=True, eq=False)
class Events:
    """The events of a gather, in windows that have the `weights[window, trace]`.

    `of_patch` names the window that stands for each of the grid's patches. `energy` is [window,
    slope, cell], on `slopes` and on cells of `cell` seconds. Each event has its `window`, `slope`,
    `time` from the first sample, and `strength`. `pieces[event, time]` holds it as the middle of
    its window records it, tapered, and with the `gains` that widen its band. Those, and the power
    that `noise` adds to a piece's spectrum, are given at the grid's frequencies. `period` is the
    data's mean period.
    """

    grid: PaddedGrid
    weights: Real
    of_patch: Indices
    slopes: Real
    cell: float
    energy: Real
    window: Indices
    slope: Real
    time: Real
    strength: Real
    pieces: Real
    gains: Real
    noise: Real
    period: float

    @classmethod
    def of(cls, gather: Gather, grid: PaddedGrid, noise: Real) -> Self:
        """`noise` is as the grid measures it."""
        velocity, frequencies = gather.conditions.velocity, grid.axis.frequencies
        weights, of_patch = _windows(len(gather.traces), grid)
        spectra = grid.from_traces(gather.traces)
        power = (abs(spectra[gather.live]) ** 2).mean(axis=0)
        gains = _whitening(power, frequencies * grid.period)
        traces = grid.field(spectra * gains)
        aperture = 2 * grid.patches.traces * gather.spacing
        half = int(np.clip(0.6 * aperture * frequencies[-1] / velocity, 8, _MOST_SLOPES // 2))
        slopes = np.linspace(-1, 1, 2 * half + 1) / velocity
        trail = (gather.source[2] + gather.receivers[:, 2].max()) / velocity
        reach = round((trail + (_FLAT + _TAPER) * grid.period) / grid.dt)
        lags = np.arange(-reach, reach + 1)
        taper = fade(1 - (reach - abs(lags)) * grid.dt / (_TAPER * grid.period))
        smoothing = _SMOOTHING * grid.period + trail
        stride = max(1, round(_CELL_PERIODS * grid.period / grid.dt))
        cells = np.zeros((len(weights), len(slopes), -(-grid.length // stride)), np.float32)
        peaks, pieces = [], []
        for window, weight in enumerate(weights * gather.live):
            rows = np.flatnonzero(weight)
            if len(rows) < 3:
                continue
            positions = gather.along[rows] - np.average(gather.along, weights=weights[window])
            transform = TauP(positions, np.sqrt(weight[rows]), slopes, grid.length, grid.dt)
            model = transform.resolve(traces[rows], smoothing)
            envelope = energy(model, smoothing / grid.dt)
            cells[window] = envelope[:, ::stride]
            beams = ndimage.convolve1d(model, _BEAM, axis=0, mode="constant")
            for row, sample, centre, strength in _peaks(envelope, stride, grid):
                peaks.append((window, centre, sample, strength))
                pieces.append(np.take(beams[row], sample + lags, mode="wrap") * taper)
        windows, centres, samples, strengths = np.reshape(peaks, (-1, 4)).T
        noise = np.interp(frequencies, grid.patches.frequencies(grid.dt), np.median(noise, 0))
        return cls(
            grid=grid,
            weights=weights,
            of_patch=of_patch,
            slopes=slopes,
            cell=stride * grid.dt,
            energy=cells,
            window=windows.astype(int),
            slope=slopes[0] + (slopes[1] - slopes[0]) * centres,
            time=samples * grid.dt,
            strength=strengths,
            pieces=np.reshape(pieces, (-1, len(lags))).astype(np.float32),
            gains=gains,
            noise=noise * gains**2 * (taper**2).sum() / grid.patches.traces,
            period=float(power.sum() / (power @ frequencies)),
        )

    def means(self, values: Real) -> Real:
        """`values[trace]` at the middle of each window."""
        return self.weights @ values / self.weights.sum(axis=1)


def _windows(count: int, grid: PaddedGrid) -> tuple[Real, Indices]:
    """The patches' weights on the cable. A patch beyond its ends takes the last window there."""
    hop = grid.patches.traces
    starts = hop * np.arange(grid.width // hop)
    starts[starts > (count + grid.width) / 2 - hop] -= grid.width
    starts, of_patch = np.unique(np.clip(starts, -hop, count - hop), return_inverse=True)
    places = (np.arange(count) - starts[:, None] + 0.5) / (2 * hop)
    return np.where((places > 0) & (places < 1), np.sin(np.pi * places) ** 2, 0), of_patch


def _whitening(power: Real, frequencies: Real) -> Real:
    """Gains that widen the wavelet's band, too smooth to touch a notch."""
    smooth = ndimage.gaussian_filter1d(power, 0.1 * len(power), mode="nearest")
    edges = np.clip(
        np.minimum(frequencies / _LOWEST, 10 * (1 - frequencies / frequencies[-1])), 0, 1
    )
    gains = np.sin(np.pi / 2 * edges) ** 2 / np.sqrt(smooth / smooth.max() + _WHITENING**2)
    return gains.astype(np.float32)


def _peaks(power: Real, stride: int, grid: PaddedGrid) -> list[tuple[int, int, float, float]]:
    """The row, sample, fractional row and energy of each peak of `power[slope, time]`."""
    coarse = ndimage.convolve1d(power[:, ::stride], [0.5, 1, 0.5], axis=0, mode="constant")
    beside = ndimage.maximum_filter1d(coarse.max(axis=0), 7)
    peak = (coarse == ndimage.maximum_filter(coarse, 5)) & grid.recorded[::stride]
    peak &= coarse > np.maximum(_BESIDE * beside, _IN_WINDOW * coarse.max())
    peaks, reach = [], len(_BEAM) // 2
    for row, cell in np.argwhere(peak):
        rows = slice(max(row - reach, 0), row + reach + 1)
        first = max(cell - 1, 0) * stride
        near = power[rows, first : (cell + 1) * stride]
        best = int(near.sum(axis=0).argmax())
        centre = rows.start + near[:, best] @ np.arange(len(near)) / near[:, best].sum()
        peaks.append((row, first + best, centre, coarse[row, cell]))
    return peaks
