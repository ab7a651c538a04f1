"""The upgoing part of a plane wave from one sensor or two, as far as their noise allows."""

import numba
import numpy as np
from scipy import ndimage

from upwave.physics.core.arrays import Array, Complex, Indices, Real
from upwave.physics.green.surface.base import Spread

# The least ratio of noise to signal power. It stands for the method's own errors.
LEAST_NOISE = 1e-6
# The greatest such ratio, so that waves that need no lift are left alone.
_MOST_NOISE = 0.1
# How well the ghost's phase is trusted, as a share of q times the depth.
_GHOST_DOUBT = 0.1
# Wavenumbers between the measurements of the noise, which is smooth.
_ROWS = 4
# Frequencies between them.
_BINS = 3


def upgoing(
    spread: Spread,
    waves: tuple[Complex, Complex],
    up: Complex,
    down: Complex,
    ghost: Complex,
    depth: float,
    least: float,
) -> Complex:
    """The least-squares upgoing waves, given that the downgoing are roughly `ghost` times them.

    The first sensor reads U + D, and the second `up` U + `down` D. These factors and the ghost are
    given for `spread.kinds`. Without noise this is the exact solution of the two readings,
    whatever the sea does. Where they cannot tell up from down, or one of them is noisy, the known
    ghost at about that `depth` makes up for it. The first of `waves` is overwritten.
    """
    cells = spread.index[:, ::_ROWS], slice(None, None, _BINS)
    gains = [1 + ghost[cells], up[cells] + ghost[cells] * down[cells]]
    one, two = noise_ratios(spread, list(waves), gains, least)
    first, second, u, d, g, q = (
        part.view(np.float32) for part in (*waves, up, down, ghost, spread.kinds.q)
    )
    doubt = np.float32(_GHOST_DOUBT * depth) ** 2
    _solve(first, second, spread.index, u, d, g, q, one, two, doubt)
    return waves[0]


# Complex numbers are pairs of floats here, so that the loop vectorises.
@numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _solve(
    first: Real,
    second: Real,
    index: Indices,
    up: Real,
    down: Real,
    ghost: Real,
    q: Real,
    ones: Real,
    twos: Real,
    doubt_scale: np.float32,
) -> None:
    """With gains g, noise ratios η and the contrast Δ = down - up, the result is the blend

    (m Δ* (down P₁ - P₂) + η₂ g₁* P₁ + η₁ g₂* P₂) / (m |Δ|² + η₂ |g₁|² + η₁ |g₂|² + η₁ η₂),

    where m is the variance of the ghost's error.
    """
    unit, least_doubt = np.float32(1), np.float32(1e-3)
    result = np.empty(first.shape[2], np.float32)
    for row in range(index.shape[0]):
        for wave in range(index.shape[1]):
            kind, a, b = index[row, wave], first[row, wave], second[row, wave]
            u, d, g, v = up[kind], down[kind], ghost[kind], q[kind]
            one, two = ones[row, wave // _ROWS], twos[row, wave // _ROWS]
            for f in range(len(one)):
                re, im = 2 * f, 2 * f + 1
                doubt = min(max(doubt_scale * (v[re] * v[re] + v[im] * v[im]), least_doubt), unit)
                cr, ci = d[re] - u[re], d[im] - u[im]
                xr = d[re] * a[re] - d[im] * a[im] - b[re]
                xi = d[re] * a[im] + d[im] * a[re] - b[im]
                gr, gi = unit + g[re], g[im]
                hr = u[re] + g[re] * d[re] - g[im] * d[im]
                hi = u[im] + g[re] * d[im] + g[im] * d[re]
                weight = doubt * (cr * cr + ci * ci) + one[f] * (hr * hr + hi * hi)
                scale = unit / (weight + two[f] * (gr * gr + gi * gi + one[f]))
                real = doubt * (cr * xr + ci * xi) + two[f] * (gr * a[re] + gi * a[im])
                imag = doubt * (cr * xi - ci * xr) + two[f] * (gr * a[im] - gi * a[re])
                result[re] = scale * (real + one[f] * (hr * b[re] + hi * b[im]))
                result[im] = scale * (imag + one[f] * (hr * b[im] - hi * b[re]))
            for f in range(len(result)):
                a[f] = result[f]


def without_ghost(spread: Spread, waves: Complex, gain: Complex, least: float) -> Complex:
    """`waves` divided by `gain`, but for where that would only raise noise."""
    (ratio,) = noise_ratios(spread, [waves], [gain[:, ::_ROWS, ::_BINS]], least)
    return waves * gain.conj() / (power(gain) + ratio.repeat(_ROWS, axis=1)[:, : gain.shape[1]])


def noise_ratios(
    spread: Spread, waves: list[Complex], gains: list[Complex], least: float
) -> list[Real]:
    """Each sensor's noise over the power of the upgoing waves, which it reads times its gain.

    They are smooth, so the gains are given at every few wavenumbers and frequencies, and the
    ratios returned at those wavenumbers.
    """
    powers = [power(part[:, ::_ROWS, ::_BINS]) for part in waves]
    scale = np.float32(1 / (max(float(part.max()) for part in powers) or 1.0))
    powers = [part * scale for part in powers]
    horizontal, k = spread.horizontal[:, ::_ROWS], spread.k[::_BINS]
    noises = [noise_power(horizontal, k, part) for part in powers]
    quietest = np.minimum.reduce(noises)
    excess, response = np.zeros((2, *powers[0].shape), np.float32)
    for part, noise, gain in zip(powers, noises, gains, strict=True):
        excess += quietest / noise * (part - 1.5 * noise)
        response += quietest / noise * power(gain)
    signal = _smoothed(excess) / (_smoothed(response) + np.float32(1e-6))
    signal = np.maximum(signal, quietest / np.float32(_MOST_NOISE))
    ratios = (np.minimum(noise / signal, 1e6) + np.float32(least) for noise in noises)
    return [ratio[..., np.arange(spread.axis.bins) // _BINS].copy() for ratio in ratios]


def noise_power(horizontal: Real, k: Complex, powers: Real) -> Real:
    """The noise at each frequency, from the wavenumbers that no wave in water can have."""
    horizontal = horizontal.ravel()
    order = np.argsort(horizontal, kind="stable")[:: max(1, len(horizontal) // 96)]
    ranked = powers.reshape(len(horizontal), -1)[order].T
    silent = horizontal[order] > 1.1 * k.real[:, None] + 0.1 * horizontal.max()
    counts = silent.sum(axis=1)
    # The power of noise is exponentially distributed, so any quantile gives its mean.
    middle = np.sort(np.where(silent, ranked, np.inf))[np.arange(len(counts)), counts // 2]
    noise = np.sort(ranked)[:, len(order) // 5] / -np.log(0.8)
    measured = np.flatnonzero(counts >= max(4, len(order) // 8))
    if measured.size:
        noise[measured] = middle[measured] / np.log(2)
        above = slice(measured[-1] + 1, None)
        noise[above] = np.minimum(noise[above], np.median(noise[measured[len(measured) // 2 :]]))
    return ndimage.uniform_filter1d(noise.astype(float), 5).clip(1e-14).astype(np.float32)


def power(values: Array) -> Real:
    return np.square(values.real) + np.square(values.imag)


def _smoothed(values: Array) -> Real:
    sizes = (5, 3, 3) if len(values) > 1 else (1, 3, 5)
    return ndimage.uniform_filter(values, sizes, mode=("wrap", "wrap", "nearest"))
