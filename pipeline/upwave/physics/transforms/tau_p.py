"""The τ-p transform of a short piece of cable, at any positions along it.

Positions count along the cable, not from the gun: abeam of a distant gun, neighbouring offsets
differ by centimetres, and a slope against offset has no bound.
"""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from scipy import fft, ndimage

from upwave.physics.core.arrays import Complex, Real

# Times that the model is reweighted by its envelope. More sharpen it little.
_REWEIGHTINGS = 2
# Conjugate gradients for each weighting.
_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class TauP:
    """d(x, t) = Σ m(p, t - px), for evenly spaced `slopes` p and periodic traces.

    Traces are `length` samples of `dt`. `weights[trace]` scales each one, and is 0 if it is dead.
    """

    positions: Real
    weights: Real
    slopes: Real
    length: int
    dt: float

    def forward(self, model: Real) -> Real:
        """[slope, τ] to [trace, time]."""
        return fft.irfft(self._spread(model), self.length)

    def adjoint(self, traces: Real) -> Real:
        """The slant stack."""
        return self._stack(fft.rfft(traces))

    def resolve(self, traces: Real, smoothing: float) -> Real:
        """A model of the weighted traces that has its energy on few slopes at any one time.

        Least squares are reweighted by the model's own envelope, smoothed over `smoothing`
        seconds so that an event and its ghost get one weight.
        """
        frequencies = fft.rfftfreq(self.length, self.dt)
        # Low frequencies cannot tell slopes apart, and would swamp the rest.
        balance = np.sqrt(frequencies / frequencies[-1] + 0.02).astype(np.float32)
        data = fft.rfft(traces * self.weights[:, None].astype(np.float32)) * balance
        model = self._stack(data * balance)
        for _ in range(_REWEIGHTINGS):
            envelope = np.sqrt(energy(model, smoothing / self.dt))
            share = envelope / (envelope.max(axis=0) + np.float32(1e-3) * envelope.max() + 1e-30)
            model = self._fit(data, balance, share + np.float32(0.02))
        return model

    def _fit(self, data: Complex, balance: Real, prior: Real) -> Real:
        """Conjugate gradients for the model `prior` u."""
        residual = data.copy()
        gradient = prior * self._stack(residual * balance)
        direction, size = gradient, float(np.vdot(gradient, gradient))
        model = np.zeros_like(prior)
        for remaining in reversed(range(_ITERATIONS)):
            change = prior * direction
            image = self._spread(change) * balance
            step = size / (2 / self.length * float(np.vdot(image, image).real) + 1e-30)
            model += step * change
            if remaining:
                residual -= step * image
                gradient = prior * self._stack(residual * balance)
                size, last = float(np.vdot(gradient, gradient)), size
                direction = gradient + size / (last + 1e-30) * direction
        return model

    @cached_property
    def _phases(self) -> tuple[Real, Real]:
        """The delay of the first slope at each trace, and that from one slope to the next."""
        turns = -2 * np.pi * self.positions[:, None] * fft.rfftfreq(self.length, self.dt)
        first, step = (
            (turns * slope).astype(np.float32)
            for slope in (self.slopes[0], self.slopes[1] - self.slopes[0])
        )
        return _phasors(first, self.weights[:, None]), _phasors(step)

    def _spread(self, model: Real) -> Complex:
        return _spread(_pairs(fft.rfft(model)), *self._phases).view(np.complex64)

    def _stack(self, spectra: Complex) -> Real:
        stacked = _stack(_pairs(spectra), *self._phases, len(self.slopes))
        return fft.irfft(stacked.view(np.complex64), self.length)


def energy(traces: Real, samples: float) -> Real:
    """The squares of periodic traces, under a triangle that reaches `samples` either way."""
    size = 2 * int(samples / 2) + 1
    once = ndimage.uniform_filter1d(traces**2, size, mode="wrap")
    return np.maximum(ndimage.uniform_filter1d(once, size, mode="wrap"), 0)


def _pairs(spectra: Complex) -> Real:
    return np.ascontiguousarray(spectra, np.complex64).view(np.float32)


def _phasors(angles: Real, size: Real | float = 1.0) -> Real:
    return np.stack([size * np.cos(angles), size * np.sin(angles)], axis=1, dtype=np.float32)


# The kernels take and give spectra as pairs of floats. Inside, and in their `first` and `step`,
# these are [row, real or imaginary, frequency], so that the inner loops vectorise.
@numba.njit(cache=True, nogil=True, fastmath=True)
def _spread(pairs: Real, first: Real, step: Real) -> Real:
    slopes, bins = len(pairs), first.shape[2]
    model = np.empty((slopes, 2, bins), np.float32)
    for slope in range(slopes):
        for f in range(bins):
            model[slope, 0, f], model[slope, 1, f] = pairs[slope, 2 * f], pairs[slope, 2 * f + 1]
    data = np.empty((len(first), 2 * bins), np.float32)
    for trace in range(len(first)):
        real, imag = np.zeros(bins, np.float32), np.zeros(bins, np.float32)
        c, s = step[trace, 0], step[trace, 1]
        # A polynomial in the step from slope to slope, by Horner's rule.
        for slope in range(slopes):
            mr, mi = model[slopes - 1 - slope, 0], model[slopes - 1 - slope, 1]
            for f in range(bins):
                a, b = real[f], imag[f]
                real[f], imag[f] = a * c[f] - b * s[f] + mr[f], a * s[f] + b * c[f] + mi[f]
        c, s, out = first[trace, 0], first[trace, 1], data[trace]
        for f in range(bins):
            a, b = real[f], imag[f]
            out[2 * f], out[2 * f + 1] = a * c[f] - b * s[f], a * s[f] + b * c[f]
    return data


@numba.njit(cache=True, nogil=True, fastmath=True)
def _stack(data: Real, first: Real, step: Real, slopes: int) -> Real:
    bins = first.shape[2]
    model = np.zeros((slopes, 2, bins), np.float32)
    real, imag = np.empty(bins, np.float32), np.empty(bins, np.float32)
    for trace in range(len(data)):
        c, s = first[trace, 0], first[trace, 1]
        for f in range(bins):
            a, b = data[trace, 2 * f], data[trace, 2 * f + 1]
            real[f], imag[f] = a * c[f] + b * s[f], b * c[f] - a * s[f]
        c, s = step[trace, 0], step[trace, 1]
        for slope in range(slopes):
            mr, mi = model[slope, 0], model[slope, 1]
            for f in range(bins):
                a, b = real[f], imag[f]
                mr[f] += a
                mi[f] += b
                real[f], imag[f] = a * c[f] + b * s[f], b * c[f] - a * s[f]
    pairs = np.empty((slopes, 2 * bins), np.float32)
    for slope in range(slopes):
        for f in range(bins):
            pairs[slope, 2 * f], pairs[slope, 2 * f + 1] = model[slope, 0, f], model[slope, 1, f]
    return pairs
