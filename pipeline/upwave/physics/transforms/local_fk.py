"""Local plane waves: the f-k spectra of overlapping patches, in which events are sparse."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from upwave.physics.core.arrays import Array, Complex, Real


@dataclass(frozen=True)
class Patches:
    """Patches of a periodic `field[..., trace, time]`, one every `traces` and `samples`.

    They overlap by half, and `synthesis` undoes `analysis`. Coefficients are `[..., patch along x,
    wavenumber, patch along t, frequency]`. With sine windows both ways the frame is tight, and
    white noise of unit variance gives them unit power. A `padded` patch has its whole time window
    in the analysis, and half as many zeros on either side, for a filter to shift it into.
    Transforms this small are fastest as matrix products.
    """

    traces: int
    samples: int
    padded: bool = False

    def analysis(self, field: Real) -> Complex:
        return self._cut(field, self._in_time[0])

    def synthesis(self, coefficients: Complex) -> Real:
        return self._paste(coefficients, self._in_time[1])

    def filtered(self, field: Real, response: Complex, adjoint: bool = False) -> Real:
        """The field with each coefficient times `response`, which the adjoint takes conjugated."""
        cut, paste = self._in_time[::-1] if adjoint else self._in_time
        coefficients = self._cut(field, cut)
        coefficients *= response
        return self._paste(coefficients, paste)

    def frequencies(self, dt: float) -> Real:
        """They lie between those of an FFT, so that none is real and all count alike."""
        count = self.samples * (2 if self.padded else 1)
        return (np.arange(count) + 0.5) / (2 * count * dt)

    def times(self, length: int, dt: float) -> Real:
        """The middle of each patch of a field of `length` samples."""
        first = self.samples * (2 if self.padded else 1)
        return dt * ((first + np.arange(0, length, self.samples)) % length)

    def short_time(self, field: Real) -> Complex:
        """The analysis along time alone, as `[..., trace, patch along t, frequency]`."""
        return self._cut_in_time(field, self._in_time[0])

    def from_short_time(self, spectra: Complex) -> Real:
        """Undoes `short_time`."""
        return self._paste_in_time(spectra, self._in_time[1], spectra.shape[:-2])

    def _cut_in_time(self, field: Real, basis: Real) -> Complex:
        frames = _frames(field, self.samples, len(basis), -1)
        spectra = (frames.reshape(-1, len(basis)) @ basis).view(np.complex64)
        return spectra.reshape(*frames.shape[:-1], -1)

    def _cut(self, field: Real, basis: Real) -> Complex:
        spectra = self._cut_in_time(field, basis)
        frames, spectra = spectra.shape[-2], spectra.reshape(*field.shape[:-1], -1)
        waves = self._in_space @ _frames(spectra, self.traces, 2 * self.traces, -2).mT
        return waves.reshape(*waves.shape[:-1], frames, -1)

    def _paste(self, coefficients: Complex, basis: Real) -> Real:
        waves = coefficients.reshape(*coefficients.shape[:-2], -1)
        spectra, later = (half @ waves for half in np.split(self._in_space.conj().T / 2, 2))
        spectra[..., 1:, :, :] += later[..., :-1, :, :]
        spectra[..., 0, :, :] += later[..., -1, :, :]
        traces = (*waves.shape[:-3], waves.shape[-3] * self.traces)
        return self._paste_in_time(spectra, basis, traces)

    def _paste_in_time(self, spectra: Complex, basis: Real, traces: tuple[int, ...]) -> Real:
        parts, shape = spectra.view(np.float32).reshape(-1, basis.shape[1]), (*traces, -1)
        field = (parts @ basis[: self.samples].T).reshape(shape)
        for lag in range(self.samples, len(basis), self.samples):
            later = (parts @ basis[lag : lag + self.samples].T).reshape(shape)
            field[..., lag:] += later[..., :-lag]
            field[..., :lag] += later[..., -lag:]
        return field

    @cached_property
    def _in_time(self) -> tuple[Real, Real]:
        """[sample, real and imaginary part of each frequency], for analysis and for synthesis."""
        count = self.samples * (2 if self.padded else 1)
        waves = np.ascontiguousarray(_waves(count, np.arange(count) + 0.5).T).view(np.float32)
        sine = _sine(self.samples)[:, None]
        if self.padded:
            return waves * np.pad(sine**2, [(self.samples, self.samples), (0, 0)]), waves
        return waves * sine, waves * sine

    @cached_property
    def _in_space(self) -> Complex:
        return _waves(self.traces, np.arange(2 * self.traces)) * _sine(self.traces)


def _waves(half: int, cycles: Array) -> Complex:
    phase = -np.pi * cycles[:, None] * np.arange(2 * half) / half
    return (np.exp(1j * phase) / np.sqrt(half)).astype(np.complex64)


def _sine(half: int) -> Real:
    return np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half)).astype(np.float32)


def _frames(values: Array, hop: int, size: int, axis: int) -> Array:
    """Views of `size` entries every `hop` along a periodic axis, as a new last axis."""
    closed = np.concatenate([values, np.take(values, np.arange(size - hop), axis)], axis)
    every: tuple[Any, ...] = (..., slice(None, None, hop), *[slice(None)] * -axis)
    return sliding_window_view(closed, size, axis)[every]
