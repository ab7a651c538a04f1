"""Finds 1/W in the multiples, and checks a known wavelet against them.

The misfit is the mean logarithm of the result's local power. That is the likelihood of primaries
whose strength varies from place to place, so it gains nothing by eating them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from upwave.physics.arrays import Complex, Indices, Real
from upwave.physics.gather import Block
from upwave.physics.multiples.gathers import recorded_columns
from upwave.physics.multiples.grid import Grid, fade
from upwave.physics.spectra import FrequencyAxis
from upwave.physics.wavelet import Wavelet

SAMPLED_TERMS = 6
_SAMPLED_TRACES = 32
_MOST_VALUES = 120_000
# A wavelet holds if it does this much of what the best filter can do.
_HOLDS = 0.85


@dataclass(frozen=True, eq=False)
class Sample:
    """A few traces of one shot, `data[trace, frequency]`, and their `terms` for W = 1.

    `direct` is the time that the water takes to cross each offset.
    """

    data: Complex
    terms: Complex
    direct: Real
    seabed: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """The `inverse` of the wavelet that the multiples show, and the time of its peak.

    `gain` is the mean fall in local power, in dB, that it brings about where there are multiples,
    and `known_gain` is that of the known wavelet.
    """

    inverse: Complex
    delay: float
    gain: float
    known_gain: float | None

    @property
    def holds(self) -> bool:
        return self.known_gain is not None and self.known_gain >= _HOLDS * self.gain

    @property
    def found(self) -> bool:
        return bool(self.inverse.any())


def inverse_of(wavelet: Wavelet, axis: FrequencyAxis) -> Complex:
    """1/W, held down where the wavelet has next to no energy."""
    spectrum = wavelet.spectrum(axis)
    power = abs(spectrum) ** 2
    return spectrum.conj() / np.maximum(power + 2.5e-5 * power.max(), 1e-300)


def sampled_offset(grid: Grid, seabed: float) -> float:
    return max(1000.0, grid.conditions.velocity * seabed)


def sampled_columns(shot: Block, grid: Grid, seabed: float) -> Indices:
    """Recorded columns of a block's one shot, from the nearer offsets, which predict best."""
    columns = np.flatnonzero(recorded_columns(grid.recorded_offsets(shot)[shot.live], grid))
    distance = abs(grid.offsets[columns])
    columns = columns[distance <= max(sampled_offset(grid, seabed), 2.5 * distance.min())]
    return columns[:: -(-len(columns) // _SAMPLED_TRACES)]


def trial_inverse(data: Complex) -> Real:
    """A stand-in for 1/W that keeps high terms within the range of single precision."""
    size = abs(data).max(axis=0).astype(float)
    return 0.01 / (size + 1e-4 * size.max() + 1e-30)


def sample_of(
    data: Complex, terms: Complex, trial: Real, grid: Grid, columns: Indices, seabed: float
) -> Sample:
    """`terms` were made with `trial` for 1/W."""
    powers = np.arange(1, len(terms) + 1)[:, None, None]
    direct = abs(grid.offsets[columns]) / grid.conditions.velocity
    return Sample(data.astype(complex), terms / trial**powers, direct, seabed)


def estimate(samples: Sequence[Sample], axis: FrequencyAxis, known: Complex | None) -> Estimate:
    """Fit a filter A that makes D + A T₁ + A² T₂ + ... sparse, T being the terms for W = 1."""
    nothing = np.zeros(axis.bins, complex)
    fit = _Fit(samples, axis) if samples else None
    if fit is None or not fit.window.any():
        return Estimate(nothing, 0.0, 0.0, None if known is None else 0.0)
    before = fit.misfit(nothing)
    starts = [nothing]
    known_gain = None
    if known is not None:
        known_gain = before - fit.misfit(known)
        starts = [known] if known_gain > 0 else starts
    inverse, best = starts[0], (np.inf, nothing, 0.0)
    for _ in range(12):
        inverse, delay = fit.improved(inverse)
        misfit = fit.misfit(inverse)
        settled = abs(best[0] - misfit) < 0.003 * abs(before - misfit)
        if misfit < best[0]:
            best = (misfit, inverse, delay)
        if settled:
            break
    if before - best[0] < 0.1:
        return Estimate(nothing, 0.0, 0.0, known_gain)
    return Estimate(best[1], best[2], before - best[0], known_gain)


class _Fit:
    """The sampled traces, at the coarsest interval that holds their band."""

    def __init__(self, samples: Sequence[Sample], axis: FrequencyAxis) -> None:
        size = min(axis.padded, fft.next_fast_len(2 * axis.bins, real=True))
        dt = axis.dt * axis.padded / size
        self.axis = FrequencyAxis(size, dt, size, axis.bins, axis.damping, axis.start)
        self.count = int(axis.samples * axis.dt / dt)
        times = axis.start + dt * np.arange(self.count)
        seabed = np.concatenate([np.full(len(s.direct), s.seabed) for s in samples])[:, None]
        direct = np.concatenate([sample.direct for sample in samples])[:, None]
        # From just ahead of the first multiple to the first order that the terms leave out.
        first = np.minimum(np.hypot(1.8 * seabed, direct), 1.8 * seabed + 0.5 * direct) - 0.05
        last = np.hypot((SAMPLED_TERMS + 1.5) * seabed, direct)
        window = (times >= first) & (times < np.minimum(last, times[-1] - 0.1))
        some = slice(None, None, 1 + window.sum() // _MOST_VALUES)
        self.window = window[some]
        self.data = np.concatenate([sample.data for sample in samples])[some]
        self.terms = np.concatenate([sample.terms for sample in samples], axis=1)[:, some]

        self.traces = self._traces(self.data)
        self.smoothing = max(3, round(0.04 / dt))
        broad = ndimage.uniform_filter1d(self.traces**2, round(0.5 / dt), axis=1)
        self.floor = 0.01 * abs(broad) + 1e-9 * broad.max() + 1e-300
        # A lead as long as the water layer would match the first term to the primaries.
        lead = min(0.16, 0.6 * float(np.median(seabed)))
        self.lags = np.arange(-round(lead / dt), round(min(0.3, 2 * lead) / dt) + 1)
        level = ndimage.gaussian_filter1d(np.mean(abs(self.data) ** 2, axis=0), 4 * size * dt)
        self.whitening = np.sqrt(level) / (level + 1e-4 * level.max() + 1e-300)
        self.whitening *= fade((np.arange(axis.bins) / axis.bins - 0.8) / 0.2)

    def _traces(self, spectra: Complex, count: int | None = None) -> Real:
        scale = abs(spectra).max() + 1e-300
        return self.axis.inverse(spectra / scale)[:, : count or self.count].astype(float) * scale

    def _series(self, inverse: Complex) -> Complex:
        """T₁ + A T₂ + A² T₃ + ..."""
        total = self.terms[-1]
        for term in self.terms[-2::-1]:
            total = term + inverse * total
        return total

    def _power(self, inverse: Complex) -> Real:
        result = self._traces(self.data + inverse * self._series(inverse))
        return abs(ndimage.uniform_filter1d(result**2, self.smoothing, axis=1)) + self.floor

    def misfit(self, inverse: Complex) -> float:
        return float(10 * np.log10(self._power(inverse)[self.window]).mean())

    def improved(self, inverse: Complex) -> tuple[Complex, float]:
        """One reweighted least-squares step, with the higher terms scaled by the present A."""
        model = self._traces(self.whitening * self._series(inverse), self.axis.samples)
        model = np.pad(model, ((0, 0), (self.lags[-1], -self.lags[0])))
        weight = self._power(inverse)[self.window] ** -0.5
        scale = abs(model[:, : self.count]).max() + 1e-300
        lagged = sliding_window_view((model / scale).astype(np.float32), len(self.lags), axis=1)
        design = lagged[:, : self.count][self.window]
        design *= (weight / weight.max()).astype(np.float32)[:, None]
        normal = (design.T @ design).astype(float)[::-1, ::-1]
        target = (self.traces[self.window] * weight).astype(np.float32)
        normal += (1e-4 * np.trace(normal) / len(normal) + 1e-30) * np.eye(len(normal))
        taps = -np.linalg.solve(normal, (target @ design)[::-1]) / (scale * weight.max())
        delays = self.lags * self.axis.dt
        shaping = np.exp(-1j * np.outer(self.axis.omega, delays)) @ taps
        band = abs(self.data).mean(axis=0) ** 2
        pulse = np.exp(2j * np.pi * np.outer(delays, self.axis.frequencies)) @ (shaping * band)
        return self.whitening * shaping, max(0.0, -float(delays[np.argmax(abs(pulse))]))
