"""Local plane waves: the f-k spectra of overlapping patches, in which events are sparse."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import imul

import numba
import numpy as np

from upwave.physics.core.arrays import Array, Complex, Real

# Each patch along x: its place, and its coefficients, which are few enough to stay in the cache.
_Strips = Iterator[tuple[tuple[int, ...], Complex]]
_Change = Callable[[Complex, Array], Complex]


@dataclass(frozen=True)
class Patches:
    """Patches of a periodic `field[..., trace, time]`, one every `traces` and `samples`.

    They overlap by half, and `synthesis` undoes `analysis`. Coefficients are `[..., patch along x,
    wavenumber, patch along t, frequency]`. With sine windows both ways the frame is tight, and
    white noise of unit variance gives them unit power. A `padded` patch has its whole time window
    in the analysis, and half as many zeros on either side, for a filter to shift it into.
    Transforms this small are fastest as real matrix products.
    """

    traces: int
    samples: int
    padded: bool = False

    def analysis(self, field: Real) -> Complex:
        patches, frames = field.shape[-2] // self.traces, field.shape[-1] // self.samples
        cut = self._in_time[0]
        shape = (*field.shape[:-2], patches, 2 * self.traces, frames, cut.waves.shape[1] // 2)
        coefficients = np.empty(shape, np.complex64)
        for place, strip in self._cut(field, cut):
            coefficients[place] = strip
        return coefficients

    def synthesis(self, coefficients: Complex) -> Real:
        *shots, patches, _, frames, _ = coefficients.shape
        strips = ((place, coefficients[place].copy()) for place in np.ndindex(*shots, patches))
        shape = (*shots, patches * self.traces, frames * self.samples)
        return self._paste(strips, self._in_time[1], shape)

    def changed(self, field: Real, change: _Change, values: Array, adjoint: bool = False) -> Real:
        """The field whose coefficients go through `change`, one patch along x at a time.

        Its second argument is that patch's part of `values[..., patch along x, :, :, :]`.
        """
        cut, paste = self._in_time[::-1] if adjoint else self._in_time
        strips = ((place, change(strip, values[place])) for place, strip in self._cut(field, cut))
        return self._paste(strips, paste, field.shape)

    def filtered(self, field: Real, response: Complex, adjoint: bool = False) -> Real:
        """The field with each coefficient times `response`, which the adjoint takes conjugated."""
        shape = (*field.shape[:-2], field.shape[-2] // self.traces, 1, 1, 1)
        response = np.broadcast_to(response, np.broadcast_shapes(response.shape, shape))
        return self.changed(field, imul, response, adjoint)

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
        spectra = self._in_time[0].cut(field.reshape(-1, field.shape[-1]))
        return spectra.reshape(*field.shape[:-1], *spectra.shape[1:])

    def from_short_time(self, spectra: Complex) -> Real:
        """Undoes `short_time`."""
        traces = self._in_time[1].paste(spectra.reshape(-1, *spectra.shape[-2:]))
        return traces.reshape(*spectra.shape[:-2], -1)

    def _cut(self, field: Real, basis: "_Basis") -> _Strips:
        """Along x into cosines and sines, then along time, and then those into plane waves."""
        hop = self.traces
        for *shot, patch in np.ndindex(*field.shape[:-2], field.shape[-2] // hop):
            traces = field[*shot, patch * hop : (patch + 2) * hop]
            if len(traces) == hop:
                traces = np.concatenate([traces, field[*shot, :hop]])
            strip = basis.cut(self._in_space @ traces)
            _to_plane_waves(strip.reshape(2 * hop, -1).view(np.float32))
            yield (*shot, patch), strip

    def _paste(self, strips: _Strips, basis: "_Basis", shape: tuple[int, ...]) -> Real:
        """The way back, which overwrites the `strips`."""
        hop, count = self.traces, shape[-2] // self.traces
        halves = np.zeros((*shape[:-2], count, hop, shape[-1]), np.float32)
        for (*shot, patch), strip in strips:
            _to_standing_waves(strip.reshape(2 * hop, -1).view(np.float32))
            traces = self._from_space @ basis.paste(strip)
            halves[*shot, patch] += traces[:hop]
            halves[*shot, (patch + 1) % count] += traces[hop:]
        return halves.reshape(shape)

    @cached_property
    def _in_time(self) -> tuple["_Basis", "_Basis"]:
        """For the analysis and for the synthesis."""
        hop = self.samples
        count = hop * (2 if self.padded else 1)
        waves = np.ascontiguousarray(_waves(count, np.arange(count) + 0.5).T).view(np.float32)
        sine = _sine(hop)[:, None]
        if self.padded:
            return _Basis(waves[hop:-hop] * sine**2, hop, hop), _Basis(waves, hop, 0)
        return _Basis(waves * sine, hop, 0), _Basis(waves * sine, hop, 0)

    @cached_property
    def _in_space(self) -> Real:
        """[wavenumber, trace]: cosines, with sines in the places of the negative wavenumbers."""
        waves = _waves(self.traces, np.arange(2 * self.traces)) * _sine(self.traces)
        return np.concatenate([waves.real[: self.traces + 1], waves.imag[self.traces + 1 :]])

    @cached_property
    def _from_space(self) -> Real:
        return np.ascontiguousarray(self._in_space.T / 2)


@dataclass(frozen=True, eq=False)
class _Basis:
    """`waves[sample, real and imaginary part of each frequency]`, every `hop` from `first` on."""

    waves: Real
    hop: int
    first: int

    def cut(self, traces: Real) -> Complex:
        frames = _frames(traces, self.hop, self.first, len(self.waves))
        pairs = frames.reshape(-1, len(self.waves)) @ self.waves
        return pairs.view(np.complex64).reshape(*frames.shape[:2], -1)

    def paste(self, spectra: Complex) -> Real:
        frames = spectra.reshape(-1, spectra.shape[2]).view(np.float32) @ self._transposed
        return _overlapped(frames.reshape(*spectra.shape[:2], -1), self.hop, self.first)

    @cached_property
    def _transposed(self) -> Real:
        return np.ascontiguousarray(self.waves.T)


def _waves(half: int, cycles: Array) -> Complex:
    phase = -np.pi * cycles[:, None] * np.arange(2 * half) / half
    return (np.exp(1j * phase) / np.sqrt(half)).astype(np.complex64)


def _sine(half: int) -> Real:
    return np.sin(np.pi * (np.arange(2 * half) + 0.5) / (2 * half)).astype(np.float32)


# Unsigned indices spare the kernels a test for negative ones, which would stop them vectorising.
@numba.njit(cache=True, nogil=True)
def _frames(traces: Real, hop: int, first: int, size: int) -> Real:
    """[trace, frame, sample]: `size` samples of periodic traces, every `hop` from `first` on."""
    length = traces.shape[1]
    frames = np.empty((len(traces), length // hop, size), np.float32)
    for row in range(len(traces)):
        for frame in range(length // hop):
            start = first + frame * hop
            if start + size <= length:
                for n in range(size):
                    frames[row, frame, n] = traces[row, np.uint64(start + n)]
            else:
                for n in range(size):
                    frames[row, frame, n] = traces[row, (start + n) % length]
    return frames


@numba.njit(cache=True, nogil=True)
def _overlapped(frames: Real, hop: int, first: int) -> Real:
    """The adjoint of `_frames`."""
    rows, count, size = frames.shape
    length = count * hop
    traces = np.zeros((rows, length), np.float32)
    for frame in range(count):
        start = first + frame * hop
        for row in range(rows):
            if start + size <= length:
                for n in range(size):
                    traces[row, np.uint64(start + n)] += frames[row, frame, n]
            else:
                for n in range(size):
                    traces[row, (start + n) % length] += frames[row, frame, n]
    return traces


@numba.njit(cache=True, nogil=True)
def _to_plane_waves(pairs: Real) -> None:
    """The rows C and S of a cosine and its sine become C - iS and C + iS."""
    for k in range(1, len(pairs) // 2):
        plus, minus = pairs[k], pairs[len(pairs) - k]
        for n in range(len(plus) // 2):
            a, b, c, d = plus[2 * n], plus[2 * n + 1], minus[2 * n], minus[2 * n + 1]
            plus[2 * n], plus[2 * n + 1] = a + d, b - c
            minus[2 * n], minus[2 * n + 1] = a - d, b + c


@numba.njit(cache=True, nogil=True)
def _to_standing_waves(pairs: Real) -> None:
    """The adjoint of `_to_plane_waves`."""
    for k in range(1, len(pairs) // 2):
        plus, minus = pairs[k], pairs[len(pairs) - k]
        for n in range(len(plus) // 2):
            a, b, c, d = plus[2 * n], plus[2 * n + 1], minus[2 * n], minus[2 * n + 1]
            plus[2 * n], plus[2 * n + 1] = a + c, b + d
            minus[2 * n], minus[2 * n + 1] = d - b, a - c
