"""Local plane waves: f-k spectra of half-overlapping patches, in which seismic events are sparse."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from upwave.physics.arrays import Array, Complex, Real


@dataclass(frozen=True)
class Patches:
    """A tight frame for a periodic `field[..., trace, time]`: `synthesis` undoes `analysis`.

    A patch starts every `traces` traces and `samples` samples, is twice as large, and has a sine
    window. Coefficients are `[..., patch along x, wavenumber, patch along t, frequency]`, scaled
    so that white noise of unit variance gives them unit power. Transforms this small are fastest
    as matrix products.
    """

    traces: int
    samples: int

    def analysis(self, field: Real) -> Complex:
        *lead, width, length = field.shape
        frames = _frames(field, self.samples, -1).reshape(-1, 2 * self.samples)
        spectra = (frames @ self._in_time).view(np.complex64).reshape(*lead, width, length)
        waves = self._in_space @ _frames(spectra, self.traces, -2).swapaxes(-1, -2)
        return waves.reshape(*waves.shape[:-1], -1, self.samples)

    def synthesis(self, coefficients: Complex) -> Real:
        *lead, across, _, down, _ = coefficients.shape
        back = self._in_space.conj().T / 2
        frames = back @ coefficients.reshape(*lead, across, 2 * self.traces, -1)
        spectra = frames[..., : self.traces, :] + np.roll(frames[..., self.traces :, :], 1, -3)
        parts = spectra.view(np.float32).reshape(-1, 2 * self.samples)
        first, second = (
            (parts @ half.T).reshape(*lead, across * self.traces, -1)
            for half in np.split(self._in_time, 2)
        )
        first[..., self.samples :] += second[..., : -self.samples]
        first[..., : self.samples] += second[..., -self.samples :]
        return first

    def frequencies(self, dt: float) -> Real:
        """They lie between those of an FFT, so that none is real and all count alike."""
        return (np.arange(self.samples) + 0.5) / (2 * self.samples * dt)

    @cached_property
    def _in_time(self) -> Real:
        basis = _windowed_waves(self.samples, np.arange(self.samples) + 0.5)
        return np.ascontiguousarray(basis.T).view(np.float32)

    @cached_property
    def _in_space(self) -> Complex:
        return _windowed_waves(self.traces, np.arange(2 * self.traces))


def _windowed_waves(hop: int, cycles: Array) -> Complex:
    place = (np.arange(2 * hop) + 0.5) / (2 * hop)
    waves = np.exp(-2j * np.pi * cycles[:, None] * place) * np.sin(np.pi * place)
    return (waves / np.sqrt(hop)).astype(np.complex64)


def _frames(values: Array, hop: int, axis: int) -> Array:
    """Views of 2 `hop` entries every `hop` along a periodic axis, as a new last axis."""
    closed = np.concatenate([values, np.take(values, np.arange(hop), axis)], axis)
    every = (..., slice(None, None, hop), *[slice(None)] * -axis)
    return sliding_window_view(closed, 2 * hop, axis)[every]
