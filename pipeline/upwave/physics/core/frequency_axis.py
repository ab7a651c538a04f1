"""Spectra at a complex frequency, cut to the useful band.

A delay τ is exp(-iωτ). Damping traces by exp(-εt) moves ω to ω - iε, off the ghost's zeros and
the poles of 1/q, and shrinks whatever wraps round the padded length T by exp(-εT).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from upwave.physics.core.arrays import Complex, Real

# Samples that fit the processor's cache, as float32 with their spectra.
_STRIP_SAMPLES = 100_000
# Samples in a dominant period, where the traces are too short or too empty to show it.
_USUAL_SAMPLES = 7


@dataclass(frozen=True)
class FrequencyAxis:
    """The transform between traces and their lowest `bins` damped frequencies.

    Spectra are plain sums over samples, as numpy's, with time counted from the shot.
    """

    samples: int
    dt: float
    padded: int
    bins: int
    damping: float = 0.0
    start: float = 0.0

    @classmethod
    def fitting(
        cls,
        samples: int,
        dt: float,
        *,
        start: float = 0.0,
        padding: float = 1.25,
        decay: float = 0.0,
        band: float | None = None,
    ) -> Self:
        """An axis about `padding` times as long as the traces, with εT equal to `decay`."""
        padded = fft.next_fast_len(int(np.ceil(padding * samples)), real=True)
        bins = padded // 2 + 1
        if band is not None:
            bins = min(bins, int(np.ceil(band * padded * dt)) + 1)
        return cls(samples, dt, padded, bins, decay / (padded * dt), start)

    @cached_property
    def frequencies(self) -> Real:
        return np.arange(self.bins) / (self.padded * self.dt)

    @cached_property
    def omega(self) -> Complex:
        return 2 * np.pi * self.frequencies - 1j * self.damping

    @cached_property
    def _decay(self) -> Real:
        return np.exp(-self.damping * self.dt * np.arange(self.samples)).astype(np.float32)

    def strips(self, count: int) -> list[slice]:
        """Runs of so few traces that they stay in the cache from one operation to the next."""
        step = 8 * max(1, _STRIP_SAMPLES // (8 * self.padded))
        return [slice(first, first + step) for first in range(0, count, step)]

    def forward(self, traces: Real, gain: Real | float = 1.0) -> Complex:
        """[..., time] times a `gain`, to complex64 [..., frequency]."""
        damped = np.empty((*traces.shape[:-1], self.padded), np.float32)
        damped[..., self.samples :] = 0
        weights = self._decay * gain
        np.multiply(traces, weights, out=damped[..., : self.samples], casting="same_kind")
        spectra = fft.rfft(damped)[..., : self.bins]
        if self.start:
            spectra = spectra * np.exp(-1j * self.omega * self.start).astype(np.complex64)
        return spectra

    def inverse(self, spectra: Complex, gain: Real | float = 1.0, out: Real | None = None) -> Real:
        """[..., frequency] to float32 [..., time] times a `gain`, in `out` if that is given."""
        if self.start:
            spectra = spectra * np.exp(1j * self.omega * self.start).astype(np.complex64)
        damped = fft.irfft(spectra.astype(np.complex64, copy=False), self.padded)
        return np.multiply(damped[..., : self.samples], gain / self._decay, out=out)


def useful_band(traces: Real, dt: float) -> float:
    """The frequency above which `traces[trace, time]` hold only white noise, or next to nothing."""
    nyquist, (power, floor) = 0.5 / dt, _power_and_floor(traces)
    if not floor:
        return nyquist
    last = np.flatnonzero(power > max(1.5 * floor, 1e-8 * power.max()))[-1]
    return float(min(nyquist, 1.15 * last / (traces.shape[1] * dt)))


def dominant_period(traces: Real, dt: float) -> float:
    """The period of the signal in `traces[trace, time]`, in seconds: 27 ms for most air guns.

    It is ∫ f P df / ∫ f² P df of the median trace's power P above white noise. The factor f keeps
    swell, the bubble and the ghosts from moving it far.
    """
    power, floor = _power_and_floor(traces)
    cycles = np.arange(len(power)) / max(traces.shape[1], 1)
    weights = cycles * np.maximum(power - 1.5 * floor, 0)
    return float(dt * weights.sum() / (weights @ cycles)) if weights.any() else _USUAL_SAMPLES * dt


def _power_and_floor(traces: Real) -> tuple[Real, float]:
    """The median trace's smooth spectrum, and the level of its white noise, or 0 if none shows."""
    traces = np.nan_to_num(traces.astype(float), posinf=0.0, neginf=0.0)
    traces = traces[traces.any(axis=1)]
    if not len(traces) or traces.shape[1] < 64:
        return np.zeros(1), 0.0
    # The taper keeps the record's cut ends from leaking into every frequency.
    edge = np.minimum(np.arange(traces.shape[1]), np.arange(traces.shape[1])[::-1])
    traces *= np.sin(0.5 * np.pi * np.minimum(edge / 24, 1)) ** 2
    power = abs(fft.rfft(traces)) ** 2
    power = np.median(power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300), axis=0)
    width = max(3, len(power) // 64)
    power = np.convolve(np.pad(power, width, "edge"), np.ones(2 * width + 1), "valid")
    floor = float(np.median(power[-len(power) // 10 :]))
    # A floor this near the peak is signal that reaches the Nyquist frequency.
    return power, floor if floor <= 0.02 * power.max() else 0.0


def mean_period(traces: Real, dt: float) -> float:
    """One over the RMS frequency of the median trace, noise included, in seconds."""
    traces = traces.reshape(-1, traces.shape[-1])
    traces = traces[:: 1 + len(traces) // 256].astype(float)
    sizes, steps = (np.linalg.norm(x, axis=1) for x in (traces, np.diff(traces)))
    if not (steps > 0).any():
        return 2 * dt
    # A sine of frequency f steps by 2 sin(πf dt) of its size.
    ratio = float(np.median(steps[steps > 0] / sizes[steps > 0]))
    return float(np.pi * dt / np.arcsin(min(ratio / 2, 1)))
