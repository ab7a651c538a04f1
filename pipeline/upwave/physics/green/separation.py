"""The upgoing part of a plane wave from one sensor or two, as far as their noise allows."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from upwave.physics.arrays import Array, Complex, Real
from upwave.physics.green.spreads import Spread

# Noise-to-signal ratios: the least stands for the errors of the method itself, and the most keeps
# the filter from touching waves that it need not amplify.
LEAST_NOISE = 1e-6
_MOST_NOISE = 0.1
# How well the ghost's phase is trusted, as a share of q times the depth.
_GHOST_DOUBT = 0.1


@dataclass(frozen=True, eq=False)
class Reading:
    """A sensor's `waves`, and what it reads for a unit wave going `up` and for one going `down`."""

    waves: Complex
    up: Array | float
    down: Array | float


def upgoing(
    spread: Spread, first: Reading, second: Reading, ghost: Complex, depth: float, least: float
) -> Complex:
    """The least-squares upgoing waves, given that the downgoing are roughly `ghost` times them.

    Without noise this is the exact solution of the two readings, whatever the sea does. Where they
    cannot tell up from down, or one of them is noisy, the known ghost makes up for it.
    """
    readings = (first, second)
    gains = [reading.up + ghost * reading.down for reading in readings]
    one, two = noise_ratios(spread, [reading.waves for reading in readings], gains, least)
    contrast = first.up * second.down - second.up * first.down
    doubt = np.clip(power(spread.q) * np.float32(_GHOST_DOUBT * depth) ** 2, 1e-3, 1)
    exact = doubt * np.conj(contrast)
    total = (exact * second.down + two * gains[0].conj()) * first.waves
    total += (one * gains[1].conj() - exact * first.down) * second.waves
    weight = doubt * power(contrast) + two * power(gains[0]) + one * power(gains[1]) + one * two
    return total / weight


def without_ghost(spread: Spread, waves: Complex, gain: Complex, least: float) -> Complex:
    """`waves` divided by `gain`, but for where that would only raise noise."""
    (ratio,) = noise_ratios(spread, [waves], [gain], least)
    return waves * gain.conj() / (power(gain) + ratio)


def noise_ratios(
    spread: Spread, waves: list[Complex], gains: list[Complex], least: float
) -> list[Real]:
    """Each sensor's noise over the power of the upgoing waves, which it reads times its gain."""
    powers = [power(part) for part in waves]
    scale = max(float(part.max()) for part in powers) or 1.0
    powers = [part / np.float32(scale) for part in powers]
    noises = [noise_power(spread, part) for part in powers]
    shares = [np.minimum.reduce(noises) / noise for noise in noises]
    excess = sum(s * (part - 1.5 * n) for s, part, n in zip(shares, powers, noises, strict=True))
    response = sum(share * power(gain) for share, gain in zip(shares, gains, strict=True))
    signal = np.maximum(_smoothed(excess), 0) / (_smoothed(response) + np.float32(1e-6))
    signal = np.maximum(signal, np.minimum.reduce(noises) / np.float32(_MOST_NOISE))
    return [np.minimum(noise / signal, 1e6) + np.float32(least) for noise in noises]


def noise_power(spread: Spread, powers: Real) -> Real:
    """The noise at each frequency, from the wavenumbers that no wave in water can have."""
    horizontal = spread.horizontal.ravel()
    order = np.argsort(horizontal, kind="stable")[:: max(1, len(horizontal) // 128)]
    ranked = powers.reshape(len(horizontal), -1)[order]
    silent = horizontal[order, None] > 1.1 * spread.k.real + 0.1 * horizontal.max()
    counts = silent.sum(axis=0)
    # The power of noise is exponentially distributed, so any quantile gives its mean.
    middle = np.sort(np.where(silent, ranked, np.inf), axis=0)[counts // 2, np.arange(len(counts))]
    noise = np.partition(ranked, len(order) // 5, axis=0)[len(order) // 5] / -np.log(0.8)
    measured = np.flatnonzero(counts >= max(4, len(order) // 8))
    if measured.size:
        noise[measured] = middle[measured] / np.log(2)
        above = slice(measured[-1] + 1, None)
        noise[above] = np.minimum(noise[above], np.median(noise[measured[len(measured) // 2 :]]))
    return ndimage.uniform_filter1d(noise.astype(float), 7).clip(1e-14).astype(np.float32)


def power(values: Array) -> Real:
    return np.square(values.real) + np.square(values.imag)


def _smoothed(values: Array) -> Real:
    sizes = (5, 5, 7) if len(values) > 1 else (1, 9, 9)
    return ndimage.uniform_filter(values, sizes, mode=("wrap", "wrap", "nearest"))
