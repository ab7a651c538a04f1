"""Inverts a ghost operator for the field that is sparsest in local plane waves.

Each iteration takes a Wiener step towards the recorded samples, and then shrinks the field's
patch-wise f-k coefficients. In a notch, at a dead trace or beyond the cable's ends the first does
nothing, and the second fills in what the surroundings imply. The threshold falls from a fraction
of the local peak to the noise measured in the data.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy import fft

from upwave.physics.arrays import Complex, Mask, Real
from upwave.physics.gather import Block, Gather
from upwave.physics.patches import Patches
from upwave.physics.spectra import FrequencyAxis

ITERATIONS = 30
_PATCH_TRACES = 16
_PATCH_SECONDS = 0.04
_SPARE_SECONDS = 0.2
_DECAY = 1.5
_MOMENTUM = 0.8
# Thresholds, as amplitudes: the first and the least against the local peak, the last against noise.
_FIRST, _LEAST, _LAST = 0.02, 1e-3, 2.5
_FALLING_SHARE = 0.7
_GUESSING_SHARE = 0.5
_NEIGHBOUR_SHARE = 0.2
_LEAK = 0.8
# Dampings of the Wiener steps, against a |G|² that runs from 0 to 4.
STEP_DAMPING = 0.1
_REMAINDER_DAMPING = 0.4


class Ghost(Protocol):
    """A ghost operator between fields on a canvas."""

    def record(self, field: Real) -> Real:
        """The upgoing `field` with its ghost."""

    def step(self, residual: Real) -> Real:
        """An approximate inverse that never overshoots."""

    def solve(self, data: Real, damping: float) -> Real:
        """The damped least-squares inverse."""


@dataclass(frozen=True, eq=False)
class Canvas:
    """The periodic grid of an inversion: `width` traces of `length` samples.

    It samples time only as finely as the band needs. Its fields are damped as `axis` damps them,
    and a point source's are scaled by √t, which makes them spread as a line source's do.
    """

    axis: FrequencyAxis
    patches: Patches
    width: int
    length: int
    gain: Real

    @classmethod
    def fitting(
        cls, data: Gather | Block, traces: int, band: float, origin: float, delay: float
    ) -> Self:
        """For `traces` traces with the times of `data`, and ghosts up to `delay` late."""
        samples = data.traces.shape[-1]
        padding = 1 + (_SPARE_SECONDS + 2 * delay) / (samples * data.dt)
        axis = FrequencyAxis.fitting(samples, data.dt, padding=padding, decay=_DECAY, band=band)
        hop = max(4, 2 * round(_PATCH_SECONDS * axis.frequencies[-1]))
        width = _PATCH_TRACES * fft.next_fast_len(-(-traces // _PATCH_TRACES) + 3)
        length = hop * fft.next_fast_len(-(-2 * axis.bins // hop), real=True)
        power = 0.5 if data.conditions.source == "point" else 0.0
        gain = np.maximum(data.times - origin, 0.05) ** power
        return cls(axis, Patches(_PATCH_TRACES, hop), width, length, gain.astype(np.float32))

    @property
    def dt(self) -> float:
        return self.axis.padded * self.axis.dt / self.length

    def from_traces(self, traces: Real) -> Complex:
        return self.axis.forward(traces * self.gain)

    def to_traces(self, spectra: Complex) -> Real:
        return self.axis.inverse(spectra) / self.gain

    def field(self, spectra: Complex) -> Real:
        return fft.irfft(spectra, self.length)

    def spectra(self, field: Real) -> Complex:
        return fft.rfft(field)[..., : self.axis.bins]

    @cached_property
    def recorded(self) -> Mask:
        """The samples that lie within the record."""
        return self.dt * np.arange(self.length) <= (self.axis.samples - 1) * self.axis.dt

    def noise(self, traces: Real) -> Real:
        """The power of incoherent noise in `traces[trace, time]`, as [patch along t, frequency].

        Signal takes up few of a patch's wavenumbers, so their median is noise; the quieter
        patches are the ones to trust, unless they are muted.
        """
        hop = self.patches.traces
        rows = np.resize(np.arange(len(traces)), hop * max(2, len(traces) // hop))
        power = abs(self.patches.analysis(self.field(self.from_traces(traces[rows])))) ** 2
        centres = self.dt * self.patches.samples * np.arange(1, power.shape[-2] + 1)
        sample = np.minimum(centres / self.axis.dt, self.axis.samples - 1).astype(int)
        scale = (self.gain[sample] * np.exp(-self.axis.damping * centres))[:, None] ** 2
        muted = (traces[rows][:, sample] == 0).reshape(-1, hop, len(sample)).any(axis=1)
        usable = ~(muted | np.roll(muted, -1, axis=0)) & (sample < self.axis.samples - 1)
        if not usable.any():
            return np.zeros_like(scale, np.float32)
        medians = (np.median(power, axis=1) / scale)[usable]
        return (np.quantile(medians, 0.4, axis=0) / np.log(2) * scale).astype(np.float32)


def invert(
    ghost: Ghost,
    canvas: Canvas,
    data: Real,
    known: Mask,
    guessed: Mask,
    noise: Real,
    iterations: int = ITERATIONS,
) -> Real:
    """The upgoing field that explains `data[..., trace, time]` on its `known[..., trace]` traces.

    The other traces hold a first guess. Those that are `guessed` well count as data while the
    threshold is high, so that a weak aliased event comes back with its true dip. What the sparse
    field leaves unexplained is deghosted with a bounded gain and added, which keeps the events
    that lie below the noise.
    """
    weight = (known | guessed)[..., None] & canvas.recorded
    patches, trial = canvas.patches, ghost.solve(data, STEP_DAMPING)
    peak = _local_peak(abs(patches.analysis(trial)) ** 2) + np.float32(1e-30)
    last = _LAST**2 * noise + _LEAST**2 * peak
    threshold = np.maximum(_FIRST**2 * peak, last)
    falling = max(1, round(_FALLING_SHARE * iterations))
    fall = (last / threshold) ** (1 / falling)
    field = _shrunk(patches, trial, threshold)
    ahead = field
    for iteration in range(iterations - 1):
        if iteration < falling:
            threshold *= fall
        if iteration == round(_GUESSING_SHARE * iterations):
            weight = known[..., None] & canvas.recorded
        trial = ahead + ghost.step(weight * (data - ghost.record(ahead)))
        field, before = _shrunk(patches, trial, threshold), field
        ahead = field + _MOMENTUM * (field - before)
    return field + ghost.solve(weight * (data - ghost.record(field)), _REMAINDER_DAMPING)


def _shrunk(patches: Patches, field: Real, threshold: Real) -> Real:
    """An empirical Wiener filter, with each power smoothed over frequency to bridge the notches."""
    coefficients = patches.analysis(field)
    size = patches.samples
    smoothing = _NEIGHBOUR_SHARE * (np.eye(size, k=1) + np.eye(size, k=-1))
    smoothing += np.diag(1 - smoothing.sum(axis=0))
    squares = np.square(coefficients.view(np.float32)).reshape(-1, 2 * size)
    power = squares @ np.repeat(smoothing, 2, axis=0).astype(np.float32)
    power = np.maximum(power.reshape(coefficients.shape), threshold)
    coefficients *= 1 - threshold / power
    return patches.synthesis(coefficients)


def _local_peak(power: Real) -> Real:
    """The greatest power in each patch, or what a stronger one nearby may leak into it."""
    peak = power.max(axis=(-3, -1), keepdims=True)
    for axis in (-4, -2):
        for _ in range(peak.shape[axis] // 2):
            beside = np.maximum(np.roll(peak, 1, axis), np.roll(peak, -1, axis))
            peak = np.maximum(peak, _LEAK * beside)
    return peak
